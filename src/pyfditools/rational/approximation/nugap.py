"""Vinnicombe's distance between two systems."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Tolerance
from ..._errors import AccuracyError
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils.schur import eigenvalues
from ...systems.balancing import balance, rescaled, with_even_gains
from ...systems.cayley import to_continuous
from ...systems.modal import batches, is_clearly_minimal, stable_peaks, stacked_matrices
from ...systems.norms import largest_gains
from ...systems.realization import Realization
from ...systems.system import SystemLike, common_time, realization_of
from ..factorizations.normalized import normalized_factors
from ..riccati import made_inner
from ..sides import SHARED
from ..spaces.staircase_basis import with_identity

# A product of inner factors has gains up to 1, so a singular value below this is zero.
_SINGULAR = 1e-10
# A zero this far from the boundary, relative to its matrix, stays on its side when balanced.
_CLEAR_SIDE = 1e-4
# A Riccati equation with this relative residual leaves the general factorization nothing to gain.
_SOLVED = 1e-13


def _inner_graph(g: Realization, tol: float) -> Realization:
    """As `normalized_factors`. For a minimal standard G, [I; G] already has no zeros."""
    if g.e is None and not tol:
        balanced = balance(g)
        if is_clearly_minimal(balanced.system):
            with suppress(AccuracyError):
                graph = with_identity(balanced.with_original_signals)
                inner, solution = made_inner(graph, slice(None))
                if solution.residual <= _SOLVED:
                    return with_even_gains(rescaled(inner, 1.0, 1.0, 1 / balanced.time))
    return normalized_factors(g, tol)


class Graph(NamedTuple):
    """An inner basis of the pairs [u; y] of a system, and a co-inner annihilator of them."""

    image: Realization
    kernel: Realization
    continuous: Realization  # the image in continuous time
    conjugate: Realization  # of that

    @classmethod
    def of(cls, g: Realization, tol: float) -> Graph:
        p, m = g.d.shape
        turn = np.block([[np.zeros((p, m)), np.eye(p)], [-np.eye(m), np.zeros((m, p))]])
        kernel = _inner_graph(g.dual, tol).dual.right_multiplied(turn)
        image = _inner_graph(g, tol)
        continuous = to_continuous(image)
        return cls(image, kernel, continuous, continuous.descriptor_conjugate())


@stored
class NuGap(NamedTuple):
    nugapdist: float | Array
    fpeak: float | None


def _wind_correctly(products: list[Realization], unstable: int, band: float) -> Array:
    """Whether det(R2~ R1) neither vanishes on the boundary nor encircles the origin.

    The products have one order, and this many `unstable` poles.
    """
    a, b, c, d = stacked_matrices(products)
    regular = np.linalg.svd(d, compute_uv=False).min(axis=1, initial=1) >= _SINGULAR
    d[~regular] = np.eye(d.shape[1])
    # A mode that cancels counts as a pole and as a zero, so no reduction is needed.
    zeros = a - b @ np.linalg.solve(d, c)
    parts = np.linalg.eigvals(zeros).real
    clear = band + _CLEAR_SIDE * abs(zeros).max(axis=(1, 2), initial=0)
    for k in np.flatnonzero(regular & (abs(parts) <= clear[:, None]).any(axis=1)):
        balanced = balance(products[k].with_(a=zeros[k]))
        parts[k] = eigenvalues(balanced.system.a).real * balanced.time
    # A zero on the boundary makes the gain 1 anyway, so only a given `offset` calls for a band.
    return regular & (abs(parts) > band).all(axis=1) & ((parts > 0).sum(axis=1) == unstable)


def gaps(
    first: Graph, others: Sequence[Graph], omega: Array | None, offset: float | None
) -> list[NuGap]:
    """From one system to each of the others."""
    products: dict[int, Realization] = {}
    for members in batches([second.conjugate for second in others]):
        loops = [others[k].conjugate @ first.continuous for k in members]
        correct = _wind_correctly(loops, others[members[0]].conjugate.order, offset or 0)
        products |= {k: first.kernel @ others[k].image for k in compress(members, correct)}
    results = [NuGap(1.0 if omega is None else np.ones(len(omega)), None) for _ in others]
    if omega is None:
        for k, peak in zip(products, stable_peaks(list(products.values())), strict=True):
            results[k] = NuGap(min(peak.gain, 1.0), peak.frequency)
    else:
        for k, product in products.items():
            gains = np.minimum(largest_gains(product, omega), 1)
            results[k] = NuGap(gains, float(omega[gains.argmax()]))
    return results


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
    return gaps(graphs[0], graphs[1:], omega, arguments.optional_offset(offset))[0]
