"""Generalized inverses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import TINY, Flag, Tolerance
from ..._errors import AccuracyWarning, warn
from ..._html import Record
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils.regions import Dynamics
from ...pencils.schur import eigenvalues
from ...systems.analysis import gnrank
from ...systems.realization import Realization, side_by_side
from ...systems.reduction import irreducible, minimal
from ...systems.response import common_grid, evaluated
from ...systems.signals import inputs_of, outputs_of
from ...systems.structure import conjugate
from ...systems.system import System, SystemLike, as_system, realization_of
from ..accuracy import identity_error, require_accurate
from ..spaces.range_form import factorize
from .exact import SOLUTION_TEXTS
from .generator import Equation

# A target is used up once a pole lies within this relative distance of it.
_SAME_POLE = 1e-3
# The absolute distance that serves for a target at the origin.
_SAME_POLE_AT_ZERO = 1e-9
# The error of G X G relative to G alone grows with X, so it is held to a looser limit.
_MEDIAN_WEIGHT = 1e-2


@stored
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


@stored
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
            left = (
                p
                for p in self.dynamics.poles
                if abs(placed - p).min() > _SAME_POLE * abs(p) + _SAME_POLE_AT_ZERO
            )
            self.dynamics = replace(self.dynamics, poles=tuple(left))
        return equation.restored(one.x)

    def left(self, g: Realization) -> Realization:
        return self.right(g.dual).dual


@public
@documented(SOLUTION_TEXTS)
def ginv(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    type: str | None = "1-2",
    freq: ArrayLike | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: Flag = False,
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
    g = core = irreducible(realization_of(system), tol)
    rank = Equation(g, g.inputs, tol).rank
    if freq is not None and (other := gnrank(system, tol, freq)) != rank:
        warn(
            f"the rank is {other} at freq, but {rank} on a frequency grid, which is used; move "
            "freq away from the poles and zeros, or leave it out",
            AccuracyWarning,
        )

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
    # That error is relative to X too, so a huge and wrong X would pass. Compare with G alone.
    points = common_grid([g])
    values = evaluated(g, points)
    errors, sizes = (
        np.linalg.norm(v, axis=(1, 2))
        for v in (values @ evaluated(x, points) @ values - values, values)
    )
    require_accurate(
        _MEDIAN_WEIGHT * float(np.median(np.nan_to_num(errors / (sizes + TINY), nan=np.inf))),
        "the inverse",
        tol,
    )
    info = InverseInfo(rank, invert.condition, invert.gain, invert.free)
    return Inverse(System(x, outputs_of(system), inputs_of(system)), info)
