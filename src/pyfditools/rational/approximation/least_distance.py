"""Least distance problems (Varga, 2005, sections II to IV).

With G = Gi1 Go and [Gi1 Gi2] inner, the error G X - F has the norm of [Y - F1; F2], where Y = Go X,
F1 = Gi1~ F and F2 = Gi2~ F.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ... import _arguments as arguments
from ..._arguments import Tolerance
from ..._errors import AccuracyError, NoSolutionError
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils import ranks
from ...systems.balancing import balance
from ...systems.cayley import from_continuous, to_continuous
from ...systems.gramians import balanced_realization
from ...systems.norms import h2_norm, standard_peak
from ...systems.realization import Realization, side_by_side
from ...systems.reduction import irreducible
from ...systems.response import Response, sampled_rank
from ...systems.system import System, SystemLike
from ..factorizations.coprime import stable_numerator
from ..factorizations.inner_outer import inner_annihilator
from ..sides import RIGHT
from .gamma_iteration import GammaIteration, Nearest, nearest_in_peak_gain
from .nehari import (
    GAMMA_TEXTS,
    checked_finite_gain,
    iteration_options,
    reflected,
    stable_projection,
)

# States of an inner factor with smaller Hankel singular values hardly affect the distance.
_WEAK_STATE = 1e-9
# Feedthrough this far below the gain of F is rounding, and would make the H2 norm infinite.
_ZERO_FEEDTHROUGH = 1e-11


def _annihilator(inner: Realization) -> Realization:
    """Any co-inner annihilator of Gi1 serves as Gi2~. This one is stable."""
    try:
        return inner_annihilator(inner.dual, inner.inputs).dual
    except AccuracyError:  # modes that hardly show cannot be moved, and hardly affect the distance
        smaller = balanced_realization(inner, level=_WEAK_STATE)[0]
        return inner_annihilator(smaller.dual, inner.inputs).dual


@dataclass(frozen=True)
class Blocks:
    """F1, and a stable system with the gains of F2. Both are in continuous time."""

    first: Realization
    second: Realization
    dt: float

    @classmethod
    def of(cls, inner: Realization, f: Realization) -> Blocks:
        """From Gi1, and an F that has no pole on the boundary."""
        dt, inner, f = f.dt, to_continuous(inner), to_continuous(f)
        first = irreducible(inner.descriptor_conjugate() @ f)
        joint = side_by_side([inner, f])
        if sampled_rank(Response(balance(joint).system).sample()) <= inner.inputs:
            return cls(first, Realization.static(np.zeros((0, f.inputs)), 0.0), dt)
        second = stable_numerator(irreducible(_annihilator(inner) @ f))
        reach = _ZERO_FEEDTHROUGH * max(standard_peak(f).gain, ranks.size(f.d))
        return cls(first, second.with_(d=second.d * (abs(second.d) > reach)), dt)

    def times(self, m: Realization) -> Blocks:
        """For the target F M, where M is stable."""
        m = to_continuous(m)
        return Blocks(irreducible(self.first @ m), self.second @ m, self.dt)

    def l2_norm(self, g: Realization) -> float:
        """Of a stable system in our variable, in the problem's own time domain."""
        return h2_norm(from_continuous(g, self.dt))

    def nearest(self, h2: bool, gamma: float | None = None, reltol: float = 1e-4) -> Nearest:
        """The best stable Y, in the problem's own time domain."""
        if h2:
            y, rest = stable_projection(self.first, self.dt > 0)
            result = Nearest(
                y, float(np.hypot(self.l2_norm(reflected(rest)), self.l2_norm(self.second)))
            )
        else:
            result = nearest_in_peak_gain(self.first, self.second, gamma, reltol)
        return result._replace(y=irreducible(from_continuous(result.y, self.dt)))


def require_reachable(gamma: float | None, second: Realization) -> None:
    if gamma is not None and gamma < (floor := standard_peak(second).gain):
        raise NoSolutionError(
            f"gamma = {gamma:g} is below {floor:g}, the peak gain of the part that no X can "
            "match; raise gamma, or leave it out"
        )


class _Distance(NamedTuple):
    sysx: System
    mindist: float


@stored
class LeastDistance(_Distance):
    """The pair (sysx, mindist), which also has the attribute `info`."""

    info: GammaIteration | None

    def with_info(self, info: GammaIteration | None) -> Self:
        self.info = info
        return self


@public
@documented(GAMMA_TEXTS)
def glinfldp(
    sys1: SystemLike,
    sys2: SystemLike | int | None = None,
    *,
    tol: Tolerance = 0,
    gamma: float | None = None,
    reltol: float | None = 1e-4,
    offset: float | None = None,
) -> LeastDistance:
    """Find the stable X that minimizes the L-infinity norm of [G1 - X, G2].

    Parameters
    ----------
    sys1, sys2 : System
        G1 and G2. If `sys2` is an integer k, then `sys1` is [G1 G2] and G2 has its last k columns.
        Without G2 this is Nehari's problem.
    %(tol, gamma, band)s

    Returns
    -------
    sysx : System
    mindist : float
        The norm that X achieves. The result's attribute `info` is a `GammaIteration`, with the
        bounds, the last bracket and the number of steps.

    Raises
    ------
    NoSolutionError
        If gamma is below the peak gain of G2, or there is a pole on the stability boundary.

    Notes
    -----
    The gamma iteration of A. Varga, Numerically reliable methods for optimal design of fault
    detection filters, 2005, section IV: a bisection, with a spectral factor and a Hankel norm at
    each level. It takes 60 steps at most, and warns if X misses the bracket.

    Examples
    --------
    >>> result = fdi.glinfldp(fdi.tf(1, [1, -1]), 0.5)
    >>> round(result.mindist, 3), result.info.converged
    (0.707, True)
    """
    tol, offset = arguments.tolerance(tol, high=1), arguments.optional_offset(offset)
    level, reltol = iteration_options(gamma, reltol)
    first, second = RIGHT.parts(sys1, 0 if sys2 is None else sys2, ("sys1", "sys2"))
    first, second = (
        checked_finite_gain(first.dual, "G1", tol, offset),
        checked_finite_gain(second.dual, "G2", tol, offset),
    )
    blocks = Blocks(to_continuous(first), stable_numerator(to_continuous(second)), first.dt)
    require_reachable(level, blocks.second)
    y, distance, iteration = blocks.nearest(False, level, reltol)
    return LeastDistance(System(y.dual), distance).with_info(iteration)
