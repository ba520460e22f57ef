"""The Riccati equation behind inner and spectral factors, checked by its residual."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._arguments import Array
from .._errors import AccuracyError
from .._kernels import equations
from ..pencils import ranks, regions
from ..pencils.schur import eigenvalues
from ..systems.realization import Realization

# Relative residuals: one that ends the search, and the worst that is accepted.
_GOOD, _ACCEPTABLE = 1e-11, 1e-7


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
    if best is None or not best.residual <= _ACCEPTABLE:
        detail = "" if best is None else f" (relative residual {best.residual:.1e})"
        raise RiccatiError(f"no stabilizing solution of a Riccati equation was found{detail}")
    return Solution(
        best.p * level**2, best.gain * level / sizes[:, None], best.factor * sizes, best.residual
    )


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
        for solver in solvers if g.b.size else [lambda: np.zeros_like(g.a)]:
            try:
                p = solver()
                for _ in range(3):
                    solution, defect = self._assess((p + p.T) / 2)
                    yield solution
                    p = p + equations.lyapunov(g.a + g.b @ solution.gain, defect, g.discrete)
            except (AccuracyError, np.linalg.LinAlgError, ValueError):
                continue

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
        if not (regions.excess(eigenvalues(g.a + g.b @ gain), g.discrete) < 0).all():
            raise RiccatiError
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
    solution = solve(g[rows, :], balance=balance)
    return normalized(g, solution), solution
