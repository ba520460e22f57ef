"""A pencil under reduction, with the columns and rows that it carries along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._arguments import Array
from .ranks import is_identity


@dataclass(frozen=True)
class Pencil:
    """M - lambda N, changed in place.

    Transformations of its rows also act on the arrays in `columns`, and those of its columns on the
    arrays in `rows`. `block` and `flipped` give views, so a reduction is written once, for the top
    left corner of a whole pencil.
    """

    m: Array
    n: Array
    columns: Sequence[Array] = ()
    rows: Sequence[Array] = ()

    @classmethod
    def accumulating(cls, m: Array, n: Array) -> Pencil:
        """A copy that carries Q' as `columns[0]` and Z as `rows[0]`."""
        return cls(m.copy(), n.copy(), [np.eye(len(m))], [np.eye(m.shape[1])])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.m), self.m.shape[1]

    def flipped(self) -> Pencil:
        """The mirror image in the antidiagonal: left and right swap, triangles stay upper."""
        return Pencil(
            self.m[::-1, ::-1].T,
            self.n[::-1, ::-1].T,
            [x[:, ::-1].T for x in self.rows],
            [x[::-1].T for x in self.columns],
        )

    def block(
        self, top: int, left: int, bottom: int | None = None, right: int | None = None
    ) -> Pencil:
        """A diagonal block. The pencil must be zero left of it and below it."""
        rows, columns = slice(top, bottom), slice(left, right)
        beside = [] if right is None else [self.m[rows, right:], self.n[rows, right:]]
        return Pencil(
            self.m[rows, columns],
            self.n[rows, columns],
            [*beside, *(x[rows] for x in self.columns)],
            [self.m[:top, columns], self.n[:top, columns], *(x[:, columns] for x in self.rows)],
        )

    def diagonal(self, start: int, stop: int) -> Pencil:
        return self.block(start, start, stop, stop)

    def transform_rows(self, q: Array, rows: slice = slice(None)) -> None:
        for x in (self.m, self.n, *self.columns):
            if x.size:
                x[rows] = q.T @ x[rows]

    def transform_columns(self, z: Array, columns: slice = slice(None)) -> None:
        for x in (self.m, self.n, *self.rows):
            if x.size:
                x[:, columns] = x[:, columns] @ z

    def permute_rows(self, order: Array) -> None:
        for x in (self.m, self.n, *self.columns):
            x[:] = x[order]

    def replace(self, m: Array, n: Array | None, q: Array, z: Array) -> None:
        """Take over the form Q'(M - lambda N)Z that a library has computed; None keeps N."""
        self.m[:] = m
        if n is not None:
            self.n[:] = n
        for x in self.columns:
            x[:] = q.T @ x
        for x in self.rows:
            x[:] = x @ z

    def rotate_states(self, z: Array, rows: slice, columns: slice) -> None:
        """Transform some columns, keeping their diagonal block of N triangular, or the identity."""
        unit = is_identity(self.n[rows, columns])
        self.transform_columns(z, columns)
        q, r = (z, np.eye(len(z))) if unit else np.linalg.qr(self.n[rows, columns])
        self.transform_rows(q, rows)
        self.n[rows, columns] = r

    def bordered(self) -> Array:
        """[M X; Y 0] with all that is carried, as the Fortran kernels want it."""
        height = sum(len(x) for x in (self.m, *self.rows))
        w = np.zeros((height, sum(x.shape[1] for x in (self.m, *self.columns))), order="F")
        for part, place in self._places(w):
            place[:] = part
        return w

    def unborder(self, w: Array, n: Array) -> None:
        self.n[:] = n
        for part, place in self._places(w):
            part[:] = place

    def _places(self, w: Array) -> list[tuple[Array, Array]]:
        i, j = height, width = self.shape
        places = [(self.m, w[:i, :j])]
        for x in self.columns:
            if x.size:
                places.append((x, w[:height, j : (j := j + x.shape[1])]))
        for x in self.rows:
            if x.size:
                places.append((x, w[i : (i := i + len(x)), :width]))
        return places


def basic_form(pencil: Pencil, level: float, rank: int | None = None, pivoted: bool = False) -> int:
    """Compress N to [0 E; 0 0], E upper triangular and invertible, and return the order of E.

    Singular values (with `pivoted`, the pivots of a QR factorization) up to `level` count as zero,
    unless the `rank` is known. Where a permutation gives E = I, nothing else is done.
    """
    used_rows, used_columns = (np.logical_or.reduce(pencil.n, axis) for axis in (1, 0))
    height, width = int(used_rows.sum()), int(used_columns.sum())
    for view, used in ((pencil, used_rows), (pencil.flipped(), used_columns[::-1])):
        if (used[1:] > used[:-1]).any():
            view.permute_rows(np.argsort(~used, kind="stable"))
    rows, columns = slice(height), slice(len(used_columns) - width, None)
    core = pencil.n[rows, columns]
    if rank in (None, height) and is_identity(core):
        return height

    if pivoted:
        q, r, order = scipy.linalg.qr(core, pivoting=True)
        rank = int((abs(r.diagonal()) > level).sum()) if rank is None else rank
        z = scipy.linalg.rq(r[:rank, np.argsort(order)])[1].T if rank else np.eye(width)
    else:
        q, values, zt = np.linalg.svd(core)
        rank = int((values > level).sum()) if rank is None else min(rank, len(values))
        z = np.roll(zt.T, -rank, axis=1)
    pencil.transform_rows(q, rows)
    pencil.transform_columns(z, columns)
    core[rank:] = 0
    core[:] = np.triu(core, width - rank) if pivoted else core * np.eye(height, width, width - rank)
    return rank
