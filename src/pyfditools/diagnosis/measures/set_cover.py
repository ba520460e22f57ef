"""The cheapest rows of a bool matrix that leave no column without a True."""

from __future__ import annotations

import time

import numpy as np

from ..._arguments import Array

_RESTARTS = 30
# HiGHS overruns its time limit by far on a matrix with more entries than this.
_MOST_ENTRIES = 300_000


def _greedy(covers: Array, costs: Array, jitter: Array | float) -> list[int]:
    """Take the row that covers most for its cost, again and again. Then drop the needless ones."""
    chosen: list[int] = []
    missing = np.ones(covers.shape[1], covers.dtype)
    while missing.any():
        chosen.append(int((covers @ missing / costs * jitter).argmax()))
        missing *= 1 - covers[chosen[-1]]
    for row in sorted(chosen, key=lambda k: -costs[k]):
        if covers[[k for k in chosen if k != row]].any(axis=0).all():
            chosen.remove(row)
    return chosen


def _cheaper_than(
    covers: Array, costs: Array, limit: float, seconds: float
) -> tuple[Array | None, bool]:
    """A cover below the limit if one is found, and whether the search was complete."""
    from scipy.optimize import LinearConstraint, milp  # slow to import
    from scipy.sparse import csc_array

    constraints = LinearConstraint(csc_array(covers.T), lb=1), LinearConstraint(costs, ub=limit)
    result = milp(
        costs,
        integrality=np.ones(len(costs)),
        bounds=(0, 1),
        constraints=constraints,
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    optimal, infeasible = 0, 2
    found = None if result.x is None else np.flatnonzero(result.x > 0.5)
    return found, result.status in (optimal, infeasible)


def cheapest_cover(covers: Array, costs: Array, fewest: int, seconds: float) -> tuple[Array, bool]:
    """The rows, and whether they are proven best. No cover has less than `fewest` rows.

    Costs that differ by less than 1/2 count as equal.
    """
    deadline, rng = time.monotonic() + seconds, np.random.default_rng(0)
    table, bound = covers.astype(np.float32), np.sort(costs)[:fewest].sum() + 0.5
    best = _greedy(table, costs, 1.0)
    pool = set(best)
    for _ in range(_RESTARTS):
        if costs[best].sum() < bound or time.monotonic() > deadline:
            break
        other = _greedy(table, costs, rng.uniform(0.9, 1, len(costs)))
        best, pool = min(best, other, key=lambda rows: costs[rows].sum()), pool | set(other)
    if costs[best].sum() < bound:
        return np.sort(best), True
    whole = covers.size <= _MOST_ENTRIES
    rows, left = (
        np.arange(len(covers)) if whole else np.array(sorted(pool)),
        deadline - time.monotonic(),
    )
    if left <= 0:
        return np.sort(best), False
    found, complete = _cheaper_than(covers[rows], costs[rows], costs[best].sum() - 0.5, left)
    chosen = np.sort(best) if found is None else rows[found]
    return chosen, (complete and whole) or costs[chosen].sum() < bound
