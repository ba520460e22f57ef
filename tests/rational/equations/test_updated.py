import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import (
    assert_close,
    assert_same_points,
    at,
    awkward_systems,
    boundary,
    gains,
    is_stable,
    peak,
    random_system,
    sample_times,
    seeds,
)

import pyfditools as fdi

s = fdi.tf("s")


def circle(dt, count):
    z = np.exp(1j * np.pi * (np.arange(count) + 0.5) / count)
    return z if dt else (z - 1) / (z + 1)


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
