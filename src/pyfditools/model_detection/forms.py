"""The internal forms of one filter on all models. Small models of one shape go in one stack."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arguments import TINY, Array
from .._kernels.sizes import norms
from ..diagnosis.measures.internal_form import internal_form, measured_plant
from ..diagnosis.measures.verification import DrivenFilter
from ..diagnosis.model.fault_model import FaultModel
from ..systems.modal import MOST_STATES, batches, clearly_minimal, stacked_matrices
from ..systems.realization import Realization
from ..systems.response import Samples, values_at
from ..systems.system import realization_of

# An input with this relative gain is far from decoupled, on whichever grid it is taken.
_CLEAR_GAIN = 1e-6


class Form(NamedTuple):
    """Q [G; I 0] in the user's units, and the relative gain of each input."""

    system: Realization
    gains: Array

    @classmethod
    def of(cls, loop: DrivenFilter, silent: Sequence[int] = ()) -> Form:
        gains = loop.gains(range(loop.model.plant.inputs))
        return cls(realization_of(internal_form(loop, silent)), gains)


def _evened(b: Array, c: Array) -> tuple[Array, Array]:
    """`with_even_gains` for stacks."""
    into, out = (np.frexp(abs(x).max(axis=(1, 2), keepdims=True, initial=0))[1] for x in (b, c))
    shift = (out - into) // 2
    return np.ldexp(b, shift), np.ldexp(c, -shift)


def _padded(samples: Sequence[Samples]) -> list[Array]:
    """Their fields as stacks, in which a shorter grid repeats its points."""
    places = np.arange(max(len(x.points) for x in samples))
    return [np.array([x[places % len(x)] for x in field]) for field in zip(*samples, strict=True)]


class _Stack:
    """[G; I 0] of standard models, each in its balanced units and on its grid, along axis 0."""

    def __init__(self, members: list[int], models: Sequence[FaultModel]) -> None:
        chosen = [models[j] for j in members]
        self.members, self.order = members, chosen[0].plant.order
        self.matrices = stacked_matrices([measured_plant(x) for x in chosen])
        self.units = np.array([x.units for x in chosen])[:, None]
        self.time = np.array([x.time for x in chosen])[:, None, None]
        self.models, self.samples = chosen, _padded([x.signals for x in chosen])

    def _signals(self, loop: DrivenFilter) -> list[Array]:
        """With the points that the filter has added to the grid of its own model."""
        extra = loop.signals.points[len(loop.model.samples.points) :] * loop.model.time
        if not len(extra):
            return self.samples
        more = _padded([x.measured(x.sample(extra / x.time)) for x in self.models])
        return [np.hstack(pair) for pair in zip(self.samples, more, strict=True)]

    def clear_forms(self, loop: DrivenFilter) -> Iterator[tuple[int, Form]]:
        """Those in which no input is decoupled and no mode cancels, so that a product will do."""
        q, own, (points, values, sizes) = loop.filter, loop.model, self._signals(loop)
        ratio, speed = own.units[: own.width] / self.units[..., : own.width], self.time / own.time
        response = values_at(q, (points * speed[:, 0]).ravel())
        response = response.reshape(*points.shape, *q.d.shape) * ratio[:, None]
        # The filter may have its peak beyond the grid of another model.
        everywhere = np.hstack([response, loop.response * ratio[:, None]])
        peak = np.maximum(norms(everywhere, (2, 3)).max(axis=1), TINY)[:, None, None]
        gains = (norms(response @ values, 2) / (peak * sizes)).max(axis=1)

        a, b, c, d = self.matrices
        (qb, qc), qd = _evened(q.b * ratio / speed, q.c / peak), q.d * ratio / peak
        a = np.block([[q.a / speed, qb @ c], [np.zeros((len(a), self.order, q.order)), a]])
        b, c, d = np.hstack([qb @ d, b]), np.dstack([qc, qd @ c]), qd @ d
        clear = (gains > _CLEAR_GAIN).all(axis=1) & clearly_minimal(a, b, c)

        inputs = self.units[..., own.width :]
        a, (b, c), d = a * self.time, _evened(b * inputs * self.time, c * peak), d * inputs * peak
        for k in np.flatnonzero(clear):
            yield self.members[k], Form(Realization(a[k], b[k], c[k], d[k], None, q.dt), gains[k])


class ModelSet:
    """The models of a bank."""

    def __init__(self, models: Sequence[FaultModel]) -> None:
        self.models = tuple(models)
        plants = [x.plant for x in models]
        small = [j for j, g in enumerate(plants) if g.e is None and g.order <= MOST_STATES]
        self._stacks = [
            _Stack([small[k] for k in members], self.models)
            for members in batches([plants[j] for j in small])
        ]

    def forms(self, q: Realization, index: int, silent: Sequence[int]) -> tuple[list[Form], bool]:
        """Of the filter that decouples the `silent` inputs of one model, and if it is stable."""
        loop = DrivenFilter(self.models[index], q)
        found: dict[int, Form] = {}
        for stack in self._stacks:
            if q.e is None and q.order + stack.order <= MOST_STATES:
                found.update(stack.clear_forms(loop))
        found[index] = Form.of(loop, silent)
        forms = [found.get(j) or Form.of(DrivenFilter(x, q)) for j, x in enumerate(self.models)]
        return forms, loop.stable
