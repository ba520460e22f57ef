"""A bank of filters with a level and a threshold for each: its sample loop, and its delays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arguments import Array
from ..._kernels.monitor import FILTER_BANK, SampleLoop
from ...periodic.cycle import Cycle
from ...systems.signals import Signals
from ..residuals.filters import Filters
from .abilities import step_responses
from .decisions import Signatures
from .evaluation import Evaluation

#: The rows of the sample loop are padded to a multiple of this, which suits vector units.
_STRIP = 8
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

    def _matrices(self) -> dict[str, Array]:
        """Filter f owns the rows from starts[f]: its states, and then its residuals."""
        cycles = self.filters.cycles
        orders = np.array([g.order for g in cycles])
        starts = np.cumsum([0, *(g.order + g.outputs for g in cycles)])
        period, rows = cycles[0].period, int(starts[-1] + -starts[-1] % _STRIP)
        a, b = (np.zeros((period, k, rows)) for k in (max(orders.max(), 1), len(self.offset)))
        for g, first in zip(cycles, starts, strict=False):
            own = slice(first, first + g.order + g.outputs)
            a[:, : g.order, own], b[:, :, own] = np.hstack([g.a, g.c]).mT, np.hstack([g.b, g.d]).mT
        return {"a": a, "b": b, "starts": starts, "orders": orders}

    def loop(self) -> SampleLoop:
        filters, signatures, rule = self.filters, self.signatures, self.evaluation
        tables = self._matrices() | {
            "used": filters.used,
            "due": filters.due,
            "offset": self.offset,
            "weights": rule.weights,
            "thresholds": self.thresholds,
            "signatures": signatures.rows.T,
            "distinct": signatures.distinct,
        }
        sizes = dict(zip(("period", "width", "rows"), tables["a"].shape, strict=True)) | {
            "inputs": len(self.offset),
            "filters": len(self.thresholds),
            "residuals": filters.present.shape[1],
            "faults": len(signatures.names),
            "method": rule.code,
            "window": rule.window,
            "recovery": self.recovery,
            "strong": int(signatures.strong),
        }
        return SampleLoop(FILTER_BANK, sizes, tables)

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
            alarms = loop.run(loop.start(0), sizes[j] * norms[j])["alarms"].any(axis=1)
            delays[j] = alarms.argmax() + 1 if alarms.any() else np.inf
        return delays
