"""Minimizing the largest of many norms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import lapack

from .._arguments import TINY, Array
from .._errors import AccuracyError
from .._kernels.minimax import SoftRatio
from ..diagnosis.steps.filter_family import real_rows

# A floor for squared gains, which keeps their logarithms and their derivatives finite.
LEAST_SQUARE = 1e-200
# A matrix whose share in the smoothed maximum is below this is left out.
_NO_SHARE = 1e-10
# It is left out of the Hessian, which only steers, if its share times the power is below this
# fraction of the largest share.
_MINOR_SHARE = 2e-2
# L-BFGS stops at this slope or progress, far below the error of the smoothing.
_CONVERGED = 1e-9
# A direction whose relative response is below this holds only rounding.
_NO_RESPONSE = 1e-11
# The maximum is smoothed by these powers in turn. The last is off by less than 0.05 %.
_SHARPENING = 4
POWERS = tuple(2 * _SHARPENING**k for k in range(7))
_STEPS = 50
# Beyond this many unknowns, the Hessians cost more than the steps that they save.
_MOST_NEWTON_UNKNOWNS = 150
# Newton's method stops when a step promises this share of the smoothing, which is 1 / power.
_SETTLED = 5e-3
# The same for a power that only prepares the start of the next.
_ROUGHLY_SETTLED = 0.1
# A step is accepted if it achieves this share of what its slope promises.
_SUFFICIENT = 1e-2
# A step that fails shrinks at most to this share at once.
_MOST_SHRINKING = 0.1
_BACKTRACKS = 12
# Singular values closer than this share count as equal in a divided difference.
_EQUAL = 1e-9


class Local(NamedTuple):
    """An objective at one point. Its derivatives are computed only on demand."""

    value: float
    slope: Callable[[], Array]
    curvature: Callable[[], Array]


Objective: TypeAlias = Callable[[Array, int], Local]


def powers_for(excess: float) -> list[int]:
    """The powers that remain for an earlier fit that may be this share above the optimum."""
    return [x for x in POWERS[2:-1] if x * _SHARPENING**2 * excess >= 1] + [POWERS[-1]]


def soft_ratio(leaks: Array, faults: Array, ridge: Array, strong: bool) -> Objective:
    """The largest leak over the weakest fault; see `SoftRatio`."""
    ratio = SoftRatio(leaks, faults, ridge, strong, LEAST_SQUARE, _MINOR_SHARE)
    order = 1 if len(ridge) > _MOST_NEWTON_UNKNOWNS else 2

    def objective(z: Array, power: int) -> Local:
        found: list[Array] = []

        def derivatives() -> list[Array]:
            found[:] = found or ratio(z, power, order)[1:]
            return found

        return Local(ratio(z, power, 0)[0], lambda: derivatives()[0], lambda: derivatives()[1])

    return objective


class SoftPeak:
    """The logarithm of the largest squared norm of some matrices E, smoothed.

    It is log(sum of trace (E E')^power) / power.
    """

    def __init__(self, errors: Array, power: float) -> None:
        # The Frobenius norms rule most matrices out.
        bounds = np.square(abs(errors)).sum(axis=(1, 2))
        top, rows = bounds.max(), errors.shape[1]
        if not np.isfinite(top):
            raise AccuracyError("the responses overflow; rescale the models")
        self.errors, self.power = errors, power
        self.active = np.flatnonzero(bounds >= top / rows * _NO_SHARE ** (1 / power))
        self.own = own = errors[self.active]
        if rows == 1:
            squares, self.vectors = bounds[self.active, None], np.ones((len(own), 1, 1))
        else:
            squares, self.vectors = np.linalg.eigh(own @ own.conj().swapaxes(1, 2))
        self.squares = np.maximum(squares, LEAST_SQUARE)
        logs = power * np.log(self.squares)
        shares = np.exp(np.maximum(logs - logs.max(), -100))
        self.shares = shares / shares.sum()
        self.value = float(logs.max() + np.log(shares.sum())) / power

    @cached_property
    def _rotated(self) -> Array:
        """U' E, for the left singular vectors U."""
        return self.own if self.own.shape[1] == 1 else self.vectors.conj().swapaxes(1, 2) @ self.own

    def gradient(self) -> Array:
        """With respect to the matrices."""
        gradient = np.zeros_like(self.errors)
        weights = 2 * self.shares / self.squares
        turned = weights[:, :, None] * self._rotated
        gradient[self.active] = turned if turned.shape[1] == 1 else self.vectors @ turned
        return gradient

    def curvature(self, jacobians: Sequence[Array]) -> Array:
        """The Hessian of exp(value), which is convex, over exp(value).

        Each row of the matrices has its own unknowns, and a Jacobian with the axes
        (matrix, column, unknown).
        """
        k, i = np.nonzero(self.shares * self.power >= _MINOR_SHARE * self.shares.max())
        squares, each = self.squares[k, i], np.arange(len(k))
        weights = self.shares[k, i] / squares
        parts = [x[self.active[k]] for x in jacobians]
        if len(parts) == 1:  # no singular vector can turn
            moved = parts[0] * np.sqrt(2 * weights)[:, None, None]
            slopes = 2 * (self.own[k].conj() @ parts[0])[:, 0].real / squares[:, None]
            slopes -= self.shares[k, i] @ slopes
            rows = real_rows(moved)
            return rows.T @ rows + (self.power - 1) * (slopes.T * self.shares[k, i]) @ slopes
        vectors, rotated = self.vectors[k].conj(), self._rotated[k].conj()
        # The derivatives of row i of U' E, and of row i of U' E E' U, with U held fixed.
        moved = np.concatenate(
            [vectors[each, row, i, None, None] * x for row, x in enumerate(parts)], axis=2
        )
        own = rotated[each, i, None]
        mirrored = [vectors[:, row, :, None] * (own @ x) for row, x in enumerate(parts)]
        products = rotated @ moved + np.concatenate(mirrored, axis=2).conj()
        # Divided differences of the weights. Each pair counts at its larger singular value.
        ratios = np.minimum(self.squares[k] / squares[:, None], 1 - _EQUAL)
        counts = 1 + np.sign(i[:, None] - np.arange(len(parts)))
        bends = counts * (1 - ratios ** (self.power - 1)) / (1 - ratios)
        products *= np.sqrt(weights)[:, None, None]
        slope = np.sqrt(weights) @ products[each, i].real / self.shares[k, i].sum() ** 0.5
        products *= np.sqrt(bends / squares[:, None])[:, :, None]
        moved *= np.sqrt(2 * weights)[:, None, None]
        rows = real_rows(np.concatenate([moved, products], axis=1))
        return rows.T @ rows - (self.power - 1) * np.outer(slope, slope)


def _damped_step(slope: Array, curvature: Array) -> Array:
    """With the moduli of the eigenvalues, which a definite curvature need not compute."""
    damping = (slope @ slope) ** 0.5 + TINY
    if not lapack.dpotrf(curvature)[1]:
        _, step, info = lapack.dposv(curvature + damping * np.eye(len(slope)), -slope)
        if not info:
            return step
    bends, axes = np.linalg.eigh(curvature)
    return -axes @ (slope @ axes / (abs(bends) + damping))


def _newton(
    objective: Objective, starts: Sequence[Array], power: int, settled: float
) -> tuple[float, Array]:
    """From the best start, by steps of length 1 at most, which turn away from a saddle."""
    here, z = min(((objective(x, power), x) for x in starts), key=lambda pair: pair[0].value)
    for _ in range(_STEPS):
        slope = here.slope()
        step = _damped_step(slope, here.curvature())
        promised = -slope @ step
        done = promised * power < settled
        for _ in range(_BACKTRACKS):
            there = objective(z + step, power)
            gained = here.value - there.value
            if gained >= _SUFFICIENT * promised:
                break
            if done:
                return here.value, z
            share = max(promised / (promised - gained) / 2, _MOST_SHRINKING)  # by a parabola
            step, promised = share * step, share * promised
        else:
            break
        z, here = z + step, there
        if done:
            break
    return here.value, z


def _quasi_newton(objective: Objective, z: Array, power: int) -> tuple[float, Array]:
    from scipy.optimize import minimize  # slow to import

    def sloped(x: Array) -> tuple[float, Array]:
        here = objective(x, power)
        return here.value, here.slope()

    options = {"maxiter": _STEPS, "maxcor": 30, "gtol": _CONVERGED, "ftol": _CONVERGED}
    result = minimize(sloped, z, (), "L-BFGS-B", True, options=options)
    return result.fun, result.x


def descend(
    objective: Objective, start: Array, powers: Sequence[int], curved: bool = True
) -> tuple[float, Array]:
    """Minimize ever sharper versions of an objective, whose Hessian is known if it is `curved`."""
    if not curved or len(start) > _MOST_NEWTON_UNKNOWNS:
        for power in powers:
            value, start = _quasi_newton(objective, start, power)
        return value, start
    starts = [start]
    for k, power in enumerate(powers):
        settled = _SETTLED if power == powers[-1] else _ROUGHLY_SETTLED
        value, z = _newton(objective, starts, power, settled)
        # The optimum moves almost in proportion to 1 / power, which predicts the next one.
        starts = [z, z + (z - starts[0]) / _SHARPENING] if k else [z]
    return value, z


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

    @cached_property
    def jacobian(self) -> Array:
        """Of the responses, with the axes (model and point, column, coordinate)."""
        *samples, columns = self.shape
        real, imaginary = self.basis.reshape(2, np.prod(samples), columns, self.basis.shape[1])
        return real + 1j * imaginary

    def response(self, z: Array) -> Array:
        real, imaginary = (self.basis @ z).reshape(2, *self.shape)
        return real + 1j * imaginary

    def project(self, response: Array) -> Array:
        return np.concatenate([response.real, response.imag], axis=None) @ self.basis
