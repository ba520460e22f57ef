"""A bank of filters with a level and a threshold for each: its sample loop, and its delays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arguments import Array
from .._kernels.monitor import SampleLoop
from ..periodic.cycle import Cycle
from ..systems.signals import Signals
from .abilities import step_responses
from .decisions import Signatures
from .evaluation import Evaluation
from .filters import Filters

#: An alarm is awaited for so many memories of the evaluation after the filters have settled.
_AWAITED_MEMORIES = 10


@dataclass(frozen=True)
class EvaluatedBank:
    """`offset` is the operating point [y0; u0], and `recovery` is in samples."""

    filters: Filters
    signatures: Signatures
    evaluation: Evaluation
    thresholds: Array
    offset: Array
    recovery: int

    def loop(self) -> SampleLoop:
        filters, signatures, rule = self.filters, self.signatures, self.evaluation
        count = len(self.thresholds)
        sizes, tables = filters.layout(np.tile(self.offset, (count, 1)))
        sizes |= {"residuals": filters.present.shape[1], "levels": count, "method": rule.code}
        sizes |= {"faults": len(signatures.names), "strong": int(signatures.strong)}
        sizes |= {"window": rule.window, "recovery": self.recovery}
        tables |= {"due": filters.due, "weights": rule.weights, "thresholds": self.thresholds}
        tables |= {"signatures": signatures.rows.T, "distinct": signatures.distinct}
        return SampleLoop(sizes, tables)

    def _evaluation_alone(self) -> SampleLoop:
        """A loop whose input i stands for the norm of the residuals of filter i."""
        period, count = self.filters.due.shape
        unit = np.broadcast_to(np.eye(count), (period, count, count))
        cycles = [
            Cycle.static(unit[:, [i]]).with_(output_mask=due[:, None])
            for i, due in enumerate(self.filters.due.T)
        ]
        identity = Filters(cycles, self.filters.dt, Signals(count))
        return replace(self, filters=identity, offset=np.zeros(count)).loop()

    def delays(self, sizes: Array) -> Array:
        """The samples until the first alarm, after a step of this size in each fault."""
        forms = self.filters.channel("faults", "the delay")
        horizon = self.filters.memory + _AWAITED_MEMORIES * self.evaluation.memory
        horizon += 2 * forms[0].period
        norms = np.stack([np.linalg.norm(step_responses(g, horizon), axis=2) for g in forms], 2)
        loop, delays = self._evaluation_alone(), np.full(len(sizes), np.inf)
        for j in np.flatnonzero(np.isfinite(sizes)):
            alarms = loop.run(loop.start(0), sizes[j] * norms[j]).alarms.any(axis=1)
            delays[j] = alarms.argmax() + 1 if alarms.any() else np.inf
        return delays
