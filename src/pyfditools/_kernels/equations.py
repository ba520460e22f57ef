"""Lyapunov and Riccati equations, by SLICOT."""

import numpy as np
import slycot
from slycot.exceptions import SlycotError

from .._arguments import Array
from .._errors import AccuracyError


def _mode(discrete: bool) -> str:
    return "D" if discrete else "C"


def gramian_factor(a: Array, c: Array, discrete: bool) -> Array:
    """Upper triangular U such that U'U is the observability Gramian of a stable pair (SB03OD)."""
    n, p = len(a), len(c)
    if not (n and p):
        return np.zeros((n, n))
    padded = np.zeros((n, n), order="F")
    padded[:p] = np.linalg.qr(c, mode="r") if p > n else c
    try:
        u, scale, _ = slycot.sb03od(
            n, n, np.array(a, order="F"), np.eye(n), padded, _mode(discrete), ldwork=70 * n
        )
    except SlycotError as error:
        raise AccuracyError(f"SLICOT's SB03OD failed with INFO = {error.info}") from error
    return np.triu(u) / scale


def riccati(a: Array, b: Array, q: Array, r: Array, s: Array, discrete: bool) -> Array:
    """The stabilizing solution for the weights [Q S; S' R], by SB02OD. No empty sizes.

    The routine works on the extended pencil, so R may be singular in discrete time.
    """
    n, m = b.shape
    a, b, q, r, s = (np.array(x, order="F") for x in (a, b, q, r, s))
    try:
        return slycot.sb02od(n, m, a, b, q, r, _mode(discrete), L=s, ldwork=80 * (2 * n + m))[0]
    except SlycotError as error:
        raise AccuracyError(f"SLICOT's SB02OD failed with INFO = {error.info}") from error


def lyapunov(a: Array, w: Array, discrete: bool) -> Array:
    """Solve A'X + XA + W = 0, or A'XA - X + W = 0, for a stable A and symmetric W (SB03MD)."""
    if not a.size:
        return w
    try:
        _, _, x, scale, *_ = slycot.sb03md57(np.array(a, order="F"), C=-w, dico=_mode(discrete))
    except SlycotError as error:
        raise AccuracyError(f"SLICOT's SB03MD failed with INFO = {error.info}") from error
    return x / scale
