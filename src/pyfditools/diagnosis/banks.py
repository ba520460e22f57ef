"""Banks of filters, each designed on its own for one row of a structure matrix."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _arguments as arguments
from .._arguments import Array
from .._errors import AccuracyError, NoSolutionError
from .model import FaultModel
from .routes import Outcome, announce
from .verification import Verification


class Synthesis(NamedTuple):
    """The filter, its internal form, and how they were reached."""

    Q: Any
    R: Any
    info: Any


def specification(SFDI: Any, FDSelect: Any, model: FaultModel) -> tuple[Array, list[int]]:
    count = len(model.faults)
    rows = (
        np.ones((1, count), bool)
        if SFDI is None
        else arguments.structure_matrix(SFDI, "SFDI", count)
    )
    return rows, arguments.selection(FDSelect, "FDSelect", len(rows), "rows in SFDI")


@dataclass(frozen=True)
class Bank:
    outcomes: list[Outcome | None]

    @classmethod
    def design(
        cls, jobs: Mapping[int, Callable[[], Outcome]], count: int, name: str = "row {} of SFDI"
    ) -> Bank:
        """Run all jobs, so that one error can name every row that has no solution."""
        outcomes: list[Outcome | None] = [None] * count
        refusals = {}
        for i, job in jobs.items():
            try:
                outcome = job()
            except NoSolutionError as error:
                refusals[i] = error
                continue
            except AccuracyError as error:
                raise AccuracyError(f"{name.format(i)}: {error}") from error
            notes = (replace(note, text=f"{name.format(i)}: {note.text}") for note in outcome.notes)
            outcomes[i] = replace(outcome, notes=tuple(notes))
        for first, refusal in refusals.items():
            message = "\n".join(f"{name.format(i)}: {error}" for i, error in refusals.items())
            raise NoSolutionError(message, refusal.faults, first)
        return cls(outcomes)

    def field(self, name: str, missing: Any = None) -> list[Any]:
        return [missing if x is None else x.fields[name] for x in self.outcomes]

    def result(self, info: Callable[..., Any], **fields: Any) -> Synthesis:
        outcomes = self.outcomes
        notes = announce(note for x in outcomes if x for note in x.notes)
        verification = Verification(tuple(x.check if x else None for x in outcomes))
        q, r = [x and x.q for x in outcomes], [x and x.r for x in outcomes]
        return Synthesis(q, r, info(**fields, verification=verification, notes=notes))


def single_result(outcome: Outcome, info: Callable[..., Any]) -> Synthesis:
    shared = {"verification": Verification((outcome.check,)), "notes": announce(outcome.notes)}
    return Synthesis(outcome.q, outcome.r, info(**outcome.fields, **shared))
