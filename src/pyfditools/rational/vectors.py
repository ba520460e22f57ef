"""Null vectors of least degree, by back-substitution in the staircase of a basis.

For a basis (A - lambda E, B, C, D) and any stable pair (F, g) of order k, a solution of

    A V + B K = E V F,    B h = E V g

gives the vector (F, g, C V + D K, D h) in the span of the basis. This is a dynamic cover with its
poles already placed. With [g F] upper triangular, the staircase yields V block by block from the
bottom, and a constant is free wherever a minimal polynomial vector of degree k or less ends. It is
Beelen's recursion for those vectors, written in orthonormal rational functions. No rank is decided,
and the residual is at rounding level however ill-conditioned V is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .._arguments import Array
from .._errors import AccuracyError
from ..pencils import ranks, regions
from ..pencils.schur import eigenvalues
from ..pencils.staircase import blocks
from ..systems.realization import Realization
from ..systems.response import values_at
from .bases import Basis

Poles = Sequence[complex]  # one of each conjugate pair


def orthonormal_functions(poles: Poles, dt: float) -> Realization:
    """The Takenaka-Malmquist functions [1; (lambda I - F)^-1 g], with F block triangular."""
    gains: list[float] = []
    pairs, turns = [], []
    for pole in poles:
        s = (pole - 1) / (pole + 1) if dt else pole
        if pole.imag:
            pairs.append(len(gains))
            turns.append(abs(s))
        gains += [np.sqrt(-4 * s.real), 0.0] if pole.imag else [np.sqrt(-2 * s.real)]
    g, first = np.array(gains)[:, None], np.array(pairs, int)
    k, unit = len(g), np.eye(len(g))
    f = -np.tril(g * g.T) + unit * g**2 / 2
    f[first, first + 1], f[first + 1, first] = turns, np.negative(turns)
    if dt:
        pattern = np.tri(k)
        pattern[first, first + 1] = 1
        inverse = np.linalg.inv(unit - f) * pattern
        f, g = 2 * inverse - unit, np.sqrt(2) * inverse @ g
    for place, pole in zip(blocks([1 + bool(p.imag) for p in poles]), poles, strict=True):
        if not pole.imag:
            f[place, place] = pole.real  # exactly as asked
    return Realization(f, g, np.eye(k + 1, k, -1), np.eye(k + 1, 1), None, dt)


@dataclass(frozen=True)
class Vectors:
    """Column vectors on common poles: `coefficients[i] @ functions` is vector i."""

    functions: Realization
    coefficients: Array

    def realization(self, i: int = 0) -> Realization:
        return self.functions.left_multiplied(self.coefficients[i])

    def values(self, points: Array) -> Array:
        """With the axes (point, vector, entry)."""
        return (self.coefficients @ values_at(self.functions, points)[:, :, 0].T).transpose(2, 0, 1)


def spread_poles(count: int, speeds: Array, discrete: bool) -> list[complex]:
    """Real poles that share out the time scales of a plant, given as sorted frequencies."""
    chosen = speeds[((np.arange(count) + 0.5) * len(speeds) / max(count, 1)).astype(int)]
    chosen = np.maximum(chosen, 1e-7 * speeds[-1])
    return [complex(pole) for pole in (np.exp(-chosen) if discrete else -chosen)]


def flattening_poles(g: Realization, speeds: Array) -> list[complex] | None:
    """The stable zeros of G~G for one column G. As its poles they would give it a constant gain.

    They are kept within reach of the plant's time scales. None if rounding has spoilt them.
    """
    k = g.order
    weights = np.hstack([g.c, g.d]) / abs(np.hstack([g.c, g.d])).max()
    weights = weights.T @ weights
    m, n = np.zeros((2, 2 * k + 1, 2 * k + 1))
    own, costate = np.r_[:k, 2 * k], slice(k, 2 * k)
    m[:k, own], n[:k, :k] = np.hstack([g.a, g.b]), np.eye(k)
    m[k:, own] = weights
    adjoint, derivative = np.hstack([g.a, g.b]).T, np.eye(k + 1, k)
    m[k:, costate], n[k:, costate] = (
        (-derivative, -adjoint) if g.discrete else (adjoint, -derivative)
    )
    zeros = eigenvalues(m, n)
    zeros = zeros[np.isfinite(zeros)]
    stable = zeros[regions.excess(zeros, g.discrete) < 0]
    stable = stable[np.argsort(abs(stable), kind="stable")[:k]]
    if np.sign(stable.imag).sum():
        return None
    # A vector whose leading coefficient nearly vanishes has such zeros near infinity.
    poles = np.r_[stable[stable.imag >= 0], [0 if g.discrete else -1e9] * (k - len(stable))]
    slowest = max(speeds[0], 1e-7 * speeds[-1]) / 3
    if g.discrete:
        limit = np.exp(-np.maximum(slowest, 0.02 * abs(np.angle(poles))))
        return list(poles * np.minimum(1, limit / np.maximum(abs(poles), 1e-300)))
    poles = np.minimum(poles.real, -0.02 * abs(poles)) + 1j * poles.imag
    return list(poles * np.clip(abs(poles), slowest, 10 * max(speeds[-1], 1)) / abs(poles))


class MinimalVectors:
    """The minimal polynomial vectors of a basis, in rising degree and scaled to comparable size.

    `speeds` are the plant's time scales, and `judged` the entries by which size is measured.
    """

    def __init__(
        self, basis: Basis, speeds: Array, judged: slice | list[int] = slice(None)
    ) -> None:
        self.basis, self.speeds, self.judged = basis, speeds, judged
        self.degrees = np.array(basis.degrees, int)
        g = basis.system
        self._m, self._output = np.hstack([g.b, g.a]), np.hstack([g.d, g.c])
        # Vectors of lower degree are multiplied by powers of lambda minus this, to join a sum.
        typical = np.exp(np.log(np.maximum(speeds, 1e-7 * speeds[-1])).mean())
        self._center = np.exp(-typical) if g.discrete else -typical

    def default_poles(self, degree: int) -> list[complex]:
        return spread_poles(degree, self.speeds, self.basis.system.discrete)

    def degree(self, weights: Array) -> int:
        return int(self.degrees[weights != 0].max(initial=0))

    @cached_property
    def _levels(self) -> tuple[list[Vectors], Array]:
        levels, sizes = [], []
        for degree in np.unique(self.degrees):
            raw = self._solve(
                np.eye(len(self.degrees))[self.degrees == degree], self.default_poles(degree)
            )
            size = abs(raw.coefficients[:, self.judged]).max(axis=(1, 2), initial=1e-300)
            levels.append(Vectors(raw.functions, raw.coefficients / size[:, None, None]))
            sizes.append(size)
        return levels, np.concatenate([np.zeros(0), *sizes])

    def values(self, points: Array) -> Array:
        """Of all vectors, each on default poles, with the axes (point, vector, entry)."""
        return np.concatenate([level.values(points) for level in self._levels[0]], axis=1)

    @property
    def at_infinity(self) -> Array:
        return np.vstack([level.coefficients[:, :, 0] for level in self._levels[0]])

    def condition(self, weights: Array) -> float:
        """The size of the basis over the smallest pivot that these combinations divide by."""
        staircase, degree = self.basis.staircase, self.degree(np.any(weights, axis=0))
        steps = zip(blocks(staircase.rho)[:degree], staircase.column_blocks, strict=False)
        pivots = [
            abs(self._m[rows, columns][::-1, ::-1].diagonal()).min() for rows, columns in steps
        ]
        return max(1.0, ranks.size(self._m) / min(pivots, default=np.inf))

    def combine(self, weights: Array, poles: Poles) -> Vectors:
        """One vector for each row of weights. Its value at infinity is `weights @ at_infinity`."""
        return self._solve(np.atleast_2d(weights) / self._levels[1], poles)

    def natural_poles(self, weights: Array) -> list[complex]:
        """Poles that make the gain of a combination about the same at all frequencies."""
        poles = self.default_poles(self.degree(weights))
        # One step resolves a range of gains of 1 / sqrt(eps), which a high degree can exceed.
        for _ in range(min(4, -(-len(poles) // 8))):
            vector = self.combine(weights, poles).realization()
            poles = flattening_poles(vector[self.judged, :], self.speeds) or poles
        return poles

    def _solve(self, weights: Array, poles: Poles) -> Vectors:
        g, staircase = self.basis.system, self.basis.staircase
        functions = orthonormal_functions(poles, g.dt)
        degree, m = functions.order, g.inputs
        joint = np.zeros((degree + 1, degree + 1))
        joint[1:] = np.hstack([functions.b, functions.a])
        shift, rotation = scipy.linalg.hessenberg(joint, calc_q=True, check_finite=False)
        shift[0] = 0  # multiplies by lambda: the constant function has no successor

        columns, rows = staircase.column_blocks, blocks(staircase.rho)
        end, count = columns[degree].stop, len(weights)
        w = np.zeros((end, count, degree + 1))
        seed = np.eye(degree + 1)[degree] / shift.diagonal(-1).prod()
        for level in range(degree, -1, -1):
            first, later = columns[level].start, slice(columns[level].stop, end)
            free = weights[:, self.degrees == level].T
            pivots = slice(first + len(free), later.start)
            w[first : pivots.start] = free[:, :, None] * seed
            if level < degree:
                known = w[later].reshape(end - later.start, -1)
                states = slice(later.start - m, end - m)
                derivative = (
                    known[: staircase.rho[level]]
                    if g.e is None
                    else g.e[rows[level], states] @ known
                )
                right = (derivative.reshape(-1, degree + 1) @ shift).reshape(len(derivative), -1)
                right -= self._m[rows[level], later] @ known
                w[pivots] = lapack.dtrtrs(self._m[rows[level], pivots], right)[0].reshape(
                    -1, count, degree + 1
                )
            seed = seed @ shift - self._center * seed
        coefficients = np.tensordot(self._output[:, :end], w, 1).transpose(1, 0, 2) @ rotation.T
        if not np.isfinite(coefficients).all():
            raise AccuracyError(f"a null vector of degree {degree} overflows")
        return Vectors(functions, coefficients)
