"""The Compress step: from all rows of a nullspace basis to the few that a filter needs.

Every polynomial null vector of degree at most k is a combination of the minimal ones of degree at
most k. So rows are chosen one by one, each a generic combination of the lowest degree that passes
the test. This attains the least order, with all poles free and no subsets to enumerate. By default
the test also asks for an efficiency that makes the filter usable.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._arguments import HUGE, Array
from ..._kernels.sizes import norms
from ...pencils import ranks
from ...pencils.regions import Dynamics, Targets
from ...rational.spaces.least_degree import MinimalVectors
from ...rational.spaces.staircase_basis import Basis
from ...systems.realization import Realization, stacked
from ...systems.response import values_at
from ..model.fault_model import FaultModel
from ..model.options import Options, fitted
from ..model.yardstick import USABLE
from .design import Design, coinner_basis, combine, make_coinner, stabilize
from .filter_family import least_directions, real_rows
from .row_tests import WIDEST_MARGIN, RowTests

# [I, -Gu] is a basis only if E is safely invertible: no relative singular value below this.
_INVERTIBLE = 1e-7
# Candidates compete on merit only if their margin is at least this share of the best.
_COMPETITIVE = 1e-3
_DRAWS = 8
_SPREAD_DRAWS = 24
# A difference between vectors below this share of their size is not worth magnifying.
_PARALLEL = 1e-7
#: A higher order that is not usable either must be this much more efficient to be taken.
WORTH_AN_ORDER = 3.0
# The weight of the vectors of lower degree in each draw. They can easily drown the highest.
_LOWER = np.array([0.3, 1, 1, 3, 0.3, 0.1, 0.03, 0.01])[:, None]


class Compressed(NamedTuple):
    design: Design  # stable, with the poles that were asked for
    h: Array | None
    structure: Array  # of the basis rows, or of those that a given H makes of them
    trial: Array  # the values of the chosen rows, before any poles were imposed
    least_order: int | None = None  # if rows of that order were passed over as unusable
    fixed_poles: bool = False  # whether the optimum left no pole to choose


def uses_observer(model: FaultModel, decoupled: list[int], options: Options) -> bool:
    """Whether the basis is [I, -Gu]."""
    e = model.reduced.e
    invertible = e is None or ranks.rank(e, ranks.threshold(_INVERTIBLE, e)) == len(e)
    return not options.nullspace and not decoupled and invertible


class Choice(NamedTuple):
    position: int
    margin: float  # at least 1 if the candidate meets the demand
    efficiency: float


def best(demand: RowTests, candidates: Array, complete: bool = True) -> Choice:
    """The candidate to take. Unless `complete`, more rows are still to come."""
    promise = demand.yardstick.promise(candidates) if complete else np.ones(len(candidates))
    if complete and demand.by_promise and demand.ranked is None:
        # The most promising candidate wins if no margin could be far better than its own.
        k = int(promise.argmax())
        margin = float(demand.margin(candidates[k : k + 1])[0])
        if margin >= _COMPETITIVE * WIDEST_MARGIN and promise[k] > 0:
            return Choice(k, margin, float(promise[k]))
    margins = demand.margin(candidates) if complete else demand.independence(candidates)
    margins = np.minimum(np.fmax(margins, 0), HUGE)
    sound = margins >= max(1, _COMPETITIVE * margins.max())
    if not (complete and sound.any()):
        return Choice(int(margins.argmax()), float(margins.max()), 1.0)
    efficiencies = promise * sound
    eligible = sound & (efficiencies >= min(USABLE, efficiencies.max()))
    k = int(np.where(eligible, np.fmax(demand.merit(candidates, promise), 0), -1).argmax())
    return Choice(k, float(margins[k]), float(efficiencies[k]))


@lru_cache(maxsize=64)
def draws(count: int, *shape: int) -> Array:
    """Generic matrices, the same in every call, with no entry near zero."""
    values = np.random.default_rng(0).uniform(-1, 1, (count, *shape))
    values = np.round(0.8 * values + 0.2 * np.sign(values), 4)
    values.flags.writeable = False
    return values


def _candidates(
    vectors: MinimalVectors, degree: int, generic: Array, demand: RowTests
) -> tuple[Array, Array]:
    """Weights of the vectors up to this degree, and the values of those combinations."""
    degrees = vectors.degrees
    units = np.eye(len(degrees))[degrees <= degree]
    plain = (generic[:_DRAWS] * np.where(degrees < degree, _LOWER, 1)) @ units.T
    plain = plain if len(units) > 1 else np.ones((1, 1))
    values = vectors.up_to(plain[0] @ units, roughly=demand.by_promise).values(demand.points)
    weights = plain
    if len(units) > 1:
        # Vectors can be all but parallel. Drawing from orthonormal ones finds their differences.
        metric = demand.yardstick.weights
        lengths = norms(values, (1, 2), metric)
        weighted = values * (metric / lengths[:, None, None])
        weighted[~(np.isfinite(lengths) & (lengths > 0))] = 0
        sizes, directions = least_directions(real_rows(weighted[:, :, metric > 0].mT))
        spread = directions / np.maximum(sizes, _PARALLEL * sizes[-1])[:, None]
        weights = np.concatenate([plain, generic[_DRAWS:] @ units.T @ spread])
    weights = weights / abs(weights).max(axis=1, keepdims=True)
    # Real and imaginary parts side by side make this one real product.
    rows = weights @ values.transpose(1, 0, 2).reshape(len(units), -1).view(float)
    return weights @ units, rows.view(complex).reshape(len(rows), len(values), 1, -1)


def _lowest_rows(
    vectors: MinimalVectors, rows: int, demand: RowTests, usable: bool
) -> tuple[Array, int | None]:
    """The weights of each row, and the least order if that was not `usable`."""
    degrees, excess = vectors.degrees, 0
    chosen = np.zeros((0, len(degrees)))
    values = np.zeros((len(demand.points), 0, vectors.basis.system.outputs))
    for i, generic in enumerate(draws(rows, _DRAWS + _SPREAD_DRAWS, len(degrees))):
        options, lowest = [], max([degrees[i], *map(vectors.degree, chosen)])
        for degree in (k for k in vectors.basis.distinct_degrees if k >= lowest):
            weights, stack = _candidates(vectors, degree, generic, demand)
            if rows > 1:  # rows count alike
                stack *= 1 / abs(stack.view(float)).max(axis=(1, 2, 3), keepdims=True)
                stack = np.concatenate([values[None].repeat(len(stack), axis=0), stack], axis=2)
            choice = best(demand, stack, complete=i == rows - 1)
            options.append((choice, weights[choice.position], stack[choice.position]))
            if choice.margin >= 1 and (choice.efficiency >= USABLE or not usable):
                break
        sound = [x for x in options if x[0].margin >= 1] or [
            max(options, key=lambda x: x[0].margin)
        ]
        enough = min(USABLE, max(x[0].efficiency for x in sound) / WORTH_AN_ORDER)
        if sound[-1][0].efficiency >= USABLE:
            enough = USABLE
        _, weight, values = next(x for x in sound if x[0].efficiency >= enough)
        excess = vectors.degree(weight) - vectors.degree(sound[0][1])
        chosen = np.concatenate([chosen, weight[None]])
    return chosen, sum(map(vectors.degree, chosen)) - excess if excess else None


def _echelon(h: Array, degrees: Array) -> tuple[Array, Array]:
    """H = T K, where as few rows of K as possible reach each degree."""
    t, k, waiting = np.eye(len(h)), h.copy(), list(range(len(h)))
    for degree in sorted(set(degrees.tolist()), reverse=True) * (len(h) > 1):
        columns = degrees == degree
        active = [i for i in waiting if k[i, columns].any()]
        if len(active) > 1:
            u, values, _ = np.linalg.svd(k[active][:, columns])
            rank = int((values > ranks.STAIRCASE * values[0]).sum())
            if rank < len(active):
                k[active], t[:, active] = u.T @ k[active], t[:, active] @ u
                k[np.ix_(active[rank:], columns)] = 0
                active = active[:rank]
        waiting = [i for i in waiting if i not in active]
    return t, k


def _realize(
    vectors: MinimalVectors, weights: Array, dynamics: Dynamics, simple: bool, points: Array
) -> tuple[Realization, Array]:
    """The rows with these weights, each on its own states, and their values on natural poles."""
    t, weights = (np.eye(len(weights)), weights) if simple else _echelon(weights, vectors.degrees)
    targets, parts, trials, apart = Targets(dynamics), [], [], ranks.is_identity(t)
    for weight in weights:
        natural = vectors.natural_poles(weight)
        poles = (Targets(dynamics) if simple else targets).assign(
            np.array(natural, complex), greedy=True
        )
        trial = vectors.combine(weight, natural)
        row = (trial if poles == natural else vectors.combine(weight, poles)).realization().dual
        size = ranks.size(row.b, row.d) if apart else 1.0
        parts.append(row.scaled(1 / size))
        trials.append(trial.values(points) / (ranks.size(trial.coefficients[0]) if apart else 1.0))
    whole, values = stacked(parts), np.concatenate(trials, axis=1)
    return (whole, values) if apart else (whole.left_multiplied(t), t @ values)


def by_least_order(
    model: FaultModel, basis: Basis, rows: int, demand: RowTests, options: Options, observer: bool
) -> Compressed:
    """Combine minimal vectors, by weights that are given or else sought."""
    vectors = MinimalVectors(basis, model.poles, demand.yardstick.weights)
    count, least = len(basis.degrees), None
    # For [I, -Gu], H is the filter's value at infinity on the outputs, in the user's units.
    leading = vectors.at_infinity[:, :count] * model.units[:count] if observer else np.eye(count)
    if options.h is not None:
        h = fitted(options.h, count, options.h_name)
    elif rows == count:
        h = leading
    elif options.minimal:
        lowest, least = _lowest_rows(vectors, rows, demand, options.usable)
        h = lowest @ leading
    else:
        h = draws(rows, count) @ leading
    weights = h
    if observer:
        weights = np.linalg.solve(leading.T, h.T).T
        weights[abs(weights) < ranks.SAMPLED * abs(weights).max(axis=1, keepdims=True)] = 0

    dynamics = options.dynamics.in_time_unit(model.time)
    system, trial = _realize(vectors, weights, dynamics, options.simple, demand.points)
    if options.h is not None:
        shown = trial
    else:
        shown = (
            values_at(model.observer, demand.points) if observer else vectors.values(demand.points)
        )
    return Compressed(
        Design(system, vectors.condition(weights)), h, demand.structure(shown), trial, least
    )


def by_constant(
    model: FaultModel, basis: Basis, rows: int, demand: RowTests, options: Options, observer: bool
) -> Compressed:
    """Multiply the basis by a constant H. The order stays that of the basis, in general."""
    design = Design(model.observer) if observer else coinner_basis(basis, demand.yardstick)
    count, values = design.system.outputs, values_at(design.system, demand.points)
    units = model.units[:count] if observer else np.ones(count)
    if options.h is not None:
        h = fitted(options.h, count, options.h_name)
    elif rows == count:
        h = np.eye(count)
    else:
        candidates = draws(_DRAWS + _SPREAD_DRAWS, rows, count)
        h = candidates[best(demand, candidates[:, None] @ np.nan_to_num(values))[0]] * units

    if rows < count or observer:
        design = combine(design, h / units, model.tolmin)
    else:
        design = design.then(design.system.left_multiplied(h))
    trial = values_at(
        (make_coinner(design, demand.yardstick) if observer else design).system, demand.points
    )
    structure = demand.structure(values if options.h is None else trial)
    design = stabilize(design, options.dynamics.in_time_unit(model.time), greedy=not observer)
    return Compressed(design, h, structure, trial)


def compress(
    model: FaultModel, basis: Basis, rows: int, demand: RowTests, options: Options, observer: bool
) -> Compressed:
    """Choose the rows and their poles, by the route that the options ask for."""
    count = len(basis.degrees)
    separate = options.simple or (options.minimal and rows < count) or (count == 1 and not observer)
    return (by_least_order if separate else by_constant)(
        model, basis, rows, demand, options, observer
    )
