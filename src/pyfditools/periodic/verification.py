"""The verification of a periodic filter, at a cost that is linear in the period.

The plant and the filter are driven by v(k) = z^k r(k), with r random and periodic. That excites N
frequencies at once, and has a steady response even if the plant is unstable or not causal.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from .._arguments import TINY, Array
from ..diagnosis.measures.checks import FilterCheck
from ..diagnosis.measures.verification import Subject, subject_of
from ..diagnosis.model.fault_model import Channels
from ..systems.signals import Signals, inputs_of, outputs_of
from .balancing import balance, with_balanced_states
from .cycle import Cycle, blocks, mask_matrices
from .schur import STABLE_RATE, growth_rate
from .system import PeriodicSystem, common_period, cycle_of, standard_cycle

#: The angles of z, in pi / period. They avoid 0 and 1, where real multipliers on the circle lie.
_HIGHEST_ANGLE, _LOWEST_ANGLE = 0.83, 2e-3
#: Added to the size of [y; u], lest an input without effect be judged by rounding alone.
_LEAST_SIGNAL = 1e-5


def steady_response(g: Cycle, z: complex, inputs: Array) -> Array:
    """The periodic y with z E x(k + 1) = A x + B v, for each column of the periodic v."""
    period, n = g.period, g.order
    if not (n and inputs.size):
        return g.d @ inputs
    # Folding the period makes the cyclic matrix banded, so that pivoting keeps its growth bounded.
    k, width = np.arange(period), min(3, period) * n - 1
    place = np.minimum(2 * k, 2 * (period - k) - 1)[:, None] * n + np.arange(n)
    band = np.zeros((3 * width + 1, period * n), complex, order="F")
    for columns, values in ((place, -g.a), (np.roll(place, -1, axis=0), z * g.full_e)):
        band[2 * width + place[:, :, None] - columns[:, None], columns[:, None]] += values
    right = np.empty((period * n, inputs.shape[2]), complex)
    right[place] = g.b @ inputs
    *_, x, info = lapack.zgbsv(width, width, band, right, overwrite_ab=True, overwrite_b=True)
    if info:
        raise ValueError("the equations of the periodic system do not determine its state")
    return g.c @ x[place] + g.d @ inputs


def _rms(x: Array) -> Array:
    return np.sqrt((x.real**2 + x.imag**2).sum(axis=1).mean(axis=0))


class PeriodicModel(Channels):
    """A periodic fault model in balanced units. P = [Q | R] is laid out as in `FaultModel`."""

    def __init__(self, psysf: PeriodicSystem) -> None:
        self.dt, columns = psysf.dt, self._sort(inputs_of(psysf), outputs_of(psysf))
        self.original = cycle_of(psysf)[:, columns]
        self.plant, outputs, inputs = balance(self.original)
        self.units = np.r_[outputs, 1 / inputs[self.controls], 1 / inputs]
        self.fed = np.hstack([self.plant.output_mask, self.plant.input_mask[:, self.controls]])

    @cached_property
    def experiments(self) -> list[tuple[complex, Array, Array]]:
        """Points z, each with the inputs, one at a time, and the signals [y; u] that they cause."""
        g, rng = self.plant, np.random.default_rng(0)
        count = -(-24 // g.period)
        angles = np.geomspace(_HIGHEST_ANGLE, _LOWEST_ANGLE, count) * np.pi / g.period
        result = []
        for z in np.exp(1j * angles):
            v = mask_matrices(np.exp(2j * np.pi * rng.random((g.period, g.inputs))) * g.input_mask)
            result.append((z, v, blocks([[steady_response(g, z, v)], [v[:, self.controls]]])))
        return result

    def published(
        self, q: Cycle, r: Cycle, groups: Sequence[str]
    ) -> tuple[PeriodicSystem, PeriodicSystem]:
        """From Q, and an R with all inputs, in balanced units."""
        kept, residuals = self.inputs.group(*groups), Signals(q.outputs).as_group("residuals")
        q, r = q.scaled(1.0, self.units[: self.width]), r.scaled(1.0, self.units[self.width :])
        return (
            PeriodicSystem(q.with_(input_mask=self.fed), self.dt, self.measurements, residuals),
            PeriodicSystem(r[:, kept], self.dt, self.inputs.take(kept), residuals),
        )


class PeriodicLoop:
    """A standard filter in the user's units, driven by the plant. Gains are as in `FilterCheck`."""

    def __init__(self, model: PeriodicModel, q: Cycle) -> None:
        self.model, self.order = model, int(q.state_mask.sum(axis=1).max())
        q = q.scaled(1.0, 1 / model.units[: model.width])
        self.stable = growth_rate(q.a) < STABLE_RATE
        probe = np.exp(2j * np.pi * np.random.default_rng(1).random((q.period, q.inputs, 1)))
        both = [
            steady_response(q, z, blocks([[signals, probe]])) for z, _, signals in model.experiments
        ]
        self.values = [x[:, :, :-1] for x in both]
        self.peak = max(*(float(_rms(x)[-1]) for x in both), TINY)

    def gains(self, inputs: Sequence[int], r: Cycle | None = None) -> Array:
        """The relative gain of these inputs, or their distance from an R in balanced units."""
        inputs, worst = list(inputs), np.zeros(len(inputs))
        for (z, v, signals), values in zip(self.model.experiments, self.values, strict=True):
            expected = 0 if r is None else steady_response(r, z, v[:, inputs][:, :, inputs])
            relative = _rms(values[:, :, inputs] - expected) / (
                self.peak * (_rms(signals)[inputs] + _LEAST_SIGNAL)
            )
            worst = np.maximum(worst, np.nan_to_num(relative, nan=np.inf))
        return worst

    def check(
        self, decoupled: Sequence[int], wanted: Sequence[int], r: PeriodicSystem | None = None
    ) -> FilterCheck:
        model, mismatch = self.model, 0.0
        leaks, gains = (
            dict(zip(map(model.label, x), self.gains(x).tolist(), strict=True))
            for x in (decoupled, wanted)
        )
        if r is not None:
            inputs = model.inputs.group(*r.input_groups)
            balanced = cycle_of(r).scaled(1.0, 1 / model.units[model.columns(inputs)])
            mismatch = float(self.gains(inputs, balanced).max(initial=0))
        return FilterCheck(self.order, self.stable, leaks, gains, mismatch)


def _filter(plant: PeriodicSystem, model: PeriodicModel, value: object, name: str) -> Cycle:
    q = common_period({"the plant": plant, name: value})[1]
    if q.period != plant.period:
        raise ValueError(f"the period of {name} must divide the plant's, which is {plant.period}")
    g = with_balanced_states(standard_cycle(q, name))
    counts = g.input_mask.sum(axis=1), model.fed.sum(axis=1)
    if (counts[0] != counts[1]).any():
        k = int((counts[0] != counts[1]).argmax())
        raise ValueError(
            f"{name} has {counts[0][k]} inputs at step k = {k}, where [y; u] has {counts[1][k]}"
        )
    # The inputs that are present go to the channels of [y; u] that are.
    ranks = [
        np.where(mask, mask.cumsum(axis=1), -k) for k, mask in ((1, g.input_mask), (2, model.fed))
    ]
    route = ranks[0][:, :, None] == ranks[1][:, None]
    return g.with_(b=g.b @ route, d=g.d @ route, input_mask=model.fed)


@subject_of.register
def _subject(sysf: PeriodicSystem) -> Subject:
    model = PeriodicModel(sysf)
    return Subject(model.inputs, partial(_filter, sysf, model), partial(PeriodicLoop, model))
