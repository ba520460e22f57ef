"""The periodic Kronecker-like staircase, and the reductions that are made of it.

Everything here is for balanced systems. `tol` is relative, 0 being automatic.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arguments import TINY, Array
from .._kernels import periodic as kernels
from ..pencils import ranks
from .cycle import Cycle, ahead, backward, blocks, leading_mask, mask_matrices

#: The singular values of a projector are 0 or 1, so any threshold well between them will do.
_PROJECTOR_RANK = 1e-3


def threshold(g: Cycle, tol: float) -> float:
    size = max(float(abs(x).max(initial=0)) for x in g.matrices)
    return (tol or ranks.STAIRCASE) * max(size, TINY)


def complement(basis: Array) -> Array:
    """Orthonormal bases of what bases with zero columns leave out."""
    period, n, _ = basis.shape
    empty, start = np.zeros((period, n, n)), np.zeros(period, int)
    return kernels.extend_bases(empty, start, np.eye(n) - basis @ basis.mT, _PROJECTOR_RANK)[0]


@dataclass(frozen=True)
class Staircase:
    """`reached` spans the states that the input can reach while the output stays zero.

    The lifted transfer matrix has the rank sum(`ranks`).
    """

    system: Cycle
    reached: Array
    counts: Array
    ranks: Array

    @classmethod
    def of(cls, g: Cycle, tol: float, scale: Cycle | None = None) -> Staircase:
        """Some columns of a system are judged by the `scale` of the whole."""
        return cls(g, *kernels.staircase(*g.matrices, threshold(scale or g, tol)))

    @cached_property
    def rest(self) -> Array:
        return complement(self.reached)

    @cached_property
    def _svd(self) -> tuple[Array, Array, Array]:
        g = self.system
        seen = blocks([[g.c @ self.reached, g.d, np.zeros((g.period, g.outputs, g.outputs))]])
        u, values, vt = np.linalg.svd(seen, full_matrices=False)
        return u, values, vt[:, :, : g.order + g.inputs]

    @cached_property
    def row_mask(self) -> Array:
        return leading_mask(self.ranks, self.system.outputs)

    @cached_property
    def rows(self) -> Array:
        """U1, the outputs that the input can move."""
        return self._svd[0] * self.row_mask[:, None]

    @cached_property
    def other_rows(self) -> Array:
        """U2, the outputs that it cannot move, padding aside."""
        g, start = self.system, np.zeros(self.system.period, int)
        projector = mask_matrices(g.output_mask) - self.rows @ self.rows.mT
        return kernels.extend_bases(0 * projector, start, projector, _PROJECTOR_RANK)[0]

    @cached_property
    def gain(self) -> Array:
        """The injection K0 that keeps the state within `reached`, whatever the input."""
        g, (_, values, vt) = self.system, self._svd
        inverse = vt.mT @ (self.rows / np.where(self.row_mask, values, 1)[:, None]).mT
        moved, basis = blocks([[g.a @ self.reached, g.b]]) @ inverse, ahead(self.reached)
        return basis @ (basis.mT @ moved) - moved

    def quotient(self, g: Cycle) -> Cycle:
        """What is left of a system with the same A and C if the inputs of `system` are unknown."""
        rows = self.other_rows
        return without_absent_outputs(
            g.injected(self.gain).mixed(rows.mT, np.any(rows, axis=1)).projected(self.rest)
        )


def without_absent_outputs(g: Cycle) -> Cycle:
    """Without the outputs that are padding at every step."""
    return g[np.flatnonzero(np.any(g.output_mask, axis=0)), :]


def reachable_basis(g: Cycle, tol: float, scale: Cycle | None = None) -> Array:
    return Staircase.of(g[:0, :], tol, scale or g).reached


def observable_basis(g: Cycle, tol: float, scale: Cycle | None = None) -> Array:
    return backward(reachable_basis(g.dual, tol, scale))


def _restricted(g: Cycle, basis: Array) -> Cycle:
    # Rotations destroy exact zeros, so a reduction that removes nothing is not made.
    return g if np.any(basis, axis=1).sum() == g.state_mask.sum() else g.projected(basis)


def observable(g: Cycle, tol: float) -> Cycle:
    return _restricted(g, observable_basis(g, tol))


def minimal(g: Cycle, tol: float) -> Cycle:
    return observable(_restricted(g, reachable_basis(g, tol)), tol)


def without_e(g: Cycle, tol: float) -> tuple[Cycle, int]:
    """The equations of a descriptor system as those of a standard one, and a count k.

    The algebraic states become k more unknown inputs, and the algebraic equations k more outputs
    that must vanish. Both come last.
    """
    if g.e is None:
        return g, 0
    u, values, vt = np.linalg.svd(g.e)
    dynamic = values > (tol or ranks.DESCRIPTOR) * max(
        values.max(initial=0), abs(g.a).max(initial=0)
    )
    if dynamic.all():
        return g.with_(a=np.linalg.solve(g.e, g.a), b=np.linalg.solve(g.e, g.b), e=None), 0
    v, kept = np.roll(vt.mT, 1, axis=0), np.roll(dynamic, 1, axis=0)
    a, b, c = u.mT @ g.a @ v, u.mT @ g.b, g.c @ v
    own, free = kept[:, None], ~kept[:, None]
    rate, algebraic = (dynamic / np.where(dynamic, values, 1))[:, :, None], ~dynamic[:, :, None]
    result = Cycle(
        rate * a * own,
        rate * blocks([[b, a * free]]),
        blocks([[c * own], [algebraic * a * own]]),
        blocks([[g.d, c * free], [algebraic * b, algebraic * a * free]]),
        kept,
        np.hstack([g.output_mask, ~dynamic]),
        np.hstack([g.input_mask, ~kept]),
    )
    return result, g.order


def _without_zeros(g: Cycle, tol: float) -> Cycle:
    """A system with the same row space and no zeros, finite or infinite."""
    dual = Staircase.of(g.dual, tol)
    taken, kept = backward(dual.reached), backward(dual.rest)
    left = ahead(taken).mT
    mask = np.ones((g.period, g.outputs + g.order), bool)
    tall = g.with_(
        c=blocks([[g.c], [left @ g.a]]), d=blocks([[g.d], [left @ g.b]]), output_mask=mask
    )
    rows = np.linalg.svd(tall.d, full_matrices=False)[0]
    mask = leading_mask(dual.ranks[::-1], rows.shape[2])
    g = without_absent_outputs(tall.mixed((rows * mask[:, None]).mT, mask).projected(kept))
    own = Staircase.of(g, tol)
    return observable(g.injected(own.gain).projected(own.reached), tol)


def annihilator(g: Cycle, known: list[int], unknown: list[int], tol: float) -> Cycle:
    """[Q | Q G] for a maximal Q with Q [y; known inputs] = 0 for all known and unknown inputs.

    Column p + len(known) + j is the response to input j of G.
    """
    p, m = g.outputs, g.inputs
    h, extra = without_e(g, tol)
    carried = np.ones(m)
    carried[known + unknown] = 0
    selector = np.vstack(
        [np.hstack([np.eye(m)[:, known], -np.diag(carried)]), np.zeros((extra, len(known) + m))]
    )
    measured = -np.eye(p + extra, p) * g.output_mask[:, None]
    equations = h.with_(
        b=blocks([[np.zeros((g.period, h.order, p)), h.b @ selector]]),
        d=blocks([[measured, h.d @ selector]]),
        input_mask=np.hstack([g.output_mask, g.input_mask[:, known], g.input_mask]),
    )
    stairs = Staircase.of(h[:, [*unknown, *range(m, m + extra)]], tol, h)
    return _without_zeros(observable(stairs.quotient(equations), tol), tol)


def standard(g: Cycle, tol: float = 0.0) -> Cycle | None:
    """A standard realization; None if the system is not causal, or has no unique response."""
    h, extra = without_e(g, tol)
    if not extra:
        return h
    p = g.outputs
    t = annihilator(g, list(range(g.inputs)), [], tol)
    if not np.array_equal(t.output_mask.sum(axis=1), g.output_mask.sum(axis=1)):
        return None
    u, values, vt = np.linalg.svd(t.d[:, :, :p], full_matrices=False)
    mask = leading_mask(g.output_mask.sum(axis=1), values.shape[1])
    if (values[mask] <= threshold(t, tol)).any():
        return None
    inverse = vt.mT @ (u * (mask / np.where(mask, values, 1))[:, None]).mT
    solved = t.injected(-t.b[:, :, :p] @ inverse).mixed(-inverse, g.output_mask)
    return solved[:, p : p + g.inputs]
