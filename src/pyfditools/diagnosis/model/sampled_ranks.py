"""Which inputs stay visible when others are decoupled, decided on samples of the plant.

A residual that decouples a set of inputs also decouples every input in their span. What is left of
a column after projecting the set out, relative to its size, is the sine of an angle, and so does
not depend on the units of that input.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arguments import Array
from ..._kernels.projections import extended_sets
from ..._kernels.sizes import norms
from ...pencils import ranks
from ...pencils.staircase import blocks
from ...systems.response import Samples

# Added to a relative gain, so that a zero column weighs as rounding does in a sum of logarithms.
_LOG_FLOOR = 1e-16
# Moves a point off the origin, where its angle is undefined.
_OFF_ORIGIN = 1e-9
# A column whose error is below this share of it may be a pivot ahead of clearer ones.
_CLEAR_PIVOT = 1e-6
#: Up to this many columns, a search for those that move one output costs more than it saves.
FEW_COLUMNS = 4
_POINTS = 12
_BATCH = 2**18  # complex entries


def single_outputs(values: Array) -> Array:
    """For each column the one output that it moves, as a sensor fault does, or else -1.

    The values have the axes (point, output, column). Projecting such a column out only deletes
    its output.
    """
    present = values != 0
    always = present.all(axis=0)
    single = (present.any(axis=0).sum(axis=0) == 1) & always.any(axis=0)
    return np.where(single, always.argmax(axis=0), -1)


def one_for_each_output(outputs: Array) -> tuple[Array, Array]:
    """The first place of each of the `single_outputs`, and those outputs."""
    found, first = np.unique(outputs, return_index=True)
    return first[found >= 0], found[found >= 0]


@dataclass(frozen=True)
class ProjectedColumns:
    """A batch of sets, each with what it leaves of all columns.

    `parts` has the axes (set, column, point, output). `errors` bounds its rounding, and is infinite
    at points where the set is too close to losing rank to tell anything.
    """

    parts: Array
    errors: Array
    level: float  # a sine below this counts as zero, too
    rank: int = 0
    pivots: tuple[int, ...] = ()  # the independent columns that `without` has added

    @classmethod
    def of(cls, samples: Samples, tol: float = 0.0, level: float = 0.0) -> ProjectedColumns:
        """The empty set."""
        # In each frequency band, take the point at which the product of the gains is largest.
        strength = (
            np.log(norms(samples.values, 1) / samples.sizes + _LOG_FLOOR).sum(axis=1).tolist()
        )
        order = (abs(np.angle(samples.points + _OFF_ORIGIN)) + abs(samples.points)).argsort()
        width, wider = divmod(len(order), _POINTS)
        bands = (order[x].tolist() for x in blocks([width + (k < wider) for k in range(_POINTS)]))
        chosen = [max(band, key=strength.__getitem__) for band in bands if band]
        relative = samples.values.take(chosen, 0) * (1 / samples.sizes.take(chosen, 0))[:, None]
        parts = np.ascontiguousarray(relative.transpose(2, 0, 1))[None]
        return cls(parts, np.full(parts.shape[:3], tol or ranks.SAMPLED), level)

    @cached_property
    def sines(self) -> Array:
        return norms(self.parts, -1)

    @cached_property
    def visible(self) -> Array:
        """For each set, the columns outside its span."""
        return np.logical_or.reduce(self.sines > np.maximum(self.errors, self.level), axis=2)

    def take(self, columns: Sequence[int]) -> ProjectedColumns:
        return ProjectedColumns(
            self.parts[:, list(columns)], self.errors[:, list(columns)], self.level, self.rank
        )

    def extended(self, sets: Array, columns: Array) -> ProjectedColumns:
        """Add one visible column to each of these sets."""
        parts, errors = extended_sets(self.parts, self.errors, sets, columns)
        return ProjectedColumns(parts, errors, self.level, self.rank + 1)

    @cached_property
    def _moduli(self) -> Array:
        """Of a single set, with the axes (point, column, output). The rows of a bank share them."""
        return np.ascontiguousarray(abs(self.parts[0]).swapaxes(0, 1))

    @cached_property
    def _single_outputs(self) -> Array:
        return single_outputs(self._moduli.mT)

    def _without_single_outputs(self, columns: Sequence[int]) -> ProjectedColumns:
        """Add at once those of the columns that move one output, clearly and at every point."""
        found, outputs = one_for_each_output(self._single_outputs[list(columns)])
        pivots = np.array(columns, int)[found]
        sizes, errors = self._moduli[:, pivots, outputs].T, self.errors[0, pivots]
        clear = (sizes * _CLEAR_PIVOT > errors).all(axis=1)
        if not clear.any():
            return self
        shares = np.zeros(self.parts.shape[2:])
        shares[:, outputs[clear]] = (errors[clear] / sizes[clear]).T
        return ProjectedColumns(
            self.parts * (shares == 0),
            self.errors + (self._moduli @ shares[:, :, None]).T,
            self.level,
            self.rank + int(clear.sum()),
            (*self.pivots, *pivots[clear].tolist()),
        )

    def without(self, columns: Sequence[int]) -> ProjectedColumns:
        """Add columns to a single set, the clearest first."""
        if not len(columns):
            return self
        result = self._without_single_outputs(columns) if len(columns) > FEW_COLUMNS else self
        pivots, taken = list(result.pivots), set(result.pivots)
        waiting = [j for j in columns if j not in taken]
        while waiting:
            clarity = (result.sines / result.errors)[0, waiting].max(axis=1, initial=0)
            if clarity.max() <= 1:
                break
            pivots.append(waiting.pop(int(clarity.argmax())))
            result = result.extended(np.zeros(1, int), np.array(pivots[-1:]))
        return replace(result, pivots=tuple(pivots))

    def most_specifications(self) -> int:
        """A bound for a single set, which generic columns attain. Parallel ones count once."""
        columns = np.flatnonzero(self.visible[0])
        hidden = ~self.extended(np.zeros(len(columns), int), columns).visible
        count = len(np.unique(hidden, axis=0))
        return sum(
            math.comb(count, k) for k in range(self.without(columns.tolist()).rank - self.rank)
        )

    def specifications(self, last: Array | None = None) -> Iterator[Array]:
        """In batches, the visible columns of every closed set that contains one of ours.

        Each is reached once: a set grows only by a column beyond the `last` one added, and only if
        that swallows no earlier column.
        """
        visible, order = self.visible, np.arange(self.parts.shape[1])
        yield visible[visible.any(axis=1)]
        if self.rank + 1 >= self.parts.shape[3]:
            return
        sets, columns = np.nonzero(visible if last is None else visible & (order > last[:, None]))
        step = max(_BATCH // max(self.parts[0].size, 1), 1)
        for start in range(0, len(sets), step):
            parents, added = sets[start : start + step], columns[start : start + step]
            children = self.extended(parents, added)
            first = ~(visible[parents] & ~children.visible & (order < added[:, None])).any(axis=1)
            if first.any():
                kept = ProjectedColumns(
                    children.parts[first], children.errors[first], self.level, children.rank
                )
                yield from kept.specifications(added[first])
