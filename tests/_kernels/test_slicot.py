import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import slycot
from hypothesis import given
from slycot.exceptions import SlycotResultWarning
from support import assert_close, systems

import pyfditools as fdi
from pyfditools._kernels import equations, periodic, response, slicot

UNSTABLE = np.diag([1.0, -1.0])


def fails(_):
    try:
        equations.gramian_factor(UNSTABLE, np.ones((1, 2)), False)
    except fdi.AccuracyError as error:
        return "stability boundary" in str(error)
    return False


def test_failures_that_slycot_only_warns_of_raise_in_every_thread():
    with warnings.catch_warnings(record=True) as escaped, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        assert all(pool.map(fails, range(40)))
        with pytest.raises(fdi.AccuracyError, match="SB03MD"):
            equations.lyapunov(UNSTABLE, np.eye(2), False)
    assert not escaped


def test_slycot_itself_is_left_as_it_is():
    assert fails(None)
    with pytest.warns(SlycotResultWarning):
        slycot.sb03od(2, 2, UNSTABLE.copy(), np.eye(2), np.eye(2), "C")


def test_iwarn_raises():
    one = np.ones((1, 1))
    with pytest.raises(fdi.AccuracyError, match="IWARN = 1"):
        slicot.call("ab09ad", "C", "B", "N", 1, 1, 1, -one, 0 * one, one, nr=1)


@given(systems(["standard", "nonminimal"], stable=True))
def test_h2_norm(g):
    n, unit = g.order, np.eye(g.order)
    operator = (
        np.eye(n * n) - np.kron(g.A, g.A) if g.dt else -np.kron(g.A, unit) - np.kron(unit, g.A)
    )
    gramian = np.linalg.solve(operator, (g.B @ g.B.T).ravel()).reshape(n, n)
    square = np.trace(g.C @ gramian @ g.C.T + bool(g.dt) * g.D @ g.D.T)
    assert_close(response.h2_norm(g.A, g.B, g.C, g.D, bool(g.dt)) ** 2, square)


def test_a_zero_multiplier_is_kept_from_the_reordering():
    t = np.array([[[0.0, 1], [0, 1]]] * 3)
    with pytest.raises(fdi.AccuracyError, match="zero multiplier"):
        periodic.reorder(t, np.tile(np.eye(2), (3, 1, 1)), np.array([False, True]))
