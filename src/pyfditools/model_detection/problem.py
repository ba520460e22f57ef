"""The filter for one model: Procedures EMD and AMD. The other models stand in for the faults."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from .._arguments import TINY, Array
from .._errors import NoSolutionError
from .._kernels.sizes import norms
from ..diagnosis.measures.gains import block_gain
from ..diagnosis.model.options import Options, Thresholds
from ..diagnosis.model.sampled_ranks import ProjectedColumns
from ..diagnosis.model.yardstick import Yardstick
from ..diagnosis.procedures.afd import noisy_rows
from ..diagnosis.procedures.problem import Problem
from ..diagnosis.procedures.routes import Outcome
from ..diagnosis.steps.design import scale
from ..diagnosis.steps.row_tests import RowTests
from ..diagnosis.steps.whiten import Treatment
from ..rational.spaces.staircase_basis import Basis
from ..systems.modal import stable_peaks
from ..systems.norms import linf_norm
from ..systems.response import Samples
from ..systems.system import realization_of
from .forms import ModelSet

# Added to the size of a balanced column, so that the rounding in a zero one is no difference.
_LEAST_SIZE = 1e-5


@dataclass(frozen=True)
class ModelProblem(Problem):
    """`wanted` lists the other models. With `disturbances`, theirs count beside the controls."""

    plants: ModelSet = field(kw_only=True)
    disturbances: bool = False

    @cached_property
    def yardstick(self) -> Yardstick:
        """Other models are not faults, so there is no best gain to compare with."""
        return Yardstick(self.model, self.decoupled, self.projected.rank, [])

    def compared(self, j: int) -> slice:
        """The inputs of a model that count. They come first."""
        model = self.plants.models[j]
        return slice(len(model.controls) + self.disturbances * len(model.disturbances))

    def signals(self, points: Array) -> Array:
        """[y; u] of the other models at our points, in our units.

        The axes are (point, signal, input, model), with zeros where a model has fewer inputs.
        """
        own, others = self.model, [self.plants.models[j] for j in self.wanted]
        counts = [self.compared(j).stop for j in self.wanted]
        p, mu = own.plant.outputs, len(own.controls)
        values = np.zeros((len(points), own.width, max([mu, *counts]), len(others)), complex)
        units = np.empty((own.width, len(others)))
        for k, (other, count) in enumerate(zip(others, counts, strict=True)):
            values[:, :p, :count, k] = other.response(points * (own.time / other.time))[..., :count]
            units[:, k] = other.units[: own.width]
        rows = own.units[: own.width, None] / units
        values[:, :p] *= rows[:p, None]
        values[:, :p, :mu] /= rows[p:]
        values[:, p:, :mu] = np.eye(mu)[:, :, None]
        return values

    @cached_property
    def sampled_signals(self) -> Array:
        """`signals` on the grid of our model."""
        return self.signals(self.model.samples.points)

    @cached_property
    def hidden(self) -> list[int]:
        """The models for which rank [Gd, Gu_j - Gu] = rank Gd."""
        # One test clears most. The rest get another, at the points that suit each of them.
        doubtful = np.flatnonzero(~self._seen(self.sampled_signals))
        return [self.wanted[k] for k in doubtful if not self._seen(self.sampled_signals[..., [k]])]

    def _seen(self, signals: Array) -> Array:
        own, samples = self.model, self.model.samples
        differences = signals[:, : own.plant.outputs].copy()
        # A difference is judged against the size of its terms.
        sizes = norms(differences, 1) + _LEAST_SIZE
        differences[:, :, own.controls] -= samples.values[:, :, own.controls, None]
        sizes[:, own.controls] += samples.sizes[:, own.controls, None]
        both = Samples(
            samples.points,
            np.dstack([samples.values, differences.reshape(*samples.values.shape[:2], -1)]),
            np.hstack([samples.sizes, sizes.reshape(len(sizes), -1)]),
        )
        start = ProjectedColumns.of(both, level=self.options.thresholds.weak)
        visible = start.without(own.disturbances).visible[0, own.plant.inputs :]
        return np.any(visible.reshape(sizes.shape[1:]), axis=0)

    def demand(
        self,
        ranked: list[int] | None = None,
        whitened: bool = False,
        thresholds: Thresholds | None = None,
    ) -> RowTests:
        return _ModelRowTests(self, thresholds or self.options.thresholds, ranked, whitened)

    def name(self, targets: list[int]) -> str:
        return f"model{'s' * (len(targets) > 1)} {', '.join(map(str, targets))}"

    def refuse(self, faults: list[int], reason: str) -> NoReturn:
        reason = reason.replace("all of FDFreq", "any of MDFreq").replace("FDGainTol", "MDGainTol")
        raise NoSolutionError(
            f"{self.name(faults)} cannot be detected{reason}" if faults else reason
        )

    def require_visible(self) -> None:
        if self.hidden:
            cause = (
                "the disturbances can mimic the difference from the filter's own model"
                if self.model.disturbances
                else "there is no difference from the filter's own model"
            )
            self.refuse(self.hidden, f": {cause}; drop one of these models, or add a sensor")


class _ModelRowTests(RowTests):
    def __init__(
        self,
        problem: ModelProblem,
        thresholds: Thresholds,
        ranked: list[int] | None,
        whitened: bool,
    ) -> None:
        super().__init__(problem.yardstick, problem.wanted, thresholds, ranked, whitened)
        on_grid = thresholds.frequencies is None
        self.signals = problem.sampled_signals if on_grid else problem.signals(self.points)
        self.sizes = norms(self.signals[: self.grid], (1, 2)) + TINY

    def _gains(self, values: Array) -> tuple[Array, Array]:
        points, width, *columns = self.signals.shape
        responses = values[..., :width] @ self.signals.reshape(points, width, -1)
        return norms(responses.reshape(*responses.shape[:-1], *columns), (-3, -2)), self.sizes

    def _moved(self, sizes: Array) -> Array:
        return sizes / self.model.output_sizes.min(initial=1)

    def _target_units(self) -> Array:
        return np.ones(len(self.wanted))

    def _over_frequencies(self, values: Array) -> Array:
        """One frequency is enough for each model."""
        return values.max(axis=-2, keepdims=True)


def detect_models(problem: ModelProblem, index: int, treatment: Treatment | None) -> Outcome:
    """Procedure EMD, or with a `treatment` Procedure AMD. The filter is not yet scaled."""
    problem = replace(problem)  # so that what it caches is freed with this job
    model, frequencies = problem.model, problem.options.thresholds.frequencies
    problem.require_solvable()
    rank = problem.projected.without(model.noise).rank - problem.projected.rank if treatment else 0

    # Step 1. Q1 decouples the controls and disturbances of the filter's own model.
    def attempt(basis: Basis, options: Options) -> Outcome:
        # Steps 2 and 3. Combine its rows so that all others show, and whiten or place the poles.
        rows = min(options.residuals(problem.dimension), rank or problem.dimension)
        if rank and options.h is not None and len(options.h) > rank:
            raise NoSolutionError(
                f"HDesign has {len(options.h)} rows, but the noise has rank {rank}; "
                "give it at most that many rows"
            )
        if rank:
            result = noisy_rows(problem, basis, options, rows, model.noise, treatment)
        else:
            result = problem.compress(basis, rows, problem.demand(), options)
        result = result._replace(design=scale(result.design, model, [], None))
        outcome = replace(problem, wanted=[]).outcome(basis, result)

        # Step 4. The response to each model is a product, which is safe as all are stable.
        forms, stable = problem.plants.forms(realization_of(outcome.q), index, problem.silent)
        seen = {
            f"model {j}": forms[j].gains[problem.compared(j)].max(initial=0) for j in problem.wanted
        }
        channels = [x.system[:, problem.compared(j)] for j, x in enumerate(forms)]
        if frequencies is None and stable:
            gains = np.array([peak.gain for peak in stable_peaks(channels)])
        else:
            gains = np.array([block_gain(g, frequencies).gain for g in channels])
        noise = linf_norm(forms[index].system[:, model.noise]).gain if rank else 0.0
        return replace(outcome, check=replace(outcome.check, gains=seen)).having(
            forms=[x.system for x in forms], gains=gains, noise=noise
        )

    return problem.concluded(problem.best_of(attempt))
