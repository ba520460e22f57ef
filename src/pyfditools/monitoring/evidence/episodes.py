"""From the verdict of each sample to the stretches that a report lists as events."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..._arguments import Array

#: Alarms that outlast a name by no more than so many memories are the end of its event.
_AFTERMATH = 3


def runs(rows: Array) -> list[range]:
    """The runs of equal rows that are not all zero."""
    changes = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1
    edges = np.unique(np.r_[0, changes, len(rows)]).tolist()
    return [range(i, j) for i, j in pairwise(edges) if rows[i].any()]


def _upheld(named: Array, withdrawals: Array) -> Array:
    """The names of one episode, without those that were withdrawn and not given again.

    Each row of `withdrawals` has the first alarm without the name, and the fault.
    """
    named = named.copy()
    for end, fault in withdrawals[::-1]:
        if not named[end:, fault].any():
            start = np.flatnonzero(~named[:end, fault]).max(initial=-1) + 1
            named[start:end, fault] = False
    return named


def _split(alarms: Array, named: Array, memory: float) -> list[tuple[range, tuple[int, ...]]]:
    """One episode, at each change of its names. The alarms before a name belong to its event."""
    found: list[tuple[range, tuple[int, ...]]] = []
    done = 0
    for run in runs(named):
        now, before = np.flatnonzero(named[run[0]]).tolist(), found[-1][1] if found else ()
        faults = (*(j for j in now if j not in before), *(j for j in before if j in now))
        start = found.pop()[0].start if faults == before else alarms[done]
        found.append((range(start, alarms[run[-1]] + 1), faults))
        done = run.stop
    if found and alarms[-1] - alarms[done - 1] <= _AFTERMATH * memory:
        samples, faults = found.pop()
        return [*found, (range(samples.start, alarms[-1] + 1), faults)]
    return [*found, (range(alarms[done], alarms[-1] + 1), ())]


def stretches(
    detected: Array, episodes: Array, named: Array, withdrawn: Array | None, memory: float
) -> list[tuple[range, tuple[int, ...]]]:
    """The samples of each event and its faults, the newest first."""
    found = []
    for episode in runs(episodes[:, None]):
        alarms = episode.start + np.flatnonzero(detected[episode.start : episode.stop])
        rows = slice(episode.start, episode.stop + 1)  # a withdrawal may be what ends it
        withdrawals = np.argwhere(np.zeros((0, 0)) if withdrawn is None else withdrawn[rows])
        withdrawals[:, 0] = np.searchsorted(alarms, episode.start + withdrawals[:, 0])
        if len(alarms):
            found += _split(alarms, _upheld(named[alarms], withdrawals), memory)
    return found
