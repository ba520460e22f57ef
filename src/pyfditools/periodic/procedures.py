"""What the periodic syntheses share. Each of their steps multiplies P = [Q | R] from the left."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .._arguments import Array
from ..diagnosis.procedures.routes import Outcome, first_verified
from ..pencils import ranks
from .cycle import Cycle
from .staircase import Staircase
from .system import cycle_of
from .verification import PeriodicLoop, PeriodicModel

_GROUPS = ("faults", "noise", "aux")
#: The field of an outcome that completes its check, which only the chosen one is worth.
_FULL_CHECK = "full check"


def lifted_rank(p: Cycle, columns: list[int], tol: float) -> int:
    """The normal rank of some columns of the lifted system."""
    return int(Staircase.of(p[:, columns], tol, p).ranks.sum())


def unseen(model: PeriodicModel, p: Cycle, faults: list[int], tol: float) -> list[int]:
    return [j for j in faults if not lifted_rank(p, model.columns([j]), tol)]


def verified_outcome(
    model: PeriodicModel,
    q: Cycle,
    r: Cycle,
    ignored: list[int],
    wanted: list[int],
    lenient: bool = False,
    omega: Array | None = None,
) -> Outcome:
    """An optimal filter may be blind to a fault. If `lenient`, that is a note and no failure."""
    filter_, form = model.published(q, r, _GROUPS)
    loop, silent = (
        PeriodicLoop(model, cycle_of(filter_), omega),
        model.controls + model.disturbances + ignored,
    )
    blind = [
        j
        for j, gain in zip(wanted, loop.gains(wanted), strict=True)
        if lenient and gain <= ranks.NEGLIGIBLE
    ]
    task = silent, [j for j in wanted if j not in blind], form
    outcome = Outcome(filter_, form, loop.verdict(*task), {_FULL_CHECK: partial(loop.check, *task)})
    return (
        outcome.noting(f"the filter does not see {model.name_faults(blind)}") if blind else outcome
    )


def over_routes(
    attempt: Callable[[PeriodicModel, float], Outcome], model: PeriodicModel, tol: float
) -> Outcome:
    """Try each scaling of the model with a few rank tolerances."""

    def over_tolerances(scaled: PeriodicModel) -> Outcome:
        # A tighter tolerance would take rounding for rank, so it may not overrule a refusal.
        attempts = (partial(attempt, scaled, x) for x in ranks.ladder(tol)[:3])
        return first_verified(attempts, overrule=False)

    best = first_verified(partial(over_tolerances, x) for x in (model, model.alternative) if x)
    fields = dict(best.fields)
    check = replace(fields.pop(_FULL_CHECK)(), memory=best.check.memory)
    return replace(best, check=check, fields=fields)
