"""Filters on fixed poles, fitted to samples of one plant or of many.

With its poles fixed, a filter is linear in its coefficients: Q = sum of phi_k K_k. The functions
phi_k are real combinations of 1 and of orthonormal rational functions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arguments import Array
from ..._kernels.dense import right_singular_vectors
from ...pencils.regions import Dynamics, Targets, with_conjugates
from ...rational.spaces.least_degree import orthonormal_functions, spread_poles
from ...systems.realization import Realization, stacked
from ...systems.response import boundary_points, frequencies_of, grid, time_scales, values_at


def real_rows(x: Array) -> Array:
    """Complex equations in real unknowns, which run along the last axis, as real ones."""
    flat = x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
    return np.concatenate([flat.real, flat.imag])


def fitting_grid(poles: Array, discrete: bool, order: int) -> Array:
    """Points that resolve a plant with these poles and a filter of this order."""
    coarse = grid(poles, discrete)
    omega = np.unique(frequencies_of(coarse, discrete))
    # Subdividing keeps the points dense where the resonances are.
    count = max(160, 3 * order, 2 * len(omega) - 1)
    fine = np.interp(np.linspace(0, len(omega) - 1, count), np.arange(len(omega)), np.log(omega))
    return boundary_points(np.exp(fine), float(discrete))


def fixed_poles(order: int, plant: Array, dynamics: Dynamics) -> list[complex]:
    """Spread like the poles of a plant, and then moved as the user asks."""
    natural = spread_poles(order, time_scales(plant, dynamics.discrete), dynamics.discrete)
    return Targets(dynamics).assign(np.array(natural, complex), greedy=True)


@dataclass(frozen=True)
class Family:
    """All filters on these poles, one of each conjugate pair, seen at some points."""

    poles: Sequence[complex]
    points: Array
    dt: float

    @cached_property
    def functions(self) -> Realization:
        """A column, orthonormal on the points, so that coefficients measure a filter."""
        raw = orthonormal_functions(self.poles, self.dt)
        r = np.linalg.qr(real_rows(values_at(raw, self.points)[:, :, 0])).R
        return raw.left_multiplied(np.linalg.inv(r).T)

    @cached_property
    def values(self) -> Array:
        """With the axes (point, function)."""
        return values_at(self.functions, self.points)[:, :, 0]

    @property
    def order(self) -> int:
        return len(with_conjugates(self.poles))

    def responses(
        self, signals: Array, functions: slice = slice(None), points: Array | slice = slice(None)
    ) -> Array:
        """Of each coefficient, to signals with the last axes (point, measurement, column).

        The result has the last axes (point, column, coefficient).
        """
        values, signals = self.values[points, None, functions], signals[..., points, :, :]
        return signals.mT.repeat(values.shape[2], axis=-1) * np.tile(values, signals.shape[-2])

    def extended(self, pole: complex) -> Family:
        return replace(self, poles=[*self.poles, pole])

    def rows(self, coefficients: Array) -> Realization:
        """The filter with a row for each vector of coefficients, each on its own states."""
        tables = coefficients.reshape(len(coefficients), -1, self.order + 1)
        return stacked([self.functions.left_multiplied(table).dual for table in tables])


def least_directions(rows: Array) -> tuple[Array, Array]:
    """The singular values of a tall matrix, smallest first, and their right vectors as rows."""
    values, vt = right_singular_vectors(rows)
    return values[::-1], vt[::-1]
