"""Textbook plants in SI units, which are stiff, undamped or scaled over many decades."""

import numpy as np
import pytest
from support import adjoint, assert_close, assert_same_points, at, driven, shaken

import pyfditools as fdi


def motor():
    inertia, friction, k, r, inductance = 3.2284e-6, 3.5077e-6, 0.0274, 4, 2.75e-6
    a = [[0, 1, 0], [0, -friction / inertia, k / inertia], [0, -k / inductance, -r / inductance]]
    return fdi.dss(a, [[0, 0], [0, -1 / inertia], [1 / inductance, 0]], np.eye(3))


def quarter_car():
    body, wheel = np.array([-16e3, -1e3, 16e3, 1e3]) / 300, np.array([16e3, 1e3, -206e3, -1e3]) / 40
    a, b = np.array([[0, 1, 0, 0], body, [0, 0, 0, 1], wheel]), np.zeros((4, 2))
    b[1, 0], b[3] = 1 / 300, [-1 / 40, 190e3 / 40]
    return fdi.dss(a, b, [body, [1, 0, -1, 0], wheel], [b[1], [0, 0], b[3]])


def orbit(w=1.1e-3):
    a = [[0, 0, 1, 0], [0, 0, 0, 1], [3 * w * w, 0, 0, 2 * w], [0, 0, -2 * w, 0]]
    return fdi.dss(a, 1e-3 * np.array([[0, 0, 0], [0, 0, 0], [2, 0, 1], [0, 2, 2]]), np.eye(4))


def circuit():
    a = [[-1e-3, 1e-3, 0, 1], [1e-3, -1.1e-3, -1, 0], [0, 1, -5, 0], [-1, 0, 0, 0]]
    b = [[0, 0], [0, -1], [0, 0], [1, 0]]
    return fdi.dss(a, b, np.eye(4)[1:], E=np.diag([0, 1e-7, 1e-3, 0]))


def servo():
    a = np.diag([0, -20, -5, 0, -840.0]) + np.diag([1, 2e-5, 3.5e12, 1], 1)
    a[2, 1], a[4, 3] = -7e9, -3.6e5
    return fdi.dss(a, [[0, 0], [0, -0.02], [0, 0], [0, 0], [36, 0]], np.eye(5)[[0, 2, 3]])


def airliner():
    a = [
        [-0.0558, -0.9968, 0.0802, 0.0415, 0],
        [0.598, -0.115, -0.0318, 0, 0],
        [-3.05, 0.388, -0.465, 0, 0],
        [0, 0.0805, 1, 0, 0],
        [0, 1, 0, 0, 0],
    ]
    b = [[0.00729, 0, 0.0558], [-0.475, 0.00775, -0.598], [0.153, 0.143, 3.05], [0] * 3, [0] * 3]
    return fdi.c2d(fdi.dss(a, b, np.eye(5)[1:]), 0.05)


@pytest.fixture(params=range(4))
def shake(request):
    """No result may hinge on the last bit, or on the sequence of the states."""
    return lambda g: shaken(g, request.param)


@pytest.mark.parametrize("g", [motor()[0, 0], quarter_car()[:2, :], orbit()[0, 0], circuit()])
def test_the_gap_of_a_change_in_gain(g, shake):
    g = shake(g)
    assert fdi.gnugap(g, g).nugapdist < 1e-8
    assert fdi.gnugap(g, 1.05 * g).nugapdist == pytest.approx(0.05 / 2.05, rel=1e-4)


def test_a_non_dynamic_mode_does_not_become_a_pole(shake):
    small = fdi.gminreal(shake(circuit())).sysmin
    assert small.E is None
    assert_same_points(small.poles(), circuit().poles())


def test_undamped_modes_are_merged(shake):
    g = fdi.c2d(orbit(), 45)[:2, :2]
    assert fdi.gminreal(g + shake(g)).sysmin.order == 4


@pytest.mark.parametrize(("g", "point"), [(circuit(), 9e4j), (orbit(), 1e-3j)])
def test_generalized_inverses(g, point, shake):
    values = at(g, [point])
    assert_close(values @ at(fdi.ginv(shake(g)).sysinv, [point]) @ values, values)


@pytest.mark.parametrize("g", [circuit(), servo(), fdi.c2d(servo(), 1 / 6000)[:2, :], airliner()])
def test_inner_factors(g, shake):
    omega = np.array([0.045, 0.5, 2])
    values = at(fdi.giofac(shake(g)).sysi, np.exp(1j * omega) if g.dt else 1e3j * omega)
    assert_close(adjoint(values) @ values, np.eye(g.shape[0]), 1e-6)


@pytest.mark.filterwarnings("ignore::pyfditools.AccuracyWarning")
@pytest.mark.parametrize(
    "sysf",
    [
        fdi.fdimodset(airliner(), c=[0, 1], f=[0, 1], fs=3, n=2),
        fdi.fdimodset(motor(), c=0, f=0, fs=2, n=1),
        fdi.fdimodset(servo(), c=0, f=0, fs=2, n=1),
    ],
)
@pytest.mark.filterwarnings("ignore::pyfditools.UsabilityWarning")
def test_fault_estimates_match_their_reference(sysf, shake):
    faults = list(sysf.input_groups["faults"])
    Q, _, info = fdi.emmsyn(shake(sysf), np.eye(len(faults)))
    points = np.exp([1e-4j, 0.01j]) if sysf.dt else np.array([1j, 100j])
    found = (at(Q, points) @ driven(sysf, points))[:, :, faults]
    assert_close(np.linalg.solve(at(info.M, points), found), np.eye(len(faults)), 1e-5)


@pytest.mark.parametrize("h2", [False, True])
@pytest.mark.filterwarnings("ignore:the filter has a time constant")
def test_precise_sensors_under_a_strong_noise(h2, shake):
    plant = fdi.hstack([shake(quarter_car()), np.diag([6e-5, 7e-7, 8e-6])])
    sysf, reference = fdi.fdimodset(plant, c=0, f=0, n=range(1, 5)), fdi.tf(100, [1, 14, 100])
    info = fdi.ammsyn(sysf, reference, H2syn=h2).info
    assert info.gammasub == pytest.approx(info.gammaopt, rel=1e-3)
    assert info.gammasub < 0.05
