"""Bare descriptor realizations and their algebra. Nothing here checks or decides a rank."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._arguments import Array
from .._kernels.sizes import largest_square
from ..pencils.pencil import Pencil
from ..pencils.ranks import is_identity

#: Rows, columns or states, by position or by a mask.
Selection: TypeAlias = slice | Sequence[int] | Array


def diagonal_blocks(*parts: Array) -> Array:
    result = np.zeros((sum(len(x) for x in parts), sum(x.shape[1] for x in parts)))
    i = j = 0
    for x in parts:
        result[i : (i := i + len(x)), j : (j := j + x.shape[1])] = x
    return result


@dataclass(frozen=True, slots=True)
class Realization:
    """G = C (lambda E - A)^-1 B + D, where E is None for the identity.

    Realizations share arrays freely, so these are never changed in place.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    e: Array | None = None
    dt: float = 0.0

    def __post_init__(self) -> None:
        if self.e is not None and is_identity(self.e):
            object.__setattr__(self, "e", None)

    @classmethod
    def static(cls, d: Array, dt: float) -> Realization:
        return cls(np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0)), d, None, dt)

    @classmethod
    def identity(cls, size: int, dt: float) -> Realization:
        return cls.static(np.eye(size), dt)

    @classmethod
    def from_pencil(cls, pencil: Pencil, d: Array, dt: float) -> Realization:
        """The inverse of `state_pencil`."""
        return cls(pencil.m, pencil.columns[0], pencil.rows[0], d, pencil.n, dt)

    @property
    def order(self) -> int:
        return len(self.a)

    @property
    def outputs(self) -> int:
        return len(self.d)

    @property
    def inputs(self) -> int:
        return self.d.shape[1]

    @property
    def discrete(self) -> bool:
        return self.dt > 0

    @property
    def full_e(self) -> Array:
        return np.eye(len(self.a)) if self.e is None else self.e

    @property
    def is_finite(self) -> bool:
        parts = self.a, self.b, self.c, self.d, self.e
        return all(x is None or largest_square(x) < np.inf or np.isfinite(x).all() for x in parts)

    def with_(self, **changes: Any) -> Realization:
        return replace(self, **changes)

    def state_pencil(self) -> Pencil:
        """A copy of A - lambda E that carries B and C."""
        return Pencil(self.a.copy(), self.full_e.copy(), [self.b.copy()], [self.c.copy()])

    def input_pencil(self) -> Pencil:
        """[B, A - lambda E] with E made triangular, carrying [D C]."""
        a, b, e = self.a, self.b, self.full_e
        if self.e is not None and np.tril(e, -1).any():
            q, e = np.linalg.qr(e)
            a, b = q.T @ a, q.T @ b
        output = np.hstack([self.d, self.c])
        return Pencil(np.hstack([b, a]), np.hstack([np.zeros_like(b), e]), rows=[output])

    def system_pencil(self) -> Pencil:
        """[B, A - lambda E; D, C], with the inputs first as in the basic form."""
        n, m = self.b.shape
        whole, descriptor = np.zeros((2, n + self.outputs, m + n))
        whole[:n, :m], whole[:n, m:], whole[n:, :m], whole[n:, m:] = self.b, self.a, self.d, self.c
        descriptor[:n, m:] = self.full_e
        return Pencil(whole, descriptor)

    def __getitem__(self, key: tuple[Selection, Selection]) -> Realization:
        rows, columns = key
        d = self.d[rows][:, columns]
        return Realization(self.a, self.b[:, columns], self.c[rows], d, self.e, self.dt)

    def states(self, kept: Selection) -> Realization:
        """Delete the other states."""
        e = None if self.e is None else self.e[kept][:, kept]
        return Realization(self.a[kept][:, kept], self.b[kept], self.c[:, kept], self.d, e, self.dt)

    @property
    def transpose(self) -> Realization:
        e = None if self.e is None else self.e.T
        return Realization(self.a.T, self.c.T, self.b.T, self.d.T, e, self.dt)

    @property
    def dual(self) -> Realization:
        """The transpose with its states reversed, so that triangular matrices stay upper."""
        e = None if self.e is None else self.e[::-1, ::-1].T
        a, b, c = self.a[::-1, ::-1].T, self.c.T[::-1], self.b[::-1].T
        return Realization(a, b, c, self.d.T, e, self.dt)

    def left_multiplied(self, factor: Array) -> Realization:
        return Realization(self.a, self.b, factor @ self.c, factor @ self.d, self.e, self.dt)

    def right_multiplied(self, factor: Array) -> Realization:
        return Realization(self.a, self.b @ factor, self.c, self.d @ factor, self.e, self.dt)

    def scaled(self, factor: float) -> Realization:
        return Realization(self.a, self.b, factor * self.c, factor * self.d, self.e, self.dt)

    def with_feedback(self, gain: Array) -> Realization:
        """Under the state feedback u = F x + v."""
        return self.with_(a=self.a + self.b @ gain, c=self.c + self.d @ gain)

    def without_e(self) -> Realization:
        """In standard form, given an invertible E."""
        if self.e is None:
            return self
        a, b = np.hsplit(np.linalg.solve(self.e, np.hstack([self.a, self.b])), [self.order])
        return Realization(a, b, self.c, self.d, None, self.dt)

    def __neg__(self) -> Realization:
        return self.scaled(-1.0)

    def __add__(self, other: Realization) -> Realization:
        a, e = _joint_dynamics([self, other])
        b, c = np.vstack([self.b, other.b]), np.hstack([self.c, other.c])
        return Realization(a, b, c, self.d + other.d, e, self.dt)

    def __sub__(self, other: Realization) -> Realization:
        return self + -other

    def __matmul__(self, other: Realization) -> Realization:
        a, e = _joint_dynamics([self, other])
        a[: self.order, self.order :] = self.b @ other.c
        b, c = np.vstack([self.b @ other.d, other.b]), np.hstack([self.c, self.d @ other.c])
        return Realization(a, b, c, self.d @ other.d, e, self.dt)

    def descriptor_inverse(self) -> Realization:
        """The inverse of a square system, from its system pencil and without any arithmetic."""
        n, m = self.b.shape
        a, e = (
            np.block([[self.a, self.b], [self.c, self.d]]),
            diagonal_blocks(self.full_e, np.zeros((m, m))),
        )
        pick = np.eye(m, n + m, n)
        return Realization(a, -pick.T, pick, np.zeros((m, m)), e, self.dt)

    def substituted(self, a: float, b: float, c: float, d: float, dt: float) -> Realization:
        """G((a x + b) / (c x + d)) as a function of x. For c != 0 this adds a state per input."""
        e = self.full_e
        if not c:
            return Realization(
                (d * self.a - b * e) / a, self.b * (d / a), self.c, self.d, self.e, dt
            )
        n, m = self.b.shape
        new_a = np.block([[d * self.a - b * e, d * self.b], [np.zeros((m, n)), -np.eye(m)]])
        new_e = np.block([[a * e - c * self.a, -c * self.b], [np.zeros((m, n + m))]])
        output = np.hstack([self.c, self.d])
        return Realization(new_a, np.eye(n + m, m, -n), output, np.zeros_like(self.d), new_e, dt)

    def descriptor_conjugate(self) -> Realization:
        """G(-s)', or G(1/z)' with non-dynamic modes."""
        change = (0, 1, 1, 0) if self.discrete else (-1, 0, 0, 1)
        return self.transpose.substituted(*change, self.dt)


def _joint_dynamics(parts: Sequence[Realization]) -> tuple[Array, Array | None]:
    standard = all(g.e is None for g in parts)
    e = None if standard else diagonal_blocks(*(g.full_e for g in parts))
    return diagonal_blocks(*(g.a for g in parts)), e


def side_by_side(parts: Sequence[Realization]) -> Realization:
    """[G1 G2 ...]."""
    a, e = _joint_dynamics(parts)
    b, c = diagonal_blocks(*(g.b for g in parts)), np.hstack([g.c for g in parts])
    return Realization(a, b, c, np.hstack([g.d for g in parts]), e, parts[0].dt)


def stacked(parts: Sequence[Realization]) -> Realization:
    """[G1; G2; ...]."""
    return parts[0] if len(parts) == 1 else side_by_side([g.transpose for g in parts]).transpose


def diagonal(parts: Sequence[Realization]) -> Realization:
    a, e = _joint_dynamics(parts)
    b, c, d = (diagonal_blocks(*(getattr(g, name) for g in parts)) for name in "bcd")
    return Realization(a, b, c, d, e, parts[0].dt)
