"""Simulating a plant with faults."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments, logs
from ..._arguments import Array
from ..._errors import AccuracyError, warn
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...logs import LogLike
from ...periodic.connections import any_stacked_bank
from ...periodic.system import (
    PeriodicLike,
    PeriodicSystem,
    as_periodic,
    initial_state,
    standard_cycle,
)
from ...systems.realization import Realization
from ...systems.signals import Labelled, Signals, inputs_of, outputs_of
from ...systems.system import SystemLike, as_system, realization_of
from ..evidence.evaluation import for_each, positive
from ..residuals.filters import sampled
from .closed_loop import Controller, Coupled, Loop

Faults: TypeAlias = "Fault | Sequence[Fault]"
Seed: TypeAlias = int | np.random.Generator | None

#: Times count as this much later, relatively, since 3 * 0.7 falls just short of 2.1.
_TIME_ROUNDING = 1e-12
#: The shapes of faults that depend on the signals of the plant.
_COUPLED = "stuck", "gain"


@stored
@dataclass(frozen=True)
class Fault:
    """The course of one fault in a simulation.

    Parameters
    ----------
    which : int or str
        The name of the fault, or its index among the faults of the plant.
    size : float, optional
        The value of the fault input. For a ramp it is the slope per unit of time. For a change of
        gain it is the factor, such as 0.8 for an actuator that delivers 80%.
    start, stop : float, optional
        It acts from `start` until just before `stop`. Both are times, and not numbers of samples.
    shape : {'step', 'ramp', 'intermittent', 'stuck', 'gain'}, optional
        A stuck actuator or sensor keeps the value that it had just before, and takes no `size`.
    period : float, optional
        An intermittent fault comes back after this time.
    duty : float, optional
        The fraction of that time for which it acts; 0.5 by default.

    Examples
    --------
    >>> fdi.Fault(0, 2, start=1, shape="ramp").values([0, 1, 2, 3])
    array([0., 0., 2., 4.])
    """

    which: int | str
    size: float = 1.0
    start: float = 0.0
    stop: float | None = None
    shape: str = "step"
    period: float | None = None
    duty: float | None = None

    def __post_init__(self) -> None:
        arguments.choice(self.shape, "shape", ("step", "ramp", "intermittent", *_COUPLED))
        if self.shape == "stuck" and self.size != 1:
            raise ValueError("a stuck fault takes no size, as it holds the last value")
        if not isinstance(self.which, str):
            arguments.integer(self.which, "which")
        arguments.number(self.size, "size")
        start = arguments.number(self.start, "start")
        if self.stop is not None:
            arguments.number(self.stop, "stop", start, strict=True)
        if self.shape == "intermittent":
            arguments.number(self.period, "period", 0, strict=True)
            arguments.number(0.5 if self.duty is None else self.duty, "duty", 0, 1, strict=True)
        elif self.period is not None or self.duty is not None:
            raise ValueError("period and duty belong to shape='intermittent'")

    def values(self, time: ArrayLike) -> Array:
        """The fault at these times. That of a stuck or gain fault is known only by `simulate`."""
        if self.shape in _COUPLED:
            raise ValueError(
                f"a {self.shape} fault depends on the plant; see the result of simulate"
            )
        exact = arguments.real_array(time, "time")
        active = acting(self, exact)
        return np.where(
            active, self.size * (exact - self.start if self.shape == "ramp" else 1.0), 0.0
        )


def acting(fault: Fault, time: Array) -> Array:
    late = time + _TIME_ROUNDING * abs(time)
    active = (late >= fault.start) & (fault.stop is None or late < fault.stop)
    if fault.period:
        active &= (late - fault.start) / fault.period % 1 < (fault.duty or 0.5)
    return active


@stored
class Simulation(NamedTuple):
    """Time runs along axis 0. An output that a multirate plant does not sample is NaN."""

    y: Array
    u: Array
    time: Array
    faults: Array


SHARED = {
    "scenario": """
        u : array_like, frame or path, optional
            The controls, of shape (samples, controls), held between samples. A number holds all
            controls constant, and a vector holds each at its own value. But if there is only one
            control, a vector is its course over time. By default they are 0. A frame or a file is
            read as by `read_log`, and its last value stands in for one that is missing.
        disturbances : array_like or DataFrame, optional
            Of shape (samples, disturbances), or constant, in the same way as `u`.
        noise : array_like, optional
            The standard deviation of white Gaussian noise: one number, or one for each noise input.
            Pass 1 for the noise that `fdimodset` declared, as by default there is none. An array of
            shape (samples, noise inputs) is the noise itself.
        samples : int, optional
            The length of the simulation. It is needed only if no signal is given sample by sample.
        controller : System, optional
            It closes the loop: its outputs are added to `u`, and its inputs are `reference` minus
            the measured outputs. If its inputs have the names of some outputs, it gets just those.
            A continuous controller is sampled by a zero-order hold.
        reference : array_like or DataFrame, optional
            The set points, of shape (samples, controller inputs), or constant. By default 0.
        """
}


def _signal(value: object, name: str, signals: Signals, dt: float) -> Array:
    """A matrix if it varies with time, and otherwise a vector."""
    if value is None:
        return np.zeros(signals.count)
    if not signals.count and np.size(cast("ArrayLike", value)):
        raise ValueError(
            f"{name} is given, but the plant has no such inputs; declare them with fdimodset"
        )
    if logs.is_constant(value):
        return logs.vector(value, name, signals)
    if not logs.is_labelled(value) and np.ndim(cast("ArrayLike", value)) <= (signals.count > 1):
        return for_each(value, name, signals.count, "inputs")
    return logs.commands(value, name, signals, dt).values


class Scenario:
    """A sampled plant, with its controls, disturbances and noise."""

    def __init__(
        self,
        sysf: PeriodicLike,
        dt: float | None,
        u: LogLike | None,
        disturbances: LogLike | None,
        noise: LogLike | None,
        samples: int | None,
        faults: object = None,
        controller: SystemLike | None = None,
        reference: LogLike | None = None,
    ) -> None:
        self.plant: PeriodicSystem = as_periodic(sampled(sysf, "sysf", dt), "sysf")
        inputs, dt = inputs_of(self.plant), float(self.plant.dt)
        self.inputs = inputs if inputs.groups else inputs.as_group("controls")
        given = {"controls": u, "disturbances": disturbances, "noise": noise, "faults": faults}
        names = {"controls": "u"}
        self.signals = {
            key: _signal(x, names.get(key, key), self.inputs.take(self.inputs.group(key)), dt)
            for key, x in given.items()
        }
        lengths = {names.get(key, key): len(x) for key, x in self.signals.items() if x.ndim == 2}
        if controller is not None:
            law, measured = self._law(controller)
            wanted = _signal(reference, "reference", outputs_of(self.plant).take(measured), dt)
            lengths |= {"reference": len(wanted)} if wanted.ndim == 2 else {}
        elif reference is not None:
            raise ValueError("reference needs a controller; without one, pass the controls as u")
        lengths |= {} if samples is None else {"samples": arguments.integer(samples, "samples")}
        if len(set(lengths.values())) != 1:
            raise ValueError(
                f"the numbers of samples differ: {lengths}; give all signals the same length"
                if lengths
                else "samples must be given, as no signal varies with time; pass samples="
            )
        self.time = np.arange(max(lengths.values())) * self.plant.dt
        self.controller = None
        if controller is not None:
            course = np.broadcast_to(wanted, (len(self.time), len(measured)))
            self.controller = Controller(law, measured, course)

    def _law(self, controller: SystemLike) -> tuple[Realization, list[int]]:
        """The sampled controller, and the outputs that it takes."""
        system = as_system(
            sampled(as_system(controller, "controller"), "controller", self.plant.dt), "controller"
        )
        own, known = system.input_names or (), self.plant.output_names or ()
        named = bool(own) and set(own) <= set(known)
        measured = [known.index(x) for x in own] if named else list(range(self.plant.shape[0]))
        if system.shape != (wanted := (len(self.inputs.group("controls")), len(measured))):
            raise ValueError(
                f"controller has shape {system.shape}, but the plant needs {wanted}; to feed back "
                "only some outputs, give the controller's inputs their names"
            )
        return realization_of(system), measured

    def locate(self, fault: Fault) -> int:
        if not isinstance(fault, Fault):
            raise TypeError(f"faults must be Fault objects, not {type(fault).__name__}")
        own = self.inputs.take(self.inputs.group("faults"))
        return arguments.indices(fault.which, "Fault", own.count, "faults", own.names)[0]

    def run(
        self, faults: Sequence[Fault], rng: np.random.Generator, x0: ArrayLike | None = None
    ) -> Simulation:
        v = np.zeros((len(self.time), self.inputs.count))
        for key, x in self.signals.items():
            if key == "noise" and x.ndim == 1:
                x = positive(x, "noise", len(x), zero=True) * rng.normal(size=(len(v), len(x)))
            v[:, self.inputs.group(key)] += x
        coupled = []
        for fault in faults:
            column = self.inputs.group("faults")[self.locate(fault)]
            if len(self.time) and fault.start > self.time[-1] * (1 + _TIME_ROUNDING):
                warn(
                    f"the fault starts at {fault.start:g}, after the log ends at "
                    f"{self.time[-1]:g}; start is a time, and not the number of a sample"
                )
            if fault.shape in _COUPLED:
                factor = fault.size if fault.shape == "gain" else None
                coupled.append(Coupled(column, acting(fault, self.time), factor))
            else:
                v[:, column] += fault.values(self.time)
        if coupled or self.controller:
            g = standard_cycle(self.plant)
            loop = Loop(g, self.inputs.group("controls"), coupled, self.controller)
            v, y = loop.run(v, initial_state(self.plant, x0))
        else:
            y = self.plant.simulate(v, x0)
        if not np.isfinite(y[self.plant.output_mask[np.arange(len(y)) % self.plant.period]]).all():
            raise AccuracyError(
                "the outputs overflow; simulate an unstable plant in closed loop, with controller="
            )
        return Simulation(
            y, v[:, self.inputs.group("controls")], self.time, v[:, self.inputs.group("faults")]
        )


def as_fault_list(faults: object) -> list[Fault] | None:
    """None if these are not Fault objects."""
    faults = [] if faults is None else [faults] if isinstance(faults, Fault) else faults
    if not isinstance(faults, list | tuple):
        return None
    return list(faults) if not faults or any(isinstance(x, Fault) for x in faults) else None


def _decoupled(system: Labelled) -> list[str]:
    """The groups of a plant's inputs that an internal form no longer has."""
    groups = system.input_groups
    internal = "residuals" in system.output_groups and ("faults" in groups or "noise" in groups)
    return [key for key in ("controls", "disturbances") if internal and key not in groups]


def _counted(signal: object, name: str, samples: int | None) -> int | None:
    """The number of samples, which a signal with a row for each of them also tells."""
    shape = np.shape(cast("ArrayLike", signal))
    if len(shape) != 2:
        return samples
    if samples not in (None, shape[0]):
        raise ValueError(
            f"the numbers of samples differ: {samples}, and {shape[0]} of the {name}; "
            "give all signals the same length"
        )
    return shape[0]


@public
@documented(SHARED)
def simulate(
    sysf: PeriodicLike | Sequence[PeriodicLike | None],
    u: LogLike | None = None,
    *,
    disturbances: LogLike | None = None,
    noise: LogLike | None = None,
    samples: int | None = None,
    faults: Faults | LogLike | None = None,
    dt: float | None = None,
    x0: ArrayLike | None = None,
    seed: Seed = None,
    controller: SystemLike | None = None,
    reference: LogLike | None = None,
) -> Simulation:
    """Simulate a plant with controls, disturbances, noise and faults.

    Parameters
    ----------
    sysf : System, PeriodicSystem, or a sequence of them
        A proper plant from `fdimodset`. If it has no input groups, all inputs are controls. It may
        also be the internal form R of a synthesis, or a list of them. `y` then holds the residuals,
        and controls or disturbances that the filter ignores only set the number of samples.
    %(scenario)s
    faults : Fault, sequence of Fault, or array_like, optional
        `Fault` objects, whose effects add up, or the fault inputs, of shape (samples, faults).
    dt : float, optional
        The sample time, for a continuous plant.
    x0 : array_like, optional
        The initial state of a plant without E. By default it is 0.
    seed : int or numpy.random.Generator, optional
        Makes the noise repeatable.

    Returns
    -------
    y, u, time, faults : ndarray
        A named tuple, which `Monitor.run` takes whole. The shapes are (samples, outputs), (samples,
        controls), (samples,) and (samples, faults). `u` is what the plant was commanded, also in a
        closed loop. An output that a multirate plant does not sample is NaN.

    Notes
    -----
    A continuous plant is discretized by a zero-order hold, which is exact for held inputs.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.dss(0.5, 1, 1, dt=1), controls=0, faults_sen=0)
    >>> fdi.simulate(sysf, 1, samples=4, faults=fdi.Fault(0, 10, start=3)).y.ravel()
    array([ 0.  ,  1.  ,  1.5 , 11.75])
    """
    system = any_stacked_bank(sysf, "sysf")
    if x0 is not None and system.E is not None:
        raise ValueError("x0 needs a plant without E; convert it with gss2ss")
    signals = {"controls": u, "disturbances": disturbances}
    for key in _decoupled(system):
        if signals[key] is not None:
            if faults is None and noise is None:
                raise ValueError(
                    f"sysf is an internal form that has decoupled the {key}, so nothing drives it; "
                    "give faults= or noise=, or use lsim to drive its own inputs"
                )
            samples, signals[key] = _counted(signals[key], key, samples), None
    courses = as_fault_list(faults)
    scenario = Scenario(
        system,
        dt,
        signals["controls"],
        signals["disturbances"],
        noise,
        samples,
        faults if courses is None else None,
        controller,
        reference,
    )
    return scenario.run(courses or [], np.random.default_rng(seed), x0)
