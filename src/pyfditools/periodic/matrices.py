"""The public functions for periodic matrices: Schur forms, and Sylvester and Lyapunov equations."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from .._kernels.entry import public
from .._storage import stored
from .construction import Steps, checked_steps, padded, step_sizes
from .cycle import ahead, leading_mask
from .schur import schur_form
from .sylvester import unique_solution
from .system import Multipliers, unpadded


@stored
class PeriodicSchurForm(NamedTuple):
    T: Array
    Z: Array
    multipliers: Multipliers


@public
def pschur(
    A: Steps, sort: str | Callable[[Multipliers], ArrayLike] | None = None
) -> PeriodicSchurForm:
    """Compute a periodic real Schur form, optionally ordered.

    Parameters
    ----------
    A : sequence of array_like
        One matrix for each step. If their sizes vary they are padded with zeros, which adds zero
        multipliers.
    sort : {None, 'iuc', 'ouc'} or callable, optional
        Bring the multipliers inside or outside the unit circle to the top, or those for which a
        function of `Multipliers` gives True.

    Returns
    -------
    T, Z : ndarray
        ``T[k] = Z[k + 1].T @ A[k] @ Z[k]`` is upper triangular, and the last quasi-triangular.
    multipliers : Multipliers
        In the order of the diagonal.

    Notes
    -----
    SLICOT's MB03BD and MB03KD. Where the former stalls, it starts again in another orthogonal
    basis, from a fixed sequence. The latter can fail silently on singular factors, so zero
    multipliers are deflated first, and the residual is checked.

    Examples
    --------
    >>> A = [[[2, 1], [0, 0.5]], [[1, 0], [1, 1]]]
    >>> fdi.periodic.pschur(A, "iuc").multipliers.values.real.round(4)
    array([0.3139, 3.1861])
    """
    (a,), period = checked_steps(A=A)
    n = step_sizes(period, (a, 1, 0))
    rule = sort if callable(sort) else arguments.choice(sort, "sort", (None, "iuc", "ouc"))

    def comes_first(logs: Array) -> Array:
        if callable(rule):
            return np.array(rule(Multipliers(logs.real, logs.imag)), bool)
        return (logs.real < 0) == (rule == "iuc")

    t, z, logs = schur_form(padded(a, "A", ahead(n), n), comes_first if rule else None)
    return PeriodicSchurForm(t, z, Multipliers(logs.real, logs.imag))


@public
def psylvester(F: Steps, G: Steps, W: Steps) -> tuple[Array, ...]:
    """Solve X_{k+1} = F_k X_k G_k' + W_k for the periodic X.

    Parameters
    ----------
    F, G, W : sequence of array_like
        Their sizes may vary. They need not be stable.

    Returns
    -------
    tuple of ndarray

    Raises
    ------
    ValueError
        If the solution is not unique: a multiplier of F and one of G have the product 1.

    Warns
    -----
    AccuracyWarning
        If back substitution leaves a relative error above 1e-6.

    Notes
    -----
    If all products of multipliers are below 1, two sweeps over the period, between which X_0 is
    found by doubling. Otherwise back substitution on the periodic Schur forms of F and G, whose
    error is estimated from a second solution with perturbed data. Both take a time that is linear
    in the period.

    Examples
    --------
    >>> np.ravel(fdi.periodic.psylvester([0.5, 1], [1, 1], [1, 0]))
    array([2., 2.])
    """
    (fs, gs, ws), period = checked_steps(F=F, G=G, W=W)
    n, m = step_sizes(period, (fs, 1, 0)), step_sizes(period, (gs, 1, 0))
    f, g, w = (
        padded(fs, "F", ahead(n), n),
        padded(gs, "G", ahead(m), m),
        padded(ws, "W", ahead(n), ahead(m)),
    )
    return unpadded(unique_solution(f, g, w), leading_mask(n, n.max()), leading_mask(m, m.max()))


@public
def plyapunov(A: Steps, W: Steps) -> tuple[Array, ...]:
    """Solve P_{k+1} = A_k P_k A_k' + W_k for the periodic P.

    Parameters
    ----------
    A, W : sequence of array_like
        A may be unstable, but no two of its multipliers may have the product 1, which also rules
        out the unit circle. A stable A and W >= 0 give P >= 0.

    Returns
    -------
    tuple of ndarray

    Notes
    -----
    See `psylvester`.

    Examples
    --------
    >>> np.ravel(fdi.periodic.plyapunov([0.5, 1], [3, 0]))
    array([4., 4.])
    """
    return psylvester(A, A, W)
