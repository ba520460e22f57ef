import numpy as np
import pytest
from periodic_support import channel, driven, lifted, radius, random_periodic
from support import adjoint, assert_close

import pyfditools as fdi
from pyfditools import periodic


def with_sensor_noise(plant, **groups):
    sensors, inputs = plant.shape
    g = fdi.hstack([plant, 0.01 * np.eye(sensors)])
    return fdi.fdimodset(g, noise=list(range(inputs, inputs + sensors)), **groups)


def servo(steps):
    """An angle sensor and a gyro. The faults are the drive's and the gyro's."""
    plant = fdi.c2d(fdi.dss([[0, 1], [0, -2]], [[0], [3]], np.eye(2)), 0.01)
    sysf = with_sensor_noise(plant, controls=0, faults=0, faults_sen=1)
    return sysf if steps is None else periodic.multirate(sysf, steps)


def noisy(seed):
    g = random_periodic(np.random.default_rng(seed), [3, 2, 3], [3, 2, 3], 7, stable=True)
    return fdi.fdimodset(g, c=0, d=1, f=[2, 3], n=[4, 5, 6])


def lifted_peak(g):
    h = periodic.lift(g)
    z = np.exp(1j * np.linspace(0, np.pi, 200))[:, None, None]
    values = h.C @ np.linalg.solve(z * np.eye(h.order) - h.A, h.B[None] + 0j) + h.D
    return np.linalg.norm(values, 2, axis=(1, 2)).max()


@pytest.mark.parametrize("steps", [[1, 1], [1, 5], [10, 1], [2, 3]])
@pytest.mark.parametrize("fault", [0, 1])
def test_a_constant_fault_holds_its_sign_and_size(steps, fault):
    R = periodic.pefdsyn(servo(steps), FDFreq=0).R
    inputs = np.zeros((1500, R.shape[1]))
    inputs[:, fault] = 1
    late = R.simulate(inputs)[-60:].ravel()
    late = late[np.isfinite(late)]
    assert (late * late[0] > 0).all()
    assert abs(late).min() > 0.2 * abs(late).max()


def test_period_one_is_as_good_as_efdsyn():
    sysf = servo(None)
    own, other = periodic.pefdsyn(periodic.multirate(sysf)), fdi.efdsyn(sysf)
    assert own.Q.order <= other.Q.order
    assert own.info.verification.gap > other.info.verification.gap / 2


@pytest.mark.parametrize("poles", [[0.999], [0.9, 0.8], [0.9 + 0.1j, 0.9 - 0.1j]])
def test_poles_are_assigned(poles):
    Q = periodic.pefdsyn(servo([1, 2]), poles=poles, minimal=False).Q
    values = np.linalg.eigvals(periodic.lift(Q).A)
    assert all(abs(values - pole**2).min() < 1e-6 for pole in poles)


def test_poles_that_are_left_over_draw_a_warning():
    with pytest.warns(UserWarning, match="too few states"):
        periodic.pefdsyn(servo([1, 1]), poles=[0.9, 0.8, 0.7])


def test_an_integrator_hides_a_constant_sensor_fault():
    sysf = fdi.fdimodset(periodic.pss(1, [0.1, 0.2], 1), controls=0, faults_sen=0)
    with pytest.raises(fdi.NoSolutionError, match="FDFreq"):
        periodic.pefdsyn(sysf, FDFreq=0)


def test_the_initial_state_of_undriven_integrators_is_forgotten():
    plant = fdi.dss(np.eye(2), [[0.1], [0.1]], np.eye(2), dt=0.1)
    sysf = periodic.multirate(fdi.fdimodset(plant, controls=0, faults_sen=[0, 1]), [1, 2])
    Q = periodic.pefdsyn(sysf).Q
    assert np.nanmax(abs(Q.simulate(np.tile([1.0, 0, 0], (4000, 1)))[-10:])) < 1e-6


@pytest.mark.parametrize("seed", range(2))
def test_pafdsyn_attains_the_gap_of_the_lifted_plant(seed):
    sysf = noisy(seed)
    Q, R, info = periodic.pafdsyn(sysf)
    assert_close(lifted(Q) @ driven(sysf, "controls", "disturbances"), 0, 1e-8)
    noise = lifted(channel(R, "noise"))
    assert_close(noise @ adjoint(noise), np.eye(noise.shape[1]), 1e-6)

    # No filter beats the projection of the whitened faults off the whitened disturbance.
    gd, gw = (lifted(channel(sysf, key)) for key in ("disturbances", "noise"))
    left = adjoint(np.linalg.svd(gd)[0][:, :, gd.shape[2] :])
    white = np.linalg.solve(np.linalg.cholesky(left @ gw @ adjoint(left @ gw)), left)
    for j in range(2):
        best, own = white @ lifted(sysf[:, 2 + j]), lifted(R[:, j])
        assert_close(adjoint(own) @ own, adjoint(best) @ best, 1e-6)
    assert info.gap == pytest.approx(min(lifted_peak(R[:, j]) for j in range(2)), rel=0.03)


def test_the_verification_reports_the_figures_of_the_lifted_filter():
    sysf = noisy(0)
    Q, R, info = periodic.pefdsyn(sysf)
    gap = min(lifted_peak(R[:, j]) for j in range(2)) / lifted_peak(channel(R, "noise"))
    for found in (info.verification, fdi.verify(Q, sysf)):
        assert found.gap == pytest.approx(gap, rel=0.05)
        assert found.filter_gain == pytest.approx(lifted_peak(Q), rel=0.05)
        assert abs(found.slowest_pole) ** 3 == pytest.approx(radius(Q))


def test_a_bank_decouples_the_noise_where_it_can():
    g = random_periodic(np.random.default_rng(2), [2, 2], [3, 3], 5, stable=True)
    sysf = fdi.fdimodset(g, c=0, f=[1, 2], n=[3, 4])
    _, R, info = periodic.pafdisyn(sysf, SFDI=[[1, 1], [1, 0], [0, 1]], FDSelect=[0, 1])
    assert np.isinf(info.gap[0])
    assert np.isfinite(info.gap[1])
    assert np.isnan(info.gap[2])
    assert_close(lifted(R[1][:, 1]), 0, 1e-8)


def test_condition_14_is_a_silent_note():
    sysf, reference = servo([5, 5]), fdi.tf(0.1, [1, -0.9], 0.01) * np.eye(2)
    assert "do not determine" in periodic.pammsyn(sysf, reference).info.notes[0]
    with pytest.raises(fdi.NoSolutionError, match="check_rank"):
        periodic.pammsyn(sysf, reference, check_rank=True)


def test_a_finely_sampled_chain_of_integrators_is_estimated():
    a = np.diag([1, 9.81, 1, 50], 1) - np.diag([0, 0, 0, 0, 20])
    plant = fdi.c2d(fdi.dss(a, 20 * np.eye(5)[:, [4]], np.eye(5)[[0, 2, 3]]), 0.001)
    sysf = periodic.multirate(with_sensor_noise(plant, c=0, f=0), [3, 1, 2])
    info = periodic.pammsyn(sysf, fdi.tf(0.005, [1, -0.995], 0.001)).info
    assert info.gammasub == pytest.approx(info.gammaopt, rel=1e-6)
