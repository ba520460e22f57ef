"""The controllable part of a system, and the Kronecker structure of its pencil, by SLICOT."""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .slicot import call, call_compiled

# SLICOT's tolerances are relative and must lie strictly between 0 and 1; 0 asks for its default.
_LEAST_TOL = 1e-300
_MOST_TOL = 0.99


def _relative(level: float, *matrices: Array) -> float:
    """The tolerance that amounts to an absolute threshold: SLICOT judges by Frobenius norms."""
    norm = math.hypot(*(np.linalg.norm(x) for x in matrices))
    return min(max(level / norm, _LEAST_TOL), _MOST_TOL) if norm else _MOST_TOL


def _padded(x: Array, rows: int, columns: int) -> Array:
    result = np.zeros((rows, columns), order="F")
    result[: len(x), : x.shape[1]] = x
    return result


def controllable_part(
    a: Array, e: Array | None, b: Array, c: Array, level: float
) -> tuple[Array, Array | None, Array, Array]:
    """(A, E, B, C) without finite uncontrollable eigenvalues (TB01PD, or TG01JD with an E).

    Blocks of the staircase up to the absolute `level` count as zero.
    """
    (n, m), p = b.shape, len(c)
    # Some versions judge B against itself, and so would find any rounding to have full rank.
    if e is None and not np.linalg.norm(b) > level:
        return a[:0, :0], None, b[:0], c[:, :0]
    b = b if np.linalg.norm(b) > level else np.zeros((n, max(m, 1)))
    tol, width = _relative(level, a, b), max(m, p, 1)
    if e is None:
        padded = _padded(b, n, width), _padded(c, width, n)
        a, b, c, k = call("tb01pd", n, m, width, a, *padded, job="C", equil="N", tol=tol)
    else:
        a, e, b, c, k = call_compiled("tg01jd", a, e, b, _padded(c, width, n), tol)
    return a[:k, :k], e if e is None else e[:k, :k], b[:k, :m], c[:p, :k]


class Kronecker(NamedTuple):
    """The structure of a pencil. Its finite zeros are the eigenvalues of `a` - lambda `e`."""

    a: Array
    e: Array
    jordan_sizes: list[int]  # at infinity
    right: list[int]
    left: list[int]
    rank: int


def kronecker_structure(
    a: Array, e: Array, b: Array, c: Array, d: Array, level: float
) -> Kronecker:
    """Of [A - lambda E, B; C, D] with a diagonal, invertible E, by AG08BD."""
    n, (p, m) = len(a), d.shape
    # The wrapper takes no empty matrix. A zero row and a zero column add one index 0 to each
    # side, and an equation 0 = x adds one simple infinite eigenvalue.
    a, e = _padded(a, n + 1, n + 1), _padded(e, n + 1, n + 1)
    b, c, d = _padded(b, n + 1, m + 1), _padded(c, p + 1, n + 1), _padded(d, p + 1, m + 1)
    a[n, n] = max(abs(x).max() for x in (a, b, c, d)) + 2 * level or 1.0
    tol = _relative(level, a, b, c, d)
    if n:  # one tolerance decides all ranks, and must leave that of E as it is
        diagonal = abs(e.diagonal()[:n])
        tol = min(tol, diagonal.min() / np.linalg.norm(diagonal) / 2)
    work = (n + m + p + 70) * (n + m + p + 7)
    af, ef, rank, _, _, right, jordan, left = call(
        "ag08bd", n + 1, n + 1, m + 1, p + 1, a, e, b, c, d, tol=tol, ldwork=work
    )
    jordan, right, left = (sorted(x.tolist())[1:] for x in (jordan, right, left))
    return Kronecker(af, ef, jordan, right, left, rank - 1)
