"""A designed monitor gives the right name, or none."""

import numpy as np
import pytest
from monitoring_support import (
    driven,
    mixer,
    mixer_with,
    monitor_of,
    motor,
    multirate_mixer,
    named,
    running,
    tank,
)

import pyfditools as fdi

PLANTS = pytest.mark.parametrize("plant", [mixer, multirate_mixer])


@pytest.mark.parametrize("fault", range(4))
def test_a_step_is_named_with_its_onset_and_size(fault):
    monitor = monitor_of(tank)
    size = 10 * monitor.smallest_faults()[fault]
    report = monitor.run(driven(tank, fdi.Fault(fault, size, 500), seed=fault))
    assert report.diagnosis == report.names[fault]
    assert set(report.fault) == {-1, fault}
    assert [x.faults for x in report.events if x.end > 550] == [(fault,)]
    assert report.size[-1] == pytest.approx(size, rel=0.05)
    assert report.onset[-1] == pytest.approx(500, abs=15)
    assert np.isnan(report.size[report.fault < 0]).all()
    assert "onset" in repr(report)


@pytest.mark.parametrize("plant", [tank, motor])
@pytest.mark.parametrize("shape", ["ramp", "stuck", "gain", "intermittent"])
def test_other_courses_are_never_misnamed(plant, shape):
    monitor, dt = monitor_of(plant), plant().dt
    for j, smallest in enumerate(monitor.smallest_faults()):
        options = {
            "ramp": {"size": smallest / 20 / dt},
            "stuck": {},
            "gain": {"size": 0.5},
            "intermittent": {"size": 20 * smallest, "period": 300 * dt},
        }[shape]
        report = monitor.run(driven(plant, fdi.Fault(j, start=500 * dt, shape=shape, **options), j))
        assert set(report.fault) <= {-1, j}
        assert report.candidates[600:, j].mean() > 0.4
        # With a free course, the other faults can mimic each other exactly.
        distinct = j in ((2,) if plant is motor else (0, 2))
        if distinct or (shape == "stuck" and "sensor" in report.names[j]):
            assert report.diagnosis == report.names[j]


@PLANTS
@pytest.mark.parametrize("shape", ["oscillating", "noisy"])
def test_restless_faults_are_never_misnamed(plant, shape):
    k, rng = np.arange(400), np.random.default_rng(0)
    for j in range(6):
        faults = np.zeros((700, 6))
        faults[300:, j] = 0.3 * (np.sin(k / 4) if shape == "oscillating" else rng.normal(size=400))
        report = monitor_of(plant).run(*running(plant, faults, seed=j, samples=700))
        assert report.detected[320:].mean() > 0.8
        assert set().union(*named(report)) <= {j}


@pytest.mark.parametrize("later", [0, 300])
def test_two_faults_are_not_taken_for_a_third(later):
    monitor, rng = monitor_of(tank), np.random.default_rng(0)
    for pair in np.transpose(np.triu_indices(4, 1)):
        sizes = monitor.smallest_faults()[pair] * rng.uniform(5, 30, 2) * rng.choice([-1, 1], 2)
        faults = [
            fdi.Fault(j, x, t) for j, x, t in zip(pair, sizes, (500, 500 + later), strict=True)
        ]
        assert set(monitor.run(driven(tank, faults)).fault) <= {-1, *pair}


@PLANTS
@pytest.mark.parametrize("pair", [(0, 1), (1, 4), (5, 0), (2, 3)], ids=str)
def test_both_of_two_faults_are_named_with_their_sizes(plant, pair):
    sizes = np.full(6, np.nan)
    sizes[list(pair)] = 0.3, -0.2
    faults = [fdi.Fault(j, sizes[j], start) for j, start in zip(pair, (300, 600), strict=True)]
    report = monitor_of(plant).run(*running(plant, faults))
    assert named(report) == [{pair[0]}, set(pair)]
    np.testing.assert_array_equal(report.faults[-1], np.isfinite(sizes))
    np.testing.assert_allclose(report.sizes[-1], sizes, rtol=0.15)
    assert report.fault[-1] == -1


@pytest.mark.parametrize(("size", "found"), [(1.5, 1.5), (0.1, np.nan)])
def test_a_second_fault_is_named_unless_an_error_of_the_model_could_explain_it(size, found):
    faults = [fdi.Fault(3, 5, 200), fdi.Fault(1, size, 500)]
    report = monitor_of(mixer).run(*running(mixer, faults))
    np.testing.assert_allclose(report.sizes[-1, [3, 1]], [5, found], rtol=0.15)


@pytest.mark.parametrize("size", [0.05, 0.3, 10])
@pytest.mark.parametrize("unlisted", range(6))
def test_an_unlisted_fault_gets_no_listed_name(unlisted, size):
    others = [j for j in range(6) if j != unlisted]
    sysf = mixer_with([j for j in others if j < 2], [j - 2 for j in others if j >= 2])
    report = fdi.design_monitor(sysf).run(*running(mixer, fdi.Fault(unlisted, size, 300)))
    assert report.detected[400:].mean() > 0.9
    assert report.diagnosis is None


@pytest.mark.parametrize("gap", [False, True])
def test_a_sensor_that_is_unread_or_missing_is_not_taken_for_stuck(gap):
    a = [[-0.05, 0, 0], [0.05, -0.04, 0], [0, 0.04, -0.03]]
    plant = fdi.c2d(fdi.dss(a, [[1, 0], [0, 0], [0, -1]], np.eye(3)), 1)
    sensors = [0, 1] if gap else [0, 1, 2]  # the disturbance uses up the third
    sysf = fdi.fdimodset(plant, c=0, d=1, f=0, fs=sensors, noise_sen=0.1)
    monitor = fdi.design_monitor(sysf)
    for seed in range(5):
        log = fdi.simulate(sysf, noise=1, samples=400, faults=fdi.Fault(0, 0.2, 300), seed=seed)
        if gap:
            log.y[296:306, 1] = np.nan
        assert set(monitor.run(log).fault) == {-1, 0}
