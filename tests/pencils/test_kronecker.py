import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st
from support import assert_close, assert_same_points, orthogonal, random_system, seeds

import pyfditools as fdi

sizes = st.lists(st.integers(0, 3), max_size=3).map(sorted)


def hidden_pencil(rng, right, jordan, finite, left):
    blocks = [(np.eye(k, k + 1), np.eye(k, k + 1, 1)) for k in right]
    blocks += [(np.eye(k), np.eye(k, k=1)) for k in jordan]
    blocks += [(np.diag(finite), np.eye(len(finite)))]
    blocks += [(np.eye(k + 1, k, -1), np.eye(k + 1, k)) for k in left]
    a, e = (scipy.linalg.block_diag(*part) for part in zip(*blocks, strict=True))
    q, z = orthogonal(rng, len(a)), orthogonal(rng, a.shape[1])
    return q @ a @ z, q @ e @ z


def indices(wide, narrow):
    return [i for i, k in enumerate(wide - narrow) for _ in range(k)]


def assert_equivalent(a, e, form):
    assert_close(form.Q @ form.At @ form.Z.T, a, 1e-11)
    assert_close(form.Q @ form.Et @ form.Z.T, e, 1e-11)
    for x in (form.Q, form.Z):
        assert_close(x.T @ x, np.eye(len(x)), 1e-13)


@given(seeds, sizes, sizes, st.integers(0, 3), sizes, st.booleans())
def test_known_structure_is_found(rng, right, jordan, count, left, reverse):
    jordan, finite = [k for k in jordan if k], rng.uniform(-1, 1, count)
    a, e = hidden_pencil(rng, right, jordan, finite, left)
    At, Et, info, _, _ = form = fdi.gklf(a, e, 0, *["reverse"] * reverse)
    assert_equivalent(a, e, form)
    assert indices(info.nr, info.mr) == right
    assert indices(info.ml[::-1], info.nl[::-1]) == left
    assert sorted(info.minf) == sorted(
        sum(k > i for k in jordan) for i in range(max(jordan, default=0))
    )

    i, j = info.mr.sum(), info.nr.sum()
    for kind, k in [("infinite", sum(jordan)), ("finite", info.mf)][:: -1 if reverse else 1]:
        assert not At[i:, :j].any()
        assert not Et[i:, :j].any()
        block = np.s_[i : i + k, j : j + k]
        if kind == "finite":
            assert_same_points(scipy.linalg.eigvals(At[block], Et[block]), finite)
        else:
            assert not np.tril(At[block], -1).any()
            assert not np.tril(Et[block]).any()
        i, j = i + k, j + k
    assert not np.tril(Et[i:, j:], -1).any()


@given(seeds, st.integers(0, 6), st.integers(0, 3), st.integers(0, 3), st.integers(0, 2))
def test_householder_path_agrees_with_rotations(rng, n, p, m, rank):
    g = random_system(rng, n, p, m)
    d = rng.normal(size=(p, rank)) @ rng.normal(size=(rank, m))
    a, e = np.block([[g.A, g.B], [g.C, d]]), scipy.linalg.block_diag(np.eye(n), 0 * d)
    fast, slow = fdi.gklf(a, e), fdi.gklf(a, 2 * e)
    assert_equivalent(a, e, fast)
    assert repr(fast.info) == repr(slow.info)


@pytest.mark.parametrize("side", ["right", "left"])
def test_unseparated_rest(side):
    a, e = hidden_pencil(np.random.default_rng(1), [1], [2], [0.5], [2])
    form = fdi.gklf(a, e, 0, side)
    assert_equivalent(a, e, form)
    rest = (form.info.ml, form.info.nl) if side == "right" else (form.info.mr, form.info.nr)
    assert np.ravel(rest).tolist() == ([-4, -3] if side == "right" else [-2, -3])
    assert (form.info.mf, form.info.minf.sum()) == (0, 2)
    assert fdi.gklf(a, e, 0, side, "noQ").Q is None


def test_tolerance_is_absolute():
    assert fdi.gklf(np.eye(2), np.diag([1, 1e-5])).info.mf == 2
    assert fdi.gklf(np.eye(2), np.diag([1, 1e-5]), 1e-4).info.mf == 1


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((np.eye(2), np.eye(3)), "E must have 2 rows"),
        ((1, 1, 0, "up"), "flag"),
        ((1, 1, 0, "left", "right"), "exclude"),
    ],
)
def test_bad_input(args, message):
    with pytest.raises(ValueError, match=message):
        fdi.gklf(*args)
