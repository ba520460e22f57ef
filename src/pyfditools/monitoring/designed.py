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
from .._errors import UsabilityWarning, warn
from .._kernels.entry import public
from .._kernels.monitor import Memory, Results, SampleLoop
from ..periodic.cycle import Cycle
from ..periodic.system import PeriodicSystem
from ..systems import display
from ..systems.realization import Realization
from ..systems.signals import Signals
from ..systems.system import System
from .calibration import Calibration, calibrated
from .deployment import migration
from .estimator import Estimator, rejected_cells
from .evidence.abilities import FAULT_COLUMNS, Abilities
from .evidence.confusions import nearest_rivals
from .evidence.decisions import Signatures
from .monitor import Monitor
from .report import Decision, Evidence

#: The rate of false alarms until calibration sets another.
DEFAULT_RATE = 1e-3
_LONGEST_PERSISTENCE = 10**6  # samples
# Calibration may cost this factor in sensitivity before the model counts as unfit.
_MISFIT = 10


def samples_to_last(persistence: float | None, dt: float) -> int:
    time = (
        0
        if persistence is None
        else arguments.number(persistence, "persistence", 0, _LONGEST_PERSISTENCE * dt)
    )
    return max(round(time / dt), 1)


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
        The time at the start of a log in which no alarm is raised.
    """

    def __init__(self, estimator: Estimator, settling: float, noise_is_known: bool) -> None:
        self._nominal, self._offset = estimator, estimator.offsets[0]
        self._adopt(estimator)
        self._signatures = Signatures.of(None, 2, self._filters.plant_inputs, False)
        self._settling = self._count(settling, "settling")
        self.calibration: Calibration | None = None
        present = self._filters.cycles[0].output_mask
        self.thresholds = estimator.statistics.thresholds(present, DEFAULT_RATE)
        self._is_set = noise_is_known

    def _adopt(self, estimator: Estimator) -> None:
        self._estimator, self._filters = estimator, estimator.filters
        self._points = estimator.points
        self.reset()

    @cached_property
    def _state(self) -> Memory:  # type: ignore[override]
        return self._loop.start(self._settling)

    def reset(self) -> None:
        """Let `step` forget all that it has seen, as at the start of a log."""
        vars(self).pop("_state", None)

    def _new_loop(self) -> SampleLoop:
        return public(self._estimator.loop)(self._thresholds, self._abilities().smallest)

    def _parts(self) -> dict[str, object]:
        stepped = "_state" in vars(self)
        return {
            "nominal": asdict(self._nominal),
            "calibrated": None if self._estimator is self._nominal else asdict(self._estimator),
            "calibration": self.calibration
            and (*self.calibration, self.calibration.events_per_day),
            "state": self._loop.parts(self._state) if stepped else {},
        }

    def _restore_parts(self, values: Mapping[str, Any]) -> None:
        self.calibration = values["calibration"] and Calibration.of(*values["calibration"])
        if "nominal" not in values:
            self._restore_format_1(values)
            return
        self._nominal, fitted = Estimator.from_plain(values["nominal"]), values["calibrated"]
        self._adopt(Estimator.from_plain(fitted) if fitted else self._nominal)
        if values["state"]:
            for key, part in self._loop.parts(self._state).items():
                part[:] = values["state"][key].reshape(part.shape)

    def _restore_format_1(self, values: Mapping[str, Any]) -> None:
        self._nominal, fitted = migration.estimators_of_format_1(values)
        self._adopt(fitted)
        if values["early"]:  # that settling time was our default, and not the user's
            self._settling = 0
        parts = self._loop.parts(self._state)
        migration.resume_format_1(fitted, values["state"], self._settling, parts)

    def _dynamics(self) -> list[Array]:
        return [self._estimator.realized.middle.a]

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
        return self._published(self._estimator.forms, self._filters.plant_inputs)

    def _level_names(self) -> tuple[str, ...]:
        return "spread of the residual", "bias of the residual"

    def _check_schedule(self, at: object) -> None:
        if self._points is None:
            super()._check_schedule(at)
        elif at is None:
            raise ValueError(
                "this monitor has several operating points, so at must say which holds; pass "
                "the signal whose values you gave to design_monitor as at"
            )

    @property
    def _needs_every_sample(self) -> bool:
        return self._estimator.period > 1  # it knows when each sensor is read

    def _evidence(self) -> Evidence:
        return Evidence(0.0, self._estimator.statistics.memory, 0.0)

    def _warn_of_gaps(self, status: Array) -> None:
        """They do no harm."""

    def _estimates(self, found: Results) -> dict[str, Any]:
        named, sizes, ages, fault = (found[key] for key in ("named", "sizes", "ages", "fault"))
        only = (fault >= 0) & (named[:, 0] == fault)
        return {
            "size": np.where(only, sizes[:, 0], np.nan),
            "outside": found["outside"] > 0,
            "withdrawn": found["withdrawn"].view(bool),
            "rejected": rejected_cells(found),
            "_age": np.where(only, ages[:, 0], np.nan),
            "_estimates": (named, sizes, ages),
            "_episodes": found["episode"] > 0,
        }

    def _add_estimates(self, decision: Decision, found: Results) -> None:
        sizes = [np.nan] * (len(decision.faults) + 1)  # the last stands for no fault
        for fault, size in zip(found["named"].tolist(), found["sizes"].tolist(), strict=True):
            sizes[fault] = size
        decision.size, decision.sizes = sizes[decision.fault], np.array(sizes[:-1])
        decision.withdrawn = found["withdrawn"].view(bool)
        decision.rejected = found["rejected"].astype(bool)
        decision.outside = bool(found["outside"])

    def _calibrate(self, data: list[Array], rate: float, chosen: slice | list[int]) -> None:
        promised = self._is_set and self.calibration is None
        fitted, self.thresholds, self.calibration = calibrated(
            self._nominal, data, self._settling, rate
        )
        self._adopt(fitted)
        self._warn_of_calibration(self.calibration, promised)

    def _warn_of_calibration(self, calibration: Calibration, has_promise: bool) -> None:
        """The model makes a promise if it states its noise."""
        nominal, rate = self._nominal, calibration.false_alarm_rate
        thresholds = nominal.statistics.thresholds(nominal.filters.cycles[0].output_mask, rate)
        losses = (
            self._abilities().smallest / Abilities.worst(nominal.abilities(thresholds)).smallest
        )
        losses = losses[np.isfinite(losses)]
        if has_promise and len(losses) and (loss := np.median(losses)) > _MISFIT:
            warn(
                f"the model does not fit this data: faults must be {loss:.0f} times as large as it "
                "promised before they raise an alarm; check the model, its noise and the units, "
                "or split the range of operation",
                UsabilityWarning,
            )
        if calibration.drifts:
            warn(
                "the residual drifts from the start of this data to its end, so later logs will "
                "raise more false alarms; calibrate on logs that cover the whole drift, or add its "
                "cause to the model as a disturbance"
            )

    def _abilities_at_each_point(self) -> list[Abilities]:
        known = vars(self).get("_known")
        if known is None or known[0] is not self._thresholds:
            known = self._known = self._thresholds, self._estimator.abilities(self._thresholds)
        return known[1]

    def _abilities(self) -> Abilities:
        return Abilities.worst(self._abilities_at_each_point())

    def _remarks(self) -> list[str]:
        estimator, names, found = self._estimator, self._signatures.names, self._abilities()
        parts = estimator.forms, estimator.statistics, self._abilities_at_each_point()
        return [found.remark(j, names, k) for j, k in enumerate(public(nearest_rivals)(*parts))]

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
            f"{first.order}, dt = {self.dt:g}"
            + f", settling time {self.settling:.3g}"
            * bool(self._settling)
        ]
        if (points := self._points) is not None:
            span = f"from {points[0]:g} to {points[-1]:g}"
            lines.append(f"It blends {len(points)} operating points, {span}.")
        if (wait := self._estimator.persistence) > 1:
            lines.append(f"An alarm is raised once it has lasted {wait * self.dt:g}.")
        if summary := self.calibration:
            lines.append(summary.sentence())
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
        rows = [[names[j], *figures[j], x] for j, x in enumerate(self._remarks())]
        return "\n".join(lines), [FAULT_COLUMNS, *rows] if rows else []


def abilities_of(monitor: DesignedMonitor) -> Abilities:
    return monitor._abilities()
