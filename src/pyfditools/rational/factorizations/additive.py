"""Additive decompositions, by the eigenvalues."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import _arguments as arguments
from ..._arguments import Array, Tolerance
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils import regions
from ...pencils.pencil import Pencil
from ...systems.balancing import balance
from ...systems.realization import Realization
from ...systems.splitting import block_diagonalize
from ...systems.system import System, SystemLike, as_system, realization_of, with_realization
from ..sides import SHARED


@stored
class Decomposition(NamedTuple):
    sys1: System
    sys2: System
    Q: Array
    Z: Array


@public
@documented(SHARED)
def gsdec(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    smarg: float | None = None,
    job: str | None = "finite",
) -> Decomposition:
    """Split G = G1 + G2 by its eigenvalues.

    Parameters
    ----------
    sys : System
    %(tol)s
    smarg : float, optional
        Eigenvalues with a real part (in discrete time, modulus) up to this are stable. By default,
        those that are stable by 1.5e-8.
    job : {'finite', 'infinite', 'stable', 'unstable'}, optional
        The eigenvalues of G1. The infinite ones count as unstable.

    Returns
    -------
    sys1, sys2 : System
        G1, which gets D, and G2. An infinite part may hold a constant although its D is zero.
    Q, Z : ndarray
        Invertible matrices with Q A Z = diag(A1, A2), Q E Z = diag(E1, E2), Q B = [B1; B2] and
        C Z = [C1 C2].

    Notes
    -----
    An ordered generalized Schur form, decoupled by a Sylvester equation (LAPACK's DTGSYL). See
    A. Varga, Descriptor System Tools (DSTOOLS) User's Guide, 2018.

    Examples
    --------
    >>> G1, G2, _, _ = fdi.gsdec(fdi.tf(1, [1, 1, -2]), job="stable")
    >>> G1.poles().real.round(10), G2.poles().real.round(10)
    (array([-2.]), array([1.]))
    """
    system, tol = as_system(sys, "sys"), arguments.tolerance(tol, high=1)
    job = arguments.choice(job, "job", ("finite", "infinite", "stable", "unstable"))
    g, balanced = realization_of(system), balance(realization_of(system))
    margin = (
        regions.default_margin(g.discrete) if smarg is None else arguments.number(smarg, "smarg")
    )
    bound = margin / balanced.time if "stable" in job else np.inf

    h, (rows, columns) = balanced.system, balanced.states
    pencil = Pencil(h.a.copy(), h.full_e.copy(), [np.diag(rows)], [np.diag(columns)])
    k = block_diagonalize(pencil, lambda x: regions.abscissa(x, g.discrete) <= bound, tol)
    first = k if job in ("finite", "stable") else g.order - k
    order = np.arange(g.order) if job in ("finite", "stable") else np.r_[k : g.order, :k]
    q, z = pencil.columns[0], pencil.rows[0]
    e = None if g.e is None else pencil.n
    whole = Realization(pencil.m * balanced.time, q @ g.b, g.c @ z, g.d, e, g.dt).states(order)
    rest = whole.states(slice(first, None)).with_(d=0 * g.d)
    return Decomposition(
        with_realization(system, whole.states(slice(first))),
        with_realization(system, rest),
        q[order],
        z[:, order],
    )
