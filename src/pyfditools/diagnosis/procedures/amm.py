"""Approximate model matching: Procedure AMMS, and `ammsyn`, which calls it."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Flag, Tolerance
from ..._errors import AccuracyError, AccuracyWarning
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils import ranks
from ...pencils.regions import Dynamics
from ...rational.approximation.feedforward import (
    Match,
)
from ...rational.spaces.staircase_basis import Basis
from ...systems.balancing import rescaled, with_balanced_states, with_even_gains
from ...systems.norms import standard_peak
from ...systems.realization import Realization, diagonal, stacked
from ...systems.reduction import ALL, connected, irreducible, minimal_balanced
from ...systems.response import values_at
from ...systems.stability import stable_realization
from ...systems.system import System, SystemLike, adapted, common_time, realization_of
from ..measures.gains import matching_error
from ..measures.performance import Figure
from ..measures.verification import DrivenFilter
from ..model.fault_model import FaultModel
from ..model.groups import BankLike
from ..model.options import DesignMatrices, Options, Thresholds, rank_point
from ..model.reference import Reference
from ..steps.follow import follow, follow_stably, published_apart
from ..steps.whiten import over_cofactor
from .amm_goal import OPTIMAL, Goal
from .banks import FilterBank, OneFilter
from .jobs import Progress, Runner
from .matching import (
    MATCHING_TEXTS,
    RELTOL,
    Matching,
    MatchingInfo,
    at_any_speed,
    kept_rows,
    match_each,
    variants,
    with_pole_complaints,
)
from .problem import Problem
from .routes import SIMULATE, Outcome, first_verified

# The rounding in a measured error, relative to the peak gain of the target.
_ROUNDING = 1e-7
# Beyond this multiple of the optimum, plus this share of the target, a filter is rejected.
_TOLERABLE, _TOLERABLE_ROUNDING = 1.1, 1e-4
# A response that is off by this share of the reference is beyond any rounding of its samples.
_DRIFT = 0.1
# An optimum within this share of the target's peak gain is no better than Q = 0.
_NO_BETTER = 1e-6


def match_approximately(reference: Reference, settings: Matching) -> Outcome:
    """In H2, M shapes the optimum, so other poles may overrule a refusal."""
    each = variants(reference, settings)
    if not settings.h2:
        # The central solution can cancel zeros at infinity so inexactly that M takes the rest.
        each[1:2] = [replace(each[0], nehari=True)]
    # The scale of M is bounded here, so no later try would do better than a filter that passed.
    tries = [partial(_minimize, reference, x) for x in each]
    return at_any_speed(tries, overrule=settings.h2, accuracy=np.inf)


def _minimize(reference: Reference, settings: Matching) -> Outcome:
    """Procedure AMMS, for any reference."""
    model, dynamics = reference.model, settings.options.dynamics

    # Step 1. Decouple the inputs that have neither a target nor a weight.
    problem, notes = _decoupling(reference, settings)
    asked = Goal.of(problem, reference, settings)

    def attempt(least: bool, basis: Basis, own: Options) -> Outcome:
        # Step 2. Keep all rows of the basis, unless fewer were asked for.
        design, h = kept_rows(problem, basis, own, reference, asked.compress and asked.only_faults)

        # Step 3. Dividing by the co-outer factor Go leaves an inner Gi. If Go has a stable inverse,
        # all of P is divided at once.
        goal, g, parts = asked.factorized(design.system)
        width = design.system.inputs
        nonstandard = parts.nonstandard or goal.too_slow(parts.basis)
        regular = not nonstandard and parts.rank == g.inputs
        unit = Realization.identity(parts.rank, model.dt)
        inner = over_cofactor(parts) if regular else stacked([unit, parts.basis.without_e()])
        m = goal.finite_error_factor(inner)

        # Step 4. Find the Y that brings Gi Y nearest to the target, and solve Go X = Y.
        first = final = goal.nearest(inner, m)
        x, condition = first.product[:width, :], 1.0
        if not regular:
            # Step 5. Zeros on the boundary become poles of X, which M removes.
            g = parts.extended[np.r_[:width, g.outputs : g.outputs + parts.rank], :]
            y = connected(first.product[: parts.rank, :], ALL).system
            y = minimal_balanced(with_balanced_states(y))
            if nonstandard:
                x, more, condition = follow_stably(g, y, model, settings.updating, least)
                m = _diagonal_product(m, more)
                final = goal.nearest(inner, m) if more.order else first
            else:
                x, condition = follow(g, y, dynamics.in_time_unit(model.time), least, 0.0)
        return _verified(goal, x, m, first, final.optimum).having(
            tcond=max(design.condition, condition),
            degs=problem.degrees(basis) if goal.only_faults else None,
            HDesign=h if goal.only_faults else None,
            nonstandard=nonstandard,
        )

    outcome, fallback = _least_order_first(asked, attempt)
    return _concluded(outcome, asked, notes + fallback)


def _decoupling(reference: Reference, settings: Matching) -> tuple[Problem, list[str]]:
    """Decouple what has neither a target nor a weight, if possible. The notes say what was not."""
    model, options = reference.model, settings.options
    kept = {*reference.groups, *dict(settings.weights)}
    controls, disturbances = (
        [] if key in kept else model.inputs.group(key) for key in ("controls", "disturbances")
    )
    problem, notes = Problem.for_groups(model, controls + disturbances, [], options), []
    if disturbances and problem.projected.rank == model.plant.outputs:
        notes.append(
            "the disturbances cannot be decoupled with these sensors, so they are only "
            "attenuated; pass Wd to say how much they count in the error"
        )
        problem = Problem.for_groups(model, controls, [], options)
    decoupled = len(problem.silent) == len(model.controls + model.disturbances)
    if decoupled and reference.only_faults and reference.wanted == model.faults:
        problem = replace(problem, wanted=model.faults)
        problem.require_solvable()
        rank = problem.projected.without(model.faults).rank - problem.projected.rank
        if reference.invertible and rank < reference.rows:
            notes.append(
                f"the {reference.rows} faults move the residuals in a space of only dimension "
                f"{rank}, so they cannot be told apart exactly; add a sensor, or estimate fewer "
                "faults"
            )
    return problem, notes


def _diagonal_product(first: Realization, second: Realization) -> Realization:
    whole = first @ second
    return diagonal([irreducible(whole[[j], [j]]) for j in range(whole.inputs)])


def _verified(goal: Goal, x: Realization, m: Realization, first: Match, final: float) -> Outcome:
    """Q, R and M in the user's units, from the dual X of P and the optima before and after M."""
    problem, reference, model = goal.problem, goal.reference, goal.problem.model
    groups = goal.groups
    (q, *_), r = published_apart(
        model, x.dual[:, : model.width], x.dual[:, model.columns(range(model.plant.inputs))], groups
    )
    m = with_even_gains(rescaled(m, 1.0, 1.0, 1 / model.time))

    loop = DrivenFilter(model, realization_of(q))
    loop.even_rows(problem.silent)
    gains = zip(reference.wanted, loop.fault_gains(reference.wanted), strict=True)
    seen = [j for j, gain in gains if gain > ranks.NEGLIGIBLE]
    if blind := [j for j in problem.wanted if j not in seen]:
        if not goal.settings.h2 and first.optimum > goal.size * (1 + goal.accuracy):
            raise AccuracyError(
                "its error is larger than that of a filter whose output is always zero"
            )
        problem.refuse(
            blind,
            " by the optimal filter, since the reference is out of reach; choose a slower sysr, "
            "or one that asks for fewer faults",
        )

    target = m @ reference.target[:, goal.inputs] @ goal.weight
    fields = {
        "M": System(m),
        "gammaopt0": goal.in_user_time(first.optimum),
        "gammaopt": goal.in_user_time(final),
        "gammasub": matching_error(realization_of(r) @ goal.weight, target, goal.settings.h2),
    }
    outcome = Outcome(q, r, loop.check(problem.silent, seen, r), fields)
    outcome = with_pole_complaints(outcome, loop, goal.settings, "a plant with more sensor noise")
    outcome = _compared_with_optimum(outcome, *map(goal.in_user_time, (first.error, goal.size)))
    outcome = _compared_with_plant(outcome, loop, goal)
    if goal.traced:
        text = (
            "a little noise on the plant's inputs was assumed, since otherwise the filter would "
            "never forget the initial state of an undamped mode"
        )
        outcome = outcome.noting(text, None)
    if first.error > first.optimum * (1 + goal.accuracy):
        excess = first.error / first.optimum - 1
        text = (
            f"the error is {excess:.1%} above the least possible, since that would need an "
            "extremely fast or slow pole"
        )
        outcome = outcome.noting(text, None)
    if blind := [j for j in reference.wanted if j not in seen]:
        return outcome.noting(
            f"the optimal filter does not see {model.name_faults(blind)}; add a sensor, or change "
            "sysr"
        )
    return outcome


def _compared_with_plant(outcome: Outcome, loop: DrivenFilter, goal: Goal) -> Outcome:
    """With a warning where Q on the plant is far from R, on which the error was measured.

    A filter that inverts an integrator can be far off at the lowest frequencies, and yet pass.
    """
    model, faults = goal.problem.model, goal.reference.wanted
    columns = model.columns(faults)
    r = realization_of(outcome.r)[:, [goal.inputs.index(j) for j in faults]]
    claimed = values_at(model.in_balanced_units(r, columns), loop.signals.points)
    drift, size = (
        float(abs(x * model.units[columns]).max(initial=0))
        for x in (loop.values[:, :, faults] - claimed, goal.reference.values[:, :, faults])
    )
    if drift <= _DRIFT * size:
        return outcome
    text = (
        "because of rounding, the filter's response to a fault on the plant differs from R by up "
        f"to {drift / size:.0%} of the reference"
    )
    if not goal.settings.h2:
        outcome = outcome.having(gammasub=outcome.fields["gammasub"] + drift)
    return outcome.noting(f"{text}; {SIMULATE}", AccuracyWarning)


def _compared_with_optimum(outcome: Outcome, least: float, size: float) -> Outcome:
    """The error that was measured cannot exceed the optimum times the gain of M."""
    error = outcome.fields["gammasub"]
    relative = error / max(standard_peak(realization_of(outcome.fields["M"])).gain, 1)
    if relative <= least * (1 + OPTIMAL) + _ROUNDING * size:
        return outcome
    text = f"its error is {error:.6g}, where {least:.6g} should be possible"
    if not relative <= _TOLERABLE * least + _TOLERABLE_ROUNDING * size:
        raise AccuracyError(text)
    return outcome.noting(
        f"rounding keeps the filter from the optimum: {text}; reduce the model if that matters",
        AccuracyWarning,
    )


def _least_order_first(
    goal: Goal, attempt: Callable[[bool, Basis, Options], Outcome]
) -> tuple[Outcome, list[str]]:
    """The solution of least order if that is asked for and passes, or else the general one."""
    options, notes = goal.settings.options, []
    squared = replace(
        goal.problem, options=replace(options, minimal=goal.settings.regmin is not False)
    )
    if options.minimal:
        try:
            return first_verified(squared.routes(partial(attempt, True), False)), []
        except AccuracyError:
            notes.append(
                "the solution of least order is unstable, so one of higher order is returned"
            )
    return first_verified(squared.routes(partial(attempt, False), False)), notes


def _concluded(outcome: Outcome, goal: Goal, notes: list[str]) -> Outcome:
    """With these notes, and those on options without effect and on a reference out of reach."""
    problem, settings = goal.problem, goal.settings
    for text in notes:
        outcome = outcome.noting(text)
    if not outcome.fields["M"].order:
        outcome = problem.with_fixed_poles(outcome, "change the poles of sysr instead")
    if goal.compress and not goal.only_faults:
        outcome = outcome.noting(
            "HDesign, simple and regmin were ignored: they act only if sysr responds to all "
            "faults and nothing else; leave them out"
        )
    if not settings.h2 and outcome.fields["gammaopt0"] > (1 - _NO_BETTER) * goal.size > 0:
        outcome = outcome.noting(
            "the reference is out of reach: no filter has a smaller peak error than one whose "
            "output is always zero; choose a slower sysr, or add a sensor"
        )
    return problem.concluded(
        problem.with_rank_point(outcome, problem.model.faults, "the faults", settings.point)
    )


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
        The error of the returned filter, measured on R. If there is a warning that the filter's
        response on the plant differs from R, a peak gain includes that difference.
    """

    nonstandard: bool | Array
    gammaopt0: Figure
    gammaopt: Figure
    gammasub: Figure


def _checked_weight(value: SystemLike, name: str, key: str, model: FaultModel) -> Realization:
    count, g = (
        len(model.inputs.group(key)),
        common_time({"sysf": System(model.original), name: value})[1],
    )
    if not count or g.shape not in ((1, 1), (count, count)):
        raise ValueError(f"{name} has shape {g.shape}, but the plant has {count} {key}")
    weight = stable_realization(realization_of(g), name, advice="").with_(dt=model.dt)
    return diagonal([weight] * (count // weight.inputs))


class _Keywords(TypedDict, total=False):
    """The keywords of `ammsyn`, for its overloads."""

    H2syn: Flag
    reltol: float | None
    Wd: SystemLike | None
    Wu: SystemLike | None
    tol: Tolerance
    tolmin: Tolerance
    smarg: float | None
    sdeg: float | None
    poles: ArrayLike | None
    nullspace: Flag
    simple: Flag
    regmin: Flag
    mindeg: Flag
    tcond: float | None
    freq: complex | None
    HDesign: DesignMatrices | None
    normalize: str | None
    executor: Executor | None
    progress: Progress | None


# A constant matrix is a sequence too, so the overloads overlap.
@overload
def ammsyn(  # type: ignore[overload-overlap]
    sysf: SystemLike, sysr: SystemLike, **options: Unpack[_Keywords]
) -> OneFilter[ApproximateMatchingInfo]: ...
@overload
def ammsyn(
    sysf: SystemLike, sysr: BankLike, **options: Unpack[_Keywords]
) -> FilterBank[ApproximateMatchingInfo]: ...
@public
@documented(MATCHING_TEXTS)
def ammsyn(
    sysf: SystemLike,
    sysr: SystemLike | BankLike,
    *,
    H2syn: Flag = False,
    reltol: float | None = 1e-4,
    Wd: SystemLike | None = None,
    Wu: SystemLike | None = None,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    nullspace: Flag = True,
    simple: Flag = False,
    regmin: Flag = None,
    mindeg: Flag = False,
    tcond: float | None = None,
    freq: complex | None = None,
    HDesign: DesignMatrices | None = None,
    normalize: str | None = "infnorm",
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> OneFilter[ApproximateMatchingInfo] | FilterBank[ApproximateMatchingInfo]:
    """Design the filter whose response to faults and noise is nearest to a reference model.

    The filter's output, the residual, should be r = Mr f, free of noise; with Mr = I it estimates
    the faults f. The error R - M Mr is minimized, where R is the residual's true response. The
    diagonal factor ``info.M`` is I unless the best filter would be unstable or improper.

    Parameters
    ----------
    %(sysf, sysr)s
    H2syn : bool, optional
        Minimize the H2 norm of the error, and not its peak gain.
    reltol : float, optional
        The relative accuracy to which the least peak gain is sought.
    Wd, Wu : System, optional
        A stable weight, scalar or square, on the disturbances or the controls. These then count in
        the error, and are not decoupled.
    %(tol, tolmin, updating, nullspace)s
    regmin : bool, optional
        By default all independent residuals are combined, which gives the optimum over all filters.
        For a lower order at a larger error, True first keeps as many as Mr has rows, of least
        order, and False combines them by a constant matrix.
    simple : bool, optional
        Keep that many residuals, each on its own states.
    HDesign : array_like, optional
        Chooses them by hand, as in `efdsyn`. A bank takes one matrix for each filter.
    mindeg : bool, optional
        Where several filters are optimal, try for the one of least order.
    %(tcond, freq, normalize, jobs)s

    Returns
    -------
    Q : System or list of System
        The stable filter r = Q [y; u], as in `efdsyn`.
    R : System or list of System
        The response of the residual to every group of inputs that it does not ignore.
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
    The peak gain is minimized by bisection on one Riccati equation, whose central solution has at
    most the order of the basis plus that of Mr. If it has an extreme pole, the error may rise by
    up to 5 percent to moderate that, as `info.notes` then says.

    Examples
    --------
    >>> sysf = fdi.fdimodset([[1, 1]], faults=0, noise=1)
    >>> Q, R, info = fdi.ammsyn(sysf, 1.0)
    >>> Q.D.round(6), round(info.gammasub, 6)
    (array([[0.5]]), 0.707107)
    """
    plant = adapted(sysf, "sysf", sysr, Wd, Wu)
    model = FaultModel(plant, carried=("aux",), tolmin=arguments.tolerance(tolmin, "tolmin"))
    dynamics = Dynamics.stabilizing(model.discrete, smarg, sdeg, poles)
    least = arguments.flag(mindeg, "mindeg")
    given = (Wu, "Wu", "controls"), (Wd, "Wd", "disturbances")
    settings = Matching(
        Options.checked(dynamics, Thresholds(), tol, nullspace, simple, least, tcond),
        arguments.choice(normalize, "normalize", ("infnorm", "gain", "dcgain")),
        None if regmin is None else arguments.flag(regmin, "regmin"),
        rank_point(freq),
        smarg is None and sdeg is None and poles is None,
        arguments.flag(H2syn, "H2syn"),
        RELTOL if reltol is None else arguments.number(reltol, "reltol", 0, 1),
        tuple(
            (key, _checked_weight(w, name, key, model)) for w, name, key in given if w is not None
        ),
    )
    runner = Runner(executor, progress)
    return match_each(
        match_approximately, model, sysr, settings, HDesign, runner, ApproximateMatchingInfo
    )
