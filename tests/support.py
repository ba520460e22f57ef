"""Random systems, and arithmetic in plain NumPy or fractions to judge results with."""

from fractions import Fraction

import numpy as np
import scipy.linalg
import scipy.optimize
from hypothesis import strategies as st

import pyfditools as fdi

POINTS = np.array([0.37 + 1.21j, -0.83 + 0.59j, 1.9 - 0.4j])
KINDS = ("standard", "descriptor", "singular", "improper", "nonminimal")
seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)
sample_times = st.sampled_from([0, 0.5])


def at(g, points=POINTS):
    """The transfer matrix at some points, which run along axis 0."""
    e = np.eye(g.order) if g.E is None else g.E
    return g.C @ np.linalg.solve(np.reshape(points, (-1, 1, 1)) * e - g.A, g.B[None]) + g.D


def boundary(dt, count=61, decades=3):
    """Points on the stability boundary."""
    s = 1.0137j * np.logspace(-decades, decades, count)
    return (1 + s) / (1 - s) if dt else s


def adjoint(values):
    return values.conj().transpose(0, 2, 1)


def gains(values):
    return np.linalg.norm(values, 2, axis=(1, 2)) if values.size else np.zeros(len(values))


def peak(values_at, dt):
    """The peak gain of a function of points, by a sweep and a local search."""
    omega = np.r_[0, np.logspace(-6, 6, 1200)]

    def gain(w):
        s = 1j * np.atleast_1d(w)
        return gains(values_at((1 + s) / (1 - s) if dt else s))

    sweep = gain(omega)
    k = sweep.argmax()
    bounds = omega[max(k - 1, 0)], omega[min(k + 1, len(omega) - 1)]
    best = scipy.optimize.minimize_scalar(
        lambda w: -gain(w)[0], bounds=bounds, options={"xatol": 1e-12}
    )
    return max(sweep[k], -best.fun)


def assert_close(x, y, tol=1e-8):
    """Relative to the larger of the two and of 1."""
    x, y = np.broadcast_arrays(x, y)
    assert abs(x - y).max(initial=0) <= tol * max(abs(x).max(initial=1), abs(y).max(initial=1))


def assert_same_points(x, y, tol=1e-6):
    x, y = np.ravel(x), np.ravel(y)
    assert len(x) == len(y)
    distance = abs(x[:, None] - y)
    assert distance[scipy.optimize.linear_sum_assignment(distance)].max(initial=0) <= tol


def is_stable(g):
    poles, info = fdi.gpole(g)
    return info.proper and bool((abs(poles) < 1 if g.dt else poles.real < 0).all())


def orthogonal(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def random_system(rng, n, p, m, dt=0, kind="standard", stable=False, feedthrough=True):
    """A system with n finite poles, and further states according to its kind."""
    a = rng.normal(size=(n, n)) / np.sqrt(max(n, 1))
    if stable and n:
        poles = np.linalg.eigvals(a)
        a = a * 0.8 / max(abs(poles).max(), 0.8) if dt else a - (poles.real.max() + 0.4) * np.eye(n)
    extra = {"singular": 1, "improper": 2, "nonminimal": 2}.get(kind, 0)
    e = np.eye(n + extra)
    b, c = rng.normal(size=(n + extra, m)), rng.normal(size=(p, n + extra))
    if kind == "nonminimal":
        a = scipy.linalg.block_diag(a, np.diag([0.3, -0.6] if dt else [-0.3, -1.6]))
        b[n], c[:, n + 1] = 0, 0
    elif extra:
        a, e[n:, n:] = scipy.linalg.block_diag(a, np.eye(extra)), np.eye(extra, k=1)
    d = rng.normal(size=(p, m)) * feedthrough
    z = orthogonal(rng, len(a))
    if kind in ("standard", "nonminimal"):
        return fdi.dss(z.T @ a @ z, z.T @ b, c @ z, d, dt=dt)
    q = orthogonal(rng, len(a)) * rng.uniform(0.5, 2, len(a))
    return fdi.dss(q @ a @ z, q @ b, c @ z, d, q @ e @ z, dt)


@st.composite
def systems(draw, kinds=KINDS, stable=False, least=0, most=3, deficient=False):
    """Both time domains, with as few as `least` inputs and outputs and possibly no states."""
    rng, dt, kind = draw(seeds), draw(sample_times), draw(st.sampled_from(kinds))
    n, p, m = (
        draw(st.integers(0, 5)),
        draw(st.integers(least, most)),
        draw(st.integers(least, most)),
    )
    if deficient and min(p, m) > 1 and draw(st.booleans()):
        r = min(p, m) - 1
        return random_system(rng, n, p, r, dt, kind, stable) * random_system(
            rng, 1, r, m, dt, stable=True
        )
    return random_system(rng, n, p, m, dt, kind, stable, feedthrough=draw(st.booleans()) or not n)


def with_hidden_modes(g, rng, finite=True, infinite=True):
    """G in dense coordinates, with finite and infinite modes that each side cannot reach.

    The finite ones include an unstable one on each side.
    """
    a, e, b, c = g.A, np.eye(g.order) if g.E is None else g.E, g.B, g.C
    for _ in range(2):
        poles = [rng.uniform(1.2, 3), rng.uniform(-0.9, -0.2)] * finite
        index = rng.integers(1, 4) * infinite
        k = len(poles) + index
        hidden_a = scipy.linalg.block_diag(np.diag(poles), np.eye(index))
        hidden_e = scipy.linalg.block_diag(np.eye(len(poles)), np.eye(index, k=1))
        # They drive the other states and show in the outputs, but no input drives them.
        a = np.block([[a, 0.5 * rng.normal(size=(len(a), k))], [np.zeros((k, len(a))), hidden_a]])
        e = scipy.linalg.block_diag(e, hidden_e)
        b, c = np.vstack([b, np.zeros((k, b.shape[1]))]), np.c_[c, rng.normal(size=(len(c), k))]
        a, e, b, c = a.T, e.T, c.T, b.T
    z = orthogonal(rng, len(a))
    if g.E is None and not infinite:
        return fdi.dss(z.T @ a @ z, z.T @ b, c @ z, g.D, dt=g.dt)
    q = orthogonal(rng, len(a))
    return fdi.dss(q @ a @ z, q @ b, c @ z, g.D, q @ e @ z, g.dt)


def rescale(g, rng, decades=6, time_decades=3):
    """The same system in other units, and the factors of its outputs, inputs and time."""
    x, y, u = (10 ** rng.uniform(-decades, decades, k) for k in (g.order, *g.shape))
    rows = x if g.E is None else 10 ** rng.uniform(-decades, decades, g.order)
    time = 1 if g.dt else 10 ** rng.uniform(-time_decades, time_decades)
    e = None if g.E is None else rows[:, None] * g.E / x
    a, b = time * rows[:, None] * g.A / x, time * rows[:, None] * g.B * u
    matrices = a, b, y[:, None] * g.C / x, y[:, None] * g.D * u
    return fdi.dss(*matrices, e, g.dt, input_groups=g.input_groups), y, u, time


def shaken(g, seed):
    """The same model as another processor might have computed it: other last bits and sequence."""
    if not seed:
        return g
    rng = np.random.default_rng(seed)
    order = rng.permutation(g.order)
    a, b, c, d, e = (
        x if x is None else x * (1 + np.finfo(float).eps * rng.integers(-1, 2, x.shape))
        for x in (g.A, g.B, g.C, g.D, g.E)
    )
    e = e if e is None else e[order][:, order]
    matrices = a[order][:, order], b[order], c[:, order], d, e
    return fdi.dss(*matrices, g.dt, input_groups=g.input_groups)


def group(g, *names):
    return [j for name in names for j in g.input_groups.get(name, ())]


def driven(sysf, points):
    """[G; I 0] at some points."""
    feed = np.eye(sysf.shape[1])[group(sysf, "controls")]
    return np.concatenate([at(sysf, points), np.tile(feed, (len(points), 1, 1))], axis=1)


def relative_gains(q_values, g_values):
    """For each input, the peak of Q g over the peak of Q and the size of g."""
    sizes = np.linalg.norm(g_values, axis=1) + 1e-6 * gains(g_values)[:, None] + 1e-300
    return (np.linalg.norm(q_values @ g_values, axis=1) / sizes).max(axis=0) / gains(q_values).max()


def leak_to_fault(q, sysf, row=None):
    points = boundary(sysf.dt)
    relative, faults = (
        relative_gains(at(q, points), driven(sysf, points)),
        np.array(group(sysf, "faults"), int),
    )
    row = np.ones(len(faults), bool) if row is None else np.array(row, bool)
    silent = [*group(sysf, "controls", "disturbances"), *faults[~row]]
    return relative[silent].max(initial=0) / relative[faults[row]].min(initial=1)


def assert_internal_form(q, r, sysf):
    """Both are stable and standard, and R = Q [G; I 0]."""
    assert q.E is None
    assert r.E is None
    assert is_stable(q)
    assert is_stable(r)
    points = boundary(sysf.dt, 7, 1)
    product = at(q, points) @ driven(sysf, points)
    assert_close(product[:, :, group(sysf, *r.input_groups)], at(r, points), 1e-7)


@st.composite
def integer_plants(draw, noise=0, improper=True):
    """Sparse fault models with small integer entries, whose ranks are often not generic."""
    rng, dt = draw(seeds), draw(sample_times)
    n, p = draw(st.integers(0, 4)), draw(st.integers(1, 4))
    counts = [draw(st.integers(0, k)) for k in (2, 1, 4, noise)]

    def sparse(density, *shape):
        return rng.integers(-2, 3, shape) * (rng.random(shape) < density)

    a, e = sparse(0.6, n, n), np.eye(n, dtype=int)
    if improper and n > 1 and draw(st.booleans()):
        a[-2:], e[-2:] = np.eye(n)[-2:], 0
        e[-2, -1] = draw(st.integers(0, 1))
    g = fdi.dss(
        a, sparse(0.6, n, sum(counts)), sparse(0.8, p, n), sparse(0.4, p, sum(counts)), e, dt
    )
    members = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    return fdi.fdimodset(
        g, **dict(zip(("controls", "disturbances", "faults", "noise"), members, strict=True))
    )


def exact_rank(g, columns=slice(None)):
    """The normal rank of some columns of a system with integer entries, in exact arithmetic."""
    e = np.eye(g.order) if g.E is None else g.E
    pencil = np.block([[1009 * g.A - 701 * e, g.B[:, columns]], [1009 * g.C, g.D[:, columns]]])
    rows, rank = [[Fraction(x) for x in row] for row in pencil], 0
    for j in range(pencil.shape[1]):
        pivot = next((row for row in rows if row[j]), None)
        if pivot:
            rows.remove(pivot)
            rows = [
                [x - y * row[j] / pivot[j] for x, y in zip(row, pivot, strict=True)] for row in rows
            ]
            rank += 1
    return rank - g.order


def is_feasible(sysf, row):
    """Theorem 3 of the survey, in exact arithmetic."""
    faults, row = np.array(group(sysf, "faults"), int), np.array(row, bool)
    silent = [*group(sysf, "disturbances"), *faults[~row]]
    rank = exact_rank(sysf, silent)
    return rank < sysf.shape[0] and all(exact_rank(sysf, [*silent, j]) > rank for j in faults[row])


def yuan_plant():
    """The example of Yuan et al. (1997), with 18 weak and 12 strong specifications."""
    a = np.diag([-1.0, -2, -2, -2]) + np.eye(4, k=1) + np.eye(4, k=-1)
    b = np.hstack([np.eye(4), np.eye(4) - np.eye(4, k=-1)])
    return fdi.fdimodset(fdi.dss(a, b, np.eye(4)[[0, 2, 3]]), controls=0, faults=range(8))


def dense_plant(n, p, seed=0):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(n, n)) / np.sqrt(n) - 1.5 * np.eye(n)
    g = fdi.dss(a, rng.normal(size=(n, 10)), rng.normal(size=(p, n)))
    return fdi.fdimodset(g, controls=[0, 1, 2], disturbances=[3, 4], faults=[5, 6, 7], noise=[8, 9])


def assert_inner(g):
    assert is_stable(g)
    values = at(g, boundary(g.dt, 9, 2))
    assert_close(adjoint(values) @ values, np.eye(g.shape[1]))


def boundary_zero(kind, dt):
    """A stable scalar with a real, double, complex or infinite zero on the boundary."""
    real, pair = ([1, -1], [1, -1, 1]) if dt else ([1, 0], [1, 0, 2])
    num = {"none": [1, 0.2], "real": real, "double": np.convolve(real, real), "pair": pair}.get(
        kind, [1]
    )
    return fdi.tf(num, np.poly([-0.4, -0.7][: max(len(num) - 1, 1)]), dt)


@st.composite
def awkward_systems(draw, **options):
    """As `systems`, often rank deficient, and with a zero on the boundary or at infinity."""
    g = draw(systems(deficient=True, **options))
    kind = draw(st.sampled_from(["none", "real", "double", "pair", "infinite"]))
    if kind == "none" or not g.shape[1]:
        return g
    return g * fdi.block_diag(boundary_zero(kind, g.dt), np.eye(g.shape[1] - 1))


def numeric_rank(g):
    return np.linalg.matrix_rank(at(g)[0], 1e-9) if min(g.shape) else 0


def best_on_grid(error_map, offset, rounds=150):
    """A lower and an upper bound on the least peak of the scalar-input error A(w) x - b(w).

    Lawson's reweighted least squares: every weighted fit bounds the optimum from below.
    """
    weights, low, high = np.full(len(offset), 1 / len(offset)), 0.0, np.inf
    for _ in range(rounds):
        a = (error_map * np.sqrt(weights)[:, None, None]).reshape(-1, error_map.shape[2])
        b = (offset * np.sqrt(weights)[:, None]).ravel()
        x = np.linalg.lstsq(np.vstack([a.real, a.imag]), np.r_[b.real, b.imag])[0]
        errors = np.linalg.norm(error_map @ x - offset, axis=1)
        low, high = max(low, np.sqrt(weights @ errors**2)), min(high, errors.max())
        weights = weights * errors / (weights @ errors)
    return low, high


def noisy_plant(seed=0, dt=0, n=4, p=3, faults=2, noise=2, feedthrough=True, stable=True):
    """With one control and one disturbance."""
    g = random_system(
        np.random.default_rng(seed),
        n,
        p,
        2 + faults + noise,
        dt,
        stable=stable,
        feedthrough=feedthrough,
    )
    return fdi.fdimodset(g, c=0, d=1, f=range(2, 2 + faults), n=range(2 + faults, g.shape[1]))


def response(q, sysf, *groups):
    """The function of points that gives some columns of Q [G; I 0]."""
    return lambda points: at(q, points) @ driven(sysf, points)[:, :, group(sysf, *groups)]
