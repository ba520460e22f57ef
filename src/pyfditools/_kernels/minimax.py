"""The objective of a filter with the best gap on many models. See fortran/minimax.f90."""

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]


class SoftRatio:
    """The logarithm of the largest squared leak over the weakest squared fault, smoothed.

    Both are complex and linear in z. `leaks` has the axes (sample, column, unknown), and `faults`
    (fault, point, unknown). None of them is empty.
    """

    def __init__(
        self, leaks: Array, faults: Array, ridge: Array, strong: bool, least: float, minor: float
    ) -> None:
        rows = np.hstack([leaks.real, leaks.imag]), np.stack([faults.real.mT, faults.imag.mT], 2).T
        self._arguments = *map(np.asfortranarray, rows), ridge, strong, least, minor

    def __call__(self, z: Array, power: int, order: int) -> tuple[float, Array, Array]:
        """The value and its derivatives up to this `order`, for a power of 2, 4, 8 and so on."""
        value, slope, curvature = _compiled.soft_ratio(*self._arguments, z, power, order)
        if not np.isfinite(value):
            raise AccuracyError("the responses overflow; rescale the models")
        return value, slope, curvature
