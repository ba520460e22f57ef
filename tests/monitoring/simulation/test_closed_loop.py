import numpy as np
from support import assert_close

import pyfditools as fdi


def test_an_unstable_plant_is_simulated_in_its_loop():
    sysf = fdi.fdimodset(fdi.dss(1.05, 1, [1, 1], dt=1), c=0, f=0, fs=0, noise_sen=0.01)
    law = np.array([[0, 0.4]])
    log = fdi.simulate(sysf, controller=law, reference=[0, 1], seed=0, noise=1, samples=1500)
    assert_close(log.u[:, 0], 0.4 * (1 - log.y[:, 1]))
    monitor = fdi.design_monitor(sysf)
    assert monitor.run(log).diagnosis is None
    log = fdi.simulate(
        sysf, controller=law, faults=fdi.Fault(0, 0.1, 900), seed=0, noise=1, samples=1500
    )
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
