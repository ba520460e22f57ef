"""The priors of the hypotheses that the sample loop weighs for each cause.

A prior is stated as the energy that a change would leave in the white residual within some samples.
So it has no units, and suits a sensor as well as an actuator behind a slow plant.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._arguments import TINY, Array
from ...periodic.cycle import Cycle

# A response is not yet there while its energy is below this share of what it comes to.
_UNSEEN = 1e-12


class _Lane(NamedTuple):
    """Times are in memories of the mean."""

    energy: float  # that the change leaves
    time: float  # within this time
    oldest: float  # it may have begun up to so long before the hypothesis
    ramp: bool = False
    pace: float = 0.0  # the energy that each increment of a random walk leaves in that time
    jump: float = 0.0  # the energy of a step that comes with a ramp


#: Their number and the places of the repair and the lone ones are fixed in hypotheses.c. The
#: figures come from trials on the plants of benchmarks/service.py.
LANES = [
    _Lane(10_000, 0.1, 0.05),  # a large step, which has just begun
    _Lane(1000, 0.2, 0, ramp=True),  # a steep ramp, such as the start of an oscillation
    _Lane(30, 0.5, 4),  # a small step, which may be old
    _Lane(0, 1, 0),  # the repair
    _Lane(15, 1, 16, ramp=True),  # a slow drift
    _Lane(1000, 0.5, 0, ramp=True, pace=1, jump=10_000),  # a jump into a smooth course
    _Lane(100, 0.5, 16, pace=10),  # alone: a slow random walk
    _Lane(1000, 0.5, 16, pace=30_000),  # alone: the witness, which follows any course
]
#: For an unlisted fault: the variance of each entry at its start, and of its increments.
UNLISTED = [
    [0.5, 5, 100, 1000, 1, 10, 100, 1000],
    [0, 0, 0, 0, 0.01, 0.1, 3, 100],
]


def ages(memory: int, oldest: float) -> Array:
    """In samples, up to so many memories. The older they are, the less their difference matters."""
    last = round(oldest * memory)
    return np.unique(np.r_[0, 3, 2 ** np.arange(last.bit_length()), last])


class _Responses:
    """Of each input to a step of 1, and to a ramp that gains 1 in each memory, by their age."""

    def __init__(self, g: Cycle, memory: int) -> None:
        # Ages count from the first sample in which the change shows.
        self.ages = ages(memory, max(x.oldest for x in LANES))
        self.memory, self.causes = memory, np.arange(g.inputs)
        pulses = np.array([self._energy(z) for _, z in islice(self._steps(g), g.order + memory)])
        self.dead_times = (pulses > _UNSEEN * pulses.max(axis=0)).argmax(axis=0)

        self.states = np.zeros((2, len(self.ages), *g.b.shape))
        energies, sums = [], (0 * g.b, 0 * g.d)
        samples = self.dead_times.max(initial=0) + self.ages[-1] + 2 * memory
        for k, (x, z) in enumerate(islice(self._steps(g), samples if g.inputs else 0)):
            sums = sums[0] + x / memory, sums[1] + z / memory
            energies.append([self._energy(z), self._energy(sums[1])])
            for age, cause in np.argwhere(self.ages[:, None] + self.dead_times == k):
                self.states[:, age, :, :, cause] = x[:, :, cause], sums[0][:, :, cause]
        self.totals = np.cumsum([np.zeros((2, g.inputs)), *energies], axis=0)

    @staticmethod
    def _steps(g: Cycle) -> Iterator[tuple[Array, Array]]:
        """The states and the residuals, at each step of the period."""
        x = np.zeros_like(g.b)
        while True:
            yield x, g.c @ x + g.d
            x = np.roll(g.a @ x + g.b, 1, axis=0)

    @staticmethod
    def _energy(z: Array) -> Array:
        return np.square(z).sum(axis=(0, 1)) / len(z)

    def unit_sizes(self, time: float, ramp: bool = False) -> Array:
        """For each age, the size that leaves the energy 1 from then on, and left no more before."""
        starts, totals = self.ages[:, None] + self.dead_times, self.totals[:, int(ramp)]
        ends = starts + max(round(time * self.memory), 1)
        energies = totals[ends, self.causes] - totals[starts, self.causes]
        return 1 / np.sqrt(np.maximum.accumulate(energies) + TINY)

    def changes(self, units: Array, ramp: bool = False) -> Array:
        """[states; size; slope], with the axes (age, step, entry, cause)."""
        x, since = self.states[int(ramp)], self.ages[:, None] + self.dead_times + 1
        size = since[:, None, None] / self.memory if ramp else 1.0
        row = np.ones((*x.shape[:2], 1, x.shape[3])) / units
        return np.concatenate([x, size * row, ramp * row], axis=2)

    def unit_changes(self, units: Array, time: float, ramp: bool = False) -> Array:
        """Those that leave the energy 1 within this time."""
        return self.changes(units, ramp) * self.unit_sizes(time, ramp)[:, None, None]


def _principal(changes: Array, count: int) -> Array:
    """The largest components of their covariance, with the axes (step, cause, component, entry)."""
    rows = np.pad(changes.transpose(1, 3, 0, 2), ((0, 0), (0, 0), (0, count), (0, 0)))
    return np.asarray(np.linalg.eigh(rows @ rows.mT)[1].mT[:, :, : -count - 1 : -1] @ rows)


def priors(g: Cycle, memory: int, columns: int) -> dict[str, Array]:
    """The tables for the inputs of g. A size counts in `units`, and a slope in units a memory."""
    responses, lanes = _Responses(g, memory), []
    units = responses.unit_sizes(1)[0]
    unit_step = responses.changes(units)[0] * units
    # A change may hide in the steps without a residual, before and after a rejected cell.
    due = np.flatnonzero(g.output_mask.any(axis=1))
    idle = np.diff(due, append=due[:1] + g.period).max(initial=1) - 1
    for lane in LANES:
        changes = responses.unit_changes(units, lane.time, lane.ramp)
        increment = changes[0] * np.sqrt(lane.pace)
        jump = responses.unit_changes(units, lane.time)[:1] * np.sqrt(lane.jump)
        # Each of the ages is as likely as the others.
        aged = changes[responses.ages <= lane.oldest * memory + 2 * idle]
        prior = _principal(np.r_[aged * np.sqrt(lane.energy / len(aged)), jump], columns)
        lanes.append(np.concatenate([prior, np.stack([increment.mT, unit_step.mT], 2)], axis=2))
    return {
        "units": units,
        "dead_times": responses.dead_times,
        "changes": np.stack(lanes, -1),
        "walks": np.array([x.pace > 0 for x in LANES]),
        "steps": np.array([not (x.ramp or x.pace) for x in LANES]),
        "biases": np.array(UNLISTED),
    }
