"""Alarms of a designed monitor: their rate, their beginning and their end."""

import numpy as np
import pytest
from monitoring_support import blank, driven, mixer, monitor_of, multirate_mixer, running, tank

import pyfditools as fdi

PLANTS = pytest.mark.parametrize("plant", [mixer, multirate_mixer])


def test_healthy_logs_alarm_at_the_stated_rate_and_get_no_diagnosis():
    report = monitor_of(tank).run(driven(tank, samples=200_000))
    assert 2e-4 < report.detected.mean() < 2e-3
    assert report.diagnosis is None


@PLANTS
def test_gaps_leave_the_rate_of_false_alarms(plant):
    y, u = running(plant, samples=100_000)
    blank(y, 0.1)
    blank(u, 0.03, seed=1)
    y[np.arange(len(y)) % 5 > 0, 1] = np.nan
    report = monitor_of(plant).run(y, u)
    assert report.valid.mean() > 0.99
    assert 1e-4 < report.detected.mean() < 3e-3
    assert report.diagnosis is None
    assert not report.rejected.any()


@PLANTS
def test_a_running_plant_is_evaluated_at_once_and_raises_no_alarm(plant):
    reports = [monitor_of(plant).run(*running(plant, seed=k, samples=50)) for k in range(100)]
    assert all(x.valid[5:].all() and x.diagnosis is None for x in reports)
    assert np.mean([x.detected for x in reports]) < 0.01


def test_settling_is_what_the_user_asks_for():
    log = fdi.simulate(
        tank(), x0=[0, 3, 0, 0], noise=1, samples=600, faults=fdi.Fault(2, 1, 50), seed=0
    )
    assert monitor_of(tank).settling == 0
    assert monitor_of(tank).run(log).detected[55:].all()
    monitor = fdi.design_monitor(tank(), settling=200)
    report = monitor.run(log)
    assert monitor.settling == report.valid.argmax() == 200
    assert not report.detected[:200].any()
    assert report.detected[220:].all()


@pytest.mark.parametrize("multiple", [30, 3000])
@pytest.mark.parametrize("fault", range(4))
def test_the_alarm_ends_with_the_repair_of_a_slow_plant(fault, multiple):
    monitor = monitor_of(tank)
    size = multiple * monitor.smallest_faults()[fault]
    report = monitor.run(driven(tank, fdi.Fault(fault, size, 400, 900), seed=fault))
    assert report.detected[450:900].all()
    assert report.detected[1000:].mean() < 0.1
    assert report.diagnosis == report.names[fault]
