"""How sure a monitor must be of a name, as trials on its healthy logs show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arguments import Array
from ..._errors import warn
from ..estimator import Estimator
from ..evidence.levels import MARGIN

# The lead that a name needs is doubled at most so many times, as each doubling delays every name.
_DOUBLINGS = 7
# The margin of a name rises by this each time that it is given wrongly, so many times at most.
# Much further, the floor of the scores would allow no name.
_RISE, _RISES = MARGIN / 2, 4
# A trial has so many memories before its fault, and so many with it.
_BEFORE, _DURING = 2, 8
# The trials take these in turn: whether it is a drift, and the multiple of the smallest size that
# it reaches. A steep drift in a sensor is what looks most like a step in an actuator.
_COURSES = (False, 3), (True, 10), (False, 10), (True, 30)
# Each fault has up to so many trials, as far as so many operations allow, and one at least.
_MOST_TRIALS, _MOST_WORK = 8, 2e8


def needed_lead(
    runs: Sequence[tuple[Estimator, Array]], thresholds: Array, smallest: Array, settling: int
) -> float:
    """Twice the lead over health that it takes to keep these healthy logs free of names.

    What a model misses comes in bursts, which can look more like a fault than white noise does.
    """

    def gets_a_name(estimator: Estimator, v: Array, lead: float) -> bool:
        loop = estimator.with_statistics(caution=lead).loop(thresholds, smallest)
        return bool((loop.run(loop.start(settling), v)["named"] >= 0).any())

    for lead in MARGIN * 2.0 ** np.arange(_DOUBLINGS):
        if not (runs := [x for x in runs if gets_a_name(*x, lead)]):
            return 2 * lead
    warn(
        "a part of this data looks like a fault beyond doubt, so names will come late; run the "
        "monitor on it to see where, and leave that part out"
    )
    return 2 * lead


class Confusions(NamedTuple):
    """`named[j, k]` is in how many of the `trials` of fault j the name of fault k was given."""

    trials: int
    named: Array

    @property
    def wrong(self) -> Array:
        return np.asarray(self.named * ~np.eye(len(self.named), dtype=bool))


def _faulty_logs(estimator: Estimator, data: Sequence[Array], smallest: Array) -> list[list[Array]]:
    """For each fault, pieces of the healthy logs with steps and drifts in it by turns."""
    memory, rng = estimator.statistics.memory, np.random.default_rng(0)
    before, length = _BEFORE * memory, min((_BEFORE + _DURING) * memory, max(map(len, data)))
    g = estimator.filters.cycles[0]
    work = length * len(smallest) * g.inputs * (g.order + 2) * (g.order + g.outputs)
    count = int(np.clip(_MOST_WORK // work, 1, _MOST_TRIALS))
    places = np.array([max(len(v) - length + 1, 0) for v in data])
    ramp = (np.arange(1, length + 1) - before).clip(0) / (_DURING * memory)
    courses = [multiple * (ramp if drifts else ramp > 0) for drifts, multiple in _COURSES]

    def trial(fault: int, k: int) -> Array:
        v = data[rng.choice(len(data), p=places / places.sum())]
        v = v[rng.integers(len(v) - length + 1) :][:length].copy()
        # A control that is logged too low is an actuator that delivers too much.
        size = np.nan_to_num(smallest[fault], posinf=0) * rng.choice([-1, 1])
        v[:, estimator.cells[fault]] += size * courses[k % len(courses)]
        return v

    return [[trial(j, k) for k in range(count)] for j in range(len(smallest))]


def needed_margins(
    estimator: Estimator, data: Sequence[Array], thresholds: Array, smallest: Array
) -> tuple[Array, Confusions]:
    """The least at which no fault that is put into these logs is taken for another."""
    logs = _faulty_logs(estimator, data, smallest)
    margins = np.full(len(smallest), MARGIN)
    named = np.zeros((len(logs), len(logs[0]), len(logs)), bool)
    due = np.ones(named.shape[:2], bool)
    for rises in range(_RISES + 1):
        loop = replace(estimator, bounds=None, margins=margins).loop(thresholds, smallest)
        for j, k in np.argwhere(due):
            named[j, k] = loop.run(loop.start(0), logs[j][k])["faults"].any(axis=0)
        found = Confusions(len(logs[0]), named.sum(axis=1))
        if not (doubted := found.wrong.any(axis=0)).any() or rises == _RISES:
            break
        margins, due = margins + _RISE * doubted, np.asarray(named[:, :, doubted].any(axis=2))
    return margins, found
