import numpy as np
import pytest
from hypothesis import assume, given, strategies as st
from support import (
    assert_close,
    assert_same_points,
    at,
    awkward_systems,
    best_on_grid,
    boundary,
    gains,
    is_stable,
    peak,
    random_system,
    sample_times,
    seeds,
    systems,
)

import pyfditools as fdi

s = fdi.tf("s")


@given(systems(deficient=True, least=1), st.booleans())
def test_nehari_error_is_the_hankel_norm(g, suboptimal):
    assume(g.norm(np.inf) < 1e4)
    X, least = fdi.gnehari(g)
    unstable = fdi.gsdec(g, job="stable").sys2
    assert least == pytest.approx(fdi.ghanorm(unstable.conjugate()).hanorm, abs=1e-9)
    level = 1.5 * least if suboptimal else least
    if suboptimal:
        X = fdi.gnehari(g, level).sysx
    assert is_stable(X)
    points = boundary(g.dt, 201)
    assert (
        least * 0.99 - 1e-7
        <= gains(at(g, points) - at(X, points)).max()
        <= level * (1 + 1e-6) + 1e-7
    )


def test_nehari_with_a_double_singular_value():
    g = np.array([[0.6, 0.8], [-0.8, 0.6]]) * (2 / (s - 1))
    X, least = fdi.gnehari(g)
    assert (least, (g - X).norm(np.inf), X.order) == pytest.approx((1, 1, 0))
    with pytest.raises(fdi.NoSolutionError, match="below the least error"):
        fdi.gnehari(g, 0.9)
    with pytest.raises(fdi.NoSolutionError, match="pole 0 on the stability boundary"):
        fdi.gnehari(1 / s)


@given(systems(least=1), seeds, st.sampled_from([1e-6, 1, 1e6]))
def test_least_distance_is_what_it_reports(g, rng, size):
    second = random_system(rng, 2, g.shape[0], 1, g.dt)
    assume(max(g.norm(np.inf), second.norm(np.inf)) < 1e3)
    X, distance = result = fdi.glinfldp(size * g, size * second)
    assert is_stable(X)
    points = boundary(g.dt, 201)
    error = np.concatenate([at(g, points) - at(X, points) / size, at(second, points)], axis=2)
    assert gains(error).max() * size <= distance * (1 + 1e-6)
    low, high = result.info.bracket
    assert result.info.bounds[0] * (1 - 1e-6) <= low <= distance * (1 + 1e-6)
    assert distance <= high * (1 + 2e-4) <= low * (1 + 4e-4)


def delays(points, dt, count):
    """A complete set of stable functions: powers of a delay or of an all-pass."""
    return (1 / points if dt else (1 - points) / (1 + points))[:, None] ** np.arange(count)


def circle(dt, count):
    z = np.exp(1j * np.pi * (np.arange(count) + 0.5) / count)
    return z if dt else (z - 1) / (z + 1)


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


def test_levels():
    g, h = 1 / (s - 1), 1 / (s + 3)
    best = fdi.glinfldp(fdi.hstack([g, h]), 1)
    loose = fdi.glinfldp(g, h, gamma=0.7)
    assert (
        loose.info.iterations
        == 1
        < fdi.glinfldp(g, h, reltol=0.01).info.iterations
        < best.info.iterations
    )
    assert best.mindist <= loose.mindist <= 0.7
    assert fdi.glinfldp(g, h, gamma=0.51).mindist == pytest.approx(best.mindist)
    assert fdi.glinfldp(g, h, reltol=0).info.converged
    with pytest.raises(fdi.NoSolutionError, match="no X can match"):
        fdi.glinfldp(g, h, gamma=0.3)


def test_discrete_l2_solution_has_the_mean():
    X, info = fdi.grasol(1.0, fdi.tf(1, [1, -2], 1), H2sol=True)
    assert (X.D.item(), info.mindist**2) == pytest.approx((-0.5, 1 / 12))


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


@given(
    awkward_systems(least=1),
    seeds,
    st.booleans(),
    st.booleans(),
    st.sampled_from(["standard", "improper"]),
)
def test_updating_factor(g, rng, left, h2, kind):
    f = random_system(rng, 2, g.shape[0], 2, g.dt, kind)
    X, M, info = fdi.glasolm(g.T, f.T, h2) if left else fdi.grasolm(g, f, h2)
    X = X.T if left else X
    assert is_stable(X)
    assert is_stable(M)
    assert_close(at(M) * (1 - np.eye(2)), 0)
    assert abs(np.linalg.det(at(M))).min() > 0
    assert M.norm(np.inf) <= 1 + 1e-7
    assert info.mindist < np.inf
    if not h2:
        points = boundary(g.dt, 40, 1)
        error = at(g, points) @ at(X, points) - at(f, points) @ at(M, points)
        assert gains(error).max() <= info.mindist * 1.0001 + 1e-6


@given(sample_times, seeds)
def test_reported_h2_residual(dt, rng):
    g, f = (random_system(rng, 2, 3, m, dt, stable=True) for m in (1, 2))
    X, M, info = fdi.grasolm(g, f, H2sol=True)
    z, points = circle(1, 4000), circle(dt, 4000)
    error = at(g, points) @ at(X, points) - at(f, points) @ at(M, points)
    weight = 1 if dt else 2 / abs(z + 1) ** 2
    assert np.mean(weight * np.sum(abs(error) ** 2, axis=(1, 2))) == pytest.approx(
        info.residual**2, rel=1e-2
    )


class TestSectionSix:
    """The example of Varga (2005), where F ends with s / (s + 3), not the printed 1 / (s + 3)."""

    G = fdi.tf([[[1, 2], [1]], [[1], [1]]], [[[1, 2, 1], [1, 1]], [[1, 1], [1, 2]]])
    F = fdi.vstack([s / (s + 1), s / (s + 3)])

    def test_inner_factor(self):
        Gi, _, info = fdi.giofac(self.G)
        assert_same_points(Gi.poles(), [-(2.5**0.5)])
        assert (info.nrank, info.niuz) == (1, 1)

    def test_h2(self):
        X, M, info = fdi.grasolm(self.G, self.F, H2sol=True, poles=[-1, -2])
        assert_close(at(M), at((s - 2.5**0.5) / ((s + 1) * (s + 2))))
        assert_same_points(X.poles(), [-(2.5**0.5), -3])
        assert info.mindist == pytest.approx(0.06455, abs=1e-5)
        assert fdi.grasolm(self.G, self.F, True, poles=[-1, -2], mindeg=False).sysx.order > 2

    def test_h_infinity(self):
        X, M, info = fdi.grasolm(self.G, self.F, poles=[-10])
        assert info.iteration.bounds == pytest.approx((0.1544, 1.4142), abs=5e-5)
        assert_close(at(M), at(1 / (0.1 * s + 1)))
        assert self.residual(X) == pytest.approx(info.mindist, abs=1e-7)
        assert info.mindist <= 0.1511

    def residual(self, x):
        return peak(lambda p: at(self.G, p) @ at(x, p) - at(self.F / (0.1 * s + 1), p), 0)

    def test_singular_perturbation_of_the_printed_solution(self):
        num = [[[5, 822.6, 2510, 1654, -37.88]], [[5, 827.6, 3328, 3347, -75.77]]]
        reduced = fdi.gspa(fdi.tf(num, np.poly([-(2.5**0.5), -10, -3, -158.9])), 2).sysr
        assert_same_points(reduced.poles(), [-2.564, -10.17], 0.01)
        assert self.residual(reduced) == pytest.approx(0.1511, abs=1e-4)


def test_an_unstable_plant_keeps_its_poles():
    g = fdi.tf([1, 1], [1, -1])
    assert_close(at(fdi.grasol(g, g).sysx), 1)
    # At every frequency the error is at least 1 / sqrt(2 + omega^2), and X = 1/2 attains its peak.
    tall = fdi.vstack([fdi.tf(1, [1, -1]), 1])
    assert fdi.grasol(tall, [[0], [1]]).info.mindist == pytest.approx(0.5**0.5, rel=1e-4)
