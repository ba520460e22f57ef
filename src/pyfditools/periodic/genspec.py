"""Which patterns of seen and ignored faults a periodic residual can have."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._arguments import Array
from ..diagnosis.model.options import Options, Thresholds, free_dynamics
from ..diagnosis.procedures.genspec import achievable_rows
from ..systems.signals import Signals, outputs_of
from .cycle import Cycle
from .equations import stabilizing_gain
from .factorizations import coprime
from .measures import sinusoid_gains
from .peak_gain import is_below
from .staircase import Staircase, annihilator
from .system import PeriodicSystem, cycle_of
from .verification import PeriodicModel

#: The default of FDGainTol: a smaller part of the peak gain is a zero, blurred by rounding.
_LEAST_GAIN = 1e-7


def _patterns(model: PeriodicModel, tol: float) -> Iterator[tuple[Array, Cycle]]:
    """Each pattern once, with the fault columns of an annihilator that has it."""
    faults = np.array(model.faults)
    # A pattern is followed up only from the first fault that it loses, so none is found twice.
    waiting = [(np.ones(len(faults), bool), -1)]
    while waiting:
        parent, added = waiting.pop()
        row = parent & (np.arange(len(faults)) != added)
        if not row.any():
            continue
        unknown = model.disturbances + faults[~row].tolist()
        p = annihilator(model.plant, model.controls, unknown, tol)
        if not p.outputs:
            continue
        g = p[:, model.columns(model.faults)]
        for j in np.flatnonzero(row).tolist():
            row[j] = Staircase.of(g[:, [j]], tol, p).ranks.any()
        if row.any() and not (parent & ~row)[: max(added, 0)].any():
            yield row, g
            waiting += [(row, int(j)) for j in np.flatnonzero(row) if j > added]


def _is_strong(g: Cycle, angles: Array, options: Options) -> bool:
    """Whether a stable trial filter sees each of these columns at all the angles."""
    g = g.injected(stabilizing_gain(g))
    if not options.free_poles:
        g = coprime(g, options.dynamics)[0]
    peaks = sinusoid_gains(g, angles).min(axis=1) / (options.thresholds.strong or _LEAST_GAIN)
    return all(is_below(g[:, [j]], peak) for j, peak in enumerate(peaks))


@achievable_rows.register
def _achievable_rows(
    sysf: PeriodicSystem,
    groups: Mapping[str, Sequence[int]],
    thresholds: Thresholds,
    sdeg: float | None,
    tol: object,
    limit: int,
) -> Array:
    if thresholds.weak:
        raise ValueError(
            "FDTol does not apply to a periodic plant, whose ranks are not decided on a frequency "
            "response; use tol"
        )
    options = Options.checked(free_dynamics(True, None, sdeg, None), thresholds, tol)
    inputs = Signals(sysf.shape[1], sysf.input_names, {k: tuple(x) for k, x in groups.items()})
    model = PeriodicModel(PeriodicSystem(cycle_of(sysf), sysf.dt, inputs, outputs_of(sysf)))
    if not model.faults:
        return np.zeros((0, 0), bool)
    rows, omega = [], thresholds.frequencies
    for count, (row, g) in enumerate(_patterns(model, options.tol)):
        if count == limit:
            raise ValueError(
                f"there are more specifications than limit = {limit}; raise it, or drop some faults"
            )
        if omega is None or _is_strong(g[:, row], omega * sysf.dt, options):
            rows.append(row)
    return np.array(rows, bool).reshape(-1, len(model.faults))
