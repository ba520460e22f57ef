"""Hankel singular values, and model reduction by balancing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import _arguments as arguments
from ..._arguments import SQRT_EPS, Array, Tolerance
from ..._kernels.entry import documented, public
from ..._kernels.reduction import residualization
from ..._storage import stored
from ...systems.gramians import balanced_realization
from ...systems.realization import Realization
from ...systems.stability import stable_realization
from ...systems.system import System, SystemLike, as_system, realization_of, with_realization
from ..sides import SHARED

_TEXTS = SHARED | {
    "stable": """
        sys : System
            Stable and proper. It may have non-dynamic modes.
        """,
    "band": """
        offset : float, optional
            Poles within this distance of the stability boundary are refused, unless they are
            uncontrollable or unobservable. By default a stable pole may be as slow as rounding
            allows to tell it from the boundary.
        """,
    "cut": """
        tol : float, optional
            Keep the states whose Hankel singular value exceeds `tol` times the larger of 1 and the
            Hankel norm. 0 stands for the default, 1.5e-8.
        """,
    "order": """
        order : int, optional
            Keep this many states instead, or as many as a minimal realization has.
        """,
    "reduced": """
        Returns
        -------
        sysr : System
            Stable, with an error of at most twice the sum of the values that were dropped.
        hs : ndarray
            All Hankel singular values, largest first.
        """,
}


def _stable_argument(sys: SystemLike, offset: float | None) -> tuple[System, Realization]:
    system = as_system(sys, "sys")
    return system, stable_realization(
        realization_of(system), "sys", arguments.optional_offset(offset)
    )


@stored
class HankelNorm(NamedTuple):
    hanorm: float
    hs: Array


@public
@documented(_TEXTS)
def ghanorm(sys: SystemLike, *, offset: float | None = None) -> HankelNorm:
    """Compute the Hankel norm and the Hankel singular values.

    Parameters
    ----------
    %(stable, band)s

    Returns
    -------
    hanorm : float
    hs : ndarray
        Largest first.

    Notes
    -----
    From the Cholesky factors of both Gramians, by SLICOT's AB09AD.

    Examples
    --------
    >>> round(fdi.ghanorm(fdi.tf(1, [1, 1])).hanorm, 10)
    0.5
    """
    values = balanced_realization(_stable_argument(sys, offset)[1])[1]
    return HankelNorm(float(values.max(initial=0)), values)


@stored
class ReducedModel(NamedTuple):
    sysr: System
    hs: Array


def _kept_order(values: Array, tol: Tolerance, order: int | None) -> int:
    level = arguments.number(tol or SQRT_EPS, "tol", 0, 1) * values.max(initial=1)
    return int((values > level).sum()) if order is None else arguments.integer(order, "order")


@public
@documented(_TEXTS)
def gbalmr(
    sys: SystemLike,
    tol: Tolerance = None,
    balance: str | None = None,
    *,
    order: int | None = None,
    offset: float | None = None,
) -> ReducedModel:
    """Reduce the order by balanced truncation, which is exact at infinite frequency.

    Parameters
    ----------
    %(stable, cut)s
    balance : {None, 'balance'}, optional
        Return a balanced realization. Otherwise the better conditioned balancing-free projection is
        used, and `sys` itself is returned if no state goes.
    %(order, band)s

    %(reduced)s

    Notes
    -----
    The square-root methods of SLICOT's AB09AD.

    Examples
    --------
    >>> fdi.gbalmr(fdi.tf([1, 2.001], [1, 3, 2]), 1e-3).sysr.order
    1
    """
    system, g = _stable_argument(sys, offset)
    wanted = arguments.choice(balance, "balance", (None, "balance"))
    whole, values = balanced_realization(g)
    k = min(_kept_order(values, tol, order), whole.order)
    if wanted or not k:
        return ReducedModel(with_realization(system, whole.states(slice(k))), values)
    if k == system.order:
        return ReducedModel(system, values)
    level = (values[k - 1] + np.r_[values, 0][k]) / 2
    free = balanced_realization(g, False, level)[0]
    # A cut between equal values cannot be stated as a level.
    return ReducedModel(
        with_realization(system, free if free.order == k else whole.states(slice(k))), values
    )


@public
@documented(_TEXTS)
def gspa(
    sys: SystemLike,
    order: int | None = None,
    *,
    tol: Tolerance = None,
    offset: float | None = None,
) -> ReducedModel:
    """Reduce the order by singular perturbation approximation, which is exact at frequency 0.

    Parameters
    ----------
    %(stable, order, cut, band)s

    %(reduced)s

    Notes
    -----
    The weak states of a balanced realization are held at their steady state, by SLICOT's AB09AD
    and AB09DD. See Y. Liu and B. D. O. Anderson, Singular perturbation approximation of balanced
    systems, Int. J. Control 50, 1989.

    Examples
    --------
    >>> G = fdi.tf(1, [1, 11, 10])
    >>> fdi.gspa(G, 1).sysr(0).real.round(10)
    array([[0.1]])
    """
    system, g = _stable_argument(sys, offset)
    g, values = balanced_realization(g)
    k = min(_kept_order(values, tol, order), g.order)
    if k < g.order:
        a, b, c, d = residualization(g.a, g.b, g.c, g.d, g.discrete, k)
        g = g.with_(a=a, b=b, c=c, d=d)
    return ReducedModel(with_realization(system, g), values)
