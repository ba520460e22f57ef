"""Each kind of plant gets a monitor that works."""

import numpy as np
import pytest
from monitoring_support import driven, motor, tank

import pyfditools as fdi


def lag_at(pole):
    plant = fdi.dss(pole, 1 - pole, [1, 2 * pole], dt=1)
    return fdi.fdimodset(plant, c=0, fs=[0, 1], noise_sen=0.01)


def test_operating_points_are_blended():
    poles, rng = [0.9, 0.5, 0.7, 0.6, 0.8], np.random.default_rng(0)
    points = [[x / 10, 0] for x in poles]
    monitor = fdi.design_monitor([lag_at(x) for x in poles], at=poles, y0=points)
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


def test_a_multirate_plant():
    sysf = fdi.periodic.multirate(motor(), [1, 2, 5])
    monitor = fdi.design_monitor(sysf)

    def report_on(fault):
        return monitor.run(fdi.simulate(sysf, 1, faults=fault, seed=0, noise=1, samples=1500))

    speed = report_on(fdi.Fault(2, 300, 1))
    assert speed.detected[:1000].mean() < 0.03
    assert (speed.fault[1100:] == 2).all()
    assert speed.size[-1] == pytest.approx(300, rel=0.05)
    # Between two residuals, a step in the voltage can settle and look just like this one.
    current = report_on(fdi.Fault(1, 0.5, 1))
    assert set(current.fault) <= {-1, 1}
    assert current.candidates[1100:, 1].all()
    assert repr(monitor).count("may go unnamed") == 2


@pytest.mark.parametrize("listed", [[1], [1, 0]])
def test_a_fault_as_faint_as_rounding_does_not_prevent_a_monitor(listed):
    plant = fdi.dss([[0.9, 0], [0.1, 0.8]], [[0.1, 1e-17], [0, 3e-17]], np.eye(2), dt=1)
    sysf = fdi.fdimodset(plant, c=0, f=listed, noise_sen=0.01)
    monitor = fdi.design_monitor(sysf)
    assert monitor.smallest_faults()[0] > 1e9
    y, u = fdi.simulate(sysf, 1, noise=1, samples=1000, x0=[5, -5], seed=0)[:2]
    y[500:, 1] += 0.3
    report = monitor.run(y, u)
    assert report.detected[:500].mean() < 0.05
    assert report.detected[520:].all()
    assert not report.faults[:, 0].any()


def test_the_usual_mistakes():
    result = fdi.efdsyn(tank())
    with pytest.raises(ValueError, match="internal form R"):
        fdi.Monitor(result.R)
    with pytest.warns(UserWarning, match="never calibrated"):
        assert fdi.Monitor(result).run(driven(tank)).smallest_faults is not None
    with pytest.warns(UserWarning, match="after the log ends"):
        driven(motor, fdi.Fault(0, start=500))
    with pytest.warns(UserWarning, match="within the settling time"):
        fdi.design_monitor(tank(), settling=20).run(driven(tank, samples=15))
    scaled = tank() * np.diag(np.arange(1.0, 12))
    assert (scaled.input_names, scaled.input_groups) == (tank().input_names, tank().input_groups)
