"""Normalized coprime factorizations."""

from __future__ import annotations

from ... import _arguments as arguments
from ..._arguments import Flag, Tolerance
from ..._kernels.entry import documented, public
from ...systems.realization import Realization
from ...systems.reduction import irreducible
from ...systems.system import SystemLike, as_system, realization_of
from ..accuracy import identity_error, require_accurate
from ..sides import LEFT, RIGHT, SHARED, Side
from ..spaces.range_form import factorize
from ..spaces.ranges import METHOD
from ..spaces.staircase_basis import with_identity
from .coprime import CoprimeFactors

_TEXTS = (
    SHARED
    | METHOD
    | {
        "ss": """
        ss : bool, optional
            Require E = None. This has no cost here, so both factors always have it.
        """,
        "factors": """
        Returns
        -------
        sysn, sysm : System
            N and M, on the same states.
        """,
    }
)


def normalized_factors(g: Realization, tol: float = 0.0, scaling: bool = True) -> Realization:
    """The inner [M; N] with G M = N."""
    graph = with_identity(irreducible(g, tol))
    return factorize(graph, zeros="none", tol=tol, scaling=scaling).basis


def _normalized(
    side: Side, sys: SystemLike, tol: Tolerance, ss: Flag, balance: Flag
) -> CoprimeFactors:
    system, tol = as_system(sys, "sys"), arguments.tolerance(tol, high=1)
    arguments.flag(ss, "ss")
    g, (inputs, outputs) = side.turn(realization_of(system)), side.signals(system)
    joint = normalized_factors(g, tol, arguments.flag(balance, "balance", True))
    m, n = joint[: g.inputs, :], joint[g.inputs :, :]
    require_accurate(identity_error([g, m], [n]), "the coprime factorization", tol)
    return CoprimeFactors(side.system(n, None, outputs), side.system(m, None, inputs))


@public
@documented(_TEXTS)
def gnrcf(
    sys: SystemLike, *, tol: Tolerance = 0, ss: Flag = False, balance: Flag = True
) -> CoprimeFactors:
    """Factor G = N M^-1, with [N; M] inner.

    Parameters
    ----------
    sys : System
    %(tol, ss, balance)s

    %(factors)s

    %(method)s

    Examples
    --------
    >>> N, M = fdi.gnrcf(fdi.tf(2, [1, 0]))
    >>> N.poles().real.round(10)
    array([-2.])
    """
    return _normalized(RIGHT, sys, tol, ss, balance)


@public
@documented(_TEXTS)
def gnlcf(
    sys: SystemLike, *, tol: Tolerance = 0, ss: Flag = False, balance: Flag = True
) -> CoprimeFactors:
    """Factor G = M^-1 N, with [N M] co-inner.

    Parameters
    ----------
    sys : System
    %(tol, ss, balance)s

    %(factors)s

    %(method)s

    Examples
    --------
    >>> N, M = fdi.gnlcf(fdi.tf("s"))
    >>> round(fdi.hstack([N, M]).norm(np.inf), 10)
    1.0
    """
    return _normalized(LEFT, sys, tol, ss, balance)
