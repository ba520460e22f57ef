"""Which signals of a log tell something of their own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arguments import Array
from .study import CONSTANT, DETERMINED, LEAST_ROWS


def useless(data: Sequence[Array], outputs: int) -> dict[int, str]:
    """The reason for each that does not. Of two that are alike, a control or the first is kept."""
    every, found = np.concatenate(data), {}
    for k, column in enumerate(every.T):
        if len(x := column[np.isfinite(column)]) < LEAST_ROWS:
            found[k] = "has too few readings"
        elif np.ptp(x) <= CONSTANT * abs(x).max():
            found[k] = "is constant"
    order = [k for k in np.roll(np.arange(every.shape[1]), -outputs).tolist() if k not in found]
    complete = every[np.isfinite(every[:, order]).all(axis=1)][:, order]
    if len(complete) > len(order) + LEAST_ROWS:
        centered = complete - complete.mean(axis=0)
        left = centered.T @ centered
        variances = left.diagonal().copy()
        for j, k in enumerate(order):
            if left[j, j] > DETERMINED * variances[j]:
                left -= np.outer(left[j], left[j] / left[j, j])
            elif variances[j]:
                found[k] = "follows from the others"
    return found
