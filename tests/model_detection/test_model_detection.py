from itertools import product

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import (
    adjoint,
    assert_close,
    assert_internal_form,
    at,
    boundary,
    exact_rank,
    group,
    peak,
    random_system,
    response,
    sample_times,
    seeds,
)

import pyfditools as fdi

s = fdi.tf("s")
GAINS = fdi.mdmodset([fdi.hstack([k / (s + 1), k * k / (s + 2)]) for k in (1, 2, 4, 8)], c=0, d=1)


def test_structure_matrices_follow_the_gains():
    zero, lag = fdi.dss(0.0), 1 / (s + 1)
    pairs = [[(zero, lag), (s * lag, zero)], [(1e-3 * lag, zero), (lag, zero)]]
    R = [fdi.mdmodset([fdi.hstack(list(x)) for x in row], c=0, d=1) for row in pairs]
    assert fdi.mdspec(R).tolist() == [[False, True], [True, True]]
    assert fdi.mdspec(R, cdinp=True, MDTol=0.01).tolist() == [[True, True], [False, True]]
    assert fdi.mdspec([None, [R[1][0], None]]).tolist() == [[False, False], [True, False]]
    assert fdi.mdsspec(R).tolist() == [[False, False], [False, True]]
    assert fdi.mdsspec(R, 1).tolist() == [[False, True], [False, True]]
    assert not fdi.mdsspec(R, [0, 1e3]).any()
    assert fdi.mdsspec(R, cdinp=True, MDGainTol=1e-4).tolist() == [[True, False], [True, True]]
    with pytest.raises(ValueError, match="has a pole"):
        fdi.mdsspec([fdi.mdmodset([1 / s], c=0)])


@st.composite
def integer_models(draw):
    rng, dt, p = draw(seeds), draw(sample_times), draw(st.integers(1, 3))
    a = np.diag([0.5, -0.25] if dt else [-1, -2])
    b, c = rng.integers(-1, 2, (2, 3)), rng.integers(-1, 2, (p, 2))
    changes = [rng.integers(-1, 2, (2, 3)) * (rng.random((2, 3)) < 0.6) for _ in range(3)]
    models = [fdi.dss(a, b + x, c, dt=dt) for x in changes]
    return fdi.mdmodset(models, c=0, d=[1] * draw(st.integers(0, 1)), n=2)


@given(integer_models(), st.booleans(), st.sampled_from([fdi.emdsyn, fdi.amdsyn]), st.booleans())
def test_solvable_exactly_when_the_models_differ(sysm, emdtest, function, minimal):
    def differs(own, other):
        d = own[:, group(own, "disturbances")]
        parts = [d, other[:, 0] - own[:, 0], other[:, group(other, "disturbances") * emdtest]]
        return exact_rank(fdi.hstack(parts)) > exact_rank(d)

    table = np.array([[differs(own, other) for other in sysm] for own in sysm])
    assert (fdi.mdgenspec(sysm, emdtest=emdtest) == table).all()
    if table.sum() < 6:
        with pytest.raises(fdi.NoSolutionError, match="the filter for model"):
            function(sysm, emdtest=emdtest)
        return
    Q, R, info = function(sysm, emdtest=emdtest, minimal=minimal, normalize=True)
    for i, j in np.ndindex(3, 3):
        assert_internal_form(Q[i], R[i][j], sysm[j])
    assert_close(fdi.mdperf(R, cdinp=emdtest).mdgain, info.MDperf, 1e-6)
    assert_close(np.sort(info.MDperf)[:, :2], [0, 1])
    assert fdi.mdmatch(Q, sysm[1], cdinp=emdtest).mind == 1


@pytest.mark.parametrize("dt", [0, 0.1])
def test_stacks_of_models_in_other_units_and_shapes(dt):
    rng, models = np.random.default_rng(0), []
    for order, unit in ((2, 1), (3, 1e3), (2, 1e-2), (3, 1), (2, 30)):
        g = random_system(rng, order, 2, 2, dt, stable=True)
        speed = 1 if dt else unit**0.5
        models.append(fdi.dss(speed * g.A, g.B * [unit, 1], g.C * [[1], [unit]], g.D, dt=dt))
    sysm = fdi.mdmodset(models, c=0, d=[[1], [1], [], [], [1]])
    Q, R, info = fdi.emdsyn(sysm, MDSelect=[0, 3])
    for i, j in product((0, 3), (1, 2, 4)):
        assert_internal_form(Q[i], R[i][j], sysm[j])
        assert R[i][j].order == fdi.fdIFeval(Q[i], sysm[j]).order
        assert info.MDperf[i, j] == pytest.approx(R[i][j][:, 0].norm(np.inf))


def noisy_models(dt=0):
    rng = np.random.default_rng(0)
    return fdi.mdmodset(
        [random_system(rng, 2, 2, 3, dt, stable=True) for _ in range(3)], c=0, n=[1, 2]
    )


@pytest.mark.parametrize("dt", [0, 0.5])
def test_optimal_gaps(dt):
    sysm = noisy_models(dt)
    Q, R, info = fdi.amdsyn(sysm, minimal=False, MDSelect=[0, 2])
    noise = response(Q[0], sysm[0], "noise")(boundary(dt, 5)) * info.MDgap[0]
    assert_close(noise @ adjoint(noise), np.eye(2), 1e-7)

    def ratio(j):
        return peak(
            lambda x: np.linalg.solve(at(sysm[0][:, 1:], x), at(sysm[j][:, 0] - sysm[0][:, 0], x)),
            dt,
        )

    assert info.MDgap[0] == pytest.approx(min(ratio(1), ratio(2)), rel=1e-5)
    assert fdi.mdgap(R, MDSelect=[0, 2]).gap == pytest.approx(info.MDgap[[0, 2]])
    assert (Q[1], R[1], info.MDperf[1].tolist(), np.isnan(info.MDgap[1])) == (
        None,
        [None] * 3,
        [-1] * 3,
        True,
    )


@pytest.mark.parametrize("dt", [0, 0.5])
def test_gains_at_frequencies_are_on_the_boundary(dt):
    sysm, omega = noisy_models(dt), np.array([0.5, 2])
    Q, R, info = fdi.emdsyn(sysm, MDFreq=omega)
    gains = abs(
        response(Q[1], sysm[2], "controls")(np.exp(1j * omega * dt) if dt else 1j * omega)
    ).ravel()
    assert info.MDperf[1, 2] == pytest.approx(gains.max())
    assert_close(info.MDperf[0], info.MDperf[:, 0])
    assert fdi.mdperf(R, MDFreq=omega).fpeak[1, 2] == omega[gains.argmax()]
    assert fdi.mdgap(R, MDFreq=omega).beta[1] == pytest.approx(info.MDperf[1, [0, 2]].min())
    assert fdi.mdmatch(Q, sysm[2], MDFreq=omega).mdgain == pytest.approx(info.MDperf[:, 2])


def test_one_frequency_is_enough_for_each_model():
    sysm = [1 / (s + 1), 1 / (s + 1) + s / (s + 2), 1 / (s + 1) + (s * s + 1) / (s + 2) ** 2]
    assert fdi.mdgenspec(sysm, MDFreq=0)[0].tolist() == [False, False, True]
    assert fdi.emdsyn(sysm, MDFreq=[0, 1]).info.verification
    with pytest.raises(
        fdi.NoSolutionError, match="model 1 cannot be detected at any of MDFreq = 0"
    ):
        fdi.emdsyn(sysm, MDFreq=0)
    assert not fdi.mdgenspec(sysm, MDFreq=0.01, MDGainTol=0.1)[0, 1]
    assert not fdi.mdgenspec([1 / (s + 1), 1.001 / (s + 1)], MDTol=0.01).any()


def test_refusals():
    with pytest.raises(ValueError, match=r"sysm\[1\] must be stable, but has the pole 1"):
        fdi.emdsyn([1 / (s + 1), 1 / (s - 1)])
    with pytest.raises(ValueError, match=r"sysm\[1\] has 2 outputs"):
        fdi.mddist([1 / (s + 1), fdi.vstack([s, 1])])
    with pytest.raises(ValueError, match="noise and its alias n"):
        fdi.mdmodset([s], noise=0, n=0)
    assert fdi.emdsyn([1 / (s + 1)]).info.MDperf.tolist() == [[0]]


def test_lists_for_each_model():
    sysm = fdi.mdmodset(
        [np.ones((1, 2)), np.ones((1, 4))], controls=0, disturbances=[[1], [2, 3]], noise=1
    )
    assert [dict(g.input_groups)["disturbances"] for g in sysm] == [(1,), (1, 2)]


def test_distances():
    dist, fpeak, perm, relative = fdi.mddist(GAINS, distance=np.inf, MDSelect=[2], MDIndex=4)
    assert (dist[0], relative[0]) == (pytest.approx([3, 2, 0, 4]), pytest.approx(0.5))
    assert (perm.tolist(), fpeak.max()) == ([[2, 1, 0, 3]], pytest.approx(0, abs=1e-3))
    assert fdi.mddist(GAINS, distance="2").dist[0, 1] == pytest.approx(0.5**0.5)
    assert fdi.mddist(GAINS, distance=2, MDFreq=[1, 3]).dist[0, 1] == pytest.approx(0.5**0.5)
    assert fdi.mddist(GAINS, distance="Inf", cdinp=True).dist[0, 1] == pytest.approx(3.25**0.5)
    assert fdi.mddist(GAINS).dist[1, 3] == pytest.approx(
        fdi.gnugap(2 / (s + 1), 8 / (s + 1)).nugapdist
    )
    assert (
        fdi.mddist(GAINS, offset=0.9, MDFreq=1).dist[0, 1]
        < 1
        == fdi.mddist([0.1 / (s + 0.1), 0.2 / (s + 0.1)], offset=0.9).dist[0, 1]
    )
    for options in ({"cdinp": True}, {"MDFreq": 2}, {"distance": 2}):
        assert_close(
            fdi.mddist2c(GAINS, GAINS[2], **options).dist,
            fdi.mddist(GAINS, **options).dist[2],
            1e-7,
        )


def test_a_missing_filter_is_no_match():
    sysm = noisy_models()
    Q = fdi.emdsyn(sysm, MDSelect=[1, 2]).Q
    assert fdi.mdmatch(Q, sysm[2]).mind == 2
    R = fdi.mdIFeval(Q, sysm)
    assert fdi.mdperf(R, MDIndex=2).relgain[1:].tolist() == [1, 1]
    assert R[0] == [None] * 3
