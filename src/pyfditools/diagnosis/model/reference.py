"""The reference model of a matching problem, laid out on the inputs of the plant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arguments import TINY, Array
from ..._errors import NoSolutionError
from ...pencils import ranks
from ...pencils.schur import eigenvalues
from ...systems.balancing import balance, rescaled, with_balanced_states, with_even_gains
from ...systems.display import counted
from ...systems.realization import Realization
from ...systems.response import Response, natural_frequencies, values_at
from ...systems.signals import Signals, inputs_of
from ...systems.stability import stable_realization
from ...systems.system import System, common_time, realization_of
from .channels import GROUPS
from .fault_model import FaultModel

# Entries of a null vector below this, over the least nonzero singular value, are rounding.
_KERNEL_ROUNDING = 1e-3 * ranks.SAMPLED
# A product this small, relative to the size of its terms, has cancelled to zero.
_CANCELLED = 1e-7
# An error message names only the inputs with at least this share in a combination.
_INVOLVED = 1e-6


def reference_groups(own: Signals, inputs: Signals, name: str) -> dict[str, tuple[int, ...]]:
    """The groups of a reference, checked against the plant's. Without any, all are faults."""
    groups = {key: own.groups[key] for key in GROUPS[:4] if key in own.groups}
    groups = groups or {"faults": tuple(range(own.count))}
    for key, members in groups.items():
        if len(members) != (count := len(inputs.group(key))):
            raise ValueError(
                f"{name} has {counted(len(members), 'input')} in {key}, and the plant {count}; "
                "give it one input for each, in the plant's sequence"
            )
    return groups


def spread(system: System, inputs: Signals, groups: dict[str, tuple[int, ...]]) -> Realization:
    """A reference with one column for each input of the plant, zero where it has no group."""
    selector = np.zeros((system.shape[1], inputs.count))
    for key, members in groups.items():
        selector[list(members), inputs.group(key)] = 1
    return realization_of(system).right_multiplied(selector)


@dataclass(frozen=True)
class Reference:
    """`target` is Mr in the user's units, with a column for each input of the plant."""

    model: FaultModel
    target: Realization
    groups: tuple[str, ...]

    @classmethod
    def checked(cls, sysr: object, name: str, model: FaultModel) -> Reference:
        system = common_time({"sysf": System(model.original), name: sysr})[1]
        if system.dt != model.dt:
            raise ValueError(
                f"sample times differ: sysf has dt = {model.dt:g}, {name} has {system.dt:g}"
            )
        if not system.shape[0]:
            raise ValueError(f"{name} has no outputs")
        groups = reference_groups(inputs_of(system), model.inputs, name)
        target = stable_realization(spread(system, model.inputs, groups), name, advice="")
        return cls(model, with_balanced_states(target), tuple(groups))

    @property
    def rows(self) -> int:
        return self.target.outputs

    @property
    def only_faults(self) -> bool:
        return self.groups == ("faults",)

    @cached_property
    def balanced(self) -> Realization:
        return with_even_gains(
            self.model.in_balanced_units(self.target, slice(self.model.width, None))
        )

    @cached_property
    def values(self) -> Array:
        """On the plant's grid."""
        return values_at(self.balanced, self.model.samples.points)

    @cached_property
    def row_scales(self) -> Array:
        peaks = abs(self.values).max(axis=(0, 2), initial=0)
        return np.exp2(-np.frexp(peaks)[1].astype(float))

    @cached_property
    def normalized(self) -> Realization:
        """In balanced units, with rows of size 1."""
        return with_even_gains(rescaled(self.balanced, self.row_scales, 1.0))

    @cached_property
    def speed(self) -> float:
        """Of its fastest pole, or else the plant's typical one, in the unit of `model.speeds`."""
        model, poles = self.model, eigenvalues(self.balanced.a)
        own = natural_frequencies(poles, model.discrete)[-1]
        speed = float(own if len(poles) else model.typical_speed)
        return min(speed, 1.0) if model.discrete else speed

    @cached_property
    def wanted(self) -> list[int]:
        """The faults that the reference responds to."""
        samples = Response(balance(self.target).system).sample()
        resolved = np.linalg.norm(samples.values, axis=1) > ranks.SAMPLED * samples.sizes
        return [j for j in self.model.faults if resolved[:, j].any()]

    @cached_property
    def selected(self) -> list[int] | None:
        """The fault of each row, if each responds to one fault and nothing else."""
        present = self.values.any(axis=0)
        single = self.only_faults and (present.sum(axis=1) == 1).all()
        return [int(j) for j in present.argmax(axis=1)] if single else None

    @cached_property
    def invertible(self) -> bool:
        """Whether Mrf is square and invertible."""
        values = self.values[:, :, self.model.faults]
        if self.rows != len(self.model.faults) or len(self.wanted) < self.rows:
            return False
        for axis in (1, 2, 1, 2):
            values = values / np.maximum(abs(values).max(axis=(0, axis), keepdims=True), TINY)
        return bool(np.linalg.svd(values, compute_uv=False)[:, -1].max() > ranks.SAMPLED)

    def require_reachable(self, inputs: list[int]) -> None:
        """Theorem 7 of the survey: whatever the measurements miss, the reference must miss too."""
        model = self.model
        signals = model.signals
        sizes = signals.sizes[:, None, inputs]
        relative = signals.values[:, :, inputs] / sizes
        singular = np.linalg.svd(relative, compute_uv=False)
        found = (singular > ranks.SAMPLED).sum(axis=1)
        rank = int(found.max())
        if rank == len(inputs):
            return
        k = int(singular[:, rank - 1].argmax()) if rank else len(found) // 2
        kernel, target = (
            np.linalg.svd(relative[k]).Vh[rank:].conj().T,
            self.values[k][:, inputs] / sizes[k],
        )
        kernel = kernel * (abs(kernel) > _KERNEL_ROUNDING / (singular[k, rank - 1] if rank else 1))
        missed = np.linalg.norm(target @ kernel, axis=1) > _CANCELLED * np.linalg.norm(
            abs(target) @ abs(kernel), axis=1
        )
        if missed.any():
            row = int(missed.argmax())
            weights = abs(kernel @ (target[row] @ kernel).conj())
            involved = [
                j for j, x in zip(inputs, weights, strict=True) if x > _INVOLVED * weights.max()
            ]
            raise NoSolutionError(
                f"row {row} of the reference cannot be matched: it responds to a combination of "
                f"{', '.join(map(model.label, involved))} that has no effect on the measurements; "
                "add a sensor, change that row, or use ammsyn for the nearest match",
                model.fault_indices(j for j in involved if j in model.faults),
            )
