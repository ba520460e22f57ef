import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import (
    POINTS,
    assert_close,
    assert_same_points,
    at,
    numeric_rank,
    orthogonal,
    random_system,
    rescale,
    seeds,
)

import pyfditools as fdi

s = fdi.tf("s")
# Example 1 of Chu and Malabre (2002), as [A B; C 0].
EXAMPLE = np.array(
    """
    1.206344159438 1.321960096349 0.365862989013 -1.173607249816 -0.367241830856 -0.547729656741
    0.63590385006071 -0.46797205902043 0.75859364642821
    0.506482306553 0.366181839670 -0.070193999292 0.472483295591 -0.160109780244 0.186924676262
    0.20198206633489 -0.34844892749690 0.10173082031191
    0.1365278627717 0.024271298021 -0.055466913467 0.108953190549 0.450060455414 0.159973220468
    0.01108929191805 -0.68633025953431 -0.38880214265178
    0.420151039289 0.094843585451 -0.183531151211 0.466255223560 0.011420903083 -0.185891774863
    0.18694765209622 -0.10150567734668 0.20051818208883
    -0.190990609830 0.215875457226 -0.172245698140 0.094465864922 -0.019804218221 -0.104017150961
    0.36564819906248 -0.19590733500115 -0.09189634842298
    0.191733656518 0.338611911504 -0.393623303377 -0.208692060043 -0.102823318310 -0.257403185168
    -0.27363210336882 -0.17709023065489 -0.39867801744857
    -0.1592698467275 -0.2380038254552 0.1745758951970 0.4594147934043 -0.0262624756805
    0.4321893414889 0 0 0
    -0.2052107572932 0.0366962032256 0.0342299110418 0.6852435391356 -0.0520288124304
    0.1012192706910 0 0 0
    """.split(),  # noqa: SIM905
    float,
).reshape(8, 9)


def closed_loop(g, F, G, M, points=POINTS):
    e = np.eye(g.order) if g.E is None else g.E
    return g.C @ np.linalg.solve(
        points[:, None, None] * (e - g.B @ G) - g.A - g.B @ F, (g.B @ M)[None]
    )


def test_example_one():
    g = fdi.dss(EXAMPLE[:6, :6], EXAMPLE[:6, 6:], EXAMPLE[6:, :6])
    poles = [-1.6743 + 0.7785j, -1.6743 - 0.7785j]
    assert fdi.pdform(g).sizes == (2, 2, 2, 2)
    F, G, M, info = fdi.pddecouple(g, poles=poles)
    assert (info.n1, info.n2, len(info.fixed_poles), info.stable) == (2, 2, 0, True)
    assert_close(closed_loop(g, F, G, M), np.eye(2))
    assert_same_points(info.closed_loop.poles(), poles)
    assert_same_points(info.assigned_poles, poles)
    assert fdi.pddecouple(g).info.assigned_poles.real.max() < 0
    assert fdi.pddecouple(g, sdeg=-3).info.assigned_poles.real.max() < -2.999


@st.composite
def plants(draw):
    """Wide, square or tall, with relative degrees 1 to 3 and perhaps a redundant input."""
    rng, p, m = draw(seeds), draw(st.integers(1, 3)), draw(st.integers(1, 4))
    lags = [1 / (s + rng.uniform(-1, 2)) ** draw(st.integers(1, 3)) for _ in range(p)]
    g = fdi.block_diag(*lags) * random_system(rng, draw(st.integers(0, 3)), p, m)
    g = g * np.eye(m)[:, [*range(m), *[0] * draw(st.integers(0, 1))]]
    z = orthogonal(rng, g.order)
    return fdi.dss(z.T @ g.A @ z, z.T @ g.B, g.C @ z)


@pytest.mark.filterwarnings("ignore:the loop is decoupled but not stable")
@given(plants(), seeds, st.booleans())
def test_decoupled_exactly_when_right_invertible(g, rng, scaled):
    other, y, _, time = rescale(g, rng) if scaled else (g, np.ones(g.shape[0]), 1, 1)
    if numeric_rank(g) < g.shape[0]:
        with pytest.raises(
            fdi.NoSolutionError, match=f"not right invertible: .* rank {numeric_rank(g)}"
        ):
            fdi.pddecouple(other)
        return
    F, G, M, info = fdi.pddecouple(other)
    assert_close(
        closed_loop(other, F, G, M, 0.5 * time * POINTS) * y / y[:, None], np.eye(len(y)), 1e-6
    )
    zeros = g.zeros()
    assert_same_points(info.fixed_poles / time, zeros, 1e-4 * abs(zeros).max(initial=1))
    assert (info.assigned_poles.real < 0).all()
    assert (info.stable, info.error < 1e-7) == ((zeros.real < 0).all(), True)


@given(plants())
def test_condensed_form(g):
    At, Et, Bt, Ct, U, V, W, (_, n2, n2_tilde, n3) = fdi.pdform(g)
    for x, y in ((At, U @ g.A @ V), (Et, U @ V), (Bt, U @ g.B @ W), (Ct, g.C @ V)):
        assert_close(x, y)
    for x in (U, V, W):
        assert_close(x @ x.T, np.eye(len(x)))
    assert (n2 == n2_tilde) == (n3 == numeric_rank(g) == np.linalg.matrix_rank(g.C))


def test_unstable_zeros_are_named():
    with pytest.warns(UserWarning, match="not stable, as the plant has the zeros 3, which"):
        info = fdi.pddecouple((s - 3) * (s + 1) / (s + 2) ** 3).info
    assert_close(at(info.closed_loop), 1)
    with pytest.warns(UserWarning, match="more entries than the 0 free poles"):
        fdi.pddecouple(1 / s, poles=[-1])


def test_an_invertible_e():
    g = fdi.dss([[0, 1], [-1, 0]], [0, 1], [1, 0], E=[[2, 1], [0, 3]])
    with pytest.warns(UserWarning, match="zeros 1"):
        assert_close(closed_loop(g, *fdi.pddecouple(g)[:3]), 1)


@pytest.mark.parametrize(
    ("g", "reason"),
    [
        (s / (s + 1), "nonzero D"),
        (fdi.tf(1, [1, 1], 1), "discrete time"),
        (fdi.dss(1, 1, 1, E=0), "singular E"),
    ],
)
def test_refusals(g, reason):
    with pytest.raises(ValueError, match=reason):
        fdi.pddecouple(g)
