import numpy as np
import pytest
from hypothesis import given
from support import (
    POINTS,
    assert_close,
    at,
    driven,
    integer_plants,
    peak,
    random_system,
    seeds,
    systems,
)

import pyfditools as fdi

s = fdi.tf("s")
R = fdi.fdimodset(fdi.tf([[[2], [1, 0], [1]], [[0.5], [3], [1, 0]]], [1, 1]), f=[0, 1], n=2)


@given(systems(("standard", "descriptor", "singular"), stable=True, least=1))
def test_extreme_columns(g):
    peaks = [peak(lambda x, j=j: at(g, x)[:, :, [j]], g.dt) for j in range(g.shape[1])]
    assert fdi.hinfminus(g) == pytest.approx((min(peaks), np.argmin(peaks)), rel=1e-5)
    assert fdi.hinfmax(g) == pytest.approx((max(peaks), np.argmax(peaks)), rel=1e-5)


def test_extreme_columns_at_frequencies():
    assert fdi.hinfminus(R[0, :], [0, 1]) == pytest.approx((0, 1))
    assert fdi.hinfmax(R[0, :], [0, 1]) == pytest.approx((2, 0))
    assert fdi.hinfminus(R[:, []]) == (None, None)


def test_sensitivity():
    assert fdi.fdifscond(R) == pytest.approx((4.25**0.5, 3))
    assert fdi.fdifscond(R, 0, [[1, 1], [1, 1]]).fscond == pytest.approx([0, 1 / 6])
    beta, gamma = result = fdi.fdifscond([None, R[1, :]])
    assert (beta, gamma) == (pytest.approx([0, 0.5]), pytest.approx([0, 3]))
    assert np.isnan(result.fscond[0])


def test_gap():
    assert fdi.fdif2ngap(R).gap == pytest.approx(4.25**0.5)
    assert fdi.fdif2ngap(R, 1).beta == pytest.approx(2.125**0.5)
    assert fdi.fdif2ngap(R, S=np.eye(2)).gap == pytest.approx([2, 3])
    assert fdi.fdif2ngap(R[:, "faults"]).gap == np.inf
    with pytest.raises(ValueError, match="R must be stable, but has the pole 0"):
        fdi.fdif2ngap(1 / s)
    with pytest.raises(ValueError, match="S has 1 rows, but R has 2 outputs"):
        fdi.fdif2ngap(R, S=[1, 1])


def test_matching_error():
    assert [fdi.fdimmperf(R), fdi.fdimmperf(R, R[:, "faults"])] == pytest.approx([1, 1])
    assert fdi.fdimmperf(R, nrmflag=2) == np.inf
    assert fdi.fdimmperf(R, R[:, "noise"] + 1e-14 * np.ones((2, 1)), np.inf) > 3
    masked = peak(lambda x: at(R, x) * [[0, 1, 1], [1, 0, 1]], 0)
    assert fdi.fdimmperf(R, S=np.eye(2)) == pytest.approx(masked)
    assert fdi.fdimmperf([R[0, :], None], S=[[0, 1], [1, 1]]) == pytest.approx([5**0.5, 0])
    assert fdi.fdimmperf([R[0, :], None], [R[0, "faults"], None], 2) == pytest.approx([0.5**0.5, 0])
    with pytest.warns(UserWarning, match="S is ignored"):
        fdi.fdimmperf(R, R, S=np.eye(2))


@given(integer_plants(noise=1), seeds)
def test_internal_form_of_any_filter(sysf, rng):
    q = random_system(rng, 2, 2, driven(sysf, POINTS).shape[1], sysf.dt, stable=True)
    r, none = fdi.fdIFeval([q, None], sysf)
    assert_close(at(r), at(q) @ driven(sysf, POINTS), 1e-7)
    assert (r.input_groups, none) == (sysf.input_groups, None)


def test_internal_form_on_the_unstable_plant_of_the_design():
    sysf = fdi.fdimodset(1 / (s - 1), c=0, f=0, fs=0)
    Q, R, _ = fdi.efdsyn(sysf)
    r = fdi.fdIFeval(Q, sysf)
    assert (r.order, r[:, "controls"].norm(np.inf)) == (1, 0)
    assert_close(at(r[:, "faults"]), at(R))
