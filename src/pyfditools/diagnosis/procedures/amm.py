"""Approximate model matching: Procedure AMMS, and `ammsyn`, which calls it."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Flag, Tolerance
from ..._errors import AccuracyError, AccuracyWarning
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils import ranks, regions
from ...pencils.regions import Dynamics
from ...rational.approximation.feedforward import (
    Match,
    nearest_by_nehari,
    nearest_in_h2,
    nearest_in_peak_gain,
    unmatched_at_infinity,
)
from ...rational.spaces.range_form import Factorization, factorize
from ...rational.spaces.staircase_basis import Basis
from ...systems.balancing import rescaled, with_balanced_states, with_even_gains
from ...systems.norms import standard_peak
from ...systems.realization import Realization, diagonal, side_by_side, stacked
from ...systems.reduction import ALL, connected, irreducible, minimal_balanced
from ...systems.response import finite_poles, values_at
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
from ..steps.whiten import ON_BOUNDARY, over_cofactor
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

# An error within this share of the optimum attains it, as the gamma iteration is no finer.
_OPTIMAL = 1e-4
# The rounding in a measured error, relative to the peak gain of the target.
_ROUNDING = 1e-7
# Beyond this multiple of the optimum, plus this share of the target, a filter is rejected.
_TOLERABLE, _TOLERABLE_ROUNDING = 1.1, 1e-4
# A response that is off by this share of the reference is beyond any rounding of its samples.
_DRIFT = 0.1
# A trace of noise is this share of an input that is just too small to matter.
_TRACE = 0.1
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
    asked = _Goal.of(problem, reference, settings)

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


@dataclass(frozen=True)
class _Goal:
    """The weighted error that is to be least, on the `inputs` that are not decoupled."""

    problem: Problem
    reference: Reference
    settings: Matching
    inputs: list[int]
    weight: Realization  # W, in the user's units
    local_weight: Realization  # W, in the balanced unit of time
    target: Realization  # Mr W, in the balanced unit of time
    traced: tuple[int, ...] = ()  # columns of P that count as a trace of further noise

    @classmethod
    def of(cls, problem: Problem, reference: Reference, settings: Matching) -> _Goal:
        model = problem.model
        inputs = [j for j in range(model.plant.inputs - len(model.aux)) if j not in problem.silent]
        weight = _weight(model, inputs, settings)
        local = with_even_gains(rescaled(weight, 1.0, 1.0, model.time))
        target = with_even_gains(rescaled(reference.target[:, inputs], 1.0, 1.0, model.time))
        return cls(problem, reference, settings, inputs, weight, local, target @ local)

    @property
    def only_faults(self) -> bool:
        """Whether the reference responds to all faults and nothing else, as in the book."""
        return bool(self.problem.wanted)

    @cached_property
    def size(self) -> float:
        """The peak gain of the target."""
        return standard_peak(self.target).gain

    @property
    def accuracy(self) -> float:
        """Of the optimum, relative to it."""
        return max(self.settings.reltol, _OPTIMAL)

    @property
    def compress(self) -> bool:
        """Whether the options ask for fewer rows than the basis has."""
        options = self.settings.options
        return options.h is not None or options.simple or self.settings.regmin is not None

    @property
    def continuous_h2(self) -> bool:
        return self.settings.h2 and not self.problem.model.discrete

    def in_user_time(self, norm: float) -> float:
        """Only the H2 norm in continuous time depends on the unit of time."""
        return norm * (self.problem.model.time**0.5 if self.continuous_h2 else 1.0)

    def with_weighted_columns(self, system: Realization) -> Realization:
        """[P, R W], where R holds the columns of P for the `inputs`, in the user's units."""
        model, p = self.problem.model, system.without_e()
        columns = model.columns(self.inputs)
        pick = Realization.static(np.eye(p.inputs)[:, columns] * model.units[columns], model.dt)
        traced = list(self.traced)
        trace = np.eye(p.inputs)[:, traced] * self.problem.yardstick.weights[traced] * _TRACE
        parts = [Realization.identity(p.inputs, model.dt), pick @ self.local_weight]
        return p @ side_by_side([*parts, Realization.static(trace, model.dt)])

    def factorized(self, system: Realization) -> tuple[_Goal, Realization, Factorization]:
        """The dual of [P, R W], its factorization, and the goal that they belong to.

        The optimum would never forget an undamped mode that neither faults nor noise excite. Then
        a trace of noise on the plant's inputs and initial state is added.
        """
        model = self.problem.model
        g = self.with_weighted_columns(system).dual
        rows = range(system.inputs, g.outputs)
        offset = ON_BOUNDARY * model.least_damping if self.settings.free_poles else None
        columns = np.flatnonzero(self.problem.yardstick.weights != model.noise_weights)
        lasting = len(model.lasting_modes.dynamics) and len(columns)
        if self.traced or not (model.has_sensor_noise and lasting):
            return self, g, factorize(g, rows, offset=offset)
        with suppress(AccuracyError, np.linalg.LinAlgError):
            if not (parts := factorize(g, rows, offset=offset)).boundary:
                return self, g, parts
        return replace(self, traced=tuple(columns.tolist())).factorized(system)

    def too_slow(self, inner: Realization) -> bool:
        """Whether the optimum would all but integrate, so that M is to take a pole."""
        model = self.problem.model
        decays = -regions.excess(finite_poles(inner), model.discrete)
        return self.settings.free_poles and bool((decays < ON_BOUNDARY * model.least_damping).any())

    def _dual(self, target: Realization) -> Realization:
        """With zeros for the traced columns."""
        return target.dual.left_multiplied(np.eye(target.inputs + len(self.traced), target.inputs))

    def finite_error_factor(self, inner: Realization) -> Realization:
        """M: a low pass if the H2 error would be infinite, or else I."""
        model, rows, settings = self.problem.model, self.reference.rows, self.settings
        target = self._dual(self.target)
        if self.continuous_h2 and unmatched_at_infinity(inner, target):
            degree = settings.options.dynamics.degree or 0.0
            return _roll_off(rows, settings.speed or -degree / model.time)
        return Realization.identity(rows, model.dt)

    def nearest(self, inner: Realization, m: Realization) -> Match:
        """For the target M Mr W. The last rows of `inner` are Gi."""
        target, settings = self._dual(m @ self.target), self.settings
        if settings.h2:
            return nearest_in_h2(inner, target)
        route = nearest_by_nehari if settings.nehari else nearest_in_peak_gain
        return route(inner, target, settings.reltol)


def _groups(model: FaultModel, inputs: list[int]) -> tuple[str, ...]:
    return tuple(key for key, members in model.inputs.groups.items() if members[0] in inputs)


def _weight(model: FaultModel, inputs: list[int], settings: Matching) -> Realization:
    """The weight on these inputs, in the user's units."""
    given = dict(settings.weights)
    parts = [
        given.get(key) or Realization.identity(len(model.inputs.group(key)), model.dt)
        for key in _groups(model, inputs)
    ]
    return diagonal(parts) if parts else Realization.identity(0, model.dt)


def _roll_off(rows: int, k: float) -> Realization:
    unit = np.eye(rows)
    return Realization(-k * unit, k * unit, unit, 0 * unit)


def _diagonal_product(first: Realization, second: Realization) -> Realization:
    whole = first @ second
    return diagonal([irreducible(whole[[j], [j]]) for j in range(whole.inputs)])


def _verified(goal: _Goal, x: Realization, m: Realization, first: Match, final: float) -> Outcome:
    """Q, R and M in the user's units, from the dual X of P and the optima before and after M."""
    problem, reference, model = goal.problem, goal.reference, goal.problem.model
    groups = _groups(model, goal.inputs)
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
    outcome = _with_drift(outcome, loop, goal)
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


def _with_drift(outcome: Outcome, loop: DrivenFilter, goal: _Goal) -> Outcome:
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
    if relative <= least * (1 + _OPTIMAL) + _ROUNDING * size:
        return outcome
    text = f"its error is {error:.6g}, where {least:.6g} should be possible"
    if not relative <= _TOLERABLE * least + _TOLERABLE_ROUNDING * size:
        raise AccuracyError(text)
    return outcome.noting(
        f"rounding keeps the filter from the optimum: {text}; reduce the model if that matters",
        AccuracyWarning,
    )


def _least_order_first(
    goal: _Goal, attempt: Callable[[bool, Basis, Options], Outcome]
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


def _concluded(outcome: Outcome, goal: _Goal, notes: list[str]) -> Outcome:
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
