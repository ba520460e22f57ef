"""Exact model matching: Procedure EMM, and `emmsyn`, which calls it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TypeAlias, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Flag, Tolerance
from ..._errors import AccuracyError, AccuracyWarning, NoSolutionError
from ..._kernels.entry import documented, public
from ...pencils.regions import Dynamics
from ...rational.spaces.staircase_basis import Basis
from ...systems.balancing import rescaled, with_even_gains
from ...systems.realization import Realization, diagonal, stacked
from ...systems.system import System, SystemLike, adapted, realization_of
from ..measures.checks import FilterCheck
from ..measures.verification import DrivenFilter
from ..model.fault_model import FaultModel
from ..model.groups import BankLike
from ..model.options import DesignMatrices, Options, Thresholds, rank_point
from ..model.reference import Reference
from ..steps.follow import follow_stably, is_finely_sampled, normalizer, published_apart
from .banks import FilterBank, OneFilter
from .efd import detect_exactly
from .jobs import Progress, Runner
from .matching import (
    MATCHING_TEXTS,
    Matching,
    MatchingInfo,
    at_any_speed,
    kept_rows,
    match_each,
    spread_of_gains,
    variants,
    with_pole_complaints,
)
from .problem import Problem
from .routes import Outcome, first_verified, with_higher_order_warning

# A row matches if its error, relative to the reference, is below this.
_MATCHED = 1e-5
# Up to this, it is returned with a warning.
_NEARLY_MATCHED = 2e-3
# After this many choices of poles for M, another one rarely rescues an inverse.
_INVERSIONS = 2
# Beyond this order of the plant, the search for a row of least order takes minutes.
_SEARCHED_ORDER = 200
# Residuals with less leak than this, after M has spread their gains, are clean in any units.
_CLEAN = 1e-6

# One way to solve the problem, which yields its routes.
_Plan: TypeAlias = Callable[[], Iterator[Callable[[], Outcome]]]


def match_exactly(reference: Reference, settings: Matching) -> Outcome:
    """By inversion, or where that is too inaccurate by isolating each fault."""
    selected = reference.selected if settings.free_poles and settings.options.h is None else None
    each = variants(reference, settings)[: _INVERSIONS if selected else None]
    if is_finely_sampled(reference.model):
        # The other variable costs digits where the faults nearly lose rank at its infinity.
        each.append(replace(each[:_INVERSIONS][-1], warp=False))
    # Step 1. Decouple what the reference omits.
    problem, inputs = _decoupling(reference, settings.options)
    tries = [partial(_invert, problem, inputs, reference, x) for x in each]
    if selected:
        tries.append(partial(_isolate, reference, settings, selected))
    return at_any_speed(tries)


def _isolate(reference: Reference, settings: Matching, selected: list[int]) -> Outcome:
    """Each row is Mr's entry times a filter for that fault alone, whose response to it is M's."""
    model = reference.model
    least = model.plant.order <= _SEARCHED_ORDER
    options = replace(
        settings.options, usable=least, minimal=least, simple=False, rdim=None if least else 1
    )
    rule = "dcgain" if settings.normalize == "dcgain" else "infnorm"
    rows, scalars, conditions = [], [], []
    for i, fault in enumerate(selected):
        problem = Problem(model, [j for j in model.faults if j != fault], [fault], options)
        try:
            lasting = replace(
                options, thresholds=replace(options.thresholds, frequencies=np.zeros(1))
            )
            found = detect_exactly(replace(problem, options=lasting))
        except (AccuracyError, NoSolutionError):
            found = detect_exactly(problem)
        own, form = realization_of(found.q), realization_of(found.r)
        m = form[:, [model.faults.index(fault)]]
        factor = normalizer(m, rule, i)
        whole = own.with_(b=np.hstack([own.b, form.b]), d=np.hstack([own.d, form.d]))
        rows.append(reference.target[[i], [fault]] @ whole.scaled(factor))
        scalars.append(m.scaled(factor))
        conditions.append(found.fields["tcond"])
    whole, silent = stacked(rows), len(model.controls + model.disturbances)
    spread = np.delete(np.eye(model.width + model.plant.inputs), model.columns(range(silent)), 0)
    q, r = model.published(whole.right_multiplied(spread), ("faults", "noise"))
    loop = DrivenFilter(model, realization_of(q))
    check = _checked(loop, reference, r)
    fields = {"M": System(diagonal(scalars)), "tcond": max(conditions)}
    outcome = Outcome(q, r, check, fields | dict.fromkeys(("freq", "degs", "HDesign")))
    text = (
        "inverting the response to the faults was too inaccurate, so each fault was isolated on "
        f"its own, and M keeps the filter's dynamics, scaled by normalize={rule!r}; check that "
        "info.M is fast enough"
    )
    return first_verified([lambda: outcome.noting(text, AccuracyWarning)])


def _invert(
    problem: Problem, inputs: list[int], reference: Reference, settings: Matching
) -> Outcome:
    """Procedure EMM, once its problem of decoupling is posed. The `inputs` are to be matched."""
    model, options = reference.model, settings.options

    def attempt(compress: bool, least: bool, basis: Basis, own: Options) -> Outcome:
        # Step 2. Keep just enough rows to invert, or all of them.
        design, h = kept_rows(problem, basis, own, reference, compress)
        # Step 3. Solve X R = Mr, and carry Q and the noise along. The diagonal M then makes each
        # row stable and proper.
        g = design.system.dual[[*range(model.width), *model.columns(model.noise + inputs)], :]
        target = reference.normalized[:, inputs].dual
        x, m, condition = follow_stably(g, target, model, settings.updating, least)
        return _verified(reference, settings, inputs, x, m).having(
            tcond=max(design.condition, condition),
            degs=problem.degrees(basis) if reference.only_faults and not options.minimal else None,
            HDesign=h if _inverts(reference, options) else None,
        )

    outcome = _preferred(_plans(problem, reference, settings, attempt), options.minimal)
    return _concluded(outcome, problem, reference, settings)


def _matched(reference: Reference) -> list[int]:
    """The inputs that have a target, which is zero where the reference has no such group."""
    keys = dict.fromkeys(("controls", "disturbances", "faults", *reference.groups))
    return reference.model.inputs.group(*keys)


def _omitted(reference: Reference) -> list[int]:
    """Those of them that the reference has no group for."""
    given = reference.model.inputs.group(*reference.groups)
    return [j for j in _matched(reference) if j not in given]


def _decoupling(reference: Reference, options: Options) -> tuple[Problem, list[int]]:
    """The problem of decoupling the omitted inputs, and the inputs that remain to be matched."""
    matched, silent = _matched(reference), _omitted(reference)
    reference.require_reachable(matched)
    problem = Problem.for_groups(reference.model, silent, reference.wanted, options)
    if not problem.dimension:
        problem.require_solvable()
    return problem, [j for j in matched if j not in silent]


def _inverts(reference: Reference, options: Options) -> bool:
    """Whether as many rows as there are faults are chosen and inverted: Procedure EMMS."""
    return not options.minimal and reference.only_faults and reference.invertible


def _checked(
    loop: DrivenFilter, reference: Reference, r: System, m: Realization | None = None
) -> FilterCheck:
    """Residuals are also compared in the user's units, unless they are clean for this M."""
    omitted = _omitted(reference)
    across = loop.leak_to_fault(omitted, reference.wanted)[0]
    check = loop.check(omitted, reference.wanted, r)
    if across > _NEARLY_MATCHED and (
        m is None or check.leak_to_fault * spread_of_gains(m) > _CLEAN
    ):
        raise AccuracyError(
            "one residual responds so much to an input that it should ignore that this would "
            "hide the response of another to a fault"
        )
    return check


def _verified(
    reference: Reference, settings: Matching, inputs: list[int], x: Realization, m: Realization
) -> Outcome:
    """Q, R and M in the user's units, from the dual X of [Q | Rw]. R must match on `inputs`."""
    model = reference.model
    internal = m @ reference.normalized
    if "noise" not in reference.groups:
        internal += x.dual[:, model.width :].right_multiplied(
            np.eye(model.plant.inputs)[model.noise]
        )
    groups = tuple(dict.fromkeys((*reference.groups, "noise")))
    filters, r = published_apart(
        model, x.dual[:, : model.width], internal, groups, 1 / reference.row_scales
    )
    factor = System(with_even_gains(rescaled(m, 1.0, 1.0, 1 / model.time)))

    def judged(q: System) -> Outcome:
        loop = DrivenFilter(model, realization_of(q))
        check = _checked(loop, reference, r, m)
        if (error := loop.deviation(r, inputs)) > _NEARLY_MATCHED:
            raise AccuracyError(f"its response differs from the target by a relative {error:.1e}")
        outcome = Outcome(q, r, check, {"M": factor, "freq": None}, miss=error * (error > _MATCHED))
        return with_pole_complaints(outcome, loop, settings, "smarg")

    outcomes, errors = list[Outcome](), []
    for q in filters:
        try:
            outcomes.append(replace(judged(q), fallback=bool(outcomes)))
        except AccuracyError as error:
            errors.append(error)
        if outcomes and outcomes[-1].good:
            break
    if not outcomes:
        raise errors[0]
    # As a fallback, the higher order has to be much more accurate.
    return replace(min(outcomes, key=lambda x: x.rank(False)), fallback=False)


def _plans(
    problem: Problem,
    reference: Reference,
    settings: Matching,
    attempt: Callable[[bool, bool, Basis, Options], Outcome],
) -> list[_Plan]:
    """The ways to solve X R = Mr, in order of preference."""
    options, inversion = settings.options, _inverts(reference, settings.options)

    def plan(problem: Problem, compress: bool, least: bool) -> _Plan:
        return partial(problem.routes, partial(attempt, compress, least), False)

    plans = []
    if inversion:
        squared = replace(problem, options=replace(options, minimal=settings.regmin is not False))
        plans.append(plan(squared, compress=True, least=False))
    if options.minimal:
        plans.append(plan(problem, compress=False, least=True))
    # Least order fixes the poles, and unstable ones enlarge M. The general solution can move them.
    square = reference.only_faults and reference.invertible and problem.dimension == reference.rows
    if not (plans and square) and (not inversion or options.h is None):
        plans.append(plan(problem, compress=False, least=False))
    return plans


def _preferred(attempts: list[_Plan], least: bool) -> Outcome:
    """The first design, unless it fails or a later one has an M of lower order."""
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
        outcomes.values(),
        key=lambda x: (not x.good, x.fields["M"].order if x.good else max(x.ratio, x.miss)),
    )
    if least and 0 not in outcomes and isinstance(errors[0], AccuracyError):
        return with_higher_order_warning(best)
    return best


def _concluded(
    outcome: Outcome, problem: Problem, reference: Reference, settings: Matching
) -> Outcome:
    """With the point that confirms the rank, or a note on the options that had no effect."""
    options = settings.options
    if _inverts(reference, options):
        outcome = problem.with_rank_point(
            outcome, problem.model.faults, "the faults", settings.point
        )
    elif (
        options.h is not None
        or options.simple
        or settings.point is not None
        or settings.regmin is False
    ):
        outcome = outcome.noting(
            "HDesign, simple, regmin and freq were ignored: they act only with minimal=False and "
            "an invertible sysr whose inputs are the faults; leave them out"
        )
    return problem.concluded(outcome)


class _Keywords(TypedDict, total=False):
    """The keywords of `emmsyn`, for its overloads."""

    tol: Tolerance
    tolmin: Tolerance
    smarg: float | None
    sdeg: float | None
    poles: ArrayLike | None
    simple: Flag
    minimal: Flag
    regmin: Flag
    tcond: float | None
    freq: complex | None
    HDesign: DesignMatrices | None
    normalize: str | None
    executor: Executor | None
    progress: Progress | None


# A constant matrix is a sequence too, so the overloads overlap.
@overload
def emmsyn(  # type: ignore[overload-overlap]
    sysf: SystemLike, sysr: SystemLike, **options: Unpack[_Keywords]
) -> OneFilter[MatchingInfo]: ...
@overload
def emmsyn(
    sysf: SystemLike, sysr: BankLike, **options: Unpack[_Keywords]
) -> FilterBank[MatchingInfo]: ...
@public
@documented(MATCHING_TEXTS)
def emmsyn(
    sysf: SystemLike,
    sysr: SystemLike | BankLike,
    *,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    simple: Flag = False,
    minimal: Flag = True,
    regmin: Flag = True,
    tcond: float | None = None,
    freq: complex | None = None,
    HDesign: DesignMatrices | None = None,
    normalize: str | None = "gain",
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> OneFilter[MatchingInfo] | FilterBank[MatchingInfo]:
    """Design a filter whose output responds to the faults exactly as a reference model does.

    The filter's output, the residual, is to be r = Mr f; with Mr = I it estimates the faults f.
    Where that would need an unstable or improper filter, r = M Mr f is matched instead, with a
    diagonal factor M such as a low pass. It is returned as ``info.M``.

    Parameters
    ----------
    %(sysf, sysr, tol, tolmin, updating)s
    minimal : bool, optional
        Seek a filter of least order. If False, and Mr is an invertible system of the faults alone,
        one residual for each fault is chosen, and their response to the faults is inverted.
    regmin, simple : bool, optional
        Choose those residuals to be of least order; give each its own states.
    HDesign : array_like, optional
        Chooses them by hand, as in `efdsyn`. A bank takes one matrix for each filter.
    %(tcond, freq, normalize, jobs)s

    Returns
    -------
    Q : System or list of System
        The stable filter r = Q [y; u], as in `efdsyn`.
    R : System or list of System
        The response of the residual: M Mr, followed by the response to the noise. If Mr has a group
        ``noise``, that is matched too.
    info : MatchingInfo

    Raises
    ------
    NoSolutionError
        If Mr responds to something that has no effect on the measurements, or `normalize` asks for
        a DC gain that must vanish.
    %(raises)s

    Notes
    -----
    Procedures EMM and EMMS of A. Varga, Solving Fault Diagnosis Problems, 2017. The
    diagonal M cancels the unstable and infinite poles of each row, so the zero pattern of Mr stays.
    Where least order would cost a larger M, a higher order is preferred. For estimates that settle
    at the size of a constant fault, pass ``normalize='dcgain'``.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.tf(1, [1, 1]), controls=0, faults=0)
    >>> Q, R, info = fdi.emmsyn(sysf, 1.0, poles=[-10], normalize="dcgain")
    >>> R(0).real.round(10), info.M.poles().real.round(10)
    (array([[1.]]), array([-10.]))
    """
    plant = adapted(sysf, "sysf", sysr)
    model = FaultModel(plant, tolmin=arguments.tolerance(tolmin, "tolmin"))
    dynamics = Dynamics.stabilizing(model.discrete, smarg, sdeg, poles)
    settings = Matching(
        Options.checked(dynamics, Thresholds(), tol, None, simple, minimal, tcond),
        arguments.choice(normalize, "normalize", ("gain", "dcgain", "infnorm")),
        arguments.flag(regmin, "regmin", True),
        rank_point(freq),
        smarg is None and sdeg is None and poles is None,
    )
    return match_each(
        match_exactly, model, sysr, settings, HDesign, Runner(executor, progress), MatchingInfo
    )
