"""What exact and approximate model matching share: options, rows, and banks of references."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from ..._arguments import Array
from ..._errors import AccuracyError, AccuracyWarning, NoSolutionError
from ..._html import Record
from ..._storage import stored
from ...pencils.regions import Dynamics
from ...rational.spaces.staircase_basis import Basis
from ...systems.realization import Realization
from ...systems.response import natural_frequencies
from ...systems.system import System, is_sequence_of_systems
from ..measures.checks import Verification
from ..measures.performance import Figure
from ..model.fault_model import FaultModel
from ..model.groups import BankLike
from ..model.options import Options, design_matrices, design_matrix
from ..model.reference import Reference
from ..steps.design import Design, make_coinner
from .banks import Bank, FilterBank, OneFilter, Systems, single_result
from .jobs import Runner
from .option_texts import SHARED
from .problem import Problem
from .routes import Outcome

#: FDITOOLS' default for the relative accuracy of the gamma iteration.
RELTOL = 1e-4

InfoT = TypeVar("InfoT", bound="MatchingInfo")

MATCHING_TEXTS = SHARED | {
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
class Matching:
    """The options of a match. `weights` multiply groups of inputs, in the user's units."""

    options: Options
    normalize: str
    regmin: bool | None
    point: complex | None
    h2: bool = False
    reltol: float = RELTOL
    weights: tuple[tuple[str, Realization], ...] = ()


def at_any_speed(
    procedure: Callable[[Reference, Matching], Outcome], reference: Reference, settings: Matching
) -> Outcome:
    """With the default poles for M, or if those fail with poles on the plant's own time scales.

    A default that is far too slow leaves a filter whose gain spans more decades than a double has.
    """
    model, dynamics = reference.model, settings.options.dynamics
    if dynamics != Dynamics.stabilizing(model.discrete):
        return procedure(reference, settings)
    try:
        return procedure(reference, settings)
    except (AccuracyError, NoSolutionError) as error:
        if isinstance(error, NoSolutionError) and not settings.h2:  # in H2, M shapes the optimum
            raise
        speeds = natural_frequencies(model.response.poles, model.discrete)
        for speed in np.unique(np.geomspace(speeds[0], speeds[-1], 5)):
            degree = float(
                f"{np.exp(-speed):.6g}" if model.discrete else f"{-speed * model.time:.2g}"
            )
            options = replace(settings.options, dynamics=replace(dynamics, degree=degree))
            with suppress(AccuracyError, NoSolutionError):
                outcome = procedure(reference, replace(settings, options=options))
                text = f"the default sdeg gave no accurate filter, so sdeg = {degree:g} was used"
                return outcome.noting(text, AccuracyWarning)
        raise


def kept_rows(
    problem: Problem, basis: Basis, options: Options, reference: Reference, compress: bool
) -> tuple[Design, Array | None]:
    """A stable P: the whole basis, or the rows that Compress keeps."""
    model = problem.model
    if not compress:
        return make_coinner(Design(basis.system.dual), problem.yardstick), np.eye(
            len(basis.degrees)
        )
    count = min(reference.rows, problem.dimension) if options.h is None else len(options.h)
    demand = problem.demand(
        model.faults if reference.invertible and count == reference.rows else None
    )
    result = problem.compress(
        basis, count, demand, replace(options, dynamics=Dynamics.stabilizing(model.discrete))
    )
    return result.design, result.h


@stored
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

    tcond: Figure
    degs: Array | list[Array | None] | None
    M: System | Systems
    freq: complex | list[complex | None] | None
    HDesign: Array | list[Array | None] | None
    verification: Verification
    notes: tuple[str, ...]


def match_each(
    procedure: Callable[[Reference, Matching], Outcome],
    model: FaultModel,
    sysr: object,
    settings: Matching,
    matrices: object,
    runner: Runner,
    info: type[InfoT],
) -> OneFilter[InfoT] | FilterBank[InfoT]:
    def job(value: object, h: object, suffix: str = "") -> Callable[[], Outcome]:
        reference = Reference.checked(value, f"sysr{suffix}", model)
        options = replace(settings.options, h=design_matrix(h, f"HDesign{suffix}"))
        return partial(at_any_speed, procedure, reference, replace(settings, options=options))

    if not is_sequence_of_systems(sysr):
        return single_result(runner.run({0: job(sysr, matrices)})[0], info)
    references = cast(BankLike, sysr)
    each = design_matrices(matrices, "HDesign", len(references))
    jobs = {i: job(x, each[i], f"[{i}]") for i, x in enumerate(references) if x is not None}
    vectors = {x.name: float("nan") for x in fields(info) if x.name.startswith("gamma")}
    vectors |= {"tcond": 1.0, "nonstandard": False} if vectors else {"tcond": 1.0}
    return Bank.design(jobs, len(references), runner, "sysr[{}]").result(
        info, ("degs", "M", "freq", "HDesign"), vectors
    )
