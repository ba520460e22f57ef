"""Approximate model matching: Procedure AMMS."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import AccuracyError, AccuracyWarning
from ..rational.bases import Basis
from ..rational.matching import Blocks
from ..rational.ranges import factorize
from ..systems.balancing import evened, rescaled
from ..systems.norms import standard_peak
from ..systems.realization import Realization, diagonal, side_by_side
from ..systems.reduction import irreducible
from ..systems.system import System
from .gains import matching_error
from .matching import Matching, follow, kept_rows, published_apart, stabilize_rows
from .model import FaultModel
from .options import Options
from .problem import Problem
from .reference import Reference
from .routes import Outcome, first_verified
from .verification import Loop


def _weight(model: FaultModel, inputs: list[int], wishes: Matching) -> Realization:
    """The weight on these inputs, in the user's units."""
    given = dict(wishes.weights)
    keys = [key for key, members in model.inputs.groups.items() if members[0] in inputs]
    parts = [
        given.get(key) or Realization.identity(len(model.inputs.group(key)), model.dt)
        for key in keys
    ]
    return diagonal(parts) if parts else Realization.identity(0, model.dt)


def _roll_off(rows: int, k: float) -> Realization:
    unit = np.eye(rows)
    return Realization(-k * unit, k * unit, unit, 0 * unit)


def match_approximately(reference: Reference, wishes: Matching) -> Outcome:
    """Procedure AMMS, for any reference."""
    model, options, time = reference.model, wishes.options, reference.model.time
    problem, notes = _decoupling(reference, wishes)
    inputs = [j for j in range(model.plant.inputs - len(model.aux)) if j not in problem.silent]
    groups = tuple(key for key, members in model.inputs.groups.items() if members[0] in inputs)
    main = bool(problem.wanted)
    compress = options.h is not None or options.simple or wishes.regmin is not None
    weight = _weight(model, inputs, wishes)
    local = evened(rescaled(weight, 1.0, 1.0, time))
    target = evened(rescaled(reference.target[:, inputs], 1.0, 1.0, time)) @ local
    stretch = time**0.5 if wishes.h2 and not model.discrete else 1.0

    def attempt(least: bool, basis: Basis, own: Options) -> Outcome:
        # Steps 1 and 2. Decouple, and keep all rows unless fewer were asked for.
        design, h = kept_rows(problem, basis, own, reference, compress and main)
        p, columns = design.system.without_e(), model.columns(inputs)
        pick = Realization.static(np.eye(p.inputs)[:, columns] * model.units[columns], model.dt)
        g = (p @ side_by_side([Realization.identity(p.inputs, model.dt), pick @ local])).dual

        # Step 3. The co-outer factor leaves the least distance problem [F1 - Y, F2].
        parts = factorize(g, range(p.inputs, g.outputs))
        blocks, m = (
            Blocks.of(parts.basis, target.dual),
            Realization.identity(reference.rows, model.dt),
        )
        if wishes.h2 and not model.discrete and blocks.second.d.any():
            m = _roll_off(reference.rows, -(options.dynamics.degree or 0.0) / time)
            blocks = blocks.times(m)

        # Step 4. Solve it, and then X Go = Y.
        y, first, _ = blocks.nearest(wishes.h2, None, wishes.reltol)
        g = parts.extended[np.r_[: p.inputs, g.outputs : g.outputs + parts.rank], :]
        x, condition = follow(g, y, options.dynamics.in_time_unit(time), least, 0.0)

        # Step 5. Zeros on the boundary have become poles of X, which M removes.
        final = first
        if parts.nonstandard:
            x, more = stabilize_rows(x, model, wishes)
            m = _diagonal_product(m, more)
            final = (
                blocks.times(more).nearest(wishes.h2, None, wishes.reltol).distance
                if more.order
                else first
            )
        q, r = published_apart(model, x.dual[:, : model.width], x.dual[:, model.width :], groups)
        m = evened(rescaled(m, 1.0, 1.0, 1 / time))
        loop = Loop(model, q._realization)
        loop.even_rows(problem.silent)
        seen = [
            j
            for j, gain in zip(reference.wanted, loop.gains(reference.wanted), strict=True)
            if gain > 1e-8
        ]
        if blind := [j for j in problem.wanted if j not in seen]:
            problem.refuse(blind, " by the optimal filter, for which the reference is out of reach")
        fields = {
            "tcond": max(design.condition, condition),
            "degs": problem.degrees(basis) if main else None,
            "HDesign": h if main else None,
            "M": System(m),
            "nonstandard": parts.nonstandard,
            "gammaopt0": first * stretch,
            "gammaopt": final * stretch,
            "gammasub": matching_error(
                r._realization @ weight, m @ reference.target[:, inputs] @ weight, wishes.h2
            ),
        }
        outcome = Outcome(q, r, loop.check(problem.silent, seen, r), fields)
        outcome = _compared_with_optimum(outcome, standard_peak(target).gain * stretch)
        blind = [j for j in reference.wanted if j not in seen]
        return (
            outcome.noting(f"the optimal filter does not see {model.name_faults(blind)}")
            if blind
            else outcome
        )

    squared = replace(problem, options=replace(options, minimal=wishes.regmin is not False))
    outcome = None
    if options.minimal:
        try:
            outcome = first_verified(squared.routes(partial(attempt, True), False))
        except AccuracyError:
            notes.append(
                "the solution of least order is unstable, so one of higher order is returned"
            )
    outcome = outcome or first_verified(squared.routes(partial(attempt, False), False))
    if compress and not main:
        notes.append(
            "HDesign, simple and regmin act only on a reference of all faults and nothing else"
        )
    if not wishes.h2 and outcome.fields["gammaopt0"] > (1 - 1e-6) * standard_peak(target).gain > 0:
        notes.append(
            "the reference is out of reach: Q = 0 has the same error; a slower one may help"
        )
    for text in notes:
        outcome = outcome.noting(text)
    return problem.concluded(
        problem.with_rank_point(outcome, model.faults, "the faults", wishes.point)
    )


def _diagonal_product(first: Realization, second: Realization) -> Realization:
    whole = first @ second
    return diagonal([irreducible(whole[[j], [j]]) for j in range(whole.inputs)])


def _compared_with_optimum(outcome: Outcome, size: float) -> Outcome:
    """The error that was measured cannot exceed the optimum times the gain of M."""
    error, least = outcome.fields["gammasub"], outcome.fields["gammaopt0"]
    relative = error / max(standard_peak(outcome.fields["M"]._realization).gain, 1)
    if relative <= least * (1 + 1e-4) + 1e-7 * size:
        return outcome
    text = f"its error is {error:.6g}, not {least:.6g}"
    if not relative <= 1.1 * least + 1e-4 * size:
        raise AccuracyError(text)
    return outcome.noting(f"rounding keeps the filter from the optimum: {text}", AccuracyWarning)


def _decoupling(reference: Reference, wishes: Matching) -> tuple[Problem, list[str]]:
    """Decouple what has neither a target nor a weight, if possible. Also what had to give."""
    model, options = reference.model, wishes.options
    kept = {*reference.groups, *dict(wishes.weights)}
    controls, disturbances = (
        [] if key in kept else model.inputs.group(key) for key in ("controls", "disturbances")
    )
    problem, notes = Problem.for_groups(model, controls + disturbances, [], options), []
    if disturbances and problem.remainders.rank == model.plant.outputs:
        notes.append("the disturbances cannot be decoupled, so they are attenuated; see Wd")
        problem = Problem.for_groups(model, controls, [], options)
    decoupled = len(problem.silent) == len(model.controls + model.disturbances)
    if decoupled and reference.only_faults and reference.wanted == model.faults:
        problem = replace(problem, wanted=model.faults)
        problem.require_solvable()
        rank = problem.remainders.without(model.faults).rank - problem.remainders.rank
        if reference.invertible and rank < reference.rows:
            notes.append(
                f"the {reference.rows} faults have rank {rank}, so they cannot be told "
                "apart exactly"
            )
    return problem, notes
