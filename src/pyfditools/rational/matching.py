"""Approximate solutions of G X = F (Varga, 2005, sections II to IV).

With G = Gi1 Go and [Gi1 Gi2] inner, the error has the norm of [Y - F1; F2], where Y = Go X,
F1 = Gi1~ F and F2 = Gi2~ F.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..pencils import ranks
from ..systems.balancing import balance
from ..systems.norms import h2_norm, standard_peak
from ..systems.realization import Realization, side_by_side
from ..systems.reduction import irreducible
from ..systems.response import Response, sampled_rank
from .bilinear import from_continuous, to_continuous
from .coprime import stable_numerator
from .distance import Nearest, nearest_in_peak_gain, stable_projection
from .ranges import inner_annihilator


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
        # Any co-inner annihilator of Gi1 serves as Gi2~, and this one is stable.
        second = irreducible(inner_annihilator(inner.dual, inner.inputs).dual @ f)
        second = stable_numerator(second)
        reach = 1e-11 * max(standard_peak(f).gain, ranks.size(f.d))
        return cls(first, second.with_(d=second.d * (abs(second.d) > reach)), dt)

    def times(self, m: Realization) -> Blocks:
        """For the target F M, where M is stable."""
        m = to_continuous(m)
        return Blocks(irreducible(self.first @ m), self.second @ m, self.dt)

    def l2_norm(self, g: Realization) -> float:
        """Of a system in our variable, in the problem's own time domain."""
        return h2_norm(from_continuous(stable_numerator(g), self.dt))

    def nearest(self, h2: bool, gamma: float | None = None, reltol: float = 1e-4) -> Nearest:
        """The best stable Y, in the problem's own time domain."""
        if h2:
            y, rest = stable_projection(self.first, self.dt > 0)
            result = Nearest(y, float(np.hypot(self.l2_norm(rest), self.l2_norm(self.second))))
        else:
            result = nearest_in_peak_gain(self.first, self.second, gamma, reltol)
        return result._replace(y=irreducible(from_continuous(result.y, self.dt)))
