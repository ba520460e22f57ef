"""An unknown initial state, missing cells, wild values and dead sensors."""

import numpy as np
import pytest
from monitoring_support import (
    NOISE,
    blank,
    driven,
    filtered,
    mixer,
    monitor_of,
    motor,
    multirate_mixer,
    named,
    running,
)

import pyfditools as fdi

PLANTS = pytest.mark.parametrize("plant", [mixer, multirate_mixer])


def least_squares(sysf, y, u):
    """The least sum of squared noise that explains a log.

    The initial state, the lost controls and the disturbances are free.
    """
    a, b, c, d, groups = sysf.A, sysf.B, sysf.C, sysf.D, sysf.input_groups
    (n, m), count = b.shape, len(y)
    # The unknowns are the initial state, and all inputs at all times.
    state, rows = np.eye(n, n + count * m), []
    for k in range(count):
        now = np.eye(m, n + count * m, n + k * m)
        rows.append(c @ state + d @ now)
        state = a @ state + b @ now
    read = np.isfinite(y).ravel()
    start, response = np.hsplit(np.vstack(rows)[read], [n])
    response = response.reshape(-1, count, m)
    controls, loads, noise = (
        response[:, :, list(groups.get(key, ()))].reshape(read.sum(), -1)
        for key in ("controls", "disturbances", "noise")
    )
    free = np.c_[start, controls[:, np.isnan(u).ravel()], loads]
    rest = y.ravel()[read] - controls @ np.nan_to_num(u).ravel()
    root = np.linalg.cholesky(noise @ noise.T)
    free, rest = np.linalg.solve(root, free), np.linalg.solve(root, rest)
    return np.square(rest - free @ np.linalg.lstsq(free, rest, rcond=1e-10)[0]).sum()


def noisy_lags(disturbed):
    a, b = [[0.95, 0.1], [0, 0.8]], [[0, 0.02, 0.3], [0.2, 0.01, -0.2]]
    plant = fdi.dss(a, b, [[1, 0], [0, 1], [1, 1]], dt=1)
    loads = [2] * disturbed
    return fdi.fdimodset(plant, c=0, d=loads, n=1, f=0, fs=0, noise_sen=[0.01, 0.03, 0.02])


@pytest.mark.parametrize("share", [0, 0.2])
@pytest.mark.parametrize("kind", ["plain", "disturbed", "multirate"])
def test_the_residuals_are_those_of_least_squares(kind, share):
    rng, sysf = np.random.default_rng(0), noisy_lags(kind == "disturbed")
    plant = fdi.periodic.multirate(sysf, [1, 2, 3]) if kind == "multirate" else sysf
    loads = {"disturbances": rng.normal(size=60)} if kind == "disturbed" else {}
    u = 5 + rng.normal(size=(60, 1))
    y = fdi.simulate(plant, u, noise=1, x0=[30, -20], seed=rng, **loads).y
    blank(y, share, seed=1)
    blank(u, share, seed=2)
    report = fdi.design_monitor(plant).run(y, u)
    for end in (10, 30, 60):
        found = np.nansum(np.square(report.residuals[:end]))
        assert found == pytest.approx(least_squares(sysf, y[:end], u[:end]), rel=1e-2)


def test_once_the_state_is_known_the_residual_is_that_of_q():
    monitor, (y, u) = monitor_of(mixer), running(mixer, samples=300)
    expected = filtered(monitor.Q, y, u)
    np.testing.assert_allclose(monitor.run(y, u).residuals[200:], expected[200:], atol=1e-6)


def test_short_gaps_are_bridged_and_only_a_blackout_is_missing():
    log = driven(motor)
    blank(log.y, 0.01)
    log.y[700:750, 1] = np.nan
    report = monitor_of(motor).run(log)
    assert report.valid[5:].all()
    assert report.detected.mean() < 0.03
    log.y[700:900] = np.nan
    report = monitor_of(motor).run(log)
    assert report.missing[800:900].all()
    assert report.valid[910:].all()
    assert report.detected.mean() < 0.03
    assert report.diagnosis is None


@PLANTS
@pytest.mark.parametrize("value", [300 * NOISE, -1e6, 1e30])
@pytest.mark.parametrize("column", [0, 3, 4, 5], ids=["a", "d", "left", "right"])
def test_a_wild_value_is_rejected_and_counts_as_missing(plant, column, value):
    monitor, cells = monitor_of(plant), np.hstack(running(plant, samples=400))
    cells[300, column] += value
    report = monitor.run(*np.hsplit(cells, [4]))
    assert np.argwhere(report.rejected).tolist() == [[300, column]]
    assert "1 wild value rejected" in repr(report)
    cells[300, column] = np.nan
    expected = monitor.run(*np.hsplit(cells, [4]))
    np.testing.assert_allclose(report.residuals, expected.residuals, atol=0.05)
    assert not named(report)


def test_a_wild_control_is_found_behind_a_gap():
    y, u = running(mixer, samples=500)
    u[300, 1] += 1000
    y[301, 1:] = np.nan  # the sensors that would show it at once
    report = monitor_of(mixer).run(y, u)
    assert np.argwhere(report.rejected).tolist() == [[300, 5]]
    assert report.detected[300:350].mean() < 0.5


def test_a_lasting_step_is_not_rejected_sample_after_sample():
    sysf = fdi.fdimodset(fdi.dss([[1], [2], [3]], dt=1), c=0, f=0, fs=range(3), noise_sen=NOISE)
    monitor, u = fdi.design_monitor(sysf), np.sin(np.arange(700) / 20)
    for size in NOISE * np.geomspace(5, 200, 24):
        report = monitor.run(fdi.simulate(sysf, u, noise=1, faults=fdi.Fault(2, size, 500), seed=2))
        assert report.rejected.sum() < 20
        assert report.diagnosis == "fault 2"


@PLANTS
def test_a_glitch_during_a_fault_blames_no_sensor(plant):
    y, u = running(plant, fdi.Fault(0, 0.2, 200))
    y[600, 2] += 50
    report = monitor_of(plant).run(y, u)
    assert report.rejected[600, 2]
    assert (report.fault[300:] == 0).all()
    assert report.size[-1] == pytest.approx(0.2, rel=0.1)


@PLANTS
@pytest.mark.parametrize("value", [np.nan, -9999, 1e30, np.inf])
@pytest.mark.parametrize("sensor", [0, 3])
def test_a_sensor_that_stays_dead_or_absurd_is_a_fault(plant, sensor, value):
    y, u = running(plant, samples=1500)
    y[300:1100, sensor] = value
    report = monitor_of(plant).run(y, u)
    assert (report.fault[900:1100] == 2 + sensor).all()
    assert named(report) == [{2 + sensor}]
    assert report.detected[1300:].mean() < 0.2


def test_a_slow_sensor_is_no_fault_and_its_own_fault_is_named():
    y, u = running(mixer, fdi.Fault(3, 0.3, 1000), samples=1500)
    y[np.arange(len(y)) % 10 > 0, 1] = np.nan
    report = monitor_of(mixer).run(y, u)
    assert report.detected[:1000].mean() < 0.05
    assert named(report) == [{3}]
    assert report.size[-1] == pytest.approx(0.3, rel=0.1)
