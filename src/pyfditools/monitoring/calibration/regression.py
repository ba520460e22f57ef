"""Regression with a prior, for each step of a period, which chooses terms by cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arguments import EPS, TINY, Array

#: The data is cut into so many stretches. Each is judged by a fit to the others.
FOLDS = 4
# Terms of unit variance may depend on each other exactly. This ridge keeps rounding from mattering.
_RIDGE = 1e-10
# More terms must lower the variance on fresh data by this share.
_WORTHWHILE = 5e-3


def products_by_group(x: Array, z: Array, groups: Array, count: int) -> Array:
    """The sum of x z' over the rows of each group."""
    sums, order = np.zeros((count, x.shape[1], z.shape[1])), np.argsort(groups, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        sums[groups[rows[:1]]] = x[rows].T @ z[rows]
    return sums


@dataclass(frozen=True)
class Regression:
    """The normal equations of each fold and each step of the period. Term 0 is the constant."""

    gram: Array
    cross: Array
    squares: Array
    penalty: Array

    @classmethod
    def of(cls, x: Array, r: Array, folds: Array, steps: Array, prior: Array) -> Regression:
        """`prior` has the inverse covariance of the weights at each step."""
        period = len(prior)
        sums = (products_by_group(x, z, folds * period + steps, FOLDS * period) for z in (x, r))
        gram, cross = (z.reshape(FOLDS, period, *z.shape[1:]) for z in sums)
        free = cls(gram, cross, np.square(r).sum(axis=0), 0 * prior)
        weights = free.solve(np.arange(x.shape[1]))
        noise = free._errors([weights] * FOLDS).mean() / len(x)
        return replace(free, penalty=noise * prior)

    def solve(self, terms: Array, without: int | None = None) -> Array:
        """The weights of all terms, with the axes (step, term, residual)."""
        gram, cross = (x[np.arange(FOLDS) != without].sum(axis=0) for x in (self.gram, self.cross))
        # The 1 keeps an offset that the data cannot show, as behind an integrator, near zero.
        ridge = np.where(terms > 0, _RIDGE * gram[:, :1, :1] + EPS, 1) * np.eye(len(terms))
        matrix = (gram + self.penalty)[:, terms[:, None], terms] + ridge
        weights = np.zeros(cross.shape)
        weights[:, terms] = np.linalg.solve(matrix, cross[:, terms])
        return weights

    def _errors(self, weights: Sequence[Array]) -> Array:
        """The sum of the squared errors of each residual, with these weights in each fold."""
        folds = zip(weights, self.gram, self.cross, strict=True)
        gained = sum((w * (2 * cross - gram @ w)).sum(axis=(0, 1)) for w, gram, cross in folds)
        return np.asarray(np.maximum(self.squares - gained, EPS * self.squares + TINY))

    def log_error(self, terms: Array) -> float:
        """The mean logarithm of the squared errors on fresh data."""
        return float(np.log(self._errors([self.solve(terms, k) for k in range(FOLDS)])).mean())

    def best(self, candidates: Sequence[Array]) -> Array:
        """A later set of terms is taken only if it is clearly better on fresh data."""
        best, least = candidates[0], np.inf
        for terms in candidates:
            if (error := self.log_error(terms)) < least - _WORTHWHILE:
                best, least = terms, error
        return best
