import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st
from support import (
    assert_close,
    at,
    boundary,
    gains,
    is_stable,
    orthogonal,
    random_system,
    systems,
)

import pyfditools as fdi

s = fdi.tf("s")
PROPER = ("standard", "descriptor", "singular", "nonminimal")


def hankel_values(g):
    g = fdi.gss2ss(g).sysr
    if not g.order:
        return np.zeros(0)
    solve = (
        scipy.linalg.solve_discrete_lyapunov
        if g.dt
        else lambda a, w: scipy.linalg.solve_lyapunov(a, -w)
    )
    product = solve(g.A, g.B @ g.B.T) @ solve(g.A.T, g.C.T @ g.C)
    return np.sort(np.sqrt(abs(np.linalg.eigvals(product))))[::-1]


def modal_hankel_values(rates, residues):
    """Of the sum of residue / (s + rate), whose Gramians are one Cauchy matrix."""
    roots = np.sqrt(residues)
    return np.linalg.eigvalsh(np.outer(roots, roots) / np.add.outer(rates, rates))[::-1]


@pytest.mark.parametrize("order", [6, 16, 30])
def test_truncation_to_many_more_states_than_signals(order):
    """The balancing-free method needs integer workspace for each state."""
    a = scipy.linalg.block_diag(*([[-0.2, w], [-w, -0.2]] for w in range(1, 21)))
    g = fdi.dss(a, np.ones(40), np.linspace(1, 2, 40))
    reduced, values = fdi.gbalmr(g, order=order)
    points = 1j * np.linspace(0, 25, 200)
    assert reduced.order == order
    assert gains(at(g, points) - at(reduced, points)).max() <= 2 * values[order:].sum()


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("order", [0, 1, 4, 9, 20])
def test_singular_perturbation_keeps_the_static_gain(dt, order):
    g = random_system(np.random.default_rng(order), 10, 2, 3, dt, stable=True)
    reduced, values = fdi.gspa(g, order)
    assert reduced.order == min(order, 10)
    assert_close(at(reduced, dt), at(g, dt), 1e-11)
    error = gains(at(g, boundary(dt)) - at(reduced, boundary(dt))).max()
    assert error <= 2 * values[order:].sum() + 1e-11


@pytest.mark.parametrize("function", [fdi.ghanorm, fdi.gbalmr, fdi.gspa])
@pytest.mark.parametrize("slow", [1e-7, 1e-9, 1e-12])
def test_a_slow_mode_is_kept(function, slow):
    rates, residues = np.array([slow, 0.7, 90]), np.array([2 * slow, 1, 1])
    values = function(fdi.dss(np.diag(-rates), np.ones(3), residues)).hs
    assert values == pytest.approx(modal_hankel_values(rates, residues), rel=1e-9)


def test_a_slow_mode_outlives_a_hidden_unstable_one():
    a = np.diag([-1e-11, -2.0, 3])
    a[1, 2] = 1
    values = fdi.ghanorm(fdi.dss(a, [1, 1, 0], [1e-11, 1, 1])).hs
    assert values == pytest.approx(modal_hankel_values([1e-11, 2], [1e-11, 1]), rel=1e-9)


def test_a_slow_mode_in_discrete_time():
    slow = 2.0**-33
    g = fdi.dss(np.diag([1 - slow, 0.5]), [1, 1], [slow, 1], dt=1)
    assert_close(at(fdi.gspa(g).sysr, 1), 3, 1e-4)


def test_a_slow_mode_that_cannot_be_kept_is_named():
    with pytest.raises(ValueError, match=r"pole -1e-12 .*offset = 1e-06"):
        fdi.gbalmr(fdi.dss(np.diag([-1e-12, -1]), [1, 1], [1e-12, 1]), offset=1e-6)
    with pytest.raises(ValueError, match="pole -1e-13, which is too near"):
        fdi.gbalmr(fdi.dss(np.diag([-1e-13, -1e4]), [1, 1], [1e-13, 1]))


@pytest.mark.parametrize("seed", range(10))
def test_a_rounded_integrator_is_no_slow_mode(seed):
    q = orthogonal(np.random.default_rng(seed), 3)
    a, c = q @ np.diag([0, -1, -30]) @ q.T, np.ones(3) @ q.T
    values = fdi.ghanorm(fdi.dss(a, q @ [0, 1, 1], c)).hs
    assert values == pytest.approx(modal_hankel_values([1, 30], [1, 1]))
    with pytest.raises(ValueError, match="must be stable"):
        fdi.ghanorm(fdi.dss(a, q @ [1, 1, 1], c))


@given(systems(PROPER, stable=True, deficient=True))
def test_hankel_singular_values(g):
    norm, values = fdi.ghanorm(g)
    assert_close(values, hankel_values(g), 1e-6)
    assert norm == values.max(initial=0)


@given(
    systems(PROPER, stable=True, least=1),
    st.integers(0, 3),
    st.sampled_from(["spa", "balance", None]),
)
def test_reduction_obeys_its_bound(g, order, method):
    reduced, values = (
        fdi.gspa(g, order) if method == "spa" else fdi.gbalmr(g, balance=method, order=order)
    )
    assert reduced.order <= order
    assert is_stable(reduced)
    points = boundary(g.dt)
    assert gains(at(g, points) - at(reduced, points)).max() <= 2 * values[order:].sum() + 1e-7
    if method == "spa":
        assert_close(at(reduced, bool(g.dt)), at(g, bool(g.dt)))


def test_truncation_by_tolerance():
    g = fdi.dss(np.diag([-1, -2]), [1, 1e-6], [1, 1e-6])
    assert fdi.gbalmr(g).sysr.order == fdi.gspa(g).sysr.order == 1
    assert fdi.gbalmr(g, 1e-15).sysr is g


@pytest.mark.parametrize("function", [fdi.ghanorm, fdi.gbalmr, fdi.gspa])
def test_rejections_name_pole_and_option(function):
    with pytest.raises(ValueError, match=r"pole 2 \(the margin is offset"):
        function(1 / ((s - 2) * (s + 1)))
    with pytest.raises(ValueError, match=r"pole -0.01 .*offset = 0.1"):
        function(1 / (s + 0.01), offset=0.1)
    with pytest.raises(ValueError, match="improper"):
        function(s)
