"""Additive decomposition of a system by its eigenvalues."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arguments import Array
from .._kernels.schur import decoupling
from ..pencils.kronecker import Levels
from ..pencils.pencil import Pencil
from ..pencils.schur import deflate_infinite, ordered_schur_form
from .realization import Realization


def block_diagonalize(
    pencil: Pencil, comes_first: Callable[[Array], Array], tol: float = 0.0
) -> int:
    """Split off the finite eigenvalues that come first from all others, and return their number."""
    n = pencil.shape[0]
    infinite = sum(deflate_infinite(pencil.flipped(), Levels.relative(pencil, tol)))
    k = ordered_schur_form(pencil.diagonal(0, n - infinite), comes_first)
    if 0 < k < n:
        right, left = decoupling(pencil.m, pencil.n, k)
        for x in pencil.columns:
            x[:k] += left @ x[k:]
        for x in pencil.rows:
            x[:, k:] -= x[:, :k] @ right
        pencil.m[:k, k:] = pencil.n[:k, k:] = 0
    return k


def split(
    g: Realization, comes_first: Callable[[Array], Array], tol: float = 0.0
) -> tuple[Realization, Realization]:
    """G = G1 + G2 for a balanced G. G1 has D and the chosen finite poles, G2 all other poles."""
    pencil = g.state_pencil()
    k = block_diagonalize(pencil, comes_first, tol)
    whole = Realization.from_pencil(pencil, g.d, g.dt)
    return whole.states(slice(k)), whole.states(slice(k, None)).with_(d=np.zeros_like(g.d))


def split_polynomial(g: Realization, tol: float = 0.0) -> tuple[Realization, Realization]:
    """A balanced G as a proper part with invertible E, plus a polynomial that vanishes at 0."""
    if g.e is None:
        return g, Realization.static(np.zeros_like(g.d), g.dt)
    proper, rest = split(g, lambda values: np.ones(len(values), bool), tol)
    constant = -rest.c @ np.linalg.solve(rest.a, rest.b)
    return proper.with_(d=proper.d + constant), rest.with_(d=-constant)
