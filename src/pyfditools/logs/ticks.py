"""The even ticks at which a model runs, and where the rows of a log lie among them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arguments import Array
from .notes import Notes
from .settings import Settings
from .stamps import duration, written
from .timeline import JITTER, Timeline

#: No log has more cells than this, which take 8 GB.
MOST_CELLS = 10**9

# Plain numbers may count time in the model's unit, or in thousandths of it and so on.
_FINE_UNITS = 1.0, 1e3, 1e6, 1e9
# They may also count minutes, hours or days, or seconds for a model in milli- or microseconds.
_COARSE_UNITS = 1 / 60, 1 / 3600, 1 / 86400, 1e-3, 1e-6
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


def matching_tick(lines: Sequence[Timeline], dt: float, settings: Settings) -> float | None:
    """The model's step in the unit of the log, if a usual unit makes it the step of a line."""
    unit = lines[0].clock.unit
    factors: Sequence[float] = _FINE_UNITS + _COARSE_UNITS
    if unit:  # the model counts seconds, or else as the log does
        factors = (1.0,) if settings.time_unit and unit < 1 else (1.0, unit)
    return next((dt * k for k in factors if any(has_step(x, dt * k) for x in lines)), None)


def length_of_tick(
    lines: Sequence[Timeline], dt: float | None, settings: Settings, notes: Notes
) -> tuple[float, Timeline]:
    """In the unit of the log, and the line that sets it."""
    densest = max(lines, key=lambda x: len(x.rows))
    place, unit = densest.clock.place, densest.clock.unit
    asked = None if densest.clock.counts else settings.dt
    step = asked or densest.step
    if dt is None or not np.isfinite(step):
        tick = step if np.isfinite(step) else dt or 1
        return tick, next((x for x in lines if has_step(x, tick)), densest)
    if densest.clock.counts and step == 1:
        return 1, densest
    if found := matching_tick([densest._replace(step=asked)] if asked else lines, dt, settings):
        if found < dt:  # a log that is just that much faster looks the same
            notes.doubts.append(
                f"{place} has steps of {found:g}{' s' * bool(unit)}, and each was taken for one "
                f"sample of dt = {dt:g} in another unit; settle it with time_unit= or time=False "
                "of read_log"
            )
        return found, next((x for x in lines if has_step(x, found)), densest)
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


def require_room(cells: float) -> None:
    if cells > MOST_CELLS:
        raise ValueError(
            f"the log would have more than {MOST_CELLS:.0e} cells; split it, leave out signals, or "
            "choose a longer step with dt= of read_log"
        )


def filled(
    occupied: Array, line: Timeline, times: Array, stride: float, width: int, notes: Notes
) -> Array:
    """These ticks and those between them, where rows come every `stride` ticks or are lost."""

    def row(tick: float) -> str:
        k = line.rows[min(int(np.searchsorted(times, tick - 0.5)), len(times) - 1)]
        return f"{written(line.clock.shown[k])} in row {k}"

    gaps = np.diff(occupied) - 1
    kept = _shortened(gaps, max(_FILL_PER_ROW * len(occupied) * stride, _LEAST_FILL))
    require_room((len(occupied) + kept.sum()) * width)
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
