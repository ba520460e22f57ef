"""Faults begin, join and are repaired on a running plant, in a log with gaps and glitches."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from monitoring_support import (
    assert_steps_equal,
    blank,
    mixer,
    monitor_of,
    multirate_mixer,
    running,
)
from support import seeds

PLANTS = pytest.mark.parametrize("plant", [mixer, multirate_mixer])
#: The samples from one change to the next, and those that the monitor gets to follow a change.
STAGE, GRACE = 300, 150
FAULTS, OUTPUTS = 6, 4


class History(NamedTuple):
    y: np.ndarray
    u: np.ndarray
    sizes: np.ndarray  # of each fault in each stage
    glitches: tuple[np.ndarray, np.ndarray]  # the rows and columns of [y u]


def draw_sizes(rng, changes=4):
    """Healthy at first and at last. In between, one fault begins or ends in each stage."""
    stages = [np.zeros(FAULTS)]
    while len(stages) <= changes or stages[-1].any():
        sizes, on = stages[-1].copy(), np.flatnonzero(stages[-1])
        if len(on) == 2 or len(stages) > changes or (len(on) and rng.random() < 0.4):
            sizes[rng.choice(on)] = 0
        else:
            size = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.7, 0.3)
            sizes[rng.choice(np.flatnonzero(sizes == 0))] = size
        stages.append(sizes)
    return np.array(stages)


def draw_history(plant, rng):
    sizes = draw_sizes(rng)
    faults = sizes.repeat(STAGE, axis=0)
    cells = np.hstack(running(plant, faults, rng, len(faults)))
    blank(cells, rng.choice([0, 0.01, 0.03]), rng)
    if rng.random() < 0.5:  # a slow sensor
        cells[np.arange(len(cells)) % rng.choice([2, 5]) > 0, rng.integers(2)] = np.nan
    # One glitch in each stage, in a row that is as complete as any. Beside a gap, it could be
    # impossible to tell which cell was wild.
    read = np.isfinite(cells)
    whole = read.sum(axis=1) == read.sum(axis=1).max()
    rows = np.flatnonzero(whole & np.roll(read[:, OUTPUTS:].all(axis=1), 1))
    starts = STAGE * np.arange(len(sizes)) + rng.integers(50, STAGE - 100, len(sizes))
    rows = rows[np.searchsorted(rows, starts)]
    columns = rng.integers(cells.shape[1], size=len(rows))
    cells[rows, columns] += rng.choice([-1, 1], len(rows)) * 10 ** rng.uniform(1.5, 6, len(rows))
    return History(*np.hsplit(cells, [OUTPUTS]), sizes, (rows, columns))


@PLANTS
@given(seeds)
def test_nothing_false_is_told_of_a_history(plant, rng):
    history = draw_history(plant, rng)
    report = monitor_of(plant).run(history.y, history.u)
    faulty = (history.sizes != 0).repeat(STAGE, axis=0)

    for event in report.events:
        recent = faulty[max(event.samples.start - GRACE, 0) : event.samples.stop].any(axis=0)
        assert recent[list(event.faults)].all(), f"{event} names a healthy part"
    for stage, sizes in enumerate(history.sizes):
        rows = slice(stage * STAGE + GRACE, (stage + 1) * STAGE)
        named = report.faults[rows.stop - 1]
        np.testing.assert_allclose(report.sizes[rows.stop - 1, named], sizes[named], rtol=0.25)
        # False alarms come in bursts, so a healthy stage may have a few.
        assert report.detected[rows].mean() == pytest.approx(float(sizes.any()), abs=0.3)


@PLANTS
def test_nearly_all_of_a_history_is_told(plant):
    """A change that falls into a gap, or a slight glitch in a large fault, can stay unclear."""
    complete, rejected = [], []
    for seed in range(40):
        history = draw_history(plant, np.random.default_rng(seed))
        report = monitor_of(plant).run(history.y, history.u)
        complete += list((report.faults[STAGE - 1 :: STAGE] == (history.sizes != 0)).all(axis=1))
        rejected += list(report.rejected[history.glitches])
    assert np.mean(complete) > 0.98
    assert np.mean(rejected) > 0.98


@PLANTS
@settings(max_examples=3)
@given(seeds)
def test_step_equals_run_through_a_history(plant, rng):
    monitor, (y, u, *_) = deepcopy(monitor_of(plant)), draw_history(plant, rng)
    assert_steps_equal([monitor.step(*x) for x in zip(y, u, strict=True)], monitor.run(y, u))
