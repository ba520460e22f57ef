"""Numbers from the cells of a column, which may be text."""

from __future__ import annotations

import re
from numbers import Number

import numpy as np

from ..._arguments import Array
from .tables import Foreign, cells_of

_NUMBER = re.compile(
    r"[+-]?(?=\.?\d)(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?(e[+-]?\d+)?", re.IGNORECASE
)
_BEGINS_AS_NUMBER = re.compile(r"[+-]?[.,]?\d")
_SWAPPED = str.maketrans(".,", ",.")
_UNGROUPED = str.maketrans("", "", ",' ")
_TYPOGRAPHY = str.maketrans("\u2212\xa0\u202f\u2019", "-  '")
_EMPTY = frozenset(["", "nan", "none", "<na>", "nat"])
_WORDS = {"true": 1.0, "false": 0.0}


def _with_point(cell: str) -> float:
    return float(cell.translate(_UNGROUPED)) if _NUMBER.fullmatch(cell) else np.nan


def _from_text(cells: list[str], rows: Array, place: str) -> Array:
    """Cells that can be read in only one way decide what a cell such as 1,234 means."""
    point = np.array([_with_point(x) for x in cells])
    comma = np.array([_with_point(x.translate(_SWAPPED)) for x in cells])
    no_point, no_comma = np.isnan(point), np.isnan(comma)
    has_commas, has_points = (no_point & ~no_comma).any(), (no_comma & ~no_point).any()
    if has_commas == has_points:
        for k in np.flatnonzero(~no_point & ~no_comma & (point != comma)):
            if has_commas or "," in cells[k]:
                raise ValueError(
                    f"{place} has {cells[k]!r} in row {rows[k]}, which may be {point[k]:g} or "
                    f"{comma[k]:g}; say which sign is the decimal one when you read the file"
                )
    return np.where(no_point | (has_commas & ~no_comma), comma, point)


def numbers(column: Foreign, place: str, marks: list[str]) -> Array:
    """NaN stands for what is missing. Text such as "Bad" is too, and is described in `marks`."""
    array = cells_of(column)
    if array.dtype.kind in "biuf":
        return np.asarray(array, float)
    if array.dtype.kind == "c":
        raise ValueError(f"{place} must be real")
    if array.dtype.kind in "mM":
        raise TypeError(f"{place} must hold only numbers, but has times from row 0 on")
    values, written = np.full(array.size, np.nan), {}
    for row, cell in enumerate(array.ravel().tolist()):
        if isinstance(cell, Number):
            values[row] = cell
            continue
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        text = text.translate(_TYPOGRAPHY).strip()
        if text.lower() in _WORDS:
            values[row] = _WORDS[text.lower()]
        elif text.lower() not in _EMPTY:
            written[row] = text
    rows = np.array(list(written), int)
    values[rows] = _from_text(list(written.values()), rows, place)
    unread = rows[np.isnan(values[rows])]
    for row in unread:
        if _BEGINS_AS_NUMBER.match(written[row]):
            raise TypeError(
                f"{place} must hold only numbers, but has {written[row]!r} in row {row}; "
                "correct or empty that cell"
            )
    if len(unread):
        marks.append(f"{len(unread)} in {place}, first {written[unread[0]]!r} in row {unread[0]}")
    return values.reshape(array.shape)
