"""Predictor-based subspace identification, from the moments of a `Fold`.

A long autoregression predicts the outputs from the past, which feedback does not bias. The few
combinations of the past that it needs are the states. SLICOT's IB01 routines offer MOESP and N4SID
only, and both assume an open loop.
"""

from __future__ import annotations

from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

from .._arguments import Array
from .._kernels.dense import inverse_root
from .records import Fold, Piece, Record, Window, moments as moments_of, usable

#: The least variance of an error, and the least ridge, for signals of variance 1.
FLOOR = 1e-12
# A log this long gets a level of its own. In a shorter one, that would hide dynamics.
_LONG = 500
# Each doubles the number of predictions that the states serve, up to some 100,000.
_DOUBLINGS = 17


class Structure(NamedTuple):
    """The form of the autoregression. The ridge counts for signals of variance 1."""

    window: Window
    outputs: int
    horizon: int
    #: How many of the window's means count among the past, from the briefest on.
    slow: int
    feedthrough: bool
    ridge: float

    @property
    def width(self) -> int:
        return self.window.width

    @property
    def past(self) -> Array:
        lagged, means = (np.arange(k * self.width) for k in (self.horizon, self.slow))
        return self.width + np.r_[lagged, self.width * self.window.lags + means]

    @property
    def advance(self) -> Array:
        """The rows that take a window to the past of the next one."""
        past, lagged = self.past, self.horizon * self.width
        rows, means = np.zeros((len(past), self.window.size)), np.arange(lagged, len(past))
        rows[np.arange(lagged), np.arange(lagged)] = 1
        poles = np.repeat(self.window.poles, self.width)[: len(means)]
        rows[means, past[means]], rows[means, means % self.width] = poles, 1 - poles
        return rows

    @property
    def tight(self) -> Structure:
        """With a window that has only what it uses."""
        return self._replace(
            window=Window(self.width, self.horizon, self.window.poles[: self.slow])
        )

    @property
    def present(self) -> Array:
        """The entries of a window, other than the past, that predict the outputs."""
        return np.r_[np.arange(self.outputs, self.width if self.feedthrough else 0), -1]


def regression(moments: Array, targets: Array, sources: Array, ridge: float = FLOOR) -> Array:
    """The rows that take a window to the errors of the least-squares fit of its targets."""
    gram = moments[np.ix_(sources, sources)] + ridge * moments[-1, -1] * np.eye(len(sources))
    rows = np.zeros((len(targets), len(moments)))
    rows[np.arange(len(targets)), targets] = 1
    rows[:, sources] = -np.linalg.solve(gram, moments[np.ix_(sources, targets)]).T
    return rows


def covariance(rows: Array, moments: Array) -> Array:
    return np.asarray(rows @ moments @ rows.T / moments[-1, -1] + FLOOR * np.eye(len(rows)))


def autoregression(moments: Array, form: Structure) -> Array:
    return regression(moments, np.arange(form.outputs), np.r_[form.past, form.present], form.ridge)


def levelled(records: list[Record], form: Structure) -> list[Record]:
    """With long logs shifted, so that one equilibrium holds for all of them.

    Levels differ from day to day, as the ambient temperature does. A model would explain that by
    noise that integrates, and its monitor would then forget every lasting fault.
    """
    by_log = {k: list(x) for k, x in groupby(records, lambda x: x.log)}
    long = [k for k, x in by_log.items() if usable(x, form.window.lags) >= _LONG]
    if len(long) <= 1:
        return records
    own = [moments_of(by_log[k], form.window) for k in long]
    total = np.sum(own, axis=0)
    shifts = [m[-1] / m[-1, -1] - total[-1] / total[-1, -1] for m in own]
    between = sum(m[-1, -1] * np.outer(x, x) for m, x in zip(own, shifts, strict=True))
    rows = autoregression(total - between, form)
    steady = rows[:, :-1].reshape(form.outputs, -1, form.width).sum(axis=1)
    levels = {k: np.linalg.lstsq(steady, rows @ x)[0] for k, x in zip(long, shifts, strict=True)}
    return [x._replace(values=x.values - levels.get(x.log, 0)) for x in records]


def states(moments: Array, form: Structure) -> Array:
    """The rows that take the past to states of unit variance, the most telling first."""
    rows, past = autoregression(moments, form), form.past
    markov = -inverse_root(covariance(rows, moments), FLOOR) @ rows[:, past]
    # What the past adds to all later predictions, in units of the innovation.
    future, shift = markov, form.advance[:, past]
    for _ in range(_DOUBLINGS if form.slow else (form.horizon - 1).bit_length()):
        future, shift = np.asarray(np.linalg.qr(np.r_[future, future @ shift], "r")), shift @ shift
    centering = np.eye(len(moments))[form.past]
    centering[:, -1] = -moments[form.past, -1] / moments[-1, -1]
    values, vectors = np.linalg.eigh(future @ covariance(centering, moments) @ future.T)
    return np.asarray((vectors / np.sqrt(np.maximum(values, FLOOR))).T[::-1] @ future)


def _trajectory(a: Array, drive: Array, start: Array) -> Array:
    """x(k + 1) = a x(k) + drive(k). In Schur form, each state is a scalar recursion."""
    t, basis = scipy.linalg.schur(a, output="complex")
    x = basis.conj().T @ np.vstack([start, drive[:-1]]).T
    for i in reversed(range(len(a))):
        x[i, 1:] += t[i, i + 1 :] @ x[i + 1 :, :-1]
        x[i] = scipy.signal.lfilter([1], [1, -t[i, i]], x[i])
    return np.asarray((basis @ x).real.T)


class Predictor(NamedTuple):
    """x(k + 1) = a x + b [y u 1], with the innovation e = c x + d [y u 1] of covariance `noise`."""

    a: Array
    b: Array
    c: Array
    d: Array
    noise: Array
    from_window: Array

    @property
    def is_stable(self) -> bool:
        return bool((abs(np.linalg.eigvals(self.a)) < 1).all())

    def _start(self, piece: Piece) -> tuple[Array, Array]:
        """The first state, and [y u 1] at each sample."""
        z = piece.values[-len(piece.measured) :]
        return self.from_window @ piece.rows(np.zeros(1, int))[0], np.c_[z, np.ones(len(z))]

    def errors(self, fold: Fold) -> Array:
        """The innovations in the measured samples."""
        parts = []
        for piece in fold.pieces:
            start, z = self._start(piece)
            x = _trajectory(self.a, z @ self.b.T, start)
            parts.append((x @ self.c.T + z @ self.d.T)[piece.measured])
        return np.vstack(parts)

    def plant(self) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D from [u 1] to y, where there is no innovation."""
        p = len(self.c)
        gain, d = self.b[:, :p], -self.d[:, p:]
        return self.a - gain @ self.c, self.b[:, p:] + gain @ d, -self.c, d

    def simulation_errors(self, fold: Fold) -> Array:
        """Those of the outputs that the controls alone predict, from the start of each piece."""
        (a, b, c, d), parts = self.plant(), []
        for piece in fold.pieces:
            start, z = self._start(piece)
            y, u = np.hsplit(z, [len(c)])
            parts.append((y - _trajectory(a, u @ b.T, start) @ c.T - u @ d.T)[piece.measured])
        return np.vstack(parts)

    def equilibrium(self, steady: Array) -> Array:
        """The v nearest to zero for which the constant [y u] = `steady` v leaves no innovation."""
        gain = self.d + self.c @ np.linalg.solve(np.eye(len(self.a)) - self.a, self.b)
        return np.asarray(np.linalg.lstsq(gain[:, :-1] @ steady, -gain[:, -1])[0])


def predictor(moments: Array, form: Structure, from_past: Array) -> Predictor:
    """The matrices that fit these states best."""
    n, width = len(from_past), form.width
    # A window becomes [y u, x, next x, 1].
    now, following = width + np.arange(n), width + n + np.arange(n)
    change = np.zeros((width + 2 * n + 1, len(moments)))
    change[:width, :width], change[-1, -1] = np.eye(width), 1
    change[np.ix_(now, form.past)], change[following] = from_past, from_past @ form.advance
    small, signals = change @ moments @ change.T, np.r_[np.arange(width), -1]
    output = regression(small, np.arange(form.outputs), np.r_[now, form.present])
    state = -regression(small, following, np.r_[now, signals])
    parts = (rows[:, k] for rows in (state, output) for k in (now, signals))
    a, b, c, d = parts
    return Predictor(a, b, c, d, covariance(output, small), change[now])
