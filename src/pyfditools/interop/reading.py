"""Reading MATLAB's files."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._arguments import Array
from .._errors import warn
from .._kernels.entry import public
from ..periodic.construction import pss
from ..periodic.cycle import ahead, mask_matrices
from ..periodic.system import PeriodicSystem, cycle_of, with_cycle
from ..systems.construction import dss
from ..systems.system import System
from . import integrity
from .writing import MARK, MASKS, PERIODIC_FORMAT

_ADVICE = {
    **dict.fromkeys(("tf", "zpk", "pid", "pidstd", "idss", "idtf", "genss"), "save ss({})"),
    "uss": "save {}.NominalValue, or samples from usample",
    **dict.fromkeys(("sparss", "mechss"), "save full({})"),
    **dict.fromkeys(("frd", "idfrd"), "fit a model to {} and save it as ss"),
    "ss": "save the matrices from dssdata({})",
}


class _Unconvertible(Exception):
    pass


def _fields(struct: Array) -> dict[str, Any]:
    """Of a scalar struct. Anything else has none."""
    return {key: struct[key].flat[0] for key in struct.dtype.names or ()} if struct.size else {}


def _names(cell: Array) -> list[str] | None:
    names = ["".join(np.ravel(x)) if np.size(x) else "" for x in np.ravel(cell)]
    return names if any(names) else None


def _label_options(labels: dict[str, Any], suffix: str = "") -> dict[str, Any]:
    options: dict[str, Any] = {}
    for side in ("Input", "Output"):
        groups = _fields(labels.get(f"{side}Group{suffix}", np.zeros(0)))
        options[f"{side.lower()}_groups"] = {
            key: np.ravel(x).astype(float) - 1 for key, x in groups.items()
        }
        options[f"{side.lower()}_names"] = _names(labels.get(f"{side}Name{suffix}", ()))
    return options


def _system(matrices: list[Any], dt: float, labels: dict[str, Any], suffix: str = "") -> System:
    a, b, c, d, e = matrices
    return dss(a, b, c, d, e, dt, **_label_options(labels, suffix))


def _periodic_system(own: dict[str, Any], dt: float) -> PeriodicSystem:
    period = arguments.integer(own["Period"], "Period", 1)
    states, outputs, inputs = (
        arguments.booleans(own[key], key).reshape(np.size(own[key]) // period, period).T
        for key in MASKS
    )
    later = ahead(states)

    def pages(key: str, rows: Array, columns: Array, padding: Array | float = 0.0) -> Array:
        x, present = arguments.real_array(own[key], key), rows[:, :, None] & columns[:, None]
        shape = (*present.shape[1:], period)
        # MATLAB drops a last dimension of 1.
        if (x.size or present.size) and shape not in (x.shape, (*x.shape, 1)):
            raise _Unconvertible(f"its {key} has shape {x.shape}, but its masks ask for {shape}")
        x = np.moveaxis(x.reshape(shape), 2, 0)
        if (x != padding)[~present].any():
            raise _Unconvertible(f"its {key} has entries where its masks allow none")
        return x

    system = pss(
        pages("A", later, states),
        pages("B", later, inputs),
        pages("C", outputs, states),
        pages("D", outputs, inputs),
        pages("E", later, later, mask_matrices(~later)),
        dt,
        **_label_options(own),
    )
    g = cycle_of(system).with_(state_mask=states, output_mask=outputs, input_mask=inputs)
    return with_cycle(system, g)


def _from_object(data: Any, labels: dict[str, Any], name: str) -> System:
    own = data.properties
    dt, delays = float(np.ravel(own["Ts"])[0]), _fields(own.get("Delay", np.zeros(0)))
    if np.size(delays.get("Internal", ())) or any(np.any(x) for x in delays.values()):
        remedy = f"absorbDelay({name})" if dt else f"pade({name}, order)"
        raise _Unconvertible(f"it has time delays; in MATLAB, save {remedy}")
    if dt == -1:
        warn(f"{name} has no sample time, so it gets dt = 1")
    return _system([own[key] for key in "abcde"], 1.0 if dt == -1 else dt, labels, "_")


def _from_struct(own: dict[str, Any]) -> System | PeriodicSystem:
    if (layout := np.ravel(own[MARK])[0]) > PERIODIC_FORMAT:
        raise _Unconvertible("a later version of pyfditools wrote it; upgrade")
    dt = float(np.ravel(own["Ts"])[0])
    if layout == PERIODIC_FORMAT:
        return _periodic_system(own, dt)
    return _system([own[key] for key in "ABCDE"], dt, own)


def _holds_systems(value: object) -> bool:
    return isinstance(value, System | PeriodicSystem) or (isinstance(value, list) and bool(value))


def _container(value: Array, name: str) -> object:
    """A cell or struct array with its members converted. A cell array of systems is a list."""
    if value.dtype.names:
        for key in value.dtype.names:
            for index in np.ndindex(value.shape):
                value[key][index] = _converted_or_none(value[key][index], f"{name}.{key}")
        return value
    cells = value.T  # MATLAB counts down the columns
    for k, index in enumerate(np.ndindex(cells.shape)):
        cells[index] = _converted_or_none(cells[index], f"{name}{{{k + 1}}}")
    if not any(map(_holds_systems, cells.flat)):
        return value
    entries = np.vectorize(lambda x: None if getattr(x, "size", 1) == 0 else x, [object])(value)
    return entries.ravel().tolist() if entries.size == max(entries.shape) else entries.tolist()


def _convert(value: Any, name: str) -> object:
    kind = getattr(value, "classname", None)
    if kind == "ss" and hasattr(value, "properties"):
        data = value.properties["Data_"]
        if not isinstance(data, np.ndarray):
            return _from_object(data, value.properties, name)
        return [_from_object(x, value.properties, name) for x in data.ravel(order="F")]
    if kind and not isinstance(value, Mapping):
        advice = _ADVICE.get(kind, "save what {} holds as matrices, structs or ss models")
        raise _Unconvertible(
            f"its class {kind} cannot be converted; in MATLAB, {advice.format(name)}"
        )
    if hasattr(value, "check_format"):  # damaged indices would crash the first use
        value.check_format()
    if type(value) is not np.ndarray or not value.dtype.hasobject:
        return value
    if MARK in (value.dtype.names or ()) and value.size:
        systems = [_from_struct(_fields(x)) for x in value.reshape(-1, 1, order="F")]
        return systems if len(systems) > 1 else systems[0]
    return _container(value, name)


def _converted_or_none(value: Any, name: str) -> object:
    """None, with a warning, for what cannot be converted."""
    try:
        return _convert(value, name)
    except _Unconvertible as error:
        warn(f"{name} was left out, as {error}")
    except (ValueError, TypeError, KeyError, AttributeError, IndexError) as error:
        warn(
            f"{name} was left out, as it is no model that we can hold ({error}); in "
            f"MATLAB, check dssdata({name})"
        )
    return None


@public
def loadmat(path: str | PathLike[str]) -> dict[str, Any]:
    """Read a MAT-file, with its ``ss`` and ``dss`` models as systems.

    Parameters
    ----------
    path : str or path
        A file of version 6, 7 or 7.3. ``.mat`` may be left out.

    Returns
    -------
    dict
        Models keep their sample time, names and groups, whose indices now start at 0. A model array
        is a list in MATLAB's linear order. A cell array of models is a list too, with None for an
        empty cell, or a list of its rows. Matrices, strings and structs come as from
        ``scipy.io.loadmat``, so indices stored in them still start at 1.

    Raises
    ------
    ValueError
        If the file is truncated, damaged or no MAT-file.

    Warns
    -----
    UserWarning
        For each model with time delays and each object of another class. It is left out, and the
        warning says what to save instead.

    Notes
    -----
    The package mat-io, of the extra ``matlab``, decodes the objects. The structs of `savemat` come
    back as the systems they were.

    Examples
    --------
    >>> fdi.savemat("plant.mat", {"G": fdi.tf(1, [1, 2])})
    >>> fdi.loadmat("plant.mat")["G"].poles().real
    array([-2.])
    """
    try:
        with warnings.catch_warnings():  # mat-io sets an option that pandas has deprecated
            warnings.filterwarnings("ignore", ".*future.infer_string")
            import matio
    except ImportError as error:
        raise ImportError("loadmat needs mat-io: pip install mat-io") from error
    file = Path(path)
    if not file.exists() and Path(f"{file}.mat").exists():
        file = Path(f"{file}.mat")
    try:
        integrity.check(file)
        variables = matio.load_from_mat(str(file), spmatrix=False)
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:  # the reader raises whatever a bad file happens to cause
        raise ValueError(f"{file} is not a readable MAT-file: {error}") from error
    found = {
        name: _converted_or_none(x, name)
        for name, x in variables.items()
        if not name.startswith("__")
    }
    return {name: x for name, x in found.items() if x is not None}
