"""From the pattern of alarms to the faults, or to the model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arguments import Array
from ..systems.signals import Signals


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
                f"SFDI has {rows.shape[1]} columns, but there are {faults.count} faults"
            )
        return cls(rows, (faults or Signals(rows.shape[1])).titles("fault"))

    @cached_property
    def strong(self) -> bool:
        """Whether each filter sees one fault at most, so that several can be told at once."""
        return not self.models and bool((self.rows.sum(axis=1) <= 1).all())

    @cached_property
    def distinct(self) -> Array:
        """The faults whose signatures can identify them."""
        equal = (self.rows[:, :, None] == self.rows[:, None, :]).all(axis=0)
        return (equal.sum(axis=0) == 1) & (self.rows.any(axis=0) | self.models)

    def matches(self, alarms: Array) -> Array:
        """For each sample, the faults that explain its alarms exactly."""
        # A pattern mostly lasts, so it is looked up only where it changes.
        changed = np.ones(len(alarms), bool)
        changed[1:] = (alarms[1:] != alarms[:-1]).any(axis=1)
        own, rows = alarms[changed].astype(np.float32), self.rows.astype(np.float32)
        complete, fired = own @ rows == rows.sum(axis=0), own.sum(axis=1)
        if self.strong:
            complete &= (complete @ rows.sum(axis=0) == fired)[:, None]
        else:
            complete &= rows.sum(axis=0) == fired[:, None]
        return np.take(complete & self.distinct, changed.cumsum() - 1, axis=0)


def single_match(found: Array) -> Array:
    """The index of the one True in each row, or -1."""
    if not found.size:
        return np.full(len(found), -1)
    return np.where(
        found.view(np.uint8) @ np.ones(found.shape[1], np.intc) == 1, found.argmax(axis=1), -1
    )
