"""The tests that a choice of basis rows has to pass, on samples of P = [Q | R].

Values have the axes (..., point, row, column), with any leading axes for candidates.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._arguments import TINY, Array
from ..._kernels.sizes import norms
from ...pencils import ranks
from ..model.options import Thresholds
from ..model.yardstick import Yardstick

# A filter counts as at least this share of its peak, since its rounding errors scale with that.
_PEAK_FLOOR = 1e-9
# Noise counts as at least this share of its peak, so that its zeros do not decide the merit.
_NOISE_FLOOR = 1e-3
# If the relative gain of a fault is below this, a filter of higher order is tried.
_CLEARLY_SEEN = 1e-6
#: No margin is wider than this, unless the rows are ranked in some columns.
WIDEST_MARGIN = 1 / _CLEARLY_SEEN
# At a given frequency, a fault must keep this share of its peak gain.
_SEEN_AT_FREQUENCY = 1e-7
# Where a filter has fallen this far below its peak, rounding may be all that is left of it.
_RANGE = 1e-6


def _typical(x: Array) -> Array:
    """A median along the last axis, which stays."""
    return np.sort(x, axis=-1)[..., x.shape[-1] // 2, None]


class RowTests:
    """The rows must be independent in the `ranked` columns, and see the `wanted` inputs.

    If those columns will be `whitened`, the merit of a candidate is its gap.
    """

    def __init__(
        self,
        yardstick: Yardstick,
        wanted: Sequence[int],
        thresholds: Thresholds,
        ranked: Sequence[int] | None = None,
        whitened: bool = False,
    ) -> None:
        self.yardstick, self.wanted, self.thresholds = yardstick, list(wanted), thresholds
        self.model = model = yardstick.model
        self.ranked, self.whitened = ranked, whitened
        self.grid = len(model.samples.points)
        self.points = np.concatenate([model.samples.points, model.points(thresholds.frequencies)])

    @property
    def by_promise(self) -> bool:
        """Whether the merit of rows is their efficiency, in which their poles play no part."""
        return bool(self.yardstick.wanted) and not self.whitened

    def _filter_sizes(self, values: Array) -> Array:
        """In balanced units, and then with each output at its own size."""
        own = self.model.output_sizes
        size = np.array([norms(values, (-2, -1), x) for x in (np.ones(len(own)), own)])[
            ..., : self.grid
        ]
        rising = np.sort(size, axis=-1)
        floor = _RANGE * rising[..., self.grid // 2] + _PEAK_FLOOR * rising[..., -1]
        return size + floor[..., None]

    def _gains(self, values: Array) -> tuple[Array, Array]:
        """The gain from each target at each point, and the size of that target on the grid."""
        gains = norms(values.take(self.model.columns(self.wanted), axis=-1), -2)
        return gains, self._wanted_sizes

    def _sines(self, values: Array, gains: Array, sizes: Array) -> Array:
        """The peak of each gain over its bound, which no output lowers merely by its scale."""
        plain, sized = self._filter_sizes(values)[..., None, :]
        # With the points along the last axis, NumPy's inner loops are long.
        bounds = np.minimum(plain * sizes.T.copy(), sized * self._moved(sizes).T.copy())
        return np.divide(gains[..., : self.grid, :].mT, bounds, out=bounds).max(axis=-1)

    def _moved(self, sizes: Array) -> Array:
        """The sizes of the targets once each output counts at its own."""
        return np.maximum(self._wanted_moves, sizes)

    @cached_property
    def _wanted_sizes(self) -> Array:
        return self.model.samples.sizes[:, self.wanted]

    @cached_property
    def _wanted_moves(self) -> Array:
        return self.model.moved(self.model.samples)[:, self.wanted]

    def visibility(self, values: Array) -> Array:
        """Each gain over its threshold, with the axes (..., frequency or one, target)."""
        gains, sizes = self._gains(values)
        sines = self._sines(values, gains, sizes)[..., None, :]
        weak = sines / (self.thresholds.weak or _CLEARLY_SEEN)
        if self.thresholds.frequencies is None:
            return weak
        level = gains.max(axis=-2, keepdims=True) * (self.thresholds.strong or _SEEN_AT_FREQUENCY)
        rounding = ranks.STAIRCASE * _typical(norms(values, (-2, -1)))[..., None]
        strong = np.nan_to_num(gains[..., self.grid :, :] / np.maximum(level, rounding), nan=np.inf)
        return np.minimum(weak, self._over_frequencies(strong))

    def _over_frequencies(self, values: Array) -> Array:
        """Every frequency counts for a fault."""
        return values

    def _target_units(self) -> Array:
        return self.model.units[self.model.columns(self.wanted)]

    def seen(self, values: Array) -> Array:
        """As `visibility`, but whether each target is seen at all."""
        weak_only = self.thresholds.frequencies is None and not self.thresholds.weak
        return self.visibility(values) > (ranks.NEGLIGIBLE / _CLEARLY_SEEN if weak_only else 1)

    def missed(self, values: Array) -> list[int]:
        seen = np.logical_and.reduce(self.seen(values))
        return [target for target, ok in zip(self.wanted, seen, strict=True) if not ok]

    def structure(self, values: Array) -> Array:
        """The structure matrix of the rows, with a page for each frequency if there are several."""
        pages = self.seen(values.transpose(1, 0, 2).copy()[:, :, None, :]).transpose(0, 2, 1)
        return pages[:, :, 0] if pages.shape[2] == 1 else pages

    def independence(self, values: Array) -> Array:
        """How many times its threshold the smallest singular value is, at the best point."""
        if self.ranked is None and values.shape[-2] == 1:  # one row is independent enough
            return np.full(values.shape[:-3], WIDEST_MARGIN)
        rows = values[..., : self.grid, :, :]
        sizes = self._filter_sizes(np.moveaxis(values, -2, 0)[..., None, :])[0]
        rows = rows / np.moveaxis(sizes, 0, -1)[..., None]
        if self.ranked is None:
            rows = rows[..., : self.model.plant.outputs]
        else:
            rows = (
                rows[..., self.model.columns(self.ranked)]
                / self.model.samples.sizes[:, None, self.ranked]
            )
        if rows.shape[-2] > rows.shape[-1]:
            return np.zeros(rows.shape[:-3])
        smallest = (
            norms(rows, (-2, -1))
            if rows.shape[-2] == 1
            else np.linalg.svd(rows, compute_uv=False)[..., -1]
        )
        return smallest.max(axis=-1) / _CLEARLY_SEEN

    def margin(self, values: Array) -> Array:
        """At least 1 where the whole demand is met."""
        return np.minimum(
            self.independence(values), self.visibility(values).min(axis=(-2, -1), initial=np.inf)
        )

    def _whitened(self, values: Array) -> Array:
        columns = self.model.columns(self.ranked or [])
        noise = values[..., columns] * self.model.units[columns]
        noise[~np.isfinite(noise)] = 0
        if values.shape[-2] == 1:
            singular = norms(noise, -1)
        else:
            u, singular, _ = np.linalg.svd(noise, full_matrices=False)
            values = u.conj().swapaxes(-1, -2) @ values
        floor = _NOISE_FLOOR * singular.max(axis=(-2, -1), keepdims=True) + TINY
        return values * (1 / np.hypot(singular, floor))[..., None]

    def merit(self, values: Array, promise: Array) -> Array:
        """What is to be large among candidates that pass: some measure of the gap."""
        if self.by_promise:
            return promise
        if not self.wanted:
            return self.independence(values)
        if self.whitened:
            values = self._whitened(values)
        gains = self._gains(values)[0]
        if self.thresholds.frequencies is None:
            gains = gains.max(axis=-2, keepdims=True)
        else:
            gains = self._over_frequencies(gains[..., self.grid :, :])
        if self.whitened:
            return (gains * self._target_units()).min(axis=(-2, -1))
        return gains.min(axis=(-2, -1)) / gains.max(axis=(-2, -1))
