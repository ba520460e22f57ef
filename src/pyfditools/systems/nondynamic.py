"""Removal of non-dynamic modes: the algebraic equations that can be solved for a state."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..pencils import ranks
from ..pencils.kronecker import Levels
from ..pencils.pencil import basic_form
from .balancing import balance
from .realization import Realization

# E is judged more leniently against A than against itself, since a small E may be fast dynamics.
_E_AGAINST_A = 1e-2


def eliminate_nondynamic(
    g: Realization, tol: float = 0.0, least_pivot: float = 0.0
) -> tuple[Realization, int]:
    """Residualize a balanced system to E = diag(E1, 0), E1 triangular. Also return the rank.

    An equation whose relative pivot is below `least_pivot` stays, as solving it would cost digits.
    """
    if g.e is None:
        return g, g.order
    pencil = g.state_pencil()
    levels = Levels.relative(pencil, tol)
    # E may be all that rounding has left of a zero, so it is judged against A as well.
    rank = basic_form(
        pencil, max(levels.n, ranks.descriptor_threshold(tol, pencil.m) * _E_AGAINST_A)
    )
    n = g.order
    pencil.flipped().permute_rows(np.roll(np.arange(n), n - rank))
    if rank == n:
        return Realization.from_pencil(pencil, g.d, g.dt), rank

    u, values, vt = np.linalg.svd(pencil.m[rank:, rank:])
    k = int((values > max(levels.m, least_pivot * ranks.size(g.a, g.e))).sum())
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
