import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import (
    adjoint,
    assert_close,
    at,
    boundary,
    is_stable,
    systems,
)

import pyfditools as fdi

s = fdi.tf("s")


@given(systems(deficient=True, least=1), st.booleans())
def test_spectral_factor(g, left):
    size, function = g.norm(np.inf), fdi.glsfg if left else fdi.grsfg
    with pytest.raises(fdi.NoSolutionError):
        function(g, min(0.99 * size, 1e9))
    if size < np.inf:
        gamma, points = 1.1 * size, boundary(g.dt, 9)
        F = function(g, gamma)
        G, W = (at(x.T if left else x, points) for x in (g, F))
        assert_close((adjoint(W) @ W + adjoint(G) @ G) / gamma**2, np.eye(len(W[0])), 1e-7)
        assert is_stable(F)
        assert is_stable(F.inv())


def test_a_broken_promise_of_stability():
    with pytest.raises(ValueError, match="pole 1; pass stabilize=True"):
        fdi.grsfg(1 / (s - 1), 2, stabilize=False)
