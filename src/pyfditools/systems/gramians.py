"""Balanced realizations of stable systems, from their Gramians."""

from __future__ import annotations

import numpy as np

from .._arguments import Array
from .._kernels.reduction import truncation
from .balancing import with_balanced_states
from .realization import Realization

#: A Hankel singular value this far below the largest is rounding.
NEGLIGIBLE_STATE = 1e-13
# Up to this order, dropping negligible states saves too little time to be worth it.
_SMALL_ORDER = 50


def balanced_realization(
    g: Realization, balance: bool = True, level: float = 0.0
) -> tuple[Realization, Array]:
    """Of a stable standard G, with the states above `level` or rounding. Also all the values."""
    if not (g.b.any() and g.c.any()):
        return g.states(slice(0)), np.zeros(g.order)
    g = with_balanced_states(g)
    a, b, c, values = truncation(g.a, g.b, g.c, g.discrete, balance, level)
    return g.with_(a=a, b=b, c=c), values


def without_negligible_states(g: Realization) -> Realization:
    """A large stable system without its states at rounding level, which are often most of them."""
    if g.order <= _SMALL_ORDER:
        return g
    h, values = balanced_realization(g)
    return h.states(values[: h.order] > NEGLIGIBLE_STATE * values[0])
