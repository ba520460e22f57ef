"""Predictor-based subspace identification, from the moments of a `Fold`.

A long autoregression predicts the outputs from the past, which feedback does not bias. The few
combinations of the past that it needs are the states. SLICOT's IB01 routines offer MOESP and N4SID
only, and both assume an open loop.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

from .._arguments import Array
from ..monitoring.evidence.levels import inverse_root
from .records import Fold, Record, moments as moments_of, usable

#: The least variance of an error, and the least ridge, for signals of variance 1.
FLOOR = 1e-12
# A record this long gets a level of its own. In a shorter one, that would hide dynamics.
_LONG = 500


class Structure(NamedTuple):
    """The form of the autoregression. The ridge counts for signals of variance 1."""

    outputs: int
    controls: int
    horizon: int
    feedthrough: bool
    ridge: float

    @property
    def width(self) -> int:
        return self.outputs + self.controls

    @property
    def past(self) -> Array:
        return self.width + np.arange(self.horizon * self.width)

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
    """Long records, shifted so that one equilibrium holds for all of them.

    Levels differ from day to day, as the ambient temperature does. A model would explain that by
    noise that integrates, and its monitor would then forget every lasting fault.
    """
    long = [k for k, x in enumerate(records) if usable([x], form.horizon) >= _LONG]
    if len(long) <= 1:
        return records
    own = [moments_of(records[k], form.horizon) for k in long]
    total = np.sum(own, axis=0)
    shifts = [m[-1] / m[-1, -1] - total[-1] / total[-1, -1] for m in own]
    between = sum(m[-1, -1] * np.outer(x, x) for m, x in zip(own, shifts, strict=True))
    rows = autoregression(total - between, form)
    steady = rows[:, :-1].reshape(form.outputs, -1, form.width).sum(axis=1)
    levels = {k: np.linalg.lstsq(steady, rows @ x)[0] for k, x in zip(long, shifts, strict=True)}
    return [x._replace(values=x.values - levels.get(k, 0)) for k, x in enumerate(records)]


def states(moments: Array, form: Structure) -> Array:
    """The rows that take the past to states of unit variance, the most telling first."""
    rows, size = autoregression(moments, form), len(form.past)
    markov = -inverse_root(covariance(rows, moments), FLOOR) @ rows[:, form.past]
    # What the past adds to each later prediction, in units of the innovation.
    shifts = range(0, size, form.width)
    future = np.vstack([np.pad(markov[:, k:], ((0, 0), (0, k))) for k in shifts])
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
    from_past: Array

    @property
    def is_stable(self) -> bool:
        return bool((abs(np.linalg.eigvals(self.a)) < 1).all())

    def errors(self, fold: Fold) -> Array:
        """The innovations in the measured samples."""
        parts = []
        for values, measured in fold.pieces:
            past = values[: fold.lags][::-1].ravel()[: self.from_past.shape[1]]
            z = np.column_stack([values, np.ones(len(values))])[fold.lags :]
            x = _trajectory(self.a, z @ self.b.T, self.from_past @ past)
            parts.append((x @ self.c.T + z @ self.d.T)[measured[fold.lags :]])
        return np.vstack(parts)

    def equilibrium(self) -> Array:
        """The constant [y u] nearest to zero that leaves no innovation."""
        gain = self.d + self.c @ np.linalg.solve(np.eye(len(self.a)) - self.a, self.b)
        return np.asarray(np.linalg.lstsq(gain[:, :-1], -gain[:, -1])[0])


def predictor(moments: Array, form: Structure, from_past: Array) -> Predictor:
    """The matrices that fit these states best."""
    n, width = len(from_past), form.width
    # A window becomes [y u, x, next x, 1].
    now, following = width + np.arange(n), width + n + np.arange(n)
    change = np.zeros((width + 2 * n + 1, len(moments)))
    change[:width, :width], change[-1, -1] = np.eye(width), 1
    change[np.ix_(now, form.past)] = change[np.ix_(following, form.past - width)] = from_past
    small, signals = change @ moments @ change.T, np.r_[np.arange(width), -1]
    output = regression(small, np.arange(form.outputs), np.r_[now, form.present])
    state = -regression(small, following, np.r_[now, signals])
    parts = (rows[:, k] for rows in (state, output) for k in (now, signals))
    a, b, c, d = parts
    return Predictor(a, b, c, d, covariance(output, small), from_past)
