"""Staircase reductions of a pencil in basic form, [B, A - lambda E; D, C]."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from .._arguments import Array
from .._kernels import staircase as kernels
from .._kernels.dense import complete_qr, over_triangle
from .pencil import Pencil
from .ranks import is_identity, size

# Elimination that would let entries grow by more than this gives way to rotations.
_GROWTH = 100.0


@dataclass(frozen=True)
class Staircase:
    """The ranks that a sweep has met. Step i has `widths[i]` columns and tau + rho rows."""

    inputs: int
    tau: list[int]
    rho: list[int]

    @classmethod
    def of_indices(cls, indices: list[int]) -> Staircase:
        """The staircase of a pencil that has these right indices and nothing else."""
        steps = range(1, max(indices, default=-1) + 2)
        return cls(len(indices), [0] * len(steps), [sum(k >= i for k in indices) for i in steps])

    @property
    def order(self) -> int:
        return sum(self.rho)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the deflated block."""
        return sum(self.tau) + self.order, self.inputs + self.order

    @property
    def widths(self) -> list[int]:
        return [self.inputs, *self.rho][: len(self.rho)]

    @cached_property
    def indices(self) -> list[int]:
        """The right Kronecker indices, ascending."""
        steps = enumerate(zip(self.widths, self.tau, self.rho, strict=True))
        return [i for i, (width, tau, rho) in steps for _ in range(width - tau - rho)]

    @property
    def jordan_sizes(self) -> list[int]:
        """The sizes of the Jordan blocks at infinity, ascending."""
        return [i for i, count in enumerate(self.tau, 1) for _ in range(count)]

    @cached_property
    def column_blocks(self) -> list[slice]:
        return blocks(self.widths)


def blocks(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def _descriptor(pencil: Pencil, order: int) -> Array:
    return pencil.n[:order, pencil.shape[1] - order :]


def _sweep(
    pencil: Pencil, order: int, level: float, householder: bool, imposed: Staircase | None = None
) -> Staircase:
    ranks = None if imposed is None else (imposed.tau, imposed.rho)
    e = np.array(pencil.n, order="F")
    w, e, tau, rho = kernels.sweep(pencil.bordered(), e, order, level, householder, ranks)
    pencil.unborder(w, e)
    return Staircase(pencil.shape[1] - order, tau, rho)


def impose(pencil: Pencil, order: int, staircase: Staircase) -> None:
    """Deflate a structure that is already known, deciding no rank."""
    _sweep(pencil, order, 0.0, False, staircase)


def deflate(
    pencil: Pencil, order: int, level: float, orthogonal: bool = True, householder: bool = True
) -> Staircase:
    """Move the right and infinite structure to the top left.

    ::

        [ B  A - lambda E ]  ->  [ *         *        ]
        [ D       C       ]      [ 0  A1 - lambda E1  ]
                                 [ 0        C1        ]

    Without C and D this is the controllability staircase, and E may be singular. Unless
    `orthogonal`, one well-conditioned elimination is allowed, so that E = I gives E1 = I.
    The `householder` path for E = I is faster, but does not leave steps in an infinite block.
    """
    householder = householder and is_identity(_descriptor(pencil, order))
    staircase = _sweep(pencil, order, level, householder)
    if householder and (kept := sum(staircase.tau)):
        rest = pencil.block(staircase.order, staircase.shape[1] - kept)
        if orthogonal or not _eliminate(rest, order - staircase.order, kept):
            impose(rest, order - staircase.order, Staircase(kept, [kept], [0]))
    return staircase


def _eliminate(pencil: Pencil, order: int, width: int) -> bool:
    """Clear B with a D of full column rank and move the pivot rows to the top, if that is safe."""
    q, r = complete_qr(pencil.m[order:, :width])
    pencil.transform_rows(q, slice(order, None))
    pencil.m[order:, :width] = r
    factor = over_triangle(pencil.m[:order, :width], r[:width])
    pivots = slice(order, order + width)
    if not size(factor) <= _GROWTH:
        return False
    for x in (pencil.m, *pencil.columns):
        x[:order] -= factor @ x[pivots]
    pencil.m[:order, :width] = 0
    rows = range(pencil.shape[0])
    pencil.permute_rows(np.array([*rows[pivots], *rows[:order], *rows[order + width :]]))
    return True


def normalize(pencil: Pencil, staircase: Staircase) -> None:
    """Make each step of a controllability staircase [0 R], with R upper triangular.

    Column j of B then belongs to the right index `staircase.indices[j]`.
    """
    if max(staircase.widths, default=0) > 1:
        e = np.array(pencil.n, order="F")
        pencil.unborder(*kernels.normalize_steps(pencil.bordered(), e, staircase.rho))


def two_chains(pencil: Pencil, first: int, level: float) -> list[int]:
    """Reduce [B1 B2, A - lambda E] to two interleaved staircases, and return their block sizes."""
    householder = is_identity(_descriptor(pencil, pencil.shape[0]))
    e = np.array(pencil.n, order="F")
    w, e, sizes = kernels.two_chain_sweep(pencil.bordered(), e, first, level, householder)
    pencil.unborder(w, e)
    return sizes
