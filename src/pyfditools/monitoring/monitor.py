"""The monitor that users see."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments, _html, logs
from .._arguments import SQRT_EPS, Array, Flag
from .._errors import warn
from .._kernels.entry import public
from .._kernels.monitor import MISSING, SETTLING, VALID, Memory, Results, SampleLoop, State
from ..diagnosis.procedures.banks import Synthesis
from ..logs import LogLike
from ..periodic.system import PeriodicLike
from ..systems import display
from ..systems.system import frozen
from .deployment import storage
from .deployment.export import Export
from .evidence.abilities import FAULT_COLUMNS, MULTIPLE
from .evidence.bank import EvaluatedBank
from .evidence.decisions import Signatures
from .evidence.evaluation import Evaluation, positive
from .evidence.thresholds import (
    bursts,
    largest_norm,
    require_enough_samples,
    rounding_floors,
    steady_norms,
    thresholds_for_rate,
)
from .report import Decision, Evidence, Report
from .residuals.filters import Filters

#: One system or a bank. A bank is typed as a synthesis returns it, but None in it is refused.
Systems: TypeAlias = "PeriodicLike | Sequence[PeriodicLike | None]"
#: In model detection also a table, with the form of each filter on each model.
InternalForms: TypeAlias = "Systems | Sequence[Sequence[PeriodicLike | None] | None]"

_LONGEST_RECOVERY = 100  # samples, by default
#: Keeps rounding in time / dt from adding a sample to a whole number of them.
_SAMPLE_ROUNDING = 1e-9
_STORED_NUMBERS = "thresholds", "offset", "settling", "is_set"
_BANK_NUMBERS = "transient", "recovery", "burst"
#: False alarms come in bursts of at most so many memories of the evaluation,
_BURST_MEMORIES = 6
#: or this multiple of the longest that calibration saw.
_BURST_MARGIN = 3


class Monitor:
    """Runs filters on measurements, evaluates their residuals, and decides which fault is present.

    A filter turns the outputs y and the controls u into residuals r: signals that stay near zero
    while the plant is healthy. Their norm, smoothed over time, is the filter's level. A level that
    reaches its threshold raises an alarm, and the pattern of the alarms names the fault.

    `design_monitor` builds a monitor from a plant alone. Use this class for filters of your own.

    Parameters
    ----------
    Q : System, PeriodicSystem, or a sequence of them
        A stable filter with the inputs [y; u], or a bank, which is a list of filters. One filter
        with a residual for each row of `SFDI` counts as a bank. You may also pass the whole result
        of a synthesis, which supplies `R` too.
    SFDI : array_like of bool, optional
        Entry (i, j) is True if filter i responds to fault j. A fault is isolated, which means
        named, when the alarms equal its column and no other. If each row has one True at most,
        several faults can be isolated at once. Without `SFDI`, faults are only detected.
    sysf : System or PeriodicSystem, optional
        The plant. From it the monitor learns the names and the smallest detectable sizes of the
        faults, the effect of the noise, and `leak`.
    R : System or sequence of System, optional
        The internal form of each filter, from the synthesis: the response of its residuals to
        faults and noise. It can replace `sysf`, except for `leak`.
    model_detection : bool, optional
        Tell which of several models the plant follows, with a bank from `emdsyn` or `amdsyn`.
        Model i is named when filter i is the only one without an alarm.
    names : sequence of str, optional
        What the monitor and its reports call each model, or each fault if this is no model
        detection. By default these are "model 0", "model 1" and so on, or the plant's fault names.
    dt : float, optional
        The sample time for continuous filters. They are discretized with y interpolated and u held,
        which lets the controls into the residuals and raises a warning. It is better to design the
        filters on ``c2d(sysf, dt)``.
    evaluation : {'narendra', 'rms', 'cusum'}, optional
        How the norm of a filter's residuals becomes its level.
    alpha, beta, gamma : float or array_like, optional
        Narendra's level is ``alpha |r| + beta e``, and then e becomes ``gamma e + |r|``. The
        defaults are 0, 1 and 0.9.
    window : int, optional
        The samples in the sliding root mean square; 20 by default.
    drift : float or array_like, optional
        CUSUM adds ``|r| - drift`` to its level, and stays at 0 or above. By default calibration
        sets it. After a fault has gone, the level takes long to come down.
    thresholds : float or array_like, optional
        Until these are given, or `calibrate` or `bound_noise` sets them, they are 1 and the
        monitor warns when it runs.
    y0, u0 : array_like, optional
        The operating point, which is subtracted from the measurements.
    settling : float, optional
        The time at the start in which no alarm is raised, so that the effect of the plant's
        unknown initial state on the residuals can die out.
    recovery : float, optional
        The time after a missing sample in which the alarms stay as they were. The filters bridge a
        gap with the last good value, which leaves a transient in the residuals. The default is the
        time in which that transient shrinks by a factor of 1e4, but 100 samples at most.

    Attributes
    ----------
    thresholds : ndarray
        One for each filter. Assign to it to change them.
    dt, settling : float
    leak : float or None
        How strongly the sampled filters respond to the inputs that they should ignore, relative to
        their response to the faults. It should be near zero. None without `sysf`. See `verify`.

    Notes
    -----
    The scheme is Figure 1 of A. Varga's survey, Fault Detection and Diagnosis: Computational
    Issues and Tools, with the evaluation of K. S. Narendra and J. Balakrishnan, Adaptive control
    using multiple models, 1997, or E. S. Page, Continuous inspection schemes, 1954.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.dss(0.5, 1, [1, 2], dt=1), controls=0, faults_sen=[0, 1])
    >>> monitor = fdi.Monitor(fdi.efdisyn(sysf, SFDI=np.eye(2)).Q, np.eye(2), thresholds=0.1)
    >>> log = fdi.simulate(sysf, np.ones(8), faults=fdi.Fault(1, start=4))
    >>> monitor.run(log.y, log.u).fault
    array([-1, -1, -1, -1, -1,  1,  1,  1])
    """

    _thresholds: Array
    _state: Memory

    @public
    def __init__(
        self,
        Q: Systems,
        SFDI: ArrayLike | None = None,
        *,
        sysf: PeriodicLike | None = None,
        R: InternalForms | None = None,
        model_detection: Flag = False,
        names: Sequence[str] | None = None,
        dt: float | None = None,
        evaluation: str | None = "narendra",
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        window: int | None = None,
        drift: ArrayLike | None = None,
        thresholds: ArrayLike | None = None,
        y0: LogLike | None = None,
        u0: LogLike | None = None,
        settling: float = 0,
        recovery: float | None = None,
    ) -> None:
        if isinstance(result := cast("object", Q), Synthesis):
            Q, R = result.Q, result.R if R is None and sysf is None else R
        models = arguments.flag(model_detection, "model_detection")
        if models and not (SFDI is None and sysf is None):
            raise ValueError(
                "model_detection takes neither SFDI nor sysf, as filter i belongs to model i; "
                "leave them out, and pass R from the synthesis if you need bound_noise"
            )
        rows = None if SFDI is None else arguments.structure_matrix(SFDI, "SFDI")
        if models and isinstance(R, list) and all(isinstance(row, list) for row in R):
            R = [row[i] for i, row in enumerate(cast("list[list[PeriodicLike]]", R))]
        self._filters = filters = Filters.checked(Q, rows, dt, sysf, R)
        count = len(filters.cycles)
        self._signatures = Signatures.of(rows, count, filters.plant_inputs, models)
        if names is not None:
            self._signatures = self._signatures.renamed(names)
        if rows is not None:
            filters.check_signatures(rows)
        self._evaluation = Evaluation.checked(
            evaluation, count, alpha=alpha, beta=beta, gamma=gamma, window=window, drift=drift
        )
        self.thresholds = 1.0 if thresholds is None else thresholds
        self._is_set, self._burst = thresholds is not None, 0
        self._offset = logs.operating_point(y0, u0, filters.inputs)
        self._transient = filters.memory if recovery is None else 0
        if recovery is None:
            recovery = min(self._transient, _LONGEST_RECOVERY) * self.dt
        self._settling = self._count(settling, "settling")
        self._recovery = self._count(recovery, "recovery")
        self.reset()

    def _count(self, time: object, name: str) -> int:
        samples = arguments.number(time, name, 0) / self.dt
        return min(math.ceil(samples - _SAMPLE_ROUNDING), 2**31 - 1)

    def _bank(self, rule: Evaluation) -> EvaluatedBank:
        return EvaluatedBank(
            self._filters, self._signatures, rule, self._thresholds, self._offset, self._recovery
        )

    def _new_loop(self) -> SampleLoop:
        return self._bank(self._evaluation).loop()

    @cached_property
    def _loop(self) -> SampleLoop:
        """Setting the thresholds discards it."""
        return self._new_loop()

    def _parts(self) -> dict[str, object]:
        """What is stored of this kind of monitor alone."""
        numbers = {key: getattr(self, f"_{key}") for key in _BANK_NUMBERS}
        return numbers | {"evaluation": asdict(self._evaluation), "state": tuple(self._state)}

    def _restore_parts(self, values: Mapping[str, Any]) -> None:
        vars(self).update({f"_{key}": values[key] for key in _BANK_NUMBERS})
        self._evaluation = Evaluation(**values["evaluation"])
        self._resume(values["state"])

    def _resume(self, stored: tuple[Array, ...]) -> None:
        """From a `Memory`, which once ended in parts that a bank does not use, or a `State`."""
        if len(stored) == len(State._fields):
            stored = np.concatenate([x.ravel("F") for x in stored[:3]]), np.r_[stored[3], 1]
        self.reset()
        kept = self._loop.layout["next"]
        self._state.values[:kept] = stored[0][:kept]
        self._state.counters[:] = stored[1][: len(self._state.counters)]

    def __getstate__(self) -> dict[str, object]:
        """Plain values only, so that a stored monitor does not depend on our private classes."""
        parts = {"filters": asdict(self._filters), "signatures": asdict(self._signatures)}
        numbers = {key: getattr(self, f"_{key}") for key in _STORED_NUMBERS}
        return parts | self._parts() | numbers

    def __setstate__(self, values: dict[str, Any]) -> None:
        if "_filters" in values:  # release 0.1.0 stored the attributes as they were
            vars(self).update(values, _is_set=True, _burst=0)
            del self._loop
            self._resume(self._state)
        else:
            self._filters = Filters.from_plain(values["filters"])
            self._signatures = Signatures(**values["signatures"])
            vars(self).update({f"_{key}": values[key] for key in _STORED_NUMBERS})
            self._restore_parts(values)
        self._thresholds = frozen(self._thresholds)

    @property
    def thresholds(self) -> Array:
        return self._thresholds

    @thresholds.setter
    def thresholds(self, value: ArrayLike) -> None:
        self._thresholds = frozen(positive(value, "thresholds", len(self._level_names())))
        self._is_set = True
        vars(self).pop("_loop", None)

    def _level_names(self) -> tuple[str, ...]:
        """Each filter is named by what it sees."""
        names, rows = np.array(self._signatures.names, object), self._signatures.rows
        if self._signatures.models:
            return tuple(f"misfit of {x}" for x in names)
        return tuple(
            f"filter {i}" + f": {', '.join(names[row])}" * bool(row.any())
            for i, row in enumerate(rows)
        )

    @property
    def settling(self) -> float:
        return self._settling * self.dt

    @property
    def dt(self) -> float:
        return self._filters.dt

    @property
    def leak(self) -> float | None:
        return self._filters.leak

    def _description(self) -> tuple[str, list[list[str]]]:
        """Some lines, and a table of the faults."""
        count, levels = len(self.thresholds), ", ".join(f"{x:.4g}" for x in self.thresholds)
        method = self._evaluation.method
        head = f"Monitor: {display.counted(count, 'filter')}, dt = {self.dt:g}, {method} evaluation"
        head += f"\n  thresholds  {levels}" + " (not calibrated)" * (not self._is_set)
        signatures, sizes = self._signatures, self._smallest()
        subject = "models" if signatures.models else "faults"
        head += f"\n  {subject:12}{', '.join(signatures.names) or 'detected, but not named'}"
        if sizes is None:
            named = signatures.rows.any() and not signatures.models
            remarks = [
                f"{x} {signatures.remark(j)}"
                for j, x in enumerate(signatures.names)
                if named and signatures.remark(j)
            ]
            return "\n  ".join([head, *remarks]), []
        delays = self._bank(self._evaluation).delays(MULTIPLE * sizes) * self.dt
        rows = [
            [name, f"{sizes[j]:.3g}", f"{delays[j]:.3g}", signatures.remark(j)]
            for j, name in enumerate(signatures.names)
        ]
        return head, [FAULT_COLUMNS, *rows]

    def __repr__(self) -> str:
        head, rows = self._description()
        return f"{head}\n\n{display.table(rows)}" if rows else head

    def _repr_html_(self) -> str:
        head, rows = self._description()
        return _html.summary(head) + (_html.table(rows) if rows else "")

    def _check_schedule(self, at: object) -> None:
        if at is not None:
            raise ValueError(
                "at needs a monitor that was designed for several operating points; leave it out"
            )

    @property
    def _needs_every_sample(self) -> bool:
        """Then a slow sensor's repeated readings are better than none."""
        return True

    def _read(self, y: object, u: object, at: object, learning: bool = False) -> logs.Samples:
        self._check_schedule(at)
        options = {"learning": learning, "needs_every_sample": self._needs_every_sample}
        return logs.read(y, u, self._filters.inputs, self.dt, at, **options)

    def _warn_if_uncalibrated(self) -> None:
        if not self._is_set:
            warn(
                "this monitor was never calibrated, so its thresholds are arbitrary; call "
                "calibrate with a log of the healthy plant"
            )

    @cached_property
    def _absent(self) -> Array | None:
        """Which residuals do not exist at each step of the period, if there are any."""
        absent = ~self._filters.present[:, : self._loop.layout["residuals"]]
        return absent if absent.any() else None

    def _estimates(self, found: Results) -> dict[str, Any]:
        """The fields of a report that only `design_monitor` fills."""
        samples = len(found["fault"])
        return {
            "size": np.full(samples, np.nan),
            "outside": np.zeros(samples, bool),
            "rejected": np.zeros((samples, self._filters.inputs.count), bool),
        }

    def _add_estimates(self, decision: Decision, found: Results) -> None:
        decision.sizes = np.full(len(decision.faults), np.nan)
        decision.rejected = np.zeros(self._filters.inputs.count, bool)
        decision.withdrawn = np.zeros(len(decision.faults), bool)

    def _evidence(self) -> Evidence:
        memory = self._evaluation.memory
        burst = max(_BURST_MEMORIES * memory, _BURST_MARGIN * self._burst)
        return Evidence(self._filters.memory, memory, burst)

    def _warn_if_too_short(self, status: Array) -> None:
        if 0 < len(status) <= self._settling:
            warn(
                f"the log ends within the settling time of {self.settling:g}, so no sample was "
                "evaluated; pass a longer log, or build the monitor with a shorter settling"
            )

    def _warn_of_gaps(self, status: Array) -> None:
        later = status[self._settling :]
        if not (later == MISSING).any():
            return
        if len(later) > 2 * self._recovery and (later == SETTLING).mean() > 0.5:
            warn(
                f"only {(later == VALID).sum()} of {len(later)} samples were evaluated, "
                f"as the filters need {self._recovery} samples to recover from each missing one; "
                "fill the gaps in the log, or build a Monitor with a shorter recovery"
            )
        elif self._transient > 3 * _LONGEST_RECOVERY:
            warn(
                "the filters are so slow that a missing sample can raise false alarms; build the "
                f"Monitor with a longer recovery, up to {self._transient * self.dt:.3g}"
            )

    @public
    def run(
        self, y: LogLike, u: LogLike | None = None, *, at: LogLike | str | None = None
    ) -> Report:
        """Look for faults in a log of measurements.

        Each call starts afresh, and leaves the state of `step` alone.

        Parameters
        ----------
        y, u : array_like, frame, mapping or path
            The outputs and the controls as measured, without subtracting the operating point. An
            array has a row for each sample and a column for each signal. NaN marks a missing cell,
            as does a value beyond 1e37. Anything with labels is read as by `read_log`, and matched
            by name, so `y` may hold the controls too. `y` may also be the whole result of
            `simulate`. A periodic filter starts at its step 0, and reads each signal only at the
            steps at which it is sampled.
        at : array_like or str, optional
            For a monitor with several operating points, the signal that tells which one holds at
            each sample, or the name of its column.

        Returns
        -------
        Report
            Print it for a table of what happened. Its `diagnosis` names the fault.
        """
        v, time, _ = self._read(y, u, at)
        self._warn_if_uncalibrated()
        found = self._loop.run(self._loop.start(self._settling), v)
        residuals, levels, status = found["residuals"], found["levels"], found["status"]
        self._warn_if_too_short(status)
        self._warn_of_gaps(status)
        valid, missing = status == VALID, status == MISSING
        if self._absent is not None:
            residuals[self._absent[np.arange(len(v)) % len(self._absent)]] = np.nan
        residuals[missing] = levels[missing] = np.nan
        models, nothing = self._signatures.models, np.full(len(v), -1)
        fault, faults = found["fault"].astype(int), found["faults"].view(bool)
        closest = (levels / self._thresholds).argmin(axis=1) if models else nothing
        return Report(
            time=time,
            residuals=residuals,
            levels=levels,
            thresholds=self._thresholds,
            alarms=found["alarms"].view(bool),
            valid=valid,
            missing=missing,
            fault=nothing if models else fault,
            faults=faults[:, :0] if models else faults,
            model=fault if models else nothing,
            closest=np.where(valid, closest, -1) if models else nothing,
            names=self._signatures.names,
            smallest_faults=self._smallest(),
            _found=faults,
            candidates=found["candidates"].view(bool),
            level_names=self._level_names(),
            _evidence=tuple(self._evidence()),
            **self._estimates(found),
        )

    def _smallest(self) -> Array | None:
        inputs = self._filters.plant_inputs
        return self.smallest_faults() if inputs and inputs.group("faults") else None

    def step(
        self, y: LogLike, u: LogLike | None = None, *, at: float | str | None = None
    ) -> Decision:
        """Process one new sample. A sequence of steps gives exactly what `run` gives.

        Parameters
        ----------
        y, u : array_like, Series or mapping
            The present value of each output, and of each control.
        at : float or str, optional
            As in `run`, for this sample.

        Returns
        -------
        Decision
            A named tuple of ``residuals``, ``levels``, ``alarms``, ``fault``, ``faults``,
            ``model``, ``valid`` and ``missing``, as in `Report`. It also has the attributes
            ``size``, ``sizes``, ``candidates``, ``withdrawn``, ``rejected`` and ``outside``. A wild
            control shows only later, so ``rejected`` may speak of one of the last few samples.
        """
        v = logs.plain_sample(y, u, self._widths) if at is None else None
        if v is None or len(v) != self._loop.width:
            self._check_schedule(at)
            v = logs.sample(y, u, self._filters.inputs, at)
        self._warn_if_uncalibrated()
        phase = self._state.counters[0]
        found = self._loop.step(self._state, v)
        residuals, levels, status = found["residuals"], found["levels"], int(found["status"])
        if self._absent is not None:
            residuals[self._absent[phase]] = np.nan
        if status == MISSING:
            residuals[:] = levels[:] = np.nan
        index, faults = int(found["fault"]), found["faults"].view(bool)
        verdict = (-1, faults[:0], index) if self._signatures.models else (index, faults, -1)
        alarms = found["alarms"].view(bool)
        decision = Decision(residuals, levels, alarms, *verdict, status == VALID, status == MISSING)
        decision.candidates = found["candidates"].view(bool)
        self._add_estimates(decision, found)
        return decision

    @cached_property
    def _widths(self) -> tuple[int, int]:
        """Of y and u."""
        controls = len(self._filters.inputs.group("controls"))
        return self._filters.inputs.count - controls, controls

    def reset(self) -> None:
        """Return the state of `step` to zero, and begin the settling time again."""
        self._state = self._loop.start(self._settling)

    @public
    def calibrate(
        self,
        y: LogLike | Sequence[LogLike],
        u: LogLike | Sequence[LogLike] | None = None,
        false_alarm_rate: float = 1e-3,
        *,
        model: int | str | None = None,
        at: LogLike | str | None = None,
    ) -> Monitor:
        """Set the thresholds from healthy data, in place.

        Each threshold becomes a quantile of that filter's levels, the same quantile for all, and
        stays well above rounding errors. CUSUM's drift, unless it was given, becomes the mean norm
        of the residuals plus one standard deviation.

        A monitor from `design_monitor` also corrects its filter for the errors of the model, and
        with it the responses to the faults, and learns the covariance of the residual. Its
        attribute `calibration` then says what was found, and the state of `step` is reset. It needs
        only 9 / `false_alarm_rate` samples.

        Parameters
        ----------
        y, u : array_like, frame, mapping or path
            As in `run`, or lists of such logs, or a pattern such as ``"healthy/*.csv"``. Wild
            values are left out. There must be 10 / `false_alarm_rate` valid samples.
            Since false alarms come in bursts, ten times that is better, and a warning tells if the
            bursts are too few.
        false_alarm_rate : float, optional
            The fraction of healthy samples on which an alarm is raised.
        model : int or str, optional
            In model detection, the index or name of the model that the plant followed in this log.
            Only the threshold of its filter is set, so calibrate once for each model.
        at : array_like or str, optional
            As in `run`, or a list with one for each log.

        Returns
        -------
        Monitor
            This one.
        """
        rate = arguments.number(false_alarm_rate, "false_alarm_rate", 0, 0.5, strict=True)
        if (model is None) == self._signatures.models:
            raise ValueError(
                "model must be given in model detection; pass the model that this log follows"
                if model is None
                else "model must be given only in model detection; leave it out"
            )
        given = logs.several(y, u, at, self._filters.inputs.count)
        data = [self._read(*x, learning=True).values for x in given]
        count, names = len(self._thresholds), self._signatures.names
        if isinstance(model, str):
            (model,) = arguments.indices(model, "model", count, "models", names)
        chosen = slice(None) if model is None else [arguments.integer(model, "model", 0, count - 1)]
        self._calibrate(data, rate, chosen)
        return self

    def _calibrate(self, data: list[Array], rate: float, chosen: slice | list[int]) -> None:
        def healthy(rule: Evaluation) -> tuple[Array, Array]:
            """The valid levels, and their samples."""
            loop = self._bank(rule).loop()
            runs = [loop.run(loop.start(self._settling), v) for v in data]
            valid = np.concatenate([x["status"] for x in runs]) == VALID
            return np.concatenate([x["levels"] for x in runs])[valid], np.concatenate(data)[valid]

        rule, plain = self._evaluation, Evaluation.checked("rms", len(self._thresholds), window=1)
        levels, v = healthy(plain if rule.free_drift else rule)
        require_enough_samples(len(levels), rate)
        floors = rounding_floors(self._filters.cycles, v, self._offset)
        if rule.free_drift:
            drift = rule.weights[:, 0].copy()
            drift[chosen] = (levels.mean(axis=0) + levels.std(axis=0) + floors)[chosen]
            rule = rule.with_drift(drift)
            levels = healthy(rule)[0]
        if not np.isfinite(levels).all():
            raise ValueError("the residuals overflow on this data; check its units and values")
        thresholds, levels = self._thresholds.copy(), levels[:, chosen]
        thresholds[chosen] = thresholds_for_rate(levels, rate, (floors * rule.gain)[chosen])
        self._burst = int(bursts(levels, thresholds[chosen]).max(initial=0))
        self.thresholds, self._evaluation = thresholds, rule

    @public
    def bound_noise(self, bound: ArrayLike) -> Monitor:
        """Set thresholds, in place, that no noise within a bound can reach.

        They come from the absolute sum of the impulse response from the noise to the residuals, so
        they hold for the worst noise sequence, and are higher than random noise needs. The monitor
        must have been given `sysf` or `R`.

        Parameters
        ----------
        bound : float or array_like
            The largest absolute value of all noise inputs, or of each.

        Returns
        -------
        Monitor
            This one.
        """
        forms, rule = self._filters.channel("noise", "bound_noise"), self._evaluation
        bounds = positive(bound, "bound", forms[0].inputs, "noise inputs", zero=True)
        norms = np.array([largest_norm(g, bounds) for g in forms]) * (1 + SQRT_EPS)
        if not norms.all():
            warn(
                f"no noise reaches filter {norms.argmin()}, so its threshold is set for a "
                "residual of 1.5e-8; declare the sensor noise in fdimodset, or use calibrate"
            )
            norms = np.where(norms > 0, norms, SQRT_EPS)
        if rule.method == "cusum" and not rule.free_drift and (rule.weights[:, 0] < norms).any():
            raise ValueError(
                f"this noise can drive CUSUM to any threshold unless drift is at least {norms}; "
                "raise drift, or leave it out"
            )
        self.thresholds = norms * rule.gain
        self._evaluation = rule.with_drift(norms) if rule.free_drift else rule
        return self

    @public
    def smallest_faults(self, isolated: bool = False) -> Array:
        """The size above which each constant fault keeps an alarm raised, in the absence of noise.

        It is infinite for a fault that shows only while it changes; design with ``FDFreq=0`` to
        avoid that. The monitor must have been given `sysf` or `R`. For a periodic filter the size
        is an estimate from the mean norm of the residuals.

        Parameters
        ----------
        isolated : bool, optional
            Give the size that raises all the alarms in the fault's column of `SFDI`, not just one.

        Returns
        -------
        ndarray
        """
        gains = np.array(
            [steady_norms(g) for g in self._filters.channel("faults", "smallest_faults")]
        )
        sizes = np.where(
            gains > 0, self._evaluation.critical_norms(self._thresholds)[:, None] / gains, np.inf
        )
        if not arguments.flag(isolated, "isolated"):
            return np.asarray(sizes.min(axis=0))
        return np.where(
            self._signatures.distinct, np.where(self._signatures.rows, sizes, 0).max(axis=0), np.inf
        )

    @public
    def export_c(self, path: str | PathLike[str], precision: str = "double") -> tuple[Path, Path]:
        """Write the monitor as a C99 header and source, which need only libm and no heap.

        Parameters
        ----------
        path : str or path
            Such as ``"build/tank"``, for tank.h and tank.c, whose identifiers begin with ``tank_``.
            The header says how to call them. Existing files are replaced.
        precision : {'double', 'float'}, optional
            The C type of all numbers. With ``'double'`` the code computes what `step` computes.

        Returns
        -------
        tuple of Path
            The header and the source.
        """
        real = arguments.choice(precision, "precision", ("double", "float"))
        parts = self._filters, self._dynamics(), self._loop, self._signatures, self._settling
        return Export(*parts, real).write(Path(path))

    def _dynamics(self) -> list[Array]:
        return [g.a for g in self._filters.cycles]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the monitor to a file that `load_monitor` reads, with the state of `step`.

        The file holds only numbers and text, so opening it runs no code. If writing fails, an
        existing file stays as it was.

        Parameters
        ----------
        path : str or path
            No suffix is added. The usual one is ``.npz``.
        """
        storage.write(path, type(self).__name__, self.__getstate__())


def signatures_of(monitor: Monitor) -> Signatures:
    return monitor._signatures


def operating_point_of(monitor: Monitor) -> Array:
    """[y0; u0], which the monitor subtracts from the measurements."""
    return monitor._offset
