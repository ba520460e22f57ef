import pytest
from hypothesis import given, strategies as st
from support import (
    adjoint,
    assert_close,
    assert_same_points,
    at,
    awkward_systems,
    boundary,
    numeric_rank,
)

import pyfditools as fdi

s = fdi.tf("s")


@given(awkward_systems(), st.sampled_from(["1-2", "1-2-3", "1-2-4", "1-2-3-4"]), st.booleans())
def test_penrose_conditions(g, kind, mindeg):
    X, info = fdi.ginv(g, type=kind, mindeg=mindeg)
    points = boundary(g.dt, 3, 0.4)
    G, X = at(g, points), at(X, points)
    assert_close(G @ X @ G, G, 1e-6)
    assert_close(X @ G @ X, X, 1e-6)
    for condition, product in (("3", G @ X), ("4", X @ G)):
        if condition in kind:
            assert_close(adjoint(product), product, 1e-6)
    assert info.nrank == numeric_rank(g)


def test_both_sides_of_an_inverse_share_the_poles():
    g = fdi.vstack([1, 1 / (s - 1)]) * fdi.hstack([1, 1 / (s - 2)])
    X, info = fdi.ginv(g, poles=[-3, -4])
    assert_same_points(X.poles(), [-3, -4])
    assert info.nfp == 2
    with pytest.warns(fdi.AccuracyWarning, match="rank is 0 at freq"):
        fdi.ginv(s / (s + 1), freq=0)
