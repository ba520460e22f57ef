"""Logs as a regression needs them: without gaps, cut into folds, and summed up as moments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arguments import Array

# A lost cell is estimated from so many samples on either side. A longer gap cuts the log in two.
_REACH = 3
# A covariance needs this many complete windows for each of its rows.
_WINDOWS_PER_CELL = 5
# Added to the variances of scaled signals, as some may be exact functions of others.
_JITTER = 1e-8
# So many windows are held in memory at once.
_BLOCK = 4096


class Record(NamedTuple):
    """A stretch of [y u] without gaps, and the rows in which nothing had to be filled in."""

    values: Array
    measured: Array


def _windows(values: Array, width: int) -> Array:
    """A view with the axes (window, age, signal). The newest sample comes first."""
    return sliding_window_view(values, width, axis=0).mT[:, ::-1]


def _products(windows: Array, chosen: Array) -> Array:
    """The sum of w w' over the chosen windows, each flattened and followed by a 1."""
    size = windows.shape[1] * windows.shape[2]
    total, rows = np.zeros((size + 1, size + 1)), np.flatnonzero(chosen)
    for start in range(0, len(rows), _BLOCK):
        block = windows[rows[start : start + _BLOCK]].reshape(-1, size)
        block = np.column_stack([block, np.ones(len(block))])
        total += block.T @ block
    return total


def _stretches(log: Array) -> list[Array]:
    """The parts between long gaps."""
    width = 2 * _REACH + 1
    if len(log) < width:
        return []
    lost = np.any(np.all(_windows(~np.isfinite(log), width), axis=1), axis=1)
    kept = np.convolve(lost, np.ones(width)) == 0
    edges = np.flatnonzero(np.diff(np.r_[False, kept, False])).reshape(-1, 2)
    return [log[start:stop] for start, stop in edges if stop - start >= width]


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
    precision = np.linalg.inv(
        _products(windows, complete) / complete.sum() + _JITTER * np.eye(size + 1)
    )
    for k in np.flatnonzero(holes[:, _REACH].any(axis=1)):
        cells, window = np.flatnonzero(holes[k]), np.append(windows[k], 1)
        window[cells] -= np.linalg.solve(precision[np.ix_(cells, cells)], precision[cells] @ window)
        values[k + _REACH] = window[:size].reshape(width, -1)[_REACH]
    return values


def without_gaps(logs: Sequence[Array]) -> list[Record]:
    parts = [x for log in logs for x in _stretches(log)]
    return [Record(_filled(x), np.asarray(np.isfinite(x).all(axis=1))) for x in parts]


def usable(records: Sequence[Record], lags: int) -> int:
    """How many measured samples have so many others before them."""
    return sum(int(x.measured[lags:].sum()) for x in records)


def moments(record: Record, lags: int) -> Array:
    """The sum of w w', where w = [z(k), z(k - 1), ..., z(k - lags), 1] and z = [y u]."""
    return _products(_windows(record.values, lags + 1), record.measured[lags:])


class Fold(NamedTuple):
    """Each piece begins with `lags` samples that serve only as the past of the others."""

    pieces: list[Record]
    lags: int
    moments: Array


def folds(records: Sequence[Record], lags: int, count: int) -> list[Fold]:
    """Consecutive in time, and with equal shares of the usable samples."""
    pieces: list[list[Record]] = [[] for _ in range(count)]
    total, seen = usable(records, lags), 0
    for values, measured in records:
        rows = lags + np.flatnonzero(measured[lags:])
        owners = (seen + np.arange(len(rows))) * count // total
        seen += len(rows)
        for owner in np.unique(owners):
            own = rows[owners == owner]
            span = slice(own[0] - lags, own[-1] + 1)
            pieces[owner].append(Record(values[span], measured[span]))

    return [Fold(x, lags, np.sum([moments(part, lags) for part in x], axis=0)) for x in pieces]
