"""Putting the rows of a log on the even ticks at which the filters run."""

from __future__ import annotations

import numpy as np

from ..._arguments import Array
from .stamps import Clock, duration

#: Plain numbers may count time in a decimal multiple of the model's unit, such as milliseconds.
_DECIMAL_UNITS = 1e-6, 1e-3, 1.0, 1e3, 1e6, 1e9
#: The relative difference between the log's step and dt that a logger's clock may cause.
_STEP_MISMATCH = 0.02
#: Stamps within this part of a step from an even grid only jitter. At 0.5 any would pass.
_JITTER = 0.45
#: If more than this share of the rows contradict others, the time does not tell the rows apart.
_CONFLICT_SHARE = 0.1
#: Gaps get this many rows for each of the log, so that a wrong stamp cannot exhaust the memory,
_FILL_PER_ROW = 10
#: but a short log may have this many in all.
_LEAST_FILL = 10_000
_HOUR = 3600.0
#: Clocks are changed in the night, no later than this hour,
_LATEST_CHANGE = 4
#: and put forward on a Sunday of these months.
_SPRING_MONTHS = 3, 4, 9, 10


def _usual_step(elapsed: Array) -> float:
    """The median resists gaps, and the mean of the steps near it resists jitter."""
    steps = np.diff(np.unique(elapsed))
    middle = np.quantile(steps, 0.5, method="lower")
    near = abs(steps - middle) < 0.5 * middle
    return float(steps.mean() if steps.max() < (1 + 2 * _JITTER) * middle else steps[near].mean())


def _model_step(clock: Clock, step: float, dt: float, notes: list[str]) -> float:
    """The step of the log, made exact if it is that of the model."""
    fitting = dt * np.array(_DECIMAL_UNITS if clock.unit is None else [1, 1 / clock.unit])
    # The mean step of a short log is as uncertain as its first and last stamps.
    slack = _STEP_MISMATCH + 2 * _JITTER / max(len(clock.elapsed), 10)
    if (close := np.isclose(step, fitting, slack, 0)).any():
        return float(fitting[close.argmax()])
    size = f"{step * clock.unit:g} s" if clock.unit else f"{step:g}"
    notes.append(
        f"{clock.place} has steps of {size}, but the filters run at dt = {dt:g}; resample it, or "
        "give the time as numbers in the unit of the model"
    )
    return step


def _without_clock_changes(
    clock: Clock, rows: Array, values: Array, step: float, notes: list[str]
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
            changed = not np.array_equal(values[before], values[again], equal_nan=True)
        if changed:
            elapsed[k:] -= np.sign(jumps[k - 1]) * _HOUR
            notes.append(
                f"{clock.place} jumps by an hour in row {rows[k]}, which was taken for a change "
                "of the clock; give it a time zone to be sure"
            )
    return elapsed


def _ticks(elapsed: Array, step: float) -> Array:
    """The nearest ticks of one even grid, or step by step if the logger's clock drifts."""
    steps = (elapsed - elapsed[0]) / step
    steps -= np.angle(np.exp(2j * np.pi * steps).sum()) / (2 * np.pi)
    if abs(steps - steps.round()).max() < _JITTER:
        return steps.round()
    return np.r_[0, np.diff(steps).round().cumsum()]


def _shortened(gaps: Array, budget: int) -> Array:
    """The longest gaps are cut to one length, so that all fit. Each keeps a row at least."""
    limit = budget
    while limit > 1 and np.minimum(gaps, limit).sum() > budget:
        limit //= 2
    return np.minimum(gaps, limit).astype(int)


def _filled(
    clock: Clock, values: Array, rows: Array, gaps: Array, step: float, notes: list[str]
) -> tuple[Array, Array]:
    """These rows, with rows of NaN in the gaps between them."""
    if not gaps.any():
        return values[rows], clock.shown[rows]
    kept = _shortened(gaps, max(_FILL_PER_ROW * len(rows), _LEAST_FILL))
    notes.append(
        f"{clock.place} is uneven: {gaps.sum():.0f} lost rows count as missing, the first after "
        f"row {rows[(gaps > 0).argmax()]}"
    )
    if (kept < gaps).any():
        k = gaps.argmax()
        notes.append(
            f"the gap from {clock.shown[rows[k]]} in row {rows[k]} to {clock.shown[rows[k + 1]]} "
            f"in row {rows[k + 1]} was cut to {kept[k]} rows; check those times, or split the log"
        )
    lengths = np.r_[kept, 0] + 1
    starts = lengths.cumsum() - lengths
    grid = np.full((lengths.sum(), values.shape[1]), np.nan)
    grid[starts] = values[rows]
    since = (np.arange(len(grid)) - starts.repeat(lengths)) * step
    if clock.shown.dtype.kind == "M":
        since = duration(since)
    return grid, clock.shown[rows].repeat(lengths) + since


def on_grid(values: Array, clock: Clock, dt: float, notes: list[str]) -> tuple[Array, Array]:
    """A row for each tick, oldest first, and its time. `notes` gets what the user should know."""
    known = np.isfinite(clock.elapsed)
    rows, steps = np.flatnonzero(known), np.diff(clock.elapsed[known])
    unsorted = f"so the rows were read as they stand; correct {clock.place}"
    if not known.all():
        problem = f"{clock.place} has no readable time in row {known.argmin()}"
        if known.mean() < 0.5:
            notes.append(f"{problem} and most others, {unsorted}")
            return values, np.arange(len(values)) * dt
        notes.append(f"{problem}; {(~known).sum()} such rows were left out")
    if len(rows) < 2:
        return values[rows], clock.shown[rows]
    if clock.counts and np.quantile(abs(steps), 0.5, method="lower") == 1:
        clock = clock._replace(elapsed=clock.elapsed * dt, shown=clock.shown * dt)
    # Numbers of rows stay behind when a user sorts or joins frames, so they cannot overrule that.
    if not steps.any() or (clock.counts and (steps <= 0).any()):
        notes.append(
            f"{clock.place} does not rise in row {rows[(steps <= 0).argmax() + 1]}, {unsorted}"
        )
        return values, clock.shown
    if (steps < 0).sum() > (steps > 0).sum():
        rows = rows[::-1]
    step = _model_step(clock, _usual_step(clock.elapsed[rows]), dt, notes)
    elapsed = (
        _without_clock_changes(clock, rows, values, step, notes)
        if clock.naive
        else clock.elapsed[rows]
    )
    order = np.argsort(elapsed, kind="stable")
    ticks, ordered = _ticks(elapsed[order], step), rows[order]
    repeats = np.flatnonzero(np.diff(ticks) == 0) + 1
    earlier, later = values[ordered[repeats - 1]], values[ordered[repeats]]
    same = (earlier == later) | (np.isnan(earlier) & np.isnan(later))
    if len(conflicts := repeats[~same.all(axis=1)]):
        k = conflicts[0]
        problem = (
            f"rows {ordered[k - 1]} and {ordered[k]} differ, but share a tick of {clock.place}"
        )
        if len(conflicts) > _CONFLICT_SHARE * len(rows):
            notes.append(f"{problem}, as do many others, {unsorted}")
            return values[rows], clock.shown[rows]
        notes.append(f"{problem}; of {len(conflicts)} such pairs the first row was kept")
    gaps = np.diff(np.delete(ticks, repeats)) - 1
    return _filled(clock, values, np.delete(ordered, repeats), gaps, step, notes)
