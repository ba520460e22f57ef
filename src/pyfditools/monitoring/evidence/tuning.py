"""The numbers by which the sample loop of a designed monitor judges.

Costs and margins are twice the logarithm of a ratio of probabilities, so they compare with the
square of a number of standard deviations. Those without a derivation come from trials on the plants
of benchmarks/service.py with the seeds 0 to 59, and its figures are from other seeds.
"""

from __future__ import annotations

import numpy as np

from ..._arguments import Array
from ..residuals.realization import LONGEST_MEMORY, Realized
from .levels import EXACT_MODEL, MARGIN, Statistics, chi_square, samples_in_mean

# The cost of a fault in a healthy part. Noise alone pays it about once in a million samples.
_ONSET_COST = 24.0
# A fault that the user did not list costs so much more.
_UNLISTED_COST = 18.0
#: The queue holds the samples of so many memories, which covers the delay of most alarms.
QUEUE = 2
# A value is wild at so many standard deviations, which noise reaches once in 5e8 cells. It is
# absurd, and may be a logger's code, once it has left the range in which signals usually move.
_WILD, _ABSURD = 6, 1000
# A logger's code may fill so many readings in a row. A longer run is a fault.
_BURST = 5
# A true hypothesis fails to fit in this share of the samples.
_MISFIT_RATE = 1e-3
# A witness is refuted if its misfit exceeds another's by so many standard deviations.
_REFUTED = 4.5
# An uncertainty is dropped once it can leave no more than this energy in the white residual.
_NEGLIGIBLE = 1e-4


def costs(statistics: Statistics, listed: Array, steps: Array) -> Array:
    """Of each hypothesis of each cause, where that cause is healthy.

    An error of the model bends a step. So once one is known, other courses must lead by a margin.
    """
    presumption = MARGIN * (statistics.model_error > EXACT_MODEL)
    return np.asarray(_ONSET_COST + _UNLISTED_COST * ~listed[:, None] + presumption * ~steps)


def longest_trial(statistics: Statistics, period: int) -> int:
    """In samples: a burst and a period to wait for the next reading, and as long again."""
    return min(2 * (_BURST + period), statistics.memory)


def settings(statistics: Statistics, realized: Realized) -> dict[str, float]:
    """By the names that layout.c gives them."""
    present = realized.middle.output_mask
    mean = present.sum(axis=1).mean()
    degrees = mean * samples_in_mean(statistics.slow)
    return {
        "FAST": statistics.fast,
        "SLOW": statistics.slow,
        "CEILING": statistics.ceiling,
        "FADING": 1 + 1 / LONGEST_MEMORY,
        "NEGLIGIBLE": _NEGLIGIBLE / realized.persistence,
        # The residuals of one period, less a half so that rounding cannot ask for one more.
        "PER_PERIOD": present.sum() - 0.5,
        "WILD": _WILD**2,
        "ABSURD": _ABSURD**2,
        "BURST": _BURST,
        # A sensor is dead when it has missed so many readings.
        "PATIENCE": 100,
        "MODEL_ERROR": statistics.model_error,
        # A part that has failed changes or is repaired more readily than a healthy one fails.
        "CHANGE_COST": 16.0,
        # What the repair gains in each sample on a fault that has become too small for an alarm.
        "IDLE_COST": 0.5,
        "UNLISTED_COST": _ONSET_COST + _UNLISTED_COST,
        # Health is never further behind than this, about what two faults cost.
        "FLOOR": 50.0,
        "MARGIN": MARGIN,
        "CAUTION": statistics.caution,
        "MISFIT": mean * statistics.memory * chi_square(degrees, _MISFIT_RATE) / degrees,
        "REFUTED": _REFUTED * np.sqrt(2 * statistics.memory),
        # In so many samples a step, a ramp and a pulse have all come to differ.
        "CONFIRMATION": 3,
    }
