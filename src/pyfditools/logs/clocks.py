"""Which column of a table is its time. The values tell, and a label only settles a doubt."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from . import names, stamps
from .cells import numbers
from .notes import Notes
from .settings import SECONDS_IN, Settings
from .stamps import Clock
from .tables import Foreign, Table, cells_of, head_of

#: Stands for the index of a frame, in place of the number of a column.
INDEX = -1

_TIME_LABEL = re.compile(
    r"(date|time|date[/-]?time|timestamp|elapsed|elapsedtime|seconds|zeit|zeitstempel|datum|tout)"
    r"(?P<unit>[nu\u03bcm]?s|sec|min|h|utc)?(\.?\d+)?"
)
_TIME_WORD = re.compile("time|zeit", re.IGNORECASE)
_OTHER_UNITS = {"\u03bcs": "us", "sec": "s"}
# Time takes this share of its steps in one direction. The others are repeated or misplaced rows.
_MOSTLY = 0.9
# Fewer steps than this may rise evenly by chance.
_FEWEST_STEPS = 10
# A step is even if it is this near a multiple of the usual one.
_EVEN = 0.25
# Of all usual clocks, only one that counts nanoseconds since 1970 gets this far.
_UNIX_NANOSECONDS = 1e18


class Candidate(NamedTuple):
    column: int
    clock: Clock
    #: Whether its type or its label says that it is time.
    declared: bool
    #: If not, whether it rises as evenly as only time does. A meter of energy rises too.
    even: bool = True
    #: Whether its label has a word for time in it.
    worded: bool = False

    @property
    def is_shared(self) -> bool:
        """Whether most of its times occur in several rows, as those of a long table do."""
        return 2 * len(np.unique(self.clock.elapsed)) <= len(self.clock.elapsed)

    @property
    def ticks(self) -> int:
        """How often it moves on."""
        return int((abs(np.diff(self.clock.elapsed)) > 0).sum())


def is_time_label(label: Hashable) -> bool:
    letters = names.split_unit(names.text(label))[0].strip()
    return letters == "t" or bool(_TIME_LABEL.fullmatch(names.bare(label)))  # T is a temperature


def _unit(label: Hashable) -> float | None:
    bare, unit = names.split_unit(names.text(label))
    found = _TIME_LABEL.fullmatch(names.folded(bare))
    unit = names.folded(unit) or (found["unit"] if found else "")
    return SECONDS_IN.get(_OTHER_UNITS.get(unit, unit))


def _numbers(cells: Array, decimal: str | None) -> Array:
    try:
        values = numbers(cells, "", Notes(), decimal).ravel()
    except (TypeError, ValueError):  # reported as a time that cannot be read
        return np.full(cells.size, np.nan)
    return np.where(np.isinf(values), np.nan, values)


def _steps(values: Array) -> Array:
    return np.diff(values[~np.isnan(values)])


def _runs_one_way(steps: Array) -> bool:
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(up, down) > _MOSTLY * (up + down))


def is_even(steps: Array) -> bool:
    """Whether most steps are the usual one, and nearly all others span lost rows."""
    if not len(steps) or not (usual := np.quantile(steps, 0.5, method="lower")):
        return False
    multiples = steps / usual
    near = abs(multiples - multiples.round()) < _EVEN
    return bool(near.mean() > _MOSTLY and (near & (multiples.round() == 1)).mean() > 0.5)


def candidate(
    k: int, column: Foreign, label: Hashable, place: str, settings: Settings, chosen: bool = False
) -> Candidate | None:
    """None if the column cannot be time. If the user has `chosen` it, it is."""
    if clock := stamps.stamped(column, place, settings.day_first):
        return Candidate(k, clock, True)
    declared = chosen or is_time_label(label)
    must_run = not (declared or k == INDEX)
    if must_run and not _runs_one_way(_steps(_numbers(head_of(column), settings.decimal))):
        return None
    values = _numbers(cells_of(column), settings.decimal)
    if np.isnan(values).all():
        return Candidate(k, Clock(place, values, values), True) if declared else None
    steps = _steps(values)
    if must_run and not _runs_one_way(steps):
        return None
    if not settings.time_unit and (clock := stamps.from_digits(values, place)):
        return Candidate(k, clock, True)
    unit = SECONDS_IN[settings.time_unit] if settings.time_unit else _unit(label)
    if unit is None and np.nanmin(values) > _UNIX_NANOSECONDS:
        unit = SECONDS_IN["ns"]
    is_worded = isinstance(label, str) and bool(_TIME_WORD.search(label))
    unlabelled = must_run and not (is_worded or unit)
    if k == INDEX:
        counts = column.dtype.kind in "iu" and unit is None
    else:
        counts = unlabelled and _counts_rows(values, steps)
    even = (
        not must_run
        or (is_worded and 2 * (steps != 0).sum() > len(steps))
        or (len(steps) >= _FEWEST_STEPS and is_even(steps))
    )
    clock = Clock(place, values, values, unit, counts=counts, unlabelled=unlabelled)
    return Candidate(k, clock, declared, even, is_worded)


def _counts_rows(values: Array, steps: Array) -> bool:
    return bool(np.median(abs(steps)) == 1 and not np.nansum(values % 1))


def of_index(index: Foreign, place: str, settings: Settings) -> Candidate | None:
    """None for the index that a frame has when it is new."""
    if index is None or (getattr(index, "start", None) == 0 and index.step == 1 and not index.name):
        return None
    index = index.get_level_values(-1)
    chosen = settings.time is not None and index.name == settings.time
    return candidate(INDEX, index, index.name, f"the index of {place}", settings, chosen)


def candidates(table: Table, signals: Collection[int], settings: Settings) -> list[Candidate]:
    """Of the index, and of the columns that are not known to be signals."""
    if settings.time is False:
        return []
    index = of_index(table.row_labels, table.place, settings)
    columns = [k for k in range(len(table.labels)) if k not in signals]
    if settings.time is not None:
        if index and table.row_labels.names[-1] == settings.time:
            return [index]
        columns = names.positions(table.labels, (settings.time,), table.place)
    found = (
        candidate(
            k, table.column(k), table.labels[k], table.where(k), settings, bool(settings.time)
        )
        for k in columns
    )
    return [x for x in (index, *found) if x]


def best(found: Sequence[Candidate]) -> tuple[Clock, list[Candidate]]:
    """The finest time, and the candidates that it took. A date and a time of day add up."""
    ticks = [x.ticks for x in found]

    def merit(k: int) -> tuple[object, ...]:
        x, is_fine = found[k], ticks[k] >= _MOSTLY * max(ticks)
        is_index = x.column == INDEX
        return not x.clock.counts, x.even, is_fine, x.declared, is_index, x.clock.is_dated, ticks[k]

    first = found[max(range(len(found)), key=merit)]
    for other in found if first.clock.daily else ():
        date = other.clock
        if date.naive and not np.nansum(date.elapsed % stamps.DAY):
            since = stamps.duration(first.clock.elapsed % stamps.DAY)
            clock = stamps.dated(first.clock.place, date.shown + since)
            return clock._replace(doubt=date.doubt), [first, other]
    return first.clock, [first]
