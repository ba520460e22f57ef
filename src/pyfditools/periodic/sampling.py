"""Sampling a continuous-time periodic plant."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Tolerance
from .._errors import AccuracyError, warn
from .._kernels.entry import documented, public
from ..systems.construction import LABELS
from .construction import pss
from .system import PeriodicSystem

#: A function of time that gives a matrix, or a constant one.
TimeVarying: TypeAlias = Callable[[float], ArrayLike] | ArrayLike

#: The default relative tolerance of the integration, below the thresholds of rank decisions.
_TOLERANCE = 1e-11
#: SciPy's solvers accept no smaller one.
_LEAST_TOLERANCE = 1e-13
#: Entries of a balanced transition matrix below this are integrated to an absolute tolerance.
_SMALL_ENTRY = 1e-2
#: With a mode that decays by more than exp of this in a step, an implicit method is cheaper.
_STIFF = 2e3
#: Parts of the period at which the functions are inspected. No switching is likely to lie there.
_PROBES = 0.1372, 0.4189, 0.6823, 0.9127
#: A relative change over a period above this is more than the rounding of the period.
_APERIODIC = 1e-4


class _Coefficient:
    """A matrix as a function of time, checked at each call against the shape it has at 0."""

    def __init__(
        self, value: TimeVarying, name: str, rows: int | None = None, columns: int | None = None
    ) -> None:
        self.name, self.function = name, value if callable(value) else None
        given, label = (value(0.0), f"{name}(0)") if callable(value) else (value, name)
        self.first = arguments.matrix(given, label, rows, columns)

    def __call__(self, t: float) -> Array:
        if self.function is None:
            return self.first
        return arguments.matrix(self.function(t), f"{self.name}({t:g})", *self.first.shape)

    def sizes(self, period: float) -> Array:
        """The typical size of each entry."""
        return abs(np.array([self.first, *(self(x * period) for x in _PROBES)])).max(axis=0)

    def check_period(self, period: float) -> None:
        change = max(abs(self((1 + x) * period) - self(x * period)).max(initial=0) for x in _PROBES)
        if change > _APERIODIC * self.sizes(period).max(initial=0):
            warn(
                f"{self.name}(t) does not repeat after period = {period:g}, so its first period is "
                "repeated; check period, or write the function in t % period"
            )


def _transitions(a: _Coefficient, b: _Coefficient, edges: Array, tol: float) -> Array:
    """[A_k B_k] for each step: the solution of X' = A X + [0 B] from [I 0]."""
    from scipy.integrate import solve_ivp

    (n, m), dt = b.first.shape, edges[1]
    if not n or (a.function is None and b.function is None):
        step = scipy.linalg.expm(dt * np.block([[a.first, b.first], [np.zeros((m, n + m))]]))
        return np.tile(step[:n], (len(edges) - 1, 1, 1))
    # The absolute tolerance follows the units of the states and of the inputs.
    states = scipy.linalg.matrix_balance(a.sizes(edges[-1]), permute=False, separate=True)[1][0]
    inputs = dt * (b.sizes(edges[-1]) / states[:, None]).max(axis=0)
    units = np.outer(states, np.r_[1 / states, np.where(inputs > 0, inputs, 1)])

    def slope(t: float, x: Array) -> Array:
        result = a(t) @ x.reshape(n, n + m)
        result[:, n:] += b(t)
        return result.ravel()

    def transition(start: float, stop: float) -> Array:
        stiff = -dt * np.linalg.eigvals(a(start)).real.min() > _STIFF
        method = (
            {"method": "Radau", "jac": lambda t, _: np.kron(a(t), np.eye(n + m))}
            if stiff
            else {"method": "DOP853", "first_step": stop - start}
        )
        atol = tol * _SMALL_ENTRY * units.ravel()
        found = solve_ivp(
            slope, (start, stop), np.eye(n, n + m).ravel(), rtol=tol, atol=atol, **method
        )
        if not found.success:
            raise AccuracyError(
                f"the integration failed at t = {found.t[-1]:g}, where A or B may be unbounded or "
                "the state overflows; check them, or use more steps"
            )
        return found.y[:, -1].reshape(n, n + m)

    return np.array(list(map(transition, edges[:-1], edges[1:])))


@public
@documented(LABELS)
def discretize(
    A: TimeVarying,
    B: TimeVarying,
    C: TimeVarying,
    D: TimeVarying | None = None,
    *,
    period: float,
    steps: int,
    tol: Tolerance = 0,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    input_groups: Mapping[str, arguments.Indices] | None = None,
    output_groups: Mapping[str, arguments.Indices] | None = None,
) -> PeriodicSystem:
    """Sample the periodic plant x' = A(t) x + B(t) v, y = C(t) x + D(t) v, with v held.

    Parameters
    ----------
    A, B, C : callable or array_like
        A function of the time that returns a matrix, or a constant matrix.
    D : callable or array_like, optional
        None stands for zero.
    period : float
        The time after which the functions repeat, such as that of an orbit.
    steps : int
        The number of samples in that time. The first is taken at t = 0.
    tol : float, optional
        The relative tolerance of the integration. The default, 0, stands for 1e-11.
    %(labels)s

    Returns
    -------
    PeriodicSystem
        With ``dt = period / steps``. Its attribute `period` counts the steps.

    Warns
    -----
    UserWarning
        If a function does not repeat after `period`.

    Notes
    -----
    A zero-order hold. Over each step, X' = A X + [0 B] is integrated from [I 0] to [A_k B_k], by
    DOP853 or, if the plant is stiff, by Radau, both from SciPy's `solve_ivp`. The functions may
    jump, but a pulse much shorter than a step can be missed. The cost is linear in `steps`.

    Examples
    --------
    >>> G = fdi.periodic.discretize(0, np.cos, 1, period=2 * np.pi, steps=4)
    >>> np.ravel(G.B).round(8)
    array([ 1., -1., -1.,  1.])
    """
    duration = arguments.number(period, "period", 0, strict=True)
    edges = np.linspace(0, duration, arguments.integer(steps, "steps", 1) + 1)
    accuracy = arguments.number(arguments.tolerance(tol) or _TOLERANCE, "tol", _LEAST_TOLERANCE, 1)
    a = _Coefficient(A, "A")
    n = len(arguments.square_matrix(a.first, "A"))
    b, c = _Coefficient(B, "B", rows=n), _Coefficient(C, "C", columns=n)
    shape = len(c.first), b.first.shape[1]
    d = _Coefficient(np.zeros(shape) if D is None or (np.isscalar(D) and not D) else D, "D", *shape)
    for x in (a, b, c, d):
        x.check_period(duration)
    both = _transitions(a, b, edges, accuracy)
    return pss(
        both[:, :, :n],
        both[:, :, n:],
        [c(t) for t in edges[:-1]],
        [d(t) for t in edges[:-1]],
        dt=edges[1],
        input_names=input_names,
        output_names=output_names,
        input_groups=input_groups,
        output_groups=output_groups,
    )
