"""The range that a calibration states holds the true rate of false alarms."""

import numpy as np
import pytest

import pyfditools as fdi


def holds(seed, learns):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(1, 3, 2)
    a = np.diag(rng.uniform(0.5, 0.95, n)) + np.tril(rng.normal(0, 0.1, (n, n)), -1)
    plant = fdi.dss(a, rng.normal(size=(n, 1)), rng.normal(size=(p, n)), dt=1)
    sysf, rate = fdi.fdimodset(plant, controls=0, noise_sen=0.1), rng.choice([0.01, 0.03])

    def log(samples):
        u = rng.uniform(-1, 1, samples // 10).repeat(10)
        return fdi.simulate(sysf, u, noise=1, x0=rng.normal(size=n), seed=rng)

    if learns:
        monitor = fdi.learn_monitor(log(2000), dt=1, false_alarm_rate=rate)
    else:
        monitor = fdi.design_monitor(sysf).calibrate(log(2000), None, rate)
    low, high = monitor.calibration.likely_rates
    return low <= monitor.run(log(40_000)).detected.mean() <= high, high / rate


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("learns", [False, True])
def test_the_stated_range_holds_the_true_rate_about_95_times_in_100(learns):
    held, tops = np.transpose([holds(seed, learns) for seed in range(100)])
    assert held.sum() >= 90  # two standard deviations below 95
    assert np.median(tops) < 3  # and not by being vague


def test_a_model_that_calibration_cannot_mend_is_said_not_to_fit():
    sysf = fdi.fdimodset(fdi.dss(0.9, 0.1, 1, dt=1), controls=0, faults_sen=0, noise_sen=0.001)
    u = np.random.default_rng(0).uniform(-1, 1, 400).repeat(10)
    y = fdi.simulate(sysf, u + np.sin(9 * u), noise=1, seed=1).y
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        fdi.design_monitor(sysf).calibrate(y, u, 0.01)
    assert any("does not fit" in str(x.message) for x in caught)
