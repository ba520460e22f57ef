"""What exact and approximate model matching share: options, rows, and banks of references."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from ..._arguments import Array
from ..._errors import AccuracyError, NoSolutionError, UsabilityWarning
from ..._html import Record
from ..._storage import stored
from ...pencils import regions
from ...pencils.regions import Dynamics
from ...rational.spaces.staircase_basis import Basis
from ...systems.realization import Realization
from ...systems.system import System, is_sequence_of_systems, realization_of
from ..measures.checks import Verification
from ..measures.performance import Figure
from ..measures.usability import Usability, pole_complaints
from ..measures.verification import DrivenFilter
from ..model.fault_model import FaultModel
from ..model.groups import BankLike
from ..model.options import Options, design_matrices, design_matrix
from ..model.reference import Reference
from ..model.yardstick import FAST, SLOW
from ..steps.design import Design, coinner_basis
from ..steps.follow import Updating, diagonal_gains, vanishes
from .banks import Bank, FilterBank, OneFilter, Systems, single_result
from .jobs import Runner
from .option_texts import SHARED
from .problem import Problem
from .routes import Outcome

#: FDITOOLS' default for the relative accuracy of the gamma iteration.
RELTOL = 1e-4
# An error or a leak below this share of a fault ends the search for the poles of M.
_ACCURATE = 1e-5
# A DC gain of M this near to 1 leaves the estimate of a constant fault as good as right.
_UNIT_DC_GAIN = 0.02

InfoT = TypeVar("InfoT", bound="MatchingInfo")

MATCHING_TEXTS = SHARED | {
    "sysr": """
        sysr : System or sequence of System
            The stable reference Mr: the response that the residual should have. Its inputs are in
            groups named as the plant's; without any, they are the faults. A missing group asks for
            no response. A sequence gives a bank of filters.
        """,
    "updating": """
        smarg : float, optional
            Poles of the filter with a real part (in discrete time, modulus) above this are
            cancelled by zeros of M. By default, those that are not stable by 1.5e-8. Poles near z =
            -1 that would invert the zeros of sampling are always cancelled.
        sdeg : float, optional
            The real part (modulus) of the poles of M, and of free poles that have to move. The
            default is `smarg` if given. Otherwise M mirrors unstable poles, and rolls off at the
            speed of Mr, or of the plant if Mr is constant. With normalize='gain' the default is
            FDITOOLS' -0.05 (0.95), as long as that suits the plant's time scales.
        poles : array_like, optional
            Stable poles, complex ones with their conjugates, which each entry of M uses before
            `sdeg`.
        """,
    "normalize": """
        normalize : {'gain', 'dcgain', 'infnorm'}, optional
            How each entry of M is scaled: to equal leading coefficients, the DC gain 1, or the peak
            gain 1. Only with 'dcgain' does the estimate of a constant fault always settle at the
            right value. Where it does not, there is a warning.
        """,
}


@dataclass(frozen=True)
class Matching:
    """The options of a match. `weights` multiply groups of inputs, in the user's units."""

    options: Options
    normalize: str
    regmin: bool | None
    point: complex | None
    free_poles: bool  # whether smarg, sdeg and poles were all left out
    h2: bool = False
    reltol: float = RELTOL
    weights: tuple[tuple[str, Realization], ...] = ()
    speed: float | None = None  # of M, in the unit of `model.speeds`, in place of `sdeg`
    nehari: bool = False  # whether to minimize the peak gain by that route
    warp: bool = True  # whether a finely sampled plant is inverted in another variable

    @property
    def updating(self) -> Updating:
        return Updating(self.options.dynamics, self.normalize, self.speed, self.warp)


def _speeds(reference: Reference, settings: Matching) -> list[float | None]:
    """For M, in order of preference. None stands for `sdeg`.

    FDITOOLS' default goes with its scaling of M, unless it is far off the plant's time scales.
    """
    if not settings.free_poles:
        return [None]
    model, degree = reference.model, regions.default_degree(reference.model.discrete)
    default = -np.log(degree) if model.discrete else -degree / model.time
    suits = SLOW * model.least_damping <= default <= FAST * model.speeds[-1]
    others = np.geomspace(model.speeds[-1], model.speeds[0], 3).tolist()
    first = [None] * bool(suits and settings.normalize == "gain")
    return list(dict.fromkeys([*first, reference.speed, *others]))


def variants(reference: Reference, settings: Matching) -> list[Matching]:
    return [replace(settings, speed=speed) for speed in _speeds(reference, settings)]


def spread_of_gains(m: Realization) -> float:
    """The peak gain of the largest entry of M over that of the smallest."""
    peaks = diagonal_gains(m)[1]
    return float(peaks.max() / peaks.min())


def _inaccuracy(outcome: Outcome) -> float:
    """The error of a filter, or the leak of its largest residual over the fault in its smallest."""
    return max(outcome.miss, outcome.ratio * spread_of_gains(realization_of(outcome.fields["M"])))


def at_any_speed(
    tries: Sequence[Callable[[], Outcome]], overrule: bool = False, accuracy: float = _ACCURATE
) -> Outcome:
    """With the first poles for M that give an accurate filter, or else with the best.

    Poles that are far too slow leave a filter whose gain spans more decades than a double has.
    Unless later ones may `overrule` it, a refusal by the first try is final.
    """
    outcomes: list[Outcome] = []
    errors: list[Exception] = []
    for attempt in tries:
        try:
            outcome = attempt()
        except (AccuracyError, NoSolutionError) as error:
            if isinstance(error, NoSolutionError) and not (overrule or outcomes or errors):
                raise
            errors.append(error)
            continue
        outcomes.append(outcome)
        if outcome.check.passed and _inaccuracy(outcome) <= accuracy:
            outcomes = [outcome]
            break
    if not outcomes:
        raise errors[0]
    return _with_dc_gain_warning(min(outcomes, key=_inaccuracy) if outcomes[1:] else outcomes[0])


def _with_dc_gain_warning(outcome: Outcome) -> Outcome:
    """With a warning unless the response to a constant input settles where the reference does."""
    gains, peaks = diagonal_gains(realization_of(outcome.fields["M"]))
    row = int(abs(gains - 1).argmax())
    if abs(gains[row] - 1) <= _UNIT_DC_GAIN:
        return outcome
    if not vanishes(gains, peaks)[row]:
        text = (
            f"residual {row} settles at {gains[row]:.4g} times what the reference asks for under "
            "a constant fault; pass normalize='dcgain' to make that factor 1"
        )
    else:
        text = (
            f"residual {row} returns to zero under a constant fault, as its entry of info.M has "
            "to vanish at frequency 0; add a sensor if the estimate must last"
        )
    return outcome.noting(text, UsabilityWarning)


def with_pole_complaints(
    outcome: Outcome, loop: DrivenFilter, settings: Matching, remedy: str
) -> Outcome:
    """Poles that the user chose draw none. `remedy` is what to pass for a faster filter."""
    complaints = pole_complaints(loop, remedy) if settings.free_poles else []
    return replace(outcome, usability=Usability(complaints=tuple(complaints)))


def kept_rows(
    problem: Problem, basis: Basis, options: Options, reference: Reference, compress: bool
) -> tuple[Design, Array | None]:
    """A stable P: the whole basis, or the rows that Compress keeps."""
    model = problem.model
    if not compress:
        return coinner_basis(basis, problem.yardstick), np.eye(len(basis.degrees))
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
        The diagonal factor by which the reference had to be multiplied, for the filter to be stable
        and proper. If it is the identity, the reference itself is matched.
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
        return partial(procedure, reference, replace(settings, options=options))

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
