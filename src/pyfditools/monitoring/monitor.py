"""The monitor that users see."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments, _html
from .._arguments import SQRT_EPS, Array, Flag
from .._errors import warn
from .._kernels.entry import public
from .._kernels.monitor import MISSING, SETTLING, VALID, SampleLoop, State
from ..periodic.system import PeriodicLike
from ..systems import display
from ..systems.system import frozen
from . import logs
from .decisions import Signatures, single_match
from .evaluation import Evaluation, positive
from .export import Export
from .filters import Filters
from .logs import Log
from .report import Decision, Report
from .thresholds import largest_norm, require_enough_samples, steady_norms, thresholds_for_rate

#: One system or a bank. A bank is typed as a synthesis returns it, but None in it is refused.
Systems: TypeAlias = "PeriodicLike | Sequence[PeriodicLike | None]"
#: In model detection also a table, with the form of each filter on each model.
InternalForms: TypeAlias = "Systems | Sequence[Sequence[PeriodicLike | None] | None]"

_LONGEST_RECOVERY = 100  # samples, by default
#: Keeps rounding in time / dt from adding a sample to a whole number of them.
_SAMPLE_ROUNDING = 1e-9
#: The least threshold, relative to the terms that cancel in a residual: far above their rounding.
_ROUNDING_FLOOR = 1e-9
#: Subtracting the operating point rounds too, so this part of it counts among those terms.
_OFFSET_SHARE = 1e-5
_STORED_NUMBERS = "thresholds", "offset", "transient", "settling", "recovery"


class Monitor:
    """Runs filters on measurements, evaluates their residuals, and decides which fault is present.

    Parameters
    ----------
    Q : System, PeriodicSystem, or a sequence of them
        A stable filter with the inputs [y; u], or a bank. One filter with a residual for each row
        of `SFDI` counts as a bank.
    SFDI : array_like of bool, optional
        A row for each filter, and a column for each fault. A fault is isolated when the alarms
        equal its column and no other. If each row has one True at most, several faults can be
        isolated at once. Without `SFDI`, faults are only detected.
    sysf : System or PeriodicSystem, optional
        The plant. It gives the names and smallest detectable sizes of the faults, the effect of the
        noise, and the leak.
    R : System or sequence of System, optional
        The internal forms from the synthesis, which give all of that but the leak.
    model_detection : bool, optional
        Filter i belongs to model i, which is detected when that filter alone is silent.
    dt : float, optional
        The sample time for continuous filters. They are discretized with y interpolated and u held,
        which spoils exact decoupling and raises a warning. Better design on ``c2d(sysf, dt)``.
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
        1 by default, until `calibrate` or `bound_noise` sets them.
    y0, u0 : array_like, optional
        The operating point, which is subtracted from the measurements.
    settling : float, optional
        The time at the start in which the filters run but nothing is evaluated.
    recovery : float, optional
        The same after a missing sample, while the last verdict stands. The filters bridge a gap
        with the last good value, which leaves a transient. By default this is the time in which
        that shrinks by 1e4, but 100 samples at most.

    Attributes
    ----------
    thresholds : ndarray
        One for each filter. Assign to it to change them.
    dt : float
    leak : float or None
        Leak to fault of the filters as they run, if `sysf` was given. See `verify`.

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

    @public
    def __init__(
        self,
        Q: Systems,
        SFDI: ArrayLike | None = None,
        *,
        sysf: PeriodicLike | None = None,
        R: InternalForms | None = None,
        model_detection: Flag = False,
        dt: float | None = None,
        evaluation: str | None = "narendra",
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        window: int | None = None,
        drift: ArrayLike | None = None,
        thresholds: ArrayLike | None = None,
        y0: Log | None = None,
        u0: Log | None = None,
        settling: float = 0,
        recovery: float | None = None,
    ) -> None:
        models = arguments.flag(model_detection, "model_detection")
        if models and not (SFDI is None and sysf is None):
            raise ValueError(
                "model_detection takes neither SFDI nor sysf; R may hold each filter's "
                "form on its own model"
            )
        rows = None if SFDI is None else arguments.structure_matrix(SFDI, "SFDI")
        if models and isinstance(R, list) and all(isinstance(row, list) for row in R):
            R = [row[i] for i, row in enumerate(cast("list[list[PeriodicLike]]", R))]
        self._filters = filters = Filters.checked(Q, rows, dt, sysf, R)
        count = len(filters.cycles)
        self._signatures = Signatures.of(rows, count, filters.plant_inputs, models)
        if rows is not None:
            filters.check_signatures(rows)
        self._evaluation = Evaluation.checked(
            evaluation, count, alpha=alpha, beta=beta, gamma=gamma, window=window, drift=drift
        )
        self.thresholds = 1.0 if thresholds is None else thresholds
        self._offset = logs.operating_point(y0, u0, filters.inputs)
        self._transient = filters.memory if recovery is None else 0
        recovery = (
            min(self._transient, _LONGEST_RECOVERY) * self.dt if recovery is None else recovery
        )
        self._settling, self._recovery = (
            min(math.ceil(arguments.number(x, name, 0) / self.dt - _SAMPLE_ROUNDING), 2**31 - 1)
            for x, name in ((settling, "settling"), (recovery, "recovery"))
        )
        self._build_loop()
        self.reset()

    def _build_loop(self) -> None:
        filters = self._filters
        self._loop = SampleLoop([g.matrices for g in filters.cycles], filters.used, filters.due)
        self._present = filters.present

    def __getstate__(self) -> dict[str, object]:
        """Plain values only, so that a stored monitor does not depend on our private classes."""
        parts = {
            key: asdict(getattr(self, f"_{key}")) for key in ("filters", "signatures", "evaluation")
        }
        numbers = {key: getattr(self, f"_{key}") for key in _STORED_NUMBERS}
        return parts | numbers | {"state": tuple(self._state)}

    def __setstate__(self, values: dict[str, Any]) -> None:
        if "_filters" in values:  # release 0.1.0 stored the attributes as they were
            vars(self).update(values)
            return
        self._filters = Filters.from_plain(values["filters"])
        self._signatures = Signatures(**values["signatures"])
        self._evaluation, self._state = Evaluation(**values["evaluation"]), State(*values["state"])
        vars(self).update({f"_{key}": values[key] for key in _STORED_NUMBERS})
        self._build_loop()

    @property
    def thresholds(self) -> Array:
        return self._thresholds

    @thresholds.setter
    def thresholds(self, value: ArrayLike) -> None:
        self._thresholds = frozen(positive(value, "thresholds", len(self._filters.cycles)))

    @property
    def dt(self) -> float:
        return self._filters.dt

    @property
    def leak(self) -> float | None:
        return self._filters.leak

    def __repr__(self) -> str:
        count, levels = len(self.thresholds), ", ".join(f"{x:.4g}" for x in self.thresholds)
        head = (
            f"Monitor: {display.counted(count, 'filter')}, dt = {self.dt:g}, "
            f"{self._evaluation.method}"
        )
        return (
            f"{head}\n  thresholds  {levels}\n  tells       "
            f"{', '.join(self._signatures.names) or '-'}"
        )

    def _repr_html_(self) -> str:
        return _html.summary(repr(self))

    def _advance(
        self, v: Array, state: State | None = None, evaluation: Evaluation | None = None
    ) -> tuple[Array, Array, Array]:
        rule = evaluation or self._evaluation
        state = state or self._loop.start(rule.window, self._settling)
        phase = int(state.clock[0])
        residuals, levels, status = self._loop.run(
            state, v, rule.code, rule.weights, self._recovery, self._offset
        )
        if not self._present.all():
            residuals[~self._present[(phase + np.arange(len(v))) % len(self._present)]] = np.nan
        gaps = status == MISSING
        residuals[gaps] = levels[gaps] = np.nan
        return residuals, levels, status

    def _decide(self, levels: Array, status: Array) -> tuple[Array, Array]:
        """The alarms, and the faults or models that they match."""
        alarms = ~(levels < self._thresholds)  # the levels of a missing sample are NaN
        found = self._signatures.matches(alarms)
        found[status == MISSING] = False
        return alarms, found

    def _warn_of_gaps(self, status: Array) -> None:
        later = status[self._settling :]
        if not (later == MISSING).any():
            return
        if len(later) > 2 * self._recovery and (later == SETTLING).mean() > 0.5:
            warn(
                f"only {(later == VALID).sum()} of {len(later)} samples were evaluated, "
                f"as each gap is followed by {self._recovery} of recovery; shorten that"
            )
        elif self._transient > 3 * _LONGEST_RECOVERY:
            warn(
                "the filters are so slow that a gap can raise alarms; set recovery, up "
                f"to {self._transient * self.dt:.3g}"
            )

    @public
    def run(self, y: Log, u: Log | None = None) -> Report:
        """Go through a log, from a zero state. The state of `step` is left alone.

        Parameters
        ----------
        y, u : array_like, DataFrame or mapping
            The outputs and the controls, with time along axis 0. Columns are matched by name where
            both sides have names, and one frame may then hold both. NaN marks a missing sample, as
            does a value beyond 1e37. A periodic filter starts at its step 0, and ignores what is
            not due.

        Returns
        -------
        Report
        """
        v = logs.measurements(y, u, self._filters.inputs)
        residuals, levels, status = self._advance(v)
        self._warn_of_gaps(status)
        alarms, found = self._decide(levels, status)
        valid, models, nothing = status == VALID, self._signatures.models, np.full(len(v), -1)
        inputs = self._filters.plant_inputs
        return Report(
            time=logs.times(y, len(v), self.dt),
            residuals=residuals,
            levels=levels,
            thresholds=self._thresholds,
            alarms=alarms,
            valid=valid,
            missing=status == MISSING,
            fault=nothing if models else single_match(found),
            faults=found[:, :0] if models else found,
            model=single_match(found) if models else nothing,
            closest=np.where(valid, (levels / self._thresholds).argmin(axis=1), -1)
            if models
            else nothing,
            names=self._signatures.names,
            smallest_faults=self.smallest_faults() if inputs and inputs.group("faults") else None,
            _found=found,
        )

    def step(self, y: Log, u: Log | None = None) -> Decision:
        """Take one sample. A sequence of steps gives exactly what `run` gives.

        Parameters
        ----------
        y, u : array_like, Series or mapping
            One row of those of `run`.

        Returns
        -------
        Decision
            A named tuple of ``residuals``, ``levels``, ``alarms``, ``fault``, ``faults``,
            ``model``, ``valid`` and ``missing``, as in `Report`.
        """
        v = logs.measurements(y, u, self._filters.inputs, single=True)
        residuals, levels, status = self._advance(v, self._state)
        alarms, found = self._decide(levels, status)
        index = int(single_match(found)[0])
        models, code = self._signatures.models, int(status[0])
        fault, faults, model = (-1, found[0, :0], index) if models else (index, found[0], -1)
        return Decision(
            residuals[0], levels[0], alarms[0], fault, faults, model, code == VALID, code == MISSING
        )

    def reset(self) -> None:
        """Return the state of `step` to zero, and begin the settling time again."""
        self._state = self._loop.start(self._evaluation.window, self._settling)

    @public
    def calibrate(
        self,
        y: Log,
        u: Log | None = None,
        false_alarm_rate: float = 1e-3,
        *,
        model: int | None = None,
    ) -> Monitor:
        """Set the thresholds from healthy data, in place.

        Each filter gets the same quantile of its own levels, but no threshold falls to rounding
        level. CUSUM's drift becomes the mean norm plus one standard deviation, unless it was given.

        Parameters
        ----------
        y, u : array_like, DataFrame or mapping
            As in `run`. There must be 10 / `false_alarm_rate` valid samples. Since false alarms
            come in bursts, ten times that is better, and a warning tells if the bursts are too few.
        false_alarm_rate : float, optional
            The fraction of healthy samples on which any filter fires.
        model : int, optional
            In model detection, the model that made the data. Only its threshold is set.

        Returns
        -------
        Monitor
            This one.
        """
        rate = arguments.number(false_alarm_rate, "false_alarm_rate", 0, 0.5, strict=True)
        if (model is None) == self._signatures.models:
            raise ValueError("model must be given in model detection, and only there")
        count, rule = len(self._thresholds), self._evaluation
        chosen = slice(None) if model is None else [arguments.integer(model, "model", 0, count - 1)]
        v = logs.measurements(y, u, self._filters.inputs)
        logs.times(y, len(v), self.dt)
        plain = Evaluation.checked("rms", count, window=1)
        _, levels, status = self._advance(v, evaluation=plain if rule.free_drift else rule)
        valid = status == VALID
        require_enough_samples(int(valid.sum()), rate)
        floors = self._threshold_floors(v[valid])
        if rule.free_drift:
            drift, norms = rule.weights[:, 0].copy(), levels[valid]
            drift[chosen] = (norms.mean(axis=0) + norms.std(axis=0) + floors)[chosen]
            rule = rule.with_drift(drift)
            levels = self._advance(v, evaluation=rule)[1]
        if not np.isfinite(levels[valid]).all():
            raise ValueError("the residuals overflow on this data")
        thresholds = self._thresholds.copy()
        thresholds[chosen] = thresholds_for_rate(
            levels[valid][:, chosen], rate, (floors * rule.gain)[chosen]
        )
        self.thresholds, self._evaluation = thresholds, rule
        return self

    def _threshold_floors(self, v: Array) -> Array:
        """For each filter, a residual norm that rounding alone cannot reach on this data."""
        sizes = np.fmax.reduce(abs(np.where(np.isfinite(v), v - self._offset, 0)), axis=0)
        sizes = sizes + _OFFSET_SHARE * abs(self._offset)
        return _ROUNDING_FLOOR * np.array(
            [
                (steady_norms(g) + np.linalg.norm(g.d, axis=1).max(axis=0)) @ sizes
                for g in self._filters.cycles
            ]
        )

    @public
    def bound_noise(self, bound: ArrayLike) -> Monitor:
        """Set thresholds, in place, that no noise within a bound can reach.

        They come from the absolute sum of the impulse response of Rw, so they hold for the worst
        sequence, and are wide for random noise. The monitor needs `sysf` or `R`.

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
                "residual of 1.5e-8"
            )
            norms = np.where(norms > 0, norms, SQRT_EPS)
        if rule.method == "cusum" and not rule.free_drift and (rule.weights[:, 0] < norms).any():
            raise ValueError(f"CUSUM would reach any threshold unless drift is at least {norms}")
        self.thresholds = norms * rule.gain
        self._evaluation = rule.with_drift(norms) if rule.free_drift else rule
        return self

    @public
    def smallest_faults(self, isolated: bool = False) -> Array:
        """The size above which each constant fault holds an alarm, noise aside.

        It is infinite for a fault that shows only while it changes; design with ``FDFreq=0``. The
        monitor needs `sysf` or `R`. For a periodic filter this is an estimate from the mean norm.

        Parameters
        ----------
        isolated : bool, optional
            Ask for all the alarms of the fault's signature, and not just for one.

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

        Returns
        -------
        tuple of Path
            The header and the source.
        """
        real = arguments.choice(precision, "precision", ("double", "float"))
        timing = self._settling, self._recovery
        parts = self._filters, self._loop, self._signatures, self._evaluation
        return Export(*parts, self._thresholds, self._offset, *timing, real).write(Path(path))


def signatures_of(monitor: Monitor) -> Signatures:
    return monitor._signatures


def operating_point_of(monitor: Monitor) -> Array:
    """[y0; u0], which the monitor subtracts from the measurements."""
    return monitor._offset
