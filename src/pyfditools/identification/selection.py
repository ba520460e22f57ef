"""The choice of horizon, feedthrough and order, by cross-validation.

A loss is the logarithm of the determinant of the errors' covariance, on folds that were not fitted.
Units only add a constant to it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._arguments import Array
from .records import Fold
from .subspace import FLOOR, Structure, autoregression, covariance, predictor, regression, states

#: The numbers of past samples that are tried.
HORIZONS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64
# The orders that are tried.
_ORDERS = 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40
# The weights of the ridge that are tried.
_RIDGES = FLOOR, 1e-6, 1e-4, 1e-2
# A larger model must lower the loss by this much for each output.
_WORTHWHILE = 5e-3
# The loop is closed if past outputs lower the loss of predicting the controls by this much.
_FEEDBACK = 0.02
# A controller that reacts within the sample looks like feedthrough. In a closed loop, feedthrough
# must therefore lower the loss by this much, which it does if it leaves a quarter of a variance.
_EVIDENT = float(np.log(4))


def _splits(folds: Sequence[Fold]) -> Iterator[tuple[Array, Fold]]:
    """Each fold, after the moments of all the others."""
    total = np.sum([x.moments for x in folds], axis=0)
    return ((total - x.moments, x) for x in folds)


def _loss(covariances: Sequence[Array]) -> float:
    return float(np.linalg.slogdet(np.mean(covariances, axis=0))[1])


def _best_autoregression(folds: Sequence[Fold], forms: list[Structure]) -> tuple[float, Structure]:
    splits = list(_splits(folds))
    return min(
        (_loss([covariance(autoregression(m, form), x.moments) for m, x in splits]), form)
        for form in forms
    )


def _has_feedback(folds: Sequence[Fold], form: Structure) -> bool:
    """Whether past outputs tell more about the controls than their own past does."""
    controls = np.arange(form.outputs, form.width)
    alone, both = (
        _loss(
            [
                covariance(regression(m, controls, np.r_[past, -1], form.ridge), x.moments)
                for m, x in _splits(folds)
            ]
        )
        for past in (form.past[form.past % form.width >= form.outputs], form.past)
    )
    return alone - both > _FEEDBACK


def structure(
    folds: Sequence[Fold], outputs: int, controls: int, least: int, feedthrough: bool | None
) -> Structure:
    """The autoregression that predicts best, with a horizon of at least `least`."""
    horizons = [least, *(k for k in HORIZONS if least < k <= folds[0].lags)]

    def best(direct: bool) -> tuple[float, Structure]:
        forms = [Structure(outputs, controls, k, direct, x) for k in horizons for x in _RIDGES]
        return _best_autoregression(folds, forms)

    if feedthrough is not None or not controls:
        return best(bool(feedthrough and controls))[1]
    (loss, delayed), (direct_loss, direct) = best(False), best(True)
    needed = _EVIDENT if _has_feedback(folds, delayed) else _WORTHWHILE * outputs
    return direct if loss - direct_loss > needed else delayed


def _order_losses(folds: Sequence[Fold], form: Structure, orders: Sequence[int]) -> list[float]:
    """Infinite where a predictor is unstable."""
    fits = [(m, states(m, form), x) for m, x in _splits(folds)]

    def loss(order: int) -> float:
        models = [(predictor(m, form, rows[:order]), x) for m, rows, x in fits]
        if not all(model.is_stable for model, _ in models):
            return np.inf
        errors = np.vstack([model.errors(x) for model, x in models])
        return _loss([errors.T @ errors / len(errors) + FLOOR * np.eye(form.outputs)])

    return [loss(order) for order in orders]


def ranked(
    folds: Sequence[Fold], form: Structure, order: int | None
) -> list[tuple[Structure, int]]:
    """Structures and orders: those near the least loss, by horizon and order, and then the others.

    The states average out the noise of a longer autoregression, so twice the horizon is tried too.
    """
    found = []
    for horizon in {form.horizon, min(2 * form.horizon, folds[0].lags)}:
        longer, most = form._replace(horizon=horizon), horizon * form.outputs
        orders = [order] if order else [k for k in _ORDERS if k <= most]
        losses = _order_losses(folds, longer, orders)
        found += [(loss, k, longer) for loss, k in zip(losses, orders, strict=True)]
    enough = min(found)[0] + _WORTHWHILE * form.outputs
    found.sort(key=lambda x: (max(x[0], enough), x[2].horizon, x[1]))
    return [(longer, k) for _, k, longer in found]
