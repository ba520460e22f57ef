"""The gains by which filters are judged, on bare realizations.

Periodic systems register their own versions of the functions that dispatch.
"""

from __future__ import annotations

from functools import singledispatch
from typing import Protocol, Self, cast

import numpy as np

from ..._arguments import SQRT_EPS, Array
from ...pencils import ranks
from ...systems.balancing import balance
from ...systems.norms import Peak, largest_gains, linf_norm, stable_h2_norm
from ...systems.realization import Realization
from ...systems.reduction import minimal
from ...systems.response import Response, boundary_points, direct_values, finite_poles


class Bare(Protocol):
    """A realization, periodic or not."""

    @property
    def inputs(self) -> int: ...
    @property
    def outputs(self) -> int: ...
    @property
    def dt(self) -> float: ...
    def __getitem__(self, key: tuple[slice | list[int], slice | list[int]]) -> Self: ...


@singledispatch
def peak_gain(g: Bare) -> float:
    return linf_norm(cast(Realization, g)).gain


@singledispatch
def responsive_columns(g: Bare, tol: float, level: float) -> Array:
    """Which columns are more than rounding, and exceed this gain somewhere on a grid."""
    balanced = balance(cast(Realization, g))
    samples = Response(balanced.system).sample()
    resolved = np.linalg.norm(samples.values, axis=1) > (tol or ranks.SAMPLED) * samples.sizes
    gains = np.linalg.norm(samples.values / balanced.outputs[:, None], axis=1) / balanced.inputs
    return (gains * resolved).max(axis=0) > level


@singledispatch
def column_gains(g: Bare, omega: Array, tol: float = 0.0) -> Array:
    """The norm of each column at each frequency. Infinite at a pole, but not at a hidden one."""
    balanced = balance(cast(Realization, g))
    h, finite = balanced.with_original_signals, np.isfinite(omega)
    points = boundary_points(np.where(finite, omega, 0) / balanced.time, g.dt)

    def near_pole(system: Realization) -> Array:
        distance = abs(points[:, None] - finite_poles(system)).min(axis=1, initial=np.inf)
        return finite & (distance <= ranks.STAIRCASE)

    if finite.all() and not near_pole(balanced.system).any():
        return np.linalg.norm(direct_values(h, points), axis=1).T
    gains = np.empty((g.inputs, len(omega)))
    for j in range(g.inputs):
        column = minimal(h[:, [j]], tol)
        gains[j] = np.where(
            near_pole(column), np.inf, np.linalg.norm(direct_values(column, points), axis=(1, 2))
        )
        gains[j, ~finite] = np.linalg.norm(column.d) if column.e is None else np.inf
    return gains


def column_indices(g: Bare, omega: Array | None, largest: bool = False) -> Array:
    """For each column its peak gain, or else its least (or largest) gain at these frequencies."""
    if omega is None:
        return np.array([peak_gain(g[:, [j]]) for j in range(g.inputs)])
    gains = column_gains(g, omega)
    return gains.max(axis=1) if largest else gains.min(axis=1)


def weakest_gain(g: Bare, omega: Array | None) -> float:
    """The H-minus index; 0 without columns."""
    return float(column_indices(g, omega).min()) if g.inputs else 0.0


def block_gain(g: Realization, omega: Array | None) -> Peak:
    """The peak gain, over all frequencies or over these."""
    if omega is None:
        return linf_norm(g)
    gains = largest_gains(g, omega)
    return Peak(float(gains.max()), float(omega[gains.argmax()]))


def quotient(beta: Array | float, gamma: Array | float) -> Array | float:
    with np.errstate(all="ignore"):
        ratio = np.divide(beta, gamma)
    return ratio if np.ndim(ratio) else float(ratio)


def matching_error(g: Realization, target: Realization, h2: bool) -> float:
    """The norm of the difference of two stable, standard systems."""
    error = g - target
    if not h2:
        return linf_norm(error).gain
    for scale in () if g.discrete else (target, error):  # the smaller system usually decides
        if error.d.any():
            error = error.with_(d=error.d * (abs(error.d) > SQRT_EPS * linf_norm(scale).gain))
    return stable_h2_norm(error)
