"""Ratios of polynomials, to and from realizations. Coefficients run from the highest power down."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from .balancing import balance
from .realization import Realization, side_by_side, stacked
from .reduction import irreducible, minimal
from .response import direct_values
from .structure import pole_structure, zero_structure


def _trimmed(coefficients: Array) -> Array:
    trimmed = np.trim_zeros(coefficients, "f")
    return trimmed if len(trimmed) else np.zeros(1)


def polynomial(roots: Array) -> Array:
    """The monic polynomial with these self-conjugate roots.

    The factors are multiplied in Leja's sequence, each root as far as can be from those before it.
    Taken around a circle instead, partial products would grow exponentially and then cancel.
    """
    waiting, distances, ordered = roots, abs(roots), []
    while len(waiting):
        k = distances.argmax()
        ordered.append(waiting[k])
        waiting, distances = np.delete(waiting, k), np.delete(distances, k)
        gaps = np.log(np.maximum(abs(waiting - ordered[-1]), np.finfo(float).tiny))
        distances = gaps if len(ordered) == 1 else distances + gaps
    return np.atleast_1d(np.poly(ordered)).real + 0.0


@dataclass(frozen=True)
class Fraction:
    """A scalar transfer function. Its arithmetic involves no rank decision."""

    num: Array
    den: Array

    @classmethod
    def of(cls, num: Array, den: Array) -> Fraction:
        num, den = _trimmed(num), _trimmed(den)
        if not num.any():
            return cls(num, np.ones(1))
        while not (num[-1] or den[-1]):
            num, den = num[:-1], den[:-1]
        return cls(num, den)

    @property
    def order(self) -> int:
        """That of `realization`, where a polynomial part takes one state more than its degree."""
        return len(self.num) if len(self.num) > len(self.den) else len(self.den) - 1

    def monic(self) -> Fraction:
        return Fraction(self.num / self.den[0] + 0.0, self.den / self.den[0] + 0.0)

    def __add__(self, other: Fraction) -> Fraction:
        if np.array_equal(self.den, other.den):
            return Fraction.of(np.polyadd(self.num, other.num), self.den)
        num = np.polyadd(np.convolve(self.num, other.den), np.convolve(other.num, self.den))
        return Fraction.of(num, np.convolve(self.den, other.den))

    def __mul__(self, other: Fraction) -> Fraction:
        return Fraction.of(np.convolve(self.num, other.num), np.convolve(self.den, other.den))

    def realization(self, dt: float) -> Realization:
        """A companion form for the proper part, beside a nilpotent E for the polynomial part."""
        den, rest = self.den / self.den[0], self.num / self.den[0]
        n, degree = len(den) - 1, max(len(rest) - len(den), 0)
        rest = np.r_[np.zeros(n + 1 + degree - len(rest)), rest]
        for k in range(degree + 1):  # long division, which leaves the quotient in front
            rest[k + 1 : k + 1 + n] -= rest[k] * den[1:]
        a = np.eye(n, k=-1)
        a[:1] = -den[1:]
        d = rest[None, degree : degree + 1]
        proper = Realization(a, np.eye(n, 1), rest[None, degree + 1 :], d, None, dt)
        if not degree:
            return proper
        k = degree + 1
        c = -np.r_[rest[:degree], 0][None]
        return proper + Realization(np.eye(k), np.eye(k, 1, 1 - k), c, 0 * d, np.eye(k, k=1), dt)


def _irreducible_realization(x: Fraction, dt: float) -> Realization:
    g = x.realization(dt)
    # An FIR filter has no common factor, however small its last taps are.
    return g if g.e is None and not x.den[1:].any() else irreducible(g)


def joined(parts: Sequence[Sequence[Realization]]) -> Realization:
    """A minimal realization of a matrix, from irreducible ones of its entries."""
    columns = [
        irreducible(stacked(column)) if len(column) > 1 else column[0]
        for column in zip(*parts, strict=True)
    ]
    joint = side_by_side(columns)
    return minimal(joint) if len(columns) > 1 or joint.e is not None else joint


def realize(entries: Sequence[Sequence[Fraction]], dt: float) -> Realization:
    """A minimal realization of a matrix of fractions."""
    return joined([[_irreducible_realization(x, dt) for x in row] for row in entries])


def to_fraction(g: Realization) -> Fraction:
    """A scalar system in lowest terms, with a monic denominator."""
    return expanded_roots(minimal(g))


def roots_and_gain(g: Realization) -> tuple[Array, Array, float]:
    """The zeros, the poles and the leading coefficient of a scalar realization."""
    zeros = zero_structure(g)
    if zeros.rank == g.order:
        return np.zeros(0, complex), np.zeros(0, complex), 0.0
    poles = pole_structure(g).finite
    # The gain is read at the point that keeps farthest from all poles and zeros.
    roots = np.r_[poles, zeros.finite]
    points = balance(g).time * np.exp(1j * np.linspace(0.1, 3, 7))
    point = points[abs(points[:, None] - roots).min(axis=1, initial=np.inf).argmax()]
    logarithm = np.log(point - poles).sum() - np.log(point - zeros.finite).sum()
    gain = (direct_values(g, np.array([point]))[0, 0, 0] * np.exp(logarithm)).real
    return zeros.finite, poles, float(gain)


def expanded_roots(g: Realization) -> Fraction:
    """The polynomials whose roots are the zeros and the poles of a scalar realization."""
    zeros, poles, gain = roots_and_gain(g)
    return Fraction(gain * polynomial(zeros), polynomial(poles))
