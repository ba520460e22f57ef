"""One view of every kind of labelled data. No library of frames is imported for another's sake."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._arguments import Array

#: An object of a library that is optional, and whose types therefore cannot be imported.
Foreign: TypeAlias = Any


class Table(NamedTuple):
    labels: tuple[Hashable, ...]
    column: Callable[[int], Foreign]


def is_pandas(value: object) -> bool:
    return hasattr(value, "iloc")


def table_of(value: Foreign, single: bool = False) -> Table | None:
    """None for data without labels. The labels of a series are its index if it is one sample."""
    if isinstance(value, np.ndarray | np.void):
        fields = value.dtype.names
        return Table(fields, lambda k: value[fields[k]]) if fields else None
    if isinstance(value, Mapping):
        return Table(tuple(value), list(value.values()).__getitem__)
    if is_pandas(value):
        if value.ndim > 1:
            table = Table(tuple(value.columns.tolist()), lambda k: value.iloc[:, k])
        elif single:
            table = Table(tuple(value.index.tolist()), value.to_numpy().__getitem__)
        else:
            return None
        return table if any(isinstance(x, str | tuple) for x in table.labels) else None
    if hasattr(value, "columns") or hasattr(type(value), "collect_schema"):
        return _through_narwhals(value)
    return None


def _through_narwhals(value: Foreign) -> Table:
    import narwhals

    if hasattr(value, "num_rows") and not hasattr(value, "to_batches"):  # a batch of Arrow
        return Table(tuple(value.column_names), value.column)
    frame = narwhals.from_native(value, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        raise TypeError("the log is a lazy frame; collect it first")
    labels = tuple(frame.columns)
    return Table(labels, lambda k: frame[labels[k]])


def cells_of(column: Foreign) -> Array:
    """The entries of a column as they are, with NaN or None for those that are absent."""
    if is_pandas(column):
        if column.ndim == 1 and column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(column)
    if isinstance(column, np.ma.MaskedArray):
        kind = float if column.dtype.kind in "biuf" else object
        return np.ma.filled(column.astype(kind), np.nan)
    return np.asarray(column.to_numpy() if hasattr(column, "to_native") else column)


def holds_times(column: Foreign) -> bool:
    """Whether the type of a column is one of dates, periods or durations."""
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    return kind.startswith(("date", "time", "period", "duration"))
