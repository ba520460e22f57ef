"""Inner-outer factorizations (Oara and Varga, 2000)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ... import _arguments as arguments
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...systems.balancing import balance, rescaled, with_even_gains
from ...systems.cayley import from_continuous, to_continuous
from ...systems.gramians import balanced_realization
from ...systems.realization import Realization
from ...systems.system import System, SystemLike, as_system, realization_of
from .. import riccati
from ..accuracy import identity_error, require_accurate
from ..sides import LEFT, RIGHT, Side
from ..spaces.ranges import (
    RANGE_TEXTS,
    RangeInfo,
    checked_factorization,
)
from ..spaces.staircase_basis import checked_basis


def inner_annihilator(g: Realization, rows: int, tol: float = 0.0) -> Realization:
    """[N; G2 N] for [G1; G2], where N is an inner basis of the nullspace of these first rows."""
    balanced, m = balance(g), g.inputs
    basis = checked_basis(balanced.system, rows, tol)[0].system
    basis = with_even_gains(
        rescaled(basis, np.r_[balanced.inputs, 1 / balanced.outputs[rows:]], 1.0)
    )
    return rescaled(riccati.made_inner(basis, slice(m))[0], 1.0, 1.0, 1 / balanced.time)


def completed(g: Realization) -> Realization:
    """The square inner system whose first columns are the inner G."""
    if g.inputs == g.outputs:
        return g
    # In output-normal coordinates, inner means A + A' + C'C = 0 and B = -C'D. They exist only for
    # the states that stand above rounding, and are imposed to keep the weakest from spoiling it.
    h, values = balanced_realization(to_continuous(g), level=1e-12)
    root = np.sqrt(values[: h.order])
    a, c = root[:, None] * h.a / root, h.c / root
    d = np.hstack([h.d, np.linalg.qr(h.d, mode="complete").Q[:, g.inputs :]])
    square = from_continuous(Realization((a - a.T - c.T @ c) / 2, -c.T @ d, c, d), g.dt)
    require_accurate(identity_error([square[:, : g.inputs]], [g]), "the square inner factor")
    return square


@stored
class InnerOuter(NamedTuple):
    sysi: System
    syso: System
    info: RangeInfo


def _inner_outer(
    side: Side, sys: SystemLike, tol: Any, minphase: Any, offset: Any, balance: Any
) -> InnerOuter:
    system = as_system(sys, "sys")
    zeros = "unstable" if arguments.flag(minphase, "minphase", True) else "none"
    result, info = checked_factorization(
        side.turn(realization_of(system)), zeros, True, tol, offset, balance
    )
    inputs, outputs = side.signals(system)
    square = completed(result.basis)
    return InnerOuter(
        side.system(square, None, outputs), side.system(result.cofactor, inputs), info
    )


@public
@documented(RANGE_TEXTS)
def giofac(
    sys: SystemLike,
    *,
    tol: float | None = 0,
    minphase: bool | None = True,
    offset: float | None = None,
    balance: bool | None = True,
) -> InnerOuter:
    """Factor G = Gi[:, :r] Go, with Gi inner and Go free of unstable zeros.

    Parameters
    ----------
    sys : System
    %(tol, minphase, band, balance)s

    %(inner_outer)s

    %(method)s

    Examples
    --------
    >>> Gi, Go, info = fdi.giofac(fdi.tf([1, -1], [1, 4, 4]))
    >>> Gi.poles().real.round(10), Go.zeros().real.round(10), info.niuz
    (array([-1.]), array([-1.]), 1)
    """
    return _inner_outer(RIGHT, sys, tol, minphase, offset, balance)


@public
@documented(RANGE_TEXTS)
def goifac(
    sys: SystemLike,
    *,
    tol: float | None = 0,
    minphase: bool | None = True,
    offset: float | None = None,
    balance: bool | None = True,
) -> InnerOuter:
    """Factor G = Go Gi[:r, :], with Gi inner and Go free of unstable zeros.

    Parameters
    ----------
    sys : System
    %(tol, minphase, band, balance)s

    %(inner_outer)s

    %(method)s

    Examples
    --------
    >>> Gi, Go, info = fdi.goifac(fdi.tf([[[1], [1, 0]]], [1, 1]))
    >>> Gi.shape, Go.shape
    ((2, 2), (1, 1))
    """
    return _inner_outer(LEFT, sys, tol, minphase, offset, balance)
