"""The rows of a log in the order of their time, whatever the clock on the wall did."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from .._arguments import Array
from .notes import Notes
from .settings import SECONDS_IN
from .stamps import Clock

#: Stamps within this part of a step from an even grid only jitter. At 0.5 any would pass.
JITTER = 0.45
_HOUR = SECONDS_IN["h"]
#: Clocks are changed in the night, no later than this hour,
_LATEST_CHANGE = 4
#: and put forward on a Sunday of these months.
_SPRING_MONTHS = 3, 4, 9, 10


class Timeline(NamedTuple):
    clock: Clock
    #: Those that have a time, oldest first.
    rows: Array
    #: Their time, in seconds if its unit is known.
    elapsed: Array
    #: The usual one. It is infinite for a single row.
    step: float
    #: The same rows in the order in which they were written.
    as_written: Array
    #: Whether a change of the clock had to be guessed.
    guessed: bool = False


def _usual_step(elapsed: Array) -> float:
    """The median resists gaps, and the mean of the steps near it resists jitter."""
    steps = np.diff(np.sort(elapsed))
    if not len(steps := steps[steps > 0]):
        return np.inf
    middle = np.quantile(steps, 0.5, method="lower")
    near = abs(steps - middle) < 0.5 * middle
    return float(steps.mean() if steps.max() < (1 + 2 * JITTER) * middle else steps[near].mean())


def _in_zone(local: Array, timezone: str) -> Array:
    """Universal time. Of an hour that comes twice, the second begins where the stamps go back."""
    hours, rows = np.unique(local // _HOUR, return_inverse=True)
    zone, walls = ZoneInfo(timezone), [datetime.fromtimestamp(x * _HOUR, UTC) for x in hours]
    first, second = (
        np.array([x.replace(tzinfo=zone, fold=fold).timestamp() for x in walls])[rows]
        for fold in (0, 1)
    )
    again = np.r_[False, local[1:] <= np.maximum.accumulate(local)[:-1]]
    return np.where(again & (second > first), second, first) + local % _HOUR


def _without_clock_changes(
    clock: Clock, rows: Array, columns: Sequence[Array], step: float, notes: Notes
) -> Array:
    """The time of these rows, less the jumps of an hour that summer time causes."""
    elapsed = clock.elapsed[rows]
    jumps, hour = np.diff(elapsed) - step, round(_HOUR / step)
    for k in np.flatnonzero(abs(abs(jumps) - _HOUR) < step / 2) + 1 if hour else ():
        stamp = clock.shown[rows[k]].astype("datetime64[s]").item()
        if stamp.hour > _LATEST_CHANGE or clock.elapsed[rows[k]] % _HOUR >= step:
            continue
        if jumps[k - 1] > 0:
            changed = stamp.isoweekday() == 7 and stamp.month in _SPRING_MONTHS
        else:  # unless that hour was exported twice
            again = rows[k : k + hour]
            before = rows[max(k - hour, 0) : k][: len(again)]
            changed = not all(np.array_equal(x[before], x[again], equal_nan=True) for x in columns)
        if changed:
            elapsed[k:] -= np.sign(jumps[k - 1]) * _HOUR
            notes.doubts.append(
                f"{clock.place} jumps by an hour in row {rows[k]}, which was taken for a change "
                "of the clock; settle it with timezone= of read_log"
            )
    return elapsed


def unsorted(clock: Clock, problem: str) -> str:
    return f"{problem}, so the rows were read as they stand; correct {clock.place}"


def in_order(
    clock: Clock, columns: Sequence[Array], timezone: str | None, notes: Notes
) -> Timeline | None:
    """None, with a doubt, if this time cannot order the rows."""
    known = np.isfinite(clock.elapsed)
    if not known.all() and (lost := ~known & ~np.isnan(columns).all(axis=0)).any():
        problem = f"{clock.place} has no readable time in row {lost.argmax()}"
        if lost.sum() > known.sum():
            notes.doubts.append(unsorted(clock, f"{problem} and most others"))
            return None
        notes.doubts.append(f"{problem}; {lost.sum()} such rows were left out")
    rows, steps = np.flatnonzero(known), np.diff(clock.elapsed[known])
    # Numbers of rows stay behind when a user sorts or joins frames, so they cannot overrule that.
    if len(steps) and (not steps.any() or (clock.counts and (steps <= 0).any())):
        problem = f"{clock.place} does not rise in row {rows[(steps <= 0).argmax() + 1]}"
        notes.doubts.append(unsorted(clock, problem))
        return None
    if (steps < 0).sum() > (steps > 0).sum():
        rows = rows[::-1]
    elapsed, doubts = clock.elapsed[rows] * (clock.unit or 1), len(notes.doubts)
    step = _usual_step(elapsed)
    if clock.naive and timezone:
        elapsed = _in_zone(elapsed, timezone)
    elif clock.naive and len(steps):
        elapsed = _without_clock_changes(clock, rows, columns, step, notes)
    order = np.argsort(elapsed, kind="stable")
    return Timeline(clock, rows[order], elapsed[order], step, rows, len(notes.doubts) > doubts)
