"""Monte Carlo trials of a monitor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ... import _arguments as arguments, _html
from ..._arguments import Array
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...logs import LogLike
from ...periodic.system import PeriodicLike
from ...systems import display
from ...systems.system import SystemLike
from ..monitor import Monitor, operating_point_of, signatures_of
from ..report import Report
from .faults import SHARED, Fault, Faults, Scenario, Seed, acting, as_fault_list


@stored
@dataclass(frozen=True, repr=False, eq=False)
class Trials:
    """The result of `monte_carlo`, with a row for each case. It prints as a table.

    Attributes
    ----------
    cases : tuple of str
        The faults that were given and then the healthy plant, or the models.
    verdicts : tuple of str
        Each fault (or model) of the monitor, ``'not isolated'`` and ``'no alarm'``.
    confusion : ndarray of int
        Entry (i, j) counts the runs of case i that got verdict j. The verdict of a run is the one
        that held on the most samples while its fault acted.
    detection_delays, isolation_delays : ndarray
        For each case and run, the time from the start of the fault to the first alarm, and to the
        first right verdict. NaN if there was none, and for the healthy plant.
    false_alarm_rate : float
        The fraction of valid healthy samples with an alarm. In model detection, that of the samples
        on which the true model's filter had an alarm.
    """

    cases: tuple[str, ...]
    verdicts: tuple[str, ...]
    confusion: Array
    detection_delays: Array
    isolation_delays: Array
    false_alarm_rate: float

    def _rows(self) -> list[list[str]]:
        def median(delays: Array) -> str:
            return "-" if np.isnan(delays).all() else f"{np.nanmedian(delays):.4g}"

        header = ["case", *self.verdicts, "median time to alarm", "median time to name"]
        parts = zip(
            self.cases, self.confusion, self.detection_delays, self.isolation_delays, strict=True
        )
        return [header, *([x, *map(str, row), median(a), median(b)] for x, row, a, b in parts)]

    def __repr__(self) -> str:
        return f"{display.table(self._rows())}\nfalse alarm rate {self.false_alarm_rate:.2g}"

    def _repr_html_(self) -> str:
        return _html.table(self._rows()) + _html.text(
            f"false alarm rate {self.false_alarm_rate:.2g}"
        )


def _verdict_and_delays(
    report: Report, truth: int | None, fault: Fault | None
) -> tuple[int, float, float]:
    """The verdict of one run, and its two delays."""
    found, count, start = (
        np.maximum(report.fault, report.model),
        len(report.names),
        fault.start if fault else 0,
    )
    during = report.valid & (fault is None or acting(fault, report.time))
    if not during.any():
        raise ValueError(
            f"{fault or 'the plant'} acts on no sample after the settling time; simulate longer"
        )
    verdicts = np.where(found >= 0, found, np.where(report.detected, count, count + 1))
    later = np.arange(len(found)) >= during.argmax()
    hits = (x & later & (truth is not None) for x in (report.detected, found == truth))
    detection, isolation = (
        max(report.time[x.argmax()] - start, 0) if x.any() else np.nan for x in hits
    )
    return int(np.bincount(verdicts[during]).argmax()), detection, isolation


@public
@documented(SHARED)
def monte_carlo(
    monitor: Monitor,
    sysf: PeriodicLike | Sequence[PeriodicLike],
    u: LogLike | None = None,
    *,
    disturbances: LogLike | None = None,
    noise: LogLike | None = None,
    samples: int | None = None,
    faults: Faults | None = None,
    runs: int = 100,
    seed: Seed = 0,
    controller: SystemLike | None = None,
    reference: LogLike | None = None,
) -> Trials:
    """Simulate each fault many times under fresh noise, and count what a monitor makes of it.

    Parameters
    ----------
    monitor : Monitor
        Its operating point is added to the simulated signals.
    sysf : System, PeriodicSystem, or a sequence of them
        The plant, which need not be that of the design. In model detection, all the models.
    %(scenario)s
    faults : Fault or sequence of Fault, optional
        Each is simulated on its own, as one case. The healthy plant is always added as a case.
    runs : int, optional
        The number of simulations of each case.
    seed : int or numpy.random.Generator, optional
        Makes the noise repeatable.

    Returns
    -------
    Trials
        Print it to see how often each case got each verdict, and how fast.

    Notes
    -----
    Each run is `simulate` followed by `Monitor.run`. A false alarm just after the start of a fault
    counts as its detection.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.dss([], [], [], [[1, 1]], dt=1), faults=0, noise=1)
    >>> monitor = fdi.Monitor(1.0, [[1]], dt=1, thresholds=5)
    >>> fault = fdi.Fault(0, 2, start=50)
    >>> fdi.monte_carlo(monitor, sysf, noise=0.1, samples=100, faults=fault, runs=20).confusion
    array([[20,  0,  0],
           [ 0,  0, 20]])
    """
    if not isinstance(monitor, Monitor):
        raise TypeError(f"monitor must be a Monitor, not {type(monitor).__name__}")
    count, rng = arguments.integer(runs, "runs", 1), np.random.default_rng(seed)
    signatures, offset = signatures_of(monitor), operating_point_of(monitor)
    names, models, courses = signatures.names, signatures.models, as_fault_list(faults)
    if courses is None:
        raise TypeError("faults must be Fault objects")
    if models and (courses or not isinstance(sysf, list | tuple) or len(sysf) != len(names)):
        raise ValueError(
            f"in model detection, sysf must list the {len(names)} models, and faults must be "
            "left out"
        )
    plants = cast("Sequence[PeriodicLike]", sysf if models else [sysf])
    scenarios = [
        Scenario(g, monitor.dt, u, disturbances, noise, samples, None, controller, reference)
        for g in plants
    ]
    plant = scenarios[0]
    cases: list[tuple[Scenario, int | None, Fault | None]] = (
        [(x, k, None) for k, x in enumerate(scenarios)]
        if models
        else [*((plant, plant.locate(x), x) for x in courses), (plant, None, None)]
    )

    results, rates = [], []
    for scenario, truth, fault in cases:
        for _ in range(count):
            log = scenario.run([fault] if fault else [], rng)
            p = log.y.shape[1]
            report = monitor.run(log.y + offset[:p], log.u + offset[p:] if log.u.size else None)
            results.append(_verdict_and_delays(report, truth, fault))
            if fault is None:
                rates.append(
                    (report.alarms[:, truth] if models else report.detected)[report.valid].mean()
                )
    verdicts, detection, isolation = np.reshape(results, (len(cases), count, 3)).transpose(2, 0, 1)
    confusion = (verdicts[:, :, None] == np.arange(len(names) + 2)).sum(axis=1)
    labels = (
        "healthy" if k is None else names[k] if k < len(names) else f"fault {k}"
        for _, k, _ in cases
    )
    return Trials(
        tuple(labels),
        (*names, "not isolated", "no alarm"),
        confusion,
        detection,
        isolation,
        float(np.mean(rates)),
    )
