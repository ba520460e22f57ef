"""Our Fortran staircases. See fortran/staircase.f90 for the layout of `w` and `e`."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .._arguments import Array
from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]


def _check(info: int) -> None:
    if info:
        raise AccuracyError("a staircase reduction overflowed; the model's entries are too extreme")


def rq(x: Array) -> tuple[Array, Array]:
    """X = [0 R] Q for a wide X. SciPy's function spends most of its time on asking for workspace."""
    (m, n), work = x.shape, 64 * x.shape[1]
    factors, tau, _, _ = lapack.dgerqf(x, work)
    q = np.zeros((n, n), order="F")
    q[n - m :] = factors
    factors[np.arange(m)[:, None] > np.arange(m - n, m)] = 0
    return factors, lapack.dorgrq(q, tau, work)[0]


def sweep(
    w: Array,
    e: Array,
    order: int,
    tol: float,
    householder: bool,
    imposed: tuple[Sequence[int], Sequence[int]] | None,
) -> tuple[Array, Array, list[int], list[int]]:
    """Deflate the right and infinite structure. Return w, e and the ranks tau and rho."""
    inputs, outputs = e.shape[1] - order, len(e) - order
    if not inputs:
        return w, e, [], []
    if not len(e):
        return w, e, [0], [0]
    ranks = np.full((2, order + 1), -1, np.intc)
    if imposed is not None:
        ranks[:] = 0
        ranks[:, : len(imposed[0])] = imposed
    kernel = _compiled.householder_sweep if householder else _compiled.triangular_sweep
    w, e, tau, rho, steps, info = kernel(w, order, inputs, outputs, e, tol, *ranks)
    _check(info)
    return w, e, tau[:steps].tolist(), rho[:steps].tolist()


def two_chain_sweep(
    w: Array, e: Array, first: int, tol: float, householder: bool
) -> tuple[Array, Array, list[int]]:
    """Return w, e and the sizes of the interleaved blocks a1, b1, a2, b2, ..."""
    order = len(e)
    if not order:
        return w, e, []
    w, e, sizes, blocks, info = _compiled.two_chain_sweep(
        w, order, e.shape[1] - order, e, first, householder, tol
    )
    _check(info)
    return w, e, sizes[:blocks].tolist()
