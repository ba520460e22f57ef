"""FDITOOLS' functions for approximate fault detection and isolation."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from .._html import Record
from .._kernels.entry import documented, public
from ..systems.system import SystemLike
from .approximate import Attenuation, detect_approximately, isolate_approximately
from .banks import Bank, Synthesis, single_result, specification
from .jobs import Progress, Runner
from .model import FaultModel
from .options import (
    SHARED,
    Options,
    Thresholds,
    design_matrices,
    design_matrix,
    free_dynamics,
    one_for_each,
    rank_point,
)
from .problem import Problem
from .verification import Verification
from .whitening import TREATMENT, Treatment

_SHARED = (
    SHARED
    | TREATMENT
    | {
        "noise": """
        gamma : float, optional
            The peak gain that the noise channel is scaled to.
        exact : bool, optional
            Do not optimize: give the rows their poles and scale them as `efdsyn` does.
        """,
    }
)


def _wishes(model: FaultModel, gamma: Any, exact: Any, freq: Any, *treatment: Any) -> Attenuation:
    return Attenuation(
        Treatment.checked(model.discrete, *treatment),
        1.0 if gamma is None else arguments.number(gamma, "gamma", 0, strict=True),
        arguments.flag(exact, "exact"),
        point=rank_point(freq),
    )


def _with_rows(
    options: Options, wishes: Attenuation, rdim: Any, first: Any, second: Any, suffix: str = ""
) -> tuple[Options, Attenuation]:
    rows = options.with_rows(rdim, None, suffix).rdim
    h, h2 = design_matrix(first, f"HDesign{suffix}"), design_matrix(second, f"HDesign2{suffix}")
    given = [len(x) for x in (h, h2) if x is not None]
    if rows is not None and (sum(given) > rows or (len(given) == 2 and sum(given) < rows)):
        raise ValueError(f"rdim{suffix} is {rows}, but the design matrices have {sum(given)} rows")
    return replace(options, rdim=rows, h=h), replace(wishes, h2=h2)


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
        Whether every fault could also be seen with the noise decoupled, which an `rdim` above the
        rank of the noise brings about.
    verification : Verification
    notes : tuple of str
        The ways in which the result differs from what was asked for. Each was also a warning.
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
    tol: float | None = 0,
    tolmin: float | None = 0,
    FDTol: float | None = None,
    FDGainTol: float | None = None,
    FDFreq: ArrayLike | None = None,
    rdim: int | None = None,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    nullspace: bool | None = True,
    simple: bool | None = False,
    minimal: bool | None = True,
    tcond: float | None = None,
    HDesign: ArrayLike | None = None,
    HDesign2: ArrayLike | None = None,
    gamma: float | None = 1,
    exact: bool | None = False,
    freq: complex | None = None,
    nonstd: int | None = 1,
    epsreg: float | None = 0.1,
    sdegzer: float | None = None,
) -> Synthesis:
    """Design a filter that ignores controls and disturbances, and sets faults farthest from noise.

    Parameters
    ----------
    %(sysf, tol, tolmin, FDTol, FDFreq, rdim, dynamics, nullspace, simple, minimal, tcond, HDesign)s
    HDesign2 : array_like, optional
        The same for the rows that decouple the noise.
    %(noise, freq, treatment)s

    Returns
    -------
    Q, R : System
        As in `efdsyn`. The optimized rows come first, as many as the rank of the noise allows. Any
        further rows decouple the noise, and are scaled as in `efdsyn`.
    info : AttenuationInfo

    Raises
    ------
    NoSolutionError
        If a fault cannot be detected, or the rows of `HDesign` have dependent noise.
    %(raises)s

    Notes
    -----
    Procedure AFD of A. Varga, Solving Fault Diagnosis Problems, 2017. Dividing by the
    co-outer factor of the noise gives every fault its largest gain at every frequency, and fixes
    the poles. That is the optimum for the rows kept, and over all filters with ``minimal=False``.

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
    wishes = _wishes(model, gamma, exact, freq, nonstd, epsreg, sdegzer)
    options, wishes = _with_rows(options, wishes, rdim, HDesign, HDesign2)
    outcome = Problem(model, [], model.faults, options).solved(
        partial(detect_approximately, noise=model.noise, wishes=wishes)
    )
    return single_result(outcome, AttenuationInfo)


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
        The filters that attenuate their False faults, because they cannot decouple them.
    verification : Verification
    notes : tuple of str
        The ways in which the result differs from what was asked for. Each was also a warning.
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
    tol: float | None = 0,
    tolmin: float | None = 0,
    FDTol: float | None = None,
    FDGainTol: float | None = None,
    FDFreq: ArrayLike | None = None,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    nullspace: bool | None = True,
    simple: bool | None = False,
    minimal: bool | None = True,
    tcond: float | None = None,
    HDesign: Sequence[Any] | None = None,
    HDesign2: Sequence[Any] | None = None,
    gamma: float | None = 1,
    exact: bool | None = False,
    freq: complex | None = None,
    nonstd: int | None = 1,
    epsreg: float | None = 0.1,
    sdegzer: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Synthesis:
    """Design a bank of filters, each of which sets its own faults farthest from noise.

    Parameters
    ----------
    %(sysf, bank, tol, tolmin, FDTol, FDFreq, dynamics, nullspace, simple, minimal, tcond)s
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
    Procedure AFDI of A. Varga, Solving Fault Diagnosis Problems, 2017. A filter that
    cannot decouple its False faults treats them as noise, with a warning. With a gap of 1 or less,
    it then cannot tell them from its own.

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
    wishes = _wishes(model, gamma, exact, freq, nonstd, epsreg, sdegzer)
    rows, selected = specification(SFDI, FDSelect, model)
    counts = one_for_each(rdim, "rdim", len(rows), 0)
    first, second = (
        design_matrices(HDesign, "HDesign", len(rows)),
        design_matrices(HDesign2, "HDesign2", len(rows)),
    )

    jobs = {}
    for i in selected:
        own, wish = _with_rows(options, wishes, counts[i], first[i], second[i], f"[{i}]")
        procedure = partial(isolate_approximately, wishes=wish)
        jobs[i] = partial(Problem.for_row(model, rows[i], own).solved, procedure)
    bank = Bank.design(jobs, len(rows), Runner(executor, progress))
    vectors = {"tcond": 1.0, "gap": -1.0, "soft": False}
    return bank.result(SoftIsolationInfo, ("degs", "HDesign", "HDesign2", "freq"), vectors)
