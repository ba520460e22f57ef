"""From a plant to a monitor in one call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import TINY, Array
from .._errors import AccuracyError, NoSolutionError, UsabilityWarning, collected_warnings, warn
from .._kernels.entry import public
from ..diagnosis.model.fault_model import FaultModel
from ..diagnosis.model.groups import fdimodset
from ..diagnosis.procedures.afd import afdsyn
from ..periodic.balancing import balance
from ..periodic.cycle import Cycle, diagonal
from ..periodic.schur import growth_rate
from ..periodic.synthesis import pafdsyn
from ..periodic.system import PeriodicLike, as_periodic, standard_cycle
from ..systems.signals import Signals, inputs_of, outputs_of
from ..systems.system import System
from . import logs, storage
from .abilities import step_responses
from .closed_loop import sensor_of
from .designed import DesignedMonitor
from .filters import Filters, sampled
from .logs import Log
from .monitor import Monitor
from .statistics import Statistics

# The mean of the residual remembers a quarter of the faults' rise time, within these bounds.
_LEAST_MEMORY, _MOST_MEMORY = 20, 100
# By default an initial state shrinks by this factor before anything is evaluated.
_SETTLED = 1e-3
# But that is given no more samples than this, or a lightly damped plant would never be evaluated.
_LONGEST_SETTLING = 10_000
# Warnings of a synthesis that are about our own arguments.
_EXPECTED = "there is no fault to detect", "rdim is"
# A sensor without declared noise gets this share of the others', in units in which all move alike.
_LITTLE_NOISE = 0.1
# The controls are lagged by the filter's slowest time constant, within these bounds, over these.
_LAG_BOUNDS, _LAG_DIVISORS = (30, 10_000), (9, 3, 1)


class _Point(NamedTuple):
    """The design for one model. The form leads from all faults, and `noise` is its feedthrough."""

    q: Cycle
    form: Cycle
    noise: Array
    leak: float


def _sensor_noise(plant: Any) -> Array:
    """A little for each sensor that has none, as the filter would trust it without limit."""
    g, noise = standard_cycle(as_periodic(plant, "sysf")), inputs_of(plant).group("noise")
    if isinstance(plant, System):
        model = FaultModel(plant)
        sizes = model.output_sizes / model.balanced.outputs
    else:
        sizes = 1 / balance(g).outputs
    levels = np.linalg.norm(g.d[:, :, noise], axis=2).max(axis=0) / sizes
    share = levels[levels > 0].min(initial=np.inf) * _LITTLE_NOISE
    return np.where(levels > 0, 0, sizes * (share if levels.any() else _LITTLE_NOISE**2))


def _synthesis(plant: Any) -> Any:
    """Warnings about usability are dropped, since the monitor says what it can do."""
    # All residuals are best. If they cannot be had accurately, as for a long and weakly coupled
    # chain, a filter of least order often can.
    options: list[dict[str, Any]] = [{"minimal": False}, {"rdim": plant.shape[0]}, {}]
    routes: list[Callable[..., Any]] = (
        [partial(afdsyn, **x) for x in options] if isinstance(plant, System) else [pafdsyn]
    )
    for k, route in enumerate(routes):
        try:
            with collected_warnings() as found:
                result = route(plant)
            break
        except AccuracyError:
            if k == len(routes) - 1:
                raise
    for text, category in found:
        if category is not UsabilityWarning and not text.startswith(_EXPECTED):
            warn(text, category)
    return result


def _designed(plant: Any) -> _Point:
    """A fault that no filter can see is left out of the synthesis, and gets a column of zeros."""
    inputs = inputs_of(plant)
    groups = {key: inputs.group(key) for key in ("controls", "disturbances", "noise")}
    faults, noise = inputs.group("faults"), _sensor_noise(plant)
    seen = list(range(len(faults)))
    while True:
        chosen = [faults[j] for j in seen]
        try:
            result = _synthesis(fdimodset(plant, faults=chosen, noise_sen=noise, **groups))
            break
        except NoSolutionError as error:
            if len(error.faults) in (0, len(seen)):
                raise
            seen = np.delete(seen, error.faults).tolist()
    q, r = (standard_cycle(as_periodic(x, "the filter", plant.dt)) for x in result[:2])
    spread, own = np.eye(len(faults))[seen], r[:, list(result.R.input_groups.get("faults", ()))]
    mask = np.ones((r.period, len(faults)), bool)
    form = own.with_(b=own.b @ spread, d=own.d @ spread, input_mask=mask)
    noise = r.d[:, :, list(result.R.input_groups["noise"])]
    return _Point(q, form, noise, result.info.verification.leak_to_fault)


def _padded(g: Cycle, order: int) -> Cycle:
    states = np.zeros((g.period, order - g.order, order - g.order))
    return diagonal([g, Cycle.full(states, states[:, :, :0], states[:, :0], states[:, :0, :0])])


def _aligned(designs: Sequence[_Point]) -> tuple[list[Cycle], list[Cycle]]:
    """Filters and forms of one order, each turned to agree with its neighbour.

    A white residual is unique only up to a rotation, and unlike ones could cancel in a blend.
    """
    order, before = max(g.order for x in designs for g in x[:2]), designs[0].noise
    filters, forms = [], []
    for k, (q, form, noise, _) in enumerate(designs):
        if noise.shape != before.shape:
            raise ValueError(
                f"the filters at two operating points have {before.shape[1]} and {noise.shape[1]} "
                "residuals, or other noise inputs, so they cannot be blended; design a monitor "
                "for each point"
            )
        left, _, right = np.linalg.svd(before @ noise.mT)
        turn = left @ right if k else np.eye(q.outputs)
        filters.append(_padded(q.mixed(turn), order))
        forms.append(_padded(form.mixed(turn), order))
        before = turn @ noise
    return filters, forms


def _memory(form: Cycle, horizon: float) -> float:
    """In samples, for the mean of the residual."""
    norms = np.linalg.norm(step_responses(form, horizon + form.period), axis=2)
    rises = (norms >= (1 - 1 / np.e) * norms.max(axis=1, keepdims=True)).argmax(axis=1)
    wanted = max(np.median(rises) / 4 if len(rises) else 0, 2 * form.period)
    return float(np.clip(round(wanted), _LEAST_MEMORY, _MOST_MEMORY))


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
    y0: Log | Sequence[Log] | None = None,
    u0: Log | Sequence[Log] | None = None,
    settling: float | None = None,
    at: ArrayLike | None = None,
    dt: float | None = None,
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
        The time at the start of a log in which no alarm is raised, so that the effect of the
        plant's unknown initial state can die out. By default it lasts for the filter's slowest time
        constant, and then until the residual is quiet. It ends at the latest when that effect has
        shrunk a thousandfold, or after 10,000 samples.
    at : array_like, optional
        The values of a measured signal, such as speed, at which the models hold. `Monitor.run`,
        `Monitor.step` and `Monitor.calibrate` then take that signal as `at`.
    dt : float, optional
        The sample time, for a continuous plant.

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
    disturbances, and whose noise is white. Its mean square and the square of its mean raise the
    alarms. Faults are then named by the generalized likelihood ratio of A. S. Willsky and H. L.
    Jones, A generalized likelihood ratio approach to the detection and estimation of jumps in
    linear systems, 1976. Between operating points, the residuals are interpolated. Once calibration
    has shown that the model is inexact, a step in one fault is preferred to a ramp in another that
    fits about as well.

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
    designs = [_designed(x) for x in models]
    cycles, forms = _aligned(designs)
    controls = inputs.take(inputs.group("controls"))
    fed = logs.grouped(Signals.joined([outputs_of(plant), controls]), plant.shape[0])
    faults, leak = inputs.take(inputs.group("faults")), max(x.leak for x in designs)
    filters = Filters(cycles, float(plant.dt), fed, forms, faults, leak)

    outputs = _for_each_point(y0, "y0", len(models), plant.shape[0])
    given = _for_each_point(u0, "u0", len(models), controls.count)
    offsets = np.array([logs.operating_point(outputs[k], given[k], fed) for k in order])
    slowest = -1 / min(max(growth_rate(g.a) for g in cycles), -TINY)
    lags = 1 - np.array(_LAG_DIVISORS) / np.clip(slowest, *_LAG_BOUNDS)
    middle = forms[len(forms) // 2]
    signals = controls.count + (points is not None)
    statistics = Statistics.nominal(middle, _memory(middle, filters.memory), lags, signals)
    times = settling or 0.0, settling or 0.0
    if settling is None:
        most = min(cycles[0].order - slowest * np.log(_SETTLED), _LONGEST_SETTLING)
        least = min(max(slowest, 1 / (1 - statistics.slow)), most, _LONGEST_SETTLING / 10)
        times = least * plant.dt, most * plant.dt
    known = bool(inputs.group("noise"))
    g = standard_cycle(as_periodic(plant, "sysf"))
    sensors = np.array([sensor_of(g, j) for j in inputs.group("faults")], int)
    return DesignedMonitor(filters, statistics, points, offsets, times, known, sensors)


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
        monitor = object.__new__({x.__name__: x for x in (Monitor, DesignedMonitor)}[name])
        monitor.__setstate__(state)
    except storage.DAMAGE as error:
        raise storage.damaged(path) from error
    return monitor
