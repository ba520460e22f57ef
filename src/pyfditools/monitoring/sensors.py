"""Which sensors a monitor needs."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Indices
from .._errors import AccuracyError, NoSolutionError, collected_warnings
from .._kernels.entry import public
from .._storage import stored
from ..periodic.system import PeriodicLike, as_periodic, standard_cycle
from ..systems.signals import inputs_of, outputs_of
from .design import design_monitor
from .designed import abilities_of
from .evidence.abilities import Abilities
from .evidence.evaluation import positive
from .residuals.filters import sampled

# After so many designs, the search for the cheapest set gives way to dropping sensors one by one.
_MOST_DESIGNS = 200


@stored
class SensorChoice(NamedTuple):
    """The result of `place_sensors`.

    Attributes
    ----------
    sensors : list of int
        The candidates to install, as indices of the outputs.
    outputs : list of int
        Those, and the outputs that are always there. ``sysf[outputs, :]`` is the plant to monitor.
    names : tuple of str
        Of the candidates to install.
    cost : float
    remaining : tuple of str
        The flaws of the monitor that remain even with all the candidates fitted.
    proven : bool
        Whether every cheaper choice was tried, so that this one is known to be the cheapest.
    """

    sensors: list[int]
    outputs: list[int]
    names: tuple[str, ...]
    cost: float
    remaining: tuple[str, ...]
    proven: bool


def _cheapest(
    costs: Array, suffices: Callable[[frozenset[int]], bool]
) -> tuple[frozenset[int], bool]:
    """Sets are tried by rising cost, beginning with the members that nothing can replace."""
    every = frozenset(range(len(costs)))
    needed = frozenset(k for k in every if not suffices(every - {k}))
    free = sorted(every - needed, key=lambda k: costs[k])
    waiting: list[tuple[float, int, tuple[int, ...]]] = [(0.0, 0, ())]
    for _ in range(_MOST_DESIGNS):
        cost, count, places = heapq.heappop(waiting)
        if suffices(chosen := needed | {free[i] for i in places}):
            return chosen, True
        for i in range(places[-1] + 1 if places else 0, len(free)):
            heapq.heappush(waiting, (cost + costs[free[i]], count + 1, (*places, i)))
    for k in reversed(free):
        every = every - {k} if suffices(every - {k}) else every
    return every, False


@public
def place_sensors(
    sysf: PeriodicLike,
    candidates: Indices,
    costs: ArrayLike | None = None,
    *,
    dt: float | None = None,
) -> SensorChoice:
    """Find the fewest or cheapest extra sensors with which the faults can be seen and told apart.

    Parameters
    ----------
    sysf : System or PeriodicSystem
        The plant, from `fdimodset`, with an output for every sensor that it has or could have.
    candidates : int, str or sequence of them
        The outputs that are optional. A fault of such a sensor counts only if it is chosen.
    costs : array_like, optional
        One for each candidate. By default all cost 1.
    dt : float, optional
        The sample time, for a continuous plant.

    Returns
    -------
    SensorChoice
        Its `sensors` are the candidates to install, and ``sysf[choice.outputs, :]`` is the plant
        to pass to `design_monitor`.

    Raises
    ------
    NoSolutionError
        If no fault is visible even with all the candidates.

    Notes
    -----
    A choice suffices if its monitor from `design_monitor` has no flaws other than those that remain
    with all the candidates. The flaws are those that a monitor prints: a fault that is invisible,
    that shows only while it changes, or that looks like another. Choices are tried by rising cost.

    Examples
    --------
    >>> plant = fdi.dss(np.diag([0.9, 0.8]), np.eye(2), [[1, 1], [2, 2], [0, 1]], dt=1)
    >>> sysf = fdi.fdimodset(plant, controls=[0, 1], faults=[0, 1], noise_sen=0.01)
    >>> fdi.place_sensors(sysf, candidates=[1, 2]).sensors
    [2]
    """
    plant = sampled(sysf, "sysf", dt)
    outputs, faults = outputs_of(plant), inputs_of(plant).group("faults")
    optional = arguments.indices(candidates, "candidates", outputs.count, "outputs", outputs.names)
    prices = positive(
        1 if costs is None else costs, "costs", len(optional), "candidates", zero=True
    )
    g = standard_cycle(as_periodic(plant, "sysf"))[:, faults]

    def rows(chosen: frozenset[int]) -> list[int]:
        dropped = {j for k, j in enumerate(optional) if k not in chosen}
        return [j for j in range(outputs.count) if j not in dropped]

    @cache
    def monitored(chosen: frozenset[int]) -> Abilities:
        with collected_warnings():
            return abilities_of(design_monitor(plant[rows(chosen), :]))

    def flaws(chosen: frozenset[int]) -> Array:
        """With a row for each fault."""
        found = monitored(chosen)
        exists = g.b.any(axis=(0, 1)) | g.d[:, rows(chosen)].any(axis=(0, 1))
        table = np.column_stack([found.invisible, found.fading, found.alike, found.same])
        return table & np.reshape(exists, (-1, 1))

    every = frozenset(range(len(optional)))
    incurable = flaws(every)

    def suffices(chosen: frozenset[int]) -> bool:
        try:
            return bool(rows(chosen)) and not (flaws(chosen) & ~incurable).any()
        except (NoSolutionError, AccuracyError):
            return False

    chosen, proven = _cheapest(prices, suffices)
    sensors, names = (
        [optional[k] for k in sorted(chosen)],
        inputs_of(plant).take(faults).titles("fault"),
    )
    flawed = np.flatnonzero(flaws(chosen).any(axis=1)).tolist()
    remaining = tuple(f"{names[j]} {monitored(chosen).remark(j, names)}" for j in flawed)
    titles = tuple(outputs.titles("output")[j] for j in sensors)
    return SensorChoice(
        sensors, rows(chosen), titles, float(prices[list(chosen)].sum()), remaining, proven
    )
