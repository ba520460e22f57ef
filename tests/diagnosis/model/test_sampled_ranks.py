import numpy as np

from pyfditools.diagnosis.model.fault_model import Whitened
from pyfditools.diagnosis.model.sampled_ranks import ProjectedColumns
from pyfditools.diagnosis.model.yardstick import _projected
from pyfditools.systems.response import Samples


def test_sensor_faults_at_once_leave_what_they_leave_one_by_one():
    dense = np.random.default_rng(0).standard_normal((6, 8, 3, 2)) @ [1, 1j]
    sensors = np.eye(8)[None, :, [4, 0, 2, 4, 7]].repeat(6, axis=0)
    values = np.dstack([sensors, dense])
    start = ProjectedColumns.of(Samples(1j * np.arange(6), values, np.linalg.norm(values, axis=1)))
    together, apart = start.without(range(6)), start
    for j in range(6):
        apart = apart.without([j])
    assert (together.rank, set(together.pivots)) == (apart.rank, set(apart.pivots))
    np.testing.assert_allclose(together.parts, apart.parts, atol=1e-14)
    np.testing.assert_allclose(together.errors, apart.errors, rtol=1e-12)

    hidden = values[:, :, [0, 1, 2, 4, 5]]
    expected = dense - hidden @ np.linalg.pinv(hidden) @ dense
    np.testing.assert_allclose(
        _projected(dense, Whitened(values), range(6), 5), expected, atol=1e-13
    )
