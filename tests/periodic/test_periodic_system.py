import pickle

import numpy as np
import pytest
from hypothesis import given
from periodic_support import POINTS, lifted, monodromy, periodic_systems, random_periodic
from support import assert_close, assert_same_points, at, seeds

import pyfditools as fdi
from pyfditools import periodic
from pyfditools.periodic import pss


@given(periodic_systems(("standard", "descriptor", "singular")))
def test_lifting(g):
    assert_close(at(periodic.lift(g), POINTS), lifted(g))
    assert_close(lifted(pickle.loads(pickle.dumps(g))), lifted(g), 0)


@given(periodic_systems(("standard",)))
def test_multipliers(g):
    assert_same_points(g.multipliers().values, np.linalg.eigvals(monodromy(g.A)), 1e-4)


def test_multipliers_of_a_long_period():
    logs, angles = pss(
        np.tile(np.diag([0.4, -3]), (1001, 1, 1)), np.ones((2, 1)), np.ones((1, 2))
    ).multipliers()
    assert (logs / 1001, angles) == (pytest.approx(np.log([3, 0.4])), pytest.approx([np.pi, 0]))


@given(periodic_systems())
def test_h2_norm(g):
    assert g.norm() == pytest.approx(periodic.lift(g).norm(2), rel=1e-6)


@given(periodic_systems(inputs=(1, 3)), seeds)
def test_simulation(g, rng):
    v, whole = rng.normal(size=(2 * g.period, g.shape[1])), fdi.gss2ss(periodic.lift(g)).sysr
    first, second = v.reshape(2, -1)
    expected = np.r_[whole.D @ first, whole.C @ whole.B @ first + whole.D @ second]
    y = g.simulate(v)
    assert_close(y[~np.isnan(y)], expected)


@given(periodic_systems(inputs=(2, 2), outputs=(2, 2)), seeds)
def test_connections(g, rng):
    h = random_periodic(rng, rng.integers(0, 3, g.period), [2] * g.period, 2)
    G, H = lifted(g), lifted(h)
    assert_close(lifted(g * h - 2 * g + h), G @ H - 2 * G + H)
    assert_close(
        lifted(periodic.feedback(g, h)), np.linalg.solve(np.eye(G.shape[1]) + G @ H, G), 1e-6
    )
    assert_close(lifted(periodic.hstack([g, h])[:, 2:]), H)
    assert_close(lifted(periodic.vstack([g, h])[:2, :]), G)
    assert_close(lifted(periodic.block_diag(g, h)[:2, 2:]), 0)


def test_periods_combine():
    g = fdi.tf(1, [1, 0], 1) * pss([0.5, 0.6], 1, 1) + pss([0.1, 0.2, 0.3], 1, 1)
    assert (g.period, g.order) == (6, 3)
    with pytest.raises(ValueError, match="sample times differ"):
        g * fdi.tf(1, [1, 0], 2)


def test_multirate_matches_a_plain_loop():
    plant = fdi.c2d(fdi.plants.quadruple_tank(), 2)
    g = periodic.multirate(fdi.plants.quadruple_tank(), {"level 2": 3}, [2, 3, 1], dt=2)
    u = np.random.default_rng(0).normal(size=(14, 3))
    y, x = g.simulate(u), np.zeros(4)
    for k in range(14):
        assert_close(np.nan_to_num(y[k]), plant.C @ x * [1, k % 3 == 0, 1, 1])
        x = plant.A @ x + plant.B @ [u[k - k % 2, 0], u[k - k % 3, 1], u[k, 2]]
    assert g.orders.tolist() == [4, 6, 5, 5, 5, 6]
    assert fdi.fdimodset(g, fs="level 2").simulate(np.ones(3))[:, 0].tolist() == [0] * 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: pss([np.eye(2), np.ones((3, 2))], np.ones((2, 1)), np.ones((1, 2))),
            r"A\[1\], at step k = 1, must have 2 rows",
        ),
        (lambda: pss([1, 2], [1, 2, 3], 1), "A has 2 matrices, but the period is 3"),
        (lambda: pss([1, np.nan], 1, 1), r"A\[1\] must be finite"),
        (lambda: pss(1, 1, 1, dt=0), "dt must be above 0"),
        (
            lambda: (
                pss(1, 1, 1, E=0).multipliers()
                and pss(np.eye(2), [[0], [1]], [[1, 0]], E=np.eye(2, k=1)).simulate([1])
            ),
            "not causal",
        ),
        (lambda: periodic.multirate(fdi.tf(1, [1, 1]), 2), "dt must give"),
        (lambda: periodic.multirate(fdi.tf(1, [1, 1], 1), [2, 3]), "2 entries for 1 outputs"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_time_invariant_functions_point_the_way():
    with pytest.raises(TypeError, match="sysf is periodic"):
        fdi.efdsyn(pss(1, 1, 1))
