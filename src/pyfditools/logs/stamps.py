"""Reading a column of time, in whatever form it has."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from datetime import datetime
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from dateutil import parser

from .._arguments import Array
from .cells import tidy
from .settings import SECONDS_IN
from .tables import Foreign, cells_of, head_of, is_pandas, pieces

DAY = SECONDS_IN["d"]
_SECOND, _EPOCH = np.timedelta64(1, "s"), np.datetime64(0, "us")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(rf"\d([./-])\d\d?\1\d|^\d{{8}}[T ]\d|{_MONTH}.{{0,12}}\d\d", re.IGNORECASE)
# The library would take long over a remark, which is no stamp if it is longer than this.
_LONGEST_STAMP = 60
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?", re.IGNORECASE)
_WITHIN_HOUR = re.compile(r"(?<=\d):(\d\d)(?::(\d\d(?:[.,]\d+|:\d{3,})?))?")
_AS_POINT = str.maketrans(",:", "..")
# The library takes GMT+2 for two hours behind, as POSIX does and loggers do not.
_BEFORE_OFFSET = re.compile(r"(GMT|UTC)(?=[+-]\d)")
# Which of day and year comes first, in the order in which a tie is settled.
_ORDERS = {"day": (True, False), "month": (False, False), "year": (False, True)}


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
    #: Whether these are integers that may only number the rows.
    counts: bool = False
    #: Whether these are times of day without a date.
    daily: bool = False
    #: What had to be assumed in reading it.
    doubt: str = ""
    #: Whether only its even rise says that it is time, so that it may be a ramp.
    unlabelled: bool = False

    @property
    def is_dated(self) -> bool:
        return self.shown.dtype.kind == "M"

    def take(self, rows: Array) -> Clock:
        return self._replace(elapsed=self.elapsed[rows], shown=self.shown[rows])


def duration(seconds: Array) -> Array:
    return (seconds * 10**6).round().astype("timedelta64[us]")


def written(time: Foreign) -> str:
    """For a message, without the zeros that a stamp ends in."""
    if time.dtype.kind != "M":
        return f"{time:.12g}"
    return str(time.astype("datetime64[us]")).replace("T", " ").rstrip("0").rstrip(".")


def dated(place: str, local: Array, universal: Array | None = None) -> Clock:
    elapsed = ((local if universal is None else universal) - _EPOCH) / _SECOND
    return Clock(place, elapsed, local, 1.0, naive=universal is None)


def is_stamp(text: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(text) or _parsed(_hour_and_seconds(text)[0], "day")[0])


def _seconds_of_day(text: str) -> float:
    if not (found := _TIME_OF_DAY.fullmatch(text)):
        return np.nan
    hour = int(found[1]) % 12 + 12 * (found[4].upper() == "PM") if found[4] else int(found[1])
    return 3600 * hour + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def _times_of_day(column: Foreign, place: str) -> Clock:
    texts = (str(x).strip() for piece in pieces(column) for x in piece.tolist())
    seconds = np.fromiter(map(cache(_seconds_of_day), texts), float)
    known = np.isfinite(seconds)
    seconds[known] = np.unwrap(seconds[known], period=DAY)  # past midnight
    return Clock(place, seconds, seconds, 1.0, daily=True)


@lru_cache
def _parsed(text: str, order: str) -> tuple[datetime | None, float]:
    """The local time, and the seconds by which its zone is ahead, or NaN."""
    day, year = _ORDERS["year" if text[:4].isdigit() else order]
    with suppress(ValueError, OverflowError):
        if len(text) <= _LONGEST_STAMP and _DATE.search(text):
            text = _BEFORE_OFFSET.sub("", text)
            # The name of a zone would mean what the machine takes it for.
            stamp = parser.parse(text, dayfirst=day, yearfirst=year, tzinfos=lambda _, x: x)
            ahead = stamp.utcoffset()
            return stamp.replace(tzinfo=None), np.nan if ahead is None else ahead.total_seconds()
    return None, np.nan


def _hour_and_seconds(text: str) -> tuple[str, float]:
    """The stamp of its full hour, and the seconds since."""
    if not (found := _WITHIN_HOUR.search(text)):
        return text, 0.0
    seconds = 60 * int(found[1]) + float((found[2] or "0").translate(_AS_POINT))
    return f"{text[: found.start()]}:00{text[found.end() :]}", seconds


def _by_the_hour(column: Foreign) -> tuple[list[str], Array, Array]:
    """The different hours of a column of stamps, the one of each row, and the seconds since it.

    So the library, which reads every format but slowly, is asked once for each hour.
    """
    hours: dict[str, int] = {}

    split = (_hour_and_seconds(str(x)) for piece in pieces(column) for x in piece.tolist())
    pairs = ((hours.setdefault(hour, len(hours)), seconds) for hour, seconds in split)
    rows, seconds = np.fromiter(pairs, (float, 2)).T
    return [tidy(x) for x in hours], rows.astype(int), seconds


def _written_dates(column: Foreign, place: str, day_first: bool | None) -> Clock:
    hours, rows, seconds = _by_the_hour(column)
    orders = list(_ORDERS) if day_first is None else ["day" if day_first else "month"]
    readings = []
    for order in orders:
        stamps, zones = zip(*(_parsed(x, order) for x in hours), strict=True)
        readings.append((np.array(stamps, "datetime64[us]"), np.array(zones)))
    # Taking the day for the month makes dates invalid, or spreads them over months.
    costs = [(np.isnat(x).sum(), np.nansum(abs(np.diff(x) / _SECOND))) for x, _ in readings]
    local, ahead = readings[costs.index(min(costs))]
    shown = local[rows] + duration(seconds)
    clock = dated(place, shown, None if np.isnan(ahead).all() else shown - duration(ahead)[rows])
    if len(costs) > 1 and costs[0] == costs[1] == min(costs):
        differs = np.flatnonzero(abs(readings[1][0] - local) / _SECOND > 0)
        if len(differs) and (date := _DATE.search(hours[differs[0]])) and date[1] != ".":
            day = hours[differs[0]].split()[0]
            doubt = f"{place} has the date {day!r}, which was read with the day first"
            return clock._replace(doubt=f"{doubt}; settle it with day_first= of read_log")
    return clock


def _iso_dates(column: Foreign) -> Array | None:
    """By NumPy, which is ten times as fast, if all are in its one format and without a zone."""
    with suppress(ValueError, TypeError, Warning), warnings.catch_warnings():
        warnings.simplefilter("error")
        return np.concatenate([x.astype("datetime64[us]") for x in pieces(column)])
    return None


def _from_text(column: Foreign, place: str, day_first: bool | None) -> Clock | None:
    texts = [x for x in map(tidy, head_of(column)) if x]
    if 2 * sum(map(is_stamp, texts)) <= len(texts):
        return None
    if 2 * sum(bool(_TIME_OF_DAY.fullmatch(x)) for x in texts) > len(texts):
        return _times_of_day(column, place)
    if all(map(_ISO.fullmatch, texts)) and (stamps := _iso_dates(column)) is not None:
        return dated(place, stamps)
    return _written_dates(column, place, day_first)


def stamped(column: Foreign, place: str, day_first: bool | None) -> Clock | None:
    """From dates, periods, durations or times of day, also as text. None for anything else."""
    column = column.array if is_pandas(column) else column
    if hasattr(column, "to_timestamp"):
        column = column.to_timestamp()
    if getattr(column, "tz", None):
        return dated(place, cells_of(column.tz_localize(None)), cells_of(column.tz_convert(None)))
    if getattr(getattr(column, "dtype", None), "time_zone", None) and hasattr(column, "dt"):
        local, universal = (
            x.dt.replace_time_zone(None) for x in (column, column.dt.convert_time_zone("UTC"))
        )
        return dated(place, cells_of(local), cells_of(universal))
    kind = head_of(column).dtype.kind
    if kind not in "mM":
        return None if kind in "biufc" else _from_text(column, place, day_first)
    array = np.ravel(cells_of(column))
    return (
        dated(place, array) if kind == "M" else Clock(place, array / _SECOND, array / _SECOND, 1.0)
    )


def from_digits(values: Array, place: str) -> Clock | None:
    """From numbers such as 20250304235700, or None if these are none."""
    if not (len(values) and 19 * 10**12 < np.nanmin(values) <= np.nanmax(values) < 21 * 10**12):
        return None
    hours, rows = np.unique(values // 10**4, return_inverse=True)
    texts = (f"{x // 100:.0f}T{x % 100:02.0f}" for x in hours)
    local = np.array([_parsed(x, "year")[0] for x in texts], "datetime64[us]")[rows]
    minutes, seconds = values // 100 % 100, values % 100
    if np.isnat(local).sum() > np.isnan(values).sum() or np.nanmax([minutes, seconds]) >= 60:
        return None
    return dated(place, local + duration(60 * minutes + seconds))
