"""DSTOOLS' functions for coprime factorizations."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._errors import AccuracyWarning, warn
from .._kernels.entry import documented, public
from ..pencils.dislocation import Placement
from ..pencils.regions import Dynamics
from ..systems.balancing import balance, evened, rescaled
from ..systems.realization import Realization
from ..systems.reduction import irreducible
from ..systems.response import Response, values_at
from ..systems.stability import require_off_boundary
from ..systems.system import System, SystemLike, as_system
from .common import (
    LEFT,
    RIGHT,
    SHARED,
    Side,
    identity_error,
    product_error,
    require_accurate,
    verified,
)
from .coprime import Factors, factor, mirrored

_LARGE_GAIN = 1e4


class CoprimeFactors(NamedTuple):
    sysn: System
    sysm: System


def checked_factors(g: Realization, dynamics: Dynamics, tol: float, tolmin: float = 0.0) -> Factors:
    """The factors of a balanced G, with G M = N confirmed on a grid."""
    samples = Response(g).sample()

    def attempt(relative: float) -> tuple[Factors, float]:
        factors = factor(
            g, lambda x: ~dynamics.moving(x), Placement(dynamics), tol, tolmin or relative
        )
        m, n = np.split(values_at(factors.joint, samples.points), [g.inputs], axis=1)
        return factors, product_error(samples, m, n)

    return verified(attempt, tolmin or tol, "the coprime factorization")


def _published(
    side: Side, system: System, factors: Factors, mindeg: Any, mininf: Any
) -> CoprimeFactors:
    """From factors in the user's units."""
    if arguments.flag(mininf, "mininf"):
        factors = factors.without_nondynamic()
    if factors.gain > _LARGE_GAIN:
        warn(f"moving the poles took a relative gain of {factors.gain:.1e}", AccuracyWarning)
    inputs, outputs = side.signals(system)
    denominator = factors.denominator(arguments.flag(mindeg, "mindeg") or not factors.moved)
    return CoprimeFactors(
        side.system(factors.numerator, inputs, outputs), side.system(denominator, inputs, inputs)
    )


def _stable_factors(
    side: Side,
    sys: SystemLike,
    tol: Any,
    tolmin: Any,
    smarg: Any,
    sdeg: Any,
    poles: Any,
    mindeg: Any,
    mininf: Any,
) -> CoprimeFactors:
    system = as_system(sys, "sys")
    tolerances = arguments.tolerance(tol, high=1), arguments.tolerance(tolmin, "tolmin")
    # A hidden mode would become a zero that both factors share.
    balanced = balance(irreducible(side.turn(system._realization), tolerances[1]))
    dynamics = Dynamics.stabilizing(system.dt > 0, smarg, sdeg, poles).in_time_unit(balanced.time)
    factors = checked_factors(balanced.system, dynamics, *tolerances)
    units = np.r_[balanced.inputs, 1 / balanced.outputs]
    joint = evened(rescaled(factors.joint, units, 1 / balanced.inputs, 1 / balanced.time))
    return _published(side, system, factors._replace(joint=joint), mindeg, mininf)


_SHARED = SHARED | {
    "tolmin": """
        tolmin : float, optional
            A mode that the balanced inputs reach, or the outputs see, by less than this is deleted
            first. The default, 0, chooses the threshold.
        """,
    "dynamics": """
        smarg : float, optional
            Poles with a real part (in discrete time, modulus) above this are moved, as are infinite
            ones. By default, those that are not stable by 1.5e-8.
        sdeg : float, optional
            The real part (modulus) they get. The default is `smarg` if given, else -0.05 (0.95).
        poles : array_like, optional
            Stable, self-conjugate targets, used before `sdeg`.
        """,
    "orders": """
        mindeg : bool, optional
            Give M its least order, and not the states of N.
        mininf : bool, optional
            Remove the non-dynamic modes from both factors.
        """,
    "factors": """
        Returns
        -------
        sysn, sysm : System
            N and M.
        """,
    "method": """
        Notes
        -----
        Recursive pole dislocation in a generalized Schur form. See A. Varga, Computation of coprime
        factorizations of rational matrices, Linear Algebra and its Applications 271, 1998.
        """,
}


@public
@documented(_SHARED)
def grcf(
    sys: SystemLike,
    *,
    tol: float | None = 0,
    tolmin: float | None = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: bool | None = False,
    mininf: bool | None = False,
) -> CoprimeFactors:
    """Factor G = N M^-1, with N and M stable, proper and right coprime.

    Parameters
    ----------
    sys : System
    %(tol, tolmin, dynamics, orders)s

    %(factors)s

    %(method)s

    Examples
    --------
    >>> N, M = fdi.grcf(fdi.tf(1, [1, -1]), sdeg=-2)
    >>> M.zeros().real.round(10), M.poles().real.round(10)
    (array([1.]), array([-2.]))
    """
    return _stable_factors(RIGHT, sys, tol, tolmin, smarg, sdeg, poles, mindeg, mininf)


@public
@documented(_SHARED)
def glcf(
    sys: SystemLike,
    *,
    tol: float | None = 0,
    tolmin: float | None = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: bool | None = False,
    mininf: bool | None = False,
) -> CoprimeFactors:
    """Factor G = M^-1 N, with N and M stable, proper and left coprime.

    Parameters
    ----------
    sys : System
    %(tol, tolmin, dynamics, orders)s

    %(factors)s

    %(method)s

    Examples
    --------
    >>> N, M = fdi.glcf(fdi.tf("s"), poles=[-3], mininf=True)
    >>> N.poles().real.round(10)
    array([-3.])
    """
    return _stable_factors(LEFT, sys, tol, tolmin, smarg, sdeg, poles, mindeg, mininf)


def _inner_factors(
    side: Side, sys: SystemLike, tol: Any, tolmin: Any, offset: Any, mindeg: Any, mininf: Any
) -> CoprimeFactors:
    system = as_system(sys, "sys")
    g = side.turn(system._realization)
    tolerances = arguments.tolerance(tol, high=1), arguments.tolerance(tolmin, "tolmin")
    g = irreducible(g, tolerances[1])
    require_off_boundary(g, "sys", arguments.optional_offset(offset))
    factors = mirrored(g, tol=tolerances[0])
    error = identity_error([g, factors.denominator()], [factors.numerator])
    require_accurate(error, "the coprime factorization", max(tolerances))
    # The gain is no matter of choice here, so a large one is not worth a warning.
    return _published(side, system, factors._replace(gain=0.0), mindeg, mininf)


_SHARED["boundary"] = """
    Raises
    ------
    NoSolutionError
        If G has a pole on the stability boundary, or in continuous time at infinity.
    """


@public
@documented(_SHARED)
def grcfid(
    sys: SystemLike,
    *,
    tol: float | None = 0,
    tolmin: float | None = 0,
    offset: float | None = None,
    mindeg: bool | None = False,
    mininf: bool | None = False,
) -> CoprimeFactors:
    """Factor G = N M^-1, with N stable and M inner. Unstable poles are mirrored.

    Parameters
    ----------
    sys : System
    %(tol, tolmin, band, orders)s

    %(factors)s

    %(boundary)s

    %(method)s

    Examples
    --------
    >>> N, M = fdi.grcfid(fdi.tf(1, [1, -2]))
    >>> N.poles().real.round(10), round(M.norm(np.inf), 10)
    (array([-2.]), 1.0)
    """
    return _inner_factors(RIGHT, sys, tol, tolmin, offset, mindeg, mininf)


@public
@documented(_SHARED)
def glcfid(
    sys: SystemLike,
    *,
    tol: float | None = 0,
    tolmin: float | None = 0,
    offset: float | None = None,
    mindeg: bool | None = False,
    mininf: bool | None = False,
) -> CoprimeFactors:
    """Factor G = M^-1 N, with N stable and M inner. Unstable poles are mirrored.

    Parameters
    ----------
    sys : System
    %(tol, tolmin, band, orders)s

    %(factors)s

    %(boundary)s

    %(method)s

    Examples
    --------
    >>> N, M = fdi.glcfid(fdi.tf(1, [1, -2]))
    >>> N.poles().real.round(10), round(M.norm(np.inf), 10)
    (array([-2.]), 1.0)
    """
    return _inner_factors(LEFT, sys, tol, tolmin, offset, mindeg, mininf)
