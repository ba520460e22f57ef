import numpy as np
import pytest
from hypothesis import assume, given, strategies as st
from support import (
    at,
    boundary,
    gains,
    is_stable,
    random_system,
    seeds,
    systems,
)

import pyfditools as fdi

s = fdi.tf("s")


@given(systems(least=1), seeds, st.sampled_from([1e-6, 1, 1e6]))
def test_least_distance_is_what_it_reports(g, rng, size):
    second = random_system(rng, 2, g.shape[0], 1, g.dt)
    assume(max(g.norm(np.inf), second.norm(np.inf)) < 1e3)
    X, distance = result = fdi.glinfldp(size * g, size * second)
    assert is_stable(X)
    points = boundary(g.dt, 201)
    error = np.concatenate([at(g, points) - at(X, points) / size, at(second, points)], axis=2)
    assert gains(error).max() * size <= distance * (1 + 1e-6)
    low, high = result.info.bracket
    assert result.info.bounds[0] * (1 - 1e-6) <= low <= distance * (1 + 1e-6)
    assert distance <= high * (1 + 2e-4) <= low * (1 + 4e-4)


def test_levels():
    g, h = 1 / (s - 1), 1 / (s + 3)
    best = fdi.glinfldp(fdi.hstack([g, h]), 1)
    loose = fdi.glinfldp(g, h, gamma=0.7)
    assert (
        loose.info.iterations
        == 1
        < fdi.glinfldp(g, h, reltol=0.01).info.iterations
        < best.info.iterations
    )
    assert best.mindist <= loose.mindist <= 0.7
    assert fdi.glinfldp(g, h, gamma=0.51).mindist == pytest.approx(best.mindist)
    assert fdi.glinfldp(g, h, reltol=0).info.converged
    with pytest.raises(fdi.NoSolutionError, match="no X can match"):
        fdi.glinfldp(g, h, gamma=0.3)
