from fractions import Fraction

import numpy as np
import pytest
from support import assert_close, assert_same_points, orthogonal

import pyfditools as fdi
from pyfditools import periodic
from pyfditools._kernels import _compiled


def coupled_swaps(pairs, coupling):
    a = np.kron(np.eye(pairs), [[0.0, 1], [1, 0]])
    a[range(0, 2 * pairs, 2), range(-1, 2 * pairs - 1, 2)] += coupling
    return a


def assert_schur_form(a, sort=None):
    t, z, multipliers = periodic.pschur(a, sort)
    assert_close(np.roll(z, -1, axis=0) @ t @ z.mT, a, 1e-12)
    assert not np.tril(t[:-1], -1).any()
    assert not np.tril(t[-1], -2).any()
    product = np.linalg.multi_dot([np.eye(len(a[0])), *a[::-1]])
    assert_same_points(multipliers.values, np.linalg.eigvals(product))
    return multipliers


@pytest.mark.parametrize("period", [1, 2, 3])
@pytest.mark.parametrize("coupling", [1e-2, 1e-3, 1e-7])
@pytest.mark.parametrize("pairs", [2, 4, 5])
def test_schur_form_of_coupled_swaps(pairs, coupling, period):
    a = [coupled_swaps(pairs, coupling)] * period
    assert_schur_form(a)
    assert_close(periodic.pschur(a).Z, periodic.pschur(a).Z, 1e-15)


@pytest.mark.parametrize("seed", range(20))
def test_ordered_schur_form_of_scaled_permutations(seed):
    rng = np.random.default_rng(seed)
    a = [np.eye(6)[rng.permutation(6)] * rng.uniform(0.5, 1.8, 6) for _ in range(3)]
    values = assert_schur_form(a, lambda x: x.values.real > 1e-9).values
    assert (np.diff(1.0 * (values.real > 1e-9)) <= 0).all()


def test_a_stall_in_every_basis_is_reported(monkeypatch):
    monkeypatch.setattr(_compiled, "mb03bd", lambda h, q: (h, q, 0, 1))
    with pytest.raises(fdi.AccuracyError, match="did not converge"):
        periodic.pschur([coupled_swaps(2, 0.1)])


def lifted_solution(f, g, w):
    """All steps in one dense linear system."""
    edges, period = np.cumsum([0] + [w[k - 1].size for k in range(len(w))]), len(w)
    steps = [slice(edges[k], edges[k + 1]) for k in range(period)]
    operator = np.eye(edges[-1])
    for k in range(period):
        operator[steps[(k + 1) % period], steps[k]] -= np.kron(f[k], g[k])
    return np.linalg.solve(operator, np.concatenate([w[k - 1].ravel() for k in range(period)]))


@pytest.mark.parametrize("period", [1, 2, 3, 6])
@pytest.mark.parametrize("seed", range(4))
def test_unstable_equations_of_varying_size(period, seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6, (2, period))
    f, g, w = (
        [2 * rng.normal(size=(x[(k + 1) % period], y[(k + shift) % period])) for k in range(period)]
        for x, y, shift in ((n, n, 0), (m, m, 0), (n, m, 1))
    )
    found = np.concatenate([x.ravel() for x in periodic.psylvester(f, g, w)])
    assert_close(found, lifted_solution(f, g, w), 1e-10)


@pytest.mark.parametrize("decades", [0, 6])
def test_a_long_period_with_mixed_multipliers(decades):
    """A constant equation in bases that vary. Its multipliers overflow and underflow."""
    rng, period = np.random.default_rng(0), 1500
    a = np.triu(rng.normal(size=(5, 5)), 1) + np.diag([3, 0.2, -1.3, 0.4, 0.4])
    a[3, 4], a[4, 3] = 0.5, -0.5
    p = lifted_solution([a], [a], [np.eye(5)]).reshape(5, 5)
    bases = np.array([orthogonal(rng, 5) for _ in range(period)])
    bases *= 10 ** rng.uniform(-decades, decades, (period, 5, 1))
    ahead, inverses = np.roll(bases, -1, axis=0), np.linalg.inv(bases)
    found = np.array(periodic.plyapunov(ahead @ a @ inverses, ahead @ ahead.mT))
    assert_close(inverses @ found @ inverses.mT, p, 1e-10)


def test_growth_and_decay_within_the_period():
    a = [Fraction(4)] * 60 + [Fraction(1, 4)] * 59
    x = Fraction(0)
    for step in a:
        x = step**2 * x + 1
    exact = [x / (1 - 16)]
    for step in a[:-1]:
        exact.append(step**2 * exact[-1] + 1)
    found = np.ravel(periodic.plyapunov([float(step) for step in a], 1))
    assert found == pytest.approx([float(x) for x in exact], rel=1e-11)


@pytest.mark.parametrize(
    ("a", "pair"),
    [
        ([[2, 1], [0, 0.5]], r"(4 and 0.25|0.25 and 4)"),
        ([[0.6, 0.8], [-0.8, 0.6]], r"-0.28.0.96j and -0.28.0.96j"),
        (np.eye(2) + np.array([[3, 9], [-1, -3]]) / 7, ""),
    ],
)
@pytest.mark.parametrize("w", [0, 1])
def test_reciprocal_multipliers_are_named(a, pair, w):
    with pytest.raises(ValueError, match=f"no unique solution, as the multipliers {pair}"):
        periodic.plyapunov([a, a], w * np.eye(2))


def test_nearly_reciprocal_multipliers_warn():
    q = orthogonal(np.random.default_rng(0), 2)
    with pytest.warns(fdi.AccuracyWarning, match="product near 1"):
        periodic.plyapunov([q @ np.diag([2, 0.5 + 1e-12]) @ q.T], np.ones((2, 2)))
