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
# These margins are tried. Beyond the last, the floor of the scores would allow no name.
_MARGINS = MARGIN, 2 * MARGIN, 4 * MARGIN
# A margin will do if no more than this share of the trials get a wrong name.
_TOLERATED = 0.02
# A trial has so many memories before its fault, and so many with it.
_BEFORE, _DURING = 2, 8
# A step has this multiple of the smallest size, and a drift reaches that one.
_STEP, _DRIFT = 3, 10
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
    courses = (
        _STEP * (np.arange(length) >= before),
        _DRIFT * np.linspace(-before / length, 1, length).clip(0),
    )

    def trial(fault: int, k: int) -> Array:
        v = data[rng.choice(len(data), p=places / places.sum())]
        v = v[rng.integers(len(v) - length + 1) :][:length].copy()
        # A control that is logged too low is an actuator that delivers too much.
        size = np.nan_to_num(smallest[fault], posinf=0) * rng.choice([-1, 1])
        v[:, estimator.cells[fault]] += size * courses[k % 2]
        return v

    return [[trial(j, k) for k in range(count)] for j in range(len(smallest))]


def needed_margin(
    estimator: Estimator, data: Sequence[Array], thresholds: Array, smallest: Array
) -> tuple[float, Confusions]:
    """The least at which faults that are put into these logs are seldom taken for others."""
    logs = _faulty_logs(estimator, data, smallest)
    for margin in _MARGINS:
        loop = (
            replace(estimator, bounds=None)
            .with_statistics(margin=margin)
            .loop(thresholds, smallest)
        )
        named = [[loop.run(loop.start(0), v)["faults"].any(axis=0) for v in own] for own in logs]
        found = Confusions(len(logs[0]), np.sum(named, axis=1))
        if found.wrong.sum() <= _TOLERATED * found.trials * len(logs):
            break
    return margin, found
