"""From healthy logs to a monitor in one call."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from logs_support import healthy, new_monitor
from numpy.lib.stride_tricks import sliding_window_view

import pyfditools as fdi

pytestmark = pytest.mark.filterwarnings("ignore:the false alarms in this data come in only")
NAMES = "heater fault", "inlet sensor fault", "outlet sensor fault"


def learned(logs, **options):
    return fdi.learn_monitor(logs, controls="heater", faults="heater", **options)


@cache
def monitor():
    return learned([healthy(2000, k) for k in range(3)], false_alarm_rate=0.01)


def faulty(column, size, log=None):
    log = healthy(1000, 9) if log is None else log.copy()
    log.loc[500:, column] += size
    return log


def hotter(samples, seed):
    """The plant at 8 instead of 5, where its gains are a fifth lower."""
    log = healthy(samples, seed)
    log["heater"] += 3
    log[["inlet", "outlet"]] += np.array([2.8, 1.4])
    return log


@pytest.mark.parametrize(("fault", "column"), list(enumerate(["heater", "inlet", "outlet"])))
def test_each_fault_is_named_with_its_size(fault, column):
    report = monitor().run(faulty(column, 0.06))
    assert (report.names, report.diagnosis) == (NAMES, NAMES[fault])
    # A command that is logged too high is an actuator that delivers too little.
    assert np.nanmedian(report.size) == pytest.approx(0.06 if fault else -0.06, rel=0.15)


@pytest.mark.filterwarnings("ignore:.* outside the range")
def test_it_shows_its_model_and_its_trials():
    assert monitor().model.info.gains.ravel() == pytest.approx([1, 0.5], rel=0.02)
    assert monitor().confusions == pytest.approx(np.eye(3), abs=0.3)
    assert "named in trials" in repr(monitor())
    report = monitor().run(healthy(50_000, 5))
    assert report.diagnosis is None
    assert 0.3 < len(report.events) * 86400 / 50_000 / monitor().calibration.events_per_day < 3


def test_files_and_the_lowest_rate(tmp_path):
    for k in range(2):
        healthy(3000, k).to_csv(tmp_path / f"{k}.csv")
    steps = []
    found = learned(tmp_path / "*.csv", progress=lambda *x: steps.append(x))
    assert 0.002 <= found.calibration.false_alarm_rate <= 0.02
    assert "lowest rate" in repr(found)
    assert steps[-1][0] == steps[-1][1] > 5
    assert steps == sorted(steps)


def test_useless_columns_are_set_aside_and_may_come_again():
    def arrays(log):
        y = np.c_[log["inlet"], np.ones(len(log)), log["outlet"], 1.8 * log["inlet"] + 32]
        return y, np.c_[np.zeros(len(log)), log["heater"]]

    with pytest.warns(UserWarning, match="'output 1' is constant, 'output 3' follows") as caught:
        found = fdi.learn_monitor(*arrays(healthy(4000)), dt=1, faults=[0, 1])
    assert sum("set aside" in str(x.message) for x in caught) == 1
    y, u = arrays(faulty("outlet", 0.1))
    report = found.run(y, u)
    assert report.diagnosis == "output 2 sensor fault"
    np.testing.assert_array_equal(found.run(y[:, [0, 2]], u[:, 1]).levels, report.levels)
    assert [found.step(a, b).fault for a, b in zip(y, u, strict=True)] == report.fault.tolist()


def test_a_plant_without_controls():
    sysf = fdi.fdimodset(fdi.dss(0.8, 1, [1, 2], dt=1), noise=0, noise_sen=0.1)
    y, later = (fdi.simulate(sysf, noise=1, samples=4000, seed=k).y for k in range(2))
    later[2000:, 0] += 0.5
    found = fdi.learn_monitor(y, dt=1, false_alarm_rate=0.01)
    with warnings.catch_warnings(action="ignore"):
        assert found.run(later).detected[2050:].mean() > 0.9


def test_nothing_is_named_outside_the_range_until_that_is_learned():
    found, log = pickle.loads(pickle.dumps(monitor())), faulty("outlet", 0.2, hotter(1000, 8))
    with pytest.warns(UserWarning, match="outside the range"):
        report = found.run(log)
    assert report.outside[5:].all()
    assert report.diagnosis is None
    assert not report.faults.any()
    assert found.learn([hotter(2000, k) for k in (6, 7)]) is found
    assert found.run(log).diagnosis == "outlet sensor fault"


def test_a_sensor_that_jumps_out_of_the_range_is_still_named():
    assert monitor().run(faulty("inlet", 30)).diagnosis == "inlet sensor fault"


@pytest.mark.filterwarnings("ignore:.* outside the range")
def test_an_alarm_may_have_to_last():
    patient = learned(healthy(6000), false_alarm_rate=0.01, persistence=25)
    report = patient.run(faulty("inlet", 0.3))
    over = sliding_window_view(report.levels >= report.thresholds, 25, axis=0).all(axis=2)
    assert report.detected[24:].tolist() == over.any(axis=1).tolist()
    assert report.detected[526:].all()
    assert (patient.delays >= 25).all()
    low, high = patient.calibration.likely_rates
    assert low / 2 < patient.run(healthy(60_000, 5)).detected.mean() < 2 * high


def test_an_alarm_does_not_outlast_a_burst():
    log = healthy(1000, 9)
    log.loc[500:520, "inlet"] += np.random.default_rng(0).normal(0, 1, 21)
    assert monitor().run(log, None).detected[600:].mean() < 0.05


def test_an_outage_of_a_sensor_does_not_spoil_the_thresholds():
    log = healthy(5000)
    log.loc[:1500, "inlet"] = np.nan
    for found in (learned(log, false_alarm_rate=0.01), new_monitor().calibrate(log, None, 0.01)):
        assert found.smallest_faults() == pytest.approx(monitor().smallest_faults(), rel=0.7)


def test_it_is_saved_whole(tmp_path):
    monitor().save(tmp_path / "a.npz")
    copy, log = fdi.load_monitor(tmp_path / "a.npz"), faulty("heater", 0.06)
    assert repr(copy) == repr(monitor())
    assert copy.model.sys.input_names == monitor().model.sys.input_names
    np.testing.assert_array_equal(copy.run(log).fault, monitor().run(log).fault)
    with pytest.raises(ValueError, match="outlet"):
        copy.learn(log.drop(columns="outlet"))
    assert repr(copy) == repr(monitor())


@pytest.mark.parametrize(
    ("log", "options", "cause"),
    [
        (healthy(30), {}, "too few readings"),
        (healthy(600), {"false_alarm_rate": 1e-4}, "at least 90000"),
        (healthy(600), {"faults": "inlet"}, "inlet"),
        (healthy(600), {"persistence": -1}, "persistence"),
        (healthy(600).assign(inlet=1, outlet=2), {}, "no output is left"),
    ],
    ids=range(5),
)
def test_a_refusal_names_its_cause(log, options, cause):
    with pytest.raises(ValueError, match=cause):
        fdi.learn_monitor(log, **{"controls": "heater"} | options)
