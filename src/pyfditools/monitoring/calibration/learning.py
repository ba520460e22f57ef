"""Calibration: a corrected filter, the covariances of its residual, and thresholds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arguments import TINY, Array
from ..._errors import warn
from ..._kernels.monitor import VALID, Results
from ..._storage import stored
from ..estimator import Estimator, rejected_cells
from ..evidence.levels import (
    EXACT_MODEL,
    INEXACT_MODEL,
    Statistics,
    at_each_step,
    chi_square,
    inverse_root,
    samples_in_mean,
    smoothed,
)
from ..evidence.thresholds import (
    bursts,
    require_enough_samples,
    rounding_floors,
    thresholds_for_rate,
)
from .correction import Correction
from .regression import FOLDS, Choice, Regression
from .samples import HealthyLog, responses, without_transients

# More samples than this add nothing to a regression.
_MOST_ROWS = 60_000
# A term needs this many samples, and there are never more terms than this.
_ROWS_PER_TERM, _MOST_TERMS = 20, 400
# Inputs count as calibrated up to this multiple of their range.
_RANGE = 1.1
# A signal that moves by less than this share of its size is constant.
_CONSTANT = 1e-9
# The data drifts if its mean moves by this many standard deviations of the smoothed residual.
_DRIFT = 2.0
# A sensor counts as stuck only after this multiple of the equal readings that healthy data had.
_STILL_MARGIN = 3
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


def _shrunk(covariance: Array, samples: Array | float, level: float) -> Array:
    """Toward `level` times I, as far as few samples leave it in doubt."""
    size, count = covariance.shape[-1], np.reshape(samples, (-1, 1, 1))
    return (count * covariance + size * level * np.eye(size)) / (count + size)


def _moments(x: Array, steps: Array, period: int) -> tuple[Array, Array]:
    """The sum of x x' at each step of the period, and the number of its rows."""
    parts = [x[steps == k] for k in range(period)]
    return np.array([z.T @ z for z in parts]), np.array([len(z) for z in parts])


def _levels_only(estimator: Estimator, data: Sequence[Array], settling: int) -> list[Results]:
    loop = estimator.loop(np.ones(2), None)
    return [loop.run(loop.start(settling), v) for v in data]


def _healthy_log(nominal: Estimator, v: Array, found: Results) -> HealthyLog:
    due = nominal.filters.used[np.arange(len(v)) % nominal.period]
    lost = ~np.isfinite(v)
    lost[:, : due.shape[1]] = due & (lost[:, : due.shape[1]] | rejected_cells(found))
    return HealthyLog.of(v, found["status"] == VALID, lost)


def _with_habits(estimator: Estimator, data: Sequence[Array]) -> Estimator:
    """With the usual interval between each sensor's readings, and how long it can stand still."""
    intervals, stillness = estimator.intervals.copy(), estimator.stillness.copy()
    for v in data:
        due = estimator.filters.used[np.arange(len(v)) % estimator.period]
        for j in range(estimator.outputs):
            x = v[due[:, j], j]
            read = np.flatnonzero(np.isfinite(x))
            if len(read) > 1:
                changes = np.r_[0, 1 + np.flatnonzero(np.diff(x[read])), len(read)]
                intervals[j] = max(intervals[j], np.median(np.diff(read)))
                stillness[j] = max(stillness[j], _STILL_MARGIN * np.diff(changes).max())
    return replace(estimator, intervals=intervals, stillness=stillness)


class _Learner:
    """The regression of the residual on a constant, the terms of a `Correction`, and products.

    The products are those of the controls and their lags, which the sample loop subtracts itself.
    """

    def __init__(self, nominal: Estimator, logs: Sequence[HealthyLog], floor: float) -> None:
        period, self.floor = nominal.period, floor
        # A stride that shares a factor with the period would miss some of its steps.
        stride = 1 + sum(x.complete.sum() for x in logs) // _MOST_ROWS
        while np.gcd(stride, period) > 1:
            stride += 1
        rows = [np.flatnonzero(x.complete)[::stride] for x in logs]
        self.steps = np.concatenate(rows) % period
        self.folds = np.arange(len(self.steps)) * FOLDS // len(self.steps)
        most = min(len(self.steps) // period // _ROWS_PER_TERM, _MOST_TERMS)
        # Only the fault of a sensor or an actuator can be read off a filter that reads y anew.
        offered = (Correction(nominal, k) for k in range(3 - (nominal.cells < 0).any(), -1, -1))
        self.correction = next(x for x in offered if len(x.term_groups()) <= most)
        self.groups = self.correction.term_groups()

        systems, q = self.correction.regressors(), nominal.forms[0].outputs
        pairs = [(x, k) for x, k in zip(logs, rows, strict=True) if len(k)]
        forced, free = zip(*(responses(systems, nominal, *x) for x in pairs), strict=True)
        signals = np.concatenate([x.lagged_signals(nominal)[k] for x, k in pairs])
        products = self._products(nominal, signals, most - len(self.groups))
        table = np.c_[np.concatenate(forced), np.ones(len(signals)), products]
        pieces = np.split(table, np.cumsum([len(x) for x in forced])[:-1])
        table = np.concatenate(
            [
                without_transients(x, z, k % period)
                for x, z, (_, k) in zip(pieces, free, pairs, strict=True)
            ]
        )
        self.residuals, terms, constant, products = np.split(
            table, np.cumsum([q, len(self.groups), 1]), axis=1
        )
        sums, counts = _moments(terms, self.steps, period)
        self.moments = sums / np.maximum(counts, 1)[:, None, None]
        terms = np.c_[terms, products]
        self.centers = constant[:, 0] @ terms / (constant[:, 0] @ constant[:, 0] + 1)
        centered = terms - constant * self.centers
        deviations = np.sqrt(np.square(centered).mean(axis=0))
        moves = deviations > _CONSTANT * abs(self.centers) + TINY
        self.scales = np.where(moves, 1 / deviations, 0)
        self.terms = np.c_[constant, centered * self.scales]
        self.regression = Regression.of(self.terms, self.residuals, self.folds, self.steps, period)

    def _products(self, nominal: Estimator, signals: Array, room: int) -> Array:
        """In the sequence of the sample loop, without the constant. It also sets their ranges."""
        count = len(nominal.statistics.center)
        low, high = signals[:, :count].min(axis=0), signals[:, :count].max(axis=0)
        center, least = (low + high) / 2, _CONSTANT * (abs(low) + abs(high) + _CONSTANT)
        spread = np.maximum(_RANGE * (high - low) / 2, least)
        self.statistics = replace(nominal.statistics, center=center, spread=spread)
        scaled = (
            (signals.reshape(len(signals), -1, count or 1) - center) / spread * (spread > least)
            if count
            else signals
        )
        features = np.c_[np.ones(len(signals)), scaled.reshape(len(signals), -1)]
        first, second = (k[1:] for k in np.triu_indices(features.shape[1]))
        # What is linear in a control belongs to the correction, so that R learns of it.
        controls = nominal.filters.inputs.count - nominal.outputs
        own = (first > 0) | ((second - 1) % (count or 1) >= controls)
        kept = len(first) * (len(first) <= room)
        return (features[:, first[:kept]] * features[:, second[:kept]]) * own[:kept]

    def _up_to(self, groups: int) -> Array:
        return np.flatnonzero(np.r_[True, self.groups < groups])

    def choice(self) -> Choice:
        linear = self.regression.best([self._up_to(k) for k in range(self.correction.groups + 1)])
        products = np.arange(1 + len(self.groups), self.terms.shape[1])
        return self.regression.best([linear.terms, np.r_[linear.terms, products]])

    def kind(self, choice: Choice) -> str:
        if choice.terms[-1] > len(self.groups):
            return "quadratic"
        return "linear" if len(choice.terms) > 1 else "offset"

    def _remainder(self, weights: Array) -> Array:
        return self.residuals - at_each_step(weights.mT, self.terms, self.steps)

    def _white(self, remainder: Array, rows: Array) -> Array:
        present = self.correction.nominal.forms[0].output_mask
        sums, counts = _moments(remainder[rows], self.steps[rows], len(present))
        level = np.einsum("kii", sums).sum() / (counts @ present.sum(axis=1))
        covariance = _shrunk(sums / np.maximum(counts, 1)[:, None, None], counts, level)
        return inverse_root(covariance, self.floor**2 + TINY) * present[:, None]

    def _means(self, statistics: Statistics, remainder: Array) -> Array:
        return smoothed(at_each_step(statistics.lasting, remainder, self.steps), statistics.slow)

    def fitted(self, choice: Choice, without: int | None = None) -> Estimator:
        weights, rows = (
            self.regression.solve(choice.terms, choice.ridge, without),
            self.folds != without,
        )
        remainder = self._remainder(weights)
        white = self._white(remainder, rows)
        slopes = weights[:, 1:] * self.scales[:, None]
        offset = weights[:, :1] - self.centers[None] @ slopes
        linear, products = np.split(slopes, [len(self.groups)], axis=1)
        estimator = self.correction.applied(linear, self.moments, white)
        statistics = self.statistics.whitened(white, estimator.forms[len(estimator.forms) // 2])

        means = self._means(statistics, remainder)[rows]
        long = means.T @ means / len(means)
        independent = 2 * len(means) / samples_in_mean(statistics.slow)
        long = _shrunk(long, independent, long.trace() / len(long))[0]
        statistics = replace(
            statistics,
            learned=np.concatenate([offset, products], axis=1) if products.any() else offset,
            lasting=inverse_root(long, _CONSTANT) @ statistics.lasting,
            # Where the mean varies more than white noise would make it, the verdict trusts it less.
            scaling=inverse_root(long, 1) @ white
            if estimator.period == 1
            else white / np.sqrt(max(long.trace() / len(long), 1)),
            model_error=EXACT_MODEL if self.kind(choice) == "offset" else INEXACT_MODEL,
        )
        return replace(estimator, statistics=statistics)

    def drifts(self, choice: Choice) -> bool:
        """Judged before the past of the residual and the outputs is used, which follows a drift."""
        followers = 1 + np.flatnonzero(self.groups > 0)
        weights = self.regression.solve(np.setdiff1d(choice.terms, followers), choice.ridge)
        means = self._means(self.statistics, self._remainder(weights))
        parts = [means[self.folds == fold] for fold in range(FOLDS)]
        within = np.concatenate([x - x.mean(axis=0) for x in parts])
        shift = inverse_root(within.T @ within / len(within), _CONSTANT) @ (
            parts[-1].mean(axis=0) - parts[0].mean(axis=0)
        )
        return bool(np.square(shift).mean() > _DRIFT**2)


def _rescaled(nominal: Estimator, levels: Array) -> Estimator:
    """With the noise that the first level shows, and as much mistrust as the second calls for."""
    statistics = nominal.statistics
    expected = nominal.forms[0].output_mask.sum(axis=1).mean(), statistics.lasting.shape[1]
    noise, bias = np.sqrt(levels.mean(axis=0) / expected) + _CONSTANT
    statistics = replace(
        statistics,
        white=statistics.white / noise,
        lasting=statistics.lasting / bias,
        scaling=statistics.scaling / max(noise, bias),
        model_error=INEXACT_MODEL,
    )
    return replace(nominal, statistics=statistics)


def calibrated(
    nominal: Estimator, data: Sequence[Array], settling: int, rate: float
) -> tuple[Estimator, Array, Calibration]:
    """The estimator for these healthy logs, its thresholds, and a summary."""
    nominal = _with_habits(nominal, data)
    plain = _levels_only(nominal, data, settling)
    logs = [_healthy_log(nominal, *x) for x in zip(data, plain, strict=True)]
    valid = np.concatenate([x.valid for x in logs])
    require_enough_samples(valid.sum(), rate, LEAST_ALARMS)

    def levels_of(estimator: Estimator) -> Array:
        return np.concatenate([x["levels"] for x in _levels_only(estimator, data, settling)])[valid]

    if sum(x.complete.sum() for x in logs) < min(valid.sum() / FOLDS**2, _MOST_ROWS):
        warn(
            "nearly every sample of this data lies at a gap, so only the size of the noise and "
            "the thresholds were learned; describe a slow sensor with periodic.multirate"
        )
        estimator = _rescaled(nominal, levels_of(nominal))
        levels, kind, drifts = levels_of(estimator), "offset", False
    else:
        values = np.concatenate([x.values for x in logs])[:, : nominal.filters.inputs.count]
        floor = rounding_floors(nominal.filters.cycles, values, nominal.offsets[0]).max()
        learner = _Learner(nominal, logs, floor)
        choice, folds = learner.choice(), np.arange(valid.sum()) * FOLDS // valid.sum()
        # Every level that sets a threshold comes from a part of the data that was not fitted.
        parts = [levels_of(learner.fitted(choice, k))[folds == k] for k in range(FOLDS)]
        estimator, levels = learner.fitted(choice), np.concatenate(parts)
        kind, drifts = learner.kind(choice), learner.drifts(choice)

    # Levels of pure rounding are tiny, and a threshold must stay above them.
    thresholds = thresholds_for_rate(levels, rate, np.full(2, chi_square(1, 0.5)))
    doubt = float(np.exp(2 * np.sqrt(2 / max(len(bursts(levels, thresholds)), 1))))
    likely = rate / doubt, min(rate * doubt, 1.0)
    return estimator, thresholds, Calibration(len(levels), rate, likely, kind, drifts)
