"""Thresholds from healthy data or from a bound on the noise, and the faults that reach them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._arguments import TINY, Array
from ..._errors import warn
from ..._kernels.periodic import Simulator
from ...periodic.cycle import Cycle
from ...periodic.gains import steady_response
from ...periodic.schur import growth_rate

# A rate is estimated from this many alarms at least, which should come in this many bursts.
_LEAST_ALARMS, _LEAST_BURSTS = 10, 8
_LONGEST_RESPONSE = 10**8
#: Keeps rounding in a quotient that should be whole from asking for one more sample.
_COUNT_ROUNDING = 1e-6
#: The relative margin of a threshold over levels that tie, wide enough for single precision.
_ABOVE_TIES = 1e-6
#: An impulse response is summed until it has shrunk by exp of this, which is rounding level.
_LOG_DECAY = -35
#: A steady gain this far below the terms that make it up is a zero, blurred by rounding.
_ZERO_GAIN = 1e-10
#: The least threshold, relative to the terms that cancel in a residual: far above their rounding.
_ROUNDING_FLOOR = 1e-9
#: Subtracting the operating point rounds too, so this part of it counts among those terms.
_OFFSET_SHARE = 1e-5


def require_enough_samples(count: int, rate: float, alarms: int = _LEAST_ALARMS) -> None:
    if count < (needed := math.ceil(alarms / rate - _COUNT_ROUNDING)):
        raise ValueError(
            f"false_alarm_rate = {rate:g} needs at least {needed} valid samples, and better ten "
            f"times that, but there are {count}; record more, or accept a higher rate"
        )


def bursts(levels: Array, thresholds: Array) -> Array:
    """The length of each run of alarms."""
    edges = np.flatnonzero(np.diff(np.r_[False, (levels >= thresholds).any(axis=1), False]))
    return edges[1::2] - edges[::2]


def thresholds_for_rate(levels: Array, rate: float, floors: Array) -> Array:
    """The thresholds, one quantile of each column, at which any is reached at this rate."""
    count = len(levels)
    allowed = round(rate * count)
    # Only the highest few of each column can matter.
    top = np.argpartition(-levels, allowed, axis=0)[: allowed + 1]
    top = np.take_along_axis(top, np.argsort(-np.take_along_axis(levels, top, 0), axis=0), 0)
    highest = np.take_along_axis(levels, top, 0)
    ranks = np.full(count, allowed)
    np.minimum.at(ranks, top, np.where(highest > floors, np.arange(allowed + 1)[:, None], allowed))
    k = max(int(np.partition(ranks, allowed)[allowed]), 1)
    thresholds = np.maximum((highest[k - 1] + highest[k]) / 2, floors)
    # Levels that tie, as on constant data, would all fire.
    thresholds = np.where(
        thresholds > highest[k], thresholds, highest[k] * (1 + _ABOVE_TIES) + TINY
    )

    if 0 < (found := len(bursts(levels, thresholds))) < _LEAST_BURSTS:
        enough = float(f"{count * 2 * _LEAST_BURSTS / found:.1e}")
        warn(
            f"the false alarms in this data come in only {found} bursts, so their rate is "
            f"uncertain; calibrate on about {enough:.0f} samples"
        )
    return thresholds


def rounding_floors(filters: Sequence[Cycle], v: Array, offset: Array) -> Array:
    """For each filter, a residual norm that rounding alone cannot reach on the samples `v`."""
    sizes = np.fmax.reduce(abs(np.where(np.isfinite(v), v - offset, 0)), axis=0)
    sizes = sizes + _OFFSET_SHARE * abs(offset)
    gains = [steady_norms(g) + np.linalg.norm(g.d, axis=1).max(axis=0) for g in filters]
    return _ROUNDING_FLOOR * np.array([x @ sizes for x in gains])


def largest_norm(g: Cycle, bounds: Array) -> float:
    """A bound on the norm of the output for inputs within these bounds; exact for one output."""
    steps = g.period * (
        g.order + 1 + math.ceil(_LOG_DECAY / min(growth_rate(g.a), -TINY) / g.period)
    )
    if steps * g.period > _LONGEST_RESPONSE:
        raise ValueError(
            f"the response to an impulse of noise takes {steps:.0e} samples to die out, which is "
            "too long to sum; design the filters with faster poles, or calibrate on data"
        )
    simulator, total = Simulator(*g.scaled(1.0, bounds).matrices), np.zeros(g.period)
    for phase in range(g.period):
        for j in range(g.inputs):
            first, state = simulator.run(np.eye(1, g.inputs, j), np.zeros(g.order), phase)
            rest = simulator.run(np.zeros((steps - 1, g.inputs)), state, phase + 1)[0]
            norms = np.linalg.norm(np.vstack([first, rest]), axis=1)
            total += np.roll(norms.reshape(-1, g.period).sum(axis=0), phase)
    return float(total.max())


def steady_norms(g: Cycle) -> Array:
    """For each input held at 1, the norm that the output settles to, averaged over the period."""
    held = np.broadcast_to(np.eye(g.inputs), (g.period, g.inputs, g.inputs))
    norms = np.linalg.norm(steady_response(g, 1.0, held), axis=1)
    scale = np.linalg.norm(g.d, axis=1) + np.linalg.norm(abs(g.c) @ abs(g.b).mean(axis=0), axis=1)
    means = norms[g.output_mask.any(axis=1)].mean(axis=0)
    return np.where(means > _ZERO_GAIN * scale.max(axis=0), means, 0)
