"""Exact model matching: Procedure EMM."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import AccuracyError, AccuracyWarning, NoSolutionError
from ..rational.bases import Basis
from ..systems.balancing import evened, rescaled
from ..systems.system import System
from .matching import Matching, follow, kept_rows, published_apart, stabilize_rows
from .options import Options
from .problem import Problem
from .reference import Reference
from .routes import Outcome, first_verified
from .verification import Loop

# The largest error of a row, relative to the reference.
_MATCHED = 1e-5


def _preferred(
    attempts: list[Callable[[], Iterator[Callable[[], Outcome]]]], least: bool
) -> Outcome:
    """The first design, unless it fails or a later one needs less of M."""
    outcomes: dict[int, Outcome] = {}
    errors: list[Exception] = []
    for k, routes in enumerate(attempts):
        try:
            outcomes[k] = first_verified(routes())
        except (AccuracyError, NoSolutionError) as error:
            errors.append(error)
            continue
        if not outcomes[k].fields["M"].order and outcomes[k].good:
            break
    if not outcomes:
        raise errors[0]
    best = min(
        outcomes.values(), key=lambda x: (not x.good, x.fields["M"].order if x.good else x.ratio)
    )
    if least and 0 not in outcomes and isinstance(errors[0], AccuracyError):
        text = (
            "the filter of least order failed its verification, so one of order "
            f"{best.q.order} is returned"
        )
        return best.noting(text, AccuracyWarning)
    return best


def match_exactly(reference: Reference, wishes: Matching) -> Outcome:
    """Procedure EMM."""
    model, options = reference.model, wishes.options
    matched = model.inputs.group(
        *dict.fromkeys(("controls", "disturbances", "faults", *reference.groups))
    )
    silent = [j for j in matched if j not in model.inputs.group(*reference.groups)]
    groups = tuple(dict.fromkeys((*reference.groups, "noise")))

    # Step 1. Decouple what the reference omits.
    reference.require_reachable(matched)
    problem = Problem.for_groups(model, silent, reference.wanted, options)
    if not problem.dimension:
        problem.require_solvable()
    inputs = [j for j in matched if j not in silent]
    inversion = not options.minimal and reference.only_faults and reference.invertible

    def attempt(compress: bool, least: bool, basis: Basis, own: Options) -> Outcome:
        # Step 2. Keep just enough rows to invert, or all of them.
        design, h = kept_rows(problem, basis, own, reference, compress)
        # Step 3. Solve X R = Mr, and carry Q and the noise along.
        g = design.system.dual[[*range(model.width), *model.columns(model.noise + inputs)], :]
        dynamics = options.dynamics.in_time_unit(model.time)
        x, condition = follow(g, reference.normalized[:, inputs].dual, dynamics, least, 0.0)
        # Step 4. The diagonal M makes each row stable and proper.
        x, m = stabilize_rows(x, model, wishes)
        internal = m @ reference.normalized
        if "noise" not in reference.groups:
            internal += x.dual[:, model.width :].right_multiplied(
                np.eye(model.plant.inputs)[model.noise]
            )
        q, r = published_apart(
            model, x.dual[:, : model.width], internal, groups, 1 / reference.row_scales
        )
        loop = Loop(model, q._realization)
        check = loop.check(silent, reference.wanted, r)
        if check.passed and (error := loop.deviation(r, inputs)) > _MATCHED:
            raise AccuracyError(f"it misses M Mr by {error:.1e} of that")
        fields = {
            "tcond": max(design.condition, condition),
            "degs": problem.degrees(basis)
            if reference.only_faults and not options.minimal
            else None,
            "M": System(evened(rescaled(m, 1.0, 1.0, 1 / model.time))),
            "HDesign": h if inversion else None,
            "freq": None,
        }
        return Outcome(q, r, check, fields)

    # The solution of least order has poles that nobody chose, which may cost a larger M.
    squared = replace(problem, options=replace(options, minimal=wishes.regmin is not False))
    plans = [(squared, True, False)] * inversion + [(problem, False, True)] * options.minimal
    plans += [] if inversion and options.h is not None else [(problem, False, False)]
    routes = [partial(p.routes, partial(attempt, c, k), False) for p, c, k in plans]
    outcome = _preferred(list(routes), options.minimal)
    if inversion:
        outcome = problem.with_rank_point(outcome, model.faults, "the faults", wishes.point)
    elif (
        options.h is not None
        or options.simple
        or wishes.point is not None
        or wishes.regmin is False
    ):
        outcome = outcome.noting(
            "HDesign, simple, regmin and freq act only with minimal=False and an "
            "invertible reference of faults"
        )
    return problem.concluded(outcome)
