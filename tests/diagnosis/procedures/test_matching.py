import numpy as np
import pytest
from hypothesis import assume, given, strategies as st
from support import (
    assert_close,
    assert_internal_form,
    assert_same_points,
    at,
    best_on_grid,
    boundary,
    dense_plant,
    driven,
    exact_rank,
    group,
    integer_plants,
    is_stable,
    noisy_plant,
    peak,
    random_system,
    response,
    sample_times,
    seeds,
)

import pyfditools as fdi
from pyfditools.diagnosis.procedures import amm

s = fdi.tf("s")
# These tests are about the algebra. Those of test_usable_filters.py are about the readings.
pytestmark = pytest.mark.filterwarnings("ignore::pyfditools.UsabilityWarning")


def is_reachable(sysf, reference):
    """Theorem 7, in exact arithmetic, for a constant reference of the faults."""
    faults, inputs = group(sysf, "faults"), group(sysf, "disturbances", "faults")
    both = fdi.vstack([sysf, reference @ np.eye(sysf.shape[1])[faults]])
    return exact_rank(both, inputs) == exact_rank(sysf, inputs)


@given(integer_plants(noise=1), seeds, st.booleans(), st.booleans())
def test_matched_exactly_when_the_ranks_agree(sysf, rng, minimal, square):
    count = len(group(sysf, "faults"))
    reference = np.eye(count) if square else rng.integers(-1, 2, (1, count)) * 1.0
    assume(reference.any())
    if not is_reachable(sysf, reference):
        with pytest.raises(fdi.NoSolutionError):
            fdi.emmsyn(sysf, reference, minimal=minimal)
        return
    Q, R, info = fdi.emmsyn(sysf, reference, minimal=minimal, sdeg=0.5 if sysf.dt else -1)
    assert_internal_form(Q, R, sysf)
    assert is_stable(info.M)
    assert_close(at(info.M) * (1 - np.eye(len(reference))), 0)
    assert_close(
        response(Q, sysf, "faults")(boundary(sysf.dt, 5, 1)),
        at(info.M, boundary(sysf.dt, 5, 1)) @ reference,
        1e-6,
    )
    assert_close(response(Q, sysf, "controls", "disturbances")(boundary(sysf.dt, 5, 1)), 0, 1e-6)


@given(seeds, sample_times, st.integers(2, 4), st.booleans(), st.booleans())
def test_faults_are_estimated_exactly_when_they_are_minimum_phase(rng, dt, p, feedthrough, minimal):
    g = random_system(rng, 3, p, 2, dt, stable=True, feedthrough=feedthrough)
    M = fdi.emmsyn(fdi.fdimodset(g, f=[0, 1]), np.eye(2), minimal=minimal).info.M
    assert (M.order == 0) == fdi.gzero(g).info.minphase


@given(seeds, sample_times, st.booleans())
def test_a_reference_of_any_groups(rng, dt, minimal):
    sysf = noisy_plant(int(rng.integers(999)), dt, p=4, noise=1)
    sysr = fdi.fdimodset(random_system(rng, 1, 2, 4, dt, stable=True), c=0, f=[1, 2], n=3)
    Q, R, info = fdi.emmsyn(sysf, sysr, minimal=minimal)
    assert_internal_form(Q, R, sysf)
    assert_close(at(R), at(info.M) @ at(sysr), 1e-7)
    assert list(R.input_groups) == ["controls", "faults", "noise"]


def test_the_obstacle_is_named():
    sysf = fdi.fdimodset(fdi.tf(1, [1, 1]) * np.array([[1, 2, 0], [0, 0, 1]]), f=[0, 1, 2])
    with pytest.raises(
        fdi.NoSolutionError, match=r"row 0 .* faults\[0\], faults\[1\] that"
    ) as caught:
        fdi.emmsyn(sysf, np.eye(3))
    assert caught.value.faults == (0, 1)
    with pytest.raises(ValueError, match="sysr has 2 inputs in faults, and the plant 3"):
        fdi.emmsyn(sysf, np.eye(2))
    with pytest.raises(ValueError, match="sysr must be stable, but has the pole 1"):
        fdi.emmsyn(sysf, np.ones((1, 3)) / (s - 1))


@pytest.mark.parametrize("function", [fdi.emmsyn, fdi.ammsyn])
def test_options_shape_the_updating_factor(function):
    sysf = fdi.fdimodset((s + 1) / (s + 3) ** 2, f=0)

    def factor(**options):
        return function(sysf, 1.0, **options).info.M

    assert_close(at(factor(sdeg=-4, normalize="gain")), at(1 / (s + 4)))
    assert_close(at(factor(poles=[-5], normalize="dcgain")), at(5 / (s + 5)))
    assert_close(
        at(factor(smarg=-2, normalize="infnorm")), at(4 * (s + 1) / (s + 2) ** 2 * 3**0.5 / 2), 1e-6
    )
    with pytest.raises(fdi.NoSolutionError, match="dcgain"):
        function(fdi.fdimodset(s / (s + 1), f=0), 1.0, normalize="dcgain")


def test_routes_of_exact_matching():
    sysf = noisy_plant(3, n=6, p=5, noise=0)
    least, rows = (
        fdi.emmsyn(sysf, np.eye(2)),
        fdi.emmsyn(sysf, np.eye(2), minimal=False, HDesign=np.eye(2, 4)),
    )
    assert (least.info.HDesign, least.info.degs, rows.info.degs.tolist()) == (
        None,
        None,
        [1, 1, 2, 2],
    )
    whole = fdi.emmsyn(sysf, np.eye(2), minimal=False, regmin=False, HDesign=np.eye(2, 4))
    assert rows.Q.order < whole.Q.order
    with pytest.warns(UserWarning, match="act only with minimal=False"):
        fdi.emmsyn(sysf, np.eye(2), simple=True)


def test_bank():
    sysf = noisy_plant()
    for function in (fdi.emmsyn, fdi.ammsyn):
        Q, _, info = function(sysf, [fdi.dss([[1, 0]]), None, fdi.dss([[0, 1]])])
        assert (Q[1], info.M[1], info.tcond[1]) == (None, None, 1)
        assert_close(at(Q[2]), at(function(sysf, [[0, 1]]).Q))
    assert np.isnan(info.gammasub).tolist() == [False, True, False]


@pytest.mark.filterwarnings("ignore:the .*(cannot be|does not see|out of reach)")
@given(integer_plants(noise=2), st.booleans(), st.booleans())
def test_the_reported_error_is_that_of_the_filter(sysf, h2, square):
    count = len(group(sysf, "faults"))
    assume(count)
    reference = np.eye(count) if square else np.ones((1, count))
    try:
        Q, R, info = fdi.ammsyn(sysf, reference, H2syn=h2, sdeg=0.5 if sysf.dt else -1)
    except fdi.NoSolutionError as error:
        disturbances = group(sysf, "disturbances")
        ranks = [exact_rank(sysf, [*disturbances, j]) for j in group(sysf, "faults")]
        assert exact_rank(sysf, disturbances) in ranks or "out of reach" in str(error)  # noqa: PT017
        return
    assert_internal_form(Q, R, sysf)
    assert info.gammasub == pytest.approx(
        fdi.fdimmperf(R, info.M * reference, 2 if h2 else np.inf), abs=1e-6
    )
    slack = 1.05 if any("above the least" in note for note in info.notes) else 1.001
    assert info.gammaopt * (1 - 2e-4) - 1e-6 <= info.gammasub <= info.gammaopt0 * slack + 1e-6


@pytest.mark.filterwarnings("ignore:the reference is out of reach")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("weighted", [False, True])
def test_optimum_agrees_with_a_convex_fit(seed, weighted):
    sysf = noisy_plant(seed, dt=1, n=3, p=2, faults=1, noise=1)
    sysf = sysf if weighted else fdi.fdimodset(sysf, c=0, f=2, n=[1, 3])
    weight = fdi.tf([2, 0], [1, -0.5], 1)
    z = np.exp(1j * np.pi * (np.arange(300) + 0.5) / 300)
    g = at(sysf, z)[:, :, 1:]
    if weighted:
        g[:, :, 0] *= at(weight, z)[:, 0]
    columns = (g.transpose(0, 2, 1)[..., None] * z[:, None, None, None] ** -np.arange(40)).reshape(
        300, 3, -1
    )
    target = np.tile(np.eye(3)[int(weighted)], (300, 1))
    options = {"Wd": weight} if weighted else {}
    low, high = best_on_grid(columns, target)
    assert low * 0.99 <= fdi.ammsyn(sysf, 1.0, **options).info.gammasub <= high * 1.001
    fit = best_on_grid(columns, target, rounds=1)[0]
    assert fdi.ammsyn(sysf, 1.0, H2syn=True, **options).info.gammasub == pytest.approx(
        fit, rel=1e-3
    )


def test_what_cannot_be_decoupled_is_attenuated():
    sysf = fdi.fdimodset(fdi.hstack([1 / (s + 1), (s + 3) / (s + 2), 0.1]), d=0, f=1, n=2)
    with pytest.warns(UserWarning, match="disturbances cannot be decoupled"):
        _, R, info = fdi.ammsyn(sysf, 1.0)
    assert (list(R.input_groups), info.degs) == (["disturbances", "faults", "noise"], None)
    heavy = fdi.ammsyn(sysf, 1.0, Wd=10).R
    assert heavy[:, "disturbances"].norm(np.inf) < R[:, "disturbances"].norm(np.inf) / 2


def test_a_weight_on_the_controls_can_spare_an_observer():
    sysf = fdi.fdimodset(fdi.hstack([1 / (s + 1), 1, 1]), c=0, f=1, n=2)
    Q, R, info = fdi.ammsyn(sysf, 1.0, Wu=3)
    assert "controls" in R.input_groups
    assert peak(lambda x: at(Q, x) @ driven(sysf, x) * [3, 1, 1] - [0, 1, 0], 0) == pytest.approx(
        info.gammasub
    )


@pytest.mark.filterwarnings("ignore:the reference is out of reach")
def test_fewer_rows_cost_accuracy():
    sysf = noisy_plant(1, n=6, p=4, faults=1, noise=3)
    best = fdi.ammsyn(sysf, 1.0)
    for options in ({"regmin": True}, {"simple": True}, {"regmin": False}, {"HDesign": [1, 1, 1]}):
        Q, _, info = fdi.ammsyn(sysf, 1.0, **options)
        assert info.gammasub > best.info.gammasub
        assert info.HDesign.shape == (1, 3)
    assert_close(at(fdi.ammsyn(sysf, 1.0, HDesign=info.HDesign).Q), at(Q))
    assert fdi.ammsyn(sysf, 1.0, regmin=True).Q.order < best.Q.order


def test_accuracy_of_the_iteration():
    sysf = fdi.fdimodset(fdi.hstack([(s - 3) / (s + 1), (s - 1) / (s + 4)]), f=0, n=1)
    rough, fine = (fdi.ammsyn(sysf, 1 / (s + 1), reltol=x).info.gammasub for x in (0.3, 1e-7))
    assert fine < rough < 1.3 * fine


def test_least_order_among_the_optimal_filters():
    sysf = fdi.fdimodset(fdi.vstack([1 / (s + 1), s / (s + 1)]), f=0)
    assert fdi.ammsyn(sysf, 1.0, mindeg=True).Q.order == 0 < fdi.ammsyn(sysf, 1.0).Q.order


def test_an_infinite_h2_error_gets_a_roll_off():
    M = fdi.ammsyn(fdi.fdimodset([[1, 1]], f=0, n=1), 1.0, H2syn=True, sdeg=-3).info.M
    assert_same_points(M.poles(), [-3])
    assert M(0).item() == pytest.approx(1)


def test_a_reference_out_of_reach_is_reported():
    with pytest.warns(UserWarning, match="the reference is out of reach"):
        fdi.ammsyn(fdi.fdimodset(fdi.hstack([1 / (s + 1), 1]), f=0, n=1), 1.0)


@pytest.mark.parametrize("h2", [False, True])
def test_a_filter_that_is_far_from_r_on_the_plant_is_reported(monkeypatch, h2):
    """Rounding does this only by chance, so the samples of R are shifted instead."""
    sysf, sysr = fdi.fdimodset([[1, 1]], f=0, n=1), 1 / (s + 1)
    error, values_at = fdi.ammsyn(sysf, sysr, H2syn=h2).info.gammasub, amm.values_at

    monkeypatch.setattr(amm, "values_at", lambda *x: values_at(*x) + 0.05)
    assert fdi.ammsyn(sysf, sysr, H2syn=h2).info.gammasub == error

    monkeypatch.setattr(amm, "values_at", lambda *x: values_at(*x) + 0.25)
    with pytest.warns(fdi.AccuracyWarning, match="differs from R by up to 25% .* simulate"):
        info = fdi.ammsyn(sysf, sysr, H2syn=h2).info
    assert info.gammasub == pytest.approx(error if h2 else error + 0.25)


@pytest.mark.parametrize("seed", range(4))
def test_fewer_noise_inputs_than_residuals(seed):
    """The faults and the noise together then have zeros at infinity."""
    info = fdi.ammsyn(dense_plant(14, 5, seed), np.eye(3) * (1 / (s + 1))).info
    assert info.verification
    assert info.gammasub <= info.gammaopt0 * 1.001
