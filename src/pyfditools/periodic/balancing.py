"""Scaling of a periodic system by powers of two."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from ..systems import balancing
from ..systems.realization import Realization
from .cycle import Cycle, ahead

_SWEEPS = 40


class Balanced(NamedTuple):
    """`system` is diag(outputs) G diag(inputs)."""

    system: Cycle
    outputs: Array
    inputs: Array

    def restore(self, g: Cycle) -> Cycle:
        return g.scaled(1 / self.outputs, 1 / self.inputs)


def _with_states(g: Cycle, rows: Array, columns: Array) -> Cycle:
    """Scale the equations of each step, and its states."""
    left, right = rows[:, :, None], columns[:, None, :]
    e = None if g.e is None else left * g.e * ahead(right)
    return g.with_(a=left * g.a * right, b=left * g.b, c=g.c * right, e=e)


def _by_mean(g: Cycle) -> Balanced:
    """Remove the units that all steps share, as for a time-invariant system."""
    a, b, c, d, e = (abs(x).mean(axis=0) for x in (*g.matrices, g.full_e))
    found = balancing.balance(Realization(a + e, b, c, d, None if g.e is None else e, 1.0))
    rows, columns = (np.tile(x, (g.period, 1)) for x in found.states)
    if g.e is not None:  # the padding of E stays the identity
        rows = np.where(ahead(g.state_mask), rows, 1 / columns)
    return Balanced(
        _with_states(g, rows, columns).scaled(found.outputs, found.inputs),
        found.outputs,
        found.inputs,
    )


def _by_step(g: Cycle) -> Cycle:
    """Even out what enters each state of each step and what leaves it."""
    squares = g.with_(**{name: np.square(getattr(g, name)) for name in "abc"}, e=None)
    exponents = np.zeros(g.state_mask.shape)
    for _ in range(_SWEEPS):
        entering = np.roll(squares.a.sum(axis=2) + squares.b.sum(axis=2), 1, axis=0)
        leaving = squares.a.sum(axis=1) + squares.c.sum(axis=1)
        linked = np.minimum(entering, leaving) > 1e-24 * np.maximum(entering, leaving)
        # All states move at once, so each goes only half of its way.
        step = np.log2(np.where(linked, entering, 1) / np.where(linked, leaving, 1)) / 8
        if abs(step).max(initial=0) < 0.5:
            break
        exponents += step
        squares = _with_states(squares, np.exp2(-2 * ahead(step)), np.exp2(2 * step))
    factors = np.exp2(np.round(exponents))
    return _with_states(g, 1 / ahead(factors), factors) if exponents.any() else g


def balance(g: Cycle) -> Balanced:
    first = _by_mean(g)
    stepwise = _by_step(first.system)
    if stepwise is first.system:
        return first
    second = _by_mean(stepwise)
    return Balanced(
        _by_step(second.system), first.outputs * second.outputs, first.inputs * second.inputs
    )


def tidied(g: Cycle) -> Cycle:
    """The same system, with balanced states."""
    balanced = balance(g)
    return balanced.restore(balanced.system)
