"""Norms along the axes of an array. See fortran/sizes.f90."""

from __future__ import annotations

from math import prod

import numpy as np

from .._arguments import Array
from . import _compiled


def largest_square(x: Array) -> float:
    """The largest sum of squares of a row or a column of a real matrix."""
    return _compiled.largest_square(x if x.flags.f_contiguous else x.T) if x.size else 0.0


def norms(values: Array, axis: int | tuple[int, int], weights: Array | None = None) -> Array:
    """Euclidean norms along one axis, or two adjacent ones.

    The `weights` multiply the leading entries along the last of those, and the rest do not count.
    """
    shape = values.shape
    first, last = (axis, axis) if isinstance(axis, int) else axis
    before, after = shape[:first], shape[last:][1:]
    if weights is None:
        weights = np.empty(shape[last])
        weights.fill(1)
    if not (values.size and len(weights)):
        return np.zeros(before + after)
    pages = values.reshape(prod(before), -1, shape[last], prod(after))
    result: Array = _compiled.weighted_norms(pages.T, weights)
    return result.T.reshape(before + after)


def spectral_norms(values: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    if min(values.shape[-2:]) <= 1:
        return norms(values, (-2, -1))
    return np.linalg.svd(values, compute_uv=False)[..., 0]


def whitened(values: Array, noise: Array, floor: Array) -> Array:
    """L^-1 values at each point, where L L^H = noise noise^H + diag(floor)^2 is lower triangular."""
    result = np.array(values / floor[:, None], order="C")
    if result.size and noise.any():
        _compiled.whiten(result.T, (noise / floor[:, None]).T)
    return result
