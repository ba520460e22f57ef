"""Finding the time of a log, and reading it in whatever form it has."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from ..._arguments import Array
from . import names
from .cells import numbers
from .tables import Foreign, Table, cells_of, holds_times, is_pandas

_TIME_LABEL = re.compile(
    r"(date|time|date[/-]?time|timestamp|elapsed|elapsedtime|seconds|zeit|zeitstempel|datum)"
    r"(?P<unit>s|ms|min|h|utc)?"
)
_SECONDS_IN = {"ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0}
_DATE = re.compile(r"(\d{1,4})([./-])(\d\d?)\2(\d{1,4})(?:[T,\s]+(.+))?")
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?", re.IGNORECASE)
_DAY = 86400.0
_SECOND = np.timedelta64(1, "s")


class Clock(NamedTuple):
    """The time of each row of a log."""

    place: str
    #: Numbers that run evenly, also where a time zone changes its offset. NaN if there is none.
    elapsed: Array
    #: What a report shows: numbers, or stamps as on the local clock.
    shown: Array
    #: The seconds in a unit of `elapsed`, if that is known.
    unit: float | None = None
    #: Whether these are stamps without a zone, which jump when summer time begins or ends.
    naive: bool = False
    #: Whether this is an index of integers, which may only number the rows.
    counts: bool = False


def duration(seconds: Array) -> Array:
    return (seconds * 10**6).round().astype("timedelta64[us]")


def _is_time_label(label: Hashable) -> bool:
    bare = names.split_unit(names.text(label))[0].strip()
    return bare == "t" or bool(_TIME_LABEL.fullmatch(names.folded(bare)))  # T is a temperature


def time_columns(table: Table, signals: Collection[Hashable] = ()) -> list[int]:
    return [
        k
        for k, x in enumerate(table.labels)
        if x not in signals and (_is_time_label(x) or _looks_like_time(table.column(k)))
    ]


def _looks_like_time(column: Foreign) -> bool:
    if holds_times(column) or isinstance(column, datetime):
        return True
    first = next(iter(column), None) if np.ndim(column) else None
    return isinstance(first, datetime) or bool(_DATE.fullmatch(str(first).strip()))


def _from_stamps(place: str, local: Array, universal: Array | None = None) -> Clock:
    elapsed = ((local if universal is None else universal) - np.datetime64(0, "s")) / _SECOND
    return Clock(place, elapsed, local, 1.0, naive=universal is None)


def _from_datetimes(place: str, stamps: list[datetime | None]) -> Clock:
    def plain(values: list[datetime | None]) -> Array:
        return np.array([x and x.replace(tzinfo=None) for x in values], "datetime64[us]")

    if not any(x and x.tzinfo for x in stamps):
        return _from_stamps(place, plain(stamps))
    universal = [x.astimezone(UTC) if x and x.tzinfo else None for x in stamps]
    return _from_stamps(place, plain(stamps), plain(universal))


def _seconds_of_day(text: str) -> float:
    if not (found := _TIME_OF_DAY.fullmatch(text)):
        return np.nan
    hour = int(found[1]) % 12 + 12 * (found[4].upper() == "PM") if found[4] else int(found[1])
    return 3600 * hour + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def _parsed(text: str, day_first: bool) -> datetime | None:
    with suppress(ValueError):
        if not (found := _DATE.fullmatch(text)) or (len(found[1]) == 4 and found[2] == "-"):
            with suppress(ValueError):
                return datetime.fromisoformat(text)
        if found:
            first, second, third = (int(found[k]) for k in (1, 3, 4))
            day, month = (first, second) if day_first or found[2] == "." else (second, first)
            year = third + 2000 * (len(found[4]) <= 2)
            date = (first, second, third) if len(found[1]) == 4 else (year, month, day)
            midnight = datetime(*date)
            seconds = _seconds_of_day(found[5] or "0:00")
            return midnight + timedelta(seconds=seconds)
    return None


def _from_text(place: str, texts: list[str], notes: list[str]) -> Clock | None:
    if any(_TIME_OF_DAY.fullmatch(x) for x in texts):
        seconds = np.array([_seconds_of_day(x) for x in texts])
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=_DAY)  # past midnight
        return Clock(place, seconds, seconds, 1.0)
    if not any(_DATE.fullmatch(x) for x in texts):
        return None
    readings = [
        _from_datetimes(place, [_parsed(x, first) for x in texts]) for first in (True, False)
    ]
    # Taking the day for the month makes dates invalid, or spreads them over months.
    costs = [(np.isnan(x.elapsed).sum(), np.nansum(abs(np.diff(x.elapsed)))) for x in readings]
    differs = np.flatnonzero(abs(readings[0].elapsed - readings[1].elapsed) > 0)
    if costs[0] == costs[1] and len(differs):
        notes.append(
            f"{place} has {texts[differs[0]]!r} in row {differs[0]}, which was read with the day "
            "first; convert it to time stamps if the month is first"
        )
    return readings[costs.index(min(costs))]


def _unit(label: Hashable) -> float | None:
    bare, unit = names.split_unit(names.text(label))
    found = _TIME_LABEL.fullmatch(names.folded(bare))
    return _SECONDS_IN.get(names.folded(unit) or (found["unit"] if found else ""))


def _clock(column: Foreign, label: Hashable, place: str, notes: list[str]) -> Clock:
    column = column.array if is_pandas(column) else column
    if hasattr(column, "to_timestamp"):
        column = column.to_timestamp()
    zone = getattr(getattr(column, "dtype", None), "time_zone", None)
    if getattr(column, "tz", None):
        return _from_stamps(
            place, cells_of(column.tz_localize(None)), cells_of(column.tz_convert(None))
        )
    if zone and hasattr(column, "dt"):
        local, universal = (
            x.dt.replace_time_zone(None) for x in (column, column.dt.convert_time_zone("UTC"))
        )
        return _from_stamps(place, cells_of(local), cells_of(universal))
    array = np.ravel(cells_of(column))
    if array.dtype.kind == "M":
        return _from_stamps(place, array)
    if array.dtype.kind == "m":
        return Clock(place, array / _SECOND, array / _SECOND, 1.0)
    if array.dtype.kind not in "biuf" and (
        clock := _from_text(place, [x.strip() for x in _texts(array)], notes)
    ):
        return clock
    try:
        values = numbers(array, place, [])
    except (TypeError, ValueError):  # reported as a time that cannot be read
        values = np.full(len(array), np.nan)
    return Clock(place, values, values, _unit(label))


def _texts(column: Foreign) -> list[str]:
    return [str(x) for x in cells_of(column).astype(str)]


def _column_clock(table: Table, found: list[int], owner: str, notes: list[str]) -> Clock:
    """Of several columns of time, a date and a time of day add up. Otherwise the finest counts."""
    clocks = [
        _clock(table.column(k), table.labels[k], f"{owner}[{table.labels[k]!r}]", notes)
        for k in found
    ]
    finest = max(clocks, key=lambda x: len(np.unique(x.elapsed)))
    dates = [x for x in clocks if x.naive and not np.nansum(x.elapsed % _DAY)]
    column = table.column(found[[x is finest for x in clocks].index(True)])
    if dates and finest.shown.dtype.kind == "f" and _TIME_OF_DAY.fullmatch(_texts(column)[0]):
        since = duration(finest.elapsed % _DAY)
        return _from_stamps(finest.place, dates[0].shown + since)
    return finest


def clock_of(
    index: Foreign, table: Table | None, signals: Collection[Hashable], owner: str, notes: list[str]
) -> Clock | None:
    """An index of times comes first, then a column that is no signal, and then any other index."""
    if index is not None and index.nlevels > 1:
        index = index.get_level_values(-1)
    is_time = index is not None and (holds_times(index) or _is_time_label(index.name))
    if not is_time and table and (found := time_columns(table, signals)):
        return _column_clock(table, found, owner, notes)
    if index is None:
        return None
    clock = _clock(index, index.name, f"the index of {owner}", notes)
    if not is_time and np.isnan(clock.elapsed).all():
        return None
    return clock._replace(counts=index.dtype.kind in "iu" and clock.unit is None)
