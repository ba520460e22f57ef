import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close, assert_same_points, random_system, seeds, systems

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
        ({"poles": [1j]}, "conjugation"),
        ({"sdeg": 1}, "sdeg"),
        ({"poles": [-1], "sdeg": -2}, "respect"),
        ({}, "sepinf"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        fdi.gsfstab(np.eye(2), np.diag([1, 0]), [1, 1], **options)
