"""What a periodic filter is measured by: the rule of the time-invariant `Yardstick`.

The best filter is the Kalman filter for the noise, and for faults and controls that are just too
small to matter within the plant's band. Beyond it they keep the multipliers off the unit circle.
"""

from __future__ import annotations

import numpy as np

from .._arguments import TINY, Array
from .cycle import Cycle
from .factorizations import regular_whitening
from .gains import harmonics, peak_gains, rms
from .verification import PeriodicModel

#: Every sensor has at least this share of the noise of the best one that has some declared.
_LITTLE_NOISE = 0.1
#: For a filter that is to be optimal against the declared noise, that share is only this.
_TRACE_OF_NOISE = 1e-3
#: The whitened gain of the other signals within the band: as strong as the noise, or a trace.
_LEVEL, _TRACE = 0.7, 0.2
#: A signal whose whitened gain is below this has been decoupled, and keeps its weight.
_DECOUPLED = 1e-7
#: A fault lasts if the best filter keeps this share of its peak gain when it is constant.
_LASTING = 1e-2
#: Filters are compared by factors of three, for which peak gains of this depth will do.
_ROUGH = 3


def whitened(p: Cycle, weights: Array) -> Cycle:
    """P times the inverse of the co-outer factor of P diag(weights), which has full row rank."""
    columns = np.flatnonzero(weights)
    return regular_whitening(p[:, columns].scaled(1.0, weights[columns])).applied(p)


def _noise_weights(model: PeriodicModel, width: int, optimal: bool) -> Array:
    """For the columns of P: the declared noise, and a little on every sensor."""
    weights, sizes, columns = np.zeros(width), model.output_sizes, model.columns(model.noise)
    direct = np.linalg.norm(model.plant.d[:, :, model.noise] * model.units[columns], axis=2)
    levels = direct.max(axis=0) / sizes
    weights[: len(sizes)] = sizes
    if optimal and not levels.any():
        moved = np.linalg.norm(model.band_gains[:, :, model.noise] * model.units[columns], axis=2)
        levels = np.array([np.median((moved / sizes).max(axis=1))])
    if levels.any():
        weights[columns] = model.units[columns]
        share = _TRACE_OF_NOISE if optimal else _LITTLE_NOISE
        weights[: len(sizes)] *= share * levels[levels > 0].min()
    return weights


class Yardstick:
    """For filters made of the rows of P, which must see the `wanted` inputs, also at `omega`.

    If it is to be `optimal`, the best filter yields next to nothing to other signals than noise.
    """

    def __init__(
        self, model: PeriodicModel, p: Cycle, wanted: list[int], omega: Array, optimal: bool
    ) -> None:
        self.model, self.columns, self.omega = model, model.columns(wanted), omega
        self.noise = _noise_weights(model, p.inputs, optimal)
        self.weights, self.best = self._fitted(p, wanted, _TRACE if optimal else _LEVEL)
        *peaks, self._noise_gain = self._peaks(self.best)
        #: The best filter's gains: at their peaks, at `omega`, and for constant faults.
        self.peaks = np.array(peaks) + TINY
        gains = rms(harmonics(self.best[:, self.columns], np.r_[omega, 0])) + TINY
        self.strong, self.steady = gains[:-1], gains[-1]
        #: Which of the wanted faults are to stay in the residual when they are constant.
        self.lasting = (self.steady > _LASTING * self.peaks) | (omega == 0).any()

    def _fitted(self, p: Cycle, wanted: list[int], level: float) -> tuple[Array, Cycle]:
        """The weights that give the signals other than noise this `level`, and their filter."""
        model, outputs = self.model, self.model.plant.outputs
        loose = [j for j in model.noise if not self.noise[model.width + j]] + model.initial
        inputs = [*wanted, *model.controls, *loose]
        columns = [*self.columns, *range(outputs, model.width), *model.columns(loose)]
        faults = np.arange(len(inputs)) < len(wanted)
        targets = level / np.sqrt(np.where(faults, faults.sum(), (~faults).sum()))

        # The first guess ignores that decoupling takes a part of each signal away.
        noise = model.band_gains[:, :, model.noise] * self.noise[model.columns(model.noise)]
        floors = np.hypot(np.linalg.norm(noise, axis=2), self.noise[:outputs])[:, :, None]
        gains = np.linalg.norm(model.band_gains[:, :, inputs] / floors, axis=1).max(axis=0)
        weights = self.noise.copy()
        weights[columns] = targets / np.where(gains > 0, gains, np.inf)
        first = whitened(p, weights)
        gains = rms(harmonics(first[:, columns], model.band)).max(axis=0) * weights[columns]
        weights[columns] *= targets / np.where(gains > _DECOUPLED, gains, targets)
        return weights, whitened(first, weights)

    def _peaks(self, p: Cycle) -> Array:
        """Of each wanted fault, and then of the noise."""
        noisy = np.flatnonzero(self.noise).tolist()
        g = p[:, self.columns + noisy].scaled(
            1.0, np.r_[[1] * len(self.columns), self.noise[noisy]]
        )
        count = len(self.columns)
        return peak_gains(g, [*([j] for j in range(count)), range(count, g.inputs)], depth=_ROUGH)

    def efficiency(self, p: Cycle, lasting: bool = True) -> float:
        """The gap of the weakest fault as a share of the best filter's, also if it is `lasting`."""
        *peaks, noise = self._peaks(p)
        gains = rms(harmonics(p[:, self.columns], np.r_[self.omega, 0]))
        shares = np.r_[
            peaks / self.peaks,
            (gains[:-1] / self.strong).ravel(),
            (gains[-1] / self.steady)[self.lasting & lasting],
        ]
        return float(shares.min() * self._noise_gain / (noise + TINY)) if len(shares) else 1.0
