"""The system class that users see."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from functools import cached_property, reduce
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments, _html
from .._arguments import Array
from .._errors import AccuracyError
from .._kernels.entry import public
from .._storage import stored
from ..pencils.schur import SingularPencilError
from . import display, foreign, norms, sample_time, structure
from .coefficients import verified_fractions
from .factored import Factored, Formula, product, reciprocal
from .fractions import Fraction, realize
from .realization import Realization, diagonal
from .reduction import minimal, standard_if_proper
from .response import boundary_points, evaluated
from .signals import Labelled, Signals


class ForeignModel(Protocol):
    """A linear model of python-control or scipy.signal."""

    @property
    def dt(self) -> float | None: ...


#: A System, a model of python-control or scipy.signal, or a constant matrix.
SystemLike: TypeAlias = "System | ForeignModel | ArrayLike"


@stored
class Polynomials(NamedTuple):
    num: list[list[Array]]
    den: list[list[Array]]


def frozen(x: Array) -> Array:
    """A copy in memory that not even `setflags` can make writable."""
    return np.frombuffer(np.ascontiguousarray(x, float).tobytes()).reshape(x.shape)


class System(Labelled):
    """A linear time-invariant system, E x' = A x + B u, y = C x + D u.

    Build one with `dss`, `tf` or `zpk`. Systems are immutable and can be pickled.

    ``G * H`` and ``G @ H`` are the product of the transfer matrices, so the signal passes through H
    first. ``+``, ``-``, ``/`` and ``**`` work as for matrices, and a number or a scalar system acts
    on every entry. ``G[rows, columns]`` selects by index, slice, mask, group or signal name.
    ``G(point)`` is the value of the transfer matrix.

    Attributes
    ----------
    A, B, C, D : ndarray
        Read-only float matrices.
    E : ndarray or None
        None stands for the identity.
    dt : float
        The sample time; 0 in continuous time. One that was left unspecified with ``dt=True`` reads
        as 1, and yields to the sample time of any system that it is combined with.
    shape : tuple of int
        The numbers of outputs and of inputs.
    order : int
        The number of states.
    input_names, output_names : tuple of str or None
    input_groups, output_groups : mapping of str to tuple of int

    Examples
    --------
    >>> s = fdi.tf("s")
    >>> G = fdi.hstack([1 / (s + 1), 2])
    >>> G.shape, G(0).real
    ((1, 2), array([[1., 2.]]))
    """

    __array_ufunc__ = None  # lets ndarray * System reach our operators

    def __init__(
        self,
        realization: Realization,
        inputs: Signals | None = None,
        outputs: Signals | None = None,
        formula: Formula | None = None,
    ) -> None:
        g = realization
        if not isinstance(g, Realization):
            raise TypeError("a System is built with dss(A, B, C, D) or tf(num, den)")
        if not g.is_finite:
            raise AccuracyError("the result overflows; rescale the model")
        a, b, c, d = map(frozen, (g.a, g.b, g.c, g.d))
        self._realization = Realization(
            a, b, c, d, None if g.e is None else frozen(g.e), sample_time.decoded(g.dt)
        )
        self._inputs, self._outputs = inputs or Signals(g.inputs), outputs or Signals(g.outputs)
        self._formula = formula

    def __reduce__(self) -> tuple[object, ...]:
        # Plain values only, so that a stored system does not depend on our private classes.
        labels = [(side.names, dict(side.groups)) for side in (self._inputs, self._outputs)]
        formula = self._formula and astuple(self._formula)
        matrices = self.A, self.B, self.C, self.D, self.E
        return System._unpickle, (*matrices, sample_time.encoded(self.dt), labels, formula)

    @classmethod
    def _unpickle(cls, *state: Any) -> System:
        a, b, c, d, e, dt, (inputs, outputs), formula = state
        g = Realization(a, b, c, d, e, sample_time.decoded(dt))
        sides = Signals(g.inputs, *inputs), Signals(g.outputs, *outputs)
        return cls(g, *sides, formula and (Fraction if len(formula) == 2 else Factored)(*formula))

    @property
    def A(self) -> Array:
        return self._realization.a

    @property
    def B(self) -> Array:
        return self._realization.b

    @property
    def C(self) -> Array:
        return self._realization.c

    @property
    def D(self) -> Array:
        return self._realization.d

    @property
    def E(self) -> Array | None:
        return self._realization.e

    @property
    def dt(self) -> float:
        return self._realization.dt

    @property
    def order(self) -> int:
        return self._realization.order

    @cached_property
    def _regular(self) -> bool:
        return structure.is_regular(self._realization)

    def _checked(self, name: str = "the system") -> Realization:
        if not self._regular:
            raise SingularPencilError(f"A - lambda E of {name}")
        return self._realization

    def _settled(self) -> System:
        """In continuous time if either would do, for results that hold in only one of the two."""
        return with_sample_time(self, self.dt or 0.0)

    def __repr__(self) -> str:
        return display.describe(self._realization, self._inputs, self._outputs, self._formula)

    def _repr_html_(self) -> str:
        return _html.summary(repr(self))

    def __getitem__(self, key: tuple[object, object]) -> System:
        if not isinstance(key, tuple) or len(key) != 2:
            raise TypeError("a system takes two subscripts, as in sys[outputs, inputs]")
        rows, columns = (
            self._outputs.locate(key[0], "outputs"),
            self._inputs.locate(key[1], "inputs"),
        )
        kept = isinstance(self._formula, Factored) and len(rows) == len(columns) == 1
        sides = self._inputs.take(columns), self._outputs.take(rows)
        return System(self._realization[rows, columns], *sides, self._formula if kept else None)

    @public
    def __call__(self, point: ArrayLike) -> Array:
        """The transfer matrix at a complex point, or at an array of them, whose axes come first."""
        points = arguments.complex_array(point, "point")
        values = evaluated(self._checked(), points.ravel())
        return np.where(np.isfinite(values), values, np.inf).reshape(*points.shape, *self.shape)

    def frequency_response(self, omega: ArrayLike) -> Array:
        """The transfer matrix at i omega, or at exp(i omega dt), with the frequencies first.

        Examples
        --------
        >>> abs(fdi.tf(1, [1, 1]).frequency_response([0, 1])).ravel().round(4)
        array([1.    , 0.7071])
        """
        return self(boundary_points(arguments.real_array(omega, "omega"), self.dt))

    @public
    def poles(self) -> Array:
        """The finite eigenvalues of A - lambda E. See `gpole` for the infinite ones."""
        if isinstance(self._formula, Factored):
            return self._formula.poles.copy()
        return structure.pole_structure(self._checked()).finite

    @public
    def zeros(self) -> Array:
        """The finite invariant zeros. See `gzero` for the infinite ones."""
        if isinstance(self._formula, Factored):
            return self._formula.zeros.copy()
        return structure.zero_structure(self._checked()).finite

    @public
    def norm(self, p: float | str = 2) -> float:
        """The H2 norm (p = 2) or the peak gain (p = inf).

        The peak gain is the H-infinity norm of a stable system, and the L-infinity norm of any
        other. The H2 norm of an unstable system is infinite. SLICOT's AB13DD and AB13BD do the
        work.

        Examples
        --------
        >>> G = fdi.tf(2, [1, 2])
        >>> round(G.norm(2), 6), round(G.norm(np.inf), 6)
        (1.0, 1.0)
        """
        if arguments.choice(p, "p", (2, np.inf, "inf")) == 2:
            return norms.h2_norm(self._checked())
        return norms.linf_norm(self._checked()).gain

    @property
    def T(self) -> System:
        """The transpose."""
        return System(self._realization.transpose, self._outputs, self._inputs, self._formula)

    @public
    def conjugate(self) -> System:
        """G(-s)', or G(1/z)' in discrete time."""
        return System(structure.conjugate(self._settled()._checked()), self._outputs, self._inputs)

    @public
    def inv(self) -> System:
        """The inverse of a square system. It may be improper."""
        g = self._checked()
        if g.outputs != g.inputs:
            raise ValueError(f"only a square system has an inverse, not one of shape {self.shape}")
        if flipped := reciprocal(self._formula):
            return from_formula(flipped, self.dt, self._outputs, self._inputs)
        if (rank := structure.normal_rank(g)) < g.inputs:
            raise ValueError(f"the system has no inverse: its normal rank is {rank} of {g.inputs}")
        return System(structure.inverse(g), self._outputs, self._inputs)

    @public
    def to_tf(self) -> Polynomials:
        """The entries in lowest terms: `num[i][j]` and monic `den[i][j]`, highest power first.

        Warns
        -----
        AccuracyWarning
            If the polynomials miss the frequency response by more than a relative 1e-6, where it is
            within 100 dB of its peak. Rounded coefficients cannot tell apart many poles that lie
            close together, as they do after fast sampling.

        Notes
        -----
        A scalar system from `tf` returns its own coefficients, and an FIR filter its impulse
        response. Otherwise the polynomials come from the poles, and from the zeros or the Markov
        parameters, whichever reproduces the frequency response better.

        Examples
        --------
        >>> num, den = fdi.dss(-2, 1, 3, 0).to_tf()
        >>> num[0][0].round(10), den[0][0]
        (array([3.]), array([1., 2.]))
        """
        entries = verified_fractions(self._checked(), self._formula)
        return Polynomials(
            *([[getattr(x, part) for x in row] for row in entries] for part in ("num", "den"))
        )

    @public
    def to_control(self) -> Any:
        """As a `StateSpace` of python-control, or a `TransferFunction` if improper.

        python-control needs distinct names without dots. A dot becomes an underscore, a missing
        name becomes ``u[k]`` or ``y[k]``, and underscores are appended where the name is taken.
        All other names stay on their signals.

        Examples
        --------
        >>> fdi.dss([[1, 2, 3]], input_names=["pump", "", "tank.level"]).to_control().input_labels
        ['pump', 'u[1]', 'tank_level']
        """
        try:
            import control
        except ImportError as error:
            raise ImportError("to_control needs python-control: pip install control") from error
        sides = ("inputs", "u", self.input_names), ("outputs", "y", self.output_names)
        labels = {side: foreign.control_labels(names, x) for side, x, names in sides if names}
        g, dt = standard_if_proper(self._checked()), sample_time.encoded(self.dt)
        if g.e is None:
            return control.ss(*map(np.array, (g.a, g.b, g.c, g.d)), dt, **labels)
        return control.tf(*self.to_tf(), dt, **labels)

    @public
    def to_scipy(self) -> Any:
        """As a `scipy.signal.StateSpace`. The system must be proper."""
        import scipy.signal

        g = proper_realization(self, "the system", "scipy.signal cannot hold it; use to_tf()")
        options = {"dt": sample_time.encoded(self.dt)} if self.dt else {}
        return scipy.signal.StateSpace(*map(np.array, (g.a, g.b, g.c, g.d)), **options)

    def __neg__(self) -> System:
        return -1 * self

    def __pos__(self) -> System:
        return self

    def __add__(self, other: SystemLike) -> System:
        return _operate(add, self, other)

    def __radd__(self, other: SystemLike) -> System:
        return _operate(add, other, self)

    def __sub__(self, other: SystemLike) -> System:
        return _operate(lambda g, h: add(g, -h), self, other)

    def __rsub__(self, other: SystemLike) -> System:
        return _operate(lambda g, h: add(g, -h), other, self)

    def __mul__(self, other: SystemLike) -> System:
        return _operate(multiply, self, other)

    def __rmul__(self, other: SystemLike) -> System:
        return _operate(multiply, other, self)

    __matmul__, __rmatmul__ = __mul__, __rmul__

    def __truediv__(self, other: SystemLike) -> System:
        return _operate(_divide, self, other)

    def __rtruediv__(self, other: SystemLike) -> System:
        return _operate(_divide, other, self)

    def __pow__(self, exponent: int) -> System:
        power = arguments.integer(exponent, "the exponent", -1000, 1000)
        if self.shape[0] != self.shape[1]:
            raise ValueError(f"only a square system has powers, not one of shape {self.shape}")
        unit = converted(np.eye(self.shape[0]), "the identity", self.dt)
        return reduce(operator.mul, [self if power >= 0 else self.inv()] * abs(power), unit)


def realization_of(system: System) -> Realization:
    """The bare matrices. With `inputs_of` and `outputs_of`, they are all that `System` takes."""
    return system._realization


def formula_of(system: System) -> Formula | None:
    """The polynomials or roots from which a scalar system was built, if it was."""
    return system._formula


def with_realization(system: System, realization: Realization) -> System:
    """Another system with the same signals."""
    return System(realization, system._inputs, system._outputs)


def with_sample_time(system: System, dt: float) -> System:
    """The same matrices with another sample time."""
    if dt == system.dt and sample_time.is_specified(dt) == sample_time.is_specified(system.dt):
        return system
    g = system._realization.with_(dt=dt)
    return System(g, system._inputs, system._outputs, system._formula)


def from_formula(
    formula: Formula, dt: float, inputs: Signals | None = None, outputs: Signals | None = None
) -> System:
    if isinstance(formula, Factored):
        return System(formula.realization(dt), inputs, outputs, formula)
    if not (np.isfinite(formula.num).all() and np.isfinite(formula.den / formula.den[0]).all()):
        raise AccuracyError("the coefficients of the transfer function overflow")
    return System(realize([[formula]], dt), inputs, outputs, formula)


def as_system(value: object, name: str, dt: float = 0.0, singular: bool = False) -> System:
    """Convert an argument. A constant matrix gets `dt`; a singular pencil passes if `singular`."""
    return converted(value, name, dt, singular)._settled()


def converted(value: object, name: str, dt: float = 0.0, singular: bool = False) -> System:
    """As `as_system`, but a model that fits either kind of time still does."""
    if isinstance(value, System):
        if not singular:
            value._checked(name)
        return value
    if model := foreign.imported(value, name):
        g = model.realization
        inputs = Signals.checked(g.inputs, "input", model.input_names, None)
        outputs = Signals.checked(g.outputs, "output", model.output_names, None)
        return System(g, inputs, outputs, model.formula)
    if hasattr(value, "period"):
        raise TypeError(
            f"{name} is periodic: use the functions of pyfditools.periodic, or its lift"
        )
    try:
        d = arguments.matrix(value, name)
    except TypeError:
        kind = type(value).__name__
        raise TypeError(f"{name} must be a system or a constant matrix, not {kind}") from None
    fraction = Fraction.of(d[0], np.ones(1)) if d.shape == (1, 1) else None
    return System(Realization.static(d, dt), formula=fraction)


def as_realization(value: object, name: str = "sys") -> Realization:
    return as_system(value, name)._realization


def proper_realization(value: object, name: str, consequence: str) -> Realization:
    """A standard realization of an argument that has to be proper."""
    g = standard_if_proper(as_realization(value, name))
    if g.e is not None:
        raise ValueError(f"{name} is improper: it has a pole at infinity, so {consequence}")
    return g


def is_model(value: object) -> bool:
    return isinstance(value, System) or foreign.library(value) is not None


def is_sequence_of_systems(value: Any) -> TypeGuard[Sequence[Any]]:
    """Tell a bank or an array of models from one system and from a constant matrix."""
    listed = isinstance(value, Sequence) or (
        isinstance(value, np.ndarray) and value.dtype == object
    )
    return listed and any(x is None or is_model(x) for x in value)


def common_time(named: Mapping[str, object]) -> list[System]:
    """Convert several arguments to systems of one sample time.

    Constant gains adapt, and so do systems whose sample time is unspecified.
    """
    return [g._settled() for g in connectable(named)]


def connectable(named: Mapping[str, object]) -> list[System]:
    """As `common_time`, for plain algebra, whose result holds in either kind of time."""
    systems = {name: converted(value, name) for name, value in named.items()}
    dt = sample_time.agreed({name: g.dt for name, g in systems.items() if g.order or g.dt})
    return [with_sample_time(g, dt) for g in systems.values()]


def adapted(value: object, name: str, *partners: object) -> object:
    """A model, or a sequence of them, whose unspecified sample time yields to the partners'.

    Partners may be sequences too. Anything else is left as it is, for the caller to check.
    """
    if is_sequence_of_systems(value):
        return cast(
            "SystemLike", [adapted(x, f"{name}[{k}]", *partners) for k, x in enumerate(value)]
        )
    if not is_model(value) or sample_time.is_specified(foreign.time_of(value)):
        return value
    system = converted(value, name)
    members = [x for p in partners for x in (p if is_sequence_of_systems(p) else [p])]
    for dt in filter(None, map(foreign.time_of, members)):
        system = with_sample_time(system, sample_time.imposed(system.dt, dt))
    return system


@public
def _operate(
    operation: Callable[[System, System], System], left: SystemLike, right: SystemLike
) -> System:
    if not all(is_model(x) or np.asarray(x, object).ndim or np.isscalar(x) for x in (left, right)):
        return NotImplemented
    return operation(*connectable({"the left operand": left, "the right operand": right}))


def add(g: System, h: System) -> System:
    """The parallel connection. A scalar is added to every entry."""
    if isinstance(g._formula, Fraction) and isinstance(h._formula, Fraction):
        sides = g._inputs.merged(h._inputs), g._outputs.merged(h._outputs)
        return from_formula(g._formula + h._formula, g.dt, *sides)
    if g.shape != h.shape:
        if (1, 1) not in (g.shape, h.shape):
            raise ValueError(f"systems of shapes {g.shape} and {h.shape} cannot be added")
        scalar, g = (g, h) if g.shape == (1, 1) else (h, g)
        column, row = np.ones((g.shape[0], 1)), np.ones((1, g.shape[1]))
        h = System(scalar._realization.left_multiplied(column).right_multiplied(row))
    total = g._realization + h._realization
    return System(total, g._inputs.merged(h._inputs), g._outputs.merged(h._outputs))


def only_scales(d: Array, order: int, count: int) -> bool:
    """Whether a system is a constant diagonal matrix for this many signals."""
    return not order and d.shape[-2:] == (count, count) and not (d * (1 - np.eye(count))).any()


def multiply(g: System, h: System) -> System:
    """The series connection G H. A scalar multiplies every entry.

    It keeps the other's labels, as does a diagonal matrix, which only scales the signals.
    """
    inputs, outputs = h._inputs, g._outputs
    left, right = g._realization, h._realization
    if only_scales(right.d, right.order, left.inputs):
        inputs = inputs.merged(g._inputs)
    if only_scales(left.d, left.order, right.outputs):
        outputs = outputs.merged(h._outputs)
    if g.shape == (1, 1):
        outputs = outputs.merged(h._outputs) if h.shape[0] == 1 else h._outputs
        left = diagonal([left] * h.shape[0]) if h.shape[0] else Realization.identity(0, g.dt)
    if h.shape == (1, 1):
        inputs = inputs.merged(g._inputs) if g.shape[1] == 1 else g._inputs
        right = diagonal([right] * g.shape[1]) if g.shape[1] else Realization.identity(0, g.dt)
    if formula := product(g._formula, h._formula):
        return from_formula(formula, g.dt, inputs, outputs)
    if left.inputs != right.outputs:
        raise ValueError(
            f"systems of shapes {g.shape} and {h.shape} cannot be connected in series: "
            f"{display.counted(right.outputs, 'output')} would feed "
            f"{display.counted(left.inputs, 'input')}"
        )
    return System(left @ right, inputs, outputs)


def _divide(g: System, h: System) -> System:
    quotient = multiply(g, h.inv())
    # Dividing by a polynomial, as in G * s / (s + 1), should not leave algebraic states behind.
    return (
        quotient
        if quotient.E is None or quotient._formula
        else with_realization(quotient, minimal(quotient._realization))
    )
