"""A designed monitor, judged on simulated logs."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import assert_close

import pyfditools as fdi

LOG = {"noise": 1, "samples": 1500}
PUMPS = ["pump 1", "pump 2"]


@cache
def tank():
    plant = fdi.c2d(fdi.plants.quadruple_tank(), 1.0)
    return fdi.fdimodset(plant, c=PUMPS, d="inflow", f=PUMPS, fs=[0, 1], noise_sen=0.01)


@cache
def motor():
    a, b = [[-200, -10, 0], [500, -0.1, 0], [0, 1, 0]], [[200, 0], [0, -1e4], [0, 0]]
    names = {"input_names": ["voltage", "load"], "output_names": ["current", "speed", "angle"]}
    plant = fdi.c2d(fdi.dss(a, b, np.eye(3), **names), 1e-3)
    return fdi.fdimodset(plant, c=0, d=1, f=0, fs=[0, 1], noise_sen=[0.01, 0.1, 0.001])


@cache
def monitor_of(plant):
    return fdi.design_monitor(plant(), settling=0)


def record(plant, faults=None, seed=0, samples=1500):
    k = np.arange(samples)[:, None]
    u = 2 * np.sin(k / [40, 67])[:, : len(plant().input_groups["controls"])]
    load = 0.02 * (k % 400 > 200)
    return fdi.simulate(plant(), u, disturbances=load, noise=1, faults=faults, seed=seed)


@pytest.mark.parametrize("fault", range(4))
def test_a_step_is_named_with_its_onset_and_size(fault):
    monitor = monitor_of(tank)
    size = 10 * monitor.smallest_faults()[fault]
    report = monitor.run(record(tank, fdi.Fault(fault, size, 500), seed=fault))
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
        report = monitor.run(record(plant, fdi.Fault(j, start=500 * dt, shape=shape, **options), j))
        assert set(report.fault) <= {-1, j}
        assert report.candidates[600:, j].mean() > 0.4
        # With a free course, the other faults can mimic each other exactly.
        distinct = j in ((2,) if plant is motor else (0, 2))
        if distinct or (shape == "stuck" and "sensor" in report.names[j]):
            assert report.diagnosis == report.names[j]


@pytest.mark.parametrize("later", [0, 300])
def test_two_faults_are_not_taken_for_a_third(later):
    monitor, rng = monitor_of(tank), np.random.default_rng(0)
    for pair in np.transpose(np.triu_indices(4, 1)):
        sizes = monitor.smallest_faults()[pair] * rng.uniform(5, 30, 2) * rng.choice([-1, 1], 2)
        faults = [
            fdi.Fault(j, x, t) for j, x, t in zip(pair, sizes, (500, 500 + later), strict=True)
        ]
        assert set(monitor.run(record(tank, faults)).fault) <= {-1, *pair}


def test_healthy_logs_alarm_at_the_stated_rate_and_get_no_diagnosis():
    report = monitor_of(tank).run(record(tank, samples=200_000))
    assert 2e-4 < report.detected.mean() < 2e-3
    assert report.diagnosis is None


def test_it_says_what_it_cannot_do():
    plant = fdi.dss(0.9, [1, 2, 0], [1, 1], dt=1, input_names=["a", "b", "dead"])
    monitor = fdi.design_monitor(fdi.fdimodset(plant, c=0, f=[0, 1, 2], fs=0, noise_sen=0.1))
    assert "cannot be told from b" in repr(monitor)
    assert "is invisible" in monitor._repr_html_()
    assert np.isinf(monitor.smallest_faults(isolated=True)).tolist() == [True, True, True, False]
    assert "looks like current sensor fault once it has settled" in repr(monitor_of(motor))
    sysf = fdi.fdimodset(plant, c=0, f=[0, 1, 2], fs=0, noise_sen=0.1)
    report = monitor.run(fdi.simulate(sysf, faults=fdi.Fault(0, 0.2, 500), seed=0, **LOG))
    assert (report.fault < 0).all()
    assert report.events[-1].label == "detected, not isolated: a fault or b"


def test_the_stated_delay_is_that_of_a_run():
    monitor = monitor_of(tank)
    for j, size in enumerate(monitor.smallest_faults()[2:], 2):
        report = monitor.run(fdi.simulate(tank(), samples=200, faults=fdi.Fault(j, 2 * size)))
        assert report.detected.argmax() + 1 == pytest.approx(monitor.delays[j], abs=4)


def test_step_run_files_and_pickles_agree(tmp_path):
    monitor, log = fdi.design_monitor(tank(), settling=0), record(tank, fdi.Fault(1, 1, 100))
    monitor.calibrate(record(tank, samples=5000, seed=1), false_alarm_rate=0.01)
    report, decisions = monitor.run(log), []
    for k in range(300):
        if k == 150:
            monitor.save(tmp_path / "m.npz")
            monitor = pickle.loads(pickle.dumps(fdi.load_monitor(tmp_path / "m.npz")))
        decisions.append(pickle.loads(pickle.dumps(monitor.step(log.y[k], log.u[k]))))
    np.testing.assert_array_equal([x.fault for x in decisions], report.fault[:300])
    np.testing.assert_allclose([x.size for x in decisions], report.size[:300])
    assert monitor.calibration.samples == 5000


def test_a_file_of_format_1_opens():
    monitor = fdi.load_monitor(Path(__file__).with_name("format-1.npz"))
    assert monitor.run(record(tank, fdi.Fault(0, 1, 500))).diagnosis == "pump 1 fault"


def test_a_damaged_or_newer_file_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "m.npz"
    monitor_of(tank).save(path)
    whole = path.read_bytes()
    for data in (b"", b"text", whole[:-50], whole[:150] + b"x" * 500 + whole[650:]):
        path.write_bytes(data)
        with pytest.raises(ValueError, match="is damaged"):
            fdi.load_monitor(path)
    monkeypatch.setattr("pyfditools.monitoring.deployment.storage.FORMAT", 99)
    monitor_of(tank).save(path)
    monkeypatch.undo()
    with pytest.raises(ValueError, match="later pyfditools"):
        fdi.load_monitor(path)


def test_calibration_learns_a_wrong_gain_and_marks_new_inputs():
    def log(swing, seed, fault=None):
        u = swing * np.repeat(np.random.default_rng(seed).uniform(-1, 1, (60, 2)), 100, axis=0)
        return fdi.simulate(tank(), 1.1 * u, noise=1, faults=fault, seed=seed).y, u

    monitor = fdi.design_monitor(tank(), settling=0)
    assert monitor.run(*log(1, 0)).detected.mean() > 0.5
    monitor.calibrate(*zip(log(1, 1), log(1, 2), strict=True), 0.01)
    assert monitor.calibration.learned == "linear"
    fresh = monitor.run(*log(0.9, 3))
    assert fresh.detected.mean() < 0.04
    assert not fresh.outside.any()
    assert monitor.run(*log(2, 4)).outside.mean() > 0.5
    assert monitor.run(*log(1, 5, fdi.Fault(2, 0.1, 3000))).diagnosis == "level 1 sensor fault"


def test_drifting_data_is_reported():
    log = record(tank, fdi.Fault(2, 1e-5, shape="ramp"), samples=8000)
    with pytest.warns(UserWarning, match="drifts|bursts") as caught:
        fdi.design_monitor(tank(), settling=0).calibrate(log, false_alarm_rate=0.01)
    assert any("drifts" in str(x.message) for x in caught)


def test_short_gaps_are_bridged_and_long_ones_are_missing():
    log = record(motor)
    log.y[np.random.default_rng(0).random(log.y.shape) < 0.01] = np.nan
    log.y[0] = 0
    report = monitor_of(motor).run(log)
    assert report.valid.all()
    assert report.detected.mean() < 0.03
    log.y[700:800, 1] = np.nan
    assert monitor_of(motor).run(log).missing[750]


def lag_at(pole):
    plant = fdi.dss(pole, 1 - pole, [1, 2 * pole], dt=1)
    return fdi.fdimodset(plant, c=0, fs=[0, 1], noise_sen=0.01)


def test_operating_points_are_blended():
    poles, rng = [0.9, 0.5, 0.7, 0.6, 0.8], np.random.default_rng(0)
    points = [[x / 10, 0] for x in poles]
    monitor = fdi.design_monitor([lag_at(x) for x in poles], at=poles, y0=points, settling=0)
    k = np.arange(3000)
    at, u, x = 0.7 + 0.2 * np.sin(k / 300), 0.3 * np.sin(k / 200), np.zeros(3001)
    for t in k:
        x[t + 1] = at[t] * x[t] + (1 - at[t]) * u[t]
    y = np.c_[at / 10 + x[:-1], 2 * at * x[:-1] + 0.1 * (k >= 2000)] + 0.01 * rng.normal(
        size=(3000, 2)
    )
    report = monitor.run(y, u, at=at)
    assert report.detected[:2000].mean() < 0.03
    assert (report.fault[2050:] == 1).all()
    assert monitor.step(y[0], u[0], at=at[0]).valid
    assert len(monitor.Q) == 5
    with pytest.raises(ValueError, match="at must say"):
        monitor.run(y, u)


def test_settling_ends_once_the_residual_is_quiet():
    monitor = fdi.design_monitor(tank())
    calm, kicked = (
        monitor.run(fdi.simulate(tank(), x0=[0, x, 0, 0], seed=0, **LOG)) for x in (0, 3)
    )
    assert calm.valid.argmax() < 150 < kicked.valid.argmax() <= monitor.settling
    assert kicked.diagnosis is None


def test_a_multirate_plant():
    sysf = fdi.periodic.multirate(motor(), [1, 2, 5])
    log = fdi.simulate(sysf, 1, faults=fdi.Fault(1, 0.5, 1), seed=0, **LOG)
    report = fdi.design_monitor(sysf, settling=0).run(log)
    assert report.detected[:1000].mean() < 0.03
    assert (report.fault[1100:] == 1).all()
    assert report.size[-1] == pytest.approx(0.5, rel=0.05)


def test_an_unstable_plant_is_simulated_in_its_loop():
    sysf = fdi.fdimodset(fdi.dss(1.05, 1, [1, 1], dt=1), c=0, f=0, fs=0, noise_sen=0.01)
    law = np.array([[0, 0.4]])
    log = fdi.simulate(sysf, controller=law, reference=[0, 1], seed=0, **LOG)
    assert_close(log.u[:, 0], 0.4 * (1 - log.y[:, 1]))
    monitor = fdi.design_monitor(sysf, settling=0)
    assert monitor.run(log).diagnosis is None
    log = fdi.simulate(sysf, controller=law, faults=fdi.Fault(0, 0.1, 900), seed=0, **LOG)
    assert monitor.run(log).diagnosis == "fault 0"


def test_stuck_and_gain_faults_do_what_they_say():
    sysf, u = fdi.fdimodset(fdi.dss([[2.0]], dt=1), c=0, f=0, fs=0), np.arange(5.0)
    for which in (0, 1):
        stuck, weak = (
            fdi.Fault(which, start=3, shape="stuck"),
            fdi.Fault(which, 0.5, 3, shape="gain"),
        )
        assert_close(fdi.simulate(sysf, u, faults=stuck).y[:, 0], [0, 2, 4, 4, 4])
        assert_close(fdi.simulate(sysf, u, faults=weak).y[:, 0], [0, 2, 4, 3, 4])


def test_the_usual_mistakes():
    result = fdi.efdsyn(tank())
    with pytest.raises(ValueError, match="internal form R"):
        fdi.Monitor(result.R)
    with pytest.warns(UserWarning, match="never calibrated"):
        assert fdi.Monitor(result).run(record(tank)).smallest_faults is not None
    with pytest.warns(UserWarning, match="after the log ends"):
        record(motor, fdi.Fault(0, start=500))
    with pytest.warns(UserWarning, match="within the settling time"):
        fdi.design_monitor(tank()).run(record(tank, samples=15))
    scaled = tank() * np.diag(np.arange(1.0, 12))
    assert (scaled.input_names, scaled.input_groups) == (tank().input_names, tank().input_groups)


def test_the_cheapest_sensors_that_tell_the_faults_apart():
    c = [[1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1], [2, 2, 2]]
    plant = fdi.dss(np.diag([0.9, 0.8, 0.7]), np.eye(3), c, dt=1)
    sysf = fdi.fdimodset(plant, c=range(3), f=range(3), noise_sen=0.01)
    choice = fdi.place_sensors(sysf, [1, 2, 3, 4], costs=[1, 5, 2, 0.1])
    assert (choice.sensors, choice.cost, choice.remaining, choice.proven) == ([1, 3], 3, (), True)
    assert "looks like" not in repr(fdi.design_monitor(sysf[choice.outputs, :]))


def test_a_diagnosis_of_any_monitor_needs_evidence():
    sysf = tank()
    S = fdi.fdigenspec(sysf, FDFreq=0)
    S = S[fdi.select_rows(S)]
    monitor = fdi.Monitor(fdi.efdisyn(sysf, SFDI=S, FDFreq=0), S)
    monitor.calibrate(record(tank, samples=100_000))
    healthy = [monitor.run(record(tank, seed=k, samples=3600)) for k in range(1, 21)]
    assert any((x.fault >= 0).any() for x in healthy)
    assert not any(x.diagnosis for x in healthy)
    assert monitor.run(record(tank, fdi.Fault(0, 2, 500))).diagnosis == "pump 1 fault"
    kicked = fdi.simulate(sysf, x0=[0, 0, 5, 0], seed=0, **LOG)
    assert monitor.run(kicked).diagnosis is None


def test_a_printed_event_says_when_its_fault_stopped_explaining_the_alarms():
    plant = fdi.dss(0.9, 0.1, [1, 2, 3], dt=1)
    sysf = fdi.fdimodset(plant, controls=0, faults_sen=range(3), noise_sen=0.01)
    monitor, faults = fdi.design_monitor(sysf), [fdi.Fault(0, 0.2, 300), fdi.Fault(1, 0.2, 900)]
    one, both = (
        monitor.run(fdi.simulate(sysf, 1, noise=1, samples=1300, faults=x, seed=0))
        for x in (faults[0], faults)
    )
    assert "only until" not in repr(one)
    last = np.flatnonzero(both.fault == 0)[-1]
    assert 890 < last < 1100
    assert f"fault 0, but only until {last}" in repr(both)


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
