"""The stable X that solves G X = F best."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Flag, Tolerance
from ..._errors import warn
from ..._html import Record
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils import regions
from ...pencils.regions import Dynamics
from ...systems.balancing import balance
from ...systems.realization import Realization, side_by_side
from ...systems.reduction import irreducible
from ...systems.response import finite_poles
from ...systems.system import System, SystemLike
from ..accuracy import identity_error, require_accurate
from ..approximation.gamma_iteration import GammaIteration
from ..approximation.least_distance import Blocks, require_reachable
from ..approximation.nehari import GAMMA_TEXTS, checked_finite_gain, iteration_options
from ..factorizations.coprime import inner_denominator_factors
from ..sides import LEFT, RIGHT, Side
from ..spaces.range_form import factorize
from .generator import Equation

APPROXIMATION_TEXTS = GAMMA_TEXTS | {
    "columns": """
        sysg, sysf : System
            G and F. If `sysf` is an integer k, then `sysg` is [G F] and F has its last k columns.
        """,
    "rows": """
        sysg, sysf : System
            G and F. If `sysf` is an integer k, then `sysg` is [G; F] and F has its last k rows.
        """,
    "H2sol": """
        H2sol : bool, optional
            Use the L2 norm, and not the L-infinity norm.
        """,
}
_TEXTS = APPROXIMATION_TEXTS | {
    "fixed": """
        sdeg : float, optional
            The real part, or in discrete time modulus, given to free poles that are unstable.
            Without `sdeg` and `poles`, the free poles are chosen to keep X small.
        poles : array_like, optional
            Stable, self-conjugate targets for them, used before `sdeg`.
        mindeg : bool, optional
            Try for the X of least order. If that is unstable, there is a warning.
        """,
    "returns": """
        Returns
        -------
        sysx : System
            If `info.nonstandard`, it may be improper or have poles on the stability boundary.
        info : ApproximationInfo
            In continuous time the L2 error can be infinite.

        Raises
        ------
        NoSolutionError
            If F has a pole on the stability boundary, or gamma is out of reach.

        Notes
        -----
        An inner-outer factorization of G leaves a least distance problem. See A. Varga, Numerically
        reliable methods for optimal design of fault detection filters, 2005.
        """,
}


def particular_solution(
    g: Realization, f: Realization, dynamics: Dynamics, chosen: bool, mindeg: bool, tol: float
) -> Realization:
    """X with G X = F. Its free poles keep it small, unless the user has `chosen` the dynamics."""
    equation = Equation(irreducible(side_by_side([g, f]), tol), g.inputs, tol)
    return equation.restored(equation.solve(dynamics, mindeg, inner=not chosen)[0].x)


def mirrored_pair(
    g: Realization, f: Realization, offset: float | None, tol: float
) -> tuple[Realization, Realization]:
    """W G and W F for the inner W that mirrors the unstable poles of an irreducible G.

    W leaves the norm of G X - F as it is. Without it, an outer factor would keep those poles, and
    X would be made to cancel them although F may need them.
    """
    factors = inner_denominator_factors(g.dual, offset, tol, boundary=True)
    if not factors.moved:
        return g, f
    w = factors.denominator().without_e().dual
    return factors.numerator.dual, irreducible(w @ f, tol)


def _unstable_poles(x: Realization, offset: float | None) -> int:
    balanced = balance(x)
    width = regions.band(offset, balanced.time)
    return int((regions.sides(finite_poles(balanced.system), x.discrete, width) > 0).sum())


@stored
@dataclass(frozen=True)
class ApproximationInfo(Record):
    """How an approximate solution was reached.

    Attributes
    ----------
    nrank : int
        The normal rank of G.
    mindist : float
        The norm of the residual that was reached. `residual` is another name for it.
    nonstandard : bool
        Whether G has zeros on the stability boundary, infinity included in continuous time.
    iteration : GammaIteration or None
        The bounds and steps of the gamma iteration; None for the H2 norm.
    """

    nrank: int
    mindist: float
    nonstandard: bool
    iteration: GammaIteration | None

    @property
    def residual(self) -> float:
        """The same as `mindist`."""
        return self.mindist


@stored
class ApproximateSolution(NamedTuple):
    sysx: System
    info: ApproximationInfo


def _approximate(
    side: Side,
    sysg: SystemLike,
    sysf: SystemLike | int,
    tol: Tolerance,
    offset: float | None,
    sdeg: float | None,
    poles: ArrayLike | None,
    mindeg: Flag,
    h2: Flag,
    gamma: float | None,
    reltol: float | None,
) -> ApproximateSolution:
    tol, offset = arguments.tolerance(tol, high=1), arguments.optional_offset(offset)
    g, f = side.parts(sysg, sysf, ("sysg", "sysf"))
    dynamics = Dynamics.stabilizing(g.discrete, None, sdeg, poles)
    h2, (level, reltol) = arguments.flag(h2, "H2sol"), iteration_options(gamma, reltol)
    if h2 and level is not None:
        raise ValueError(
            "gamma bounds the peak gain of the error, but H2sol minimizes its H2 norm; pass only "
            "one of them"
        )

    g, f = mirrored_pair(irreducible(g, tol), checked_finite_gain(f, "F", tol, offset), offset, tol)
    factors = factorize(g, offset=offset, tol=tol)
    blocks = Blocks.of(factors.basis, f)
    require_reachable(level, blocks.second)
    y, distance, iteration = blocks.nearest(h2, level, reltol)
    least, chosen = arguments.flag(mindeg, "mindeg"), sdeg is not None or poles is not None
    x = particular_solution(factors.cofactor, y, dynamics, chosen, least, tol)
    if least and _unstable_poles(x, offset):
        warn("the solution of least order is unstable, so one of higher order is returned")
        x = particular_solution(factors.cofactor, y, dynamics, chosen, False, tol)
    require_accurate(identity_error([g, x], [factors.basis, y]), "the solution", tol)
    info = ApproximationInfo(factors.rank, distance, factors.nonstandard, iteration)
    return ApproximateSolution(side.system(x), info)


@public
@documented(_TEXTS)
def grasol(
    sysg: SystemLike,
    sysf: SystemLike | int,
    *,
    tol: Tolerance = 0,
    offset: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: Flag = False,
    H2sol: Flag = False,
    gamma: float | None = None,
    reltol: float | None = 1e-4,
) -> ApproximateSolution:
    """Find the stable X that minimizes the norm of G X - F.

    Parameters
    ----------
    %(columns, tol, band, fixed, H2sol, gamma)s

    %(returns)s

    Examples
    --------
    >>> X, info = fdi.grasol(fdi.tf([1, -1], [1, 1]), fdi.tf(1, [1, 1]))
    >>> round(info.mindist, 6)
    0.5
    """
    return _approximate(RIGHT, sysg, sysf, tol, offset, sdeg, poles, mindeg, H2sol, gamma, reltol)


@public
@documented(_TEXTS)
def glasol(
    sysg: SystemLike,
    sysf: SystemLike | int,
    *,
    tol: Tolerance = 0,
    offset: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: Flag = False,
    H2sol: Flag = False,
    gamma: float | None = None,
    reltol: float | None = 1e-4,
) -> ApproximateSolution:
    """Find the stable X that minimizes the norm of X G - F.

    Parameters
    ----------
    %(rows, tol, band, fixed, H2sol, gamma)s

    %(returns)s

    Examples
    --------
    >>> X, info = fdi.glasol([[1, 1]], [[1, 0]])
    >>> X.D.round(10), round(info.mindist, 6)
    (array([[0.5]]), 0.707107)
    """
    return _approximate(LEFT, sysg, sysf, tol, offset, sdeg, poles, mindeg, H2sol, gamma, reltol)
