"""Bare periodic realizations, padded with zeros to constant sizes. Axis 0 is the step k.

Padding adds only zero multipliers that nothing reaches or sees, so the algorithms can ignore it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias, TypedDict, Unpack

import numpy as np

from .._arguments import Array

_Channels: TypeAlias = slice | list[int] | Array


class _Fields(TypedDict, total=False):
    a: Array
    b: Array
    c: Array
    d: Array
    state_mask: Array
    output_mask: Array
    input_mask: Array
    e: Array | None


def ahead(x: Array) -> Array:
    """The values at step k + 1."""
    return np.roll(x, -1, axis=0)


def backward(x: Array) -> Array:
    """Reverse time in a sequence indexed like the states, to pass to the dual system or back."""
    return np.roll(x[::-1], 1, axis=0)


def leading_mask(counts: Array, size: int) -> Array:
    """For each step k, True in the first `counts[k]` of `size` places."""
    return np.arange(size) < counts[:, None]


def mask_matrices(mask: Array) -> Array:
    """For each step, the diagonal matrix with ones where the mask is True."""
    return mask[:, None, :] * np.eye(mask.shape[1])


def zero_columns_last(basis: Array) -> Array:
    """With the zero columns last, and no more of them than needed."""
    present = np.any(basis, axis=1)
    order = np.argsort(~present, axis=1, kind="stable")[:, : present.sum(axis=1).max()]
    return np.take_along_axis(basis, order[:, None], 2)


def blocks(rows: Sequence[Sequence[Array]]) -> Array:
    return np.concatenate([np.concatenate(row, axis=2) for row in rows], axis=1)


def diagonal_blocks(parts: Sequence[Array]) -> Array:
    result = np.zeros((len(parts[0]), *np.sum([x.shape[1:] for x in parts], axis=0)))
    i = j = 0
    for x in parts:
        result[:, i : (i := i + x.shape[1]), j : (j := j + x.shape[2])] = x
    return result


@dataclass(frozen=True)
class Cycle:
    """E x(k + 1) = A x + B v, y = C x + D v. The masks tell which entries are not padding.

    E is None for the identity, and otherwise has ones on the diagonal of its padding.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    state_mask: Array
    output_mask: Array
    input_mask: Array
    e: Array | None = None

    @classmethod
    def full(cls, a: Array, b: Array, c: Array, d: Array, e: Array | None = None) -> Cycle:
        masks = (np.ones((len(a), size), bool) for size in (a.shape[1], *d.shape[1:]))
        return cls(a, b, c, d, next(masks), next(masks), next(masks), e)

    @classmethod
    def static(cls, d: Array) -> Cycle:
        return cls.full(d[:, :0, :0], d[:, :0], d[:, :, :0], d)

    @property
    def period(self) -> int:
        return len(self.a)

    @property
    def order(self) -> int:
        return self.a.shape[1]

    @property
    def outputs(self) -> int:
        return self.d.shape[1]

    @property
    def inputs(self) -> int:
        return self.d.shape[2]

    @property
    def full_e(self) -> Array:
        return np.broadcast_to(np.eye(self.order), self.a.shape) if self.e is None else self.e

    @property
    def matrices(self) -> tuple[Array, Array, Array, Array]:
        return self.a, self.b, self.c, self.d

    def with_(self, **changes: Unpack[_Fields]) -> Cycle:
        return replace(self, **changes)

    def repeated(self, period: int) -> Cycle:
        steps = np.arange(period) % self.period
        return (
            self
            if period == self.period
            else replace(self, **{k: x[steps] for k, x in vars(self).items() if x is not None})
        )

    def __getitem__(self, key: tuple[_Channels, _Channels]) -> Self:
        rows, columns = key
        return replace(
            self,
            b=self.b[:, :, columns],
            c=self.c[:, rows],
            d=self.d[:, rows][:, :, columns],
            output_mask=self.output_mask[:, rows],
            input_mask=self.input_mask[:, columns],
        )

    @property
    def dual(self) -> Cycle:
        """The transpose of a standard system, with time reversed."""
        a, c, b, d = (x[::-1].mT for x in self.matrices)
        return Cycle(
            a, b, c, d, backward(self.state_mask), self.input_mask[::-1], self.output_mask[::-1]
        )

    def mixed(self, w: Array, mask: Array | None = None) -> Cycle:
        """W times the system."""
        mask = self.output_mask if mask is None else mask
        return replace(self, c=w @ self.c, d=w @ self.d, output_mask=mask)

    def scaled(self, outputs: Array | float, inputs: Array | float = 1.0) -> Cycle:
        rows = np.reshape(outputs, (-1, 1))
        return replace(self, b=self.b * inputs, c=rows * self.c, d=rows * self.d * inputs)

    def injected(self, gain: Array) -> Cycle:
        """Under the output injection K, which multiplies the system from the left."""
        return replace(self, a=self.a + gain @ self.c, b=self.b + gain @ self.d)

    def projected(self, basis: Array) -> Cycle:
        """On orthonormal bases, whose zero columns are padding."""
        basis = zero_columns_last(basis)
        mask = np.any(basis, axis=1)
        left = ahead(basis).mT
        return replace(
            self, a=left @ self.a @ basis, b=left @ self.b, c=self.c @ basis, state_mask=mask
        )

    def __matmul__(self, other: Cycle) -> Cycle:
        both = diagonal([self, other])
        both.a[:, : self.order, self.order :] = self.b @ other.c
        b, c = blocks([[self.b @ other.d], [other.b]]), blocks([[self.c, self.d @ other.c]])
        return replace(
            both,
            b=b,
            c=c,
            d=self.d @ other.d,
            output_mask=self.output_mask,
            input_mask=other.input_mask,
        )

    def __add__(self, other: Cycle) -> Cycle:
        both, unit = side_by_side([self, other]), np.vstack([np.eye(self.inputs)] * 2)
        return replace(both, b=both.b @ unit, d=both.d @ unit, input_mask=self.input_mask)

    def __sub__(self, other: Cycle) -> Cycle:
        return self + other.scaled(-1.0)


def diagonal(parts: Sequence[Cycle]) -> Cycle:
    a, b, c, d = (diagonal_blocks(x) for x in zip(*(g.matrices for g in parts), strict=True))
    states, outputs, inputs = (
        np.hstack([getattr(g, f"{name}_mask") for g in parts])
        for name in ("state", "output", "input")
    )
    e = None if all(g.e is None for g in parts) else diagonal_blocks([g.full_e for g in parts])
    return Cycle(a, b, c, d, states, outputs, inputs, e)


def side_by_side(parts: Sequence[Cycle]) -> Cycle:
    return diagonal(parts).mixed(
        np.tile(np.eye(parts[0].outputs), len(parts)), parts[0].output_mask
    )


def stacked(parts: Sequence[Cycle]) -> Cycle:
    whole, unit = diagonal(parts), np.vstack([np.eye(parts[0].inputs)] * len(parts))
    return replace(whole, b=whole.b @ unit, d=whole.d @ unit, input_mask=parts[0].input_mask)
