import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st
from support import assert_close, systems

import pyfditools as fdi


@given(systems(), st.booleans(), st.booleans())
def test_four_blocks(g, reverse, fast):
    At, Et, Q, Z, dims, ni = fdi.gsorsf(g.A, g.E, disc=g.dt > 0, reverse=reverse, fast=fast)
    assert_close(Q @ At @ Z.T, g.A)
    assert_close(Q @ Et @ Z.T, np.eye(g.order) if g.E is None else g.E)
    assert not np.tril(At, -2).any()
    assert not np.tril(Et, -1).any()
    simple, good, bad, rest = np.split(np.arange(g.order), np.cumsum(dims)[:-1])[
        :: -1 if reverse else 1
    ]
    assert not Et[np.ix_(simple, simple)].any()
    assert not Et[rest, rest].any()
    assert ni.sum() == len(rest) == fdi.gpole(g).info.nip
    for block, stable in ((good, True), (bad, False)):
        values = scipy.linalg.eigvals(At[np.ix_(block, block)], Et[np.ix_(block, block)])
        assert ((abs(values) < 1 if g.dt else values.real < 0) == stable).all()


def test_options():
    a = scipy.linalg.block_diag(np.diag([-3.0, -1]), np.eye(2))
    e = scipy.linalg.block_diag(np.eye(2), np.eye(2, k=1))
    assert fdi.gsorsf(a, e).dims.tolist() == [1, 2, 0, 1]
    assert fdi.gsorsf(a, e, smarg=-2).dims.tolist() == [1, 1, 1, 1]
    mixed = fdi.gsorsf(a, e, sepinf=False)
    assert (mixed.dims.tolist(), mixed.ni.size) == ([1, 2, 1, 0], 0)
    assert fdi.gsorsf(np.eye(2), np.diag([1, 1e-6]), tol=1e-5).dims[0] == 1


def test_singular_pencil_warns():
    with pytest.warns(UserWarning, match="singular pencil"):
        assert fdi.gsorsf(np.diag([1.0, 0]), np.diag([1.0, 0])).dims.sum() == 2
