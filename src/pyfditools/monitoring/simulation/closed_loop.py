"""Simulating a plant whose inputs depend on its outputs: by a controller, or by a fault.

At each sample, the inputs v of the plant and its outputs y solve one linear system.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arguments import Array
from ...periodic.cycle import Cycle
from ...systems.realization import Realization

# A loop whose equations have a larger condition number has no solution.
_SINGULAR = 1e12
# Columns that agree this well were made from one.
_SAME = 1e-9


class Coupled(NamedTuple):
    """A fault that multiplies a signal by `factor` where it is `active`, or else holds it."""

    column: int
    active: Array
    factor: float | None


@dataclass(frozen=True)
class Controller:
    """From the errors of the `measured` outputs to the controls."""

    system: Realization
    measured: list[int]
    reference: Array  # with time along axis 0


def channel_of(g: Cycle, column: int, controls: Sequence[int]) -> int:
    """The entry of [y; u] of the sensor or actuator to which a fault simply adds, or -1."""
    own = np.concatenate([g.b[:, :, column], g.d[:, :, column]], axis=1)
    for k, j in enumerate(controls):
        other = np.concatenate([g.b[:, :, j], g.d[:, :, j]], axis=1)
        if own.any() and np.allclose(own, other, _SAME, 0):
            return g.outputs + k
    direct = g.d[:, :, column]
    rows = np.flatnonzero(direct.any(axis=0))
    added = len(rows) == 1 and not g.b[:, :, column].any() and np.isin(direct, (0, 1)).all()
    return int(rows[0]) if added else -1


class Loop:
    def __init__(
        self,
        g: Cycle,
        controls: list[int],
        faults: Sequence[Coupled],
        controller: Controller | None,
    ) -> None:
        self.g, self.controls, self.faults, self.controller = g, controls, faults, controller
        places = [*range(g.inputs, g.inputs + g.outputs), *controls]  # of [y; u] in [v; y]
        channels = [channel_of(g, x.column, controls) for x in faults]
        self.channels = [places[k] for k in channels if k >= 0]
        if len(self.channels) < len(faults):
            raise ValueError(
                "only an actuator or a sensor can be stuck or change its gain; list the input in "
                "both controls and faults, or the output in faults_sen"
            )
        self._inverses: dict[tuple[int, tuple[bool, ...]], Array] = {}

    def _delivered(self, fault: Coupled, channel: int) -> Array:
        """The row that takes [v; y] to what an actuator delivers, or to what a sensor reads."""
        unit = np.eye(self.g.inputs + self.g.outputs)
        return unit[channel] + unit[fault.column] * (channel < self.g.inputs)

    def _inverse(self, step: int, active: tuple[bool, ...]) -> Array:
        if (step, active) in self._inverses:
            return self._inverses[step, active]
        g, m = self.g, self.g.inputs
        matrix = np.eye(m + g.outputs)
        matrix[m:, :m] = -g.d[step]
        if k := self.controller:
            due = g.output_mask[step, k.measured]
            matrix[np.ix_(np.array(self.controls, int), m + np.array(k.measured, int))] = (
                k.system.d * due
            )
        for fault, channel, acts in zip(self.faults, self.channels, active, strict=True):
            if acts:
                delivered = self._delivered(fault, channel)
                healthy = delivered - np.eye(len(matrix))[fault.column]
                matrix[fault.column] = delivered - (fault.factor or 0) * healthy
        if abs(np.linalg.eigvals(matrix)).min() < 1 / _SINGULAR:
            raise ValueError(
                "the loop is algebraic, and does not determine the controls; "
                "give the controller a delay of one sample"
            )
        self._inverses[step, active] = np.linalg.inv(matrix)
        return self._inverses[step, active]

    def run(self, given: Array, x: Array) -> tuple[Array, Array]:
        """All inputs and the outputs, from the inputs that are added from outside."""
        g, k, m = self.g, self.controller, self.g.inputs
        signals, last = np.zeros((len(given), m + g.outputs)), np.zeros(m + g.outputs)
        state = np.zeros(k.system.order if k else 0)
        present = np.hstack([np.ones((g.period, m), bool), g.output_mask])
        delivered = [
            self._delivered(*pair) for pair in zip(self.faults, self.channels, strict=True)
        ]
        for t, outside in enumerate(given):
            step = t % g.period
            right = np.concatenate([outside, g.c[step] @ x])
            if k:  # a sensor that is not due is held
                held = last[m:][k.measured] * ~g.output_mask[step, k.measured]
                right[self.controls] += k.system.c @ state + k.system.d @ (k.reference[t] - held)
            active = tuple(
                bool(fault.active[t] and present[step, channel])
                for fault, channel in zip(self.faults, self.channels, strict=True)
            )
            for fault, row, acts in zip(self.faults, delivered, active, strict=True):
                if acts and fault.factor is None:
                    right[fault.column] = row @ last
            signals[t] = self._inverse(step, active) @ right
            last = np.where(present[step], signals[t], last)
            x = g.a[step] @ x + g.b[step] @ signals[t, :m]
            if k:
                state = k.system.a @ state + k.system.b @ (k.reference[t] - last[m:][k.measured])
        steps = np.arange(len(given)) % g.period
        return signals[:, :m], np.where(g.output_mask[steps], signals[:, m:], np.nan)
