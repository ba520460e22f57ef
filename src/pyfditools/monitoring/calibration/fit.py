"""From the regression of a healthy residual to a corrected filter and its covariances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arguments import TINY, Array
from ..._kernels.dense import inverse_root
from ..estimator import Estimator
from ..evidence.levels import (
    EXACT_MODEL,
    INEXACT_MODEL,
    Statistics,
    at_each_step,
    samples_in_mean,
    smoothed,
)
from .correction import OUTPUTS
from .regression import FOLDS, Regression, products_by_group
from .terms import CONSTANT, Terms

# The data drifts if its mean moves by this many standard deviations of the smoothed residual.
_DRIFT = 2.0
# The past of the outputs would undo the decoupling of a disturbance that is quiet in the data. So
# it is used only on a model so wrong that the other terms remove this share of the variance. On
# the plants of benchmarks/service.py it removes at most 2% more from a better model.
_MISFIT = 0.1


def _shrunk(covariance: Array, samples: Array | float, level: float) -> Array:
    """Toward `level` times I, as far as few samples leave it in doubt."""
    size, count = covariance.shape[-1], np.reshape(samples, (-1, 1, 1))
    return (count * covariance + size * level * np.eye(size)) / (count + size)


def mistrusting(statistics: Statistics, means: Array) -> Statistics:
    """The residual counts less where these means of it vary more than white noise would."""
    long, white = means.T @ means / len(means), statistics.white
    independent = 2 * len(means) / samples_in_mean(statistics.slow)
    long = _shrunk(long, independent, long.trace() / len(long))[0]
    is_periodic = len(white) > 1
    return replace(
        statistics,
        lasting=inverse_root(long, CONSTANT) @ statistics.lasting,
        scaling=white / np.sqrt(max(long.trace() / len(long), 1))
        if is_periodic
        else inverse_root(long, 1) @ white,
    )


class Fit:
    """It uses as many groups of terms as are worthwhile. No noise is taken to lie below `floor`."""

    def __init__(self, terms: Terms, floor: float) -> None:
        self.terms, self.floor = terms, floor
        rows = terms.values, terms.residuals, terms.folds, terms.steps
        self.regression = Regression.of(*rows, terms.prior())
        groups = range(terms.correction.groups + 1)
        nested = [np.flatnonzero(np.r_[True, terms.groups < k]) for k in groups]
        safe = nested[: 1 + OUTPUTS]
        misfit = self.regression.log_error(safe[0]) - self.regression.log_error(safe[-1])
        linear = self.regression.best(nested if misfit > _MISFIT else safe)
        products = np.arange(1 + len(terms.groups), terms.values.shape[1])
        self.chosen = self.regression.best([linear, np.r_[linear, products]])

    @property
    def kind(self) -> str:
        if self.chosen[-1] > len(self.terms.groups):
            return "quadratic"
        return "linear" if len(self.chosen) > 1 else "offset"

    def _remainder(self, weights: Array) -> Array:
        return self.terms.residuals - at_each_step(weights.mT, self.terms.values, self.terms.steps)

    def _white(self, remainder: Array, steps: Array) -> Array:
        present = self.terms.correction.nominal.forms[0].output_mask
        sums = products_by_group(remainder, remainder, steps, len(present))
        counts = np.bincount(steps, minlength=len(present))
        level = np.einsum("kii", sums).sum() / (counts @ present.sum(axis=1))
        covariance = _shrunk(sums / np.maximum(counts, 1)[:, None, None], counts, level)
        return inverse_root(covariance, self.floor**2 + TINY) * present[:, None]

    def _means(self, statistics: Statistics, remainder: Array) -> Array:
        lasting = at_each_step(statistics.lasting, remainder, self.terms.steps)
        return smoothed(lasting, statistics.slow)

    def estimator(self, without: int | None = None) -> Estimator:
        """Learned from all folds, or from all but one."""
        terms, rows = self.terms, self.terms.folds != without
        weights = self.regression.solve(self.chosen, without)
        remainder = self._remainder(weights)
        white = self._white(remainder[rows], terms.steps[rows])
        slopes = weights[:, 1:] * terms.scales[:, None]
        offset = weights[:, :1] - terms.centers[None] @ slopes
        linear, products = np.split(slopes, [len(terms.groups)], axis=1)
        estimator = terms.correction.applied(linear, terms.moments, white)
        statistics = terms.statistics.whitened(white, estimator.forms[len(estimator.forms) // 2])

        statistics = mistrusting(statistics, self._means(statistics, remainder)[rows])
        statistics = replace(
            statistics,
            learned=np.concatenate([offset, products], axis=1) if products.any() else offset,
            model_error=EXACT_MODEL if self.kind == "offset" else INEXACT_MODEL,
        )
        return replace(estimator, statistics=statistics)

    def drifts(self) -> bool:
        """Judged before the past of the residual and the outputs is used, which follows a drift."""
        followers = 1 + np.flatnonzero(self.terms.groups > 0)
        weights = self.regression.solve(np.setdiff1d(self.chosen, followers))
        means = self._means(self.terms.statistics, self._remainder(weights))
        parts = [means[self.terms.folds == fold] for fold in range(FOLDS)]
        within = np.concatenate([x - x.mean(axis=0) for x in parts])
        shift = inverse_root(within.T @ within / len(within), CONSTANT) @ (
            parts[-1].mean(axis=0) - parts[0].mean(axis=0)
        )
        return bool(np.square(shift).mean() > _DRIFT**2)
