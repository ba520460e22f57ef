"""DSTOOLS' functions for exact solutions and generalized inverses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from .._errors import AccuracyWarning, warn
from .._html import Record
from .._kernels.entry import documented, public
from ..pencils.regions import Dynamics
from ..pencils.schur import eigenvalues
from ..systems.analysis import gnrank
from ..systems.realization import Realization, side_by_side
from ..systems.reduction import irreducible, minimal
from ..systems.response import common_grid, evaluated
from ..systems.structure import conjugate
from ..systems.system import System, SystemLike, as_system
from .common import LEFT, RIGHT, SHARED, Side, identity_error, require_accurate
from .equations import Equation, relative_degrees
from .ranges import factorize

_SHARED = SHARED | {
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


class ExactSolution(NamedTuple):
    sysx: System
    info: SolutionInfo
    sysgen: System


def _solve(
    side: Side, sysg: SystemLike, sysf: Any, tol: Any, sdeg: Any, poles: Any, mindeg: Any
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
@documented(_SHARED)
def grsol(
    sysg: SystemLike,
    sysf: SystemLike | int,
    *,
    tol: float | None = 0,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: bool | None = False,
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
@documented(_SHARED)
def glsol(
    sysg: SystemLike,
    sysf: SystemLike | int,
    *,
    tol: float | None = 0,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: bool | None = False,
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


@dataclass(frozen=True)
class InverseInfo(Record):
    """How a generalized inverse was reached.

    Attributes
    ----------
    nrank : int
        The normal rank of G.
    tcond, fnorm : float
        As in `SolutionInfo`.
    nfp : int
        The number of free poles.
    """

    nrank: int
    tcond: float
    fnorm: float
    nfp: int


class Inverse(NamedTuple):
    sysinv: System
    info: InverseInfo


@dataclass
class _Inverter:
    """Inverts factors of full rank. They draw their free poles from one list."""

    dynamics: Dynamics | None
    mindeg: bool
    tol: float
    condition: float = 1.0
    gain: float = 0.0
    free: int = 0

    def right(self, g: Realization) -> Realization:
        joint = side_by_side([irreducible(g, self.tol), Realization.identity(g.outputs, g.dt)])
        equation = Equation(joint, g.inputs, self.tol)
        one, every = equation.solve(self.dynamics, self.mindeg)
        self.condition, self.gain = max(self.condition, one.condition), max(self.gain, one.gain)
        self.free += 0 if self.mindeg else every.free
        if self.dynamics and every.free:
            block = equation.restored(every.generator).states(slice(every.free))
            placed = eigenvalues(block.a, block.e)
            left = (p for p in self.dynamics.poles if abs(placed - p).min() > 1e-3 * abs(p) + 1e-9)
            self.dynamics = replace(self.dynamics, poles=tuple(left))
        return equation.restored(one.x)

    def left(self, g: Realization) -> Realization:
        return self.right(g.dual).dual


@public
@documented(_SHARED)
def ginv(
    sys: SystemLike,
    *,
    tol: float | None = 0,
    type: str | None = "1-2",
    freq: ArrayLike | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: bool | None = False,
) -> Inverse:
    """Compute a generalized inverse X of G.

    Parameters
    ----------
    sys : System
    %(tol)s
    type : {'1-2', '1-2-3', '1-2-4', '1-2-3-4'}, optional
        The Penrose conditions to meet: (1) G X G = G, (2) X G X = X, (3) (G X)~ = G X,
        (4) (X G)~ = X G. The last two generally make X unstable.
    freq : array_like of complex, optional
        Points at which to check the rank, as in `gnrank`. A disagreement is a warning.
    %(free_poles, mindeg)s

    Returns
    -------
    sysinv : System
    info : InverseInfo

    Notes
    -----
    G is factored into terms of full rank by `grange` and `gcrange`, which are inverted by `grsol`,
    or by conjugation where a condition needs an inner one. With `mindeg` each has least order, but
    their product need not.

    Examples
    --------
    >>> fdi.ginv(np.ones((2, 2)), type="1-2-3-4").sysinv.D.round(10)
    array([[0.25, 0.25],
           [0.25, 0.25]])
    """
    system, tol = as_system(sys, "sys"), arguments.tolerance(tol, high=1)
    kind = arguments.choice(type, "type", ("1-2", "1-2-3", "1-2-4", "1-2-3-4"))
    dynamics = Dynamics.optional(system.dt > 0, sdeg, poles)
    invert = _Inverter(dynamics, arguments.flag(mindeg, "mindeg"), tol)
    g = core = irreducible(system._realization, tol)
    rank = Equation(g, g.inputs, tol).rank
    if freq is not None and (other := gnrank(system, tol, freq)) != rank:
        warn(f"the rank is {other} at freq, but {rank} on a frequency grid", AccuracyWarning)

    before, after = [], []
    if rank < g.outputs and ("3" in kind or (rank < g.inputs and "4" not in kind)):
        parts = factorize(core, zeros="none", inner="3" in kind, tol=tol)
        after.append(conjugate(parts.basis) if "3" in kind else invert.left(parts.basis))
        core = irreducible(parts.cofactor, tol)
    if rank < g.inputs and "4" in kind:
        parts = factorize(core.dual, zeros="none", tol=tol)
        before.append(conjugate(parts.basis.dual))
        core = parts.cofactor.dual
    middle = invert.right(core) if core.outputs == rank else invert.left(core)
    x = minimal(reduce(Realization.__matmul__, [*before, middle, *after]), tol)
    require_accurate(identity_error([g, x, g], [g]), "the inverse", tol)
    # That is relative to the size of X, which would excuse a huge and wrong one.
    points = common_grid([g])
    values = evaluated(g, points)
    errors, sizes = (
        np.linalg.norm(v, axis=(1, 2))
        for v in (values @ evaluated(x, points) @ values - values, values)
    )
    require_accurate(
        1e-2 * float(np.median(np.nan_to_num(errors / (sizes + 1e-300), nan=np.inf))),
        "the inverse",
        tol,
    )
    info = InverseInfo(rank, invert.condition, invert.gain, invert.free)
    return Inverse(System(x, system._outputs, system._inputs), info)
