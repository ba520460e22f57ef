"""FDITOOLS' enumerations of admissible sets of basis rows.

Our synthesis functions do not enumerate; these serve scripts that call them directly.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils.ranks import rank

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
    "rdim": """
        rdim : int
            The number of residuals to be formed from a set.
        """,
    "tol": """
        tol : float
            Absolute rank threshold; 0 chooses one.
        """,
    "rgain": """
        rgain : array_like
            The response of the basis rows to the faults at one point. It may be complex.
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


@stored
class Selection(NamedTuple):
    seli: Array
    selord: Array | None


def _enumerate(
    rows: int,
    degs: ArrayLike | None,
    residuals: int,
    nout: object,
    simple: object,
    admissible: Callable[[list[int]], object],
) -> Selection:
    size = arguments.integer(nout, "nout", residuals, rows)
    if (count := math.comb(rows, size)) > _MOST_SETS:
        raise ValueError(
            f"nout = {size} of {rows} rows gives {count} sets, more than can be listed; pass "
            "fewer rows, or another nout"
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


def _structure(value: object) -> Array:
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
    %(degs, rdim, nout)s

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


def _gains(value: object, name: str, tol: object) -> tuple[Array, float]:
    gains = arguments.complex_array(value, name)
    if gains.ndim != 2 or not len(gains):
        raise ValueError(
            f"{name} must be a matrix with a row for each basis row, not of shape {gains.shape}"
        )
    size = np.linalg.norm(gains, 2) if gains.size else 0.0
    return gains, arguments.tolerance(tol) or gains.size * float(np.spacing(size))


@public
@documented(_SHARED)
def afdbasesel(
    S: ArrayLike,
    rwgain: ArrayLike | None,
    degs: ArrayLike | None,
    rdim: int,
    nout: int,
    simple: bool,
    tol: float,
) -> Selection:
    """List the sets of basis rows that see every fault and have independent noise.

    Parameters
    ----------
    S : array_like of bool
        As in `efdbasesel`.
    rwgain : array_like or None
        The response of the basis rows to the noise at one point.
    %(degs, rdim, nout, tol)s

    %(returns)s

    Examples
    --------
    >>> fdi.afdbasesel([[1, 1], [1, 1]], [[0], [1]], [1, 2], 1, 1, False, 0).seli
    array([[1]])
    """
    s = _structure(S)
    if rwgain is None or not np.any(arguments.complex_array(rwgain, "rwgain")):
        return efdbasesel(s, degs, rdim, nout, simple)
    gains, level = _gains(rwgain, "rwgain", tol)
    if len(gains) != len(s):
        raise ValueError(f"rwgain has {len(gains)} rows, but S has {len(s)}")
    count = arguments.integer(rdim, "rdim", 1, rank(gains, level))
    return _enumerate(
        len(s),
        degs,
        count,
        nout,
        simple,
        lambda rows: s[rows].any(axis=0).all() and rank(gains[rows], level) >= count,
    )


@public
@documented(_SHARED)
def emmbasesel(
    rgain: ArrayLike, degs: ArrayLike | None, nout: int, simple: bool, tol: float
) -> Selection:
    """List the sets of basis rows whose response to the faults is left invertible.

    Parameters
    ----------
    %(rgain, degs, nout, tol)s

    %(returns)s

    Examples
    --------
    >>> fdi.emmbasesel([[1, 0], [2, 0], [0, 1]], None, 2, False, 0).seli.tolist()
    [[0, 2], [1, 2]]
    """
    gains, level = _gains(rgain, "rgain", tol)
    count, faults = gains.shape
    return _enumerate(
        count,
        degs,
        faults,
        nout,
        simple,
        lambda rows: count == 1 or rank(gains[rows], level) == faults,
    )


@public
@documented(_SHARED)
def ammbasesel(
    rgain: ArrayLike, degs: ArrayLike | None, nout: int, simple: bool, tol: float, strongfdi: bool
) -> Selection:
    """List the sets of basis rows from which approximate model matching can start.

    Parameters
    ----------
    %(rgain, degs, nout, tol)s
    strongfdi : bool
        Require independent rows. Otherwise the rows only have to see every fault.

    %(returns)s

    Examples
    --------
    >>> fdi.ammbasesel([[1, 0], [1, 1]], None, 1, False, 0, False).seli
    array([[1]])
    """
    (gains, level), strong = _gains(rgain, "rgain", tol), arguments.flag(strongfdi, "strongfdi")
    size = arguments.integer(nout, "nout", 1, min(gains.shape) if strong else len(gains))

    def admissible(rows: list[int]) -> bool:
        seen = (np.linalg.norm(gains[rows], axis=0) > level).all()
        return len(gains) == 1 or (rank(gains[rows], level) == size if strong else bool(seen))

    return _enumerate(len(gains), degs, size, size, simple, admissible)


@public
@documented(_SHARED)
def emdbasesel(
    S: ArrayLike, degs: ArrayLike | None, rdim: int, nout: int, simple: bool
) -> Selection:
    """List the sets of basis rows that together see every model.

    Parameters
    ----------
    S : array_like of bool
        With the axes (basis row, frequency, model). It is True for the filter's own model.
    %(degs, rdim, nout)s

    %(returns)s

    Examples
    --------
    >>> fdi.emdbasesel([[[1, 0]], [[1, 1]]], [1, 2], 1, 1, False).seli
    array([[1]])
    """
    return efdbasesel(S, degs, rdim, nout, simple)
