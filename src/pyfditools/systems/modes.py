"""Tests of controllability, mode by mode.

Rounding grows along a staircase, and after a dozen steps can hide an uncontrollable mode. At the
bottom of a block triangular form, the test of a mode takes a step or two.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._arguments import SQRT_EPS, Array
from .._kernels.dense import least_singular_value
from ..pencils import regions
from ..pencils.kronecker import Levels
from ..pencils.pencil import Pencil
from ..pencils.schur import deflate_infinite, diagonal_eigenvalues, reorder, schur_form
from ..pencils.staircase import deflate
from .realization import Realization

# Slower eigenvalues get the cluster radius of this rate, or integrators would have none.
_SLOWEST_RATE = 0.01
# Eigenvectors are inexact, so a mode within this factor of the threshold gets the full test.
_SUSPECT_FACTOR = 1e3
# Rounding splits a repeated eigenvalue, so those this close are tested together.
_CLUSTER = 1e-3
# An E with a smaller condition number is inverted to find the suspects, which is much faster.
_INVERTIBLE = 1e3


def _near(values: Array, others: Array, discrete: bool) -> Array:
    """Which of the others are in the cluster of each value."""
    radius = _CLUSTER * np.maximum(abs(values - discrete), _SLOWEST_RATE)
    return abs(values[:, None] - others) <= radius[:, None]


def _in_cluster(values: Array, others: Array, discrete: bool) -> Array:
    """The same, where a conjugate counts too."""
    values, others = (x.real + 1j * abs(x.imag) for x in (values, others))
    return _near(values, others, discrete)


def _barely_reached(values: Array, reach: Array, level: float, discrete: bool) -> Array:
    """The eigenvalues in whose cluster some combination of the rows of `reach` nearly vanishes."""
    near = _near(values, values, discrete)
    sizes = near.sum(axis=1)
    least = np.linalg.norm(reach, axis=1) * (sizes <= reach.shape[1])
    for size in set(sizes[(sizes > 1) & (least > 0)].tolist()):
        members = np.nonzero(near[sizes == size])[1].reshape(-1, size)
        least[sizes == size] = np.linalg.svd(reach[members], compute_uv=False)[:, -1] / size
    return values[least <= _SUSPECT_FACTOR * level]


def suspect_modes(g: Realization, level: float) -> tuple[Array, Array]:
    """The eigenvalues that may be uncontrollable, and those that may be unobservable.

    They are judged by their eigenvectors. E must be invertible.
    """
    if not (g.order and np.isfinite(g.a).all()):
        return np.zeros(0), np.zeros(0)
    if g.e is None or np.linalg.cond(g.e) >= _INVERTIBLE:
        values, left, right = scipy.linalg.eig(g.a, g.e, left=True, check_finite=False)
    else:
        values, left, right = scipy.linalg.eig(g.without_e().a, left=True, check_finite=False)
        left = np.linalg.solve(g.e.T, left)
    reached, seen = (
        _barely_reached(values, (x / np.linalg.norm(x, axis=0)).T @ b, level, g.discrete)
        for x, b in ((left, g.b), (right, g.c.T))
    )
    return reached, seen


def drop_finite_modes(g: Realization, level: float, suspects: Array | None = None) -> Realization:
    """Test each cluster of finite eigenvalues on its own, at the bottom of a Schur form.

    Only the `suspects` are tested, which a caller may know already.
    """
    if suspects is not None and not len(suspects):
        return g
    pencil = g.state_pencil()
    start = 0 if g.e is None else sum(deflate_infinite(pencil, Levels.relative(pencil, 0)))
    stop = g.order
    if suspects is None:
        finite = Realization.from_pencil(pencil, g.d, g.dt).states(slice(start, stop))
        suspects = suspect_modes(finite, level)[0]
    if not len(suspects):
        return g
    schur_form(pencil.diagonal(start, stop))
    values = diagonal_eigenvalues(pencil.diagonal(start, stop))
    untested: Array = np.any(_in_cluster(values, suspects, g.discrete), axis=1)
    while untested.any():
        last = np.flatnonzero(untested)[-1]
        cluster = _in_cluster(values[[last]], values, g.discrete)[0] & untested
        cluster[last] = True  # even if it is not a number
        pairs = np.flatnonzero(pencil.m.diagonal(-1)[start:])
        cluster[pairs] = cluster[pairs + 1] = cluster[pairs] | cluster[pairs + 1]
        reorder(pencil.diagonal(start, stop), ~cluster)
        count = int(cluster.sum())
        first = stop - count
        kept = _controllable_tail(pencil, first, stop, level)
        if kept < count:
            stop = first + kept
            (b,), (c,) = pencil.columns, pencil.rows
            pencil = Pencil(
                pencil.m[:stop, :stop], pencil.n[:stop, :stop], [b[:stop]], [c[:, :stop]]
            )
            schur_form(pencil.diagonal(first, stop))
        values = np.concatenate([values[~cluster], values[cluster][:kept]])
        untested = np.concatenate([untested[~cluster], np.zeros(kept, bool)])
    return Realization.from_pencil(pencil, g.d, g.dt)


def is_stabilizable(g: Realization, level: float) -> bool:
    """Whether every mode that does not die out is controllable. E must be invertible."""
    suspects = suspect_modes(g, level)[0]
    lasting = suspects[regions.sides(suspects, g.discrete, SQRT_EPS) >= 0]
    return drop_finite_modes(g, level, lasting).order == g.order


def drop_constant_modes(g: Realization, level: float) -> Realization:
    """Test only s = 0 or z = 1, which takes no Schur form. E must be invertible."""
    while g.order:
        whole = np.concatenate([g.b, g.a - g.discrete * g.full_e], axis=1)
        if least_singular_value(whole.T) > _SUSPECT_FACTOR * level:
            break
        q, values, _ = np.linalg.svd(whole)
        if (kept := int((values > level).sum())) == g.order:
            break
        e, zt = (None, q.T) if g.e is None else scipy.linalg.rq(q.T @ g.e)
        g = Realization(q.T @ g.a @ zt.T, q.T @ g.b, g.c @ zt.T, g.d, e, g.dt).states(slice(kept))
    return g


def drop_infinite_modes(g: Realization, level: float) -> Realization:
    """Test the infinite eigenvalues on their own. With A and E exchanged, they are finite."""
    if g.e is None:
        return g
    pencil = g.state_pencil()
    count = sum(deflate_infinite(pencil.flipped(), Levels.relative(pencil, 0)))
    exchanged = Pencil(pencil.n, pencil.m, pencil.columns, pencil.rows)
    finite = g.order - count
    kept = _controllable_tail(exchanged, finite, g.order, level) if count else 0
    return Realization.from_pencil(pencil, g.d, g.dt).states(slice(finite + kept))


def _controllable_tail(pencil: Pencil, first: int, stop: int, level: float) -> int:
    """Order the last block as [controllable, uncontrollable], and return the first order."""
    block, b = slice(first, stop), pencil.columns[0][first:stop]
    count, m = b.shape
    if np.linalg.norm(b) <= level:
        return 0
    tail = Pencil.accumulating(
        np.hstack([b, pencil.m[block, block]]), np.hstack([0 * b, pencil.n[block, block]])
    )
    kept = deflate(tail, count, level).order
    if 0 < kept < count:
        a, e, q, z = tail.m[:, m:], tail.n[:, m:], tail.columns[0].T, tail.rows[0][m:, m:]
        pencil.diagonal(first, stop).replace(a, e, q, z)
    return kept
