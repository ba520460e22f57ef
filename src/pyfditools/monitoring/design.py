"""From a plant to a monitor in one call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments, logs
from .._arguments import Array
from .._kernels.entry import public
from ..logs import LogLike
from ..periodic.system import PeriodicLike, as_periodic, standard_cycle
from ..systems.signals import Signals, inputs_of, outputs_of
from .deployment import storage
from .designed import DesignedMonitor, samples_to_last
from .estimator import Estimator
from .learned import LearnedMonitor
from .monitor import Monitor
from .residuals.filters import Filters, sampled
from .residuals.synthesis import aligned, white_residual
from .simulation.closed_loop import channel_of


def _models(sysf: object, at: object, dt: float | None) -> tuple[list[Any], Array | None, Array]:
    """The sampled models by rising value of `at`, those values, and their first positions."""
    if at is None:
        if isinstance(sysf, list | tuple) and any(hasattr(x, "dt") for x in sysf):
            raise ValueError(
                "sysf is a list of models, so at must give the value at which each holds"
            )
        return [sampled(sysf, "sysf", dt)], None, np.zeros(1, int)
    points = arguments.real_array(at, "at").ravel()
    if not isinstance(sysf, list | tuple) or len(sysf) != len(points) or not len(points):
        raise ValueError(f"at has {len(points)} values, so sysf must be a list of as many models")
    if len(np.unique(points)) < len(points):
        raise ValueError("the values of at must differ; give one model for each value")
    first = sampled(sysf[0], "sysf[0]", dt)
    models = [sampled(x, f"sysf[{k}]", first.dt) for k, x in enumerate(sysf)]
    for k, x in enumerate(models):
        alike = x.shape == first.shape and dict(x.input_groups) == dict(first.input_groups)
        if not alike or getattr(x, "period", 1) != getattr(first, "period", 1):
            raise ValueError(
                f"sysf[{k}] differs from sysf[0] in its signals, groups or period; "
                "build all models with the same arguments of fdimodset"
            )
    order = np.argsort(points)
    return [models[k] for k in order], points[order], order


def _for_each_point(value: Any, name: str, count: int, width: int) -> list[Any]:
    """An operating point for each model, from one for all or from a list."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not (isinstance(rows, list | tuple) and rows) or (
        np.isscalar(rows[0]) and len(rows) == width
    ):
        return [value] * count
    if len(rows) != count:
        raise ValueError(
            f"{name} must have {width} values, or a row of them for each of {count} models"
        )
    return list(rows)


@public
def design_monitor(
    sysf: PeriodicLike | Sequence[PeriodicLike],
    *,
    y0: LogLike | Sequence[LogLike] | None = None,
    u0: LogLike | Sequence[LogLike] | None = None,
    settling: float | None = None,
    at: ArrayLike | None = None,
    dt: float | None = None,
    persistence: float | None = None,
) -> DesignedMonitor:
    """Build a monitor that detects the faults of a plant, names them, and estimates their sizes.

    The monitor filters the measured outputs and controls into a residual: a signal that is only
    noise while the plant is healthy. It raises an alarm when the residual grows, and names the
    fault that best explains its course.

    Print the result to see what it can do. If `sysf` declares noise and is exact, the monitor
    gives about one false alarm in a thousand samples as it is. Calibrate it for a real plant.

    Parameters
    ----------
    sysf : System or PeriodicSystem, or a list of them
        The plant, from `fdimodset`. Each noise input counts as white, with a standard deviation
        of 1 in each sample. For several operating points, pass a model for each value of `at`.
    y0, u0 : array_like, optional
        The outputs and controls around which the model was linearized, or a list with those of
        each model.
    settling : float, optional
        A time at the start of a log in which no alarm is raised. By default there is none: the
        monitor estimates the plant's initial state, and evaluates from the first samples on.
    at : array_like, optional
        The values of a measured signal, such as speed, at which the models hold. `Monitor.run`,
        `Monitor.step` and `Monitor.calibrate` then take that signal as `at`.
    dt : float, optional
        The sample time, for a continuous plant.
    persistence : float, optional
        The time for which a level must stay at its threshold before the alarm is raised. It
        silences brief alarms, and delays every alarm by as much.

    Returns
    -------
    DesignedMonitor
        A `Monitor`. Its attribute `Q` is the filter that it chose, and `R` is the response of the
        residual to the faults.

    Raises
    ------
    NoSolutionError
        If the disturbances hide every fault. Declare them as noise, or add a sensor.

    Notes
    -----
    `afdsyn` with ``minimal=False`` gives one vector of residuals that ignores controls and
    disturbances, and whose noise is white. A Kalman filter keeps it white while the initial state
    is unknown, and where cells are missing or wild. Its mean square and the square of its mean
    raise the alarms. A bank of small Kalman filters then weighs explanations of it, each with up to
    two faults. This extends the likelihood ratio of A. S. Willsky and H. L. Jones, A generalized
    likelihood ratio approach to the detection and estimation of jumps in linear systems, 1976. The
    manual's page on methods has the details. Between operating points, residuals are interpolated.

    Examples
    --------
    >>> plant = fdi.dss([[0.9, 0], [0.1, 0.8]], [0.1, 0], np.eye(2), dt=1)
    >>> sysf = fdi.fdimodset(plant, controls=0, faults=0, faults_sen=[0, 1], noise_sen=0.01)
    >>> monitor = fdi.design_monitor(sysf)
    >>> log = fdi.simulate(sysf, 1, noise=1, samples=400, faults=fdi.Fault(2, 0.2, 200), seed=0)
    >>> report = monitor.run(log)
    >>> report.diagnosis, report.size[-1].round(1)
    ('fault 2', np.float64(0.2))
    """
    models, points, order = _models(sysf, at, dt)
    plant, inputs = models[0], inputs_of(models[0])
    if not inputs.group("controls", "disturbances", "faults", "noise"):
        raise ValueError("sysf has no input groups; say what its inputs are with fdimodset")
    designs = [white_residual(x) for x in models]
    cycles, forms = aligned(designs)
    controls = inputs.take(inputs.group("controls"))
    fed = logs.grouped(Signals.joined([outputs_of(plant), controls]), plant.shape[0])
    faults, leak = inputs.take(inputs.group("faults")), max(x.leak for x in designs)
    filters = Filters(cycles, float(plant.dt), fed, forms, faults, leak)

    outputs = _for_each_point(y0, "y0", len(models), plant.shape[0])
    given = _for_each_point(u0, "u0", len(models), controls.count)
    offsets = np.array([logs.operating_point(outputs[k], given[k], fed) for k in order])
    g = standard_cycle(as_periodic(plant, "sysf"))
    cells = [channel_of(g, j, inputs.group("controls")) for j in inputs.group("faults")]
    estimator = Estimator.nominal(filters, offsets, points, np.array(cells, int))
    estimator = replace(estimator, persistence=samples_to_last(persistence, filters.dt))
    return DesignedMonitor(estimator, settling or 0, bool(inputs.group("noise")))


@public
def load_monitor(path: str | PathLike[str]) -> Monitor:
    """Read a monitor that `Monitor.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Monitor
        With its thresholds, what calibration has learned, and the state of `Monitor.step`.

    Raises
    ------
    ValueError
        If the file is damaged, or comes from a later version of pyfditools.

    Notes
    -----
    The file is a NumPy archive with a description in JSON. Nothing in it is executed.

    Examples
    --------
    >>> fdi.Monitor(fdi.dss([[1, -1]], dt=1), thresholds=3).save("monitor.npz")
    >>> fdi.load_monitor("monitor.npz").thresholds
    array([3.])
    """
    name, state = storage.read(path)
    try:
        monitor = object.__new__(
            {x.__name__: x for x in (Monitor, DesignedMonitor, LearnedMonitor)}[name]
        )
        monitor.__setstate__(state)
    except storage.DAMAGE as error:
        raise storage.damaged(path) from error
    return monitor
