import numpy as np
import pytest
from support import assert_close, at, random_system

import pyfditools as fdi

plant = random_system(np.random.default_rng(0), 2, 2, 5, kind="singular")


def test_columns_and_groups():
    sysf = fdi.fdimodset(plant, c=0, d=[1], f=[3, 0, 0], fs=1, n=np.array([4]), aux=2)
    assert sysf.input_groups == {
        "controls": (0,),
        "disturbances": (1,),
        "faults": (2, 3, 4, 5),
        "noise": (6,),
        "aux": (7,),
    }
    assert_close(at(sysf), at(fdi.hstack([plant, np.eye(2)]))[:, :, [0, 1, 3, 0, 0, 6, 4, 2]])
    assert fdi.fdimodset(sysf).shape == (2, 0)
    assert [g.shape for g in fdi.fdimodset([plant, plant], controls=[1], c=1)] == [(2, 1)] * 2


def test_names():
    sysf = fdi.fdimodset(
        fdi.plants.dc_motor(), controls="voltage", faults=["voltage", "load"], faults_sen="speed"
    )
    assert sysf.input_names == ("voltage", "voltage fault", "load", "speed sensor fault")


@pytest.mark.parametrize(
    ("lists", "error", "message"),
    [
        (
            {"faults": [5]},
            ValueError,
            "faults holds index 5, but there are 5 inputs; indices start at 0",
        ),
        ({"faults_sen": 3}, ValueError, "faults_sen holds index 3, but there are 2 outputs$"),
        ({"controls": -1}, ValueError, "controls holds index -1"),
        ({"noise": [0.5]}, TypeError, "noise must be an integer"),
        ({"controls": 0, "c": 1}, ValueError, "alias"),
        ({"aux": "fuel"}, ValueError, "have no names"),
        ({"fault": 0}, TypeError, "fault"),
    ],
)
def test_bad_lists(lists, error, message):
    with pytest.raises(error, match=message):
        fdi.fdimodset(plant, **lists)
