"""The patterns of alarms that stand for each fault, or for each model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arguments import Array
from ..._storage import stored
from ...systems.display import counted
from ...systems.signals import Signals


@stored
@dataclass(frozen=True)
class Signatures:
    """Column j of `rows` is the pattern of fault j. With `models`, it is that of model j."""

    rows: Array
    names: tuple[str, ...]
    models: bool = False

    @classmethod
    def of(
        cls, rows: Array | None, filters: int, inputs: Signals | None, models: bool
    ) -> Signatures:
        """From SFDI and the inputs of the plant, either of which may be unknown."""
        if models:
            return cls(
                ~np.eye(filters, dtype=bool), tuple(f"model {k}" for k in range(filters)), True
            )
        faults = inputs and inputs.take(inputs.group("faults"))
        rows = np.zeros((filters, faults.count if faults else 0), bool) if rows is None else rows
        if faults and faults.count != rows.shape[1]:
            raise ValueError(
                f"SFDI has {rows.shape[1]} columns, but there are {faults.count} faults; "
                "give it a column for each fault"
            )
        return cls(rows, (faults or Signals(rows.shape[1])).titles("fault"))

    def renamed(self, names: object) -> Signatures:
        """With the user's names for the faults or the models."""
        noun, count = "model" if self.models else "fault", len(self.names)
        if isinstance(names, str | Set | Mapping) or not isinstance(names, Iterable):
            raise TypeError(
                f"names must be a list with a str for each {noun}, not {type(names).__name__}"
            )
        given = list(names)
        if wrong := [x for x in given if not isinstance(x, str)]:
            raise TypeError(f"names must hold a str for each {noun}, but holds {wrong[0]!r}")
        if len(given) != count:
            remedy = f"give one name for each {noun}" if count else "give SFDI, or leave out names"
            raise ValueError(
                f"names has {counted(len(given), 'name')}, but the monitor knows "
                f"{counted(count, noun)}; {remedy}"
            )
        if not all(given) or len(set(given)) < count:
            raise ValueError(f"names has an empty or repeated name; give each {noun} its own")
        return replace(self, names=tuple(map(str, given)))

    @cached_property
    def strong(self) -> bool:
        """Whether each filter sees one fault at most, so that several can be told at once."""
        return not self.models and bool((self.rows.sum(axis=1) <= 1).all())

    @cached_property
    def distinct(self) -> Array:
        """The faults whose signatures can identify them."""
        equal = (self.rows[:, :, None] == self.rows[:, None, :]).all(axis=0)
        return (equal.sum(axis=0) == 1) & (self.rows.any(axis=0) | self.models)

    def remark(self, j: int) -> str:
        """What keeps a fault from being named, if anything does."""
        if self.distinct[j] or not self.rows.any():
            return ""
        equal = np.flatnonzero((self.rows == self.rows[:, [j]]).all(axis=0))
        others = " and ".join(self.names[k] for k in equal if k != j)
        return f"cannot be told from {others}" if self.rows[:, j].any() else "is invisible"
