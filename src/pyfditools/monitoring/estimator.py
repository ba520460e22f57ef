"""All that a designed monitor knows of its plant, and the sample loop that follows from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arguments import TINY, Array
from .._kernels.monitor import ESTIMATOR, Results, SampleLoop
from ..periodic.cycle import Cycle
from ..periodic.schur import growth_rate
from .evidence import tuning
from .evidence.abilities import Abilities, abilities, step_responses
from .evidence.hypotheses import priors
from .evidence.levels import MARGIN, Statistics
from .residuals.filters import Filters
from .residuals.realization import Realized, on_shared_states

#: A sensor counts as stuck after so many equal readings, unless calibration saw as many.
_STILL = 8
# The mean of the residual remembers a quarter of the faults' rise time, within these bounds.
_LEAST_MEMORY, _MOST_MEMORY = 20, 100
# The controls are lagged by the filter's slowest time constant, within these bounds, over these.
_LAG_BOUNDS, _LAG_DIVISORS = (30, 10_000), (9, 3, 1)


def _memory(form: Cycle, horizon: float) -> float:
    """In samples, for the mean of the residual."""
    norms = np.linalg.norm(step_responses(form, horizon + form.period), axis=2)
    rises = (norms >= (1 - 1 / np.e) * norms.max(axis=1, keepdims=True)).argmax(axis=1)
    wanted = max(np.median(rises) / 4 if len(rises) else 0, 2 * form.period)
    return float(np.clip(round(wanted), _LEAST_MEMORY, _MOST_MEMORY))


def rejected_cells(found: Results) -> Array:
    """Which cells of [y u] were wild. The sample loop reports each when it shows, with its age."""
    ages, spans = (found[key].view(np.uint8) for key in ("rejected", "spans"))
    upheld = np.ones(len(ages), bool)
    for end in np.flatnonzero(found["retracted"]):
        upheld[end - found["retracted"][end] : end] = False
    samples, inputs = np.nonzero(ages)
    rejected = np.zeros(ages.shape, bool)
    for later in range(spans.max(initial=0)):
        kept = upheld[samples] & (spans[samples, inputs] > later)
        rejected[(samples + 1 + later - ages[samples, inputs])[kept], inputs[kept]] = True
    return rejected


@dataclass(frozen=True)
class Estimator:
    """There is a filter and a row of `offsets`, [y0; u0], for each of the operating `points`."""

    filters: Filters
    offsets: Array
    points: Array | None
    statistics: Statistics
    cells: Array  # for each fault, the entry of [y; u] of its sensor or actuator, or -1
    intervals: Array  # for each output, how many of its cells make one reading
    stillness: Array  # and how many equal readings show that it is stuck
    persistence: int = 1  # the samples for which a level must stay at its threshold
    margins: Array | None = None  # the lead that each fault's name needs, if trials have set it
    bounds: Array | None = None  # the least and greatest of each of [y; u] at which names hold

    @classmethod
    def nominal(
        cls, filters: Filters, offsets: Array, points: Array | None, cells: Array
    ) -> Estimator:
        """For filters whose residual is white, and has the variance 1."""
        slowest = -1 / min(max(growth_rate(g.a) for g in filters.cycles), -TINY)
        lags = 1 - np.array(_LAG_DIVISORS) / np.clip(slowest, *_LAG_BOUNDS)
        form = (filters.forms or [])[len(filters.cycles) // 2]
        signals = len(filters.inputs.group("controls")) + (points is not None)
        statistics = Statistics.nominal(form, _memory(form, filters.memory), lags, signals)
        each = np.ones(len(filters.inputs.group("outputs")))
        return cls(filters, offsets, points, statistics, cells, each, _STILL * each)

    def with_statistics(self, **changes: Any) -> Estimator:
        return replace(self, statistics=replace(self.statistics, **changes))

    def abilities(self, thresholds: Array) -> list[Abilities]:
        """At each operating point."""
        found = (abilities(g, self.statistics, thresholds, self.filters.memory) for g in self.forms)
        return [x._replace(delays=x.delays + self.persistence - 1) for x in found]

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> Estimator:
        """The inverse of `dataclasses.asdict`."""
        filters, statistics = values["filters"], values["statistics"]
        parts = {"filters": Filters.from_plain(filters), "statistics": Statistics(**statistics)}
        return cls(**dict(values) | parts)

    @property
    def forms(self) -> list[Cycle]:
        return self.filters.forms or []

    @property
    def period(self) -> int:
        return self.filters.cycles[0].period

    @property
    def outputs(self) -> int:
        return len(self.intervals)

    @cached_property
    def realized(self) -> Realized:
        pairs = zip(self.filters.cycles, self.forms, strict=True)
        parts = [on_shared_states(*x).mixed(self.statistics.white) for x in pairs]
        return Realized.of(parts, self.offsets, self.statistics.memory)

    def _causes(self) -> Array:
        """The inputs of `realized` that may fail: the visible faults, and the cells without one."""
        unlisted = ~np.isin(np.arange(self.filters.inputs.count), self.cells)
        wanted = np.r_[np.ones(len(self.cells), bool), unlisted]
        return np.flatnonzero(wanted & (self.realized.sizes()[:-1] > 0))

    def _cause_tables(self, causes: Array, smallest: Array) -> dict[str, Array]:
        form, columns = self.realized.middle[:, causes], ESTIMATOR.constant("COLUMNS")
        tables = priors(form, self.statistics.memory, columns)
        listed = np.where(causes < len(self.cells), causes, -1)
        # Of several faults in one sensor, none can be named for it.
        own = self.cells == np.arange(self.outputs)[:, None]
        faults = np.where(own.sum(axis=1) == 1, own @ np.arange(len(self.cells)), -1)
        places = {fault: cause for cause, fault in enumerate(listed) if fault >= 0}
        return tables | {
            "listed": listed,
            "costs": tuning.costs(self.statistics, listed >= 0, tables["steps"]),
            "smallest": np.where(listed < 0, 1, np.r_[smallest, 0][listed] / tables["units"]),
            "margins": np.full(len(listed), MARGIN)
            if self.margins is None
            else self.margins[listed],
            "sensor_faults": faults,
            "sensor_causes": np.array([places.get(j, -1) for j in faults]),
        }

    def _level_tables(self) -> dict[str, Array]:
        """The loop works on the white residual, and `colour` leads back to that of Q."""
        statistics, realized = self.statistics, self.realized
        colour = np.linalg.pinv(statistics.white, rtol=0)
        values = tuning.settings(statistics, realized)
        return asdict(statistics) | {
            "colour": colour,
            "learned": statistics.learned @ statistics.white.mT,
            "lasting": statistics.lasting @ colour,
            "scaling": statistics.scaling @ colour,
            "tuning": np.array([values[key] for key in ESTIMATOR.enumeration("FAST")]),
        }

    def loop(self, thresholds: Array, smallest: Array | None) -> SampleLoop:
        """Without the smallest size of each fault, it gives only residuals and levels."""
        realized, statistics, faults = self.realized, self.statistics, len(self.cells)
        causes = np.zeros(0, int) if smallest is None else self._causes()
        tables = self._cause_tables(causes, np.zeros(faults) if smallest is None else smallest)
        unit, gains = np.eye(realized.middle.inputs), realized.sizes()[faults:-1]
        tables |= realized.tables(np.c_[unit[:, causes] * tables["units"], unit[:, faults:-1]])
        bounds = np.zeros((0, 2)) if self.bounds is None else self.bounds - self.offsets[:1].T
        tables |= self._level_tables() | {
            "thresholds": thresholds,
            "offset": self.offsets[0],
            "used": self.filters.used & (gains > 0),
            "gains": gains,
            "grid": np.zeros(1) if self.points is None else self.points,
            "intervals": self.intervals,
            "stillness": self.stillness,
            "bounds": bounds,
        }
        sizes = {
            "period": realized.middle.period,
            "outputs": self.outputs,
            "inputs": len(gains),
            "scheduled": int(self.points is not None),
            "points": len(realized.points),
            "order": realized.middle.order,
            "residuals": realized.middle.outputs,
            "faults": faults,
            "causes": len(causes),
            "signals": len(statistics.center),
            "terms": statistics.learned.shape[1],
            "directions": statistics.lasting.shape[1],
            "memory": statistics.memory,
            "persistence": self.persistence,
            "bounded": len(bounds),
            "longest_trial": tuning.longest_trial(statistics, self.period),
            "depth": tuning.QUEUE * statistics.memory if len(causes) else 0,
        }
        return SampleLoop(ESTIMATOR, sizes, tables)
