"""Periodic Sylvester equations X(k + 1) = F X G' + W with any multipliers.

A sweep through the period magnifies rounding as fast as the equation grows, so it serves only
those that contract. The others take the method of Bartels and Stewart on periodic Schur forms,
in O(N n^3) operations.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._arguments import EPS, SQRT_EPS, Array
from .._errors import AccuracyError, AccuracyWarning, warn
from .._kernels import periodic as kernels
from ..pencils.regions import describe
from .balancing import state_factors
from .cycle import ahead
from .equations import sylvester
from .schur import growth_rate, logarithms

# A product of two multipliers is 1 if it misses by no more than this much rounding for each step.
_ROUNDING = 32 * EPS
# Repeated or ill-conditioned multipliers may miss by this much. Then the solution decides.
_NEAR = 0.5
# The sweeps need the equation to contract over a period, by more than rounding could feign.
_CONTRACTION = 1e-2
# Relative errors of the solution: what earns a warning, and what is refused.
_ACCURATE, _USELESS = 1e-6, 1e-2
# A smaller relative residual is rounding, and refining on it would only spoil the solution.
_RESIDUAL, _REFINEMENTS = 1e-11, 2
# Enough to change the last bits of every entry.
_JITTER = 4 * EPS
# The exponential of a larger number overflows.
_LARGEST_LOG = 700.0


class _Factor(NamedTuple):
    """T_k = left_{k+1} A_k right_k is a periodic Schur form, and `left` the inverse of `right`."""

    t: Array
    left: Array
    right: Array

    @classmethod
    def of(cls, a: Array) -> _Factor:
        units = state_factors(a)[:, :, None]
        t, z = kernels.schur(a * units.mT / ahead(units))
        return cls(t, (z / units).mT, z * units)

    @property
    def blocks(self) -> list[slice]:
        """Those of the diagonal, from the last to the first."""
        edges = np.flatnonzero(np.r_[True, self.t[-1].diagonal(-1) == 0, True])
        return [slice(*pair) for pair in pairwise(edges)][::-1]


def _cyclic_solution(m: Array, w: Array) -> Array:
    """Solve x(k + 1) = M_k x(k) + w(k) for a short vector x, by LU with partial pivoting.

    In the order 0, N - 1, 1, N - 2, ... the cyclic system is banded. That bounds the cost, and also
    the growth of the pivots, which in the natural order can be exponential in N.
    """
    period, size = w.shape
    steps = np.arange(period)
    columns = size * np.minimum(2 * steps, 2 * (period - steps) - 1)[:, None] + np.arange(size)
    rows, width = ahead(columns), 3 * size - 1
    band, right = np.zeros((3 * width + 1, w.size), order="F"), np.empty(w.size)
    band[2 * width + rows[:, :, None] - columns[:, None], columns[:, None]] = -m
    band[2 * width] += 1
    right[rows] = w
    *_, x, info = lapack.dgbsv(width, width, band, right, overwrite_ab=True)
    return np.full_like(w, np.nan) if info else x[columns]


def _substituted(f: _Factor, g: _Factor, w: Array) -> Array:
    """One solution, block by block from the bottom right corner of the Schur forms."""
    w = ahead(f.left) @ w @ ahead(g.left).mT
    x, period, row_blocks = np.zeros_like(w), len(w), f.blocks
    for j in g.blocks:
        known = w[:, :, j] + f.t @ (x[:, :, j.stop :] @ g.t[:, j, j.stop :].mT)
        for i in row_blocks:
            right = known[:, i] + f.t[:, i, i.stop :] @ x[:, i.stop :, j] @ g.t[:, j, j].mT
            product = f.t[:, i, None, i, None] * g.t[:, None, j, None, j]
            size = right[0].size
            x[:, i, j] = _cyclic_solution(
                product.reshape(period, size, size), right.reshape(period, size)
            ).reshape(right.shape)
    return f.right @ x @ g.right.mT


def _peaks(x: Array) -> Array:
    return abs(x).max(axis=(1, 2))


class _Equation:
    """F and G with their Schur forms."""

    def __init__(self, f: Array, g: Array) -> None:
        self.f, self.g, first = f, g, _Factor.of(f)
        self.forms = first, first if np.array_equal(f, g) else _Factor.of(g)

    def jittered(self) -> _Equation:
        """The same up to rounding. How far its solution moves shows the error of both."""
        f, g = (
            x * (1 + _JITTER * np.random.default_rng(0).normal(size=x.shape))
            for x in (self.f, self.g)
        )
        return _Equation(f, g)

    def solution(self, w: Array) -> Array:
        f, g, x = self.f, self.g, _substituted(*self.forms, w)
        for _ in range(_REFINEMENTS):
            residual = f @ x @ g.mT + w - ahead(x)
            if (_peaks(residual) <= _RESIDUAL * _peaks(abs(f) @ abs(x) @ abs(g.mT) + abs(w))).all():
                break
            x = x + _substituted(*self.forms, residual)
        return x

    def solution_and_error(self, w: Array, other: _Equation) -> tuple[Array, float]:
        """Also the largest relative distance, at any step, from the solution of the other."""
        x = self.solution(w)
        # An X(k) may be zero by cancellation, so the step before also sets its scale.
        sizes = _peaks(x) + np.roll(_peaks(w), 1) + np.finfo(float).tiny
        sizes += SQRT_EPS * np.roll(_peaks(self.f) * _peaks(x) * _peaks(self.g), 1)
        return x, float((_peaks(x - other.solution(w)) / sizes).max())


def _nearest_reciprocals(f: _Factor, g: _Factor) -> tuple[float, str]:
    """How far the products of the multipliers stay from 1, and the pair that comes nearest."""
    first, second = logarithms(f.t), logarithms(g.t)
    sums = first[:, None] + second
    gaps = np.hypot(sums.real, np.angle(np.exp(1j * sums.imag)))
    i, j = divmod(int(gaps.argmin()), len(second))
    return float(gaps[i, j]), f"the multipliers {_described(first[i])} and {_described(second[j])}"


def _described(logarithm: complex) -> str:
    if _LARGEST_LOG < abs(logarithm.real) < np.inf:
        return f"exp({describe(logarithm)})"
    return describe(np.exp(logarithm.real) * np.exp(1j * logarithm.imag).round(12))


def unique_solution(f: Array, g: Array, w: Array) -> Array:
    """X, unless a multiplier of F and one of G have the product 1."""
    if not w.size:
        return w
    period = len(w)
    # Where the equation contracts, the sweeps are many times faster.
    if period * (growth_rate(f) + growth_rate(g)) < -_CONTRACTION:
        x = sylvester(f, g, w)
        if np.isfinite(x).all():
            return x
    equation = _Equation(f, g)
    other, (gap, pair) = equation.jittered(), _nearest_reciprocals(*equation.forms)
    # The given W may happen to be consistent with a singular equation, which a random one is not.
    probe = np.random.default_rng(0).normal(size=w.shape)
    if gap <= _ROUNDING * period or (
        gap < _NEAR and not equation.solution_and_error(probe, other)[1] < _USELESS
    ):
        raise ValueError(
            f"the equation has no unique solution, as {pair} have the product 1 to working "
            "precision; remove these modes, or damp them"
        )
    x, error = equation.solution_and_error(w, other)
    # Two solutions can agree by chance, but none is better than the product nearest to 1 allows.
    error = max(error, EPS / gap)
    if not error < _USELESS:
        raise AccuracyError(
            "the solution of the periodic equation overflows or is lost in rounding; "
            "rescale the states, so that they are of similar size at all steps"
        )
    if error > _ACCURATE:
        cause = f"{pair} have a product near 1" if gap < _NEAR else "it magnifies rounding"
        warn(
            f"the solution of the periodic equation has a relative error near {error:.0e}, as "
            f"{cause}; damp the modes that neither grow nor decay, or rescale the states",
            AccuracyWarning,
        )
    return x
