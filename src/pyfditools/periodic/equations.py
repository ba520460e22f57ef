"""Periodic Sylvester, Lyapunov and Riccati equations, by sweeps over the period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._arguments import Array
from .._errors import AccuracyError
from .._kernels import periodic as kernels
from .cycle import Cycle, blocks, units
from .schur import growth

_DOUBLINGS = 64


def monodromy(a: Array) -> Array:
    """For a stable A."""
    product, scale = kernels.scaled_product(a)
    return product * np.exp(scale)


def sylvester(f: Array, g: Array, w: Array) -> Array:
    """X(k + 1) = F X G' + W, where the largest multipliers of F and G have a product below 1."""
    if not w.size:
        return w
    shift = np.exp((growth(g) - growth(f)) / 2)
    f, g = (f * shift, g / shift) if 0 < shift < np.inf else (f, g)
    x, left, right = kernels.sylvester_sweep(f, g, w, 0.0)[-1], monodromy(f), monodromy(g)
    for _ in range(_DOUBLINGS):
        if not abs(left).max() * abs(right).max() > 1e-18:
            return kernels.sylvester_sweep(f, g, w, x)[:-1]
        x, left, right = x + left @ x @ right.T, left @ left, right @ right
    raise AccuracyError("a periodic Sylvester equation has multipliers too near the unit circle")


def gramian_factors(a: Array, b: Array) -> Array:
    """F with P = F F' and P(k + 1) = A P A' + B B', for a stable A. Small norms stay accurate."""
    if not a.size:
        return a
    none = a[:, :0], b[:, :0]
    f, power = kernels.factor_sweep(a, b, *none, 0 * a[0])[0][-1], monodromy(a)
    for _ in range(_DOUBLINGS):
        if not abs(power).max() > 1e-17:
            return kernels.factor_sweep(a, b, *none, f)[0][:-1]
        f, power = np.linalg.qr(np.hstack([f, power @ f]).T).R.T, power @ power
    raise AccuracyError("a periodic Lyapunov equation has multipliers too near the unit circle")


def h2_norm(g: Cycle) -> float:
    """Of a stable, standard system: the root of the sum over the period."""
    return float(np.hypot(np.linalg.norm(g.c @ gramian_factors(g.a, g.b)), np.linalg.norm(g.d)))


class Kalman(NamedTuple):
    """The injection `gain`, followed by `whitening`, makes a system stable and co-inner."""

    factors: Array  # of the covariances
    gain: Array
    whitening: Array


def _from_pencil(a: Array, b: Array, c: Array, d: Array) -> Array:
    """A factor of the covariance at step 0, from the stable subspace of the collapsed pencil."""
    period, n, m = b.shape
    p = c.shape[1]
    unit = np.broadcast_to(np.eye(m), (period, m, m))
    unknowns = blocks([[c.mT, 0 * b], [0 * c.mT, b], [np.zeros((period, p, p)), d], [d.mT, -unit]])
    w = np.linalg.qr(unknowns, mode="complete").Q[:, :, p + m :].mT
    w1, w2, w3, w4 = np.split(w, [n, 2 * n, 2 * n + p], axis=2)
    first, last = kernels.collapse(
        blocks([[-w1, w2 @ a + w3 @ c]]), blocks([[w1 @ a.mT + w4 @ b.mT, -w2]])
    )
    z = scipy.linalg.ordqz(-last, first, sort="iuc")[-1]
    covariance = np.linalg.solve(z[:n, :n].T, z[n:, :n].T)
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    return vectors * np.sqrt(np.maximum(values, 0))


def _swept(g: Cycle, start: Array, sweeps: int) -> tuple[Kalman, float]:
    """The recursion, until it is periodic. Also how far from that it is."""
    for _ in range(sweeps):
        f, h, j = kernels.factor_sweep(*g.matrices, start)
        first, last, start = f[0] @ f[0].T, f[-1] @ f[-1].T, f[-1]
        scale = abs(last).max(initial=0) + 1e-3 * abs(g.b).max(initial=0) ** 2 + 1e-300
        if (change := abs(last - first).max(initial=0) / scale) < 1e-14:
            break
    inverse = np.linalg.inv(h)
    return Kalman(f[:-1], -j @ inverse, inverse * g.output_mask[:, :, None]), change


def kalman(g: Cycle) -> Kalman:
    """The stabilizing solution of the filter Riccati equation. D may be singular.

    The system must be detectable and have full row rank and no zeros on the unit circle.
    """
    # Each output that is padding gets a noise of its own.
    g = g.with_(b=blocks([[g.b, 0 * g.c.mT]]), d=blocks([[g.d, units(~g.output_mask)]]))
    size, sweeps = max(abs(g.b).max(initial=0), 1e-3), max(4, 200 // g.period)
    # From above the recursion cannot settle at a solution that is not stabilizing.
    best = _swept(g, size * np.eye(g.order), sweeps)
    if not best[1] < 1e-14:
        try:
            best = min(best, _swept(g, _from_pencil(*g.matrices), sweeps), key=lambda x: x[1])
        except (ValueError, np.linalg.LinAlgError):
            best = _swept(g, best[0].factors[0], 50 * sweeps)
    if not (best[1] < 1e-8 and growth(g.a + best[0].gain @ g.c) < 0):
        raise AccuracyError("no stabilizing solution of a periodic Riccati equation was found")
    return best[0]


def stabilizing_gain(g: Cycle) -> Array:
    """An injection that makes an observable system stable."""
    noise = np.broadcast_to(np.eye(g.order + g.outputs), (g.period, *(g.order + g.outputs,) * 2))
    return kalman(
        g.with_(b=noise[:, : g.order], d=noise[:, g.order :] * g.output_mask[:, :, None])
    ).gain
