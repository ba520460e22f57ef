"""The public reductions and factorizations of periodic systems."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Flag, Tolerance
from .._errors import AccuracyError, NoSolutionError
from .._kernels.entry import documented, public
from .._storage import stored
from ..systems.signals import inputs_of, outputs_of
from .balancing import Balanced, balance
from .covers import left_cover
from .cycle import Cycle, ahead
from .equations import kalman, stabilizing_gain
from .factorizations import coprime, whitening
from .options import SHARED as SYNTHESIS, checked_dynamics, checked_offset
from .schur import growth_rate
from .staircase import Staircase, annihilator, minimal
from .system import (
    PeriodicLike,
    PeriodicSystem,
    as_periodic,
    cycle_of,
    standard_cycle,
    unpadded,
    with_cycle,
)

#: The whitening has full rank but for its padding, so only rounding may count as zero.
_ZERO_SINGULAR_VALUE = 1e-15
#: `priccati` does not balance, so its rank test must let small entries count.
_UNBALANCED_RANK = 1e-14

_SHARED = SYNTHESIS | {
    "psys": """
        psys : PeriodicSystem
            Causal. It may have an E.
        """,
    "tol": """
        tol : float, optional
            Rank tolerance, relative to the balanced system. The default, 0, chooses one.
        """,
    "coprime": """
        Returns
        -------
        psysn, psysm : PeriodicSystem
            N and M, both stable.

        Notes
        -----
        Recursive assignment in a periodic Schur form. The change of each modulus is spread over the
        period, since making it at one instant loses all accuracy.
        """,
}


def _balanced(psys: PeriodicLike, tol: Tolerance) -> tuple[PeriodicSystem, Balanced, float]:
    """The argument, a minimal and balanced realization of it, and the tolerance."""
    system, relative = as_periodic(psys, "psys"), arguments.tolerance(tol, high=1)
    balanced = balance(standard_cycle(system, "psys"))
    return system, balanced._replace(system=minimal(balanced.system, relative)), relative


def _without_e(psys: PeriodicLike) -> tuple[PeriodicSystem, Cycle]:
    system = as_periodic(psys, "psys")
    if cycle_of(system).e is not None:
        raise ValueError("psys has an E; pminreal gives a standard realization")
    return system, cycle_of(system)


@public
@documented(_SHARED)
def pminreal(psys: PeriodicLike, tol: Tolerance = 0) -> PeriodicSystem:
    """Compute a minimal standard realization, whose order generally varies from step to step.

    Parameters
    ----------
    %(psys, tol)s

    Returns
    -------
    PeriodicSystem

    Notes
    -----
    The staircase of `pstaircase`, without outputs, and then on the dual. It can overlook a hidden
    mode behind a chain of more than about twenty steps.

    Examples
    --------
    >>> fdi.periodic.pminreal(fdi.periodic.pss([0, 0.5], [1, 1], [1, 0])).orders
    array([1, 1])
    """
    system, balanced, _ = _balanced(psys, tol)
    return with_cycle(system, balanced.restore(balanced.system))


@stored
class PeriodicStaircase(NamedTuple):
    Z: tuple[Array, ...]
    ranks: Array
    K: tuple[Array, ...]


@public
def pstaircase(psys: PeriodicLike, tol: Tolerance = 0) -> PeriodicStaircase:
    """Split off the right and infinite Kronecker structure of a periodic system pencil.

    Parameters
    ----------
    psys : PeriodicSystem
        Without E. It is not balanced.
    tol : float, optional
        Rank tolerance, relative to the largest entry. The default, 0, stands for 1e-10.

    Returns
    -------
    Z : tuple of ndarray
        Orthonormal bases of the states that can be reached while the output stays zero.
    ranks : ndarray of int
        The rank of [C Z, D] at each step. Their sum is the normal rank of the lifted system.
    K : tuple of ndarray
        Injections under which A + K C keeps those subspaces, and B + K D stays in them. The other
        states hold the finite zeros and the left structure.

    Notes
    -----
    The subspaces grow level by level, in Fortran, at a cost that is linear in the period.

    Examples
    --------
    >>> fdi.periodic.pstaircase(fdi.periodic.pss([0.5, 2], [1, 1], [1, 0])).ranks
    array([1, 0], dtype=int32)
    """
    g = _without_e(psys)[1]
    stairs = Staircase.of(g, arguments.tolerance(tol, high=1))
    bases = unpadded(stairs.reached, g.state_mask, np.any(stairs.reached, axis=1))
    return PeriodicStaircase(
        bases, stairs.ranks, unpadded(stairs.gain, ahead(g.state_mask), g.output_mask)
    )


@public
@documented(_SHARED)
def plnull(psys: PeriodicLike, *, m2: int = 0, tol: Tolerance = 0) -> PeriodicSystem:
    """Compute a maximal left annihilator N of G1, and N G2.

    Parameters
    ----------
    psys : PeriodicSystem
        [G1 G2]. It may be unstable or not causal.
    m2 : int, optional
        The number of inputs of G2.
    %(tol)s

    Returns
    -------
    PeriodicSystem
        [N, N G2] on common states: stable, causal and without zeros. The number of its outputs
        varies, and adds up to the left nullity of the lifted G1.

    %(source)s

    Examples
    --------
    >>> fdi.periodic.plnull(fdi.periodic.pss([0.5, 2], 1, [[1], [1]])).shape
    (1, 2)
    """
    system = as_periodic(psys, "psys")
    (g, outputs, inputs), (p, m) = balance(cycle_of(system)), system.shape
    first = m - arguments.integer(m2, "m2", 0, m)
    t = annihilator(g, [], list(range(first)), arguments.tolerance(tol, high=1))
    t = t.injected(stabilizing_gain(t)).scaled(1.0, np.r_[outputs, 1 / inputs])
    return PeriodicSystem(t[:, np.r_[:p, p + first : p + m]], system.dt)


@stored
class PeriodicCover(NamedTuple):
    psysx: PeriodicSystem
    psysy: PeriodicSystem
    tcond: float


@public
@documented(_SHARED)
def plmcover(
    psys: PeriodicLike, p1: int, *, feedforward: Flag = True, tol: Tolerance = 0
) -> PeriodicCover:
    """Lower the order of X = G1 + Y G2 by a dynamic cover.

    Parameters
    ----------
    psys : PeriodicSystem
        The causal [G1; G2].
    p1 : int
        The number of outputs of G1.
    feedforward : bool, optional
        Let Y have a feedthrough, as `glmcover2` does and `glmcover1` does not.
    %(tol)s

    Returns
    -------
    psysx, psysy : PeriodicSystem
        X and Y on common states. They may be unstable.
    tcond : float
        A measure of the eliminations, which are not orthogonal. About eps times it is lost.

    Notes
    -----
    The method of `glmcover1`, with the staircase built level by level round the period.

    Examples
    --------
    >>> G = fdi.periodic.pss([0.5, 2], 1, [[1], [3]])
    >>> fdi.periodic.plmcover(G, 1).psysx.order
    0
    """
    system, (g, outputs, inputs), relative = _balanced(psys, tol)
    k = arguments.integer(p1, "p1", 0, g.outputs)
    first = g.output_mask & (np.arange(g.outputs) < k)
    x, y, condition = left_cover(
        g, first, g.output_mask & ~first, arguments.flag(feedforward, "feedforward", True), relative
    )
    x, y = x.scaled(1 / outputs, 1 / inputs)[:k, :], y.scaled(1 / outputs, outputs)[:k, k:]
    return PeriodicCover(
        PeriodicSystem(x, system.dt, inputs_of(system)), PeriodicSystem(y, system.dt), condition
    )


@stored
class PeriodicInnerOuter(NamedTuple):
    psysi: PeriodicSystem
    psyso: PeriodicSystem


@public
@documented(_SHARED)
def poifac(
    psys: PeriodicLike, *, tol: Tolerance = 0, offset: float | None = None
) -> PeriodicInnerOuter:
    """Factor G = Go Gi, with Gi co-inner and Go free of zeros outside the unit circle.

    Parameters
    ----------
    %(psys, tol, offset)s

    Returns
    -------
    psysi : PeriodicSystem
        Gi. The numbers of its outputs add up to the normal rank of the lifted G.
    psyso : PeriodicSystem
        Go, which has the multipliers of G and its zeros on the unit circle.

    Notes
    -----
    The staircase sets aside the rank deficiency and the zeros that are not unstable, and a periodic
    Kalman filter does the rest.

    Examples
    --------
    >>> Gi, Go = fdi.periodic.poifac(fdi.periodic.pss([0.5, 2], 1, 1))
    >>> round(Gi.norm() ** 2, 10)
    2.0
    """
    system, (g, outputs, inputs), relative = _balanced(psys, tol)
    gain, mixing, inner = whitening(g, relative, checked_offset(offset), 1 / inputs)
    inverse = np.linalg.pinv(mixing, rcond=_ZERO_SINGULAR_VALUE)
    outer = g.with_(b=-gain @ inverse, d=inverse, input_mask=inner.output_mask).scaled(1 / outputs)
    return PeriodicInnerOuter(
        PeriodicSystem(inner, system.dt, inputs_of(system)),
        PeriodicSystem(outer, system.dt, None, outputs_of(system)),
    )


@stored
class PeriodicKalman(NamedTuple):
    P: tuple[Array, ...]
    K: tuple[Array, ...]


@public
def priccati(psys: PeriodicLike) -> PeriodicKalman:
    """Solve the periodic filter Riccati equation for unit white noise at the inputs.

    Parameters
    ----------
    psys : PeriodicSystem
        Without E, detectable, of full row rank and with no zeros on the unit circle. D may be
        singular.

    Returns
    -------
    P, K : tuple of ndarray
        P_{k+1} = (A + K C) P_k (A + K C)' + (B + K D) (B + K D)' is least, and A + K C is stable.

    Raises
    ------
    NoSolutionError
        If no stabilizing solution is found.

    Notes
    -----
    Square-root sweeps, started if need be from the stable subspace of the pencil that orthogonal
    eliminations leave of the period.

    Examples
    --------
    >>> P, K = fdi.periodic.priccati(fdi.periodic.pss(2, 0, 1, 1))
    >>> P[0].round(10), K[0].round(10)
    (array([[3.]]), array([[-1.5]]))
    """
    g = _without_e(psys)[1]
    if Staircase.of(g, _UNBALANCED_RANK).ranks.sum() < g.output_mask.sum():
        raise NoSolutionError(
            "psys lacks full row rank: some output is known exactly from the others; drop it, "
            "or add noise to it"
        )
    try:
        factors, gain, _ = kalman(g)
    except (AccuracyError, np.linalg.LinAlgError) as error:
        raise NoSolutionError(
            "there is no stabilizing solution: psys has a zero on the unit circle, or an unstable "
            "multiplier that its outputs do not see; add noise to the states, or add an output"
        ) from error
    mask = g.state_mask
    return PeriodicKalman(
        unpadded(factors @ factors.mT, mask, mask), unpadded(gain, ahead(mask), g.output_mask)
    )


@stored
class PeriodicCoprimeFactors(NamedTuple):
    psysn: PeriodicSystem
    psysm: PeriodicSystem


def _coprime(
    left: bool,
    psys: PeriodicLike,
    tol: Tolerance,
    smarg: float | None,
    sdeg: float | None,
    poles: ArrayLike | None,
) -> PeriodicCoprimeFactors:
    system, balanced, relative = _balanced(psys, tol)
    g, dynamics = balanced.system, checked_dynamics(smarg, sdeg, poles)
    n, m = coprime(g, dynamics) if left else (x.dual for x in coprime(g.dual, dynamics))
    if not growth_rate(n.a) < 0:
        raise AccuracyError(
            "the multipliers could not be moved accurately; "
            "choose an sdeg nearer to 1, or rescale the states"
        )
    scale, side = (
        (1 / balanced.outputs, outputs_of(system)) if left else (balanced.inputs, inputs_of(system))
    )
    denominator = PeriodicSystem(
        minimal(m, relative).scaled(scale, 1 / scale), system.dt, side, side
    )
    return PeriodicCoprimeFactors(with_cycle(system, balanced.restore(n)), denominator)


@public
@documented(_SHARED)
def plcf(
    psys: PeriodicLike,
    *,
    tol: Tolerance = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
) -> PeriodicCoprimeFactors:
    """Factor G = M^-1 N, with N and M stable and left coprime.

    Parameters
    ----------
    %(psys, tol, multipliers)s

    %(coprime)s

    Examples
    --------
    >>> N, M = fdi.periodic.plcf(fdi.periodic.pss([1, 2], 1, 1), sdeg=0.5)
    >>> N.multipliers().values.real.round(10)
    array([0.25])
    """
    return _coprime(True, psys, tol, smarg, sdeg, poles)


@public
@documented(_SHARED)
def prcf(
    psys: PeriodicLike,
    *,
    tol: Tolerance = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
) -> PeriodicCoprimeFactors:
    """Factor G = N M^-1, with N and M stable and right coprime.

    Parameters
    ----------
    %(psys, tol, multipliers)s

    %(coprime)s

    Examples
    --------
    >>> N, M = fdi.periodic.prcf(fdi.periodic.pss([1, 2, 1], 1, 1), poles=[-0.5])
    >>> N.multipliers().values.real.round(10)
    array([-0.125])
    """
    return _coprime(False, psys, tol, smarg, sdeg, poles)
