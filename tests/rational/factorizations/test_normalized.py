from hypothesis import given, strategies as st
from support import (
    assert_close,
    assert_inner,
    at,
    awkward_systems,
)

import pyfditools as fdi


@given(awkward_systems(), st.booleans())
def test_normalized_factors(g, left):
    N, M = (fdi.gnlcf if left else fdi.gnrcf)(g, ss=True)
    if left:
        g, N, M = g.T, N.T, M.T
    assert_close(at(g) @ at(M), at(N), 1e-7)
    assert_inner(fdi.vstack([N, M]))
    assert N.E is None
