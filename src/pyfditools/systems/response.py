"""Values of a transfer matrix, the grids to take them on, and how far they can be trusted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._arguments import HUGE, TINY, Array
from .._errors import AccuracyError
from .._kernels.response import (
    direct_response,
    hessenberg_eigenvalues,
    hessenberg_form,
    hessenberg_response,
)
from .._kernels.sizes import norms
from ..pencils import ranks
from ..pencils.kronecker import Levels
from ..pencils.pencil import Pencil
from ..pencils.regions import ROOT_PERTURBATION
from ..pencils.schur import deflate_infinite, eigenvalues
from .balancing import balance
from .realization import Realization

# A rate of a balanced system below this is a rounded zero.
_ZERO_RATE = 1e-11
# A longer chain of integrators scatters too far to be recognized.
_MOST_INTEGRATORS = 8
# A pole with less relative damping than this counts as undamped.
_UNDAMPED = 1e-6
# For this many points, direct solves cost less than a Hessenberg form.
_FEW_POINTS = 8
# Up to this order, they cost less for any number of points.
_FEW_STATES = 12
# Beyond this order, direct solves with refinement cost too much.
_MOST_REFINED_STATES = 64
_PER_DECADE = 5
_MARGIN = 30.0  # how far a grid reaches past the outermost poles
_FLOOR = 1e-5  # of a column's size, relative to the resolvent's


def boundary_points(omega: Array, dt: float) -> Array:
    """The points i omega, or exp(i omega dt)."""
    return np.exp(1j * omega * dt) if dt else 1j * omega


def frequencies_of(points: Array, discrete: bool) -> Array:
    """Of points on the boundary; in radians per step if discrete."""
    return abs(np.angle(points)) if discrete else points.imag


def direct_values(g: Realization, points: Array, refine: bool = False) -> Array:
    """By one LU factorization for each point. Infinite at a pole.

    One step to `refine` the solution makes it respect small entries however G is scaled.
    """
    return direct_response(g.a, g.e, g.b, g.c, g.d, points, refine)


def values_at(g: Realization, points: Array) -> Array:
    """The values of a balanced system, by the cheaper method."""
    return (
        direct_values(g, points)
        if len(points) <= _FEW_POINTS or g.order <= _FEW_STATES
        else Response(g)(points)
    )


def evaluated(g: Realization, points: Array) -> Array:
    """The values of a system in any units."""
    balanced = balance(g)
    h, points = balanced.system, points / balanced.time
    values = (
        direct_values(h, points, refine=True)
        if g.order <= _MOST_REFINED_STATES
        else values_at(h, points)
    )
    return values / np.outer(balanced.outputs, balanced.inputs)


class Samples(NamedTuple):
    """Values of a balanced system, with the points along axis 0.

    `sizes[k, j]` is the norm of column j, plus a floor that grows with its rounding error. That
    error is well below `ranks.SAMPLED` times the size, even for a column that is nothing but
    rounding.
    """

    points: Array
    values: Array
    sizes: Array

    def at(self, chosen: Array | slice) -> Samples:
        return Samples(self.points[chosen], self.values[chosen], self.sizes[chosen])

    def joined(self, *others: Samples) -> Samples:
        return Samples(*map(np.concatenate, zip(self, *others, strict=True))) if others else self


@lru_cache(maxsize=64)
def _probe(order: int) -> Array:
    return np.cos(np.arange(order)[:, None] ** 2 + 0.5) / math.sqrt(order)


class Response:
    """A system in Hessenberg form, whose values cost O(n^2) each."""

    def __init__(self, g: Realization) -> None:
        self.system = g
        if g.order and g.d.size:
            # An extra, generic input measures how much the outputs amplify errors in the states.
            b = np.concatenate([g.b, _probe(g.order)], axis=1)
            self._form = hessenberg_form(g.a, g.e, b, g.c)

    def with_floors(self, points: Array) -> tuple[Array, Array]:
        """The values, and for each column the floor that `Samples` describes."""
        g = self.system
        if not (g.order and g.d.size and len(points)):
            return direct_values(g, points), np.full((len(points), g.inputs), _FLOOR)
        values, states = hessenberg_response(self._form, points)
        reach = 1 + norms(values[:, :, -1], 1)
        if g.e is not None:  # rounding in E is multiplied by the point
            reach *= 1 + abs(points) * ranks.size(g.e)
        return values[:, :, :-1] + g.d, _FLOOR * reach[:, None] * (1 + states[:, :-1])

    def __call__(self, points: Array) -> Array:
        g = self.system
        if not (g.order and g.d.size and len(points)):
            return direct_values(g, points)
        return hessenberg_response(self._form, points)[0][:, :, :-1] + g.d

    def sample(self, points: Array | None = None) -> Samples:
        """On the system's own grid by default. Points that hit a pole are left out."""
        points = grid(self.poles, self.system.discrete) if points is None else points
        values, floors = self.with_floors(points)
        samples = Samples(points, values, norms(values, 1) + floors)
        finite = np.isfinite(samples.sizes.sum(axis=1))
        if finite.all():
            return samples
        if not finite.any():
            raise AccuracyError(
                "the frequency response overflows at every frequency; rescale the model"
            )
        return samples.at(finite)

    @cached_property
    def poles(self) -> Array:
        g = self.system
        if g.e is None and g.order and g.d.size:
            return hessenberg_eigenvalues(self._form[0])
        return finite_poles(g)


def bounded_values(g: Realization, points: Array) -> tuple[Array, Array]:
    """The values of a system in any units, and their moduli with a floor as in `Samples`."""
    balanced = balance(g)
    values, floors = Response(balanced.system).with_floors(points / balanced.time)
    units = np.outer(balanced.outputs, balanced.inputs)
    return values / units, (abs(values) + floors[:, None]) / units


def finite_poles(g: Realization, tol: float = 0.0) -> Array:
    """The finite eigenvalues of a balanced realization."""
    if g.e is None:
        return eigenvalues(g.a)
    pencil = Pencil(g.a.copy(), g.e.copy())
    k = sum(deflate_infinite(pencil, Levels.relative(pencil, tol)))
    return eigenvalues(pencil.m[k:, k:], pencil.n[k:, k:])


def time_scales(poles: Array, discrete: bool) -> Array:
    """The poles of a balanced system as rates, slowest first, without its integrators.

    Rounding scatters k of those by eps^(1/k), but leaves their mean at zero.
    """
    rates = np.log(poles + TINY) if discrete else poles
    moduli = abs(rates)
    order = moduli.argsort()
    rates, moduli = rates[order], moduli[order]
    first, last = moduli.searchsorted((_ZERO_RATE, HUGE), "right").tolist()
    total = 0.0
    for k, rate in enumerate(rates[:_MOST_INTEGRATORS].tolist(), 1):
        total += rate
        if abs(total) <= _ZERO_RATE * k and abs(rate) <= _ZERO_RATE + ROOT_PERTURBATION ** (1 / k):
            first = max(first, k)
    return rates[first:last]


def natural_frequencies(poles: Array, discrete: bool) -> Array:
    """The sorted time scales of some poles, in radians per step if discrete. Never empty."""
    return speeds_of(time_scales(poles, discrete), discrete)


def speeds_of(rates: Array, discrete: bool) -> Array:
    speeds = np.minimum(abs(rates), np.pi) if discrete else abs(rates)
    return speeds if len(speeds) else np.ones(1)


def geometric_mean(speeds: Array) -> float:
    return math.exp(sum(map(math.log, speeds.tolist())) / len(speeds))


def spanning(rates: Array, discrete: bool) -> Array:
    """Frequencies that span these time scales, which come slowest first, and that of 1."""
    slowest, fastest = (abs(rates.item(0)), abs(rates.item(-1))) if len(rates) else (1, 1)
    low, high = min(slowest, 1) / _MARGIN, 3.1 if discrete else max(fastest, 1) * _MARGIN
    steps = int(_PER_DECADE * math.log10(high / low)) + 1
    # The odd factors keep the points away from poles and zeros at round frequencies.
    return 1.00731 * low * (high / low) ** (np.arange(steps + 1) / steps)


def grid_frequencies(poles: Array, discrete: bool) -> tuple[Array, list[float]]:
    """Those that span the time scales of these poles, and those of sharp resonances."""
    rates = time_scales(poles, discrete)
    # Right beside an undamped pole, a value is mostly the rounding of that pole.
    peaks = [
        s.imag * (1.00137 if abs(s.real) < _UNDAMPED * s.imag else 1.0000137)
        for s in rates.tolist()
        if s.imag > max(5 * abs(s.real), _ZERO_RATE)
    ]
    return spanning(rates, discrete), peaks


def grid(poles: Array, discrete: bool, *, resonances: bool = True) -> Array:
    """Points on the stability boundary at the `grid_frequencies`."""
    omega, peaks = grid_frequencies(poles, discrete)
    return boundary_points(np.concatenate([omega, peaks]) if resonances else omega, discrete)


def zoomed(omega: Array, k: int, count: int) -> Array:
    """A finer grid between the neighbours of point k, on which to refine a peak found there."""
    return np.linspace(omega[max(k - 1, 0)], omega[min(k + 1, len(omega) - 1)], count)


def discrepancy(reference: Samples, values: Array) -> float:
    """The largest relative error of a column."""
    error = norms(values - reference.values, 1) / reference.sizes
    return float(np.nan_to_num(error, nan=np.inf).max(initial=0))


def pointwise_ranks(
    samples: Samples, columns: Sequence[int] | slice = slice(None), tol: float = 0.0
) -> Array:
    relative = samples.values[:, :, columns] / samples.sizes[:, None, columns]
    return (np.linalg.svd(relative, compute_uv=False) > (tol or ranks.SAMPLED)).sum(axis=1)


def sampled_rank(samples: Samples, tol: float = 0.0) -> int:
    """The normal rank, as the largest rank at any point."""
    return int(pointwise_ranks(samples, tol=tol).max(initial=0))


def common_grid(systems: Sequence[Realization]) -> Array:
    """Points that resolve all these systems, in their own unit of time."""
    parts = [balance(g) for g in systems if g.order]
    poles = np.concatenate([[], *(finite_poles(x.system) * x.time for x in parts)])
    time = float(np.exp(np.mean([np.log(x.time) for x in parts] or 0)))
    return grid(poles / time, systems[0].discrete) * time
