"""Every function of the descriptor toolbox, on unstable systems with hidden modes on both sides.

Each check gets a minimal G and a disguised realization of it, and judges by the values of G.
"""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import assume, given, settings, strategies as st
from support import (
    POINTS,
    adjoint,
    assert_close,
    assert_inner,
    assert_same_points,
    at,
    boundary,
    gains,
    is_stable,
    random_system,
    sample_times,
    seeds,
    with_hidden_modes,
)

import pyfditools as fdi

CHECKS = {}


def checks(*names, bounded=False, stable=False):
    """The second name is the left twin of the first. A `bounded` G has a finite peak gain."""

    def register(check):
        CHECKS.update({name: (check, k, bounded or stable, stable) for k, name in enumerate(names)})
        return check

    return register


def twin(function):
    """A left function, made to take and give the transposes as its right twin does."""

    def turned(x):
        return x.T if isinstance(x, fdi.System) else x

    def call(*args, **options):
        result = function(*map(turned, args), **options)
        return tuple(map(turned, result)) if isinstance(result, tuple) else turned(result)

    return call


def full_e(g):
    return np.eye(g.order) if g.E is None else g.E


def assert_no_rounding_in_e(g):
    values = scipy.linalg.svdvals(full_e(g))
    assert np.count_nonzero(full_e(g).any(axis=0)) == (values > 1e-7 * values.max(initial=0)).sum()


def assert_coprime(n, m, h):
    """A zero that they shared would be one of the unstable eigenvalues."""
    poles = h.poles()
    for x in poles[(abs(poles) > 1) if h.dt else (poles.real > 0)]:
        values = scipy.linalg.svdvals(np.vstack([at(n, x)[0], at(m, x)[0]]))
        assert values[-1] > 1e-9 * values[0]


@checks("gir")
def irreducible(f, g, h, rng):
    small = f(h)
    assert_close(at(small), at(g), 1e-6)
    assert len(fdi.gpole(small).poles) == len(fdi.gpole(g).poles)
    assert small.norm(np.inf) == pytest.approx(g.norm(np.inf), rel=1e-5)
    assert_no_rounding_in_e(small)


@checks("gminreal")
def minimal(f, g, h, rng):
    small, removed = f(h)
    assert_close(at(small), at(g), 1e-6)
    assert small.order == h.order - removed.sum() == f(g).sysmin.order


@checks("gss2ss")
def standard(f, g, h, rng):
    assert_close(at(f(h).sysr), at(g), 1e-6)


@checks("gpole")
def poles(f, g, h, rng):
    values, info = f(h)
    assert info.regular
    assert info.nfev + info.niev == h.order
    assert all(abs(values - x).min() < 1e-5 for x in g.poles())


@checks("gzero")
def zeros(f, g, h, rng):
    values, info = f(h)
    assert info.nrank == h.order + min(g.shape)
    assert all(abs(values - x).min() < 1e-4 * (1 + abs(x)) for x in g.zeros())


@checks("gnrank")
def rank(f, g, h, rng):
    assert f(h) == fdi.nrank(h) == min(g.shape)


@checks("gsdec")
def decomposition(f, g, h, rng):
    first, second, *_ = f(h, job="stable")
    assert_close(at(first) + at(second), at(g), 1e-6)
    assert is_stable(first)


@checks("gbilin")
def substitution(f, g, h, rng):
    result = f(h, fdi.gbilin1("gen", [2, -1, 1, 7, g.dt]).sys1, minimal=True).syst
    assert_close(at(result), at(g, (2 * POINTS - 1) / (POINTS + 7)), 1e-6)
    assert result.order == len(fdi.gpole(g).poles)


@checks("grnull", "glnull")
def nullspace(f, g, h, rng):
    basis, info = f(h)
    assert_close(at(g) @ at(basis) / max(abs(at(basis)).max(initial=0), 1), 0, 1e-6)
    assert basis.shape[1] == g.shape[1] - min(g.shape)
    assert info.degs.tolist() == f(g)[1].degs.tolist()


@checks("grange", "gcrange")
def range_basis(f, g, h, rng):
    r, x, _ = f(h, zeros=rng.choice(["none", "all", "finite", "stable", "unstable"]))
    assert_close(at(r) @ at(x), at(g), 1e-6)
    assert r.shape[1] == min(g.shape)


@checks("giofac", "goifac")
def inner_outer(f, g, h, rng):
    inner, outer, _ = f(h)
    assert_close(at(inner)[:, :, : outer.shape[0]] @ at(outer), at(g), 1e-6)
    assert_inner(inner)


@checks("grcf", "glcf")
def coprime(f, g, h, rng):
    n, m = f(h, sdeg=0.3 if g.dt else -1)
    assert_close(at(g) @ at(m), at(n), 1e-6)
    assert is_stable(n)
    assert is_stable(m)
    assert_coprime(n, m, h)


@checks("grcfid", "glcfid", bounded=True)
def inner_denominator(f, g, h, rng):
    n, m = f(h)
    assert_close(at(g) @ at(m), at(n), 1e-6)
    assert_inner(m)
    assert_coprime(n, m, h)


@checks("gnrcf", "gnlcf")
def normalized(f, g, h, rng):
    n, m = f(h)
    assert_close(at(g) @ at(m), at(n), 1e-6)
    assert_inner(fdi.vstack([n, m]))


@checks("grsfg", "glsfg", bounded=True)
def spectral(f, g, h, rng):
    gamma, points = 1.5 * g.norm(np.inf), boundary(g.dt, 5, 1)
    w, values = at(f(h, gamma), points), at(g, points)
    assert_close((adjoint(w) @ w + adjoint(values) @ values) / gamma**2, np.eye(g.shape[1]), 1e-6)


@checks("grsol", "glsol")
def solution(f, g, h, rng):
    known = random_system(rng, 1, g.shape[1], 1, g.dt)
    x = f(h, h * known, mindeg=bool(rng.integers(2)))[0]
    assert_close(at(g) @ at(x), at(g) @ at(known), 1e-6)


@checks("ginv")
def inverse(f, g, h, rng):
    x, values = at(f(h, type=rng.choice(["1-2", "1-2-3", "1-2-4", "1-2-3-4"])).sysinv), at(g)
    assert_close(values @ x @ values, values, 1e-6)
    assert_close(x @ values @ x, x, 1e-6)


@checks("grmcover1", "glmcover1")
@checks("grmcover2", "glmcover2")
def cover(f, g, h, rng):
    second = random_system(rng, 2, g.shape[0], 2, g.dt)
    x, _, y = f(h, with_hidden_modes(second, rng))
    assert_close(at(x), at(g) + at(second) @ at(y), 1e-6)


@checks("grasol", "glasol", bounded=True)
def approximate_solution(f, g, h, rng):
    """A stable X solves it exactly, though both G and F are unstable."""
    target = g * random_system(rng, 1, g.shape[1], 1, g.dt, stable=True)
    x, info = f(h, target, H2sol=bool(rng.integers(2)))
    assert is_stable(x)
    assert info.mindist < 1e-6 * target.norm(np.inf)
    assert_close(at(g) @ at(x), at(target), 1e-5)


@checks("grasolm", "glasolm", bounded=True)
def updated_solution(f, g, h, rng):
    target, points = random_system(rng, 1, g.shape[0], 1, g.dt, stable=True), boundary(g.dt, 21, 2)
    x, m, info = f(h, target)
    error = gains(at(g, points) @ at(x, points) - at(target, points) @ at(m, points)).max()
    assert is_stable(x)
    assert error <= info.mindist + 1e-5
    assert info.mindist <= 1.001 * fdi.grasol(g, target).info.mindist + 1e-5


@checks("gnehari", bounded=True)
def nehari(f, g, h, rng):
    x, least = f(h)
    points = boundary(g.dt)
    assert gains(at(g, points) - at(x, points)).max() == pytest.approx(least, rel=1e-3, abs=1e-6)


@checks("glinfldp", bounded=True)
def least_distance(f, g, h, rng):
    second = random_system(rng, 1, g.shape[0], 1, g.dt, stable=True)
    distance = f(h, with_hidden_modes(second, rng)).mindist
    assert distance == pytest.approx(f(g, second).mindist, rel=1e-3)


@checks("gnugap")
def gap(f, g, h, rng):
    assert f(g, h).nugapdist < 1e-5


@checks("ghanorm", stable=True)
def hankel_norm(f, g, h, rng):
    assert f(h).hanorm == pytest.approx(f(g).hanorm, rel=1e-6)


@checks("gbalmr", stable=True)
@checks("gspa", stable=True)
def reduction(f, g, h, rng):
    (small, values), points = f(h, order=1), boundary(g.dt)
    assert gains(at(g, points) - at(small, points)).max() <= 2 * values[1:].sum() + 1e-6


@checks("gklf")
def kronecker(f, g, h, rng):
    _, _, info, _, _ = f(np.hstack([h.B, h.A]), np.hstack([0 * h.B, full_e(h)]))
    assert info.mf >= len(h.poles()) - len(g.poles()) - 2
    assert info.nr.sum() - info.mr.sum() == g.shape[1]


@checks("gsklf")
def special_form(f, g, h, rng):
    assert f(fdi.gir(h)).dimsc[2] == min(g.shape)


@checks("gsorsf")
def schur_form(f, g, h, rng):
    at_, et, q, z, dims, _ = f(h.A, h.E, disc=bool(g.dt))
    assert_close(q.T @ h.A @ z, at_)
    assert_close(q.T @ full_e(h) @ z, et)
    assert dims[1] + dims[2] == len(h.poles())


@checks("gsfstab")
def stabilization(f, g, h, rng):
    """Only what no input reaches stays unstable."""
    gain, info = f(h.A, h.E, h.B, sdeg=0.5 if g.dt else -0.1, sepinf=True)
    assert_close(info.Q @ (h.A + h.B @ gain) @ info.Z, info.Acl, 1e-7)
    assert info.nuf <= (len(h.poles()) - len(g.poles())) // 2


def test_every_function_has_a_check():
    assert set(CHECKS) == {name for name in fdi.__all__ if name[0] == "g"} - {"gbilin1"}


@pytest.mark.filterwarnings("ignore:moving the poles")
@pytest.mark.parametrize("name", CHECKS)
@settings(max_examples=settings().max_examples // 5)
@given(
    rng=seeds,
    dt=sample_times,
    kind=st.sampled_from(["standard", "descriptor", "improper"]),
    hidden=st.sampled_from([(True, True), (True, False), (False, True)]),
)
def test_hidden_modes_do_not_matter(name, rng, dt, kind, hidden):
    check, left, bounded, stable = CHECKS[name]
    kind = "descriptor" if kind == "improper" and (stable or (bounded and not dt)) else kind
    g = random_system(rng, 3, *rng.integers(1, 4, 2), dt, kind, stable)
    assume(not bounded or g.norm(np.inf) < 1e3)
    function = getattr(fdi, name)
    check(twin(function) if left else function, g, with_hidden_modes(g, rng, *hidden), rng)


@given(seeds, sample_times, st.sampled_from(["standard", "improper"]))
def test_methods(rng, dt, kind):
    g = random_system(rng, 3, 2, 2, dt, kind)
    h = with_hidden_modes(g, rng)
    assert_close(at(h.conjugate()), at(g, 1 / POINTS if dt else -POINTS).swapaxes(1, 2), 1e-6)
    assert_close(at(h.inv()) @ at(g), np.eye(2), 1e-6)
    assert h.norm(np.inf) == pytest.approx(g.norm(np.inf), rel=1e-5)
    assert_same_points(fdi.gir(h).poles(), g.poles(), 1e-5)
