"""The stable system nearest to [F1; F2] in the peak gain (Varga, 2005, section IV)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._arguments import EPS
from ..._errors import AccuracyError, AccuracyWarning, warn
from ..._html import Record
from ..._storage import stored
from ...systems.balancing import balance, rescaled, with_balanced_states, with_even_gains
from ...systems.gramians import without_negligible_states
from ...systems.norms import standard_peak
from ...systems.realization import Realization, stacked
from .. import riccati
from .nehari import nehari, nehari_distance, reflected, stable_and_rest

# This many bisections narrow any bracket to rounding.
_MOST_STEPS = 60
# If F2 raises the upper bound by less than this share, the problem is Nehari's.
_NEGLIGIBLE_SECOND = 1e-12
# An unstable part of F1 this far below F2 cannot affect the distance.
_NEGLIGIBLE_FIRST = 1e-13
# The distance may pass the bracket by this share, however small `reltol` is.
_LEAST_SLACK = 1e-6
# An excess this far below the peak gain of both blocks is rounding.
_ZERO_DISTANCE = 1e-11


@stored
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
    if high <= alone * (1 + _NEGLIGIBLE_SECOND) or alone <= _NEGLIGIBLE_FIRST * floor:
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
    first, second = (with_balanced_states(rescaled(g, 1.0, 1.0, time)) for g in (first, second))
    stable, antistable = stable_and_rest(first)
    stable, antistable = (
        without_negligible_states(stable),
        reflected(without_negligible_states(reflected(antistable))),
    )
    second = without_negligible_states(second)
    bounds = standard_peak(second).gain, standard_peak(stacked([stable + antistable, second])).gain
    y, low, high, steps = _bisect(antistable, second, bounds[0], gamma, reltol)
    distance = standard_peak(stacked([antistable - y, second])).gain
    converged = (
        distance
        <= max(high, gamma or 0) * (1 + max(reltol, _LEAST_SLACK)) + _ZERO_DISTANCE * bounds[1]
    )
    if not converged:
        text = (
            "the search for the least error (the gamma iteration) did not converge: the result "
            f"has the error {distance:.9g}, where {high:.9g} should be possible; try a larger "
            "reltol"
        )
        warn(text, AccuracyWarning)
    y = with_even_gains(rescaled(stable + y, 1.0, 1.0, 1 / time))
    return Nearest(y, distance, GammaIteration(bounds, (low, high), steps, bool(converged)))
