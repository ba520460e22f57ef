"""Building periodic systems from matrices and from sampling rates, and lifting them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from .._kernels.entry import documented, public
from ..diagnosis.model.groups import fault_columns, labelled
from ..systems import sample_time
from ..systems.construction import LABELS
from ..systems.realization import Realization, diagonal_blocks
from ..systems.sampling import c2d
from ..systems.signals import Signals, inputs_of, outputs_of
from ..systems.system import System, SystemLike, as_system, proper_realization, with_sample_time
from .cycle import Cycle, ahead, leading_mask, mask_matrices, side_by_side
from .system import PeriodicLike, PeriodicSystem, as_periodic, cycle_of

#: A matrix or a number for each step of the period, or one matrix for all.
Steps: TypeAlias = ArrayLike | Sequence[ArrayLike]
#: The steps between two samples: of each signal in turn, or by index, name or group.
Rates: TypeAlias = ArrayLike | Mapping[str, int] | Mapping[int, int] | Mapping[int | str, int]
#: Checked `Steps`. Matrices of one shape come as a single array.
StepArrays: TypeAlias = list[Array] | Array

_LONGEST_PERIOD = 10**6


def _steps(value: Steps, name: str) -> StepArrays:
    """One array for each step."""
    if isinstance(value, str) or not (np.iterable(value) or np.isscalar(value)):
        raise TypeError(f"{name} must be a sequence of matrices, not {type(value).__name__}")
    try:
        whole = arguments.real_array(value, name)
    except (ValueError, TypeError):
        if not np.iterable(value):
            raise
        return [arguments.real_array(x, f"{name}[{k}]") for k, x in enumerate(value)]
    return whole.reshape(-1, 1, 1) if whole.ndim < 2 else whole[None] if whole.ndim == 2 else whole


def step_sizes(period: int, *sources: tuple[StepArrays | None, int, int]) -> Array:
    """A dimension at each step, from the first sequence that has a matrix there.

    A source is a sequence, the axis to read, and how many steps earlier it holds that dimension.
    """
    result = np.full(period, -1)
    for x, axis, lag in sources:
        if x is not None:
            shapes = [x[0].shape] if isinstance(x, np.ndarray) else [m.shape for m in x]
            found = np.resize(
                [s[axis] if len(s) == 2 else 1 if not s else -1 for s in shapes], period
            )
            result = np.where(result < 0, np.roll(found, lag), result)
    return np.maximum(result, 0)


def padded(x: StepArrays | None, name: str, rows: Array, columns: Array) -> Array:
    period = len(rows)
    result = np.zeros((period, rows.max(), columns.max()))
    if x is None:
        return result
    if (
        isinstance(x, np.ndarray)
        and x.shape[1:] == result.shape[1:]
        and not np.ptp([rows, columns], axis=1).any()
    ):
        return result + x
    for k in range(period):
        label = f"{name}[{k}], at step k = {k},"
        result[k, : rows[k], : columns[k]] = arguments.matrix(
            x[k % len(x)], label, rows[k], columns[k]
        )
    return result


def checked_steps(**named: Steps | None) -> tuple[list[StepArrays | None], int]:
    """Arguments that hold a matrix for each step, or one for all. Also the period."""
    given = {name: None if x is None else _steps(x, name) for name, x in named.items()}
    period = max(len(x) for x in given.values() if x is not None)
    for name, x in given.items():
        if x is not None and (not len(x) or len(x) not in (1, period)):
            raise ValueError(f"{name} has {len(x)} matrices, but the period is {period or 'empty'}")
    return list(given.values()), period


@public
@documented(LABELS)
def pss(
    A: Steps,
    B: Steps,
    C: Steps,
    D: Steps | None = None,
    E: Steps | None = None,
    dt: float = 1,
    *,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    input_groups: Mapping[str, arguments.Indices] | None = None,
    output_groups: Mapping[str, arguments.Indices] | None = None,
) -> PeriodicSystem:
    """Build the system E_k x(k + 1) = A_k x(k) + B_k v(k), y(k) = C_k x(k) + D_k v(k).

    Parameters
    ----------
    A, B, C : sequence of array_like
        A matrix or a number for each step k of the period, or one matrix for all. The numbers of
        states, outputs and inputs may vary, and be 0. A_k has as many rows as step k + 1 has
        states.
    D : sequence of array_like, optional
        None stands for zero.
    E : sequence of array_like, optional
        Square, and possibly singular. None stands for the identity.
    dt : float, optional
        The length of a step.
    %(labels)s

    Returns
    -------
    PeriodicSystem
        Where a step has fewer outputs or inputs, they are the first channels.

    Examples
    --------
    >>> fdi.periodic.pss([[[1], [2]], [[0.1, 0.2]]], [[[1], [0]], [[1]]], [[[1]], [[0, 1]]])
    Periodic system: 1 output, 1 input, 1 to 2 states, period 2, dt = 1
    """
    (a, b, c, d, e), period = checked_steps(
        A=A, B=B, C=C, D=None if np.isscalar(D) and not D else D, E=E
    )
    n = step_sizes(period, (a, 1, 0), (c, 1, 0), (a, 0, 1), (b, 0, 1))
    m, p = step_sizes(period, (b, 1, 0), (d, 1, 0)), step_sizes(period, (c, 0, 0), (d, 0, 0))
    later = ahead(n)
    matrices = (
        padded(a, "A", later, n),
        padded(b, "B", later, m),
        padded(c, "C", p, n),
        padded(d, "D", p, m),
    )
    states, outputs, inputs = (leading_mask(x, x.max()) for x in (n, p, m))
    full = None if e is None else padded(e, "E", later, later) + mask_matrices(~ahead(states))
    g = Cycle(
        *matrices,
        states,
        outputs,
        inputs,
        None if full is None or (full == np.eye(n.max())).all() else full,
    )
    return PeriodicSystem(
        g,
        arguments.number(dt, "dt", 0, strict=True),
        Signals.checked(g.inputs, "input", input_names, input_groups),
        Signals.checked(g.outputs, "output", output_names, output_groups),
    )


@labelled.register
def _fault_model(
    value: PeriodicSystem, lists: Mapping[str, object], name: str = "sys"
) -> PeriodicSystem:
    g = cycle_of(value)
    columns, factors, inputs = fault_columns(inputs_of(value), outputs_of(value), lists)
    extended = side_by_side([g, Cycle.static(mask_matrices(g.output_mask))])
    return PeriodicSystem(
        extended[:, columns].scaled(1.0, factors),
        value.dt,
        inputs,
        Signals(g.outputs, value.output_names),
    )


def _rates(value: Rates | None, name: str, signals: Signals, what: str) -> Array:
    rates, controls = np.ones(signals.count, int), signals.group("controls")
    if value is None:
        return rates
    if not isinstance(value, Mapping):
        given = np.ravel(value).tolist()
        members = (
            controls if controls and len(given) in (1, len(controls)) else range(signals.count)
        )
        if len(given) not in (1, len(members)):
            raise ValueError(f"{name} has {len(given)} entries for {len(members)} {what}")
        value = dict(zip(members, given * (len(members) // len(given)), strict=True))
    for key, rate in value.items():
        rates[signals.locate(key, what)] = arguments.integer(
            rate, f"each entry of {name}", 1, _LONGEST_PERIOD
        )
    return rates


@public
def multirate(
    sys: SystemLike,
    output_steps: Rates | None = None,
    input_steps: Rates | None = None,
    *,
    dt: float | None = None,
) -> PeriodicSystem:
    """Model a plant whose sensors and actuators run at different rates.

    Parameters
    ----------
    sys : System
        A proper plant. Apply `fdimodset` to it first, so that faults, noise and disturbances act at
        every step even where their actuator is held.
    output_steps : sequence or mapping of int, optional
        Output i is sampled every ``output_steps[i]`` steps, from step 0 on. A mapping takes
        indices, names or groups, and the other signals get 1.
    input_steps : sequence or mapping of int, optional
        The same for the inputs, which are held between their updates. A sequence may cover just the
        group ``controls``.
    dt : float, optional
        The length of a step, at which a continuous-time plant is discretized by a zero-order hold.

    Returns
    -------
    PeriodicSystem
        Its period is the least common multiple of all steps. An output is absent where it is not
        sampled. The held inputs are further states.

    Examples
    --------
    >>> fdi.periodic.multirate(fdi.dss(-1, 1, [1, 2]), [1, 3], [2], dt=0.1)
    Periodic system: 1 to 2 outputs, 1 input, 1 to 2 states, period 6, dt = 0.1
    """
    system = as_system(sys, "sys")
    if not system.dt and dt is None:
        raise ValueError("sys is in continuous time, so dt must give the length of a step")
    if system.dt and dt is not None:
        if not sample_time.fits(system.dt, step := arguments.number(dt, "dt")):
            raise ValueError(f"dt is {dt:g}, but sys already has dt = {system.dt:g}")
        system = with_sample_time(system, step)
    system = system if system.dt or dt is None else c2d(system, dt)
    g = proper_realization(system, "sys", "it cannot be sampled")
    sampled = _rates(output_steps, "output_steps", outputs_of(system), "outputs")
    updated = _rates(input_steps, "input_steps", inputs_of(system), "inputs")
    if (period := math.lcm(*sampled.tolist(), *updated.tolist())) > _LONGEST_PERIOD:
        raise ValueError(
            f"the steps have the common period {period}, above {_LONGEST_PERIOD}; "
            "choose steps that are multiples of one another"
        )

    k, slow = np.arange(period)[:, None], np.flatnonzero(updated > 1)
    held, present = k % updated != 0, k % sampled == 0
    kept, fresh = mask_matrices(held)[:, :, slow], mask_matrices(~held)
    store = ahead(kept).mT
    hold = Cycle.full(store @ kept, store @ fresh, kept, fresh).with_(state_mask=held[:, slow])
    plant = (
        cycle_of(as_periodic(System(g), "sys"))
        .repeated(period)
        .mixed(mask_matrices(present), present)
    )
    return PeriodicSystem(plant @ hold, system.dt, inputs_of(system), outputs_of(system))


def _lifted_signals(signals: Signals, mask: Array) -> Signals:
    steps, channels = np.nonzero(mask)
    lifted = signals.take(channels.tolist())
    names = lifted.names and tuple(
        f"{name}[{k}]" for name, k in zip(lifted.names, steps, strict=True)
    )
    return Signals(lifted.count, names, lifted.groups)


@public
def lift(psys: PeriodicLike) -> System:
    """Build the time-invariant system that maps a period of inputs to a period of outputs.

    This is for analysis. Its size grows with the square of the period, and no synthesis uses it.

    Parameters
    ----------
    psys : PeriodicSystem

    Returns
    -------
    System
        The signals are stacked step by step, and keep their groups. It has the states of step 0,
        or with an E those of all steps.

    Notes
    -----
    The stacked form is equation (4) of A. Varga's paper on periodic H2-optimal fault detection.

    Examples
    --------
    >>> fdi.periodic.lift(fdi.periodic.pss([0.5, 0.8], [1, 1], [1, 1])).D
    array([[0., 0.],
           [1., 0.]])
    """
    g = as_periodic(psys, "psys")
    sides = (
        _lifted_signals(inputs_of(g), g.input_mask),
        _lifted_signals(outputs_of(g), g.output_mask),
    )
    if max(sides[0].count, sides[1].count, 0 if g.E is None else g.orders.sum()) > 20000:
        raise ValueError(
            f"a period of {g.period} is too long to lift; work on the periodic system itself"
        )
    first, dt = g.orders[0], g.dt * g.period
    if g.E is not None:
        a, b, c, d = (diagonal_blocks(*x) for x in (g.A, g.B, g.C, g.D))
        shifted = np.roll(diagonal_blocks(*g.E), first, axis=1)
        wraps = np.arange(len(a))[:, None] >= len(a) - first
        return System(Realization(a - shifted * ~wraps, b, c, d, shifted * wraps, dt), *sides)
    # The state and the outputs of each step, as functions of x(0) and all the inputs.
    state, outputs, j = np.eye(first, first + sides[0].count), [], first
    for a, b, c, d in zip(g.A, g.B, g.C, g.D, strict=True):
        y, state, own = c @ state, a @ state, slice(j, j := j + b.shape[1])
        y[:, own], state[:, own] = d, b
        outputs.append(y)
    y = np.vstack(outputs)
    return System(
        Realization(state[:, :first], state[:, first:], y[:, :first], y[:, first:], None, dt),
        *sides,
    )
