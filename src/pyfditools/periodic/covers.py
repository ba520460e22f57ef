"""Periodic dynamic covers, from a staircase with two chains."""

from __future__ import annotations

from itertools import pairwise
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


class _Level(NamedTuple):
    """A block of a chain, at those steps only that have it, as a chain may run round the period."""

    steps: Array
    states: Array  # a mask for each of these steps
    sources: Array  # the place of the step before among the steps of the level before


def _chains(g: Cycle, inputs: list[Array], tol: float) -> tuple[Array, list[list[_Level]]]:
    """Orthonormal bases, and for each of the two inputs the blocks that it reaches."""
    z, counts, least = np.zeros(g.a.shape), np.zeros(g.period, int), threshold(g, tol)
    levels: list[list[_Level]] = [[], []]
    fronts = [(np.arange(g.period), x) for x in inputs]
    while any(x.any() for _, x in fronts):
        for chain, (steps, x) in zip(levels, fronts, strict=True):
            k = (steps + 1) % g.period
            z[k], grown = kernels.extend_bases(z[k], counts[k], x, least)
            new = leading_mask(grown, g.order) & ~leading_mask(counts[k], g.order)
            sources, counts[k] = np.flatnonzero(grown > counts[k]), grown
            chain.append(_Level(k[sources], new[sources], sources))
        fronts = [(k, g.a[k] @ (z[k] * new[:, None])) for k, new, _ in (x[-1] for x in levels)]
    return z, levels


def _union(g: Cycle, levels: list[_Level]) -> Array:
    mask = np.zeros_like(g.state_mask)
    for level in levels:
        mask[level.steps] |= level.states
    return mask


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
    kept = _union(g, own)
    a, b1, b2, c = ahead(z).mT @ g.a @ z, ahead(z).mT @ b1, ahead(z).mT @ b2, g.c @ z

    # From the deepest level up, decouple the chain of G1 from that of G2. This is not orthogonal.
    largest = 0.0
    for upper, level in reversed(list(pairwise(others))):
        if not len(k := level.steps - 1):
            continue
        pivots = a[k] * upper.states[level.sources, None]
        x = _elimination(pivots, a[k] * kept[k, None], level.states)
        for part in (a, c):
            part[k] += part[k] @ x
        for part in (a, b1, b2):
            part[(k - 1) % g.period] -= x @ part[(k - 1) % g.period]
        largest = max(largest, float(abs(x).max(initial=0)))
    top = ahead(_union(g, others[:1])) if others else kept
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
