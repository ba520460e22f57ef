"""Growing a filter one pole at a time, and refitting all its coefficients after each.

Every order starts from the one below it and is kept only if its true figure is better. So a higher
order is never worse.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from ..diagnosis.model.options import free_dynamics
from ..diagnosis.procedures.jobs import Callback
from ..diagnosis.steps.filter_family import Family
from ..pencils.regions import abscissa, with_conjugates
from ..rational.spaces.least_degree import orthonormal_functions
from ..systems.balancing import rescaled
from ..systems.realization import Realization, stacked
from ..systems.response import evaluated, natural_frequencies
from .plants import Plants

_MOST_ORDER = 100
# A fit begins with this many models, and with one point of the grid in this many.
_FIRST_MODELS = 3
_STRIDE = 4
# With fewer points than this for each function, a filter could do as it likes between them.
_POINTS_PER_FUNCTION = 5
# A model or a point joins the active set if it is worse than that by this share.
_VIOLATED = 1e-4
# Poles that together lower the cost by less than this share have not helped.
_STALLED = 1e-4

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


def side_by_side(signals: Array) -> Array:
    """From the axes (model, point, row, column) to (point, row, model and column)."""
    return np.concatenate(list(signals), axis=2)


class Start(NamedTuple):
    """Where a fit begins: the active models and points, and an earlier filter."""

    models: Array
    points: Array
    values: Array | None = None  # with the axes (point, row, measurement)
    excess: float = np.inf  # the share by which it is worse outside the active set, if just fitted
    rung: int = 0  # of the regularization, for a criterion that has one


class Fit(NamedTuple):
    """A filter and its cost. `start` lets the criterion begin the next fit from this one."""

    q: Realization
    cost: float
    families: list[Family]
    start: Start
    values: Array  # of the filter on these families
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


class Criterion(ABC):
    """What a filter is fitted to. `signals` has the models and points along its first two axes."""

    #: Growing ends after this many poles in a row that have not helped.
    patience = _MOST_ORDER

    def __init__(self, plants: Plants, poles: Array, omega: Array | None = None) -> None:
        self.plants, self.poles = plants, poles
        self.omega = plants.frequencies(poles) if omega is None else omega
        self.points = plants.points(self.omega)
        self.signals = plants.signals(self.points)
        peaks = np.max([abs(x).max(axis=(0, 2)) for x in self.signals], axis=0)
        self.units = 1 / np.where(peaks > 0, peaks, 1)
        self.signals *= self.units[:, None]
        self._families: dict[tuple[complex, ...], Family] = {}

    def extended(self, family: Family, pole: complex) -> Family:
        """Remembered, as the rows and the steps of a search try the same poles."""
        return self._families.setdefault((*family.poles, pole), family.extended(pole))

    def forget(self, families: Sequence[Family]) -> None:
        """Keep only the extensions of these families."""
        kept = {tuple(x.poles) for x in families}
        self._families = {key: x for key, x in self._families.items() if key[:-1] in kept}

    def first_start(self) -> Start:
        """The models that differ most, on a thinned grid."""
        last = len(self.points) - 1
        points = np.union1d(np.arange(0, last, _STRIDE), last)
        samples = self.signals[:, points].reshape(len(self.signals), -1)
        distances, models = np.linalg.norm(samples - samples.mean(axis=0), axis=1), []
        for _ in range(_FIRST_MODELS):
            models.append(distances.argmax())
            apart = np.linalg.norm(samples - samples[models[-1]], axis=1)
            distances = np.minimum(distances, apart) if len(models) > 1 else apart
        return Start(np.unique(models), points)

    def exchange(
        self, families: Sequence[Family], start: Start, solve: Callable[[Start], list[Array]]
    ) -> tuple[list[Array], Array, Start]:
        """Solve on the active set, and enlarge that until nothing outside it is worse.

        Returns the coefficients of each row, the filter's values, and the start of the next fit.
        """
        if len(start.points) < _POINTS_PER_FUNCTION * (1 + max(x.order for x in families)):
            start = start._replace(points=np.arange(len(self.points)))
        while True:
            coefficients = solve(start)
            rows = zip(families, coefficients, strict=True)
            values = np.stack([x.values @ k.reshape(len(self.units), -1).T for x, k in rows], 1)
            sizes, losses = self.sampled(values, start)
            peaks = sizes.max(axis=1)
            by_model = np.maximum(*(x / x[start.models].max() for x in (peaks, losses))) - 1
            worst = np.argsort(-by_model)[: len(start.models)]
            models = np.union1d(start.models, worst[by_model[worst] > _VIOLATED])
            by_point = sizes[models].max(axis=0) / sizes[models][:, start.points].max() - 1
            points = np.union1d(start.points, np.flatnonzero(by_point > _VIOLATED))
            if len(models) == len(start.models) and len(points) == len(start.points):
                return coefficients, values, start._replace(values=values, excess=np.inf)
            excess = float(by_model.max() + by_point.max())
            start = Start(models, points, values, excess, start.rung)

    def values_of(self, q: Realization) -> Array:
        """On the grid, to be multiplied by `signals`."""
        return evaluated(q, self.points) / self.units

    def realized(self, families: Sequence[Family], coefficients: Sequence[Array]) -> Realization:
        rows = [x.rows(k[None]) for x, k in zip(families, coefficients, strict=True)]
        return rescaled(stacked(rows), 1.0, self.units)

    def candidates(self) -> Array:
        """Poles worth trying, as rates: real ones across the time scales of the problem."""
        speeds = natural_frequencies(self.poles, self.plants.dt > 0)
        low, high = np.clip([speeds[0] / 2, speeds[-1]], self.omega[1], self.omega[-1])
        return -np.geomspace(low, high, 8)

    @abstractmethod
    def sampled(self, values: Array, start: Start) -> tuple[Array, Array]:
        """Positive figures whose largest count: by (model, point), and others by model alone."""

    @abstractmethod
    def promise(self, fit: Fit, row: int, poles: Sequence[complex]) -> Array:
        """Cheap scores for adding each pole to a row, with a column for each way to judge."""

    @abstractmethod
    def fit(self, families: list[Family], start: Start) -> Fit:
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
            raise ValueError(
                f"poles has {len(self.fixed)} entries, but order is {self.order}; "
                "pass fewer poles, or raise order"
            )
        if self.bounded:  # the grid has to reach them
            self.fixed = np.r_[self.fixed, self.dynamics.degree]

    def admitted(self, rates: Array) -> list[complex]:
        discrete = self.dynamics.discrete
        found = np.exp(rates) + 0j if discrete else rates + 0j
        if self.bounded:
            slow = abscissa(found, discrete) > self.dynamics.margin
            found[slow] = [self.dynamics.edge(x) for x in found[slow]]
        return [complex(x) for x in np.unique(found)]


def _extended(criterion: Criterion, fit: Fit, row: int, pole: complex) -> Fit:
    families = list(fit.families)
    families[row] = criterion.extended(families[row], pole)
    better = criterion.fit(families, fit.start)
    if better.cost < fit.cost:
        return better
    return better._replace(q=fit.q, cost=fit.cost, idle=(*fit.idle, pole))


def grow(criterion: Criterion, rows: int, poles: Poles, progress: Callback | None = None) -> Fit:
    """The filter of the order asked for. Each order from 0 on is one step of `progress`."""
    constant = Family([], criterion.points, criterion.plants.dt)
    fit = criterion.fit([constant] * rows, criterion.first_start())
    given, free = list(poles.given), poles.admitted(criterion.candidates())
    costs: list[float] = []
    while fit.order < poles.order:
        if progress is not None:
            progress(fit.order + 1, poles.order + 1)
        costs = [] if given else [*costs, fit.cost]
        earlier = costs[: -criterion.patience]
        if earlier and fit.cost >= (1 - _STALLED) * earlier[-1]:
            fastest = min((x for x in free if not x.imag), key=lambda x: x.real)
            fit = fit._replace(idle=fit.idle + (fastest,) * (poles.order - fit.order))
            break
        criterion.forget(fit.families)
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
    if progress is not None:
        progress(poles.order + 1, poles.order + 1)
    return fit
