import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import (
    assert_close,
    assert_inner,
    assert_same_points,
    at,
    awkward_systems,
    numeric_rank,
    rescale,
    seeds,
    systems,
)

import pyfditools as fdi

s = fdi.tf("s")
ZEROS = ["none", "all", "finite", "infinite", "stable", "unstable", "s-unstable"]


@given(awkward_systems(), st.booleans(), st.sampled_from(ZEROS))
def test_range(g, left, zeros):
    R, X, info = (fdi.gcrange if left else fdi.grange)(g, zeros=zeros)
    assert_close(at(X) @ at(R) if left else at(R) @ at(X), at(g), 1e-7)
    assert R.shape[not left] == info.nrank == numeric_rank(g)
    assert R.E is None


@pytest.mark.parametrize(
    ("zeros", "finite", "infinite"),
    [
        ("none", [], 0),
        ("all", [-3, 0, 2], 1),
        ("finite", [-3, 0, 2], 0),
        ("infinite", [], 1),
        ("stable", [-3], 0),
        ("unstable", [2], 0),
        ("s-unstable", [0, 2], 1),
    ],
)
def test_the_chosen_zeros_go_to_the_range(zeros, finite, infinite):
    g = fdi.vstack([1, 1 / (s + 5)]) * (s * (s + 3) * (s - 2) / (s + 1) ** 4)
    R, _, info = fdi.grange(g, zeros=zeros)
    assert_same_points(R.zeros(), finite)
    assert fdi.gzero(R).info.niz == infinite
    assert (info.nfuz, info.niuz) == ((1, 1) if "stable" in zeros else (-1, -1))


def test_inner_range_needs_suitable_zeros():
    assert_inner(fdi.gcrange(fdi.hstack([s, 1]), coinner=True).sysr.T)
    with pytest.warns(UserWarning, match="inner needs"):
        fdi.grange(s, zeros="all", inner=True)


@given(systems(deficient=True), st.sampled_from(ZEROS))
def test_special_form(g, zeros):
    g = fdi.gir(g)
    At, Et, dims, Q, Z = fdi.gsklf(g, 0, zeros)
    n, (p, m) = g.order, g.shape
    left = np.eye(n + p)
    left[:n, :n] = Q.T
    e = np.zeros((n + p, n + m))
    e[:n, :n] = np.eye(n) if g.E is None else g.E
    assert_close(left @ np.block([[g.A, g.B], [g.C, g.D]]) @ Z, At)
    assert_close(left @ e @ Z, Et)
    assert_close(Z.T @ Z, np.eye(n + m))
    assert (dims[:4].sum(), dims[2]) == (n + m, numeric_rank(g))
    assert not At[n - dims[3] - dims[1] :, : dims[0]].any()


def test_special_form_flags_and_refusal():
    assert fdi.gsklf(1 / s, 0, "noQ").Q is None
    with pytest.raises(ValueError, match="not controllable at infinity"):
        fdi.gsklf(fdi.dss(1, 0, 1, 0, 0))


@given(systems(least=1), seeds)
def test_units_do_not_change_the_structure(g, rng):
    first, second = (fdi.grange(x, zeros="unstable") for x in (g, rescale(g, rng)[0]))
    assert (first.info, first.sysr.order) == (second.info, second.sysr.order)
