import control
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, strategies as st
from support import POINTS, assert_close, at, random_system, seeds, systems

import pyfditools as fdi


def test_vectors_are_laid_the_way_that_fits():
    assert fdi.dss(np.eye(2, dtype=int), [1, 0], [0, 1], 0).shape == (1, 1)
    assert fdi.dss(-1, [1, 2, 3], [4, 5]).shape == (2, 3)
    assert fdi.dss(np.eye(2), np.ones((2, 3)), [1, 1], [1, 2, 3]).D.shape == (1, 3)
    assert fdi.dss([], [], [], [[1, 2]]).shape == (1, 2)
    assert fdi.dss(np.eye(2), [], [1, 1]).shape == (1, 0)
    assert fdi.dss(np.eye(2) + 0j, [1, 0], [0, 1], E=np.eye(2)).E is None


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"A": [[1, np.nan], [0, 1]]}, ValueError, r"A must be finite, but holds nan at \[0, 1\]"),
        ({"B": [np.inf, 0]}, ValueError, "B must be finite"),
        ({"C": [1j, 0]}, ValueError, "C must be real"),
        ({"A": np.ones((2, 3))}, ValueError, "A must be square"),
        ({"A": [[1, 2], [3]]}, ValueError, "A has rows of different lengths"),
        ({"B": [1, 2, 3]}, ValueError, "B must have 2 rows"),
        ({"C": np.ones((2, 3))}, ValueError, "C must have 2 columns"),
        ({"D": [1, 2]}, ValueError, "D must have 1 rows and 1 columns"),
        ({"E": np.eye(3)}, ValueError, "E must have 2 rows"),
        ({"B": "one"}, TypeError, "B must hold numbers"),
        ({"dt": -2}, ValueError, "dt must be at least 0"),
        ({"input_names": ["a", "b"]}, ValueError, "input_names has 2 names"),
        ({"output_groups": {"g": [1]}}, ValueError, "indices start at 0"),
    ],
)
def test_bad_matrices(changes, error, message):
    with pytest.raises(error, match=message):
        fdi.dss(**{"A": np.eye(2), "B": [1, 0], "C": [0, 1]} | changes)


@given(seeds, st.integers(1, 2), st.integers(1, 3))
def test_transfer_matrices(rng, p, m):
    num, den = (
        [[rng.integers(1, 6, rng.integers(1, 5)) for _ in range(m)] for _ in range(p)]
        for _ in range(2)
    )
    g = fdi.tf(num, den)
    for i, j in np.ndindex(p, m):
        assert_close(at(g)[:, i, j], np.polyval(num[i][j], POINTS) / np.polyval(den[i][j], POINTS))
    assert (g.E is None) == all(len(num[i][j]) <= len(den[i][j]) for i, j in np.ndindex(p, m))


@given(systems(least=1))
def test_back_to_transfer_functions(g):
    num, den = g.to_tf()
    for i, j in np.ndindex(g.shape):
        assert_close(
            np.polyval(num[i][j], POINTS) / np.polyval(den[i][j], POINTS), at(g)[:, i, j], 1e-7
        )
        assert len(den[i][j]) <= len(fdi.gir(g).poles()) + 1


def test_arithmetic_with_the_variable_cancels():
    s = fdi.tf("s")
    g = (s + 1) * (s + 1e6) / ((s + 1) * (s**2 + 2 * s + 5))
    assert (g.order, g.E) == (2, None)
    assert_close(g.zeros(), -1e6)
    assert (g - g).order == 0
    assert fdi.tf("z", dt=0.1).dt == 0.1


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((1, [0, 0]), "den is the zero"),
        (([[1, 2]], [1]), "num must be"),
        (([1], [np.nan]), "den must be finite"),
        (("p",), "num"),
    ],
)
def test_bad_polynomials(args, message):
    with pytest.raises(ValueError, match=message):
        fdi.tf(*args)


@given(systems(least=1, kinds=["standard", "singular"]))
def test_round_trips(g):
    for foreign in (g.to_control(), g.to_scipy()):
        assert_close(at(fdi.dss(foreign)), at(g))
        assert fdi.dss(foreign).dt == g.dt


def test_foreign_models_work_wherever_a_system_does():
    expected = 2 / (POINTS[:, None, None] + 3)
    for model in (
        control.tf(2, [1, 3]),
        scipy.signal.lti([2], [1, 3]),
        scipy.signal.lti([], [-3], 2),
    ):
        assert_close(at(fdi.gir(model)), expected)
        assert_close(at(fdi.tf("s") * model), POINTS[:, None, None] * expected)
    assert fdi.dss(control.ss(-1, 1, 1, 0, True, inputs="volt")).to_control().input_labels == [
        "volt"
    ]
    assert_close(fdi.tf("s").to_control()(2j), 2j)
    with pytest.raises(ValueError, match="improper"):
        fdi.tf("s").to_scipy()
    with pytest.raises(TypeError, match="sys must be a system"):
        fdi.gpole("plant")


@pytest.mark.parametrize("method", ["zoh", "foh", "bilinear"])
def test_c2d_agrees_with_scipy(method):
    g = random_system(np.random.default_rng(0), 4, 2, 3, kind="singular")
    h = fdi.gss2ss(g).sysr
    expected = scipy.signal.cont2discrete((h.A, h.B, h.C, h.D), 0.3, method)
    assert_close(at(fdi.c2d(g, 0.3, method)), at(fdi.dss(*expected[:4])))


def test_c2d_prewarp_and_improper():
    g = fdi.tf([1, 1, 1], [1, 2])
    assert_close(fdi.c2d(g, 0.5, "tustin", prewarp=3).frequency_response(3), g(3j))
    with pytest.raises(ValueError, match="tustin"):
        fdi.c2d(g, 0.5)
