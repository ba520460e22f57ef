"""One view of every kind of labelled data. No library of frames is imported for another's sake."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arguments import Array

#: An object of a library that is optional, and whose types therefore cannot be imported.
Foreign: TypeAlias = Any

#: So many rows show what a column or a file holds.
HEAD = 200
# Text is converted in pieces of so many cells, as each becomes an object of Python.
_PIECE = 100_000
_NONE = np.array(None)


class Table(NamedTuple):
    labels: tuple[Hashable, ...]
    column: Callable[[int], Foreign]
    #: What messages call it: the name of an argument or of a file.
    place: str
    #: That of pandas.
    row_labels: Foreign = None
    #: The decimal mark, if the file has shown it.
    decimal: str | None = None

    def where(self, k: int) -> str:
        return f"{self.place}[{self.labels[k]!r}]"


def is_pandas(value: object) -> bool:
    return hasattr(value, "iloc")


def table_of(value: Foreign, place: str, single: bool = False) -> Table | None:
    """None for a bare array. The labels of a series are its index if it is one sample."""
    if isinstance(value, np.ndarray | np.void):
        fields = value.dtype.names
        return Table(fields, lambda k: value[fields[k]], place) if fields else None
    if isinstance(value, Mapping):
        return Table(tuple(value), list(value.values()).__getitem__, place)
    if is_pandas(value):
        if value.ndim > 1:
            labels = tuple(value.columns.tolist())
            return Table(labels, lambda k: value.iloc[:, k], place, value.index)
        if single:
            return Table(tuple(value.index.tolist()), value.to_numpy().__getitem__, place)
        return Table((value.name or 0,), lambda _: value, place, value.index)
    if hasattr(value, "columns") or hasattr(type(value), "collect_schema"):
        return _through_narwhals(value, place)
    if hasattr(value, "null_count") and not single:  # one column of polars or Arrow
        return Table((getattr(value, "name", None) or 0,), lambda _: value, place)
    return None


def _through_narwhals(value: Foreign, place: str) -> Table:
    import narwhals

    if hasattr(value, "num_rows") and not hasattr(value, "to_batches"):  # a batch of Arrow
        return Table(tuple(value.column_names), value.column, place)
    frame = narwhals.from_native(value, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        raise TypeError("the log is a lazy frame; collect it first")
    labels = tuple(frame.columns)
    return Table(labels, lambda k: frame[labels[k]], place)


def cells_of(column: Foreign) -> Array:
    """The entries of a column as they are, with NaN or None for those that are absent."""
    if is_pandas(column) or hasattr(column, "isna"):
        if column.ndim == 1 and column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(column)
    if isinstance(column, np.ma.MaskedArray):
        kind = float if column.dtype.kind in "biuf" else object
        return np.ma.filled(column.astype(kind), np.nan)
    return np.asarray(column.to_numpy() if hasattr(column, "to_native") else column)


def pieces(column: Foreign, length: int = _PIECE) -> Iterator[Array]:
    """Its cells, as vectors. There is at least one."""
    rows = column.iloc if is_pandas(column) else column
    if isinstance(column, str | bytes | np.ndarray | np.generic | Mapping) or not hasattr(
        column, "__getitem__"
    ):
        column = rows = np.ravel(column)
    for first in range(0, max(len(column), 1), length):
        yield np.ravel(cells_of(rows[first : first + length]))


def head_of(column: Foreign) -> Array:
    return next(pieces(column, HEAD))


def holds_times(column: Foreign) -> bool:
    """Whether the type of a column is one of dates, periods or durations."""
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    return kind.startswith(("date", "time", "period", "duration"))


def from_file(
    labels: tuple[Hashable, ...], columns: list[Foreign], place: str, decimal: str | None
) -> Table:
    """Without the empty rows at the end, and the columns that have neither a name nor a cell."""
    filled = [np.asarray(x.notna() if is_pandas(x) else np.not_equal(x, _NONE)) for x in columns]
    rows = 1 + max((np.flatnonzero(x)[-1] for x in filled if x.any()), default=-1)
    kept = [
        k
        for k, (label, x) in enumerate(zip(labels, filled, strict=False))
        if x.any() or not (isinstance(label, int) or str(label).startswith("Unnamed: "))
    ]
    cut = [columns[k][:rows] for k in kept]
    return Table(tuple(labels[k] for k in kept), cut.__getitem__, place, None, decimal)
