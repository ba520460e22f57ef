"""Exact model matching: Procedure EMM."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._errors import AccuracyError, AccuracyWarning, NoSolutionError
from ..._kernels.entry import documented, public
from ...pencils.regions import Dynamics
from ...rational.spaces.staircase_basis import Basis
from ...systems.balancing import rescaled, with_even_gains
from ...systems.system import System, SystemLike, adapted, realization_of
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


def match_exactly(reference: Reference, settings: Matching) -> Outcome:
    """Procedure EMM."""
    model, options = reference.model, settings.options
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
        x, m = stabilize_rows(x, model, options.dynamics, settings.normalize)
        internal = m @ reference.normalized
        if "noise" not in reference.groups:
            internal += x.dual[:, model.width :].right_multiplied(
                np.eye(model.plant.inputs)[model.noise]
            )
        q, r = published_apart(
            model, x.dual[:, : model.width], internal, groups, 1 / reference.row_scales
        )
        loop = DrivenFilter(model, realization_of(q))
        check = loop.check(silent, reference.wanted, r)
        if check.passed and (error := loop.deviation(r, inputs)) > _MATCHED:
            raise AccuracyError(f"it misses M Mr by {error:.1e} of that")
        fields = {
            "tcond": max(design.condition, condition),
            "degs": problem.degrees(basis)
            if reference.only_faults and not options.minimal
            else None,
            "M": System(with_even_gains(rescaled(m, 1.0, 1.0, 1 / model.time))),
            "HDesign": h if inversion else None,
            "freq": None,
        }
        return Outcome(q, r, check, fields)

    # The solution of least order has poles that nobody chose, which may cost a larger M.
    squared = replace(problem, options=replace(options, minimal=settings.regmin is not False))
    plans = [(squared, True, False)] * inversion + [(problem, False, True)] * options.minimal
    plans += [] if inversion and options.h is not None else [(problem, False, False)]
    routes = [partial(p.routes, partial(attempt, c, k), False) for p, c, k in plans]
    outcome = _preferred(list(routes), options.minimal)
    if inversion:
        outcome = problem.with_rank_point(outcome, model.faults, "the faults", settings.point)
    elif (
        options.h is not None
        or options.simple
        or settings.point is not None
        or settings.regmin is False
    ):
        outcome = outcome.noting(
            "HDesign, simple, regmin and freq act only with minimal=False and an "
            "invertible reference of faults"
        )
    return problem.concluded(outcome)


@public
@documented(MATCHING_TEXTS)
def emmsyn(
    sysf: SystemLike,
    sysr: SystemLike | Sequence[SystemLike],
    *,
    tol: float | None = 0,
    tolmin: float | None = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    simple: bool | None = False,
    minimal: bool | None = True,
    regmin: bool | None = True,
    tcond: float | None = None,
    freq: complex | None = None,
    HDesign: Any = None,
    normalize: str | None = "gain",
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Synthesis:
    """Design a filter whose residual is exactly M Mr times the inputs, with M as near I as can be.

    Parameters
    ----------
    %(sysf, sysr, tol, tolmin, updating)s
    minimal : bool, optional
        Seek a filter of least order. If False, and Mr is an invertible system of the faults alone,
        as many rows of a nullspace basis are chosen and inverted.
    regmin, simple : bool, optional
        Choose those rows to be of least order; give each its own states.
    HDesign : array_like, optional
        The matrix that combines them, or one for each filter of a bank.
    %(tcond, freq, normalize, jobs)s

    Returns
    -------
    Q : System or list of System
        As in `efdsyn`.
    R : System or list of System
        M Mr, followed by the response to the noise if Mr has no such group. Only then is the noise
        left free.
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
    diagonal M takes the unstable and infinite poles of each row, so the zero pattern of Mr stays.
    Where least order would cost a larger M, a higher order is preferred. For Mr = I, the result
    estimates the faults.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.tf(1, [1, 1]), controls=0, faults=0)
    >>> Q, R, info = fdi.emmsyn(sysf, 1.0, poles=[-10], normalize="dcgain")
    >>> R(0).real.round(10), info.M.poles().real.round(10)
    (array([[1.]]), array([-10.]))
    """
    sysf = adapted(sysf, "sysf", sysr)
    model = FaultModel(sysf, tolmin=arguments.tolerance(tolmin, "tolmin"))
    dynamics = Dynamics.stabilizing(model.discrete, smarg, sdeg, poles)
    settings = Matching(
        Options.checked(dynamics, Thresholds(), tol, None, simple, minimal, tcond),
        arguments.choice(normalize, "normalize", ("gain", "dcgain", "infnorm")),
        arguments.flag(regmin, "regmin", True),
        rank_point(freq),
    )
    return match_each(
        match_exactly, model, sysr, settings, HDesign, Runner(executor, progress), MatchingInfo
    )
