"""The weighted error that Procedure AMMS minimizes, and its optimum for an inner factor."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._errors import AccuracyError
from ...pencils import regions
from ...rational.approximation.feedforward import (
    Match,
    nearest_by_nehari,
    nearest_in_h2,
    nearest_in_peak_gain,
    unmatched_at_infinity,
)
from ...rational.spaces.range_form import Factorization, factorize
from ...systems.balancing import rescaled, with_even_gains
from ...systems.norms import standard_peak
from ...systems.realization import Realization, diagonal, side_by_side
from ...systems.response import finite_poles
from ..model.fault_model import FaultModel
from ..model.reference import Reference
from ..steps.whiten import ON_BOUNDARY
from .matching import (
    Matching,
)
from .problem import Problem

#: An error within this share of the optimum attains it, as the gamma iteration is no finer.
OPTIMAL = 1e-4
# A trace of noise is this share of an input that is just too small to matter.
_TRACE = 0.1


@dataclass(frozen=True)
class Goal:
    """The weighted error that is to be least, on the `inputs` that are not decoupled."""

    problem: Problem
    reference: Reference
    settings: Matching
    inputs: list[int]
    weight: Realization  # W, in the user's units
    local_weight: Realization  # W, in the balanced unit of time
    target: Realization  # Mr W, in the balanced unit of time
    traced: tuple[int, ...] = ()  # columns of P that count as a trace of further noise

    @classmethod
    def of(cls, problem: Problem, reference: Reference, settings: Matching) -> Goal:
        model = problem.model
        inputs = [j for j in range(model.plant.inputs - len(model.aux)) if j not in problem.silent]
        weight = _weight(model, inputs, settings)
        local = with_even_gains(rescaled(weight, 1.0, 1.0, model.time))
        target = with_even_gains(rescaled(reference.target[:, inputs], 1.0, 1.0, model.time))
        return cls(problem, reference, settings, inputs, weight, local, target @ local)

    @property
    def only_faults(self) -> bool:
        """Whether the reference responds to all faults and nothing else, as in the book."""
        return bool(self.problem.wanted)

    @property
    def groups(self) -> tuple[str, ...]:
        """Those that the `inputs` belong to."""
        return _groups(self.problem.model, self.inputs)

    @cached_property
    def size(self) -> float:
        """The peak gain of the target."""
        return standard_peak(self.target).gain

    @property
    def accuracy(self) -> float:
        """Of the optimum, relative to it."""
        return max(self.settings.reltol, OPTIMAL)

    @property
    def compress(self) -> bool:
        """Whether the options ask for fewer rows than the basis has."""
        options = self.settings.options
        return options.h is not None or options.simple or self.settings.regmin is not None

    @property
    def continuous_h2(self) -> bool:
        return self.settings.h2 and not self.problem.model.discrete

    def in_user_time(self, norm: float) -> float:
        """Only the H2 norm in continuous time depends on the unit of time."""
        return norm * (self.problem.model.time**0.5 if self.continuous_h2 else 1.0)

    def with_weighted_columns(self, system: Realization) -> Realization:
        """[P, R W], where R holds the columns of P for the `inputs`, in the user's units."""
        model, p = self.problem.model, system.without_e()
        columns = model.columns(self.inputs)
        pick = Realization.static(np.eye(p.inputs)[:, columns] * model.units[columns], model.dt)
        traced = list(self.traced)
        trace = np.eye(p.inputs)[:, traced] * self.problem.yardstick.weights[traced] * _TRACE
        parts = [Realization.identity(p.inputs, model.dt), pick @ self.local_weight]
        return p @ side_by_side([*parts, Realization.static(trace, model.dt)])

    def factorized(self, system: Realization) -> tuple[Goal, Realization, Factorization]:
        """The dual of [P, R W], its factorization, and the goal that they belong to.

        The optimum would never forget an undamped mode that neither faults nor noise excite. Then
        a trace of noise on the plant's inputs and initial state is added.
        """
        model = self.problem.model
        g = self.with_weighted_columns(system).dual
        rows = range(system.inputs, g.outputs)
        offset = ON_BOUNDARY * model.least_damping if self.settings.free_poles else None
        columns = np.flatnonzero(self.problem.yardstick.weights != model.noise_weights)
        lasting = len(model.lasting_modes.dynamics) and len(columns)
        if self.traced or not (model.has_sensor_noise and lasting):
            return self, g, factorize(g, rows, offset=offset)
        with suppress(AccuracyError, np.linalg.LinAlgError):
            if not (parts := factorize(g, rows, offset=offset)).boundary:
                return self, g, parts
        return replace(self, traced=tuple(columns.tolist())).factorized(system)

    def too_slow(self, inner: Realization) -> bool:
        """Whether the optimum would all but integrate, so that M is to take a pole."""
        model = self.problem.model
        decays = -regions.excess(finite_poles(inner), model.discrete)
        return self.settings.free_poles and bool((decays < ON_BOUNDARY * model.least_damping).any())

    def _dual(self, target: Realization) -> Realization:
        """With zeros for the traced columns."""
        return target.dual.left_multiplied(np.eye(target.inputs + len(self.traced), target.inputs))

    def finite_error_factor(self, inner: Realization) -> Realization:
        """M: a low pass if the H2 error would be infinite, or else I."""
        model, rows, settings = self.problem.model, self.reference.rows, self.settings
        target = self._dual(self.target)
        if self.continuous_h2 and unmatched_at_infinity(inner, target):
            degree = settings.options.dynamics.degree or 0.0
            return _roll_off(rows, settings.speed or -degree / model.time)
        return Realization.identity(rows, model.dt)

    def nearest(self, inner: Realization, m: Realization) -> Match:
        """For the target M Mr W. The last rows of `inner` are Gi."""
        target, settings = self._dual(m @ self.target), self.settings
        if settings.h2:
            return nearest_in_h2(inner, target)
        route = nearest_by_nehari if settings.nehari else nearest_in_peak_gain
        return route(inner, target, settings.reltol)


def _groups(model: FaultModel, inputs: list[int]) -> tuple[str, ...]:
    return tuple(key for key, members in model.inputs.groups.items() if members[0] in inputs)


def _weight(model: FaultModel, inputs: list[int], settings: Matching) -> Realization:
    """The weight on these inputs, in the user's units."""
    given = dict(settings.weights)
    parts = [
        given.get(key) or Realization.identity(len(model.inputs.group(key)), model.dt)
        for key in _groups(model, inputs)
    ]
    return diagonal(parts) if parts else Realization.identity(0, model.dt)


def _roll_off(rows: int, k: float) -> Realization:
    unit = np.eye(rows)
    return Realization(-k * unit, k * unit, unit, 0 * unit)
