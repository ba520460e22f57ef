"""The functions that design filters for periodic plants."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Flag, Tolerance
from .._html import Record
from .._kernels.entry import documented, public
from .._storage import stored
from ..diagnosis.measures.checks import Verification
from ..diagnosis.model.options import one_for_each
from ..diagnosis.model.reference import reference_groups
from ..diagnosis.procedures.banks import Bank, Synthesis, single_result, specification
from ..diagnosis.procedures.jobs import Progress, Runner
from ..diagnosis.procedures.routes import Outcome
from ..systems.signals import inputs_of
from .balancing import with_balanced_states
from .cycle import Cycle
from .detection import Request, detect, detect_in_noise
from .matching import match_exactly, match_in_h2
from .options import SHARED, Settings
from .schur import STABLE_RATE, growth_rate
from .system import PeriodicLike, PeriodicSystem, as_periodic, common_period, standard_cycle
from .verification import PeriodicModel


@stored
@dataclass(frozen=True)
class PeriodicInfo(Record):
    """What goes with a periodic filter or bank.

    Attributes
    ----------
    verification : Verification
    notes : tuple of str
        The ways in which the result differs from what was asked for. Most were also warnings.
    """

    verification: Verification
    notes: tuple[str, ...]


@stored
@dataclass(frozen=True)
class PeriodicMatchingInfo(PeriodicInfo):
    """What goes with a filter of `pemmsyn`, beside the fields of `PeriodicInfo`.

    Attributes
    ----------
    M : PeriodicSystem
        The diagonal, stable factor by which the reference was updated.
    """

    M: PeriodicSystem


@stored
@dataclass(frozen=True)
class PeriodicOptimumInfo(PeriodicMatchingInfo):
    """What goes with a filter of `pammsyn`, beside the fields of `PeriodicMatchingInfo`.

    Attributes
    ----------
    gammaopt : float
        The least H2 error over a period against Mr. If `nonstandard`, no stable filter attains it.
    gammasub : float
        The error of the returned filter against M Mr, measured on R.
    nonstandard : bool
        Whether M is not the identity, as zeros on the unit circle bring about.
    """

    gammaopt: float
    gammasub: float
    nonstandard: bool


@stored
@dataclass(frozen=True)
class PeriodicGapInfo(PeriodicInfo):
    """What goes with `pafdsyn` and `pafdisyn`, beside the fields of `PeriodicInfo`.

    Attributes
    ----------
    gap : float or ndarray
        The peak gain of the weakest fault, or its least gain at `FDFreq`, over the peak gain of the
        noise. It is infinite if the noise is decoupled. A bank has one for each filter, and NaN
        where none was designed.
    """

    gap: float | Array


def _request(
    model: PeriodicModel,
    row: Array,
    rdim: object,
    minimal: Flag,
    FDFreq: object,
    name: str = "rdim",
) -> Request:
    least = None if minimal is None else arguments.flag(minimal, "minimal")
    rows = (None if least is False else 1) if rdim is None else arguments.integer(rdim, name, 1)
    omega = arguments.frequencies(FDFreq, "FDFreq")
    return Request(row, rows, least, np.zeros(0) if omega is None else omega * model.dt)


def _bank(
    procedure: Callable[[PeriodicModel, Request, Settings], Outcome],
    psysf: PeriodicLike,
    SFDI: object,
    FDSelect: object,
    rdim: object,
    minimal: Flag,
    FDFreq: object,
    settings: Settings,
    runner: Runner,
) -> Bank:
    model = PeriodicModel(as_periodic(psysf, "psysf"))
    rows, selected = specification(SFDI, FDSelect, model)
    requests = [
        _request(model, rows[i], x, minimal, FDFreq, f"rdim[{i}]")
        for i, x in enumerate(one_for_each(rdim, "rdim", len(rows), 0))
    ]
    jobs = {i: partial(procedure, model, requests[i], settings) for i in selected}
    return Bank.design(jobs, len(rows), runner)


@public
@documented(SHARED)
def pefdsyn(
    psysf: PeriodicLike,
    *,
    rdim: int | None = None,
    minimal: Flag = None,
    FDFreq: ArrayLike | None = None,
    tol: Tolerance = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
) -> Synthesis[PeriodicSystem, PeriodicSystem, PeriodicInfo]:
    """Design a periodic filter that ignores controls and disturbances, and shows every fault.

    Parameters
    ----------
    %(psysf)s
    rdim : int, optional
        The most residuals at a step. The default is 1, or all that there are if `minimal` is
        False. A step with too few measurements has fewer, or none.
    %(rows, strong, tol, assigned)s

    Returns
    -------
    Q, R : PeriodicSystem
        As in `efdsyn`. Q is scaled so that the weakest fault, if it were white noise of unit power,
        would give the residuals unit power. A fault that acts only at some steps of the period can
        still go unseen.
    info : PeriodicInfo

    Raises
    ------
    NoSolutionError
        If a fault cannot be detected. The message names it.
    %(raises)s

    %(source)s

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.periodic.pss([0.5, 1.5], 1, 1), controls=0, faults=0)
    >>> fdi.periodic.pefdsyn(sysf).info.verification.passed
    True
    """
    model = PeriodicModel(as_periodic(psysf, "psysf"))
    request = _request(model, np.ones(len(model.faults), bool), rdim, minimal, FDFreq)
    settings = Settings.checked(tol, None, smarg, sdeg, poles, free=True)
    return single_result(detect(model, request, settings), PeriodicInfo)


@public
@documented(SHARED)
def pefdisyn(
    psysf: PeriodicLike,
    *,
    SFDI: ArrayLike | None = None,
    FDSelect: Sequence[int] | None = None,
    rdim: int | Sequence[int] | None = None,
    minimal: Flag = None,
    FDFreq: ArrayLike | None = None,
    tol: Tolerance = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Synthesis[list[PeriodicSystem | None], list[PeriodicSystem | None], PeriodicInfo]:
    """Design a bank of periodic filters, each of which shows some faults and ignores the others.

    Parameters
    ----------
    %(psysf, bank, rows, strong, tol, assigned, jobs)s

    Returns
    -------
    Q, R : list of PeriodicSystem
        As in `pefdsyn`.
    info : PeriodicInfo

    Raises
    ------
    NoSolutionError
        If no filter exists for a selected row. The message names the rows and their faults.
    %(raises)s

    %(source)s

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.periodic.pss([0.5, 1.5], 1, [[1], [2]]), controls=0, fs=[0, 1])
    >>> [q.order for q in fdi.periodic.pefdisyn(sysf, SFDI=np.eye(2)).Q]
    [1, 1]
    """
    settings = Settings.checked(tol, None, smarg, sdeg, poles, free=True)
    runner = Runner(executor, progress)
    bank = _bank(detect, psysf, SFDI, FDSelect, rdim, minimal, FDFreq, settings, runner)
    return bank.result(PeriodicInfo, (), {})


@public
@documented(SHARED)
def pafdsyn(
    psysf: PeriodicLike,
    *,
    rdim: int | None = None,
    FDFreq: ArrayLike | None = None,
    tol: Tolerance = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
) -> Synthesis[PeriodicSystem, PeriodicSystem, PeriodicGapInfo]:
    """Design the periodic detection filter with the largest fault-to-noise gap.

    Parameters
    ----------
    %(psysf)s
    rdim : int, optional
        The most residuals at a step. The default is all that there are, which gives the optimum.
    %(strong, tol, assigned)s

    Returns
    -------
    Q, R : PeriodicSystem
        The filter, which ignores controls and disturbances, and its internal form. The noise has a
        peak gain of 1. If it can be decoupled, the filter is that of `pefdsyn` for doing so.
    info : PeriodicGapInfo

    Raises
    ------
    NoSolutionError
        If a fault cannot be detected. The message names it.
    %(raises)s

    %(optimum)s

    Examples
    --------
    >>> plant = fdi.periodic.pss([0.5, 0.8], [[1, 0]], 1, [[0, 0.1]])
    >>> sysf = fdi.fdimodset(plant, controls=0, faults_sen=0, noise=1)
    >>> round(fdi.periodic.pafdsyn(sysf).info.gap, 3)
    10.0
    """
    model = PeriodicModel(as_periodic(psysf, "psysf"))
    request = _request(model, np.ones(len(model.faults), bool), rdim, False, FDFreq)
    settings = Settings.checked(tol, None, smarg, sdeg, poles, free=True)
    return single_result(detect_in_noise(model, request, settings), PeriodicGapInfo)


@public
@documented(SHARED)
def pafdisyn(
    psysf: PeriodicLike,
    *,
    SFDI: ArrayLike | None = None,
    FDSelect: Sequence[int] | None = None,
    rdim: int | Sequence[int] | None = None,
    FDFreq: ArrayLike | None = None,
    tol: Tolerance = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Synthesis[list[PeriodicSystem | None], list[PeriodicSystem | None], PeriodicGapInfo]:
    """Design a bank of periodic filters, each with the largest gap for the faults that it shows.

    Parameters
    ----------
    %(psysf, bank, strong, tol, assigned, jobs)s

    Returns
    -------
    Q, R : list of PeriodicSystem
        As in `pafdsyn`. The faults that a filter ignores are decoupled exactly.
    info : PeriodicGapInfo

    Raises
    ------
    NoSolutionError
        If no filter exists for a selected row. The message names the rows and their faults.
    %(raises)s

    %(optimum)s

    Examples
    --------
    >>> plant = fdi.periodic.pss([0.5, 0.8], [[1, 0, 0]], [[1], [2]], 0.1 * np.eye(2, 3, 1))
    >>> sysf = fdi.fdimodset(plant, controls=0, faults_sen=[0, 1], noise=[1, 2])
    >>> fdi.periodic.pafdisyn(sysf, SFDI=np.eye(2)).info.gap.round(3)
    array([10., 10.])
    """
    settings = Settings.checked(tol, None, smarg, sdeg, poles, free=True)
    runner = Runner(executor, progress)
    bank = _bank(detect_in_noise, psysf, SFDI, FDSelect, rdim, False, FDFreq, settings, runner)
    return bank.result(PeriodicGapInfo, (), {"gap": np.nan})


def _model_and_reference(
    psysf: PeriodicLike, psysr: PeriodicLike, *keys: str
) -> tuple[PeriodicModel, Cycle]:
    """The model, and the reference with these groups as its inputs, on a common period."""
    plant, reference = common_period({"psysf": psysf, "psysr": psysr})
    model = PeriodicModel(plant)
    groups = reference_groups(inputs_of(reference), model.inputs, "psysr")
    inputs = model.inputs.group(*keys)
    if others := set(groups) - set(keys):
        raise ValueError(
            f"psysr may respond only to {' and '.join(keys)}, not to {', '.join(sorted(others))}"
        )
    g = with_balanced_states(standard_cycle(reference, "psysr"))
    if not g.outputs:
        raise ValueError("psysr has no outputs")
    if not (rate := growth_rate(g.a)) < STABLE_RATE:
        raise ValueError(
            f"psysr must be stable, but has a multiplier of modulus {np.exp(rate):.6g} per step"
        )
    selector = np.zeros((g.inputs, model.inputs.count))
    for key, members in groups.items():
        selector[list(members), model.inputs.group(key)] = 1
    mask = model.plant.input_mask[:, inputs]
    selector = selector[:, inputs] * mask[:, None]
    return model, g.with_(b=g.b @ selector, d=g.d @ selector, input_mask=mask)


@public
@documented(SHARED)
def pemmsyn(
    psysf: PeriodicLike,
    psysr: PeriodicLike,
    *,
    tol: Tolerance = 0,
    offset: float | None = None,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
) -> Synthesis[PeriodicSystem, PeriodicSystem, PeriodicMatchingInfo]:
    """Design a periodic filter whose residual is exactly M Mr f, with M = I if that is possible.

    Parameters
    ----------
    %(psysf, psysr, tol, offset, multipliers)s

    Returns
    -------
    Q, R : PeriodicSystem
        The filter, and its response to the faults and the noise.
    info : PeriodicMatchingInfo
        Its diagonal M holds the delays and the unstable zeros that no causal and stable filter can
        undo. It is all-pass unless there are zeros on the unit circle, or, with a warning, unless
        that would take too high a gain.

    Raises
    ------
    NoSolutionError
        If Mr responds to something that has no effect on the measurements.
    %(raises)s

    %(source)s

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.periodic.pss([0.5, 1.5], 1, 1), controls=0, faults=0)
    >>> R = fdi.periodic.pemmsyn(sysf, 1.0).R
    >>> abs(R.simulate([1, 0, 0])).ravel().round(10)
    array([0., 1., 0.])
    """
    model, reference = _model_and_reference(psysf, psysr, "faults")
    outcome = match_exactly(model, reference, Settings.checked(tol, offset, smarg, sdeg, poles))
    return single_result(outcome, PeriodicMatchingInfo)


@public
@documented(SHARED)
def pammsyn(
    psysf: PeriodicLike,
    psysr: PeriodicLike,
    *,
    regmin: Flag = None,
    check_rank: Flag = None,
    tol: Tolerance = 0,
    offset: float | None = None,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
) -> Synthesis[PeriodicSystem, PeriodicSystem, PeriodicOptimumInfo]:
    """Design the periodic filter whose response to faults and noise is nearest to [Mr 0] in H2.

    Parameters
    ----------
    %(psysf, psysr)s
    regmin : bool, optional
        By default the filter draws on all residuals that ignore the controls and disturbances,
        which gives the optimum. True first reduces them to as many as there are faults, of least
        order, as the paper does. False reduces them by a constant matrix.
    check_rank : bool, optional
        True refuses the plant unless, without noise, its measurements determine every value of
        every fault, as the paper assumes. A plant with a slow sensor often fails this test, and the
        optimum exists all the same, so by default a failure is only recorded in ``info.notes``.
        False accepts even a fault that does not show at all.
    %(tol, offset, multipliers)s

    Returns
    -------
    Q, R : PeriodicSystem
        The stable, causal filter, which decouples controls and disturbances, and its internal form.
    info : PeriodicOptimumInfo

    Raises
    ------
    NoSolutionError
        If a fault of the reference does not show in the measurements, or as `check_rank` says.
    %(raises)s

    Notes
    -----
    The five steps of A. Varga's paper on periodic H2-optimal fault detection, with the feedthrough
    of Q4 corrected. Time and memory are linear in the period.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.periodic.pss(0, [[0, 0]], 0, [[[1, 1]], [[1, 0]]]), f=0, n=1)
    >>> Q, R, info = fdi.periodic.pammsyn(sysf, 1.0)
    >>> np.ravel(Q.D).round(6), round(info.gammaopt, 6)
    (array([0.5, 1. ]), 0.707107)
    """
    model, reference = _model_and_reference(psysf, psysr, "faults", "noise")
    least = None if regmin is None else arguments.flag(regmin, "regmin")
    settings = Settings.checked(tol, offset, smarg, sdeg, poles)
    test = None if check_rank is None else arguments.flag(check_rank, "check_rank")
    return single_result(match_in_h2(model, reference, least, test, settings), PeriodicOptimumInfo)
