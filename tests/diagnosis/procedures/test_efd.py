import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import (
    KINDS,
    assert_close,
    assert_internal_form,
    assert_same_points,
    at,
    boundary,
    dense_plant,
    driven,
    group,
    integer_plants,
    is_feasible,
    leak_to_fault,
    random_system,
    relative_gains,
    rescale,
    sample_times,
    seeds,
    yuan_plant,
)

import pyfditools as fdi
from pyfditools.diagnosis.procedures import problem
from pyfditools.diagnosis.steps import compress as compression

s = fdi.tf("s")
routes = st.fixed_dictionaries({name: st.booleans() for name in ("nullspace", "simple", "minimal")})


@pytest.mark.filterwarnings("ignore:.*no fault to detect")
@given(integer_plants(noise=1), seeds, routes)
def test_solved_exactly_when_the_rank_conditions_hold(sysf, rng, options):
    row = rng.random(len(group(sysf, "faults"))) < 0.8
    if not is_feasible(sysf, row):
        with pytest.raises(fdi.NoSolutionError):
            fdi.efdisyn(sysf, SFDI=[row], **options)
        return
    (q,), (r,), info = fdi.efdisyn(sysf, SFDI=[row], **options)
    assert leak_to_fault(q, sysf, row) < 1e-7
    assert_internal_form(q, r, sysf)
    assert info.verification.passed


@pytest.mark.filterwarnings("ignore::pyfditools.UsabilityWarning")
@pytest.mark.filterwarnings("ignore:the basis cannot be")
@given(
    seeds,
    sample_times,
    st.sampled_from(KINDS),
    st.integers(0, 6),
    st.integers(1, 3),
    routes,
    st.booleans(),
)
def test_every_route_can_be_replayed(rng, dt, kind, n, rdim, options, disturbed):
    g = random_system(rng, n, 4, 5, dt, kind)
    sysf = fdi.fdimodset(g, c=0, d=[1] * disturbed, f=[0, 2], fs=1, n=3, aux=4)
    Q, R, info = fdi.efdsyn(sysf, rdim=rdim, **options)
    assert np.linalg.matrix_rank(at(Q)[0]) == rdim
    assert leak_to_fault(Q, sysf) < 1e-8
    assert_internal_form(Q, R, sysf)
    assert min(R[:, j].norm(np.inf) for j in range(3)) == pytest.approx(1)
    assert_close(at(fdi.efdsyn(sysf, HDesign=info.HDesign, **options).Q), at(Q))
    if options["minimal"] and info.degs is not None:
        assert Q.order == info.degs[:rdim].sum()


@given(seeds, sample_times, st.sampled_from(KINDS))
def test_units_do_not_matter(rng, dt, kind):
    sysf = fdi.fdimodset(random_system(rng, 6, 4, 3, dt, kind), c=0, d=1, f=[0, 2], fs=[0, 3])
    scaled, y, u, time = rescale(sysf, rng)
    q, points = fdi.efdsyn(scaled).Q, boundary(dt)
    assert q.order == fdi.efdsyn(sysf).Q.order
    relative = relative_gains(q(points * time) * np.r_[y, 1 / u[0]], driven(sysf, points))
    assert relative[:2].max() < 1e-8 * relative[2:].min()


def test_two_low_rows_beat_one_high_row():
    # The indices are 1, 1 and 3. Each low row sees one fault, and the high row sees both.
    g = fdi.tf(
        [[[1], [1], [0]], [[1], [0], [1]], [[1], [1], [1]]],
        [[[1, 1]] * 3, [[1, 2]] * 3, [[1, 3, 4, 5]] * 3],
    )
    Q, _, info = fdi.efdsyn(fdi.fdimodset(g, controls=0, faults=[1, 2]))
    assert (info.degs.tolist(), Q.order) == ([1, 1, 3], 1)


def test_published_orders():
    sysf = yuan_plant()
    rows = fdi.fdigenspec(sysf, FDFreq=0)
    Q, R, _ = fdi.efdisyn(sysf, SFDI=rows, FDFreq=0)
    assert [q.order for q in Q] == [1, 2, 2, 2, 1, 1, 1, 2, 2, 2, 2, 2]
    for r, row in zip(R, rows, strict=True):
        dc = r(0).real[0]
        # Faults of opposite sign can tie for the weakest.
        assert abs(dc[row]).min() == pytest.approx(1)
        assert pytest.approx(1) in dc[row].tolist()
        assert not dc[~row].any()


@pytest.mark.parametrize("minimal", [True, False])
@pytest.mark.filterwarnings("ignore::pyfditools.UsabilityWarning")
def test_poles(minimal):
    sysf = dense_plant(4, 3)

    def poles(plant=sysf, **options):
        return fdi.efdsyn(plant, minimal=minimal, **options).Q.poles()

    assert_same_points(poles(poles=[-2 + 1j, -2 - 1j, -7]), [-2 + 1j, -2 - 1j])
    assert_same_points(poles(sdeg=-30).real, [-30, -30])
    assert_same_points(poles(smarg=-0.01, sdeg=-30), poles())
    assert_same_points(poles(smarg=-20, poles=[-25]), [-25, -20])
    assert not poles(fdi.c2d(sysf, 0.1), sdeg=0).any()


def test_observer_basis_keeps_the_stable_poles_of_the_plant():
    sysf = fdi.fdimodset(
        fdi.dss(np.diag([1.0, -2]), [1, 1], np.diag([1, 100])), controls=0, faults_sen=[0, 1]
    )
    Q, _, info = fdi.efdsyn(sysf, nullspace=False, minimal=False)
    assert_same_points(Q.poles(), [-0.05, -2])
    assert (info.degs, info.S.tolist()) == (None, [[True, False], [False, True]])
    for minimal in (True, False):
        d = fdi.efdsyn(sysf, nullspace=False, minimal=minimal, HDesign=[1, 3]).Q.D[0]
        assert_close(d / d[0], [1, 3, 0])


def test_dense_design_matrix_gets_the_least_joint_order():
    sysf = fdi.fdimodset(
        fdi.tf([[[1]]] * 3, [[[1, 1]], [[1, 2]], [[1, 3, 4, 5]]]), controls=0, faults=0
    )
    Q = fdi.efdsyn(sysf, nullspace=False, HDesign=[[1, 2, 3], [4, 5, 6]]).Q
    assert Q.order == 4
    assert_close(Q.D[:, :3] / Q.D[0, 0], [[1, 2, 3], [4, 5, 6]])


def test_simple_rows_have_their_own_states_and_all_the_poles():
    Q = fdi.efdsyn(dense_plant(5, 5), simple=True, minimal=False, poles=[-3]).Q
    assert_close(Q.A, -3 * np.eye(3))
    assert np.count_nonzero(Q.C) == 3


def test_strong_detectability():
    sysf = fdi.fdimodset(
        fdi.hstack([1 / (s + 1), (s + 1e-3) / (s + 1), (s**2 + 4) / (s + 1) ** 2]), c=0, f=[1, 2]
    )
    assert fdi.efdsyn(sysf, FDFreq=[0, 1]).info.S.shape == (1, 2, 2)
    for options, fault in (({"FDFreq": 2}, 1), ({"FDFreq": 0, "FDGainTol": 0.1}, 0)):
        with pytest.raises(fdi.NoSolutionError, match="FDFreq") as caught:
            fdi.efdsyn(sysf, **options)
        assert caught.value.faults == (fault,)


def test_integrating_fault_hides_a_constant_one():
    sysf = fdi.fdimodset(fdi.hstack([1 / s, 1]), faults=[0, 1])
    assert fdi.efdsyn(sysf[:, 0], FDFreq=0).info.verification.passed
    with pytest.raises(fdi.NoSolutionError, match="fault 1 cannot"):
        fdi.efdsyn(sysf, FDFreq=0)


def test_fdtol_is_an_angle():
    sysf = fdi.fdimodset([[1, 1e9], [1, 1.001e9]], disturbances=0, faults=1)
    assert fdi.efdsyn(sysf, FDTol=1e-4).Q.order == 0
    with pytest.raises(fdi.NoSolutionError):
        fdi.efdsyn(sysf, FDTol=1e-2)


def test_refusals_name_rows_and_faults():
    sysf = fdi.fdimodset(fdi.plants.quadruple_tank(), c=0, d=2, f=[0, 2], fs=3)
    with pytest.raises(
        fdi.NoSolutionError, match=r"fault 1 \(inflow fault\) cannot be detected: the disturbances"
    ):
        fdi.efdsyn(sysf)
    with pytest.raises(fdi.NoSolutionError, match=r"row 1 of SFDI: fault 1.*\nrow 2 of") as caught:
        fdi.efdisyn(sysf, SFDI=[[1, 0, 1], [1, 1, 0], [0, 1, 0]])
    restored = pickle.loads(pickle.dumps(caught.value))
    assert (restored.row, restored.faults) == (1, (1,))
    with pytest.raises(fdi.NoSolutionError, match="HDesign"):
        fdi.efdsyn(fdi.fdimodset(np.eye(2), faults=[0, 1]), nullspace=False, HDesign=[1, 0])


def test_bank_options():
    sysf = dense_plant(6, 6)
    Q, R, info = fdi.efdisyn(sysf, SFDI=~np.eye(3, dtype=bool), FDSelect=[0, 2], rdim=[2, 1, 1])
    assert [q and q.shape[0] for q in Q] == [2, None, 1]
    assert (R[1], info.degs[1], info.HDesign[1], info.tcond[1], info.verification.filters[1]) == (
        None,
        None,
        None,
        1,
        None,
    )
    again = fdi.efdisyn(sysf, SFDI=~np.eye(3, dtype=bool), FDSelect=[0, 2], HDesign=info.HDesign).Q
    assert_close(at(again[0]), at(Q[0]))


@pytest.mark.parametrize(
    ("sysf", "options", "message"),
    [
        (dense_plant(4, 4), {"rdim": 3}, "only 2 residuals"),
        (dense_plant(8, 4), {"tcond": 1}, "above tcond"),
        (dense_plant(4, 4)[:, :5], {}, "no fault to detect"),
    ],
)
def test_changes_of_the_problem_are_announced(sysf, options, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert message in fdi.efdsyn(sysf, **options).info.notes[0]
    assert caught[0].filename == __file__


def test_a_failing_filter_is_never_returned(monkeypatch):
    def spoilt(route):
        def run(*args):
            result = route(*args)
            g = result.design.system
            return result._replace(design=result.design.then(g.with_(d=g.d + 1e-5)))

        return run

    sysf = dense_plant(8, 5)
    monkeypatch.setattr(compression, "by_least_order", spoilt(compression.by_least_order))
    fitted = fdi.efdsyn(sysf)
    assert leak_to_fault(fitted.Q, sysf) < 1e-8
    assert fitted.Q.order <= max(fitted.info.degs)
    monkeypatch.setattr(problem, "by_fitting", spoilt(problem.by_fitting))
    with pytest.warns(fdi.AccuracyWarning, match="least order failed"):
        assert leak_to_fault(fdi.efdsyn(sysf).Q, sysf) < 1e-8
    monkeypatch.setattr(compression, "by_constant", spoilt(compression.by_constant))
    with pytest.raises(fdi.AccuracyError, match="leaks by"):
        fdi.efdsyn(sysf)


def test_a_misleading_tolerance_is_overruled():
    sysf = dense_plant(10, 4)
    assert leak_to_fault(fdi.efdsyn(sysf, tol=0.5, tolmin=0.5).Q, sysf) < 1e-8


def test_result_is_reproducible_and_ignores_the_noise():
    sysf = dense_plant(9, 6)
    assert_close(at(fdi.efdsyn(sysf).Q), at(fdi.efdsyn(sysf[:, :8]).Q), 1e-10)
    assert np.array_equal(fdi.efdsyn(sysf).Q.B, fdi.efdsyn(sysf).Q.B)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rdim": 0}, "rdim"),
        ({"sdeg": 1}, "sdeg"),
        ({"poles": [2]}, "poles must be stable"),
        ({"FDFreq": -1}, "FDFreq"),
        ({"FDTol": np.nan}, "FDTol"),
        ({"HDesign": [[1, 1], [2, 2]]}, "HDesign must have full row rank"),
        ({"HDesign": [0, 0, 1]}, "HDesign loses"),
        ({"HDesign": [1, 0], "rdim": 2}, "HDesign has 1 rows"),
        ({"tcond": 0.5}, "tcond"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fdi.efdsyn(dense_plant(4, 4), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"SFDI": [[1, 0]]}, "SFDI must have one column for each of the 3 faults"),
        ({"SFDI": [[2, 0, 1]]}, "SFDI must hold only"),
        ({"FDSelect": 1}, "indices start at 0"),
        ({"SFDI": np.eye(3), "FDSelect": [1, 0]}, "increasing"),
        ({"SFDI": np.eye(3), "rdim": [1, 1]}, "rdim has 2 entries"),
    ],
)
def test_bad_banks(options, message):
    with pytest.raises(ValueError, match=message):
        fdi.efdisyn(dense_plant(4, 6), **options)


def test_scattered_integrators_set_no_time_scale():
    z = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    plant = fdi.dss(z @ np.eye(3, k=1) @ z.T, z[:, 2], z[:, 0])
    Q = fdi.efdsyn(fdi.fdimodset(plant, controls=0, faults=0, faults_sen=0)).Q
    assert abs(Q.poles()).min() > 0.01


def test_a_long_staircase_overlooks_no_zero_at_rest():
    """Sensors of velocity give each disturbance a zero at frequency 0, and one at infinity."""
    rng, speeds = np.random.default_rng(0), np.r_[1, np.linspace(50, 100, 33)]
    zero, turn = np.zeros((34, 34)), np.linalg.qr(rng.normal(size=(68, 68))).Q
    a = np.block([[zero, np.eye(34)], [-np.diag(speeds**2), -0.01 * np.diag(speeds)]])
    b, c = (rng.normal(size=(k, 34)) * np.geomspace(1e-3, 1, 34) @ turn[34:] for k in (2, 3))
    sysf = fdi.fdimodset(fdi.dss(turn.T @ a @ turn, b.T, c), disturbances=[0, 1], faults_sen=0)
    assert fdi.efdsyn(sysf, minimal=True).Q.order == 68 - 4


def test_a_result_prints_one_field_on_each_line():
    sysf = fdi.fdimodset(fdi.plants.quadruple_tank(), c=[0, 1], f=[0, 1])
    result = fdi.efdisyn(sysf, SFDI=np.eye(2))
    names = [line.split()[0] for line in repr(result.info).splitlines() if line[2] != " "]
    assert names == ["IsolationInfo", "tcond", "degs", "HDesign", "verification", "notes"]
    assert repr(result).count("System: 1 output, 6 inputs") == 2
    assert "A =" not in repr(result)
