"""Norms and projections for stacks of small matrices. See fortran/sizes.f90."""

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


def whitened(values: Array, noise: Array, floor: Array) -> Array:
    """L^-1 values at each point, for the triangular L with L L^H = noise noise^H + floor^2."""
    inverse = 1 / floor[:, None]
    result = np.multiply(values, inverse, order="C")
    if result.size and noise.size:
        _compiled.whiten(result.T, (noise * inverse).T)
    return result


def projected(values: Array, span: Array, rank: int) -> Array:
    """At each point, what is left of the columns outside the span, of this rank, of others."""
    if not (rank and values.size and span.size):
        return values
    result: Array = _compiled.project_out(values.T, span.T, rank)
    return result.T


def extended_sets(parts: Array, errors: Array, sets: Array, columns: Array) -> tuple[Array, Array]:
    """Those sets, each with one column projected out of all, and the new bounds on their errors.

    `parts` has the axes (set, column, point, output), and `errors` the first three.
    """
    pivots, bounds = parts[sets, columns], errors[sets, columns]
    parts, errors = np.ascontiguousarray(parts[sets]), np.ascontiguousarray(errors[sets])
    if parts.size:
        _compiled.remove_pivots(parts.T, errors.T, pivots.T, bounds.T)
    return parts, errors
