"""Reading an internal form or a bank of them, time-invariant or periodic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import NamedTuple, Protocol, TypeAlias, TypeGuard

import numpy as np

from ...systems.signals import Signals, inputs_of
from ...systems.stability import stable_realization
from ...systems.system import SystemLike, common_time, is_sequence_of_systems, realization_of
from .gains import Bare


class Periodic(Protocol):
    """Stands for `PeriodicSystem`, which belongs to a higher layer."""

    @property
    def period(self) -> int: ...
    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def input_groups(self) -> Mapping[str, tuple[int, ...]]: ...


#: One system or a bank, periodic or not.
FormsLike: TypeAlias = "SystemLike | Periodic | Sequence[SystemLike | Periodic | None]"


class Form(NamedTuple):
    g: Bare
    inputs: Signals


def first_periodic(*values: object) -> Periodic | None:
    """The first periodic system among these arguments and their members, or None."""
    for value in values:
        listed = isinstance(value, list | tuple) or (
            isinstance(value, np.ndarray) and value.dtype == object and value.ndim
        )
        for x in value if listed else [value]:  # type: ignore[attr-defined]
            if hasattr(x, "multipliers"):
                return x
    return None


def is_bank(value: object) -> TypeGuard[Sequence[object]]:
    periodic = first_periodic(value)
    return is_sequence_of_systems(value) or not (periodic is None or periodic is value)


def named_members(value: Sequence[object], name: str) -> dict[str, object]:
    """The members of a bank that are not None."""
    given = {f"{name}[{i}]": x for i, x in enumerate(value) if x is not None}
    if not given:
        raise ValueError(f"{name} holds no system")
    return given


@singledispatch
def forms_of(_: object, named: Mapping[str, object], stable: bool) -> list[Form]:
    """Dispatches on `first_periodic`, for which periodic systems register their own."""
    forms = []
    for name, x in zip(named, common_time(named), strict=True):
        g = realization_of(x)
        forms.append(Form(stable_realization(g, name, advice="") if stable else g, inputs_of(x)))
    return forms


def read_forms(value: object, stable: bool = False) -> list[Form | None]:
    """The argument R, whose members have one sample time and may have to be `stable`."""
    if not is_bank(value):
        return [*forms_of(first_periodic(value), {"R": value}, stable)]
    forms = iter(forms_of(first_periodic(value), named_members(value, "R"), stable))
    return [None if x is None else next(forms) for x in value]
