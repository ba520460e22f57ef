import numpy as np
import pytest
import scipy.linalg

from pyfditools._kernels.equations import sign_riccati
from pyfditools.rational import riccati
from pyfditools.systems.realization import Realization


def large_system(dt, feedthrough=1.0):
    rng, n = np.random.default_rng(0), riccati.LARGE
    a, b, c, d = (rng.standard_normal(shape) for shape in ((n, n), (n, 3), (5, n), (5, 3)))
    return Realization(a / np.sqrt(n) - (not dt) * np.eye(n), b, c, feedthrough * d, None, dt)


@pytest.mark.parametrize("feedthrough", [0.0, 1.0])
def test_the_sign_function_agrees_with_scipy(feedthrough):
    g = large_system(1.0, feedthrough)
    data, cross = (g.a, g.b, g.c.T @ g.c, g.d.T @ g.d), g.c.T @ g.d
    expected = scipy.linalg.solve_discrete_are(*data, s=cross)
    assert abs(sign_riccati(*data, cross) - expected).max() < 1e-9 * abs(expected).max()


def test_an_uncontrollable_integrator_is_refused():
    g = large_system(0.0)
    g.a[0] = g.b[0] = 0
    with pytest.raises(riccati.RiccatiError):
        riccati.solve(g)
