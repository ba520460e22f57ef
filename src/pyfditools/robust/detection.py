"""Fault detection and isolation over a set of plants."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import TINY, Array
from .._errors import AccuracyError, NoSolutionError
from .._html import Record
from .._kernels.entry import documented, public
from .._kernels.sizes import gram_norms
from .._storage import stored
from ..diagnosis.measures.checks import Verification, with_accepted_leak
from ..diagnosis.measures.performance import Figure
from ..diagnosis.measures.usability import pole_complaints
from ..diagnosis.measures.verification import DrivenFilter
from ..diagnosis.procedures.banks import Bank, Synthesis, single_result, specification
from ..diagnosis.procedures.jobs import JOBS, Callback, Progress, Runner, reporting
from ..diagnosis.procedures.routes import Outcome
from ..diagnosis.steps.filter_family import Family, real_rows
from ..systems.realization import Realization
from ..systems.system import System, SystemLike, realization_of
from .minimax import (
    LEAST_SQUARE,
    POWERS,
    Whitened,
    descend,
    powers_for,
    soft_ratio,
)
from .plants import Forms, Plants
from .search import SHARED, Criterion, Fit, Poles, Start, grow, side_by_side

# A fault whose effect at a frequency is below this share of its peak has a zero there.
_NO_EFFECT = 1e-12
# A ridge that adds less than this share to the leak no longer limits the gap.
_HARMLESS_RIDGE = 0.03
# Each measurement is given a little noise, without which a filter could gain without limit in a
# direction that has no leak. It is lowered, down to rounding, while it limits the gap.
_RIDGES = 1e-3, 1e-6, 1e-9, 1e-13
# A filter that is worse outside the active set by this share may be near the wrong local optimum.
_FAR_OFF = 0.1
# A gap can rest for a few poles and then rise again, but rarely for more than this many.
_PATIENCE = 4


def _by_coefficient(functions: Array, signals: Array) -> Array:
    """A real row of responses for each coefficient. Long rows are quick to fill and to factor.

    The signals have the last axes (measurement, column, point).
    """
    terms = np.multiply(signals[..., None, :, :], functions.T[:, None], order="C")
    return terms.reshape(*signals.shape[:-3], -1, signals.shape[-2] * len(functions)).view(float)


class _WorstGap(Criterion):
    """The largest leak and noise over the weakest fault."""

    patience = _PATIENCE

    def __init__(self, plants: Plants, row: Array, fixed: Array, omega: Array | None) -> None:
        poles = np.r_[plants.poles, fixed]
        grid = plants.frequencies(poles)
        super().__init__(plants, poles, grid if omega is None else np.union1d(grid, omega))
        self.strong = None if omega is None else np.isin(self.omega, omega)
        self.seen = slice(None) if self.strong is None else self.strong  # where faults count
        self.counted = np.isin(self.omega, grid)
        model = plants.first
        self.wanted = np.array(model.faults)[row].tolist()
        self.others = [j for j in range(plants.inputs.count) if j not in self.wanted]
        self.leaking = [j for j in self.others if j not in model.noise]
        sizes = np.array([abs(x).max(axis=1) for x in self.signals])
        self._require_effects(sizes[:, :, self.wanted])
        scale = sizes[:, self.counted][:, :, self.others].max(initial=0) or sizes.max()
        self.ridges = np.multiply(_RIDGES, scale)

    def _require_effects(self, sizes: Array) -> None:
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

    def _unwanted(self, signals: Array) -> Array:
        if not self.others:
            return 0 * signals[..., :1]
        return signals[..., self.others] * self.counted[:, None, None]

    def _faults(self, signals: Array) -> Array:
        """Their signals, with the axes (fault, model, point, measurement)."""
        return np.moveaxis(signals[..., self.wanted], -1, 0)

    def promise(self, fit: Fit, row: int, poles: Sequence[complex]) -> Array:
        """The gap in the mean square, for the weakest fault on its own."""
        few, scores = self.signals[:: 1 + len(self.signals) // 4], []
        # At each point, a triangular factor has the same mean squares in fewer numbers.
        factor = np.linalg.qr(side_by_side(self._unwanted(few)).swapaxes(1, 2)).R
        unwanted = np.ascontiguousarray(factor.transpose(2, 1, 0))
        faults = np.ascontiguousarray(self._faults(few).transpose(0, 3, 1, 2)[..., self.seen])
        for family in (self.extended(fit.families[row], pole) for pole in poles):
            rows = _by_coefficient(family.values, unwanted)
            ridge = self.ridges[fit.start.rung] * np.eye(len(rows))
            whitening = np.linalg.inv(np.linalg.qr(np.hstack([rows, ridge]).T, mode="r")).T
            seen = whitening @ _by_coefficient(family.values[self.seen], faults)
            scores.append(gram_norms(seen).min())
        return np.array(scores)[:, None]

    def _sampled_gains(self, forms: Array) -> Array:
        """With the axes (model, fault), from the values of the internal forms."""
        faults = abs(forms[:, :, 0, self.wanted])
        return faults.max(axis=1) if self.strong is None else faults[:, self.strong].min(axis=1)

    def sampled(self, values: Array, start: Start) -> tuple[Array, Array]:
        forms = values @ self.signals
        rounding = self.ridges[start.rung] * np.linalg.norm(values) / np.sqrt(len(values))
        leaks = np.hypot(gram_norms(self._unwanted(forms)), rounding + TINY)
        return leaks, 1 / (self._sampled_gains(forms).min(axis=1) + LEAST_SQUARE)

    def fit(self, families: list[Family], start: Start) -> Fit:
        solve = partial(self._optimum, families[0])
        for rung in range(start.rung, len(_RIDGES)):
            coefficients, values, start = self.exchange(families, start._replace(rung=rung), solve)
            forms = values @ self.signals
            size = np.linalg.norm(coefficients) / np.sqrt(len(self.points))
            if self.ridges[rung] * size < _HARMLESS_RIDGE * abs(self._unwanted(forms)).max():
                break
        q = self.realized(families, coefficients)
        systems = [q @ g for g in self.plants.reduced]
        leak = max(self.peaks(systems, forms, self.others).max(), self.ridges[-1] * size)
        return Fit(q, leak / self.gains(systems, forms, each=False).min(), families, start, values)

    def _optimum(self, family: Family, start: Start) -> list[Array]:
        """The coefficients of the best of a few local optima on the active set."""
        signals, ridge = self.signals[start.models], self.ridges[start.rung]
        space = Whitened(family.responses(self._unwanted(signals), points=start.points), ridge)
        responses = family.responses(self._faults(signals)[..., None], points=self.seen)[..., 0, :]
        faults = responses.reshape(-1, *responses.shape[2:]) @ space.coefficients
        rounding = (ridge / space.sizes) ** 2 / len(self.points)

        objective = soft_ratio(space.jacobian, faults, rounding, self.strong is not None)

        def descended(z: Array, powers: Sequence[int]) -> tuple[float, Array]:
            return descend(objective, z / np.linalg.norm(z), powers)

        earlier = []
        if start.values is not None:
            table = real_rows(start.values[:, 0]).T @ real_rows(family.values)
            earlier.append(space.sizes * (space.directions @ table.ravel()))
        if start.excess < _FAR_OFF:
            powers = powers_for(start.excess)
            return [space.coefficients @ descended(earlier[0], powers)[1]]
        # The directions in which the faults stand out most, in the mean.
        rows = real_rows(faults / (np.linalg.norm(faults, axis=(1, 2), keepdims=True) + TINY))
        best = np.linalg.eigh(rows.T @ rows)[1].T[::-1][: len(self.wanted)]
        mixed = np.random.default_rng(0).normal(size=(2, len(best))) @ best
        rough = [descended(z, POWERS[1:2]) for z in (best[0], *earlier, *mixed[len(earlier) :])]
        z = min(rough, key=lambda pair: pair[0])[1]
        return [space.coefficients @ descended(z, POWERS[2:])[1]]

    def peaks(self, systems: list[Realization], forms: Array, inputs: list[int]) -> Array:
        """The true norms of some inputs of the internal forms, whose values are `forms`."""
        sampled = gram_norms(forms[..., inputs]).max(axis=1)
        return self.plants.peaks([r[:, inputs] for r in systems], sampled)

    def gains(self, systems: list[Realization], forms: Array, each: bool = True) -> Array:
        """The true gain of the weakest fault of `each` model; otherwise only the least is true."""
        sampled = self._sampled_gains(forms)
        if self.strong is not None:
            return sampled.min(axis=1)
        # Samples bound a peak from below, which rules most faults out.
        least = np.full(len(systems), np.inf)
        if each:
            weakest = sampled.argmin(axis=1)
            columns = [r[:, [self.wanted[j]]] for r, j in zip(systems, weakest, strict=True)]
            least = self.plants.peaks(columns, sampled.min(axis=1))
            sampled[np.arange(len(systems)), weakest] = np.inf
        for k, j in zip(*np.unravel_index(sampled.argsort(axis=None), sampled.shape), strict=True):
            if sampled[k, j] < (least[k] if each else least.min()):
                gain = self.plants.peak(systems[k][:, [self.wanted[j]]], sampled[k, j])
                least[k] = min(least[k], gain)
        return least


def _detect(
    plants: Plants, row: Array, settings: Poles, omega: Array | None, progress: Callback | None
) -> Outcome:
    if not row.any():
        raise NoSolutionError("there is no fault to detect")
    criterion = _WorstGap(plants, row, settings.fixed, omega)
    fit = grow(criterion, 1, settings, progress)
    systems = [fit.q @ g for g in plants.driven]
    forms = criterion.values_of(fit.q) @ criterion.signals
    gains = criterion.gains(systems, forms)
    weakest = gains.min()
    if not 0 < weakest < np.inf:
        raise AccuracyError(
            "the search ended in a filter that does not respond to some fault; try "
            "another order, or scale each input to its expected size"
        )
    q, gains = fit.q.scaled(1 / weakest), gains / weakest

    def peaks(inputs: list[int]) -> Array:
        return criterion.peaks(systems, forms, inputs) / weakest

    leaks, noise = peaks(criterion.leaking), peaks(plants.first.noise)
    both = peaks(criterion.others) if leaks.any() and noise.any() else leaks + noise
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
            f"the inputs that the filter should ignore leak into the residual {leak:.2g} times as "
            "strongly as the weakest fault, which they would hide; scale each input to its "
            "expected size, or try a higher order, a band, or models that differ less"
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
        For each model, the gain of its weakest fault divided by that of leak and noise together.
    gap : float
        The gain of the weakest fault in any model, divided by the largest gain of leak and noise in
        any model. `rfdsyn` maximizes this.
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
        Design a bank: filter i is to see the faults that are True in row i, and to ignore the
        others as far as it can.
    FDFreq : array_like, optional
        Judge a fault by its least gain at these frequencies, and not by its peak gain. Give 0 for
        constant faults.
    %(order, jobs)s

    Returns
    -------
    Q : System or list of System
        The stable filter with one residual and the inputs [y; u], or one for each row of `SFDI`.
    R : System or list
        The response Q [G; I 0] of the residual to the inputs of the plant, or of each plant. A bank
        has one such entry for each filter.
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

    The search ends once four poles in a row have not helped, and leaves the remaining states
    unconnected. For a single filter without an executor, `progress` is called as poles are added.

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
    # A single design reports its poles, unless it runs in a worker, which cannot call back.
    if SFDI is None and executor is None:
        with reporting(progress) as report:
            outcome = _detect(plants, rows[0], settings, omega, report)
        return single_result(outcome, RobustDetectionInfo)
    jobs = {i: partial(_detect, plants, row, settings, omega, None) for i, row in enumerate(rows)}
    if SFDI is None:
        return single_result(runner.run(jobs)[0], RobustDetectionInfo)
    fields = dict.fromkeys(("gains", "leaks", "noise", "gaps", "gap"))
    return Bank.design(jobs, len(rows), runner).result(RobustDetectionInfo, (), fields)
