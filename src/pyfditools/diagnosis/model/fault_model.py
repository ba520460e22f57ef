"""A fault model in balanced units, and the way back to the user's.

Every synthesis updates one realization P = [Q | R] on shared states. Its first p + mu columns
are the filter's, and column p + mu + j is the response of the residual to input j of the plant.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ..._arguments import Array
from ...rational.spaces.staircase_basis import Basis, annihilate
from ...systems.balancing import balance, rescaled, with_even_gains
from ...systems.realization import Realization, stacked
from ...systems.reduction import HiddenModes, reduce_safely
from ...systems.response import Response, Samples, boundary_points
from ...systems.signals import Signals, inputs_of, outputs_of
from ...systems.system import System, as_system, realization_of
from .sampled_ranks import ProjectedColumns

# Up to this order, testing each mode on its own for being hidden is affordable.
MODAL_ORDER = 60
# Above this order, tiny entries are too common to indicate a numerical linearization.
_SMALL_ORDER = 60
# Finite differences leave entries below this where a balanced model should have zeros.
_LINEARIZATION_NOISE = 1e-9
GROUPS = ("controls", "disturbances", "faults", "noise", "aux")


class Channels:
    """The signals of a plant, with its inputs sorted by group."""

    def _sort(
        self, inputs: Signals, outputs: Signals, groups: Mapping[str, Sequence[int]] | None = None
    ) -> list[int]:
        """Set the attributes, and return the columns of the plant in their new sequence."""
        members = [
            list((inputs.groups if groups is None else groups).get(key, ())) for key in GROUPS
        ]
        bare = Signals(inputs.count, inputs.names)
        self.inputs = Signals.joined(
            [bare.take(k).as_group(key) for key, k in zip(GROUPS, members, strict=True)]
        )
        self.outputs = Signals(outputs.count, outputs.names)
        self.controls, self.disturbances, self.faults, self.noise, self.aux = map(
            self.inputs.group, GROUPS
        )
        self.width = outputs.count + len(self.controls)
        return [k for group in members for k in group]

    @property
    def measurements(self) -> Signals:
        """The inputs of a filter."""
        return Signals.joined([self.outputs.as_group("outputs"), self.inputs.take(self.controls)])

    def columns(self, inputs: Iterable[int]) -> list[int]:
        """The columns of P that belong to these inputs of the plant."""
        return [self.width + j for j in inputs]

    def label(self, column: int) -> str:
        """Such as "faults[1] (pump fault)"."""
        key, members = next(item for item in self.inputs.groups.items() if column in item[1])
        return f"{key}[{members.index(column)}]{self.inputs.label(column)}"

    def fault_indices(self, columns: Iterable[int]) -> list[int]:
        return [self.faults.index(j) for j in columns]

    def name_faults(self, columns: Sequence[int]) -> str:
        """Such as "faults 0 (pump fault) and 2"."""
        *others, last = [f"{self.faults.index(j)}{self.inputs.label(j)}" for j in columns]
        return f"faults {', '.join(others)} and {last}" if others else f"fault {last}"


class FaultModel(Channels):
    """`controls`, `disturbances`, `faults`, `noise` and `aux` list columns of `plant`.

    The `carried` groups are ignored in balancing, so they cannot affect a design.
    """

    def __init__(
        self,
        sysf: object,
        name: str = "sysf",
        *,
        groups: Mapping[str, Sequence[int]] | None = None,
        carried: Sequence[str] = ("noise", "aux"),
        tolmin: float = 0.0,
    ) -> None:
        system = as_system(sysf, name)
        columns = self._sort(inputs_of(system), outputs_of(system), groups)
        self.original = realization_of(system)[:, columns]
        self.balanced = balance(self.original, self.inputs.group(*carried))
        self.plant, self.time = self.balanced.system, self.balanced.time
        self.dt, self.discrete, self.tolmin = system.dt, system.dt > 0, tolmin
        inputs = self.balanced.inputs
        #: P in the user's units is P in balanced units times these, column by column.
        self.units = np.r_[self.balanced.outputs, 1 / inputs[self.controls], 1 / inputs]

    @cached_property
    def response(self) -> Response:
        return Response(self.plant)

    @cached_property
    def samples(self) -> Samples:
        return self.response.sample()

    @cached_property
    def projected(self) -> ProjectedColumns:
        """What the disturbances leave of each input."""
        return ProjectedColumns.of(self.samples).without(self.disturbances)

    @cached_property
    def inexact(self) -> bool:
        """Whether a small plant has entries like the noise of a numerical linearization."""
        g = self.plant
        if g.order > _SMALL_ORDER:
            return False
        entries = abs(np.block([[g.a, g.b], [g.c, g.d]]))
        # Discretization gives tiny entries too, but in more than a tenth of the places.
        return bool(
            0
            < ((entries > 0) & (entries < _LINEARIZATION_NOISE)).sum()
            <= 0.1 * (entries > 0).sum()
        )

    def points(self, omega: Array | None) -> Array:
        """The user's frequencies, as points for the balanced plant."""
        return (
            np.zeros(0, complex) if omega is None else boundary_points(omega / self.time, self.dt)
        )

    def measured(self, samples: Samples) -> Samples:
        """Samples of [G; I 0], the signals [y; u] that a filter is fed."""
        feed = np.eye(len(self.controls), self.plant.inputs)
        values = np.hstack([samples.values, feed[None].repeat(len(samples.points), axis=0)])
        return Samples(samples.points, values, np.hypot(samples.sizes, feed.sum(axis=0)))

    @cached_property
    def reduced(self) -> Realization:
        """The plant without the uncontrollable modes that would raise the order of a filter."""
        g = self.plant
        # A staircase of many steps can miss hidden modes, so then each mode is tested too.
        modal = 4 * min(g.d.shape) < g.order <= MODAL_ORDER
        return reduce_safely(
            g, HiddenModes(observability=modal, modal=modal), self.tolmin, self.samples
        ).system

    @cached_property
    def observer(self) -> Realization:
        """P for Q = [I, -Gu], which decouples the controls."""
        g, mu = self.reduced, len(self.controls)
        b, d = (np.hstack([-x[:, :mu], 0 * x[:, :mu], x[:, mu:]]) for x in (g.b, g.d))
        return g.with_(
            b=np.hstack([np.zeros((g.order, g.outputs)), b]), d=np.hstack([np.eye(g.outputs), d])
        )

    def nullspace(self, silent: Sequence[int], tol: float) -> Basis:
        """The dual of P for a minimal basis Q that decouples these inputs: all controls or none."""
        p, mu = self.observer, len(self.controls)
        if not set(self.controls) <= set(silent):  # the controls themselves are further residuals
            own = np.eye(mu, p.inputs, self.plant.outputs) + np.eye(mu, p.inputs, self.width)
            p = stacked([p, Realization.static(own, self.dt)])
        return annihilate(p.dual, self.columns(j for j in silent if j >= mu), tol)

    def in_user_units(self, design: Realization) -> Realization:
        return rescaled(design, 1.0, self.units[: design.inputs], 1 / self.time)

    def in_balanced_units(self, g: Realization, columns: Sequence[int] | slice) -> Realization:
        """For a system that holds these columns of P."""
        return rescaled(g, 1.0, 1 / self.units[columns], self.time)

    def published(self, design: Realization, groups: Sequence[str]) -> tuple[System, System]:
        """Q, and R with these groups, from a standard P in the user's units."""
        design, kept = with_even_gains(design), self.inputs.group(*groups)
        residuals = Signals(design.outputs).as_group("residuals")
        q, r = design[:, : self.width], design[:, self.columns(kept)]
        return System(q, self.measurements, residuals), System(r, self.inputs.take(kept), residuals)
