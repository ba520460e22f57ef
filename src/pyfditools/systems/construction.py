"""Building systems from matrices, from polynomials and from roots."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from numbers import Real
from typing import ParamSpec, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Indices
from .._errors import warn
from .._kernels.entry import documented, public
from . import sample_time
from .factored import realize_factored
from .foreign import checked_factors, checked_fractions, checked_realization
from .fractions import Fraction, realize
from .signals import Signals, inputs_of, outputs_of
from .system import (
    System,
    SystemLike,
    converted,
    formula_of,
    realization_of,
    with_sample_time,
)

P = ParamSpec("P")
#: The coefficients of one polynomial, or a table of them with a row for each output.
Polynomials: TypeAlias = ArrayLike | Sequence[Sequence[ArrayLike]]

LABELS = {
    "dt": """
        dt : float or True, optional
            The sample time; 0 for continuous time. True or -1 means discrete time with the sample
            time left unspecified: it is 1, until the system is combined with one that has its own.
        """,
    "labels": """
        input_names, output_names : sequence of str, optional
            A name for each signal.
        input_groups, output_groups : mapping, optional
            The indices or names of the signals in each group.
        """,
}


def _retimed(sys: System, dt: float) -> System:
    """A converted model at the sample time that was asked for."""
    if not dt or (sys.dt and not sample_time.is_specified(dt)):
        return sys
    if (sys.order or sys.dt) and not sample_time.fits(sys.dt, dt):
        remedy = "leave dt out" if sys.dt else "discretize it with c2d"
        raise ValueError(
            f"dt is {sample_time.encoded(dt)}, but the model has "
            f"{sample_time.described(sys.dt)}; {remedy}"
        )
    return with_sample_time(sys, dt)


def _guarding_e(function: Callable[P, System]) -> Callable[P, System]:
    """Only a wrapper can see whether E was given by position, where `ss` has the sample time."""

    @wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> System:
        system = function(*args, **kwargs)
        e = args[-1] if len(args) == len("ABCDE") and "dt" not in kwargs else None
        if isinstance(e, Real) and e:
            warn(
                f"the fifth argument of dss is E, so this system has E = {e} and is in continuous "
                f"time; write dt={e} for a sample time, or E={e} to confirm"
            )
        return system

    return guarded


@public
@_guarding_e
@documented(LABELS)
def dss(
    A: SystemLike,
    B: ArrayLike | None = None,
    C: ArrayLike | None = None,
    D: ArrayLike | None = None,
    E: ArrayLike | None = None,
    dt: float | None = 0,
    *,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    input_groups: Mapping[str, Indices] | None = None,
    output_groups: Mapping[str, Indices] | None = None,
) -> System:
    """Build the descriptor system E x' = A x + B u, y = C x + D u.

    Parameters
    ----------
    A, B, C : array_like
        Real matrices. A vector is laid the way that fits. Given alone, `A` is converted: it may be
        a system, a model of python-control or scipy.signal, or a constant gain. A model whose
        sample time is unspecified then takes `dt`.
    D : array_like, optional
        None and 0 stand for zero.
    E : array_like, optional
        None stands for the identity. E may be singular. If det(A - lambda E) vanishes identically,
        only `gpole` and `gzero` accept the result. A bare number as the last positional argument
        raises a warning, since `ss` has the sample time in that place.
    %(dt, labels)s

    Returns
    -------
    System

    Examples
    --------
    >>> fdi.dss([[0, 1], [-2, -3]], [0, 1], [1, 0], input_names=["force"])
    System: 1 output, 1 input, 2 states, continuous time
      inputs   force
      A = [[ 0.  1.]
           [-2. -3.]]
      B = [[0.]
           [1.]]
      C = [[1. 0.]]
      D = [[0.]]
    """
    step = sample_time.checked(dt)
    if B is None and C is None and D is None and E is None:
        sys = _retimed(converted(A, "A", step, singular=True), step)
    elif B is None or C is None:
        raise TypeError("dss needs B and C, unless it is given one model or gain to convert")
    else:
        arguments.require_manageable(A, "A")
        sys = System(checked_realization(A, B, C, D, E, step))
    inputs = inputs_of(sys).relabelled("input", input_names, input_groups)
    outputs = outputs_of(sys).relabelled("output", output_names, output_groups)
    return System(realization_of(sys), inputs, outputs, formula_of(sys))


@public
@documented(LABELS)
def ss(
    A: SystemLike,
    B: ArrayLike | None = None,
    C: ArrayLike | None = None,
    D: ArrayLike | None = None,
    dt: float | None = 0,
    *,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    input_groups: Mapping[str, Indices] | None = None,
    output_groups: Mapping[str, Indices] | None = None,
) -> System:
    """Build the standard system x' = A x + B u, y = C x + D u.

    Parameters
    ----------
    A, B, C, D : array_like
        As in `dss`. Given alone, `A` is a model or a gain to convert, which keeps any E it has.
    %(dt, labels)s

    Returns
    -------
    System

    Examples
    --------
    >>> fdi.ss(0.5, 1, 1, 0, 0.1).dt
    0.1
    """
    system = dss(A, B, C, D, dt=dt).with_names(input_names, output_names)
    return system.with_groups(input_groups, output_groups)


@public
@documented(LABELS)
def tf(
    num: str | Polynomials,
    den: Polynomials | None = None,
    dt: float | None = 0,
    *,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    input_groups: Mapping[str, Indices] | None = None,
    output_groups: Mapping[str, Indices] | None = None,
) -> System:
    """Build a system from a transfer function or matrix, which may be improper.

    Parameters
    ----------
    num, den : array_like
        Coefficients, highest power first. For a matrix, ``num[i][j]`` belongs to output i and input
        j, and one `den` may serve all entries. ``tf("s")`` and ``tf("z", dt=...)`` give the
        variable itself, to compute with. For ``"z"`` the default of `dt` is True.
    %(dt, labels)s

    Returns
    -------
    System
        A minimal realization. It has E = None exactly when it is proper.

    Notes
    -----
    Each entry gets a balanced companion form. Staircase reductions then remove common factors and
    shared poles, and the frequency response confirms each removal.

    Examples
    --------
    >>> s = fdi.tf("s")
    >>> (s + 2) / (s**2 + 3 * s + 1)
    System: 1 output, 1 input, 2 states, continuous time
      (s + 2) / (s^2 + 3 s + 1)
    >>> fdi.tf([[[1], [1, 0]]], [1, 1]).order
    1
    """
    step = sample_time.checked(dt)
    if isinstance(num, str):
        if den is not None:
            raise TypeError(f"tf({num!r}) takes no den; give a sample time as dt=...")
        if arguments.choice(num, "num", ("s", "z")) == "s" and step:
            raise ValueError(f"'s' is the variable of continuous time, but dt is {step:g}; use 'z'")
        entries = [[Fraction(np.array([1.0, 0]), np.ones(1))]]
        step = step or (sample_time.ANY_DISCRETE if num == "z" else 0.0)
    elif den is None:
        raise TypeError(
            "tf needs den as well as num; dss converts a model or a constant gain, and formulas "
            "shows a system as transfer functions"
        )
    else:
        entries = checked_fractions(num, den)
    g = realize(entries, step)
    inputs = Signals.checked(g.inputs, "input", input_names, input_groups)
    outputs = Signals.checked(g.outputs, "output", output_names, output_groups)
    return System(g, inputs, outputs, entries[0][0] if g.d.shape == (1, 1) else None)


@public
@documented(LABELS)
def zpk(
    z: ArrayLike | Sequence[Sequence[ArrayLike]],
    p: ArrayLike | Sequence[Sequence[ArrayLike]],
    k: ArrayLike,
    dt: float | None = 0,
    *,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    input_groups: Mapping[str, Indices] | None = None,
    output_groups: Mapping[str, Indices] | None = None,
) -> System:
    """Build the system k (s - z1) (s - z2) ... / ((s - p1) (s - p2) ...), which may be improper.

    Parameters
    ----------
    z, p : array_like
        The zeros and the poles. Complex ones come in conjugate pairs, and a zero that equals a pole
        cancels it. For a matrix, the lists ``z[i][j]`` and ``p[i][j]`` belong to output i and input
        j, and one list may serve all entries.
    k : float or array_like
        The leading coefficient, which is not the gain at frequency 0. For a matrix, ``k[i][j]``, or
        one number for all entries.
    %(dt, labels)s

    Returns
    -------
    System
        It has E = None exactly when it is proper. A scalar system remembers its roots, and so do
        its inverse and its products with others from `zpk`: `poles` and `zeros` return them as
        given. Sums and feedback loops are formed in state space.

    Notes
    -----
    Each entry is a series of first and second order sections, whose matrices come straight from
    the roots, so a high order or fast sampling does no harm. Zeros join the nearest poles. The
    sections are ordered and scaled to keep the peak gain between them near 1, as is usual for
    digital filters in cascade form. Staircase reductions merge the poles that entries share. If
    that would spoil the response, each entry keeps its own states, with an `AccuracyWarning`.

    Examples
    --------
    >>> fdi.zpk([-2], [-1 + 3j, -1 - 3j, -5], 25)
    System: 1 output, 1 input, 3 states, continuous time
      zeros    -2
      poles    -1+-3j, -5
      gain     25
    >>> fdi.zpk([[[], [0]]], [-1], [[2, 3]])(1).real
    array([[1. , 1.5]])
    """
    entries = checked_factors(z, p, k)
    g = realize_factored(entries, sample_time.checked(dt))
    inputs = Signals.checked(g.inputs, "input", input_names, input_groups)
    outputs = Signals.checked(g.outputs, "output", output_names, output_groups)
    return System(g, inputs, outputs, entries[0][0] if g.d.shape == (1, 1) else None)
