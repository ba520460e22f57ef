"""Logs as a regression needs them: without gaps, cut into folds, and summed up as moments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view

from .._arguments import Array

# A lost cell is estimated from so many samples on either side. A longer gap cuts the log in two.
_REACH = 3
# A covariance needs this many complete windows for each of its rows.
_WINDOWS_PER_CELL = 5
# Added to the variances of scaled signals, as some may be exact functions of others.
_JITTER = 1e-8
#: This share of a record may serve only as the past of the rest. More might hold its only step.
WARM_UP = 0.05
# So many windows are held in memory at once.
_BLOCK = 4096


class Window(NamedTuple):
    """What a regression sees at sample k: [z(k), z(k - 1), ..., z(k - lags), means, 1].

    Here z = [y u]. Each of the means is of the past of z, and forgets by one of the `poles`. A few
    of them reach as far back as thousands of lags would.
    """

    width: int
    lags: int
    poles: tuple[float, ...] = ()

    @property
    def size(self) -> int:
        return self.width * (1 + self.lags + len(self.poles)) + 1


class Record(NamedTuple):
    """A stretch of [y u] without gaps, and the rows in which nothing had to be filled in."""

    values: Array
    measured: Array
    #: The number of its log.
    log: int


class Piece(NamedTuple):
    """Some rows of a record. The first `lags` values serve only as the past of the others."""

    values: Array
    measured: Array
    means: Array

    @classmethod
    def of(cls, record: Record, window: Window) -> Piece:
        """The means start as if the signals had stood still, so the first rows do not count."""
        z, measured = record.values, record.measured.copy()
        measured[: int(WARM_UP * len(z)) if window.poles else 0] = False
        means = [
            scipy.signal.lfilter([0, 1 - p], [1, -p], z - z[0], 0) + z[0] for p in window.poles
        ]
        return cls(z, measured[window.lags :], np.hstack([z[:, :0], *means])[window.lags :])

    def cut(self, first: int, end: int) -> Piece:
        lags, rows = len(self.values) - len(self.measured), slice(first, end)
        return Piece(self.values[first : end + lags], self.measured[rows], self.means[rows])

    def rows(self, chosen: Array) -> Array:
        """The windows at these of its samples."""
        lagged = _windows(self.values, len(self.values) - len(self.measured) + 1)[chosen]
        return np.c_[
            lagged.reshape(len(chosen), np.prod(lagged.shape[1:])),
            self.means[chosen],
            np.ones(len(chosen)),
        ]

    def moments(self) -> Array:
        """The sum of w w' over the windows of its measured samples."""
        chosen = np.flatnonzero(self.measured)
        blocks = (self.rows(x) for x in np.array_split(chosen, 1 + len(chosen) // _BLOCK))
        return np.asarray(sum(x.T @ x for x in blocks))


def _windows(values: Array, width: int) -> Array:
    """A view with the axes (window, age, signal). The newest sample comes first."""
    return sliding_window_view(values, width, axis=0).mT[:, ::-1]


def _stretches(log: Array) -> list[slice]:
    """The parts between long gaps."""
    width = 2 * _REACH + 1
    if len(log) < width:
        return []
    lost = np.any(np.all(_windows(~np.isfinite(log), width), axis=1), axis=1)
    kept = np.convolve(lost, np.ones(width)) == 0
    edges = np.flatnonzero(np.diff(np.r_[False, kept, False])).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges if stop - start >= width]


def _filled(log: Array) -> Array:
    """Each lost cell gets its conditional mean, given all signals in the samples around it.

    Interpolation alone would serve a smooth signal, but not a control that jumps.
    """
    lost, width, ticks = ~np.isfinite(log), 2 * _REACH + 1, np.arange(len(log))
    if not lost.any():
        return log
    known = zip(log.T, ~lost.T, strict=True)
    values = np.column_stack([np.interp(ticks, ticks[k], x[k]) for x, k in known])
    windows, holes = _windows(values, width), _windows(lost, width)
    complete, size = np.asarray(~holes.any(axis=(1, 2))), width * log.shape[1]
    if complete.sum() < _WINDOWS_PER_CELL * size:
        return values
    moments = Piece(values, complete, np.zeros((len(complete), 0))).moments()
    precision = np.linalg.inv(moments / complete.sum() + _JITTER * np.eye(size + 1))
    for k in np.flatnonzero(holes[:, _REACH].any(axis=1)):
        cells, window = np.flatnonzero(holes[k]), np.append(windows[k], 1)
        window[cells] -= np.linalg.solve(precision[np.ix_(cells, cells)], precision[cells] @ window)
        values[k + _REACH] = window[:size].reshape(width, -1)[_REACH]
    return values


def without_gaps(logs: Sequence[Array], wanted: Sequence[Array] | None = None) -> list[Record]:
    """Only the `wanted` rows of each log count as measured, if that is given."""
    found = []
    for k, log in enumerate(logs):
        measured = np.asarray(np.isfinite(log).all(axis=1) & (wanted is None or wanted[k]))
        found += [Record(_filled(log[rows]), measured[rows], k) for rows in _stretches(log)]
    return found


def usable(records: Sequence[Record], lags: int) -> int:
    """How many measured samples have so many others before them."""
    return sum(int(x.measured[lags:].sum()) for x in records)


def pieces(records: Sequence[Record], window: Window) -> list[Piece]:
    return [Piece.of(x, window) for x in records if usable([x], window.lags)]


def moments(records: Sequence[Record], window: Window) -> Array:
    return np.asarray(sum(x.moments() for x in pieces(records, window)))


class Fold(NamedTuple):
    pieces: list[Piece]
    moments: Array


def folds(records: Sequence[Record], window: Window, count: int) -> list[Fold]:
    """Consecutive in time, and with equal shares of the usable samples."""
    parts: list[list[Piece]] = [[] for _ in range(count)]
    wholes = pieces(records, window)
    total, seen = sum(x.measured.sum() for x in wholes), 0
    for whole in wholes:
        rows = np.flatnonzero(whole.measured)
        owners = (seen + np.arange(len(rows))) * count // total
        seen += len(rows)
        for owner in np.unique(owners):
            own = rows[owners == owner]
            parts[owner].append(whole.cut(own[0], own[-1] + 1))
    return [Fold(x, np.sum([piece.moments() for piece in x], axis=0)) for x in parts]
