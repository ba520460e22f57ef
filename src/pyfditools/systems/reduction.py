"""Removal of uncontrollable, unobservable and non-dynamic modes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._arguments import EPS, Array
from .._errors import AccuracyError
from ..pencils import ranks
from ..pencils.kronecker import Levels
from ..pencils.pencil import Pencil, basic_form
from ..pencils.schur import (
    deflate_infinite,
    diagonal_eigenvalues,
    ordered_schur_form,
    reorder,
    schur_form,
)
from ..pencils.staircase import Staircase, deflate
from .balancing import balance
from .realization import Realization
from .response import Response, Samples, discrepancy

# A reduced model must agree with the original this well, column by column and point by point.
_AGREEMENT = 1e-9
# Rounding splits a repeated eigenvalue, so those this close are tested together.
_CLUSTER = 1e-3


def _drop_finite(g: Realization, level: float) -> Realization:
    """The part of G without finite uncontrollable eigenvalues, in staircase form."""
    pencil = input_pencil(g)
    return from_staircase(pencil, deflate(pencil, g.order, level), g.dt)


def input_pencil(g: Realization) -> Pencil:
    """[B, A - lambda E] with E made triangular, carrying [D C]."""
    a, b, e = g.a, g.b, g.full_e
    if g.e is not None and np.tril(e, -1).any():
        q, e = np.linalg.qr(e)
        a, b = q.T @ a, q.T @ b
    return Pencil(np.hstack([b, a]), np.hstack([np.zeros_like(b), e]), rows=[np.hstack([g.d, g.c])])


def from_staircase(pencil: Pencil, staircase: Staircase, dt: float) -> Realization:
    """The system whose [B A] leads the pencil, and whose [D C] is carried below it."""
    k, m, output = staircase.order, staircase.inputs, pencil.rows[-1]
    states = slice(m, m + k)
    a, b, e = pencil.m[:k, states], pencil.m[:k, :m], pencil.n[:k, states]
    return Realization(a, b, output[:, states], output[:, :m], e, dt)


def _drop_infinite(g: Realization, level: float) -> Realization:
    """With A and E exchanged. This takes the nonzero finite eigenvalues as well."""
    if g.e is None:
        return g
    swapped = _drop_finite(g.with_(a=g.e, e=g.a), level)
    return swapped.with_(a=swapped.full_e, e=swapped.a)


def _near(values: Array, others: Array, discrete: bool) -> Array:
    """Which of the others, or their conjugates, are in the cluster of each value."""
    values, others = (x.real + 1j * abs(x.imag) for x in (values, others))
    radius = _CLUSTER * np.maximum(abs(values - discrete), 0.01)
    return abs(values[:, None] - others) <= radius[:, None]


def _suspects(a: Array, e: Array, b: Array, level: float, discrete: bool) -> Array:
    """The eigenvalues that are repeated, or whose left eigenvectors B barely reaches."""
    if not (a.size and np.isfinite(a).all()):
        return np.zeros(0)
    values, vectors = np.linalg.eig(a.T) if ranks.is_identity(e) else scipy.linalg.eig(a.T, e.T)
    reach = np.linalg.norm(vectors.T @ b, axis=1) / np.linalg.norm(vectors, axis=0)
    alone = np.where(abs(values.imag) > _CLUSTER * np.maximum(abs(values - discrete), 0.01), 2, 1)
    return values[(reach <= 1e3 * level) | (_near(values, values, discrete).sum(axis=1) > alone)]


def drop_modes(g: Realization, level: float) -> Realization:
    """Test each cluster of finite eigenvalues on its own, at the bottom of a Schur form.

    Rounding grows along a staircase, and after a dozen steps can hide an uncontrollable mode.
    """
    pencil = g.state_pencil()
    start = 0 if g.e is None else sum(deflate_infinite(pencil, Levels.relative(pencil, 0)))
    stop = g.order
    finite = pencil.diagonal(start, stop)
    suspects = _suspects(finite.m, finite.n, pencil.columns[0][start:], level, g.discrete)
    if not len(suspects):
        return g
    untested = ordered_schur_form(finite, lambda x: np.any(_near(x, suspects, g.discrete), axis=1))
    values = diagonal_eigenvalues(finite)
    while untested:
        cluster = np.zeros(stop - start, bool)
        candidates = values[:untested]
        cluster[:untested] = _near(candidates[-1:], candidates, g.discrete)[0]
        cluster[untested - 1] = True  # even if it is not a number
        cluster[1:] |= cluster[:-1] & (pencil.m.diagonal(-1)[start : stop - 1] != 0)
        count = int(cluster.sum())
        values, untested = values[:untested][~cluster[:untested]], untested - count
        reorder(pencil.diagonal(start, stop), ~cluster)
        stop -= count - _controllable_tail(pencil, stop - count, stop, level)
    return Realization.from_pencil(pencil, g.d, g.dt).states(slice(stop))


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
        schur_form(pencil.diagonal(first, first + kept))
    return kept


class Tests(NamedTuple):
    """Which eigenvalues to remove."""

    controllability: bool = True
    observability: bool = True
    finite: bool = True
    infinite: bool = True
    modal: bool = True  # also test mode by mode, which costs several Schur forms


ALL = Tests()


class Reduction(NamedTuple):
    system: Realization
    uncontrollable: int
    unobservable: int


def _one_side(g: Realization, level: float, tests: Tests) -> Realization:
    passes: list[Callable[[Realization, float], Realization]] = []
    passes += [_drop_finite] * tests.finite + [_drop_infinite] * tests.infinite
    passes += [drop_modes] * (tests.finite and tests.modal)
    for drop in passes:
        try:
            smaller = drop(g, level) if g.order else g
        except AccuracyError:  # eigenvalues too close to reorder; the staircases have had their say
            continue
        # Rotations destroy exact zeros, so a pass that removes nothing is undone.
        g = smaller if smaller.order < g.order else g
    return g


def connected(g: Realization, tests: Tests) -> Reduction:
    """Delete the states that no chain of nonzero entries links to an input, or to an output."""
    sizes = []
    for wanted in (tests.controllability, tests.observability):
        order = g.order
        if wanted and tests.finite and (g.e is None or (tests.infinite and g.e.diagonal().all())):
            links = (g.a != 0) | (g.full_e != 0)
            reached = front = g.b.any(axis=1)
            while front.any():
                front = links[:, front].any(axis=1) & ~reached
                reached = reached | front
            g = g if reached.all() else g.states(reached)
        sizes.append(order - g.order)
        g = g.transpose
    return Reduction(g, *sizes)


def flushed(g: Realization, *sources: Array) -> Realization:
    """Without the rounding that rotations leave of zeros, which a balancing would magnify.

    The sources are the matrices that were rotated into A, B, C, D and E.
    """
    a, b, c, d, e = (
        x * (abs(x) > 4 * EPS * ranks.size(whole))
        for x, whole in zip((g.a, g.b, g.c, g.d, g.full_e), sources, strict=True)
    )
    return Realization(a, b, c, d, e, g.dt)


def _reduced(g: Realization, tol: float, tests: Tests) -> Reduction:
    level = ranks.threshold(tol, g.a, g.b, g.c, g.full_e)
    controllable = _one_side(g, level, tests) if tests.controllability else g
    both = _one_side(controllable.dual, level, tests).dual if tests.observability else controllable
    result = flushed(both, g.a, g.b, g.c, 0 * g.d, g.full_e) if both.order < g.order else both
    return Reduction(result, g.order - controllable.order, controllable.order - both.order)


def reduce_safely(
    g: Realization, tests: Tests = ALL, first: float = 0.0, reference: Samples | None = None
) -> Reduction:
    """Reduce a balanced system with the loosest tolerance that preserves its response."""
    for tol in filter(None, (first, *ranks.REDUCTION)):
        candidate = _reduced(g, tol, tests)
        if candidate.system.order == g.order:
            break
        reference = reference or Response(g).sample()
        if discrepancy(reference, Response(candidate.system)(reference.points)) <= _AGREEMENT:
            return candidate
    return Reduction(g, 0, 0)


def reduce_balanced(g: Realization, tol: float = 0.0, tests: Tests = ALL) -> Reduction:
    return _reduced(g, tol, tests) if tol else reduce_safely(g, tests)


def reduce(g: Realization, tol: float = 0.0, tests: Tests = ALL) -> Reduction:
    """Remove eigenvalues from any system. If there are none to remove, G itself comes back."""
    g, *disconnected = connected(g, tests)
    if not g.order:
        return Reduction(g, *disconnected)
    balanced = balance(g)
    smaller, *hidden = reduce_balanced(balanced.system, tol, tests)
    result = g if smaller.order == g.order else balanced.restore(smaller)
    return Reduction(result, disconnected[0] + hidden[0], disconnected[1] + hidden[1])


def irreducible(g: Realization, tol: float = 0.0) -> Realization:
    return reduce(g, tol).system


def eliminate_nondynamic(g: Realization, tol: float = 0.0) -> tuple[Realization, int]:
    """Residualize a balanced system to E = diag(E1, 0), E1 triangular. Also return the rank."""
    if g.e is None:
        return g, g.order
    pencil = g.state_pencil()
    levels = Levels.relative(pencil, tol)
    # E may be all that rounding has left of a zero, so it is judged against A as well.
    rank = basic_form(pencil, max(levels.n, ranks.descriptor_threshold(tol, pencil.m) * 1e-2))
    n = g.order
    pencil.flipped().permute_rows(np.roll(np.arange(n), n - rank))
    if rank == n:
        return Realization.from_pencil(pencil, g.d, g.dt), rank

    u, values, vt = np.linalg.svd(pencil.m[rank:, rank:])
    k = int((values > levels.m).sum())
    pencil.transform_rows(u, slice(rank, None))
    pencil.transform_columns(vt.T, slice(rank, None))
    pencil.m[rank:, rank:] = np.diag(values * (values > levels.m))
    whole = np.block([[pencil.m, pencil.columns[0]], [pencil.rows[0], g.d]])
    gone = slice(rank, rank + k)
    whole = whole - whole[:, gone] / values[:k] @ whole[gone]
    full = Realization(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:], pencil.n, g.dt)
    return full.states(np.r_[:rank, rank + k : n]), rank


def with_unit_e(g: Realization, rank: int) -> Realization:
    """Turn the E = diag(E1, 0) of `eliminate_nondynamic` into diag(I, 0)."""
    if g.e is None:
        return g
    a, b = g.a.copy(), g.b.copy()
    for x in (a, b):
        x[:rank] = scipy.linalg.solve_triangular(g.e[:rank, :rank], x[:rank], check_finite=False)
    return g.with_(a=a, b=b, e=np.diag(1.0 * (np.arange(g.order) < rank)))


def residualized(g: Realization, tol: float = 0.0) -> Realization:
    """Any system without its non-dynamic modes, and with E = diag(I, 0)."""
    if g.e is None:
        return g
    balanced = balance(g)
    return balanced.restore(with_unit_e(*eliminate_nondynamic(balanced.system, tol)))


def minimal(g: Realization, tol: float = 0.0) -> Realization:
    """A minimal realization. It is standard exactly when G is proper."""
    if g.e is None:
        return irreducible(g, tol)
    balanced = balance(connected(g, ALL).system)
    return balanced.restore(minimal_balanced(balanced.system, tol))


def minimal_balanced(g: Realization, tol: float = 0.0) -> Realization:
    """For what was computed from balanced data. Balancing it again could magnify its rounding."""
    return with_unit_e(*eliminate_nondynamic(reduce_balanced(g, tol).system, tol))


def standard_if_proper(g: Realization) -> Realization:
    """A standard realization of a proper G, keeping its finite eigenvalues where that is easy."""
    simpler = residualized(g)
    return simpler if simpler.e is None else minimal(g)
