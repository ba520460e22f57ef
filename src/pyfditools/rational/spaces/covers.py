"""Minimum dynamic covers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ... import _arguments as arguments
from ..._arguments import Array, Tolerance
from ..._html import Record
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils import ranks
from ...pencils.pencil import Pencil
from ...pencils.staircase import blocks, two_chains
from ...systems.balancing import balance, rescaled
from ...systems.realization import Realization, side_by_side
from ...systems.reduction import irreducible, minimal
from ...systems.response import Response, values_at
from ...systems.splitting import split_polynomial
from ...systems.system import System, SystemLike
from ..accuracy import product_error, verified
from ..sides import LEFT, RIGHT, SHARED, Side

_TEXTS = SHARED | {
    "columns": """
        sys1, sys2 : System
            G1, and G2, which must be proper. If `sys2` is an integer k, then `sys1` is [G1 G2] and
            G1 has its first k columns.
        """,
    "rows": """
        sys1, sys2 : System
            G1, and G2, which must be proper. If `sys2` is an integer k, then `sys1` is [G1; G2] and
            G1 has its first k rows.
        """,
    "returns": """
        Returns
        -------
        sysx : System
            The system X. Its poles are not controlled, and it keeps any polynomial part of G1.
        info : CoverInfo
        sysy : System
            Y, on the same states as the proper part of X.

        Notes
        -----
        An orthogonal staircase with two chains, and then eliminations that are not orthogonal, so
        the result is checked on a frequency grid. The order is the least possible if no feedback
        through G2 can cancel a pole, as is true of minimal nullspace bases. See A. Varga, Reliable
        algorithms for computing minimal dynamic covers for descriptor systems, MTNS, 2004.
        """,
}


@stored
@dataclass(frozen=True)
class CoverInfo(Record):
    """How a dynamic cover was reached. The figures refer to the balanced model.

    Attributes
    ----------
    stdim : ndarray of int
        The block sizes of the staircase form of the result.
    tcond : float
        The largest Frobenius condition number of a non-orthogonal transformation.
    fnorm, gnorm : float
        The Frobenius norms of the feedback and feedforward gains. For type 1, `gnorm` is 0.
    """

    stdim: Array
    tcond: float
    fnorm: float
    gnorm: float


class Cover(NamedTuple):
    x: Realization
    y: Realization
    info: CoverInfo


def cover(g: Realization, width: int, feedforward: bool, tol: float) -> Cover:
    """The X = G1 + G2 Y of least order, for a balanced [G1 G2] with invertible E.

    G1 has `width` columns. Y is strictly proper unless `feedforward` is allowed.
    """
    n, m = g.b.shape
    # 1. Two chains. The one that goes first takes the directions which both could reach.
    inputs = np.roll(np.arange(m), -width) if feedforward else np.arange(m)
    lead = m - width if feedforward else width
    pencil = g[:, inputs].input_pencil()
    sizes = two_chains(pencil, lead, ranks.threshold(tol, pencil.m, pencil.n))

    # 2. K is the chain of G1, and the R[i] are the blocks of the other.
    parts = [np.arange(n)[block] for block in blocks(sizes)]
    own = np.concatenate([np.zeros(0, int), *parts[feedforward::2]])
    others = [part for part in parts[not feedforward :: 2] if len(part)]
    condition = _decouple(pencil, own, others, m)

    # 3. What still couples K to the other chain lies in the range of B2.
    original = np.argsort(inputs)
    b, a, c = pencil.m[:, original], pencil.m[:, m:], pencil.rows[0][:, m:]
    top = others[0] if others else own[:0]
    gains = -_solve_wide(b[top, width:], np.hstack([a[np.ix_(top, own)], b[top, :width]]))
    f, h = np.hsplit(gains, [len(own)])
    kept = np.ix_(own, own)
    y = Realization(a[kept] + b[own, width:] @ f, b[own, :width], f, h, pencil.n[:, m:][kept], g.dt)
    x = y.with_(c=c[:, own] + g.d[:, width:] @ f, d=g.d[:, :width] + g.d[:, width:] @ h)
    steps = np.array([size for size in sizes[feedforward::2] if size], int)
    return Cover(
        x, y, CoverInfo(steps, condition, float(np.linalg.norm(f)), float(np.linalg.norm(h)))
    )


def _solve_wide(a: Array, b: Array) -> Array:
    """The least-norm solution for an A whose full row rank has already been decided."""
    q, r = np.linalg.qr(a.T)
    return q @ np.linalg.solve(r.T, b)


def _decouple(pencil: Pencil, own: Array, others: list[Array], m: int) -> float:
    """Clear the columns K in all rows R[i] but the first. Return the condition number met."""
    largest = 0.0
    for i in reversed(range(len(others))):
        rows = others[i]
        y = -np.linalg.solve(pencil.n[np.ix_(own, m + own)].T, pencil.n[np.ix_(rows, m + own)].T).T
        for matrix in (pencil.m, pencil.n):
            matrix[rows] += y @ matrix[own]
        largest = max(largest, float(np.linalg.norm(y)))
        if i:
            pivots = m + others[i - 1]
            x = -_solve_wide(pencil.m[np.ix_(rows, pivots)], pencil.m[np.ix_(rows, m + own)])
            for matrix in (pencil.m, pencil.n, *pencil.rows):
                matrix[:, m + own] += matrix[:, pivots] @ x
            largest = max(largest, float(np.linalg.norm(x)))
    return float(len(own) + sum(map(len, others)) + largest**2) if others and len(own) else 1.0


@stored
class DynamicCover(NamedTuple):
    sysx: System
    info: CoverInfo
    sysy: System


def _proper_and_polynomial(g: Realization, tol: float) -> tuple[Realization, Realization]:
    if g.e is None:
        return split_polynomial(g)
    balanced = balance(g)
    proper, polynomial = split_polynomial(balanced.system, tol)
    return balanced.restore(proper), balanced.restore(polynomial)


def _operands(
    side: Side, sys1: SystemLike, sys2: SystemLike | int, tol: float
) -> tuple[Realization, Realization]:
    """The proper part of [G1 G2], and the polynomial part of G1, which may be nothing."""
    names = "sys1", "sys2"
    if isinstance(sys2, int | np.integer):
        whole, width = side.joined(sys1, sys2, names, tol, counts_first=True)
        first, second = minimal(whole[:, :width], tol), minimal(whole[:, width:], tol)
        joint, polynomial = (
            _proper_and_polynomial(whole, tol)[0],
            _proper_and_polynomial(first, tol)[1],
        )
    else:
        # A fast pole of G2 would blur the split of G1, so they are joined afterwards.
        first, second = (minimal(g, tol) for g in side.pair(sys1, sys2, names))
        proper, polynomial = _proper_and_polynomial(first, tol)
        joint = irreducible(side_by_side([proper, second]), tol)
    if second.e is not None:
        raise ValueError("the second system must be proper, but it has a pole at infinity")
    return joint, polynomial


def _cover(
    side: Side, sys1: SystemLike, sys2: SystemLike | int, tol: Tolerance, feedforward: bool
) -> DynamicCover:
    tol = arguments.tolerance(tol, high=1)
    joint, polynomial = _operands(side, sys1, sys2, tol)
    balanced, width = balance(joint), polynomial.inputs
    g = balanced.system
    samples = Response(g).sample()

    def attempt(relative: float) -> tuple[Cover, float]:
        result = cover(g, width, feedforward, relative)
        x, y = (values_at(part, samples.points) for part in result[:2])
        unit = np.broadcast_to(np.eye(width), (len(y), width, width))
        return result, product_error(samples, np.concatenate([unit, y], axis=1), x)

    x, y, info = verified(attempt, tol, "the cover")
    first, second = np.split(balanced.inputs, [width])
    x = rescaled(x, 1 / balanced.outputs, 1 / first, 1 / balanced.time) + polynomial
    y = rescaled(y, second, 1 / first, 1 / balanced.time)
    return DynamicCover(
        side.system(x), replace(info, stdim=side.sequence(info.stdim)), side.system(y)
    )


@public
@documented(_TEXTS)
def grmcover1(sys1: SystemLike, sys2: SystemLike | int, tol: Tolerance = 0) -> DynamicCover:
    """Lower the order of X = G1 + G2 Y with a strictly proper Y.

    Parameters
    ----------
    %(columns, tol)s

    %(returns)s

    Examples
    --------
    >>> G = fdi.dss([[-1, 0], [1, -2]], np.eye(2), np.eye(2))
    >>> fdi.grmcover1(G, 1).sysx.order
    1
    """
    return _cover(RIGHT, sys1, sys2, tol, feedforward=False)


@public
@documented(_TEXTS)
def grmcover2(sys1: SystemLike, sys2: SystemLike | int, tol: Tolerance = 0) -> DynamicCover:
    """Lower the order of X = G1 + G2 Y with a proper Y.

    Parameters
    ----------
    %(columns, tol)s

    %(returns)s

    Examples
    --------
    >>> G = fdi.tf(1, [1, 1])
    >>> X, info, Y = fdi.grmcover2(2 * G + 1, G)
    >>> X.order, Y.D.round(10)
    (0, array([[-2.]]))
    """
    return _cover(RIGHT, sys1, sys2, tol, feedforward=True)


@public
@documented(_TEXTS)
def glmcover1(sys1: SystemLike, sys2: SystemLike | int, tol: Tolerance = 0) -> DynamicCover:
    """Lower the order of X = G1 + Y G2 with a strictly proper Y.

    Parameters
    ----------
    %(rows, tol)s

    %(returns)s

    Examples
    --------
    >>> G = fdi.dss([[-1, 1], [0, -2]], np.eye(2), np.eye(2))
    >>> fdi.glmcover1(G, 1).sysx.order
    1
    """
    return _cover(LEFT, sys1, sys2, tol, feedforward=False)


@public
@documented(_TEXTS)
def glmcover2(sys1: SystemLike, sys2: SystemLike | int, tol: Tolerance = 0) -> DynamicCover:
    """Lower the order of X = G1 + Y G2 with a proper Y.

    Parameters
    ----------
    %(rows, tol)s

    %(returns)s

    Examples
    --------
    >>> G = fdi.tf(1, [1, 1])
    >>> fdi.glmcover2(2 * G + 1, G).sysx.order
    0
    """
    return _cover(LEFT, sys1, sys2, tol, feedforward=True)
