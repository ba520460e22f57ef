"""From healthy logs to a monitor in one call, and that monitor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from .. import _arguments as arguments, logs
from .._arguments import Array, Indices
from .._errors import warn
from .._kernels.entry import public
from ..diagnosis.procedures.jobs import Progress, Runner, reporting
from ..identification.assessment import IdentificationInfo
from ..identification.columns import useless
from ..identification.procedure import Healthy, IdentifiedModel, identified, labelled
from ..identification.study import Study
from ..logs import LogLike
from ..logs.notes import listed
from ..systems.realization import Realization
from ..systems.signals import Signals
from .calibration.blocks import Design, blocks_of, cross_validated
from .calibration.caution import Confusions
from .designed import DesignedMonitor, samples_to_last
from .report import Decision, Report


class _Request(NamedTuple):
    """What the user asked for. The actuators are named by their controls."""

    actuators: tuple[str, ...]
    rate: float | None
    persistence: int


def _kept(healthy: Healthy) -> Array:
    """The columns of [y u] that a model can use. The user hears of the others."""
    reasons, names = useless(healthy.data, healthy.outputs.count), healthy.names
    kept = np.setdiff1d(np.arange(len(names)), list(reasons))
    text = listed([f"{names[k]!r} {reason}" for k, reason in sorted(reasons.items())])
    if not (kept < healthy.outputs.count).any():
        raise ValueError(f"no output is left, as {text}; record a log in which the plant moves")
    if reasons:
        warn(f"some signals were set aside, though later logs may still hold them: {text}")
    return kept


def _fed(names: Sequence[str], outputs: int) -> Signals:
    return logs.grouped(Signals(len(names), tuple(names)), outputs)


class LearnedMonitor(DesignedMonitor):
    """A monitor from `learn_monitor`. It has all that one from `design_monitor` has.

    It keeps the healthy logs, also in the file of `save`, so that `learn` can add to them.

    Attributes
    ----------
    model : IdentifiedModel
        What `identify` would return for the signals that the monitor uses.
    confusions : ndarray
        Entry (j, k) is the share of the trials in which fault j, put into the healthy logs as a
        step or a drift, got the name of fault k.
    """

    model: IdentifiedModel

    def __init__(self, healthy: Healthy, request: _Request, progress: Progress | None) -> None:
        Runner(progress=progress)  # checks it
        kept, blocks = _kept(healthy), blocks_of([len(x) for x in healthy.data])
        data, names = [x[:, kept] for x in healthy.data], tuple(healthy.names[k] for k in kept)
        p = int((kept < healthy.outputs.count).sum())
        cells = [names.index(x, p) for x in request.actuators if x in names[p:]] + list(range(p))
        faults = [f"{names[k]}{' sensor' * (k < p)} fault" for k in cells]
        with reporting(progress) as report:
            steps, total = count(), 2 * len(blocks) + 3
            report(next(steps), total)
            study = Study.of(data, p, names)
            model = identified(study, names, healthy.dt)
            report(next(steps), total)
            listed_faults = Signals(len(cells), tuple(faults)).as_group("faults")
            design = Design(study, _fed(names, p), listed_faults, np.array(cells), healthy.dt)
            found = cross_validated(
                design, data, blocks, *request[1:], lambda: report(next(steps), total)
            )
            report(total, total)
        super().__init__(found.nominal, 0, noise_is_known=True)
        self._adopt(found.estimator)
        self._healthy, self._request, self._kept = healthy, request, kept
        self.model, self._confusions = model, found.confusions
        self.thresholds, self.calibration = found.thresholds, found.calibration
        self._warn_of_calibration(found.calibration, has_promise=True)

    @property
    def confusions(self) -> Array:
        return self._confusions.named / self._confusions.trials

    @public
    def learn(
        self,
        y: LogLike | Sequence[LogLike],
        u: LogLike | Sequence[LogLike] | None = None,
        *,
        progress: Progress | None = None,
    ) -> LearnedMonitor:
        """Take in further healthy logs, as from a new season or operating point, in place.

        The model, the thresholds and the range are learned anew from all logs so far. If that
        fails, the monitor stays as it was.

        Parameters
        ----------
        y, u : array_like, frame, mapping or path, or a list of them
            As in `learn_monitor`. A signal that was set aside is used if it moves in these.
        progress : bool or callable, optional
            As in `learn_monitor`.

        Returns
        -------
        LearnedMonitor
            This one.
        """
        healthy, every = self._healthy, _fed(self._healthy.names, self._healthy.outputs.count)
        added = []
        for a, b, _ in logs.several(y, u, None, every.count):
            try:
                log = logs.read(a, b, every, self.dt, learning=True, needs_every_sample=True).values
            except ValueError:  # it may lack the signals that were set aside
                own = self._read(a, b, None, learning=True).values
                log = np.tile(np.nanmedian(healthy.data[0], axis=0), (len(own), 1))
                log[:, self._kept] = own
            added.append(log)
        again = LearnedMonitor(healthy._replace(data=healthy.data + added), self._request, progress)
        vars(self).clear()
        vars(self).update(vars(again))
        return self

    @property
    def _needs_every_sample(self) -> bool:
        return True  # the model was fitted to the repeated readings too

    def _calibrate(self, data: list[Array], rate: float, chosen: slice | list[int]) -> None:
        super()._calibrate(data, rate, chosen)
        self._request = self._request._replace(rate=rate)

    def _narrowed(self, y: Any, u: Any) -> list[Any]:
        """Arrays without the columns that were set aside, if they still have them."""
        p, given = self._healthy.outputs.count, list(logs.unpacked(y, u))
        parts = (
            (self._kept[self._kept < p], p),
            (self._kept[self._kept >= p] - p, self._healthy.controls.count),
        )
        for k, (kept, width) in enumerate(parts):
            x = given[k]
            is_wide = x is not None and not logs.is_labelled(x) and len(kept) < width
            if is_wide and (not len(kept) or np.shape(x)[-1:] == (width,)):
                given[k] = np.asanyarray(x)[..., kept] if len(kept) else None
        return given

    def _read(self, y: object, u: object, at: object, learning: bool = False) -> logs.Samples:
        y, u = self._narrowed(y, u)
        return super()._read(y, u, at, learning)

    def run(
        self, y: LogLike, u: LogLike | None = None, *, at: LogLike | str | None = None
    ) -> Report:
        report = super().run(y, u, at=at)
        if report.outside.any():
            warn(
                f"{report.outside.sum()} of {len(report.time)} samples lie outside the range that "
                "was learned, where alarms are in doubt and no fault is named; if the plant is "
                "healthy there, pass this log to learn"
            )
        return report

    def step(
        self, y: LogLike, u: LogLike | None = None, *, at: float | str | None = None
    ) -> Decision:
        y, u = self._narrowed(y, u)
        return super().step(y, u, at=at)

    run.__doc__, step.__doc__ = DesignedMonitor.run.__doc__, DesignedMonitor.step.__doc__

    def _parts(self) -> dict[str, object]:
        healthy, (sys, *point, info) = self._healthy, self.model
        return super()._parts() | {
            "healthy": (healthy.data, asdict(healthy.outputs), asdict(healthy.controls)),
            "request": tuple(self._request),
            "kept": self._kept,
            "confusions": tuple(self._confusions),
            "model": (sys.A, sys.B, sys.C, sys.D, np.concatenate(point), asdict(info)),
        }

    def _restore_parts(self, values: Mapping[str, Any]) -> None:
        super()._restore_parts(values)
        (data, outputs, controls), (a, b, c, d, point, info) = values["healthy"], values["model"]
        self._healthy = Healthy(data, Signals(**outputs), Signals(**controls), self.dt)
        self._request, self._kept = _Request(*values["request"]), values["kept"]
        self._confusions = Confusions(*values["confusions"])
        plant, names = Realization(a, b, c, d, None, self.dt), self._filters.inputs.names or ()
        self.model = labelled(plant, names, point, IdentificationInfo(**info))

    def _description(self) -> tuple[str, list[list[str]]]:
        (head, rows), names, found = (
            super()._description(),
            self._signatures.names,
            self._confusions,
        )
        if self._request.rate is None:
            head += "\nThat is the lowest rate that this data can support."
        head += "\nSteps and drifts in each fault were put into the healthy logs, as trials."
        columns = [["named in trials", "taken for"]] + [
            [
                f"{found.named[j, j]} of {found.trials}",
                ", ".join(f"{names[k]} ({x})" for k, x in enumerate(own) if x),
            ]
            for j, own in enumerate(found.wrong)
        ]
        return head, [[*row[:-1], *more, row[-1]] for row, more in zip(rows, columns, strict=True)]


@public
def learn_monitor(
    y: LogLike | Sequence[LogLike],
    u: LogLike | Sequence[LogLike] | None = None,
    *,
    dt: float | None = None,
    controls: str | Sequence[str] | None = None,
    faults: Indices | None = None,
    false_alarm_rate: float | None = None,
    persistence: float | None = None,
    progress: Progress | None = None,
) -> LearnedMonitor:
    """Build a monitor from logs of the healthy plant alone.

    It identifies a model, designs the monitor, and sets the thresholds. Every sensor may fail.
    Print the result to see what it can do. It knows only the range that these logs cover: beyond
    that, `run` warns, marks the samples as ``outside``, and names no fault.

    Parameters
    ----------
    y, u : array_like, frame, mapping or path, or a list of them
        The outputs and the controls, as for `identify`. Several logs from different days are best,
        as they show how one day differs from the next. Signals that are constant, or follow from
        the others, are set aside.
    dt : float, optional
        The sample time. By default it is the step of the first log's time.
    controls : str or sequence of str, optional
        The columns of `y` that are controls, if there is no `u`. A measured disturbance, such as
        the outdoor temperature, is one too.
    faults : str, int or sequence of them, optional
        The controls whose actuators may fail.
    false_alarm_rate : float, optional
        The fraction of healthy samples with an alarm. By default it is the lowest that the data can
        support.
    persistence : float, optional
        The time for which a level must stay at its threshold before the alarm is raised.
    progress : bool or callable, optional
        True shows a bar, and needs tqdm. A function is called as ``progress(done, total)``.

    Returns
    -------
    LearnedMonitor
        Its faults are named as by `fdimodset`: "pump fault" and "level sensor fault". Its `model`
        is what was identified, and `learn` takes in further logs.

    Notes
    -----
    Each log, or each fifth of the data if one log holds most of it, is left out in turn. The model
    is fitted again without it, and a monitor of that model runs on it. Those runs give the
    covariances of the residual, the thresholds, and the evidence that a name needs. Steps and
    drifts that are added to the logs then set the margin by which each name must lead. The manual's
    page on methods has the details.

    Examples
    --------
    >>> plant = fdi.dss([[0.9, 0], [0.1, 0.8]], [0.1, 0], np.eye(2), dt=1)
    >>> real = fdi.fdimodset(plant, controls=0, faults_sen=1, noise_sen=0.01)
    >>> u = np.random.default_rng(0).uniform(-1, 1, 200).repeat(20)
    >>> monitor = fdi.learn_monitor(fdi.simulate(real, u, noise=1, seed=1), dt=1, faults=0)
    >>> log = fdi.simulate(real, u / 2, noise=1, faults=fdi.Fault(0, 0.1, start=3000), seed=2)
    >>> monitor.run(log).diagnosis
    'output 1 sensor fault'
    """
    rate = false_alarm_rate
    if rate is not None:
        rate = arguments.number(rate, "false_alarm_rate", 0, 0.5, strict=True)
    healthy = Healthy.read(y, u, controls, dt)
    titles = healthy.controls.titles("control")
    chosen = arguments.indices(
        [] if faults is None else faults, "faults", len(titles), "controls", titles
    )
    actuators = tuple(dict.fromkeys(titles[k] for k in chosen))
    request = _Request(actuators, rate, samples_to_last(persistence, healthy.dt))
    return LearnedMonitor(healthy, request, progress)
