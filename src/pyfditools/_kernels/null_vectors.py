"""Null vectors with given poles. See fortran/null_vectors.f90."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]


def orthonormal_pair(poles: Sequence[complex], discrete: bool) -> tuple[Array, Array]:
    """F and g, for stable poles of which each conjugate pair is stated once."""
    if not len(poles):
        return np.zeros((0, 0)), np.zeros((0, 1))
    order = sum(2 if pole.imag else 1 for pole in poles)
    f, g, info = _compiled.orthonormal_functions(order, poles, discrete)
    if info:
        raise AccuracyError(
            "a pole is within rounding of the stability boundary; choose faster poles"
        )
    return f, g


def staircase_vectors(
    matrices: tuple[Array, Array | None, Array],
    steps: Sequence[int],
    weights: Array,
    functions: tuple[Array, Array],
    center: float,
) -> Array:
    """Coefficients with the axes (vector, entry, function), from [B A], E, [D C] and (F, g)."""
    (ba, e, dc), degree = matrices, len(functions[0])
    if not degree:
        free = weights.shape[1] - steps[0]
        return (weights[:, :free] @ dc[:, :free].T)[:, :, None]
    size, e = (0, ba[:1, :1]) if e is None else (len(e), e)
    coefficients: Array = _compiled.staircase_vectors(
        size, ba, e, dc, steps[: degree + 1], weights, *functions, center
    )
    return coefficients.T.reshape(len(weights), len(dc), degree + 1)
