import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st
from support import assert_close, at, is_stable, systems

import pyfditools as fdi


@given(systems(), st.sampled_from(["finite", "infinite", "stable", "unstable"]))
def test_additive_decomposition(g, job):
    G1, G2, Q, Z = fdi.gsdec(g, job=job)
    assert_close(at(G1) + at(G2), at(g))
    assert_close(Q @ g.A @ Z, scipy.linalg.block_diag(G1.A, G2.A))
    e, e1, e2 = (np.eye(x.order) if x.E is None else x.E for x in (g, G1, G2))
    assert_close(Q @ e @ Z, scipy.linalg.block_diag(e1, e2))
    assert not G2.D.any()
    finite, rest = (G1, G2) if job in ("finite", "stable") else (G2, G1)
    assert fdi.gpole(finite).info.niev == 0
    if "stable" in job:
        assert is_stable(finite)
        assert fdi.gpole(rest).info.nfsev == 0
    else:
        assert len(rest.poles()) == 0


def test_margin_of_the_decomposition():
    assert fdi.gsdec(fdi.tf(1, [1, 4, 3]), job="stable", smarg=-2).sys1.poles() == pytest.approx(-3)
