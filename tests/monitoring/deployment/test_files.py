"""Designed monitors that were saved or pickled, by this release or an earlier one."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from monitoring_support import (
    assert_steps_equal,
    driven,
    eventful,
    excited,
    mixer,
    monitor_of,
    multirate_mixer,
    running,
    tank,
)

import pyfditools as fdi

FIXTURES = Path(__file__).parents[1]


@pytest.mark.parametrize("plant", [mixer, multirate_mixer])
def test_step_run_files_and_pickles_agree(plant, tmp_path):
    monitor = fdi.design_monitor(plant()).calibrate(*excited(plant), 0.01)
    (y, u), calibration, decisions = eventful(plant), monitor.calibration, []
    report = monitor.run(y, u)
    for k in range(len(y)):
        if k in (1, 203, 499):  # an unknown state, a new alarm, and a wild control in two faults
            monitor.save(tmp_path / "m.npz")
            monitor = pickle.loads(pickle.dumps(fdi.load_monitor(tmp_path / "m.npz")))
        decisions.append(monitor.step(y[k], u[k]))
    assert_steps_equal(pickle.loads(pickle.dumps(decisions)), report)
    assert monitor.calibration == calibration
    assert 2990 < calibration.samples <= 3000  # the first only fix the state


def test_a_file_of_format_1_opens():
    monitor = fdi.load_monitor(FIXTURES / "format-1.npz")
    assert monitor.run(driven(tank, fdi.Fault(0, 1, 500))).diagnosis == "pump 1 fault"


@pytest.mark.parametrize("plant", [mixer, multirate_mixer])
def test_a_calibrated_monitor_of_format_1_goes_on_stepping(plant):
    """Each was calibrated with these gains, and saved after 301 steps through this log."""
    monitor = fdi.load_monitor(FIXTURES / f"format-1-{plant.__name__.replace('_', '-')}.npz")
    y, u = running(plant, fdi.Fault(3, 0.3, 600), seed=1, gains=[1.1, 1])
    decisions = [monitor.step(y[k], u[k]) for k in range(301, len(y))]
    healthy, faulty = decisions[:299], decisions[400:]
    assert all(x.valid and x.fault == -1 for x in healthy)
    assert np.mean([x.alarms.any() for x in healthy]) < 0.1
    assert max(np.nanmax(abs(x.residuals)) for x in healthy[:10]) < 5
    assert {x.fault for x in faulty} == {3}
    assert faulty[-1].size == pytest.approx(0.3, rel=0.1)
    assert monitor.calibration.false_alarm_rate == 0.01
    assert monitor.run(y, u).diagnosis == "b sensor fault"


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
