import numpy as np
import pytest
from hypothesis import given, strategies as st
from periodic_support import (
    channel,
    driven,
    lifted,
    periodic_plants,
    radius,
    random_periodic,
    rank,
    window_optimum,
)
from support import adjoint, assert_close, noisy_plant, seeds

import pyfditools as fdi
from pyfditools import periodic


def assert_filter(Q, R, sysf):
    assert radius(Q) < 1
    assert radius(R) < 1
    assert_close(
        lifted(Q) @ driven(sysf, "controls", "disturbances"),
        0,
        1e-7 * max(1, abs(lifted(Q)).max(initial=0)),
    )
    assert_close(lifted(Q) @ driven(sysf, "faults", "noise"), lifted(R), 1e-6)


@pytest.mark.filterwarnings("ignore:the filter does not see")
@given(periodic_plants())
def test_optimum_agrees_with_a_finite_window(sysf):
    Q, R, info = periodic.pammsyn(sysf, np.eye(len(sysf.input_groups["faults"])), check_rank=False)
    assert_filter(Q, R, sysf)
    short, long = window_optimum(sysf, 20), window_optimum(sysf, 40)
    assert info.gammaopt <= long + 1e-6
    assert abs(short - long) > 1e-5 or info.gammaopt == pytest.approx(long, abs=1e-4)
    assert info.gammasub == pytest.approx(info.gammaopt, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_period_one_agrees_with_ammsyn(seed):
    sysf, reference = (
        noisy_plant(seed, dt=1, stable=seed < 2),
        fdi.tf(0.5, [1, -0.5], 1) * np.eye(2),
    )
    general = fdi.fdimodset(fdi.hstack([reference, np.zeros((2, 2))]), f=[0, 1], n=[2, 3])
    assert periodic.pammsyn(sysf, reference).info.gammaopt == pytest.approx(
        fdi.ammsyn(sysf, general, H2syn=True).info.gammaopt
    )


@given(periodic_plants(), st.booleans())
def test_the_rank_test_and_exact_matching(sysf, exact):
    count = len(sysf.input_groups["faults"])
    function = periodic.pemmsyn if exact else periodic.pammsyn
    both, own = (rank(lifted(channel(sysf, "disturbances", *more))) for more in (["faults"], []))
    if both - own < count * sysf.period:
        with pytest.raises(fdi.NoSolutionError):
            function(sysf, np.eye(count), **({} if exact else {"check_rank": True}))
    elif exact:
        Q, R, info = function(sysf, np.eye(count))
        assert_filter(Q, R, sysf)
        M = lifted(info.M)
        assert_close(lifted(channel(R, "faults")), M, 1e-6)
        assert_close(M @ adjoint(M), np.eye(len(M[0])), 1e-6)


@given(periodic_plants(), seeds, st.booleans())
def test_detection_exactly_when_the_ranks_allow(sysf, rng, minimal):
    faults = np.array(sysf.input_groups["faults"])
    row = (rng.random(len(faults)) < 0.5) | (faults == faults[0])
    silent = [*sysf.input_groups.get("disturbances", ()), *faults[~row]]
    if any(
        rank(lifted(sysf[:, [*silent, j]])) == rank(lifted(sysf[:, silent])) for j in faults[row]
    ):
        with pytest.raises(fdi.NoSolutionError, match="cannot be detected"):
            periodic.pefdisyn(sysf, SFDI=row)
        return
    (Q,), (R,), _ = periodic.pefdisyn(sysf, SFDI=row, minimal=minimal, sdeg=0.6)
    assert_filter(Q, R, sysf)
    assert radius(Q) <= 0.6**Q.period + 1e-9
    assert [R[:, j].norm() > 1e-6 for j in range(len(row))] == row.tolist()
    assert fdi.verify(Q, sysf, row)
    assert not minimal or Q.shape[0] == 1


@pytest.mark.parametrize("function", [periodic.pammsyn, periodic.pemmsyn])
def test_zeros_on_the_circle_give_a_diagonal_factor(function):
    g = periodic.pss(
        [np.diag([0.5, 0.2]), np.diag([-0.3, 0.6])], np.eye(2), [[1, 0.5], [0, 1]], np.eye(2)
    )
    sysf = fdi.fdimodset(g * fdi.block_diag(fdi.tf([1, -1], [1, 0], 1), 1), c=0, f=[0, 1])
    Q, R, info = function(sysf, np.eye(2), sdeg=0.8)
    assert_filter(Q, R, sysf)
    assert_close(lifted(info.M[0, 1]), 0)
    assert_close(lifted(info.M[1, 0]), 0)
    assert_close(lifted(R), lifted(info.M), 1e-6)
    assert info.M.multipliers().values[0] == pytest.approx(0.64)


def test_row_regularization_trades_error_for_order():
    g = random_periodic(np.random.default_rng(0), [6] * 3, [4] * 3, 6, stable=True)
    sysf = fdi.fdimodset(g, c=0, f=1, n=[2, 3, 4, 5])
    best, least, plain = (periodic.pammsyn(sysf, 1.0, regmin=x) for x in (None, True, False))
    assert best.info.gammaopt < min(least.info.gammaopt, plain.info.gammaopt)
    assert least.Q.order < plain.Q.order
    assert periodic.pefdsyn(sysf).Q.order < periodic.pefdsyn(sysf, rdim=1, minimal=False).Q.order


def test_samples_that_arrive_together_are_queued():
    plant = fdi.fdimodset(fdi.dss(np.eye(2, k=-1), [1, 0], np.eye(2), dt=1), c=0, f=0)
    sysf = periodic.multirate(plant, 2)
    Q, R, _ = periodic.pemmsyn(sysf, 1.0)
    assert_filter(Q, R, sysf)
    assert_close(abs(R.simulate([1, 2, 3, 4, 5, 6]).ravel()), [0, 0, 1, 2, 3, 4])


def test_a_long_period_keeps_the_error_per_step():
    g = random_periodic(np.random.default_rng(3), [3, 4], [3, 2], 5)
    long = periodic.pss(*(x * 500 for x in (g.A, g.B, g.C, g.D)))
    errors = [
        periodic.pammsyn(fdi.fdimodset(x, c=0, d=1, f=2, n=[3, 4]), 1.0).info.gammaopt
        for x in (g, long)
    ]
    assert errors[1] == pytest.approx(errors[0] * 500**0.5, rel=1e-9)


@given(seeds)
def test_units_do_not_matter(rng):
    g = random_periodic(rng, [3] * 3, [3] * 3, 4)
    x, y, u = (
        10 ** rng.uniform(-6, 6, (3, 3, 1)),
        10 ** rng.uniform(-6, 6, (3, 1)),
        [1e6, 1e-6, 1, 1],
    )
    later = np.roll(x, -1, axis=0)
    other = periodic.pss(later * g.A / x.mT, later * g.B * u, y * g.C / x.mT, y * g.D * u)
    errors = [
        periodic.pammsyn(fdi.fdimodset(h, c=0, d=1, f=2, n=3), 1.0).info.gammaopt
        for h in (g, other)
    ]
    assert errors[1] == pytest.approx(errors[0], abs=1e-6)


def test_verify_finds_a_wrong_filter():
    plant = fdi.fdimodset(fdi.plants.quadruple_tank(), c=[0, 1], d=2, f=[0, 1])
    sysf = periodic.multirate(plant, [1, 1, 2, 3], dt=1)
    Q = periodic.pefdsyn(sysf).Q
    assert fdi.verify(periodic.pss(Q.A, Q.B, Q.C, Q.D), sysf)
    assert not fdi.verify(periodic.pss(Q.A, Q.B, Q.C, [d * 1.001 for d in Q.D]), sysf)
    with pytest.raises(ValueError, match="psysr must be stable"):
        periodic.pammsyn(sysf, fdi.tf(1, [1, -2], 1) * np.eye(2))
