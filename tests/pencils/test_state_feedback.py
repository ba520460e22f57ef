import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import assert_close, assert_same_points, orthogonal, random_system, seeds, systems

import pyfditools as fdi


def closed_loop(g, f):
    return fdi.dss(g.A + g.B @ f, g.B, g.C, E=g.E).poles()


@given(systems(least=1))
def test_eigenvalues_end_in_the_region(g):
    sdeg = 0.7 if g.dt else -0.25
    F, info = fdi.gsfstab(g.A, g.E, g.B, sdeg=sdeg, sepinf=True)
    assert_close(info.Q @ (g.A + g.B @ F) @ info.Z, info.Acl)
    assert_close(info.Q @ (np.eye(g.order) if g.E is None else g.E) @ info.Z, info.Ecl)
    assert_close(info.Q @ g.B, info.Bcl)
    assert info.ninf + info.nfg + info.naf + info.nuf == g.order
    poles = closed_loop(g, F)
    assert ((abs(poles) if g.dt else poles.real) <= sdeg + 0.01).all()


@given(
    seeds,
    st.integers(1, 5),
    st.integers(1, 3),
    st.integers(0, 2),
    st.sampled_from(["standard", "descriptor"]),
)
def test_all_poles_are_placed(rng, n, m, pairs, kind):
    g, upper = (
        random_system(rng, n, 1, m, kind=kind),
        -1 + 1j * np.arange(1, min(pairs, n // 2) + 1),
    )
    poles = np.r_[upper, upper.conj(), -np.arange(1, n - 2 * len(upper) + 1) / 2]
    assert_same_points(closed_loop(g, fdi.gsfstab(g.A, g.E, g.B, poles).F), poles, 1e-3)


def test_uncontrollable_and_left_over_eigenvalues():
    a, b = np.diag([1.0, 2, 3, -1]), [1, 0, 1, 1]
    F, info = fdi.gsfstab(a, None, b)
    assert (info.nfg, info.naf, info.nuf) == (1, 2, 1)
    assert_same_points(np.linalg.eigvals(a + np.outer(b, F)), [-0.2, -0.2, -1, 2])
    assert fdi.gsfstab(a, None, np.ones(4), poles=[-5]).info.nfg == 3


def test_repeated_eigenvalue_with_one_input():
    F, info = fdi.gsfstab(np.eye(2), None, [1, 1], poles=[-1 + 1j, -1 - 1j, -3])
    assert info.nuf == 1
    assert_same_points(np.linalg.eigvals(np.eye(2) + np.outer([1, 1], F)), [1, -3])


def test_single_real_pole_with_only_pairs_left():
    with pytest.warns(UserWarning, match="only complex pairs"):
        assert_close(fdi.gsfstab(1, None, 1, [-2 + 1j, -2 - 1j], -1).F, -2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poles": [1j]}, "without its complex conjugate"),
        ({"sdeg": 1}, "sdeg"),
        ({"poles": [-1], "sdeg": -2}, "above sdeg = -2"),
        ({}, "sepinf"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        fdi.gsfstab(np.eye(2), np.diag([1, 0]), [1, 1], **options)


def assert_true_info(a, e, b, F, info):
    assert_close(info.Q @ (a + b @ F) @ info.Z, info.Acl, 1e-11)
    assert_close(info.Q @ e @ info.Z, info.Ecl, 1e-11)
    assert_close(info.Q @ b, info.Bcl, 1e-11)
    assert_close([info.Q @ info.Q.T, info.Z @ info.Z.T], np.eye(len(a)), 1e-13)
    assert not np.tril(info.Acl, -2).any()
    assert not np.tril(info.Ecl, -1).any()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["standard", "descriptor", "singular", "uncontrollable"])
@pytest.mark.parametrize("poles", [[-1, -2, -3, -4, -5, -6], [-1 + 2j, -1 - 2j, -3, -3, -5, -7]])
def test_targets_far_from_the_open_loop(seed, kind, poles):
    rng = np.random.default_rng(seed)
    a, b, e = -300 * rng.random((7, 7)), 100 * rng.normal(size=(7, 2)), np.eye(7)
    a[6, :6] = 0
    if kind == "singular":
        e[6, 6] = 0
    elif kind == "uncontrollable":
        b[6] = 0
    else:
        a, b, e = a[:6, :6], b[:6], np.eye(6) if kind == "standard" else orthogonal(rng, 6)
    F, info = fdi.gsfstab(a, e, b, poles, sepinf=True)
    assert (info.ninf, info.naf, info.nuf) == (kind == "singular", 6, kind == "uncontrollable")
    assert_true_info(a, e, b, F, info)
    closed = a + b @ F
    if kind == "singular":
        closed = closed[:6, :6] - np.outer(closed[:6, 6], closed[6, :6]) / closed[6, 6]
    assert_same_points(np.linalg.eigvals(np.linalg.solve(e[:6, :6], closed[:6, :6])), poles, 1e-4)


@pytest.mark.parametrize("inputs", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_placement_in_any_units(inputs, seed):
    rng, units = np.random.default_rng(seed), np.logspace(-6, 6, 5)[:, None]
    a, b = rng.normal(size=(5, 5)) * units / units.T, rng.normal(size=(5, inputs)) * units
    F, info = fdi.gsfstab(a, None, b, -np.arange(1, 6))
    assert_true_info(a, np.eye(5), b, F, info)
    assert_same_points(np.linalg.eigvals(a + b @ F), -np.arange(1, 6), 1e-6)


def test_a_miss_is_reported():
    with pytest.warns(fdi.AccuracyWarning, match="in place of .* relative error of .* add inputs"):
        fdi.gsfstab(np.diag(np.arange(1.0, 13)), None, np.ones(12), -np.arange(1, 13))


def test_repeated_targets_may_scatter():
    a, b = np.eye(6, k=1), np.eye(6)[:, -1:]
    assert_close(fdi.gsfstab(a, None, b, [-1] * 6).F, [-1, -6, -15, -20, -15, -6])
