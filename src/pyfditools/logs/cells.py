"""Numbers from the cells of a column, which may be text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .notes import Notes
from .tables import Foreign, pieces

#: Stands for a reading that was made but has no value, such as "Bad". NaN is an empty cell.
VOID = np.inf

_NUMBER = re.compile(
    r"[+-]?(?=\.?\d)(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?(e[+-]?\d+)?", re.IGNORECASE
)
_BEGINS_AS_NUMBER = re.compile(r"[+-]?[.,]?\d")
_ACCOUNTED = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")  # negative numbers of bookkeeping
_SWAPPED = str.maketrans(".,", ",.")
_UNGROUPED = str.maketrans("", "", ",' ")
_TYPOGRAPHY = str.maketrans("\u2212\u2019", "-'", "\0")
_EMPTY = frozenset(["", "nan", "none", "null", "<na>", "nat", "n/a", "na"])
_WORDS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}


def tidy(cell: object) -> str:
    """The text of a cell in plain characters. It is empty if the cell is."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()
    return "" if text.lower() in _EMPTY else text


def _with_point(text: str) -> float:
    return float(text.translate(_UNGROUPED)) if _NUMBER.fullmatch(text) else np.nan


def meanings(text: str) -> tuple[float, float]:
    """What it is if the decimal mark is a point, and if it is a comma. NaN if it is no number."""
    if (word := _WORDS.get(text.lower())) is not None:
        return word, word
    if found := _ACCOUNTED.fullmatch(text):
        text = f"-{found[1] or found[2]}"
    return _with_point(text), _with_point(text.translate(_SWAPPED))


def _mark(point: Array, comma: Array) -> str | None:
    has_commas, has_points = (
        (np.isnan(a) & ~np.isnan(b)).any() for a, b in ((point, comma), (comma, point))
    )
    return None if has_commas == has_points else "," if has_commas else "."


def decimal_mark(texts: Iterable[str]) -> str | None:
    """As those cells show it that can be read in only one way."""
    return _mark(*np.reshape([meanings(x) for x in texts], (-1, 2)).T)


class Texts(NamedTuple):
    """The different texts of a column, and which of them each row has."""

    texts: list[str]
    rows: Array

    @classmethod
    def of(cls, column: Foreign) -> Texts:
        found: dict[str, int] = {}
        rows = [
            np.array([found.setdefault(str(x), len(found)) for x in piece.tolist()], int)
            for piece in pieces(column)
        ]
        return cls([tidy(x) for x in found], np.concatenate(rows))

    def first_row(self, k: int | np.integer) -> int:
        return int((self.rows == k).argmax())


def _plain(cell: Foreign) -> float:
    try:
        return float(cell)
    except (ValueError, TypeError, OverflowError):
        return np.nan


def _from_texts(cells: Texts, decimal: str | None, rows: Array, place: str) -> Array:
    """Cells that can be read in only one way decide what a cell such as 1,234 means."""
    point, comma = np.reshape([meanings(x) for x in cells.texts], (-1, 2)).T
    mark = _mark(point, comma) or decimal
    doubtful = [k for k in np.flatnonzero(abs(point - comma) > 0) if "," in cells.texts[k]]
    if mark is None and doubtful:
        k = doubtful[0]
        raise ValueError(
            f"{place} has {cells.texts[k]!r} in row {rows[cells.first_row(k)]}, which may be "
            f"{point[k]:g} or {comma[k]:g}; settle it with decimal= of read_log"
        )
    return np.where(np.isnan(point) | ((mark == ",") & ~np.isnan(comma)), comma, point)


def _from_objects(array: Array, decimal: str | None, place: str, notes: Notes) -> Array:
    values = np.fromiter(map(_plain, array), float, len(array))
    rows = np.flatnonzero(np.isnan(values))
    cells = Texts.of(array[rows])
    if decimal == "," or any("," in x for x in cells.texts):  # then 1.234 is in doubt too
        rows = np.flatnonzero([isinstance(x, str | bytes) for x in array] | np.isnan(values))
        cells = Texts.of(array[rows])
    read = _from_texts(cells, decimal, rows, place)
    marks = np.flatnonzero(np.isnan(read) & np.array(cells.texts, object).astype(bool))
    for k in marks if place else ():
        if _BEGINS_AS_NUMBER.match(cells.texts[k]):
            raise TypeError(
                f"{place} must hold only numbers, but has {cells.texts[k]!r} in row "
                f"{rows[cells.first_row(k)]}; correct or empty that cell"
            )
    read[marks] = VOID
    values[rows] = read[cells.rows]
    if len(marks):
        first = f"first {cells.texts[marks[0]]!r} in row {rows[cells.first_row(marks[0])]}"
        count = np.isin(cells.rows, marks).sum()
        notes.concerning("cells of text count as missing: {}", f"{count} in {place}, {first}")
    return values


def numbers(array: Array, place: str, notes: Notes, decimal: str | None = None) -> Array:
    """An empty cell gives NaN, and one of text that is no number gives `VOID`.

    A spoilt number is refused, if there is a `place` to name.
    """
    if array.dtype.kind in "biuf":
        return np.asarray(array, float)
    if array.dtype.kind == "c":
        raise ValueError(f"{place} must be real")
    if array.dtype.kind in "mM":
        raise TypeError(f"{place} must hold only numbers, but has times from row 0 on")
    cells = array.ravel().astype(str) if array.dtype.kind == "S" else array.ravel()
    return _from_objects(cells.astype(object), decimal, place, notes).reshape(array.shape)
