"""Checks on other people's models, which are not distributed with the package."""

import numpy as np
import pytest
from support import leak_to_fault

import pyfditools as fdi


@pytest.fixture
def aircraft_rows(read):
    return np.array(read("published/efdisyn_aircraft1")["options"]["SFDI"], bool)


def test_aircraft_bank_needs_no_options(model, aircraft_rows):
    sysf = model("aircraft_actuators")
    Q, R, _ = fdi.efdisyn(sysf, SFDI=aircraft_rows)
    assert [q.order for q in Q] == [6, 6, 6, 5, 4, 4]
    assert (fdi.fditspec(R) == aircraft_rows).all()
    assert max(leak_to_fault(q, sysf, row) for q, row in zip(Q, aircraft_rows, strict=True)) < 1e-8
    assert len(fdi.fdigenspec(sysf)) == 55
