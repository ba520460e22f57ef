"""DSTOOLS' functions for Nehari and least distance problems."""

from __future__ import annotations

from typing import Any, NamedTuple, Self

from .. import _arguments as arguments
from .._arguments import SQRT_EPS
from .._errors import NoSolutionError
from .._kernels.entry import documented, public
from ..systems.cayley import from_continuous, to_continuous
from ..systems.norms import standard_peak
from ..systems.realization import Realization
from ..systems.reduction import irreducible
from ..systems.stability import require_off_boundary
from ..systems.system import System, SystemLike, as_system
from .common import RIGHT
from .common import SHARED as COMMON
from .coprime import stable_numerator
from .distance import GammaIteration, nehari, nehari_distance, stable_and_rest
from .matching import Blocks

SHARED = COMMON | {
    "gamma": """
        gamma : float, optional
            Settle for any error up to this. If it cannot be had, the optimum is returned.
        reltol : float, optional
            The iteration ends when its bracket is this narrow, relative to the optimum.
        """,
}


def bounded(g: Realization, name: str, tol: float, offset: float | None) -> Realization:
    """An irreducible realization of an argument that must have a finite peak gain."""
    g = irreducible(g, tol)
    require_off_boundary(g, name, offset)
    return g


def iteration_options(gamma: Any, reltol: Any) -> tuple[float | None, float]:
    level = None if gamma is None else arguments.number(gamma, "gamma", 0)
    return level, 1e-4 if reltol is None else arguments.number(reltol, "reltol", 0, 1)


def require_reachable(gamma: float | None, second: Realization) -> None:
    if gamma is not None and gamma < (floor := standard_peak(second).gain):
        raise NoSolutionError(
            f"gamma = {gamma:g} is below {floor:g}, the peak gain of the part that no X can match"
        )


class NehariApproximation(NamedTuple):
    sysx: System
    s1: float


@public
@documented(SHARED)
def gnehari(
    sys: SystemLike,
    gamma: float | None = None,
    tol: float | None = 0,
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
    stable, rest = stable_and_rest(to_continuous(bounded(system._realization, "sys", tol, offset)))
    least = nehari_distance(rest)
    if level is not None and level < least * (1 - SQRT_EPS):
        raise NoSolutionError(f"gamma = {level:g} is below the least error, {least:g}")
    x = stable + nehari(rest, level or 0.0)
    return NehariApproximation(system._with(from_continuous(x, system.dt)), least)


class _Distance(NamedTuple):
    sysx: System
    mindist: float


class LeastDistance(_Distance):
    """The pair (sysx, mindist), which also has the attribute `info`."""

    info: GammaIteration | None

    def with_info(self, info: GammaIteration | None) -> Self:
        self.info = info
        return self


@public
@documented(SHARED)
def glinfldp(
    sys1: SystemLike,
    sys2: SystemLike | int | None = None,
    *,
    tol: float | None = 0,
    gamma: float | None = None,
    reltol: float | None = 1e-4,
    offset: float | None = None,
) -> LeastDistance:
    """Find the stable X that minimizes the L-infinity norm of [G1 - X, G2].

    Parameters
    ----------
    sys1, sys2 : System
        G1 and G2. If `sys2` is an integer k, then `sys1` is [G1 G2] and G2 has its last k columns.
        Without G2 this is Nehari's problem.
    %(tol, gamma, band)s

    Returns
    -------
    sysx : System
    mindist : float
        The norm that X achieves. The result's attribute `info` is a `GammaIteration`, with the
        bounds, the last bracket and the number of steps.

    Raises
    ------
    NoSolutionError
        If gamma is below the peak gain of G2, or there is a pole on the stability boundary.

    Notes
    -----
    The gamma iteration of A. Varga, Numerically reliable methods for optimal design of fault
    detection filters, 2005, section IV: a bisection, with a spectral factor and a Hankel norm at
    each level. It takes 60 steps at most, and warns if X misses the bracket.

    Examples
    --------
    >>> result = fdi.glinfldp(fdi.tf(1, [1, -1]), 0.5)
    >>> round(result.mindist, 3), result.info.converged
    (0.707, True)
    """
    tol, offset = arguments.tolerance(tol, high=1), arguments.optional_offset(offset)
    level, reltol = iteration_options(gamma, reltol)
    first, second = RIGHT.parts(sys1, 0 if sys2 is None else sys2, ("sys1", "sys2"))
    first, second = bounded(first.dual, "G1", tol, offset), bounded(second.dual, "G2", tol, offset)
    blocks = Blocks(to_continuous(first), stable_numerator(to_continuous(second)), first.dt)
    require_reachable(level, blocks.second)
    y, distance, iteration = blocks.nearest(False, level, reltol)
    return LeastDistance(System(y.dual), distance).with_info(iteration)
