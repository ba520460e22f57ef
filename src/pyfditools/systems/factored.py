"""Scalar transfer functions as zeros, poles and gain."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from .._errors import AccuracyWarning, warn
from .fidelity import ACCEPTABLE, Reference
from .fractions import Fraction, joined, polynomial
from .realization import Realization, side_by_side, stacked
from .response import direct_values
from .sections import cascade

# Roots from complex arithmetic are conjugate only up to rounding times their condition number.
_CONJUGATE = 1e-10
# Up to this degree the roots of a polynomial are as good as its coefficients.
_HARMLESS_DEGREE = 2


def self_conjugate(roots: Array, name: str) -> Array:
    """The roots in their sequence, with real ones exactly real and pairs exactly conjugate."""
    roots = np.where(abs(roots.imag) <= _CONJUGATE * abs(roots), roots.real, roots)
    waiting = np.flatnonzero(roots.imag).tolist()
    while waiting:
        root = roots[waiting.pop(0)]
        gaps = abs(roots[waiting] - root.conjugate())
        if gaps.min(initial=np.inf) > _CONJUGATE * abs(root):
            raise ValueError(
                f"{name} holds {root:.12g} without its complex conjugate, so the system would not "
                f"be real; add {root.conjugate():.12g}, or make the root real"
            )
        roots[waiting.pop(gaps.argmin())] = root.conjugate()
    return roots


def _without(roots: Array, others: Array) -> Array:
    """Each of the others takes away one root that equals it."""
    return np.array(list((Counter(roots.tolist()) - Counter(others.tolist())).elements()), complex)


@dataclass(frozen=True)
class Factored:
    """gain * prod(x - zeros) / prod(x - poles), where no zero equals a pole."""

    zeros: Array
    poles: Array
    gain: float

    @classmethod
    def of(cls, zeros: Array, poles: Array, gain: float) -> Factored:
        if not gain:
            zeros, poles = zeros[:0], poles[:0]
        if np.isin(zeros, poles).any():
            zeros, poles = _without(zeros, poles), _without(poles, zeros)
        return cls(zeros.astype(complex), poles.astype(complex), float(gain))

    def expanded(self) -> Fraction:
        return Fraction(self.gain * polynomial(self.zeros), polynomial(self.poles))

    def realization(self, dt: float) -> Realization:
        return cascade(self.zeros, self.poles, self.gain, dt)


#: What a scalar system from `tf` or `zpk` remembers, so that its algebra stays exact.
Formula = Fraction | Factored


def _factored(x: Formula) -> Factored | None:
    if isinstance(x, Factored):
        return x
    if max(len(x.num), len(x.den)) - 1 > _HARMLESS_DEGREE:
        return None
    return Factored.of(np.roots(x.num), np.roots(x.den), x.num[0] / x.den[0])


def _in_range(gain: float) -> bool:
    return bool(np.finfo(float).tiny <= abs(gain) < np.inf)


def product(left: Formula | None, right: Formula | None) -> Formula | None:
    """None where only the realizations can be multiplied without loss."""
    if left is None or right is None:
        return None
    if isinstance(left, Fraction) and isinstance(right, Fraction):
        return left * right
    g, h = _factored(left), _factored(right)
    if g is None or h is None or (g.gain and h.gain and not _in_range(g.gain * h.gain)):
        return None
    return Factored.of(np.r_[g.zeros, h.zeros], np.r_[g.poles, h.poles], g.gain * h.gain)


def reciprocal(x: Formula | None) -> Formula | None:
    """None for zero, and where the gain would overflow."""
    if isinstance(x, Fraction) and x.num.any():
        return Fraction(x.den, x.num)
    if isinstance(x, Factored) and _in_range(x.gain):
        return Factored(x.poles, x.zeros, 1 / x.gain)
    return None


def realize_factored(entries: Sequence[Sequence[Factored]], dt: float) -> Realization:
    """A realization of a matrix of factored entries, which is minimal unless that does harm."""
    parts = [[x.realization(dt) for x in row] for row in entries]
    owners = Counter(
        pole
        for row in entries
        for x in row
        for pole in {*x.poles.tolist(), *[np.inf] * (len(x.zeros) > len(x.poles))}
    )
    whole = stacked([side_by_side(row) for row in parts])
    if max(owners.values(), default=1) == 1:  # no pole is shared, so there is nothing to remove
        return whole
    smallest, reference = joined(parts), Reference.of(whole)
    # Even an entry that is zero gets rounding from the others, once they share states.
    sizes = np.where(reference.values.any(axis=0), reference.sizes, np.inf)
    error = reference._replace(sizes=sizes).error(direct_values(smallest, reference.points))
    if error <= ACCEPTABLE:
        return smallest
    warn(
        f"merging the poles that entries share would change the response by a relative {error:.1e}"
        ", so each entry keeps its own states; to avoid that, build the common factor as a scalar "
        "system and multiply by it",
        AccuracyWarning,
    )
    return whole
