"""The measured signals in a MAT-file."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._arguments import Array
from .._matfiles import series
from .._matfiles.members import Member, class_of, fields_of, is_frame, search, text_of
from .._matfiles.report import Report, Unconvertible
from .._matfiles.series import Signal
from .._matfiles.variables import read_variables

# A plain array with fewer rows and columns than this is taken for a parameter.
_FEWEST_SAMPLES = 10
# The classes whose names start so hold a run's results, and their plain arrays are signals too.
_SIMULINK_RESULTS = "Simulink.Simulation"
# Simulink saves the steps of its solver under this name, whether or not any array follows them.
_SOLVER_STEPS = "tout"
_ADVICE = "in MATLAB, save the signals as real vectors, a timetable or a timeseries"


def _is_record(value: object) -> bool:
    """Whether the value holds signals and says which belong together."""
    return series.is_timeseries(value) or series.is_structure_with_time(value) or is_frame(value)


def _is_candidate(value: object) -> bool:
    """Whether the value may be a signal, or an object that holds some."""
    if _is_record(value):
        return True
    if kind := class_of(value):
        return not kind.startswith(_SIMULINK_RESULTS)
    if isinstance(value, np.ndarray) and (value.dtype.kind == "O" or value.dtype.names):
        return False
    shape: tuple[int, ...] = getattr(value, "shape", None) or (0,)
    is_square = len(shape) == 2 and shape[0] == shape[1]  # a parameter at any size
    return min(shape) > 0 and not is_square and _length(shape) >= _FEWEST_SAMPLES


def _length(shape: tuple[int, ...]) -> int:
    """Samples lie along the first or the last dimension, whichever is longer."""
    return max(shape[0], shape[-1])


def _from_array(member: Member) -> Signal:
    value = member.value
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufmM":
        raise Unconvertible(f"it holds {_kind(value)} and not a full real array; {_ADVICE}")
    return Signal(member.names, series.rows(value, _length(value.shape), value.ndim < 3))


def _from_column(member: Member) -> Signal:
    values = member.value
    if values.dtype.kind == "O":
        # A cell of characters is text too, and pandas marks missing text by NaN.
        others = (x for x in values if not isinstance(x, str | float) and not _is_text(x))
        if (other := next(others, None)) is not None:
            raise Unconvertible(f"its cells hold {_kind(other)} and not text; {_ADVICE}")
        values = np.array([x if isinstance(x, str) else text_of(x) for x in values], str)
    elif values.dtype.kind == "c":
        raise Unconvertible(f"it holds complex numbers; {_ADVICE}")
    return Signal(member.names, series.rows(values, len(values), True))


def _is_text(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "UT" and value.size <= 1


def _kind(value: object) -> str:
    if not isinstance(value, np.ndarray) or class_of(value):
        return f"values of class {class_of(value) or type(value).__name__}"
    return {"c": "complex numbers", "U": "text", "T": "text"}.get(value.dtype.kind, "arrays")


def _is_clock(signal: Signal) -> bool:
    """Dates are one. Durations may also be measured, and then they do not keep rising."""
    x = signal.values
    if x.shape[1] > 1 or x.dtype.kind not in "mM":
        return False
    return x.dtype.kind == "M" or bool(x[-1] > x[0] and not (x[1:] < x[:-1]).any())


def _by_length(signals: list[Signal]) -> Iterable[list[Signal]]:
    """Structs with the same fields are separate runs, each of which may have its own times."""
    counts = Counter((len(x.values), x.names[-1]) for x in signals)
    runs = {x.names[:-1] for x in signals if counts[len(x.values), x.names[-1]] > 1}
    groups = defaultdict(list)
    for x in signals:
        groups[len(x.values), x.names[:-1] if x.names[:-1] in runs else None].append(x)
    return groups.values()


@dataclass
class _Collection:
    """The signals found so far, in groups that share their samples."""

    report: Report
    groups: list[list[Signal]] = field(default_factory=list)
    plain: list[Signal] = field(default_factory=list)

    def _read(self, members: Iterable[Member], reader: Callable[[Member], Signal]) -> list[Signal]:
        signals = []
        for member in members:
            try:
                signal = reader(member)
                if len(signal.values) < 2:
                    raise Unconvertible("it has only one sample; log it at a sample time")
                signals.append(signal)
            except Unconvertible as error:
                self.report.left_out(member.where, str(error))
        return signals

    def _on_clock(self, signals: list[Signal], time: Array | None = None) -> list[Signal]:
        """With the given times, or else with those of the first signal that is a clock."""
        if time is None:
            clock = next(filter(_is_clock, signals), None)
            if clock is None:
                return signals
            signals, time = [x for x in signals if x is not clock], clock.values[:, 0]
        if time.dtype.kind == "m":
            try:
                time = series.durations(time)
            except Unconvertible as error:
                for x in signals:
                    self.report.left_out(".".join(x.names), str(error))
                return []
        return [x._replace(time=time) for x in signals]

    def add(self, member: Member) -> None:
        value = member.value
        if series.is_timeseries(value):
            self.groups.append(self._read([member], series.from_timeseries))
        elif series.is_structure_with_time(value):
            own = fields_of(value)
            entries = Member(own["signals"], f"{member.where}.signals", member.names).named()
            signals = self._read(
                entries.children() if np.size(entries.value) > 1 else [entries],
                lambda x: series.from_structure(x, own["time"]),
            )
            self.groups.append([x for x in signals if x.time is not None])
            self.plain += [x for x in signals if x.time is None]
        elif is_frame(value):
            index = np.asarray(value.index)
            signals = self._read(member.children(), _from_column)
            self.groups.append(self._on_clock(signals, index if index.dtype.kind in "mM" else None))
        elif kind := class_of(value):
            records = list(search(member, _is_record))
            for record in records:
                self.add(record)
            if not records:
                cause = f"no signal was found in this object of class {kind}"
                self.report.left_out(member.where, f"{cause}; {_ADVICE}")
        else:
            self.plain += self._read([member], _from_array)

    def tables(self) -> list[dict[str, Array]]:
        plain = (x for x in _by_length(self.plain) if [s.names[-1] for s in x] != [_SOLVER_STEPS])
        merged: dict[object, list[Signal]] = defaultdict(list)
        for k, group in enumerate(filter(None, [*self.groups, *map(self._on_clock, plain)])):
            time = group[0].time
            merged[k if time is None else (time.dtype, time.tobytes())] += group
        return series.as_tables(list(merged.values()))


def tables_in(path: Path, notes: list[str]) -> list[dict[str, Array]]:
    """Tables of equally long columns. What is left out gets a sentence in `notes`.

    Times that MATLAB knows as such come first, as "time", in timedelta64[ns] or datetime64. Every
    other label occurs once in the whole result.
    """
    found = _Collection(Report())
    for name, value in read_variables(path, found.report).items():
        for member in search(Member(value, name, (name,)).named(), _is_candidate):
            found.add(member)
    tables, remarks = found.tables(), found.report.sentences()
    if not tables:
        rule = f"An array needs at least {_FEWEST_SAMPLES} samples to count as one; {_ADVICE}."
        raise ValueError(" ".join([f"{path} holds no signal.", *(remarks or [rule])]))
    notes += remarks
    return tables
