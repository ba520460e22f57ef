"""Sets of models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._arguments import Indices
from .._kernels.entry import public
from ..diagnosis.model.groups import labelled
from ..systems.realization import Realization
from ..systems.signals import inputs_of
from ..systems.system import System, SystemLike, common_time, is_model, realization_of

#: One list of inputs for all models, or a list for each.
IndicesForEach: TypeAlias = Indices | Sequence[Indices | None]


def model_set(value: Sequence[SystemLike], name: str = "sysm", **more: SystemLike) -> list[System]:
    """Models of one sample time and with equal numbers of outputs and controls."""
    if is_model(value) or not np.iterable(value) or not len(value := list(value)):
        raise TypeError(f"{name} must be a sequence of one or more systems")
    named = {f"{name}[{k}]": x for k, x in enumerate(value)} | more
    systems = common_time(named)
    for key, g in zip(named, systems, strict=True):
        sizes = [(x.shape[0], len(compared_inputs(x, False))) for x in (g, systems[0])]
        if sizes[0] != sizes[1]:
            raise ValueError(
                f"{key} has {sizes[0][0]} outputs and {sizes[0][1]} controls, "
                f"but {name}[0] has {sizes[1][0]} and {sizes[1][1]}"
            )
    return systems


def compared_inputs(system: System, disturbances: bool) -> list[int]:
    """The controls, and perhaps the disturbances. Without any groups, all inputs are controls."""
    if not system.input_groups:
        return list(range(system.shape[1]))
    return inputs_of(system).group("controls", *["disturbances"] * disturbances)


def channel(system: System, disturbances: bool) -> Realization:
    return realization_of(system)[:, compared_inputs(system, disturbances)]


def _for_each(value: Any, name: str, count: int) -> list[object]:
    listed = np.iterable(value) and not isinstance(value, str)
    if not (
        listed and any(x is None or (np.iterable(x) and not isinstance(x, str)) for x in value)
    ):
        return [value] * count
    if len(value) != count:
        raise ValueError(f"{name} has {len(value)} lists for {count} models")
    return list(value)


@public
def mdmodset(
    sys: Sequence[SystemLike],
    *,
    controls: Indices | None = None,
    disturbances: IndicesForEach | None = None,
    noise: IndicesForEach | None = None,
    c: Indices | None = None,
    d: IndicesForEach | None = None,
    n: IndicesForEach | None = None,
) -> list[System]:
    """Build the models y = Gu u + Gd d + Gw w that model detection takes.

    Parameters
    ----------
    sys : sequence of System
        With equal numbers of outputs. Their orders and numbers of inputs may differ.
    controls : int, str or sequence of them, optional
        Inputs, by index from 0 or by name, the same for all models.
    disturbances, noise : optional
        One such list for all models, or a list for each.
    c, d, n : optional
        Short names for these three. Give one spelling only.

    Returns
    -------
    list of System
        With the input groups ``controls``, ``disturbances`` and ``noise``.

    Notes
    -----
    The multiple model of A. Varga, Solving Fault Diagnosis Problems, 2017.

    Examples
    --------
    >>> sysm = fdi.mdmodset([fdi.tf(k, [1, k]) for k in (1, 2)], controls=0, noise=[[], [0]])
    >>> [g.shape for g in sysm]
    [(1, 1), (1, 2)]
    """
    if is_model(sys) or not np.iterable(sys):
        raise TypeError("sys must be a sequence of systems")
    systems = common_time({f"sys[{k}]": g for k, g in enumerate(sys)})
    lists = {}
    for name, value, short in (
        ("controls", controls, c),
        ("disturbances", disturbances, d),
        ("noise", noise, n),
    ):
        if value is not None and short is not None:
            raise ValueError(f"{name} and its alias {name[0]} are both given")
        given = short if value is None else value
        lists[name] = (
            [given] * len(systems) if name == "controls" else _for_each(given, name, len(systems))
        )
    return model_set(
        [labelled(g, {key: x[k] for key, x in lists.items()}) for k, g in enumerate(systems)], "sys"
    )
