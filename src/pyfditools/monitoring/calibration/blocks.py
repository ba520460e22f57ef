"""A monitor from logs alone, judged on each block of them by a model that has not seen it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._arguments import Array
from ..._errors import collected_warnings
from ..._kernels.dense import inverse_root
from ..._kernels.monitor import VALID
from ...identification.study import Study
from ...identification.subspace import FLOOR, Predictor
from ...periodic.cycle import Cycle
from ...systems.signals import Signals
from ..estimator import Estimator
from ..evidence.levels import INEXACT_MODEL, smoothed
from ..evidence.thresholds import require_enough_samples
from ..residuals.filters import Filters
from . import rates
from .caution import Confusions, needed_lead, needed_margins
from .fit import mistrusting
from .learning import LEAST_ALARMS, levels_only, with_habits
from .rates import Calibration

# Logs are left out whole if none has more than this share of the data.
_LARGEST_LOG = 0.4
# Otherwise the data is cut into about so many blocks. Many logs are grouped into so many at most.
_BLOCKS, _MOST_BLOCKS = 5, 8
# Real plants have bursts, whose alarms must not outlast them. A level comes down from this multiple
# of its threshold within one and a half of its memories.
_CEILING = 4.0
# The thresholds have settled once a round leaves this share of them.
_SETTLED, _MOST_ROUNDS = 0.9, 10
# Names hold up to this share of its range beyond what a signal did in the healthy logs. Without it,
# noise alone would soon leave the range.
_BEYOND = 0.1
# Without a rate, the lowest of these is taken at which the data has so many separate alarms.
_RATES = np.outer(10.0 ** np.arange(-6, -1), [1, 2, 5]).ravel().round(6)
_ENOUGH_EVENTS = 10

#: Some rows of one log.
Span = tuple[int, slice]


def blocks_of(lengths: Sequence[int]) -> list[list[Span]]:
    total, spans = sum(lengths), []
    is_whole = max(lengths) <= _LARGEST_LOG * total
    for k, length in enumerate(lengths):
        count = 1 if is_whole else max(round(_BLOCKS * length / total), 1)
        edges = np.linspace(0, length, count + 1).astype(int).tolist()
        spans += [(k, slice(*x)) for x in pairwise(edges) if length]
    groups = np.array_split(np.arange(len(spans)), min(len(spans), _MOST_BLOCKS))
    return [[spans[k] for k in group] for group in groups]


def _other_rows(data: Sequence[Array], block: list[Span]) -> list[Array]:
    wanted = [np.ones(len(x), bool) for x in data]
    for k, rows in block:
        wanted[k][rows] = False
    return wanted


@dataclass(frozen=True)
class Design:
    """What all the monitors of one study share."""

    study: Study
    inputs: Signals
    faults: Signals
    cells: Array
    dt: float

    def estimator(self, model: Predictor) -> Estimator:
        """The residual is the model's innovation, so a fault acts through its signal's column."""
        g = self.study.filter(model._replace(noise=self.study.final.noise), self.dt)
        q = Cycle.full(*(x[None] for x in (g.a, g.b, g.c, g.d)))
        signs = np.where(self.cells < q.outputs, 1, -1)
        form = q[:, self.cells].scaled(1.0, signs)
        filters = Filters([q], self.dt, self.inputs, [form], self.faults, 0.0)
        return Estimator.nominal(filters, self.study.point(model)[None], None, self.cells)


class _Trial(NamedTuple):
    """A block, and an estimator that has not seen it."""

    estimator: Estimator
    #: Each log, and the rows of it that count.
    parts: list[tuple[Array, slice]]

    def evaluated(self, key: str, thresholds: Array | None = None) -> list[Array]:
        """The residuals or levels of each part.

        The filter runs in on what came before. Started anew, it would take a slow error of the
        model for the unknown state.
        """
        found = []
        for v, rows in self.parts:
            before = min(rows.start, rows.stop - rows.start)
            log = v[rows.start - before : rows.stop]
            (run,) = levels_only(self.estimator, [log], 0, thresholds)
            found.append(run[key][before:][run["status"][before:] == VALID])
        return found

    def levels(self, thresholds: Array | None = None) -> Array:
        parts = self.evaluated("levels", thresholds)
        return np.concatenate([rates.lasting(x, self.estimator.persistence) for x in parts])


def _with_noise(estimator: Estimator, residuals: Sequence[Array]) -> Estimator:
    """With the covariances of these residuals and of their means."""
    every = np.concatenate(residuals)
    white = inverse_root(every.T @ every / len(every), FLOOR)[None]
    statistics = estimator.statistics.whitened(white, estimator.forms[0])
    means = np.concatenate(
        [smoothed(x @ statistics.lasting[0].T, statistics.slow) for x in residuals]
    )
    return replace(
        estimator, statistics=replace(mistrusting(statistics, means), model_error=INEXACT_MODEL)
    )


def _bounds(data: Sequence[Array]) -> Array:
    every = np.concatenate(data)
    low, high = np.nanmin(every, axis=0), np.nanmax(every, axis=0)
    return np.c_[low - _BEYOND * (high - low), high + _BEYOND * (high - low)]


def _lowest_rate(levels: list[Array], memory: int) -> float:
    samples = sum(map(len, levels))
    with collected_warnings():
        for rate in _RATES[_RATES * samples >= LEAST_ALARMS].tolist():
            thresholds = rates.thresholds_for(levels, rate)
            if len(rates.events(levels, thresholds, memory)) >= _ENOUGH_EVENTS:
                return rate
    return float(_RATES[-1])


def _under_ceilings(trials: list[_Trial], levels: list[Array], rate: float) -> list[Array]:
    """The ceilings lower the thresholds, and those the ceilings, until both have settled."""
    last = np.full(2, np.inf)
    with collected_warnings():
        for _ in range(_MOST_ROUNDS):
            if ((thresholds := rates.thresholds_for(levels, rate)) > _SETTLED * last).all():
                break
            last = thresholds
            levels = [
                trial.levels(last) if (x > _CEILING * last).any() else x
                for trial, x in zip(trials, levels, strict=True)
            ]
    return levels


class Learned(NamedTuple):
    nominal: Estimator
    estimator: Estimator
    thresholds: Array
    calibration: Calibration
    confusions: Confusions


def cross_validated(
    design: Design,
    data: Sequence[Array],
    blocks: list[list[Span]],
    rate: float | None,
    persistence: int,
    advance: Callable[[], object],
) -> Learned:
    """It calls `advance` twice for each block, and twice more."""
    nominal = with_habits(design.estimator(design.study.final), data)
    nominal = replace(nominal, persistence=persistence, bounds=_bounds(data))
    nominal = nominal.with_statistics(ceiling=_CEILING)
    trials, residuals = [], []
    for block in blocks:
        wanted = _other_rows(data, block)
        if model := design.study.refitted(data, wanted):
            own, rest = design.estimator(model), [x[k] for x, k in zip(data, wanted, strict=True)]
            own = replace(nominal, filters=own.filters, offsets=own.offsets, bounds=_bounds(rest))
            trials.append(_Trial(own, [(data[k], rows) for k, rows in block]))
            residuals.append(trials[-1].evaluated("residuals"))
        advance()
    if sum(any(map(len, x)) for x in residuals) < 2:
        raise ValueError(
            "no part of this data can be spared to test a model of the rest; record more, or leave "
            "out signals"
        )
    levels = []
    for k, trial in enumerate(trials):
        others = [x for j, own in enumerate(residuals) if j != k for x in own]
        trials[k] = trial._replace(estimator=_with_noise(trial.estimator, others))
        levels.append(trials[k].levels())
        advance()
    memory, samples = nominal.statistics.memory, sum(map(len, levels))
    rate = rate or _lowest_rate(levels, memory)
    require_enough_samples(samples, rate, LEAST_ALARMS)
    levels = _under_ceilings(trials, levels, rate)
    thresholds = rates.thresholds_ahead(levels, rate, memory)
    daily = rates.events_per_day(levels, thresholds, memory, design.dt)

    estimator = _with_noise(nominal, [x for own in residuals for x in own])
    # The model of all the data is better than those that were tried, but not as good as it looks.
    seen = [_Trial(estimator, x.parts).levels(thresholds) for x in trials]
    ends = np.ravel([rates.likely_rates(x, thresholds, memory) for x in (levels, seen)])
    likely = float(ends.min()), float(ends.max())
    smallest = estimator.abilities(thresholds)[0].smallest
    runs = [(x.estimator, v[rows]) for x in trials for v, rows in x.parts]
    lead = needed_lead(runs, thresholds, smallest, 0)
    estimator = estimator.with_statistics(caution=lead)
    advance()
    margins, confusions = needed_margins(estimator, data, thresholds, smallest)
    advance()
    calibration = Calibration.of(samples, rate, likely, "offset", False, daily)
    # `calibrate` starts again from the nominal one, and knows nothing of ceilings.
    nominal = replace(nominal, margins=margins).with_statistics(ceiling=0.0)
    estimator = replace(estimator, margins=margins)
    return Learned(nominal, estimator, thresholds, calibration, confusions)
