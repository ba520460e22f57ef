"""Finding the header of a table, among titles, comments and rows of units."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import accumulate, groupby, pairwise, zip_longest
from typing import Literal, NamedTuple

import numpy as np

from .cells import meanings
from .clocks import is_time_label
from .names import is_value_label
from .stamps import is_stamp

#: So many rows are searched for the header.
SEARCHED_ROWS = 1000
# So many rows of data show which columns hold numbers.
_SAMPLE_ROWS = 20
# No more rows than this beneath the names say something about them.
_MOST_UNIT_ROWS = 3

Row = Sequence[str]


class Heading(NamedTuple):
    labels: tuple[Hashable, ...]
    #: The row of the names, if there is one.
    row: int | None
    #: The row in which the data begins.
    first: int


def is_datum(text: str) -> bool:
    return not np.isnan(meanings(text)).all() or is_stamp(text)


class _Rows:
    """Tells rows of data from others, by the columns that hold numbers further down."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = rows
        filled = [row for row in rows if any(row)]
        sample = filled[len(filled) // 2 :][-_SAMPLE_ROWS:]
        columns = [[x for x in cells if x] for cells in zip_longest(*sample)]
        self.used = [k for k, x in enumerate(columns) if x]
        self.numeric = [k for k, x in enumerate(columns) if 2 * sum(map(is_datum, x)) >= len(x) > 0]
        self.width = len(columns)
        self.kinds = [self._kind(row) for row in rows]

    def _kind(self, row: Row) -> str:
        if not any(row):
            return "empty"
        cells = [row[k] for k in self.numeric[:_SAMPLE_ROWS] if k < len(row) and row[k]]
        numbers = sum(not np.isnan(meanings(x)).all() for x in cells)
        return "data" if 2 * numbers >= len(cells) > 0 or any(map(is_stamp, cells)) else "text"

    def data_from(self, start: int) -> int | None:
        return next((k for k in range(start, len(self.rows)) if self.kinds[k] == "data"), None)

    def _merit(self, k: int) -> tuple[bool, int]:
        cells = [self.rows[k][j] if j < len(self.rows[k]) else "" for j in self.used]
        return all(cells) and any(map(is_time_label, cells)), len({*cells} - {""})

    def names(self) -> int | None:
        """The fullest row in a block of text that data follows."""
        blocks = [(x, list(g)) for x, g in groupby(range(len(self.rows)), self.kinds.__getitem__)]
        blocks = [x for x in blocks if x[0] != "empty"]
        followed = {
            max(block, key=self._merit): len(data)
            for (kind, block), (after, data) in pairwise(blocks)
            if (kind, after) == ("text", "data")
        }

        def merit(k: int) -> tuple[bool, bool, int]:
            # A few rows of numbers may be settings for each channel, above the true header.
            has_time, count = self._merit(k)
            return followed[k] > _MOST_UNIT_ROWS and count == len(self.used) > 1, has_time, count

        best = max(followed, key=merit, default=None)
        if best is None or 2 * sum(map(bool, self.rows[best])) < len(self.used):
            return None
        best = self.rows.index(self.rows[best])  # a logger repeats it when it restarts
        # A header has no full row of data above it.
        above = [x for x, kind in zip(self.rows[:best], self.kinds, strict=False) if kind == "data"]
        is_late = sum(sum(map(bool, x)) >= len(self.used) for x in above) > _SAMPLE_ROWS
        return None if is_late else best


def _told_apart(names: Row, above: Row) -> list[str]:
    """Names that occur twice get that of their group, which may span several columns."""
    counts = Counter(names)
    groups: Iterator[str] = accumulate([*above, *[""] * len(names)], lambda last, x: x or last)
    return [
        x
        if counts[x] == 1 or not group or is_time_label(x)
        else group
        if is_value_label(x)
        else f"{group} {x}"
        for x, group in zip(names, groups, strict=False)
    ]


def heading(rows: Sequence[Row], header: int | Literal[False] | None, place: str) -> Heading:
    """From the first rows of a file, as tidy text."""
    table = _Rows(rows)
    row = table.names() if header is None else None if header is False else header
    if (first := table.data_from(0 if row is None else row + 1)) is None:
        below = "" if row is None else f" below its row {row}"
        raise ValueError(
            f"{place} has no rows of numbers{below}; check that it is the log, and give read_log "
            "separator= or header= if it is"
        )
    if row is None:
        return Heading(tuple(range(table.width)), None, first)
    if len(rows[row]) <= max(table.numeric):
        raise ValueError(
            f"{place} has {len(rows[row])} names in its header, but {max(table.numeric) + 1} cells "
            "in its rows; give read_log separator=, or save the file with another one"
        )
    names = _told_apart(rows[row], rows[row - 1] if row else [])
    units = [x for x in rows[row + 1 : first] if sum(map(bool, x[1:]))][:_MOST_UNIT_ROWS]
    labels: list[Hashable] = []
    for k, name in enumerate([*names, *[""] * (table.width - len(names))]):
        parts = [x for x in (name, *(x[k].strip("[]()") for x in units if k < len(x))) if x]
        labels.append(tuple(parts) if len(parts) > 1 else parts[0] if parts else f"Unnamed: {k}")
    return Heading(tuple(labels), row, first)
