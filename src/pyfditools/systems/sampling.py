"""Discrete-time equivalents of continuous-time systems."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .. import _arguments as arguments
from .._kernels.entry import public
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


@public
def c2d(
    sys: SystemLike, dt: float, method: str | None = "zoh", *, prewarp: float | None = None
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

    Returns
    -------
    System

    Notes
    -----
    The holds come from one matrix exponential (C. Van Loan, Computing integrals involving the
    matrix exponential, IEEE Trans. Automatic Control 23, 1978).

    Examples
    --------
    >>> fdi.c2d(fdi.tf(1, [1, 0]), 0.1)(2).real.round(10)
    array([[0.1]])
    """
    system, step = as_system(sys, "sys"), arguments.number(dt, "dt", 0, strict=True)
    rule = arguments.choice(method, "method", ("zoh", "foh", "tustin", "bilinear"))
    if system.dt:
        raise ValueError(f"sys is already discrete, with dt = {system.dt:g}")
    if rule in ("zoh", "foh"):
        if prewarp is not None:
            raise ValueError("prewarp needs method='tustin'")
        g = proper_realization(system, "sys", "it has no hold equivalent; use method='tustin'")
        return with_realization(
            system, _held(g, step, rule == "foh") if g.order else g.with_(dt=step)
        )
    k = 2 / step
    if prewarp is not None:
        omega = arguments.number(prewarp, "prewarp", 0, np.pi / step, strict=True)
        k = omega / np.tan(omega * step / 2)
    return with_realization(
        system, residualized(realization_of(system).substituted(k, -k, 1, 1, step))
    )
