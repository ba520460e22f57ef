"""Exact solutions of G X = F."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Flag, Tolerance
from ..._html import Record
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils.regions import Dynamics
from ...systems.reduction import irreducible
from ...systems.system import System, SystemLike
from ..sides import LEFT, RIGHT, SHARED, Side
from .generator import Equation, relative_degrees

SOLUTION_TEXTS = SHARED | {
    "mindeg": """
        mindeg : bool, optional
            Seek the least McMillan degree. No pole is then free, so `sdeg` and `poles` have none to
            move.
        """,
    "returns": """
        Returns
        -------
        sysx : System
            A minimal realization of X. The zeros of G and the poles of F can make it unstable or
            improper.
        info : SolutionInfo
        sysgen : System
            A solution X0 and then a proper basis N of the nullspace of G, on common states. Adding
            any combination of N to X0 gives all solutions.

        Raises
        ------
        NoSolutionError
            If F raises the rank of G.

        Notes
        -----
        A Kronecker-like form of the system pencil of G, and for least order a dynamic cover. See
        A. Varga, Numerically reliable methods for optimal design of fault detection filters, 2005,
        section V. The equation is checked on a frequency grid.
        """,
}


@stored
@dataclass(frozen=True)
class SolutionInfo(Record):
    """The structure of the solutions of a rational equation.

    Attributes
    ----------
    nrank : int
        The normal rank of G.
    rdeg : ndarray of int
        For each column of X (in `glsol`, row), how many integrators or delays would make it proper.
    tcond, fnorm : float
        The largest condition number in the cover, and the norm of the gain that moved poles.
    nr, nf, ninf : int
        The numbers of free, fixed finite and infinite eigenvalues in `sysgen`. `nl` is `nr`.
    """

    nrank: int
    rdeg: Array
    tcond: float
    fnorm: float
    nr: int
    nf: int
    ninf: int

    @property
    def nl(self) -> int:
        """The name of `nr` in `glsol`."""
        return self.nr


@stored
class ExactSolution(NamedTuple):
    sysx: System
    info: SolutionInfo
    sysgen: System


def _solve(
    side: Side,
    sysg: SystemLike,
    sysf: SystemLike | int,
    tol: Tolerance,
    sdeg: float | None,
    poles: ArrayLike | None,
    mindeg: Flag,
) -> ExactSolution:
    tol = arguments.tolerance(tol, high=1)
    joint, width = side.joined(sysg, sysf, ("sysg", "sysf"), tol)
    dynamics = Dynamics.optional(joint.discrete, sdeg, poles)
    equation = Equation(irreducible(joint, tol) if isinstance(sysf, int) else joint, width, tol)
    equation.require_solvable()
    one, every = equation.solve(dynamics, arguments.flag(mindeg, "mindeg"))
    sizes = every.free, every.finite, every.generator.order - every.free - every.finite
    degrees = np.array(relative_degrees(one.x), int)
    return ExactSolution(
        side.system(equation.restored(one.x)),
        SolutionInfo(equation.rank, degrees, one.condition, one.gain, *sizes),
        side.system(equation.restored(every.generator)),
    )


@public
@documented(SOLUTION_TEXTS)
def grsol(
    sysg: SystemLike,
    sysf: SystemLike | int,
    *,
    tol: Tolerance = 0,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: Flag = False,
) -> ExactSolution:
    """Solve G X = F.

    Parameters
    ----------
    sysg, sysf : System
        G and F. If `sysf` is an integer k, then `sysg` is [G F] and F has its last k columns.
    %(tol, free_poles, mindeg)s

    %(returns)s

    Examples
    --------
    >>> X, info, _ = fdi.grsol(fdi.tf(1, [1, 1]), fdi.tf([1, 0], [1, 2]))
    >>> X(1).real.round(6), info.rdeg
    (array([[0.666667]]), array([1]))
    """
    return _solve(RIGHT, sysg, sysf, tol, sdeg, poles, mindeg)


@public
@documented(SOLUTION_TEXTS)
def glsol(
    sysg: SystemLike,
    sysf: SystemLike | int,
    *,
    tol: Tolerance = 0,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: Flag = False,
) -> ExactSolution:
    """Solve X G = F.

    Parameters
    ----------
    sysg, sysf : System
        G and F. If `sysf` is an integer k, then `sysg` is [G; F] and F has its last k rows.
    %(tol, free_poles, mindeg)s

    %(returns)s

    Examples
    --------
    >>> G = fdi.tf([[[1]], [[1, 0]]], [1, 1])
    >>> fdi.glsol(G, 1.0, mindeg=True).sysx.D.round(10)
    array([[1., 1.]])
    """
    return _solve(LEFT, sysg, sysf, tol, sdeg, poles, mindeg)
