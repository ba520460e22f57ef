"""The stable X and diagonal M that solve G X = F M best."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Flag, Tolerance
from ..._errors import AccuracyError
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils.regions import Dynamics
from ...systems.balancing import balance
from ...systems.cayley import from_continuous
from ...systems.norms import h2_norm, stable_form, standard_peak
from ...systems.realization import Realization, diagonal, side_by_side
from ...systems.reduction import irreducible
from ...systems.response import finite_poles, natural_frequencies
from ...systems.system import System, SystemLike
from ..accuracy import identity_error, require_accurate
from ..approximation.least_distance import Blocks
from ..approximation.nehari import iteration_options
from ..sides import LEFT, RIGHT, Side
from ..spaces.range_form import factorize
from .approximate import (
    APPROXIMATION_TEXTS,
    ApproximationInfo,
    mirrored_pair,
    particular_solution,
)
from .generator import Equation, degree
from .updating_factor import ColumnUpdates, LeastChange, column_updates, joined_columns, roll_off

_TEXTS = APPROXIMATION_TEXTS | {
    "updating": """
        sdeg : float, optional
            The real part, or in discrete time modulus, of the poles of M and of free poles that
            have to move. By default an unstable pole is mirrored, which leaves all gains as they
            are, and a roll-off starts at ten times the fastest pole of G and F.
        poles : array_like, optional
            Stable, self-conjugate poles, which each entry of M uses before `sdeg`. A roll-off takes
            the rightmost real one.
        mindeg : bool, optional
            Lower the order of X as far as the nullspace of G allows.
        reltol : float, optional
            The relative accuracy to which the least error is sought.
        """,
    "updated": """
        Returns
        -------
        sysx : System
            X, stable and proper.
        sysm : System
            M, diagonal, stable and invertible. Each entry is a product of factors
            (lambda - zero) / (lambda - pole) and roll-offs of unit DC gain, scaled down if its peak
            gain would exceed 1.
        info : ApproximationInfo
            `mindist` is the finite norm of the residual of these X and M.

        Notes
        -----
        A. Varga, Numerically reliable methods for optimal design of fault detection filters, 2005,
        sections III and IV. In H2, the part of F in the range of G is matched exactly, and M takes
        all the poles that this would give X. In H-infinity, X is optimal for M = I, and M then
        removes only the poles on the boundary and at infinity, which cannot raise the residual.
        """,
}


@stored
class UpdatedSolution(NamedTuple):
    sysx: System
    sysm: System
    info: ApproximationInfo


def _least_change(
    g: Realization, f: Realization, sdeg: float | None, poles: ArrayLike | None
) -> LeastChange:
    given, balanced = (
        Dynamics.stabilizing(g.discrete, None, sdeg, poles),
        balance(side_by_side([g, f])),
    )
    speeds = natural_frequencies(finite_poles(balanced.system), g.discrete) * balanced.time
    bound = None if sdeg is None else given.degree
    return LeastChange(g.discrete, given.margin, bound, given.poles, (speeds[0], speeds[-1]))


def _with_peaks_at_most_one(update: ColumnUpdates) -> ColumnUpdates:
    return update.scaled([1 / max(standard_peak(m).gain, 1) for m in update.scalars])


def _lower_order_solution(
    g: Realization, x: Realization, dynamics: LeastChange, offset: float | None, tol: float
) -> tuple[Realization, Realization] | None:
    """An X of lower order with G X as it was, but for an all-pass M that its poles may need."""
    joint = g @ side_by_side([Realization.identity(g.inputs, g.dt), x])
    try:
        equation = Equation(irreducible(joint, tol), g.inputs, tol)
        least = equation.restored(equation.solve(None, True)[0].x)
        mirroring = LeastChange(g.discrete, dynamics.margin, None, (), dynamics.speeds)
        least, m = joined_columns(
            least, _with_peaks_at_most_one(column_updates(least, mirroring, offset))
        )
    except AccuracyError:
        return None
    return (least, m) if degree(least) < x.order else None


def _with_updating(
    side: Side,
    sysg: SystemLike,
    sysf: SystemLike | int,
    h2: Flag,
    tol: Tolerance,
    offset: float | None,
    sdeg: float | None,
    poles: ArrayLike | None,
    mindeg: Flag,
    reltol: float | None,
) -> UpdatedSolution:
    tol, offset = arguments.tolerance(tol, high=1), arguments.optional_offset(offset)
    g, f = (irreducible(x, tol) for x in side.parts(sysg, sysf, ("sysg", "sysf")))
    dynamics, h2 = _least_change(g, f, sdeg, poles), arguments.flag(h2, "H2sol")
    reltol = iteration_options(None, reltol)[1]

    # Stage 1. A first factor of M makes F stable, and G = Gi1 Go leaves the blocks F1 and F2.
    f, m = joined_columns(f, _with_peaks_at_most_one(column_updates(f, dynamics, offset)))
    g, f = mirrored_pair(g, f, offset, tol)
    factors = factorize(g, offset=offset, tol=tol)
    blocks = Blocks.of(factors.basis, f)

    # Stage 2. Go X = F1 in H2, equation (9), and Go X = Y in H-infinity, equation (16).
    if h2:
        y, iteration = from_continuous(blocks.first, g.dt, stable=False), None
    else:
        y, _, iteration = blocks.nearest(False, None, reltol)
    x = particular_solution(
        factors.cofactor, y, dynamics, sdeg is not None or poles is not None, False, tol
    )

    # Stage 3. A second factor makes X stable and proper, and in H2 the residual strictly proper.
    update = column_updates(x, dynamics, offset)
    if h2 and not g.discrete:
        update = update.then(roll_off(update, np.any(blocks.second.d, axis=0), dynamics))
    x, factor = joined_columns(x, _with_peaks_at_most_one(update))
    if arguments.flag(mindeg, "mindeg", True) and factors.rank < g.inputs:
        x, last = _lower_order_solution(g, x, dynamics, offset, tol) or (
            x,
            Realization.identity(x.inputs, g.dt),
        )
        factor = factor @ last

    require_accurate(identity_error([g, x], [factors.basis, y, factor]), "the solution", tol)
    if stable_form(x) is None:
        raise AccuracyError("rounding left the solution unstable; try other poles, or another tol")
    if h2:
        residual = h2_norm(from_continuous(blocks.second, g.dt) @ factor)
    else:
        residual = standard_peak((factors.basis @ y - f) @ factor).gain
    whole = m @ factor
    scalars = [irreducible(whole[[j], [j]]) for j in range(whole.inputs)]
    info = ApproximationInfo(factors.rank, residual, factors.nonstandard, iteration)
    return UpdatedSolution(
        side.system(x), side.system(diagonal(scalars) if scalars else whole), info
    )


@public
@documented(_TEXTS)
def grasolm(
    sysg: SystemLike,
    sysf: SystemLike | int,
    H2sol: Flag = False,
    *,
    tol: Tolerance = 0,
    offset: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: Flag = True,
    reltol: float | None = 1e-4,
) -> UpdatedSolution:
    """Choose a diagonal M and a stable, proper X that make G X - F M small, for any G and F.

    Parameters
    ----------
    %(columns, H2sol, tol, band, updating)s

    %(updated)s

    Examples
    --------
    >>> X, M, info = fdi.grasolm(fdi.tf(1, [1, 1]), 1.0, poles=[-10])
    >>> X(0).real.round(10), M.poles().real.round(10), round(info.mindist, 10)
    (array([[1.]]), array([-10.]), 0.0)
    """
    return _with_updating(RIGHT, sysg, sysf, H2sol, tol, offset, sdeg, poles, mindeg, reltol)


@public
@documented(_TEXTS)
def glasolm(
    sysg: SystemLike,
    sysf: SystemLike | int,
    H2sol: Flag = False,
    *,
    tol: Tolerance = 0,
    offset: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: Flag = True,
    reltol: float | None = 1e-4,
) -> UpdatedSolution:
    """Choose a diagonal M and a stable, proper X that make X G - M F small, for any G and F.

    Parameters
    ----------
    %(rows, H2sol, tol, band, updating)s

    %(updated)s

    Examples
    --------
    >>> X, M, info = fdi.glasolm(fdi.tf([1, -2], [1, 1]), 1.0, H2sol=True)
    >>> M.zeros().real.round(10), M.poles().real.round(10)
    (array([2.]), array([-2.]))
    """
    return _with_updating(LEFT, sysg, sysf, H2sol, tol, offset, sdeg, poles, mindeg, reltol)
