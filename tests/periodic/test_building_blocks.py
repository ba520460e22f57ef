import numpy as np
import pytest
from hypothesis import given, strategies as st
from periodic_support import lifted, monodromy, periodic_systems, radius, random_periodic, rank
from support import adjoint, assert_close, assert_same_points, seeds

import pyfditools as fdi
from pyfditools import periodic


@given(
    seeds,
    st.integers(0, 5),
    st.sampled_from([1, 2, 5, 300]),
    st.sampled_from([None, "iuc", "ouc"]),
    st.booleans(),
)
def test_schur_form(rng, n, period, sort, singular):
    A = rng.normal(size=(period, n, n)) / np.sqrt(max(n, 1)) * 1.3
    if singular and n:
        A[rng.integers(period), :, :2] = 0
    T, Z, multipliers = periodic.pschur(A, sort)
    assert_close(np.roll(Z, -1, axis=0) @ T @ Z.mT, A, 1e-10)
    assert_close(Z.mT @ Z, np.eye(n), 1e-10)
    assert not np.tril(T[:-1], -1).any()
    assert not np.tril(T[-1], -2).any()
    first = (multipliers.log_modulus < 0) == (sort == "iuc")
    assert sort is None or not (first[1:] > first[:-1]).any()
    if period < 10:
        assert_same_points(multipliers.values, np.linalg.eigvals(monodromy(A)), 1e-4)


@given(periodic_systems(("standard", "delayed")))
def test_staircase(g):
    Z, ranks, K = periodic.pstaircase(g)
    assert ranks.sum() == rank(lifted(g))
    for k, later in enumerate([*Z[1:], Z[0]]):
        moved = np.hstack([(g.A[k] + K[k] @ g.C[k]) @ Z[k], g.B[k] + K[k] @ g.D[k]])
        assert_close(later @ (later.T @ moved), moved)


@given(
    periodic_systems(
        ("standard", "delayed", "descriptor", "singular"), inputs=(1, 3), outputs=(0, 4)
    )
)
def test_annihilator(g):
    both, p = periodic.plnull(g, m2=1), g.shape[0]
    N, G = lifted(both[:, :p]), lifted(g[:, :-1])
    assert_close(N @ G, 0, 1e-7)
    assert_close(N @ lifted(g[:, -1]), lifted(both[:, p]), 1e-7)
    assert N.shape[1] == rank(N) == G.shape[1] - rank(G)
    assert radius(both) < 1


@given(periodic_systems())
def test_minimal_realization(g):
    small = periodic.pminreal(g + g)
    assert_close(lifted(small), 2 * lifted(g), 1e-7)
    assert small.orders[0] == fdi.gminreal(periodic.lift(g)).sysmin.order


@given(periodic_systems(inputs=(1, 3), outputs=(2, 3)), st.booleans())
def test_cover(g, feedforward):
    X, Y, _ = periodic.plmcover(g, 1, feedforward=feedforward)
    assert_close(lifted(X), lifted(g[:1, :]) + lifted(Y) @ lifted(g[1:, :]), 1e-6)
    assert (X.orders <= g.orders).all()
    if g.period == 1:
        cover = fdi.glmcover2 if feedforward else fdi.glmcover1
        assert X.order == cover(periodic.lift(g), 1).sysx.order


@pytest.mark.parametrize("feedforward", [False, True])
def test_cover_whose_chains_run_round_the_period(feedforward):
    rng = np.random.default_rng(0)
    a, b, c = (rng.normal(size=(7, *shape)) for shape in ((3, 3), (3, 2), (2, 3)))
    c[1:, 0], c[:3, 1], c[4:, 1] = 0, 0, 0
    g = periodic.pss(a / 2, b, c, np.zeros((2, 2)))
    X, Y, _ = periodic.plmcover(g, 1, feedforward=feedforward)
    assert_close(lifted(X), lifted(g[:1, :]) + lifted(Y) @ lifted(g[1:, :]), 1e-6)
    assert X.orders.sum() < g.orders.sum()


@given(periodic_systems())
def test_co_outer_inner(g):
    Gi, Go = periodic.poifac(g)
    inner = lifted(Gi)
    assert_close(lifted(Go) @ inner, lifted(g), 1e-7)
    assert_close(inner @ adjoint(inner), np.eye(rank(lifted(g))), 1e-7)
    assert radius(Gi) < 1
    assert fdi.gzero(fdi.gminreal(periodic.lift(Go)).sysmin).info.nfuz == 0


@given(periodic_systems(("standard",), stable=True), seeds)
def test_sylvester_and_lyapunov(g, rng):
    h = random_periodic(rng, rng.integers(0, 3, g.period), [1] * g.period, g.shape[1], stable=True)
    W = [b @ c.T for b, c in zip(g.B, h.B, strict=True)]
    X, P = periodic.psylvester(g.A, h.A, W), periodic.plyapunov(g.A, [b @ b.T for b in g.B])
    for k in range(g.period):
        assert_close(X[(k + 1) % g.period], g.A[k] @ X[k] @ h.A[k].T + W[k])
    whole = periodic.lift(g)
    assert_close(P[0], whole.A @ P[0] @ whole.A.T + whole.B @ whole.B.T)


def test_one_side_of_a_sylvester_equation_may_grow():
    assert periodic.psylvester([3] * 1000, [0.25] * 1000, 1)[0].item() == pytest.approx(4)


@given(periodic_systems(("standard",), inputs=(3, 4), outputs=(1, 2)))
def test_riccati(g):
    P, K = periodic.priccati(g)
    closed = [a + k @ c for a, k, c in zip(g.A, K, g.C, strict=True)]
    assert abs(np.linalg.eigvals(monodromy(closed))).max(initial=0) < 1
    for k, (a, b, c, d) in enumerate(zip(g.A, g.B, g.C, g.D, strict=True)):
        cross = a @ P[k] @ c.T + b @ d.T
        expected = (
            a @ P[k] @ a.T + b @ b.T - cross @ np.linalg.solve(c @ P[k] @ c.T + d @ d.T, cross.T)
        )
        assert_close(P[(k + 1) % g.period], expected)


def test_riccati_near_and_on_the_circle():
    assert periodic.priccati(periodic.pss([1, 1.0001], 0, 1, 1)).P[0].item() == pytest.approx(
        1e-4, rel=1e-3
    )
    with pytest.raises(fdi.NoSolutionError, match="no stabilizing solution"):
        periodic.priccati(periodic.pss([2, 2], 1, 0, 1))


@given(periodic_systems(inputs=(1, 2), outputs=(1, 2)), st.booleans())
def test_coprime_factors(g, left):
    N, M = (periodic.plcf if left else periodic.prcf)(g, smarg=0.6, sdeg=0.5)
    assert_close(lifted(M) @ lifted(g) if left else lifted(g) @ lifted(M), lifted(N), 1e-7)
    assert max(radius(N), radius(M)) <= 0.6**g.period + 1e-9


@pytest.mark.parametrize("period", [1, 3, 1000])
def test_multipliers_are_assigned_accurately(period):
    a = np.array([[1.1, 0.5, 1], [-0.5, 1.1, 1], [0, 0, 1.3]])
    g = periodic.pss([a] * period, np.ones((3, 1)), np.ones((1, 3)))
    poles = np.array([-0.8, 0.7 * np.exp(0.2j), 0.7 * np.exp(-0.2j)])
    logs, angles = periodic.plcf(g, poles=poles).psysn.multipliers()
    assert_close(logs / period, np.log(abs(poles)), 1e-6)
    assert_close(np.cos(angles), np.cos(period * np.angle(poles)), 1e-5)
