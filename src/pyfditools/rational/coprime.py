"""Right coprime factorizations by pole dislocation (Varga, 1998)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from ..pencils import ranks, regions
from ..pencils.dislocation import Dislocation, Rule
from ..pencils.kronecker import Levels
from ..pencils.schur import eigenvalues, four_block_form, infinite_first_form
from ..systems.balancing import balance, evened, rescaled
from ..systems.realization import Realization
from ..systems.reduction import irreducible
from ..systems.stability import require_off_boundary
from .bases import with_identity

# The threshold for rows of B once a reduction has found every mode to be controllable.
_CONTROLLABLE = 1e-300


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
    move_infinite: bool = True,
) -> Factors:
    """Move the bad and infinite poles of a balanced G, and drop the uncontrollable ones."""
    joint = with_identity(g)
    pencil = joint.state_pencil()
    form = four_block_form if move_infinite else infinite_first_form
    blocks = form(pencil, Levels.relative(pencil, tol), is_good)
    start = blocks.simple + blocks.good
    loop = Dislocation(
        pencil, joint.d, start, g.order, ranks.threshold(tolmin or tol, g.b), blocks.infinite
    )
    loop.run(rule)
    joint = Realization.from_pencil(pencil, loop.d, g.dt).states(slice(loop.stop))
    gain = loop.gain * ranks.size(g.b) / max(ranks.size(g.a), 1)
    return Factors(joint, blocks.simple, loop.stop - start, gain)


class Mirroring:
    """The rule that reflects eigenvalues in the stability boundary, by inner factors."""

    finished = needs_pair = False

    def __init__(self, discrete: bool) -> None:
        self.discrete = discrete

    def finite(self, a: Array, e: Array, b: Array) -> tuple[Array, Array | None]:
        a, b = np.linalg.solve(e, a), np.linalg.solve(e, b)
        unit = np.eye(len(a))
        operator = (
            np.kron(a, a) - np.kron(unit, unit)
            if self.discrete
            else np.kron(a, unit) + np.kron(unit, a)
        )
        y = np.linalg.solve(operator, (b @ b.T).ravel()).reshape(a.shape)
        if not self.discrete:
            return -np.linalg.solve(y, b).T, None
        half = np.linalg.solve(np.linalg.cholesky((y + y.T) / 2), b)
        r = np.linalg.qr(np.vstack([np.eye(b.shape[1]), half])).R
        return -np.linalg.solve(a @ y, b).T, np.linalg.inv(r)

    def infinite(self, a: float) -> tuple[float, float]:
        return 0.0, -a


def mirrored(
    g: Realization, offset: float | None = None, tol: float = 0.0, boundary: bool = False
) -> Factors:
    """The factors with an inner denominator, for an irreducible G in any units.

    If G may have poles on the `boundary`, infinity included in continuous time, they stay in N.
    """
    balanced = balance(g)
    width = regions.band(offset, balanced.time) if boundary else 0.0
    factors = factor(
        balanced.with_original_signals,
        lambda x: regions.sides(x, g.discrete, width) <= 0,
        Mirroring(g.discrete),
        tol,
        _CONTROLLABLE,
        move_infinite=g.discrete or not boundary,
    )
    return factors._replace(joint=evened(rescaled(factors.joint, 1.0, 1.0, 1 / balanced.time)))


def stable_numerator(g: Realization, tol: float = 0.0) -> Realization:
    """A stable, standard N with N~ N = G~ G."""
    if g.e is None and (regions.excess(eigenvalues(g.a), g.discrete) < 0).all():
        return g
    g = irreducible(g)
    require_off_boundary(g, "sys", None)
    factors = mirrored(g.dual, tol=tol).without_nondynamic()
    return factors.numerator.without_e().dual
