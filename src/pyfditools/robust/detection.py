"""Fault detection and isolation over a set of plants."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypedDict, Unpack, overload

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
from ..diagnosis.procedures.jobs import JOBS, Callback, Progress, Runner, reporting
from ..diagnosis.procedures.routes import Outcome
from ..diagnosis.steps.filter_family import Family, real_rows
from ..systems.realization import Realization
from ..systems.system import System, SystemLike, realization_of
from .minimax import (
    LEAST_SQUARE,
    POWERS,
    Local,
    SoftPeak,
    Whitened,
    descend,
    largest_gains,
    major,
    powers_for,
    soft_maximum,
)
from .plants import Forms, Plants
from .search import SHARED, Criterion, Fit, Poles, Start, grow, responses_at, side_by_side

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


class _SoftWeakest:
    """The logarithm of the smallest squared gain, smoothed.

    `faults` has the axes (model and fault, point, coordinate). A gain is the largest over the
    points, or the least if `strong`.
    """

    def __init__(self, faults: Array, z: Array, power: float, strong: bool) -> None:
        self.faults, self.power, self.inner = faults, power, -power if strong else power
        self.values = (faults.reshape(-1, len(z)) @ z).reshape(faults.shape[:2])
        self.squares = np.square(abs(self.values)) + LEAST_SQUARE
        gains, self.shares = soft_maximum(np.log(self.squares), self.inner, 1)
        weakest, self.more = soft_maximum(gains, -power, None)
        self.value: float = weakest.item()

    def slope(self) -> Array:
        push = 2 * self.shares * self.more * self.values.conj() / self.squares
        return (push.ravel() @ self.faults.reshape(push.size, -1)).real

    def curvature(self) -> Array:
        k, point = major(self.shares * self.more, self.power)
        # The derivatives of the logarithms of the values.
        logs = self.faults[k, point] * (self.values.conj() / self.squares)[k, point, None]
        x, y, more = logs.real, logs.imag, self.more[:, 0]
        shares = self.shares[k, point]
        slopes = 2 * (shares * (k == np.arange(len(more))[:, None])) @ x
        weights, mean = shares * more[k], more @ slopes
        within, between = 2 * x - slopes[k], slopes - mean
        return (
            2 * ((y.T * weights) @ y - (x.T * weights) @ x)
            + self.inner * (within.T * weights) @ within
            - self.power * (between.T * more) @ between
        )


class _WorstGap(Criterion):
    """The largest leak and noise over the weakest fault."""

    patience = _PATIENCE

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

    def _faults(self, family: Family, signals: Array) -> Array:
        """Their responses where they count, with the axes (fault, model, point, coefficient)."""
        points = slice(None) if self.strong is None else self.strong
        return responses_at(family, signals[..., self.wanted], points).transpose(2, 0, 1, 3)

    def promise(self, fit: Fit, row: int, poles: Sequence[complex]) -> Array:
        """The gap in the mean square, for the weakest fault on its own."""
        few, scores = self.signals[:: 1 + len(self.signals) // 4], []
        # At each point, a triangular factor has the same mean squares in fewer numbers.
        factor = np.linalg.qr(side_by_side(self._unwanted(few)).swapaxes(1, 2)).R
        for family in (self.extended(fit.families[row], pole) for pole in poles):
            rows = real_rows(family.responses(factor.swapaxes(1, 2)))
            ridge = self.ridges[fit.start.rung] * np.eye(rows.shape[1])
            whitening = np.linalg.inv(np.linalg.qr(np.vstack([rows, ridge]), mode="r"))
            faults = [(real_rows(x) @ whitening).T for x in self._faults(family, few)]
            scores.append(min(largest_gains(x) for x in faults))
        return np.array(scores)[:, None]

    def _sampled_gains(self, forms: Array) -> Array:
        """With the axes (model, fault), from the values of the internal forms."""
        faults = abs(forms[:, :, 0, self.wanted])
        return faults.max(axis=1) if self.strong is None else faults[:, self.strong].min(axis=1)

    def sampled(self, values: Array, start: Start) -> tuple[Array, Array]:
        forms = values @ self.signals
        rounding = self.ridges[start.rung] * np.linalg.norm(values) / np.sqrt(len(values))
        leaks = np.hypot(largest_gains(self._unwanted(forms)), rounding + TINY)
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
        space = Whitened(responses_at(family, self._unwanted(signals), start.points), ridge)
        responses = self._faults(family, signals)
        faults = responses.reshape(-1, *responses.shape[2:]) @ space.coefficients
        rounding = (ridge / space.sizes) ** 2 / len(self.points)

        def objective(z: Array, power: float) -> Local:
            values = space.response(z)
            leak = SoftPeak(values.reshape(-1, 1, values.shape[2]), power)
            gain = _SoftWeakest(faults, z, power, self.strong is not None)
            square = np.exp(leak.value)
            total = square + rounding @ z**2

            @cache
            def rise() -> Array:
                return (square * space.project(leak.gradient()) + 2 * rounding * z) / total

            def curvature() -> Array:
                bends = (square * leak.curvature([space.jacobian]) + np.diag(2 * rounding)) / total
                bends -= np.outer(rise(), rise()) + gain.curvature()
                # The length of z has no effect, so the steps are kept across it.
                along = np.outer(z, z) / (z @ z)
                across = np.eye(len(z)) - along
                return across @ bends @ across + along

            return Local(np.log(total) - gain.value, lambda: rise() - gain.slope(), curvature)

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
        pairs = zip(systems, largest_gains(forms[..., inputs]).max(axis=1), strict=True)
        return np.array([self.plants.peak(r[:, inputs], sampled) for r, sampled in pairs])

    def gains(self, systems: list[Realization], forms: Array, each: bool = True) -> Array:
        """The true gain of the weakest fault of `each` model; otherwise only the least is true."""
        sampled = self._sampled_gains(forms)
        if self.strong is not None:
            return sampled.min(axis=1)
        # Samples bound a peak from below, which rules most faults out.
        least = np.full(len(systems), np.inf)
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
        raise AccuracyError("a fault has lost its gain")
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
