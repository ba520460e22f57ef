"""Discrete-time equivalents of continuous-time systems."""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from .._kernels.entry import public
from .delays import SAME_INSTANT, checked_delays, in_samples, shifts
from .nondynamic import residualized
from .realization import Realization
from .system import (
    System,
    SystemLike,
    as_system,
    proper_realization,
    realization_of,
    with_realization,
)

# A matrix of this norm makes expm use its approximant of the highest degree.
_FULL_DEGREE = 4.0


def _held(g: Realization, dt: float, linear: bool) -> Realization:
    """Exact for inputs that are constant, or else linear, between the samples."""
    n, m = g.b.shape
    generator = np.zeros((n + 2 * m,) * 2)
    generator[:n, : n + m] = dt * np.hstack([g.a, g.b])
    generator[n : n + m, n + m :] = np.eye(m)
    # Only B is scaled here: a large one would cost accuracy through needless squarings.
    scale = np.r_[
        np.ones(n), np.tile(np.exp2(np.frexp(abs(dt * g.b).max(axis=0, initial=0))[1]), 2)
    ]
    generator[:n] /= scale
    balanced, (states, _) = scipy.linalg.matrix_balance(generator, permute=False, separate=True)
    # For a short step expm would settle for a low degree, which loses the tiny entries of B that
    # decide the zeros. One more, uncoupled mode of this size makes it take its highest.
    padded = scipy.linalg.block_diag(balanced, -_FULL_DEGREE)
    flow = (scipy.linalg.expm(padded)[:-1, :-1] * states[:, None] / states * scale)[:n]
    a, step, ramp = np.hsplit(flow, [n, n + m])
    if linear:
        return Realization(a, step + a @ ramp - ramp, g.c, g.d + g.c @ ramp, None, dt)
    return Realization(a, step, g.c, g.d, None, dt)


def _held_late(g: Realization, dt: float, late: Array, early: Array) -> Realization:
    """Zero-order hold with input j switching at k + late[j], and output i read at k + early[i]."""
    n, m = g.b.shape

    @functools.cache
    def flow(part: float) -> Realization:
        return _held(g, part * dt, False) if part and n else g.with_(a=np.eye(n), b=0 * g.b)

    def state_at(part: float) -> Array:
        """The map from x[k], u[k - 1] and u[k] to the state at k + part."""
        old, new = np.zeros((2, n, m))
        for j, switch in enumerate(np.minimum(late, part)):
            after = flow(part - switch)
            old[:, j], new[:, j] = after.a @ flow(switch).b[:, j], after.b[:, j]
        return np.hstack([flow(part).a, old, new])

    output = np.zeros((g.outputs, n + 2 * m))
    for i, part in enumerate(early):
        switched = late <= part + SAME_INSTANT
        output[i] = g.c[i] @ state_at(part)
        output[i, n:] += np.r_[g.d[i] * ~switched, g.d[i] * switched]
    a, b = np.hsplit(np.vstack([state_at(1.0), np.eye(m, n + 2 * m, n + m)]), [n + m])
    c, d = np.hsplit(output, [n + m])
    return Realization(a, b, c, d, None, dt).states(np.r_[np.ones(n, bool), late > 0])


def _bilinear(g: Realization, dt: float, prewarp: float | None) -> Realization:
    k = 2 / dt
    if prewarp is not None:
        omega = arguments.number(prewarp, "prewarp", 0, np.pi / dt, strict=True)
        k = omega / np.tan(omega * dt / 2)
    return residualized(g.substituted(k, -k, 1, 1, dt))


@public
def c2d(
    sys: SystemLike,
    dt: float,
    method: str | None = "zoh",
    *,
    prewarp: float | None = None,
    input_delay: ArrayLike | None = None,
    output_delay: ArrayLike | None = None,
) -> System:
    """Discretize a continuous-time system.

    Parameters
    ----------
    sys : System
        Its names and groups are kept.
    dt : float
        The sample time.
    method : {'zoh', 'foh', 'tustin'}, optional
        Zero-order hold, triangle hold, or the bilinear rule (also ``'bilinear'``). Only the last
        can take an improper system.
    prewarp : float, optional
        For ``'tustin'``, a frequency below pi / dt at which the two responses are to agree.
    input_delay, output_delay : float or sequence of float, optional
        Delays in the unit of `dt`, one for all signals or one for each. They become states, one
        for each sample begun. ``'zoh'`` is exact for fractions of a sample too, and the other
        methods take only whole samples.

    Returns
    -------
    System

    Notes
    -----
    The holds come from one matrix exponential (C. Van Loan, Computing integrals involving the
    matrix exponential, IEEE Trans. Automatic Control 23, 1978). A fraction of a sample splits the
    interval at the instant where the held input arrives (K. Åström and B. Wittenmark,
    Computer-Controlled Systems, chapter 2).

    Examples
    --------
    >>> fdi.c2d(fdi.tf(1, [1, 0]), 0.1)(2).real.round(10)
    array([[0.1]])
    >>> fdi.c2d(fdi.tf(1, [1, 1]), 0.1, input_delay=0.25).order
    4
    """
    system, step = as_system(sys, "sys"), arguments.number(dt, "dt", 0, strict=True)
    rule = arguments.choice(method, "method", ("zoh", "foh", "tustin", "bilinear"))
    if system.dt:
        raise ValueError(
            f"sys is already discrete, with dt = {system.dt:g}; pass the continuous model"
        )
    p, m = system.shape
    before, late = in_samples(checked_delays(input_delay, "input_delay", m), step)
    after, lag = in_samples(checked_delays(output_delay, "output_delay", p), step)
    fractional = late.any() or lag.any()
    if fractional and rule != "zoh":
        raise ValueError(
            f"method {rule!r} takes only delays that are multiples of dt = {step:g}; use 'zoh', or "
            "multiply sys by delay(time, order=...) first"
        )
    if rule in ("zoh", "foh"):
        if prewarp is not None:
            raise ValueError("prewarp needs method='tustin'")
        g = proper_realization(system, "sys", "it has no hold equivalent; use method='tustin'")
        if fractional:
            # An output that lags by a fraction is read within the interval, and kept for a sample.
            g, after = _held_late(g, step, late, -lag % 1), after + (lag > 0)
        else:
            g = _held(g, step, rule == "foh") if g.order else g.with_(dt=step)
    else:
        g = _bilinear(realization_of(system), step, prewarp)
    if before.any() or after.any():
        g = shifts(after, step) @ g @ shifts(before, step)
    return with_realization(system, g)
