"""Calibration: a corrected filter, the covariances of its residual, and thresholds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arguments import Array
from ..._errors import warn
from ..._kernels.monitor import VALID, Results
from ..estimator import Estimator, rejected_cells
from ..evidence.abilities import Abilities
from ..evidence.levels import INEXACT_MODEL
from ..evidence.thresholds import (
    require_enough_samples,
    rounding_floors,
)
from . import rates
from .caution import needed_lead
from .fit import Fit
from .rates import Calibration
from .regression import FOLDS
from .samples import HealthyLog
from .terms import CONSTANT, MOST_ROWS, Terms

# A sensor counts as stuck only after this multiple of the equal readings that healthy data had.
_STILL_MARGIN = 3
#: So many false alarms are needed at least.
LEAST_ALARMS = 9


def levels_only(
    estimator: Estimator, data: Sequence[Array], settling: int, thresholds: Array | None = None
) -> list[Results]:
    loop = estimator.loop(np.full(2, np.inf) if thresholds is None else thresholds, None)
    return [loop.run(loop.start(settling), v) for v in data]


def _healthy_log(nominal: Estimator, v: Array, found: Results) -> HealthyLog:
    due = nominal.filters.used[np.arange(len(v)) % nominal.period]
    lost = ~np.isfinite(v)
    lost[:, : due.shape[1]] = due & (lost[:, : due.shape[1]] | rejected_cells(found))
    return HealthyLog.of(v, found["status"] == VALID, lost)


def with_habits(estimator: Estimator, data: Sequence[Array]) -> Estimator:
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


def calibrated(
    nominal: Estimator, data: Sequence[Array], settling: int, rate: float
) -> tuple[Estimator, Array, Calibration]:
    """The estimator for these healthy logs, its thresholds, and a summary."""
    nominal = with_habits(nominal, data)
    plain = levels_only(nominal, data, settling)
    logs = [_healthy_log(nominal, *x) for x in zip(data, plain, strict=True)]
    valid = np.concatenate([x.valid for x in logs])
    require_enough_samples(valid.sum(), rate, LEAST_ALARMS)

    def levels_of(estimator: Estimator) -> Array:
        return np.concatenate([x["levels"] for x in levels_only(estimator, data, settling)])[valid]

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

    blocks = np.array_split(rates.lasting(levels, nominal.persistence), FOLDS)
    thresholds, memory = rates.thresholds_for(blocks, rate), nominal.statistics.memory
    smallest = Abilities.worst(estimator.abilities(thresholds)).smallest
    lead = needed_lead([(estimator, v) for v in data], thresholds, smallest, settling)
    likely = rates.likely_rates(blocks, thresholds, memory)
    daily = rates.events_per_day(blocks, thresholds, memory, nominal.filters.dt)
    summary = Calibration.of(len(levels), rate, likely, kind, drifts, daily)
    return estimator.with_statistics(caution=lead), thresholds, summary
