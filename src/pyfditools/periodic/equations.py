"""Periodic Sylvester, Lyapunov and Riccati equations, by sweeps over the period."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._arguments import TINY, Array
from .._errors import AccuracyError
from .._kernels import periodic as kernels
from .cycle import Cycle, blocks, mask_matrices
from .schur import growth_rate

_DOUBLINGS = 64
#: Doubling stops when the next term is below rounding: for a solution, and for a Gramian's factor.
_NEGLIGIBLE_PRODUCT, _NEGLIGIBLE_POWER = 1e-18, 1e-17
#: A power of the monodromy matrix beyond this shows that rounding has made it unstable.
_DIVERGED = 1e50
#: A covariance may tend to zero, so its change is measured against this part of B B' at least.
_LEAST_COVARIANCE = 1e-3
#: The least factor of the first covariance, which must be definite even if B is zero.
_LEAST_START = 1e-3
#: The relative change over a period at which the Riccati recursion has reached rounding level.
_CONVERGED = 1e-14
#: The change that is still accepted, as zeros near the unit circle make the recursion slow.
_ACCEPTABLE = 1e-8
#: After a change below this, Newton's method needs few steps.
_NEAR = 1e-3
#: Newton's method takes at most so many steps. Far from the solution, each only halves the error.
_NEWTON_STEPS = 60


def monodromy(a: Array) -> Array:
    """For a stable A."""
    product, scale = kernels.scaled_product(a)
    return product * np.exp(scale)


def sylvester(f: Array, g: Array, w: Array) -> Array:
    """X(k + 1) = F X G' + W, where the largest multipliers of F and G have a product below 1."""
    if not w.size:
        return w
    shift = np.exp((growth_rate(g) - growth_rate(f)) / 2)
    f, g = (f * shift, g / shift) if 0 < shift < np.inf else (f, g)
    x, left, right = kernels.sylvester_sweep(f, g, w, 0.0)[-1], monodromy(f), monodromy(g)
    for _ in range(_DOUBLINGS):
        if not abs(left).max() * abs(right).max() > _NEGLIGIBLE_PRODUCT:
            return kernels.sylvester_sweep(f, g, w, x)[:-1]
        x, left, right = x + left @ x @ right.T, left @ left, right @ right
    raise AccuracyError("a periodic Sylvester equation has multipliers too near the unit circle")


def _first_gramian_factor(a: Array, b: Array) -> Array:
    f, power = kernels.factor_sweep(a, b, a[:, :0], b[:, :0], 0 * a[0])[0][-1], monodromy(a)
    for _ in range(_DOUBLINGS):
        if not abs(power).max() < _DIVERGED:
            break
        if not abs(power).max() > _NEGLIGIBLE_POWER:
            return f
        f, power = np.linalg.qr(np.hstack([f, power @ f]).T).R.T, power @ power
    raise AccuracyError("a periodic Lyapunov equation has multipliers too near the unit circle")


def gramian_factors(a: Array, b: Array) -> Array:
    """F with P = F F' and P(k + 1) = A P A' + B B', for a stable A. Small norms stay accurate."""
    if not a.size:
        return a
    return kernels.factor_sweep(a, b, a[:, :0], b[:, :0], _first_gramian_factor(a, b))[0][:-1]


def h2_norm(g: Cycle) -> float:
    """Of a stable, standard system: the root of the sum over the period."""
    return float(np.hypot(np.linalg.norm(g.c @ gramian_factors(g.a, g.b)), np.linalg.norm(g.d)))


class RiccatiMap(NamedTuple):
    """X -> H + A' X (I - G X)^-1 A, with symmetric G and H and any leading axes."""

    a: Array
    g: Array
    h: Array

    def take(self, which: slice) -> RiccatiMap:
        return RiccatiMap(self.a[which], self.g[which], self.h[which])

    def after(self, inner: RiccatiMap) -> RiccatiMap:
        """The composition, which applies `inner` first."""
        n = self.a.shape[-1]
        both = np.linalg.solve(np.eye(n) - self.g @ inner.h, np.concatenate([self.a, self.g], -1))
        a, g = both[..., :n], both[..., n:]
        g, h = inner.g + inner.a @ g @ inner.a.mT, self.h + self.a.mT @ inner.h @ a
        return RiccatiMap(inner.a @ a, (g + g.mT) / 2, (h + h.mT) / 2)


class Kalman(NamedTuple):
    """The injection `gain`, followed by `whitening`, makes a system stable and co-inner."""

    factors: Array  # of the covariances
    gain: Array
    whitening: Array


def _start_from_pencil(a: Array, b: Array, c: Array, d: Array) -> Array:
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


def _riccati_sweeps(g: Cycle, start: Array, sweeps: int) -> tuple[Kalman, float]:
    """Run the recursion until it is periodic. Also its relative change over the last period."""
    for _ in range(sweeps):
        f, h, j = kernels.factor_sweep(*g.matrices, start)
        first, last, start = f[0] @ f[0].T, f[-1] @ f[-1].T, f[-1]
        scale = abs(last).max(initial=0) + _LEAST_COVARIANCE * abs(g.b).max(initial=0) ** 2 + TINY
        if (change := abs(last - first).max(initial=0) / scale) < _CONVERGED:
            break
    inverse = np.linalg.inv(h)
    return Kalman(f[:-1], -j @ inverse, inverse * g.output_mask[:, :, None]), change


def _newton(g: Cycle, gain: Array) -> tuple[Kalman, float]:
    """From a stabilizing gain, by Hewer's iteration. Unlike sweeps, slow modes do not slow it."""
    previous = np.inf
    for _ in range(_NEWTON_STEPS):
        closed = g.injected(gain)
        solution, change = _riccati_sweeps(g, _first_gramian_factor(closed.a, closed.b), 1)
        step, size = (abs(x).max(initial=0) for x in (solution.gain - gain, gain))
        # For a system that is white already, the gain itself is rounding.
        close = step < _ACCEPTABLE**0.5 * size or change < _CONVERGED
        if step < _CONVERGED * size + TINY or (close and previous <= step):
            break
        gain, previous = solution.gain, step
    return solution, change


def _stabilizes(g: Cycle, solution: Kalman) -> bool:
    return growth_rate(g.a + solution.gain @ g.c) < 0


def _starts(g: Cycle, swept: Kalman, change: float, sweeps: int) -> Iterator[Kalman]:
    """Guesses at a stabilizing gain, the most promising first."""
    if change < _NEAR:
        yield swept
    with suppress(ValueError, np.linalg.LinAlgError):
        yield _riccati_sweeps(g, _start_from_pencil(*g.matrices), sweeps)[0]
    if not change < _NEAR:
        yield swept
    yield _riccati_sweeps(g, swept.factors[0], 250 * sweeps)[0]


def kalman(g: Cycle) -> Kalman:
    """The stabilizing solution of the filter Riccati equation. D may be singular.

    The system must be detectable and have full row rank and no zeros on the unit circle.
    """
    # Each output that is padding gets a noise of its own.
    g = g.with_(b=blocks([[g.b, 0 * g.c.mT]]), d=blocks([[g.d, mask_matrices(~g.output_mask)]]))
    size, sweeps = max(abs(g.b).max(initial=0), _LEAST_START), max(2, 40 // g.period)
    # From a definite covariance, the recursion can converge only to the stabilizing solution.
    swept, change = _riccati_sweeps(g, size * np.eye(g.order), sweeps)
    if not g.order:
        return swept
    for start in _starts(g, swept, change, sweeps):
        # A gain that does not stabilize fails in the first Lyapunov equation.
        with suppress(AccuracyError, np.linalg.LinAlgError):
            solution, rest = _newton(g, start.gain)
            if rest < _ACCEPTABLE and _stabilizes(g, solution):
                return solution
    if change < _ACCEPTABLE and _stabilizes(g, swept):
        return swept
    raise AccuracyError("no stabilizing solution of a periodic Riccati equation was found")


def stabilizing_gain(g: Cycle) -> Array:
    """An injection that makes an observable system stable."""
    noise = np.broadcast_to(np.eye(g.order + g.outputs), (g.period, *(g.order + g.outputs,) * 2))
    return kalman(
        g.with_(b=noise[:, : g.order], d=noise[:, g.order :] * g.output_mask[:, :, None])
    ).gain
