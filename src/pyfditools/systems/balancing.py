"""Scaling of states, inputs, outputs and time by powers of two, on the way in and out.

A least-squares fit to the logarithms of the entries removes the units. It is exactly invariant,
and cannot diverge on sparse patterns as alternating normalization does. A few sweeps on norms then
lower the large entries that the fit has left.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from .._kernels.balancing import ABSENT, exponents
from ..pencils.ranks import size
from .realization import Realization

# An entry this far below 1 may be the rounding of a computed model.
_DOUBTFUL = 1e-9
# States that the inputs reach this weakly within a few samples make a model graded.
_GRADED = 1e-3


def rescaled(
    g: Realization, outputs: Array | float, inputs: Array | float, time: float = 1.0
) -> Realization:
    """diag(outputs) G(time lambda) diag(inputs)."""
    rows = np.asarray(outputs).reshape(-1, 1)
    a, b = (g.a, g.b * inputs) if time == 1 else (g.a / time, g.b * inputs / time)
    return Realization(a, b, rows * g.c, rows * g.d * inputs, g.e, g.dt)


@dataclass(frozen=True)
class Balanced:
    """`system` is diag(outputs) G(time lambda) diag(inputs), with entries of order 1 at most."""

    system: Realization
    outputs: Array
    inputs: Array
    time: float
    states: tuple[Array, Array]  # the factors of the rows and of the columns of A and E

    def restore(self, g: Realization) -> Realization:
        """Take a system with the inputs and outputs of G back to the original units."""
        return with_even_gains(rescaled(g, 1 / self.outputs, 1 / self.inputs, 1 / self.time))

    @property
    def with_original_signals(self) -> Realization:
        """For problems that depend on the units of the signals. Time stays scaled."""
        return with_even_gains(rescaled(self.system, 1 / self.outputs, 1 / self.inputs))


def with_even_gains(g: Realization) -> Realization:
    """Scale all states alike, so that B and C are of one size."""
    b, c = size(g.b), size(g.c)
    factor = np.exp2(np.rint((math.log2(c) - math.log2(b)) / 2)) if b and c else 1.0
    return Realization(g.a, g.b * factor, g.c / factor, g.d, g.e, g.dt)


def balance(g: Realization, carried: Sequence[int] = (), rate: float = 1.0) -> Balanced:
    """The `carried` inputs are scaled too, but have no say in any other factor.

    The entries of a finely sampled model suggest dynamics as fast as the sampling. Its true `rate`,
    per sample, gives it the scaling of its continuous self.
    """
    n, passengers = g.order, [g.order + j for j in carried]
    # A quickly sampled A is close to E, and the dynamics are in the difference.
    dynamics = g.a - g.full_e if g.discrete else g.a
    entries = np.empty((n + g.outputs, n + g.inputs), order="F")
    entries[:n, :n], entries[:n, n:], entries[n:, :n], entries[n:, n:] = dynamics, g.b, g.c, g.d
    entries[:, passengers] = 0
    rows, columns, time = exponents(abs(entries), None if g.e is None else abs(g.e), n, rate)
    speed = 1.0 if g.discrete else 2.0**time
    if passengers:
        extra = _scaled(
            np.concatenate([g.b / speed, g.d])[:, list(carried)], rows, np.zeros(len(carried))
        )
        columns[passengers] = -np.frexp(abs(extra).max(axis=0, initial=0))[1]

    shifts = np.rint(rows).astype(np.intc)[:, None] + np.rint(columns).astype(np.intc)
    a, b = np.ldexp(g.a, shifts[:n, :n]) / speed, np.ldexp(g.b, shifts[:n, n:]) / speed
    c, d = np.ldexp(g.c, shifts[n:, :n]), np.ldexp(g.d, shifts[n:, n:])
    system = Realization(a, b, c, d, None if g.e is None else np.ldexp(g.e, shifts[:n, :n]), g.dt)
    if not system.is_finite:
        return Balanced(g, np.ones(g.outputs), np.ones(g.inputs), 1.0, (np.ones(n), np.ones(n)))
    states = np.exp2(rows[:n]), np.exp2(columns[:n])
    return Balanced(system, np.exp2(rows[n:]), np.exp2(columns[n:]), speed, states)


def balance_inputs(g: Realization) -> Balanced:
    """For a system computed from balanced data: only the sizes of its inputs are evened out."""
    inputs = unit_factors(np.vstack([g.b * size(g.c), g.d]), 0)
    ones = np.ones(g.order)
    return Balanced(
        with_even_gains(rescaled(g, 1.0, inputs)), np.ones(g.outputs), inputs, 1.0, (ones, ones)
    )


def unit_factors(x: Array, axis: int) -> Array:
    """The powers of two that bring the columns (axis 0) or rows (axis 1) to a norm near 1."""
    return np.exp2(-np.frexp(np.linalg.norm(x, axis=axis))[1].astype(float))


def with_balanced_states(g: Realization) -> Realization:
    """The same transfer matrix, with balanced states."""
    balanced = balance(g)
    return balanced.restore(balanced.system)


def _spread(sizes: Array, links: Array) -> Array:
    """Each size raised to what its strongest path from another state brings."""
    for _ in range(len(sizes)):
        sizes, before = np.maximum(sizes, (links * sizes).max(axis=1)), sizes
        if np.array_equal(sizes, before):
            break
    return sizes


def graded_by_reach(g: Realization) -> Realization | None:
    """A balanced, standard G with each state scaled by the strongest path from an input to it.

    None if that would change little.
    """
    links, reach = abs(g.a), abs(g.b).max(axis=1, initial=0)
    links = np.minimum(links * (links > _DOUBTFUL), 1)
    reach = reach * (reach > _DOUBTFUL)
    reach = _spread(reach, links)
    weakest = reach[reach > 0].min(initial=1)
    if weakest > _GRADED:
        return None
    states, same = logarithms(np.maximum(reach, weakest)), np.zeros(g.inputs)
    a, b = _scaled(g.a, -states, states), _scaled(g.b, -states, same)
    c = _scaled(g.c, np.zeros(g.outputs), states)
    return rescaled(g.with_(a=a, b=b, c=c), unit_factors(np.hstack([c, g.d]), 1), 1.0)


def by_signal_sizes(balanced: Balanced, points: Array, driving: Sequence[int]) -> Balanced:
    """A standard system scaled again, so that no state or output is large at these points.

    Even entries give even signals only at the fastest time scale. In the band of a stiff plant,
    each integration makes a signal larger, and its rounding then swamps the others.
    """
    g, inputs = balanced.system, list(driving)
    responses = abs(np.linalg.solve(points[:, None, None] * g.full_e - g.a, g.b[None, :, inputs]))
    # No state is scaled below those that feed it, so the entries of A do not grow.
    sizes = np.maximum(np.median(responses, axis=0).max(axis=1), 1)
    states = np.round(np.log2(_spread(sizes, np.minimum(abs(g.a), 1))))
    a, b = _scaled(g.a, -states, states), _scaled(g.b, -states, np.zeros(g.inputs))
    c = _scaled(g.c, np.zeros(g.outputs), states)
    rows = unit_factors(c, 1)
    columns = unit_factors(np.vstack([b, rows[:, None] * g.d]), 0)
    return Balanced(
        rescaled(g.with_(a=a, b=b, c=c), rows, columns),
        balanced.outputs * rows,
        balanced.inputs * columns,
        balanced.time,
        (balanced.states[0] / np.exp2(states), balanced.states[1] * np.exp2(states)),
    )


def _scaled(x: Array, rows: Array, columns: Array) -> Array:
    """Multiply by 2^(rows[i] + columns[j]), with the exponents rounded."""
    return np.ldexp(x, np.rint(rows).astype(np.intc)[:, None] + np.rint(columns).astype(np.intc))


def logarithms(entries: Array) -> Array:
    return np.log2(entries, out=np.full(entries.shape, ABSENT), where=entries > 0)
