"""Which faults a structure matrix tells apart, and the fewest of its rows that do so."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Flag
from ..._errors import warn
from ..._kernels.entry import documented, public
from .set_cover import cheapest_cover

# Costs are told apart down to this share of the largest, to keep the solver's weights in range.
_COST_RESOLUTION = 1e-6
_SHARED = {
    "S": """
        S : array_like of bool
            A structure matrix: entry (i, j) is True if residual i, the output of filter i, responds
            to fault j. Column j is called that fault's signature.
        """,
    "one_sided": """
        one_sided : bool, optional
            By default two faults are told apart if their signatures differ, so a silent residual
            counts as evidence. If True, fault i is told from j only by a residual that sees i and
            ignores j. That takes more rows, but where it holds, a missed alarm cannot make i look
            like j.
        """,
}


def _verdicts(rows: Array, one_sided: object) -> Array:
    """The isolability matrix of each row on its own."""
    seen, other = rows[:, :, None], rows[:, None, :]
    apart = seen & ~other if arguments.flag(one_sided, "one_sided") else seen != other
    return apart | (seen & np.eye(rows.shape[1], dtype=bool))


@public
@documented(_SHARED)
def isolability(S: ArrayLike, *, one_sided: Flag = False) -> Array:
    """Tell which faults a bank can detect, and which it can tell from which.

    Parameters
    ----------
    %(S, one_sided)s

    Returns
    -------
    ndarray of bool
        Entry (i, j) is True if fault i can be told from fault j, and entry (i, i) if fault i is
        seen at all. Everything is True for a bank that isolates every single fault.

    Notes
    -----
    Distinct signatures are the weak isolability of A. Varga, Solving Fault Diagnosis Problems,
    2017. The one-sided kind is that of M. Krysander and E. Frisk, Sensor placement for
    fault diagnosis, 2008, whose toolbox marks the pairs that cannot be told apart.

    Examples
    --------
    >>> fdi.isolability([[1, 1, 0], [0, 0, 1]]).astype(int).tolist()
    [[1, 0, 1], [0, 1, 1], [1, 1, 1]]
    """
    return np.asarray(_verdicts(arguments.structure_matrix(S, "S"), one_sided).any(axis=0))


@public
@documented(_SHARED)
def select_rows(
    S: ArrayLike,
    orders: ArrayLike | None = None,
    *,
    one_sided: Flag = False,
    time_limit: float | None = 30,
) -> Array:
    """Choose the fewest rows of a structure matrix that tell faults apart as well as all do.

    Parameters
    ----------
    %(S)s
    orders : array_like, optional
        The order of each row's filter, such as ``fdichkspec(sysf, S).leastorders``, or any other
        cost. Their sum is then minimized first, and the count of rows second. A row with a negative
        entry is infeasible, and is left out.
    %(one_sided)s
    time_limit : float, optional
        In seconds. After that the best selection so far is returned, with a warning.

    Returns
    -------
    ndarray of int
        Rising indices, so that ``S[rows]`` is the `SFDI` of the bank.

    Notes
    -----
    Each True entry of `isolability` needs a row that provides it, which is a set cover problem.
    Rows are first chosen greedily. Unless that is provably best, SciPy's `milp` seeks a better
    choice: among all rows, or if there are thousands, among those that a greedy choice has used.

    Examples
    --------
    >>> S = np.array([[1, 1], [1, 0], [0, 1]])
    >>> fdi.select_rows(S, [0, 1, 5]).tolist(), fdi.select_rows(S, one_sided=True).tolist()
    ([0, 1], [1, 2])
    """
    rows = arguments.structure_matrix(S, "S")
    costs = np.ones(len(rows)) if orders is None else arguments.real_array(orders, "orders").ravel()
    if len(costs) != len(rows):
        raise ValueError(f"orders has {len(costs)} entries for the {len(rows)} rows of S")
    seconds = (
        30 if time_limit is None else arguments.number(time_limit, "time_limit", 0, strict=True)
    )
    usable = np.flatnonzero(costs >= 0)
    covers = _verdicts(rows[usable], one_sided).reshape(len(usable), rows.shape[1] ** 2)
    covers, costs = covers[:, covers.any(axis=0)], costs[usable]
    packed = np.packbits(covers, axis=0).T
    covers = covers[:, list({x.tobytes(): j for j, x in enumerate(packed)}.values())]
    if not covers.size:
        return usable[:0]

    # One step in cost outweighs the largest possible number of rows, which so only breaks ties.
    step = np.diff(np.unique(np.r_[0, costs])).min(initial=np.inf)
    step = (
        1.0
        if np.isinf(step) or (costs % 1 == 0).all()
        else max(step, _COST_RESOLUTION * costs.max())
    )
    weights = costs / step * (covers.shape[1] + 1) * (orders is not None) + 1
    fewest = _fewest_rows(rows[usable], arguments.flag(one_sided, "one_sided"))
    chosen, proven = cheapest_cover(covers, weights, fewest, seconds)
    if not proven:
        warn(
            f"these {len(chosen)} rows tell the faults apart, but their number is not proven to "
            f"be the least, which may be as low as {fewest}; raise time_limit, or pass fewer rows"
        )
    return usable[chosen]


def _fewest_rows(rows: Array, one_sided: bool) -> int:
    """A lower bound: k rows must have room for all the distinct signatures."""
    distinct = np.unique(np.c_[rows, np.zeros(len(rows), bool)], axis=1)
    count = distinct.shape[1]  # with that of no fault
    most_true, most_false = distinct.sum(axis=1).max(), (~distinct).sum(axis=1).max()
    # Signatures of which none contains another need a middle layer of the cube (Sperner).
    sizes = distinct.sum(axis=0)
    alike = np.bincount(sizes).max() if one_sided else 1
    for k in itertools.count(1):
        # Even the words with the fewest ones, or zeros, hold this many of them together.
        words = (w for w in range(k + 1) for _ in range(math.comb(k, w)))
        least = list(itertools.islice(words, count))
        roomy = len(least) == count and math.comb(k, k // 2) >= alike
        if roomy and sum(least) <= k * most_true and sum(least[:-1]) <= k * (most_false - 1):
            return k
    raise AssertionError
