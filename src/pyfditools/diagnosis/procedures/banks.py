"""Banks of filters, each designed on its own for one row of a structure matrix."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ... import _arguments as arguments, _html
from ..._arguments import Array
from ..._errors import AccuracyError, NoSolutionError
from ..._storage import stored
from ...systems.system import System
from ..measures.checks import Verification
from ..model.channels import Channels
from .jobs import Runner
from .routes import Outcome, announce

FilterT = TypeVar("FilterT")
FormT = TypeVar("FormT")
InfoT = TypeVar("InfoT")
#: The members of a bank, with None where no filter was designed.
Systems: TypeAlias = list[System | None]


@stored
class Synthesis(NamedTuple, Generic[FilterT, FormT, InfoT]):
    """The filter, its internal form, and how they were reached."""

    Q: FilterT
    R: FormT
    info: InfoT

    def __repr__(self) -> str:
        return _html.labelled_lines("Synthesis", self._asdict())


OneFilter: TypeAlias = Synthesis[System, System, InfoT]
FilterBank: TypeAlias = Synthesis[Systems, Systems, InfoT]


def specification(SFDI: object, FDSelect: object, model: Channels) -> tuple[Array, list[int]]:
    count = len(model.faults)
    rows = (
        np.ones((1, count), bool)
        if SFDI is None
        else arguments.structure_matrix(SFDI, "SFDI", count)
    )
    return rows, arguments.selection(FDSelect, "FDSelect", len(rows), "rows in SFDI")


def _caught(job: Callable[[], Outcome], name: str) -> Outcome | NoSolutionError:
    try:
        outcome = job()
    except NoSolutionError as error:
        return NoSolutionError(f"{name}: {error}", error.faults)
    except AccuracyError as error:
        raise AccuracyError(f"{name}: {error}") from error
    return replace(
        outcome, notes=tuple(replace(x, text=f"{name}: {x.text}") for x in outcome.notes)
    )


@dataclass(frozen=True)
class Bank:
    outcomes: list[Outcome | None]

    @classmethod
    def design(
        cls,
        jobs: Mapping[int, Callable[[], Outcome]],
        count: int,
        runner: Runner,
        name: str = "row {} of SFDI",
    ) -> Bank:
        """Run all jobs, so that one error can name every row that has no solution."""
        results = runner.run({i: partial(_caught, job, name.format(i)) for i, job in jobs.items()})
        refusals = {i: x for i, x in results.items() if isinstance(x, NoSolutionError)}
        for first, refusal in refusals.items():
            raise NoSolutionError("\n".join(map(str, refusals.values())), refusal.faults, first)
        outcomes = {i: x for i, x in results.items() if isinstance(x, Outcome)}
        return cls([outcomes.get(i) for i in range(count)])

    def field(self, name: str, missing: object = None) -> list[Any]:
        return [missing if x is None else x.fields[name] for x in self.outcomes]

    def result(
        self, info: Callable[..., InfoT], lists: Sequence[str], vectors: Mapping[str, object]
    ) -> Synthesis[Any, Any, InfoT]:
        """`vectors` gives each field's value for a filter that was not designed."""
        outcomes = self.outcomes
        fields: dict[str, object] = {name: self.field(name) for name in lists}
        fields |= {name: np.array(self.field(name, missing)) for name, missing in vectors.items()}
        notes = announce(note for x in outcomes if x for note in x.notes)
        verification = Verification(tuple(x.check if x else None for x in outcomes))
        q, r = [x and x.q for x in outcomes], [x and x.r for x in outcomes]
        return Synthesis(q, r, info(**fields, verification=verification, notes=notes))


def single_result(outcome: Outcome, info: Callable[..., InfoT]) -> Synthesis[Any, Any, InfoT]:
    shared = {"verification": Verification((outcome.check,)), "notes": announce(outcome.notes)}
    return Synthesis(outcome.q, outcome.r, info(**outcome.fields, **shared))
