"""Responses of any proper system to steps, and to given inputs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _arguments as arguments, logs
from ._arguments import Array, Indices
from ._errors import AccuracyError
from ._kernels.entry import documented, public
from ._storage import stored
from .periodic.connections import any_stacked_bank
from .periodic.system import PeriodicLike, PeriodicSystem, as_periodic
from .systems.balancing import balance
from .systems.reduction import minimal
from .systems.sampling import c2d
from .systems.signals import inputs_of, outputs_of
from .systems.structure import pole_structure
from .systems.system import System, proper_realization, realization_of, with_realization

_AnySystem: TypeAlias = System | PeriodicSystem
_Given: TypeAlias = "PeriodicLike | Sequence[PeriodicLike | None]"

#: Times that differ by this share of a step are the same but for rounding.
_SAME_TIME = 1e-9
#: A rate this far below that of the system belongs to an integrator that rounding has moved.
_INTEGRATOR = 1e-7
#: After this many time constants a mode is down to a thousandth, or up a thousandfold.
_TIME_CONSTANTS = 7.0
#: More turns of a lightly damped mode would only blur the picture.
_MOST_TURNS = 20
#: The span, in samples or units of time, of a system that has no time scale.
_PLAIN_SPAN = 10
#: Points for each radian of the fastest mode, which make a curve look smooth.
_POINTS_PER_RADIAN = 4
#: The least and the most intervals of a default grid in continuous time.
_INTERVALS = 500, 10_000
#: A default span in discrete time ends here, to bound the memory.
_MOST_SAMPLES = 100_000

_SHARED = {
    "sys": """
        sys : System, PeriodicSystem, or a sequence of them
            It must be proper. The outputs of a bank follow one another, and None is left out.
        """,
    "inputs": """
        inputs : int, str or sequence of them, optional
            The inputs to drive, by index, name or group. The others stay at 0. By default all.
        """,
}


class _Samples(NamedTuple):
    y: Array
    time: Array


@stored
class TimeResponse(_Samples):
    """The pair (y, time), with what `plot_response` needs to label it.

    Attributes
    ----------
    y : ndarray
        Its axes are time, outputs and, from `step`, inputs.
    time : ndarray
    output_names, input_names : tuple of str
    dt : float
        The sample time of the system; 0 in continuous time.
    """

    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    dt: float


def _chosen(sys: _Given, inputs: Indices | None) -> tuple[_AnySystem, tuple[str, ...]]:
    """The system with just these inputs, and their titles."""
    system = any_stacked_bank(sys, "sys")
    signals = inputs_of(system)
    columns = signals.locate(slice(None) if inputs is None else inputs, "inputs")
    if not columns:
        raise ValueError("there is no input to drive: sys has none, or inputs is empty")
    titles = signals.grouped_titles("input")
    return system[:, columns], tuple(titles[j] for j in columns)


def _standard(system: _AnySystem) -> _AnySystem:
    if isinstance(system, PeriodicSystem):
        return system
    g = proper_realization(system, "sys", "it has no response to held inputs")
    return with_realization(system, g)


def _rates(system: _AnySystem) -> Array:
    """The exponents of the modes per unit of time, without integrators and pure delays."""
    if isinstance(system, PeriodicSystem):
        poles, unit = system.multipliers(), 1 / (system.period * system.dt)
        rates = poles.log_modulus + 1j * poles.angle
    else:
        balanced = balance(realization_of(system))
        rates = pole_structure(minimal(balanced.system)).finite.astype(complex)
        rates, unit = (np.log(rates), 1 / system.dt) if system.dt else (rates, balanced.time)
    return np.asarray(rates[np.isfinite(rates) & (abs(rates) > _INTEGRATOR)] * unit)


def _span(rates: Array) -> float:
    """Until the slowest mode has settled, or an unstable one has taken over. 0 without modes."""
    settled = _TIME_CONSTANTS / abs(rates.real)
    spans = np.minimum(settled, 2 * np.pi * _MOST_TURNS / abs(rates))
    return float(min(spans.max(initial=0), settled[rates.real > 0].min(initial=np.inf)))


def _grid(system: _AnySystem, final: float | None) -> Array:
    if system.dt and final:
        return np.arange(int(final / system.dt + _SAME_TIME) + 1) * system.dt
    rates = _rates(system)
    if system.dt:
        # Delays, which have no rate, hold a response back by at most a sample for each state.
        wait = system.order + getattr(system, "period", 1)
        count = np.clip(_span(rates) / system.dt + wait, _PLAIN_SPAN, _MOST_SAMPLES)
        return np.arange(int(count) + 1) * system.dt
    final = final or _span(rates) or _PLAIN_SPAN
    count = np.clip(_POINTS_PER_RADIAN * final * abs(rates).max(initial=0), *_INTERVALS)
    return np.linspace(0, final, int(count) + 1)


def _final_time(t: ArrayLike) -> float:
    return arguments.number(t, "t", 0, strict=True)


def _times(t: ArrayLike) -> Array:
    time = np.atleast_1d(np.squeeze(arguments.real_array(t, "t")))
    if time.ndim != 1 or not time.size or (np.diff(time) <= 0).any():
        raise ValueError("t must be a final time, or a vector of increasing times")
    return time


def _sample_numbers(time: Array, dt: float) -> Array:
    numbers = np.rint(time / dt)
    if not np.allclose(time / dt, numbers, rtol=_SAME_TIME, atol=_SAME_TIME):
        raise ValueError(f"t must hold multiples of the sample time of sys, which is {dt:g}")
    return np.asarray(numbers, int)


def _on_uneven_grid(system: System, u: Array, time: Array, x0: ArrayLike | None) -> Array:
    held = cache(lambda length: c2d(system, length))
    x = np.zeros((len(time), system.order))
    if x0 is not None:
        x[0] = arguments.matrix(x0, "x0", system.order, 1).ravel()
    for k, length in enumerate(np.diff(time)):
        x[k + 1] = held(length).A @ x[k] + held(length).B @ u[k]
    return np.asarray(x @ system.C.T + u @ system.D.T)


def _outputs(system: _AnySystem, u: Array, time: Array, x0: ArrayLike | None = None) -> Array:
    """Of a standard system whose inputs are held from each time to the next."""
    if isinstance(system, System) and not system.dt:
        lengths = np.diff(time) if len(time) > 1 else np.ones(1)
        if np.ptp(lengths) > _SAME_TIME * lengths.mean():
            return _on_uneven_grid(system, u, time, x0)
        system = c2d(system, float(lengths.mean()))
    return as_periodic(system, "sys").simulate(u, x0)


def _labelled(y: Array, time: Array, system: _AnySystem, inputs: tuple[str, ...]) -> TimeResponse:
    absent = isinstance(system, PeriodicSystem) and not system.output_mask.all()
    if np.isinf(y).any() or (np.isnan(y).any() and not absent):
        raise AccuracyError("the response overflows, as sys is unstable; choose a shorter t")
    response = TimeResponse(y, time)
    response.output_names, response.input_names = (
        outputs_of(system).grouped_titles("output"),
        inputs,
    )
    response.dt = float(system.dt)
    return response


@public
@documented(_SHARED)
def step(sys: _Given, t: ArrayLike | None = None, *, inputs: Indices | None = None) -> TimeResponse:
    """Compute the response to a unit step at time 0 on each input in turn.

    Parameters
    ----------
    %(sys)s
    t : float or array_like, optional
        The final time, or all the times. By default it runs until the slowest mode has settled.
    %(inputs)s

    Returns
    -------
    y, time : ndarray
        As a `TimeResponse`, which `plot_response` draws. ``y[k, i, j]`` is output i at ``time[k]``
        after a step on input j. An output that a multirate system does not sample is NaN.

    Notes
    -----
    The values are exact up to rounding on any grid, as in `lsim`. The default span is seven time
    constants of the slowest mode or of the fastest unstable one, but at most 20 turns of an
    oscillation, and at most 100000 samples.

    Examples
    --------
    >>> y, time = fdi.step(fdi.tf(1, [1, 1]), [0, 1, 2])
    >>> y.ravel().round(4)
    array([0.    , 0.6321, 0.8647])
    """
    system, titles = _chosen(sys, inputs)
    system = _standard(system)
    if t is None or not np.ndim(t):
        time = _grid(system, None if t is None else _final_time(t))
    elif (time := _times(t))[0] < 0:
        raise ValueError(f"t must not be negative, as the step is at 0, but starts at {time[0]:g}")
    if system.dt:
        kept = _sample_numbers(time, system.dt)
        run = np.arange(kept[-1] + 1) * system.dt
    else:
        run = np.union1d(0, time)
        kept = np.searchsorted(run, time)
    steps = [_outputs(system, np.tile(x, (len(run), 1)), run) for x in np.eye(len(titles))]
    return _labelled(np.stack(steps, axis=2)[kept], time, system, titles)


def _times_of_samples(system: _AnySystem, t: ArrayLike | None, count: int) -> Array:
    if t is None:
        if not system.dt:
            raise ValueError("sys is in continuous time, so t must give the times of u")
        return np.arange(count) * system.dt
    time = _times(t) if np.ndim(t) else np.linspace(0, _final_time(t), count)
    if len(time) != count:
        raise ValueError(f"t has {len(time)} times, but u has {count} rows")
    if system.dt:
        # Only a periodic system cares when the log begins.
        period = getattr(system, "period", 1)
        numbers = _sample_numbers(time - time[0] * (period == 1), system.dt)
        if (np.diff(numbers) != 1).any():
            raise ValueError(f"t must advance by the sample time {system.dt:g}; leave it out")
        if numbers[0] % period:
            raise ValueError("t must start at the beginning of a period of sys")
    return time


@public
@documented(_SHARED)
def lsim(
    sys: _Given,
    u: logs.LogLike,
    t: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    *,
    inputs: Indices | None = None,
) -> TimeResponse:
    """Compute the response to given inputs, each held until the next time.

    Parameters
    ----------
    %(sys)s
    u : array_like, frame, mapping or path
        A row for each time, and a column for each input that is driven. Anything with labels is
        read as by `read_log`, and matched to the inputs by name.
    t : float or array_like, optional
        The times of the rows, or the last of evenly spaced ones from 0. In continuous time it is
        required unless `u` has a time, and the spacing may be uneven.
    x0 : array_like, optional
        The initial state of a system without E. By default it is 0.
    %(inputs)s

    Returns
    -------
    y, time : ndarray
        As a `TimeResponse`, which `plot_response` draws. ``y[k, i]`` is output i at ``time[k]``.
        An output that a multirate system does not sample is NaN.

    Notes
    -----
    A continuous system is discretized by the zero-order hold of `c2d`, which is exact for held
    inputs. MATLAB's ``lsim`` may interpolate smooth inputs instead. See `simulate` for faults,
    noise and closed loops.

    Examples
    --------
    >>> fdi.lsim(fdi.tf(1, [1, 0]), [1, -2, 0], [0, 3, 4]).y.ravel().round(10)
    array([0., 3., 1.])
    """
    system, titles = _chosen(sys, inputs)
    if x0 is not None and system.E is not None:
        raise ValueError("x0 needs a system without E; convert it with gss2ss")
    is_one_row = len(titles) > 1 and getattr(u, "shape", None) == (len(titles),)
    if logs.is_labelled(u) and not is_one_row:
        dt, signals = float(system.dt) or None, inputs_of(system)
        values, logged, _ = logs.commands(u, "u", signals, dt, timed=t is None)
        t = logged if t is None and not dt else t
    else:
        values = arguments.matrix(u, "u", columns=len(titles))
    if not len(values):
        raise ValueError("u is empty; it needs a row for each time")
    time = _times_of_samples(system, t, len(values))
    return _labelled(_outputs(_standard(system), values, time, x0), time, system, titles)
