"""Inner-outer factorizations (Oara and Varga, 2000), and inner nullspace bases."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import _arguments as arguments
from ..._arguments import Flag, Tolerance
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...systems.balancing import balance, rescaled, with_even_gains
from ...systems.cayley import from_continuous, to_continuous
from ...systems.gramians import balanced_realization
from ...systems.realization import Realization
from ...systems.system import System, SystemLike, as_system, realization_of
from .. import riccati
from ..accuracy import identity_error, require_accurate
from ..sides import LEFT, RIGHT, SHARED, Side
from ..spaces.ranges import METHOD, RangeInfo, checked_factorization
from ..spaces.staircase_basis import checked_basis

_TEXTS = (
    SHARED
    | METHOD
    | {
        "minphase": """
        minphase : bool, optional
            If False, Go keeps the unstable zeros too, and Gi has the least order.
        """,
        "inner_outer": """
        Returns
        -------
        sysi : System
            Gi, square and inner: stable, and with all singular values 1 at every frequency.
        syso : System
            Go, of full rank r. It has the poles of G and its zeros on the boundary, infinity
            included in continuous time.
        info : RangeInfo
        """,
    }
)

# Hankel singular values of an inner system are at most 1, so those below this are rounding.
_WEAK_STATE = 1e-12


def inner_annihilator(g: Realization, rows: int, tol: float = 0.0) -> Realization:
    """[N; G2 N] for [G1; G2], where N is an inner basis of the nullspace of these first rows."""
    balanced, m = balance(g), g.inputs
    basis = checked_basis(balanced.system, rows, tol)[0].system
    basis = with_even_gains(
        rescaled(basis, np.r_[balanced.inputs, 1 / balanced.outputs[rows:]], 1.0)
    )
    return rescaled(riccati.made_inner(basis, slice(m))[0], 1.0, 1.0, 1 / balanced.time)


def square_completion(g: Realization) -> Realization:
    """The square inner system whose first columns are the inner G."""
    if g.inputs == g.outputs:
        return g
    # In output-normal coordinates, inner means A + A' + C'C = 0 and B = -C'D. They exist only for
    # the states that stand above rounding, and are imposed to keep the weakest from spoiling it.
    h, values = balanced_realization(to_continuous(g), level=_WEAK_STATE)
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
    side: Side, sys: SystemLike, tol: Tolerance, minphase: Flag, offset: float | None, balance: Flag
) -> InnerOuter:
    system = as_system(sys, "sys")
    zeros = "unstable" if arguments.flag(minphase, "minphase", True) else "none"
    result, info = checked_factorization(
        side.turn(realization_of(system)), zeros, True, tol, offset, balance
    )
    inputs, outputs = side.signals(system)
    square = square_completion(result.basis)
    return InnerOuter(
        side.system(square, None, outputs), side.system(result.cofactor, inputs), info
    )


@public
@documented(_TEXTS)
def giofac(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    minphase: Flag = True,
    offset: float | None = None,
    balance: Flag = True,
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
@documented(_TEXTS)
def goifac(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    minphase: Flag = True,
    offset: float | None = None,
    balance: Flag = True,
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
