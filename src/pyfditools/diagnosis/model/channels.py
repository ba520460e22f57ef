"""The signals of a plant, with its inputs sorted by group, and their names in messages."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

from ...pencils.staircase import blocks
from ...systems.signals import Signals

GROUPS = ("controls", "disturbances", "faults", "noise", "aux")


class Channels:
    """What a fault model knows without its matrices, whether it is periodic or not."""

    def _sort(
        self, inputs: Signals, outputs: Signals, groups: Mapping[str, Sequence[int]] | None = None
    ) -> list[int]:
        """Set the attributes, and return the columns of the plant in their new sequence."""
        members = [
            list((inputs.groups if groups is None else groups).get(key, ())) for key in GROUPS
        ]
        columns = [k for group in members for k in group]
        places = zip(GROUPS, blocks([len(group) for group in members]), strict=True)
        names = inputs.names and tuple(inputs.names[k] for k in columns)
        self.inputs = Signals(
            len(columns),
            names if names and any(names) else None,
            {key: tuple(range(x.start, x.stop)) for key, x in places if x.stop > x.start},
        )
        self.outputs = Signals(outputs.count, outputs.names)
        self.controls, self.disturbances, self.faults, self.noise, self.aux = map(
            self.inputs.group, GROUPS
        )
        self.width = outputs.count + len(self.controls)
        return columns

    @cached_property
    def measurements(self) -> Signals:
        """The inputs of a filter."""
        return Signals.joined([self.outputs.as_group("outputs"), self.inputs.take(self.controls)])

    def columns(self, inputs: Iterable[int]) -> list[int]:
        """The columns of P that belong to these inputs of the plant."""
        return [self.width + j for j in inputs]

    def label(self, column: int) -> str:
        """Such as "faults[1] (pump fault)"."""
        return self._places[column] + self.inputs.label(column)

    @cached_property
    def _places(self) -> dict[int, str]:
        return {j: f"{key}[{i}]" for key, x in self.inputs.groups.items() for i, j in enumerate(x)}

    def fault_indices(self, columns: Iterable[int]) -> list[int]:
        return [self.faults.index(j) for j in columns]

    def name_faults(self, columns: Sequence[int]) -> str:
        """Such as "faults 0 (pump fault) and 2"."""
        *others, last = [f"{self.faults.index(j)}{self.inputs.label(j)}" for j in columns]
        return f"faults {', '.join(others)} and {last}" if others else f"fault {last}"
