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
from scipy.linalg import lapack

from ..._arguments import TINY, Array
from ..._errors import AccuracyError
from ..._kernels.response import hessenberg
from ...pencils import ranks
from ...pencils.schur import eigenvalues
from ...pencils.staircase import blocks
from ...systems.realization import Realization
from ...systems.response import boundary_points, grid, natural_frequencies, time_scales, values_at
from .staircase_basis import Basis

# Chosen poles have at least this relative damping, so that no vector resonates sharply.
_LEAST_DAMPING = 0.02
# Time scales further below the fastest are raised to this share of it.
_SLOWEST_SHARE = 1e-7
# One flattening step resolves gains down to this share of the peak.
_FLOOR = 1e-5
# Gains within this ratio stay well above the floor, so one step flattens them exactly.
_ONE_STEP_SPREAD = 0.01 / _FLOOR
# Up to this degree, that last step is cheap enough to take always.
_LOW_DEGREE = 8
# A vector of higher degree is flat enough if its gains are within this ratio.
_FLAT = 100.0
# Beyond this ratio the smallest gain is rounding, so progress cannot be measured.
_UNMEASURABLE_SPREAD = 1e11
# Ends a flattening that does not settle.
_MOST_STEPS = 24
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


def spread_poles(count: int, rates: Array, discrete: bool) -> list[complex]:
    """Stable poles that are distributed like the `rates` of a plant, which come slowest first.

    The entries of a null vector are made of minors, whose roots are distributed much the same way.
    """
    rates = rates if len(rates) else np.ones(1)
    size = np.maximum(abs(rates), _SLOWEST_SHARE * abs(rates[-1]))
    turn = np.minimum(abs(rates.imag) / abs(rates), 1 - _LEAST_DAMPING**2 / 2)
    poles: list[complex] = []
    done = 0
    while done < count:
        k = int((done + 0.5) * len(rates) / count)
        pair = count > 4 and done + 1 < count and turn[k] > 0.5
        poles.append(
            size[k] * complex(-np.sqrt(1 - turn[k] ** 2), turn[k]) if pair else complex(-size[k])
        )
        done += 1 + pair
    if not discrete:
        return poles
    return [np.exp(complex(max(p.real, -np.pi), min(p.imag, 3.1))) for p in poles]


def flattening_poles(g: Realization, speeds: Array) -> list[complex] | None:
    """The stable zeros of G~G for one column G. As its poles they would give it a constant gain.

    They are kept within reach of the plant's time scales. None if rounding has spoilt them.
    """
    a, b, c, d = g.a, g.b, g.c, g.d
    if g.discrete:  # to s = (z - 1) / (z + 1)
        inverse = np.linalg.inv(np.eye(g.order) + a)
        a, b, c, d = (
            np.eye(g.order) - 2 * inverse,
            inverse @ b,
            2 * c @ inverse,
            d - c @ inverse @ b,
        )
    size = abs(np.hstack([g.c, g.d])).max()
    c, d = c / size, d / size
    # The floor bounds the range of gains that one step has to resolve.
    weight = np.square(d).sum() + _FLOOR**2
    closed = a - b @ d.T @ c / weight
    seen = c.T @ c - c.T @ d @ d.T @ c / weight
    zeros = eigenvalues(np.block([[closed, -b @ b.T / weight], [-seen, -closed.T]]))
    stable = zeros[zeros.real < 0]
    if len(stable) != g.order or np.sign(stable.imag).sum():
        return None
    poles = stable[stable.imag >= 0]
    poles = (1 + poles) / (1 - poles) if g.discrete else poles
    slowest = max(speeds[0], _SLOWEST_SHARE * speeds[-1]) / 3
    if g.discrete:
        limit = np.exp(-np.maximum(slowest, _LEAST_DAMPING * abs(np.angle(poles))))
        return list(poles * np.minimum(1, limit / np.maximum(abs(poles), TINY)))
    poles = np.minimum(poles.real, -_LEAST_DAMPING * abs(poles)) + 1j * poles.imag
    return list(poles * np.clip(abs(poles), slowest, 10 * max(speeds[-1], 1)) / abs(poles))


class MinimalVectors:
    """The minimal polynomial vectors of a basis, in rising degree and scaled to comparable size.

    `poles` are the plant's, and size is measured with these `weights` on the entries.
    """

    def __init__(self, basis: Basis, poles: Array, weights: Array) -> None:
        self.basis, self._metric = basis, np.diag(weights / weights.max())[weights > 0]
        discrete = basis.system.discrete
        self.rates, self.speeds = time_scales(poles, discrete), natural_frequencies(poles, discrete)
        self.poles, speeds = poles, self.speeds
        self._natural: dict[bytes, list[complex]] = {}
        self.degrees = np.array(basis.degrees, int)
        g = basis.system
        self._m, self._output = np.hstack([g.b, g.a]), np.hstack([g.d, g.c])
        # Vectors of lower degree are multiplied by powers of lambda minus this, to join a sum.
        typical = np.exp(np.log(np.maximum(speeds, _SLOWEST_SHARE * speeds[-1])).mean())
        self._center = np.exp(-typical) if g.discrete else -typical

    def default_poles(self, degree: int) -> list[complex]:
        return spread_poles(degree, self.rates, self.basis.system.discrete)

    def degree(self, weights: Array) -> int:
        return int(self.degrees[weights != 0].max(initial=0))

    @cached_property
    def _levels(self) -> tuple[list[Vectors], Array]:
        levels, sizes = [], []
        for degree in np.unique(self.degrees):
            raw = self._solve(
                np.eye(len(self.degrees))[self.degrees == degree], self.default_poles(degree)
            )
            size = abs(self._metric @ raw.coefficients).max(axis=(1, 2), initial=TINY)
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
        degree, key = self.degree(weights), weights.tobytes()
        if key not in self._natural:
            self._natural[key] = self._flattest_poles(weights, self.default_poles(degree))
        return self._natural[key]

    @cached_property
    def _points(self) -> Array:
        discrete = self.basis.system.discrete
        own = boundary_points(1.0137 * self.speeds[:: 1 + len(self.speeds) // 16], float(discrete))
        return np.r_[grid(self.poles, discrete, resonances=False)[::3], own, [-1] * discrete]

    def _flattest_poles(self, weights: Array, poles: list[complex]) -> list[complex]:
        best, patience, cheap = (np.inf, poles), 0, self.degree(weights) <= _LOW_DEGREE
        for _ in range(_MOST_STEPS * bool(poles)):
            vector = self.combine(weights, poles).realization().left_multiplied(self._metric)
            gains = np.linalg.norm(values_at(vector, self._points)[:, :, 0], axis=1)
            spread = gains.max() / gains.min()
            if cheap and spread < _ONE_STEP_SPREAD:
                return flattening_poles(vector, self.speeds) or poles
            patience = 0 if spread < best[0] / 2 or spread > _UNMEASURABLE_SPREAD else patience + 1
            best = (spread, poles) if spread < best[0] or best[0] > _UNMEASURABLE_SPREAD else best
            if (
                spread < _FLAT
                or patience == 2
                or not (poles := flattening_poles(vector, self.speeds) or [])
            ):
                break
        return best[1]

    def _solve(self, weights: Array, poles: Poles) -> Vectors:
        g, staircase = self.basis.system, self.basis.staircase
        functions = orthonormal_functions(poles, g.dt)
        degree, m = functions.order, g.inputs
        joint = np.zeros((degree + 1, degree + 1))
        joint[1:] = np.hstack([functions.b, functions.a])
        shift, rotation = hessenberg(joint)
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
