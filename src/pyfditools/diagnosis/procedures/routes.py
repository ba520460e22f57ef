"""Trying one route after another until a filter passes its verification."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arguments import TINY
from ..._errors import AccuracyError, AccuracyWarning, NoSolutionError, UsabilityWarning, warn
from ...pencils import ranks
from ...pencils.schur import SingularPencilError
from ...rational import accuracy
from ..measures.checks import FilterCheck, nearly_passed, overall_ratio, rounding_ratio
from ..measures.usability import Usability
from ..steps.compress import WORTH_AN_ORDER

# A ratio of leak to fault below this ends the search.
_GOOD = 1e-8
# A ratio above this draws a warning.
_ALARMING = 3e-6
# A route that gives up something must do this much better to be preferred.
_WORTHWHILE = 100
# A model that was linearized numerically has its structure only to about ten digits. A leak and a
# ratio up to these are put down to that, where a rank decision has made the basis smaller.
_MODEL_ERROR, _TOLERABLE = 1e-9, 1e-6

_FAILED = "no filter passed its verification; in the first attempt, "
_ADVICE = ". Try other poles or another tol, or remove the model's fastest and weakest modes"
#: How a warning about an inaccurate filter ends.
SIMULATE = "simulate the filter before you rely on it"


@dataclass(frozen=True)
class Note:
    """A way in which the result differs from what was asked for."""

    text: str
    category: type[Warning] | None = UserWarning  # None for a note that is no warning


@dataclass(frozen=True)
class Outcome:
    """A filter, its verification, and the fields of its `info`."""

    q: Any  # a system, periodic or not
    r: Any
    check: FilterCheck
    fields: dict[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    truncated: bool = False  # a rank decision on an inexact model lowered the basis's order
    usability: Usability = field(default_factory=Usability)
    least_order: int | None = None  # of a filter that was passed over as unusable
    fallback: bool = False  # its route gives up least order
    miss: float = 0.0  # its relative distance from the reference, where that is beyond rounding

    def having(self, **fields: object) -> Outcome:
        return replace(self, fields=self.fields | fields)

    def noting(self, text: str, category: type[Warning] | None = UserWarning) -> Outcome:
        return replace(self, notes=(*self.notes, Note(text, category)))

    @cached_property
    def passed(self) -> bool:
        return self.check.passed

    @cached_property
    def ratio(self) -> float:
        """Leak to fault. Frequency by frequency it may be larger, if the peaks show rounding."""
        pointwise = self.check.leak_to_fault
        return min(pointwise, max(rounding_ratio(self.check), pointwise * _GOOD / _TOLERABLE))

    @property
    def excused(self) -> bool:
        """Whether the leak is no more than the error of a numerical linearization."""
        small = self.check.leak <= _MODEL_ERROR and overall_ratio(self.check) <= _TOLERABLE
        return self.truncated and small

    @property
    def good(self) -> bool:
        return self.passed and (self.excused or self.ratio <= _GOOD) and not self.miss

    @property
    def alarming(self) -> bool:
        return self.check.leak_to_fault > _ALARMING and not self.excused

    @property
    def conceded(self) -> bool:
        return self.fallback or any(note.category is AccuracyWarning for note in self.notes)

    def rank(self, usable: bool) -> tuple[bool, bool, bool, float]:
        """Lowest for the best. If it is to be `usable`, that comes before the last digits."""
        wanting = usable and not self.usability.usable
        if wanting:
            cost = (WORTH_AN_ORDER if self.conceded else 1) / (self.usability.efficiency + TINY)
        else:
            cost = max(self.ratio, self.miss, _GOOD / _WORTHWHILE) * (
                _WORTHWHILE if self.conceded else 1
            )
        return not self.passed, self.alarming, wanting, cost


def announce(notes: Iterable[Note]) -> tuple[str, ...]:
    """Raise a warning for each note, and return their texts."""
    distinct = dict.fromkeys(notes)
    for note in distinct:
        if note.category:
            warn(note.text, note.category)
    return tuple(note.text for note in distinct)


def first_verified(
    attempts: Iterable[Callable[[], Outcome]],
    usable: bool = False,
    overrule: bool = True,
    costly: bool = False,
) -> Outcome:
    """The first outcome that is good and, if asked, `usable`. Or else the best that does its job.

    Unless a later route may `overrule` it, a refusal by the first is final. If routes are
    `costly`, any filter whose leak draws no warning counts as good.
    """
    sound: list[Outcome] = []
    reasons: list[str] = []
    refusals: list[NoSolutionError] = []
    reached = False  # a filter that sees the faults, however inaccurate, disproves a refusal
    for attempt in attempts:
        try:
            outcome = attempt()
        except NoSolutionError as error:  # another route may decide a rank differently
            if not (overrule or sound or reasons):
                raise
            refusals += [] if reached else [error]
        except (AccuracyError, np.linalg.LinAlgError) as error:
            reasons.append(str(error).removesuffix(accuracy.REMEDY))
        except SingularPencilError:  # one of our own making, which would mean nothing to the user
            reasons.append(ranks.UNDECIDED)
        else:
            reached = reached or outcome.check.gain > ranks.NEGLIGIBLE
            if not (outcome.passed or nearly_passed(outcome.check)):
                reasons.append("; ".join(outcome.check.problems[:3]))
                continue
            sound.append(outcome)
            good = outcome.good or (costly and outcome.passed and not outcome.alarming)
            if good and (outcome.usability.usable or not usable):
                break
    if refusals and not any(x.passed for x in sound):
        raise refusals[0]
    if not sound:
        reason = reasons[0] if reasons else ranks.UNDECIDED
        raise AccuracyError(_FAILED + reason.removeprefix(_FAILED).removesuffix(_ADVICE) + _ADVICE)
    usable = usable or sound[0].usability.usable  # no later route may spoil that for a last digit
    return _with_reservations(min(sound, key=lambda x: x.rank(usable)), sound)


def with_higher_order_warning(outcome: Outcome) -> Outcome:
    return outcome.noting(
        f"the filter of least order failed its verification, so one of order {outcome.q.order} is "
        "returned; use it, or try other poles if the order matters",
        AccuracyWarning,
    )


def _with_reservations(best: Outcome, tried: list[Outcome]) -> Outcome:
    """With a note on each way in which the chosen filter falls short."""
    order, check = best.q.order, best.check
    unusable = [x for x in tried if x.passed and not x.usability.usable]
    least = min(x.q.order if x.least_order is None else x.least_order for x in (best, *unusable))
    if least < order:
        best = best.noting(
            f"the least order is {least}, but noise would drown that filter or it would settle too "
            f"late, so one of order {order} is returned; minimal=True keeps the least order",
            None,
        )
    elif best.fallback and not unusable:
        best = with_higher_order_warning(best)
    if not best.passed:
        text = f"the filter narrowly fails its verification, as {check.problems[0]}"
        best = best.noting(f"{text}; {SIMULATE}", AccuracyWarning)
    elif best.alarming:
        text = (
            "inputs that the filter should ignore still reach the residual, with up to "
            f"{check.leak_to_fault:.0e} times the response to the weakest fault"
        )
        best = best.noting(f"{text}; set the alarm thresholds above that level", AccuracyWarning)
    if best.miss:
        text = (
            "the response of the filter differs from its target, info.M * sysr, by a relative "
            f"{best.miss:.0e}"
        )
        best = best.noting(f"{text}; {SIMULATE}", AccuracyWarning)
    for text in best.usability.complaints:
        best = best.noting(text, UsabilityWarning)
    return best
