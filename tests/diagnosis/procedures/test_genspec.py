import itertools

import numpy as np
import pytest
from hypothesis import given
from support import group, integer_plants, is_feasible, rescale, seeds, yuan_plant

import pyfditools as fdi

s = fdi.tf("s")


@given(integer_plants(), seeds)
def test_rows_are_those_of_brute_force_in_any_units(sysf, rng):
    count = len(group(sysf, "faults"))
    patterns = [list(row) for row in itertools.product([False, True], repeat=count) if any(row)]
    expected = [row for row in patterns if is_feasible(sysf, row)]
    assert fdi.fdigenspec(sysf).tolist() == expected
    assert fdi.fdigenspec(rescale(sysf, rng)[0]).tolist() == expected
    if patterns:
        assert (fdi.fdichkspec(sysf, patterns).rdims > 0).tolist() == [
            row in expected for row in patterns
        ]


def test_published_counts():
    sysf = yuan_plant()
    weak, strong = fdi.fdigenspec(sysf), fdi.fdigenspec(sysf, FDFreq=0)
    assert (len(weak), len(strong)) == (18, 12)
    rdims, orders, least = fdi.fdichkspec(sysf, weak, FDFreq=0)
    assert np.array_equal(weak[rdims > 0], strong)
    assert (orders[rdims == 0] == -1).all()
    assert least[rdims > 0].tolist() == [1, 2, 2, 2, 1, 1, 1, 2, 2, 2, 2, 2]
    assert np.ravel(fdi.fdichkspec(sysf)).tolist() == [3, 4, 1]


def test_m1_and_missing_groups():
    g = np.array([[1, 0, 1], [0, 1, 1]])
    assert len(fdi.fdigenspec(g)) == 4
    assert fdi.fdigenspec(fdi.fdimodset(g, controls=[0, 1, 2]), m1=1).tolist() == [[True, True]]
    assert fdi.fdigenspec(g, m1=2).shape == (0, 1)


def test_sdeg_shapes_the_gains_that_meet_the_threshold():
    sysf = fdi.fdimodset((s + 1) / (s + 10), faults=0)
    assert len(fdi.fdigenspec(sysf, FDFreq=0, FDGainTol=0.05)) == 1
    assert len(fdi.fdigenspec(sysf, FDFreq=0, FDGainTol=0.05, sdeg=-100)) == 0


def test_too_many_rows_are_refused_at_once():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="could be 2804012 specifications, above limit = 200000"):
        fdi.fdigenspec(rng.normal(size=(8, 30)))
    gains = np.repeat(rng.normal(size=(3, 5)), 4, axis=1)
    assert len(fdi.fdigenspec(gains, limit=16)) == 16
    with pytest.raises(ValueError, match="could be 16"):
        fdi.fdigenspec(gains, limit=15)
