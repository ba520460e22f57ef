"""The filters and their fault responses as one system, in the coordinates of the sample loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arguments import EPS, Array
from ...periodic.cycle import Cycle, ahead, backward, side_by_side, stacked
from ...periodic.equations import gramian_factors

#: No model is trusted for longer than so many samples: what is known of the state fades that fast.
LONGEST_MEMORY = 100_000
# A state that shows less than this share of the others is scaled as if it showed that much.
_LEAST_SHARE = 1e-6


def on_shared_states(q: Cycle, form: Cycle) -> Cycle:
    """[R | Q]. A synthesis gives both the same states, unless it reduced one of them."""
    both = side_by_side([form, q])
    if not (np.array_equal(q.a, form.a) and np.array_equal(q.c, form.c)):
        return both
    return q.with_(b=np.concatenate([form.b, q.b], axis=2), d=both.d, input_mask=both.input_mask)


def energy_factors(g: Cycle, memory: float) -> Array:
    """F, where |F' x|^2 is the energy that a state x leaves in the output, fading in `memory`."""
    dual = g.dual
    return backward(gramian_factors(dual.a * np.exp(-1 / (2 * memory)), dual.b))


class Coordinates(NamedTuple):
    """In these, a state's square is the energy that it soon leaves in the output."""

    to: Array
    back: Array

    @classmethod
    def of(cls, g: Cycle, memory: float) -> Coordinates:
        """The symmetric root makes them unique, so a stored state holds on any machine."""
        factors = energy_factors(g, memory)
        sizes = np.linalg.norm(factors, axis=2)
        sizes = np.where(sizes > EPS**2 * sizes.max(initial=0), sizes, 1)
        vectors, values, _ = np.linalg.svd(factors / sizes[:, :, None])
        values = np.hypot(values, _LEAST_SHARE)[:, None]
        return cls(
            (vectors * values) @ vectors.mT * sizes[:, None],
            (vectors / values) @ vectors.mT / sizes[:, :, None],
        )


class Realized(NamedTuple):
    """The filters of all operating points run side by side, and `points` has each one's residual.

    The inputs are the faults, [y; u] less the first operating point, and the constant 1.
    """

    points: list[Cycle]
    coordinates: list[Coordinates]
    persistence: float  # the most energy that a unit state can leave in the long run

    @classmethod
    def of(cls, parts: Sequence[Cycle], offsets: Array, memory: float) -> Realized:
        """`parts` has [R | Q] for each point, with a white residual."""
        members, coordinates, persistence = [], [], 1.0
        for g, offset in zip(parts, offsets, strict=True):
            to, back = own = Coordinates.of(g, memory)
            shift = np.r_[np.zeros(g.inputs - len(offset)), offsets[0] - offset]
            wider = np.c_[np.eye(g.inputs), shift]
            matrices = ahead(to) @ g.a @ back, ahead(to) @ g.b @ wider, g.c @ back, g.d @ wider
            members.append(Cycle.full(*matrices).with_(output_mask=g.output_mask))
            coordinates.append(own)
            lasting = back.mT @ energy_factors(g, LONGEST_MEMORY)
            persistence = max(persistence, np.square(lasting).sum(axis=(1, 2)).max())
        whole, q = stacked(members), parts[0].outputs
        points = [whole[k * q : (k + 1) * q, :] for k in range(len(parts))]
        return cls(points, coordinates, persistence)

    @property
    def middle(self) -> Cycle:
        return self.points[len(self.points) // 2]

    def sizes(self) -> Array:
        """For each input, the largest root of the energy that a pulse leaves."""
        energies = [np.square(g.b).sum(axis=1) + np.square(g.d).sum(axis=1) for g in self.points]
        return np.sqrt(np.max(energies, axis=(0, 1)))

    def tables(self, columns: Array) -> dict[str, Array]:
        """The sample's matrix, for the constant, the states and these combinations of inputs."""

        def matrix(states: Array, inputs: Array) -> Array:
            return np.concatenate([inputs[:, :, -1:], states, inputs @ columns], axis=2).mT

        first = self.points[0]
        return {
            "dynamics": matrix(first.a, first.b),
            "readout": np.stack([matrix(g.c, g.d) for g in self.points], axis=1),
            "present": first.output_mask,
        }
