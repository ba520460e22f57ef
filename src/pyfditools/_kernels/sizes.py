"""Norms of small matrices, and of stacks of them. See fortran/small_matrices.f90."""

from __future__ import annotations

from functools import lru_cache
from math import prod

import numpy as np

from .._arguments import Array
from . import _compiled  # type: ignore[attr-defined]


def largest_square(x: Array) -> float:
    """The largest sum of squares of a row or a column of a real matrix."""
    return _compiled.largest_square(x if x.flags.f_contiguous else x.T) if x.size else 0.0


@lru_cache(maxsize=1024)
def _layout(
    shape: tuple[int, ...], axis: int | tuple[int, int]
) -> tuple[tuple[int, ...], tuple[int, ...], Array]:
    """The shape as the kernel wants it, that of the result, and weights that change nothing."""
    first, last = (axis, axis) if isinstance(axis, int) else axis
    before, after = shape[:first], shape[last:][1:]
    return (prod(before), -1, shape[last], prod(after)), before + after, np.ones(shape[last])


def norms(values: Array, axis: int | tuple[int, int], weights: Array | None = None) -> Array:
    """Euclidean norms along one axis, or two adjacent ones.

    The `weights` multiply the leading entries along the last of those, and the rest do not count.
    """
    pages, result, ones = _layout(values.shape, axis)
    weights = ones if weights is None else weights
    if not (values.size and len(weights)):
        return np.zeros(result)
    return _compiled.weighted_norms(values.reshape(pages).T, weights).reshape(result)


def spectral_norms(values: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    if min(values.shape[-2:]) <= 1:
        return norms(values, (-2, -1))
    return np.linalg.svd(values, compute_uv=False)[..., 0]


def gram_norms(values: Array) -> Array:
    """As `spectral_norms`, but from the Gram matrix: faster, if the squares cannot overflow."""
    tall = values if values.shape[-1] <= values.shape[-2] else values.mT
    if tall.shape[-1] > 2:
        return np.sqrt(np.linalg.eigvalsh(tall.conj().mT @ tall)[..., -1])
    if not tall.shape[-1]:
        return np.zeros(values.shape[:-2])
    first, last = tall[..., 0], tall[..., -1]
    upper = np.vecdot(first, first).real
    if tall.shape[-1] == 1:
        return np.sqrt(upper)
    lower, coupling = np.vecdot(last, last).real, abs(np.vecdot(first, last))
    return np.sqrt((upper + lower) / 2 + np.hypot((upper - lower) / 2, coupling))
