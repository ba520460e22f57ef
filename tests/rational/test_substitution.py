import pytest
from hypothesis import given, strategies as st
from support import POINTS, assert_close, at, seeds, systems

import pyfditools as fdi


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
