"""The monitor that `design_monitor` returns: one white residual, and verdicts by likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from .._errors import warn
from .._kernels.entry import public
from .._kernels.monitor import LIKELIHOOD, Results, SampleLoop
from ..periodic.cycle import Cycle
from ..periodic.system import PeriodicSystem
from ..systems import display
from ..systems.realization import Realization
from ..systems.signals import Signals
from ..systems.system import System
from . import logs
from .abilities import FAULT_COLUMNS, Abilities, abilities, step_responses
from .calibration import Calibration, Learner
from .decisions import Signatures
from .filters import Filters
from .likelihood import PACES, hypotheses
from .monitor import Monitor
from .report import Evidence
from .statistics import EXACT_MODEL, Statistics, chi_square
from .thresholds import rounding_floors

#: The rate of false alarms until calibration sets another.
DEFAULT_RATE = 1e-3
# A fault is named if its score leads by this, which noise gives a wrong one once in thousands,
_MARGIN = 12.0
# and is at least this, which a false alarm hardly ever reaches.
_EVIDENCE = 20.0
# Behind a slow plant, an actuator's step long looks like a sensor's ramp, and an inexact model
# is slow to resolve that. The step is then presumed: a ramp pays a margin for the tie, and another
# for the model.
_RAMP_COST = 2 * _MARGIN
# The rate at which noise alone makes the right fault seem not to fit.
_MISFIT_RATE = 1e-4
# Onsets are sought this many memories of the mean back, and an episode ends after as many.
_REACH = 3
# A sensor counts as stuck after so many equal readings, or this multiple of what healthy data had.
_STILL, _STILL_MARGIN = 8, 3


def _longest_still(y: Array) -> Array:
    """The most samples in which each output shows no change, as a coarse sensor may."""
    lengths = []
    for x in y.T:
        read = np.flatnonzero(np.isfinite(x))
        changes = np.r_[0, read[1:][np.diff(x[read]) != 0], len(x)]
        lengths.append(np.diff(changes).max())
    return np.array(lengths)


class DesignedMonitor(Monitor):
    """A `Monitor` from `design_monitor`, which chose its filter and its evaluation.

    Attributes
    ----------
    Q, R : System or PeriodicSystem, or a list with one for each operating point
        Q is the filter from [y; u] to the residual, which is white under the declared noise. R is
        the response of that residual to the faults.
    thresholds : ndarray
        An alarm is raised when one of two levels reaches its threshold. The first level is the
        recent mean square of the residual, and catches large faults fast. The second is the square
        of its mean over a longer time, and catches small faults that last.
    delays : ndarray
        For each fault, the time until the alarm after a step of twice its smallest detectable size.
    calibration : Calibration or None
        What `calibrate` found.
    dt : float
    settling : float
        The longest time at the start of a log in which no alarm is raised.
    """

    def __init__(
        self,
        filters: Filters,
        statistics: Statistics,
        points: Array | None,
        offsets: Array,
        settling: tuple[float, float],
        noise_is_known: bool,
        sensors: Array,
    ) -> None:
        """`settling` has the least and the most time. `sensors` has each fault's output, or -1."""
        first, outputs = filters.cycles[0], len(filters.inputs.group("outputs"))
        self._sensors, self._stillness = sensors, np.full(outputs, _STILL * first.period)
        self._filters, self._statistics, self._points = filters, statistics, points
        self._offsets, self._offset = offsets, offsets[0]
        self._signatures = Signatures.of(None, 2, filters.plant_inputs, False)
        least, self._settling = (self._count(x, "settling") for x in settling)
        self._early, self._transient, self._burst = self._settling - least, 0, 0
        self._recovery = min(int(filters.memory), self._span)
        self.calibration: Calibration | None = None
        self.thresholds = statistics.thresholds(first.output_mask, DEFAULT_RATE)
        self._is_set = noise_is_known
        self.reset()

    def _parts(self) -> dict[str, object]:
        parts: dict[str, object] = {"statistics": asdict(self._statistics), "points": self._points}
        parts |= {"sensors": self._sensors, "stillness": self._stillness, "early": self._early}
        return parts | {
            "offsets": self._offsets,
            "calibration": self.calibration and tuple(self.calibration),
        }

    def _restore_parts(self, values: Mapping[str, Any]) -> None:
        self._statistics, self._points = Statistics(**values["statistics"]), values["points"]
        self._offsets, self._sensors = values["offsets"], values["sensors"]
        self._stillness, self._early = values["stillness"], values["early"]
        self.calibration = values["calibration"] and Calibration(*values["calibration"])

    @property
    def _forms(self) -> list[Cycle]:
        return self._filters.forms or []

    def _published(self, cycles: list[Cycle], inputs: Signals | None) -> Any:
        outputs = Signals(cycles[0].outputs).as_group("residuals")
        systems = [
            PeriodicSystem(g, self.dt, inputs, outputs)
            if g.period > 1
            else System(Realization(g.a[0], g.b[0], g.c[0], g.d[0], None, self.dt), inputs, outputs)
            for g in cycles
        ]
        return systems[0] if self._points is None else systems

    @property
    def Q(self) -> Any:
        return self._published(self._filters.cycles, self._filters.inputs)

    @property
    def R(self) -> Any:
        return self._published(self._forms, self._filters.plant_inputs)

    @property
    def _span(self) -> int:
        return round(_REACH / (1 - self._statistics.slow))

    def _level_names(self) -> tuple[str, ...]:
        return "spread of the residual", "bias of the residual"

    def _verdict_tables(self, statistics: Statistics, faults: slice) -> dict[str, Array]:
        forms = [g[:, faults].mixed(statistics.scaling) for g in self._forms]
        ramp = _RAMP_COST * (statistics.model_error > EXACT_MODEL)
        misfit = chi_square(forms[0].outputs, _MISFIT_RATE)
        tuning = statistics.fast, statistics.slow, _MARGIN, _EVIDENCE, statistics.model_error
        # A sensor that no filter reads never seems to move, but cannot be what raised an alarm.
        visible = np.any([g.b.any(axis=(0, 1)) | g.d.any(axis=(0, 1)) for g in forms], axis=0)
        return hypotheses(forms, self._span) | {
            "tuning": np.array([*tuning, misfit, np.log(self._span), ramp]),
            "sensors": np.where(visible, self._sensors[faults], -1),
        }

    @cached_property
    def _verdicts(self) -> dict[str, Array]:
        return self._verdict_tables(self._statistics, slice(None))

    def _new_loop(self) -> SampleLoop:
        return self._loop_for(self._statistics, self._verdicts, self._early)

    def _loop_for(
        self, statistics: Statistics, verdicts: Mapping[str, Array], early: int = 0
    ) -> SampleLoop:
        filters, first = self._filters, self._filters.cycles[0]
        sizes, tables = filters.layout(self._offsets)
        outputs, extra = len(filters.inputs.group("outputs")), int(self._points is not None)
        # The scheduling signal is one more input, which no filter reads.
        tables["b"] = np.pad(tables["b"], ((0, 0), (0, extra), (0, 0)))
        tables["offset"] = np.pad(tables["offset"], (0, extra))
        tables["used"] = np.pad(tables["used"], ((0, 0), (0, extra)), constant_values=True)
        # The energy that an error in each output leaves in the residual after its own sample.
        later = np.square(np.diff(step_responses(first[:, :outputs], self._span), axis=1))
        tables |= vars(statistics) | dict(verdicts)
        tables |= {
            "thresholds": self._thresholds,
            "stillness": self._stillness,
            "points": np.zeros(1) if self._points is None else self._points,
            "stiffness": later.sum(axis=(1, 2)) / first.period + np.finfo(np.float32).tiny,
        }
        sizes |= {
            "method": LIKELIHOOD,
            "inputs": sizes["inputs"] + extra,
            "outputs": outputs,
            "residuals": first.outputs,
            "order": first.order,
            "levels": 2,
            "faults": verdicts["costs"].shape[1],
            "signals": len(statistics.center),
            "terms": statistics.learned.shape[1],
            "directions": statistics.lasting.shape[1],
            "span": self._span,
            "early": early,
            "paces": len(PACES),
            "bridge": round(1 / (1 - statistics.fast)),
            "recovery": self._recovery,
        }
        return SampleLoop(sizes, tables)

    def _read(self, y: object, u: object, at: object, single: bool = False) -> logs.Samples:
        if self._points is None:
            return super()._read(y, u, at, single)
        if at is None:
            raise ValueError(
                "this monitor has several operating points, so at must say which holds; pass "
                "the signal whose values you gave to design_monitor as at"
            )
        return logs.read(y, u, self._filters.inputs, self.dt, at, single)

    def _evidence(self) -> Evidence:
        return Evidence(0.0, 1 / (1 - self._statistics.slow), 0.0)

    def _calibrate(self, data: list[Array], rate: float, chosen: slice | list[int]) -> None:
        unjudged = self._verdict_tables(self._statistics, slice(0))

        def run(statistics: Statistics) -> list[Results]:
            loop = self._loop_for(statistics, unjudged)
            return [loop.run(loop.start(self._settling), v) for v in data]

        outputs, width = len(self._filters.inputs.group("outputs")), self._filters.inputs.count
        signals = [(v - self._loop.tables["offset"])[:, outputs:] for v in data]
        cycles = self._filters.cycles
        floor = max(
            rounding_floors(cycles, v[:, :width], self._offset).max() for v in data if len(v)
        )
        form = self._forms[len(self._forms) // 2]
        learner = Learner(self._statistics, form, run, signals, floor)
        self._statistics, thresholds, self.calibration = learner.learn(rate)
        vars(self).pop("_verdicts", None)
        still = np.max([_longest_still(v[:, :outputs]) for v in data], axis=0)
        self._stillness = np.maximum(_STILL * form.period, _STILL_MARGIN * still)
        self.thresholds = thresholds
        self.reset()
        if self.calibration.drifts:
            warn(
                "the residual drifts from the start of this data to its end, so later logs will "
                "raise more false alarms; calibrate on logs that cover the whole drift, or add its "
                "cause to the model as a disturbance"
            )

    def _abilities(self) -> Abilities:
        known = vars(self).get("_known")
        if known is None or known[0] is not self._thresholds:
            memory = self._filters.memory
            parts = [abilities(g, self._statistics, self._thresholds, memory) for g in self._forms]
            known = self._known = self._thresholds, Abilities.worst(parts)
        return known[1]

    @public
    def smallest_faults(self, isolated: bool = False) -> Array:
        """The size of a step in each fault at which its response just reaches a threshold.

        It is infinite for an invisible fault. With several operating points, the worst counts.

        Parameters
        ----------
        isolated : bool, optional
            Make it infinite also for a fault that cannot be told from another.

        Returns
        -------
        ndarray
        """
        found = self._abilities()
        confused = found.same.any(axis=1) & arguments.flag(isolated, "isolated")
        return np.where(confused, np.inf, found.smallest)

    @property
    def delays(self) -> Array:
        return self._abilities().delays * self.dt

    def bound_noise(self, bound: ArrayLike) -> Monitor:
        """Not available, as these levels rest on the variance of the noise and not on a bound."""
        raise ValueError(
            "bound_noise needs a Monitor of your own filters, as this one rests on the variance of "
            "the noise; use calibrate, or build Monitor(monitor.Q, sysf=sysf)"
        )

    def _description(self) -> tuple[str, list[list[str]]]:
        first, names, found = self._filters.cycles[0], self._signatures.names, self._abilities()
        lines = [
            f"Monitor: {display.counted(first.outputs, 'residual')} from a filter of order "
            f"{first.order}, dt = {self.dt:g}, settling time {'up to ' * bool(self._early)}"
            f"{self.settling:.3g}"
        ]
        if (points := self._points) is not None:
            span = f"from {points[0]:g} to {points[-1]:g}"
            lines.append(f"It blends {len(points)} operating points, {span}.")
        if summary := self.calibration:
            lines.append(
                f"Calibrated on {summary.samples} samples for a false alarm rate of "
                "{:g} (likely {:.1g} to {:.1g}).".format(
                    summary.false_alarm_rate, *summary.likely_rates
                )
                + " The residual drifts in that data." * summary.drifts
            )
        elif self._is_set:
            lines.append("Not calibrated: its thresholds trust the model and the declared noise.")
        else:
            lines.append(
                "No noise was declared, so call calibrate on healthy data before you run it."
            )
        figures = [
            [f"{x:.3g}" if self._is_set and np.isfinite(x) else "-" for x in pair]
            for pair in zip(found.smallest, self.delays, strict=True)
        ]
        rows = [[x, *figures[j], found.remark(j, names)] for j, x in enumerate(names)]
        return "\n".join(lines), [FAULT_COLUMNS, *rows] if rows else []


def abilities_of(monitor: DesignedMonitor) -> Abilities:
    return monitor._abilities()
