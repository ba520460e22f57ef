import numpy as np
import pytest
from support import assert_close, assert_same_points

import pyfditools as fdi
from pyfditools import plants


@pytest.mark.parametrize(
    ("minimum_phase", "zeros"), [(True, [-0.060, -0.018]), (False, [-0.057, 0.013])]
)
def test_tank_has_the_published_zeros(minimum_phase, zeros):
    assert_same_points(plants.quadruple_tank(minimum_phase)[:2, :2].zeros(), zeros, 2.5e-3)


def test_chain_has_the_textbook_frequencies():
    omega = 2 * np.sin((2 * np.arange(1, 6) - 1) * np.pi / 22)
    assert_same_points(
        plants.mass_spring_chain(5, damping=0).poles(), np.r_[1j * omega, -1j * omega]
    )


def test_circuit_is_a_voltage_divider():
    s = 3000j
    assert_close(
        plants.rlc_circuit()["capacitor voltage", "source"](s), 1 / (1e-8 * s**2 + 5e-5 * s + 1)
    )


@pytest.mark.parametrize("build", [getattr(plants, name) for name in plants.__all__])
def test_every_achievable_row_can_be_designed(build):
    plant = build()
    sysf = fdi.fdimodset(
        plant,
        controls=0,
        disturbances=plant.shape[1] - 1,
        faults=0,
        faults_sen=range(plant.shape[0]),
    )
    rows = fdi.fdigenspec(sysf)
    assert np.array_equal(fdi.fditspec(fdi.efdisyn(sysf, SFDI=rows).R), rows)
