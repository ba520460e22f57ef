"""Labelling the inputs of a plant for fault diagnosis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import Any, TypeAlias, TypedDict, TypeVar, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Indices
from ..._kernels.entry import public
from ...systems.signals import Signals, inputs_of, outputs_of
from ...systems.system import System, SystemLike, as_system, is_sequence_of_systems, realization_of

#: A bank as an argument. None stands for a filter that was not designed.
BankLike: TypeAlias = "Sequence[SystemLike | None]"
T = TypeVar("T")


def either(name: str, value: T, alias: str, other: T) -> T:
    """The value of an argument that has two spellings."""
    if (
        value is not None
        and other is not None
        and not np.array_equal(np.asarray(value).ravel(), np.asarray(other).ravel())
    ):
        raise ValueError(f"{name} and its alias {alias} are both given, and differ")
    return other if value is None else value


def _sensor_noise(value: object, outputs: Signals) -> Array:
    """The standard deviation for each output."""
    if isinstance(value, Mapping):
        levels = np.zeros(outputs.count)
        members = arguments.indices(
            list(value), "noise_sen", outputs.count, "outputs", outputs.names
        )
        levels[members] = arguments.real_array(list(value.values()), "noise_sen")
    else:
        levels = arguments.real_array(0 if value is None else value, "noise_sen").ravel()
    if len(levels) not in (1, outputs.count) or (levels < 0).any():
        raise ValueError(
            f"noise_sen must be one standard deviation, or one for each of the {outputs.count} "
            "outputs, and not negative"
        )
    return np.resize(levels, outputs.count)


def fault_columns(
    inputs: Signals, outputs: Signals, lists: Mapping[str, object]
) -> tuple[list[int], Array, Signals]:
    """The columns of [G I] of a fault model, their factors, and their names and groups."""
    chosen, levels = {}, _sensor_noise(lists.get("noise_sen"), outputs)
    for key, value in lists.items():
        side, what = (outputs, "outputs") if key.endswith("_sen") else (inputs, "inputs")
        members = np.flatnonzero(levels) if key == "noise_sen" else value
        chosen[key] = arguments.indices(members, key, side.count, what, side.names)
    elsewhere = {
        k
        for key, members in chosen.items()
        if "faults" not in key and key != "noise_sen"
        for k in members
    }

    def name(key: str, k: int) -> str:
        if key.endswith("_sen"):
            kind = "fault" if key == "faults_sen" else "noise"
            return f"{outputs.names[k]} sensor {kind}" if outputs.names and outputs.names[k] else ""
        given = inputs.names[k] if inputs.names else ""
        return f"{given} fault" if given and key == "faults" and k in elsewhere else given

    parts = [
        Signals(len(members), tuple(name(key, k) for k in members)).as_group(
            key.removesuffix("_sen")
        )
        for key, members in chosen.items()
    ]
    columns = [
        k + inputs.count * key.endswith("_sen") for key, members in chosen.items() for k in members
    ]
    factors = [levels[k] if key == "noise_sen" else 1.0 for key, x in chosen.items() for k in x]
    return columns, np.array(factors), Signals.joined(parts)


@singledispatch
def labelled(value: object, lists: Mapping[str, object], name: str = "sys") -> Any:
    """The fault model of one system. Periodic systems register their own."""
    system = as_system(value, name)
    g = realization_of(system)
    columns, factors, inputs = fault_columns(inputs_of(system), outputs_of(system), lists)
    extended = g.with_(
        b=np.hstack([g.b, np.zeros((g.order, g.outputs))]), d=np.hstack([g.d, np.eye(g.outputs)])
    )
    chosen = extended[:, columns]
    chosen = chosen.with_(d=chosen.d * factors)
    return System(chosen, inputs, Signals(g.outputs, system.output_names))


class _Lists(TypedDict, total=False):
    """The keywords of `fdimodset`, for its overloads."""

    controls: Indices | None
    disturbances: Indices | None
    faults: Indices | None
    faults_sen: Indices | None
    noise: Indices | None
    noise_sen: ArrayLike | Mapping[str, float] | None
    aux: Indices | None
    c: Indices | None
    d: Indices | None
    f: Indices | None
    fs: Indices | None
    n: Indices | None


# A constant matrix is a sequence too, so the overloads overlap.
@overload
def fdimodset(sys: SystemLike, **options: Unpack[_Lists]) -> System: ...  # type: ignore[overload-overlap]
@overload
def fdimodset(sys: Sequence[SystemLike], **options: Unpack[_Lists]) -> list[System]: ...
@public
def fdimodset(
    sys: SystemLike | Sequence[SystemLike],
    *,
    controls: Indices | None = None,
    disturbances: Indices | None = None,
    faults: Indices | None = None,
    faults_sen: Indices | None = None,
    noise: Indices | None = None,
    noise_sen: ArrayLike | Mapping[str, float] | None = None,
    aux: Indices | None = None,
    c: Indices | None = None,
    d: Indices | None = None,
    f: Indices | None = None,
    fs: Indices | None = None,
    n: Indices | None = None,
) -> System | list[System]:
    """Build the model y = Gu u + Gd d + Gf f + Gw w + Ga v that the synthesis functions take.

    It gives each input of the plant a role. The controls u are known. The disturbances d are
    unknown, and a filter must ignore them exactly, which uses up a sensor for each independent one.
    The faults f are to be detected. The noise w is unknown too, but is only attenuated. The
    auxiliary inputs v play no part in a design, which only reports the response to them.

    Parameters
    ----------
    sys : System or sequence of System
        The plant, which may be periodic.
    controls, disturbances, faults, noise, aux : int, str or sequence of them, optional
        Inputs of the plant, by index from 0 or by name. An input may be listed more than once:
        ``controls=[0], faults=[0]`` states an actuator fault. Inputs that no list names are
        dropped.
    faults_sen : int, str or sequence of them, optional
        The outputs whose sensors can fail.
    noise_sen : array_like or mapping, optional
        The standard deviation of the sensor noise: one number for all outputs, one for each, or a
        mapping from names. Each noisy sensor adds an input, of standard deviation 1, at the end of
        the group ``noise``.
    c, d, f, fs, n : optional
        Short names for `controls`, `disturbances`, `faults`, `faults_sen` and `noise`.

    Returns
    -------
    System or list of System
        With the input groups ``controls``, ``disturbances``, ``faults``, ``noise`` and ``aux``, in
        this sequence. The sensor faults are the last of ``faults``.

    Notes
    -----
    The additive fault model of A. Varga, Solving Fault Diagnosis Problems, 2017.

    Examples
    --------
    >>> plant = fdi.dss(-1, [1, 1], [1, 2])
    >>> sysf = fdi.fdimodset(plant, controls=0, disturbances=1, faults=0, faults_sen=[0, 1])
    >>> dict(sysf.input_groups)
    {'controls': (0,), 'disturbances': (1,), 'faults': (2, 3, 4)}
    """
    lists = {
        "controls": either("controls", controls, "c", c),
        "disturbances": either("disturbances", disturbances, "d", d),
        "faults": either("faults", faults, "f", f),
        "faults_sen": either("faults_sen", faults_sen, "fs", fs),
        "noise": either("noise", noise, "n", n),
        "noise_sen": noise_sen,
        "aux": aux,
    }
    if is_sequence_of_systems(sys):
        return [
            labelled(g, lists, f"sys[{k}]") for k, g in enumerate(cast("Sequence[SystemLike]", sys))
        ]
    return labelled(sys, lists)
