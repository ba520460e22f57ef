"""The Riccati equation behind inner and spectral factors, checked by its residual."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._arguments import EPS, TINY, Array
from .._errors import AccuracyError
from .._kernels import equations
from ..pencils import ranks, regions
from ..pencils.dislocation import place
from ..systems.modes import is_stabilizable
from ..systems.realization import Realization
from ..systems.response import Response, grid

#: From this order on, a solver that is faster but less robust gets the first try.
LARGE = 30
# A relative residual that ends the search over solvers.
_GOOD = 1e-11
# One that ends it on a large equation, where a further solver takes long and gains little.
_FAIR = 1e-9
# The worst relative residual that is accepted.
_ACCEPTABLE = 1e-7
# Kleinman's iteration converges only linearly while it is far from the solution.
_MOST_STEPS = 100
# It ends when the diagonal of P changes by no more than this share.
_SETTLED = 1e-13
# P falls at each step until rounding takes over, so it also ends after this many rises.
_MOST_STALLS = 3
# Its first feedback stabilizes by this relative margin, which takes little gain.
_STARTING_MARGIN = 1e-2
# A solver's result is tried as it is, and after each of two Newton steps.
_NEWTON_TRIALS = 3
# How often a nearly inner system is normalized again.
_REFINEMENTS = 3
# Turns a distance from inner into a residual, which is held to tighter limits.
_DISTORTION_WEIGHT = 1e-4
# The least scale of a residual, relative to A, for when all its terms are rounding.
_RESIDUAL_FLOOR = 1e-8
# Rows whose sizes differ by more than this are weighted in stages.
_STAGE_RATIO = 1e4
_FAILURE = "no stabilizing solution of a Riccati equation was found"


class RiccatiError(AccuracyError):
    """The equation has no stabilizing solution, or is too close to one that has none."""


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
    return _checked_solution(_best_solution(g, gamma, balance))


def _checked_solution(solution: Solution) -> Solution:
    if not solution.residual <= _ACCEPTABLE:
        raise RiccatiError(f"{_FAILURE} (relative residual {solution.residual:.1e})")
    return solution


def _best_solution(
    g: Realization, gamma: float, balance: bool, nearly_inner: bool = False
) -> Solution:
    # Inputs of unit weight keep the blocks of the extended pencil comparable.
    weight = np.vstack([g.d, gamma * np.eye(g.inputs), *([g.c @ g.b] if g.discrete else [])])
    sizes = np.linalg.norm(weight, axis=0)
    sizes = np.where(
        sizes > 0, sizes, np.maximum(np.linalg.norm(g.b, axis=0) * ranks.size(g.c), TINY)
    )
    unit = g.right_multiplied(np.diag(1 / sizes))
    states = _state_scales(unit, balance)
    equation = _Equation(with_scaled_states(unit, states), np.diag((gamma / sizes) ** 2))

    best = equation.best(balance, nearly_inner)
    p, gain = best.p / states / states[:, None], best.gain / states / sizes[:, None]
    return Solution(p, gain, best.factor * sizes, best.residual)


def with_scaled_states(g: Realization, scales: Array) -> Realization:
    return g.with_(a=g.a * scales / scales[:, None], b=g.b / scales[:, None], c=g.c * scales)


def _state_scales(g: Realization, each: bool) -> Array:
    """Factors that even out B and C in the given units, for `each` state or for all alike."""
    b, c = ranks.size(g.b), ranks.size(g.c)
    level = np.exp2(np.round(np.log2(b / c) / 2)) if b and c else 1.0
    inflow, outflow = np.linalg.norm(g.b, axis=1) / level, np.linalg.norm(g.c, axis=0) * level
    border = np.block([[g.a, inflow[:, None]], [outflow, 0]])
    if not (each and g.order and np.isfinite(border).all()):
        return np.full(g.order, level)
    factors = scipy.linalg.lapack.dgebal(border, scale=1, permute=0)[3]
    return level * factors[:-1] / factors[-1]


def inner_error(values: Array) -> float:
    """How far the columns of some values on the boundary are from orthonormal."""
    defect = values.conj().swapaxes(1, 2) @ values - np.eye(values.shape[2])
    return float(np.nan_to_num(abs(defect), nan=np.inf).max(initial=0))


class _Equation:
    def __init__(self, g: Realization, shift: Array) -> None:
        self.g, self.sign = g, -1 if shift.any() else 1
        self.q, self.r, self.s = g.c.T @ g.c, g.d.T @ g.d - shift, g.c.T @ g.d

    def best(self, balance: bool, nearly_inner: bool) -> Solution:
        """From one solver after another, until the residual is good."""
        large, found = self.g.order >= LARGE, list[Solution]()
        for solver in self._solvers(balance, nearly_inner, found):
            for candidate in self._candidates(solver):
                if candidate.residual <= _GOOD:
                    return candidate
                found.append(candidate)
            found.sort(key=lambda x: x.residual)
            if large and found and found[0].residual <= _FAIR:
                break
        if not found:
            raise RiccatiError(_FAILURE)
        return found[0]

    def _solvers(
        self, balance: bool, nearly_inner: bool, found: list[Solution]
    ) -> Iterator[Callable[[], Array]]:
        """The cheapest first. The caller keeps the solutions so far in `found`, the best first."""
        g, definite = self.g, self.sign > 0
        data = g.a, g.b, self.q, self.r
        if not g.b.size:
            yield lambda: np.zeros_like(g.a)
            return
        if g.order >= LARGE:
            if nearly_inner:
                yield lambda: self._kleinman(0 * g.b.T)
                return
            yield lambda: equations.sign_riccati(*data, self.s, g.discrete)
            if not (found or g.discrete):
                yield lambda: equations.hamiltonian_riccati(*data, self.s)
            if found and definite:
                yield lambda: self._kleinman(found[0].gain)
            elif not is_stabilizable(g, ranks.threshold(ranks.TIGHT, g.b)):
                return
        yield lambda: equations.riccati(*data, self.s, g.discrete)
        other = scipy.linalg.solve_discrete_are if g.discrete else scipy.linalg.solve_continuous_are
        yield lambda: other(*data, s=self.s, balanced=balance)
        if definite:
            yield lambda: self._kleinman(self._starting_gain())

    def _candidates(self, solver: Callable[[], Array]) -> Iterator[Solution]:
        """Its solution, and that after each Newton step, as long as they stabilize."""
        g = self.g
        with suppress(AccuracyError, np.linalg.LinAlgError, ValueError):
            p = solver()
            for _ in range(_NEWTON_TRIALS):
                solution, defect = self._assess((p + p.T) / 2)
                yield self._confirmed(solution)
                p = p + equations.lyapunov(g.a + g.b @ solution.gain, defect, g.discrete)

    def _starting_gain(self) -> Array:
        g = self.g
        speed = _STARTING_MARGIN * (1 if g.discrete else ranks.size(g.a))
        edge = 1 - speed if g.discrete else -speed
        return place(g.a, g.full_e, g.b, regions.Dynamics.stabilizing(g.discrete, None, edge)).F

    def _kleinman(self, gain: Array) -> Array:
        """Newton's method from any stabilizing gain. It avoids forming C'C - S R^-1 S'."""
        g, p = self.g, self.q
        stalls = -1  # the first step is no descent
        for _ in range(_MOST_STEPS):
            closed = g.with_feedback(gain)
            root = equations.gramian_factor(closed.a, closed.c, g.discrete)
            p, previous = root.T @ root, p
            if g.discrete:
                gain = -np.linalg.lstsq(
                    np.vstack([root @ g.b, g.d]), np.vstack([root @ g.a, g.c]), rcond=0
                )[0]
            else:
                q, r = np.linalg.qr(g.d)
                gain = -np.linalg.solve(r, q.T @ g.c + np.linalg.solve(r.T, g.b.T @ p))
            stalls += bool(p.trace() >= previous.trace())
            settled = (abs(p - previous).diagonal() <= _SETTLED * p.diagonal()).all()
            if settled or stalls >= _MOST_STALLS:
                break
        return p

    def _confirmed(self, solution: Solution) -> Solution:
        """It has to stabilize G, and make it inner. Small entries of P can hide in the residual."""
        if not self.g.inputs:
            return solution
        response = Response(normalized(self.g, solution))
        g, poles = response.system, response.poles
        if not (regions.excess(poles, g.discrete) < -4 * EPS * ranks.size(g.a)).all():
            raise RiccatiError
        if self.sign < 0:
            return solution
        distortion = inner_error(response(grid(poles, g.discrete, resonances=False)[2::4]))
        return solution._replace(residual=max(solution.residual, _DISTORTION_WEIGHT * distortion))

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
        terms += [self.q, -self.sign * half.T @ half]
        defect = np.sum(terms, axis=0)
        scale = sum(np.linalg.norm(term) for term in terms) + _RESIDUAL_FLOOR * ranks.size(g.a)
        return Solution(p, gain, factor, float(np.linalg.norm(defect) / max(scale, TINY))), defect


def outer_factor(g: Realization, solution: Solution) -> Realization:
    """The factor with stable zeros, on the states of G."""
    return g.with_(c=-solution.factor @ solution.gain, d=solution.factor)


def normalized(g: Realization, solution: Solution) -> Realization:
    """G times the inverse of the outer factor of the rows that `solution` belongs to."""
    return g.with_feedback(solution.gain).right_multiplied(np.linalg.inv(solution.factor))


def made_inner(
    g: Realization, rows: slice | list[int], balance: bool = True
) -> tuple[Realization, Solution]:
    """G X, with the invertible X that makes these rows inner.

    The equation squares the ratio of the largest row to the smallest. So rows of very different
    sizes start out alike and get their sizes in stages, each of which is well conditioned.
    """
    g = g.without_e()
    sizes = np.linalg.norm(np.hstack([g.c, g.d])[rows], axis=1)
    sizes = np.where(sizes > EPS * sizes.max(initial=0), sizes / sizes.max(initial=TINY), 1)
    stages = int(np.log(sizes.min(initial=1)) / -np.log(_STAGE_RATIO))
    # The large rows then have to cancel. Seen through few states, they can do so without rounding.
    turn = np.linalg.qr(g.c[rows][np.argsort(-sizes)].T, mode="complete").Q if stages else None
    if turn is not None:
        g = g.with_(a=turn.T @ g.a @ turn, b=turn.T @ g.b, c=g.c @ turn)
    total = None
    for stage in range(stages + 1):
        weights = np.diag(sizes ** (stage / stages - 1) if stages else np.ones(len(sizes)))
        step = _best_solution(g[rows, :].left_multiplied(weights), 0.0, balance)
        g, total = normalized(g, step), _composition(total, step)
    assert total is not None
    for _ in range(_REFINEMENTS):
        if total.residual <= 10 * _GOOD:
            break
        try:
            again = _best_solution(g[rows, :], 0.0, balance, nearly_inner=True)
        except RiccatiError:
            break
        if again.residual > total.residual / 2 and total.residual <= _ACCEPTABLE:
            break
        g, total = normalized(g, again), _composition(total, again)
    if turn is None:
        return g, _checked_solution(total)
    g = with_scaled_states(g, _state_scales(g[rows, :], balance))
    return g, _checked_solution(total._replace(gain=total.gain @ turn.T))


def _composition(first: Solution | None, then: Solution) -> Solution:
    """The feedback and factor of two normalizations in a row."""
    if first is None:
        return then
    gain = first.gain + np.linalg.solve(first.factor, then.gain)
    return Solution(then.p, gain, then.factor @ first.factor, then.residual)
