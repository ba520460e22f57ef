"""Growing a filter one pole at a time, and refitting all its coefficients after each.

Every order starts from the one below it and is kept only if its true figure is better. So a higher
order is never worse.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from ..diagnosis.model.options import free_dynamics
from ..diagnosis.steps.filter_family import Family
from ..pencils.regions import abscissa, with_conjugates
from ..rational.spaces.least_degree import orthonormal_functions
from ..systems.balancing import rescaled
from ..systems.realization import Realization, stacked
from ..systems.response import natural_frequencies
from .plants import Plants

_MOST_ORDER = 100

StartT = TypeVar("StartT")

SHARED = {
    "models": """
        models : System or sequence of System
            Stable plants with the input groups of `fdimodset`, and equal numbers of signals in
            each.
        """,
    "order": """
        order : int
            The number of states of a filter, 100 at most. A higher one is never worse.
        poles : array_like, optional
            Stable, self-conjugate poles, no more than `order`. The others are chosen among the time
            scales of the problem.
        sdeg : float, optional
            A bound on the real part (in discrete time, modulus) of the poles that are chosen.
        band : (float, float), optional
            Only these frequencies count, in radians per unit of time.
        weight : System, optional
            A stable scalar that multiplies every response before its norm is taken.
        """,
}


class Fit(NamedTuple, Generic[StartT]):
    """A filter and its cost. `start` lets the criterion begin the next fit from this one."""

    q: Realization
    cost: float
    families: list[Family]
    start: StartT
    idle: tuple[complex, ...] = ()  # poles that did not lower the cost, and that Q lacks so far

    @property
    def order(self) -> int:
        return sum(family.order for family in self.families)

    def padded(self, q: Realization) -> Realization:
        """With unconnected states for the idle poles."""
        a = orthonormal_functions(self.idle, q.dt).a
        return q + Realization(
            a, np.zeros((len(a), q.inputs)), np.zeros((q.outputs, len(a))), 0 * q.d, None, q.dt
        )


class Criterion(ABC, Generic[StartT]):
    """What a filter is fitted to. `signals` has the models and points along its first two axes."""

    def __init__(self, plants: Plants, poles: Array, omega: Array | None = None) -> None:
        self.plants, self.poles = plants, poles
        self.omega = plants.frequencies(poles) if omega is None else omega
        self.points = plants.points(self.omega)
        signals = plants.signals(self.points)
        peaks = abs(signals).max(axis=(0, 1, 3))
        self.units = 1 / np.where(peaks > 0, peaks, 1)
        self.signals = signals * self.units[:, None]

    def realized(self, families: Sequence[Family], coefficients: Sequence[Array]) -> Realization:
        rows = [x.rows(k[None]) for x, k in zip(families, coefficients, strict=True)]
        return rescaled(stacked(rows), 1.0, self.units)

    def candidates(self) -> Array:
        """Poles worth trying, as rates: real ones across the time scales of the problem."""
        speeds = natural_frequencies(self.poles, self.plants.dt > 0)
        low, high = np.clip([speeds[0] / 2, speeds[-1]], self.omega[1], self.omega[-1])
        return -np.geomspace(low, high, 8)

    @abstractmethod
    def promise(self, fit: Fit[StartT], row: int, poles: Sequence[complex]) -> Array:
        """Cheap scores for adding each pole to a row, with a column for each way to judge."""

    @abstractmethod
    def fit(self, families: list[Family], start: StartT | None) -> Fit[StartT]:
        """The best filter on these poles."""


class Poles:
    """Those that the user gave, and then a choice among the time scales of the problem."""

    def __init__(
        self, plants: Plants, order: object, poles: ArrayLike | None, sdeg: float | None
    ) -> None:
        self.order = arguments.integer(order, "order", 0, _MOST_ORDER)
        self.dynamics = free_dynamics(plants.dt > 0, None, sdeg, poles).in_time_unit(plants.time)
        self.bounded, self.given = sdeg is not None, self.dynamics.poles
        self.fixed = with_conjugates(self.given)
        if len(self.fixed) > self.order:
            raise ValueError(f"poles has {len(self.fixed)} entries, but order is {self.order}")
        if self.bounded:  # the grid has to reach them
            self.fixed = np.r_[self.fixed, self.dynamics.degree]

    def admitted(self, rates: Array) -> list[complex]:
        discrete = self.dynamics.discrete
        found = np.exp(rates) + 0j if discrete else rates + 0j
        if self.bounded:
            slow = abscissa(found, discrete) > self.dynamics.margin
            found[slow] = [self.dynamics.edge(x) for x in found[slow]]
        return [complex(x) for x in np.unique(found)]


def _extended(
    criterion: Criterion[StartT], fit: Fit[StartT], row: int, pole: complex
) -> Fit[StartT]:
    families = list(fit.families)
    families[row] = families[row].extended(pole)
    better = criterion.fit(families, fit.start)
    if better.cost < fit.cost:
        return better
    return better._replace(q=fit.q, cost=fit.cost, idle=(*fit.idle, pole))


def grow(criterion: Criterion[StartT], rows: int, poles: Poles) -> Fit[StartT]:
    """The filter of the order asked for."""
    fit = criterion.fit([Family([], criterion.points, criterion.plants.dt)] * rows, None)
    given, free = list(poles.given), poles.admitted(criterion.candidates())
    while fit.order < poles.order:
        offered = [given.pop(0)] if given else free
        scores = np.array([criterion.promise(fit, row, offered) for row in range(rows)])
        moves = [(row, pole) for row in range(rows) for pole in offered]
        tried = {}
        for column in scores.reshape(len(moves), -1).T:
            ranked = [moves[k] for k in np.argsort(-column, kind="stable")]
            # A complex pair adds two states, so it must also beat the best single real pole.
            single = next((move for move in ranked if not move[1].imag), ranked[0])
            for move in (single, ranked[0]):
                if move not in tried and fit.order + 1 + bool(move[1].imag) <= poles.order:
                    tried[move] = _extended(criterion, fit, *move)
        fit = min(tried.values(), key=lambda x: x.cost)
    return fit
