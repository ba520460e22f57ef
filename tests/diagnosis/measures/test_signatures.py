import numpy as np
import pytest
from hypothesis import given
from support import assert_close, exact_rank, integer_plants

import pyfditools as fdi

s = fdi.tf("s")
R = fdi.vstack([fdi.hstack([s / (s + 1), 0, 1 / s]), fdi.hstack([(s**2 + 1) / (s + 2), 3, 0])])


@given(integer_plants())
def test_weak_structure_is_exact(sysf):
    g = fdi.dss(sysf, input_groups={})
    expected = [[exact_rank(g[i, j]) == 1 for j in range(g.shape[1])] for i in range(g.shape[0])]
    assert fdi.fditspec(g).tolist() == expected


def test_strong_structure():
    pages = fdi.fditspec(R, freq=[0, 1, np.inf])
    assert pages.transpose(2, 0, 1).astype(int).tolist() == [
        [[0, 0, 1], [1, 1, 0]],
        [[1, 0, 1], [0, 1, 0]],
        [[1, 0, 0], [1, 1, 0]],
    ]
    assert fdi.fditspec(R, freq=0, blkopt="block").tolist() == [[True] * 3]


def test_banks_and_levels():
    small = fdi.fdimodset([[1e-6, 1, 5]], faults=[0, 1], noise=2)
    assert fdi.fditspec([None, small]).tolist() == [[False, False], [False, True]]
    assert fdi.fditspec(small, FDTol=1e-8).all()
    assert fdi.fdisspec([None, small], FDGainTol=2).gains.tolist() == [[0, 0], [1e-6, 1]]


def test_gains():
    smat, gains = fdi.fdisspec(R[:, :2], 0.6, [0, 1])
    assert smat.shape == (2, 2, 2)
    assert smat[0, 0].tolist() == [False, True]
    assert_close(gains, [[0, 0], [0, 3]])
    assert_close(fdi.fdisspec(R[:, 0], freq=1, blkopt="block").gains, 0.5**0.5)
    assert_close(fdi.fdisspec(fdi.tf(1, [1, 0.5], 0.1), freq=np.pi / 0.1).gains, 2)


def test_bad_input():
    with pytest.raises(ValueError, match="freq holds 0, where R has a pole"):
        fdi.fdisspec(R)
    with pytest.raises(ValueError, match="blkopt"):
        fdi.fditspec(R, blkopt="rows")
    with pytest.raises(ValueError, match="equal numbers of faults"):
        fdi.fditspec([R, R[:, :2]])
