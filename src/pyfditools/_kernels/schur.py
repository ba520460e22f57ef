"""Real Schur forms and their reordering, by LAPACK. E is None for the identity.

Each routine returns (A, E, Q, Z), the first two being Q'AZ and Q'EZ.
"""

from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from .._arguments import Array
from .._errors import AccuracyError

Form: TypeAlias = tuple[Array, Array | None, Array, Array]


def _check(info: int, task: str) -> None:
    if info:
        raise AccuracyError(f"LAPACK could not {task} (INFO = {info})")


def eigenvalues(a: Array) -> Array:
    if not a.size:
        return np.zeros(0, complex)
    _check(not np.isfinite(a).all(), "reduce a matrix that has overflowed")
    real, imaginary, _, _, info = lapack.dgeev(a, 0, 0, 70 * len(a) + 5000)
    _check(info, "compute eigenvalues")
    values: Array = real + 1j * imaginary
    return values


def schur(a: Array, e: Array | None) -> Form:
    _check(not np.isfinite(a).all(), "reduce a matrix that has overflowed")
    work = 70 * len(a) + 5000
    if e is None:
        a, _, _, _, q, _, info = lapack.dgees(lambda *_: 0, a, lwork=work)
        z = q
    else:
        a, e, _, _, _, _, q, z, _, info = lapack.dgges(lambda *_: 0, a, e, lwork=work)
    _check(info, "compute a Schur form")
    return a, e, q, z


def reorder(a: Array, e: Array | None, leading: Array) -> Form:
    """Bring the selected eigenvalues to the top."""
    unit = np.eye(len(a))
    if e is None:
        a, q, *_, info = lapack.dtrsen(leading, a, unit, job="N")
        z = q
    else:
        a, e, _, _, _, q, z, *_, info = lapack.dtgsen(leading, a, e, unit, unit, ijob=0)
    _check(info, "separate eigenvalues that lie too close")
    return a, e, q, z


def decoupling(a: Array, e: Array, k: int) -> tuple[Array, Array]:
    """R and L with A11 R - L A22 = A12 and E11 R - L E22 = E12, for a Schur form split at k."""
    blocks = [(x[:k, :k], x[k:, k:], x[:k, k:]) for x in (a, e)]
    right, left, scale, _, info = lapack.dtgsyl(*blocks[0], *blocks[1])
    _check(info, "decouple two parts whose eigenvalues nearly coincide")
    return right / scale, left / scale
