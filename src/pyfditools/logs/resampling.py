"""One signal at the ticks of a clock. Times are counted in ticks, and never fall."""

from __future__ import annotations

import numpy as np

from .._arguments import Array
from .values import are_regular

#: Readings that are less than so many ticks apart have no tick without one between them.
NEIGHBOURS = 1.5


def _readings(times: Array, x: Array) -> tuple[Array, Array]:
    read = ~np.isnan(x)
    return times[read], x[read]


def sensor_at(ticks: Array, times: Array, x: Array) -> Array:
    """Interpolated between readings that follow each other closely. A lone one takes its tick."""
    times, x = _readings(times, x)
    times, x = np.r_[-np.inf, times, np.inf], np.r_[np.nan, x, np.nan]
    after = np.searchsorted(times, ticks)
    back, ahead = ticks - times[after - 1], times[after] - ticks
    nearest = np.where(ahead <= 0.5, x[after], np.where(back < 0.5, x[after - 1], np.nan))
    between = (ahead * x[after - 1] + back * x[after]) / (back + ahead)
    return np.where((ahead > 0) & (back + ahead < NEIGHBOURS), between, nearest)


def blank_share(times: Array, x: Array, end: float) -> float:
    """Of the ticks, not counting the longest gap, which may be an outage."""
    times = _readings(times, x)[0]
    blanks = np.maximum(np.round(np.diff(times, append=end + 1)) - 1, 0)
    if not blanks.any():
        return 0.0
    count = blanks.sum() - blanks.max()
    return float(count / (count + len(times) - 1)) if len(times) > 1 else 1.0


def never_repeats(x: Array) -> bool:
    return bool(np.diff(x[np.isfinite(x)]).all())


def is_polled(times: Array, x: Array) -> bool:
    """Whether a sparse command was read from time to time, and not logged when it changed."""
    times, x = _readings(times, x)
    same = (x[1:] == x[:-1]) & np.isfinite(x[1:])
    return bool(same.any() and (same.mean() > 0.5 or are_regular(np.diff(times), 1)))


def command_at(ticks: Array, times: Array, x: Array, held: bool, polled: bool) -> Array:
    """Its mean until the next tick, which is what a model with held inputs comes nearest to.

    A value lasts until the next one if that follows closely, or if the command is `held`. If it was
    `polled`, it is unknown before each reading that shows a change.
    """
    times, x = _readings(times, x)
    times, x = np.r_[-np.inf, times], np.r_[np.nan, x]
    lasts = np.diff(times, append=np.inf) < NEIGHBOURS
    if held:
        lasts |= np.r_[x[1:] == x[:-1], False] if polled else True
    # Cut time at each tick and each reading, and add up the pieces.
    starts = np.union1d(ticks, times[times > ticks[0]])
    tick, reading = (np.searchsorted(k, starts, "right") - 1 for k in (ticks, times))
    lengths = np.minimum(np.r_[starts[1:], np.inf], ticks[tick] + 1) - starts
    values = np.where(lasts[reading] | (starts < times[reading] + 1), x[reading], np.nan)
    return np.bincount(tick, np.where(lengths > 0, lengths * values, 0), len(ticks))
