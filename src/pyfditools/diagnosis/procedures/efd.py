"""Exact fault detection and isolation: Procedures EFD and EFDI."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Flag, Tolerance
from ..._html import Record
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...rational.spaces.staircase_basis import Basis
from ...systems.system import SystemLike
from ..measures.checks import Verification
from ..model.fault_model import FaultModel
from ..model.options import DesignMatrices, Options, Thresholds, free_dynamics
from ..steps.design import scale
from .banks import Bank, FilterBank, OneFilter, single_result, specification
from .jobs import Progress, Runner
from .option_texts import SHARED
from .problem import Problem
from .routes import Outcome


def detect_exactly(problem: Problem) -> Outcome:
    """Procedure EFD."""
    model, wanted = problem.model, problem.wanted
    problem.require_solvable()

    # Step 1. Q1 is a basis that decouples the controls, the disturbances and the ignored faults.
    def attempt(basis: Basis, options: Options) -> Outcome:
        # Steps 2 and 3. Q2 combines its rows to least order, keeping every fault visible, and Q3
        # gives them their poles.
        rows = min(options.residuals(problem.dimension), problem.dimension)
        result = problem.compress(basis, rows, problem.demand(), options)

        # Step 4. Scale, and verify what will be returned.
        design = scale(result.design, model, wanted, options.thresholds.frequencies)
        return problem.outcome(basis, result._replace(design=design))

    return problem.concluded(problem.best_of(attempt))


@stored
@dataclass(frozen=True)
class DetectionInfo(Record):
    """How `efdsyn` reached its filter.

    Attributes
    ----------
    tcond : float
        The largest condition number of a transformation, or size of a feedback gain, that the
        design needed. A large one may have cost digits.
    degs : ndarray of int or None
        The orders of the basis filters, of which every filter that ignores controls and
        disturbances is a combination: the left minimal indices of [Gu Gd; I 0], ascending. None if
        the basis was [I, -Gu].
    S : ndarray of bool
        The faults that each row of the basis sees, or of `HDesign` times the basis if that was
        given. It has a page for each frequency if `FDFreq` has several.
    HDesign : ndarray or None
        The weights with which the basis filters were combined. None if the filter was fitted to the
        frequency response instead, as happens where the basis of a large plant is too inaccurate.
    verification : Verification
    notes : tuple of str
        The ways in which the result differs from what was asked for. Each was also raised as a
        warning, except the note that a higher order was chosen because of noise.
    """

    tcond: float
    degs: Array | None
    S: Array
    HDesign: Array
    verification: Verification
    notes: tuple[str, ...]


@public
@documented(SHARED)
def efdsyn(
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
) -> OneFilter[DetectionInfo]:
    """Design a filter whose residual ignores controls and disturbances, and shows every fault.

    The filter Q turns the measured outputs y and the controls u into a residual r. That signal
    settles to zero on a healthy plant, whatever the controls and disturbances do, and leaves zero
    when a fault occurs. To make it insensitive to noise as well, use `afdsyn`.

    Parameters
    ----------
    %(sysf, tol, tolmin, FDTol, FDFreq, rdim, dynamics, nullspace, simple, usable, tcond, HDesign)s

    Returns
    -------
    Q : System
        The stable filter r = Q [y; u], with the input groups ``outputs`` and ``controls``.
    R : System
        The internal form of Q, which is Q driven by the plant: r = Rf f + Rw w + Ra v. It shows how
        the residual responds to the groups ``faults``, ``noise`` and ``aux``. Q is scaled so that
        the weakest fault has the peak gain 1, or the DC gain +1 if `FDFreq` holds 0.
    info : DetectionInfo

    Raises
    ------
    NoSolutionError
        If a fault cannot be detected. The message names it.
    %(raises)s

    Notes
    -----
    Procedure EFD of A. Varga, Solving Fault Diagnosis Problems, 2017. Poles that no
    option fixes are chosen to give the filter an even gain over frequency.

    Examples
    --------
    >>> plant = fdi.tf([[[1], [1]], [[1, 0], [0]]], [1, 2])
    >>> sysf = fdi.fdimodset(plant, controls=0, disturbances=1, faults=0, faults_sen=1)
    >>> Q, R, info = fdi.efdsyn(sysf, poles=[-3])
    >>> Q.shape, Q.poles().real, info.verification.passed
    ((1, 3), array([-3.]), True)
    """
    model = FaultModel(sysf, tolmin=arguments.tolerance(tolmin, "tolmin"))
    dynamics = free_dynamics(model.discrete, smarg, sdeg, poles)
    thresholds = Thresholds.checked(FDTol, FDGainTol, FDFreq)
    options = Options.checked(dynamics, thresholds, tol, nullspace, simple, minimal, tcond)
    problem = Problem(model, [], model.faults, options.with_rows(rdim, HDesign))
    return single_result(problem.solved(detect_exactly), DetectionInfo)


@stored
@dataclass(frozen=True)
class IsolationInfo(Record):
    """How `efdisyn` reached its bank.

    Attributes
    ----------
    tcond : ndarray
        As in `DetectionInfo`, for each filter; 1 where none was designed.
    degs, HDesign : list
        As in `DetectionInfo`, for each filter; None where none was designed.
    verification : Verification
    notes : tuple of str
        The ways in which the result differs from what was asked for. Each was also raised as a
        warning, except the note that a higher order was chosen because of noise.
    """

    tcond: Array
    degs: list[Array | None]
    HDesign: list[Array | None]
    verification: Verification
    notes: tuple[str, ...]


@public
@documented(SHARED)
def efdisyn(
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
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> FilterBank[IsolationInfo]:
    """Design a bank of filters, each of which shows some faults and ignores the others.

    Each filter gives a residual, as in `efdsyn`. The pattern of residuals that respond to a fault
    is that fault's signature, a column of `SFDI`. Faults with different signatures can be told
    apart.

    Parameters
    ----------
    %(sysf, bank, tol, tolmin, FDTol, FDFreq, dynamics, nullspace, simple, usable, tcond)s
    HDesign : sequence of array_like or None, optional
        A design matrix for each filter, as in `efdsyn`.
    %(jobs)s

    Returns
    -------
    Q, R : list of System
        The filters, and the responses of their residuals to faults and noise, as in `efdsyn`. Each
        R has all faults, the ignored ones as zero columns.
    info : IsolationInfo

    Raises
    ------
    NoSolutionError
        If no filter has the pattern of a selected row. The message names the rows and the faults.
    %(raises)s

    See Also
    --------
    fdigenspec : Lists the rows that are possible.

    Notes
    -----
    Procedure EFDI of A. Varga, Solving Fault Diagnosis Problems, 2017: Procedure EFD
    for each row, with the faults to be ignored treated as disturbances.

    Examples
    --------
    >>> plant = fdi.dss(-1, 1, [1, 2])
    >>> sysf = fdi.fdimodset(plant, controls=0, faults=0, faults_sen=[0, 1])
    >>> Q, R, info = fdi.efdisyn(sysf, SFDI=[[0, 1, 1], [1, 0, 1], [1, 1, 0]])
    >>> [q.order for q in Q], fdi.fditspec(R).astype(int).tolist()
    ([0, 1, 1], [[0, 1, 1], [1, 0, 1], [1, 1, 0]])
    """
    model = FaultModel(sysf, tolmin=arguments.tolerance(tolmin, "tolmin"))
    dynamics = free_dynamics(model.discrete, smarg, sdeg, poles)
    thresholds = Thresholds.checked(FDTol, FDGainTol, FDFreq)
    rows, selected = specification(SFDI, FDSelect, model)
    options = Options.checked(dynamics, thresholds, tol, nullspace, simple, minimal, tcond)
    each = options.for_bank(rdim, HDesign, len(rows))

    jobs = {
        i: partial(Problem.for_row(model, rows[i], each[i]).solved, detect_exactly)
        for i in selected
    }
    bank = Bank.design(jobs, len(rows), Runner(executor, progress))
    return bank.result(IsolationInfo, ("degs", "HDesign"), {"tcond": 1.0})
