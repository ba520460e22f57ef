"""Random periodic systems, and plain NumPy to judge results with."""

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import block_diag, null_space
from support import seeds

import pyfditools as fdi
from pyfditools import periodic

POINTS = np.exp(1j * np.array([0.37, 1.9]))


def lifted(g, points=POINTS):
    """The stacked transfer matrix at some points."""
    a, b, c, d = (block_diag(*x) for x in (g.A, g.B, g.C, g.D))
    e = np.roll(block_diag(*(g.E or [np.eye(len(x)) for x in g.A])), g.orders[0], axis=1)
    wraps = np.arange(len(a))[:, None] >= len(a) - g.orders[0]
    return np.array([c @ np.linalg.solve(np.where(wraps, z, 1) * e - a, b) + d for z in points])


def rank(values):
    return np.linalg.matrix_rank(values[0], 1e-8) if values.size else 0


def monodromy(matrices):
    product = np.eye(matrices[0].shape[1])
    for a in matrices:
        product = a @ product
    return product


def radius(g):
    return abs(np.linalg.eigvals(monodromy(g.A))).max(initial=0)


def random_periodic(rng, orders, outputs, m, kind="standard", stable=False):
    later = np.roll(orders, -1)
    a = [rng.normal(size=(k, n)) / np.sqrt(max(n, 1)) for k, n in zip(later, orders, strict=True)]
    if stable:
        a = [x * 0.7 / max(np.linalg.norm(x, 2), 0.7) if x.size else x for x in a]
    b, c = (
        [rng.normal(size=(k, m)) for k in later],
        [rng.normal(size=x) for x in zip(outputs, orders, strict=True)],
    )
    d = [rng.normal(size=(p, m)) * (kind != "delayed") for p in outputs]
    e = None
    if kind in ("descriptor", "singular"):
        e = [np.eye(k) + 0.2 * rng.normal(size=(k, k)) for k in later]
        if kind == "singular" and len(set(orders)) == 1 and orders[0]:
            e[0][:, 0] = 0
    return periodic.pss(a, b, c, d, e)


@st.composite
def periodic_systems(
    draw, kinds=("standard", "delayed", "descriptor"), stable=False, inputs=(0, 3), outputs=(0, 3)
):
    rng, period = draw(seeds), draw(st.integers(1, 4))
    orders = rng.integers(0, 4, period) if draw(st.booleans()) else np.full(period, rng.integers(4))
    counts = rng.integers(outputs[0], outputs[1] + 1, period)
    return random_periodic(
        rng, orders, counts, draw(st.integers(*inputs)), draw(st.sampled_from(kinds)), stable
    )


@st.composite
def periodic_plants(draw, noise=1, outputs=(1, 3)):
    """One control, up to one disturbance, and up to two faults."""
    counts = [1, draw(st.integers(0, 1)), draw(st.integers(1, 2)), draw(st.integers(0, noise))]
    kinds = "standard", "delayed", "descriptor", "singular"
    g = draw(periodic_systems(kinds, inputs=(sum(counts),) * 2, outputs=outputs))
    members = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    return fdi.fdimodset(g, **dict(zip("cdfn", members, strict=True)))


def channel(sysf, *groups):
    return sysf[:, [j for key in groups for j in sysf.input_groups.get(key, ())]]


def driven(sysf, *groups):
    """The lifted map from some groups to [y; u]."""
    feed = np.eye(sysf.shape[1])[list(sysf.input_groups["controls"])]
    return lifted(channel(periodic.vstack([sysf, feed]), *groups))


def window_optimum(sysf, window):
    """The least H2 error from f of a filter that sees this many steps, by least squares."""
    period, total = sysf.period, 0.0
    d, f, w = (list(sysf.input_groups.get(key, ())) for key in ("disturbances", "faults", "noise"))
    for last in range(period):
        steps = [k % period for k in range(last - window + 1, last + 4)]
        a, b, c, dd = ([x[k] for k in steps] for x in (sysf.A, sysf.B, sysf.C, sysf.D))
        e = [np.eye(len(sysf.A[k])) if sysf.E is None else sysf.E[k] for k in steps]
        first, final, rows = a[0].shape[1], len(a[-1]), sum(map(len, c[:window]))
        states = np.pad(block_diag(*a), ((0, 0), (0, final))) - np.pad(
            block_diag(*e), ((0, 0), (first, 0))
        )
        states = np.vstack([states, np.pad(block_diag(*c), ((0, 0), (0, final)))[:rows]])
        inputs = np.vstack([block_diag(*b), block_diag(*dd)[:rows]]).reshape(
            len(states), len(steps), -1
        )
        unknown = [
            states,
            inputs[:, :, d].reshape(len(states), -1),
            inputs[:, window:].reshape(len(states), -1),
        ]
        kernel = null_space(np.hstack(unknown).T, 1e-11)
        responses = inputs[:, :window, f + w].reshape(len(states), -1).T @ kernel
        target = np.eye(len(responses))[:, (window - 1) * len(f + w) :][:, : len(f)]
        u, values, _ = np.linalg.svd(responses, full_matrices=False)
        u = u[:, values > 1e-10]
        total += np.square(target - u @ (u.T @ target)).sum()
    return total**0.5
