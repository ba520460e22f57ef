"""What a designed monitor can do: how small a fault it finds, how fast, and what it confuses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arguments import TINY, Array
from ..._kernels.periodic import Simulator
from ...periodic.cycle import Cycle
from ..residuals.realization import LONGEST_MEMORY
from .levels import Statistics, at_each_step, smoothed, steady_outputs

# A response is followed for at least so many samples, and for more if they cost little work.
_LEAST_HORIZON, _MOST_WORK = 4000, 3e8
# An alarm holds if the steady response is at least this share of the peak.
_HOLDS = 0.3
# Responses whose angle has a sine below this look alike.
_ALIKE = 0.03
#: A delay is stated for a fault of this many times the smallest size.
MULTIPLE = 2
#: The header of the table that a monitor prints. It spells out `MULTIPLE`.
FAULT_COLUMNS = ["fault", "smallest detectable", "time to alarm at twice that size", "remark"]


class Abilities(NamedTuple):
    """There is an entry for each fault, or each pair. Delays are in samples."""

    smallest: Array
    delays: Array
    durations: Array  # until the alarm ends
    fading: Array
    alike: Array  # once they have settled
    same: Array  # at all times

    @property
    def invisible(self) -> Array:
        return np.isinf(self.smallest)

    @classmethod
    def worst(cls, parts: Sequence[Abilities]) -> Abilities:
        return cls(*(np.max(x, axis=0) for x in zip(*parts, strict=True)))

    def remark(self, j: int, names: Sequence[str], rival: int = -1) -> str:
        def listed(flags: Array) -> str:
            return " and ".join(names[k] for k in np.flatnonzero(flags).tolist())

        alike, unsure = self.alike[j] & ~self.same[j], rival >= 0 and not self.same[j].any()
        remarks = {
            "is invisible": self.invisible[j],
            "shows only while it changes": self.fading[j],
            f"cannot be told from {listed(self.same[j])}": self.same[j].any(),
            f"looks like {listed(alike)} once it has settled": alike.any(),
            "may go unnamed" + f", as it resembles {names[rival]}" * (not alike[rival]): unsure,
        }
        return "; ".join(text for text, holds in remarks.items() if holds)


def step_responses(form: Cycle, samples: float, phase: int = 0) -> Array:
    """With the axes (fault, sample, residual). A horizon that would take too long is cut."""
    work = max(form.inputs, 1) * (form.order + form.outputs) ** 2
    count = int(min(samples, LONGEST_MEMORY, max(_LEAST_HORIZON, _MOST_WORK / work)))
    responses = [
        Simulator(*form[:, [j]].matrices).run(np.ones((count, 1)), np.zeros(form.order), phase)[0]
        for j in range(form.inputs)
    ]
    return np.reshape(responses, (form.inputs, count, form.outputs))


def _parallel(responses: Array, present: Array) -> Array:
    """Which pairs of the present rows are."""
    unit = responses / (np.linalg.norm(responses, axis=1, keepdims=True) + TINY)
    close = 1 - np.square(unit @ unit.T) < _ALIKE**2
    return close & np.outer(present, present) & ~np.eye(len(unit), dtype=bool)


def abilities(form: Cycle, statistics: Statistics, thresholds: Array, memory: float) -> Abilities:
    """At one operating point, whose filter forgets within `memory` samples."""
    if not form.inputs:
        return Abilities(*(np.zeros((0,) * k, bool) for k in (1, 1, 1, 1, 2, 2)))
    responses = step_responses(form, memory + 10 / (1 - statistics.slow) + 2 * form.period)
    steps, count = np.arange(responses.shape[1]) % form.period, form.inputs
    steady = (statistics.scaling @ steady_outputs(form)).transpose(2, 0, 1)
    # Noise uses up part of the first threshold.
    room = np.maximum(thresholds - [form.output_mask.sum(axis=1).mean(), 0], thresholds / 10)
    (smallest, delays, durations), fading = np.full((3, count), np.inf), np.zeros(count, bool)
    whole = np.array([at_each_step(statistics.scaling, x, steps) for x in responses])
    for j in np.flatnonzero(responses.any(axis=(1, 2))):
        white, lasting = (
            at_each_step(x, responses[j], steps) for x in (statistics.white, statistics.lasting)
        )
        square = smoothed(np.square(white).sum(axis=1), statistics.fast)
        mean = np.square(smoothed(lasting, statistics.slow)).sum(axis=1)
        shares = np.sqrt(np.maximum(square / room[0], mean / room[1]))
        last = shares[-form.period :].mean()
        fading[j] = last < _HOLDS * shares.max()
        smallest[j] = 1 / (shares.max() if fading[j] else last)
        alarms = np.flatnonzero(shares * smallest[j] * MULTIPLE >= 1) + 1
        delays[j], durations[j] = alarms[0], alarms[-1] if fading[j] else np.inf
    visible = np.isfinite(smallest)
    same = _parallel(whole.reshape(count, -1), visible)
    alike = _parallel(steady.reshape(count, -1), visible & ~fading)
    # A long horizon is mostly the steady state, in which a short transient would be lost.
    early = whole[:, : int(max(delays[visible].max(initial=0), 3 / (1 - statistics.slow)))]
    same &= _parallel(early.reshape(count, -1), visible)
    return Abilities(smallest, delays, durations, fading, alike | same, same)
