"""How faithfully another form of a system reproduces its frequency response."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .realization import Realization
from .response import boundary_points, common_grid

#: Beyond this relative error, fewer than six digits of a response are right.
ACCEPTABLE = 1e-6
# Errors are relative down to 100 dB below the peak gain. Deeper in a stop band they are absolute.
_DEPTH = 1e-5
# Times ACCEPTABLE, this allows for a change of 50 rounding errors in each entry of the matrices.
_NOISE = 1e-8
# A long filter varies evenly over the unit circle, where a logarithmic grid has few points.
_EVEN_POINTS = 24


def value_and_sensitivity(g: Realization, point: complex) -> tuple[Array, Array]:
    """G(point), and its sensitivity to relative changes of the entries, which has no units."""
    pencil = point * g.full_e - g.a
    right, left = np.linalg.solve(pencil, g.b), np.linalg.solve(pencil.T, g.c.T).T
    entries = abs(point * g.full_e) + abs(g.a)
    return g.c @ right + g.d, (abs(left) @ entries + abs(g.c)) @ abs(right) + abs(g.d)


class Reference(NamedTuple):
    """A response with the points along axis 0, and the sizes that errors are relative to."""

    points: Array
    values: Array
    sizes: Array

    @classmethod
    def of(cls, g: Realization) -> Reference:
        points = common_grid([g])
        if g.discrete:  # the irrational shift avoids roots at round frequencies
            omega = (np.arange(_EVEN_POINTS) + np.sqrt(0.5)) * np.pi / _EVEN_POINTS
            points = np.r_[points, boundary_points(omega, 1.0)]
        values = np.full((len(points), *g.d.shape), np.inf, complex)
        noise = np.zeros(values.shape)
        for k, point in enumerate(points):
            with suppress(np.linalg.LinAlgError):  # a point that hits a pole is left out
                values[k], noise[k] = value_and_sensitivity(g, point)
        kept = np.isfinite(values + noise).all(axis=(1, 2))
        moduli = abs(values[kept])
        floor = _DEPTH * moduli.max(axis=0, initial=0) + _NOISE * noise[kept]
        return cls(points[kept], values[kept], moduli + floor + np.finfo(float).tiny)

    def entry(self, i: int, j: int) -> Reference:
        return Reference(self.points, self.values[:, i, j], self.sizes[:, i, j])

    def error(self, values: Array) -> float:
        """The largest relative error of other values at the same points."""
        errors = abs(values - self.values) / self.sizes
        return float(errors.max()) if errors.size and not np.isnan(errors).any() else np.inf
