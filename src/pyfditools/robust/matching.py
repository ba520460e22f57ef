"""Model matching over a set of plants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import TINY, Array, Flag
from .._errors import AccuracyError, NoSolutionError
from .._html import Record
from .._kernels.entry import documented, public
from .._kernels.sizes import gram_norms
from .._storage import stored
from ..diagnosis.measures.checks import Verification
from ..diagnosis.model.reference import Reference
from ..diagnosis.procedures.banks import Synthesis, single_result
from ..diagnosis.procedures.jobs import Progress, Runner, reporting
from ..diagnosis.procedures.routes import Outcome
from ..diagnosis.steps.filter_family import Family, real_rows
from ..pencils.schur import eigenvalues
from ..systems.realization import Realization
from ..systems.response import evaluated, time_scales
from ..systems.system import System, SystemLike, adapted
from .minimax import POWERS, Local, SoftPeak, Whitened, descend, powers_for
from .plants import Forms, Plants
from .search import SHARED, Criterion, Fit, Poles, Start, grow, side_by_side

# A pole this close to the angle pi is as good as real, and no resonance.
_NEAR_NYQUIST = 0.04
# Candidate poles get at least this damping, so that the grid resolves them.
_LEAST_DAMPING = 0.02
# The relative rank threshold of a Gram matrix, which is at its rounding level.
_GRAM_RANK = 1e-13
# The relative rank threshold of the equations for the feedthrough, whose data are exact.
_FEEDTHROUGH_RANK = 1e-12
# Those equations have a solution if their relative residual is below this.
_CONSISTENT = 1e-9
# A least-squares error below this share of the target is an exact match.
_EXACT = 1e-12
# An earlier fit is no useful start if least squares alone leave less than this of its error.
_WARM_START = 1e-3
# An error within this share of the target's norm is no better than that of Q = 0.
_NO_BETTER = 1e-3


class _WorstError(Criterion):
    """The largest norm of Q [G; I 0] - Mr. It is convex in the coefficients."""

    def __init__(self, plants: Plants, target: Realization, h2: bool, fixed: Array) -> None:
        super().__init__(plants, np.r_[plants.poles, eigenvalues(target.a), fixed])
        self.target, self.h2 = target, h2
        wanted = evaluated(plants.weighted(target), self.points)
        if h2:  # the trapezoidal rule
            widths = np.gradient(self.omega) * np.r_[0.5, np.ones(len(self.omega) - 2), 0.5]
            root = np.sqrt(widths)[:, None, None]
            self.signals *= root
            wanted = wanted * root
        self.wanted = wanted  # with the axes (point, row, input)
        unbounded = plants.band is None or np.isinf(plants.band[1])
        self.pinned = h2 and unbounded and not plants.dt and plants.weight.d.any()

    def candidates(self) -> Array:
        """Also faster ones, and the resonances, as they are and damped."""
        rates, real = time_scales(self.poles, self.plants.dt > 0), super().candidates()
        waves = np.unique(
            rates[(rates.imag > abs(rates.real)) & (abs(rates.imag - np.pi) > _NEAR_NYQUIST)]
        )
        waves = waves[np.argsort(waves.imag)][:: 1 + len(waves) // 5]
        least = np.maximum(abs(waves.real), _LEAST_DAMPING * waves.imag)
        own = time_scales(eigenvalues(self.target.a), self.plants.dt > 0)
        turns = 1j * waves.imag
        return np.r_[
            real, 4 * real[-1], own[own.imag == 0][:4], turns - least, turns - 0.4 * waves.imag
        ]

    def promise(self, fit: Fit, row: int, poles: Sequence[complex]) -> Array:
        """How much of the peak's gradient, and of the error, each new state could remove."""
        family, signals = fit.families[row], self.signals[fit.start.models]
        errors = fit.values @ signals - self.wanted
        gradient = self._peak(errors, POWERS[2]).gradient().reshape(errors.shape)
        # At each point, only the span of the measurements matters, which takes fewer numbers.
        span, factor = np.linalg.qr(side_by_side(signals).swapaxes(1, 2))
        both = side_by_side(np.stack([gradient[:, :, row], errors[:, :, row]], axis=2))
        pulls = real_rows((both @ span.conj()).swapaxes(1, 2))
        signals = factor.swapaxes(1, 2)
        known, scores = Whitened(family.responses(signals)).basis, []
        for wider in (self.extended(family, pole) for pole in poles):
            new = real_rows(wider.responses(signals, slice(family.order + 1, None)))
            new -= known @ (known.T @ new)
            slopes = new.T @ pulls
            reach = slopes * np.linalg.lstsq(new.T @ new, slopes, rcond=_GRAM_RANK)[0]
            scores.append(reach.sum(axis=0) / (wider.order - family.order))
        return np.array(scores)

    def _admissible(self, family: Family, row: int) -> tuple[Array, Array]:
        """The coefficients x0 + N z that keep the H2 error finite, by matching the feedthrough."""
        count = len(self.units) * (family.order + 1)
        if not self.pinned:
            return np.zeros(count), np.eye(count)
        direct = np.hstack([g.d for g in self.plants.driven]).T * self.units
        wanted = np.tile(self.target.d[row], len(self.plants.driven))
        equations = np.kron(direct, family.functions.d.T)
        particular = np.linalg.lstsq(equations, wanted, rcond=_FEEDTHROUGH_RANK)[0]
        if abs(equations @ particular - wanted).max() > _CONSISTENT * abs(wanted).max():
            raise NoSolutionError(
                "the H2 error is infinite, as no filter matches the feedthrough of row "
                f"{row} of sysr "
                "on all models; give a strictly proper sysr or weight, or a band"
            )
        return particular, scipy.linalg.null_space(equations, _FEEDTHROUGH_RANK)

    def _peak(self, errors: Array, power: float) -> SoftPeak:
        """For errors with the axes (model, point, row, input)."""
        shape = (len(errors), 1, -1) if self.h2 else (-1, *errors.shape[2:])
        return SoftPeak(errors.reshape(shape), power)

    def _sizes(self, values: Array) -> Array:
        """Of the errors, with the axes (model, point). An H2 error is the same at every point."""
        errors = (values @ x - self.wanted for x in self.signals)
        if self.h2:
            return np.outer([np.linalg.norm(x) for x in errors], np.ones(len(values)))
        return np.array([gram_norms(x) for x in errors])

    def sampled(self, values: Array, start: Start) -> tuple[Array, Array]:
        floor = _EXACT * np.linalg.norm(self.wanted) + TINY
        return self._sizes(values) + floor, np.ones(len(self.signals))

    def fit(self, families: list[Family], start: Start) -> Fit:
        if self.h2:  # the quadrature needs every point
            start = start._replace(points=np.arange(len(self.points)))
        sets = [self._admissible(family, row) for row, family in enumerate(families)]
        solve = partial(self._optimum, families, sets)
        coefficients, values, start = self.exchange(families, start, solve)
        q = self.realized(families, coefficients)
        return Fit(q, self.errors(q, self.plants.reduced, values).max(), families, start, values)

    def _optimum(
        self, families: list[Family], sets: list[tuple[Array, Array]], start: Start
    ) -> list[Array]:
        """The coefficients of each row that are best on the active set."""
        signals, wanted = self.signals[start.models], self.wanted[start.points]
        spaces, fixed = [], []
        for family, (particular, free) in zip(families, sets, strict=True):
            responses = family.responses(signals, points=start.points)
            spaces.append(Whitened(responses @ free if self.pinned else responses))
            fixed.append(responses @ particular)
        offsets = np.stack(fixed, axis=2) - wanted
        cuts = np.cumsum([0] + [x.basis.shape[1] for x in spaces])
        parts = [(x, slice(*cuts[row : row + 2])) for row, x in enumerate(spaces)]

        def project(values: Array) -> Array:
            values = values.reshape(offsets.shape)
            return np.concatenate([x.project(values[:, :, row]) for row, x in enumerate(spaces)])

        def errors(z: Array) -> Array:
            return np.stack([x.response(z[own]) for x, own in parts], axis=2) + offsets

        z = project(-offsets)
        least, size = z, np.linalg.norm(errors(z))

        def objective(step: Array, power: float) -> Local:
            peak = self._peak(errors(least + size * step), power)
            return Local(
                peak.value,
                lambda: size * project(peak.gradient()),
                lambda: size**2 * peak.curvature([x.jacobian for x in spaces]),
            )

        if len(z) and size > _EXACT * np.linalg.norm(wanted) * len(signals) ** 0.5:
            step, powers = 0 * z, list(POWERS)
            if start.values is not None:
                earlier = (start.values @ signals)[:, start.points] - wanted
                if size > _WARM_START * np.linalg.norm(earlier):
                    step = (project(earlier - offsets) - least) / size
                    powers = powers_for(start.excess)
            z = least + size * descend(objective, step, powers, not self.h2)[1]
        return [
            particular + free @ (space.coefficients @ z[own])
            for (particular, free), (space, own) in zip(sets, parts, strict=True)
        ]

    def errors(self, q: Realization, plants: list[Realization], values: Array) -> Array:
        """The true norm on each plant, for a filter with these values."""
        if self.h2:
            return np.array([self.plants.norm(q @ g, True, self.target) for g in plants])
        pairs = zip(plants, self._sizes(values).max(axis=1), strict=True)
        return np.array([self.plants.peak(q @ g - self.target, sampled) for g, sampled in pairs])


@stored
@dataclass(frozen=True)
class RobustMatchingInfo(Record):
    """What the filter of `rmmsyn` achieves.

    Attributes
    ----------
    errors : ndarray
        For each model, the norm of the weighted R - Mr, computed from their matrices.
    error : float
        The largest of them.
    verification : Verification
        Of stability, and of R on the worst model. Nothing is decoupled exactly.
    notes : tuple of str
        The warnings that were raised.
    """

    errors: Array
    error: float
    verification: Verification
    notes: tuple[str, ...]


@public
@documented(SHARED)
def rmmsyn(
    models: SystemLike | Sequence[SystemLike],
    sysr: SystemLike,
    *,
    order: int,
    H2syn: Flag = False,
    poles: ArrayLike | None = None,
    sdeg: float | None = None,
    band: tuple[float, float] | None = None,
    weight: SystemLike | None = None,
    progress: Progress | None = None,
) -> Synthesis[System, Forms, RobustMatchingInfo]:
    """Design one filter of a chosen order that follows a reference on the worst of many plants.

    Parameters
    ----------
    %(models)s
    sysr : System
        The stable reference Mr, as in `ammsyn`. The residuals should ignore each group of inputs
        that it lacks.
    H2syn : bool, optional
        Minimize the H2 norm of the error, and not its peak gain.
    %(order)s
    progress : bool or callable, optional
        True shows a bar. A function is called as ``progress(done, total)`` as poles are added.

    Returns
    -------
    Q : System
        The stable filter, with the inputs [y; u].
    R : System or list of System
        The response Q [G; I 0] of the residuals to the inputs of the plant, or of each plant.
    info : RobustMatchingInfo

    Raises
    ------
    ValueError
        If a plant is unstable. Pass its closed loop.
    NoSolutionError
        If the H2 error of every filter is infinite.

    Notes
    -----
    Each row of Q has its own states. With their poles fixed, the error is convex in the remaining
    coefficients, and its smoothed maximum on a frequency grid is minimized by Newton's method, on
    the models and frequencies that turn out to be worst. That part is optimal up to the grid and
    the iteration limit. The poles are a heuristic: one after another, each goes to the row and the
    time scale that the gradient favours. The problem is that of A.
    Varga, Solving Fault Diagnosis Problems, 2017, chapter 8.

    Examples
    --------
    >>> models = [fdi.fdimodset(k, controls=0, faults_sen=0) for k in (1.0, 3.0)]
    >>> Q, R, info = fdi.rmmsyn(models, 1.0, order=0)
    >>> Q.D.round(3), round(info.error, 4)
    (array([[ 0.5, -1. ]]), 0.7071)
    """
    plants = Plants(adapted(models, "models", sysr), band, weight)
    settings, runner = Poles(plants, order, poles, sdeg), Runner(None, progress)
    target = plants.local(
        Reference.checked(sysr, "sysr", plants.first).target[:, : plants.inputs.count]
    )
    criterion = _WorstError(plants, target, arguments.flag(H2syn, "H2syn"), settings.fixed)
    with reporting(runner.progress) as report:
        fit = grow(criterion, target.outputs, settings, report)
    errors = criterion.errors(fit.q, plants.driven, criterion.values_of(fit.q))
    outcome = Outcome(
        *plants.published(fit.padded(fit.q), []), {"errors": errors, "error": float(errors.max())}
    )
    if problems := outcome.check.problems + ["its error is not finite"] * (
        not np.isfinite(errors).all()
    ):
        raise AccuracyError(f"the filter failed its verification: {problems[0]}")
    if errors.max() >= (1 - _NO_BETTER) * plants.norm(target, criterion.h2) > 0:
        outcome = outcome.noting(
            "the filter follows the reference no better than Q = 0 would; try a higher order, a "
            "slower reference, or a band"
        )
    return single_result(outcome, RobustMatchingInfo)
