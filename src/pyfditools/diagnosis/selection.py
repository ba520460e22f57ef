"""FDITOOLS' enumerations of admissible sets of basis rows.

Our synthesis functions do not enumerate; these serve scripts that call them directly.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from .._kernels.entry import documented, public

_MOST_SETS = 10**6

_SHARED = {
    "degs": """
        degs : array_like of int or None
            The degree of each basis row.
        """,
    "nout": """
        nout : int
            The number of rows in a set.
        simple : bool
            Whether the basis is simple, so that the orders of combined rows add.
        """,
    "returns": """
        Returns
        -------
        seli : ndarray of int
            One admissible set in each row, the cheapest first and otherwise in lexicographic order.
        selord : ndarray of int or None
            The estimated order of each; None without `degs`.

        Notes
        -----
        The search of A. Varga, Fault Detection and Isolation Tools (FDITOOLS) User's Guide, 2018.
        It refuses to go through more than a million sets.
        """,
}


class Selection(NamedTuple):
    seli: Array
    selord: Array | None


def _enumerate(
    rows: int,
    degs: Any,
    residuals: int,
    nout: Any,
    simple: Any,
    admissible: Callable[[list[int]], Any],
) -> Selection:
    size = arguments.integer(nout, "nout", residuals, rows)
    if (count := math.comb(rows, size)) > _MOST_SETS:
        raise ValueError(
            f"nout = {size} of {rows} rows gives {count} sets, more than can be listed"
        )
    candidates = map(list, itertools.combinations(range(rows), size))
    sets = np.array([chosen for chosen in candidates if admissible(chosen)], int).reshape(-1, size)
    additive = arguments.flag(simple, "simple") or size == residuals
    if degs is None or not np.size(degs):
        return Selection(sets, None)
    degrees = np.array([arguments.integer(k, "each entry of degs") for k in np.ravel(degs)])
    if len(degrees) != rows:
        raise ValueError(f"degs has {len(degrees)} entries for {rows} basis rows")
    orders = (
        degrees[sets].sum(axis=1)
        if additive
        else np.minimum(degrees.sum(), residuals * degrees[sets].max(axis=1))
    )
    ranking = np.argsort(orders, kind="stable")
    return Selection(sets[ranking], orders[ranking])


def _structure(value: Any) -> Array:
    s = arguments.booleans(value, "S")
    if s.ndim not in (2, 3) or not len(s):
        raise ValueError(
            f"S must have two or three axes, the first for the basis rows, not shape {s.shape}"
        )
    return s


@public
@documented(_SHARED)
def efdbasesel(
    S: ArrayLike, degs: ArrayLike | None, rdim: int, nout: int, simple: bool
) -> Selection:
    """List the sets of basis rows that together see every fault.

    Parameters
    ----------
    S : array_like of bool
        The structure matrix of the basis, with a page for each frequency if there are several.
    %(degs)s
    rdim : int
        The number of residuals to be formed from a set.
    %(nout)s

    %(returns)s

    Examples
    --------
    >>> fdi.efdbasesel([[1, 0], [0, 1], [1, 1]], [1, 1, 3], 1, 2, False)
    Selection(seli=array([[0, 1],
           [0, 2],
           [1, 2]]), selord=array([1, 3, 3]))
    """
    s = _structure(S)
    residuals = arguments.integer(rdim, "rdim", 1, len(s))
    return _enumerate(
        len(s), degs, residuals, nout, simple, lambda rows: len(s) == 1 or s[rows].any(axis=0).all()
    )
