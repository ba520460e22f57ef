"""Reading MATLAB's files."""

from __future__ import annotations

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._arguments import Array
from .._errors import AccuracyError, AccuracyWarning
from .._files import checked_path
from .._kernels.entry import public
from .._matfiles import series
from .._matfiles.members import Fields, Member, class_of, fields_of, is_frame, search, unique_labels
from .._matfiles.report import NAME, Report, Unconvertible
from .._matfiles.variables import read_variables
from ..periodic.construction import pss
from ..periodic.cycle import ahead, mask_matrices
from ..periodic.system import PeriodicSystem, cycle_of, with_cycle
from ..systems.construction import dss
from ..systems.system import System
from . import models
from .fields import label_options, scalar, stored_sample_time
from .writing import MARK, MASKS, PERIODIC_FORMAT

_ADVICE = {
    **dict.fromkeys(("genss", "pid2", "pidstd2", "idproc", "idgrey"), f"save ss({NAME})"),
    **dict.fromkeys(("sparss", "mechss"), f"save full({NAME})"),
    **dict.fromkeys(("frd", "idfrd"), f"fit a model to {NAME} and save that"),
}
# A name in MATLAB has 63 characters at most, and a number may have to follow.
_LONGEST_STEM = 56
# What a malformed model raises on its way through the constructors.
_MALFORMED = ValueError, TypeError, LookupError, AttributeError, ArithmeticError, AccuracyError


def _periodic_system(own: Fields, dt: float) -> PeriodicSystem:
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
            raise Unconvertible(f"its {key} has shape {x.shape}, but its masks ask for {shape}")
        x = np.moveaxis(x.reshape(shape), 2, 0)
        if (x != padding)[~present].any():
            raise Unconvertible(f"its {key} has entries where its masks allow none")
        return x

    system = pss(
        pages("A", later, states),
        pages("B", later, inputs),
        pages("C", outputs, states),
        pages("D", outputs, inputs),
        pages("E", later, later, mask_matrices(~later)),
        dt,
        **label_options(own),
    )
    g = cycle_of(system).with_(state_mask=states, output_mask=outputs, input_mask=inputs)
    return with_cycle(system, g)


def _from_struct(own: Fields) -> System | PeriodicSystem:
    if (layout := scalar(own, MARK)) > PERIODIC_FORMAT:
        raise Unconvertible("a later version of pyfditools wrote it; upgrade")
    dt = stored_sample_time(own)
    if layout == PERIODIC_FORMAT:
        return _periodic_system(own, dt)
    a, b, c, d, e = (own[key] for key in "ABCDE")
    return dss(a, b, c, d, e, dt, **label_options(own))


def _holds_systems(value: object) -> bool:
    return isinstance(value, System | PeriodicSystem) or (isinstance(value, list) and bool(value))


def _container(value: Array, name: str, pade: int | None, report: Report) -> object:
    """A cell or struct array with its members converted. A cell array of systems is a list."""
    if value.dtype.names:
        for key in value.dtype.names:
            members = value[key].T
            for k, index in enumerate(np.ndindex(members.shape)):
                where = f"{name}({k + 1}).{key}" if value.size > 1 else f"{name}.{key}"
                members[index] = _converted_or_none(members[index], where, pade, report)
        return value
    cells = value.T  # MATLAB counts down the columns
    for k, index in enumerate(np.ndindex(cells.shape)):
        cells[index] = _converted_or_none(cells[index], f"{name}{{{k + 1}}}", pade, report)
    if not any(map(_holds_systems, cells.flat)):
        return value
    entries = np.vectorize(lambda x: None if getattr(x, "size", 1) == 0 else x, [object])(value)
    return entries.ravel().tolist() if entries.size == max(entries.shape) else entries.tolist()


def _is_known(value: object) -> bool:
    kind = class_of(value)
    return kind in models.MATLAB_CLASSES or kind in _ADVICE or series.is_timeseries(value)


def _member(value: object, name: str) -> Member:
    return Member(value, name, (name.rpartition(".")[2],)).named()


def _frame(value: Any, name: str, pade: int | None, report: Report) -> object:
    """A table with its models converted. Its other cells stay as mat-io gives them."""
    frame = value.copy(deep=False)
    for key in value.columns[value.dtypes == np.dtype(object)]:
        cells = np.array(value[key])
        for k, cell in enumerate(cells):
            where = f"{name}.{key}{{{k + 1}}}"
            if any(search(_member(cell, where), _is_known)):
                cells[k] = _converted_or_none(cell, where, pade, report)
        frame[key] = type(value[key])(cells, value.index, object)
    return frame


def _holder(value: object, kind: str, name: str, pade: int | None, report: Report) -> object:
    """The models and the timeseries within an object of another class, by name."""
    members = list(search(_member(value, name), _is_known))
    found = {}
    for label, member in zip(unique_labels([x.names for x in members]), members, strict=True):
        converted = _converted_or_none(member.value, member.where, pade, report, label)
        if converted is not None:
            found[label] = converted
    advice = "save what it holds as matrices, structs or ss models"
    if not found:
        raise Unconvertible(
            f"its class {kind} is not one that loadmat converts; if you need it, {advice}"
        )
    if kind != "timeseries":  # an array of them holds nothing else
        report.note(
            name, f"only the models and timeseries in this {kind} were read; for more, {advice}"
        )
    return found


def _model(value: object, kind: str, name: str, pade: int | None, report: Report) -> object:
    own = fields_of(value)
    octave = kind in models.OCTAVE_CLASSES and "lti" in own
    if kind in _ADVICE:
        raise Unconvertible(f"its class {kind} cannot be converted; in MATLAB, {_ADVICE[kind]}")
    if not octave and "Data_" not in own:
        raise Unconvertible(f"this {kind} has an unknown layout; in MATLAB, save ss({NAME}) anew")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        converted = models.from_octave(kind, own) if octave else models.from_matlab(kind, own, pade)
    for remark in caught:
        report.note(name, str(remark.message))
        report.inaccurate |= issubclass(remark.category, AccuracyWarning)
    if kind == "uss":
        report.note(name, "only the nominal model was read, without its uncertainty")
    return converted


def _columns(timeseries: Member) -> dict[str, Array]:
    """In seconds, and under names that MATLAB allows, so that `savemat` can write them."""
    (table,) = series.as_tables([[series.from_timeseries(timeseries)]])
    table[series.TIME] = table[series.TIME] / np.timedelta64(1, "s")
    words = ("_".join(re.findall("[A-Za-z0-9]+", label)) for label in table)
    names = (x if x[:1].isalpha() else f"x{x}" for x in words)
    return dict(
        zip(unique_labels([(x[:_LONGEST_STEM],) for x in names], []), table.values(), strict=True)
    )


def _convert(value: object, name: str, pade: int | None, report: Report, label: str) -> object:
    if series.is_timeseries(value):
        return _columns(_member(value, label or name))
    if kind := class_of(value):
        return (_model if _is_known(value) else _holder)(value, kind, name, pade, report)
    if is_frame(value):
        return _frame(value, name, pade, report)
    if hasattr(value, "check_format"):  # damaged indices would crash the first use
        value.check_format()
    if type(value) is not np.ndarray or not value.dtype.hasobject:
        return value
    if MARK in (value.dtype.names or ()) and value.size:
        systems = [_from_struct(fields_of(x)) for x in value.reshape(-1, 1, order="F")]
        return systems if len(systems) > 1 else systems[0]
    return _container(value, name, pade, report)


def _converted_or_none(
    value: object, name: str, pade: int | None, report: Report, label: str = ""
) -> object:
    """None, with a remark, for what cannot be converted. `label` names an unnamed timeseries."""
    try:
        return _convert(value, name, pade, report, label)
    except Unconvertible as error:
        report.left_out(name, str(error))
    except _MALFORMED as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        report.left_out(
            name, f"it cannot be converted to a System ({cause}); in MATLAB, check dssdata({NAME})"
        )
    return None


@public
def loadmat(path: str | PathLike[str], *, pade: int | None = None) -> dict[str, Any]:
    """Read a MAT-file, with its models as systems.

    Parameters
    ----------
    path : str or path
        A file of version 4, 6, 7 or 7.3, from MATLAB or Octave. ``.mat`` may be left out.
    pade : int, optional
        The order of the Padé approximants for delays in continuous time. Without it, a model that
        has such delays is left out. Delays in discrete time always become states, exactly.

    Returns
    -------
    dict
        Models keep their sample time, names and groups, whose indices now start at 0. A model array
        is a list in MATLAB's linear order. A cell array of models is a list too, with None for an
        empty cell, or a list of its rows. Matrices, strings and structs come as from
        ``scipy.io.loadmat``, so indices stored in them still start at 1.

        A ``table`` or ``timetable`` is a pandas frame, with the models in its cells converted. A
        ``timeseries`` is a dict of columns: ``"time"`` in seconds, and the signal
        under its name, or as ``"name_0"``, ``"name_1"`` and so on. An object of another class,
        such as a saved Control System Designer or a Simulink ``Dataset``, is a dict of the models
        and the timeseries within it, each under the nearest name.

    Raises
    ------
    ValueError
        If the file is no MAT-file, or so damaged that no variable can be read.

    Warns
    -----
    UserWarning
        Once for the file. It names what was left out and what to do about it, each ``uss``, and
        each object of which only the models and the timeseries were read.

    Notes
    -----
    The package mat-io, of the extra ``matlab``, decodes the objects. The classes ``ss``, ``tf``,
    ``zpk``, ``pid``, ``pidstd``, ``idss``, ``idtf`` and ``idpoly`` are converted, and ``uss`` gives
    its nominal model. ``Ts = -1`` becomes ``dt=True``. The structs of `savemat` come back as the
    systems they were.

    The noise model of an ``idss`` or ``idpoly`` adds an input of unit variance for each output.
    These come last and form the group ``Noise``, and the others form ``Measured``.

    Examples
    --------
    >>> fdi.savemat("plant.mat", {"G": fdi.tf(1, [1, 2])})
    >>> fdi.loadmat("plant.mat")["G"].poles().real
    array([-2.])
    """
    order = None if pade is None else arguments.integer(pade, "pade", 1)
    file, report = checked_path(path), Report()
    if not file.exists() and Path(f"{file}.mat").exists():
        file = Path(f"{file}.mat")
    variables = read_variables(file, report)
    found = {name: _converted_or_none(x, name, order, report) for name, x in variables.items()}
    report.warn(file)
    return {name: x for name, x in found.items() if x is not None}
