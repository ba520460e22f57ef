"""The gains of periodic internal forms, for the measures of `diagnosis`.

A periodic system answers a sinusoid with several frequencies. Its gain at a frequency is the root
mean square of that whole steady response, over that of the input.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from ..diagnosis.measures import gains
from ..diagnosis.measures.forms import Form, forms_of
from ..pencils import ranks
from ..systems.signals import inputs_of
from .balancing import balance, with_balanced_states
from .cycle import Cycle, mask_matrices
from .gains import steady_response
from .peak_gain import is_below, peak_gain, stable_form
from .reduction import reduced
from .schur import growth_rate, schur_form
from .staircase import Staircase
from .system import PeriodicSystem, common_period, standard_cycle

#: A plot begins this far below the slowest mode, or below the frequency of the period.
_BELOW_SLOWEST = 1e-2
#: A mode with a smaller logarithm over a period is an integrator, and sets no time scale.
_INTEGRATOR = 1e-6


@dataclass(frozen=True)
class TimedCycle(Cycle):
    """A standard realization with the length of its step, which gives frequencies their unit."""

    dt: float = 1.0

    @classmethod
    def of(cls, g: Cycle, dt: float) -> TimedCycle:
        return cls(*g.matrices, g.state_mask, g.output_mask, g.input_mask, dt=dt)


def _logarithms(g: Cycle) -> Array:
    """Of the multipliers that are not zero."""
    logs = schur_form(g.a)[2] if g.order else np.zeros(0, complex)
    return logs[np.isfinite(logs)]


def sinusoid_responses(g: Cycle, angles: Array) -> Array:
    """For each angle per step, a matrix whose columns have the gains of G's. Infinite at a pole.

    It is the triangular factor of the responses at all steps, so its size is free of the period.
    """
    g = with_balanced_states(g)
    offsets = _logarithms(g) - 1j * g.period * angles[:, None]
    distances = np.hypot(offsets.real, np.angle(np.exp(1j * offsets.imag)))
    inputs = mask_matrices(g.input_mask) / np.maximum(g.input_mask.sum(axis=0), 1) ** 0.5
    rows = g.period * g.outputs
    values = np.full((len(angles), min(rows, g.inputs), g.inputs), np.inf, complex)
    for k in np.flatnonzero((distances > ranks.STAIRCASE * g.period).all(axis=1)):
        response = steady_response(g, np.exp(1j * angles[k]), inputs)
        values[k] = np.linalg.qr(response.reshape(rows, g.inputs), mode="r")
    return values


def sinusoid_gains(g: Cycle, angles: Array, tol: float = 0.0) -> Array:
    """The gain of each column at each angle. Infinite at a pole, but not at a hidden one."""
    result = np.linalg.norm(abs(sinusoid_responses(g, angles)), axis=1).T
    for j in np.flatnonzero(np.isinf(result).any(axis=1)).tolist():
        balanced = balance(g[:, [j]])
        column = balanced.restore(reduced(balanced.system, tol))
        result[j] = abs(sinusoid_responses(column, angles)).ravel()
    return result


def plotted_frequencies(g: TimedCycle) -> Array:
    """The ends of a range that spans the modes, and their resonances."""
    logs = _logarithms(with_balanced_states(g))
    logs = logs[abs(logs) > _INTEGRATOR]
    low = _BELOW_SLOWEST * abs(logs).min(initial=np.pi)
    return np.r_[low, logs.imag[logs.imag > low], np.pi * g.period] / (g.period * g.dt)


@gains.column_gains.register
def _column_gains(g: TimedCycle, omega: Array, tol: float = 0.0) -> Array:
    if not np.isfinite(omega).all():
        raise ValueError(
            "freq holds inf, where a periodic system has no gain; the highest frequency is "
            f"pi / dt = {np.pi / g.dt:g}"
        )
    return sinusoid_gains(g, omega * g.dt, tol)


@gains.peak_gain.register
def _peak_gain(g: TimedCycle) -> float:
    return peak_gain(g)


@gains.responsive_columns.register
def _responsive_columns(g: TimedCycle, tol: float, level: float) -> Array:
    h = balance(g).system
    return np.array(
        [
            Staircase.of(h[:, [j]], tol, h).ranks.any() and not is_below(g[:, [j]], level)
            for j in range(g.inputs)
        ]
    )


def _form(system: PeriodicSystem, name: str, stable: bool) -> Form:
    g = standard_cycle(system, name)
    if (h := stable_form(g) if stable else g) is None:
        raise ValueError(
            f"{name} must be stable, but has a multiplier of modulus "
            f"{np.exp(growth_rate(g.a)):.6g} per step"
        )
    return Form(TimedCycle.of(h, system.dt), inputs_of(system))


@forms_of.register
def _forms(_: PeriodicSystem, named: Mapping[str, object], stable: bool) -> list[Form]:
    return [_form(x, name, stable) for name, x in zip(named, common_period(named), strict=True)]
