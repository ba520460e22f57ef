"""One detection problem: inputs to decouple, faults to see, and whether it is solvable."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NoReturn

import numpy as np

from ..._arguments import Array
from ..._errors import AccuracyError, AccuracyWarning, NoSolutionError, UsabilityWarning
from ...pencils import ranks, regions
from ...pencils.regions import Dynamics
from ...rational import accuracy
from ...rational.sides import condition_warning
from ...rational.spaces.staircase_basis import Basis
from ...systems.display import counted
from ...systems.response import Samples, pointwise_ranks, values_at
from ...systems.system import System, realization_of
from ..measures.usability import usability
from ..measures.verification import DrivenFilter
from ..model.fault_model import FaultModel
from ..model.options import Options, Thresholds
from ..model.sampled_ranks import ProjectedColumns
from ..model.yardstick import Yardstick
from ..steps.compress import Compressed, compress, uses_observer
from ..steps.design import coinner_basis, stabilize
from ..steps.fit import by_fitting
from ..steps.row_tests import RowTests
from .routes import Outcome, first_verified

# A pole within this share of where it was asked for counts as placed.
_PLACED = 1e-3


@dataclass(frozen=True)
class Problem:
    """The controls, the disturbances and the `ignored` inputs are to be decoupled.

    Those in `spared` are not.
    """

    model: FaultModel
    ignored: list[int]
    wanted: list[int]
    options: Options
    spared: tuple[int, ...] = ()

    @classmethod
    def for_row(cls, model: FaultModel, row: Array, options: Options) -> Problem:
        faults = np.array(model.faults, int)
        return cls(model, faults[~row].tolist(), faults[row].tolist(), options)

    @classmethod
    def for_groups(
        cls, model: FaultModel, silent: list[int], wanted: list[int], options: Options
    ) -> Problem:
        usual = model.controls + model.disturbances
        ignored, spared = (
            [j for j in silent if j not in usual],
            [j for j in usual if j not in silent],
        )
        return cls(model, ignored, wanted, options, tuple(spared))

    @cached_property
    def decoupled(self) -> list[int]:
        return [j for j in self.silent if j not in self.model.controls]

    @cached_property
    def silent(self) -> list[int]:
        usual = self.model.controls + self.model.disturbances
        return [j for j in usual if j not in self.spared] + self.ignored

    @cached_property
    def projected(self) -> ProjectedColumns:
        start = (
            self.model.projected
            if set(self.model.disturbances) <= set(self.silent)
            else ProjectedColumns.of(self.model.samples)
        )
        rest = [j for j in self.decoupled if j not in self.model.disturbances]
        projected, level = start.without(rest), self.options.thresholds.weak
        return replace(projected, level=level) if level else projected

    @property
    def dimension(self) -> int:
        """The number of rows of a nullspace basis."""
        controls = sum(j in self.spared for j in self.model.controls)
        return self.model.plant.outputs - self.projected.rank + controls

    @cached_property
    def observer(self) -> bool:
        return uses_observer(self.model, self.decoupled, self.options)

    @cached_property
    def yardstick(self) -> Yardstick:
        frequencies = self.options.thresholds.frequencies
        return Yardstick(self.model, self.decoupled, self.projected.rank, self.wanted, frequencies)

    def demand(
        self,
        ranked: list[int] | None = None,
        whitened: bool = False,
        thresholds: Thresholds | None = None,
    ) -> RowTests:
        return RowTests(
            self.yardstick, self.wanted, thresholds or self.options.thresholds, ranked, whitened
        )

    def name(self, targets: list[int]) -> str:
        return self.model.name_faults(targets)

    def _obstacles(self) -> str:
        model = self.model
        faults = [j for j in self.ignored if j in model.faults]
        parts = ["the disturbances"] * bool(model.disturbances) + ["the noise"] * (
            len(faults) < len(self.ignored)
        )
        return " and ".join([*parts, model.name_faults(faults)] if faults else parts)

    def _remedies(self) -> str:
        """Ways to decouple less."""
        model, found = self.model, ["add a sensor"]
        if model.disturbances:
            found.append("declare a disturbance as noise")
        if any(j in model.faults for j in self.ignored):
            found.append("let this residual ignore fewer faults")
        return ", or ".join(found)

    def refuse(self, faults: list[int], reason: str) -> NoReturn:
        message = (
            f"{self.model.name_faults(faults)} cannot be detected{reason}" if faults else reason
        )
        raise NoSolutionError(message, self.model.fault_indices(faults))

    def require_solvable(self) -> None:
        """Theorems 1 and 3 of the survey: each fault must raise the rank of what is decoupled."""
        if not self.dimension:
            count = self.model.plant.outputs
            outputs = "the only output" if count == 1 else f"all {count} outputs independently"
            reason = (
                f"no residual exists, as {self._obstacles() or 'the decoupled inputs'} can move "
                f"{outputs}, which leaves no measurement to check; {self._remedies()}"
            )
            self.refuse(self.wanted, f": {reason}" if self.wanted else reason)
        self.require_visible()

    def require_visible(self) -> None:
        visible = self.projected.visible[0]
        if hidden := [j for j in self.wanted if not visible[j]]:
            if self.projected.rank:
                self.refuse(
                    hidden,
                    f": {self._obstacles()} can have the same effect on the outputs; "
                    f"{self._remedies()}, or leave the fault out",
                )
            self.refuse(
                hidden,
                ": there is no effect on the outputs; add a sensor that responds, or leave the "
                "fault out",
            )

    def bases(self) -> Iterator[Basis]:
        """The different bases that the ladder of tolerances gives, if they have the right rank.

        A long staircase can overlook that one input depends on others. So it is then spared those.
        """
        pivots = set(self.projected.pivots)
        seen, dependent = [], [j for j in self.decoupled if j not in pivots]
        ladder = ranks.ladder(self.options.tol, loosest_first=self.model.inexact)
        for implied, relative in product(([], dependent) if dependent else ([],), ladder):
            basis = self.model.nullspace(self.silent, relative, implied)
            if len(basis.degrees) == self.dimension and basis.degrees not in seen:
                seen.append(basis.degrees)
                yield basis

    def first_basis(self) -> Basis:
        for basis in self.bases():
            return basis
        raise AccuracyError(ranks.UNDECIDED + accuracy.REMEDY)

    def degrees(self, basis: Basis) -> Array | None:
        return None if self.observer else np.array(basis.degrees, int)

    def solved(self, procedure: Callable[[Problem], Outcome]) -> Outcome:
        """Without a fault to see, the result is every residual that there is."""
        if self.wanted:
            try:
                return procedure(self)
            except NoSolutionError:
                if self.options.thresholds.frequencies is None or not self.model.initial:
                    raise
                return self._solved_at_rest(procedure)
        whole = replace(self, options=replace(self.options, minimal=False))
        text = (
            "there is no fault to detect, so the result holds every independent residual; "
            "declare faults with fdimodset(..., faults=...) or faults_sen=..."
        )
        return procedure(whole).noting(text)

    def _solved_at_rest(self, procedure: Callable[[Problem], Outcome]) -> Outcome:
        """Where a lasting fault looks just like the initial state of a mode that nothing drives."""
        outcome = procedure(replace(self, model=self.model.started_at_rest()))
        check = replace(outcome.check, memory=self.driven(outcome.q).memory())
        return replace(outcome, check=check).noting(
            "at FDFreq a fault looks like the initial state of an undamped mode that no input "
            "drives, so this residual stays away from zero unless that mode starts at zero; "
            "subtract the healthy residual, or leave out FDFreq",
            UsabilityWarning,
        )

    def outcome(self, basis: Basis, result: Compressed) -> Outcome:
        """Publish and verify a design that is in the user's units."""
        q, r = self.model.published(result.design.system, ("faults", "noise", "aux"))
        loop = self.driven(q)
        fields = {
            "tcond": result.design.condition,
            "degs": self.degrees(basis),
            "S": result.structure,
            "HDesign": result.h,
        }
        outcome = Outcome(
            q,
            r,
            loop.check(self.silent, self.wanted, r),
            fields,
            usability=usability(loop, self.yardstick, self.options),
            least_order=result.least_order,
        )
        remedy = "pass exact=True to afdsyn or afdisyn to place them, at the cost of more noise"
        return self.with_fixed_poles(outcome, remedy) if result.fixed_poles else outcome

    def driven(self, q: System) -> DrivenFilter:
        return DrivenFilter(self.model, realization_of(q), self.options.thresholds.frequencies)

    def with_fixed_poles(self, outcome: Outcome, remedy: str) -> Outcome:
        """With a note if the optimum has overruled the poles that the user asked for."""
        if self.options.free_poles or not outcome.q.order:
            return outcome
        dynamics, poles = self.options.dynamics, outcome.q.poles()
        placed = all(np.isclose(poles, target, _PLACED).any() for target in dynamics.poles)
        late = regions.abscissa(poles, dynamics.discrete) - dynamics.margin
        if placed and (late <= _PLACED * abs(dynamics.margin)).all():
            return outcome
        return outcome.noting(
            "smarg, sdeg and poles could not be met, since the optimal filter has poles of its "
            f"own; {remedy}"
        )

    def with_rank_point(
        self, outcome: Outcome, inputs: list[int], what: str, point: complex | None
    ) -> Outcome:
        """Record a point at which these inputs have their rank, or check the one that is given."""
        model = self.model

        def ranks_at(samples: Samples) -> Array:
            both, own = (
                pointwise_ranks(samples, x) for x in (self.decoupled + inputs, self.decoupled)
            )
            return both - own

        found = self.projected.without(inputs).rank - self.projected.rank
        if point is None:
            k = int((ranks_at(model.samples) == found).argmax())
            return outcome.having(freq=complex(model.samples.points[k] * model.time))
        near = np.array([point / model.time])
        there = (
            int(ranks_at(model.response.sample(near))[0])
            if np.isfinite(model.response(near)).all()
            else -1
        )
        if there != found:
            outcome = outcome.noting(
                f"freq is near a pole or zero of {what}, so the rank found on a frequency grid, "
                f"{found}, is used; choose another freq, or leave it out"
            )
        return outcome.having(freq=point)

    def concluded(self, outcome: Outcome) -> Outcome:
        """With notes on the options that could not be met."""
        asked, rows, condition = self.options.rdim or 0, outcome.q.shape[0], outcome.fields["tcond"]
        if rows < asked:
            outcome = outcome.noting(
                f"rdim is {asked}, but the filter can have only {counted(rows, 'residual')}; "
                "lower rdim, or add a sensor"
            )
        if self.options.h is not None and not (self.options.nullspace or self.observer):
            outcome = outcome.noting(
                "the basis cannot be [I, -Gu], as that needs an invertible E and nothing but "
                "controls to decouple, so HDesign combines the rows of a computed basis; leave "
                "out nullspace=False"
            )
        if condition > self.options.tcond:
            text = condition_warning(condition, self.options.tcond)
            outcome = outcome.noting(text, AccuracyWarning)
        return outcome

    def blind_spots(self, basis: Basis, dynamics: Dynamics | None = None) -> list[int]:
        """The wanted faults that no stable filter sees at all the frequencies asked for."""
        demand = self.demand()
        trial = coinner_basis(basis, self.yardstick)
        if dynamics:
            trial = stabilize(trial, dynamics.in_time_unit(self.model.time))
        return demand.missed(values_at(trial.system, demand.points))

    def compress(self, basis: Basis, rows: int, demand: RowTests, options: Options) -> Compressed:
        """Rows that meet the demand, or the reason why there are none."""
        if options.fitted:
            most = max(basis.degrees)
            result = by_fitting(self.model, self.silent, rows, demand, options.dynamics, most)
        else:
            result = compress(self.model, basis, rows, demand, options, self.observer)
        missed = demand.missed(result.trial)
        if (
            missed
            and options.thresholds.frequencies is not None
            and (blind := self.blind_spots(basis))
        ):
            omega = ", ".join(f"{x:g}" for x in options.thresholds.frequencies)
            self.refuse(
                blind,
                f" at all of FDFreq = {omega}: the response of every stable filter vanishes "
                "there, or is below FDGainTol; add a sensor, or choose other frequencies",
            )
        if missed and options.h is not None:
            self.refuse(
                missed,
                f" by the rows that {options.h_name} selects; change {options.h_name}, or leave "
                "it out",
            )
        lenient = replace(options.thresholds, weak=0.0, strong=0.0)
        if missed and (lost := self.demand(thresholds=lenient).missed(result.trial)):
            raise AccuracyError(
                f"the residuals that were chosen do not respond to {self.name(lost)}"
            )
        return result

    def routes(
        self, attempt: Callable[[Basis, Options], Outcome], safer: bool = True
    ) -> Iterator[Callable[[], Outcome]]:
        """Every basis with the options as given, then a fit, and last a constant H."""
        options, tried = self.options, []

        def plain(basis: Basis) -> Outcome:
            return replace(
                attempt(basis, options), truncated=basis.zeros > 0 and self.model.inexact
            )

        for basis in self.bases():
            tried.append(basis)
            yield partial(plain, basis)
        if safer and options.h is None and (options.minimal or options.simple):
            if tried and options.minimal and not options.simple:
                yield partial(attempt, tried[0], replace(options, fitted=True))
            for basis in tried:
                yield partial(self._without_least_order, attempt, basis)

    def _without_least_order(
        self, attempt: Callable[[Basis, Options], Outcome], basis: Basis
    ) -> Outcome:
        rows = self.options.rdim or (1 if self.options.minimal else None)
        outcome = attempt(basis, replace(self.options, minimal=False, simple=False, rdim=rows))
        # Its H would mean another filter among the vectors of least degree.
        return replace(outcome.having(HDesign=None), fallback=True)

    def best_of(
        self, attempt: Callable[[Basis, Options], Outcome], costly: bool = False
    ) -> Outcome:
        """Usability is sought only where the user has left both order and poles to us."""
        options = self.options
        return first_verified(
            self.routes(attempt), options.usable and options.free_poles, costly=costly
        )
