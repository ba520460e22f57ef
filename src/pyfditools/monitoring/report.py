"""What a monitor has found in a log."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _html
from .._arguments import Array
from .._storage import stored
from ..systems import display

#: A time stamp if the log was a frame indexed by them.
Time: TypeAlias = float | np.datetime64

_MOST_SHOWN = 10


@stored
class Decision(NamedTuple):
    """One sample of a `Report`, whose attributes of the same names it has."""

    residuals: Array
    levels: Array
    alarms: Array
    fault: int
    faults: Array
    model: int
    valid: bool
    missing: bool


@stored
class Event(NamedTuple):
    """A run of samples with one verdict other than healthy.

    Attributes
    ----------
    start, end : float or time stamp
        The times of its first and last samples.
    samples : range
    kind : {'isolated', 'detected', 'missing'}
        ``'detected'`` means that the alarms match no signature.
    faults : tuple of int
        What was isolated: faults, or in model detection the model.
    label : str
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
        Multiples of the sample time, or the times in the index of a frame. Time stamps are those of
        the local clock.
    residuals : ndarray
        Those of all filters, side by side. NaN where a sample is missing, or a periodic filter has
        no residual.
    levels : ndarray
        The evaluated residual of each filter.
    thresholds : ndarray
    alarms : ndarray of bool
        Whether each level has reached its threshold. On a missing sample all are True, so that it
        cannot pass as healthy. While the filters settle, the levels and alarms stay as they were.
    valid, missing : ndarray of bool
        A sample is valid unless it is missing or the filters are settling.
    detected : ndarray of bool
        Whether a sample has an alarm, and is not missing.
    fault : ndarray of int
        The one fault that was isolated, or -1.
    faults : ndarray of bool
        A column for each fault. Under strong isolation several can be True at once.
    model, closest : ndarray of int
        In model detection, the only model whose filter is silent, and the model whose level is
        lowest against its threshold. Otherwise -1.
    names : tuple of str
        Of the faults, or of the models.
    events : tuple of Event
    diagnosis : str or None
        The label of the isolated verdict that held for the most samples.
    smallest_faults : ndarray or None
        See `Monitor.smallest_faults`. None if the monitor has no internal form.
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

    @cached_property
    def detected(self) -> Array:
        return ~self.missing & self.alarms.any(axis=1)

    @cached_property
    def events(self) -> tuple[Event, ...]:
        verdicts = np.column_stack([self.missing, self.detected, self._found])
        changes = np.flatnonzero((verdicts[1:] != verdicts[:-1]).any(axis=1)) + 1
        edges = np.unique(np.r_[0, changes, len(verdicts)]).tolist()
        return tuple(self._event(range(i, j)) for i, j in pairwise(edges) if verdicts[i].any())

    def _event(self, samples: range) -> Event:
        found = tuple(np.flatnonzero(self._found[samples[0]]).tolist())
        kind = "missing" if self.missing[samples[0]] else "isolated" if found else "detected"
        labels = {"missing": "missing data", "detected": "detected, not isolated"}
        label = labels.get(kind) or " and ".join(self.names[j] for j in found)
        start, end = (
            x.item() if x.dtype.kind == "f" else x for x in self.time[[samples[0], samples[-1]]]
        )
        return Event(start, end, samples, kind, found, label)

    @cached_property
    def diagnosis(self) -> str | None:
        counts: Counter[str] = Counter()
        for event in self.events:
            counts[event.label] += len(event.samples) * (event.kind == "isolated")
        return next((label for label, count in counts.most_common(1) if count), None)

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
        if len(events) > _MOST_SHOWN:
            head += f", of which the {_MOST_SHOWN} longest are shown"
            longest = sorted(events, key=lambda x: -len(x.samples))[:_MOST_SHOWN]
            events = tuple(sorted(longest, key=lambda x: x.samples[0]))
        if events:
            rows = [[_time(x.start), _time(x.end), str(len(x.samples)), x.label] for x in events]
            tables.append([["from", "to", "samples", "verdict"], *rows])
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
    return f"{value:.10g}" if isinstance(value, float) else str(value)
