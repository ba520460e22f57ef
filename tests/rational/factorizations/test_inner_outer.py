import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import (
    assert_close,
    assert_inner,
    at,
    awkward_systems,
    boundary_zero,
    numeric_rank,
    random_system,
)

import pyfditools as fdi


@given(awkward_systems(), st.booleans(), st.booleans())
def test_inner_outer(g, left, minphase):
    Gi, Go, info = (fdi.goifac if left else fdi.giofac)(g, minphase=minphase)
    if left:
        g, Gi, Go = g.T, Gi.T, Go.T
    r = numeric_rank(g)
    assert (info.nrank, Go.shape, Gi.shape) == (r, (r, g.shape[1]), (g.shape[0],) * 2)
    assert_close(at(Gi)[:, :, :r] @ at(Go), at(g), 1e-7)
    assert_inner(Gi)
    assert info.ricrez < 1e-7
    if minphase:
        assert fdi.gzero(fdi.gir(Go), offset=1e-4).info.nfuz == 0


@pytest.mark.parametrize("dt", [0, 1])
def test_a_fourfold_zero_stays_on_the_boundary(dt):
    g = boundary_zero("double", dt) ** 2 * random_system(np.random.default_rng(0), 2, 2, 1, dt)
    assert fdi.giofac(g).info.nfuz == 4


def test_completion_of_high_order():
    g = random_system(np.random.default_rng(1), 60, 3, 1, stable=True)
    assert_inner(fdi.giofac(g).sysi)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_a_lag_with_a_pade_delay(order):
    weights = [
        math.factorial(order + k) / math.factorial(k) / math.factorial(order - k)
        for k in range(order + 1)
    ]
    delay = fdi.tf(weights * (-1.0) ** np.arange(order + 1), weights)
    outer, points = fdi.giofac(delay * fdi.tf(1, [10, 1])).syso, np.array([0, 0.1j, 1j, 10j])
    assert_close(abs(at(outer, points).ravel() * (10 * points + 1)), 1)
