"""Tests of controllability, mode by mode.

Rounding grows along a staircase, and after a dozen steps can hide an uncontrollable mode. At the
bottom of a block triangular form, the test of a mode takes a step or two.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._arguments import Array
from ..pencils import ranks
from ..pencils.kronecker import Levels
from ..pencils.pencil import Pencil
from ..pencils.schur import (
    deflate_infinite,
    diagonal_eigenvalues,
    ordered_schur_form,
    reorder,
    schur_form,
)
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


def _in_cluster(values: Array, others: Array, discrete: bool) -> Array:
    """Which of the others, or their conjugates, are in the cluster of each value."""
    values, others = (x.real + 1j * abs(x.imag) for x in (values, others))
    radius = _CLUSTER * np.maximum(abs(values - discrete), _SLOWEST_RATE)
    return abs(values[:, None] - others) <= radius[:, None]


def _suspect_eigenvalues(a: Array, e: Array, b: Array, level: float, discrete: bool) -> Array:
    """The eigenvalues that are repeated, or whose left eigenvectors B barely reaches."""
    if not (a.size and np.isfinite(a).all()):
        return np.zeros(0)
    if ranks.is_identity(e):
        values, vectors = np.linalg.eig(a.T)
    elif np.linalg.cond(e) < _INVERTIBLE:
        values, vectors = np.linalg.eig(np.linalg.solve(e.T, a.T))
    else:
        values, vectors = scipy.linalg.eig(a.T, e.T)
    reach = np.linalg.norm(vectors.T @ b, axis=1) / np.linalg.norm(vectors, axis=0)
    alone = np.where(
        abs(values.imag) > _CLUSTER * np.maximum(abs(values - discrete), _SLOWEST_RATE), 2, 1
    )
    return values[
        (reach <= _SUSPECT_FACTOR * level)
        | (_in_cluster(values, values, discrete).sum(axis=1) > alone)
    ]


def drop_finite_modes(g: Realization, level: float) -> Realization:
    """Test each cluster of finite eigenvalues on its own, at the bottom of a Schur form."""
    pencil = g.state_pencil()
    start = 0 if g.e is None else sum(deflate_infinite(pencil, Levels.relative(pencil, 0)))
    stop = g.order
    finite = pencil.diagonal(start, stop)
    suspects = _suspect_eigenvalues(
        finite.m, finite.n, pencil.columns[0][start:], level, g.discrete
    )
    if not len(suspects):
        return g
    untested = ordered_schur_form(
        finite, lambda x: np.any(_in_cluster(x, suspects, g.discrete), axis=1)
    )
    values = diagonal_eigenvalues(finite)
    while untested:
        cluster = np.zeros(stop - start, bool)
        candidates = values[:untested]
        cluster[:untested] = _in_cluster(candidates[-1:], candidates, g.discrete)[0]
        cluster[untested - 1] = True  # even if it is not a number
        cluster[1:] |= cluster[:-1] & (pencil.m.diagonal(-1)[start : stop - 1] != 0)
        count = int(cluster.sum())
        values, untested = values[:untested][~cluster[:untested]], untested - count
        reorder(pencil.diagonal(start, stop), ~cluster)
        first = stop - count
        kept = _controllable_tail(pencil, first, stop, level)
        if kept < count:
            stop = first + kept
            schur_form(pencil.diagonal(first, stop))
    return Realization.from_pencil(pencil, g.d, g.dt).states(slice(stop))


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
    tail = Pencil.accumulating(
        np.hstack([b, pencil.m[block, block]]), np.hstack([0 * b, pencil.n[block, block]])
    )
    kept = deflate(tail, count, level).order
    if 0 < kept < count:
        a, e, q, z = tail.m[:, m:], tail.n[:, m:], tail.columns[0].T, tail.rows[0][m:, m:]
        pencil.diagonal(first, stop).replace(a, e, q, z)
    return kept
