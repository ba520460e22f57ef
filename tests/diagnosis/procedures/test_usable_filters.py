"""Filters judged as their user would: in time, from any initial state, and with noise."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given, settings, strategies as st
from support import at, driven, leak_to_fault, seeds

import pyfditools as fdi

s = fdi.tf("s")


def with_sensor_noise(a, b, c, level, dt=0, /, **groups):
    """The last inputs are a noise of this level on each sensor."""
    (p, n), m = np.shape(c), np.shape(b)[1]
    g = fdi.dss(a, np.c_[b, np.zeros((n, p))], c, np.c_[np.zeros((p, m)), level * np.eye(p)])
    return fdi.fdimodset(fdi.c2d(g, dt) if dt else g, noise=range(m, m + p), **groups)


def run(g, u, x0=None):
    return scipy.signal.dlsim((g.A, g.B, g.C, g.D, 1), u, x0=x0)[1] if g.order else u @ g.D.T


@settings(max_examples=12)
@given(seeds, st.sampled_from([fdi.efdsyn, fdi.afdsyn]), st.sampled_from([0, 1, 2]), st.booleans())
def test_the_residual_settles_and_each_fault_stands_out(rng, design, undamped, reached):
    """The plant has an integrator or an oscillator, which its inputs may not reach."""
    lasting = [np.zeros((0, 0)), np.zeros((1, 1)), np.array([[0, 1.0], [-1, 0]])][undamped]
    a = scipy.linalg.block_diag(np.diag(-np.geomspace(0.5, 4, 3)), lasting)
    n, steps, noise = len(a), 3000, 1e-5
    b, c = rng.normal(size=(n, 3)), rng.normal(size=(4, n))
    b[3:] *= reached
    sysf = with_sensor_noise(
        a, b, c, noise, 0.1, controls=0, disturbances=1, faults=2, faults_sen=0
    )
    Q = design(sysf).Q
    inputs = np.zeros((steps, sysf.shape[1]))
    for key in ("controls", "disturbances", "noise"):
        columns = list(sysf.input_groups[key])
        inputs[:, columns] = rng.normal(size=(steps, len(columns)))
    x0, control = rng.normal(size=n), list(sysf.input_groups["controls"])

    def late_residual(u):
        return abs(run(Q, np.c_[run(sysf, u, x0), u[:, control]]))[-300:].max()

    healthy = late_residual(inputs)
    assert healthy < 100 * noise * Q[:, "outputs"].norm(np.inf)
    for fault in sysf.input_groups["faults"]:
        faulty = inputs.copy()
        faulty[-250:, fault] = 1
        assert late_residual(faulty) > 20 * healthy


@pytest.mark.parametrize("design", [fdi.efdsyn, fdi.afdsyn])
def test_twin_integrators_are_forgotten(design):
    """No input moves their difference, which a static y0 - y1 would show for ever."""
    sysf = with_sensor_noise(np.zeros((2, 2)), [[1], [1]], np.eye(2), 0.01, c=0, fs=0)
    Q, _, info = design(sysf)
    assert abs(Q(0)[:, :2]).max() < 1e-9 * info.verification.filter_gain
    check = fdi.verify([[1, -1, 0]], sysf).filters[0]
    assert check.problems == ["it does not forget the initial state of the plant's undamped modes"]


@pytest.mark.parametrize("dt", [1e-2, 1e-3, 1e-4])
def test_a_finely_sampled_plant_gets_the_gap_of_its_continuous_self(dt):
    def gap(dt):
        a, b, c = [[0, 1], [-1, -1]], [[0], [1]], [[1, 0]]
        return fdi.fdif2ngap(fdi.efdsyn(with_sensor_noise(a, b, c, 1, dt, c=0, f=0)).R).gap

    assert gap(dt) == pytest.approx(gap(0), rel=0.1)
    assert gap(0) > 0.5


def test_least_order_yields_to_a_usable_filter():
    """The outputs 0 and 1 differ by little of the fault. That difference needs no state."""
    a, b = [[-1, 1], [0, -2]], [[0, 0], [1, 1]]
    g = fdi.dss(a, b, [[1, 0], [1, 0]], [[0, 0], [0, 1e-5]])
    sysf = fdi.fdimodset(fdi.hstack([g, np.eye(2)]), controls=0, faults=1, noise=[2, 3])
    usual = fdi.efdsyn(sysf)
    with pytest.warns(fdi.UsabilityWarning, match="leave out minimal=True"):
        least = fdi.efdsyn(sysf, minimal=True)
    assert least.Q.order < usual.Q.order
    assert "the least order is" in usual.info.notes[0]
    assert fdi.fdif2ngap(usual.R).gap > 0.1 > 100 * fdi.fdif2ngap(least.R).gap


def test_the_figures_of_a_verification_are_in_the_users_units():
    sysf = with_sensor_noise([[-200]], [[3e4]], [[1e-3]], 0.02, c=0, f=0)
    Q, R, info = fdi.efdsyn(sysf, poles=[-50])
    assert info.verification.slowest_pole == pytest.approx(-50)
    assert info.verification.filter_gain == pytest.approx(Q.norm(np.inf), rel=0.02)
    assert info.verification.gap == pytest.approx(fdi.fdif2ngap(R).gap, rel=0.02)


def test_a_pole_at_the_edge_is_not_stable():
    sysf = fdi.fdimodset(1 / (s + 1), c=0, fs=0)
    assert not fdi.verify(fdi.hstack([1, -1 / (s + 1)]) / (s + 1e-15), sysf).stable


def test_a_huge_gain_excuses_no_leak():
    sysf = fdi.fdimodset(1 / (s + 1) ** 2, c=0, f=0)
    exact = fdi.hstack([(s + 1) ** 2, -1]) / (1e-6 * s + 1) ** 2
    assert not fdi.verify(exact + fdi.hstack([0, 2 / (s + 1)]), sysf)


def test_a_dependent_fault_is_decoupled_with_the_others():
    g = fdi.vstack([fdi.hstack([1 / (s + k), 1 / (s + 2 * k), k / (s + 7)]) for k in (1, 2, 3)])
    sysf = fdi.fdimodset(fdi.hstack([g, g[:, 0] / (s + 9) + g[:, 1]]), f=range(4))
    row = [False, False, True, False]
    assert leak_to_fault(fdi.efdisyn(sysf, SFDI=[row]).Q[0], sysf, row) < 1e-8


def test_poles_that_the_optimum_fixes_are_reported():
    sysf = with_sensor_noise([[-1]], [[1]], [[1]], 0.1, c=0, f=0)
    with pytest.warns(UserWarning, match="could not be met"):
        fdi.afdsyn(sysf, poles=[-7])
    assert fdi.afdsyn(sysf, poles=[-7], exact=True).Q.poles() == pytest.approx([-7])


def test_warnings_come_back_from_a_process_pool():
    sysf = fdi.fdimodset(1 / (s - 1), c=0, f=0)
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        fdi.emmsyn(sysf, [1.0 + 0 * s], poles=[-1 + 1j, -1 - 1j], executor=pool)
    assert any("only complex pairs left" in str(x.message) for x in caught)


def test_rfdsyn_fails_a_filter_whose_leak_hides_the_fault():
    models = [fdi.fdimodset(fdi.hstack([k / (s + 1), 0.01 / (s + 1)]), c=0, f=1) for k in (1, 2)]
    with pytest.warns(UserWarning, match="which they would hide"):
        info = fdi.rfdsyn(models, order=1).info
    assert not info.verification


def pendulum(dt=0):
    a = [[0, 1, 0, 0], [0, -0.2, 2.7, 0], [0, 0, 0, 1], [0, -0.45, 31, 0]]
    c = [[1, 0, 0, 0], [0, 0, 1, 0]]
    return with_sensor_noise(a, [[0], [1.8], [0], [4.5]], c, 1e-3, dt, c=0, f=0)


def test_an_estimate_is_usable_where_two_zeros_of_sampling_all_but_coincide():
    """Rounding decides whether they count as one, and so which route gives the filter."""
    for dt in (2e-3, 5e-3, 1e-2):
        sysf, points = pendulum(dt), np.exp([1e-3j * dt])
        with pytest.warns(UserWarning, match="pass normalize='dcgain'|M keeps the filter's"):
            Q, _, info = fdi.emmsyn(sysf, 1.0)
        leak, fault = (at(Q, points) @ driven(sysf, points))[0, 0, :2]
        assert fault == pytest.approx(at(info.M, points).item(), rel=1e-4)
        assert abs(leak) < 1e-5 * abs(fault)


@pytest.mark.parametrize("dt", [0, 1e-3, 2e-4])
def test_an_estimate_reads_true_or_says_what_to_pass(dt):
    sysf, lag = pendulum(dt), 5 / (s + 5)
    lag = fdi.c2d(lag, dt) if dt else lag
    with pytest.warns(fdi.UsabilityWarning, match="pass normalize='dcgain'"):
        fdi.emmsyn(sysf, 1.0)
    Q, _, info = fdi.emmsyn(sysf, lag, normalize="dcgain")
    points = np.exp([1e-3j * dt]) if dt else np.array([1e-3j])
    assert (at(Q, points) @ driven(sysf, points))[0, 0, 1] == pytest.approx(1, abs=1e-2)
    rates = np.log(info.M.poles() + 0j) / dt if dt else info.M.poles()
    assert ((rates.real < -1) & (abs(rates) < 50)).all()
    assert not dt or (Q.poles().real > -0.9).all()


def test_equal_hankel_values_leave_the_poles_moderate():
    """Two like zones in a room have the same dynamics twice over."""
    a, b = np.array([[-2, 1, 0], [1, -2, 1], [0, 1, -2]]) / 100, np.eye(3)[:, [0, 2]] / 100
    sysf = with_sensor_noise(a, b, np.eye(3)[[0, 2]], 1e-3, c=[0, 1], f=[0, 1])
    Q, _, info = fdi.ammsyn(sysf, np.eye(2) * (0.01 / (s + 0.01)))
    assert info.gammasub == pytest.approx(info.gammaopt, rel=1e-3)
    assert Q.order <= 5
    assert abs(Q.poles()).max() < 100


@pytest.mark.parametrize("h2", [False, True])
def test_an_estimator_forgets_an_integrator_that_no_fault_excites(h2):
    sysf = with_sensor_noise([[0, 0], [0, -1]], np.eye(2), np.eye(2), 0.01, c=[0, 1], f=1)
    mixed = fdi.dss(sysf.A, sysf.B, np.array([[1, 1], [0, 1]]), sysf.D)
    sysf = fdi.fdimodset(mixed, **sysf.input_groups)
    Q, R, info = fdi.ammsyn(sysf, 1 / (s + 1), H2syn=h2)
    assert info.verification
    assert R(0)[0, 0] == pytest.approx(1, abs=0.02)
    assert Q.poles().real.max() < -1e-2
