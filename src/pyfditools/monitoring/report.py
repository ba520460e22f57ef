"""What a monitor has found in a log."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from .. import _html
from .._arguments import EPS, Array
from .._storage import stored
from ..systems import display
from .evidence.episodes import runs, stretches

#: A time stamp if the log was a frame indexed by them.
Time: TypeAlias = float | np.datetime64

_MOST_SHOWN = 10
_ABSENT = cast("Array", None)
#: False alarms do not reach this multiple of a threshold.
_BEYOND_NOISE = 2.5
#: A verdict has outlasted the transient once that has lost this share of its time.
_TRANSIENT_SHARE = 0.25


class Evidence(NamedTuple):
    """What a diagnosis has to outlast, in samples."""

    transient: float  # in which that of the filters dies out
    memory: float  # of a level
    burst: float  # of false alarms


class _Decision(NamedTuple):
    residuals: Array
    levels: Array
    alarms: Array
    fault: int
    faults: Array
    model: int
    valid: bool
    missing: bool


@stored
class Decision(_Decision):
    """One sample of a `Report`, whose attributes of the same names it has."""

    size: float = np.nan
    sizes: Array | None = None
    candidates: Array | None = None
    withdrawn: Array | None = None
    rejected: Array | None = None
    outside: bool = False


@stored
class Event(NamedTuple):
    """A run of samples with one verdict other than healthy.

    For a monitor from `design_monitor`, alarms that follow each other closely form one event, and a
    new one starts when a fault joins or ends. A name that was withdrawn makes no event.

    Attributes
    ----------
    start, end : float or time stamp
        The times of its first and last samples.
    samples : range
    kind : {'isolated', 'detected', 'missing'}
        ``'detected'`` means that no fault could be named.
    faults : tuple of int
        What was isolated: faults, or in model detection the model.
    label : str
        The verdict in words, as the report prints it.
    """

    start: Time
    end: Time
    samples: range
    kind: str
    faults: tuple[int, ...]
    label: str


@stored
@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """The result of `Monitor.run`. Time runs along axis 0. It prints as a table of its events.

    Attributes
    ----------
    time : ndarray
        Multiples of the sample time, or the times in a frame, where lost rows are filled in.
        Time stamps are in local time.
    residuals : ndarray
        The outputs of all filters, side by side, which stay near zero while the plant is healthy.
        NaN where a sample is missing, or a periodic filter has no residual.
    levels : ndarray
        The size of the residuals, smoothed over time, with a column for each of `level_names`.
    thresholds : ndarray
        One for each level.
    alarms : ndarray of bool
        Whether each level has reached its threshold. On a missing sample all are True, so that it
        cannot pass as healthy. While the filters settle, the levels and alarms stay as they were.
    valid, missing : ndarray of bool
        A sample is valid unless it is missing, or the filters are still settling. For a monitor
        from `design_monitor`, a sample is missing only when no sensor has been read for 10 to 50
        samples, according to how slow the plant is. For others, one missing cell suffices.
    detected : ndarray of bool
        Whether a sample has an alarm, and is not missing.
    fault : ndarray of int
        For each sample, the index of the one fault that was isolated (named), or -1.
    faults : ndarray of bool
        A column for each fault. Several can be True at once, for a monitor from `design_monitor`
        or if each filter sees only one fault. `fault` is then -1.
    size, onset : ndarray
        For a monitor from `design_monitor`, the estimated size of `fault` and the time at which it
        began. Otherwise NaN.
    sizes : ndarray
        The same size, with a column for each fault, so also where two are named.
    withdrawn : ndarray of bool or None
        A column for each fault, which is True where later samples have shown its name to be wrong.
        `faults` keeps what was said at the time, but `events` and `diagnosis` leave that name out.
    rejected : ndarray of bool or None
        A column for each output and then each control, which is True where a monitor from
        `design_monitor` found the cell wild and treated it as missing.
    candidates : ndarray of bool
        A column for each fault, which is True if that fault could explain the alarms. If several
        could, `fault` is -1.
    outside : ndarray of bool
        Whether the controls lie outside the range on which a monitor from `design_monitor` was
        calibrated. An alarm may then come from an error of the model, and not from a fault. One
        from `learn_monitor` also marks outputs that left their range without an alarm, keeps the
        mark for some samples more, and names no fault under it.
    model, closest : ndarray of int
        In model detection, the only model whose filter has no alarm, and the model whose level is
        lowest relative to its threshold. Otherwise -1.
    names : tuple of str
        Of the faults, or of the models.
    events : tuple of Event
        The stretches of the log with alarms or missing samples.
    diagnosis : str or None
        The name of the fault, or model, that was isolated for the most samples, or None. With
        filters of your own, an event counts only if it is too long or too strong for a false alarm,
        and outlasts their transient. None does not mean healthy, as a fault may be `detected` and
        not named.
    level_names : tuple of str
        What each level responds to.
    smallest_faults : ndarray or None
        See `Monitor.smallest_faults`. None if the monitor was given neither `sysf` nor `R`.
    """

    time: Array
    residuals: Array
    levels: Array
    thresholds: Array
    alarms: Array
    valid: Array
    missing: Array
    fault: Array
    faults: Array
    model: Array
    closest: Array
    names: tuple[str, ...]
    smallest_faults: Array | None
    _found: Array = field(repr=False)
    # A report that release 0.1.0 stored has none of these.
    size: Array = _ABSENT
    candidates: Array = _ABSENT
    outside: Array = _ABSENT
    level_names: tuple[str, ...] = ()
    withdrawn: Array = _ABSENT
    rejected: Array = _ABSENT
    _age: Array | None = None
    #: The faults that have an estimate, or -1, and their sizes and ages. Each has two columns.
    _estimates: tuple[Array, Array, Array] | None = None
    _episodes: Array | None = None
    _evidence: tuple[float, ...] = (0.0, 0.0, 0.0)

    def _since(self, samples: Array, ages: Array) -> Array:
        first = np.maximum(samples - np.nan_to_num(ages), 0).astype(int)
        return np.where(np.isnan(ages), np.array(np.nan).astype(self.time.dtype), self.time[first])

    @cached_property
    def onset(self) -> Array:
        ages = np.full(len(self.time), np.nan) if self._age is None else self._age
        return self._since(np.arange(len(ages)), ages)

    def _estimates_of(self, fault: int, samples: slice) -> tuple[Array, Array, Array]:
        """Those of the samples in which a fault has an estimate, and its size and age in them."""
        named, sizes, ages = self._estimates or (
            x[:, None] for x in (self.fault, self.size, cast("Array", self._age))
        )
        own = named[samples] == fault
        first = samples.start or 0
        return first + np.nonzero(own)[0], sizes[samples][own], ages[samples][own]

    @cached_property
    def sizes(self) -> Array:
        sizes = np.full(self.faults.shape, np.nan)
        for fault in range(0 if self._episodes is None else len(self.names)):
            samples, values, _ = self._estimates_of(fault, slice(None))
            sizes[samples, fault] = values
        return sizes

    @cached_property
    def detected(self) -> Array:
        return ~self.missing & self.alarms.any(axis=1)

    @cached_property
    def events(self) -> tuple[Event, ...]:
        if self._episodes is None:
            verdicts = np.column_stack([self.detected, self._found])
            found = [(x, tuple(np.flatnonzero(self._found[x[0]]).tolist())) for x in runs(verdicts)]
        else:
            episodes, memory = self._episodes & ~self.missing, Evidence(*self._evidence).memory
            found = stretches(self.detected, episodes, self._found, self.withdrawn, memory)
        found += [(x, ()) for x in runs(self.missing[:, None])]
        return tuple(self._event(*x) for x in sorted(found, key=lambda x: x[0].start))

    def _unnamed(self, samples: range) -> str:
        """The label of an event without a verdict, with the faults that were candidates longest."""
        if self.candidates is None:
            return "detected, not isolated"
        held = self.candidates[samples.start : samples.stop].sum(axis=0)
        likely = np.flatnonzero(2 * held > max(held.max(initial=0), len(samples) / 2))
        either = " or ".join(self.names[j] for j in likely)
        return "detected, not isolated" + f": {either}" * (len(likely) > 1)

    def _event(self, samples: range, found: tuple[int, ...]) -> Event:
        missing = self.missing[samples[0]]
        kind = "missing" if missing else "isolated" if found else "detected"
        label = " and ".join(self.names[j] for j in found) or self._unnamed(samples)
        start, end = (
            x.item() if x.dtype.kind == "f" else x for x in self.time[[samples[0], samples[-1]]]
        )
        return Event(start, end, samples, kind, found, "missing data" if missing else label)

    def _is_convincing(self, event: Event) -> bool:
        """Whether neither false alarms nor a transient could have made an isolated event."""
        (transient, memory, burst), samples = self._evidence, event.samples
        rows, length = slice(samples.start, samples.stop), len(samples)
        ended = samples.stop < len(self.time) and not self.missing[samples.stop]
        firing = self.alarms[samples[0]]
        peak = (self.levels[rows] / self.thresholds)[:, firing].max(axis=0).min(initial=np.inf)
        if peak < _BEYOND_NOISE and length < burst:
            return False
        if not ended:
            return length >= min(_TRANSIENT_SHARE * transient, memory)
        # A level takes this long to come down from its peak, whatever caused that.
        tail = memory * np.log(min(peak, 1 / EPS))
        initial = not self.valid[: samples.start].any() or samples.start < memory
        return bool(length - tail >= transient * (1 if initial else _TRANSIENT_SHARE))

    @cached_property
    def diagnosis(self) -> str | None:
        counts: Counter[str] = Counter()
        for event in self.events:
            if self._episodes is not None:  # the likelihood has weighed the evidence
                counts.update({self.names[j]: len(event.samples) for j in event.faults})
            elif event.kind == "isolated" and self._is_convincing(event):
                counts[event.label] += len(event.samples)
        return next((label for label, _ in counts.most_common(1)), None)

    def _row(self, event: Event) -> list[str]:
        """For a designed monitor, with the onset and median size while its fault was named."""
        row = [_time(event.start), _time(event.end), str(len(event.samples))]
        if self._episodes is None:
            return [*row, event.label]
        if event.kind != "isolated":
            return [*row, event.label, "-", "-"]
        onsets, sizes = [], []
        for fault in event.faults:
            samples, values, ages = self._estimates_of(
                fault, slice(event.samples.start, event.samples.stop)
            )
            middle = len(samples) // 2
            onsets.append(_time(self._since(samples, ages)[middle]) if len(samples) else "-")
            sizes.append(f"{np.median(values):.3g}" if len(samples) else "-")
        return [*row, event.label, " and ".join(onsets), " and ".join(sizes)]

    def _parts(self) -> tuple[str, list[list[list[str]]]]:
        """A headline and some tables."""
        events, tables = self.events, []
        head = (
            f"Report: {display.counted(len(self.time), 'sample')}, {self.detected.sum()} "
            "with alarms, "
            f"{self.missing.sum()} missing; {display.counted(len(events), 'event')}"
        )
        if idle := int((~self.valid & ~self.missing).sum()):
            head = head.replace(" missing;", f" missing, {idle} not evaluated;")
        if self.rejected is not None and (wild := int(self.rejected.sum())):
            head += f"; {display.counted(wild, 'wild value')} rejected"
        if self.outside is not None and self.outside.any():
            head += f"; {self.outside.sum()} samples lie outside the calibrated range"
        if len(events) > _MOST_SHOWN:
            head += f"; the {_MOST_SHOWN} longest events are shown"
            longest = sorted(events, key=lambda x: -len(x.samples))[:_MOST_SHOWN]
            events = tuple(sorted(longest, key=lambda x: x.samples[0]))
        if events:
            header = ["from", "to", "samples", "verdict"]
            header += [] if self._episodes is None else ["onset", "size"]
            tables.append([header, *map(self._row, events)])
        if self.smallest_faults is not None:
            rows = [
                [x, f"{size:.3g}"] for x, size in zip(self.names, self.smallest_faults, strict=True)
            ]
            tables.append([["fault", "smallest detectable"], *rows])
        return head, tables

    def __repr__(self) -> str:
        head, tables = self._parts()
        return "\n\n".join([head, *map(display.table, tables)])

    def _repr_html_(self) -> str:
        head, tables = self._parts()
        return _html.summary(head) + "".join(map(_html.table, tables))


def _time(value: Time) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return re.sub(r"\.0+$", "", str(value)).replace("T", " ", 1) if value == value else "-"
