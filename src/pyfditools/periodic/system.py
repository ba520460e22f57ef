"""The periodic system class that users see."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments, _html
from .._arguments import Array, Indices
from .._errors import AccuracyError
from .._kernels.entry import public
from .._kernels.periodic import Simulator
from .._storage import stored
from ..systems import display, sample_time
from ..systems.foreign import time_of
from ..systems.signals import Labelled, Signals, inputs_of, outputs_of
from ..systems.system import SystemLike, adapted, as_system, frozen, only_scales, realization_of
from .balancing import balance
from .cycle import Cycle, ahead, diagonal
from .equations import h2_norm
from .peak_gain import peak_gain
from .schur import STABLE_RATE, growth_rate, schur_form
from .staircase import minimal, standard

#: A time-invariant system counts as one of period 1.
PeriodicLike: TypeAlias = "PeriodicSystem | SystemLike"
#: One matrix for each step.
Matrices: TypeAlias = tuple[Array, ...]
#: The names and the groups of some signals, as they are pickled.
_Labels: TypeAlias = tuple[tuple[str, ...] | None, dict[str, tuple[int, ...]]]


@stored
class Multipliers(NamedTuple):
    """Characteristic multipliers, largest first. Over a long period only their logarithms fit.

    Attributes
    ----------
    log_modulus, angle : ndarray
    values : ndarray of complex
        The multipliers themselves, which may overflow or underflow.
    """

    log_modulus: Array
    angle: Array

    @property
    def values(self) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(self.log_modulus) * np.exp(1j * self.angle)


def unpadded(x: Array, rows: Array, columns: Array) -> tuple[Array, ...]:
    if rows.all() and columns.all():
        return tuple(frozen(x))
    return tuple(frozen(m[i][:, j]) for m, i, j in zip(x, rows, columns, strict=True))


class PeriodicSystem(Labelled):
    """A periodic system, E_k x(k + 1) = A_k x(k) + B_k v(k), y(k) = C_k x(k) + D_k v(k).

    Build one with `pss` or `multirate`. It is immutable and can be pickled. ``G * H``, ``G @ H``,
    ``G + H``, ``G - H`` and ``G[rows, columns]`` work as for `System`, which may be the other
    operand, and give the least common period.

    Attributes
    ----------
    A, B, C, D : tuple of ndarray
        One matrix for each step. Their sizes may vary.
    E : tuple of ndarray or None
    dt : float
        The length of a step.
    period : int
    orders : ndarray of int
        The number of states at each step. `order` is the largest.
    shape : tuple of int
        The numbers of output and input channels. Indices, names and groups refer to these.
    output_mask, input_mask : ndarray of bool
        Which channels are present at each step.
    input_names, output_names, input_groups, output_groups
        As in `System`.

    Examples
    --------
    >>> G = fdi.periodic.pss([0.5, 0.8], [1, 1], [1, 0])
    >>> G.period, G.multipliers().values.real.round(10)
    (2, array([0.4]))
    """

    __array_ufunc__ = None

    def __init__(
        self, cycle: Cycle, dt: float, inputs: Signals | None = None, outputs: Signals | None = None
    ) -> None:
        if not isinstance(cycle, Cycle):
            raise TypeError("a PeriodicSystem is built with pss(A, B, C, D) or multirate(sys)")
        if not all(np.isfinite(x).all() for x in cycle.matrices):
            raise AccuracyError("the result overflows; rescale the model")
        self._cycle, self._dt = cycle, float(dt)
        self._inputs, self._outputs = (
            inputs or Signals(cycle.inputs),
            outputs or Signals(cycle.outputs),
        )

    def __reduce__(self) -> tuple[object, ...]:
        # Plain values only, so that a stored system does not depend on our private classes.
        g, labels = self._cycle, [(x.names, dict(x.groups)) for x in (self._inputs, self._outputs)]
        arrays = *g.matrices, g.state_mask, g.output_mask, g.input_mask, g.e
        return PeriodicSystem._unpickle, (arrays, self.dt, *labels)

    @classmethod
    def _unpickle(
        cls, arrays: tuple[Array, ...], dt: float, inputs: _Labels, outputs: _Labels
    ) -> PeriodicSystem:
        g = Cycle(*arrays)
        return cls(g, dt, Signals(g.inputs, *inputs), Signals(g.outputs, *outputs))

    @cached_property
    def _matrices(self) -> tuple[Matrices, Matrices, Matrices, Matrices, Matrices | None]:
        g = self._cycle
        now, later = g.state_mask, ahead(g.state_mask)
        masks = (
            (later, now),
            (later, g.input_mask),
            (g.output_mask, now),
            (g.output_mask, g.input_mask),
        )
        e = None if g.e is None else unpadded(g.e, later, later)
        a, b, c, d = (unpadded(x, *sides) for x, sides in zip(g.matrices, masks, strict=True))
        return a, b, c, d, e

    @property
    def A(self) -> Matrices:
        return self._matrices[0]

    @property
    def B(self) -> Matrices:
        return self._matrices[1]

    @property
    def C(self) -> Matrices:
        return self._matrices[2]

    @property
    def D(self) -> Matrices:
        return self._matrices[3]

    @property
    def E(self) -> Matrices | None:
        return self._matrices[4]

    @property
    def dt(self) -> float:
        return self._dt

    @property
    def period(self) -> int:
        return self._cycle.period

    @property
    def orders(self) -> Array:
        return self._cycle.state_mask.sum(axis=1)

    @property
    def order(self) -> int:
        return int(self.orders.max())

    @property
    def output_mask(self) -> Array:
        return self._cycle.output_mask.copy()

    @property
    def input_mask(self) -> Array:
        return self._cycle.input_mask.copy()

    def __repr__(self) -> str:
        def span(mask: Array, noun: str) -> str:
            low, high = mask.sum(axis=1).min(), mask.sum(axis=1).max()
            return f"{low} to " * bool(low < high) + display.counted(high, noun)

        g = self._cycle
        sizes = (
            span(g.output_mask, "output"),
            span(g.input_mask, "input"),
            span(g.state_mask, "state"),
        )
        kind = "Periodic system" if g.e is None else "Periodic descriptor system"
        lines = [f"{kind}: {', '.join(sizes)}, period {self.period}, dt = {self.dt:g}"]
        lines += display.describe_signals(self._inputs, "inputs")
        return "\n".join(lines + display.describe_signals(self._outputs, "outputs"))

    def _repr_html_(self) -> str:
        return _html.summary(repr(self))

    def __getitem__(self, key: tuple[Indices | slice, Indices | slice]) -> PeriodicSystem:
        if not isinstance(key, tuple) or len(key) != 2:
            raise TypeError("a system takes two subscripts, as in sys[outputs, inputs]")
        rows, columns = (
            self._outputs.locate(key[0], "outputs"),
            self._inputs.locate(key[1], "inputs"),
        )
        sides = self._inputs.take(columns), self._outputs.take(rows)
        return PeriodicSystem(self._cycle[rows, columns], self.dt, *sides)

    @public
    def multipliers(self) -> Multipliers:
        """The eigenvalues of A_{N-1} ... A_0, from a periodic Schur form.

        With a singular E, those of a standard realization of the causal system.
        """
        g = standard_cycle(self)
        logs = schur_form(balance(g).system.a)[2]
        logs = logs[np.argsort(-logs.real, kind="stable")][: g.state_mask[0].sum()]
        return Multipliers(logs.real, logs.imag)

    @public
    def norm(self, p: float | str = 2) -> float:
        """The H2 norm (p = 2) or the peak gain (p = inf) of the lifted system, without lifting.

        The H2 norm is the root of a sum, not a mean, over the period. It is infinite if the system
        is unstable or not causal.

        The peak gain of a stable system is its l2-induced norm, found by bisection on the periodic
        bounded real lemma. As for `System`, that of an unstable one is the L-infinity norm, which
        is infinite with a multiplier on the unit circle. The system must be causal.

        Examples
        --------
        >>> G = fdi.periodic.pss(0, 0, 0, [3, 4])
        >>> round(G.norm(2), 6), round(G.norm(np.inf), 6)
        (5.0, 4.0)
        """
        if arguments.choice(p, "p", (2, np.inf, "inf")) != 2:
            return peak_gain(standard_cycle(self))
        balanced = balance(self._cycle)
        g = standard(balanced.system)
        if g is not None and not growth_rate(g.a) < STABLE_RATE:
            g = minimal(g, 0.0)
        return (
            h2_norm(balanced.restore(g))
            if g is not None and growth_rate(g.a) < STABLE_RATE
            else np.inf
        )

    @public
    def simulate(self, inputs: ArrayLike, x0: ArrayLike | None = None) -> Array:
        """The outputs for these inputs, from step 0, with time along axis 0.

        There is a column for each channel. Absent inputs are ignored, and absent outputs are NaN.

        Examples
        --------
        >>> fdi.periodic.pss([0.5, 2], [1, 1], [1, 1]).simulate([1, 0, 0, 0]).ravel()
        array([0., 1., 2., 1.])
        """
        g, v = standard_cycle(self), np.array(arguments.numeric(inputs, "inputs"))
        steps = np.arange(len(np.atleast_1d(v))) % self.period
        if v.shape == (len(steps), g.inputs):
            v = np.where(g.input_mask[steps], v, 0)
        v, state = arguments.matrix(v, "inputs", columns=g.inputs), initial_state(self, x0)
        y = Simulator(*g.matrices).run(v, state)[0]
        return np.where(g.output_mask[np.arange(len(y)) % self.period], y, np.nan)

    def __neg__(self) -> PeriodicSystem:
        return with_cycle(self, self._cycle.scaled(-1.0))

    def __add__(self, other: PeriodicLike) -> PeriodicSystem:
        return _operate(_add, self, other)

    def __sub__(self, other: PeriodicLike) -> PeriodicSystem:
        return _operate(lambda g, h: _add(g, -h), self, other)

    def __rsub__(self, other: PeriodicLike) -> PeriodicSystem:
        return -self + other

    def __mul__(self, other: PeriodicLike) -> PeriodicSystem:
        return _operate(_multiply, self, other)

    def __rmul__(self, other: PeriodicLike) -> PeriodicSystem:
        return _operate(_multiply, other, self)

    __radd__, __matmul__, __rmatmul__ = __add__, __mul__, __rmul__


def cycle_of(system: PeriodicSystem) -> Cycle:
    """The bare matrices of all steps."""
    return system._cycle


def with_cycle(system: PeriodicSystem, cycle: Cycle) -> PeriodicSystem:
    """Another system with the same signals and sample time."""
    return PeriodicSystem(cycle, system.dt, inputs_of(system), outputs_of(system))


def initial_state(system: PeriodicSystem, x0: ArrayLike | None) -> Array:
    """For the states of `standard_cycle`."""
    g = standard_cycle(system)
    state = np.zeros(g.order)
    if x0 is not None:
        if cycle_of(system).e is not None:
            raise ValueError("x0 needs a system without E; convert it with pminreal")
        state[g.state_mask[0]] = arguments.matrix(x0, "x0", g.state_mask[0].sum(), 1).ravel()
    return state


def standard_cycle(system: PeriodicSystem, name: str = "the system") -> Cycle:
    """The matrices of a causal system, without E."""
    if cycle_of(system).e is None:
        return cycle_of(system)
    balanced = balance(cycle_of(system))
    if (g := standard(balanced.system)) is None:
        raise ValueError(f"{name} is not causal, or its equations do not determine its output")
    return balanced.restore(g)


def as_periodic(value: object, name: str, dt: float = 1.0) -> PeriodicSystem:
    """A time-invariant system has the period 1, and a constant gain takes `dt`."""
    if isinstance(value, PeriodicSystem):
        return value
    system = as_system(value, name)
    g = realization_of(system)
    if g.order and not g.dt:
        raise ValueError(f"{name} is in continuous time; discretize it with c2d")
    cycle = Cycle.full(
        g.a[None], g.b[None], g.c[None], g.d[None], None if g.e is None else g.e[None]
    )
    return PeriodicSystem(cycle, g.dt or dt, inputs_of(system), outputs_of(system))


def common_period(named: Mapping[str, object]) -> list[PeriodicSystem]:
    """Convert several arguments to periodic systems of one sample time and period."""
    given = {name: adapted(x, name, *named.values()) for name, x in named.items()}
    times = {name: time_of(x) for name, x in given.items()}
    dt = sample_time.agreed({name: x for name, x in times.items() if x}) or 1.0
    systems = {name: as_periodic(x, name, dt) for name, x in given.items()}
    period = math.lcm(*(g.period for g in systems.values()))
    return [with_cycle(g, cycle_of(g).repeated(period)) for g in systems.values()]


def require_same(first: Array, second: Array, what: str) -> None:
    """Raise unless the masks of two sets of signals that are to be joined agree."""
    if first.shape != second.shape:
        raise ValueError(f"{what} differ in number: {first.shape[1]} and {second.shape[1]}")
    if (first != second).any():
        raise ValueError(f"{what} differ at step k = {np.argwhere(first != second)[0, 0]}")


@public
def _operate(
    operation: Callable[[PeriodicSystem, PeriodicSystem], PeriodicSystem],
    left: PeriodicLike,
    right: PeriodicLike,
) -> PeriodicSystem:
    return operation(*common_period({"the left operand": left, "the right operand": right}))


def _add(g: PeriodicSystem, h: PeriodicSystem) -> PeriodicSystem:
    require_same(g.input_mask, h.input_mask, "the inputs of the terms")
    require_same(g.output_mask, h.output_mask, "the outputs of the terms")
    sides = inputs_of(g).merged(inputs_of(h)), outputs_of(g).merged(outputs_of(h))
    return PeriodicSystem(cycle_of(g) + cycle_of(h), g.dt, *sides)


def _on_each_channel(scalar: PeriodicSystem, mask: Array) -> Cycle:
    """A scalar system on each channel. A constant one leaves absent channels absent."""
    g = diagonal([cycle_of(scalar)] * mask.shape[1])
    return g if g.order else g.with_(d=g.d * mask[:, None], output_mask=mask, input_mask=mask)


def _multiply(g: PeriodicSystem, h: PeriodicSystem) -> PeriodicSystem:
    left, right, inputs, outputs = cycle_of(g), cycle_of(h), inputs_of(h), outputs_of(g)
    if g.shape == (1, 1) and h.shape[0] and left.output_mask.all() and left.input_mask.all():
        left, outputs = _on_each_channel(g, right.output_mask), outputs_of(h)
    if h.shape == (1, 1) and g.shape[1] and right.output_mask.all() and right.input_mask.all():
        right, inputs = _on_each_channel(h, left.input_mask), inputs_of(g)
    if only_scales(right.d, right.order, left.inputs):
        inputs = inputs.merged(inputs_of(g))
    if only_scales(left.d, left.order, right.outputs):
        outputs = outputs.merged(outputs_of(h))
    require_same(left.input_mask, right.output_mask, "the signals between the factors")
    return PeriodicSystem(left @ right, g.dt, inputs, outputs)
