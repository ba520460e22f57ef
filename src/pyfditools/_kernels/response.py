"""Condensed forms for frequency responses, the peak gain and the H2 norm."""

import numpy as np
from scipy.linalg import lapack

from .._arguments import Array
from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]
from .slicot import call, check

# The relative accuracy at which AB13DD stops refining the peak gain.
_PEAK_ACCURACY = 1e-10


def hessenberg(a: Array) -> tuple[Array, Array]:
    """H = Q' A Q and Q, whose first column is the first unit vector."""
    n = len(a)
    if n < 3:
        return a.copy(), np.eye(n)
    reflectors, tau, _ = lapack.dgehrd(a, lwork=70 * n + 4200)
    return np.triu(reflectors, -1), lapack.dorghr(reflectors, tau, lwork=70 * n)[0]


def hessenberg_form(a: Array, e: Array | None, b: Array, c: Array) -> tuple[Array, ...]:
    """(A, E, B, C) rotated to a Hessenberg A and a triangular E. No empty sizes."""
    if e is None:
        h, q = hessenberg(a)
        form = h, np.eye(len(a), order="F"), q.T @ b, c @ q
    else:
        *form, info = _compiled.tg01bd(a, e, b, c)
        check("tg01bd", info)
    return tuple(np.asfortranarray(x) for x in form)


def hessenberg_eigenvalues(h: Array) -> Array:
    real, imaginary, info = _compiled.dhseqr(h) if np.isfinite(h).all() else (0, 0, -1)
    if info:
        raise AccuracyError(f"LAPACK's DHSEQR failed with INFO = {info}")
    return np.asarray(real + 1j * imaginary)


def hessenberg_response(form: tuple[Array, ...], points: Array) -> tuple[Array, Array]:
    """C X and the column norms of X = (point E - A)^-1 B, with the points along axis 0."""
    values, sizes = _compiled.hessenberg_response(*form, points)
    return np.ascontiguousarray(values.transpose(2, 0, 1)), sizes.T


def peak_gain(a: Array, b: Array, c: Array, d: Array, discrete: bool) -> tuple[float, float]:
    """The L-infinity norm of a standard system, and its frequency or angle, by AB13DD."""
    n, (p, m) = len(a), d.shape
    modes = "D" if discrete else "C", "I", "N", "D"
    gain, frequency = call("ab13dd", *modes, n, m, p, a, np.eye(n), b, c, d, _PEAK_ACCURACY)
    return float(gain), float(frequency)


def h2_norm(a: Array, b: Array, c: Array, d: Array, discrete: bool) -> float:
    """Of a stable standard system, by AB13BD. In continuous time D is left out."""
    n, (p, m) = len(a), d.shape
    direct = float(np.linalg.norm(d)) if discrete else 0.0
    if not (n and d.size):
        return direct
    dynamic = call("ab13bd", "D" if discrete else "C", "H", n, m, p, a, b, c, 0 * d)
    return float(np.hypot(dynamic, direct))
