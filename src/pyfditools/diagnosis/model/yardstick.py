"""What a filter is measured by: the noise on the sensors, and the best that any filter could do.

A fault's *gain* is the response of the residual to it, over the peak response to the noise. Its
*efficiency* is that gain as a share of the best possible one, and so has no unit.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._arguments import TINY, Array
from ..._kernels.projections import projected
from ..._kernels.sizes import norms
from ...systems.realization import Realization
from .fault_model import FaultModel, Whitened
from .sampled_ranks import FEW_COLUMNS, one_for_each_output

#: Least order is given up for filters whose efficiency is at least this.
USABLE = 1e-2
#: A pole that decays at less than this share of the plant's slowest rate is too slow to use,
SLOW = 1.5e-2
#: and one this many times faster than the plant's fastest is too fast.
FAST = 500.0
# What decoupling leaves of an input counts as at least this share of it, as less is rounding.
_LEAST_SHARE = 1e-9
# The plant's band begins at its slowest pole over this. Below, an integrator gains without limit.
_BELOW = 3.0


def _projected(left: Array, whitened: Whitened, decoupled: Sequence[int], rank: int) -> Array:
    """What remains of `left` outside the span, of this rank, of some columns of the values."""
    values = whitened.values
    columns, kept = np.array(decoupled, int), np.ones((values.shape[1], 1))
    if len(columns) > FEW_COLUMNS:
        single, outputs = one_for_each_output(whitened.single_outputs[columns])
        if len(single) <= rank:
            columns, rank, kept[outputs] = np.delete(columns, single), rank - len(single), 0
    return projected(left * kept, values[:, :, columns] * kept, rank)


class Yardstick:
    """For filters that decouple some inputs, of this rank, and are to see the `wanted` ones.

    Values of P have the axes (..., point, row, column). The last points are at `frequencies`.
    """

    def __init__(
        self,
        model: FaultModel,
        decoupled: Sequence[int],
        rank: int,
        wanted: Sequence[int],
        frequencies: Array | None = None,
    ) -> None:
        self.model, self.wanted = model, list(wanted)
        #: Each basis, by its degrees, with the poles that flatten it. Many routes start from that.
        self.flattened: dict[tuple[int, ...], Realization] = {}
        self.strong = 0 if frequencies is None else len(frequencies)
        self._inputs = [*wanted, *model.controls, *model.initial]
        whitened = model.whitened(frequencies)
        left = whitened.values[:, :, self._inputs]
        self._sizes = norms(left, 1)
        if rank:
            left = _projected(left, whitened, decoupled, rank)
        self._left, self._gains = left, norms(left, 1)
        #: The best gain of each wanted fault at each point.
        self.best = self._gains[:, : len(wanted)]

    @cached_property
    def _scales(self) -> Array:
        """The best gain of each input within the plant's band, away from sharp resonances."""
        band = self.model.band_from(self.model.speeds[0] / _BELOW)
        scales = np.maximum(self._gains[band], _LEAST_SHARE * self._sizes[band]).max(axis=0)
        return np.where(scales > 0, scales, np.inf)

    @cached_property
    def weights(self) -> Array:
        """For the columns of P. A row that is flat in these is near the best for every fault.

        This is a Kalman filter for the noise, and for inputs that are just too small to matter
        within the band. Beyond it they keep the poles from creeping toward an integrator.
        """
        model, count = self.model, len(self.wanted)
        controls = range(model.plant.outputs, model.width)
        columns = [*model.columns(self.wanted), *controls, *model.columns(model.initial)]
        weights = model.noise_weights.copy()
        weights[columns] = self._shares(count)
        return weights

    def _shares(self, count: int) -> Array:
        others = len(self._inputs) - count
        return 1 / (self._scales * np.sqrt([count] * count + [others] * others))

    @cached_property
    def _targets(self) -> Array:
        """The gains of that Kalman filter at the given frequencies."""
        shares = self._shares(len(self.wanted))
        _, singular, vh = np.linalg.svd(self._left[-self.strong :] * shares, full_matrices=False)
        saturated = (singular / np.hypot(1, singular))[:, :, None] * vh
        return (norms(saturated, 1) / (shares + TINY))[:, : len(self.wanted)] + TINY

    def worst(self, gains: Array) -> Array:
        """The efficiency of the weakest fault, from gains with the axes (..., point, fault)."""
        shares = gains.mT.copy().max(axis=-1) / self._scales[: len(self.wanted)]
        if self.strong:
            shares = np.minimum(
                shares, (gains[..., -self.strong :, :] / self._targets).min(axis=-2)
            )
        return np.fmax(shares.min(axis=-1, initial=np.inf if self.wanted else 1.0), 0)

    def promise(self, values: Array) -> Array:
        """The efficiency that rows will have once their poles make them flat."""
        inverse = 1 / (norms(values, -1, self.weights)[..., None] + TINY)
        return self.worst(norms(values.take(self.model.columns(self.wanted), -1) * inverse, -2))

    def gains(self, values: Array) -> Array:
        """Of one filter as it is, with the axes (point, fault)."""
        weights = self.model.noise_weights[: values.shape[-1]]
        noise = norms(values, -1, weights).max()
        return norms(values[..., self.model.columns(self.wanted)], -2) / (noise + TINY)
