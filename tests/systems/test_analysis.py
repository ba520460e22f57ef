import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from support import (
    assert_close,
    assert_same_points,
    at,
    exact_rank,
    integer_plants,
    peak,
    rescale,
    seeds,
    systems,
)

import pyfditools as fdi

s, z = fdi.tf("s"), fdi.tf("z")


def test_pole_structure():
    poles, info = fdi.gpole(fdi.block_diag(s**2, 1 / (s * (s - 1) * (s + 2)), s))
    assert_same_points(poles[:3], [0, 1, -2])
    assert np.isinf(poles[3:]).sum() == info.nip == 3
    assert (info.nfev, info.nfsev, info.nfsbev, info.nfuev) == (3, 1, 1, 1)
    assert (info.miev.tolist(), info.mip.tolist(), info.niev, info.nisev) == ([2, 3], [1, 1], 5, 0)
    assert (info.regular, info.proper, info.stable) == (True, False, False)
    assert not fdi.gpole(1 / (s + 0.01), offset=0.1).info.stable


def test_singular_pencil_is_described():
    poles, info = fdi.gpole(fdi.dss([[1, 0], [0, 0]], [1, 1], [1, 1], E=[[0, 1], [0, 0]]))
    assert np.isnan(poles).tolist() == [True]
    assert (info.regular, info.nrank, info.kr.tolist(), info.kl.tolist(), info.nhev) == (
        False,
        1,
        [1],
        [0],
        1,
    )


def test_zero_structure():
    zeros, info = fdi.gzero(
        fdi.gminreal(fdi.vstack([1, z]) * ((z - 1) * (z - 2) / (z - 0.5) ** 5)).sysmin
    )
    assert_same_points(zeros[:2], [1, 2])
    assert (info.nfz, info.nfsz, info.nfsbz, info.nfuz, info.niz) == (2, 0, 1, 1, 2)
    assert (info.miz.tolist(), info.kl.tolist(), info.nrank, info.minphase) == (
        [0, 1],
        [1],
        6,
        False,
    )
    assert fdi.gzero((z - 0.1) / z).info.minphase


@given(systems(deficient=True), seeds)
def test_structure_does_not_depend_on_units(g, rng):
    scaled, _, _, time = rescale(g, rng)
    assert_same_points(scaled.poles() / time, g.poles())
    assert_same_points(scaled.zeros() / time, g.zeros(), 1e-6 * abs(g.zeros()).max(initial=1))
    assert fdi.gnrank(scaled) == fdi.gnrank(g)


@given(integer_plants())
def test_rank_is_exact(g):
    assert fdi.gnrank(g) == fdi.nrank(g) == fdi.gnrank(g, freq=[0.31 + 0.2j]) == exact_rank(g)


def test_rank_options():
    assert fdi.gnrank((s - 1) / (s + 1), freq=1) == 0
    assert [fdi.gnrank([[1, 1], [1, 1 + 1e-6]], tol) for tol in (0, 1e-4)] == [2, 1]


@given(systems(kinds=["standard", "descriptor", "singular", "nonminimal"], stable=True))
def test_peak_gain(g):
    assert_close(g.norm(np.inf), peak(lambda points: at(g, points), g.dt), 1e-5)


@given(systems(kinds=["standard", "nonminimal"], stable=True))
def test_h2_norm(g):
    if g.dt:
        gramian = scipy.linalg.solve_discrete_lyapunov(g.A, g.B @ g.B.T) if g.order else g.A
        assert_close(g.norm(2) ** 2, np.trace(g.C @ gramian @ g.C.T + g.D @ g.D.T))
    elif g.D.any():
        assert g.norm(2) == np.inf
    else:
        gramian = scipy.linalg.solve_continuous_lyapunov(g.A, -g.B @ g.B.T)
        assert_close(g.norm(2) ** 2, np.trace(g.C @ gramian @ g.C.T))


@pytest.mark.parametrize(
    ("g", "h2", "peak_gain"),
    [
        (1 / (s - 1), np.inf, 1),
        (1 / s, np.inf, np.inf),
        (s, np.inf, np.inf),
        (z**2 + 1, np.inf, 2),
        (fdi.dss(np.diag([0.0, -2]), [0, 2], [1, 1]), 1, 1),
        (1e-12 / (s**2 + 2e-4 * s + 1), 5e-11, 5e-9),
    ],
)
def test_norms_of_awkward_systems(g, h2, peak_gain):
    assert (g.norm(2), g.norm("inf")) == pytest.approx((h2, peak_gain), rel=1e-7, abs=0)


@pytest.mark.parametrize("dt", [1e-3, 1e-5])
@pytest.mark.parametrize(
    "eulerian", [[1, 4, 1], [1, 11, 11, 1], [1, 120, 1191, 2416, 1191, 120, 1]], ids=len
)
def test_zeros_of_a_sampled_system(eulerian, dt):
    """They tend to exp(zero dt), and to the roots of a polynomial of Eulerian numbers."""
    g = fdi.tf([1, 5, 6], np.poly(-np.linspace(0.5, 1, len(eulerian) + 2)))
    zeros = fdi.c2d(g, dt).zeros()
    inherited = abs(zeros - 1) < 0.1
    assert_same_points(np.log(zeros[inherited]) / dt, [-2, -3], 1e-3)
    assert_same_points(np.log(-zeros[~inherited]), np.log(-np.roots(eulerian)), 10 * dt)


@pytest.mark.parametrize("power", [1, 2, 5])
def test_peak_gain_of_an_improper_discrete_system(power):
    z = fdi.tf("z", dt=0.1)
    g = fdi.dss([[0.5, 1], [0, -0.2]], [0, 1], [1, 1], dt=0.1) * (z - 1) ** (power + 2)
    assert g.norm(np.inf) == pytest.approx(peak(lambda points: at(g, points), g.dt), rel=1e-6)


@pytest.mark.parametrize("pole", [0, 1e-17, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2])
def test_conjugate_of_a_tiny_pole(pole):
    points = np.exp([0.3j, 2j])
    values = at(fdi.dss(pole, 1, 1, dt=1).conjugate(), points).ravel()
    assert_close(values, points / (1 - pole * points), 1e-9)


@pytest.mark.parametrize("rounding", [3e-16, -1e-16])
def test_rounding_in_e_is_not_dynamics(rounding):
    a, e = [[-1, 1, 0], [0.5, -2, 1], [0, 1, 1]], np.diag([1, rounding, -rounding])
    g, exact = (fdi.dss(a, [1, 1, 1], [1, 1, 1], E=x) for x in (e, e.round()))
    assert_same_points(g.poles(), exact.poles())
    assert g.norm(np.inf) == pytest.approx(exact.norm(np.inf))
