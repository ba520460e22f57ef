"""The sample loop of a monitor. See fortran/monitor.f90 for the layout."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from . import _compiled  # type: ignore[attr-defined]

VALID, SETTLING, MISSING = range(3)


class State(NamedTuple):
    x: Array
    held: Array
    memory: Array
    clock: Array


class SampleLoop:
    """`filters` holds the periodic (A, B, C, D) of each, with an input and an output at least."""

    def __init__(self, filters: Sequence[Sequence[Array]], used: Array, due: Array) -> None:
        self.orders = np.array([a.shape[1] for a, *_ in filters], np.intc)
        self.starts = np.cumsum(
            [0] + [b.shape[1] + d.shape[1] for _, b, _, d in filters], dtype=np.intc
        )
        width = max(self.orders.max(), 1)
        own = [
            np.pad(x, ((0, 0), (0, 0), (0, width - x.shape[2])))
            for a, _, c, _ in filters
            for x in (a, c)
        ]
        fed = [x for _, b, _, d in filters for x in (b, d)]
        for parts in (own, fed):
            parts[-1] = np.pad(parts[-1], ((0, 0), (0, -self.starts[-1] % 8), (0, 0)))
        self.a, self.b = (
            np.asfortranarray(np.concatenate(x, axis=1).transpose(1, 2, 0)) for x in (own, fed)
        )
        self.used, self.due = (np.asfortranarray(x.T, np.intc) for x in (used, due))
        self.outputs = int(self.starts[-1] - self.orders.sum())

    def start(self, window: int, settling: int) -> State:
        memory = np.zeros((window + 4, len(self.orders)), order="F")
        return State(
            np.zeros(len(self.b)),
            np.zeros(len(self.used)),
            memory,
            np.array([0, settling], np.intc),
        )

    def run(
        self, state: State, v: Array, method: int, weights: Array, recovery: int, offset: Array
    ) -> tuple[Array, Array, Array]:
        """The residuals, the levels and the status of each sample. The state changes in place."""
        if not len(v):
            return (
                np.zeros((0, self.outputs)),
                np.zeros((0, len(self.orders))),
                np.zeros(0, np.intc),
            )
        layout = self.a, self.b, self.starts, self.orders, self.used, self.due
        residuals, levels, status = _compiled.monitor_samples(
            self.outputs, *layout, method, weights.T, recovery, offset, v.T, *state
        )
        return residuals.T, levels.T, status
