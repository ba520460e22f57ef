import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st
from support import POINTS, assert_close, at, is_stable, seeds, systems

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


@given(systems(), seeds, st.booleans(), st.booleans(), st.booleans(), st.booleans())
def test_substitution(g, rng, polynomial, compact, minimal, ss):
    a, b, c, d = rng.normal(size=4) * [1, 1, not polynomial, 1]
    change = fdi.gbilin1("gen", [a, b, c, d, 0.5]).sys1
    result, back = fdi.gbilin(g, change, compact=compact, minimal=minimal, ss=ss)
    assert_close(at(result), at(g, (a * POINTS + b) / (c * POINTS + d)), 1e-7)
    assert (result.dt, back.dt) == (0.5, g.dt)
    assert_close(at(fdi.gbilin(result, back).syst), at(g), 1e-6)
    if ss and not polynomial and g.shape[0] and g.shape[1]:
        assert result.E is None


@pytest.mark.parametrize(
    ("kind", "value", "times"),
    [
        ("c2d", 1 / 2, (0.1, 0)),
        ("D2C", -2, (0, 0.1)),
        ("Tustin", 10, (0.1, 0)),
        ("Euler", 20, (0.1, 0)),
        ("BEuler", 20 / 3, (0.1, 0)),
    ],
)
def test_named_maps(kind, value, times):
    forward, back = fdi.gbilin1(kind, 0.1)
    assert (forward(3).item(), back(value).item()) == pytest.approx((value, 3))
    assert (forward.dt, back.dt) == times


def test_bad_maps():
    with pytest.raises(ValueError, match="degree 1, not 2"):
        fdi.gbilin(1.0, fdi.tf(1, [1, 1, 1]))
    with pytest.raises(ValueError, match="a d != b c"):
        fdi.gbilin1("gen", [1, 2, 2, 4])
