import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import assert_close, assert_inner, assert_same_points, at, is_stable, systems

import pyfditools as fdi

s = fdi.tf("s")


@pytest.mark.filterwarnings("ignore:moving the poles")
@given(systems(), st.booleans(), st.booleans(), st.booleans())
def test_stable_factors(g, left, mindeg, mininf):
    N, M = (fdi.glcf if left else fdi.grcf)(
        g, mindeg=mindeg, mininf=mininf, sdeg=0.5 if g.dt else -1
    )
    assert_close(at(M) @ at(g) if left else at(g) @ at(M), at(N), 1e-7)
    assert is_stable(N)
    assert is_stable(M)
    assert fdi.gnrank(M) == len(M.D)
    assert not mininf or fdi.gpole(N).info.nisev == 0
    if mindeg and g.D.size:
        info = fdi.gpole(fdi.gir(g)).info
        assert M.order == info.nfuev + info.nip


def test_which_poles_move():
    g = 1 / ((s - 1) * (s + 0.5) * (s + 3))
    assert_same_points(fdi.grcf(g).sysn.poles(), [-0.05, -0.5, -3])
    assert_same_points(fdi.grcf(g, smarg=-1, poles=[-2]).sysn.poles(), [-1, -2, -3])
    assert_same_points(fdi.glcf(1 / (s**2 - 2 * s + 5), sdeg=-2).sysm.poles(), [-2 + 2j, -2 - 2j])
    N, M = fdi.grcf(1 / (s + 1))
    assert (M.order, M.D, N.order) == (0, 1, 1)


def test_bad_hidden_eigenvalues_are_deleted():
    g = fdi.dss(np.diag([1.0, -1, 2]), [0, 1, 1], [1, 1, 1])
    assert fdi.grcf(g).sysn.order == 2
    nearly = fdi.dss([[1, 0], [0, 1.000001]], [1, 1], [1, 1])
    assert fdi.grcf(nearly, tolmin=1e-4).sysn.order == 1


def test_large_gain_warns():
    with pytest.warns(fdi.AccuracyWarning, match="gain"):
        fdi.grcf(1 / (s - 1) ** 2, sdeg=-1000)


@pytest.mark.parametrize(
    "options", [{"sdeg": 0}, {"smarg": 1}, {"poles": [1]}, {"poles": [-1 + 1j]}, {"tol": -1}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fdi.grcf(s, **options)


@given(systems(deficient=True), st.booleans(), st.booleans(), st.booleans())
def test_inner_denominator(g, left, mindeg, mininf):
    factorize = fdi.glcfid if left else fdi.grcfid
    if not g.dt and not fdi.gpole(fdi.gir(g)).info.proper:
        with pytest.raises(fdi.NoSolutionError, match="improper"):
            factorize(g)
        return
    N, M = factorize(g, mindeg=mindeg, mininf=mininf)
    assert_close(at(M) @ at(g) if left else at(g) @ at(M), at(N), 1e-7)
    assert is_stable(N)
    assert_inner(M)


def test_a_boundary_pole_is_named_with_its_option():
    with pytest.raises(fdi.NoSolutionError, match=r"pole 1e-06 on the .*offset = 0.001"):
        fdi.grcfid(1 / (s - 1e-6), offset=1e-3)
    assert_same_points(fdi.grcfid(1 / (s - 1e-6)).sysm.poles(), [-1e-6], 1e-12)
