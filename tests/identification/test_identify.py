import pickle

import numpy as np
import pytest
import scipy.signal

import pyfditools as fdi

A, B = np.array([[0.8, 0.2], [-0.2, 0.7]]), np.array([[1.0], [0.5]])
C, K = np.array([[1.0, 0], [0.5, 1]]), np.array([[0.4, 0], [0.1, 0.3]])
NOISE = 0.1


def record(seed=0, samples=1500, feedback=0.0, direct=0.0, a=A, excitation=1.0):
    rng, x, rows = np.random.default_rng(seed), np.zeros(2), []
    for e, r in zip(rng.normal(0, NOISE, (samples, 2)), rng.normal(size=samples), strict=True):
        y = C @ x + e
        u = excitation * r - feedback * y[:1]
        rows.append(np.r_[y + direct * u, u])
        x = a @ x + B @ u + K @ e
    return np.split(np.array(rows), [2], axis=1)


def response(a, b, c, d):
    return np.array([c @ np.linalg.solve(z * np.eye(len(a)) - a, b) + d for z in (-1, 1j, 1 + 1j)])


def gains(sys):
    return response(sys.A, sys.B, sys.C, sys.D)


@pytest.mark.filterwarnings("ignore:the (model is unstable|steady gains)")
@pytest.mark.parametrize(
    "options",
    [{}, {"direct": 0.5}, {"feedback": 0.5, "excitation": 0.2}, {"feedback": 0.6, "a": 1.4 * A}],
)
def test_a_known_plant_and_its_noise_are_found(options):
    sys, _, _, info = fdi.identify(*record(**options), dt=0.5)
    assert (info.order, info.feedthrough, sys.dt) == (2, "direct" in options, 0.5)
    assert dict(sys.input_groups) == {"controls": (0,), "noise": (1, 2)}
    d = np.c_[np.full(2, options.get("direct", 0)), NOISE * np.eye(2)]
    true = response(options.get("a", A), np.c_[B, NOISE * K], C, d)
    assert gains(sys)[..., 0] == pytest.approx(true[..., 0], abs=0.05)
    assert gains(sys)[..., 1:] == pytest.approx(true[..., 1:], abs=0.015)
    assert info.error == pytest.approx(NOISE, rel=0.15)


def test_units_and_offsets_have_no_say():
    (y, u), units = record(), np.array([1e-6, 1e5])
    plain, other = fdi.identify(y, u, dt=1), fdi.identify((y + 50) * units, 1e3 * (u - 7), dt=1)
    assert other.info.fit == pytest.approx(plain.info.fit)
    assert other.y0 / units - 50 == pytest.approx(plain.y0, abs=1e-6)
    assert other.u0 / 1e3 + 7 == pytest.approx(plain.u0, abs=1e-6)
    rescaled = gains(other.sys) / units[:, None] * [1e3, 1, 1]
    assert rescaled == pytest.approx(gains(plain.sys), abs=1e-6)


def test_logs_with_gaps_and_levels_of_their_own():
    logs = [np.hstack(record(k, 800)) + np.array([k, -k, 0]) for k in range(3)]
    for k, z in enumerate(logs):
        z[np.random.default_rng(k).random(z.shape) < 0.01] = np.nan
    logs[0][700:730, 1] = np.nan
    sys, _, _, info = fdi.identify([z[:, :2] for z in logs], [z[:, 2:] for z in logs], dt=1)
    assert gains(sys)[..., :1] == pytest.approx(response(A, B, C, 0), abs=0.03)
    assert info.error == pytest.approx(NOISE, rel=0.2)


def test_data_without_noise():
    u = np.random.default_rng(0).normal(size=(400, 1))
    log = fdi.simulate(fdi.fdimodset(fdi.dss(A, B, C, dt=1), controls=0), u)
    sys = fdi.identify(log.y, log.u, dt=1).sys
    assert gains(sys)[..., :1] == pytest.approx(response(A, B, C, 0), abs=1e-4)


def test_names_a_given_order_no_controls_and_pickles():
    y, u = record(samples=400)
    model = fdi.identify({"level": y[:, 0], "flow": y[:, 1]}, {"pump": u[:, 0]}, dt=1, order=3)
    assert model.sys.input_names == ("pump", "noise on level", "noise on flow")
    assert pickle.loads(pickle.dumps(model)).info.order == 3
    alone = fdi.identify(y[:, 0], None, dt=1)
    assert (alone.sys.shape, alone.u0.shape) == ((1, 1), (0,))


def test_the_fit_is_measured_on_the_end_of_the_data():
    y, u = record()
    y[-200:] += np.random.default_rng(1).normal(size=(200, 2))
    assert (fdi.identify(y, u, dt=1).info.error > 5 * NOISE).all()


def test_bad_data_gets_a_message():
    y, u = record(samples=300)
    for outputs, controls, options, message in [
        (y[:20], u[:20], {}, "too little data"),
        (y, u, {"order": 100}, "too little data"),
        (y, np.ones(300), {}, "'control 0' is constant"),
        (y, np.sin(np.arange(300)), {}, "too little excitation"),
        (y, np.c_[u, 2 * u], {}, "too little excitation"),
        (y, u[1:], {}, "samples"),
        (y, u, {"dt": 0}, "dt"),
        (y, u, {"order": 0}, "order"),
    ]:
        with pytest.raises(ValueError, match=message):
            fdi.identify(outputs, controls, **{"dt": 1} | options)
    with pytest.warns(fdi.UsabilityWarning, match="controller|steady gains") as caught:
        fdi.identify(*record(samples=300, feedback=0.5, excitation=0), dt=1)
    assert "controller" in str(caught[0].message)


def steps(samples, hold, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, samples // hold).repeat(hold)


def lag(u, time_constant, delay=0, noise=0.01, seed=1):
    """With a gain of 1."""
    pole = np.exp(-1 / time_constant)
    y = scipy.signal.lfilter(np.r_[np.zeros(1 + delay), 1 - pole], [1, -pole], u)
    return y + noise * np.random.default_rng(seed).normal(size=len(u))


def step_error(sys, samples, time_constant, delay=0):
    found = fdi.step(sys, samples - 1, inputs="controls").y.ravel()
    return abs(found - lag(np.ones(samples), time_constant, delay, 0)).max()


def test_each_output_may_have_its_own_dead_time():
    u = np.c_[steps(6000, 60), steps(6000, 75, seed=3)]
    y = np.c_[lag(u[:, 0], 10, 90) + lag(u[:, 1], 5, noise=0), lag(u[:, 0], 20, 30, seed=2)]
    sys, y0, u0, info = fdi.identify(y + np.array([3, 4]), u, dt=1)
    assert info.delays == (pytest.approx((30, 90), abs=2), (0,))
    assert step_error(sys[[0], [0]], 200, 10, 90) < 0.1
    assert info.gains == pytest.approx(sys(1).real[:, :2])
    assert info.gains == pytest.approx(np.array([[1, 1], [1, 0]]), abs=0.02)
    assert y0 - info.gains @ u0 == pytest.approx([3, 4], abs=0.02)
    assert (info.simulation_fit > 0.95).all()


def test_a_plant_that_is_sampled_much_too_fast():
    u = steps(24_000, 1200)
    assert step_error(fdi.identify(lag(u, 600, noise=0.05), u, dt=1).sys, 4000, 600) < 0.03


def test_an_ordinary_step_test():
    u = 1.0 * (np.arange(700) > 40)
    assert step_error(fdi.identify(lag(u, 80), u, dt=1).sys, 500, 80) < 0.05


def test_a_slow_sensor_does_not_cut_the_log():
    u = steps(4000, 200)
    y = np.where(np.arange(4000) % 10, np.nan, lag(u, 60))
    assert fdi.identify(y, u, dt=1).info.gains.item() == pytest.approx(1, abs=0.05)


def test_the_uncertainty_of_a_gain_is_its_scatter():
    u = steps(1000, 20)
    infos = [fdi.identify(lag(u, 6, noise=0.1, seed=k), u, dt=1).info for k in range(20)]
    errors = np.ravel([(x.gains - 1) / x.gain_uncertainty for x in infos])
    assert 0.4 < np.sqrt(np.square(errors).mean()) < 1.5


def test_a_doubtful_model_comes_with_a_warning():
    sine, u = np.sin(np.arange(2000) / 3), steps(2000, 20)
    runaway = lag(u, 5) + 30 * (np.arange(2000) > 1700) * np.sin(np.arange(2000) ** 2)
    for y, controls, cause in [
        (lag(sine, 10), sine.round(3), "is one sine|gains .* uncertain"),
        (lag(u, 10), np.c_[u, u / 3].round(3), "too little excitation"),
        (runaway, u, "fit is poor"),
        (*record(feedback=0.6, a=1.4 * A), "unstable"),
    ]:
        with pytest.warns(fdi.UsabilityWarning, match=cause):
            fdi.identify(y, controls, dt=1)
