"""Periodic dynamic covers, from a staircase with two chains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._kernels import periodic as kernels
from .cycle import Cycle, ahead, leading_mask, mask_matrices
from .staircase import threshold

#: The staircase has decided the ranks, so the eliminations drop only pivots at rounding level.
_ZERO_PIVOT = 1e-13


class Cover(NamedTuple):
    x: Cycle
    y: Cycle
    condition: float


def _chains(g: Cycle, inputs: list[Array], tol: float) -> tuple[Array, list[list[Array]]]:
    """Orthonormal bases, and for each of the two inputs the masks of the blocks that it reaches."""
    z, counts = np.zeros(g.a.shape), np.zeros(g.period, int)
    levels: list[list[Array]] = [[], []]
    while any(x.any() for x in inputs):
        for i, x in enumerate(inputs):
            z, grown = kernels.extend_bases(z, counts, np.roll(x, 1, axis=0), threshold(g, tol))
            levels[i].append(leading_mask(grown, g.order) & ~leading_mask(counts, g.order))
            counts = grown
        inputs = [g.a @ (z * chain[-1][:, None]) for chain in levels]
    return z, levels


def _elimination(pivots: Array, right: Array, rows: Array) -> Array:
    """X such that `pivots` X + `right` vanishes in these rows."""
    return -np.linalg.pinv(pivots * rows[:, :, None], rcond=_ZERO_PIVOT) @ (
        right * rows[:, :, None]
    )


def right_cover(g: Cycle, first: Array, second: Array, feedforward: bool, tol: float) -> Cover:
    """G1 + G2 Y of least order, where two masks select the inputs of G1 and of G2."""
    b1, b2, d1, d2 = (x * mask[:, None] for x in (g.b, g.d) for mask in (first, second))
    z, levels = _chains(g, [b2, b1] if feedforward else [b1, b2], tol)
    others, own = levels if feedforward else levels[::-1]
    kept = np.any([np.zeros_like(g.state_mask), *own], axis=0)
    a, b1, b2, c = ahead(z).mT @ g.a @ z, ahead(z).mT @ b1, ahead(z).mT @ b2, g.c @ z

    # From the deepest level up, decouple the chain of G1 from that of G2. This is not orthogonal.
    largest = 0.0
    for level in range(len(others) - 1, 0, -1):
        x = _elimination(a * others[level - 1][:, None], a * kept[:, None], ahead(others[level]))
        a, c = a + a @ x, c + c @ x
        a, b1, b2 = (part - ahead(x) @ part for part in (a, b1, b2))
        largest = max(largest, float(abs(x).max(initial=0)))
    top = ahead(others[0]) if others else kept
    f, h = _elimination(b2, a * kept[:, None], top), _elimination(b2, b1, top)
    x_system = g.with_(a=a + b2 @ f, b=b1 + b2 @ h, c=c + d2 @ f, d=d1 + d2 @ h, input_mask=first)
    y_system = x_system.with_(c=f, d=h, output_mask=second)
    return Cover(
        x_system.projected(mask_matrices(kept)),
        y_system.projected(mask_matrices(kept)),
        1 + largest**2,
    )


def left_cover(g: Cycle, first: Array, second: Array, feedforward: bool, tol: float) -> Cover:
    """G1 + Y G2, where the masks select outputs."""
    x, y, condition = right_cover(g.dual, first[::-1], second[::-1], feedforward, tol)
    return Cover(x.dual, y.dual, condition)
