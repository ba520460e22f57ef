"""Fault detection and isolation over a set of plants."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import TINY, Array
from .._errors import AccuracyError, NoSolutionError
from .._html import Record
from .._kernels.entry import documented, public
from .._storage import stored
from ..diagnosis.measures.checks import Verification, with_accepted_leak
from ..diagnosis.measures.performance import Figure
from ..diagnosis.measures.usability import pole_complaints
from ..diagnosis.measures.verification import DrivenFilter
from ..diagnosis.procedures.banks import Bank, Synthesis, single_result, specification
from ..diagnosis.procedures.jobs import JOBS, Progress, Runner
from ..diagnosis.procedures.routes import Outcome
from ..diagnosis.steps.filter_family import Family, real_rows
from ..systems.realization import Realization
from ..systems.response import evaluated
from ..systems.system import System, SystemLike, realization_of
from .minimax import LEAST_SQUARE, POWERS, Whitened, descend, soft_maximum, soft_peak
from .plants import Forms, Plants
from .search import SHARED, Criterion, Fit, Poles, grow

# A fault whose effect at a frequency is below this share of its peak has a zero there.
_NO_EFFECT = 1e-12
# A ridge that adds less than this share to the leak no longer limits the gap.
_HARMLESS_RIDGE = 0.03
# Each measurement is given a little noise, without which a filter could gain without limit in a
# direction that has no leak. It is lowered, down to rounding, while it limits the gap.
_RIDGES = 1e-3, 1e-6, 1e-9, 1e-13


class _Start(NamedTuple):
    rung: int  # in _RIDGES
    values: Array | None  # of the last filter


class _WorstGap(Criterion[_Start]):
    """The largest leak and noise over the weakest fault."""

    def __init__(self, plants: Plants, row: Array, fixed: Array, omega: Array | None) -> None:
        poles = np.r_[plants.poles, fixed]
        grid = plants.frequencies(poles)
        super().__init__(plants, poles, grid if omega is None else np.union1d(grid, omega))
        self.strong = None if omega is None else np.isin(self.omega, omega)
        self.counted = np.isin(self.omega, grid)
        model = plants.first
        self.wanted = np.array(model.faults)[row].tolist()
        self.others = [j for j in range(plants.inputs.count) if j not in self.wanted]
        self.leaking = [j for j in self.others if j not in model.noise]
        self.faults = self.signals[:, :, :, self.wanted]
        self._require_effects()

        unwanted = self.signals[:, :, :, self.others] * self.counted[:, None, None]
        self.unwanted = unwanted if self.others else 0 * self.faults[:, :, :, :1]
        self.ridges = np.multiply(_RIDGES, abs(unwanted).max(initial=0) or abs(self.faults).max())

    def _require_effects(self) -> None:
        sizes = abs(self.faults).max(axis=2)
        seen = sizes.max(axis=1) > 0
        if self.strong is not None:
            seen = sizes[:, self.strong].min(axis=1) > _NO_EFFECT * sizes.max(axis=1)
        for k in np.flatnonzero(~seen.all(axis=1)):
            model, blind = self.plants.first, np.array(self.wanted)[~seen[k]].tolist()
            where = "" if self.strong is None else " at all of FDFreq"
            raise NoSolutionError(
                f"{model.name_faults(blind)} cannot be detected: in model {k} there is no effect "
                f"on the outputs{where}",
                model.fault_indices(blind),
            )

    def _whitened(
        self, family: Family, rung: int, models: slice = slice(None)
    ) -> tuple[Whitened, Array]:
        """The unwanted responses, and those of the faults in the same coordinates."""
        space = Whitened(family.responses(self.unwanted[models]), self.ridges[rung])
        faults = family.responses(self.faults[models])
        return space, (
            faults if self.strong is None else faults[:, self.strong]
        ) @ space.coefficients

    def promise(self, fit: Fit[_Start], row: int, poles: Sequence[complex]) -> Array:
        """The gap in the mean square, for the weakest fault on its own."""
        few, scores = slice(None, None, 1 + len(self.signals) // 4), []
        for family in map(fit.families[row].extended, poles):
            faults = self._whitened(family, fit.start.rung, few)[1].transpose(2, 0, 1, 3)
            scores.append(min(float(np.linalg.norm(real_rows(x), 2)) for x in faults))
        return np.array(scores)[:, None]

    def _weakest(self, values: Array, power: float) -> tuple[float, Array]:
        """The logarithm of the smallest squared gain, for the axes (model, point, fault)."""
        squares = abs(values) ** 2 + LEAST_SQUARE
        gains, shares = soft_maximum(np.log(squares), power if self.strong is None else -power, 1)
        weakest, more = soft_maximum(gains, -power, None)
        return weakest.item(), 2 * shares * more * values / squares

    def fit(self, families: list[Family], start: _Start | None) -> Fit[_Start]:
        (family,), (first, values) = families, start or _Start(0, None)
        for rung in range(first, len(_RIDGES)):
            coefficients = self._optimum(family, rung, values)
            values = family.values @ coefficients.reshape(len(self.units), -1).T
            size = np.linalg.norm(coefficients) / np.sqrt(len(self.points))
            if (
                self.ridges[rung] * size
                < _HARMLESS_RIDGE * abs(values[:, None] @ self.unwanted).max()
            ):
                break
        q = self.realized(families, [coefficients])
        leak = max(self.peaks(q, self.plants.reduced, self.others).max(), self.ridges[-1] * size)
        return Fit(
            q, leak / self.gains(q, self.plants.reduced).min(), families, _Start(rung, values)
        )

    def _optimum(self, family: Family, rung: int, start: Array | None) -> Array:
        """The coefficients of the best of a few local optima."""
        space, faults = self._whitened(family, rung)
        flat = faults.reshape(-1, faults.shape[3])
        rounding = (self.ridges[rung] / space.sizes) ** 2 / len(self.points)

        def objective(z: Array, power: float) -> tuple[float, Array]:
            values = space.response(z)
            leak, pull = soft_peak(values.reshape(-1, 1, values.shape[2]), power)
            total = np.exp(leak) + rounding @ z**2
            slope = (np.exp(leak) * space.project(pull) + 2 * rounding * z) / total
            gain, push = self._weakest((flat @ z).reshape(faults.shape[:3]), power)
            return np.log(total) - gain, slope - (push.ravel().conj() @ flat).real

        # The directions in which the faults stand out most, in the mean.
        sizes = np.sqrt((abs(faults) ** 2).sum(axis=(1, 3), keepdims=True)) + TINY
        best = np.linalg.svd(real_rows(faults / sizes), full_matrices=False)[2][: len(self.wanted)]
        starts = [best[0], *np.random.default_rng(0).normal(size=(2, len(best))) @ best]
        if start is not None:
            earlier = real_rows(start).T @ real_rows(family.values)
            starts[1] = space.sizes * (space.directions @ earlier.ravel())
        rough = [descend(objective, z / np.linalg.norm(z), POWERS[1:2]) for z in starts]
        z = min(rough, key=lambda pair: pair[0])[1]
        return space.coefficients @ descend(objective, z / np.linalg.norm(z), POWERS[2:])[1]

    def peaks(self, q: Realization, plants: list[Realization], inputs: list[int]) -> Array:
        return np.array([self.plants.norm(q @ g[:, inputs]) for g in plants])

    def gains(self, q: Realization, plants: list[Realization]) -> Array:
        """With the axes (model, fault)."""
        if self.strong is None:
            return np.transpose([self.peaks(q, plants, [j]) for j in self.wanted])
        return abs(
            evaluated(q, self.points[self.strong]) / self.units @ self.faults[:, self.strong]
        ).min(axis=(1, 2))


def _detect(plants: Plants, row: Array, settings: Poles, omega: Array | None) -> Outcome:
    if not row.any():
        raise NoSolutionError("there is no fault to detect")
    criterion = _WorstGap(plants, row, settings.fixed, omega)
    fit = grow(criterion, 1, settings)
    q, models = fit.q, plants.driven
    gains = criterion.gains(q, models)
    if not 0 < gains.min() < np.inf:
        raise AccuracyError("a fault has lost its gain")
    q, gains = q.scaled(1 / gains.min()), gains.min(axis=1) / gains.min()
    leaks, noise = (criterion.peaks(q, models, x) for x in (criterion.leaking, plants.first.noise))
    both = (
        criterion.peaks(q, models, criterion.others)
        if leaks.any() and noise.any()
        else leaks + noise
    )
    fields = {
        "gains": gains,
        "leaks": leaks,
        "noise": noise,
        "gaps": gains / both,
        "gap": float(1 / both.max()),
    }
    outcome = Outcome(*plants.published(fit.padded(q), criterion.wanted), fields)
    if not outcome.check.passed:
        raise AccuracyError(f"the filter failed its verification: {outcome.check.problems[0]}")
    return _judged(outcome, plants, float(leaks.max()))


def _judged(outcome: Outcome, plants: Plants, leak: float) -> Outcome:
    """With the gap and the leak, whose weakest fault has the gain 1, in its verification."""
    check = replace(with_accepted_leak(outcome.check, leak), gap=outcome.fields["gap"])
    outcome = replace(outcome, check=check)
    if not check.passed:
        outcome = outcome.noting(
            f"the leak is {leak:.2g} times the weakest fault, which it would hide; scale each "
            "input to its expected size, or try a higher order, a band, or models that differ less"
        )
    for text in pole_complaints(DrivenFilter(plants.first, realization_of(outcome.q))):
        outcome = outcome.noting(text)
    return outcome


@stored
@dataclass(frozen=True)
class RobustDetectionInfo(Record):
    """What the filter of `rfdsyn` achieves. For a bank, each field has an entry for each filter.

    The figures are weighted peak gains, computed from the matrices of R.

    Attributes
    ----------
    gains : ndarray
        For each model, the gain of its weakest fault. The smallest is 1.
    leaks : ndarray
        For each model, the gain of the controls, disturbances and ignored faults together.
    noise : ndarray
        For each model, the gain of the noise.
    gaps : ndarray
        For each model, its weakest fault over the gain of leak and noise together.
    gap : float
        The weakest fault of any model over the worst leak and noise of any. This is what is
        maximized.
    verification : Verification
        Of stability, the faults and R, on the worst model. Nothing is decoupled exactly, but it
        fails, with a warning, if the leak is as large as the weakest fault.
    notes : tuple of str
        The warnings that were raised.
    """

    gains: Array
    leaks: Array
    noise: Array
    gaps: Array
    gap: Figure
    verification: Verification
    notes: tuple[str, ...]


class _Keywords(TypedDict, total=False):
    """The keywords of `rfdsyn`, for its overloads."""

    FDFreq: ArrayLike | None
    poles: ArrayLike | None
    sdeg: float | None
    band: tuple[float, float] | None
    weight: SystemLike | None
    executor: Executor | None
    progress: Progress | None


@overload
def rfdsyn(
    models: SystemLike | Sequence[SystemLike],
    *,
    order: int,
    SFDI: None = None,
    **options: Unpack[_Keywords],
) -> Synthesis[System, Forms, RobustDetectionInfo]: ...
@overload
def rfdsyn(
    models: SystemLike | Sequence[SystemLike],
    *,
    order: int,
    SFDI: ArrayLike,
    **options: Unpack[_Keywords],
) -> Synthesis[list[System], list[Forms], RobustDetectionInfo]: ...
@public
@documented(SHARED | JOBS)
def rfdsyn(
    models: SystemLike | Sequence[SystemLike],
    *,
    order: int,
    SFDI: ArrayLike | None = None,
    FDFreq: ArrayLike | None = None,
    poles: ArrayLike | None = None,
    sdeg: float | None = None,
    band: tuple[float, float] | None = None,
    weight: SystemLike | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> (
    Synthesis[System, Forms, RobustDetectionInfo]
    | Synthesis[list[System], list[Forms], RobustDetectionInfo]
):
    """Design a residual of a chosen order whose faults stand out on the worst of many plants.

    Parameters
    ----------
    %(models)s
    SFDI : array_like of bool, optional
        Design a bank: filter i is to see the faults that are True in row i, and the others count as
        leaks.
    FDFreq : array_like, optional
        The gain of a fault is its least at these frequencies, and not its peak. Give 0 for constant
        faults.
    %(order, jobs)s

    Returns
    -------
    Q : System or list of System
        The stable filter with one residual and the inputs [y; u], or one for each row of `SFDI`.
    R : System or list
        Q [G; I 0] for the plant, or for each plant. For a bank, one such entry for each filter.
    info : RobustDetectionInfo

    Raises
    ------
    ValueError
        If a plant is unstable. Pass its closed loop.
    NoSolutionError
        If a fault has no effect on the outputs of some model.

    Notes
    -----
    Inputs count in the units given, so scale each to its expected size. The method is that of
    `rmmsyn`, but this problem is not convex: the result is the best of a few local optima, started
    from the singular vectors that favour the faults. The gap is that of A. Varga, Solving Fault
    Diagnosis Problems, 2017, taken over all models.

    Examples
    --------
    >>> models = [fdi.fdimodset(k, controls=0, faults_sen=0) for k in (1.9, 2.1)]
    >>> Q, R, info = fdi.rfdsyn(models, order=0)
    >>> abs(Q.D).round(3), round(info.gap, 2)
    (array([[1., 2.]]), 10.0)
    """
    plants, runner = Plants(models, band, weight), Runner(executor, progress)
    settings, omega = Poles(plants, order, poles, sdeg), arguments.frequencies(FDFreq, "FDFreq")
    omega = None if omega is None else plants.local_frequencies(omega)
    rows = specification(SFDI, None, plants.first)[0]
    jobs = {i: partial(_detect, plants, row, settings, omega) for i, row in enumerate(rows)}
    if SFDI is None:
        return single_result(runner.run(jobs)[0], RobustDetectionInfo)
    fields = dict.fromkeys(("gains", "leaks", "noise", "gaps", "gap"))
    return Bank.design(jobs, len(rows), runner).result(RobustDetectionInfo, (), fields)
