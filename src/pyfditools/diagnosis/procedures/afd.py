"""Approximate fault detection and isolation: Procedures AFD and AFDI, `afdsyn` and `afdisyn`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Flag, Tolerance
from ..._errors import NoSolutionError
from ..._html import Record
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils.regions import Dynamics
from ...rational.spaces.staircase_basis import Basis
from ...systems.balancing import balance
from ...systems.connections import vstack
from ...systems.norms import smallest_column_peak, standard_peak
from ...systems.signals import Signals, inputs_of
from ...systems.system import System, SystemLike, realization_of
from ..measures.checks import Verification
from ..measures.gains import quotient, weakest_gain
from ..measures.performance import Figure
from ..model.fault_model import FaultModel
from ..model.options import (
    DesignMatrices,
    Options,
    Thresholds,
    design_matrices,
    design_matrix,
    free_dynamics,
    one_for_each,
    rank_point,
)
from ..steps.compress import Compressed
from ..steps.design import scale
from ..steps.whiten import TREATMENT, Treatment, whiten
from .banks import Bank, FilterBank, OneFilter, single_result, specification
from .efd import detect_exactly
from .jobs import Progress, Runner
from .option_texts import SHARED
from .problem import Problem
from .routes import Outcome

# Rows that the user chose need only this share of the independence asked of rows that we choose.
_INDEPENDENT = 1e-2
# Beyond this order of the plant, whitening takes many seconds on each route.
_COSTLY_ORDER = 200
_SHARED = (
    SHARED
    | TREATMENT
    | {
        "noise": """
        gamma : float, optional
            The filter is scaled so that the peak gain from the noise to the residual is this.
        exact : bool, optional
            Do not optimize the gap, but place the poles and scale the filter as `efdsyn` does.
        """,
    }
)


@dataclass(frozen=True)
class Attenuation:
    """The options about noise."""

    treatment: Treatment
    gamma: float = 1.0
    exact: bool = False
    h2: Array | None = None  # the design matrix of the noise-free rows
    point: complex | None = None


class _Part(NamedTuple):
    """The optimized rows of a filter, or those that decouple the noise."""

    outcome: Outcome
    seen: list[int]
    refusal: NoSolutionError | None  # why it cannot see the other faults


def detect_approximately(problem: Problem, noise: list[int], settings: Attenuation) -> Outcome:
    """Procedure AFD."""
    options = problem.options
    problem.require_solvable()

    # Step 1. Of the rows that decouple u and d, some can decouple the noise as well.
    quiet = replace(problem, ignored=problem.ignored + noise)
    rank = problem.dimension - quiet.dimension
    rows, quiet_rows = _row_counts(options, settings.h2, rank, quiet.dimension)

    # Step 2. The rows with noise get the best gap.
    noisy = replace(problem, options=replace(options, rdim=rows))
    first = _design_part(noisy, partial(_optimize, noise, rows, settings)) if rows else None

    # Step 3. The rows without noise come from Procedure EFD.
    quiet = replace(
        quiet, options=replace(options, rdim=quiet_rows, h=settings.h2, h_name="HDesign2")
    )
    second = _design_part(quiet, detect_exactly) if quiet_rows else None

    # Step 4. Stack them, and measure the gap of the whole.
    whole = _joined(problem, first, second)
    whole = whole.having(
        gap=_gap(problem, whole.r, noise, settings) if rows else np.inf,
        decouplable=bool(quiet.dimension and quiet.projected.visible[0, problem.wanted].all()),
    )
    return problem.concluded(problem.with_rank_point(whole, noise, "the noise", settings.point))


def isolate_approximately(problem: Problem, settings: Attenuation) -> Outcome:
    """Procedure AFDI for one row: strict if that is possible, and otherwise soft."""
    model = problem.model
    try:
        return detect_approximately(problem, model.noise, settings).having(soft=False)
    except NoSolutionError as error:
        if not problem.ignored:
            raise
        reason = str(error)
    soft = detect_approximately(
        replace(problem, ignored=[]), model.noise + problem.ignored, settings
    )
    text = (
        f"{model.name_faults(problem.ignored)} can only be attenuated like noise, not decoupled, "
        f"since otherwise {reason}"
    )
    return soft.having(soft=True).noting(text)


def _row_counts(options: Options, h2: Array | None, noisy: int, free: int) -> tuple[int, int]:
    """How many optimized rows, and how many that decouple the noise."""
    first, second = (None if h is None else len(h) for h in (options.h, h2))
    if first is not None and first > noisy:
        raise NoSolutionError(
            f"HDesign has {first} rows, but the noise has rank {noisy} in the residuals, so only "
            "that many can be optimized; give HDesign fewer rows"
        )
    if second is not None and second > free:
        raise NoSolutionError(
            f"HDesign2 has {second} rows, but the number of residuals that can decouple the noise "
            f"is {free}; give HDesign2 fewer rows, or leave it out"
        )
    if options.rdim is None:
        first = first or (min(1, noisy) if options.minimal else noisy)
        return first, second or (int(not noisy) if options.minimal else free)
    first = first or min(options.rdim - (second or 0), noisy)
    return first, second or min(options.rdim - first, free)


def _design_part(problem: Problem, design: Callable[[Problem], Outcome]) -> _Part:
    """Design one part, leaving out the faults that it cannot see."""
    try:
        return _Part(design(problem), problem.wanted, None)
    except NoSolutionError as error:
        hidden = [problem.model.faults[j] for j in error.faults]
        if not hidden:
            raise
        rest = replace(problem, wanted=[j for j in problem.wanted if j not in hidden])
        return _design_part(rest, design)._replace(refusal=error)


def noisy_rows(
    problem: Problem,
    basis: Basis,
    options: Options,
    rows: int,
    noise: list[int],
    treatment: Treatment | None,
) -> Compressed:
    """Compress to rows whose noise is independent, and whiten it unless there is no `treatment`."""
    model, demand = problem.model, problem.demand(noise, whitened=True)
    # The optimum dictates the poles, so the user's would only distort the regularization.
    trial = (
        replace(options, dynamics=Dynamics.stabilizing(model.discrete)) if treatment else options
    )
    result = problem.compress(basis, rows, demand, trial)
    if options.h is not None and not demand.independence(result.trial) > _INDEPENDENT:
        raise NoSolutionError(
            "the residuals that HDesign selects have linearly dependent responses to the noise; "
            "change HDesign, or leave it out"
        )
    if treatment is None:
        return result
    design, absolute = result.design, problem.observer and options.h is not None
    if absolute and result.h is not None:
        p = model.plant.outputs
        leading = design.system.d[:, :p] * model.units[:p]
        design = design.then(design.system.left_multiplied(result.h @ np.linalg.pinv(leading)))
    design, fixed = whiten(design, model, noise, treatment, options, absolute)
    return result._replace(design=design, fixed_poles=fixed)


def _optimize(noise: list[int], rows: int, settings: Attenuation, problem: Problem) -> Outcome:
    model, frequencies = problem.model, problem.options.thresholds.frequencies
    problem.require_solvable()

    def attempt(basis: Basis, options: Options) -> Outcome:
        treatment = None if settings.exact else settings.treatment
        result = noisy_rows(problem, basis, options, rows, noise, treatment)
        design = scale(result.design, model, problem.wanted if settings.exact else [], frequencies)
        if not settings.exact:
            gain = standard_peak(design.system[:, model.columns(noise)]).gain
            design = design.then(design.system.scaled(settings.gamma / gain))
        return problem.outcome(basis, result._replace(design=design))

    return problem.best_of(attempt, costly=model.plant.order > _COSTLY_ORDER)


def _joined(problem: Problem, first: _Part | None, second: _Part | None) -> Outcome:
    """One verified filter from both parts, which between them must see every fault."""
    parts = [part for part in (first, second) if part]
    if hidden := [j for j in problem.wanted if all(j not in part.seen for part in parts)]:
        problem.refuse(hidden, str(parts[0].refusal).partition("cannot be detected")[2])
    outcomes = [part.outcome for part in parts]
    q, r = _stacked([x.q for x in outcomes]), _stacked([x.r for x in outcomes])
    if len(parts) == 1:
        check = outcomes[0].check
    else:
        check = problem.driven(q).check(problem.silent, problem.wanted, r)
    fields = {"tcond": max(x.fields["tcond"] for x in outcomes)} | _basis_fields(problem, first)
    fields |= {f"{name}2": x for name, x in _basis_fields(problem, second).items()}
    return Outcome(q, r, check, fields, tuple(note for x in outcomes for note in x.notes))


def _gap(problem: Problem, r: System, noise: list[int], settings: Attenuation) -> Figure:
    """The gain of the weakest wanted fault over the peak gain of the noise."""
    inputs, g = problem.model.inputs.group("faults", "noise", "aux"), realization_of(r)
    faults = g[:, [inputs.index(j) for j in problem.wanted]]
    if (omega := problem.options.thresholds.frequencies) is None and faults.inputs:
        beta = smallest_column_peak(balance(faults).with_original_signals)
    else:
        beta = weakest_gain(faults, omega)
    if not settings.exact:  # the rows with noise have been scaled to that gain
        return quotient(beta, settings.gamma)
    return quotient(beta, standard_peak(g[:, [inputs.index(j) for j in noise]]).gain)


def _stacked(parts: list[System]) -> System:
    whole = vstack(parts) if len(parts) > 1 else parts[0]
    return System(
        realization_of(whole), inputs_of(whole), Signals(whole.shape[0]).as_group("residuals")
    )


def _basis_fields(problem: Problem, part: _Part | None) -> dict[str, object]:
    if part is None:
        return {"degs": None, "HDesign": None, "S": np.zeros((0, len(problem.wanted)), bool)}
    outcome, seen, _ = part
    given = outcome.fields["S"]
    structure = np.zeros((len(given), len(problem.wanted), *given.shape[2:]), bool)
    structure[:, [problem.wanted.index(j) for j in seen]] = given
    return {"degs": outcome.fields["degs"], "HDesign": outcome.fields["HDesign"], "S": structure}


def _checked_attenuation(
    model: FaultModel, gamma: object, exact: object, freq: object, *treatment: object
) -> Attenuation:
    return Attenuation(
        Treatment.checked(model.discrete, *treatment),
        1.0 if gamma is None else arguments.number(gamma, "gamma", 0, strict=True),
        arguments.flag(exact, "exact"),
        point=rank_point(freq),
    )


def _with_rows(
    options: Options,
    settings: Attenuation,
    rdim: object,
    first: object,
    second: object,
    suffix: str = "",
) -> tuple[Options, Attenuation]:
    rows = options.with_rows(rdim, None, suffix).rdim
    h, h2 = design_matrix(first, f"HDesign{suffix}"), design_matrix(second, f"HDesign2{suffix}")
    given = [len(x) for x in (h, h2) if x is not None]
    if rows is not None and (sum(given) > rows or (len(given) == 2 and sum(given) < rows)):
        raise ValueError(
            f"rdim{suffix} is {rows}, but the design matrices have {sum(given)} rows; make them "
            "agree, or leave out rdim"
        )
    return replace(options, rdim=rows, h=h), replace(settings, h2=h2)


@stored
@dataclass(frozen=True)
class AttenuationInfo(Record):
    """How `afdsyn` reached its filter.

    Attributes
    ----------
    tcond, degs, S, HDesign
        As in `DetectionInfo`, for the optimized rows. Without such rows S has none, and `degs` and
        `HDesign` are None.
    degs2, S2, HDesign2
        The same for the rows that decouple the noise.
    freq : complex
        A point at which the rank of the noise channel was confirmed.
    gap : float
        The gain of the weakest fault over the peak gain of the noise, for the whole R.
    decouplable : bool
        Whether every fault could also be seen by residuals that ignore the noise altogether. To get
        them, raise `rdim` above the rank of the noise.
    verification : Verification
    notes : tuple of str
        The ways in which the result differs from what was asked for. Each was also raised as a
        warning, except the note that a higher order was chosen because of noise.
    """

    tcond: float
    degs: Array | None
    degs2: Array | None
    S: Array
    S2: Array
    HDesign: Array | None
    HDesign2: Array | None
    freq: complex
    gap: float
    decouplable: bool
    verification: Verification
    notes: tuple[str, ...]


@public
@documented(_SHARED)
def afdsyn(
    sysf: SystemLike,
    *,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    FDTol: Tolerance = None,
    FDGainTol: Tolerance = None,
    FDFreq: ArrayLike | None = None,
    rdim: int | None = None,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    nullspace: Flag = True,
    simple: Flag = False,
    minimal: Flag = None,
    tcond: float | None = None,
    HDesign: ArrayLike | None = None,
    HDesign2: ArrayLike | None = None,
    gamma: float | None = 1,
    exact: Flag = False,
    freq: complex | None = None,
    nonstd: int | None = None,
    epsreg: float | None = 0.1,
    sdegzer: float | None = None,
) -> OneFilter[AttenuationInfo]:
    """Design a filter that ignores controls and disturbances, and best shows faults above noise.

    As in `efdsyn`, the filter's output is a residual, which responds only to faults and noise. This
    one is optimized for the fault-to-noise gap: the peak gain from the weakest fault to the
    residual, over the peak gain from the noise. A fault larger than the noise divided by the gap
    can stand out from it.

    Parameters
    ----------
    %(sysf, tol, tolmin, FDTol, FDFreq, rdim, dynamics, nullspace, simple, usable, tcond, HDesign)s
    HDesign2 : array_like, optional
        The same for the residuals that ignore the noise altogether.
    %(noise, freq, treatment)s

    Returns
    -------
    Q, R : System
        The filter, and the response of its residual to faults and noise, as in `efdsyn`. The
        optimized residuals come first, at most as many as have independent noise. Any further ones
        ignore the noise altogether, and are scaled as in `efdsyn`.
    info : AttenuationInfo

    Raises
    ------
    NoSolutionError
        If a fault cannot be detected, or the rows of `HDesign` have dependent noise.
    %(raises)s

    Notes
    -----
    Procedure AFD of A. Varga, Solving Fault Diagnosis Problems, 2017. The filter is divided by the
    minimum-phase (co-outer) factor of its response to the noise, which makes that response flat and
    fixes the poles. Every fault then has its largest gain at every frequency: among all filters
    with ``minimal=False``, and otherwise for the residuals that were chosen.

    Examples
    --------
    >>> plant = fdi.tf([[[1], [1, 3]]], [1, 1])
    >>> sysf = fdi.fdimodset(plant, controls=0, faults=0, noise=1)
    >>> Q, R, info = fdi.afdsyn(sysf)
    >>> round(info.gap, 6), Q.poles().real.round(6)
    (0.333333, array([-3.]))
    """
    model = FaultModel(sysf, carried=("aux",), tolmin=arguments.tolerance(tolmin, "tolmin"))
    dynamics = free_dynamics(model.discrete, smarg, sdeg, poles)
    thresholds = Thresholds.checked(FDTol, FDGainTol, FDFreq)
    options = Options.checked(dynamics, thresholds, tol, nullspace, simple, minimal, tcond)
    settings = _checked_attenuation(model, gamma, exact, freq, nonstd, epsreg, sdegzer)
    options, settings = _with_rows(options, settings, rdim, HDesign, HDesign2)
    outcome = Problem(model, [], model.faults, options).solved(
        partial(detect_approximately, noise=model.noise, settings=settings)
    )
    return single_result(outcome, AttenuationInfo)


@stored
@dataclass(frozen=True)
class SoftIsolationInfo(Record):
    """How `afdisyn` reached its bank. Each field has an entry for each row of `SFDI`.

    Attributes
    ----------
    tcond, degs, HDesign, HDesign2, freq
        As in `AttenuationInfo`; 1 or None where no filter was designed.
    gap : ndarray
        The gain of the weakest wanted fault over that of the noise and the other faults; -1 where
        no filter was designed.
    soft : ndarray of bool
        True for the filters that cannot ignore the faults that are False in their row, and only
        attenuate them like noise.
    verification : Verification
    notes : tuple of str
        The ways in which the result differs from what was asked for. Each was also raised as a
        warning, except the note that a higher order was chosen because of noise.
    """

    tcond: Array
    degs: list[Array | None]
    HDesign: list[Array | None]
    HDesign2: list[Array | None]
    freq: list[complex | None]
    gap: Array
    soft: Array
    verification: Verification
    notes: tuple[str, ...]


@public
@documented(_SHARED)
def afdisyn(
    sysf: SystemLike,
    *,
    SFDI: ArrayLike | None = None,
    FDSelect: Sequence[int] | None = None,
    rdim: int | Sequence[int] | None = None,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    FDTol: Tolerance = None,
    FDGainTol: Tolerance = None,
    FDFreq: ArrayLike | None = None,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    nullspace: Flag = True,
    simple: Flag = False,
    minimal: Flag = None,
    tcond: float | None = None,
    HDesign: DesignMatrices | None = None,
    HDesign2: DesignMatrices | None = None,
    gamma: float | None = 1,
    exact: Flag = False,
    freq: complex | None = None,
    nonstd: int | None = None,
    epsreg: float | None = 0.1,
    sdegzer: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> FilterBank[SoftIsolationInfo]:
    """Design a bank of filters, each of which best shows its own faults above noise.

    As in `efdisyn`, the pattern of residuals that respond tells which fault has occurred. As in
    `afdsyn`, each filter is optimized for its gap: the gain from its weakest fault over that from
    the noise.

    Parameters
    ----------
    %(sysf, bank, tol, tolmin, FDTol, FDFreq, dynamics, nullspace, simple, usable, tcond)s
    HDesign, HDesign2 : sequence of array_like or None, optional
        The design matrices of each filter, as in `afdsyn`.
    %(noise, freq, treatment, jobs)s

    Returns
    -------
    Q, R : list of System
        As in `afdsyn`. Each R has all faults.
    info : SoftIsolationInfo

    Raises
    ------
    NoSolutionError
        If a wanted fault cannot be detected at all.
    %(raises)s

    Notes
    -----
    Procedure AFDI of A. Varga, Solving Fault Diagnosis Problems, 2017. A filter that cannot ignore
    the faults that are False in its row treats them as noise, with a warning. With a gap of 1 or
    less, it then cannot tell them from its own.

    Examples
    --------
    >>> plant = fdi.dss(-1, [1, 0], [1, 2], [[0, 1], [0, 1]])
    >>> sysf = fdi.fdimodset(plant, controls=0, faults_sen=[0, 1], noise=1)
    >>> fdi.afdisyn(sysf, SFDI=np.eye(2)).info.gap.round(6)
    array([1., 1.])
    """
    model = FaultModel(sysf, carried=("aux",), tolmin=arguments.tolerance(tolmin, "tolmin"))
    dynamics = free_dynamics(model.discrete, smarg, sdeg, poles)
    thresholds = Thresholds.checked(FDTol, FDGainTol, FDFreq)
    options = Options.checked(dynamics, thresholds, tol, nullspace, simple, minimal, tcond)
    settings = _checked_attenuation(model, gamma, exact, freq, nonstd, epsreg, sdegzer)
    rows, selected = specification(SFDI, FDSelect, model)
    counts = one_for_each(rdim, "rdim", len(rows), 0)
    first, second = (
        design_matrices(HDesign, "HDesign", len(rows)),
        design_matrices(HDesign2, "HDesign2", len(rows)),
    )

    jobs = {}
    for i in selected:
        own, attenuation = _with_rows(options, settings, counts[i], first[i], second[i], f"[{i}]")
        procedure = partial(isolate_approximately, settings=attenuation)
        jobs[i] = partial(Problem.for_row(model, rows[i], own).solved, procedure)
    bank = Bank.design(jobs, len(rows), Runner(executor, progress))
    vectors = {"tcond": 1.0, "gap": -1.0, "soft": False}
    return bank.result(SoftIsolationInfo, ("degs", "HDesign", "HDesign2", "freq"), vectors)
