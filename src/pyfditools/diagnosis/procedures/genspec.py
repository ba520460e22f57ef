"""Which patterns of seen and ignored faults a residual can have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial, singledispatch
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Tolerance
from ..._errors import NoSolutionError
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...systems.system import SystemLike, as_system
from ..measures.forms import Periodic, first_periodic
from ..model.fault_model import FaultModel
from ..model.options import Options, Thresholds, free_dynamics
from .efd import detect_exactly
from .jobs import Progress, Runner
from .option_texts import SHARED
from .problem import Problem

# More patterns than this take long to list, and are too many to choose a bank from.
_MOST_PATTERNS = 200_000


def _is_seen_at_frequencies(problem: Problem) -> bool:
    return not problem.blind_spots(problem.first_basis(), problem.options.dynamics)


@singledispatch
def achievable_rows(
    sysf: object,
    groups: Mapping[str, Sequence[int]],
    thresholds: Thresholds,
    sdeg: float | None,
    tol: object,
    limit: int,
) -> Array:
    """The rows of `fdigenspec`, in any sequence. Periodic systems register their own."""
    model = FaultModel(as_system(sysf, "sysf"), groups=groups).started_at_rest()
    options = Options.checked(free_dynamics(model.discrete, None, sdeg, None), thresholds, tol)
    if not model.faults:
        return np.zeros((0, 0), bool)

    start = replace(model.projected, level=thresholds.weak)
    start = start.take(model.faults)
    if (estimate := start.most_specifications()) > limit:
        raise ValueError(
            f"there could be {estimate} specifications, above limit = {limit}; raise it, drop some "
            "faults, or test the rows that you need with fdichkspec"
        )
    rows = np.concatenate(list(start.specifications()))
    if thresholds.frequencies is None:
        return rows
    return rows[[_is_seen_at_frequencies(Problem.for_row(model, row, options)) for row in rows]]


@public
@documented(SHARED)
def fdigenspec(
    sysf: SystemLike | Periodic,
    *,
    tol: Tolerance = 0,
    FDTol: Tolerance = None,
    FDGainTol: Tolerance = None,
    FDFreq: ArrayLike | None = None,
    sdeg: float | None = None,
    m1: int | None = None,
    limit: int | None = _MOST_PATTERNS,
) -> Array:
    """List every pattern of seen and ignored faults that one residual can have.

    A residual is the output of a filter that ignores the controls and disturbances. Any of these
    patterns can be a row of `SFDI` in `efdisyn`, and `select_rows` picks the fewest that tell the
    faults apart.

    Parameters
    ----------
    sysf : System or PeriodicSystem
        The plant, with the input groups of `fdimodset`. If it has none of ``controls``,
        ``disturbances`` and ``faults``, all inputs are faults.
    tol : float, optional
        Rank tolerance of the state-space reductions that `FDFreq` needs, relative to the balanced
        plant. The default, 0, chooses one.
    %(FDTol, FDFreq)s
    sdeg : float, optional
        The poles of the trial filters are kept to this real part, or in discrete time modulus. It
        matters only through the gains that meet `FDGainTol`.
    m1 : int, optional
        Disregard all groups: the first `m1` inputs are disturbances, and the rest faults.
    limit : int, optional
        Refuse at once, with a ValueError, if there could be more rows than this. With k faults of
        rank r, there are up to C(k, 0) + ... + C(k, r - 1). A periodic plant has no such
        bound, and is refused when more have been found.

    Returns
    -------
    ndarray of bool
        One row for each pattern and one column for each fault, sorted as binary numbers with fault
        0 leading. With `FDFreq`, only the rows whose faults are seen at all those frequencies.

    Notes
    -----
    A residual that ignores a set of faults ignores all in their span, and a generic one sees the
    rest. So there is one pattern for each set of faults whose span holds no further fault, once the
    disturbances are projected out. The sets are enumerated from samples of the frequency response.
    The result is that of Procedure GENSPEC in A. Varga, Solving Fault Diagnosis Problems, 2017.

    For a periodic plant, each set costs one periodic annihilator, which is linear in the period.
    There `tol` decides all ranks, `FDTol` is refused, and `sdeg` is a modulus per step. A fault is
    seen at a frequency if a sinusoid leaves a steady residual at some step of the period.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.dss(-1, 1, [1, 2]), controls=0, faults=0, faults_sen=[0, 1])
    >>> fdi.fdigenspec(sysf).astype(int).tolist()
    [[0, 1, 1], [1, 0, 1], [1, 1, 0], [1, 1, 1]]
    """
    system = first_periodic([sysf]) or as_system(sysf, "sysf")
    inputs = range(system.shape[1])
    groups = {
        key: system.input_groups.get(key, ()) for key in ("controls", "disturbances", "faults")
    }
    if m1 is not None or not any(groups.values()):
        first = arguments.integer(m1 or 0, "m1", 0, len(inputs))
        groups = {"disturbances": tuple(inputs[:first]), "faults": tuple(inputs[first:])}
    thresholds = Thresholds.checked(FDTol, FDGainTol, FDFreq)
    most = _MOST_PATTERNS if limit is None else arguments.integer(limit, "limit", 1)
    rows = achievable_rows(system, groups, thresholds, sdeg, tol, most)
    if not rows.size:
        return rows
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[np.r_[True, np.any(rows[1:] != rows[:-1], axis=1)]]


def _count_and_orders(problem: Problem) -> tuple[int, int, int]:
    try:
        outcome = problem.solved(detect_exactly) if problem.wanted else detect_exactly(problem)
    except NoSolutionError:
        return 0, -1, -1
    return problem.dimension, outcome.fields["degs"].sum(), outcome.q.order


@stored
class Feasibility(NamedTuple):
    rdims: Array
    orders: Array
    leastorders: Array


@public
@documented(SHARED)
def fdichkspec(
    sysf: SystemLike,
    SFDI: ArrayLike | None = None,
    *,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    FDTol: Tolerance = None,
    FDGainTol: Tolerance = None,
    FDFreq: ArrayLike | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Feasibility:
    """Find out which rows of a structure matrix a filter can have, and at what order.

    Parameters
    ----------
    %(sysf)s
    SFDI : array_like of bool, optional
        One row for each pattern, True for the faults to be seen and False for those to be ignored.
        By default the faults are disregarded, and there is one result.
    %(tol, tolmin, FDTol, FDFreq, jobs)s

    Returns
    -------
    rdims : ndarray of int
        The number of independent residuals with each pattern; 0 if there is none.
    orders : ndarray of int
        The order of a minimal basis of them; -1 if there is none.
    leastorders : ndarray of int
        The least order of one such residual; -1 if there is none.

    Notes
    -----
    Each row goes through Procedure EFD, so its least order is that of a verified filter.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.dss(-1, 1, [1, 2]), controls=0, faults=0, faults_sen=[0, 1])
    >>> fdi.fdichkspec(sysf, [[0, 1, 1], [1, 1, 1], [1, 0, 0]]).leastorders
    array([ 0,  1, -1])
    """
    model = FaultModel(sysf, tolmin=arguments.tolerance(tolmin, "tolmin"))
    thresholds = Thresholds.checked(FDTol, FDGainTol, FDFreq)
    options = Options.checked(
        free_dynamics(model.discrete, None, None, None), thresholds, tol, minimal=True
    )
    if SFDI is None:
        problems = [Problem(model, [], [], options)]
    else:
        rows = arguments.structure_matrix(SFDI, "SFDI", len(model.faults))
        problems = [Problem.for_row(model, row, options) for row in rows]

    jobs = {i: partial(_count_and_orders, problem) for i, problem in enumerate(problems)}
    figures = list(Runner(executor, progress).run(jobs).values())
    return Feasibility(*np.array(figures, int).reshape(-1, 3).T)
