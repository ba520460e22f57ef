"""Cells that are not what they seem, judged without a model: codes, wild values and repeats."""

from __future__ import annotations

import numpy as np

from .._arguments import Array
from .cells import VOID

# What loggers write for a missing value: rows of nines, and the ends of the ranges of integers.
_NINES = [10.0**k - last for k in range(2, 11) for last in (1, 0.1, 0.01)]
_CODES = np.r_[_NINES, np.negative(_NINES), 2**15 - 1, 1 - 2**15, -(2**15), 2**16 - 1]
_CODES = np.r_[_CODES, 2**31 - 1, -(2**31), 2**32 - 1]
# So is anything beyond this, such as the 9.9e37 of instruments and the largest float.
_HUGE = 1e30
# The usual range of a signal leaves out this share of its readings at each end.
_RARE = 0.02
# A reading is far out if it lies so many of those ranges beyond it. Noise alone would have to
# reach 14 standard deviations.
_FAR = 3
# A command may well jump, so it must lie much further out.
_FAR_COMMAND = 20
# Fewer changes than this may be evenly spaced by chance.
_FEWEST_CHANGES = 30
# Readings come regularly if all but this share of their spacings exceed that share of the usual.
_FEW, _NEARLY = 0.05, 0.75


def _usual_range(x: Array) -> Array:
    return np.quantile(x, [_RARE, 1 - _RARE]) if len(x) else np.zeros(2)


def codes(x: Array, given: tuple[float, ...] | None) -> Array:
    """Which cells stand for a missing value. A code counts only far from the other readings."""
    if given is not None:
        return np.isin(x, given)
    read = np.isfinite(x)
    low, high = x.min(where=read, initial=np.inf), x.max(where=read, initial=-np.inf)
    huge = read & (abs(x) >= _HUGE)
    suspect = np.isin(x, _CODES[(low <= _CODES) & (high >= _CODES)])
    if not suspect.any():
        return huge
    low, high = _usual_range(x[read & ~suspect & ~huge])
    far = np.maximum(low - x, x - high) > _FAR * (high - low)
    # A switch may go between 0 and its full scale, but no signal lies at -9999 for good.
    return huge | (suspect & far & ((high > low) | (x < 0)))


def wild(x: Array, is_command: bool) -> Array:
    """Which cells lie far out, in a run that is entered and left by one jump."""
    found, read = np.zeros(len(x), bool), np.flatnonzero(np.isfinite(x))
    low, high = _usual_range(x[read])
    excess = np.maximum(low - x[read], x[read] - high)
    far = excess > (_FAR_COMMAND if is_command else _FAR) * (high - low)
    is_usual = np.r_[True, excess < (high - low) / 2, True]
    first, end = np.flatnonzero(np.diff(far, prepend=False, append=False)).reshape(-1, 2).T
    jumps = is_usual[first] & is_usual[end + 1]
    for a, b in zip(first[jumps], end[jumps], strict=True) if high > low else ():
        found[read[a:b]] = True
    return found


def are_regular(spacings: Array, step: float) -> bool:
    """Whether hardly any is much shorter than the usual one, in whole steps."""
    counts = np.round(spacings / step)
    return bool(np.quantile(counts, _FEW) >= np.floor(_NEARLY * np.median(counts)))


def repeats(times: Array, x: Array, is_slow: bool) -> Array:
    """Which cells only repeat a sensor's last reading. Unless it `is_slow`, the data must show it.

    The sensor is then read at regular times, which are those of its changes.
    """
    found, read = np.zeros(len(x), bool), np.flatnonzero(np.isfinite(x))
    times, changed = times[read], np.diff(x[read]) != 0
    changes = times[1:][changed]
    if len(changes) < (2 if is_slow else _FEWEST_CHANGES) or changed.mean() > 1 - _FEW:
        return found
    if not (step := np.median(np.diff(times))):
        return found
    counts = np.round(np.diff(changes) / step)
    period = np.quantile(counts, _FEW, method="lower")
    # A coarse sensor often reads the same twice, so its changes are whole periods apart.
    is_periodic = period > 1 and (
        (counts % period == 0).mean() > 1 - _FEW or are_regular(counts, 1)
    )
    if is_periodic or (is_slow and period):
        last = np.searchsorted(changes, times, "right")
        age = np.round((times - np.r_[np.nan, changes][last]) / step)
        is_due = (age % period == 0) & (np.r_[changes, np.inf][last] - times > step * period / 2)
        found[read] = ~(is_due | (age == 0))
    return found


def voided(x: Array, cells: Array) -> Array:
    return np.where(cells, VOID, x) if cells.any() else x
