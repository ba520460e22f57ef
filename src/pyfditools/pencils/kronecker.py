"""Kronecker-like forms, joined_columns from staircase sweeps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Tolerance
from .._html import Record
from .._kernels.entry import public
from .._storage import stored
from . import ranks
from .pencil import Pencil, basic_form
from .staircase import Staircase, blocks, deflate, impose, normalize


class Levels(NamedTuple):
    """Absolute rank thresholds for blocks of M and for N."""

    m: float
    n: float

    @classmethod
    def relative(cls, pencil: Pencil, tol: float) -> Levels:
        """For a balanced pencil, whose M is judged against N too, in case it is all rounding."""
        return cls(
            ranks.threshold(tol, pencil.m, pencil.n), ranks.descriptor_threshold(tol, pencil.n)
        )

    @classmethod
    def absolute(cls, pencil: Pencil, tol: float) -> Levels:
        return cls(
            tol or ranks.threshold(0, pencil.m), tol or ranks.descriptor_threshold(0, pencil.n)
        )


@dataclass(frozen=True)
class Structure:
    """A pencil split into [right and infinite, finite, left] diagonal blocks."""

    mixed: Staircase
    finite: Pencil
    left: Staircase

    @property
    def rank(self) -> int:
        return self.mixed.shape[0] + self.finite.shape[0] + self.left.order


def split(pencil: Pencil, levels: Levels, orthogonal: bool = True) -> Structure:
    """Find the whole Kronecker structure with two sweeps."""
    order = basic_form(pencil, levels.n)
    mixed = deflate(pencil, order, levels.m, orthogonal)
    rest, order = pencil.block(*mixed.shape), order - mixed.order
    left = deflate(rest.flipped(), order, levels.m)
    return Structure(mixed, rest.diagonal(0, order - left.order), left)


def separate_infinite(pencil: Pencil, mixed: Staircase) -> tuple[Staircase, list[int]]:
    """Split the leading block that `deflate` left into [right, infinite].

    The ranks follow from the first sweep and are imposed, so that the two cannot disagree. Return
    the right staircase and the step sizes of the infinite block, which is made triangular.
    """
    block = pencil.block(0, 0, *mixed.shape)
    right = Staircase.of_indices(mixed.indices)
    depth = max(mixed.jordan_sizes, default=0)
    steps = [sum(mixed.tau[i:]) for i in range(depth)]
    if steps:
        order = basic_form(block, 0.0, mixed.order)
        impose(block.flipped(), order, Staircase(steps[0], mixed.tau[:depth], [*steps[1:], 0]))
        impose(block.block(0, 0, *right.shape), right.order, right)
        triangularize_steps(block.block(*right.shape), steps[::-1])
    normalize(block.block(0, 0, *right.shape), right)
    return right, steps[::-1]


def triangularize_steps(pencil: Pencil, steps: list[int]) -> None:
    """Make M triangular in a block of infinite eigenvalues, whose square steps are constant."""
    for step in blocks(steps):
        q, r = np.linalg.qr(pencil.m[step, step])
        pencil.transform_rows(q, step)
        pencil.m[step, step] = r


@stored
@dataclass(frozen=True)
class KroneckerInfo(Record):
    """Block sizes of a Kronecker-like form, each listed from top left to bottom right.

    Attributes
    ----------
    mr, nr : ndarray of int
        Rows and columns of the full-row-rank steps of the right block.
    minf : ndarray of int
        Orders of the square steps of the infinite block.
    mf : int
        Order of the finite block.
    ml, nl : ndarray of int
        Rows and columns of the full-column-rank steps of the left block. For an unseparated rest,
        the pair on its side holds minus its size.
    """

    mr: Array
    nr: Array
    minf: Array
    mf: int
    ml: Array
    nl: Array

    def flipped(self) -> KroneckerInfo:
        return KroneckerInfo(
            self.nl[::-1], self.ml[::-1], self.minf[::-1], self.mf, self.nr[::-1], self.mr[::-1]
        )


def kronecker_form(pencil: Pencil, levels: Levels, complete: bool = True) -> KroneckerInfo:
    """Reduce to [right, infinite, finite, left]; the last two stay mixed unless `complete`."""
    if complete:
        structure = split(pencil, levels)
        mixed, finite, left = structure.mixed, structure.finite.shape[0], structure.left
        normalize(pencil.flipped().block(0, 0, *left.shape), left)
        ml, nl = left.widths[::-1], left.rho[::-1]
    else:
        mixed, finite = deflate(pencil, basic_form(pencil, levels.n), levels.m), 0
        ml, nl = ([used - whole] for used, whole in zip(mixed.shape, pencil.shape, strict=True))
    right, steps = separate_infinite(pencil, mixed)
    mr, nr, minf, rows, columns = (
        np.array(x, int) for x in (right.rho, right.widths, steps, ml, nl)
    )
    return KroneckerInfo(mr, nr, minf, finite, rows, columns)


@stored
class KroneckerForm(NamedTuple):
    At: Array
    Et: Array
    info: KroneckerInfo
    Q: Array | None
    Z: Array


@public
def gklf(A: ArrayLike, E: ArrayLike | None, tol: Tolerance = 0, *flags: str) -> KroneckerForm:
    """Reduce a pencil to a Kronecker-like form by orthogonal transformations.

    Parameters
    ----------
    A, E : array_like
        The pencil A - lambda E, of any shape. None stands for the identity.
    tol : float, optional
        Absolute rank threshold. The default, 0, takes 1e-10 times the size of A, and 1e-12 times
        the size of E. The pencil is not balanced.
    *flags : str
        The diagonal blocks are right, infinite, finite, left. ``'reverse'`` exchanges the middle
        two. ``'right'`` gives right, infinite and an unseparated rest, and ``'left'`` gives the
        rest, infinite, left. A further ``'noQ'`` returns None for Q.

    Returns
    -------
    At, Et : ndarray
        Q'AZ and Q'EZ, block upper triangular.
    info : KroneckerInfo
        The sizes of the blocks and their steps.
    Q, Z : ndarray
        Orthogonal matrices.

    Notes
    -----
    Staircase sweeps of cost O(n^3): Householder similarities where E is the identity bordered by
    zeros, and otherwise rotations that keep E triangular. See A. Varga, Computation of
    Kronecker-like forms of a system pencil, Proc. CACSD, 1996.

    Examples
    --------
    >>> info = fdi.gklf([[1, 0, 0], [0, 0, 2]], [[0, 1, 0], [0, 0, 1]]).info
    >>> info.mr, info.nr, info.mf
    (array([1, 0]), array([1, 1]), 1)
    """
    a = arguments.matrix(A, "A")
    e = np.eye(*a.shape) if E is None else arguments.matrix(E, "E", *a.shape)
    for flag in flags:
        arguments.choice(flag, "each flag", ("reverse", "right", "left", "noQ"))
    forms = set(flags) - {"noQ", None}
    if len(forms) > 1:
        raise ValueError(
            f"flags {' and '.join(map(repr, sorted(forms)))} exclude each other; pass one of them"
        )

    pencil = Pencil.accumulating(a, e)
    levels = Levels.absolute(pencil, arguments.tolerance(tol))
    complete = not forms & {"right", "left"}
    if forms & {"reverse", "left"}:
        info = kronecker_form(pencil.flipped(), levels, complete).flipped()
    else:
        info = kronecker_form(pencil, levels, complete)
    q = None if "noQ" in flags else pencil.columns[0].T
    return KroneckerForm(pencil.m, pencil.n, info, q, pencil.rows[0])
