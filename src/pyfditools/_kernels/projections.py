"""Projecting and whitening stacks of small matrices. See fortran/small_matrices.f90."""

from __future__ import annotations

import numpy as np

from .._arguments import Array
from . import _compiled  # type: ignore[attr-defined]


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
