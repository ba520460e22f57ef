"""Ridge regression for each step of a period, which chooses its terms by cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arguments import EPS, TINY, Array

#: The data is cut into so many stretches. Each is judged by a fit to the others.
FOLDS = 4
# The weights of the ridge that are tried, for terms of unit variance. Signals may move by thousands
# of times the noise, and their differences still matter.
_RIDGES = 1e-10, 1e-8, 1e-6, 1e-4, 1e-2
# More terms must lower the variance on fresh data by this share.
_WORTHWHILE = 5e-3


class Choice(NamedTuple):
    terms: Array  # their indices
    ridge: float
    error: float  # the mean logarithm of the squared errors on fresh data


@dataclass(frozen=True)
class Regression:
    """The normal equations of each fold and each step of the period. Term 0 is the constant."""

    gram: Array
    cross: Array
    squares: Array

    @classmethod
    def of(cls, x: Array, r: Array, folds: Array, steps: Array, period: int) -> Regression:
        gram, cross = (np.zeros((FOLDS * period, x.shape[1], z.shape[1])) for z in (x, r))
        groups = folds * period + steps
        order = np.argsort(groups, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            gram[groups[rows[0]]], cross[groups[rows[0]]] = x[rows].T @ x[rows], x[rows].T @ r[rows]
        gram, cross = (z.reshape(FOLDS, period, *z.shape[1:]) for z in (gram, cross))
        return cls(gram, cross, np.square(r).sum(axis=0))

    def _equations(self, terms: Array, folds: Array) -> tuple[Array, Array]:
        gram, cross = self.gram[folds].sum(axis=0), self.cross[folds].sum(axis=0)
        return gram[:, terms[:, None], terms], cross[:, terms]

    def solve(self, terms: Array, ridge: float, without: int | None = None) -> Array:
        """The weights of all terms, with the axes (step, term, residual)."""
        gram, cross = self._equations(terms, np.arange(FOLDS) != without)
        # The 1 keeps an offset that the data cannot show, as behind an integrator, near zero.
        penalties = ridge * gram[:, :1, :1] * np.diag(terms > 0) + np.eye(len(terms)) * np.where(
            terms, EPS, 1
        )
        weights = np.zeros(self.cross.shape[1:])
        weights[:, terms] = np.linalg.solve(gram + penalties, cross)
        return weights

    def _judged(self, terms: Array, ridge: float) -> Choice:
        errors = self.squares.copy()
        for fold in range(FOLDS):
            weights = self.solve(terms, ridge, fold)
            fitted = self.gram[fold] @ weights
            errors += (weights * (fitted - 2 * self.cross[fold])).sum(axis=(0, 1))
        return Choice(terms, ridge, np.log(np.maximum(errors, EPS * self.squares + TINY)).mean())

    def best(self, candidates: Sequence[Array]) -> Choice:
        """A later set of terms is taken only if it is clearly better."""
        found = [
            min((self._judged(x, r) for r in _RIDGES), key=lambda x: x.error) for x in candidates
        ]
        best = found[0]
        for other in found[1:]:
            best = other if other.error < best.error - _WORTHWHILE else best
        return best
