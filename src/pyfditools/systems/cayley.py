"""The bilinear map between discrete and continuous time that keeps stability and peak gains."""

import numpy as np

from .balancing import with_balanced_states
from .nondynamic import residualized
from .realization import Realization


def _cayley(g: Realization, sign: int, dt: float) -> Realization:
    g = with_balanced_states(g)
    a, e = g.a, g.full_e
    pivot = e + sign * a
    c, b = np.linalg.solve(pivot.T, g.c.T).T, np.linalg.solve(pivot, g.b)
    a = np.linalg.solve(pivot, a - sign * e)
    return Realization(a, 2**0.5 * b, 2**0.5 * c @ e, g.d - sign * g.c @ b, None, dt)


def to_continuous(g: Realization) -> Realization:
    """A standard system in s, where z = (1 + s) / (1 - s). There must be no pole on the boundary.

    The map keeps stability and peak gains. A system that is already continuous keeps its variable.
    """
    return _cayley(g, 1, 0.0) if g.discrete else residualized(g)


def from_continuous(g: Realization, dt: float, stable: bool = True) -> Realization:
    """Undo `to_continuous`. A system that is not stable can come back improper."""
    if not dt:
        return g
    return _cayley(g, -1, dt) if stable else residualized(g.substituted(1, -1, 1, 1, dt))


def warped(g: Realization, center: float) -> Realization:
    """A stable, discrete G in w = (z - center) / (1 - center z). The negative center undoes it.

    This keeps the unit disc, and spreads the poles of a finely sampled system across it.
    """
    g = g.without_e()
    pivot, factor = np.eye(g.order) - center * g.a, np.sqrt(1 - center**2)
    c, b = np.linalg.solve(pivot.T, g.c.T).T, np.linalg.solve(pivot, g.b)
    a = np.linalg.solve(pivot, g.a - center * np.eye(g.order))
    return Realization(a, factor * b, factor * c, g.d + center * g.c @ b, None, g.dt)
