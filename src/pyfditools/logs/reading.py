"""From the arguments of a function to the signals that its model needs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from ..systems.signals import Signals
from . import names
from .alignment import require_same_length
from .cells import numbers
from .clocks import is_time_label
from .grid import Role, Samples, Wild, at_each_reading, on_grid
from .layouts import Channel, channels_of
from .log import Log, constant, contents, controls_of, is_remark
from .notes import Notes
from .settings import Settings
from .sources import expanded, is_file, is_path, is_source, tables_of
from .tables import Foreign, Table, cells_of, is_pandas, table_of

# An array has no blanks or repeats that a logger made, and `run` must give what `step` gives.
_AS_IT_STANDS = Settings(missing=(), held=(), slow=(), wild=False)
_TO_LEARN_FROM = Settings(held=(), slow=())


@dataclass
class _Opened:
    """Files that have been read already, and what must be said of them."""

    tables: list[Table]
    doubts: list[str]


def grouped(inputs: Signals, outputs: int) -> Signals:
    """The inputs of a filter, of which the first so many are the outputs of the plant."""
    bare = Signals(inputs.count, inputs.names)
    first, second = (bare.take(k.tolist()) for k in np.split(np.arange(inputs.count), [outputs]))
    return Signals.joined([first.as_group("outputs"), second.as_group("controls")])


def is_labelled(value: object) -> bool:
    """Whether it is a file, a frame or a mapping, and no bare array."""
    return isinstance(value, _Opened) or is_source(value)


def as_array(value: Foreign, name: str, notes: Notes) -> Array:
    if getattr(value, "dtype", None) == np.float64 and type(value) is np.ndarray:
        return np.asarray(value)
    is_plain = not (isinstance(value, np.ma.MaskedArray) or hasattr(value, "null_count"))
    return numbers(arguments.numeric(value, name) if is_plain else cells_of(value), name, notes)


def _matrix(value: object, name: str, count: int | None, notes: Notes) -> Array:
    array = as_array(value, name, notes)
    matrix = array.reshape(-1, 1) if array.ndim < 2 else array
    if matrix.ndim > 2 or count not in (None, matrix.shape[1]):
        raise ValueError(
            f"{name} must have time along axis 0 and {'some' if count is None else count} columns, "
            f"but has shape {array.shape}"
        )
    return matrix


def _side_by_side(
    given: list[tuple[object, str, Signals]], dt: float | None, notes: Notes
) -> Samples:
    """Bare arrays, which need no more than a look at their shapes."""
    arrays = [_matrix(x, name, signals.count, notes) for x, name, signals in given]
    require_same_length([name for _, name, _ in given], arrays)
    values = np.hstack(arrays) if len(arrays) > 1 else arrays[0]
    return Samples(values, np.arange(len(values)) * (dt or 1.0), dt)


def unpacked(y: Foreign, u: object) -> tuple[Foreign, object]:
    if hasattr(y, "_fields") and hasattr(y, "y"):  # the result of a simulation
        return y.y, getattr(y, "u", None) if u is None else u
    return y, u


class _Reader:
    """Reads the parts of one log, and gathers what must be said about them into one warning."""

    def __init__(self, learning: bool = False, beside_arrays: bool = False) -> None:
        self.notes, self.beside_arrays = Notes(), beside_arrays
        self.for_arrays = _TO_LEARN_FROM if learning else _AS_IT_STANDS

    def every(self, value: object, name: str, signals: Signals | None) -> list[Channel]:
        """All that it holds. Columns that have the names of `signals` are not its time."""
        if isinstance(value, Log):
            return contents(value, self.beside_arrays, self.notes)
        if isinstance(value, _Opened):
            self.notes.doubts += value.doubts
            return channels_of(value.tables, signals, Settings(), self.notes)
        if (tables := tables_of(value, name, Settings(), self.notes)) is not None:
            return channels_of(tables, signals, Settings(), self.notes)
        matrix = _matrix(value, name, signals.count if signals else None, self.notes)
        places = [f"{name}[:, {k}]" for k in range(matrix.shape[1])]
        return [
            Channel(
                k, places[k] if len(places) > 1 else name, constant(x), settings=self.for_arrays
            )
            for k, x in enumerate(matrix.T)
        ]

    def chosen(
        self, found: list[Channel], value: object, name: str, signals: Signals
    ) -> list[Channel]:
        is_ordered = isinstance(value, Log) or not isinstance(value, Mapping)
        is_ordered &= not any(x.table for x in found)
        labels, owner = tuple(x.label for x in found), str(value) if is_path(value) else name
        columns = names.chosen(labels, owner, signals, is_ordered, self.notes)
        if len(columns) != signals.count:
            raise ValueError(
                f"{owner} must have {signals.count} columns of signals, but has {len(columns)}; "
                "leave out the others, or give the signals and the columns the same names"
            )
        return [found[k] for k in columns]

    def measurements(
        self,
        given: list[tuple[object, str, Signals]],
        known: tuple[str, ...],
        more: tuple[str, ...],
    ) -> list[Channel]:
        """Those of each part in turn, and then any `more` from the first, by name."""
        found = [self.every(x, name, Signals(own.count, known + more)) for x, name, own in given]
        channels = [y for x, part in zip(found, given, strict=True) for y in self.chosen(x, *part)]
        return channels + (self.chosen(found[0], {}, "y", Signals(1, more)) if more else [])


def _outputs_in(y: object, inputs: Signals) -> int:
    """How many of the inputs of a filter without groups these outputs stand for."""
    if not is_labelled(y):
        return len(_Reader().every(y, "y", None))
    labels = tuple(x.label for x in _Reader().every(y, "y", Signals(0, inputs.names)))
    return sum(map(bool, names.candidates(labels, inputs.names or ()))) or len(labels)


def parts(y: object, u: object, inputs: Signals) -> list[tuple[object, str, Signals]]:
    """Each argument that holds signals, with its name and those signals. y may hold all."""
    controls = inputs.group("controls")
    if u is None or (not controls and (u is y or not np.size(cast("ArrayLike", u)))):
        if controls and not is_labelled(y):
            raise ValueError(
                f"u is needed, as the filters take {len(controls)} controls; pass them as u"
            )
        return [(y, "y", inputs)]
    return [(y, "y", inputs.take(inputs.group("outputs"))), (u, "u", inputs.take(controls))]


def _require_same_rows(y: Foreign, u: Foreign, channels: list[Channel]) -> None:
    """Frames without a time are matched by their rows."""
    if any(x.clock and not x.clock.counts for x in channels):
        return
    if is_pandas(y) and is_pandas(u) and len(y) == len(u) and not y.index.equals(u.index):
        raise ValueError("y and u have different indices; align them first")


def read(
    y: object,
    u: object,
    inputs: Signals,
    dt: float | None,
    at: object = None,
    *,
    learning: bool = False,
    needs_every_sample: bool = False,
) -> Samples:
    """[y u] of one log, and then `at`: a signal, one number, or the name of a column of y.

    Wild values are left out for `learning`. A slow sensor's repeats are left out unless the reader
    `needs_every_sample`.
    """
    y, u = unpacked(y, u)
    if u is not None and not inputs.groups:
        inputs = grouped(inputs, _outputs_in(y, inputs))
    given, is_named = parts(y, u, inputs), isinstance(at, str)
    column = (str(at),) * is_named
    is_sized = at is not None and (is_pandas(at) or not is_labelled(at))
    is_fixed = is_sized and np.size(cast("ArrayLike", at)) == 1
    if at is not None and not (is_named or is_fixed):
        given.append((at, "at", Signals(1)))
    if is_named and not is_labelled(y):
        raise ValueError(f"at names the column {at!r}, but y has no labels; pass the signal")
    labelled = [is_labelled(x) for x, *_ in given]
    reader = _Reader(learning, beside_arrays=not all(labelled))
    if any(labelled) or (learning and inputs.count):
        channels = reader.measurements(given, names.distinct(inputs.names), column)
        _require_same_rows(y, u, channels)
        roles = [Role.OTHER if needs_every_sample else Role.SENSOR] * len(channels)
        for k in (*inputs.group("controls"), *range(inputs.count, len(channels))):
            roles[k] = Role.COMMAND
        samples = on_grid(
            channels, roles, dt, Wild.REMOVED if learning else Wild.KEPT, reader.notes
        )
    else:
        samples = _side_by_side(given, dt, reader.notes)
    if is_fixed:
        fixed = np.full(len(samples.time), as_array(at, "at", reader.notes).item())
        samples = samples._replace(values=np.c_[samples.values, fixed])
    reader.notes.warn()
    return samples


def _fill(values: Array, channels: Sequence[Channel], notes: Notes) -> None:
    """A simulation needs every value, so the last one stands in for each that is missing."""
    for x, channel in zip(values.T, channels, strict=True):
        if len(known := np.flatnonzero(~np.isnan(x))) not in (0, len(x)):
            count = f"{len(x) - len(known)} in {channel.place}"
            notes.concerning("missing values were replaced by the last one: {}", count)
            x[:] = x[known[(np.searchsorted(known, np.arange(len(x)), "right") - 1).clip(0)]]


def _with_stand_ins(value: object, name: str, signals: Signals, notes: Notes) -> Signals:
    """Inputs take the labels in their places, if the rest of a frame matches by name and place."""
    wanted, table = names.distinct(signals.names), table_of(value, name)
    if isinstance(value, Mapping) or not table or len(table.labels) != len(wanted):
        return signals
    fits = names.candidates(table.labels, wanted)
    others = {wanted[k]: names.text(table.labels[k]) for k, x in enumerate(fits) if not x}
    in_place = all(x in ([], [k]) for k, x in enumerate(fits))
    if not (in_place and any(fits) and others) or any(map(is_time_label, others.values())):
        return signals
    notes.doubts.append(
        f"the columns {[*others.values()]} of {name} were taken for {[*others]} by position; give "
        "both the same names, or pass an array"
    )
    return Signals(signals.count, tuple(others.get(x, x) for x in wanted))


def commands(
    value: object, name: str, signals: Signals, dt: float | None, timed: bool = True
) -> Samples:
    """The inputs of a simulation: at the step dt, or else at each time at which one is logged.

    If they are not `timed`, the rows are taken as they stand.
    """
    reader = _Reader()
    if is_labelled(value):
        signals = _with_stand_ins(value, name, signals, reader.notes)
        # Rows that were picked from a frame are no gap in a simulation.
        channels = [
            x if timed and x.clock and not x.clock.counts else x._replace(clock=None)
            for x in reader.chosen(reader.every(value, name, signals), value, name, signals)
        ]
        if dt is None and timed:
            samples = at_each_reading(channels, reader.notes)
        else:
            samples = on_grid(channels, [Role.COMMAND] * len(channels), dt, Wild.KEPT, reader.notes)
        _fill(samples.values, channels, reader.notes)
    else:
        samples = _side_by_side([(value, name, signals)], dt, reader.notes)
    reader.notes.warn()
    return samples._replace(values=arguments.real_array(samples.values, name))


def signals_in(y: object, u: object, controls: Sequence[str] | None) -> tuple[Signals, Signals]:
    """The outputs and controls of a log, which have names only if it has labels.

    Those of y that are named as `controls` are no outputs.
    """

    def own(value: object, name: str, named: Signals | None) -> tuple[Hashable, ...]:
        found = [] if value is None else _Reader().every(value, name, named)
        return tuple(x.label for x in found if not is_remark(x.read(Notes())))

    def signals(labels: tuple[Hashable, ...], value: object) -> Signals:
        is_named = names.are_words(labels) or (labels and isinstance(value, dict))
        return Signals(len(labels), tuple(map(names.text, labels)) if is_named else None)

    (y, u), controls = unpacked(y, u), Settings.checked(controls=controls).controls
    named = Signals(0, controls) if controls and is_labelled(y) else None
    outputs, inputs = own(y, "y", named), own(u, "u", None)
    if controls is None and u is None and isinstance(y, Log):
        controls = tuple(x for x in controls_of(y) if any(names.candidates(outputs, (x,))))
    if controls:
        if u is not None:
            raise ValueError("controls names columns of y, so u must be left out")
        chosen = names.positions(outputs, tuple(controls), "y")
        inputs = tuple(controls)
        outputs = tuple(x for k, x in enumerate(outputs) if k not in chosen)
    return signals(outputs, y), signals(inputs, u)


def _runs(files: list[object], name: str) -> list[object]:
    """Files with mostly the same signals are logs of their own. Otherwise they are parts of one."""
    opened = []
    for file in files:
        notes = Notes()
        opened.append(_Opened(tables_of(file, name, Settings(), notes) or [], notes.doubts))
    labels = [
        {x.label for x in channels_of(x.tables, None, Settings(), Notes())} for x in opened[:2]
    ]
    common = [x for x in set.intersection(*labels) if not names.is_value_label(x)]
    if len(opened) < 2 or 2 * len(common) > min(map(len, labels)):
        return list(opened)
    return [_Opened([y for x in opened for y in x.tables], [y for x in opened for y in x.doubts])]


def several(y: object, u: object, at: object, width: int) -> list[tuple[object, object, object]]:
    """The arguments for each log, from one or from lists. No row is longer than `width`."""

    def is_list(x: Foreign) -> bool:
        return isinstance(x, list | tuple) and not hasattr(x, "_fields") and len(x) > 0

    def opened(x: Foreign, name: str) -> Foreign:
        items = x if is_list(x) else [x]
        if not all(map(is_file, items)):
            return x
        return _runs([file for item in items for file in expanded(item)], name)

    def is_log(x: Foreign) -> bool:
        whole = hasattr(x, "_fields") or hasattr(x, "keys") or is_labelled(x)
        return whole or np.ndim(x) > 1 or (np.ndim(x) == 1 and len(x) > width)

    logs, inputs = opened(y, "y"), opened(u, "u")
    is_one = not (is_list(logs) and is_log(logs[0]))
    if is_one or (logs is not y and len(logs) == 1):
        logs, at = [logs] if is_one else logs, [at]
        inputs = [u] if inputs is u else inputs
    others: list[Foreign] = [
        [x] * len(logs) if x is None or np.isscalar(x) else x for x in (inputs, at)
    ]
    for name, x in zip(("u", "at"), others, strict=True):
        if not isinstance(x, list | tuple) or len(x) != len(logs):
            raise ValueError(f"y is a list of {len(logs)} logs, so {name} must be one too")
    return list(zip(logs, others[0], others[1], strict=True))
