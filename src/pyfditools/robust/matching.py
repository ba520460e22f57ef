"""Model matching over a set of plants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Flag
from .._errors import AccuracyError, NoSolutionError
from .._html import Record
from .._kernels.entry import documented, public
from .._storage import stored
from ..diagnosis.measures.checks import Verification
from ..diagnosis.model.reference import Reference
from ..diagnosis.procedures.banks import Synthesis, single_result
from ..diagnosis.procedures.routes import Outcome
from ..diagnosis.steps.filter_family import Family, real_rows
from ..pencils.schur import eigenvalues
from ..systems.realization import Realization
from ..systems.response import evaluated, time_scales
from ..systems.system import System, SystemLike, adapted
from .minimax import POWERS, Whitened, descend, soft_peak
from .plants import Forms, Plants
from .search import SHARED, Criterion, Fit, Poles, grow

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


class _WorstError(Criterion[Array]):
    """The largest norm of Q [G; I 0] - Mr. It is convex in the coefficients."""

    def __init__(self, plants: Plants, target: Realization, h2: bool, fixed: Array) -> None:
        super().__init__(plants, np.r_[plants.poles, eigenvalues(target.a), fixed])
        self.target, self.h2 = target, h2
        wanted = evaluated(plants.weighted(target), self.points)
        if h2:  # the trapezoidal rule
            widths = np.gradient(self.omega) * np.r_[0.5, np.ones(len(self.omega) - 2), 0.5]
            root = np.sqrt(widths)[:, None, None]
            self.signals, wanted = self.signals * root, wanted * root
        self.wanted = np.stack([wanted] * len(plants.models)).transpose(2, 0, 1, 3)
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

    def promise(self, fit: Fit[Array], row: int, poles: Sequence[complex]) -> Array:
        """How much of the peak's gradient, and of the error, each new state could remove."""
        family, gradient = fit.families[row], self._peak(fit.start, POWERS[2])[1]
        pulls = real_rows(np.stack([gradient[row], fit.start[row]], axis=-1))
        known, scores = Whitened(family.responses(self.signals)).basis, []
        for wider in map(family.extended, poles):
            new = real_rows(wider.responses(self.signals, slice(family.order + 1, None)))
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

    def _peak(self, errors: Array, power: float) -> tuple[float, Array]:
        """For errors with the axes (row, model, point, input)."""
        arranged = errors.transpose(1, 2, 0, 3)
        shape = (len(arranged), 1, -1) if self.h2 else (-1, *arranged.shape[2:])
        value, gradient = soft_peak(arranged.reshape(shape), power)
        return value, gradient.reshape(arranged.shape).transpose(2, 0, 1, 3)

    def fit(self, families: list[Family], start: Array | None) -> Fit[Array]:
        """`start` holds the errors of an earlier fit."""
        sets = [self._admissible(family, row) for row, family in enumerate(families)]
        spaces, offsets = [], []
        for family, (particular, free), wanted in zip(families, sets, self.wanted, strict=True):
            responses = family.responses(self.signals)
            spaces.append(Whitened(responses @ free))
            offsets.append(responses @ particular - wanted)
        cuts = np.cumsum([x.basis.shape[1] for x in spaces])[:-1]

        def project(values: Array) -> Array:
            return np.concatenate([x.project(v) for x, v in zip(spaces, values, strict=True)])

        def errors(z: Array) -> Array:
            return (
                np.array([x.response(k) for x, k in zip(spaces, np.split(z, cuts), strict=True)])
                + offsets
            )

        z = project(-np.array(offsets))
        least, size = z, np.linalg.norm(errors(z))

        def objective(step: Array, power: float) -> tuple[float, Array]:
            value, gradient = self._peak(errors(least + size * step), power)
            return value, size * project(gradient)

        if len(z) and size > _EXACT * np.linalg.norm(self.wanted):
            warm = start is not None and size > _WARM_START * np.linalg.norm(start)
            step = (project(start - np.array(offsets)) - least) / size if warm else 0 * z
            z = least + size * descend(objective, step, POWERS[2:] if warm else POWERS)[1]
        coefficients = [
            particular + free @ space.coefficients @ k
            for (particular, free), space, k in zip(sets, spaces, np.split(z, cuts), strict=True)
        ]
        q = self.realized(families, coefficients)
        cost = self.errors(q, self.plants.reduced).max()
        return Fit(q, cost, families, errors(z))

    def errors(self, q: Realization, plants: list[Realization]) -> Array:
        return np.array([self.plants.norm(q @ g, self.h2, self.target) for g in plants])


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
) -> Synthesis[System, Forms, RobustMatchingInfo]:
    """Design one filter of a chosen order that follows a reference on the worst of many plants.

    Parameters
    ----------
    %(models)s
    sysr : System
        The stable reference Mr, as in `ammsyn`. Every group that it lacks has a target of zero.
    H2syn : bool, optional
        Minimize the H2 norm of the error, and not its peak gain.
    %(order)s

    Returns
    -------
    Q : System
        The stable filter, with the inputs [y; u].
    R : System or list of System
        Q [G; I 0] for the plant, or for each plant.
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
    coefficients, and its smoothed maximum on a frequency grid is minimized by L-BFGS. That part is
    optimal up to the grid and the iteration limit. The poles are a heuristic: one after another,
    each goes to the row and the time scale that the gradient favours. The problem is that of A.
    Varga, Solving Fault Diagnosis Problems, 2017, chapter 8.

    Examples
    --------
    >>> models = [fdi.fdimodset(k, controls=0, faults_sen=0) for k in (1.0, 3.0)]
    >>> Q, R, info = fdi.rmmsyn(models, 1.0, order=0)
    >>> Q.D.round(3), round(info.error, 4)
    (array([[ 0.5, -1. ]]), 0.7071)
    """
    plants = Plants(adapted(models, "models", sysr), band, weight)
    settings = Poles(plants, order, poles, sdeg)
    target = plants.local(
        Reference.checked(sysr, "sysr", plants.first).target[:, : plants.inputs.count]
    )
    criterion = _WorstError(plants, target, arguments.flag(H2syn, "H2syn"), settings.fixed)
    fit = grow(criterion, target.outputs, settings)
    errors = criterion.errors(fit.q, plants.driven)
    outcome = Outcome(
        *plants.published(fit.padded(fit.q), []), {"errors": errors, "error": float(errors.max())}
    )
    if problems := outcome.check.problems + ["its error is not finite"] * (
        not np.isfinite(errors).all()
    ):
        raise AccuracyError(f"the filter failed its verification: {problems[0]}")
    if errors.max() >= (1 - _NO_BETTER) * plants.norm(target, criterion.h2) > 0:
        outcome = outcome.noting(
            "Q = 0 does as well; a higher order, a slower reference or a band may help"
        )
    return single_result(outcome, RobustMatchingInfo)
