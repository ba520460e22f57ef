"""Vinnicombe's distance between two systems."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Tolerance
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils.schur import eigenvalues
from ...systems.balancing import balance
from ...systems.cayley import to_continuous
from ...systems.norms import largest_gains, standard_peak
from ...systems.realization import Realization
from ...systems.system import SystemLike, common_time, realization_of
from ..factorizations.normalized import normalized_factors
from ..sides import SHARED

# A product of inner factors has gains up to 1, so a singular value below this is zero.
_SINGULAR = 1e-10


class Graph(NamedTuple):
    """An inner basis of the pairs [u; y] of a system, and a co-inner annihilator of them."""

    image: Realization
    kernel: Realization

    @classmethod
    def of(cls, g: Realization, tol: float) -> Graph:
        p, m = g.d.shape
        turn = np.block([[np.zeros((p, m)), np.eye(p)], [-np.eye(m), np.zeros((m, p))]])
        kernel = normalized_factors(g.dual, tol).dual.right_multiplied(turn)
        return cls(normalized_factors(g, tol), kernel)


@stored
class NuGap(NamedTuple):
    nugapdist: float | Array
    fpeak: float | None


def _fails_winding_condition(first: Graph, second: Graph, offset: float | None) -> bool:
    """Whether det(R2~ R1) vanishes on the boundary or encircles the origin."""
    other = to_continuous(second.image)
    product = other.descriptor_conjugate() @ to_continuous(first.image)
    if np.linalg.svd(product.d, compute_uv=False).min(initial=1) < _SINGULAR:
        return True
    # A mode that cancels counts as a pole and as a zero, so no reduction is needed.
    balanced = balance(
        product.with_(a=product.a - product.b @ np.linalg.solve(product.d, product.c))
    )
    # A zero on the boundary makes the gain 1 anyway, so only a given `offset` calls for a band.
    parts = eigenvalues(balanced.system.a).real * balanced.time
    return bool((abs(parts) <= (offset or 0)).any() or (parts > 0).sum() != other.order)


def gap(first: Graph, second: Graph, omega: Array | None, offset: float | None) -> NuGap:
    if _fails_winding_condition(first, second, offset):
        return NuGap(1.0 if omega is None else np.ones(len(omega)), None)
    product = first.kernel @ second.image
    if omega is None:
        gain, frequency = standard_peak(product)
        return NuGap(min(gain, 1.0), frequency)
    gains = np.minimum(largest_gains(product, omega), 1)
    return NuGap(gains, float(omega[gains.argmax()]))


@public
@documented(SHARED)
def gnugap(
    sys1: SystemLike,
    sys2: SystemLike,
    tol: Tolerance = 0,
    freq: ArrayLike | None = None,
    offset: float | None = None,
) -> NuGap:
    """Compute the nu-gap, a distance from 0 to 1 that tells how alike two plants are in feedback.

    Parameters
    ----------
    sys1, sys2 : System
        Of one shape. They may be unstable or improper.
    %(tol)s
    freq : array_like, optional
        Give the pointwise distances at these frequencies instead.
    %(band)s

    Returns
    -------
    nugapdist : float or ndarray
        It is 1 where the condition on the winding number fails.
    fpeak : float or None
        The frequency of the largest distance; None if that condition fails.

    Notes
    -----
    Vinnicombe's metric, from normalized coprime factors, as in A. Varga, Descriptor System Tools
    (DSTOOLS) User's Guide, 2018.

    Examples
    --------
    >>> round(fdi.gnugap(fdi.tf(100, [1, 1]), fdi.tf(100, [1, -1])).nugapdist, 4)
    0.02
    """
    first, second = common_time({"sys1": sys1, "sys2": sys2})
    if first.shape != second.shape:
        raise ValueError(f"sys1 has shape {first.shape}, but sys2 has {second.shape}")
    tol, omega = arguments.tolerance(tol, high=1), arguments.frequencies(freq, "freq")
    graphs = Graph.of(realization_of(first), tol), Graph.of(realization_of(second), tol)
    return gap(*graphs, omega, arguments.optional_offset(offset))
