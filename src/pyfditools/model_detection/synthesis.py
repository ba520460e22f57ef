"""FDITOOLS' functions for model detection banks."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Flag, Tolerance
from .._html import Record
from .._kernels.entry import documented, public
from .._storage import stored
from ..diagnosis.measures.checks import Verification
from ..diagnosis.measures.gains import quotient
from ..diagnosis.model.fault_model import FaultModel
from ..diagnosis.model.options import DesignMatrices, Options, Thresholds, free_dynamics
from ..diagnosis.procedures.banks import Bank, Synthesis, Systems
from ..diagnosis.procedures.jobs import Progress, Runner
from ..diagnosis.procedures.option_texts import SHARED
from ..diagnosis.procedures.routes import Outcome
from ..diagnosis.steps.whiten import TREATMENT, Treatment
from ..systems.signals import inputs_of, outputs_of
from ..systems.stability import stable_realization
from ..systems.system import System, SystemLike, realization_of, with_realization
from .forms import ModelSet
from .models import model_set
from .problem import ModelProblem, detect_models

_SHARED = (
    SHARED
    | TREATMENT
    | {
        "sysm": """
        sysm : sequence of System
            Stable models, as `mdmodset` builds them.
        """,
        "seen": """
        MDTol, MDGainTol : float, optional
            As `FDTol` and `FDGainTol` in `efdsyn`, for the difference between two models.
        MDFreq : array_like, optional
            Each other model must be seen at one or more of these frequencies. Gains are then
            taken there.
        emdtest : bool, optional
            Let the disturbances of the other models count beside their controls.
        """,
        "rows": """
        MDSelect : sequence of int, optional
            The filters to design, in rising order. The others give None.
        rdim : int or sequence of int, optional
            The number of residuals, for all filters or for each.
        HDesign : array_like or sequence of them, optional
            A design matrix as in `efdsyn`, for all filters or for each.
        normalize : bool, optional
            Give each filter the least gain 1 on another model. If False only filter 0 gets that,
            and filter i responds to model 0 as filter 0 does to model i.
        """,
        "returns": """
        Returns
        -------
        Q : list of System
            Filter i gives zero on model i, and responds to all others.
        R : list of list of System
            ``R[i][j]`` is the response of its residuals to the inputs of model j.
        info : ModelDetectionInfo
            From `amdsyn` it is a `NoisyModelDetectionInfo`, which also holds the gaps.

        Raises
        ------
        NoSolutionError
            If two models cannot be told apart. The message names them.
        AccuracyError
            If no method gives a filter that passes its verification.
        """,
    }
)


@stored
@dataclass(frozen=True)
class ModelDetectionInfo(Record):
    """How `emdsyn` reached its bank.

    Attributes
    ----------
    tcond, degs, HDesign
        As in `IsolationInfo`.
    MDperf : ndarray
        The gain of each filter on each model, as in `mdperf`; -1 in rows that were not designed.
    verification : Verification
    notes : tuple of str
        The ways in which the result differs from what was asked for. Each was also a warning.
    """

    tcond: Array
    degs: list[Array | None]
    HDesign: list[Array | None]
    MDperf: Array
    verification: Verification
    notes: tuple[str, ...]


@stored
@dataclass(frozen=True)
class NoisyModelDetectionInfo(ModelDetectionInfo):
    """How `amdsyn` reached its bank. It has the fields of `ModelDetectionInfo` too.

    Attributes
    ----------
    MDgap : ndarray
        Each filter's least gain on another model, over the peak gain of its own noise; nan where
        none was designed.
    """

    MDgap: Array


InfoT = TypeVar("InfoT", bound=ModelDetectionInfo)
#: R has a row for each filter, with its internal form on each model.
ModelBank: TypeAlias = Synthesis[Systems, list[Systems], InfoT]


def _models(sysm: Sequence[SystemLike], tolmin: object, noisy: bool = False) -> ModelSet:
    models = []
    for k, g in enumerate(model_set(sysm)):
        if not g.input_groups:
            g = System(realization_of(g), inputs_of(g).as_group("controls"), outputs_of(g))
        groups = {key: inputs_of(g).group(key) for key in ("controls", "disturbances", "noise")}
        stable = with_realization(
            g,
            stable_realization(
                realization_of(g),
                f"sysm[{k}]",
                advice="pass the closed loop, as model detection needs stable models",
            ),
        )
        level = arguments.tolerance(tolmin, "tolmin")
        models.append(
            FaultModel(stable, groups=groups, carried=() if noisy else ("noise",), tolmin=level)
        )
    return ModelSet(models)


def _problem(plants: ModelSet, i: int, options: Options, emdtest: object) -> ModelProblem:
    others = [j for j in range(len(plants.models)) if j != i]
    both = arguments.flag(emdtest, "emdtest")
    return ModelProblem(plants.models[i], [], others, options, plants=plants, disturbances=both)


def _scaled(outcome: Outcome, plants: ModelSet, i: int, first: Outcome | None) -> Outcome:
    """To the least gain 1, or to the gain that the scaled `first` filter has on model i."""
    gains = outcome.fields["gains"]
    least = min(np.delete(gains, i), default=1.0)
    k = first.fields["MDperf"][i] / gains[0] if first else 1 / least
    q = with_realization(outcome.q, realization_of(outcome.q).scaled(k))
    forms = [
        System(g.scaled(k), model.inputs, outputs_of(q))
        for g, model in zip(outcome.fields["forms"], plants.models, strict=True)
    ]
    gap = quotient(least, outcome.fields["noise"])
    return replace(outcome, q=q).having(forms=forms, MDperf=k * gains, MDgap=gap)


def _bank(
    problems: list[ModelProblem],
    select: object,
    normalize: bool,
    treatment: Treatment | None,
    runner: Runner,
    info: type[InfoT],
) -> ModelBank[InfoT]:
    count, plants = len(problems), problems[0].plants
    selected = arguments.selection(select, "MDSelect", count, "models")
    jobs = {i: partial(detect_models, problems[i], i, treatment) for i in selected}
    outcomes = Bank.design(jobs, count, runner, "the filter for model {}").outcomes
    first = None if normalize or not outcomes[0] else _scaled(outcomes[0], plants, 0, None)
    bank = Bank(
        [_scaled(x, plants, i, first if i else None) if x else None for i, x in enumerate(outcomes)]
    )
    vectors = {"tcond": 1.0, "MDperf": -np.ones(count)} | ({"MDgap": np.nan} if treatment else {})
    result = bank.result(info, ("degs", "HDesign"), vectors)
    return result._replace(R=[row or [None] * count for row in bank.field("forms")])


@public
@documented(_SHARED)
def emdsyn(
    sysm: Sequence[SystemLike],
    *,
    MDSelect: Sequence[int] | None = None,
    rdim: int | Sequence[int] | None = None,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    MDTol: Tolerance = None,
    MDGainTol: Tolerance = None,
    MDFreq: ArrayLike | None = None,
    emdtest: Flag = False,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    nullspace: Flag = False,
    simple: Flag = False,
    minimal: Flag = True,
    tcond: float | None = None,
    HDesign: DesignMatrices | None = None,
    normalize: Flag = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> ModelBank[ModelDetectionInfo]:
    """Design a filter for each model, whose residual is zero only if the plant follows that model.

    Parameters
    ----------
    %(sysm, rows, tol, tolmin, seen, dynamics, nullspace, simple, minimal, tcond, jobs)s

    %(returns)s

    Notes
    -----
    Procedure EMD of A. Varga, Solving Fault Diagnosis Problems, 2017.

    Examples
    --------
    >>> sysm = fdi.mdmodset([fdi.tf(k, [1, 1]) for k in (1, 2, 4)], controls=0)
    >>> fdi.emdsyn(sysm).info.MDperf.round(6)
    array([[0., 1., 3.],
           [1., 0., 2.],
           [3., 2., 0.]])
    """
    plants = _models(sysm, tolmin)
    dynamics = free_dynamics(plants.models[0].discrete, smarg, sdeg, poles)
    thresholds = Thresholds.checked(MDTol, MDGainTol, MDFreq, "MD")
    options = Options.checked(dynamics, thresholds, tol, nullspace or False, simple, minimal, tcond)
    problems = [
        _problem(plants, i, own, emdtest)
        for i, own in enumerate(options.for_bank(rdim, HDesign, len(plants.models)))
    ]
    return _bank(
        problems,
        MDSelect,
        arguments.flag(normalize, "normalize"),
        None,
        Runner(executor, progress),
        ModelDetectionInfo,
    )


@public
@documented(_SHARED)
def amdsyn(
    sysm: Sequence[SystemLike],
    *,
    MDSelect: Sequence[int] | None = None,
    rdim: int | Sequence[int] | None = None,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    MDTol: Tolerance = None,
    MDGainTol: Tolerance = None,
    MDFreq: ArrayLike | None = None,
    emdtest: Flag = False,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    nullspace: Flag = False,
    simple: Flag = False,
    minimal: Flag = True,
    tcond: float | None = None,
    HDesign: DesignMatrices | None = None,
    normalize: Flag = True,
    nonstd: int | None = None,
    epsreg: float | None = 0.1,
    sdegzer: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> ModelBank[NoisyModelDetectionInfo]:
    """Design a filter for each model that best tells the other models from its own noise.

    Parameters
    ----------
    %(sysm, rows, tol, tolmin, seen, dynamics, nullspace, simple, minimal, tcond, treatment, jobs)s

    %(returns)s

    Notes
    -----
    Procedure AMD of A. Varga, Solving Fault Diagnosis Problems, 2017. A filter has at
    most as many residuals as the rank of its noise. `info.MDgap` has the gaps.

    Examples
    --------
    >>> models = [fdi.hstack([fdi.tf(k, [1, 1]), 0.1]) for k in (1, 2)]
    >>> fdi.amdsyn(fdi.mdmodset(models, controls=0, noise=1)).info.MDgap.round(6)
    array([10., 10.])
    """
    plants = _models(sysm, tolmin, noisy=True)
    dynamics = free_dynamics(plants.models[0].discrete, smarg, sdeg, poles)
    thresholds = Thresholds.checked(MDTol, MDGainTol, MDFreq, "MD")
    options = Options.checked(dynamics, thresholds, tol, nullspace or False, simple, minimal, tcond)
    problems = [
        _problem(plants, i, own, emdtest)
        for i, own in enumerate(options.for_bank(rdim, HDesign, len(plants.models)))
    ]
    treatment = Treatment.checked(plants.models[0].discrete, nonstd, epsreg, sdegzer)
    return _bank(
        problems,
        MDSelect,
        arguments.flag(normalize, "normalize", True),
        treatment,
        Runner(executor, progress),
        NoisyModelDetectionInfo,
    )


def _distinguishable(problem: ModelProblem) -> list[int]:
    if not problem.dimension:
        return []
    hidden = set(problem.hidden)
    if problem.options.thresholds.frequencies is not None:
        hidden.update(problem.blind_spots(problem.first_basis()))
    return [j for j in problem.wanted if j not in hidden]


@public
@documented(_SHARED)
def mdgenspec(
    sysm: Sequence[SystemLike],
    *,
    MDTol: Tolerance = None,
    MDGainTol: Tolerance = None,
    MDFreq: ArrayLike | None = None,
    emdtest: Flag = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Array:
    """Find which models can be told from which.

    Parameters
    ----------
    %(sysm, seen, jobs)s

    Returns
    -------
    ndarray of bool
        Entry (i, j) is True if a filter that is silent on model i can respond to model j. `emdsyn`
        needs that everywhere off the diagonal.

    Notes
    -----
    The test is rank [Gd_i, Gu_j - Gu_i] > rank Gd_i, on samples. The name is that of A. Varga's
    FaultDetectionTools.jl.

    Examples
    --------
    >>> fdi.mdgenspec([fdi.tf(k, [1, 1]) for k in (1, 1, 2)]).astype(int).tolist()
    [[0, 0, 1], [0, 0, 1], [1, 1, 0]]
    """
    plants = _models(sysm, 0)
    options = Options(
        free_dynamics(plants.models[0].discrete, None, None, None),
        Thresholds.checked(MDTol, MDGainTol, MDFreq, "MD"),
    )
    jobs = {
        i: partial(_distinguishable, _problem(plants, i, options, emdtest))
        for i in range(len(plants.models))
    }
    rows = Runner(executor, progress).run(jobs).values()
    return np.array([np.isin(np.arange(len(plants.models)), row) for row in rows])
