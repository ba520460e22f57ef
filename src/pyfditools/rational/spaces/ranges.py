"""Bases of the range and of the row space, with chosen zeros, and the form that shows them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import _arguments as arguments
from ..._arguments import Array, Flag, Tolerance
from ..._errors import warn
from ..._html import Record
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils import ranks
from ...pencils.kronecker import Levels
from ...systems.realization import Realization
from ...systems.reduction import irreducible
from ...systems.response import common_grid, evaluated
from ...systems.system import System, SystemLike, as_realization, as_system, realization_of
from ..accuracy import identity_error, require_accurate
from ..riccati import inner_error
from ..sides import LEFT, RIGHT, SHARED, Side
from .range_form import ZEROS, Factorization, factorize, special_form

METHOD = {
    "method": """
        Notes
        -----
        An orthogonal reduction of the system pencil sets aside the rank deficiency and the zeros
        that would make a Riccati equation fail, so any G is allowed. See C. Oara and A. Varga,
        Computation of general inner-outer and spectral factorizations, IEEE Trans. Automatic
        Control 45, 2000. The result is checked on a frequency grid.
        """,
}
_TEXTS = (
    SHARED
    | METHOD
    | {
        "zeros": """
        zeros : str, optional
            The zeros of G that R receives: ``'none'``, ``'all'``, ``'finite'``, ``'infinite'``,
            ``'stable'``, ``'unstable'`` (in discrete time with the infinite ones), or
            ``'s-unstable'`` for all that are not stable.
        """,
        "range": """
        Returns
        -------
        sysr : System
            The basis R. With no zeros it has the least order.
        sysx : System
            X, which has the poles of G.
        info : RangeInfo
        """,
    }
)


@stored
@dataclass(frozen=True)
class RangeInfo(Record):
    """The structure that a range computation met.

    Attributes
    ----------
    nrank : int
        The normal rank r.
    nfuz, niuz : int
        The numbers of finite zeros on the stability boundary, and of infinite zeros (0 in discrete
        time). Both are -1 if the choice of zeros does not depend on stability.
    ricrez : float
        The relative residual of the Riccati equation; 0 if there was none.
    """

    nrank: int
    nfuz: int
    niuz: int
    ricrez: float


def _boundary_zero_counts(zeros: str, boundary: int, infinite: int) -> tuple[int, int]:
    return (boundary, infinite) if "stable" in zeros else (-1, -1)


def checked_factorization(
    g: Realization, zeros: str, inner: bool, tol: Tolerance, offset: float | None, balance: Flag
) -> tuple[Factorization, RangeInfo]:
    tol = arguments.tolerance(tol, high=1)
    result = factorize(
        irreducible(g, tol),
        zeros=zeros,
        inner=inner,
        offset=arguments.optional_offset(offset),
        tol=tol,
        scaling=arguments.flag(balance, "balance", True),
    )
    require_accurate(identity_error([result.basis, result.cofactor], [g]), "the factorization", tol)
    if inner:
        values = evaluated(result.basis, common_grid([result.basis]))
        require_accurate(inner_error(values), "the inner factor", tol)
    counts = _boundary_zero_counts(zeros, result.boundary, result.infinite)
    return result, RangeInfo(result.rank, *counts, result.residual)


@stored
class RangeFactors(NamedTuple):
    sysr: System
    sysx: System
    info: RangeInfo


def _range(
    side: Side,
    sys: SystemLike,
    tol: Tolerance,
    zeros: str | None,
    offset: float | None,
    inner: Flag,
    balance: Flag,
) -> RangeFactors:
    system, name = as_system(sys, "sys"), "coinner" if side.left else "inner"
    zeros, inner = arguments.choice(zeros, "zeros", list(ZEROS)), arguments.flag(inner, name)
    if inner and zeros not in ("none", "unstable"):
        warn(f"{name} needs zeros='none' or 'unstable', and is ignored for {zeros!r}")
        inner = False
    result, info = checked_factorization(
        side.turn(realization_of(system)), zeros, inner, tol, offset, balance
    )
    inputs, outputs = side.signals(system)
    return RangeFactors(
        side.system(result.basis, None, outputs), side.system(result.cofactor, inputs), info
    )


@public
@documented(_TEXTS)
def grange(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    zeros: str | None = "none",
    offset: float | None = None,
    inner: Flag = False,
    balance: Flag = True,
) -> RangeFactors:
    """Factor G = R X, where the proper R has full column rank and spans the range of G.

    Parameters
    ----------
    sys : System
    %(tol, zeros, band)s
    inner : bool, optional
        Make R inner. This needs `zeros` to be ``'none'`` or ``'unstable'``.
    %(balance)s

    %(range)s

    %(method)s

    Examples
    --------
    >>> R, X, info = fdi.grange(fdi.tf([1, -1], [1, 2]) * np.ones((3, 2)))
    >>> R.shape, R.order, X.zeros().real.round(10)
    ((3, 1), 0, array([1.]))
    """
    return _range(RIGHT, sys, tol, zeros, offset, inner, balance)


@public
@documented(_TEXTS)
def gcrange(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    zeros: str | None = "none",
    offset: float | None = None,
    coinner: Flag = False,
    balance: Flag = True,
) -> RangeFactors:
    """Factor G = X R, where the proper R has full row rank and spans the row space of G.

    Parameters
    ----------
    sys : System
    %(tol, zeros, band)s
    coinner : bool, optional
        Make R co-inner. This needs `zeros` to be ``'none'`` or ``'unstable'``.
    %(balance)s

    %(range)s

    %(method)s

    Examples
    --------
    >>> R, X, info = fdi.gcrange(fdi.tf([1, -1], [1, 2]) * np.ones((3, 2)), zeros="unstable")
    >>> R.shape, R.zeros().real.round(10)
    ((1, 2), array([1.]))
    """
    return _range(LEFT, sys, tol, zeros, offset, coinner, balance)


@stored
class SpecialKroneckerForm(NamedTuple):
    At: Array
    Et: Array
    dimsc: Array
    Q: Array | None
    Z: Array


@public
@documented(_TEXTS)
def gsklf(
    sys: SystemLike,
    tol: Tolerance = 0,
    zeros: str | None = "none",
    offset: float | str | None = None,
    flag: str | None = None,
) -> SpecialKroneckerForm:
    """Reduce the system pencil to the form that shows a basis R of the range.

    Parameters
    ----------
    sys : System
        With rank [E B] = n. It is not balanced.
    tol : float, optional
        Absolute rank threshold; 0 chooses one.
    %(zeros, offset)s
    flag : {None, 'noQ'}, optional
        Return None for Q. This may also stand in the place of `zeros` or `offset`.

    Returns
    -------
    At, Et : ndarray
        diag(Q', I) [A - lambda E, B; C, D] Z. Its second and third block columns hold R.
    dimsc : ndarray of int
        The widths of the four block columns (the rest, the order of R, the rank, and n - rank E),
        and then `nfuz` and `niuz` of `RangeInfo`.
    Q, Z : ndarray
        Orthogonal matrices.

    Notes
    -----
    C. Oara and A. Varga, Computation of general inner-outer and spectral factorizations, IEEE
    Trans. Automatic Control 45, 2000.

    Examples
    --------
    >>> fdi.gsklf(fdi.tf([1, -1], [1, 3, 2]), zeros="unstable").dimsc
    array([1, 1, 1, 0, 0, 1])
    """
    g, level = as_realization(sys), arguments.tolerance(tol)
    without_q = "noQ" in (zeros, offset, arguments.choice(flag, "flag", (None, "noQ")))
    zeros = arguments.choice(None if zeros == "noQ" else zeros, "zeros", list(ZEROS))
    width = arguments.boundary_offset(None if offset == "noQ" else offset)
    levels = Levels(
        level or ranks.threshold(0, g.a, g.b, g.c, g.d, g.full_e),
        level or ranks.descriptor_threshold(0, g.full_e),
    )
    if g.e is not None and ranks.rank(np.hstack([g.e, g.b]), levels.n) < g.order:
        raise ValueError("sys is not controllable at infinity (rank [E B] < n); apply gir first")
    pencil, *sizes, boundary, infinite = special_form(g, zeros, width, levels)
    output, z = pencil.rows
    return SpecialKroneckerForm(
        np.vstack([pencil.m, output]),
        np.vstack([pencil.n, 0 * output]),
        np.array([*sizes, *_boundary_zero_counts(zeros, boundary, infinite)]),
        None if without_q else pencil.columns[0].T,
        z,
    )
