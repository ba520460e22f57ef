import numpy as np

import pyfditools as fdi


def test_the_cheapest_sensors_that_tell_the_faults_apart():
    c = [[1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1], [2, 2, 2]]
    plant = fdi.dss(np.diag([0.9, 0.8, 0.7]), np.eye(3), c, dt=1)
    sysf = fdi.fdimodset(plant, c=range(3), f=range(3), noise_sen=0.01)
    choice = fdi.place_sensors(sysf, [1, 2, 3, 4], costs=[1, 5, 2, 0.1])
    assert (choice.sensors, choice.cost, choice.remaining, choice.proven) == ([1, 3], 3, (), True)
    assert "looks like" not in repr(fdi.design_monitor(sysf[choice.outputs, :]))
