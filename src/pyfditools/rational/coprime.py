"""Right coprime factorizations by pole dislocation (Varga, 1998)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from ..pencils import ranks
from ..pencils.dislocation import Dislocation, Rule
from ..pencils.kronecker import Levels
from ..pencils.schur import four_block_form
from ..systems.realization import Realization
from .bases import with_identity


class Factors(NamedTuple):
    """G = N M^-1, held as [M; N].

    The states come in the sequence: non-dynamic, left alone, moved.
    """

    joint: Realization
    nondynamic: int
    moved: int
    gain: float  # the largest feedback, relative to the sizes of A and B

    @property
    def numerator(self) -> Realization:
        return self.joint[self.joint.inputs :, :]

    def denominator(self, least_order: bool = True) -> Realization:
        m = self.joint[: self.joint.inputs, :]
        return m.states(slice(m.order - self.moved, None)) if least_order else m

    def without_nondynamic(self) -> Factors:
        g, k = self.joint, self.nondynamic
        if not k:
            return self
        # The first block row reads 0 = A11 x1 + A12 x2 - E12 x2' + B1 u, and x2' is known.
        rest, e = g.states(slice(k, None)), g.full_e
        through = np.linalg.solve(g.a[:k, :k].T, g.c[:, :k].T).T
        derivative = np.linalg.solve(e[k:, k:].T, e[:k, k:].T).T
        c = rest.c - through @ (g.a[:k, k:] - derivative @ rest.a)
        d = rest.d - through @ (g.b[:k] - derivative @ rest.b)
        return self._replace(joint=rest.with_(c=c, d=d), nondynamic=0)


def factor(
    g: Realization,
    is_good: Callable[[Array], Array],
    rule: Rule,
    tol: float = 0.0,
    tolmin: float = 0.0,
) -> Factors:
    """Move the bad and infinite poles of a balanced G, and drop the uncontrollable ones."""
    joint = with_identity(g)
    pencil = joint.state_pencil()
    blocks = four_block_form(pencil, Levels.relative(pencil, tol), is_good)
    start = blocks.simple + blocks.good
    loop = Dislocation(
        pencil, joint.d, start, g.order, ranks.threshold(tolmin or tol, g.b), blocks.infinite
    )
    loop.run(rule)
    joint = Realization.from_pencil(pencil, loop.d, g.dt).states(slice(loop.stop))
    gain = loop.gain * ranks.size(g.b) / max(ranks.size(g.a), 1)
    return Factors(joint, blocks.simple, loop.stop - start, gain)
