"""Signals with their times, as MATLAB and Simulink store them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .members import Fields, Member, class_of, fields_of, text_of, unique_labels
from .report import Unconvertible

TIME = "time"
_NANOSECONDS = {
    "weeks": 604_800e9,
    "days": 86_400e9,
    "hours": 3600e9,
    "minutes": 60e9,
    "seconds": 1e9,
    "milliseconds": 1e6,
    "microseconds": 1e3,
    "nanoseconds": 1.0,
}
# Anything wider is an image or a field, and would take minutes to split into columns.
_MOST_COLUMNS = 10_000
_RESAVE = "in MATLAB, save its times and its values as plain arrays of real numbers"


class Signal(NamedTuple):
    names: tuple[str, ...]
    #: A row for each sample.
    values: Array
    time: Array | None = None


def _numbers(value: object, what: str) -> Array:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        kind = class_of(value) or getattr(value, "dtype", "missing")
        raise Unconvertible(f"its {what} are {kind}, and not real numbers; {_RESAVE}")
    return np.asarray(value)


def durations(times: object, unit: str = "seconds") -> Array:
    """Durations, or numbers in this unit, as a vector of timedelta64[ns]."""
    if unit not in _NANOSECONDS:
        raise Unconvertible(f"its time unit {unit!r} is unknown; in MATLAB, change it to seconds")
    if isinstance(times, np.ndarray) and times.dtype.kind == "m":
        # NumPy wraps around in silence, so the range is checked in seconds first.
        durations(times[~np.isnat(times)].astype("timedelta64[s]").astype(float))
        return times.ravel().astype("timedelta64[ns]")
    counts = _numbers(times, "times").ravel().astype(float)
    if not (abs(counts) < 2.0**63 / _NANOSECONDS[unit]).all():
        raise Unconvertible(
            "its times are not finite, or exceed 292 years; in MATLAB, count them from the start"
        )
    return np.round(counts * _NANOSECONDS[unit]).astype("timedelta64[ns]")


def rows(values: Array, count: float, time_first: bool) -> Array:
    """A row for each of `count` samples, which lie along the first or the last dimension."""
    if not values.size:
        raise Unconvertible("it holds no samples; log the signal again")
    # MATLAB drops a last dimension of 1.
    values = np.atleast_3d(values) if count == 1 and not time_first else np.atleast_1d(values)
    # The other dimension may stand in, but not for one sample, which any vector would match.
    usual, other = (0, -1) if time_first else (-1, 0)
    axes = [k for k in ((usual, other) if count > 1 else (usual,)) if values.shape[k] == count]
    if not axes:
        raise Unconvertible(
            f"it has {count:.0f} times, but values of shape {values.shape}; {_RESAVE}"
        )
    if values.size > _MOST_COLUMNS * count:
        raise Unconvertible(
            f"it has more than {_MOST_COLUMNS} channels; in MATLAB, save only those that you need"
        )
    return np.moveaxis(values, axes[0], 0).reshape(int(count), -1, order="F")


def _stored(key: str, *holders: Fields) -> object:
    """The first that is not empty. A property may be stored with an underscore after its name."""
    found = (own[x] for own in holders for x in (f"{key}_", key) if x in own)
    return next((x for x in found if getattr(x, "size", 1)), np.empty(0))


def is_timeseries(value: object) -> bool:
    """An array of them is not one."""
    return class_of(value) == "timeseries" and getattr(value, "size", 1) == 1


def from_timeseries(member: Member) -> Signal:
    own = fields_of(member.value)
    clock = fields_of(own.get("TimeInfo"))
    values = _numbers(_stored("Data", own), "values")
    time_first = bool(_numbers(_stored("IsTimeFirst", own), "flags").all())
    times = _numbers(_stored("Time", own, clock), "times")
    if times.size or not values.size:
        values = rows(values, times.size, time_first)
    else:
        grid = [_numbers(_stored(x, clock), "times") for x in ("Start", "Increment", "Length")]
        if any(x.size != 1 for x in grid):
            raise Unconvertible(f"its times are missing; {_RESAVE}")
        start, step, count = (float(x.item()) for x in grid)
        # The stated length is held against the values before anything of that size is made.
        values = rows(values, count, time_first)
        with np.errstate(all="ignore"):  # a single sample has no increment
            times = start + np.r_[0, step * np.arange(1, count)]
    return Signal(member.names, values, durations(times, text_of(clock.get("Units")) or "seconds"))


def is_structure_with_time(value: object) -> bool:
    own = fields_of(value) if getattr(value, "size", 0) == 1 else {}
    return "time" in own and "values" in fields_of(own.get("signals"))


def from_structure(member: Member, times: object) -> Signal:
    """One of the signals of Simulink's structure, whose times are empty if they were not logged."""
    values = _numbers(fields_of(member.value).get("values"), "values")
    time, time_first = durations(times), values.ndim < 3
    count = len(time) or np.atleast_1d(values).shape[0 if time_first else -1]
    return Signal(member.names, rows(values, count, time_first), time if len(time) else None)


def as_tables(groups: Sequence[Sequence[Signal]]) -> list[dict[str, Array]]:
    """A table for each group of signals with the same times. No label but TIME occurs twice."""
    ways: list[tuple[str, ...]] = []
    for names, values, _ in (x for group in groups for x in group):
        ends = [f"[{k}]" for k in range(values.shape[1])] if values.shape[1] > 1 else [""]
        ways += [(*names[:-1], names[-1] + end) for end in ends]
    tables = [{} if x[0].time is None else {TIME: x[0].time} for x in groups]
    labels = iter(unique_labels(ways, [TIME] if any(tables) else []))
    for table, group in zip(tables, groups, strict=True):
        table.update((next(labels), column) for x in group for column in x.values.T)
    return tables
