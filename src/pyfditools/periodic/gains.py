"""Steady responses and peak gains of a periodic system, at a cost that is linear in the period."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .._arguments import TINY, Array
from .cycle import Cycle
from .schur import log_multipliers

#: The size of the Krylov space in which the largest singular value is sought.
_KRYLOV = 8
#: The grid has this many points in a decade, and begins at this share of the slowest decay.
_PER_DECADE, _LOWEST = 4, 0.05
#: A mode that decays by more than this logarithm in a period leaves the lifted response flat.
_FLAT = 4.0
#: The least decay over a period that the grid resolves.
_LEAST_DECAY = 1e-9


class Steady:
    """The equations z E x(k + 1) = A x + B v for periodic x and v, factored once."""

    def __init__(self, g: Cycle, z: complex) -> None:
        self.g, period, n = g, g.period, g.order
        if not n:
            return
        # Folding the period makes the cyclic matrix banded, so pivoting keeps its growth bounded.
        k, width = np.arange(period), min(3, period) * n - 1
        place = np.minimum(2 * k, 2 * (period - k) - 1)[:, None] * n + np.arange(n)
        band = np.zeros((3 * width + 1, period * n), complex, order="F")
        for columns, values in ((place, -g.a), (np.roll(place, -1, axis=0), z * g.full_e)):
            band[2 * width + place[:, :, None] - columns[:, None], columns[:, None]] += values
        self._place, self._width = place, width
        self._band, self._pivots, info = lapack.zgbtrf(band, width, width, overwrite_ab=True)
        if info:
            raise ValueError("the equations of the periodic system do not determine its state")

    def _solved(self, values: Array, trans: int) -> Array:
        if not values.size:
            return values
        right, width = np.empty((self._place.size, values.shape[2]), complex), self._width
        right[self._place] = values
        x = lapack.zgbtrs(self._band, width, width, right, self._pivots, trans=trans)[0]
        return x[self._place]

    def outputs(self, inputs: Array) -> Array:
        g = self.g
        return g.c @ self._solved(g.b @ inputs, 0) + g.d @ inputs

    def adjoint(self, outputs: Array) -> Array:
        g = self.g
        return g.b.mT @ self._solved(g.c.mT @ outputs, 2) + g.d.mT @ outputs


def steady_response(g: Cycle, z: complex, inputs: Array) -> Array:
    """The periodic y with z E x(k + 1) = A x + B v, for each column of the periodic v."""
    return Steady(g, z).outputs(inputs) if inputs.size else g.d @ inputs


def harmonics(g: Cycle, omega: Array) -> Array:
    """Responses to sinusoids of so many radians a step, as (frequency, step, output, input)."""
    unit = np.broadcast_to(np.eye(g.inputs), (g.period, g.inputs, g.inputs))
    values = [steady_response(g, z, unit) for z in np.exp(1j * omega)]
    return np.array(values, complex).reshape(len(omega), *g.d.shape)


def rms(x: Array) -> Array:
    """Over the period, of signals with the axes (..., step, output, input)."""
    return np.sqrt((x.real**2 + x.imag**2).sum(axis=-2).mean(axis=-2))


def lifted_angles(a: Array) -> Array:
    """Angles of the lifted frequency variable that resolve the multipliers of a stable A."""
    logs = log_multipliers(a)
    slow = logs[logs.real > -_FLAT]
    if not len(slow):
        return np.pi * np.array([_LOWEST, 1 - _LOWEST])
    lowest = _LOWEST * np.clip(abs(slow.real).min(), _LEAST_DECAY, 1)
    spread = np.geomspace(lowest, np.pi, 2 + int(_PER_DECADE * np.log10(np.pi / lowest)))
    return np.unique(np.r_[spread, slow.imag[slow.imag > lowest]])


def peak_gains(
    g: Cycle, groups: Sequence[Sequence[int]], angles: Array | None = None, depth: int = _KRYLOV
) -> Array:
    """The peak gain of the lifted system from each group of inputs, from below, on a grid.

    A smaller `depth` of the Krylov space is faster and less accurate.
    """
    best = np.zeros(len(groups))
    if not (g.d.size and len(groups)):
        return best
    masks = np.array([np.isin(np.arange(g.inputs), group) for group in groups]).T
    start = masks * (1 + np.random.default_rng(0).normal(size=(g.period, g.inputs, 1)))
    depth = min(depth, g.period * max(1, *map(len, groups)))
    for angle in lifted_angles(g.a) if angles is None else angles:
        steady, space = Steady(g, np.exp(1j * angle / g.period)), [start]
        while len(space) < depth:
            v = masks * steady.adjoint(steady.outputs(space[-1]))
            space.append(v / (rms(v) + TINY))
        basis = np.linalg.qr(np.array(space).reshape(depth, -1, len(groups)).T).Q
        inputs = basis.transpose(1, 2, 0).reshape(g.period, g.inputs, depth, -1) * masks[:, None]
        values = steady.outputs(inputs.reshape(g.period, g.inputs, -1))
        values = np.nan_to_num(values).reshape(-1, depth, len(groups)).T
        best = np.maximum(best, np.linalg.norm(values, 2, axis=(1, 2)))
    return best
