"""Minimal proper nullspace bases (Varga, On computing nullspace bases, 2008, section 3)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Flag, Tolerance
from ..._errors import warn
from ..._html import Record
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils import regions
from ...pencils.regions import Dynamics
from ...systems.balancing import balance as balance_system, rescaled, with_even_gains
from ...systems.realization import Realization, side_by_side
from ...systems.reduction import irreducible
from ...systems.structure import zero_structure
from ...systems.system import System, SystemLike, as_realization
from ..riccati import made_inner
from ..sides import LEFT, RIGHT, SHARED, Side, condition_limit, report_condition
from .least_degree import MinimalVectors
from .staircase_basis import Basis, checked_basis, with_poles

_TEXTS = SHARED | {
    "simple": """
        simple : bool, optional
            Give each vector its own states, as many as its degree.
        """,
    "notes": """
        Notes
        -----
        An orthogonal reduction of the system pencil to a Kronecker-like form, in which the second
        block is carried along, so no product is formed. See A. Varga, On computing nullspace bases:
        a fault detection perspective, IFAC World Congress, 2008. The basis has least order if the
        realization of G1 is minimal. Its identity is checked on a frequency grid.
        """,
}


@stored
@dataclass(frozen=True)
class NullspaceInfo(Record):
    """The structure of a nullspace basis.

    Attributes
    ----------
    nrank : int
        The normal rank of G1.
    degs : ndarray of int
        The minimal indices, ascending. Vector i has degree ``degs[i]``, except in a left basis that
        is not simple, where it has ``degs[::-1][i]``.
    stdim : ndarray of int
        The nonzero block sizes of the staircase, from top left to bottom right; `degs` if simple.
    tcond : float
        The largest growth met in forming simple vectors; 1 if none were formed.
    fnorm : float
        The Frobenius norm of the gain that moved the poles of the balanced basis; 0 if none moved.
    """

    nrank: int
    degs: Array
    stdim: Array
    tcond: float
    fnorm: float


@stored
class RightNullspace(NamedTuple):
    sysrnull: System
    info: NullspaceInfo


@stored
class LeftNullspace(NamedTuple):
    syslnull: System
    info: NullspaceInfo


def _simple_vectors(basis: Basis, own_poles: Array, m: int) -> tuple[list[Realization], float]:
    vectors = MinimalVectors(basis, own_poles, 1.0 * (np.arange(basis.system.outputs) < m))
    units = np.eye(len(basis.degrees))
    parts = [vectors.combine(unit, vectors.natural_poles(unit)).realization() for unit in units]
    # The vectors are accurate one by one. What can suffer is their independence.
    leading = vectors.at_infinity if parts else np.ones((1, 1))
    return parts, float(np.linalg.cond(leading / np.linalg.norm(leading, axis=1, keepdims=True)))


def _can_be_inner(g: Realization, offset: float) -> bool:
    """Boundary poles that only G2 has are zeros of this realization of N."""
    if (abs(regions.excess(zero_structure(g).finite, g.discrete)) > offset).all():
        return True
    warn(
        "the basis cannot be made inner, since G2 has poles on the stability boundary that G1 "
        "lacks; leave out inner, or damp those poles"
    )
    return False


def _nullspace(
    side: Side,
    sys: SystemLike,
    tol: Tolerance,
    extra: int | None,
    simple: Flag,
    inner: Flag,
    offset: float | None,
    tcond: float | None,
    sdeg: float | None,
    poles: ArrayLike | None,
    balance: Flag,
) -> tuple[System, NullspaceInfo]:
    g, relative = side.turn(as_realization(sys)), arguments.tolerance(tol, high=1)
    extra = arguments.integer(extra or 0, "m2" if side.left else "p2", 0, g.outputs)
    simple, inner = (
        arguments.flag(simple, "simple"),
        arguments.flag(inner, "coinner" if side.left else "inner"),
    )
    offset, limit = arguments.boundary_offset(offset), condition_limit(tcond)
    dynamics, balance = (
        Dynamics.optional(g.discrete, sdeg, poles),
        arguments.flag(balance, "balance", True),
    )

    m, rows, balanced = g.inputs, g.outputs - extra, balance_system(irreducible(g))
    basis, own_poles = checked_basis(balanced.system, rows, relative)
    parts, condition = (
        _simple_vectors(basis, own_poles, m) if simple and basis.degrees else ([basis.system], 1.0)
    )
    units = np.r_[balanced.inputs, 1 / balanced.outputs[rows:]]
    parts, gains = [rescaled(part, units, 1.0) for part in parts], [0.0]
    if inner and (not extra or _can_be_inner(basis.system[:m, :], offset / balanced.time)):
        parts = [made_inner(part, slice(m), balance)[0] for part in parts]
    elif dynamics:
        moved = [with_poles(part, dynamics.in_time_unit(balanced.time)) for part in parts]
        parts, gains = [part for part, _ in moved], [gain for _, gain in moved]
    result = with_even_gains(rescaled(side_by_side(parts), 1.0, 1.0, 1 / balanced.time))

    report_condition(condition, limit)
    degrees = np.array(basis.degrees, int)
    steps = degrees if simple else side.sequence([k for k in basis.staircase.rho if k])
    info = NullspaceInfo(m - len(degrees), degrees, steps, condition, float(np.linalg.norm(gains)))
    if not side.left:
        return System(result), info
    return System(result.transpose if simple else result.dual[::-1, :]), info


@public
@documented(_TEXTS)
def grnull(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    p2: int | None = 0,
    simple: Flag = False,
    inner: Flag = False,
    offset: float | None = None,
    tcond: float | None = 1e4,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    balance: Flag = True,
) -> RightNullspace:
    """Compute a minimal proper basis N of the right nullspace of G1, and G2 N.

    Parameters
    ----------
    sys : System
        [G1; G2].
    %(tol)s
    p2 : int, optional
        The number of rows of G2.
    %(simple)s
    inner : bool, optional
        Make N inner, or with `simple` each vector. This fixes the poles, in place of `sdeg` and
        `poles`.
    %(offset, tcond, free_poles, balance)s

    Returns
    -------
    sysrnull : System
        [N; G2 N] on common states, in controllability staircase form unless poles were moved.
    info : NullspaceInfo

    %(notes)s

    Examples
    --------
    >>> G = fdi.tf([[[1], [1, 0]]], [1, 1])
    >>> N, info = fdi.grnull(G, poles=[-2])
    >>> info.degs, N.poles().real.round(10), (G * N).norm(np.inf) < 1e-12
    (array([1]), array([-2.]), True)
    """
    return RightNullspace(
        *_nullspace(RIGHT, sys, tol, p2, simple, inner, offset, tcond, sdeg, poles, balance)
    )


@public
@documented(_TEXTS)
def glnull(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    m2: int | None = 0,
    simple: Flag = False,
    coinner: Flag = False,
    offset: float | None = None,
    tcond: float | None = 1e4,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    balance: Flag = True,
) -> LeftNullspace:
    """Compute a minimal proper basis N of the left nullspace of G1, and N G2.

    Parameters
    ----------
    sys : System
        [G1 G2].
    %(tol)s
    m2 : int, optional
        The number of columns of G2.
    %(simple)s
    coinner : bool, optional
        Make N co-inner, or with `simple` each vector. This fixes the poles, in place of `sdeg` and
        `poles`.
    %(offset, tcond, free_poles, balance)s

    Returns
    -------
    syslnull : System
        [N, N G2] on common states, in observability staircase form unless poles were moved.
    info : NullspaceInfo

    %(notes)s

    Examples
    --------
    >>> G = fdi.tf([[[1]], [[1, 0]], [[2]]], [1, 1])
    >>> N, info = fdi.glnull(G)
    >>> N.shape, info.degs
    ((2, 3), array([0, 1]))
    """
    return LeftNullspace(
        *_nullspace(LEFT, sys, tol, m2, simple, coinner, offset, tcond, sdeg, poles, balance)
    )
