"""What a designed monitor says of itself is what it does."""

import numpy as np
import pytest
from monitoring_support import mixer, monitor_of, motor, tank

import pyfditools as fdi


def test_it_says_what_it_cannot_do():
    plant = fdi.dss(0.9, [1, 2, 0], [1, 1], dt=1, input_names=["a", "b", "dead"])
    monitor = fdi.design_monitor(fdi.fdimodset(plant, c=0, f=[0, 1, 2], fs=0, noise_sen=0.1))
    assert "cannot be told from b" in repr(monitor)
    assert "is invisible" in monitor._repr_html_()
    assert np.isinf(monitor.smallest_faults(isolated=True)).tolist() == [True, True, True, False]
    assert "looks like current sensor fault once it has settled" in repr(monitor_of(motor))
    sysf = fdi.fdimodset(plant, c=0, f=[0, 1, 2], fs=0, noise_sen=0.1)
    report = monitor.run(
        fdi.simulate(sysf, faults=fdi.Fault(0, 0.2, 500), seed=0, noise=1, samples=1500)
    )
    assert (report.fault < 0).all()
    assert report.events[-1].label == "detected, not isolated: a fault or b"


def test_the_stated_delay_is_that_of_a_run():
    monitor, start = monitor_of(tank), 1000  # by then the state is known
    for j, size in enumerate(monitor.smallest_faults()[2:], 2):
        log = fdi.simulate(tank(), samples=start + 200, faults=fdi.Fault(j, 2 * size, start))
        delay = monitor.run(log).detected.argmax() + 1 - start
        assert delay == pytest.approx(monitor.delays[j], abs=4)


@pytest.mark.parametrize("plant", [tank, motor, mixer])
def test_the_table_warns_of_each_fault_that_is_seldom_named(plant):
    monitor, dt = monitor_of(plant), plant().dt
    sizes = 2 * monitor.smallest_faults()
    for j, row in enumerate(repr(monitor).splitlines()[-len(sizes) :]):
        options = {"faults": fdi.Fault(j, sizes[j], 500 * dt), "noise": 1, "samples": 1500}
        reports = [monitor.run(fdi.simulate(plant(), seed=k, **options)) for k in range(8)]
        if np.mean([x.diagnosis == x.names[j] for x in reports]) < 0.5:
            assert "may go unnamed" in row
    assert ("may go unnamed" in repr(monitor)) == (plant is not mixer)
