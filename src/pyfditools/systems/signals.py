"""The names and groups of a system's inputs, or of its outputs."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TypeVar

import numpy as np

from .. import _arguments as arguments
from .._arguments import Indices

L = TypeVar("L", bound="Labelled")


@dataclass(frozen=True)
class Signals:
    count: int
    names: tuple[str, ...] | None = None
    groups: Mapping[str, tuple[int, ...]] = field(default_factory=dict)

    @classmethod
    def checked(cls, count: int, side: str, names: object, groups: object) -> Signals:
        """From the arguments `<side>_names` and `<side>_groups`."""
        if names is not None:
            names = (names,) if isinstance(names, str) or not np.iterable(names) else tuple(names)
            if not all(isinstance(name, str) for name in names):
                raise TypeError(f"{side}_names must be strings")
            if len(names) != count:
                raise ValueError(f"{side}_names has {len(names)} names for {count} {side}s")
            names = tuple(map(str, names))
        groups = {} if groups is None else groups
        if not isinstance(groups, Mapping) or not all(isinstance(key, str) for key in groups):
            raise TypeError(f"{side}_groups must map names of groups to indices")
        members = {
            key: tuple(
                arguments.indices(value, f"{side}_groups[{key!r}]", count, f"{side}s", names)
            )
            for key, value in groups.items()
        }
        return cls(count, names, {key: value for key, value in members.items() if value})

    @classmethod
    def joined(cls, parts: Sequence[Signals]) -> Signals:
        """One after the other. Groups of one name merge, and missing names are empty."""
        groups: dict[str, tuple[int, ...]] = {}
        count = 0
        for part in parts:
            for key, members in part.groups.items():
                groups[key] = groups.get(key, ()) + tuple(count + k for k in members)
            count += part.count
        names = tuple(name for part in parts for name in part.names or ("",) * part.count)
        return cls(count, names if any(names) else None, groups)

    def relabelled(self, side: str, names: object, groups: object) -> Signals:
        """With the names and the groups that are given in place of ours."""
        names = self.names if names is None else names
        return Signals.checked(self.count, side, names, self.groups if groups is None else groups)

    def as_group(self, key: str) -> Signals:
        return Signals(
            self.count, self.names, {key: tuple(range(self.count))} if self.count else {}
        )

    def group(self, *keys: str) -> list[int]:
        return [k for key in keys for k in self.groups.get(key, ())]

    def merged(self, other: Signals) -> Signals:
        """For signals that two systems share: ours, unless only the other has labelled them."""
        return Signals(self.count, self.names or other.names, self.groups or other.groups)

    def take(self, chosen: Sequence[int]) -> Signals:
        names = None if self.names is None else tuple(self.names[k] for k in chosen)
        groups = {
            key: tuple(i for i, k in enumerate(chosen) if k in members)
            for key, members in zip(self.groups, map(set, self.groups.values()), strict=True)
        }
        return Signals(len(chosen), names, {key: value for key, value in groups.items() if value})

    def label(self, k: int) -> str:
        """The name in brackets, to follow an index in a message."""
        return f" ({self.names[k]})" if self.names and self.names[k] else ""

    def require_order_of(self, other: Signals, what: str) -> None:
        """Signals are matched by position, which is plainly wrong if the names are permuted."""
        own, theirs = self.names or (), other.names or ()
        if own != theirs and sorted(own) == sorted(theirs):
            raise ValueError(
                f"{what} come in another sequence: {own}, not {theirs}; reorder them, since "
                "signals are matched by position"
            )

    def titles(self, noun: str) -> tuple[str, ...]:
        """The names, with a number for each that is missing."""
        return tuple(x or f"{noun} {k}" for k, x in enumerate(self.names or ("",) * self.count))

    def grouped_titles(self, noun: str) -> tuple[str, ...]:
        """As `titles`, but a signal without a name goes by its place in a group, if it has one."""
        places = {k: f"{key}[{i}]" for key, x in self.groups.items() for i, k in enumerate(x)}
        names = self.names or ("",) * self.count
        return tuple(x or places.get(k, f"{noun} {k}") for k, x in enumerate(names))

    def locate(self, key: object, what: str) -> list[int]:
        """The positions meant by one half of a subscript."""
        if isinstance(key, slice):
            return list(range(self.count)[key])
        items = [key] if isinstance(key, str) or not np.iterable(key) else list(key)
        if items and all(isinstance(item, bool | np.bool_) for item in items):
            if len(items) != self.count:
                raise ValueError(f"the mask has {len(items)} entries for {self.count} {what}")
            return np.flatnonzero(np.array(items)).tolist()
        return [k for item in items for k in self._locate_one(item, what)]

    def _locate_one(self, item: object, what: str) -> Sequence[int]:
        if isinstance(item, str):
            if item in self.groups:
                return self.groups[item]
            if item not in (self.names or ()):
                known = ", ".join([*self.groups, *(self.names or ())]) or "none"
                raise ValueError(
                    f"there is no group or signal {item!r} among the {what}; the known names are: "
                    f"{known}"
                )
        elif isinstance(item, int | np.integer) and -self.count <= item < 0:
            item += self.count
        try:
            return arguments.indices(item, "the subscript", self.count, what, self.names)
        except ValueError as error:
            raise SubscriptError(*error.args) from None


class SubscriptError(IndexError, ValueError):
    """A subscript out of range, which is also a bad argument."""


class Labelled:
    """A system of any kind, as far as its signals go."""

    _inputs: Signals
    _outputs: Signals

    @property
    def shape(self) -> tuple[int, int]:
        return self._outputs.count, self._inputs.count

    @property
    def input_names(self) -> tuple[str, ...] | None:
        return self._inputs.names

    @property
    def output_names(self) -> tuple[str, ...] | None:
        return self._outputs.names

    @property
    def input_groups(self) -> Mapping[str, tuple[int, ...]]:
        return MappingProxyType(self._inputs.groups)

    @property
    def output_groups(self) -> Mapping[str, tuple[int, ...]]:
        return MappingProxyType(self._outputs.groups)

    def with_names(
        self: L, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None
    ) -> L:
        """A copy with these names for its signals. A side that is left out keeps its own.

        Examples
        --------
        >>> fdi.dss([[1, 2]]).with_names(inputs=["pump", "leak"], outputs="level").input_names
        ('pump', 'leak')
        """
        return with_signals(
            self,
            self._inputs.relabelled("input", inputs, None),
            self._outputs.relabelled("output", outputs, None),
        )

    def with_groups(
        self: L,
        inputs: Mapping[str, Indices] | None = None,
        outputs: Mapping[str, Indices] | None = None,
    ) -> L:
        """A copy with these groups in place of its own. A side that is left out keeps them.

        Examples
        --------
        >>> fdi.dss([[1, 2]]).with_groups(inputs={"controls": 0, "faults": 1})[:, "faults"].D
        array([[2.]])
        """
        return with_signals(
            self,
            self._inputs.relabelled("input", None, inputs),
            self._outputs.relabelled("output", None, outputs),
        )


def with_signals(system: L, inputs: Signals, outputs: Signals) -> L:
    """The same system with other labels."""
    result = copy.copy(system)
    result._inputs, result._outputs = inputs, outputs
    return result


def inputs_of(system: Labelled) -> Signals:
    return system._inputs


def outputs_of(system: Labelled) -> Signals:
    return system._outputs
