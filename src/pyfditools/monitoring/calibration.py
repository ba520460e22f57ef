"""Learning from healthy logs what a model gets wrong.

The residual is regressed on the controls, their lagged values and the products of those. It is
never regressed on a measurement, which would absorb that sensor's own fault.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arguments import TINY, Array
from .._kernels.monitor import VALID, Results
from .._storage import stored
from ..periodic.cycle import Cycle
from .statistics import (
    EXACT_MODEL,
    Statistics,
    at_each_step,
    chi_square,
    inverse_root,
    samples_in_mean,
    smoothed,
)
from .thresholds import bursts, require_enough_samples, thresholds_for_rate

# Every figure that sets a threshold comes from a part of the data that was not fitted.
_FOLDS = 4
# More samples than this add nothing to a regression.
_MOST_ROWS = 60_000
# A term needs this many samples, and there are never more terms than this.
_ROWS_PER_TERM, _MOST_TERMS = 20, 300
# The weights of the ridge that are tried, for features within 1.
_RIDGES = 1e-6, 1e-4, 1e-2
# More terms must lower the variance on fresh data by this share.
_WORTHWHILE = 5e-3
# Inputs count as calibrated up to this multiple of their range.
_RANGE = 1.1
# An input that moves by less than this share of its size is constant.
_CONSTANT = 1e-9
# The value of `model_error` if the controls show in the residual, so that gains are off,
_WRONG_GAINS = 0.1
# and if only its noise is, so that the residual is not white.
_WRONG_NOISE = 0.01
# That shows in a mean whose variance is off by this share, if chance does that only so rarely.
_COLOURED, _CHANCE = 0.2, 1e-3
# The data drifts if its mean moves by this many standard deviations of the smoothed residual.
_DRIFT = 2.0
#: So many false alarms are needed at least.
LEAST_ALARMS = 9


@stored
class Calibration(NamedTuple):
    """What `calibrate` found.

    Attributes
    ----------
    samples : int
        How many were evaluated.
    false_alarm_rate : float
        The rate that was asked for.
    likely_rates : tuple of float
        The range in which the true rate lies with 95% confidence, on data like this.
    learned : {'offset', 'linear', 'quadratic'}
        How the healthy residual depends on the controls. That part is now subtracted.
    drifts : bool
        Whether the mean of the residual moved between the first and the last quarter of the data.
    """

    samples: int
    false_alarm_rate: float
    likely_rates: tuple[float, float]
    learned: str
    drifts: bool

    def __repr__(self) -> str:
        low, high = self.likely_rates
        return (
            f"Calibration(samples={self.samples}, false_alarm_rate={self.false_alarm_rate:g}, "
            f"likely_rates=({low:.2g}, {high:.2g}), learned={self.learned!r}, drifts={self.drifts})"
        )


def _held(x: Array) -> Array:
    """With the last number in place of each missing one."""
    rows = np.where(np.isfinite(x), np.arange(1, len(x) + 1)[:, None], 0)
    return np.take_along_axis(np.vstack([np.zeros(x.shape[1]), x]), np.maximum.accumulate(rows), 0)


def _terms(features: Array, count: int) -> Array:
    """In the sequence of the sample loop. The first feature is 1, so the linear ones come first."""
    first, second = (k[:count] for k in np.triu_indices(features.shape[1]))
    return features[:, first] * features[:, second]


def _shrunk(covariance: Array, samples: Array | float, level: float) -> Array:
    """Toward `level` times I, as far as few samples leave it in doubt."""
    size, count = covariance.shape[-1], np.reshape(samples, (-1, 1, 1))
    return (count * covariance + size * level * np.eye(size)) / (count + size)


def _is_white(covariance: Array, samples: float) -> bool:
    """Whether the covariance of the mean is I, as for white noise."""
    errors, size = np.linalg.eigvalsh(covariance) - 1, len(covariance)
    chance = chi_square(size * (size + 1) / 2, _CHANCE)
    return bool(abs(errors).max() < _COLOURED or samples * (errors @ errors) / 2 < chance)


@dataclass(frozen=True)
class _Regression:
    """The normal equations of each fold and each step of the period."""

    gram: Array
    cross: Array
    squares: float

    @classmethod
    def of(cls, x: Array, r: Array, folds: Array, steps: Array, period: int) -> _Regression:
        gram, cross = (np.zeros((_FOLDS * period, x.shape[1], z.shape[1])) for z in (x, r))
        groups = folds * period + steps
        order = np.argsort(groups, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            gram[groups[rows[0]]], cross[groups[rows[0]]] = x[rows].T @ x[rows], x[rows].T @ r[rows]
        parts = (z.reshape(_FOLDS, period, *z.shape[1:]) for z in (gram, cross))
        return cls(next(parts), next(parts), float(np.square(r).sum()))

    def solve(self, terms: int, ridge: float, without: int | None = None) -> Array:
        kept = np.arange(_FOLDS) != without
        gram, cross = self.gram[kept, :, :terms, :terms].sum(0), self.cross[kept, :, :terms].sum(0)
        return np.linalg.solve(gram + (ridge * gram[:, :1, :1] + 1) * np.eye(terms), cross)

    def error(self, terms: int, ridge: float) -> float:
        """On each fold, of the fit to the others."""
        total = self.squares
        for fold in range(_FOLDS):
            w = self.solve(terms, ridge, fold)
            fitted = self.gram[fold, :, :terms, :terms] @ w
            total += float((w * (fitted - 2 * self.cross[fold, :, :terms])).sum())
        return total

    def choice(self, counts: Sequence[int]) -> tuple[int, float]:
        best, least = (1, _RIDGES[0]), self.error(1, _RIDGES[0])
        for terms in counts:
            error, ridge = min((self.error(terms, ridge), ridge) for ridge in _RIDGES)
            if error < (1 - _WORTHWHILE) * least:
                best, least = (terms, ridge), error
        return best


class Learner:
    """`run` takes statistics, and returns what the sample loop makes of each log with them.

    `signals` are the controls of each log, and `floor` is the least residual that is not rounding.
    """

    def __init__(
        self,
        nominal: Statistics,
        form: Cycle,
        run: Callable[[Statistics], list[Results]],
        signals: Sequence[Array],
        floor: float,
    ) -> None:
        self.form, self.run, self.floor = form, run, floor
        plain = run(replace(nominal, learned=nominal.learned[:, :0]))
        self.valid = np.concatenate([x.status == VALID for x in plain])
        self.residuals = np.concatenate([x.residuals for x in plain])[self.valid]
        self.steps = np.concatenate([np.arange(len(x)) % form.period for x in signals])[self.valid]
        self.folds = np.arange(len(self.steps)) * _FOLDS // max(len(self.steps), 1)
        self.nominal, self.signals = nominal, [_held(x) for x in signals]

    def _regression(self) -> tuple[Statistics, _Regression, list[int]]:
        values = np.concatenate(self.signals)[self.valid]
        low, high = values.min(axis=0), values.max(axis=0)
        center, least = (low + high) / 2, _CONSTANT * (abs(low) + abs(high) + _CONSTANT)
        spread = np.maximum(_RANGE * (high - low) / 2, least)
        # A stride that shares a factor with the period would miss some of its steps.
        stride = 1 + len(values) // _MOST_ROWS
        while np.gcd(stride, self.form.period) > 1:
            stride += 1
        rows = np.flatnonzero(self.valid)[::stride]
        columns = [np.ones((len(rows), 1))]
        for lag in (0, *self.nominal.lags):
            lagged = np.concatenate([smoothed(x, lag) if x.size else x for x in self.signals])[rows]
            columns.append((lagged - center) / spread * (spread > least))
        features = np.hstack(columns)
        linear = features.shape[1]
        most = min(len(rows) // self.form.period // _ROWS_PER_TERM, _MOST_TERMS)
        counts = [k for k in (linear, linear * (linear + 1) // 2) if 1 < k <= most]
        r, folds, steps = (x[::stride] for x in (self.residuals, self.folds, self.steps))
        terms = _terms(features, max(counts, default=1))
        regression = _Regression.of(terms, r, folds, steps, self.form.period)
        return replace(self.nominal, center=center, spread=spread), regression, counts

    def _field(self, statistics: Statistics, name: str) -> Array:
        return np.concatenate([getattr(x, name) for x in self.run(statistics)])[self.valid]

    def _whitened(self, statistics: Statistics, rows: Array) -> tuple[Statistics, Array]:
        """By the covariances of these rows. Also the smoothed residual, before its whitening."""
        r, present = self._field(statistics, "residuals"), self.form.output_mask
        (period, q), steps = present.shape, self.steps[rows]
        squares = np.zeros((period, q, q))
        for i in range(q):
            products = r[rows, i, None] * r[rows]
            squares[:, i] = np.transpose([np.bincount(steps, x, period) for x in products.T])
        counts = np.bincount(steps, minlength=period)
        level = np.einsum("kii", squares).sum() / (counts @ present.sum(axis=1))
        short = _shrunk(squares / np.maximum(counts, 1)[:, None, None], counts, level)
        white = inverse_root(short, self.floor**2 + TINY) * present[:, None]
        statistics = statistics.whitened(white, self.form)
        mean = smoothed(at_each_step(statistics.lasting, r, self.steps), statistics.slow)
        long = mean[rows].T @ mean[rows] / len(steps)
        independent = 2 * len(steps) / samples_in_mean(statistics.slow)
        long = _shrunk(long, independent, long.trace() / len(long))[0]
        excess = max(long.trace() / len(long), 1)
        # Where the mean varies more than white noise would make it, the verdict trusts it less.
        scaling = inverse_root(long, 1) @ white if period == 1 else white / np.sqrt(excess)
        error = EXACT_MODEL if _is_white(long, independent) else _WRONG_NOISE
        return replace(
            statistics,
            lasting=inverse_root(long, _CONSTANT) @ statistics.lasting,
            scaling=scaling,
            model_error=_WRONG_GAINS if statistics.learned.shape[1] > 1 else error,
        ), mean

    def _drifts(self, mean: Array) -> bool:
        parts = [mean[self.folds == fold] for fold in range(_FOLDS)]
        within = np.concatenate([x - x.mean(axis=0) for x in parts])
        shift = inverse_root(within.T @ within / len(within), _CONSTANT) @ (
            parts[-1].mean(axis=0) - parts[0].mean(axis=0)
        )
        return bool(np.square(shift).mean() > _DRIFT**2)

    def learn(self, rate: float) -> tuple[Statistics, Array, Calibration]:
        """The statistics, their thresholds, and a summary."""
        require_enough_samples(len(self.steps), rate, LEAST_ALARMS)
        scaled, regression, counts = self._regression()
        terms, ridge = regression.choice(counts)
        levels = np.zeros((len(self.steps), 2))
        for fold in range(_FOLDS):
            fitted = replace(scaled, learned=regression.solve(terms, ridge, fold))
            fresh = self.folds == fold
            levels[fresh] = self._field(self._whitened(fitted, ~fresh)[0], "levels")[fresh]
        fitted = replace(scaled, learned=regression.solve(terms, ridge))
        statistics, mean = self._whitened(fitted, self.folds >= 0)

        # Levels of pure rounding are tiny, and a threshold must stay above them.
        thresholds = thresholds_for_rate(levels, rate, np.full(2, chi_square(1, 0.5)))
        doubt = float(np.exp(2 * np.sqrt(2 / max(len(bursts(levels, thresholds)), 1))))
        kind = "offset" if terms == 1 else "linear" if terms == counts[0] else "quadratic"
        likely = rate / doubt, min(rate * doubt, 1.0)
        summary = Calibration(len(levels), rate, likely, kind, self._drifts(mean))
        return statistics, thresholds, summary
