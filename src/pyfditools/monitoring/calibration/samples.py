"""The rows of a regression, from healthy logs that have gaps and start anywhere."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arguments import TINY, Array
from ..._kernels.periodic import Simulator
from ...periodic.cycle import Cycle
from ..estimator import Estimator
from ..evidence.levels import smoothed

# A row is used only if so many samples, up to itself, are complete.
_COMPLETE = 3
# Logs are filtered in pieces of so many samples, which bounds the memory.
_PIECE = 10_000
# A free response that is this share of the others adds no direction.
_DEPENDENT = 1e-12


class HealthyLog(NamedTuple):
    values: Array  # [y; u] and the scheduling signal, with every gap filled
    valid: Array  # the samples that the monitor evaluates
    complete: Array  # those of them that are not near a gap

    @classmethod
    def of(cls, v: Array, valid: Array, lost: Array) -> HealthyLog:
        """`lost` marks the cells that are due and have no good value."""
        values, times = np.zeros(v.shape), np.arange(len(v))
        for j, good in enumerate((~lost & np.isfinite(v)).T):
            if good.any():
                values[:, j] = np.interp(times, times[good], v[good, j])
        near = np.convolve(np.r_[lost.any(axis=1), 0], np.ones(_COMPLETE))[: len(v)] > 0
        return cls(values, valid, valid & ~near)

    def lagged_signals(self, nominal: Estimator) -> Array:
        """The controls and the scheduling signal, with the axes (sample, lag, signal)."""
        offset = np.pad(nominal.offsets[0], (0, int(nominal.points is not None)))
        x = (self.values - offset)[:, nominal.outputs :]
        lags = (
            smoothed(x - x[:1], lag) + x[:1] if x.size else x for lag in nominal.statistics.lags
        )
        return np.stack([x, *lags], axis=1)


def _outputs_at(g: Cycle, inputs: Array, state: Array, rows: Array) -> Array:
    simulator, parts = Simulator(*g.matrices), []
    for first in range(0, len(inputs), _PIECE):
        outputs, state = simulator.run(inputs[first : first + _PIECE], state, first)
        parts.append(outputs[rows[(rows >= first) & (rows < first + _PIECE)] - first])
    return np.concatenate(parts)


def responses(
    systems: Sequence[Cycle], nominal: Estimator, log: HealthyLog, rows: Array
) -> tuple[Array, Array]:
    """The blended outputs of the systems in these rows: on the log, and from some initial state."""
    (forced, free), rng = np.zeros((2, len(rows), systems[0].outputs)), np.random.default_rng(0)
    for k, (g, offset) in enumerate(zip(systems, nominal.offsets, strict=True)):
        share = np.ones((len(rows), 1))
        if nominal.points is not None:
            share = np.interp(log.values[rows, -1:], nominal.points, np.arange(len(systems)) == k)
        inputs = log.values[:, : g.inputs] - offset
        forced += share * _outputs_at(g, inputs, np.zeros(g.order), rows)
        sizes = np.linalg.norm(g.c, axis=1).max(axis=0, initial=0) + TINY**0.5
        free += share * _outputs_at(g, 0 * inputs, rng.normal(size=g.order) / sizes, rows)
    return forced, free


def without_transients(x: Array, free: Array, steps: Array) -> Array:
    """Less what a free response explains, since the state at the start of a log is unknown."""
    x = x.copy()
    for step in np.unique(steps):
        rows = steps == step
        scaled = free[rows] / (abs(free[rows]).max(axis=0) + TINY)
        basis, values, _ = np.linalg.svd(scaled, full_matrices=False)
        basis = basis[:, values > _DEPENDENT * values[0]]
        x[rows] -= basis @ (basis.T @ x[rows])
    return x
