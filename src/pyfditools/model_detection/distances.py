"""Distances between models."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Flag, Tolerance
from .._kernels.entry import documented, public
from .._storage import stored
from ..diagnosis.measures.gains import block_gain, quotient
from ..diagnosis.procedures.jobs import JOBS, Progress, Runner
from ..rational.approximation.nugap import Graph, gaps
from ..rational.sides import SHARED as RATIONAL
from ..systems.norms import h2_norm
from ..systems.realization import Realization
from ..systems.reduction import irreducible
from ..systems.system import System, SystemLike
from .models import channel, model_set

# A job compares one model with at most this many others, whose peaks are found together.
_PAIRS_PER_JOB = 64

SHARED = (
    RATIONAL
    | JOBS
    | {
        "sysm": """
        sysm : sequence of System
            The models, as `mdmodset` builds them.
        """,
        "MDSelect": """
        MDSelect : sequence of int, optional
            The rows to compute, in rising order.
        """,
        "distance": """
        distance : {'nugap', 'Inf', '2'}, optional
            The nu-gap, or the peak gain or H2 norm of the difference. The numbers inf and 2 do too.
        """,
        "MDFreq": """
        MDFreq : array_like, optional
            Take the largest value at these frequencies, in radians per unit of time.
        """,
        "cdinp": """
        cdinp : bool, optional
            Let the disturbances count beside the controls.
        """,
        "MDIndex": """
        MDIndex : int, optional
            A count l, by default 3, for the relative figure: the quotient of the second smallest
            entry of a row and its l-th smallest.
        """,
        "source": """
        Notes
        -----
        See A. Varga, Fault Detection and Isolation Tools (FDITOOLS) User's Guide, 2018.
        """,
    }
)


@dataclass(frozen=True)
class _Metric:
    kind: str
    omega: Array | None
    tol: float
    offset: float | None

    @classmethod
    def checked(cls, distance: object, frequencies: object, tol: object, offset: object) -> _Metric:
        kind = arguments.choice(distance, "distance", ("nugap", "Inf", "inf", np.inf, "2", 2))
        omega, relative = (
            arguments.frequencies(frequencies, "MDFreq"),
            arguments.tolerance(tol, high=1),
        )
        return cls(str(kind).lower(), omega, relative, arguments.optional_offset(offset))

    def prepared(self, systems: list[System], cdinp: object) -> Sequence[Graph | Realization]:
        parts = [channel(g, arguments.flag(cdinp, "cdinp")) for g in systems]
        if len(counts := {g.inputs for g in parts}) > 1:
            raise ValueError(
                f"the models must have equal numbers of inputs to compare, not {sorted(counts)}; "
                "give them the same input groups with mdmodset"
            )
        return [Graph.of(g, self.tol) for g in parts] if self.kind == "nugap" else parts

    def __call__(
        self, first: Graph | Realization, others: Sequence[Graph | Realization]
    ) -> list[tuple[float, float]]:
        """The distance to each of the others, and its frequency."""
        if isinstance(first, Realization):
            return [self._norm(first, g) for g in others if isinstance(g, Realization)]
        found = gaps(first, [g for g in others if isinstance(g, Graph)], self.omega, self.offset)
        return [(float(np.max(distance)), frequency or 0.0) for distance, frequency in found]

    def _norm(self, first: Realization, second: Realization) -> tuple[float, float]:
        difference = irreducible(first - second, self.tol)
        if self.kind == "2" and self.omega is None:
            return h2_norm(difference), 0.0
        return block_gain(difference, self.omega)


def _counting_pairs(runner: Runner, sizes: list[int]) -> Runner:
    """With a `progress` function that hears of each pair, though the jobs have these many."""
    progress, ends = runner.progress, [0, *accumulate(sizes)]
    if not callable(progress):
        return runner

    def report(done: int, _: int) -> None:
        for pair in range(ends[done - 1], ends[done]):
            progress(pair + 1, ends[-1])

    return replace(runner, progress=report)


def ranking(table: Array, index: object) -> tuple[Array, Array]:
    """The order of each row, and its second smallest entry over the `index`-th smallest."""
    count = table.shape[1]
    place = min(3, count) if index is None else arguments.integer(index, "MDIndex", 1, count)
    ordered = np.sort(table, axis=1)
    relative = (
        np.zeros(len(table))
        if count <= 2 or place == 1
        else quotient(ordered[:, 1], ordered[:, place - 1])
    )
    return np.argsort(table, axis=1, kind="stable"), np.asarray(relative)


@stored
class Distances(NamedTuple):
    dist: Array
    fpeak: Array
    perm: Array
    reldist: Array


@public
@documented(SHARED)
def mddist(
    sysm: Sequence[SystemLike],
    *,
    MDSelect: Sequence[int] | None = None,
    tol: Tolerance = 0,
    distance: str | float | None = "nugap",
    MDFreq: ArrayLike | None = None,
    offset: float | None = None,
    MDIndex: int | None = None,
    cdinp: Flag = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Distances:
    """Compute the distances between all models of a set, which may be unstable.

    Parameters
    ----------
    %(sysm, MDSelect, tol, distance, MDFreq, band, MDIndex, cdinp, jobs)s

    Returns
    -------
    dist : ndarray
        ``dist[i, j]`` is the distance from model ``MDSelect[i]`` to model j.
    fpeak : ndarray
        The frequency at which it is attained; 0 where there is none.
    perm : ndarray of int
        For each row, the models from the nearest to the farthest.
    reldist : ndarray
        For each row, the quotient that `MDIndex` describes; 0 for two models or fewer.

    %(source)s

    Examples
    --------
    >>> sysm = fdi.mdmodset([fdi.tf(k, [1, 1]) for k in (1, 2, 4)], controls=0)
    >>> fdi.mddist(sysm, distance="Inf", MDSelect=[1]).dist.round(6)
    array([[1., 0., 2.]])
    """
    metric, runner = _Metric.checked(distance, MDFreq, tol, offset), Runner(executor, progress)
    parts = metric.prepared(model_set(sysm), cdinp)
    count, selected = len(parts), arguments.selection(MDSelect, "MDSelect", len(parts), "models")
    jobs = {}
    for i in range(count):
        later = [j for j in range(i + 1, count) if i in selected or j in selected]
        for start in range(0, len(later), _PAIRS_PER_JOB):
            others = tuple(later[start : start + _PAIRS_PER_JOB])
            jobs[i, others] = partial(metric, parts[i], [parts[j] for j in others])
    runner = _counting_pairs(runner, [len(others) for _, others in jobs])
    table = np.zeros((2, count, count))
    for (i, others), values in runner.run(jobs).items():
        table[:, i, others] = table[:, others, i] = np.transpose(values)
    dist, fpeak = table[:, selected]
    return Distances(dist, fpeak, *ranking(dist, MDIndex))


@stored
class DistancesTo(NamedTuple):
    dist: Array
    fpeak: Array
    mind: int


@public
@documented(SHARED)
def mddist2c(
    sysm: Sequence[SystemLike],
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    distance: str | float | None = "nugap",
    MDFreq: ArrayLike | None = None,
    offset: float | None = None,
    cdinp: Flag = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> DistancesTo:
    """Compute the distance from one plant to each model of a set.

    Parameters
    ----------
    %(sysm)s
    sys : System
        With the same groups. Without any, all its inputs are compared.
    %(tol, distance, MDFreq, band, cdinp, jobs)s

    Returns
    -------
    dist, fpeak : ndarray
        As in `mddist`, with an entry for each model.
    mind : int
        The nearest model.

    %(source)s

    Examples
    --------
    >>> sysm = fdi.mdmodset([fdi.tf(k, [1, 1]) for k in (1, 2, 4)], controls=0)
    >>> fdi.mddist2c(sysm, fdi.tf(2.2, [1, 1])).mind
    1
    """
    metric, runner = _Metric.checked(distance, MDFreq, tol, offset), Runner(executor, progress)
    *parts, plant = metric.prepared(model_set(sysm, sys=sys), cdinp)
    results = runner.run({k: partial(metric, plant, [g]) for k, g in enumerate(parts)})
    dist, fpeak = np.vstack(list(results.values())).T
    return DistancesTo(dist, fpeak, int(dist.argmin()))
