"""Calibration: a corrected filter, the covariances of its residual, and thresholds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arguments import Array
from ..._errors import warn
from ..._kernels.monitor import VALID, Results
from ..._storage import stored
from ..estimator import Estimator, rejected_cells
from ..evidence.abilities import Abilities, abilities
from ..evidence.levels import INEXACT_MODEL, chi_square
from ..evidence.thresholds import (
    bursts,
    require_enough_samples,
    rounding_floors,
    thresholds_for_rate,
)
from ..evidence.tuning import MARGIN
from .fit import Fit
from .regression import FOLDS
from .samples import HealthyLog
from .terms import CONSTANT, MOST_ROWS, Terms

# A sensor counts as stuck only after this multiple of the equal readings that healthy data had.
_STILL_MARGIN = 3
#: So many false alarms are needed at least.
LEAST_ALARMS = 9
# The lead that a name needs is doubled at most so many times, as each doubling delays every name.
_DOUBLINGS = 7


@stored
class Calibration(NamedTuple):
    """What `calibrate` found.

    Attributes
    ----------
    samples : int
        How many were evaluated.
    false_alarm_rate : float
        The rate that was asked for.
    likely_rates : tuple of float
        The range in which the true rate lies with 95% confidence, on data like this.
    learned : {'offset', 'linear', 'quadratic'}
        What the model got wrong, and is now corrected: only a constant, also gains and dynamics,
        or also products of the controls.
    drifts : bool
        Whether the mean of the residual moved between the first and the last quarter of the data.
    """

    samples: int
    false_alarm_rate: float
    likely_rates: tuple[float, float]
    learned: str
    drifts: bool

    def __repr__(self) -> str:
        low, high = self.likely_rates
        return (
            f"Calibration(samples={self.samples}, false_alarm_rate={self.false_alarm_rate:g}, "
            f"likely_rates=({low:.2g}, {high:.2g}), learned={self.learned!r}, drifts={self.drifts})"
        )


def _levels_only(estimator: Estimator, data: Sequence[Array], settling: int) -> list[Results]:
    loop = estimator.loop(np.ones(2), None)
    return [loop.run(loop.start(settling), v) for v in data]


def _healthy_log(nominal: Estimator, v: Array, found: Results) -> HealthyLog:
    due = nominal.filters.used[np.arange(len(v)) % nominal.period]
    lost = ~np.isfinite(v)
    lost[:, : due.shape[1]] = due & (lost[:, : due.shape[1]] | rejected_cells(found))
    return HealthyLog.of(v, found["status"] == VALID, lost)


def _with_habits(estimator: Estimator, data: Sequence[Array]) -> Estimator:
    """With the usual interval between each sensor's readings, and how long it can stand still."""
    intervals, stillness = estimator.intervals.copy(), estimator.stillness.copy()
    for v in data:
        due = estimator.filters.used[np.arange(len(v)) % estimator.period]
        for j in range(estimator.outputs):
            x = v[due[:, j], j]
            read = np.flatnonzero(np.isfinite(x))
            if len(read) > 1:
                changes = np.r_[0, 1 + np.flatnonzero(np.diff(x[read])), len(read)]
                intervals[j] = max(intervals[j], np.median(np.diff(read)))
                stillness[j] = max(stillness[j], _STILL_MARGIN * np.diff(changes).max())
    return replace(estimator, intervals=intervals, stillness=stillness)


def _rescaled(nominal: Estimator, levels: Array) -> Estimator:
    """With the noise that the first level shows, and as much mistrust as the second calls for."""
    statistics = nominal.statistics
    expected = nominal.forms[0].output_mask.sum(axis=1).mean(), statistics.lasting.shape[1]
    noise, bias = np.sqrt(levels.mean(axis=0) / expected) + CONSTANT
    statistics = replace(
        statistics,
        white=statistics.white / noise,
        lasting=statistics.lasting / bias,
        scaling=statistics.scaling / max(noise, bias),
        model_error=INEXACT_MODEL,
    )
    return replace(nominal, statistics=statistics)


def _cautious(
    estimator: Estimator, thresholds: Array, data: Sequence[Array], settling: int
) -> Estimator:
    """With twice the lead over health that it takes to keep these healthy logs free of names.

    What a model misses comes in bursts, which can look more like a fault than white noise does.
    """
    rest = estimator.statistics, thresholds, estimator.filters.memory
    smallest = Abilities.worst([abilities(g, *rest) for g in estimator.forms]).smallest

    def at(lead: float) -> Estimator:
        return replace(estimator, statistics=replace(estimator.statistics, caution=lead))

    for lead in MARGIN * 2.0 ** np.arange(_DOUBLINGS):
        loop = at(lead).loop(thresholds, smallest)
        if not any((loop.run(loop.start(settling), v)["named"] >= 0).any() for v in data):
            return at(2 * lead)
    warn(
        "a part of this data looks like a fault beyond doubt, so names will come late; run the "
        "monitor on it to see where, and calibrate without that part"
    )
    return at(2 * lead)


def calibrated(
    nominal: Estimator, data: Sequence[Array], settling: int, rate: float
) -> tuple[Estimator, Array, Calibration]:
    """The estimator for these healthy logs, its thresholds, and a summary."""
    nominal = _with_habits(nominal, data)
    plain = _levels_only(nominal, data, settling)
    logs = [_healthy_log(nominal, *x) for x in zip(data, plain, strict=True)]
    valid = np.concatenate([x.valid for x in logs])
    require_enough_samples(valid.sum(), rate, LEAST_ALARMS)

    def levels_of(estimator: Estimator) -> Array:
        return np.concatenate([x["levels"] for x in _levels_only(estimator, data, settling)])[valid]

    if sum(x.complete.sum() for x in logs) < min(valid.sum() / FOLDS**2, MOST_ROWS):
        warn(
            "nearly every sample of this data lies at a gap, so only the size of the noise and "
            "the thresholds were learned; describe a slow sensor with periodic.multirate"
        )
        estimator = _rescaled(nominal, levels_of(nominal))
        levels, kind, drifts = levels_of(estimator), "offset", False
    else:
        values = np.concatenate([x.values for x in logs])[:, : nominal.filters.inputs.count]
        floor = rounding_floors(nominal.filters.cycles, values, nominal.offsets[0]).max()
        fit, folds = Fit(Terms(nominal, logs), floor), np.arange(valid.sum()) * FOLDS // valid.sum()
        # Every level that sets a threshold comes from a part of the data that was not fitted.
        levels = np.concatenate([levels_of(fit.estimator(k))[folds == k] for k in range(FOLDS)])
        estimator, kind, drifts = fit.estimator(), fit.kind, fit.drifts()

    # Levels of pure rounding are tiny, and a threshold must stay above them.
    thresholds = thresholds_for_rate(levels, rate, np.full(2, chi_square(1, 0.5)))
    doubt = float(np.exp(2 * np.sqrt(2 / max(len(bursts(levels, thresholds)), 1))))
    likely = rate / doubt, min(rate * doubt, 1.0)
    estimator = _cautious(estimator, thresholds, data, settling)
    return estimator, thresholds, Calibration(len(levels), rate, likely, kind, drifts)
