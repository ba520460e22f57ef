"""What the objects and containers of a MAT-file hold."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

#: The properties of an object or the fields of a struct. Only the file knows their types.
Fields: TypeAlias = Mapping[str, Any]

# Where an object or a struct keeps its own name.
_NAME_FIELDS = "Name", "Identifier", "label"
# Where it keeps its content. These words, like private properties, would tell a user nothing.
_WRAPPER_FIELDS = {"Value", "Values", "Data", "Elements", "any"}


def fields_of(value: object) -> Fields:
    """Of an object or a scalar struct. Anything else has none."""
    if isinstance(properties := getattr(value, "properties", None), Mapping):
        return properties
    if isinstance(value, np.ndarray) and value.size:
        return {key: np.asarray(value)[key].flat[0] for key in value.dtype.names or ()}
    return {}


def class_of(value: object) -> str:
    """The MATLAB class of an object. Anything else has none, nor has a containers.Map."""
    return "" if isinstance(value, Mapping) else getattr(value, "classname", None) or ""


def is_frame(value: object) -> bool:
    """Whether this is a table or a timetable, which mat-io gives as a frame of pandas."""
    return hasattr(value, "iloc")


def text_of(value: object) -> str:
    """Of a row of characters or one string. Anything else has none."""
    is_text = isinstance(value, np.ndarray) and value.dtype.kind in "UT" and value.size == 1
    return " ".join(str(np.ravel(np.asarray(value))[0]).split()) if is_text else ""


class Member(NamedTuple):
    """A value, and the way to it."""

    value: Any
    #: The expression that gives it in MATLAB.
    where: str
    #: The names along the way that mean something to a user, with the nearest last.
    names: tuple[str, ...]
    in_object: bool = False

    def named(self) -> Member:
        """With the name that the value gives itself, if any."""
        own = fields_of(self.value) if getattr(self.value, "size", 1) == 1 else {}
        texts = (text_of(own.get(key)) for key in _NAME_FIELDS)
        name = next((x for x in texts if x not in ("", "unnamed")), self.names[-1])
        return self if name == self.names[-1] else self._replace(names=(*self.names, name))

    def children(self) -> Iterator[Member]:
        value, where, names, in_object = self
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return
        if isinstance(value, np.ndarray) and (value.size > 1 or not value.dtype.names):
            is_cell = not (value.dtype.names or class_of(value))
            entries = np.asarray(value).ravel(order="F")
            for k, entry in enumerate(entries):
                index = ("{%d}" if is_cell else "(%d)") % (k + 1)
                nearest = names[-1] + index * (value.size > 1)
                x = entries[k : k + 1] if value.dtype.names else entry
                yield Member(x, where + index, (*names[:-1], nearest), in_object).named()
            return
        if is_frame(value):
            for key, x in value.items():
                yield Member(np.asarray(x), f"{where}.{key}", (*names, str(key)), in_object)
            return
        own = value if isinstance(value, Mapping) else fields_of(value)
        in_object |= bool(class_of(value))
        is_wrapper = in_object or any(key in own for key in _NAME_FIELDS)
        for key, x in own.items():
            silent = is_wrapper and (key in _WRAPPER_FIELDS or str(key).endswith("_"))
            way = names if silent else (*names, str(key))
            yield Member(x, f"{where}.{key}", way, in_object).named()


def search(start: Member, wanted: Callable[[object], bool]) -> Iterator[Member]:
    """The wanted values at any depth, in the order of the file. It does not look into them."""
    waiting = [start]
    # Handles can form cycles. A value is kept so that no later one gets its id.
    seen: dict[int, object] = {}
    while waiting:
        member = waiting.pop()
        if wanted(member.value):
            yield member
        elif id(member.value) not in seen and not _is_workspace(member.value):
            seen[id(member.value)] = member.value
            waiting += reversed(list(member.children()))


def _is_workspace(value: object) -> bool:
    """Objects of apps and function handles refer to workspaces, full of what is not theirs."""
    return "Workspace" in class_of(value) or type(value).__name__ == "MatlabFunction"


def unique_labels(ways: Sequence[tuple[str, ...]], taken: Iterable[str] = ()) -> list[str]:
    """The nearest name of each. Namesakes get the names before it in which they differ."""
    namesakes = defaultdict(list)
    for way in ways:
        namesakes[way[-1]].append(set(way))
    shared = {name: set.intersection(*sets) for name, sets in namesakes.items()}
    labels, used, counts = [], set(taken), Counter[str]()
    for *before, name in ways:
        label = stem = ".".join([*(x for x in before if x not in shared[name]), name])
        while label in used:
            counts[stem] += 1
            label = f"{stem}_{counts[stem] + 1}"
        used.add(label)
        labels.append(label)
    return labels
