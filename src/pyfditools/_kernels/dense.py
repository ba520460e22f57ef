"""Dense decompositions, straight from LAPACK.

On small matrices, the checks of NumPy's and SciPy's functions cost more than the work.
"""

import numpy as np
from scipy.linalg import blas, lapack

from .._arguments import TINY, Array

# Workspace for each column, which lets LAPACK work in blocks.
_BLOCK = 64


def _triangle(factors: Array) -> Array:
    """In place."""
    for j in range(factors.shape[1]):
        factors[j + 1 :, j] = 0
    return factors


def complete_qr(x: Array) -> tuple[Array, Array]:
    """A square Q and the R of a tall X."""
    rows, columns = x.shape
    factors, tau, _, _ = lapack.dgeqrf(x, _BLOCK * columns)
    q = np.zeros((rows, rows), order="F")
    q[:, :columns] = factors
    return lapack.dorgqr(q, tau, _BLOCK * rows, overwrite_a=True)[0], _triangle(factors)


def right_singular_vectors(x: Array) -> tuple[Array, Array]:
    """A singular value for each column of X, largest first, and their vectors as rows."""
    columns = x.shape[1]
    square = np.zeros((columns, columns))
    if not x.size:
        return np.zeros(columns), np.eye(columns)
    square[: len(x)] = _triangle(lapack.dgeqrf(x, _BLOCK * columns)[0][:columns])
    if not np.isfinite(square).all():
        raise np.linalg.LinAlgError("a matrix has overflowed")
    _, values, vt, info = lapack.dgesdd(square)
    if info:
        raise np.linalg.LinAlgError("a singular value decomposition did not converge")
    return values, vt


def least_singular_value(x: Array) -> float:
    """Of a tall matrix, within a factor of about the square root of its width."""
    r = _triangle(lapack.dgeqrf(x, _BLOCK * x.shape[1])[0][: x.shape[1]])
    return float(lapack.dtrcon(r)[0] * abs(r).sum(axis=0).max())


def over_triangle(x: Array, r: Array) -> Array:
    """X R^-1 for an upper triangular R. It is not finite if R is singular."""
    return blas.dtrsm(1.0, r, x, side=1) if x.size else x


def inverse_root(covariance: Array, least: float = TINY) -> Array:
    """Of symmetric matrices, whose eigenvalues count as at least `least`."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(np.maximum(values, least))[..., None, :] @ vectors.mT
