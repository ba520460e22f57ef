import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st
from support import (
    adjoint,
    assert_close,
    at,
    boundary,
    gains,
    is_stable,
    peak,
    random_system,
    seeds,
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


@given(systems(deficient=True, least=1), st.booleans())
def test_spectral_factor(g, left):
    size, function = g.norm(np.inf), fdi.glsfg if left else fdi.grsfg
    with pytest.raises(fdi.NoSolutionError):
        function(g, min(0.99 * size, 1e9))
    if size < np.inf:
        gamma, points = 1.1 * size, boundary(g.dt, 9)
        F = function(g, gamma)
        G, W = (at(x.T if left else x, points) for x in (g, F))
        assert_close((adjoint(W) @ W + adjoint(G) @ G) / gamma**2, np.eye(len(W[0])), 1e-7)
        assert is_stable(F)
        assert is_stable(F.inv())


def test_a_broken_promise_of_stability():
    with pytest.raises(ValueError, match="pole 1; pass stabilize=True"):
        fdi.grsfg(1 / (s - 1), 2, stabilize=False)


def chordal(first, second):
    def root(x):
        return np.linalg.inv(np.linalg.cholesky(np.eye(x.shape[1]) + x @ adjoint(x)))

    return root(first) @ (second - first) @ adjoint(root(adjoint(second)))


@given(systems(least=1, deficient=True), seeds)
def test_gap_of_a_small_change(g, rng):
    other = g + 0.01 * random_system(rng, 1, *g.shape, g.dt, stable=True)
    distance, frequency = fdi.gnugap(g, other)
    points = boundary(g.dt, decades=2)
    pointwise = gains(chordal(at(g, points), at(other, points)))
    assert pointwise.max() <= distance + 1e-8 < 0.5
    assert distance == pytest.approx(fdi.gnugap(other, g).nugapdist, rel=1e-5)
    omega = np.angle(points) / g.dt if g.dt else points.imag
    assert_close(fdi.gnugap(g, other, freq=omega).nugapdist, pointwise, 1e-7)
    assert frequency >= 0


def test_gap_and_the_winding_number():
    g, h = 0.1 / (s + 1), 0.1 / (s - 1)
    assert fdi.gnugap(g, h) == (1.0, None)
    assert fdi.gnugap(g, h, freq=[1, 2]).nugapdist.tolist() == [1, 1]
    exact = peak(lambda x: chordal(at(100 * g, x), at(100 * h, x)), 0)
    assert fdi.gnugap(100 * g, 100 * h).nugapdist == pytest.approx(exact)
