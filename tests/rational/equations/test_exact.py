import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import (
    assert_close,
    assert_same_points,
    at,
    awkward_systems,
    numeric_rank,
    random_system,
    rescale,
    seeds,
    systems,
)

import pyfditools as fdi

s = fdi.tf("s")


def degree(g):
    return len(fdi.gpole(g).poles)


@given(
    awkward_systems(),
    seeds,
    st.booleans(),
    st.booleans(),
    st.sampled_from(["standard", "improper"]),
)
def test_solution_and_generator(g, rng, left, mindeg, kind):
    known = random_system(rng, 2, g.shape[1], 2, g.dt, kind)
    f = g * known
    if left:
        X, info, every = fdi.glsol(g.T, f.T, mindeg=mindeg)
        X, every = X.T, every.T
    else:
        X, info, every = fdi.grsol(g, f, mindeg=mindeg)
    assert_close(at(g) @ at(X), at(f), 1e-6)
    assert_close(at(g) @ at(every), np.pad(at(f), ((0, 0), (0, 0), (0, every.shape[1] - 2))), 1e-6)
    assert info.nrank == numeric_rank(g) == g.shape[1] + 2 - every.shape[1]
    assert every.order == info.nr + info.nf + info.ninf
    if mindeg and kind == "standard" and not info.rdeg.any():
        assert degree(X) <= 2


@given(systems(least=1), seeds)
def test_any_units(g, rng):
    joint = g * fdi.hstack([np.eye(g.shape[1]), random_system(rng, 1, g.shape[1], 1, g.dt)])
    other, _, u, time = rescale(joint, rng)
    X = fdi.grsol(other, 1).sysx
    points = np.array([0.3 + 1.1j])
    assert_close(
        at(g, points) @ (u[:-1, None] * X(points * time) / u[-1]),
        at(joint, points)[:, :, -1:],
        1e-6,
    )


def test_fixed_poles_can_make_the_free_ones_needless():
    rng = np.random.default_rng(0)
    g = random_system(rng, 4, 1, 2)
    f = g * random_system(rng, 3, 2, 1)
    assert (fdi.grsol(g, f).sysx.order, fdi.grsol(g, f, mindeg=True).sysx.order) == (7, 3)


def test_free_poles_are_placed():
    g = fdi.hstack([1 / (s - 1), s / (s + 2)])
    X, info, _ = fdi.grsol(g, 1.0, poles=[-3, -4])
    assert_same_points(X.poles(), [-3, -4])
    assert (info.nr, info.nl, info.fnorm > 0) == (2, 2, True)
    assert fdi.grsol(g, 1.0, sdeg=-5).sysx.poles().real.max() < -4.99


def test_incompatible_equation():
    with pytest.raises(fdi.NoSolutionError, match="rank 1, but G and F together have rank 2"):
        fdi.grsol([[1], [1]], fdi.vstack([1, 1 / s]))
