import numpy as np
import pytest
import scipy.signal
from monitoring_support import plant
from support import assert_close

import pyfditools as fdi


def test_a_continuous_plant_agrees_with_lsim():
    sysf, rng, t = plant(0), np.random.default_rng(0), 0.1 * np.arange(50)
    v, x0 = rng.normal(size=(50, 10)), rng.normal(size=5)
    log = fdi.simulate(
        sysf, v[:, :2], disturbances=v[:, 2], faults=v[:, 3:6], noise=v[:, 6:], dt=0.1, x0=x0
    )
    assert_close(log.y, scipy.signal.lsim(sysf.to_scipy(), v, t, x0, interp=False)[1])
    assert_close(log.time, t)


def test_constant_controls_by_name():
    assert fdi.simulate(plant(), {"right": 2, "left": 1}, samples=2).u.tolist() == [[1, 2]] * 2


def test_a_descriptor_plant():
    circuit = fdi.plants.rlc_circuit()
    assert_close(fdi.simulate(circuit, [1, 0], samples=200, dt=1e-4).y[-1], circuit(0).real[:, 0])


def test_courses_of_faults():
    faults = [
        fdi.Fault("leak", 2, start=2.1, stop=3.5),
        fdi.Fault(1, 10, start=2.8, shape="ramp"),
        fdi.Fault(2, shape="intermittent", period=2.8, duty=0.25),
        fdi.Fault(2, 5, start=4.2),
    ]
    found = fdi.simulate(plant(0), samples=7, faults=faults, dt=0.7).faults.T
    assert_close(found, [[0, 0, 0, 2, 2, 0, 0], [0, 0, 0, 0, 0, 7, 14], [1, 0, 0, 0, 1, 0, 5]])


def test_noise_is_seeded_and_of_the_size_asked():
    first, second = (
        fdi.simulate(plant(), noise=[1, 2, 3, 0], samples=9000, seed=5).y for _ in range(2)
    )
    assert (first == second).all()
    assert first.std(axis=0) == pytest.approx([1, 2, 3, 0], rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "samples must be given"),
        ({"u": np.ones((3, 2)), "samples": 4}, "differ"),
        ({"samples": 4, "faults": fdi.Fault("stall")}, "the faults are leak, jam"),
        ({"u": [[1, np.nan]]}, "finite"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        fdi.simulate(plant(), **options)


def test_overflow_is_an_error():
    with pytest.raises(fdi.AccuracyError, match="closed loop"):
        fdi.simulate(fdi.tf(1, [1, -10], 1), 1, samples=400)
