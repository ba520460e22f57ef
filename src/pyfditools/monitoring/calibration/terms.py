"""The table from which calibration learns: the healthy residual, and the terms that predict it.

The terms are a constant, those of a `Correction`, and products of the controls and their lags,
which the sample loop subtracts itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arguments import TINY, Array
from ..estimator import Estimator
from .correction import Correction
from .regression import FOLDS, products_by_group
from .samples import HealthyLog, responses, without_transients

#: More samples than this add nothing to a regression.
MOST_ROWS = 60_000
#: A signal that moves by less than this share of its size is constant.
CONSTANT = 1e-9
# A term needs this many samples, and there are never more terms than this.
_ROWS_PER_TERM, _MOST_TERMS = 20, 400
# Inputs count as calibrated up to this multiple of their range.
_RANGE = 1.1


def _rows(logs: Sequence[HealthyLog], period: int) -> list[tuple[HealthyLog, Array]]:
    """The samples of each log that are used."""
    stride = 1 + sum(x.complete.sum() for x in logs) // MOST_ROWS
    while np.gcd(stride, period) > 1:  # it would miss some steps of the period
        stride += 1
    return [(x, np.flatnonzero(x.complete)[::stride]) for x in logs if x.complete.any()]


def _ranges(signals: Array) -> tuple[Array, Array, Array]:
    """The center and the spread of each signal, and whether it moves."""
    low, high = signals.min(axis=0), signals.max(axis=0)
    spread, least = _RANGE * (high - low) / 2, CONSTANT * (abs(low) + abs(high) + CONSTANT)
    return (low + high) / 2, np.maximum(spread, least), spread > least


def _products(scaled: Array, controls: int, room: int) -> Array:
    """From the axes (row, lag, signal). They come in the sample loop's sequence, or not at all."""
    rows, lags, signals = scaled.shape
    features = np.c_[np.ones(rows), scaled.reshape(rows, lags * signals)]
    first, second = (k[1:] for k in np.triu_indices(features.shape[1]))
    if len(first) > room:
        return features[:, :0]
    # What is linear in a control belongs to the correction, so that R learns of it.
    is_control = np.r_[False, np.tile(np.arange(signals) < controls, lags)]
    return np.asarray(
        features[:, first] * features[:, second] * ((first > 0) | ~is_control[second])
    )


class Terms:
    """`values` has the constant, and then the terms less `centers`, times `scales`."""

    def __init__(self, nominal: Estimator, logs: Sequence[HealthyLog]) -> None:
        period, used = nominal.period, _rows(logs, nominal.period)
        self.steps = np.concatenate([rows for _, rows in used]) % period
        self.folds = np.arange(len(self.steps)) * FOLDS // len(self.steps)
        most = min(len(self.steps) // period // _ROWS_PER_TERM, _MOST_TERMS)
        self.correction = Correction.largest(nominal, most)
        self.groups = self.correction.term_groups()

        signals = np.concatenate([log.lagged_signals(nominal)[rows] for log, rows in used])
        center, spread, moves = _ranges(signals[:, 0])
        self.statistics = replace(nominal.statistics, center=center, spread=spread)
        controls = nominal.filters.inputs.count - nominal.outputs
        products = _products((signals - center) / spread * moves, controls, most - len(self.groups))

        systems, parts = self.correction.regressors(), []
        pieces = np.split(products, np.cumsum([len(rows) for _, rows in used])[:-1])
        for (log, rows), piece in zip(used, pieces, strict=True):
            forced, free = responses(systems, nominal, log, rows)
            table = np.c_[forced, np.ones(len(rows)), piece]
            parts.append(without_transients(table, free, rows % period))
        edges = np.cumsum([nominal.forms[0].outputs, len(self.groups), 1])
        self.residuals, linear, constant, products = np.split(np.concatenate(parts), edges, axis=1)
        counts = np.maximum(np.bincount(self.steps, minlength=period), 1)[:, None, None]
        self.moments = products_by_group(linear, linear, self.steps, period) / counts
        self._standardize(constant, np.c_[linear, products])

    def _standardize(self, constant: Array, terms: Array) -> None:
        self.centers = constant[:, 0] @ terms / (constant[:, 0] @ constant[:, 0] + 1)
        centered = terms - constant * self.centers
        deviations = np.sqrt(np.square(centered).mean(axis=0))
        moves = deviations > CONSTANT * abs(self.centers) + TINY
        self.scales = np.where(moves, 1 / deviations, 0)
        self.values = np.c_[constant, centered * self.scales]

    def prior(self) -> Array:
        """The inverse covariance of the weights. A product may explain all of the residual."""
        linear, count = self.correction.prior(), len(self.groups)
        prior = np.zeros((len(linear), *self.values.shape[1:] * 2))
        prior[:, 1 : 1 + count, 1 : 1 + count] = linear * np.outer(*[self.scales[:count]] * 2)
        products = np.arange(1 + count, prior.shape[1])
        prior[:, products, products] = 1 / (np.square(self.residuals).mean() + TINY**0.5)
        return prior
