"""The filter for one model: Procedures EMD and AMD. The other models stand in for the faults."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NoReturn

import numpy as np

from .._arguments import TINY, Array
from .._errors import NoSolutionError
from .._kernels.sizes import norms
from ..diagnosis.measures.internal_form import internal_form
from ..diagnosis.measures.verification import DrivenFilter
from ..diagnosis.model.fault_model import FaultModel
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
from ..systems.response import Samples
from ..systems.system import realization_of
from .models import channel
from .performance import gain_row, noise_gain

# Added to the size of a balanced column, so that the rounding in a zero one is no difference.
_LEAST_SIZE = 1e-5


@dataclass(frozen=True)
class ModelProblem(Problem):
    """`wanted` lists the other `models`. With `disturbances`, theirs count beside the controls."""

    models: tuple[FaultModel, ...] = ()
    disturbances: bool = False

    @cached_property
    def yardstick(self) -> Yardstick:
        """Other models are not faults, so there is no best gain to compare with."""
        return Yardstick(self.model, self.decoupled, self.projected.rank, [])

    def compared(self, j: int) -> list[int]:
        return self.models[j].inputs.group("controls", *["disturbances"] * self.disturbances)

    def signals(self, j: int, points: Array) -> Array:
        """[y; u] of another model at our points, in our units."""
        own, other = self.model, self.models[j]
        values = other.response(points * own.time / other.time)
        values = other.measured(Samples(points, values, np.ones((len(points), 1)))).values
        rows = own.units[: own.width] / other.units[: own.width]
        columns = np.ones(other.plant.inputs)
        columns[own.controls] = 1 / rows[own.plant.outputs :]
        return (values * rows[:, None] * columns)[:, :, self.compared(j)]

    @cached_property
    def sampled_signals(self) -> dict[int, Array]:
        """`signals` of each other model, on the grid of ours."""
        return {j: self.signals(j, self.model.samples.points) for j in self.wanted}

    @cached_property
    def hidden(self) -> list[int]:
        """The models for which rank [Gd, Gu_j - Gu] = rank Gd."""
        # One test clears most. The rest get another, at the points that suit each of them.
        return [j for j in self._unseen(self.wanted) if self._unseen([j])]

    def _unseen(self, others: list[int]) -> list[int]:
        own, samples = self.model, self.model.samples
        values, sizes, owners = [samples.values], [samples.sizes], []
        for j in others:
            difference = self.sampled_signals[j][:, : own.plant.outputs].copy()
            # A difference is judged against the size of its terms.
            size = norms(difference, 1) + _LEAST_SIZE
            difference[:, :, own.controls] -= samples.values[:, :, own.controls]
            size[:, own.controls] += samples.sizes[:, own.controls]
            values.append(difference)
            sizes.append(size)
            owners += [j] * size.shape[1]
        both = Samples(samples.points, np.dstack(values), np.hstack(sizes))
        start = ProjectedColumns.of(both, level=self.options.thresholds.weak)
        seen = set(compress(owners, start.without(own.disturbances).visible[0, own.plant.inputs :]))
        return [j for j in others if j not in seen]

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
            cause = "the disturbances can mimic the" if self.model.disturbances else "there is no"
            self.refuse(self.hidden, f": {cause} difference from this one")


class _ModelRowTests(RowTests):
    def __init__(
        self,
        problem: ModelProblem,
        thresholds: Thresholds,
        ranked: list[int] | None,
        whitened: bool,
    ) -> None:
        super().__init__(problem.yardstick, problem.wanted, thresholds, ranked, whitened)
        signals = [
            problem.sampled_signals[j]
            if thresholds.frequencies is None
            else problem.signals(j, self.points)
            for j in self.wanted
        ]
        # All models side by side, with zero columns for those that have fewer inputs.
        most = max((x.shape[2] for x in signals), default=0)
        self.signals = np.zeros((len(self.points), self.model.width, most, len(signals)), complex)
        for k, x in enumerate(signals):
            self.signals[:, :, : x.shape[2], k] = x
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
                f"HDesign has {len(options.h)} rows, but the noise has rank {rank}"
            )
        if rank:
            result = noisy_rows(problem, basis, options, rows, model.noise, treatment)
        else:
            result = problem.compress(basis, rows, problem.demand(), options)
        result = result._replace(design=scale(result.design, model, [], None))
        outcome = replace(problem, wanted=[]).outcome(basis, result)

        # Step 4. The response to each model is a product, which is safe as all are stable.
        loops = [DrivenFilter(other, realization_of(outcome.q)) for other in problem.models]
        seen = {
            f"model {j}": loops[j].gains(problem.compared(j)).max(initial=0) for j in problem.wanted
        }
        forms = [
            internal_form(loop, problem.silent if j == index else [])
            for j, loop in enumerate(loops)
        ]
        if frequencies is None and loops[index].stable:
            peaks = stable_peaks([channel(r, problem.disturbances) for r in forms])
            gains = np.array([peak.gain for peak in peaks])
        else:
            gains = gain_row(forms, frequencies, problem.disturbances)[0]
        noise = noise_gain(forms[index]) if rank else 0.0
        return replace(outcome, check=replace(outcome.check, gains=seen)).having(
            forms=forms, gains=gains, noise=noise
        )

    return problem.concluded(problem.best_of(attempt))
