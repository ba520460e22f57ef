"""What a designed monitor learns from healthy logs."""

import numpy as np
import pytest
from monitoring_support import (
    blank,
    driven,
    excited,
    filtered,
    mixer,
    multirate_mixer,
    running,
    tank,
)
from support import assert_close

import pyfditools as fdi

GAINS = np.array([1.4, 0.7])


def test_calibration_learns_a_wrong_gain_and_marks_new_inputs():
    def log(swing, seed, fault=None):
        u = swing * np.repeat(np.random.default_rng(seed).uniform(-1, 1, (60, 2)), 100, axis=0)
        return fdi.simulate(tank(), 1.1 * u, noise=1, faults=fault, seed=seed).y, u

    monitor = fdi.design_monitor(tank())
    assert monitor.run(*log(1, 0)).detected.mean() > 0.5
    monitor.calibrate(*zip(log(1, 1), log(1, 2), strict=True), 0.01)
    assert monitor.calibration.learned == "linear"
    fresh = monitor.run(*log(0.9, 3))
    assert fresh.detected.mean() < 0.04
    assert not fresh.outside.any()
    assert monitor.run(*log(2, 4)).outside.mean() > 0.5
    assert monitor.run(*log(1, 5, fdi.Fault(2, 0.1, 3000))).diagnosis == "level 1 sensor fault"


def test_calibration_corrects_the_signatures():
    monitor = fdi.design_monitor(mixer())
    monitor.calibrate(*excited(mixer, GAINS), 0.01)
    # R is the response of Q to a fault, and an actuator's fault passes through its true gain.
    for j, gain in enumerate([*GAINS, 1]):
        y = fdi.simulate(mixer(), samples=40, faults=fdi.Fault(j, gain)).y
        expected = filtered(monitor.Q, y, np.zeros((40, 2)))
        found = fdi.simulate(monitor.R, samples=40, faults=fdi.Fault(j)).y
        assert_close(found, expected, 0.05)


@pytest.mark.parametrize("plant", [mixer, multirate_mixer])
def test_sizes_are_right_on_a_plant_with_wrong_gains(plant):
    monitor = fdi.design_monitor(plant())
    monitor.calibrate(*excited(plant, GAINS), 0.01)
    for j, gain in enumerate([*GAINS, 1]):
        report = monitor.run(*running(plant, fdi.Fault(j, 0.5 * gain, 400), j + 1, gains=GAINS))
        assert report.detected[:400].mean() < 0.1
        assert report.fault[-1] == j
        assert report.size[-1] == pytest.approx(0.5, rel=0.1)


def test_slow_controls_do_not_spoil_the_signatures():
    """A sine in each control shows the gains, and leaves most of the dynamics undetermined."""
    monitor = fdi.design_monitor(mixer())
    nominal = monitor.smallest_faults()
    monitor.calibrate(*running(mixer, samples=5000, gains=GAINS), 0.01)
    np.testing.assert_allclose(np.log(monitor.smallest_faults()), np.log(nominal), atol=np.log(3))
    report = monitor.run(*running(mixer, fdi.Fault(0, 0.5 * GAINS[0], 400), 1, gains=GAINS))
    assert report.diagnosis == "left fault"


def test_gaps_and_glitches_do_not_spoil_a_calibration():
    y, u = excited(mixer, GAINS)
    tidy = fdi.design_monitor(mixer()).calibrate(y, u, 0.01)
    blank(y, 0.01)
    blank(u, 0.005)
    y[[700, 2100], [0, 3]], u[1305, 1] = [1e4, -300], 1e3
    with pytest.warns(UserWarning, match=r"wild .* 1 in y\[:, 3\], first -300; 1 in u"):
        untidy = fdi.design_monitor(mixer()).calibrate(y, u, 0.01)
    assert abs(np.log(untidy.smallest_faults() / tidy.smallest_faults())).max() < np.log(1.6)
    assert untidy.run(*running(mixer, seed=1, samples=5000, gains=GAINS)).detected.mean() < 0.04


def test_a_wild_first_sample_does_not_spoil_a_calibration():
    monitor, (y, u) = fdi.design_monitor(mixer()), excited(mixer)
    nominal, y[0, 0] = monitor.smallest_faults(), -9999
    with pytest.warns(UserWarning, match="codes"):
        assert (monitor.calibrate(y, u, 0.01).smallest_faults() < 3 * nominal).all()


def test_bursts_that_healthy_data_has_get_no_name():
    def restless(seed):
        y, u = running(mixer, seed=seed, samples=12_000)
        y[np.arange(len(y)) % 3000 > 2985, 0] += 0.03
        return y, u

    monitor = fdi.design_monitor(mixer())
    assert monitor.run(*restless(1)).diagnosis == "a sensor fault"
    assert monitor.calibrate(*restless(0), 0.01).run(*restless(1)).diagnosis is None
    y, u = restless(2)
    y[6000:, 0] += 0.03
    assert monitor.run(y, u).diagnosis == "a sensor fault"


def test_a_disturbance_that_is_quiet_during_calibration_stays_decoupled():
    a, b = [[0.9, 0.1, 0], [0, 0.8, 0], [0, 0.2, 0.95]], [[0.1, 0.1], [0.2, 0.1], [0, 0]]
    plant = fdi.dss(a, b, [[1, 0, 0], [0, 0, 1]], dt=1)
    sysf = fdi.fdimodset(plant, controls=0, disturbances=1, faults_sen=1, noise_sen=[0.1, 0.01])
    u, load = np.random.default_rng(0).uniform(-1, 1, (2, 800)).repeat(10, axis=1)
    monitor = fdi.design_monitor(sysf).calibrate(fdi.simulate(sysf, u, noise=1, seed=1), None, 0.01)
    log = fdi.simulate(sysf, u, disturbances=10 * load, noise=1, seed=2)
    assert monitor.run(log).detected.mean() < 0.03


def test_drifting_data_is_reported():
    log = driven(tank, fdi.Fault(2, 1e-5, shape="ramp"), samples=8000)
    with pytest.warns(UserWarning, match="drifts|bursts") as caught:
        fdi.design_monitor(tank()).calibrate(log, false_alarm_rate=0.01)
    assert any("drifts" in str(x.message) for x in caught)
