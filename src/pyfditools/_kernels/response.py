"""Condensed forms for frequency responses, the peak gain and the H2 norm."""

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]
from .slicot import call, check

# The relative accuracy at which AB13DD stops refining the peak gain.
_PEAK_ACCURACY = 1e-10


def direct_response(
    a: Array, e: Array, b: Array, c: Array, d: Array, points: Array, refine: bool
) -> Array:
    """C (point E - A)^-1 B + D, with the points along axis 0."""
    if not (a.size and d.size and len(points)):
        return np.zeros((len(points), 1, 1), complex) + d
    values: Array = _compiled.direct_response(a, e, b.T, c, d.T, points, refine)
    return values.T


def hessenberg_form(a: Array, e: Array | None, b: Array, c: Array) -> tuple[Array, ...]:
    """(A, E, B, C) rotated to a Hessenberg A and a triangular E. No empty sizes."""
    if e is None:
        a, b, c = _compiled.hessenberg_similarity(a, b, c)
        return a, np.eye(len(a)).T, b, c
    *form, info = _compiled.tg01bd(a, e, b, c)
    check("tg01bd", info)
    return tuple(form)


def hessenberg_eigenvalues(h: Array) -> Array:
    real, imaginary, info = _compiled.dhseqr(h) if np.isfinite(h).all() else (0, 0, -1)
    if info:
        raise AccuracyError(f"LAPACK's DHSEQR failed with INFO = {info}")
    return np.asarray(real + 1j * imaginary)


def hessenberg_response(form: tuple[Array, ...], points: Array) -> tuple[Array, Array]:
    """C X and the column norms of X = (point E - A)^-1 B, with the points along axis 0."""
    values, sizes = _compiled.hessenberg_response(*form, points)
    return values.T, sizes.T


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
