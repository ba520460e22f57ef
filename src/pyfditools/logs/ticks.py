"""The even ticks at which a model runs, and where the rows of a log lie among them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arguments import Array
from .notes import Notes
from .stamps import duration, written
from .timeline import JITTER, Timeline

#: No log has more cells than this, which take 8 GB.
MOST_CELLS = 10**9

# Plain numbers may count time in a decimal multiple of the model's unit, such as milliseconds,
_DECIMAL_UNITS = 1.0, 1e3, 1e6, 1e9, 1e-3, 1e-6
# or in one of these, if that is the second.
_LONG_UNITS = {"minutes": 60, "hours": 3600, "days": 86400}
# The relative difference between the log's step and dt that a logger's clock may cause.
_STEP_MISMATCH = 0.02
# A stamp within this part of a step from a tick is on it.
_ON_TICK = 0.01
# Gaps get this many ticks for each of the log, so that a wrong stamp cannot exhaust the memory,
_FILL_PER_ROW = 10
# but a short log may have this many in all.
_LEAST_FILL = 10_000
# Times agree on their phase if its mean on the unit circle is this long.
_AGREEMENT = 0.9


def has_step(line: Timeline, step: float) -> bool:
    # The mean step of a short log is as uncertain as its first and last stamps.
    slack = _STEP_MISMATCH + 2 * JITTER / max(len(line.rows), 10)
    return bool(abs(line.step - step) <= slack * step)


def length_of_tick(
    lines: Sequence[Timeline], dt: float | None, asked: float | None, notes: Notes
) -> tuple[float, Timeline]:
    """In the unit of the log, and the line that sets it. The user may have `asked` for a step."""
    densest = max(lines, key=lambda x: len(x.rows))
    place, unit = densest.clock.place, densest.clock.unit
    offered = [densest._replace(step=asked)] if asked else lines
    step = asked or densest.step
    if dt is None or not np.isfinite(step):
        tick = step if np.isfinite(step) else dt or 1
        return tick, next((x for x in lines if has_step(x, tick)), densest)
    if densest.clock.counts and step == 1:
        return 1, densest
    for tick in dt * np.array((1, unit) if unit else _DECIMAL_UNITS):
        if any(has_step(x, tick) for x in offered):
            return tick, next((x for x in lines if has_step(x, tick)), densest)
    for name, seconds in _LONG_UNITS.items() if not (unit or asked) else ():
        if has_step(densest, dt / seconds):
            notes.doubts.append(
                f"{place} was taken to count {name}, as it then has steps of dt = {dt:g} s; "
                "settle it with time_unit= of read_log"
            )
            return dt / seconds, densest
    problem = f"{place} has steps of {step:g}{' s' * bool(unit)}, but the model has dt = {dt:g}"
    if step < dt and not densest.clock.counts:
        notes.doubts.append(
            f"{problem}, so the log was resampled; if the two only differ in their unit, give "
            "read_log time_unit= or time=False"
        )
        return dt, densest
    notes.doubts.append(
        f"{problem}, and each step was taken for one sample, which is right only if the two differ "
        "in their unit; otherwise sample the model at the step of the log, or let dt= of read_log "
        "leave the samples between the rows empty"
    )
    return step, densest


def phase(times: Array) -> tuple[float, bool]:
    """By what part of a tick these times follow the whole ones, and whether they agree on it."""
    mean = np.exp(2j * np.pi * times).sum() / max(len(times), 1)
    return float(np.angle(mean) / (2 * np.pi)), bool(abs(mean) > _AGREEMENT)


def evened(times: Array, drifting: bool) -> Array:
    """Without jitter, for rows that come once in each tick. A clock may be allowed to drift."""
    if abs(times - times.round()).max(initial=0) < _ON_TICK:
        return times.round()
    lag = phase(times)[0]
    nearest = (times - lag).round()
    if abs(times - lag - nearest).max() < JITTER:
        return nearest + lag
    return np.r_[0, np.diff(times).round().cumsum()] if drifting else times


def snapped(times: Array, step: float) -> Array:
    """With those that are nearly on a tick put on it, for rows with this step."""
    nearest = times.round()
    return np.where(abs(times - nearest) < _ON_TICK * min(step, 1), nearest, times)


def _shortened(gaps: Array, budget: float) -> Array:
    """The longest gaps are cut to one length, so that all fit. Each keeps a row at least."""
    limit = budget
    while limit > 1 and np.minimum(gaps, limit).sum() > budget:
        limit //= 2
    return np.minimum(gaps, limit)


def filled(
    occupied: Array, line: Timeline, times: Array, stride: float, width: int, notes: Notes
) -> Array:
    """These ticks and those between them, where rows come every `stride` ticks or are lost."""

    def row(tick: float) -> str:
        k = line.rows[min(int(np.searchsorted(times, tick - 0.5)), len(times) - 1)]
        return f"{written(line.clock.shown[k])} in row {k}"

    gaps = np.diff(occupied) - 1
    kept = _shortened(gaps, max(_FILL_PER_ROW * len(occupied) * stride, _LEAST_FILL))
    if (len(occupied) + kept.sum()) * width > MOST_CELLS:
        raise ValueError(
            f"the log would have more than {MOST_CELLS:.0e} cells; split it, leave out signals, or "
            "choose a longer step with dt= of read_log"
        )
    if (lost := np.round((gaps + 1) / stride - 1).clip(0)).any():
        notes.doubts.append(
            f"{line.clock.place} is uneven: {lost.sum():.0f} lost rows count as missing, the first "
            f"after {row(occupied[lost.astype(bool).argmax()])}"
        )
    if (kept < gaps).any():
        k = gaps.argmax()
        notes.doubts.append(
            f"the gap from {row(occupied[k])} to {row(occupied[k + 1])} was cut to {kept[k]:.0f} "
            "rows; check those times, or split the log"
        )
    if not gaps.any():
        return occupied
    lengths = np.r_[kept, 0].astype(int) + 1
    return (occupied - (lengths.cumsum() - lengths)).repeat(lengths) + np.arange(lengths.sum())


def shown(ticks: Array, line: Timeline, times: Array, length: float) -> Array:
    """The time of each tick as the log shows it, counted on from the row before."""
    before = (np.searchsorted(times, ticks, "right") - 1).clip(0)
    since = (ticks - times[before]) * length / (line.clock.unit or 1)
    return line.clock.shown[line.rows[before]] + (duration(since) if line.clock.is_dated else since)
