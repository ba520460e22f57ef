"""Approximate model matching: Procedure AMMS."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._errors import AccuracyError, AccuracyWarning
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils.regions import Dynamics
from ...rational.approximation.least_distance import Blocks
from ...rational.spaces.range_form import factorize
from ...rational.spaces.staircase_basis import Basis
from ...systems.balancing import rescaled, with_even_gains
from ...systems.norms import standard_peak
from ...systems.realization import Realization, diagonal, side_by_side
from ...systems.reduction import irreducible
from ...systems.stability import stable_realization
from ...systems.system import System, SystemLike, adapted, common_time, realization_of
from ..measures.gains import matching_error
from ..measures.verification import DrivenFilter
from ..model.fault_model import FaultModel
from ..model.options import Options, Thresholds, rank_point
from ..model.reference import Reference
from ..steps.follow import follow, published_apart, stabilize_rows
from .banks import Synthesis
from .jobs import Progress, Runner
from .matching import MATCHING_TEXTS, Matching, MatchingInfo, kept_rows, match_each
from .problem import Problem
from .routes import Outcome, first_verified


def _weight(model: FaultModel, inputs: list[int], settings: Matching) -> Realization:
    """The weight on these inputs, in the user's units."""
    given = dict(settings.weights)
    keys = [key for key, members in model.inputs.groups.items() if members[0] in inputs]
    parts = [
        given.get(key) or Realization.identity(len(model.inputs.group(key)), model.dt)
        for key in keys
    ]
    return diagonal(parts) if parts else Realization.identity(0, model.dt)


def _roll_off(rows: int, k: float) -> Realization:
    unit = np.eye(rows)
    return Realization(-k * unit, k * unit, unit, 0 * unit)


def match_approximately(reference: Reference, settings: Matching) -> Outcome:
    """Procedure AMMS, for any reference."""
    model, options, time = reference.model, settings.options, reference.model.time
    problem, notes = _decoupling(reference, settings)
    inputs = [j for j in range(model.plant.inputs - len(model.aux)) if j not in problem.silent]
    groups = tuple(key for key, members in model.inputs.groups.items() if members[0] in inputs)
    main = bool(problem.wanted)
    compress = options.h is not None or options.simple or settings.regmin is not None
    weight = _weight(model, inputs, settings)
    local = with_even_gains(rescaled(weight, 1.0, 1.0, time))
    target = with_even_gains(rescaled(reference.target[:, inputs], 1.0, 1.0, time)) @ local
    stretch = time**0.5 if settings.h2 and not model.discrete else 1.0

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
        if settings.h2 and not model.discrete and blocks.second.d.any():
            m = _roll_off(reference.rows, -(options.dynamics.degree or 0.0) / time)
            blocks = blocks.times(m)

        # Step 4. Solve it, and then X Go = Y.
        y, first, _ = blocks.nearest(settings.h2, None, settings.reltol)
        g = parts.extended[np.r_[: p.inputs, g.outputs : g.outputs + parts.rank], :]
        x, condition = follow(g, y, options.dynamics.in_time_unit(time), least, 0.0)

        # Step 5. Zeros on the boundary have become poles of X, which M removes.
        final = first
        if parts.nonstandard:
            x, more = stabilize_rows(x, model, options.dynamics, settings.normalize)
            m = _diagonal_product(m, more)
            final = (
                blocks.times(more).nearest(settings.h2, None, settings.reltol).distance
                if more.order
                else first
            )
        q, r = published_apart(model, x.dual[:, : model.width], x.dual[:, model.width :], groups)
        m = with_even_gains(rescaled(m, 1.0, 1.0, 1 / time))
        loop = DrivenFilter(model, realization_of(q))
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
                realization_of(r) @ weight, m @ reference.target[:, inputs] @ weight, settings.h2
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

    squared = replace(problem, options=replace(options, minimal=settings.regmin is not False))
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
    if (
        not settings.h2
        and outcome.fields["gammaopt0"] > (1 - 1e-6) * standard_peak(target).gain > 0
    ):
        notes.append(
            "the reference is out of reach: Q = 0 has the same error; a slower one may help"
        )
    for text in notes:
        outcome = outcome.noting(text)
    return problem.concluded(
        problem.with_rank_point(outcome, model.faults, "the faults", settings.point)
    )


def _diagonal_product(first: Realization, second: Realization) -> Realization:
    whole = first @ second
    return diagonal([irreducible(whole[[j], [j]]) for j in range(whole.inputs)])


def _compared_with_optimum(outcome: Outcome, size: float) -> Outcome:
    """The error that was measured cannot exceed the optimum times the gain of M."""
    error, least = outcome.fields["gammasub"], outcome.fields["gammaopt0"]
    relative = error / max(standard_peak(realization_of(outcome.fields["M"])).gain, 1)
    if relative <= least * (1 + 1e-4) + 1e-7 * size:
        return outcome
    text = f"its error is {error:.6g}, not {least:.6g}"
    if not relative <= 1.1 * least + 1e-4 * size:
        raise AccuracyError(text)
    return outcome.noting(f"rounding keeps the filter from the optimum: {text}", AccuracyWarning)


def _decoupling(reference: Reference, settings: Matching) -> tuple[Problem, list[str]]:
    """Decouple what has neither a target nor a weight, if possible. Also what had to give."""
    model, options = reference.model, settings.options
    kept = {*reference.groups, *dict(settings.weights)}
    controls, disturbances = (
        [] if key in kept else model.inputs.group(key) for key in ("controls", "disturbances")
    )
    problem, notes = Problem.for_groups(model, controls + disturbances, [], options), []
    if disturbances and problem.projected.rank == model.plant.outputs:
        notes.append("the disturbances cannot be decoupled, so they are attenuated; see Wd")
        problem = Problem.for_groups(model, controls, [], options)
    decoupled = len(problem.silent) == len(model.controls + model.disturbances)
    if decoupled and reference.only_faults and reference.wanted == model.faults:
        problem = replace(problem, wanted=model.faults)
        problem.require_solvable()
        rank = problem.projected.without(model.faults).rank - problem.projected.rank
        if reference.invertible and rank < reference.rows:
            notes.append(
                f"the {reference.rows} faults have rank {rank}, so they cannot be told "
                "apart exactly"
            )
    return problem, notes


@stored
@dataclass(frozen=True)
class ApproximateMatchingInfo(MatchingInfo):
    """How `ammsyn` reached its filter. It has the fields of `MatchingInfo` too.

    Attributes
    ----------
    nonstandard : bool
        Whether the faults and noise have zeros on the stability boundary, infinity included in
        continuous time. M is then in general not the identity.
    gammaopt0 : float
        The least error before M is updated for such zeros; an infimum if there are any.
    gammaopt : float
        The least error for the final M.
    gammasub : float
        The error of the returned filter, measured on R.
    """

    nonstandard: Any
    gammaopt0: Any
    gammaopt: Any
    gammasub: Any


def _checked_weight(value: SystemLike, name: str, key: str, model: FaultModel) -> Realization:
    count, g = (
        len(model.inputs.group(key)),
        common_time({"sysf": System(model.original), name: value})[1],
    )
    if not count or g.shape not in ((1, 1), (count, count)):
        raise ValueError(f"{name} has shape {g.shape}, but the plant has {count} {key}")
    weight = stable_realization(realization_of(g), name, advice="").with_(dt=model.dt)
    return diagonal([weight] * (count // weight.inputs))


@public
@documented(MATCHING_TEXTS)
def ammsyn(
    sysf: SystemLike,
    sysr: SystemLike | Sequence[SystemLike],
    *,
    H2syn: bool | None = False,
    reltol: float | None = 1e-4,
    Wd: SystemLike = None,
    Wu: SystemLike = None,
    tol: float | None = 0,
    tolmin: float | None = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    nullspace: bool | None = True,
    simple: bool | None = False,
    regmin: bool | None = None,
    mindeg: bool | None = False,
    tcond: float | None = None,
    freq: complex | None = None,
    HDesign: Any = None,
    normalize: str | None = "infnorm",
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Synthesis:
    """Design the filter whose internal form is nearest to M Mr, in spite of the noise.

    Parameters
    ----------
    %(sysf, sysr)s
    H2syn : bool, optional
        Minimize the H2 norm of the error, and not its peak gain.
    reltol : float, optional
        The relative accuracy of the gamma iteration.
    Wd, Wu : System, optional
        A stable weight, scalar or square, on the disturbances or the controls. These then count in
        the error, and are not decoupled.
    %(tol, tolmin, updating, nullspace)s
    regmin : bool, optional
        By default all rows of the nullspace basis are used, which gives the optimum over all
        filters. For a lower order at a larger error, True first keeps as many rows as Mr has, of
        least order, and False combines them by a constant matrix.
    simple : bool, optional
        Keep that many rows, each on its own states.
    HDesign : array_like, optional
        Keep the rows that this matrix combines, or one matrix for each filter of a bank.
    mindeg : bool, optional
        Where several filters are optimal, try for the one of least order.
    %(tcond, freq, normalize, jobs)s

    Returns
    -------
    Q : System or list of System
        As in `efdsyn`.
    R : System or list of System
        Its internal form, with every group that is not decoupled.
    info : ApproximateMatchingInfo

    Raises
    ------
    NoSolutionError
        If Mr responds to all faults and nothing else, and one of them cannot be detected.
    %(raises)s

    Notes
    -----
    Procedure AMMS of A. Varga, Solving Fault Diagnosis Problems, 2017, with the
    weights of equation (4) in his Numerically reliable methods for optimal design of fault
    detection filters, 2005. Disturbances that cannot be decoupled are attenuated, with a warning.
    If the H2 error would be infinite, M starts as k / (s + k) with k = -`sdeg`.

    Examples
    --------
    >>> sysf = fdi.fdimodset([[1, 1]], faults=0, noise=1)
    >>> Q, R, info = fdi.ammsyn(sysf, 1.0)
    >>> Q.D.round(6), round(info.gammasub, 6)
    (array([[0.5]]), 0.707107)
    """
    sysf = adapted(sysf, "sysf", sysr, Wd, Wu)
    model = FaultModel(sysf, carried=("aux",), tolmin=arguments.tolerance(tolmin, "tolmin"))
    dynamics = Dynamics.stabilizing(model.discrete, smarg, sdeg, poles)
    least = arguments.flag(mindeg, "mindeg")
    given = (Wu, "Wu", "controls"), (Wd, "Wd", "disturbances")
    settings = Matching(
        Options.checked(dynamics, Thresholds(), tol, nullspace, simple, least, tcond),
        arguments.choice(normalize, "normalize", ("infnorm", "gain", "dcgain")),
        None if regmin is None else arguments.flag(regmin, "regmin"),
        rank_point(freq),
        arguments.flag(H2syn, "H2syn"),
        1e-4 if reltol is None else arguments.number(reltol, "reltol", 0, 1),
        tuple(
            (key, _checked_weight(w, name, key, model)) for w, name, key in given if w is not None
        ),
    )
    runner = Runner(executor, progress)
    return match_each(
        match_approximately, model, sysr, settings, HDesign, runner, ApproximateMatchingInfo
    )
