"""H2 and L-infinity norms of a realization."""

from typing import NamedTuple

import numpy as np

from .._arguments import EPS, Array
from .._errors import AccuracyError
from .._kernels import response as kernels
from .._kernels.sizes import norms, spectral_norms
from .._storage import stored
from ..pencils import ranks, regions
from .balancing import balance, with_even_gains
from .cayley import to_continuous
from .realization import Realization
from .reduction import minimal, standard_if_proper
from .response import (
    Response,
    boundary_points,
    direct_values,
    evaluated,
    frequencies_of,
    grid,
    zoomed,
)
from .structure import pole_structure

# A gain on the grid must exceed the known peak by this share to be more than rounding.
_HIGHER_PEAK = 1e-9
# A peak that a direct solve finds lower by this share was rounding.
_OVERSTATED = 1e-3
# Each refinement narrows the grid around a peak fivefold.
_PEAK_REFINEMENTS = 8


@stored
class Peak(NamedTuple):
    gain: float
    frequency: float  # in radians per unit of time


def instability(g: Realization) -> float:
    """How far the worst finite eigenvalue lies beyond rounding from stability."""
    worst = regions.excess(pole_structure(g).finite, g.discrete).max(initial=-np.inf)
    return worst + 8 * EPS * ranks.size(g.a)


def stable_form(g: Realization) -> Realization | None:
    """A standard, stable realization of G, or None if G is unstable or improper."""
    g = standard_if_proper(g)
    if g.e is not None:
        return None
    if instability(balance(g).system) < 0:
        return g
    g = minimal(g)
    return g if instability(balance(g).system) < 0 else None


def h2_norm(g: Realization) -> float:
    """Infinite for an unstable or improper G, and for a continuous-time G with feedthrough."""
    stable = stable_form(g)
    if stable is None:
        return np.inf
    # Only a feedthrough that was computed from a descriptor form can be mere rounding.
    return stable_h2_norm(stable, 0 if g.e is None else ranks.DESCRIPTOR)


def stable_h2_norm(g: Realization, rounding: float = 0.0) -> float:
    """For a standard G that is known to be stable. A balanced D up to `rounding` counts as zero."""
    balanced = balance(g)
    if not g.discrete and ranks.size(balanced.system.d) > rounding:
        return np.inf
    h = balanced.with_original_signals
    return kernels.h2_norm(h.a, h.b, h.c, h.d, h.discrete) * balanced.time**0.5


def linf_norm(g: Realization) -> Peak:
    """The peak gain on the stability boundary, whether G is stable or not."""
    if not g.d.size:
        return Peak(0.0, 0.0)
    proper = standard_if_proper(g)
    if proper.e is None:
        peak = standard_peak(proper)
        return peak if np.isfinite(peak.gain) else standard_peak(minimal(proper))
    if not g.discrete:
        return Peak(np.inf, np.inf)
    # The bilinear map takes the poles at infinity to s = 1, so no rank has to be decided.
    try:
        gain, omega = standard_peak(to_continuous(proper))
    except np.linalg.LinAlgError:  # a pole at z = -1
        return Peak(np.inf, np.pi / g.dt)
    return Peak(gain, 2 * float(np.arctan(omega)) / g.dt)


def standard_peak(g: Realization) -> Peak:
    """For a standard realization. A pole on the boundary, even a hidden one, gives infinity."""
    if not (g.b.any() and g.c.any()):
        return Peak(float(np.linalg.norm(g.d, 2)) if g.d.size else 0.0, 0.0)
    balanced = balance(g)
    gain, frequency = _balanced_peak(balanced.with_original_signals)
    return Peak(gain, frequency / g.dt if g.discrete else frequency * balanced.time)


def _balanced_peak(g: Realization, sampled: float = np.inf) -> tuple[float, float]:
    """If the peak on the grid has been `sampled`, only a lower result has it searched again."""
    scale = max(ranks.size(g.b) * ranks.size(g.c), ranks.size(g.d))
    if not (g.order and scale):
        return float(np.linalg.norm(g.d, 2)), 0.0
    h = with_even_gains(g.scaled(1 / scale))
    try:
        gain, frequency = kernels.peak_gain(h.a, h.b, h.c, h.d, h.discrete)
    except AccuracyError:  # its QR iteration can stall on a flat gain, where the grid does well
        gain, frequency = 0.0, 0.0
    if np.isfinite(gain):
        gain, frequency = _confirmed(h, gain, frequency)
        if not sampled <= gain * scale * (1 + _HIGHER_PEAK):
            gain, frequency = max((gain, frequency), _confirmed(h, *_grid_peak(h, gain)))
    return gain * scale, frequency


def _confirmed(g: Realization, gain: float, frequency: float) -> tuple[float, float]:
    """At a sharp resonance that a zero all but cancels, only a refined solve gives the gain."""
    if not (gain and np.isfinite(frequency)):
        return gain, frequency
    point = boundary_points(np.array([frequency]), float(g.discrete))
    value = direct_values(g, point, refine=True)
    exact = float(spectral_norms(value)[0]) if np.isfinite(value).all() else gain
    return exact if exact < gain * (1 - _OVERSTATED) else gain, frequency


def _grid_peak(g: Realization, found: float) -> tuple[float, float]:
    """A search on a grid, since the Hamiltonian test can miss the crossings of a flat peak."""
    response = Response(g)
    points = grid(response.poles, g.discrete)
    omega = np.sort(frequencies_of(points, g.discrete))
    for _ in range(_PEAK_REFINEMENTS):
        values = response(boundary_points(omega, float(g.discrete)))
        gains = spectral_norms(values if np.isfinite(values).all() else np.nan_to_num(values))
        k = int(gains.argmax())
        peak = float(gains[k]), float(omega[k])
        if peak[0] <= found * (1 + _HIGHER_PEAK):
            return 0.0, 0.0
        omega = zoomed(omega, k, 11)
    return peak


def largest_gains(g: Realization, omega: Array) -> Array:
    """The largest singular value at each frequency. Infinite at a pole."""
    values = evaluated(g, boundary_points(omega, g.dt))
    finite = np.all(np.isfinite(values), axis=(1, 2))
    gains = np.linalg.svd(np.nan_to_num(values) * finite[:, None, None], compute_uv=False)
    return np.where(finite, gains.max(axis=1, initial=0), np.inf)


def smallest_column_peak(g: Realization) -> float:
    """The least peak gain among the columns of a stable standard system with balanced states."""
    # The grid bounds each peak from below, which rules most columns out.
    response = Response(g)
    bounds = norms(response(grid(response.poles, g.discrete)), 1).max(axis=0)
    least = np.inf
    for j in bounds.argsort():
        if not bounds[j] >= least:
            least = min(least, _balanced_peak(g[:, j : j + 1], bounds[j])[0])
    return least
