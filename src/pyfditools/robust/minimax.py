"""Minimizing the largest of many norms."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from ..diagnosis.steps.filter_family import real_rows

# A floor for squared gains, which keeps their logarithms and their derivatives finite.
LEAST_SQUARE = 1e-200
# A matrix whose share in the smoothed maximum is below this is left out.
_NO_SHARE = 1e-14
# L-BFGS stops at this slope or progress, far below the error of the smoothing.
_CONVERGED = 1e-9
# A direction whose relative response is below this holds only rounding.
_NO_RESPONSE = 1e-11
# The maximum is smoothed by these powers in turn. The last is off by less than 0.2 %.
POWERS = 2, 8, 32, 128, 512, 2048
_STEPS = 50


def soft_maximum(x: Array, power: float, axis: int | None = None) -> tuple[Array, Array]:
    """Also its derivatives. A negative power gives the minimum."""
    top = (power * x).max(axis, keepdims=True)
    shares = np.exp(np.maximum(power * x - top, -100))
    total = shares.sum(axis, keepdims=True)
    return (top + np.log(total)) / power, shares / total


def soft_peak(errors: Array, power: float) -> tuple[float, Array]:
    """The logarithm of the largest squared norm of some matrices, smoothed, and its gradient."""
    # The Frobenius norms rule most matrices out.
    bounds = np.square(abs(errors)).sum(axis=(1, 2))
    if not np.isfinite(bounds).all():
        raise AccuracyError("the responses overflow; rescale the models")
    active = bounds >= bounds.max() / errors.shape[1] * _NO_SHARE ** (1 / power)
    own, gradient = errors[active], np.zeros_like(errors)
    squares, vectors = np.linalg.eigh(own @ own.conj().swapaxes(1, 2))
    squares = np.maximum(squares, LEAST_SQUARE)
    value, shares = soft_maximum(np.log(squares), power)
    gradient[active] = (vectors * (2 * shares / squares)[:, None]) @ (
        vectors.conj().swapaxes(1, 2) @ own
    )
    return value.item(), gradient


def descend(
    objective: Callable[[Array, float], tuple[float, Array]],
    start: Array,
    powers: Sequence[int] = POWERS,
) -> tuple[float, Array]:
    """L-BFGS on ever sharper versions of an objective."""
    from scipy.optimize import minimize  # slow to import

    for power in powers:
        options = {"maxiter": _STEPS, "maxcor": 30, "gtol": _CONVERGED, "ftol": _CONVERGED}
        start = minimize(objective, start, (power,), "L-BFGS-B", True, options=options).x
    return objective(start, powers[-1])[0], start


class Whitened:
    """Coordinates z of the coefficients of some responses, in which the problem is well scaled.

    The squares of z add up to those of the responses, plus those of `ridge` times the coefficients.
    Without a ridge, the directions that have no response are left out.
    """

    def __init__(self, responses: Array, ridge: float = 0.0) -> None:
        rows = real_rows(responses)
        padding = np.zeros((max(rows.shape[1] - len(rows), 0), rows.shape[1]))
        u, values, vt = np.linalg.svd(np.vstack([rows, padding]), full_matrices=False)
        kept = (values > _NO_RESPONSE * values.max(initial=0)) | (ridge > 0)
        self.sizes, self.directions = np.hypot(values[kept], ridge), vt[kept]
        self.basis = u[: len(rows), kept] * (values[kept] / self.sizes)
        self.coefficients, self.shape = self.directions.T / self.sizes, responses.shape[:-1]

    def response(self, z: Array) -> Array:
        real, imaginary = (self.basis @ z).reshape(2, *self.shape)
        return real + 1j * imaginary

    def project(self, response: Array) -> Array:
        return real_rows(response[..., None])[:, 0] @ self.basis
