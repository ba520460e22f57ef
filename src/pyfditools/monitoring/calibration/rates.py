"""Thresholds for a rate of false alarms, and how far that rate can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.special

from ..._arguments import Array
from ..._errors import collected_warnings
from ..._storage import stored
from ...logs.stamps import DAY
from ..evidence.levels import chi_square
from ..evidence.thresholds import thresholds_for_rate

# The stated range misses the true rate in this share of the calibrations.
_MISSES = 0.05
#: Levels of pure rounding are tiny, and a threshold must stay above them.
_FLOORS = np.full(2, chi_square(1, 0.5))


class _Summary(NamedTuple):
    samples: int
    false_alarm_rate: float
    likely_rates: tuple[float, float]
    learned: str
    drifts: bool


@stored
class Calibration(_Summary):
    """What `calibrate` found.

    Attributes
    ----------
    samples : int
        How many were evaluated.
    false_alarm_rate : float
        The rate that was asked for.
    likely_rates : tuple of float
        The range in which the rate over a long time lies with 95% confidence, on data like this.
        Alarms come in bursts, so a short log may have none, or several times as many.
    learned : {'offset', 'linear', 'quadratic'}
        What the model got wrong, and is now corrected: only a constant, also gains and dynamics,
        or also products of the controls.
    drifts : bool
        Whether the mean of the residual moved between the first and the last quarter of the data.
    events_per_day : float
        How many separate false alarms that rate makes in a day, if `dt` is in seconds. It is an
        attribute only, and no member of the tuple.
    """

    events_per_day: float = np.nan

    @classmethod
    def of(cls, *values: object) -> Calibration:
        """From the members, and then the events if they are known."""
        made = cls._make(values[: len(cls._fields)])
        vars(made).update(zip(["events_per_day"], values[len(cls._fields) :], strict=False))
        return made

    def sentence(self) -> str:
        low, high = self.likely_rates
        text = (
            f"Calibrated on {self.samples} samples for a false alarm rate of "
            f"{self.false_alarm_rate:g} (in the long run, likely {low:.2g} to {high:.2g})."
        )
        if np.isfinite(self.events_per_day):
            daily = float(f"{self.events_per_day:.2g}")
            text += f"\nFalse alarms in a day, if dt is in seconds: about {daily:g}."
        return text + "\nThe residual drifts in that data." * self.drifts

    def __repr__(self) -> str:
        low, high = self.likely_rates
        return (
            f"Calibration(samples={self.samples}, false_alarm_rate={self.false_alarm_rate:g}, "
            f"likely_rates=({low:.2g}, {high:.2g}), learned={self.learned!r}, drifts={self.drifts})"
        )


def lasting(levels: Array, persistence: int) -> Array:
    """The least of each level over so many samples, which a threshold is held against."""
    origin = (persistence - 1) // 2
    return scipy.ndimage.minimum_filter1d(levels, persistence, 0, mode="constant", origin=origin)


def thresholds_for(blocks: Sequence[Array], rate: float) -> Array:
    return thresholds_for_rate(np.concatenate(blocks), rate, _FLOORS)


def events(blocks: Sequence[Array], thresholds: Array, memory: int) -> Array:
    """The samples in each false alarm. Those within a memory of each other are one."""
    found = []
    for levels in blocks:
        alarms = np.flatnonzero((levels >= thresholds).any(axis=1))
        firsts = np.flatnonzero(np.diff(alarms, prepend=-np.inf) > memory)
        found.append(np.diff(firsts, append=len(alarms)))
    return np.concatenate(found)


def _independent_events(blocks: Sequence[Array], thresholds: Array, memory: int) -> float:
    """The count that would make the rate as sure as it is.

    Unequal lengths of the events lower it, and so do blocks that differ by more than those explain.
    """
    lengths, sizes = events(blocks, thresholds, memory), np.array([len(x) for x in blocks])
    total = max(lengths.sum(), 1)
    counts = np.array([(x >= thresholds).any(axis=1).sum() for x in blocks])
    scatter = np.square(counts - total * sizes / sizes.sum()).sum()
    between = scatter * len(sizes) / max(len(sizes) - 1, 1)
    return float(max(total**2 / max(np.square(lengths).sum(), between, 1), 1))


def thresholds_ahead(blocks: Sequence[Array], rate: float, memory: int) -> Array:
    """Those for this rate on new data, where n + 1 events reach a threshold that n reach here."""
    with collected_warnings():
        count = _independent_events(blocks, thresholds_for(blocks, rate), memory)
    return thresholds_for(blocks, rate * count / (count + 1))


def likely_rates(blocks: Sequence[Array], thresholds: Array, memory: int) -> tuple[float, float]:
    """From the levels in blocks of data that were not fitted, as for a count of Poisson's."""
    # One event is spent on judging how the events scatter.
    count = max(_independent_events(blocks, thresholds, memory) - 1, 1)
    low, high = (
        scipy.special.gammaincinv([count, count + 1], [_MISSES / 2, 1 - _MISSES / 2]) / count
    )
    alarms = np.asarray((np.concatenate(blocks) >= thresholds).any(axis=1))
    rate = max(alarms.sum(), 1) / len(alarms)
    return float(rate * low), float(min(rate * high, 1))


def events_per_day(blocks: Sequence[Array], thresholds: Array, memory: int, dt: float) -> float:
    return len(events(blocks, thresholds, memory)) * DAY / dt / sum(map(len, blocks))
