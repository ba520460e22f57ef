"""The choice of horizon, feedthrough and order, by cross-validation.

A loss is the logarithm of the determinant of the errors' covariance, on folds that were not fitted.
Units only add a constant to it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.special

from .._arguments import Array
from .records import Fold, Window
from .subspace import FLOOR, Structure, autoregression, covariance, predictor, regression, states

#: The numbers of past samples that are tried.
HORIZONS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64
# The orders that are tried.
_ORDERS = 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40
# The weights of the ridge that are tried.
_RIDGES = FLOOR, 1e-6, 1e-4, 1e-2
# A larger model must lower the loss by this much for each output.
_WORTHWHILE = 5e-3
# So many more means are tried for their simulation. Each is about twice as slow as the last.
_SLOWER = np.array([2, 5, 8])
# Errors of a simulation last, and so vary more by chance. A larger model must gain this much.
_BETTER_SIMULATION = 0.3
# The loop is closed if past outputs lower the loss of predicting the controls by this much, and
# by more than chance does in all but this share of the open loops.
_FEEDBACK, _CHANCE = 0.02, 1e-3
# A controller that reacts within the sample looks like feedthrough. In a closed loop, feedthrough
# must therefore lower the loss by this much, which it does if it leaves a quarter of a variance.
_EVIDENT = float(np.log(4))


def _splits(folds: Sequence[Fold]) -> Iterator[tuple[Array, Fold]]:
    """Each fold but the first, after the moments of all the others.

    The first holds the transient from the unknown start, of which no other fold can teach.
    """
    total = np.sum([x.moments for x in folds], axis=0)
    return ((total - x.moments, x) for x in folds[1:])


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
    controls, moments = np.arange(form.outputs, form.width), np.sum([x.moments for x in folds], 0)
    own = form.past[form.past % form.width >= form.outputs]
    alone, both = (
        _loss([covariance(regression(moments, controls, np.r_[past, -1]), moments)])
        for past in (own, form.past)
    )
    chance = scipy.special.chdtri(len(controls) * (len(form.past) - len(own)), _CHANCE)
    return bool(alone - both > max(_FEEDBACK, chance / moments[-1, -1]))


def structure(
    folds: Sequence[Fold], window: Window, outputs: int, least: int, feedthrough: bool | None
) -> Structure:
    """The autoregression that predicts best, with a horizon of at least `least`."""
    horizons = [least, *(k for k in HORIZONS if least < k <= window.lags)]

    def best(direct: bool) -> tuple[float, Structure]:
        forms = [
            Structure(window, outputs, k, means, direct, ridge)
            for k in horizons
            for means in {0, len(window.poles)}
            for ridge in _RIDGES
        ]
        least, form = _best_autoregression(folds, forms)
        # Means that are slower than the plant leave its steady gains undetermined.
        briefer = (_best_autoregression(folds, [form._replace(slow=k)]) for k in range(form.slow))
        return next((x for x in briefer if x[0] < least + _WORTHWHILE * outputs), (least, form))

    if feedthrough is not None or window.width == outputs:
        return best(bool(feedthrough and window.width > outputs))[1]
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


def _simulation_loss(folds: Sequence[Fold], form: Structure, order: int) -> float:
    """The mean logarithm of the variance that the controls alone leave in each output."""
    moments = np.sum([x.moments for x in folds], axis=0)
    model = predictor(moments, form, states(moments, form)[:order])
    errors = np.vstack([model.simulation_errors(x) for x in folds])
    return float(np.nan_to_num(np.log(np.square(errors).mean(axis=0) + FLOOR).mean(), nan=np.inf))


def ranked(
    folds: Sequence[Fold], form: Structure, order: int | None
) -> list[tuple[Structure, int]]:
    """Structures and orders: those near the least losses, the simplest first, and then the others.

    The states average out the noise of a longer autoregression, so twice the horizon is tried too.
    One step ahead, an error in a slow mode hardly shows, so the simulation has a say.
    """
    found = []
    forms = {form, form._replace(horizon=min(2 * form.horizon, form.window.lags))}
    if form.slow:  # the states may do as well with a long horizon in place of the means
        horizons = [k for k in HORIZONS if form.horizon <= k <= form.window.lags] or [form.horizon]
        forms.add(
            _best_autoregression(folds, [form._replace(slow=0, horizon=k) for k in horizons])[1]
        )
    if form.width > form.outputs:
        counts = np.minimum(form.slow + _SLOWER, len(form.window.poles)).tolist()
        forms |= {form._replace(slow=k, ridge=FLOOR) for k in counts}
    for longer in forms:
        most = len(longer.past) // form.width * form.outputs
        orders = [order] if order else [k for k in _ORDERS if k <= most]
        losses = _order_losses(folds, longer, orders)
        found += [(loss, k, longer) for loss, k in zip(losses, orders, strict=True)]
    enough = min(found)[0] + _WORTHWHILE * form.outputs
    found.sort(key=lambda x: (max(x[0], enough), x[2].slow, x[2].horizon, x[1], x[2]))
    good = [(longer, k) for loss, k, longer in found if loss <= enough]
    if form.width > form.outputs and len(good) > 1:
        simulated = {x: _simulation_loss(folds, *x) for x in good}
        good.sort(key=lambda x: max(simulated[x], min(simulated.values()) + _BETTER_SIMULATION))
    return good + [(longer, k) for _, k, longer in found[len(good) :]]
