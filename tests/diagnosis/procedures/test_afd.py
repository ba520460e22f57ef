import numpy as np
import pytest
from hypothesis import assume, given, strategies as st
from support import (
    adjoint,
    assert_close,
    assert_internal_form,
    assert_same_points,
    at,
    boundary,
    driven,
    group,
    integer_plants,
    is_feasible,
    leak_to_fault,
    noisy_plant,
    peak,
    response,
    sample_times,
    seeds,
)

import pyfditools as fdi

s = fdi.tf("s")


@pytest.mark.filterwarnings("ignore::pyfditools.UsabilityWarning")
@given(integer_plants(noise=3), st.booleans(), st.integers(1, 5))
def test_solvable_exactly_when_exact_detection_is(sysf, minimal, nonstd):
    faults = group(sysf, "faults")
    assume(faults)
    if not is_feasible(sysf, [True] * len(faults)):
        with pytest.raises(fdi.NoSolutionError):
            fdi.afdsyn(sysf, minimal=minimal)
        return
    Q, R, info = fdi.afdsyn(sysf, minimal=minimal, nonstd=nonstd)
    assert_internal_form(Q, R, sysf)
    assert leak_to_fault(Q, sysf) < 1e-7
    assert min(info.gap, 1e9) == pytest.approx(min(fdi.fdif2ngap(R).gap, 1e9), rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*attenuated like noise")
@given(integer_plants(noise=2), seeds)
def test_strict_where_possible_and_otherwise_soft(sysf, rng):
    row = rng.random(len(group(sysf, "faults"))) < 0.6
    assume(row.any())
    keep = np.array(group(sysf, "faults"))[row]
    alone = fdi.fdimodset(sysf, d=group(sysf, "disturbances"), f=keep)
    if not is_feasible(alone, row[row]):
        with pytest.raises(fdi.NoSolutionError):
            fdi.afdisyn(sysf, SFDI=row)
        return
    Q, R, info = fdi.afdisyn(sysf, SFDI=row)
    assert info.soft[0] == bool(info.notes) == (not is_feasible(sysf, row))
    assert_internal_form(Q[0], R[0], sysf)
    assert min(info.gap[0], 1e9) == pytest.approx(
        min(fdi.fdif2ngap(R, S=row).gap[0], 1e9), rel=1e-6
    )


@pytest.mark.filterwarnings("ignore:the filter has a time constant")
@given(st.integers(0, 999), sample_times, st.booleans())
def test_the_gap_is_the_optimum_over_all_filters(seed, dt, stable):
    sysf = noisy_plant(seed, dt, stable=stable)
    Q, _, info = fdi.afdsyn(sysf, minimal=False, gamma=2)
    noise = response(Q, sysf, "noise")(boundary(dt, 9, 1))
    assert_close(noise @ adjoint(noise), 4 * np.eye(2), 1e-7)

    def best(j):
        """At each frequency, the least noise that could be taken for the fault."""

        def ratio(points):
            g = at(sysf, points)
            return np.linalg.solve(g[:, :, [1, 4, 5]], g[:, :, [j]])[:, 1:]

        return peak(ratio, dt)

    assert info.gap == pytest.approx(min(best(2), best(3)), rel=1e-3)


def test_rows_beyond_the_rank_of_the_noise_decouple_it():
    sysf = noisy_plant(p=4, noise=1)
    assert fdi.afdsyn(sysf).info.decouplable
    Q, R, info = fdi.afdsyn(sysf, rdim=2)
    assert (R[0, "noise"].norm(np.inf), R[1, "noise"].norm(np.inf)) == pytest.approx((1, 0))
    assert (info.S.shape, info.S2.shape, info.degs2.tolist()) == ((3, 2), (2, 2), [2, 2])
    again = fdi.afdsyn(sysf, HDesign=info.HDesign, HDesign2=info.HDesign2).Q
    assert_close(at(again), at(Q))
    quiet = fdi.afdsyn(sysf, rdim=1, HDesign2=[1, 1]).info
    assert (quiet.gap, quiet.HDesign, len(quiet.S)) == (np.inf, None, 0)
    with pytest.warns(UserWarning, match="only 3 residuals"):
        fdi.afdsyn(sysf, rdim=4)
    with pytest.raises(fdi.NoSolutionError, match="noise has rank 1"):
        fdi.afdsyn(sysf, HDesign=np.eye(2, 3))


def test_each_part_answers_for_the_faults_that_it_sees():
    sysf = fdi.fdimodset(np.array([[1.0, 0, 1], [0, 1, 0]]), f=[0, 1], n=2)
    options = {"nullspace": False, "HDesign": [1, 0]}
    assert fdi.afdsyn(sysf, rdim=2, **options).info.S2.tolist() == [[False, True]]
    with pytest.raises(fdi.NoSolutionError, match="fault 1 cannot be detected by the rows"):
        fdi.afdsyn(sysf, **options)


def test_exact_skips_the_optimization():
    _, R, info = fdi.afdsyn(noisy_plant(), exact=True, poles=[-7, -8])
    assert_same_points(R.poles(), [-7, -8])
    assert fdi.hinfminus(R[:, "faults"]).beta == pytest.approx(1)
    assert info.gap < fdi.afdsyn(noisy_plant()).info.gap


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.filterwarnings("ignore::pyfditools.UsabilityWarning")
def test_treatments_of_a_zero_on_the_boundary(dt):
    x, zero = fdi.tf([1, 0], [1], dt), float(dt)
    noise = (x - zero) * (x - 2) / ((x + 0.5) * (x + 0.2) * (x + 0.7))
    sysf = fdi.fdimodset(fdi.hstack([1 / (x + 0.5), noise]), f=0, n=1)

    def design(**options):
        Q, R, info = fdi.afdsyn(sysf, **options)
        assert_internal_form(Q, R, sysf)
        assert R[:, "noise"].norm(np.inf) == pytest.approx(1)
        return Q.poles(), info.gap

    near, far = (0.99, 0.8) if dt else (-0.01, -0.2)
    assert abs(design(nonstd=1, sdeg=far)[0] - far).min() < 1e-4
    assert abs(design(nonstd=4, sdegzer=far)[0] - far).min() < 1e-6
    assert design(nonstd=4, sdegzer=near)[1] > design(nonstd=4, sdegzer=far)[1]
    for method in (2, 5):
        assert (
            design(nonstd=method, epsreg=0.01)[1] > design(nonstd=method)[1] > design(nonstd=3)[1]
        )


def test_frequencies_set_the_gap():
    sysf = noisy_plant()
    Q, _, info = fdi.afdsyn(sysf, FDFreq=[0, 2])
    gains = abs(at(Q, np.array([0, 2j])) @ driven(sysf, np.array([0, 2j])))[:, 0, 2:4]
    assert info.gap == pytest.approx(gains.min())


def test_the_rank_point():
    sysf = fdi.fdimodset(fdi.hstack([1, (s - 1) / (s + 2)]), f=0, n=1)
    assert fdi.afdsyn(sysf, freq=3).info.freq == 3
    with pytest.warns(UserWarning, match="freq is near a pole or zero of the noise"):
        fdi.afdsyn(sysf, freq=1)


def test_unselected_rows():
    _, R, info = fdi.afdisyn(noisy_plant(), SFDI=np.eye(2), FDSelect=[1])
    assert (R[0], info.gap[0], info.tcond[0], info.HDesign[0]) == (None, -1, 1, None)
