"""Dead times: finding them, and the delayed copies of the controls that a model then takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

from .._arguments import Array
from . import records, subspace
from .records import Record, Window
from .subspace import FLOOR, Structure

#: No dead time is looked for beyond so many samples, or beyond this share of the longest log.
LONGEST_DELAY, _SHARE = 500, 0.2
# The autoregression finds a dead time of up to so many samples by itself.
_SHORT = 8
# Dead times are tried on a grid of so many, and then on finer ones around the best.
_GRID = 24
# A response without its dead time is a sum of lags, with these time constants over the longest one.
_LAGS = np.geomspace(2**-9, 4, 9)
# So many samples show a dead time as well as more would.
_MOST_ROWS = 5000
# A dead time must remove half of the errors in an output. Less will do if the controls explain
# that output nearly in full, as a drift or a cycle then cannot have done it.
_UNEXPLAINED, _EVIDENT = (0, 0.15), (0.05, 0.5)
# It must also make the prediction one step ahead likelier by so many standard deviations.
_SIGNIFICANT = 5


class Taps(NamedTuple):
    """For each signal that a model takes, the entry of [y u] that it copies, and how late."""

    sources: Array
    delays: Array

    @property
    def width(self) -> int:
        return len(self.sources)

    @property
    def steady(self) -> Array:
        """The matrix from constant [y u] to the copies."""
        return np.asarray(np.eye(self.sources.max() + 1)[self.sources])

    @property
    def lengths(self) -> Array:
        """The longest delay of each entry of [y u]."""
        return np.asarray((self.steady.T * self.delays).max(axis=1), int)

    @property
    def states(self) -> int:
        return int(self.lengths.sum())

    def applied(self, log: Array) -> Array:
        """The copies. Before the log, a control is taken to have stood still."""
        rows = np.arange(len(log))[:, None] - self.delays
        return log[rows.clip(0), self.sources]

    def before(self, a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array, Array, Array]:
        """The given system behind the delays, whose states follow its own."""
        lengths = self.lengths
        starts, count = lengths.cumsum() - lengths, self.states
        shift, feed = np.eye(count, k=-1), np.zeros((count, len(lengths)))
        shift[starts[lengths > 0]], feed[starts[lengths > 0], lengths > 0] = 0, 1
        late = (starts[self.sources] + self.delays - 1)[:, None] == np.arange(count)
        late, now = late * (self.delays > 0)[:, None], self.steady * (self.delays == 0)[:, None]
        whole = np.block([[a, b @ late], [np.zeros((count, len(a))), shift]])
        return whole, np.r_[b @ now, feed], np.c_[c, d @ late], d @ now


class _Responses:
    """Explains the outputs by lags of the controls alone, where a dead time shows most plainly."""

    def __init__(self, data: Sequence[Record], outputs: int, longest: int) -> None:
        self.poles = np.exp(-1 / (longest * _LAGS))
        self.data = [x.values for x in data]
        stride = 1 + sum(map(len, self.data)) // _MOST_ROWS
        self.rows = [np.arange(0, len(z), stride) for z in self.data]
        # Each log has its own level and initial state.
        free = [np.linalg.qr(np.r_[self.poles, 1] ** k[:, None])[0] for k in self.rows]
        self.free = list(zip(free, np.cumsum([0, *map(len, self.rows)]), strict=False))
        self.outputs = self._forced(np.vstack([z[::stride, :outputs] for z in self.data]))

    def lagged(self, control: int) -> list[Array]:
        steps = [z[:, control] - z[0, control] for z in self.data]
        return [
            np.column_stack([scipy.signal.lfilter([0, 1 - p], [1, -p], u) for p in self.poles])
            for u in steps
        ]

    def _forced(self, x: Array) -> Array:
        parts = [(basis, x[start : start + len(basis)]) for basis, start in self.free]
        return np.vstack([own - basis @ (basis.T @ own) for basis, own in parts])

    def terms(self, lagged: list[Array], delay: int) -> Array:
        pairs = zip(lagged, self.rows, strict=True)
        return self._forced(np.vstack([x[(k - delay).clip(0)] for x, k in pairs]))

    def errors(self, lagged: list[Array], others: Array) -> Callable[[int], Array]:
        """For a dead time of one control, the squared errors that remain in each output."""
        basis = scipy.linalg.orth(others, FLOOR**0.5) if others.size else others
        targets = self.outputs - basis @ (basis.T @ self.outputs)

        @cache
        def at(delay: int) -> Array:
            terms = self.terms(lagged, delay)
            terms -= basis @ (basis.T @ terms)
            fitted = terms @ np.linalg.lstsq(terms, targets, FLOOR**0.5)[0]
            return np.asarray(np.square(targets - fitted).sum(axis=0) + FLOOR)

        return at


def _likeliest(errors: Callable[[int], Array], output: int, total: float, longest: int) -> int:
    """The dead time of one output, whose squares add up to `total`, or 0 if none is evident."""
    grid = np.unique(np.geomspace(_SHORT, longest, _GRID).round().astype(int))
    grid = np.r_[0, grid]
    while True:
        k = int(np.argmin([errors(x)[output] for x in grid]))
        least = errors(grid[k])[output]
        if least > (1 - np.interp(least / total, _UNEXPLAINED, _EVIDENT)) * errors(0)[output]:
            return 0
        low, high = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
        if high - low <= 2:
            return int(grid[k])
        grid = np.unique(np.r_[grid[k], np.linspace(low, high, 7).round().astype(int)])


def _predicts_better(
    data: Sequence[Record], outputs: int, late: Array, control: int, delay: int
) -> bool:
    """Whether the late outputs do, with this dead time. Feedback and cycles can feign one."""
    sources = np.r_[late, outputs : data[0].values.shape[1]]
    window = Window(len(sources), _SHORT, tuple(1 - 1 / np.geomspace(_SHORT, 2 * delay, 4)))
    form, losses = Structure(window, len(late), _SHORT, len(window.poles), False, FLOOR), []
    for own in (0, delay):
        tried = Taps(sources, own * (sources == control))
        parts = [x._replace(values=tried.applied(x.values)) for x in data]
        moments = records.moments(parts, window)
        errors = subspace.covariance(subspace.autoregression(moments, form), moments)
        losses.append(moments[-1, -1] * np.linalg.slogdet(errors)[1])
    return bool(losses[0] - losses[1] > _SIGNIFICANT**2)


def found_taps(data: Sequence[Record], outputs: int) -> Taps:
    """A control that reaches some outputs later than others has a copy for each dead time."""
    width = data[0].values.shape[1]
    longest = min(LONGEST_DELAY, int(_SHARE * max(len(x.values) for x in data)))
    taps = [(k, 0) for k in range(width)]
    if width == outputs or longest <= _SHORT:
        return Taps(*np.transpose(taps))
    responses = _Responses([x for x in data if len(x.values) > longest], outputs, longest)
    totals = np.square(responses.outputs).sum(axis=0) + FLOOR
    terms = {k: responses.terms(responses.lagged(k), 0) for k in range(outputs, width)}
    for control in range(outputs, width):
        lagged, none = responses.lagged(control), responses.outputs[:, :0]
        others = np.hstack([none, *(x for k, x in terms.items() if k != control)])
        errors = responses.errors(lagged, others)
        delays = np.array([_likeliest(errors, k, x, longest) for k, x in enumerate(totals)])
        own: set[int] = set()
        while (delays > _SHORT).any():
            first = int(delays[delays > _SHORT].min())
            late = np.flatnonzero((delays >= first) & (delays <= first + _SHORT))
            is_late = _predicts_better(data, outputs, late, control, first)
            own, delays[late] = own | {first * is_late}, -1
        own |= {0} if (delays >= 0).any() else set()
        taps = [x for x in taps if x[0] != control] + [(control, x) for x in own]
        terms[control] = np.hstack([responses.terms(lagged, x) for x in own])
    return Taps(*np.transpose(sorted(taps)))
