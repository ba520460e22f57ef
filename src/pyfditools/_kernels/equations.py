"""Lyapunov and Riccati equations, by SLICOT."""

import numpy as np

from .._arguments import Array
from .slicot import call


def _mode(discrete: bool) -> str:
    return "D" if discrete else "C"


def gramian_factor(a: Array, c: Array, discrete: bool) -> Array:
    """Upper triangular U such that U'U is the observability Gramian of a stable pair (SB03OD)."""
    n, p = len(a), len(c)
    if not (n and p):
        return np.zeros((n, n))
    padded = np.zeros((n, n), order="F")
    padded[:p] = np.linalg.qr(c, mode="r") if p > n else c
    u, scale, _ = call("sb03od", n, n, a, np.eye(n), padded, _mode(discrete), ldwork=70 * n)
    return np.triu(u) / scale


def riccati(a: Array, b: Array, q: Array, r: Array, s: Array, discrete: bool) -> Array:
    """The stabilizing solution for the weights [Q S; S' R], by SB02OD. No empty sizes.

    The routine works on the extended pencil, so R may be singular in discrete time.
    """
    n, m = b.shape
    return call("sb02od", n, m, a, b, q, r, _mode(discrete), L=s, ldwork=80 * (2 * n + m))[0]


def hamiltonian_riccati(a: Array, b: Array, q: Array, r: Array, s: Array) -> Array:
    """As `riccati` in continuous time, by SB02MD. Several times faster, but it inverts R."""
    gain, spread = np.split(np.linalg.solve(r, np.hstack([s.T, b.T])), 2, axis=1)
    blocks = a - b @ gain, b @ spread, q - s @ gain
    if not all(np.isfinite(x).all() for x in blocks):
        raise np.linalg.LinAlgError("R is singular")
    return call("sb02md", len(a), *blocks, "C", ldwork=140 * len(a))[0]


def lyapunov(a: Array, w: Array, discrete: bool) -> Array:
    """Solve A'X + XA + W = 0, or A'XA - X + W = 0, for a stable A and symmetric W (SB03MD)."""
    if not a.size:
        return w
    _, _, x, scale, *_ = call("sb03md57", a, C=-w, dico=_mode(discrete))
    return x / scale
