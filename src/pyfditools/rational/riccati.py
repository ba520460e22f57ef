"""The Riccati equation behind inner and spectral factors, checked by its residual."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._arguments import EPS, Array
from .._errors import AccuracyError
from .._kernels import equations
from ..pencils import ranks, regions
from ..pencils.dislocation import place
from ..pencils.schur import eigenvalues
from ..systems.realization import Realization
from ..systems.response import grid, values_at

# Relative residuals: one that ends the search, and the worst that is accepted.
_GOOD, _ACCEPTABLE = 1e-11, 1e-7
_MOST_STEPS = 100
_FAILURE = "no stabilizing solution of a Riccati equation was found"


class Solution(NamedTuple):
    """G~G - gamma^2 I = +-(H [-F I] x)~ (H [-F I] x), where x = [(lambda I - A)^-1 B; I]."""

    p: Array
    gain: Array  # F, which makes A + B F stable
    factor: Array  # H, upper triangular
    residual: float


def solve(g: Realization, gamma: float = 0.0, balance: bool = True) -> Solution:
    """The stabilizing solution for a standard G.

    With gamma = 0, G must have full column rank on the stability boundary. Otherwise gamma must
    exceed its peak gain.
    """
    return _accepted(_best(g, gamma, balance))


def _accepted(solution: Solution) -> Solution:
    if not solution.residual <= _ACCEPTABLE:
        raise RiccatiError(f"{_FAILURE} (relative residual {solution.residual:.1e})")
    return solution


def _best(g: Realization, gamma: float, balance: bool) -> Solution:
    # Inputs of unit weight keep the blocks of the extended pencil comparable.
    weight = np.vstack([g.d, gamma * np.eye(g.inputs), *([g.c @ g.b] if g.discrete else [])])
    sizes = np.linalg.norm(weight, axis=0)
    sizes = np.where(
        sizes > 0, sizes, np.maximum(np.linalg.norm(g.b, axis=0) * ranks.size(g.c), 1e-300)
    )
    unit = g.right_multiplied(np.diag(1 / sizes))
    b, c = ranks.size(unit.b), ranks.size(unit.c)
    level = np.sqrt(c / b) if b and c else 1.0
    equation = _Equation(
        unit.with_(b=unit.b * level, c=unit.c / level), np.diag((gamma / sizes) ** 2)
    )

    best = None
    for candidate in equation.candidates(balance):
        best = candidate if best is None or candidate.residual < best.residual else best
        if best.residual <= _GOOD:
            break
    if best is None:
        raise RiccatiError(_FAILURE)
    return Solution(
        best.p * level**2, best.gain * level / sizes[:, None], best.factor * sizes, best.residual
    )


def inner_error(values: Array) -> float:
    """How far the columns of some values on the boundary are from orthonormal."""
    defect = values.conj().swapaxes(1, 2) @ values - np.eye(values.shape[2])
    return float(np.nan_to_num(abs(defect), nan=np.inf).max(initial=0))


class RiccatiError(AccuracyError):
    """The equation has no stabilizing solution, or is too close to one that has none."""


class _Equation:
    def __init__(self, g: Realization, shift: Array) -> None:
        self.g, self.sign = g, -1 if shift.any() else 1
        self.q, self.r, self.s = g.c.T @ g.c, g.d.T @ g.d - shift, g.c.T @ g.d

    def candidates(self, balance: bool) -> Iterator[Solution]:
        """Stabilizing solutions from one solver after another, each followed by Newton steps."""
        g = self.g
        fallback = (
            scipy.linalg.solve_discrete_are if g.discrete else scipy.linalg.solve_continuous_are
        )
        data = g.a, g.b, self.q, self.r
        solvers: list[Callable[[], Array]] = [
            lambda: equations.riccati(*data, self.s, g.discrete),
            lambda: fallback(*data, s=self.s, balanced=balance),
        ]
        solvers += [self._kleinman] * (self.sign > 0)
        for solver in solvers if g.b.size else [lambda: np.zeros_like(g.a)]:
            try:
                p = solver()
                for _ in range(3):
                    solution, defect = self._assess((p + p.T) / 2)
                    distortion = 1e-4 * self._distortion(solution) if self.sign > 0 else 0.0
                    yield solution._replace(residual=max(solution.residual, distortion))
                    p = p + equations.lyapunov(g.a + g.b @ solution.gain, defect, g.discrete)
            except (AccuracyError, np.linalg.LinAlgError, ValueError):
                continue

    def _closed(self, gain: Array) -> Realization:
        """G under a feedback, which has to stabilize it."""
        g = self.g.with_feedback(gain)
        if not (regions.excess(eigenvalues(g.a), g.discrete) < -4 * EPS * ranks.size(g.a)).all():
            raise RiccatiError
        return g

    def _kleinman(self) -> Array:
        """Newton's method from afar. It never forms C'C - S R^-1 S', which may cancel."""
        g, p = self.g, self.q
        speed = 1e-2 * (1 if g.discrete else ranks.size(g.a))
        edge = 1 - speed if g.discrete else -speed
        gain = place(g.a, g.full_e, g.b, regions.Dynamics.stabilizing(g.discrete, None, edge)).F
        for _ in range(_MOST_STEPS):
            closed = self._closed(gain)
            root = equations.gramian_factor(closed.a, closed.c, g.discrete)
            p, previous = root.T @ root, p
            if g.discrete:
                gain = -np.linalg.lstsq(
                    np.vstack([root @ g.b, g.d]), np.vstack([root @ g.a, g.c]), rcond=0
                )[0]
            else:
                q, r = np.linalg.qr(g.d)
                gain = -np.linalg.solve(r, q.T @ g.c + np.linalg.solve(r.T, g.b.T @ p))
            if (abs(p - previous).diagonal() <= 1e-13 * p.diagonal()).all():
                break
        return p

    def _distortion(self, solution: Solution) -> float:
        """How far from inner the normalized G is. Small entries of P can hide in the residual."""
        g = normalized(self.g, solution)
        points = grid(eigenvalues(g.a), g.discrete, resonances=False)[2::4]
        return inner_error(values_at(g, points))

    def _assess(self, p: Array) -> tuple[Solution, Array]:
        g = self.g
        if g.discrete:
            terms = [g.a.T @ p @ g.a, -p]
            cross, theta = g.a.T @ p @ g.b + self.s, self.r + g.b.T @ p @ g.b
        else:
            terms = [g.a.T @ p, p @ g.a]
            cross, theta = p @ g.b + self.s, self.r
        if self.sign > 0 and not g.discrete:
            factor = np.linalg.qr(g.d).R
        else:
            factor = np.linalg.cholesky(self.sign * (theta + theta.T) / 2).T
        half = np.linalg.solve(factor.T, cross.T)
        gain = -self.sign * np.linalg.solve(factor, half)
        if not g.inputs:
            return Solution(p, gain, factor, 0.0), p
        self._closed(gain)
        terms += [self.q, -self.sign * half.T @ half]
        defect = np.sum(terms, axis=0)
        # The floor stands for the weight of the inputs, which is 1, when all terms are rounding.
        scale = sum(np.linalg.norm(term) for term in terms) + 1e-8 * ranks.size(g.a)
        return Solution(p, gain, factor, float(np.linalg.norm(defect) / max(scale, 1e-300))), defect


def outer_factor(g: Realization, solution: Solution) -> Realization:
    """The factor with stable zeros, on the states of G."""
    return g.with_(c=-solution.factor @ solution.gain, d=solution.factor)


def normalized(g: Realization, solution: Solution) -> Realization:
    """G times the inverse of the outer factor of the rows that `solution` belongs to."""
    return g.with_feedback(solution.gain).right_multiplied(np.linalg.inv(solution.factor))


def made_inner(
    g: Realization, rows: slice | list[int], balance: bool = True
) -> tuple[Realization, Solution]:
    """G X, with the invertible X that makes these rows inner."""
    g = g.without_e()
    total = step = _best(g[rows, :], 0.0, balance)
    g = normalized(g, step)
    # Outputs of very different sizes spoil a first pass, which leaves a problem that is well
    # scaled.
    for _ in range(3):
        if step.residual <= 10 * _GOOD:
            break
        try:
            again = _best(g[rows, :], 0.0, balance)
        except RiccatiError:
            break
        if again.residual > step.residual / 2 and step.residual <= _ACCEPTABLE:
            break
        g, step, gain = normalized(g, again), again, np.linalg.solve(total.factor, again.gain)
        total = Solution(step.p, total.gain + gain, step.factor @ total.factor, step.residual)
    return g, _accepted(total)
