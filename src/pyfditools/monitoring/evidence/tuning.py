"""The numbers by which the sample loop of a designed monitor judges."""

from __future__ import annotations

import numpy as np

from ..._arguments import Array
from .levels import EXACT_MODEL, Statistics, chi_square, samples_in_mean

ONSET_COST = 24.0
UNLISTED_PART_COST = 18.0
FIXED = dict(WILD=36.0, ABSURD=1e6, BURST=5, PATIENCE=100, CHANGE_COST=16.0, IDLE_COST=0.5, UNLISTED_COST=42.0,
             FLOOR=50.0, MARGIN=12.0, CONFIRMATION=3)
MISFIT_RATE = 1e-3
REFUTED = 4.5


def presumption(statistics):
    return 12 * (statistics.model_error > EXACT_MODEL)


def settings(statistics: Statistics, present: Array) -> dict[str, float]:
    mean = present.sum(axis=1).mean()
    degrees = mean * samples_in_mean(statistics.slow)
    return FIXED | {
        "PER_PERIOD": present.sum() - 0.5,
        "FAST": statistics.fast,
        "SLOW": statistics.slow,
        "MODEL_ERROR": statistics.model_error,
        "MISFIT": mean * statistics.memory * chi_square(degrees, MISFIT_RATE) / degrees,
        "REFUTED": REFUTED * np.sqrt(2 * statistics.memory),
    }
