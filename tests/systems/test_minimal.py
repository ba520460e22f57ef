import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st
from support import (
    POINTS,
    assert_close,
    assert_same_points,
    at,
    orthogonal,
    random_system,
    rescale,
    seeds,
    systems,
)

import pyfditools as fdi


@given(systems(least=1), seeds)
def test_repeated_states_go_in_any_units(g, rng):
    doubled, y, u, time = rescale(fdi.vstack([g, g]), rng)
    result, removed = fdi.gminreal(doubled)
    assert result.order == fdi.gminreal(g).sysmin.order == doubled.order - removed.sum()
    assert_close(result(POINTS * time) / y[:, None] / u, np.tile(at(g), (1, 2, 1)))


@pytest.mark.parametrize("n", [10, 25, 40])
def test_long_chains_do_not_hide_modes(n):
    rng = np.random.default_rng(n)
    g = random_system(rng, n, 1, 1, stable=True)
    a, q = scipy.linalg.block_diag(g.A, -30), orthogonal(rng, n + 1)
    hidden = fdi.dss(q.T @ a @ q, q.T @ np.r_[g.B, [[0]]], np.c_[g.C, 1] @ q)
    assert abs(fdi.gir(hidden).poles() + 30).min() > 1


@pytest.mark.parametrize(
    ("job", "order"),
    [
        ("irreducible", 1), ("contr", 3), ("obs", 3), ("finite", 3), ("finite_contr", 4),
        ("finite_obs", 4), ("infinite", 3), ("infinite_contr", 4), ("infinite_obs", 4),
    ],
)  # fmt: skip
def test_jobs(job, order):
    g = fdi.dss(
        np.diag([-1.0, 0, 0, 1, 1]), [1, 0, 1, 0, 0], [1, 1, 0, 0, 0], E=np.diag([1.0, 1, 1, 0, 0])
    )
    # One infinite eigenvalue fails each test, and so does one eigenvalue at zero.
    g = fdi.dss(g.A, g.B + np.eye(5)[:, [4]], g.C + np.eye(5)[[3]], E=g.E)
    reduced = fdi.gir(g, jobopt=job)
    assert reduced.order == order
    assert_close(at(reduced), at(g))


def test_minimal_system_is_left_alone():
    g = fdi.dss(
        random_system(np.random.default_rng(0), 3, 1, 2, kind="descriptor"), input_groups={"u": 1}
    )
    for same in (fdi.gir(g), fdi.gminreal(g).sysmin, fdi.gir([g, None])[0]):
        assert np.array_equal(same.A, g.A)
        assert same.input_groups == {"u": (1,)}


def test_tolerance_is_kept_to():
    g = fdi.dss(np.diag([-1.0, -1.001]), [1, 1], [1, 1])
    assert (fdi.gir(g).order, fdi.gir(g, 1e-2).order) == (2, 1)


@given(systems(), st.sampled_from(["ident", "diag", "triu"]))
def test_standard_form(g, shape):
    result, rank = fdi.gss2ss(g, Eshape=shape)
    assert_close(at(result), at(g))
    assert fdi.gpole(result).info.nisev == 0
    e = np.eye(result.order) if result.E is None else result.E
    assert (
        np.count_nonzero(e.diagonal()) == rank == np.linalg.matrix_rank(e) if rank else not e.any()
    )
    assert not (np.tril(e, -1) if shape == "triu" else e - np.diag(e.diagonal())).any()
    assert shape != "ident" or set(e.diagonal()) <= {0, 1}
    assert shape != "diag" or (np.diff(e.diagonal()) <= 0).all()
    assert fdi.gminreal(g, 0, "ndmonly").info.tolist() == [0, 0, g.order - result.order]


def test_rounding_in_a_computed_model_does_not_steer_the_balancing():
    rng = np.random.default_rng(0)
    g = random_system(rng, 3, 2, 1, stable=True) * fdi.tf([1, 0, 0], [1, 1.1, 0.3])
    noisy = fdi.dss(g.A + 1e-13 * rng.normal(size=g.A.shape), g.B, g.C, g.D)
    assert fdi.gminreal(noisy).sysmin.order == 5
    assert_same_points(noisy.zeros(), [0, 0], 1e-5)


def test_a_slow_mode_of_a_graded_model_stays():
    g = fdi.zpk(-3 * np.logspace(-4, 4, 5), -np.logspace(-5, 5, 8), 7)
    assert fdi.gminreal(g).sysmin.order == 8
