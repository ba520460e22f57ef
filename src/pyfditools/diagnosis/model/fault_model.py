"""A fault model in balanced units, and the way back to the user's.

Every synthesis updates one realization P = [Q | R] on shared states. Its first p + mu columns
are the filter's, and column p + mu + j is the response of the residual to input j of the plant.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arguments import TINY, Array
from ..._kernels.projections import whitened
from ..._kernels.sizes import norms
from ...pencils import ranks, regions
from ...pencils.kronecker import Levels
from ...pencils.pencil import Pencil
from ...pencils.schur import deflate_infinite, ordered_schur_form
from ...rational.spaces.staircase_basis import Basis, annihilate
from ...systems.balancing import Balanced, balance, by_signal_sizes, rescaled, with_even_gains
from ...systems.realization import Realization, stacked
from ...systems.reduction import HiddenModes, reduce_safely
from ...systems.response import (
    Response,
    Samples,
    boundary_points,
    direct_values,
    finite_poles,
    frequencies_of,
    geometric_mean,
    grid,
    speeds_of,
    time_scales,
)
from ...systems.signals import Signals, inputs_of, outputs_of
from ...systems.system import System, as_system, realization_of
from .channels import Channels
from .sampled_ranks import ProjectedColumns, single_outputs

# Up to this order, testing each mode on its own for being hidden is affordable.
MODAL_ORDER = 60
# The same for a plant with undamped or unstable modes.
_LASTING_ORDER = 200
# Above this order, tiny entries are too common to indicate a numerical linearization.
_SMALL_ORDER = 60
# Up to this order, a refined solve for each frequency costs little.
_REFINED_ORDER = 16
# Finite differences leave entries below this where a balanced model should have zeros.
_LINEARIZATION_NOISE = 1e-9
# A pole this much slower than the plant's typical one counts as an integrator.
_INTEGRATOR = 1e-7
#: Below this speed, in radians per step, sampling would distort the balancing.
FINELY_SAMPLED = 0.25
# An undamped mode counts as having this damping ratio.
_UNDAMPED = 1e-3
# A frequency at a pole is replaced by one this share of the slowest time scale away.
_BESIDE = 1e-2
# Keeps the frequencies at which sizes are taken off the poles that they come from.
_OFF_RESONANCE = 0.73
# Every sensor has at least this share of the noise of the best one that has some declared.
_LITTLE_NOISE = 0.1
# A balanced plant with this gain in its band loses too many digits of its smaller signals.
_SWOLLEN = 1e6


class LastingModes(NamedTuple):
    """Left alone, the plant can move as x = states z, z' = dynamics z, which does not die out."""

    dynamics: Array
    states: Array


@dataclass(frozen=True)
class Whitened:
    """Samples of a plant in units of its noise. The rows of a bank share them."""

    values: Array

    @cached_property
    def single_outputs(self) -> Array:
        return single_outputs(self.values)


class FaultModel(Channels):
    """`controls`, `disturbances`, `faults`, `noise` and `aux` list columns of `plant`.

    The `carried` groups are ignored in balancing, so they cannot affect a design.
    """

    def __init__(
        self,
        sysf: object,
        name: str = "sysf",
        *,
        groups: Mapping[str, Sequence[int]] | None = None,
        carried: Sequence[str] = ("noise", "aux"),
        tolmin: float = 0.0,
    ) -> None:
        system = as_system(sysf, name)
        columns = self._sort(inputs_of(system), outputs_of(system), groups)
        self.original = realization_of(system)[:, columns]
        self.balanced = balance(self.original, self.inputs.group(*carried))
        self.plant, self.time = self.balanced.system, self.balanced.time
        self.dt, self.discrete, self.tolmin = system.dt, system.dt > 0, tolmin
        self.response = Response(self.plant)
        if self.discrete and self.speeds[-1] < FINELY_SAMPLED:
            self._adopt(balance(self.original, self.inputs.group(*carried), self.speeds[-1]))
        if self.plant.e is None and self._driving and self.input_sizes.max(initial=0) > _SWOLLEN:
            self._adopt(by_signal_sizes(self.balanced, self._band, self._driving))
        inputs = self.balanced.inputs
        #: P in the user's units is P in balanced units times these, column by column.
        self.units = np.concatenate([self.balanced.outputs, 1 / inputs[self.controls], 1 / inputs])
        self.at_rest = False
        self._whitened: dict[bytes, Whitened] = {}

    def _adopt(self, balanced: Balanced) -> None:
        """Other units, with the same unit of time."""
        self.balanced, self.plant = balanced, balanced.system
        self.response = Response(self.plant)
        for name in ("_band_gains", "output_sizes", "input_sizes"):
            vars(self).pop(name, None)

    @cached_property
    def _rates(self) -> Array:
        """The poles as rates, without those that are integrators or all but."""
        rates = time_scales(self.response.poles, self.discrete)
        if not len(rates):  # only the user's unit of time tells what is fast
            return np.array([-min(self.dt, 1.0) if self.discrete else -1.0], complex)
        speeds = speeds_of(rates, self.discrete)
        return rates[speeds > _INTEGRATOR * geometric_mean(speeds)]

    @cached_property
    def poles(self) -> Array:
        """Those that set the plant's time scales. There is at least one."""
        return np.exp(self._rates) if self.discrete else self._rates

    @cached_property
    def speeds(self) -> Array:
        """Their rising moduli, in radians per step or per balanced unit of time."""
        return speeds_of(self._rates, self.discrete)

    @cached_property
    def typical_speed(self) -> float:
        return geometric_mean(self.speeds)

    @cached_property
    def least_damping(self) -> float:
        """The slowest decay, or growth, of a mode. An undamped one counts with a little."""
        decays = np.maximum(abs(self._rates.real), _UNDAMPED * abs(self._rates))
        return float(min(decays.min(), self.speeds[0]))

    @property
    def rate_unit(self) -> float:
        """Takes a rate to the user's unit of time."""
        return 1 / self.dt if self.discrete else self.time

    def sample(self, points: Array) -> Samples:
        """For a small plant, even the small outputs are accurate to their own size."""
        samples = self.response.sample(points)
        if self.plant.order > _REFINED_ORDER or not (self.plant.order and len(samples.points)):
            return samples
        values = direct_values(self.plant, samples.points, refine=True)
        return samples._replace(values=np.where(np.isfinite(values), values, samples.values))

    @cached_property
    def samples(self) -> Samples:
        return self.sample(grid(self.poles, self.discrete))

    @cached_property
    def signals(self) -> Samples:
        return self.measured(self.samples)

    def band_from(self, slowest: float, fastest: float = np.inf) -> Array:
        """The places of the samples between these speeds, but for those on sharp resonances."""
        omega = frequencies_of(self.samples.points, self.discrete).tolist()
        # The resonances come last, where the frequency falls back.
        plain = next((k for k in range(1, len(omega)) if omega[k] < omega[k - 1]), len(omega))
        return np.array([k for k in range(plain) if slowest <= omega[k] <= fastest], int)

    def samples_near(self, omega: Array) -> Samples:
        """At the user's frequencies, or just beside those at which the plant has a pole."""
        points, step = self.points(omega), _BESIDE * self.speeds[0]
        distances = abs(points[:, None] - self.response.poles).min(axis=1, initial=np.inf)
        beside = points * np.exp(1j * step) if self.discrete else points + 1j * step
        return self.sample(np.where(distances < step, beside, points))

    @property
    def _band(self) -> Array:
        """A few points across the plant's time scales."""
        low, count = self.speeds[0], len(self.speeds)
        high = np.interp(0.75 * (count - 1), np.arange(count), self.speeds)
        speeds = _OFF_RESONANCE * low * (high / low) ** (np.arange(5) / 4)
        return boundary_points(speeds, float(self.discrete))

    @cached_property
    def _band_gains(self) -> Array:
        """The moduli of the response there, above rounding."""
        samples = self.response.sample(self._band)
        gains = abs(samples.values)
        return gains * (gains > ranks.SAMPLED * samples.sizes[:, None])

    @cached_property
    def output_sizes(self) -> Array:
        """How far the inputs move each output. Unlike balanced units, sampling leaves it alone."""
        peaks = self._band_gains[:, :, self._driving].max(axis=0)
        sizes = (peaks / (peaks.max(axis=0, initial=0) + TINY)).max(axis=1, initial=0)
        return np.where(sizes > 0, sizes, 1.0)

    def moved(self, samples: Samples) -> Array:
        """How far each input moves the outputs at each point, in units of their sizes."""
        return norms(samples.values, 1, 1 / self.output_sizes)

    @cached_property
    def _driving(self) -> list[int]:
        inputs = self.controls + self.disturbances + self.faults
        moving = np.logical_or.reduce(self.plant.b)
        return [j for j in inputs if moving[j]]

    @cached_property
    def input_sizes(self) -> Array:
        """How far each input typically moves the outputs, in units of their sizes."""
        gains = np.sort(norms(self._band_gains, 1, 1 / self.output_sizes), axis=0)
        sizes = (gains[len(gains) // 2] + gains[(len(gains) - 1) // 2]) / 2
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def has_sensor_noise(self) -> bool:
        return bool(self.plant.d[:, self.noise].any())

    @cached_property
    def noise_weights(self) -> Array:
        """For the columns of P: the declared sensor noise, and a little on every sensor."""
        weights, sizes = np.zeros(self.observer.inputs), self.output_sizes
        weights[: len(sizes)] = sizes
        if self.has_sensor_noise:
            columns = self.columns(self.noise)
            weights[columns] = self.units[columns]
            levels = norms(self.plant.d[:, self.noise], 1, self.units[columns])
            weights[: len(sizes)] *= _LITTLE_NOISE * (levels / sizes)[levels > 0].min()
        return weights

    def whitened(self, omega: Array | None) -> Whitened:
        """Samples of `started`, and then those near these frequencies, with white unit noise."""
        key = b"" if omega is None else omega.tobytes()
        if key not in self._whitened:
            near = [] if omega is None else [self.samples_near(omega)]
            points, values, _ = self.samples.joined(*near)
            values = Response(self.started)(points) if self.initial else values
            p, weights = self.plant.outputs, self.noise_weights
            noise = values[:, :, self.noise] * weights[self.columns(self.noise)]
            self._whitened[key] = Whitened(whitened(values, noise, weights[:p]))
        return self._whitened[key]

    def _lasting(self, poles: Array) -> Array:
        """Which of these poles do not die out."""
        width = _INTEGRATOR * self.typical_speed
        return regions.sides(poles, self.discrete, width) >= 0

    @cached_property
    def _has_lasting_modes(self) -> bool:
        return bool(self._lasting(self.response.poles).any())

    @cached_property
    def lasting_modes(self) -> LastingModes:
        g = self.plant
        if not self._has_lasting_modes:
            return LastingModes(np.zeros((0, 0)), np.zeros((g.order, 0)))
        pencil = Pencil(g.a.copy(), g.full_e.copy(), rows=[np.eye(g.order)])
        infinite = sum(deflate_infinite(pencil.flipped(), Levels.relative(pencil, 0)))
        k = ordered_schur_form(pencil.diagonal(0, g.order - infinite), self._lasting)
        dynamics = np.linalg.solve(pencil.n[:k, :k], pencil.m[:k, :k])
        return LastingModes(dynamics, pencil.rows[0][:, :k])

    @cached_property
    def projected(self) -> ProjectedColumns:
        """What the disturbances leave of each input."""
        return ProjectedColumns.of(self.samples).without(self.disturbances)

    @cached_property
    def inexact(self) -> bool:
        """Whether a small plant has entries like the noise of a numerical linearization."""
        g = self.plant
        if g.order > _SMALL_ORDER:
            return False
        entries = abs(np.concatenate([g.a, g.b, g.c, g.d], axis=None))
        present = np.count_nonzero(entries)
        # Discretization gives tiny entries too, but in more than a tenth of the places.
        tiny = present - np.count_nonzero(entries >= _LINEARIZATION_NOISE)
        return bool(0 < tiny <= 0.1 * present)

    def points(self, omega: Array | None) -> Array:
        """The user's frequencies, as points for the balanced plant."""
        return (
            np.zeros(0, complex) if omega is None else boundary_points(omega / self.time, self.dt)
        )

    def measured(self, samples: Samples) -> Samples:
        """Samples of [G; I 0], the signals [y; u] that a filter is fed."""
        count, p, m = samples.values.shape
        feed = np.eye(len(self.controls), m)
        values = np.empty((count, p + len(feed), m), complex)
        values[:, :p], values[:, p:] = samples.values, feed
        return Samples(samples.points, values, np.hypot(samples.sizes, feed.sum(axis=0)))

    def _without_hidden_modes(self, g: Realization, samples: Samples | None) -> Realization:
        # A staircase of many steps can miss hidden modes, so then each mode is tested too.
        # A hidden mode that does not die out would stay in the filter, so that is worth more work.
        most = _LASTING_ORDER if self._has_lasting_modes else MODAL_ORDER
        modal = 4 * min(g.d.shape) < g.order <= most
        tests = HiddenModes(observability=modal, modal=modal)
        return reduce_safely(g, tests, self.tolmin, samples).system

    @cached_property
    def _driven(self) -> Realization:
        return self._without_hidden_modes(self.plant, self.samples)

    @cached_property
    def started(self) -> Realization:
        """The plant, with further inputs that set its lasting modes going if its own do not.

        They stand for the initial state, which a residual must forget.
        """
        g, driven = self.plant, self._driven
        if (
            self.at_rest
            or driven.order == g.order
            or not (count := len(self.lasting_modes.dynamics))
        ):
            return g
        if self._lasting(finite_poles(driven)).sum() == count:
            return g
        b = np.hstack([g.b, g.full_e @ self.lasting_modes.states])
        return g.with_(b=b, d=np.hstack([g.d, np.zeros((g.outputs, count))]))

    def started_at_rest(self) -> FaultModel:
        """The same model, for filters that may rely on a zero initial state."""
        model = copy(self)
        for name in ("started", "reduced", "observer", "noise_weights"):
            vars(model).pop(name, None)
        model.at_rest, model._whitened = True, {}
        return model

    @property
    def initial(self) -> list[int]:
        """Those further inputs."""
        return list(range(self.plant.inputs, self.started.inputs))

    @cached_property
    def reduced(self) -> Realization:
        """`started`, without the uncontrollable modes that would raise the order of a filter."""
        return self._without_hidden_modes(self.started, None) if self.initial else self._driven

    @cached_property
    def observer(self) -> Realization:
        """P for Q = [I, -Gu], which decouples the controls."""
        g, p, mu = self.reduced, self.plant.outputs, len(self.controls)
        b, d = np.zeros((g.order, self.width + g.inputs)), np.eye(p, self.width + g.inputs)
        for whole, own in ((b, g.b), (d, g.d)):
            whole[:, p : self.width], whole[:, self.width + mu :] = -own[:, :mu], own[:, mu:]
        return g.with_(b=b, d=d)

    def nullspace(self, silent: Sequence[int], tol: float, implied: Sequence[int] = ()) -> Basis:
        """The dual of P for a minimal basis Q that decouples these inputs: all controls or none.

        The `implied` ones lie in the span of the others, so the staircase need not see them.
        """
        p, mu = self.observer, len(self.controls)
        if not set(self.controls) <= set(silent):  # the controls themselves are further residuals
            own = np.eye(mu, p.inputs, self.plant.outputs) + np.eye(mu, p.inputs, self.width)
            p = stacked([p, Realization.static(own, self.dt)])
        if implied:
            kept = 1.0 - np.isin(np.arange(p.inputs), self.columns(implied))
            p = p.right_multiplied(np.diag(kept))
        rows = self.columns(j for j in silent if j >= mu and j not in implied)
        return annihilate(p.dual, rows, tol)

    def in_user_units(self, design: Realization) -> Realization:
        units = np.concatenate([self.units, [1] * len(self.initial)])  # `initial` has none
        return rescaled(design, 1.0, units[: design.inputs], 1 / self.time)

    def in_balanced_units(self, g: Realization, columns: Sequence[int] | slice) -> Realization:
        """For a system that holds these columns of P."""
        return rescaled(g, 1.0, 1 / self.units[columns], self.time)

    def published(self, design: Realization, groups: Sequence[str]) -> tuple[System, System]:
        """Q, and R with these groups, from a standard P in the user's units."""
        design, kept = with_even_gains(design), self.inputs.group(*groups)
        residuals = Signals(design.outputs).as_group("residuals")
        q, r = design[:, : self.width], design[:, self.columns(kept)]
        return System(q, self.measurements, residuals), System(r, self.inputs.take(kept), residuals)
