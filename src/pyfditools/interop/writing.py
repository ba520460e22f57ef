"""Writing systems for MATLAB and Octave."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array, T
from .._files import replacing
from .._kernels.entry import public
from .._matfiles import encoding
from .._matfiles.encoding import MatValue
from ..periodic.system import PeriodicSystem, cycle_of
from ..systems.sample_time import is_specified
from ..systems.signals import inputs_of, outputs_of
from ..systems.system import System, as_system, is_model, realization_of
from .fields import UNSPECIFIED

# The field that tells our structs from any other, and the versions of their layout. A
# time-invariant system keeps the first, so that earlier releases still read it.
MARK, FORMAT, PERIODIC_FORMAT = "pyfditools_format", 1, 2
MASKS = "StateMask", "OutputMask", "InputMask"


def _cell(items: Sequence[MatValue]) -> Array:
    cell = np.empty((len(items), 1), object)
    for k, item in enumerate(items):
        cell[k, 0] = item
    return cell


def _with_checked_names(fields: Mapping[str, T], where: str) -> dict[str, T]:
    for key in fields:
        if not (isinstance(key, str) and re.fullmatch(r"[A-Za-z]\w{0,62}", key, re.ASCII)):
            raise ValueError(
                f"{key!r} in {where} is not a valid name in MATLAB, which needs a letter "
                "and then up to 62 letters, digits or underscores"
            )
    return dict(fields)


def _matrices(system: System | PeriodicSystem) -> dict[str, MatValue]:
    if isinstance(system, System):
        matrices = system.A, system.B, system.C, system.D, realization_of(system).full_e
        return dict(zip("ABCDE", matrices, strict=True))
    g = cycle_of(system)
    pages = (np.moveaxis(x, 0, 2) for x in (*g.matrices, g.full_e))
    masks = g.state_mask.T, g.output_mask.T, g.input_mask.T
    return {
        **dict(zip("ABCDE", pages, strict=True)),
        **dict(zip(MASKS, masks, strict=True)),
        "Period": np.array(g.period, float),
    }


def _system(g: System | PeriodicSystem, name: str) -> dict[str, MatValue]:
    dt = UNSPECIFIED if g.dt and not is_specified(g.dt) else g.dt
    fields = _matrices(g) | {"Ts": np.array(dt)}
    for side, signals in (("Input", inputs_of(g)), ("Output", outputs_of(g))):
        groups: dict[str, MatValue] = {
            key: np.array([members], float) + 1 for key, members in signals.groups.items()
        }
        fields[f"{side}Name"] = _cell(signals.names or [""] * signals.count)
        fields[f"{side}Group"] = _with_checked_names(groups, f"the groups of {name}")
    return fields | {MARK: np.array(FORMAT if isinstance(g, System) else PERIODIC_FORMAT, float)}


def _as_mat_value(value: Any, name: str) -> MatValue:
    if isinstance(value, PeriodicSystem):
        return _system(value, name)
    if is_model(value):
        return _system(as_system(value, name), name)
    if isinstance(value, Mapping):
        return {
            key: _as_mat_value(x, f"{name}.{key}")
            for key, x in _with_checked_names(value, name).items()
        }
    if value is None:
        return np.zeros((0, 0))
    if np.ma.is_masked(value):
        value = np.ma.filled(value.astype(float), np.nan)
    if isinstance(value, np.ndarray) and value.dtype.kind in "UT" and value.size > 1:
        value = value.astype(object) if value.ndim > 1 else value.tolist()
    if isinstance(value, np.ndarray | np.void) and (value.dtype.kind == "O" or value.dtype.names):
        if type(value).__name__ == "EmptyMatStruct":  # as mat-io reads struct()
            return {}
        names = value.dtype.names
        copy = np.array(value).astype([(key, object) for key in names] if names else object)
        _with_checked_names(dict.fromkeys(copy.dtype.names or ()), name)
        for part in [copy[key] for key in copy.dtype.names or ()] or [copy]:
            for index in np.ndindex(part.shape):
                part[index] = _as_mat_value(part[index], name)
        return copy
    if isinstance(value, list | tuple | range):
        items = [_as_mat_value(x, f"{name}[{k}]") for k, x in enumerate(value)]
        arrays = [x for x in items if isinstance(x, np.ndarray)]
        numeric = sum(x.dtype.kind in "biufc" and x.size > 0 for x in arrays) == len(items)
        return np.array(items) if numeric and len({x.shape for x in arrays}) < 2 else _cell(items)
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind in "UT":
        return "".join(array.flat)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} is a {type(value).__name__}, which a MAT-file cannot hold")
    # MATLAB's integers would round every product, so Python's become doubles.
    return array.astype(float) if type(value) is int else array


@public
def savemat(path: str | PathLike[str], variables: Mapping[str, object]) -> None:
    """Write systems and arrays to a MAT-file of version 7.

    Parameters
    ----------
    path : str or path
        It gets the suffix ``.mat`` if it has none. If the write fails, an existing file is left as
        it was.
    variables : mapping
        Systems, arrays, numbers and strings. A list of systems becomes a cell array, with ``[]``
        for None, and a dict becomes a struct. Sparse matrices become full.

    Notes
    -----
    A system is a struct with the fields ``A``, ``B``, ``C``, ``D``, ``E``, ``Ts``, ``InputName``,
    ``OutputName``, ``InputGroup`` and ``OutputGroup``, whose indices start at 1, and
    ``pyfditools_format``. `loadmat` reads it back exactly. In MATLAB or Octave::

        G = dss(s.A, s.B, s.C, s.D, s.E, s.Ts);

    To keep the groups, append ``'InputGroup', s.InputGroup``, and likewise for the other labels.

    A periodic system has ``pyfditools_format`` 2. Its matrices have a page for each of the
    ``Period`` steps, padded with zeros. ``StateMask``, ``OutputMask`` and ``InputMask`` have a
    column for each step, which tells the entries that are present.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.tf(1, [1, 1]), controls=0, faults=0)
    >>> fdi.savemat("design.mat", {"Q": fdi.efdsyn(sysf).Q, "S": np.eye(1, dtype=bool)})
    """
    if not isinstance(variables, Mapping):
        raise TypeError(f"variables must map names to values, not be a {type(variables).__name__}")
    stored = {
        name: _as_mat_value(x, name)
        for name, x in _with_checked_names(variables, "variables").items()
    }
    target = Path(path)
    with replacing(target if target.suffix else target.with_suffix(".mat")) as file:
        file.write(encoding.HEADER)
        for name, value in stored.items():
            file.write(encoding.variable(name, value))
