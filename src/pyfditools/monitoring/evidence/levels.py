"""The two levels of a white residual: its mean square, and the square of its mean.

The first catches anything that adds variance. In the second, noise cancels, so it catches a small
lasting bias. Both means forget exponentially.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.signal
import scipy.special

from ..._arguments import TINY, Array
from ...periodic.cycle import Cycle
from ...periodic.gains import steady_response

#: The share of a fault's response by which even a model without known errors may be off, squared.
EXACT_MODEL = 3e-4
#: The same, once calibration has had to correct the model.
INEXACT_MODEL = 3e-3
#: A name needs this lead over every explanation without that fault, unless trials show more.
MARGIN = 12.0
# A constant fault whose response is this share of the others' adds no direction.
_PARALLEL = 1e-3


def smoothed(x: Array, factor: float) -> Array:
    """The exponential mean along axis 0, as the sample loop forms it."""
    return np.asarray(scipy.signal.lfilter([1 - factor], [1, -factor], x, axis=0))


def samples_in_mean(factor: float) -> float:
    """By how much that mean lowers the variance of white noise."""
    return (1 + factor) / (1 - factor)


def chi_square(degrees: float, rate: float) -> float:
    return float(scipy.special.chdtri(degrees, rate))


def at_each_step(matrices: Array, x: Array, steps: Array) -> Array:
    """Each row of x times the matrix of its step."""
    return x @ matrices[0].T if len(matrices) == 1 else np.einsum("tij,tj->ti", matrices[steps], x)


def steady_outputs(g: Cycle) -> Array:
    """For each input held at 1, with the axes (step, output, input)."""
    held = np.broadcast_to(np.eye(g.inputs), (g.period, g.inputs, g.inputs))
    return steady_response(g, 1.0, held).real


def _directions(form: Cycle) -> Array:
    """What is averaged. A periodic residual may turn, so it is projected on the constant faults."""
    if form.period == 1 or not form.inputs:
        return np.broadcast_to(np.eye(form.outputs), (form.period, form.outputs, form.outputs))
    steady = steady_outputs(form)
    steady = steady / (np.linalg.norm(steady, axis=(0, 1)) + TINY)
    _, values, vectors = np.linalg.svd(steady.reshape(-1, form.inputs), full_matrices=False)
    kept = np.r_[True, values[1:] > _PARALLEL * values[0]]
    return vectors[kept] / (values[kept, None] + TINY) @ steady.mT * np.sqrt(form.period)


@dataclass(frozen=True)
class Statistics:
    """The matrices have one page for each step of the period, and act on the residual.

    `white` gives it unit variance, `lasting` does so for its mean, and `scaling` prepares it for
    the verdict. `learned` is what the controls leave in it, once they are scaled by `center` and
    `spread`, and lagged by `lags`.
    """

    fast: float
    slow: float
    lags: Array
    white: Array
    lasting: Array
    scaling: Array
    learned: Array
    center: Array
    spread: Array
    model_error: float = EXACT_MODEL
    #: The lead over health that a name needs, as healthy data has shown.
    caution: float = 0.0
    #: The multiple of its threshold up to which a level is remembered, or 0 for no limit.
    ceiling: float = 0.0

    @classmethod
    def nominal(cls, form: Cycle, memory: float, lags: Array, signals: int) -> Statistics:
        """For the declared noise. The mean remembers `memory` samples, and the mean square half."""
        unit = np.tile(np.eye(form.outputs), (form.period, 1, 1))
        learned, spread = np.zeros((form.period, 0, form.outputs)), np.ones(signals)
        fast, slow = 1 - 2 / memory, 1 - 1 / memory
        return cls(fast, slow, lags, unit, unit, unit, learned, 0 * spread, spread).whitened(
            unit, form
        )

    @property
    def memory(self) -> int:
        """The samples that the mean remembers."""
        return round(1 / (1 - self.slow))

    def whitened(self, white: Array, form: Cycle) -> Statistics:
        """As if `white` left white noise."""
        lasting = _directions(form.mixed(white)) @ white * np.sqrt(samples_in_mean(self.slow))
        return replace(self, white=white, lasting=lasting, scaling=white)

    def thresholds(self, present: Array, rate: float) -> Array:
        """For white noise of unit variance on the `present` residuals, at its worst step."""
        cycles = 1 + int(10 / (1 - self.slow) / len(present))

        def worst(x: Array, factor: float) -> Array:
            return smoothed(np.concatenate([x] * cycles), factor)[-len(present) :]

        mean = worst(1.0 * present.sum(axis=1), self.fast).max()
        degrees = mean * samples_in_mean(self.fast)
        seen = self.lasting * present[:, None]
        variance = np.linalg.eigvalsh(worst(seen @ seen.mT, self.slow**2)).max()
        variance = max(variance / samples_in_mean(self.slow), TINY)
        first, second = (chi_square(k, rate / 2) for k in (degrees, self.lasting.shape[1]))
        return np.array([first * mean / degrees, second * variance])
