"""Our Fortran staircases. See fortran/staircase.f90 for the layout of `w` and `e`."""

from collections.abc import Sequence

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]


def _check(info: int) -> None:
    if info:
        raise AccuracyError(
            "the reduction of the model overflowed, as its entries are too extreme; rescale it"
        )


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


def normalize_steps(w: Array, e: Array, rho: Sequence[int]) -> tuple[Array, Array]:
    """Return w and e, for a staircase of these steps that fills all of e."""
    order = len(e)
    if not order:
        return w, e
    w, e = _compiled.normalize_steps(w, order, e.shape[1] - order, e, rho)
    return w, e
