"""Approximate solutions of G X = F (Varga, 2005, sections II to IV).

With G = Gi1 Go and [Gi1 Gi2] inner, the error has the norm of [Y - F1; F2], where Y = Go X,
F1 = Gi1~ F and F2 = Gi2~ F.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._errors import AccuracyError
from ..pencils import ranks
from ..systems.balancing import balance
from ..systems.cayley import from_continuous, to_continuous
from ..systems.norms import h2_norm, standard_peak
from ..systems.realization import Realization, side_by_side
from ..systems.reduction import irreducible
from ..systems.response import Response, sampled_rank
from .coprime import stable_numerator
from .distance import Nearest, nearest_in_peak_gain, reflected, stable_projection
from .hankel import balanced_realization
from .ranges import inner_annihilator


def _annihilator(inner: Realization) -> Realization:
    """Any co-inner annihilator of Gi1 serves as Gi2~. This one is stable."""
    try:
        return inner_annihilator(inner.dual, inner.inputs).dual
    except AccuracyError:  # modes that hardly show cannot be moved, and hardly affect the distance
        smaller = balanced_realization(inner, level=1e-9)[0]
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
        reach = 1e-11 * max(standard_peak(f).gain, ranks.size(f.d))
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
