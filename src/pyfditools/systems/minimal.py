"""DSTOOLS' functions for irreducible, minimal and standard realizations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast, overload

import numpy as np

from .. import _arguments as arguments
from .._arguments import Array, Tolerance
from .._kernels.entry import documented, public
from .._storage import stored
from .analysis import OPTION_TEXTS
from .balancing import balance
from .nondynamic import eliminate_nondynamic, residualized, with_unit_e
from .realization import Realization
from .reduction import HiddenModes, reduce
from .system import (
    System,
    SystemLike,
    as_system,
    is_sequence_of_systems,
    realization_of,
    with_realization,
)

_JOBS = {
    "_".join(filter(None, (kind, side))) or "irreducible": HiddenModes(
        side != "obs", side != "contr", kind != "infinite", kind != "finite"
    )
    for kind in ("", "finite", "infinite")
    for side in ("", "contr", "obs")
}


@overload
def gir(sys: Sequence[System], tol: Tolerance = ..., jobopt: str | None = ...) -> list[System]: ...
@overload
def gir(
    sys: Sequence[System | None], tol: Tolerance = ..., jobopt: str | None = ...
) -> list[System | None]: ...
@overload
def gir(sys: SystemLike, tol: Tolerance = ..., jobopt: str | None = ...) -> System: ...
@public
@documented(OPTION_TEXTS)
def gir(
    sys: SystemLike | Sequence[SystemLike | None],
    tol: Tolerance = 0,
    jobopt: str | None = "irreducible",
) -> System | Sequence[System | None]:
    """Remove uncontrollable and unobservable eigenvalues.

    Parameters
    ----------
    sys : System or sequence of System
    %(tol)s
    jobopt : str, optional
        ``'irreducible'`` removes all; ``'finite'`` the finite ones; ``'infinite'`` the infinite and
        the nonzero finite ones of a descriptor system. ``'contr'`` and ``'obs'`` apply one test
        only, and combine as in ``'finite_contr'`` or ``'infinite_obs'``.

    Returns
    -------
    System or list of System
        With the same D, names and groups. Non-dynamic modes stay. If nothing is removed, the
        matrices are unchanged.

    Notes
    -----
    The staircases of A. Varga, Computation of irreducible generalized state-space realizations,
    Kybernetika 26, 1990, followed by a test of each cluster of eigenvalues in a Schur form. Unless
    `tol` is given, a reduction is accepted only if it leaves the frequency response as it was.

    Examples
    --------
    >>> G = fdi.dss(np.diag([-1, -2]), [1, 0], [1, 1])
    >>> fdi.gir(G).order, fdi.gir(G, jobopt="obs").order
    (1, 2)
    """
    relative, tests = (
        arguments.tolerance(tol, high=1),
        _JOBS[arguments.choice(jobopt, "jobopt", list(_JOBS))],
    )

    def reduced(value: SystemLike, name: str) -> System:
        system = as_system(value, name)
        return with_realization(system, reduce(realization_of(system), relative, tests).system)

    if is_sequence_of_systems(sys):
        return [None if g is None else reduced(g, f"sys[{k}]") for k, g in enumerate(sys)]
    return reduced(cast("SystemLike", sys), "sys")


@stored
class MinimalRealization(NamedTuple):
    sysmin: System
    info: Array


@public
@documented(OPTION_TEXTS)
def gminreal(
    sys: SystemLike, tol: Tolerance = 0, ndmonlyflag: str | None = None
) -> MinimalRealization:
    """Compute a minimal realization.

    Parameters
    ----------
    sys : System
    %(tol)s
    ndmonlyflag : {None, 'ndmonly'}, optional
        Remove only the non-dynamic modes, and make E = diag(I, 0).

    Returns
    -------
    sysmin : System
        With the same names and groups. D may change.
    info : ndarray of int
        How many uncontrollable, unobservable and non-dynamic eigenvalues were removed.

    Notes
    -----
    `gir`, and then the elimination of `gss2ss` if there are non-dynamic modes.

    Examples
    --------
    >>> G = fdi.tf(1, [1, 1])
    >>> sysmin, info = fdi.gminreal(fdi.hstack([G, G]))
    >>> sysmin.order, info
    (1, array([0, 1, 0]))
    """
    system, relative = as_system(sys, "sys"), arguments.tolerance(tol, high=1)
    only_nondynamic = arguments.choice(ndmonlyflag, "ndmonlyflag", (None, "ndmonly"))
    g, uncontrollable, unobservable = (
        (realization_of(system), 0, 0)
        if only_nondynamic
        else reduce(realization_of(system), relative)
    )
    smaller = residualized(g, relative)
    result = smaller if only_nondynamic or smaller.order < g.order else g
    return MinimalRealization(
        with_realization(system, result),
        np.array([uncontrollable, unobservable, g.order - result.order]),
    )


@stored
class StandardForm(NamedTuple):
    sysr: System
    rankE: int


def _with_diagonal_e(g: Realization, rank: int) -> Realization:
    pencil, dynamic = g.state_pencil(), slice(rank)
    u, values, vt = np.linalg.svd(pencil.n[dynamic, dynamic])
    pencil.transform_rows(u, dynamic)
    pencil.transform_columns(vt.T, dynamic)
    pencil.n[dynamic, dynamic] = np.diag(values)
    return Realization.from_pencil(pencil, g.d, g.dt)


@public
@documented(OPTION_TEXTS)
def gss2ss(sys: SystemLike, tol: Tolerance = 0, Eshape: str | None = "ident") -> StandardForm:
    """Remove the non-dynamic modes, and bring E to the form diag(E1, 0).

    Parameters
    ----------
    sys : System
        It may be improper. With E = None it is returned as it is.
    %(tol)s
    Eshape : {'ident', 'diag', 'triu'}, optional
        E1 is the identity, diagonal and decreasing, or upper triangular.

    Returns
    -------
    sysr : System
        With the same names and groups. Its E is None if only the identity is left.
    rankE : int
        The order of E1.

    Notes
    -----
    Singular value decompositions of E, and of A on the null spaces of E, expose the algebraic
    equations that can be solved for a state. They are taken of the balanced model.

    Examples
    --------
    >>> G = fdi.dss([[-1, 1], [0, -1]], [0, 1], [1, 1], E=[[1, 0], [0, 0]])
    >>> sysr, rankE = fdi.gss2ss(G)
    >>> sysr.E, sysr.D, rankE
    (None, array([[1.]]), 1)
    """
    system, relative = as_system(sys, "sys"), arguments.tolerance(tol, high=1)
    shape = arguments.choice(Eshape, "Eshape", ("ident", "diag", "triu"))
    if system.E is None:
        return StandardForm(system, system.order)
    balanced = balance(realization_of(system))
    g, rank = eliminate_nondynamic(balanced.system, relative)
    if shape != "triu":
        g = (with_unit_e if shape == "ident" else _with_diagonal_e)(g, rank)
    return StandardForm(with_realization(system, balanced.restore(g)), rank)
