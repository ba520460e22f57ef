import numpy as np
import pytest
import scipy.linalg

import pyfditools as fdi


@pytest.mark.parametrize("order", [3, 4, 40])
def test_pade_is_all_pass_and_has_the_promised_phase(order):
    s = 1j * np.linspace(0, order / 2.5, 9)
    response = fdi.delay(2.5, order=order)(s)[:, 0, 0]
    np.testing.assert_allclose(abs(response), 1, atol=1e-11)
    assert abs(np.angle(response * np.exp(2.5 * s), deg=True)).max() < 1


def test_small_delays_against_formulas():
    np.testing.assert_allclose(fdi.delay([1, 0], order=2)(1), np.diag([7 / 19, 1]))
    np.testing.assert_allclose(fdi.delay([0.3, 0], 0.1)(2), np.diag([1 / 8, 1]))
    assert (fdi.delay(2, True) * fdi.tf(1, [1, 0], 0.1)).dt == pytest.approx(0.1)


@pytest.mark.parametrize("n", [0, 3])
@pytest.mark.parametrize(
    ("before", "after"), [([3, 27], [0, 0]), ([0, 14], [6, 23]), ([3, 20], [7, 9])]
)
def test_c2d_against_a_simulation_at_tenths_of_a_sample(n, before, after):
    rng = np.random.default_rng(0)
    a, b, c, d, u = (rng.normal(size=x) for x in ((n, n), (n, 2), (2, n), (2, 2), (9, 2)))

    def run(a, b, c, d, u):
        x, y = np.zeros(len(a)), []
        for row in u:
            y.append(c @ x + d @ row)
            x = a @ x + b @ row
        return np.array(y)

    def shifted(x, steps):
        return np.array(
            [np.r_[np.zeros(k), z][: len(z)] for k, z in zip(steps, x.T, strict=True)]
        ).T

    flow = scipy.linalg.expm(0.01 * np.block([[a, b], [np.zeros((2, n + 2))]]))
    fine = run(flow[:n, :n], flow[:n, n:], c, d, shifted(u.repeat(10, 0), before))
    delays = {"input_delay": np.divide(before, 100), "output_delay": np.divide(after, 100)}
    g = fdi.c2d(fdi.dss(a, b, c, d), 0.1, **delays)
    np.testing.assert_allclose(run(g.A, g.B, g.C, g.D, u), shifted(fine, after)[::10], atol=1e-12)


@pytest.mark.parametrize("method", ["zoh", "foh", "tustin"])
def test_whole_samples(method):
    g = fdi.tf(1, [1, 1], input_names=["u"])
    late = fdi.c2d(g, 0.1, method, input_delay=0.3, output_delay=0.1)
    np.testing.assert_allclose(late(2), fdi.c2d(g, 0.1, method)(2) / 16)
    assert (late.order, late.input_names) == (5, g.input_names)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fdi.delay(1), "order="),
        (lambda: fdi.delay(1, 1, order=2), "leave order out"),
        (lambda: fdi.delay(0.25, 0.1), "no multiple"),
        (lambda: fdi.delay(-1, 1), "at least 0"),
        (lambda: fdi.delay(1e9, 1), "their unit"),
        (lambda: fdi.c2d(1, 1, input_delay=[1, 2]), "2 entries"),
        (lambda: fdi.c2d(1, 1, "foh", output_delay=0.5), "multiples of dt"),
    ],
)
def test_bad_delays(call, message):
    with pytest.raises(ValueError, match=message):
        call()
