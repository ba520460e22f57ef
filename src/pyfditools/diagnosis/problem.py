"""One detection problem: inputs to decouple, faults to see, and whether it is solvable."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NoReturn

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError, AccuracyWarning, NoSolutionError
from ..pencils.regions import Dynamics
from ..rational.bases import Basis
from ..systems.display import counted
from ..systems.response import values_at
from .compression import Compressed, compress, uses_observer
from .demands import Demand
from .matroid import Remainders
from .model import FaultModel
from .options import Options
from .routes import Outcome, bases
from .steps import Design, flatten, stabilize


@dataclass(frozen=True)
class Problem:
    """The controls, the disturbances and the `ignored` inputs are to be decoupled."""

    model: FaultModel
    ignored: list[int]
    wanted: list[int]
    options: Options

    @classmethod
    def for_row(cls, model: FaultModel, row: Array, options: Options) -> Problem:
        faults = np.array(model.faults, int)
        return cls(model, faults[~row].tolist(), faults[row].tolist(), options)

    @property
    def decoupled(self) -> list[int]:
        return self.model.disturbances + self.ignored

    @property
    def silent(self) -> list[int]:
        return self.model.controls + self.decoupled

    @cached_property
    def remainders(self) -> Remainders:
        level = self.options.thresholds.weak
        return Remainders.of(self.model.samples, level=level).without(self.decoupled)

    @property
    def dimension(self) -> int:
        """The number of rows of a nullspace basis."""
        return self.model.plant.outputs - self.remainders.rank

    @property
    def observer(self) -> bool:
        return uses_observer(self.model, self.decoupled, self.options)

    def demand(self, ranked: list[int] | None = None) -> Demand:
        return Demand(self.model, self.wanted, self.options.thresholds, ranked)

    def _obstacles(self) -> str:
        model = self.model
        faults = [j for j in self.ignored if j in model.faults]
        parts = ["the disturbances"] * bool(model.disturbances) + ["the noise"] * (
            len(faults) < len(self.ignored)
        )
        return " and ".join([*parts, model.name_faults(faults)] if faults else parts)

    def refuse(self, faults: list[int], reason: str) -> NoReturn:
        message = (
            f"{self.model.name_faults(faults)} cannot be detected{reason}" if faults else reason
        )
        raise NoSolutionError(message, self.model.fault_indices(faults))

    def require_solvable(self) -> None:
        """Theorems 1 and 3 of the survey: each fault must raise the rank of what is decoupled."""
        if not self.dimension:
            outputs = counted(self.model.plant.outputs, "output")
            reason = (
                f"no residual exists, as {self._obstacles() or 'the decoupled inputs'} can "
                f"move all {outputs} independently"
            )
            self.refuse(self.wanted, f": {reason}" if self.wanted else reason)
        visible = self.remainders.visible[0]
        if hidden := [j for j in self.wanted if not visible[j]]:
            if self.remainders.rank:
                self.refuse(
                    hidden,
                    f": {self._obstacles()} can have the same effect on the outputs (rank "
                    "[Gd Gf_j] = rank Gd)",
                )
            self.refuse(hidden, ": there is no effect on the outputs")

    def bases(self) -> Iterator[Basis]:
        return bases(self.model, self.decoupled, self.dimension, self.options.tol)

    def degrees(self, basis: Basis) -> Array | None:
        return None if self.observer else np.array(basis.degrees, int)

    def concluded(self, outcome: Outcome) -> Outcome:
        """With notes on the options that could not be met."""
        asked, rows, condition = self.options.rdim or 0, outcome.q.shape[0], outcome.fields["tcond"]
        if rows < asked:
            outcome = outcome.noting(
                f"rdim is {asked}, but the filter can have only {counted(rows, 'residual')}"
            )
        if condition > self.options.tcond:
            text = f"a step had condition {condition:.1e}, above tcond = {self.options.tcond:g}"
            outcome = outcome.noting(text, AccuracyWarning)
        return outcome

    def blind_spots(self, basis: Basis, dynamics: Dynamics | None = None) -> list[int]:
        """The wanted faults that no stable filter sees at all the frequencies asked for."""
        demand = self.demand()
        trial = flatten(Design(basis.system.dual), self.model)
        if dynamics:
            trial = stabilize(trial, dynamics.in_time_unit(self.model.time))
        return demand.missed(values_at(trial.system, demand.points))

    def compress(self, basis: Basis, rows: int, demand: Demand, options: Options) -> Compressed:
        """Rows that meet the demand, or the reason why there are none."""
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
                f" at all of FDFreq = {omega}: the gain of every stable filter vanishes "
                "there, or is below FDGainTol",
            )
        if missed and options.h is not None:
            self.refuse(missed, " by the rows that HDesign selects")
        lenient = replace(options.thresholds, weak=0.0, strong=0.0)
        if missed and (lost := Demand(self.model, missed, lenient).missed(result.trial)):
            raise AccuracyError(f"the chosen rows do not see {self.model.name_faults(lost)}")
        return result

    def routes(
        self, attempt: Callable[[Basis, Options], Outcome]
    ) -> Iterator[Callable[[], Outcome]]:
        """Every basis with the options as given, and then with a constant H, which is safer."""
        options, tried = self.options, []

        def plain(basis: Basis) -> Outcome:
            return replace(attempt(basis, options), truncated=basis.zeros > 0)

        for basis in self.bases():
            tried.append(basis)
            yield partial(plain, basis)
        if options.h is None and (options.minimal or options.simple):
            for basis in tried:
                yield partial(self._without_least_order, attempt, basis)

    def _without_least_order(
        self, attempt: Callable[[Basis, Options], Outcome], basis: Basis
    ) -> Outcome:
        rows = self.options.rdim or (1 if self.options.minimal else None)
        outcome = attempt(basis, replace(self.options, minimal=False, simple=False, rdim=rows))
        text = (
            "the filter of least order failed its verification, so one of order "
            f"{outcome.q.order} is returned"
        )
        return outcome.noting(text, AccuracyWarning)
