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


@pytest.mark.parametrize(("dt", "feedthrough"), [(1.0, 0.0), (1.0, 1.0), (0.0, 1.0)])
def test_the_sign_function_agrees_with_scipy(dt, feedthrough):
    g = large_system(dt, feedthrough)
    data, cross = (g.a, g.b, g.c.T @ g.c, g.d.T @ g.d), g.c.T @ g.d
    solve = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
    expected = solve(*data, s=cross)
    assert abs(sign_riccati(*data, cross, g.discrete) - expected).max() < 1e-9 * abs(expected).max()


def test_an_uncontrollable_integrator_is_refused():
    g = large_system(0.0)
    g.a[0] = g.b[0] = 0
    with pytest.raises(riccati.RiccatiError):
        riccati.solve(g)
