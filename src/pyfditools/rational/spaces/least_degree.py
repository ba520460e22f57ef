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

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from ..._arguments import TINY, Array
from ..._errors import AccuracyError
from ..._kernels.null_vectors import orthonormal_pair, staircase_vectors
from ..._kernels.sizes import norms
from ...pencils import ranks
from ...pencils.schur import eigenvalues
from ...systems.realization import Realization
from ...systems.response import (
    boundary_points,
    geometric_mean,
    spanning,
    speeds_of,
    time_scales,
    values_at,
)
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
    f, g = orthonormal_pair(poles, bool(dt))
    unit = np.eye(len(g) + 1)
    return Realization(f, g, unit[:, 1:], unit[:, :1], None, dt)


@dataclass(frozen=True)
class Vectors:
    """Column vectors on common poles: `coefficients[i] @ functions` is vector i."""

    functions: Realization
    coefficients: Array

    def realization(self, i: int = 0) -> Realization:
        return self.functions.left_multiplied(self.coefficients[i])

    def values(self, points: Array) -> Array:
        """With the axes (point, vector, entry)."""
        *shape, count = self.coefficients.shape
        values = values_at(self.functions, points)[:, :, 0] @ self.coefficients.reshape(-1, count).T
        return values.reshape(len(points), *shape)


def spread_poles(count: int, rates: Array, discrete: bool) -> list[complex]:
    """Stable poles that are distributed like the `rates` of a plant, which come slowest first.

    The entries of a null vector are made of minors, whose roots are distributed much the same way.
    """
    rates = rates if len(rates) else np.ones(1)
    least = _SLOWEST_SHARE * abs(rates[-1])
    poles: list[complex] = []
    done = 0
    while done < count:
        rate = complex(rates[int((done + 0.5) * len(rates) / count)])
        size = max(abs(rate), least)
        turn = min(abs(rate.imag) / abs(rate), 1 - _LEAST_DAMPING**2 / 2)
        pair = count > 4 and done + 1 < count and turn > 0.5
        poles.append(size * complex(-math.sqrt(1 - turn**2), turn) if pair else complex(-size))
        done += 1 + pair
    if not discrete:
        return poles
    return [np.exp(complex(max(p.real, -np.pi), min(p.imag, 3.1))) for p in poles]


def flattening_poles(g: Realization, speeds: Array) -> list[complex] | None:
    """The stable zeros of G~G for one column G. As its poles they would give it a constant gain.

    They are kept within reach of the plant's time scales. None if rounding has spoilt them.
    """
    a, b, c, d, n = g.a, g.b, g.c, g.d, g.order
    size = max(abs(c).max(), abs(d).max())
    if g.discrete:  # to s = (z - 1) / (z + 1)
        inverse = np.linalg.inv(np.eye(n) + a)
        a, b, c, d = np.eye(n) - 2 * inverse, inverse @ b, 2 * c @ inverse, d - c @ inverse @ b
    # The floor bounds the range of gains that one step has to resolve.
    c, d = c / size, d[:, 0] / size
    weight, cross = d @ d + _FLOOR**2, d @ c
    hamiltonian = np.empty((2 * n, 2 * n))
    hamiltonian[:n, :n], hamiltonian[:n, n:] = a - b * cross / weight, b * b.T / -weight
    hamiltonian[n:, :n] = cross[:, None] * cross / weight - c.T @ c
    hamiltonian[n:, n:] = -hamiltonian[:n, :n].T
    stable = [s for s in eigenvalues(hamiltonian).tolist() if s.real < 0]
    if len(stable) != n:
        return None
    slowest = max(speeds[0], _SLOWEST_SHARE * speeds[-1]) / 3
    reach = float(slowest), 10 * max(float(speeds[-1]), 1)
    return [_within_reach(s, *reach, g.discrete) for s in stable if s.imag >= 0]


def _within_reach(s: complex, slowest: float, fastest: float, discrete: bool) -> complex:
    if discrete:
        z = (1 + s) / (1 - s)
        limit = math.exp(-max(slowest, _LEAST_DAMPING * abs(cmath.phase(z))))
        return z * min(1, limit / max(abs(z), TINY))
    s = complex(min(s.real, -_LEAST_DAMPING * abs(s)), s.imag)
    return s * min(max(abs(s), slowest), fastest) / abs(s)


class MinimalVectors:
    """The minimal polynomial vectors of a basis, in rising degree and scaled to comparable size.

    `poles` are the plant's, and size is measured with these `weights` on the entries.
    """

    def __init__(self, basis: Basis, poles: Array, weights: Array) -> None:
        self.basis, self._metric = basis, weights / weights.max()
        discrete = basis.system.discrete
        self.rates = time_scales(poles, discrete)
        self.speeds = speeds_of(self.rates, discrete)
        speeds = self.speeds
        self._natural: dict[bytes, list[complex]] = {}
        self.degrees = np.array(basis.degrees, int)
        g = basis.system
        ba, dc = (np.concatenate([x.T for x in parts]).T for parts in ((g.b, g.a), (g.d, g.c)))
        self._matrices = ba, g.e, dc
        # Vectors of lower degree are multiplied by powers of lambda minus this, to join a sum.
        typical = geometric_mean(np.maximum(speeds, _SLOWEST_SHARE * speeds[-1]))
        self._center = np.exp(-typical) if g.discrete else -typical

    def default_poles(self, degree: int) -> list[complex]:
        return spread_poles(degree, self.rates, self.basis.system.discrete)

    def degree(self, weights: Array) -> int:
        return max(compress(self.basis.degrees, weights.tolist()), default=0)

    @cached_property
    def _levels(self) -> tuple[list[Vectors], Array]:
        levels, sizes = [], []
        units = np.eye(len(self.degrees))
        for degree in self.basis.distinct_degrees:
            raw = self._solve(units[self.degrees == degree], self.default_poles(degree))
            size = abs(self._metric[:, None] * raw.coefficients).max(axis=(1, 2), initial=TINY)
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
        pivots = self.basis.pivots[: max(map(self.degree, weights))]
        return max(1.0, ranks.size(self._matrices[0]) / min(pivots, default=np.inf))

    def combine(self, weights: Array, poles: Poles) -> Vectors:
        """One vector for each row of weights. Its value at infinity is `weights @ at_infinity`."""
        return self._solve(weights.reshape(-1, len(self.degrees)) / self._levels[1], poles)

    def up_to(self, weights: Array, roughly: bool) -> Vectors:
        """All vectors up to the degree of a combination, on poles that (`roughly`) make it flat."""
        degree = self.degree(weights)
        narrow = degree * math.log(self.speeds[-1] / self.speeds[0]) < math.log(_ONE_STEP_SPREAD)
        if roughly and narrow and degree == self.basis.degrees[0] <= _LOW_DEGREE:
            return self._levels[0][0]  # on the default poles
        units = np.eye(len(self.degrees))[self.degrees <= degree]
        return self.combine(units, self.natural_poles(weights))

    def natural_poles(self, weights: Array) -> list[complex]:
        """Poles that make the gain of a combination about the same at all frequencies."""
        degree, key = self.degree(weights), weights.tobytes()
        if key not in self._natural:
            self._natural[key] = self._flattest_poles(weights, self.default_poles(degree))
        return self._natural[key]

    @cached_property
    def _points(self) -> Array:
        discrete = self.basis.system.discrete
        own = 1.0137 * self.speeds[:: 1 + len(self.speeds) // 16]
        omega = np.concatenate([spanning(self.speeds, discrete)[::3], own, [np.pi] * discrete])
        return boundary_points(omega, discrete)

    def _flattest_poles(self, weights: Array, poles: list[complex]) -> list[complex]:
        best, patience, cheap = (np.inf, poles), 0, self.degree(weights) <= _LOW_DEGREE
        for _ in range(_MOST_STEPS * bool(poles)):
            one = self.combine(weights, poles)
            vector = one.functions.left_multiplied(self._metric[:, None] * one.coefficients[0])
            gains = norms(values_at(vector, self._points), (1, 2))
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
        functions = orthonormal_functions(poles, self.basis.system.dt)
        coefficients = staircase_vectors(
            self._matrices,
            self.basis.staircase.rho,
            weights,
            (functions.a, functions.b),
            self._center,
        )
        if not np.isfinite(coefficients).all():
            raise AccuracyError(f"a null vector of degree {functions.order} overflows")
        return Vectors(functions, coefficients)
