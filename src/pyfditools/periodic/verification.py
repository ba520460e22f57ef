"""The verification of a periodic filter, at a cost that is linear in the period.

The plant and the filter are driven by v(k) = z^k r(k), with r random and periodic. That excites N
frequencies at once, and has a steady response even if the plant is unstable or not causal.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._arguments import TINY, Array
from ..diagnosis.measures.checks import FilterCheck
from ..diagnosis.measures.verification import Subject, subject_of
from ..diagnosis.model.channels import Channels
from ..systems.signals import Signals, inputs_of, outputs_of
from .balancing import Balanced, balance, by_signal_sizes, with_balanced_states
from .cycle import Cycle, ahead, blocks, mask_matrices
from .equations import sylvester
from .gains import harmonics, lifted_angles, peak_gains, rms, steady_response
from .schur import STABLE_RATE, growth_rate, log_multipliers, schur_form
from .staircase import reachable_basis, standard
from .system import PeriodicSystem, common_period, cycle_of, standard_cycle

#: The angles of z, in pi / period. They avoid 0 and 1, where real multipliers on the circle lie.
_HIGHEST_ANGLE, _LOWEST_ANGLE = 0.83, 2e-3
#: Added to the size of [y; u], lest an input without effect be judged by rounding alone.
_LEAST_SIGNAL = 1e-5
#: A mode that changes by less than this in a step counts as an integrator.
_INTEGRATOR = 1e-7
#: An undamped mode counts as having this damping ratio.
_UNDAMPED = 1e-3
#: The plant's band begins at this share of its slowest rate, and has so many points.
_BELOW, _BAND_POINTS = 0.31, 10
#: A mode is undriven if this much of its direction lies outside the reachable states.
_UNREACHED = 1e-6
#: A mode that shows in the outputs by less than this share of C may be rounding.
_UNSEEN = 1e-4


class PeriodicModel(Channels):
    """A periodic fault model in balanced units. P = [Q | R] is laid out as in `FaultModel`."""

    def __init__(self, psysf: PeriodicSystem) -> None:
        self.dt, columns = psysf.dt, self._sort(inputs_of(psysf), outputs_of(psysf))
        self.original = cycle_of(psysf)[:, columns]
        self._adopt(balanced := balance(self.original))
        #: The same model balanced by its entries, if this one had to be by its signals.
        self.alternative: PeriodicModel | None = None
        if self.plant.e is None and self.plant.order:
            plain, typical = copy(self), np.exp(np.log(np.minimum(abs(self._rates), 1)).mean())
            if (sized := by_signal_sizes(balanced, typical)) is not balanced:
                self._adopt(sized)
                self.alternative = plain

    def _adopt(self, balanced: Balanced) -> None:
        vars(self).pop("_standard", None)
        self.plant, outputs, inputs = balanced
        self.units = np.r_[outputs, 1 / inputs[self.controls], 1 / inputs]
        self.fed = np.hstack([self.plant.output_mask, self.plant.input_mask[:, self.controls]])

    @cached_property
    def _standard(self) -> Cycle | None:
        return standard(self.plant)

    @cached_property
    def _rates(self) -> Array:
        """The modes as rates per step, without integrators and delays. There is at least one."""
        g = self._standard
        rates = np.zeros(0) if g is None else log_multipliers(g.a)
        rates = rates[np.isfinite(rates)] / self.plant.period
        rates = rates[abs(rates) > _INTEGRATOR]
        return rates if len(rates) else np.array([-min(self.dt, 1.0)])

    @cached_property
    def least_damping(self) -> float:
        """The slowest decay, or growth, of a mode in a step."""
        return min(float(np.maximum(abs(self._rates.real), _UNDAMPED * abs(self._rates)).min()), 1)

    @cached_property
    def band(self) -> Array:
        """Frequencies in radians per step, from just below the plant's slowest mode."""
        lowest = _BELOW * min(abs(self._rates).min(), 1.0)
        return np.geomspace(lowest, _HIGHEST_ANGLE * np.pi, _BAND_POINTS)

    @cached_property
    def band_gains(self) -> Array:
        """How far `started` moves each output, with the axes (frequency, output, input)."""
        return abs(harmonics(self.started, self.band)).max(axis=1)

    @cached_property
    def output_sizes(self) -> Array:
        """How far the inputs move each output. Unlike balanced units, sampling leaves it alone."""
        inputs = self.controls + self.disturbances + self.faults
        peaks = self.band_gains[:, :, [j for j in inputs if self.plant.b[:, :, j].any()]].max(0)
        sizes = (peaks / (peaks.max(axis=0, initial=0) + TINY)).max(axis=1, initial=0)
        return np.where(sizes > _INTEGRATOR**2, sizes, 1.0)

    @cached_property
    def _lasting_modes(self) -> tuple[Array, Array]:
        """T and V such that the plant can move as x = V z, z(k + 1) = T z, without dying out."""
        g = self._standard
        if g is None or growth_rate(g.a) <= -_INTEGRATOR:
            return self.plant.a[:, :0, :0], self.plant.a[:, :, :0]
        t, z, logs = schur_form(g.a, lambda x: x.real > -_INTEGRATOR * g.period)
        count = int((logs.real > -_INTEGRATOR * g.period).sum())
        count += bool(0 < count < g.order and t[-1, count, count - 1])
        return t[:, :count, :count], z[:, :, :count]

    @cached_property
    def started(self) -> Cycle:
        """The plant, with further inputs that set its lasting modes going if its own do not.

        They stand for the initial state, which a residual must forget.
        """
        g, states = self._standard, self._lasting_modes[1]
        if g is None or not states.size:
            return self.plant
        reached = reachable_basis(g[:, : g.inputs - len(self.aux)], 0.0)
        if abs(states - reached @ (reached.mT @ states)).max() < _UNREACHED:
            return self.plant
        return g.with_(
            b=blocks([[g.b, ahead(states)]]),
            d=blocks([[g.d, 0 * g.c @ states]]),
            input_mask=np.hstack([g.input_mask, np.any(states, axis=1)]),
        )

    @property
    def initial(self) -> list[int]:
        """Those further inputs."""
        return list(range(self.plant.inputs, self.started.inputs))

    def memory(self, q: Cycle) -> float:
        """What stays of an initial state in the residual of a stable Q in balanced units."""
        g, (dynamics, states) = self._standard, self._lasting_modes
        if g is None or not states.size:
            return 0.0
        y, q, inverse = g.c @ states, q[:, : g.outputs], np.linalg.inv(dynamics)
        residual = q.d @ y + q.c @ sylvester(q.a, inverse.mT, q.b @ y @ inverse)
        size = max(abs(y).max(), _UNSEEN * abs(g.c).max())
        return float(abs(residual).max() / (peak_gains(q, [range(q.inputs)])[0] * size + TINY))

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

    def __init__(self, model: PeriodicModel, q: Cycle, omega: Array | None = None) -> None:
        """Faults must be seen at the frequencies `omega`, in radians per step."""
        self.model, self.order = model, int(q.state_mask.sum(axis=1).max())
        self.omega = np.zeros(0) if omega is None else omega
        self.filter = q = q.scaled(1.0, 1 / model.units[: model.width])
        self.stable = growth_rate(q.a) < STABLE_RATE
        probe = np.exp(2j * np.pi * np.random.default_rng(1).random((q.period, q.inputs, 1)))
        both = [
            steady_response(q, z, blocks([[signals, probe]])) for z, _, signals in model.experiments
        ]
        self.values = [x[:, :, :-1] for x in both]
        self.peak = max(*(float(rms(x)[-1]) for x in both), TINY)

    def gains(self, inputs: Sequence[int], r: Cycle | None = None) -> Array:
        """The relative gain of these inputs, or their distance from an R in balanced units."""
        inputs, worst = list(inputs), np.zeros(len(inputs))
        for (z, v, signals), values in zip(self.model.experiments, self.values, strict=True):
            expected = 0 if r is None else steady_response(r, z, v[:, inputs][:, :, inputs])
            relative = rms(values[:, :, inputs] - expected) / (
                self.peak * (rms(signals)[inputs] + _LEAST_SIGNAL)
            )
            worst = np.maximum(worst, np.nan_to_num(relative, nan=np.inf))
        return worst

    def _internal_form(self, r: PeriodicSystem | None) -> Cycle:
        """The response to the faults and the noise, in the user's units."""
        model = self.model
        inputs, g = model.faults + model.noise, model.plant
        if r is not None and model.inputs.group(*r.input_groups)[: len(inputs)] == inputs:
            return cycle_of(r)[:, : len(inputs)]
        form = self.filter[:, : g.outputs] @ g[:, inputs]
        return form.scaled(1.0, model.units[model.columns(inputs)])

    def _figures(
        self, decoupled: Sequence[int], wanted: Sequence[int], r: PeriodicSystem | None
    ) -> tuple[float, complex | None, float]:
        """The gap, the slowest multiplier per step and the filter's gain, in the user's units."""
        model, q = self.model, self.filter
        logs = log_multipliers(q.a)
        slowest = max(logs, key=lambda x: x.real, default=None)
        pole = None
        if slowest is not None:
            angle = abs(slowest.imag) / q.period
            pole = complex(np.exp(slowest.real / q.period) * np.exp(1j * angle))
        if not self.stable:
            return np.nan, pole, np.nan
        gain = peak_gains(q.scaled(1.0, model.units[: model.width]), [range(q.inputs)])[0]
        count, faults = (
            len(model.faults),
            model.fault_indices(j for j in wanted if j in model.faults),
        )
        noise = [count + k for k, j in enumerate(model.noise) if j not in decoupled]
        if not noise:
            return np.inf, pole, float(gain)
        form, angles = self._internal_form(r), lifted_angles(q.a)
        *peaks, level = peak_gains(form, [*([j] for j in faults), noise], angles)
        seen = rms(harmonics(form[:, faults], self.omega)) if len(self.omega) else np.array(peaks)
        return float(seen.min(initial=np.inf) / level) if level else np.inf, pole, float(gain)

    def verdict(
        self, decoupled: Sequence[int], wanted: Sequence[int], r: PeriodicSystem | None
    ) -> FilterCheck:
        """All that decides whether the filter passes. The other figures cost far more."""
        model, mismatch = self.model, 0.0
        leaks, gains = (
            dict(zip(map(model.label, x), self.gains(x).tolist(), strict=True))
            for x in (decoupled, wanted)
        )
        if r is not None:
            inputs = model.inputs.group(*r.input_groups)
            balanced = cycle_of(r).scaled(1.0, 1 / model.units[model.columns(inputs)])
            mismatch = float(self.gains(inputs, balanced).max(initial=0))
        return FilterCheck(self.order, self.stable, leaks, gains, mismatch, _discrete=True)

    def check(
        self, decoupled: Sequence[int], wanted: Sequence[int], r: PeriodicSystem | None = None
    ) -> FilterCheck:
        gap, pole, gain = self._figures(decoupled, wanted, r)
        verdict = self.verdict(decoupled, wanted, r)
        return replace(verdict, gap=gap, slowest_pole=pole, filter_gain=gain)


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
