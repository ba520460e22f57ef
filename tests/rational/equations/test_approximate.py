import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import (
    assert_close,
    at,
    awkward_systems,
    best_on_grid,
    boundary,
    gains,
    is_stable,
    random_system,
    seeds,
)

import pyfditools as fdi


def delays(points, dt, count):
    """A complete set of stable functions: powers of a delay or of an all-pass."""
    return (1 / points if dt else (1 - points) / (1 + points))[:, None] ** np.arange(count)


def circle(dt, count):
    z = np.exp(1j * np.pi * (np.arange(count) + 0.5) / count)
    return z if dt else (z - 1) / (z + 1)


@given(awkward_systems(least=1), seeds, st.booleans(), st.booleans())
def test_approximate_solution(g, rng, left, h2):
    f = random_system(rng, 2, g.shape[0], 2, g.dt, stable=True, feedthrough=not h2)
    X, info = fdi.glasol(g.T, f.T, H2sol=h2) if left else fdi.grasol(g, f, H2sol=h2)
    X = X.T if left else X
    assert info.nonstandard or is_stable(X)
    assert info.mindist <= f.norm(2 if h2 else np.inf) * (1 + 1e-4)
    if not h2:
        points = boundary(g.dt, 40, 1)
        assert (
            gains(at(g, points) @ at(X, points) - at(f, points)).max()
            <= info.mindist * 1.0001 + 1e-6
        )


def test_an_unstable_plant_keeps_its_poles():
    g = fdi.tf([1, 1], [1, -1])
    assert_close(at(fdi.grasol(g, g).sysx), 1)
    # At every frequency the error is at least 1 / sqrt(2 + omega^2), and X = 1/2 attains its peak.
    tall = fdi.vstack([fdi.tf(1, [1, -1]), 1])
    assert fdi.grasol(tall, [[0], [1]]).info.mindist == pytest.approx(0.5**0.5, rel=1e-4)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_optimum_agrees_with_a_convex_fit(dt, seed):
    rng = np.random.default_rng(seed)
    zero = fdi.tf([1, -2], [1, 0.5], dt)
    g, f = (
        zero * random_system(rng, 2, 2, 1, dt, stable=True),
        random_system(rng, 2, 2, 1, dt, stable=True),
    )
    points = circle(dt, 400)
    columns, target = at(g, points) * delays(points, dt, 40)[:, None], at(f, points)[:, :, 0]
    low, high = best_on_grid(columns, target)
    assert low * 0.995 <= fdi.grasol(g, f).info.mindist <= high * 1.001
    if dt:
        fit = best_on_grid(columns, target, rounds=1)[0]
        assert fdi.grasol(g, f, H2sol=True).info.mindist == pytest.approx(fit, rel=1e-4)


def test_discrete_l2_solution_has_the_mean():
    X, info = fdi.grasol(1.0, fdi.tf(1, [1, -2], 1), H2sol=True)
    assert (X.D.item(), info.mindist**2) == pytest.approx((-0.5, 1 / 12))
