"""From the arguments of a monitor to the matrix of its samples."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array
from ..._errors import warn
from ...systems.signals import Signals
from .cells import numbers
from .grid import on_grid
from .names import candidates, positions, text
from .stamps import Clock, clock_of, time_columns
from .tables import Foreign, Table, is_pandas, table_of

#: Signals over time, or one sample: an array, a frame, a series, or a mapping from their names.
Log: TypeAlias = ArrayLike | Mapping[str, ArrayLike]


def _signal_columns(table: Table) -> list[int]:
    times = time_columns(table)
    return [k for k in range(len(table.labels)) if k not in times]


def signal_names(value: object) -> tuple[str, ...] | None:
    """The labels of labelled data, without those of its time. None for an array."""
    if table := table_of(value):
        return tuple(text(table.labels[k]) for k in _signal_columns(table))
    label = getattr(value, "name", None)
    return (label,) if isinstance(label, str) and label else None


class _Reader:
    """Reads the parts of one log, and gathers what must be said about them into one warning."""

    def __init__(self, single: bool) -> None:
        self.single = single
        self.notes: list[str] = []
        self.marks: list[str] = []
        #: The labels that were read as signals, and so are not the time.
        self.signals: set[Hashable] = set()
        #: The index of each pandas object among the parts.
        self.indices: dict[str, Foreign] = {}

    def warn(self) -> None:
        if self.marks:
            self.notes.append(f"cells of text count as missing: {'; '.join(self.marks)}")
        if self.notes:
            warn(". Also, ".join(dict.fromkeys(self.notes)))

    def _chosen(
        self,
        table: Table,
        name: str,
        names: tuple[str, ...] | None,
        count: int | None,
        ordered: bool,
    ) -> list[int]:
        """The columns by name, or else by position if they are `ordered`."""
        named = names if names and all(names) and len(set(names)) == len(names) else ()
        if named and (not ordered or any(candidates(table.labels, named))):
            return positions(table.labels, named, name)
        if not ordered and count is not None:
            raise ValueError(
                f"{name} is a mapping, but the system has no distinct names to match; "
                "pass an array, or name its signals"
            )
        chosen = _signal_columns(table)
        if named and len(chosen) != count:
            return positions(table.labels, named, name)
        if count == len(table.labels):
            chosen = list(range(count))
        if named or count == len(chosen) > 1:
            reason = f"none matches {list(named)}" if named else "the system has no distinct names"
            self.notes.append(
                f"the columns {[table.labels[k] for k in chosen]} of {name} were read by position, "
                f"as {reason}; give both the same names, or pass an array"
            )
        return chosen

    def _gathered(self, table: Table, chosen: list[int], name: str) -> Array:
        parts = [table.column(k) for k in chosen]
        if all(isinstance(x, float | int) for x in parts):
            return np.array([parts], float)
        self.signals.update(table.labels[k] for k in chosen)
        arrays = []
        for k, part in zip(chosen, parts, strict=True):
            place = f"{name}[{table.labels[k]!r}]"
            self._note_index(part, name, place)
            arrays.append(np.ravel(numbers(part, place, self.marks)))
        if len({len(x) for x in arrays}) > 1:
            lengths = {table.labels[k]: len(x) for k, x in zip(chosen, arrays, strict=True)}
            raise ValueError(f"the signals in {name} differ in length: {lengths}")
        return np.column_stack(arrays)

    def _note_index(self, part: Foreign, name: str, place: str) -> None:
        if self.single or not is_pandas(part):
            return
        if not self.indices.setdefault(name, part.index).equals(part.index):
            self.notes.append(
                f"{place} has another index than the signals before it, but was read row by row "
                "with them; align them first"
            )

    def _unlabelled(self, value: Foreign, name: str, names: tuple[str, ...] | None) -> Array:
        if is_pandas(value) or isinstance(value, np.ma.MaskedArray) or hasattr(value, "null_count"):
            self._note_index(value, name, name)
            label = None if self.single else signal_names(value)
            if label and names and all(names) and not any(candidates(label, names)):
                self.notes.append(
                    f"the series {label[0]!r} was taken for {list(names)} in {name}; "
                    "rename it, or pass an array"
                )
            return numbers(value, name, self.marks)
        if getattr(value, "dtype", None) == np.float64:
            return np.asarray(value, float)
        return numbers(arguments.numeric(value, name), name, self.marks)

    def columns(
        self, value: object, name: str, names: tuple[str, ...] | None, count: int | None
    ) -> Array:
        single = self.single
        if table := table_of(value, single):
            chosen = self._chosen(table, name, names, count, not isinstance(value, Mapping))
            array = self._gathered(table, chosen, name)
        else:
            array = self._unlabelled(value, name, names)
        shape = array.shape
        if array.ndim < 2:
            array = array.reshape((1, -1) if single else (-1, 1))
        if array.ndim > 2 or count not in (None, array.shape[1]) or (single and len(array) != 1):
            wanted = f"{count} values" if single else f"time along axis 0 and {count} columns"
            raise ValueError(
                f"{name} must have {wanted.replace('None', 'some')}, but has shape {shape}"
            )
        return array

    def measurements(self, y: object, u: object, inputs: Signals) -> Array:
        """[y u] in the sequence of a filter's inputs. One labelled `y` may hold both."""
        controls = len(inputs.group("controls"))
        if u is None and controls and not table_of(y, self.single):
            raise ValueError(
                f"u is needed, as the filters take {controls} controls; pass them as u"
            )
        if u is not None and not inputs.groups:
            inputs = grouped(inputs, _output_count(y, inputs, self.single))
            controls = len(inputs.group("controls"))
        if u is None or (not controls and (u is y or not np.size(cast("ArrayLike", u)))):
            return self.columns(y, "y", inputs.names, inputs.count)
        parts = []
        for value, name, group in ((y, "y", "outputs"), (u, "u", "controls")):
            members = inputs.group(group)
            names = inputs.names and tuple(inputs.names[k] for k in members)
            parts.append(self.columns(value, name, names, len(members)))
        if len(parts[0]) != len(parts[1]):
            raise ValueError(
                f"y has {len(parts[0])} samples, but u has {len(parts[1])}; "
                "give both a row for each sample"
            )
        if (
            is_pandas(y)
            and is_pandas(u)
            and self.indices
            and not self.indices["y"].equals(self.indices["u"])
        ):
            raise ValueError("y and u have different indices; align them first")
        return np.hstack(parts)

    def schedule(self, y: object, at: object, samples: int) -> Array:
        if not isinstance(at, str):
            value = self.columns(at, "at", None, 1)
        elif table := table_of(y, self.single):
            value = self._gathered(table, positions(table.labels, (at,), "y"), "y")
        else:
            raise ValueError(f"at names the column {at!r}, but y has no labels; pass the signal")
        if len(value) not in (1, samples):
            raise ValueError(
                f"y has {samples} samples, but at has {len(value)}; give it a value for each sample"
            )
        return np.broadcast_to(value, (samples, 1))

    def clock(self, parts: Mapping[str, object], samples: int) -> Clock | None:
        """The time of the first part that has one. Numbers of rows are the last resort."""
        found = (
            clock_of(self.indices.get(name), table_of(x), self.signals, name, self.notes)
            for name, x in parts.items()
        )
        clocks = sorted(
            (x for x in found if x and len(x.elapsed) == samples), key=lambda x: x.counts
        )
        for other in clocks[1:]:
            differs = abs(other.elapsed - clocks[0].elapsed) > 0
            if other.counts == clocks[0].counts and differs.any():
                self.notes.append(
                    f"{other.place} differs from {clocks[0].place} in row {differs.argmax()}, but "
                    "they were read row by row; align them first"
                )
        return clocks[0] if clocks else None


def columns(
    value: object, name: str, names: tuple[str, ...] | None, count: int | None, single: bool = False
) -> Array:
    """A matrix of the rows as they stand. Labels are matched, where there are names."""
    reader = _Reader(single)
    array = reader.columns(value, name, names, count)
    reader.warn()
    return array


def grouped(inputs: Signals, outputs: int) -> Signals:
    """The inputs of a filter, of which the first so many are the outputs of the plant."""
    bare = Signals(inputs.count, inputs.names)
    first, second = (bare.take(k.tolist()) for k in np.split(np.arange(inputs.count), [outputs]))
    return Signals.joined([first.as_group("outputs"), second.as_group("controls")])


def is_constant(value: object) -> bool:
    """Whether labelled data holds one number for each name."""
    table = table_of(value, True)
    return bool(table and table.labels and not np.ndim(table.column(0)))


def _output_count(y: object, inputs: Signals, single: bool) -> int:
    """How many of the inputs of a filter without groups these outputs stand for."""
    table = table_of(y, single)
    named = sum(map(bool, candidates(table.labels, inputs.names or ()))) if table else 0
    return named or _Reader(single).columns(y, "y", None, None).shape[1]


class Samples(NamedTuple):
    """[y u] and then the scheduling signal, with a row for each tick of the clock."""

    values: Array
    time: Array


def read(
    y: object, u: object, inputs: Signals, dt: float, at: object = None, single: bool = False
) -> Samples:
    """One log. `at` is a signal, one number, or the name of a column of y."""
    if hasattr(y, "_fields") and hasattr(y, "y"):  # the result of a simulation
        y, u = y.y, getattr(y, "u", None) if u is None else u
    reader = _Reader(single)
    v = reader.measurements(y, u, inputs)
    if at is not None:
        v = np.hstack([v, reader.schedule(y, at, len(v))])
    if not single and len(v) and (clock := reader.clock({"y": y, "u": u, "at": at}, len(v))):
        v, time = on_grid(v, clock, dt, reader.notes)
    else:
        time = np.zeros(1) if single else np.arange(len(v)) * dt
    reader.warn()
    return Samples(v, time)


def plain_sample(y: object, u: object, widths: tuple[int, int]) -> Array | None:
    """[y u] if they are bare vectors of floats with these lengths, which need no reading."""
    parts = (y, u) if widths[1] or u is not None else (y,)
    for part, width in zip(parts, widths, strict=False):
        if type(part) is not np.ndarray or part.shape != (width,) or part.dtype != float:
            return None
    return np.concatenate(cast("tuple[Array, ...]", parts))


def several(
    y: object, u: object, at: object, inputs: Signals
) -> list[tuple[object, object, object]]:
    """The arguments for each log, from one log or from lists of them."""

    def is_log(x: Foreign) -> bool:
        whole = hasattr(x, "_fields") or hasattr(x, "keys") or table_of(x) is not None
        return whole or np.ndim(x) > 1 or (np.ndim(x) == 1 and len(x) > inputs.count)

    if not (isinstance(y, list | tuple) and not hasattr(y, "_fields") and y and is_log(y[0])):
        return [(y, u, at)]
    others: list[Foreign] = [[x] * len(y) if x is None or np.isscalar(x) else x for x in (u, at)]
    for name, x in zip(("u", "at"), others, strict=True):
        if not isinstance(x, list | tuple) or len(x) != len(y):
            raise ValueError(f"y is a list of {len(y)} logs, so {name} must be one too")
    return list(zip(y, others[0], others[1], strict=True))


def operating_point(y0: object, u0: object, inputs: Signals) -> Array:
    if not inputs.groups and (y0 is not None or u0 is not None):
        count = (
            inputs.count - _output_count(u0, inputs, True)
            if y0 is None
            else _output_count(y0, inputs, True)
        )
        inputs = grouped(inputs, count)
    offset, count = np.zeros(inputs.count), inputs.count - len(inputs.group("controls"))
    for value, name, members in ((y0, "y0", range(count)), (u0, "u0", range(count, inputs.count))):
        if value is not None:
            point = columns(value, name, inputs.take(members).names, len(members), single=True)
            offset[members] = arguments.real_array(point, name)[0]
    return offset
