"""The choices that lead from healthy logs to a model, and that model from any part of the logs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

from .._arguments import Array
from .._errors import UsabilityWarning, warn
from ..systems.realization import Realization
from . import records, selection, subspace
from .delays import Taps, found_taps
from .records import Fold, Record, Window
from .subspace import Predictor, Structure

# The last fold has no say in any choice, so that the fit on it is honest.
_FOLDS = 5
# A term of the autoregression needs this many samples, and there are never more terms than this.
_ROWS_PER_TERM, _MOST_TERMS = 5, 400
#: No fewer samples than this can be cross-validated.
LEAST_ROWS = 50
#: A signal that moves by less than this share of its size is constant.
CONSTANT = 1e-12
#: A signal of which this share of the variance is left unexplained carries nothing of its own.
DETERMINED = 1e-10
# A control must not follow from so many of its own past values, as a sine or two do.
_EXCITATION = 4
# A sine has more than this share of its power within so many bins of its frequency.
_PURE, _LINE_WIDTH = 0.99, 2
# The means of the past have time constants from so many samples up, each twice the last if there
# is room for so many terms, until they reach this share of the longest log.
_BRIEFEST_MEAN, _MOST_MEANS, _LONGEST_MEAN = 4, 200, 0.25


def _scales(data: Sequence[Array], names: Sequence[str]) -> tuple[Array, Array]:
    """The mean and the standard deviation of each signal."""
    moments = []
    for name, column in zip(names, np.vstack(data).T, strict=True):
        x = column[np.isfinite(column)]
        if len(x) < LEAST_ROWS:
            raise ValueError(
                f"{name!r} has {len(x)} values, which is too little data; "
                f"record at least {LEAST_ROWS} samples, with time along axis 0"
            )
        if np.ptp(x) <= CONSTANT * abs(x).max():
            raise ValueError(
                f"{name!r} is constant, so the data has too little excitation; "
                "record a log in which it moves, or leave it out"
            )
        moments.append((x.mean(), x.std()))
    center, spread = np.transpose(moments)
    return center, spread


def _held(log: Array) -> Array:
    """A sensor that misses most samples keeps its last reading, as no later one may leak in."""
    read = np.isfinite(log)
    last = np.maximum.accumulate(np.where(read, np.arange(len(log))[:, None], 0))
    usual = [np.median(np.diff(np.flatnonzero(x))) if x.sum() > 1 else 1 for x in read.T]
    is_due = np.arange(len(log))[:, None] - last < usual
    return np.where(is_due, np.take_along_axis(log, last, 0), log)


def _rows_for(horizon: int, width: int) -> int:
    return max(_ROWS_PER_TERM * horizon * width, LEAST_ROWS)


def _require_enough(data: Sequence[Record], width: int, least: int) -> None:
    if (count := records.usable(data, least)) < (needed := _rows_for(least, width)):
        raise ValueError(
            f"{count} complete samples are too little data for {width} signals, as this model "
            f"needs {needed}; record more, leave out signals, or ask for a lower order"
        )


def _window(data: Sequence[Record], width: int, least: int) -> Window:
    """The largest that the data supports."""
    _require_enough(data, width, least)
    count = records.usable(data, least)
    enough = count * (1 - records.WARM_UP)
    possible = (
        k for k in selection.HORIZONS if records.usable(data, k) >= max(_rows_for(k, width), enough)
    )
    lags = max([least, *(k for k in possible if k * width <= _MOST_TERMS)])
    span = max(_LONGEST_MEAN * max(len(x.values) for x in data), _BRIEFEST_MEAN)
    room = min(_MOST_MEANS, count // (2 * _ROWS_PER_TERM)) // width
    times = np.geomspace(_BRIEFEST_MEAN, span, min(room, round(np.log2(2 * span / _BRIEFEST_MEAN))))
    return Window(width, lags, tuple(1 - 1 / times))


def _is_one_sine(u: Array) -> bool:
    """Rounding hides that from a regression, which takes it for excitation."""
    power = scipy.signal.periodogram(u, window="hann")[1]
    peak = int(power.argmax())
    line = power[max(peak - _LINE_WIDTH, 0) : peak + _LINE_WIDTH + 1]
    return bool(peak > 2 * _LINE_WIDTH and line.sum() > _PURE * power.sum())


def _check_excitation(data: Sequence[Record], outputs: int, names: Sequence[str]) -> None:
    width = len(names)
    moments = records.moments(data, Window(width, _EXCITATION))
    recent = np.arange(len(moments) - 1)

    def follows(j: int, sources: Array) -> bool:
        rows = subspace.regression(moments, np.array([j]), np.r_[sources[sources != j], -1])
        return bool(subspace.covariance(rows, moments).item() < DETERMINED)

    for j in range(outputs, width):
        if follows(j, recent[recent % width >= outputs]):
            raise ValueError(
                f"{names[j]!r} follows from its own past or from the other controls, so the data "
                "has too little excitation; move each control on its own, as with random steps"
            )
    for j in range(outputs, width):
        if len(data) == 1 and _is_one_sine(data[0].values[:, j]):
            warn(
                f"{names[j]!r} is one sine, which is too little excitation: the model holds only "
                "at that frequency; move it in random steps",
                UsabilityWarning,
            )
        # Without noise the plant itself ties a control to the outputs, which is harmless.
        if follows(j, recent) and not all(follows(i, recent[outputs:]) for i in range(outputs)):
            warn(
                f"{names[j]!r} follows exactly from the outputs, so there is too little excitation "
                "to tell the plant from its controller; move the set points while recording",
                UsabilityWarning,
            )


def _fitted(
    folds: Sequence[Fold], candidates: Sequence[tuple[Structure, int]]
) -> tuple[Structure, Predictor, Predictor]:
    """The first candidate with stable predictors, from all folds but the last and from all."""
    known = np.sum([x.moments for x in folds[:-1]], axis=0)
    for form, order in candidates:
        trial, final = (
            subspace.predictor(m, form, subspace.states(m, form)[:order])
            for m in (known, known + folds[-1].moments)
        )
        if trial.is_stable and final.is_stable:
            return form, trial, final
    raise ValueError(
        "no model of these logs has a stable predictor; leave out order, or record more data"
    )


class Study(NamedTuple):
    """The choices, with the models that they give: from all the data, and from all but its end.

    The predictors work on scaled signals, and have a control for each of the `taps`.
    """

    center: Array
    spread: Array
    taps: Taps
    form: Structure
    folds: list[Fold]
    trial: Predictor
    final: Predictor

    @classmethod
    def of(
        cls,
        data: Sequence[Array],
        outputs: int,
        names: Sequence[str],
        order: int | None = None,
        feedthrough: bool | None = None,
    ) -> Study:
        center, spread = _scales(data, names)
        scaled, least = [(_held(x) - center) / spread for x in data], -(-(order or 1) // outputs)
        plain = records.without_gaps(scaled)
        _require_enough(plain, len(names), least)
        _check_excitation(plain, outputs, names)
        taps = found_taps(plain, outputs)
        tapped = records.without_gaps([taps.applied(x) for x in scaled]) if taps.states else plain
        window = _window(tapped, taps.width, least)
        whole = Structure(window, outputs, window.lags, 0, True, subspace.FLOOR).tight
        folds = records.folds(subspace.levelled(tapped, whole), window, _FOLDS)
        form = selection.structure(folds[:-1], window, outputs, least, feedthrough)
        form, trial, final = _fitted(folds, selection.ranked(folds[:-1], form, order))
        return cls(center, spread, taps, form, folds, trial, final)

    @property
    def moments(self) -> Array:
        return np.asarray(np.sum([x.moments for x in self.folds], axis=0))

    def refitted(self, data: Sequence[Array], wanted: Sequence[Array]) -> Predictor | None:
        """With the same choices, for these rows of each log. None if no stable one comes of it."""
        form, order = self.form.tight, len(self.final.a)
        scaled = [self.taps.applied((_held(x) - self.center) / self.spread) for x in data]
        parts = records.without_gaps(scaled, wanted)
        if records.usable(parts, form.horizon) < form.window.size:
            return None
        plain = form._replace(slow=0, feedthrough=True, ridge=subspace.FLOOR).tight
        moments = records.moments(subspace.levelled(parts, plain), form.window)
        model = subspace.predictor(moments, form, subspace.states(moments, form)[:order])
        return model if model.is_stable else None

    def point(self, model: Predictor) -> Array:
        """The equilibrium [y u] that lies nearest to the mean of the data."""
        return self.center + self.spread * model.equilibrium(self.taps.steady)

    def filter(self, model: Predictor, dt: float) -> Realization:
        """From the deviations of [y u] in the user's units to the white innovation."""
        white = scipy.linalg.inv(np.linalg.cholesky(model.noise))
        a, b, c, d = self.taps.before(model.a, model.b[:, :-1], model.c, model.d[:, :-1])
        return Realization(a, b / self.spread, white @ c, white @ d / self.spread, None, dt)

    def plant(self, dt: float) -> Realization:
        """From [u, unit noise] to y, in the user's units."""
        model, p = self.final, self.form.outputs
        (a, b, c, d), root = model.plant(), np.linalg.cholesky(model.noise)
        # The noise stands where the outputs do in the filter.
        a, b, c, d = self.taps.before(
            a, np.c_[model.b[:, :p] @ root, b[:, :-1]], c, np.c_[root, d[:, :-1]]
        )
        b, d = (np.c_[x[:, p:] / self.spread[p:], x[:, :p]] for x in (b, d))
        return Realization(a, b, self.spread[:p, None] * c, self.spread[:p, None] * d, None, dt)
