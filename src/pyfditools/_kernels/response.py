"""Condensed forms for frequency responses, the peak gain and the H2 norm."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]
from .slicot import call, check

# The relative accuracy at which AB13DD stops refining the peak gain.
_PEAK_ACCURACY = 1e-10
# Complex multiplications that take about a tenth of a second.
_WORK_OF_A_CALL = 10**8
# Up to this order, making an identity matrix costs as much as using it.
_SMALL = 32


_small_unit = lru_cache(np.eye)


def _unit(order: int) -> Array:
    """For kernels that only read it."""
    return (_small_unit if order <= _SMALL else np.eye)(order).T


def _batches(points: Array, work: int) -> list[Array]:
    """Few enough points for each call that Ctrl-C is heard soon. Each takes this much work."""
    count = max(_WORK_OF_A_CALL // work, 1)
    return [points] if len(points) <= count else np.split(points, range(count, len(points), count))


def _joined(parts: Sequence[Array]) -> Array:
    """Fortran's results, with the points along axis 0."""
    return parts[0].T if len(parts) == 1 else np.concatenate([x.T for x in parts])


def direct_response(
    a: Array, e: Array | None, b: Array, c: Array, d: Array, points: Array, refine: bool
) -> Array:
    """C (point E - A)^-1 B + D, with the points along axis 0."""
    if not (a.size and d.size and len(points)):
        return np.zeros((len(points), 1, 1), complex) + d
    e, batches = _unit(len(a)) if e is None else e, _batches(points, a.size * sum(b.shape))
    return _joined([_compiled.direct_response(a, e, b.T, c, d.T, x, refine) for x in batches])


def hessenberg_form(a: Array, e: Array | None, b: Array, c: Array) -> tuple[Array, ...]:
    """(A, E, B, C) rotated to a Hessenberg A and a triangular E. No empty sizes."""
    if e is None:
        a, b, c = _compiled.hessenberg_similarity(a, b, c)
        return a, _unit(len(a)), b, c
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
    batches = _batches(points, form[0].size * form[2].shape[1])
    values, sizes = zip(*(_compiled.hessenberg_response(*form, x) for x in batches), strict=True)
    return _joined(values), _joined(sizes)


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
