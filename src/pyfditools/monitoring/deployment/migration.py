"""Designed monitors of format 1, which had no Kalman filter and waited to settle."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arguments import Array
from ..estimator import Estimator
from ..evidence.levels import EXACT_MODEL, INEXACT_MODEL, Statistics
from ..residuals.filters import Filters

#: The `model_error` that marked an exact model.
_OLD_EXACT_MODEL = 3e-3
#: Columns that agree this well were made from one.
_SAME = 1e-9


def _cells(filters: Filters, sensors: Array) -> Array:
    """Only the sensors were stored. The response to an actuator's fault is minus its control's."""
    q, r = filters.cycles[0], (filters.forms or [])[0]
    controls = filters.inputs.group("controls") if q.order == r.order else []
    cells, own, others = sensors.copy(), *(np.hstack([g.b, g.d]).T for g in (r, q))
    for j in np.flatnonzero(sensors < 0):
        margin = _SAME * abs(own[j]).max()
        cells[j] = next((k for k in controls if abs(own[j] + others[k]).max() < margin), -1)
    return cells


def estimators_of_format_1(values: Mapping[str, Any]) -> tuple[Estimator, Estimator]:
    """The one that a new calibration starts from, and the one that was in use."""
    filters, old = Filters.from_plain(values["filters"]), Statistics(**values["statistics"])
    form = (filters.forms or [])[len(filters.cycles) // 2]
    statistics = Statistics.nominal(form, old.memory, old.lags, len(old.center))
    cells = _cells(filters, values["sensors"])
    nominal = Estimator.nominal(filters, values["offsets"], values["points"], cells)
    nominal = replace(nominal, statistics=statistics)
    if not values["calibration"]:
        return nominal, nominal
    error = EXACT_MODEL if old.model_error <= _OLD_EXACT_MODEL else INEXACT_MODEL
    readings = values["stillness"] * filters.used[:, : nominal.outputs].mean(axis=0)
    stillness = np.maximum(readings, nominal.stillness)
    return nominal, replace(
        nominal, statistics=replace(old, model_error=error), stillness=stillness
    )


def resume_format_1(
    estimator: Estimator, stored: tuple[Array, Array], settling: int, parts: dict[str, Array]
) -> None:
    """Carry the state of `step` over. The levels and the evidence of a fault build up anew."""
    (values, (phase, unsettled, *_, settled)), cycles = stored, estimator.filters.cycles
    width, order, q = (
        len(parts["held"]) - (estimator.points is None),
        cycles[0].order,
        cycles[0].outputs,
    )
    rows = len(cycles) * (order + q)
    rows += -rows % 8
    states = values[: len(cycles) * (order + q)].reshape(len(cycles), order + q)[:, :order]
    # Where R has states of its own, they come first.
    pairs = zip(estimator.realized.coordinates, states, strict=True)
    parts["x"][:] = np.concatenate([to[phase, :, len(to[0]) - order :] @ x for (to, _), x in pairs])
    parts["held"][:width] = values[rows : rows + width]
    first = 2 * rows + 3 * width + 4 * len(cycles) + q
    parts["lagged"][:] = values[first : first + len(parts["lagged"])]
    # A filter that had not settled starts again from an unknown state.
    parts["counters"][:3] = phase, min(unsettled, settling), settled
