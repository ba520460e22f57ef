import numpy as np
import pytest
from hypothesis import assume, given, strategies as st
from support import (
    at,
    boundary,
    gains,
    is_stable,
    systems,
)

import pyfditools as fdi

s = fdi.tf("s")


@given(systems(deficient=True, least=1), st.booleans())
def test_nehari_error_is_the_hankel_norm(g, suboptimal):
    assume(g.norm(np.inf) < 1e4)
    X, least = fdi.gnehari(g)
    unstable = fdi.gsdec(g, job="stable").sys2
    assert least == pytest.approx(fdi.ghanorm(unstable.conjugate()).hanorm, abs=1e-9)
    level = 1.5 * least if suboptimal else least
    if suboptimal:
        X = fdi.gnehari(g, level).sysx
    assert is_stable(X)
    points = boundary(g.dt, 201)
    assert (
        least * 0.99 - 1e-7
        <= gains(at(g, points) - at(X, points)).max()
        <= level * (1 + 1e-6) + 1e-7
    )


def test_nehari_with_a_double_singular_value():
    g = np.array([[0.6, 0.8], [-0.8, 0.6]]) * (2 / (s - 1))
    X, least = fdi.gnehari(g)
    assert (least, (g - X).norm(np.inf), X.order) == pytest.approx((1, 1, 0))
    with pytest.raises(fdi.NoSolutionError, match="below the least error"):
        fdi.gnehari(g, 0.9)
    with pytest.raises(fdi.NoSolutionError, match="pole 0 on the stability boundary"):
        fdi.gnehari(1 / s)
