"""Scaling of a periodic system by powers of two, in the two stages of the time-invariant case.

Each step has its own factors for the states. Those of the inputs and outputs are shared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from .._kernels.balancing import votes
from ..systems.balancing import logarithms
from .cycle import Cycle, ahead, blocks
from .gains import rms, steady_response

_FITS, _SWEEPS = 3, 40
#: Makes the normal equations definite, since a common shift of the exponents changes no entry.
_RIDGE = 1e-9
#: The residual per unknown at which a fit stops. Exponents are rounded, so it can be coarse.
_FIT_RESIDUAL = 0.03
#: Entries with a smaller square are rounding, which balancing would magnify.
_ROUNDING_SQUARED = 1e-24
#: Signals are sized at this multiple of a rate, which is neither real nor imaginary, as poles are.
_OFF_POLES = 0.41 + 0.83j
#: Inputs move the outputs by more than this only if fine sampling has distorted the balancing.
_SWOLLEN = 1e3
#: A state that passes through zero counts with at least this share of its mean size.
_LEAST_SHARE = 1e-2


class Balanced(NamedTuple):
    """`system` is diag(outputs) G diag(inputs)."""

    system: Cycle
    outputs: Array
    inputs: Array

    def restore(self, g: Cycle) -> Cycle:
        return g.scaled(1 / self.outputs, 1 / self.inputs)


class _Exponents(NamedTuple):
    equations: Array
    states: Array
    outputs: Array
    inputs: Array

    def table(self) -> Array:
        """What they add to the logarithms of [A B; C D]."""
        rows, columns = (
            np.hstack([own, np.tile(shared, (len(own), 1))])
            for own, shared in ((self.equations, self.outputs), (self.states, self.inputs))
        )
        return rows[:, :, None] + columns[:, None]

    def descriptor_table(self) -> Array:
        return self.equations[:, :, None] + ahead(self.states)[:, None]


def _fitted_exponents(g: Cycle) -> _Exponents:
    """Least squares on the logarithms, by conjugate gradients."""
    from scipy.sparse.linalg import LinearOperator, cg

    period, n = g.state_mask.shape
    cuts = np.cumsum([period * n, period * n, g.outputs])
    entries = abs(blocks([[g.a, g.b], [g.c, g.d]])), abs(g.full_e)
    logs = [logarithms(x) for x in entries]

    def unpacked(x: Array) -> _Exponents:
        equations, states, outputs, inputs = np.split(x, cuts)
        return _Exponents(equations.reshape(period, n), states.reshape(period, n), outputs, inputs)

    def sums_per_exponent(first: Array, second: Array) -> Array:
        rows, columns = np.einsum("kij->ki", first), np.einsum("kij->kj", first)
        equations = rows[:, :n] + np.einsum("kij->ki", second)
        states = columns[:, :n] + np.roll(np.einsum("kij->kj", second), 1, axis=0)
        return np.r_[
            equations.ravel(), states.ravel(), rows[:, n:].sum(axis=0), columns[:, n:].sum(axis=0)
        ]

    def tables(x: Array) -> tuple[Array, Array]:
        return unpacked(x).table(), unpacked(x).descriptor_table()

    x, weights = np.zeros(cuts[-1] + g.inputs), [np.zeros(0)] * 2
    for _ in range(_FITS):
        earlier, weights = (
            weights,
            [votes(a + b, c > 0) for a, b, c in zip(logs, tables(x), entries, strict=True)],
        )
        if np.array_equal(earlier[0], weights[0]) or not x.size:
            break
        diagonal = sums_per_exponent(*weights) + _RIDGE

        def normal(v: Array, weights: list[Array] = weights) -> Array:
            return sums_per_exponent(*map(np.multiply, weights, tables(v))) + _RIDGE * v

        operator = LinearOperator((len(x),) * 2, normal, dtype=float)
        scaling = LinearOperator(operator.shape, lambda v, d=diagonal: v / d, dtype=float)
        right = -sums_per_exponent(*map(np.multiply, weights, logs))
        x = cg(
            operator, right, x, rtol=0, atol=_FIT_RESIDUAL * len(x) ** 0.5, maxiter=60, M=scaling
        )[0]
    found = unpacked(x)
    own = ahead(g.state_mask) & (g.e is not None)
    return found._replace(equations=np.where(own, found.equations, -ahead(found.states)))


def _equilibrated(g: Cycle, x: _Exponents) -> _Exponents:
    """Even out what enters each state and what leaves it, and give the signals unit size."""
    n = g.order
    squares = np.exp2(
        np.clip(2 * (logarithms(abs(blocks([[g.a, g.b], [g.c, g.d]]))) + x.table()), -600, 600)
    )
    squares *= squares > _ROUNDING_SQUARED

    def exponents_to_unit_size(sums: Array) -> Array:
        mean = sums.mean(axis=0)
        return -np.log2(np.where(mean > 0, mean, 1)) / 2

    for _ in range(_SWEEPS):
        rows, columns = np.einsum("kij->ki", squares), np.einsum("kij->kj", squares)
        entering, leaving = np.roll(rows[:, :n], 1, axis=0), columns[:, :n]
        linked = (entering > 0) & (leaving > 0)
        # All exponents change at once, so each takes half its step, lest they overshoot together.
        states = np.log2(np.where(linked, entering, 1) / np.where(linked, leaving, 1)) / 8
        step = _Exponents(
            -ahead(states),
            states,
            exponents_to_unit_size(rows[:, n:]) / 2,
            exponents_to_unit_size(columns[:, n:]) / 2,
        )
        if max(abs(part).max(initial=0) for part in step) < 0.5:
            break
        x, squares = _Exponents(*map(np.add, x, step)), squares * np.exp2(2 * step.table())
    return x


def balance(g: Cycle) -> Balanced:
    equations, states, outputs, inputs = (
        np.exp2(np.clip(np.round(x), -500, 500)) for x in _equilibrated(g, _fitted_exponents(g))
    )
    left, right = equations[:, :, None], states[:, None]
    e = None if g.e is None else left * g.e * ahead(right)
    scaled = g.with_(a=left * g.a * right, b=left * g.b, c=g.c * right, e=e)
    scaled = scaled.scaled(outputs, inputs)
    # LAPACK's SVD does not return from an infinite entry.
    if not all(np.isfinite(x).all() for x in (*scaled.matrices, scaled.full_e)):
        raise AccuracyError(
            "the entries of the periodic system are too extreme to be balanced; "
            "rescale its states and signals"
        )
    return Balanced(scaled, outputs, inputs)


def by_signal_sizes(balanced: Balanced, rate: float) -> Balanced:
    """Rescaled so that all signals of a standard system have unit size at this rate per step.

    Balancing the entries of a finely sampled chain of integrators makes each link a gain of one
    over the step, so that the signals differ by powers of that. Other systems stay as they are.
    """
    g, n = balanced.system, balanced.system.order
    units = np.broadcast_to(np.eye(g.inputs), (g.period, g.inputs, g.inputs))
    states = g.with_(c=np.broadcast_to(np.eye(n), g.a.shape), d=0 * g.b)
    x = steady_response(states, np.exp(_OFF_POLES * rate), units)
    y = abs(g.c @ x + g.d).max(axis=0)
    if not _SWOLLEN < y.max(initial=0) < np.inf:
        return balanced

    def powers(sizes: Array) -> Array:
        return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1))))

    driving = np.any(g.b, axis=(0, 1))
    outputs = 1 / powers((y / powers(y.max(axis=0)))[:, driving].max(axis=1, initial=0))
    inputs = 1 / powers((outputs[:, None] * y).max(axis=0))
    sizes = abs(x * inputs).max(axis=2)
    sizes = np.maximum(sizes, _LEAST_SHARE * rms(sizes[:, None]))
    # A state that nothing drives is sized by the outputs that show it.
    shown = abs(outputs[:, None] * g.c).max(axis=(0, 1))
    sizes = np.where(sizes > 0, powers(sizes), 1 / powers(shown))
    left, right = 1 / ahead(sizes)[:, :, None], sizes[:, None]
    scaled = g.with_(a=left * g.a * right, b=left * g.b, c=g.c * right).scaled(outputs, inputs)
    return Balanced(scaled, balanced.outputs * outputs, balanced.inputs * inputs)


def with_balanced_states(g: Cycle) -> Cycle:
    """The same system, with balanced states."""
    balanced = balance(g)
    return balanced.restore(balanced.system)


def state_factors(a: Array) -> Array:
    """Powers of two D_k that even out the entries of D_{k+1}^-1 A_k D_k."""
    g = Cycle.full(a, a[:, :, :0], a[:, :0], a[:, :0, :0])
    return np.exp2(np.clip(np.round(_equilibrated(g, _fitted_exponents(g)).states), -500, 500))
