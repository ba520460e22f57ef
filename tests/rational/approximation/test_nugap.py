import numpy as np
import pytest
from hypothesis import given
from support import (
    adjoint,
    assert_close,
    at,
    boundary,
    gains,
    peak,
    random_system,
    seeds,
    systems,
)

import pyfditools as fdi

s = fdi.tf("s")


def chordal(first, second):
    def root(x):
        return np.linalg.inv(np.linalg.cholesky(np.eye(x.shape[1]) + x @ adjoint(x)))

    return root(first) @ (second - first) @ adjoint(root(adjoint(second)))


@given(systems(least=1, deficient=True), seeds)
def test_gap_of_a_small_change(g, rng):
    other = g + 0.01 * random_system(rng, 1, *g.shape, g.dt, stable=True)
    distance, frequency = fdi.gnugap(g, other)
    points = boundary(g.dt, decades=2)
    pointwise = gains(chordal(at(g, points), at(other, points)))
    assert pointwise.max() <= distance + 1e-8 < 0.5
    assert distance == pytest.approx(fdi.gnugap(other, g).nugapdist, rel=1e-5)
    omega = np.angle(points) / g.dt if g.dt else points.imag
    assert_close(fdi.gnugap(g, other, freq=omega).nugapdist, pointwise, 1e-7)
    assert frequency >= 0


def test_gap_and_the_winding_number():
    g, h = 0.1 / (s + 1), 0.1 / (s - 1)
    assert fdi.gnugap(g, h) == (1.0, None)
    assert fdi.gnugap(g, h, freq=[1, 2]).nugapdist.tolist() == [1, 1]
    exact = peak(lambda x: chordal(at(100 * g, x), at(100 * h, x)), 0)
    assert fdi.gnugap(100 * g, 100 * h).nugapdist == pytest.approx(exact)
