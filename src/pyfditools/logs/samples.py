"""One sample: for `step`, as an operating point, or as the constant input of a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

import numpy as np

from .. import _arguments as arguments
from .._arguments import Array
from ..systems.signals import Signals
from . import names
from .cells import VOID, numbers
from .clocks import is_time_label
from .notes import Notes
from .reading import as_array, grouped, parts
from .tables import Table, cells_of, holds_times, table_of


def plain_sample(y: object, u: object, widths: tuple[int, int]) -> Array | None:
    """[y u] if they are bare vectors of floats with these lengths, which need no reading."""
    given = (y, u) if widths[1] or u is not None else (y,)
    for part, width in zip(given, widths, strict=False):
        if type(part) is not np.ndarray or part.shape != (width,) or part.dtype != float:
            return None
    return np.concatenate(cast("tuple[Array, ...]", given))


def is_constant(value: object) -> bool:
    """Whether labelled data holds one number for each name."""
    table = table_of(value, "", single=True)
    if not (table and names.are_words(table.labels)):
        return False
    return not (isinstance(first := table.column(0), Mapping) or np.ndim(first))


def _signal_columns(table: Table, signals: Signals) -> list[int]:
    """Those that may be these signals. The time is none of them."""
    every, wanted = range(len(table.labels)), names.distinct(signals.names)
    if any(names.candidates(table.labels, wanted)) or len(every) == signals.count:
        return list(every)
    return [
        k for k in every if not (is_time_label(table.labels[k]) or holds_times(table.column(k)))
    ]


def _vector(value: object, name: str, signals: Signals | None, notes: Notes) -> Array:
    if table := table_of(value, name, single=True):
        columns = _signal_columns(table, signals or Signals(0))
        if signals:
            labels, is_ordered = (
                tuple(table.labels[k] for k in columns),
                not isinstance(value, Mapping),
            )
            columns = [columns[k] for k in names.chosen(labels, name, signals, is_ordered, notes)]
        cells = [table.column(k) for k in columns]
        if not all(isinstance(x, float | int) for x in cells):
            cells = [
                numbers(cells_of(x), table.where(k), notes).ravel()
                for k, x in zip(columns, cells, strict=True)
            ]
            if {len(x) for x in cells} != {1}:
                raise ValueError(f"{name} must have one value of each signal; use run for a log")
            cells = [np.where(x == VOID, np.nan, x) for x in cells]
        array = np.array(cells, float).ravel()
    else:
        array = as_array(value, name, notes)
    if array.shape[:-1] not in ((), (1,)) or (signals and array.size != signals.count):
        count = signals.count if signals else "some"
        raise ValueError(f"{name} must have {count} values, but has shape {array.shape}")
    return array.ravel()


def vector(value: object, name: str, signals: Signals) -> Array:
    """A finite value for each signal. Labels are matched, where there are names."""
    notes = Notes()
    found = _vector(value, name, signals, notes)
    notes.warn()
    return arguments.real_array(found, name)


def _count_in(value: object, inputs: Signals) -> int:
    """How many of the inputs of a filter without groups these values stand for."""
    table = table_of(value, "", single=True)
    named = sum(map(bool, names.candidates(table.labels, inputs.names or ()))) if table else 0
    return named or len(_vector(value, "y", None, Notes()))


def sample(y: object, u: object, inputs: Signals, at: object = None) -> Array:
    """[y u], and then `at`: a number, or the name of an entry of y."""
    if u is not None and not inputs.groups:
        inputs = grouped(inputs, _count_in(y, inputs))
    given, notes = parts(y, u, inputs), Notes()
    if isinstance(at, str):
        if not table_of(y, "y", single=True):
            raise ValueError(f"at names the column {at!r}, but y has no labels; pass the signal")
        given.append((y, "y", Signals(1, (at,))))
    elif at is not None:
        given.append((at, "at", Signals(1)))
    found = np.concatenate([_vector(*x, notes) for x in given])
    notes.warn()
    return found


def operating_point(y0: object, u0: object, inputs: Signals) -> Array:
    if not inputs.groups and (y0 is not None or u0 is not None):
        count = inputs.count - _count_in(u0, inputs) if y0 is None else _count_in(y0, inputs)
        inputs = grouped(inputs, count)
    offset, count = np.zeros(inputs.count), inputs.count - len(inputs.group("controls"))
    for value, name, members in ((y0, "y0", range(count)), (u0, "u0", range(count, inputs.count))):
        if value is not None:
            offset[members] = vector(value, name, inputs.take(members))
    return offset
