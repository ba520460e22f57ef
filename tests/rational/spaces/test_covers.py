import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import assert_close, at, random_system, sample_times, seeds, systems

import pyfditools as fdi

COVERS = {
    (1, False): fdi.grmcover1,
    (2, False): fdi.grmcover2,
    (1, True): fdi.glmcover1,
    (2, True): fdi.glmcover2,
}


@given(
    systems(kinds=["standard", "descriptor", "singular", "nonminimal"], most=4),
    st.integers(0, 4),
    st.sampled_from(list(COVERS)),
)
def test_identity(g, width, key):
    (kind, left), width = key, min(width, g.shape[1])
    X, info, Y = COVERS[key](g.T if left else g, width)
    X, Y = (X.T, Y.T) if left else (X, Y)
    assert_close(at(X), at(g)[:, :, :width] + at(g)[:, :, width:] @ at(Y), 1e-6)
    assert X.order == Y.order == info.stdim.sum()
    assert kind == 2 or not Y.D.any()


@given(seeds, sample_times, st.integers(1, 9))
def test_covers_of_a_basis_have_its_minimal_indices(rng, dt, n):
    basis, info = fdi.grnull(random_system(rng, n, 1, 4, dt))
    for j, degree in enumerate(info.degs):
        order = [j, *np.delete(range(3), j)]
        assert fdi.grmcover1(basis[:, order], 1).sysx.order == degree


def test_polynomial_part():
    s = fdi.tf("s")
    X, _, Y = fdi.grmcover2(s + 3 / (s + 1), 1 / (s + 1))
    assert_close(at(X), at(s))
    assert_close(Y.D, -3)
    with pytest.raises(ValueError, match="must be proper"):
        fdi.grmcover1(1 / (s + 1), s)
