"""Turning the delays of MATLAB's models into states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from .._matfiles.members import Fields
from .._matfiles.report import Unconvertible
from ..systems.delays import approximants, checked_delays, in_samples, shifts
from ..systems.minimal import gminreal
from ..systems.realization import Realization, side_by_side
from ..systems.system import System, realization_of


@dataclass(frozen=True)
class _Lines:
    """Builds delay lines. MATLAB counts those of a discrete model in samples."""

    dt: float
    pade: int | None

    def __call__(self, times: Array) -> Realization:
        if self.dt:
            whole, fractions = in_samples(times, 1)
            if fractions.any():
                raise ValueError("a delay is not a whole number of samples")
            return shifts(whole, self.dt)
        if self.pade is None and times.any():
            raise Unconvertible(
                "it has time delays in continuous time; pass the order of a Padé approximant, as "
                "in loadmat(path, pade=3)"
            )
        return approximants(times, self.pade or 1)


def _closed(g: Realization, loops: int) -> Realization:
    """With the last outputs fed to the last inputs."""
    p, m = g.outputs - loops, g.inputs - loops
    solved = np.linalg.solve(np.eye(loops) - g.d[p:, m:], np.hstack([g.c[p:], g.d[p:, :m]]))
    from_states, from_inputs = np.hsplit(solved, [g.order])
    closed = g.with_feedback(np.vstack([np.zeros((m, g.order)), from_states]))
    return closed.right_multiplied(np.vstack([np.eye(m), from_inputs]))[:p, :]


def absorbed(system: System, delays: Fields, pade: int | None) -> System:
    """For the fields Input, Output, IO and Internal. Inputs beyond those of Input have no delay."""
    if not (np.size(delays.get("Internal", ())) or any(np.any(x) for x in delays.values())):
        return system
    g, lines = realization_of(system), _Lines(system.dt, pade)
    inputs, outputs, internal = (
        checked_delays(np.ravel(delays.get(key, ())), f"its {key} delay")
        for key in ("Input", "Output", "Internal")
    )
    if internal.size:
        if g.d.shape != (outputs.size + internal.size, inputs.size + internal.size):
            raise ValueError("its matrices do not fit its internal delays")
        g = _closed(g @ lines(np.r_[np.zeros(inputs.size), internal]), internal.size)
    inputs = np.pad(inputs, (0, g.inputs - inputs.size))
    if np.any(delays.get("IO", 0)):
        table = np.reshape(delays["IO"], (g.outputs, -1)).astype(float)
        table = np.pad(table, ((0, 0), (0, g.inputs - table.shape[1])))
        # What a whole column or row shares needs its states only once.
        inputs, table = inputs + table.min(0), table - table.min(0)
        outputs, table = outputs + table.min(1), table - table.min(1)[:, None]
        if table.any():
            columns = [lines(table[:, j]) @ g[:, [j]] for j in range(g.inputs)]
            g = realization_of(gminreal(System(side_by_side(columns)))[0])
    return System(lines(outputs) @ g @ lines(inputs))
