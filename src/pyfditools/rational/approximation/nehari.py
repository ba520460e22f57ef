"""Nehari's problem: the stable system nearest to an unstable one.

The computations are in continuous time. Discrete problems arrive through `cayley.to_continuous`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import _arguments as arguments
from ..._arguments import SQRT_EPS, Array, Tolerance
from ..._errors import AccuracyError, NoSolutionError
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils.schur import eigenvalues
from ...systems.balancing import balance
from ...systems.cayley import from_continuous, to_continuous
from ...systems.gramians import NEGLIGIBLE_STATE, balanced_realization
from ...systems.norms import standard_peak
from ...systems.realization import Realization
from ...systems.reduction import irreducible
from ...systems.splitting import split
from ...systems.stability import require_off_boundary
from ...systems.system import System, SystemLike, as_system, realization_of, with_realization
from ..sides import SHARED

# Relative steps above the optimal level, tried in turn until the formulas are well conditioned.
_SLACKS = (0, 1e-7, 1e-5, 1e-3)
# An error within this share of the level has met it.
_LEVEL_MET = 1e-7
# The relative width of the last bracket of a gamma iteration, as in the public signatures.
_DEFAULT_RELTOL = 1e-4

GAMMA_TEXTS = SHARED | {
    "gamma": """
        gamma : float, optional
            Accept any error up to this. If none is that small, the optimum is returned.
        reltol : float, optional
            The relative accuracy to which the least error is sought.
        """,
}


def stable_and_rest(g: Realization) -> tuple[Realization, Realization]:
    """The stable part, with D, and the antistable part."""
    balanced = balance(g)
    stable, rest = split(balanced.system, lambda values: values.real < 0)
    return balanced.restore(stable), balanced.restore(rest)


def reflected(g: Realization) -> Realization:
    """G(-s)."""
    return g.with_(a=-g.a, b=-g.b)


def nehari_distance(antistable: Realization) -> float:
    return float(balanced_realization(reflected(antistable))[1].max(initial=0))


def _glover(g: Realization, values: Array, gamma: float) -> Realization:
    """Glover's formulas, for a balanced G(-s). They are optimal if gamma is its Hankel norm."""
    top = values >= gamma * (1 - SQRT_EPS)
    u = np.zeros_like(g.d)
    if top.any():
        left, _, right = np.linalg.svd(g.c[:, top] @ g.b[top], full_matrices=False)
        u = -left @ right
    g, sigma = g.states(~top), values[~top]
    a = gamma**2 * g.a.T + sigma[:, None] * g.a * sigma - gamma * g.c.T @ u @ g.b.T
    b, c = sigma[:, None] * g.b + gamma * g.c.T @ u, g.c * sigma + gamma * u @ g.b.T
    root = np.sqrt(gamma**2 - sigma**2)
    return g.with_(a=a / root / root[:, None], b=b / root[:, None], c=c / root, d=g.d - gamma * u)


def nehari(antistable: Realization, gamma: float = 0.0) -> Realization:
    """A stable X within gamma of G, or as near as can be."""
    g, values = balanced_realization(reflected(antistable))
    if not g.order:
        return g
    # States near rounding would only spoil the formulas.
    kept = values[: g.order] > NEGLIGIBLE_STATE * values[0]
    g, values, best = g.states(kept), values[: g.order][kept], None
    # The optimum is singular if the largest values nearly coincide. A little above it is not.
    for slack in _SLACKS:
        level = max(gamma, values[0]) * (1 + slack)
        x = _glover(g, values, level)
        if (eigenvalues(x.a).real < 0).all():
            error = standard_peak(antistable - x).gain
            best = min(best or (error, x), (error, x), key=lambda pair: pair[0])
            if error <= level * (1 + _LEVEL_MET):
                break
    if best is None:
        raise AccuracyError(
            "rounding made the Nehari approximation unstable; reduce the model with gbalmr, or "
            "allow a larger error"
        )
    return best[1]


def stable_projection(g: Realization, discrete: bool) -> tuple[Realization, Realization]:
    """The nearest stable system in L2, and the rest. If `discrete`, L2 is that of the circle."""
    stable, rest = stable_and_rest(g)
    if not discrete:
        return stable, rest
    # The value at z = 0, or s = -1, is the mean over the circle.
    mean = -rest.c @ np.linalg.solve(np.eye(rest.order) + rest.a, rest.b)
    return stable.with_(d=stable.d + mean), rest.with_(d=-mean)


def checked_finite_gain(g: Realization, name: str, tol: float, offset: float | None) -> Realization:
    """An irreducible realization of an argument that must have a finite peak gain."""
    g = irreducible(g, tol)
    require_off_boundary(g, name, offset)
    return g


def iteration_options(gamma: float | None, reltol: float | None) -> tuple[float | None, float]:
    level = None if gamma is None else arguments.number(gamma, "gamma", 0)
    return level, _DEFAULT_RELTOL if reltol is None else arguments.number(reltol, "reltol", 0, 1)


@stored
class NehariApproximation(NamedTuple):
    sysx: System
    s1: float


@public
@documented(GAMMA_TEXTS)
def gnehari(
    sys: SystemLike,
    gamma: float | None = None,
    tol: Tolerance = 0,
    *,
    offset: float | None = None,
) -> NehariApproximation:
    """Find the stable X that is nearest to G in the L-infinity norm.

    Parameters
    ----------
    sys : System
    gamma : float, optional
        Settle for any error up to this.
    %(tol, band)s

    Returns
    -------
    sysx : System
    s1 : float
        The least error, which is the Hankel norm of the mirror image of the unstable part.

    Raises
    ------
    NoSolutionError
        If gamma is below `s1`, or G has a pole on the stability boundary.

    Notes
    -----
    K. Glover, All optimal Hankel-norm approximations of linear multivariable systems and their
    L-infinity error bounds, Int. J. Control 39, 1984. Discrete systems go through a bilinear map.

    Examples
    --------
    >>> X, s1 = fdi.gnehari(fdi.tf(1, [1, -1]))
    >>> X.D.round(10), round(s1, 10)
    (array([[-0.5]]), 0.5)
    """
    system, level = as_system(sys, "sys"), iteration_options(gamma, None)[0]
    tol, offset = arguments.tolerance(tol, high=1), arguments.optional_offset(offset)
    stable, rest = stable_and_rest(
        to_continuous(checked_finite_gain(realization_of(system), "sys", tol, offset))
    )
    least = nehari_distance(rest)
    if level is not None and level < least * (1 - SQRT_EPS):
        raise NoSolutionError(
            f"gamma = {level:g} is below the least error that is possible, {least:g}; raise "
            "gamma, or leave it out"
        )
    x = stable + nehari(rest, level or 0.0)
    return NehariApproximation(with_realization(system, from_continuous(x, system.dt)), least)
