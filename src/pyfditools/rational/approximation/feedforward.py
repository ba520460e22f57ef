"""The stable Y that brings Gi Y nearest to a stable F, where Gi is inner.

This is the full information problem of Doyle, Glover, Khargonekar and Francis (1989). Unlike the
route through Nehari's problem, it needs no completion of Gi, and nothing has to cancel: G Y comes
out on the states of G and F. Just above the optimal level its poles are moderate, too.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._arguments import EPS, Array
from ..._errors import AccuracyError
from ..._kernels import equations
from ...pencils.schur import eigenvalues
from ...systems.balancing import balance, rescaled, with_balanced_states, with_even_gains
from ...systems.cayley import from_continuous, to_continuous
from ...systems.norms import stable_h2_norm, standard_peak
from ...systems.realization import Realization, side_by_side
from ...systems.response import Response, boundary_points, frequencies_of, grid, zoomed
from ..riccati import LARGE, with_scaled_states
from .least_distance import Blocks

# An error this far below the peak gain of F is rounding.
_ROUNDING = 1e-10
# Feedthrough this far below the gain of F is rounding, and would make the H2 norm infinite.
_ZERO_FEEDTHROUGH = 1e-11
# Near the optimum, the error is so close to the level that rounding may put it this far above.
_OVERSHOOT = 1e-7
# A match whose gain is below this share of that of F has vanished.
_VANISHED = 1e-7
# The error may then rise by this share, which keeps the poles off the boundary.
_USEFUL_SLACK = 5e-3
# A weight with a smaller condition number may be inverted.
_INVERTIBLE = 1e6
# No bisection needs more steps to reach rounding.
_MOST_STEPS = 60
# Each narrows the grid around a peak fourfold.
_ZOOMS = 5
# Near the optimum, a pole can run off to infinity. It may be this much faster than G and F,
_FASTER = 100.0
# or it can creep toward the boundary, and may decay this much more slowly.
_SLOWER = 100.0
# The relative steps above the optimum that are tried in turn to keep it within bounds.
_SLACKS = (5e-6, 5e-4, 5e-3, 2.5e-2)


class Match(NamedTuple):
    product: Realization  # G Y
    optimum: float  # the least norm of the error
    error: float  # that of this Y


def unmatched_at_infinity(g: Realization, f: Realization) -> bool:
    """Whether every error has feedthrough. Gi is the last rows of G."""
    inner = g.d[g.outputs - f.outputs :]
    rest = abs(f.d - inner @ (inner.T @ f.d)).max(initial=0)
    return bool(rest and rest > _ZERO_FEEDTHROUGH * standard_peak(f).gain)


def _projection(inner: Realization, f: Realization) -> Realization:
    """The causal part of Gi~ F, on the states of F."""
    cross = inner.c.T @ f.c
    if cross.size and f.discrete:  # the bilinear map turns Stein's equation into Sylvester's
        left, right = (np.linalg.inv(a + np.eye(len(a))) for a in (inner.a.T, f.a))
        shifted = left @ (inner.a.T - np.eye(inner.order)), (f.a - np.eye(f.order)) @ right
        cross = scipy.linalg.solve_sylvester(*shifted, -2 * left @ cross @ right)
    elif cross.size:
        cross = scipy.linalg.solve_sylvester(inner.a.T, f.a, -cross)
    c, d, seen = inner.d.T @ f.c, inner.d.T @ f.d, inner.b.T @ cross
    return f.with_(c=c + seen @ f.a, d=d + seen @ f.b) if f.discrete else f.with_(c=c + seen, d=d)


def _projected(g: Realization, f: Realization) -> Realization:
    """G Y for the Y that is nearest in H2."""
    return with_even_gains(g) @ with_even_gains(_projection(g[g.outputs - f.outputs :, :], f))


def nearest_in_h2(g: Realization, f: Realization) -> Match:
    """Gi is the last rows of the stable G. A continuous error must have no feedthrough."""
    rows = slice(g.outputs - f.outputs, None)
    product = _projected(g, f)
    error = product[rows, :] - f
    norm = stable_h2_norm(error if f.discrete else error.with_(d=0 * error.d))
    return Match(product, norm, norm)


class _Loop(NamedTuple):
    system: Realization  # from what is added to u, and from w
    gain: Array  # from the states to u
    peak: float  # of the error


class _Levels:
    """The system [G, -F] from u and w, in continuous time, whose last rows are the error."""

    def __init__(self, g: Realization, f: Realization) -> None:
        self.dt, self.width, self.outputs = f.dt, g.inputs, g.outputs
        # The error gets rows of its own, so that G Y comes out whole.
        both = g[[*range(g.outputs), *range(g.outputs - f.outputs, g.outputs)], :]
        padded = f.left_multiplied(-np.eye(both.outputs, f.outputs, -g.outputs))
        joint = side_by_side([to_continuous(both), to_continuous(padded)])
        self.time = balance(joint[g.outputs :, :]).time
        self.joint = rescaled(joint, 1.0, 1.0, self.time)
        poles = eigenvalues(self.joint.a)
        self.fastest, self.slowest = abs(poles).max(initial=0), (-poles.real).min(initial=np.inf)

    def _gain(self, error: Realization) -> Array:
        """The saddle point [u; w] = K x, for the level 1."""
        weight = error.d.T @ error.d - np.diag(1.0 * (np.arange(error.inputs) >= self.width))
        if not error.order:
            return error.b.T
        cross = error.c.T @ error.d
        data = error.a, error.b, error.c.T @ error.c, weight, cross
        fast = error.order >= LARGE and np.linalg.cond(weight) < _INVERTIBLE
        p = equations.hamiltonian_riccati(*data) if fast else equations.riccati(*data, False)
        return -np.linalg.solve(weight, error.b.T @ p + cross.T)

    def central(self, level: float) -> _Loop | None:
        """The central solution, or None unless it is stable and meets the level."""
        m, own = self.width, np.arange(self.joint.inputs) < self.width
        g = rescaled(self.joint, 1.0, np.where(own, level, 1.0))
        error = rescaled(g[self.outputs :, :], 1 / level, 1.0)
        balanced = balance(error)
        scales = balanced.states[1]
        scales = scales * _state_scale(error.b / scales[:, None], error.c * scales)
        g, error = with_scaled_states(g, scales), with_scaled_states(error, scales)
        try:
            gain = self._gain(error)
        except (AccuracyError, np.linalg.LinAlgError):
            return None
        direct = -error.d[:, :m].T @ error.d[:, m:]
        feedback = np.vstack([gain[:m] - direct @ gain[m:], 0 * gain[m:]])
        mixing = np.eye(len(gain))
        mixing[:m, m:] = direct
        loop = self._measured(g.with_feedback(feedback).right_multiplied(mixing), feedback[:m])
        return loop if loop and loop.peak <= level * (1 + _OVERSHOOT) else None

    def _measured(self, g: Realization, gain: Array) -> _Loop | None:
        if not (g.is_finite and (eigenvalues(g.a).real < 0).all()):
            return None
        return _Loop(g, gain, standard_peak(g[self.outputs :, self.width :]).gain)

    def moderated(self, loop: _Loop) -> _Loop | None:
        """With feedthrough in place of the poles that are running off to infinity.

        It is chosen so that w does not excite them at all. G Y then stays an exact product. None
        if that fails, or if a pole is too slow.
        """
        g, m, limit = loop.system, self.width, _FASTER * self.fastest
        poles = eigenvalues(g.a)
        if (-poles.real < self.slowest / _SLOWER).any():
            return None
        if abs(poles).max(initial=0) <= limit:
            return loop
        a, z, slow = scipy.linalg.schur(g.a, sort=lambda x, y: np.hypot(x, y) <= limit)
        g, directions = g.with_(a=a, b=z.T @ g.b, c=g.c @ z), loop.gain @ z[:, slow:]
        if directions.shape[1] > m:
            return None
        mixing = np.eye(g.inputs)
        with suppress(np.linalg.LinAlgError):
            mixing[:m, m:] = -directions @ np.linalg.solve(
                g.b[slow:, :m] @ directions, g.b[slow:, m:]
            )
            return self._measured(g.right_multiplied(mixing).states(slice(slow)), loop.gain)
        return None

    def product(self, loop: _Loop) -> Realization:
        g = rescaled(loop.system[: self.outputs, self.width :], 1.0, 1.0, 1 / self.time)
        return from_continuous(with_even_gains(g), self.dt)


def _state_scale(b: Array, c: Array) -> float:
    """The factor for all states that gives B and C one size."""
    sizes = np.linalg.norm(b), np.linalg.norm(c)
    return float(np.sqrt(sizes[0] / sizes[1])) if all(sizes) else 1.0


def nearest_in_peak_gain(g: Realization, f: Realization, reltol: float) -> Match:
    """Gi is the last rows of the stable G."""
    rows, size = slice(g.outputs - f.outputs, None), standard_peak(f).gain
    match = _bisect(g, f, size, reltol)
    if standard_peak(match.product[rows, :]).gain >= _VANISHED * size:
        return match
    # Y = 0 is optimal, but of no use. Just above it, Nehari's solution follows F where it can.
    useful = nearest_by_nehari(g, f, reltol, size * (1 + _USEFUL_SLACK))
    return useful._replace(optimum=min(useful.error, match.optimum))


def nearest_by_nehari(
    g: Realization, f: Realization, reltol: float, gamma: float | None = None
) -> Match:
    """The same by the gamma iteration. Y is then of higher order, and has feedthrough."""
    y, distance, _ = Blocks.of(g[g.outputs - f.outputs :, :], f).nearest(False, gamma, reltol)
    return Match(with_even_gains(g) @ with_even_gains(y), distance, distance)


def _unmatchable(inner: Realization, f: Realization) -> float:
    """A lower bound on the error: the peak of what lies outside the range of Gi, on a grid."""
    speed = 1.0 if f.discrete else balance(inner).time
    responses = [Response(with_balanced_states(rescaled(x, 1.0, 1.0, speed))) for x in (inner, f)]
    poles = np.concatenate([x.poles for x in responses])
    omega = np.r_[0, np.sort(frequencies_of(grid(poles, f.discrete), f.discrete))]
    for _ in range(_ZOOMS):
        own, wanted = (x(boundary_points(omega, float(f.discrete))) for x in responses)
        basis = np.linalg.qr(own).Q
        gains = np.linalg.norm(wanted - basis @ (basis.conj().mT @ wanted), 2, axis=(1, 2))
        k = int(gains.argmax())
        omega = zoomed(omega, k, 9)
    return float(gains[k])


def _bisect(g: Realization, f: Realization, size: float, reltol: float) -> Match:
    """A level counts as met only once that is measured."""
    rows = slice(g.outputs - f.outputs, None)
    plain = _projected(g, f)
    first = high = standard_peak(plain[rows, :] - f).gain
    if high <= _ROUNDING * size:
        return Match(plain, high, high)

    # What the projection leaves is at most twice the sum of its Hankel values above the optimum.
    levels, best = _Levels(g, f), None
    floor = _unmatchable(g[rows, :], f)
    low = max(high / (2 * g.order + 2), min(floor, high))
    for step in range(_MOST_STEPS):
        if high <= low * (1 + max(reltol / 2, 4 * EPS)):
            break
        # Often that floor is the optimum, which one step then shows.
        level = low * (1 + reltol / 2) if low == floor and not step else np.sqrt(low * high)
        if found := levels.central(level):
            best, high = found, min(level, found.peak)
        else:
            low = level
    if best is None:
        return Match(plain, high, first)
    for slack in _SLACKS:
        found = levels.central(high * (1 + slack))
        found = found and levels.moderated(found)
        if found and found.peak <= high * (1 + max(2 * slack, reltol)):
            best = found
            break
    if first <= best.peak:
        return Match(plain, high, first)
    return Match(levels.product(best), min(high, best.peak), best.peak)
