import pickle

import numpy as np
import pytest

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
    with pytest.warns(fdi.UsabilityWarning, match="controller"):
        fdi.identify(*record(samples=300, feedback=0.5, excitation=0), dt=1)
