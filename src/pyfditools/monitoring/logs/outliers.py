"""Cells that lie far outside what their signal does otherwise, judged without a model."""

from __future__ import annotations

import numpy as np

from ..._arguments import Array

# The usual range of a signal leaves out this share of its readings at each end.
_RARE = 0.02
# A reading is far out if it lies so many of those ranges beyond it.
_FAR = 20


def far_out(signals: Array) -> Array:
    """For each cell. A signal that nearly always has one value has no range to judge by."""
    found = np.zeros(signals.shape, bool)
    for j, x in enumerate(signals.T):
        if (read := np.isfinite(x)).any():
            low, high = np.quantile(x[read], [_RARE, 1 - _RARE])
            margin = _FAR * (high - low) or np.inf
            found[:, j] = (x < low - margin) | (x > high + margin)
    return found
