import numpy as np

import pyfditools as fdi
from pyfditools.rational.equations.updating_factor import LeastChange, stabilized_columns
from pyfditools.systems.realization import diagonal
from pyfditools.systems.reduction import minimal
from pyfditools.systems.response import direct_values
from pyfditools.systems.system import realization_of


def test_columns_share_the_good_poles_and_take_only_their_own_bad_ones():
    s = fdi.tf("s")
    columns = [fdi.vstack([1 / (s - 2), s + 3]), fdi.vstack([1 / (s - 1), 2.0])]
    shared = fdi.tf([[[1], [2]], [[0], [0]]], [1, 4])
    x = minimal(realization_of(fdi.hstack(columns) + shared))
    product, scalars = stabilized_columns(x, LeastChange(False, -1e-8, None, ()))
    assert [m.order for m in scalars] == [2, 1]
    assert product.order == 4
    assert (np.linalg.eigvals(product.a).real < 0).all()
    points = 1j * np.array([0.1, 1.0, 30.0])
    expected = direct_values(x, points) @ direct_values(diagonal(scalars), points)
    np.testing.assert_allclose(direct_values(product, points), expected, atol=1e-10)
