import numpy as np
import pytest
import scipy.signal

import pyfditools as fdi

CIRCLE = np.exp(1j * np.linspace(0, 3.1, 50))
TAPS = [
    np.full(80, 1 / 80),
    scipy.signal.firwin(61, 0.2, window="blackman"),
    np.random.default_rng(0).normal(size=70),
]


def delay_line(taps):
    n = len(taps) - 1
    return fdi.dss(np.eye(n, k=-1), np.eye(n, 1), taps[1:], taps[0], dt=1)


def ratio(g, points, i=0, j=0):
    num, den = g.to_tf()
    return np.polyval(num[i][j], points) / np.polyval(den[i][j], points)


@pytest.mark.parametrize("taps", TAPS)
def test_taps_come_back(taps):
    delay = np.eye(1, len(taps))[0]
    for g in (fdi.tf(2 * taps, 2 * delay, 1), delay_line(taps)):
        num, den = g.to_tf()
        np.testing.assert_allclose(num[0][0], taps, rtol=1e-14)
        np.testing.assert_allclose(den[0][0], delay, atol=1e-14)


@pytest.mark.parametrize("taps", TAPS)
def test_long_filters_in_other_forms(taps):
    g, expected = delay_line(taps), np.polyval(taps, CIRCLE) / CIRCLE ** (len(taps) - 1)
    q = np.linalg.qr(np.random.default_rng(1).normal(size=g.A.shape))[0]
    forms = [
        (fdi.dss(q.T @ g.A @ q, q.T @ g.B, g.C @ q, g.D, dt=1), expected),
        (fdi.dss(q @ g.A, q @ g.B, g.C, g.D, q, dt=1), expected),
        (fdi.hstack([g, fdi.tf(1, [1, -0.5], 1)]), expected),
        (g * fdi.tf(1, [1, -0.9], 1), expected / (CIRCLE - 0.9)),
        (g * fdi.tf("z") ** 3, expected * CIRCLE**3),
    ]
    for form, values in forms:
        np.testing.assert_allclose(ratio(form, CIRCLE), values, atol=1e-8 * abs(values).max())


def test_common_factors_cancel():
    num, den = fdi.tf([2, 2], [2, 6, 4]).to_tf()
    np.testing.assert_allclose(np.r_[num[0][0], den[0][0]], [1, 1, 2])


def test_a_high_order_is_no_reason_to_warn():
    z, p, k = scipy.signal.butter(20, 1e3, analog=True, output="zpk")
    omega = np.geomspace(10, 1e5, 30)
    gains = abs(ratio(fdi.hstack([fdi.zpk(z, p, k), 0]), 1j * omega))
    np.testing.assert_allclose(gains, (1 + (omega / 1e3) ** 40) ** -0.5, rtol=1e-8)


def test_crowded_poles_warn():
    g = fdi.zpk(*scipy.signal.butter(8, 1e-3, output="zpk"), 1)
    with pytest.warns(fdi.AccuracyWarning, match="this system accurately.*state-space form"):
        g.to_tf()
    with pytest.warns(fdi.AccuracyWarning, match=r"entry \(0, 1\)"):
        fdi.hstack([1, g]).to_tf()


def test_overflow_is_an_error():
    with pytest.raises(fdi.AccuracyError, match="overflow"):
        fdi.zpk([], [-1e100] * 4, 1e300).to_tf()
