"""Trying one route after another until a filter passes its verification."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._errors import AccuracyError, AccuracyWarning, NoSolutionError, warn
from ...pencils import ranks
from ...pencils.schur import SingularPencilError
from ...rational.spaces.staircase_basis import Basis
from ..measures.verification import FilterCheck, peak_ratio
from ..model.fault_model import FaultModel

# A ratio of leak to fault below this ends the search.
_GOOD = 1e-8
# A ratio above this draws a warning.
_ALARMING = 1e-5
# A route that gives up something must do this much better to be preferred.
_WORTHWHILE = 100
# A model that was linearized numerically has its structure only to about ten digits. A leak and a
# ratio up to these are put down to that, where a rank decision has made the basis smaller.
_MODEL_ERROR, _TOLERABLE = 1e-9, 1e-6


@dataclass(frozen=True)
class Note:
    """A way in which the result differs from what was asked for."""

    text: str
    category: type[Warning] = UserWarning


@dataclass(frozen=True)
class Outcome:
    """A filter, its verification, and the fields of its `info`."""

    q: Any  # a system, periodic or not
    r: Any
    check: FilterCheck
    fields: dict[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    truncated: bool = False  # a rank decision on an inexact model lowered the basis's order

    def having(self, **fields: object) -> Outcome:
        return replace(self, fields=self.fields | fields)

    def noting(self, text: str, category: type[Warning] = UserWarning) -> Outcome:
        return replace(self, notes=(*self.notes, Note(text, category)))

    @property
    def ratio(self) -> float:
        return max(self.check.leak_to_fault, peak_ratio(self.check))

    @property
    def good(self) -> bool:
        excused = self.truncated and self.check.leak <= _MODEL_ERROR
        return self.check.leak_to_fault <= _TOLERABLE if excused else self.ratio <= _GOOD

    @property
    def conceded(self) -> bool:
        return any(note.category is AccuracyWarning for note in self.notes)

    @property
    def cost(self) -> float:
        return max(self.ratio, _GOOD / _WORTHWHILE) * (_WORTHWHILE if self.conceded else 1)


def announce(notes: Iterable[Note]) -> tuple[str, ...]:
    """Raise a warning for each note, and return their texts."""
    distinct = dict.fromkeys(notes)
    for note in distinct:
        warn(note.text, note.category)
    return tuple(note.text for note in distinct)


def bases(model: FaultModel, silent: Sequence[int], rows: int, tol: float) -> Iterator[Basis]:
    """The different bases that the ladder of tolerances gives, if they have the right rank."""
    seen = []
    for relative in ranks.ladder(tol, loosest_first=model.inexact):
        basis = model.nullspace(silent, relative)
        if len(basis.degrees) == rows and basis.degrees not in seen:
            seen.append(basis.degrees)
            yield basis


def first_verified(attempts: Iterable[Callable[[], Outcome]], overrule: bool = True) -> Outcome:
    """The first outcome that is good, or else the best that passes. Never one that fails."""
    passed: list[Outcome] = []
    reasons: list[str] = []
    refusals = []
    for attempt in attempts:
        try:
            outcome = attempt()
        except NoSolutionError as error:  # another route may decide a rank differently
            if not (overrule or passed or reasons):
                raise
            refusals.append(error)
            continue
        except (AccuracyError, SingularPencilError, np.linalg.LinAlgError) as error:
            reasons.append(str(error))
            continue
        if not outcome.check.passed:
            reasons.append("; ".join(outcome.check.problems[:3]))
            continue
        passed.append(outcome)
        if outcome.good and not outcome.conceded:
            return outcome
        if outcome.good:
            break
    if refusals and not passed:
        raise refusals[0]
    if not passed:
        reason = (
            reasons[0] if reasons else "the staircase and the frequency response disagree on a rank"
        )
        lead = "no filter passed its verification; on the first route, "
        raise AccuracyError(lead + reason.removeprefix(lead))
    best = min(passed, key=lambda outcome: outcome.cost)
    if (ratio := best.check.leak_to_fault) > _ALARMING:
        text = f"the leak is as much as {ratio:.0e} of the weakest fault; see info.verification"
        return best.noting(text, AccuracyWarning)
    return best
