import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import (
    POINTS,
    adjoint,
    assert_close,
    assert_same_points,
    at,
    boundary,
    random_system,
    rescale,
    seeds,
    systems,
)

import pyfditools as fdi


@given(systems(deficient=True, most=4), st.integers(0, 2), st.booleans(), st.booleans())
def test_basis_and_by_product(g, extra, simple, left):
    (p, m), extra = g.shape, min(extra, g.shape[0])
    if left:
        basis, info = fdi.glnull(g.T, m2=extra, simple=simple, tcond=1e12)
        basis = basis.T
    else:
        basis, info = fdi.grnull(g, p2=extra, simple=simple, tcond=1e12)
    rank = np.linalg.matrix_rank(at(g)[0, : p - extra], 1e-9) if p > extra and m else 0
    assert basis.shape == (m + extra, m - rank)
    assert (info.nrank, info.degs.sum(), info.stdim.sum()) == (rank, basis.order, basis.order)
    n = at(basis)[:, :m]
    scale = abs(n).max(initial=1e-300)
    assert_close(at(g)[:, : p - extra] @ n / scale, 0)
    assert_close(at(g)[:, p - extra :] @ n / scale, at(basis)[:, m:] / scale)
    assert rank == m or np.linalg.matrix_rank(n[0]) == m - rank
    assert fdi.gpole(basis).info.proper


def known_indices():
    s = fdi.tf("s")
    return fdi.gminreal(
        fdi.block_diag(fdi.hstack([s**3, 1]), fdi.hstack([1 / (s + 1), 1, 2]))
    ).sysmin


def test_vector_order():
    g = known_indices()
    for basis, degrees in (
        (fdi.grnull(g, simple=True).sysrnull, [0, 1, 3]),
        (fdi.glnull(g.T, simple=True).syslnull.T, [0, 1, 3]),
    ):
        assert [fdi.gir(basis[:, j]).order for j in range(3)] == degrees
    right, info = fdi.grnull(g)
    assert (info.degs.tolist(), info.stdim.tolist()) == ([0, 1, 3], [2, 1, 1])
    left, info = fdi.glnull(g.T)
    assert info.stdim.tolist() == [1, 1, 2]
    assert not right.B[:, 0].any()
    assert not left.C[2].any()


@given(systems(least=1, most=4), st.booleans())
def test_inner_basis(g, simple):
    values = at(fdi.glnull(g, coinner=True, simple=simple, tcond=1e12).syslnull, boundary(g.dt, 5))
    product = values @ adjoint(values)
    unit = np.eye(values.shape[1])
    assert_close(product * unit if simple else product, unit, 1e-6)


def test_inner_basis_is_refused_for_a_boundary_pole_of_the_second_block():
    g = fdi.gminreal(fdi.tf([[[1], [1]], [[1], [0]]], [[[1], [1, 1]], [[1, 0], [1]]])).sysmin
    with pytest.warns(UserWarning, match="cannot be made inner"):
        fdi.grnull(g, p2=1, inner=True)


def test_poles():
    g = known_indices()
    basis, info = fdi.grnull(g, poles=[-1 + 1j, -1 - 1j, -2, -3])
    assert_same_points(basis.poles(), [-1 + 1j, -1 - 1j, -2, -3])
    assert info.fnorm > 0
    assert_close(at(g) @ at(basis), 0)
    assert fdi.grnull(g, sdeg=-20).sysrnull.poles().real.max() < -19.9
    with pytest.warns(fdi.AccuracyWarning, match="tcond"):
        fdi.glnull(random_system(np.random.default_rng(0), 5, 4, 1), simple=True, tcond=1)


@given(systems(least=1, deficient=True), seeds)
def test_indices_do_not_depend_on_units(g, rng):
    scaled, y, _, time = rescale(g, rng)
    basis, info = fdi.glnull(scaled)
    assert info.degs.tolist() == fdi.glnull(g).info.degs.tolist()
    values = basis(POINTS * time) * y
    assert_close(values @ at(g) / abs(values).max(initial=1e-300), 0)
