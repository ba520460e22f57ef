import pickle

import numpy as np
import pytest
import scipy.signal
from scipy.optimize import linear_sum_assignment

import pyfditools as fdi

POINTS = np.array([0.3 + 0.8j, 2j, -1.5 + 0.1j])
CIRCLE = np.exp(1j * np.geomspace(1e-5, 3.1, 60))
AXIS = 1j * np.geomspace(1, 1e6, 60)
SLOW = scipy.signal.butter(20, 1e-3, output="zpk")


def factors(z, p, k, x):
    return k * np.prod(x[:, None] - np.array(z), axis=1) / np.prod(x[:, None] - np.array(p), axis=1)


def values(g, points):
    e = np.eye(g.order) if g.E is None else g.E
    return np.array([g.C @ np.linalg.solve(x * e - g.A, g.B) + g.D for x in points])


def assert_response(g, points, expected, tol=1e-10):
    assert abs(values(g, points).ravel() - expected).max() <= tol * abs(expected).max()


def assert_roots(got, expected, tol=1e-12):
    assert len(got) == len(expected)
    gaps = abs(got[:, None] - np.array(expected))
    assert gaps[linear_sum_assignment(gaps)].max(initial=0) <= tol * abs(got).max(initial=0)


def random_roots(rng):
    pairs = rng.normal(size=(rng.integers(3), 2)) @ [1, 1j]
    return rng.permutation(np.r_[pairs, pairs.conj(), rng.normal(size=rng.integers(4))])


@pytest.mark.parametrize(
    ("design", "dt"),
    [
        (SLOW, 0.01),
        (scipy.signal.butter(11, 1e-3, "high", output="zpk"), 1),
        (scipy.signal.ellip(12, 1, 80, 0.01, output="zpk"), 1),
        (scipy.signal.cheby1(10, 1, [0.1, 0.11], "band", output="zpk"), 1),
        (scipy.signal.butter(20, 1e3, analog=True, output="zpk"), 0),
        (scipy.signal.ellip(9, 1, 80, 1e4, analog=True, output="zpk"), 0),
        (([-0.5], [-1], 2e-200), 1),
        (([-1], [0, 0, 0, 3j, -3j], 2), 0),
    ],
)
def test_filters_keep_their_roots_and_response(design, dt):
    z, p, k = design
    points = CIRCLE if dt else AXIS
    foreign = scipy.signal.ZerosPolesGain(z, p, k, **({"dt": dt} if dt else {}))
    for g in (fdi.zpk(z, p, k, dt), pickle.loads(pickle.dumps(fdi.dss(foreign)))):
        assert (g.dt, g.E) == (dt, None)
        assert_roots(g.zeros(), z)
        assert_roots(g.poles(), p)
        assert_roots(np.linalg.eigvals(g.A), p)
        assert_response(g, points, factors(z, p, k, points))


def test_any_mix_of_real_and_complex_roots_gives_the_least_order():
    rng = np.random.default_rng(0)
    for trial in range(150):
        z, p = random_roots(rng), random_roots(rng)
        g = fdi.zpk(z, p, -3, trial % 2)
        assert_response(g, POINTS, factors(z, p, -3, POINTS))
        assert (g.order, g.E is None) == (
            (len(p), True) if len(z) <= len(p) else (len(z) + 1, False)
        )


def test_the_matrices_of_an_improper_system_have_its_zeros():
    _, z, k = scipy.signal.butter(10, 1e3, analog=True, output="zpk")
    g = fdi.zpk(z, [], 1 / k)
    assert_roots(fdi.dss(g.A, g.B, g.C, g.D, g.E).zeros(), z, 1e-8)


def test_signals_between_the_sections_stay_moderate():
    """Taken around the circle, the sections of a moving average would amplify by 1e10."""
    g = fdi.zpk(np.exp(2j * np.pi * np.arange(1, 80) / 80), np.zeros(79), 1 / 80, 1)
    state, response = g.B, [g.D.item()]
    for _ in range(79):
        response.append((g.C @ state).item())
        state = g.A @ state
    np.testing.assert_allclose(response, 1 / 80, rtol=1e-11)


def test_algebra_forms_no_polynomials():
    g, x = fdi.zpk(*SLOW, 1), factors(*SLOW, CIRCLE)
    lag, long = fdi.tf(0.1, [1, -0.9], 1), fdi.tf(1, [2, 0, 0, 1], 1)
    assert_response(-2 * g * g, CIRCLE, -2 * x**2)
    assert_response(g * lag, CIRCLE, x * 0.1 / (CIRCLE - 0.9))
    assert_response(g * long, CIRCLE, x / (2 * CIRCLE**3 + 1))
    assert_response(1 - g + lag, CIRCLE, 1 - x + 0.1 / (CIRCLE - 0.9))
    assert_response(fdi.feedback(g, 0.5), CIRCLE, x / (1 + 0.5 * x))
    assert_response(g**7, CIRCLE, x**7)  # its leading coefficient underflows
    assert_roots((g * lag).T[0, 0].poles(), [*SLOW[1], 0.9])
    assert_roots(g.inv().zeros(), SLOW[1])
    assert (g / g).order == (0 * g).order == 0


def test_equal_roots_cancel():
    assert_roots(fdi.zpk([-1, -2], [-1, -1, -3], 1).poles(), [-1, -3])


def test_tables():
    z, k = [[[], [-4]], [[1j, -1j], [0, 1, 2, 3]]], [[1, 0], [3, 4]]
    shared, own = [-1, -2 + 1j, -2 - 1j], [[[-1], [-2]], [[-3, -4], []]]
    for p, table in ((shared, [[shared] * 2] * 2), (own, own)):
        g = fdi.zpk(z, p, k, input_names=["a", "b"], output_groups={"first": 0})
        for i, j in np.ndindex(2, 2):
            expected = factors(z[i][j], table[i][j], k[i][j], POINTS)
            np.testing.assert_allclose(values(g, POINTS)[:, i, j], expected, atol=1e-10)
        assert (g.input_names, g.output_groups) == (("a", "b"), {"first": (0,)})
    assert fdi.zpk([], shared, [[1, 2, 3]]).order == 3
    assert fdi.dss(scipy.signal.ZerosPolesGain([[1], [2]], shared, [1, 2])).shape == (2, 1)


@pytest.mark.filterwarnings("ignore:merging the poles")
def test_shared_poles_are_not_merged_at_the_cost_of_the_response():
    z, p, k = scipy.signal.cheby1(10, 1, [0.1, 0.11], "band", output="zpk")
    g, points = fdi.zpk([[z], [[]]], p, k, 1), np.exp(1j * np.linspace(0.3, 0.36, 30))
    assert_response(g[0, 0], points, factors(z, p, k, points), 1e-6)
    assert_response(g[1, 0], points, factors([], p, k, points), 1e-6)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (([1j], [-1], 1), "z holds .* without its complex conjugate"),
        (([], [-1 + 1j, -1 + 1j, -1 - 1j], 1), "p holds"),
        (([], [[[-1], [1j, -1.001j]]], 1), r"p\[0\]\[1\] holds"),
        (([], [np.inf], 1), "p must be finite"),
        (([], [-1], 1j), "k must be real"),
        (([], [-1], [1, 2]), "k has shape"),
        (([[1, 2]], [-1], 1), "z must be a list of roots"),
        (([[[1], [2]]], [-1], [[1], [2]]), "tables of one size"),
    ],
)
def test_bad_roots(args, message):
    with pytest.raises(ValueError, match=message):
        fdi.zpk(*args)
