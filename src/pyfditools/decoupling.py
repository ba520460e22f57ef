"""Decoupling by proportional and derivative state feedback (Chu and Malabre, 2002)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _arguments as arguments
from ._arguments import Array, Tolerance
from ._errors import AccuracyError, NoSolutionError, warn
from ._html import Record
from ._kernels.entry import documented, public
from ._storage import stored
from .pencils import ranks, regions
from .pencils.dislocation import place
from .pencils.pencil import Pencil, basic_form
from .pencils.regions import Dynamics
from .pencils.schur import eigenvalues
from .pencils.staircase import deflate
from .rational.accuracy import verified
from .rational.equations.updating_factor import LeastChange
from .rational.sides import SHARED
from .systems.balancing import balance
from .systems.realization import Realization
from .systems.response import Response, direct_values, sampled_rank
from .systems.signals import outputs_of
from .systems.structure import pole_structure
from .systems.system import System, SystemLike, as_system, realization_of

#: The staircase has found these poles controllable, so placement uses this part of its threshold.
_PLACEMENT_RANK = 1e-4
#: Where the balanced loop is compared with I: off the axes and round numbers, to miss its poles.
_TEST_POINTS = np.array([0.0317, 0.317, 1.037]) * np.exp(1.3j)
#: Without `sdeg`, free poles this near the axis, in balanced time, count as unstable.
_AXIS_MARGIN = 1e-4


@stored
class BlockSizes(NamedTuple):
    """The block rows are n1, n2 and n3, and the block columns n1, `n2_tilde` and the rank of C."""

    n1: int
    n2: int
    n2_tilde: int
    n3: int


@stored
class CondensedForm(NamedTuple):
    At: Array
    Et: Array
    Bt: Array
    Ct: Array
    U: Array
    V: Array
    W: Array
    sizes: BlockSizes


def _range_last(x: Array, level: float) -> tuple[Array, int]:
    """An orthogonal matrix whose last columns span the range, and their number."""
    return np.linalg.svd(x)[0][:, ::-1], ranks.rank(x, level)


def _condensed(g: Realization, tol: float) -> CondensedForm:
    """Algorithm 1."""
    n, level = g.order, ranks.threshold(tol, g.a)
    # Step 1. Compress B and C.
    u, m = _range_last(g.b, ranks.threshold(tol, g.b))
    v, p = _range_last(g.c.T, ranks.threshold(tol, g.c))
    pencil = Pencil(u.T @ g.a @ v, u.T @ v, [u.T.copy()], [v.copy()])

    # Step 2. Where neither acts, the infinite and left structure goes to the bottom right.
    rows, columns = n - m, n - p
    corner = Pencil(
        pencil.m[:rows, :columns],
        pencil.n[:rows, :columns],
        [x[:rows] for x in (pencil.m[:, columns:], pencil.n[:, columns:], *pencil.columns)],
        [x[:, :columns] for x in (pencil.m[rows:], pencil.n[rows:], *pencil.rows)],
    ).flipped()
    order = basic_form(corner, tol or ranks.STAIRCASE)
    n2_tilde, n2 = deflate(corner, order, level, householder=False).shape
    n1, middle = columns - n2_tilde, slice(rows - n2, rows)

    # Step 3. The first block column of U V has orthonormal columns, and becomes [I; 0].
    outer = np.r_[: middle.start, rows:n]
    first, (u,), (v,) = pencil.n[outer, :n1], pencil.columns, pencil.rows
    turned = np.hstack([first, np.linalg.qr(first, mode="complete").Q[:, n1:]]).T @ u[outer]
    u, n3 = np.vstack([turned[:n1], u[middle], turned[n1:]]), n - n1 - n2

    # Steps 4 and 5. Compress the columns of B3, and write the zeros.
    w = np.linalg.qr((u[n1 + n2 :] @ g.b).T, mode="complete").Q
    a, e, b, c = u @ g.a @ v, u @ v, u @ g.b @ w, g.c @ v
    e[:n1], e[:, :n1] = np.eye(n1, n), np.eye(n, n1)
    a[n1 : n1 + n2, :n1] = b[n1 : n1 + n2] = b[n1 + n2 :, n3:] = c[:, :columns] = 0
    return CondensedForm(a, e, b, c, u, v, w, BlockSizes(n1, n2, n2_tilde, n3))


def _plant(sys: SystemLike) -> tuple[System, Realization]:
    """The argument, and a standard realization on the same states."""
    system = as_system(sys, "sys")
    if system.dt:
        raise ValueError(
            "sys is in discrete time, where the derivative would be the next state, "
            "which no controller has"
        )
    if system.D.any():
        raise ValueError(
            "sys has a nonzero D, but the method is for y = C x; put an integrator or a lag in "
            "front of the inputs that reach the outputs directly"
        )
    if pole_structure(realization_of(system)).jordan_sizes:
        raise ValueError(
            "sys has a singular E, so some states have no derivative to feed back; see gss2ss"
        )
    return system, realization_of(system).without_e()


@public
def pdform(sys: SystemLike, *, tol: Tolerance = 0) -> CondensedForm:
    """Reduce (s I - A, B, C) to the condensed form on which PD decoupling rests.

    Parameters
    ----------
    sys : System
        In continuous time, with D = 0. It is not balanced. An invertible E is divided out.
    tol : float, optional
        Rank tolerance, relative to the size of each matrix. The default, 0, stands for 1e-10.

    Returns
    -------
    At, Et, Bt, Ct : ndarray
        U A V, U V, U B W and C V, with invertible B31 and s E22 - A22 of full column rank for all
        s::

            s Et - At = [ s I - A11      -A12          -A13    ]    Bt = [ B11  B12 ]
                        [     0      s E22 - A22   s E23 - A23 ]         [  0    0  ]
                        [   -A31     s E32 - A32   s E33 - A33 ]         [ B31   0  ]

                   Ct = [     0           0             C3     ]
    U, V, W : ndarray
        Orthogonal matrices.
    sizes : BlockSizes

    Notes
    -----
    Algorithm 1 and equation (11) of Chu and Malabre's 2002 paper on decoupling by proportional and
    derivative state feedback. Here B and C may lack full rank.

    Examples
    --------
    >>> fdi.pdform(fdi.tf([1, 2], [1, 0, 0, 0])).sizes
    BlockSizes(n1=1, n2=1, n2_tilde=1, n3=1)
    """
    return _condensed(_plant(sys)[1], arguments.tolerance(tol, high=1))


@stored
@dataclass(frozen=True)
class DecouplingInfo(Record):
    """The loop that `pddecouple` closed.

    Attributes
    ----------
    n1, n2, n2_tilde, n3 : int
        The block sizes of `pdform`. The loop has n1 finite poles.
    closed_loop : System
        (E - B G) x' = (A + B F) x + B M r, y = C x. Its other eigenvalues are infinite.
    fixed_poles : ndarray
        The invariant zeros of the plant, which no feedback moves.
    assigned_poles : ndarray
        The other finite poles.
    stable : bool
    error : float
        The largest distance of the closed loop from the identity, in balanced units, at points on
        the time scale of the plant.
    """

    n1: int
    n2: int
    n2_tilde: int
    n3: int
    closed_loop: System
    fixed_poles: Array
    assigned_poles: Array
    stable: bool
    error: float


@stored
class DecouplingFeedback(NamedTuple):
    F: Array
    G: Array
    M: Array
    info: DecouplingInfo


class _Law(NamedTuple):
    f: Array
    g: Array
    m: Array
    sizes: BlockSizes
    fixed: Array
    assigned: Array

    def closed(self, plant: Realization) -> Realization:
        a, e = plant.a + plant.b @ self.f, plant.full_e - plant.b @ self.g
        return Realization(a, plant.b @ self.m, plant.c, np.zeros((plant.outputs,) * 2), e)


def _feedback(g: Realization, dynamics: Dynamics, tol: float) -> _Law:
    """Algorithm 2, for a balanced plant that is right invertible."""
    form, p = _condensed(g, tol), g.outputs
    n1, n2, n2_tilde, n3 = form.sizes
    if (n2, n3) != (n2_tilde, p):
        raise AccuracyError("the rank of the plant could not be decided reliably")

    # Equations (18) and (19) turn the last block row into C3 x3 = r.
    last = slice(n1 + n2, None)
    derivative, cancelling = (
        np.linalg.solve(form.Bt[last, :p], x[last]) for x in (form.Et, form.At)
    )
    f, d = np.zeros((2, g.inputs, g.order))
    f[:p], d[:p] = -cancelling - form.Ct, derivative

    # Equation (21). The spare inputs move all the finite poles but the zeros.
    a, b = form.At[:n1, :n1] - form.Bt[:n1, :p] @ cancelling[:, :n1], form.Bt[:n1, p:]
    pair = Pencil.accumulating(np.hstack([b, a]), np.eye(n1, n1 + b.shape[1], b.shape[1]))
    level = ranks.threshold(tol, a, g.a, g.b)
    free, z = deflate(pair, n1, level).order, pair.columns[0]
    a, b = z @ a @ z.T, z[:free] @ b
    gain = place(a[:free, :free], np.eye(free), b, dynamics, _PLACEMENT_RANK * level, greedy=True).F
    f[p:, :n1] = gain @ z[:free]
    poles = eigenvalues(a[free:, free:]), eigenvalues(a[:free, :free] + b @ gain)
    return _Law(form.W @ f @ form.V.T, form.W @ d @ form.V.T, form.W[:, :p], form.sizes, *poles)


def _distance_from_identity(loop: Realization) -> float:
    errors = abs(direct_values(loop, _TEST_POINTS) - np.eye(loop.outputs))
    return float(np.nan_to_num(errors, nan=np.inf).max(initial=0))


@public
@documented(SHARED)
def pddecouple(
    sys: SystemLike,
    *,
    poles: ArrayLike | None = None,
    sdeg: float | None = None,
    tol: Tolerance = 0,
) -> DecouplingFeedback:
    """Find u = G x' + F x + M r such that the closed loop is regular and y = r.

    Parameters
    ----------
    sys : System
        In continuous time, with D = 0 and an invertible E. Inputs may be redundant.
    poles : array_like, optional
        Stable, self-conjugate targets for the free poles, which replace the slowest ones.
    sdeg : float, optional
        A bound on the real part of the other free poles. By default unstable ones are mirrored.
    %(tol)s

    Returns
    -------
    F, G, M : ndarray
    info : DecouplingInfo

    Raises
    ------
    NoSolutionError
        If the plant is not right invertible: its inputs cannot move all outputs independently.

    Warns
    -----
    UserWarning
        If zeros of the plant make the loop unstable, or `poles` has more entries than are free.

    Notes
    -----
    Algorithm 2 of Chu and Malabre's 2002 paper on decoupling by proportional and derivative state
    feedback, with the sign of its equation (19), on the balanced plant. With a relative degree of
    k, the input holds the k-th derivative of r.

    Examples
    --------
    >>> F, G, M, info = fdi.pddecouple(fdi.tf([1, 2], [1, 0, 0]))
    >>> info.closed_loop(1j).real.round(10), info.fixed_poles.real.round(10)
    (array([[1.]]), array([-2.]))
    """
    system, plant = _plant(sys)
    balanced, given = balance(plant), Dynamics.stabilizing(False, sdeg, sdeg, poles)
    g, time, states = balanced.system, balanced.time, balanced.states[1]
    # Without a bound, a pole within rounding of the axis has to move, too.
    gentle = LeastChange(False, -_AXIS_MARGIN * time, None, given.poles, (time, time))
    dynamics = (gentle if sdeg is None else given).in_time_unit(time)
    if (rank := sampled_rank(Response(g).sample())) < g.outputs:
        raise NoSolutionError(
            f"the plant is not right invertible: its transfer matrix has rank {rank}, but it has "
            f"{g.outputs} outputs, so they cannot be moved independently; drop an output, or "
            "add an input"
        )

    def attempt(relative: float) -> tuple[_Law, float]:
        law = _feedback(g, dynamics, relative)
        if (law.assigned.real >= 0).any():
            raise AccuracyError("the free poles could not be made stable")
        return law, _distance_from_identity(law.closed(g))

    local = verified(
        attempt, arguments.tolerance(tol, high=1), "the decoupling feedback", lenient=True
    )
    inputs, fixed = balanced.inputs[:, None], local.fixed * time
    law = local._replace(
        f=inputs * local.f / states,
        g=inputs * local.g / states / time,
        m=inputs * local.m * balanced.outputs,
    )
    bad = fixed[regions.sides(local.fixed, False, regions.band(None, time)) >= 0]
    if len(bad):
        warn(
            "the loop is decoupled but not stable, as the plant has the zeros "
            f"{', '.join(map(regions.describe, bad))}, which no feedback moves; choose other "
            "outputs or inputs"
        )
    if len(regions.with_conjugates(given.poles)) > len(local.assigned):
        warn(f"poles has more entries than the {len(local.assigned)} free poles; pass fewer")
    loop = System(law.closed(realization_of(system)), outputs_of(system), outputs_of(system))
    info = DecouplingInfo(
        *law.sizes,
        loop,
        fixed,
        local.assigned * time,
        not len(bad),
        _distance_from_identity(local.closed(g)),
    )
    return DecouplingFeedback(law.f, law.g, law.m, info)
