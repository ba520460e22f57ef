"""Events and the diagnosis."""

import numpy as np
from monitoring_support import driven, mixer, monitor_of, named, running, tank

import pyfditools as fdi


def test_each_change_starts_an_event():
    faults = [fdi.Fault(2, 0.2, 200, 600), fdi.Fault(3, 0.3, 400, 900), fdi.Fault(0, 0.3, 1200)]
    report = monitor_of(mixer).run(*running(mixer, faults, samples=1400))
    events = [x for x in report.events if x.faults]
    assert named(report) == [{2}, {2, 3}, {3}, {0}]
    np.testing.assert_allclose([x.start for x in events], [200, 400, 600, 1200], atol=40)
    np.testing.assert_allclose([x.end for x in events], [400, 600, 900, 1400], atol=60)
    assert set(events[1].label.split(" and ")) == {"a sensor fault", "b sensor fault"}
    assert all(x.label in repr(report) for x in events)
    assert report.diagnosis == "b sensor fault"


def test_a_diagnosis_does_not_rest_on_a_withdrawn_name():
    y, u = running(mixer)
    y[np.arange(len(y)) % 400 > 0, 1] = np.nan  # so slow that it passes for dead at first
    report = monitor_of(mixer).run(y, u)
    assert report.faults[399, 3]
    assert report.withdrawn[:, 3].any()
    assert report.diagnosis is None
    assert not named(report)


def test_a_diagnosis_of_any_monitor_needs_evidence():
    sysf = tank()
    S = fdi.fdigenspec(sysf, FDFreq=0)
    S = S[fdi.select_rows(S)]
    monitor = fdi.Monitor(fdi.efdisyn(sysf, SFDI=S, FDFreq=0), S)
    monitor.calibrate(driven(tank, samples=100_000))
    healthy = [monitor.run(driven(tank, seed=k, samples=3600)) for k in range(1, 21)]
    assert any((x.fault >= 0).any() for x in healthy)
    assert not any(x.diagnosis for x in healthy)
    assert monitor.run(driven(tank, fdi.Fault(0, 2, 500))).diagnosis == "pump 1 fault"
    kicked = fdi.simulate(sysf, x0=[0, 0, 5, 0], seed=0, noise=1, samples=1500)
    assert monitor.run(kicked).diagnosis is None
