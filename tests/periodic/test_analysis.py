"""The analysis of periodic systems, against the lifted system and SciPy's ODE solver."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from periodic_support import driven, lifted, random_periodic, rank
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import pyfditools as fdi
from pyfditools import periodic


def lifted_peak(g):
    def gains(angles):
        return np.linalg.norm(lifted(g, np.exp(1j * np.atleast_1d(angles))), 2, axis=(1, 2))

    grid = np.linspace(0, np.pi, 100)
    best = grid[gains(grid).argmax()]
    return -minimize_scalar(lambda x: -gains(x)[0], bounds=(best - 0.04, best + 0.04)).fun


def lifted_gain(column, omega):
    z = np.exp(1j * omega * column.dt)
    response = lifted(column, [z**column.period])[0] @ z ** np.arange(column.period)
    return np.linalg.norm(response) / column.period**0.5


def plant_with_integrator(pole=0.0):
    g = fdi.c2d(fdi.dss([[pole, 1], [0, -1]], [[0], [1]], np.eye(2)), 0.2)
    return periodic.multirate(fdi.fdimodset(g, c=0, f=0, fs=[0, 1], n=0), [3, 1])


@pytest.mark.parametrize("seed", range(8))
def test_peak_gain(seed):
    rng, kind = np.random.default_rng(seed), ("standard", "delayed", "descriptor")[seed % 3]
    sizes = rng.integers(1, 4, (2, 1 + seed % 5))
    g = random_periodic(rng, *sizes, 2, kind, stable=seed < 4)
    assert g.norm(np.inf) == pytest.approx(lifted_peak(g), rel=1e-6)


def test_peak_gain_at_the_extremes():
    unstable, slow = periodic.pss([2, 1.5], 1, [[1], [30]]), periodic.pss([0.9999] * 200, 1, 1)
    assert unstable.norm(np.inf) == pytest.approx(lifted_peak(unstable), rel=1e-6)
    assert slow.norm(np.inf) == pytest.approx(1e4)
    assert periodic.pss([2, 0.5], 1, 1).norm(np.inf) == np.inf
    g = periodic.pss([0.5, 0.8], 1, 1)
    assert (g - g).norm(np.inf) < 1e-12


@pytest.mark.parametrize("pole", [0.0, 0.5])
def test_internal_form_and_monitor_cancel_lasting_modes(pole):
    sysf = plant_with_integrator(pole)
    Q = periodic.pefdsyn(sysf).Q
    R, absent = fdi.fdIFeval([Q, None], sysf)
    expected = lifted(Q) @ driven(sysf, "controls", "faults", "noise")
    assert_allclose(lifted(R), expected, atol=1e-8 * abs(expected).max())
    assert absent is None
    assert R.multipliers().log_modulus.max() < 0
    assert fdi.Monitor(Q, sysf=sysf).leak < 1e-8


def test_measures_and_plot():
    g = random_periodic(np.random.default_rng(0), [2, 3, 1], [2, 1, 2], 3, stable=True)
    R = fdi.fdimodset(g, f=[0, 1], n=2)
    peaks, at = (
        [lifted_peak(R[:, j]) for j in range(3)],
        [lifted_gain(R[:, j], 0.4) for j in (0, 1)],
    )
    assert_allclose(fdi.fdif2ngap(R), [min(peaks[:2]), peaks[2]], rtol=1e-6)
    assert_allclose(fdi.fdif2ngap([R, None], 0.4).beta, [min(at), 0])
    assert fdi.fditspec([R], FDTol=np.mean(peaks[:2])).sum() == 1
    with pytest.raises(ValueError, match="must be stable"):
        fdi.fdif2ngap(periodic.pss([1, 2], 1, 1))
    plt = pytest.importorskip("matplotlib.pyplot")
    assert fdi.plot_gains(R, [0.4]).axes[0].lines[0].get_ydata() == pytest.approx(at[0])
    assert len(fdi.plot_gains([R, None, R]).axes) == 2
    plt.close("all")


def test_structure_at_frequency_zero():
    columns = fdi.tf([[[1], [0], [1, -1]]], [1, -0.5], dt=1)
    R = periodic.pss(0, 0, 0, [1, -1]) * columns
    assert fdi.fditspec(R).tolist() == [[True, False, True]]
    assert fdi.fditspec(R, freq=0).tolist() == [[True, False, False]]
    assert fdi.fditspec(periodic.pss([2, 0.5], [[1, 0]], 1), freq=0).tolist() == [[True, False]]
    with pytest.raises(ValueError, match="freq holds inf"):
        fdi.fditspec(R, freq=np.inf)


@pytest.mark.parametrize("seed", range(3))
def test_specifications_follow_the_lifted_ranks(seed):
    g = random_periodic(np.random.default_rng(seed), [2, 1, 2], [3, 2, 1 + seed], 4)
    sysf = fdi.fdimodset(g, d=0, f=[1, 2, 3, 3])
    sets = [[0, *x] for k in range(5) for x in itertools.combinations(range(1, 5), k)]
    rows = {
        tuple(rank(lifted(sysf[:, [*x, j]])) > rank(lifted(sysf[:, x])) for j in range(1, 5))
        for x in sets
    }
    assert_array_equal(fdi.fdigenspec(sysf), sorted(filter(any, rows)))


def test_options_of_fdigenspec():
    g = fdi.fdimodset(fdi.dss([[1, 0.2], [0, 0.8]], [0, 1], np.eye(2), dt=1), c=0, f=0, fs=[0, 1])
    sysf = periodic.pss([g.A] * 3, g.B, g.C, g.D, input_groups=g.input_groups)
    for options in ({}, {"FDFreq": 0}, {"FDFreq": [0, 1], "sdeg": 0.3}, {"m1": 1}):
        assert_array_equal(fdi.fdigenspec(sysf, **options), fdi.fdigenspec(g, **options))
    for key, value in (("FDTol", 0.1), ("limit", 1)):
        with pytest.raises(ValueError, match=key):
            fdi.fdigenspec(sysf, **{key: value})


def test_files_keep_periodic_systems(tmp_path):
    pytest.importorskip("matio")
    varying = random_periodic(np.random.default_rng(0), [2, 0, 1], [1, 2, 0], 2, "descriptor")
    bank = [
        plant_with_integrator(),
        varying,
        periodic.pss([0.5], 1, 1),
        periodic.pminreal(0 * varying),
    ]
    fdi.savemat(tmp_path / "p.mat", {"bank": [*bank, None]})
    *found, absent = fdi.loadmat(tmp_path / "p.mat")["bank"]
    assert absent is None
    for g, h in zip(bank, found, strict=True):
        assert repr(g) == repr(h)
        assert_array_equal(g.output_mask, h.output_mask)
        assert_allclose(lifted(g), lifted(h))


def test_sampling_agrees_with_the_ode_solver():
    def a(t):
        return np.array([[0, 1], [-2 - np.cos(t), -0.1]])

    def b(t):
        return 1e-7 * np.array([0, np.sin(t) + (t % (2 * np.pi) < 2)])

    g = periodic.discretize(a, b, [1, 0], period=2 * np.pi, steps=5, input_names=["coil"])
    u, x = np.random.default_rng(0).normal(size=7) * 1e7, [np.zeros(2)]
    for k, v in enumerate(u[:-1]):
        span = k * g.dt, (k + 1) * g.dt
        step = solve_ivp(lambda t, x, v=v: a(t) @ x + b(t) * v, span, x[-1], rtol=1e-10, atol=1e-12)
        x.append(step.y[:, -1])
    assert_allclose(g.simulate(u).ravel(), np.array(x)[:, 0], atol=1e-7)
    assert g.input_names == ("coil",)


def test_sampling_of_constant_stiff_and_wrong_plants():
    g = periodic.discretize(-1, 1, np.cos, period=2 * np.pi, steps=2)
    assert_allclose(np.ravel([g.A, g.C]), [np.exp(-np.pi)] * 2 + [1, -1])
    stiff = periodic.discretize(-1e6, np.cos, 1, period=2 * np.pi, steps=1, tol=1e-6)
    assert stiff.B[0].item() == pytest.approx(1e-6, rel=1e-3)
    with pytest.warns(UserWarning, match=r"B\(t\) does not repeat"):
        periodic.discretize(0, np.cos, 1, period=5, steps=2)
    with pytest.raises(ValueError, match=r"B\(0\) must have 2 rows"):
        periodic.discretize(np.eye(2), np.cos, [1, 0], period=1, steps=2)
