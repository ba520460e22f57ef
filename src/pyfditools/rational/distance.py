"""The nearest stable system, in the L2 and L-infinity norms.

Everything here is standard and in continuous time, with no pole on the boundary. Discrete problems
arrive through `cayley.to_continuous`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._arguments import EPS, SQRT_EPS, Array
from .._errors import AccuracyError, AccuracyWarning, warn
from .._html import Record
from ..pencils.schur import eigenvalues
from ..systems.balancing import balance, evened, rescaled, tidied
from ..systems.norms import standard_peak
from ..systems.realization import Realization, stacked
from . import riccati
from .hankel import balanced_realization, pruned
from .splitting import split

_MOST_STEPS = 60


def stable_and_rest(g: Realization) -> tuple[Realization, Realization]:
    """The stable part, with D, and the antistable part."""
    balanced = balance(g)
    stable, rest = split(balanced.system, lambda values: values.real < 0)
    return balanced.restore(stable), balanced.restore(rest)


def reflected(g: Realization) -> Realization:
    """G(-s)."""
    return g.with_(a=-g.a, b=-g.b)


def nehari_distance(antistable: Realization) -> float:
    return float(balanced_realization(reflected(antistable))[1].max(initial=0))


def _glover(g: Realization, values: Array, gamma: float) -> Realization:
    """Glover's formulas, for a balanced G(-s). They are optimal if gamma is its Hankel norm."""
    top = values >= gamma * (1 - SQRT_EPS)
    u = np.zeros_like(g.d)
    if top.any():
        left, _, right = np.linalg.svd(g.c[:, top] @ g.b[top], full_matrices=False)
        u = -left @ right
    g, sigma = g.states(~top), values[~top]
    a = gamma**2 * g.a.T + sigma[:, None] * g.a * sigma - gamma * g.c.T @ u @ g.b.T
    b, c = sigma[:, None] * g.b + gamma * g.c.T @ u, g.c * sigma + gamma * u @ g.b.T
    root = np.sqrt(gamma**2 - sigma**2)
    return g.with_(a=a / root / root[:, None], b=b / root[:, None], c=c / root, d=g.d - gamma * u)


def nehari(antistable: Realization, gamma: float = 0.0) -> Realization:
    """A stable X within gamma of G, or as near as can be."""
    g, values = balanced_realization(reflected(antistable))
    if not g.order:
        return g
    # States near rounding would only spoil the formulas.
    kept = values[: g.order] > 1e-13 * values[0]
    g, values, best = g.states(kept), values[: g.order][kept], None
    # The optimum is singular if the largest values nearly coincide. A little above it is not.
    for slack in (0, 1e-7, 1e-5, 1e-3):
        level = max(gamma, values[0]) * (1 + slack)
        x = _glover(g, values, level)
        if (eigenvalues(x.a).real < 0).all():
            error = standard_peak(antistable - x).gain
            best = min(best or (error, x), (error, x), key=lambda pair: pair[0])
            if error <= level * (1 + 1e-7):
                break
    if best is None:
        raise AccuracyError("the Nehari approximation came out unstable")
    return best[1]


@dataclass(frozen=True)
class GammaIteration(Record):
    """How a least distance in the L-infinity norm was found.

    Attributes
    ----------
    bounds : tuple of float
        The peak gain of the block that cannot be matched, and of both blocks. The optimum lies
        between them.
    bracket : tuple of float
        The last lower and upper bounds on the optimum.
    iterations : int
        The number of levels that were tested.
    converged : bool
        Whether the result is within the bracket, and that is as narrow as was asked for.
    """

    bounds: tuple[float, float]
    bracket: tuple[float, float]
    iterations: int
    converged: bool


class Nearest(NamedTuple):
    y: Realization
    distance: float
    iteration: GammaIteration | None = None


class _Level:
    """The one-block problem to which a level gamma reduces [Fu; F2]: equations (12) and (13)."""

    def __init__(self, antistable: Realization, second: Realization, gamma: float) -> None:
        solution = riccati.solve(second, gamma)
        self.w = riccati.outer_factor(second, solution)
        inverse, g = np.linalg.inv(solution.factor), antistable
        # A Sylvester equation splits Fu W^-1 even where W has zeros almost on the boundary.
        closed = second.a + second.b @ solution.gain
        t = (
            scipy.linalg.solve_sylvester(g.a, -closed, -g.b @ solution.gain)
            if second.order
            else g.b[:, :0]
        )
        self.rest = g.with_(b=(g.b - t @ second.b) @ inverse)
        self.stable = g.c @ t  # Ls W, as an output of the states of W
        self.feasible = nehari_distance(self.rest) < 1

    def solution(self) -> Realization:
        """(Ls + Ys) W."""
        product = nehari(self.rest) @ self.w
        own = np.zeros((product.outputs, product.order - self.w.order))
        return product.with_(c=product.c + np.hstack([own, self.stable]))


def _feasible_level(antistable: Realization, second: Realization, gamma: float) -> _Level | None:
    try:
        level = _Level(antistable, second, gamma)
    except AccuracyError:
        return None
    return level if level.feasible else None


def _bisect(
    antistable: Realization, second: Realization, floor: float, gamma: float | None, reltol: float
) -> tuple[Realization, float, float, int]:
    """The gamma iteration. Return Y, the last bracket, and the number of steps."""
    alone = nehari_distance(antistable)
    low, high = max(floor, alone), float(np.hypot(floor, alone))
    if high <= alone * (1 + 1e-12) or alone <= 1e-13 * floor:
        return nehari(antistable, np.sqrt(max((gamma or 0) ** 2 - floor**2, 0))), low, high, 0
    if gamma and gamma > low and (level := _feasible_level(antistable, second, gamma)):
        return level.solution(), low, gamma, 1
    level, steps = None, 0
    while high - low > max(reltol, 4 * EPS) * low and steps < _MOST_STEPS:
        middle, steps = (low + high) / 2, steps + 1
        if trial := _feasible_level(antistable, second, middle):
            level, high = trial, middle
        else:
            low = middle
    # The first upper bound is what the best approximation of F1 alone attains.
    return level.solution() if level else nehari(antistable), low, high, steps


def nearest_in_peak_gain(
    first: Realization, second: Realization, gamma: float | None = None, reltol: float = 1e-4
) -> Nearest:
    """The stable Y that minimizes the peak gain of [Y - F1; F2], for a stable F2 (section IV)."""
    time = balance(first if first.order else second).time
    first, second = (tidied(rescaled(g, 1.0, 1.0, time)) for g in (first, second))
    stable, antistable = stable_and_rest(first)
    stable, antistable = pruned(stable), reflected(pruned(reflected(antistable)))
    second = pruned(second)
    bounds = standard_peak(second).gain, standard_peak(stacked([stable + antistable, second])).gain
    y, low, high, steps = _bisect(antistable, second, bounds[0], gamma, reltol)
    distance = standard_peak(stacked([antistable - y, second])).gain
    converged = distance <= max(high, gamma or 0) * (1 + max(reltol, 1e-6)) + 1e-11 * bounds[1]
    if not converged:
        text = f"the gamma iteration did not converge: it reached {distance:.9g}, not {high:.9g}"
        warn(text, AccuracyWarning)
    y = evened(rescaled(stable + y, 1.0, 1.0, 1 / time))
    return Nearest(y, distance, GammaIteration(bounds, (low, high), steps, bool(converged)))


def stable_projection(g: Realization, discrete: bool) -> tuple[Realization, Realization]:
    """The nearest stable system in L2, and the rest. If `discrete`, L2 is that of the circle."""
    stable, rest = stable_and_rest(g)
    if not discrete:
        return stable, rest
    # The value at z = 0, or s = -1, is the mean over the circle.
    mean = -rest.c @ np.linalg.solve(np.eye(rest.order) + rest.a, rest.b)
    return stable.with_(d=stable.d + mean), rest.with_(d=-mean)
