"""DSTOOLS' functions for poles, zeros and rank."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Tolerance
from .._html import Record
from .._kernels.entry import documented, public
from .._storage import stored
from ..pencils import ranks, regions
from .balancing import balance
from .structure import Spectrum, normal_rank, pole_structure, zero_structure
from .system import SystemLike, as_realization, as_system, realization_of

#: Descriptions of the options that many functions take.
OPTION_TEXTS = {
    "tol": """
        tol : float, optional
            Rank tolerance, relative to the balanced model. The default, 0, chooses one.
        """,
    "offset": """
        offset : float, optional
            Poles and zeros within this distance of the stability boundary count as on it. The
            default is 1.5e-8.
        """,
}


def stability_counts(values: Array, discrete: bool, offset: float) -> tuple[int, int, int]:
    """How many are stable, on the boundary, and unstable."""
    distance = regions.excess(values, discrete)
    stable, unstable = int((distance < -offset).sum()), int((distance > offset).sum())
    return stable, len(values) - stable - unstable, unstable


@dataclass(frozen=True)
class _PencilInfo(Record):
    miev: Array
    niev: int
    nisev: int
    kr: Array
    kl: Array
    nrank: int


def _pencil_fields(s: Spectrum) -> tuple[Array, int, int, Array, Array, int]:
    sizes, right, left = (np.array(x, int) for x in (s.jordan_sizes, s.right, s.left))
    return sizes, sum(s.jordan_sizes), s.jordan_sizes.count(1), right, left, s.rank


def _multiplicities(s: Spectrum) -> Array:
    return np.bincount(np.array(s.jordan_sizes, int))[2:]


@stored
@dataclass(frozen=True)
class PoleInfo(_PencilInfo):
    """The structure of A - lambda E.

    Attributes
    ----------
    miev : ndarray of int
        The sizes of the Jordan blocks at infinity.
    niev, nisev : int
        Their sum, and how many are 1.
    kr, kl : ndarray of int
        The right and left Kronecker indices.
    nrank : int
        The normal rank of the pencil.
    nfev, nfsev, nfsbev, nfuev : int
        The numbers of finite eigenvalues: all, stable, on the boundary, unstable.
    nip : int
        The number of infinite poles.
    mip : ndarray of int
        ``mip[i]`` infinite poles have multiplicity i + 1.
    nhev : int
        The sum of the Kronecker indices.
    regular, proper, stable : bool
        Each implies the one before.
    """

    nfev: int
    nfsev: int
    nfsbev: int
    nfuev: int
    nip: int
    mip: Array
    nhev: int
    regular: bool
    proper: bool
    stable: bool


@stored
class Poles(NamedTuple):
    poles: Array
    info: PoleInfo


@public
@documented(OPTION_TEXTS)
def gpole(sys: SystemLike, tol: Tolerance = 0, offset: float | None = None) -> Poles:
    """Compute the finite and infinite poles of a realization.

    Parameters
    ----------
    sys : System
        Nothing is cancelled, so these are the poles of the transfer matrix only if the realization
        is irreducible.
    %(tol, offset)s

    Returns
    -------
    poles : ndarray of complex
        The finite ones, then inf for each infinite pole, then nan for each rank that a singular
        pencil lacks.
    info : PoleInfo

    Notes
    -----
    Staircase reductions split off all but the finite eigenvalues, as in P. Misra, P. Van Dooren and
    A. Varga, Computation of structural invariants of generalized state-space systems, Automatica
    30, 1994.

    Examples
    --------
    >>> poles, info = fdi.gpole(fdi.tf([1, 0, 0], [1, 2]))
    >>> poles.real.round(10), info.proper
    (array([-2., inf]), False)
    """
    g = realization_of(as_system(sys, "sys", singular=True))
    s = pole_structure(g, arguments.tolerance(tol, high=1))
    counts = stability_counts(s.finite, g.discrete, arguments.boundary_offset(offset))
    regular = s.rank == g.order
    proper = regular and not s.infinite
    info = PoleInfo(
        *_pencil_fields(s),
        len(s.finite),
        *counts,
        nip=s.infinite,
        mip=_multiplicities(s),
        nhev=sum(s.right + s.left),
        regular=regular,
        proper=proper,
        stable=proper and counts[0] == len(s.finite),
    )
    return Poles(np.r_[s.finite, [np.inf] * s.infinite, [np.nan] * (g.order - s.rank)], info)


@stored
@dataclass(frozen=True)
class ZeroInfo(_PencilInfo):
    """The structure of the system pencil [A - lambda E, B; C, D].

    Attributes
    ----------
    miev, niev, nisev, kr, kl, nrank
        As in `PoleInfo`, for this pencil. Its rank is the order plus the rank of the system.
    nfz, nfsz, nfsbz, nfuz : int
        The numbers of finite zeros: all, stable, on the boundary, unstable.
    niz : int
        The number of infinite zeros.
    miz : ndarray of int
        ``miz[i]`` infinite zeros have multiplicity i + 1.
    minphase : bool
        All zeros are finite and stable.
    """

    nfz: int
    nfsz: int
    nfsbz: int
    nfuz: int
    niz: int
    miz: Array
    minphase: bool


@stored
class Zeros(NamedTuple):
    z: Array
    info: ZeroInfo


@public
@documented(OPTION_TEXTS)
def gzero(sys: SystemLike, tol: Tolerance = 0, offset: float | None = None) -> Zeros:
    """Compute the finite and infinite invariant zeros, and the Kronecker structure.

    Parameters
    ----------
    sys : System
        For a minimal realization these are the transmission zeros.
    %(tol, offset)s

    Returns
    -------
    z : ndarray of complex
        The finite zeros, then inf for each infinite one.
    info : ZeroInfo

    Notes
    -----
    The method of `gpole`, on the system pencil.

    Examples
    --------
    >>> z, info = fdi.gzero(fdi.tf([1, -1], [1, 3, 2]))
    >>> z.real.round(10), info.nfuz
    (array([ 1., inf]), 1)
    """
    g = realization_of(as_system(sys, "sys", singular=True))
    s = zero_structure(g, arguments.tolerance(tol, high=1))
    counts = stability_counts(s.finite, g.discrete, arguments.boundary_offset(offset))
    info = ZeroInfo(
        *_pencil_fields(s),
        len(s.finite),
        *counts,
        niz=s.infinite,
        miz=_multiplicities(s),
        minphase=counts[0] == len(s.finite) and not s.infinite,
    )
    return Zeros(np.r_[s.finite, [np.inf] * s.infinite], info)


@public
@documented(OPTION_TEXTS)
def gnrank(sys: SystemLike, tol: Tolerance = 0, freq: ArrayLike | None = None) -> int:
    """Compute the normal rank of a transfer matrix.

    Parameters
    ----------
    sys : System
    %(tol)s
    freq : array_like of complex, optional
        Take the largest rank of the system pencil at these points, not its Kronecker structure.

    Returns
    -------
    int

    Notes
    -----
    The rank of the system pencil, less the order. See `gzero`.

    Examples
    --------
    >>> G = fdi.tf(1, [1, 1])
    >>> fdi.gnrank(G * np.ones((3, 2)))
    1
    """
    g, relative = as_realization(sys), arguments.tolerance(tol, high=1)
    points = arguments.complex_array([] if freq is None else freq, "freq").ravel()
    if not points.size:
        return normal_rank(g, relative)
    balanced = balance(g)
    pencil = balanced.system.system_pencil()
    level = ranks.threshold(relative, pencil.m)
    return max(
        0, *(ranks.rank(pencil.m - x * pencil.n, level) - g.order for x in points / balanced.time)
    )


@documented(OPTION_TEXTS)
def nrank(sys: SystemLike, tol: Tolerance = 0) -> int:
    """Compute the normal rank, under the older name of `gnrank`.

    Parameters
    ----------
    sys : System
    %(tol)s

    Returns
    -------
    int

    Examples
    --------
    >>> fdi.nrank(np.eye(2))
    2
    """
    return gnrank(sys, tol)
