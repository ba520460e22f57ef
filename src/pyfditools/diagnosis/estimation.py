"""FDITOOLS' functions for exact and approximate model matching."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._html import Record
from .._kernels.entry import documented, public
from ..pencils.regions import Dynamics
from ..systems.realization import Realization, diagonal
from ..systems.stability import stable_realization
from ..systems.system import System, SystemLike, adapted, common_time, is_sequence_of_systems
from .approximate_matching import match_approximately
from .banks import Bank, Synthesis, single_result
from .exact_matching import match_exactly
from .jobs import Progress, Runner
from .matching import Matching, at_any_speed
from .model import FaultModel
from .options import SHARED, Options, Thresholds, design_matrices, design_matrix, rank_point
from .reference import Reference
from .routes import Outcome
from .verification import Verification

_SHARED = SHARED | {
    "sysr": """
        sysr : System or sequence of System
            The stable reference Mr, whose inputs are in groups named as the plant's; without any,
            they are the faults. A missing group is a target of zero. A sequence gives a bank.
        """,
    "updating": """
        smarg : float, optional
            M takes the poles with a real part (in discrete time, modulus) above this. By default,
            those that are not stable by 1.5e-8.
        sdeg : float, optional
            The real part (modulus) of the poles of M, and of free poles that have to move. The
            default is `smarg` if given, else -0.05 (0.95). If that gives no accurate filter, one of
            the plant's time scales is taken, with a warning.
        poles : array_like, optional
            Stable, self-conjugate poles, which each entry of M uses before `sdeg`.
        """,
    "normalize": """
        normalize : {'gain', 'dcgain', 'infnorm'}, optional
            Each entry of M gets equal leading coefficients, the DC gain 1, or the peak gain 1.
        """,
}


@dataclass(frozen=True)
class MatchingInfo(Record):
    """How `emmsyn` reached its filter. For a bank, each field has an entry for each filter.

    Attributes
    ----------
    tcond : float
        As in `DetectionInfo`.
    degs : ndarray of int or None
        The same, if a basis was computed for a reference of faults alone.
    M : System
        The diagonal updating factor. If it is the identity, the reference itself is matched.
    freq : complex or None
        A point at which the rank of the faults was confirmed, if rows were inverted.
    HDesign : ndarray or None
        The design matrix that chose those rows.
    verification : Verification
    notes : tuple of str
        The ways in which the result differs from what was asked for. Each was also a warning.
    """

    tcond: Any
    degs: Any
    M: Any
    freq: Any
    HDesign: Any
    verification: Verification
    notes: tuple[str, ...]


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


def _synthesis(
    procedure: Callable[[Reference, Matching], Outcome],
    model: FaultModel,
    sysr: Any,
    wishes: Matching,
    matrices: Any,
    runner: Runner,
    info: type[MatchingInfo],
) -> Synthesis:
    def job(value: SystemLike, h: Any, suffix: str = "") -> Callable[[], Outcome]:
        reference = Reference.checked(value, f"sysr{suffix}", model)
        options = replace(wishes.options, h=design_matrix(h, f"HDesign{suffix}"))
        return partial(at_any_speed, procedure, reference, replace(wishes, options=options))

    if not is_sequence_of_systems(sysr):
        return single_result(runner.run({0: job(sysr, matrices)})[0], info)
    each = design_matrices(matrices, "HDesign", len(sysr))
    jobs = {i: job(x, each[i], f"[{i}]") for i, x in enumerate(sysr) if x is not None}
    vectors = {x.name: float("nan") for x in fields(info) if x.name.startswith("gamma")}
    vectors |= {"tcond": 1.0, "nonstandard": False} if vectors else {"tcond": 1.0}
    return Bank.design(jobs, len(sysr), runner, "sysr[{}]").result(
        info, ("degs", "M", "freq", "HDesign"), vectors
    )


@public
@documented(_SHARED)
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
    wishes = Matching(
        Options.checked(dynamics, Thresholds(), tol, None, simple, minimal, tcond),
        arguments.choice(normalize, "normalize", ("gain", "dcgain", "infnorm")),
        arguments.flag(regmin, "regmin", True),
        rank_point(freq),
    )
    return _synthesis(
        match_exactly, model, sysr, wishes, HDesign, Runner(executor, progress), MatchingInfo
    )


def _checked_weight(value: SystemLike, name: str, key: str, model: FaultModel) -> Realization:
    count, g = (
        len(model.inputs.group(key)),
        common_time({"sysf": System(model.original), name: value})[1],
    )
    if not count or g.shape not in ((1, 1), (count, count)):
        raise ValueError(f"{name} has shape {g.shape}, but the plant has {count} {key}")
    weight = stable_realization(g._realization, name, advice="").with_(dt=model.dt)
    return diagonal([weight] * (count // weight.inputs))


@public
@documented(_SHARED)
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
    wishes = Matching(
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
    return _synthesis(
        match_approximately, model, sysr, wishes, HDesign, runner, ApproximateMatchingInfo
    )
