"""Measurements as users hold them: arrays, pandas objects and mappings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from .._errors import warn
from ..systems.signals import Signals

#: Signals over time, or one sample: an array, a pandas object, or a mapping from their names.
Log: TypeAlias = ArrayLike | Mapping[str, ArrayLike]

# The index and the model need not count time in one unit.
_TIME_UNITS = 1e-6, 1e-3, 1, 60, 1e3, 3600, 86400
#: The relative difference between the index's step and dt that a logger's clock may cause.
_STEP_MISMATCH = 0.02


class _Pandas(Protocol):
    """What is used of a frame or a series. pandas is optional, so its types are not imported."""

    index: Any

    def to_numpy(self, dtype: type, na_value: float) -> Array: ...


def _is_pandas(value: object) -> TypeGuard[_Pandas]:
    return hasattr(value, "iloc")


def _signal(value: object, name: str) -> ArrayLike:
    """One signal of data that has `_labels`."""
    return cast("Mapping[str, ArrayLike]", value)[name]


def _labels(value: object, single: bool) -> list[str]:
    """The names of the signals in a frame or a mapping, or in one sample that is a series."""
    if isinstance(value, Mapping):
        return list(value)
    labels = getattr(value, "columns", value.index if single and _is_pandas(value) else ())
    return list(labels) if any(isinstance(x, str) for x in labels) else []


def _numbers(value: object, name: str) -> Array:
    """Without a copy, if possible. Whatever marks a missing value becomes NaN."""
    if _is_pandas(value):
        try:
            return np.asarray(value.to_numpy(dtype=float, na_value=np.nan))
        except (TypeError, ValueError):
            raise TypeError(f"{name} must hold only numbers") from None
    if isinstance(value, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(value.astype(float), np.nan))
    if getattr(value, "dtype", None) == np.float64:
        return np.asarray(value, float)
    array = arguments.numeric(value, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real")
    return np.asarray(array, float)


def columns(
    value: object, name: str, names: tuple[str, ...] | None, count: int | None, single: bool = False
) -> Array:
    """A matrix with time along axis 0. Labelled data is matched by name, where there are names."""
    labels = _labels(value, single)
    if labels and names and all(names) and len(set(names)) == len(names):
        if wrong := [x for x in names if labels.count(x) != 1]:
            raise ValueError(f"{name} must have each of {wrong} once, but has {labels}")
        parts = [np.ravel(_numbers(_signal(value, x), f"{name}[{x!r}]")) for x in names]
        if len({len(x) for x in parts}) > 1:
            raise ValueError(f"the signals in {name} differ in length")
        array = np.column_stack(parts)
    elif isinstance(value, Mapping):
        raise ValueError(f"{name} is a mapping, but the system has no distinct names to match")
    else:
        array = _numbers(value, name)
    shape = array.shape
    if array.ndim < 2:
        array = array.reshape((1, -1) if single else (-1, 1))
    if array.ndim > 2 or count not in (None, array.shape[1]) or (single and len(array) != 1):
        wanted = f"{count} values" if single else f"time along axis 0 and {count} columns"
        raise ValueError(
            f"{name} must have {wanted.replace('None', 'some')}, but has shape {shape}"
        )
    return array


def grouped(inputs: Signals, outputs: int) -> Signals:
    """The inputs of a filter, of which the first so many are the outputs of the plant."""
    bare = Signals(inputs.count, inputs.names)
    first, second = (bare.take(k.tolist()) for k in np.split(np.arange(inputs.count), [outputs]))
    return Signals.joined([first.as_group("outputs"), second.as_group("controls")])


def is_constant(value: object) -> bool:
    """Whether labelled data holds one number for each name."""
    labels = _labels(value, True)
    return bool(labels) and not np.ndim(_signal(value, labels[0]))


def _output_count(y: object, inputs: Signals, single: bool) -> int:
    """How many of the inputs of a filter without groups these outputs stand for."""
    named = sum(x in _labels(y, single) for x in inputs.names or ())
    return named or columns(y, "y", None, None, single).shape[1]


def measurements(y: object, u: object, inputs: Signals, single: bool = False) -> Array:
    """[y u] in the sequence of a filter's inputs. One labelled `y` may hold both."""
    controls = inputs.take(inputs.group("controls"))
    if u is None and controls.count and not _labels(y, single):
        raise ValueError(f"u is needed, as the filters take {controls.count} controls")
    if u is not None and not inputs.groups:
        inputs = grouped(inputs, _output_count(y, inputs, single))
        controls = inputs.take(inputs.group("controls"))
    if u is None or (not controls.count and (u is y or not np.size(cast("ArrayLike", u)))):
        return columns(y, "y", inputs.names, inputs.count, single)
    outputs = inputs.take(inputs.group("outputs"))
    first = columns(y, "y", outputs.names, outputs.count, single)
    second = columns(u, "u", controls.names, controls.count, single)
    if len(first) != len(second):
        raise ValueError(f"y has {len(first)} samples, but u has {len(second)}")
    if not single and _is_pandas(y) and _is_pandas(u) and not y.index.equals(u.index):
        raise ValueError("y and u have different indices; align them first")
    return np.hstack([first, second])


class Samples(NamedTuple):
    """[y u] and then the scheduling signal, with a row for each tick of the clock."""

    values: Array
    time: Array


def read(
    y: object, u: object, inputs: Signals, dt: float, at: object = None, single: bool = False
) -> Samples:
    """One log. `at` is a signal, one number, or the name of a column of y."""
    if hasattr(y, "_fields") and hasattr(y, "y"):  # the result of a simulation
        y, u = y.y, getattr(y, "u", None) if u is None else u
    v = measurements(y, u, inputs, single)
    if at is not None:
        value = (
            columns(y, "y", (at,), 1, single) if isinstance(at, str) else columns(at, "at", None, 1)
        )
        if len(value) not in (1, len(v)):
            raise ValueError(f"y has {len(v)} samples, but at has {len(value)}")
        v = np.hstack([v, np.broadcast_to(value, (len(v), 1))])
    return Samples(v, np.zeros(1) if single else times(y, len(v), dt))


def several(
    y: object, u: object, at: object, inputs: Signals
) -> list[tuple[object, object, object]]:
    """The arguments for each log, from one log or from lists of them."""

    def is_log(x: Any) -> bool:
        whole = hasattr(x, "_fields") or hasattr(x, "keys") or hasattr(x, "columns")
        return whole or np.ndim(x) > 1 or (np.ndim(x) == 1 and len(x) > inputs.count)

    if not (isinstance(y, list | tuple) and not hasattr(y, "_fields") and y and is_log(y[0])):
        return [(y, u, at)]
    others = [[x] * len(y) if x is None or np.isscalar(x) else x for x in (u, at)]
    for name, x in zip(("u", "at"), others, strict=True):
        if not isinstance(x, list | tuple) or len(x) != len(y):
            raise ValueError(f"y is a list of {len(y)} logs, so {name} must be one too")
    return list(zip(y, *others, strict=True))


def operating_point(y0: object, u0: object, inputs: Signals) -> Array:
    if not inputs.groups and (y0 is not None or u0 is not None):
        count = (
            inputs.count - _output_count(u0, inputs, True)
            if y0 is None
            else _output_count(y0, inputs, True)
        )
        inputs = grouped(inputs, count)
    offset, count = np.zeros(inputs.count), inputs.count - len(inputs.group("controls"))
    for value, name, members in ((y0, "y0", range(count)), (u0, "u0", range(count, inputs.count))):
        if value is not None:
            point = columns(value, name, inputs.take(members).names, len(members), single=True)
            offset[members] = arguments.real_array(point, name)[0]
    return offset


def times(y: object, count: int, dt: float) -> Array:
    """The times in the index of a frame, with a warning if dt disagrees. Else multiples of dt."""
    if not _is_pandas(y) or y.index.dtype.kind not in "iufmM":
        return np.arange(count) * dt
    index, kind = y.index, y.index.dtype.kind
    elapsed = index - index.min() if kind == "M" else index
    values = np.asarray(elapsed.total_seconds() if kind in "mM" else index, float)
    steps = np.diff(values)
    usual = float(np.median(steps)) if count > 1 else 1.0
    counter = kind in "iu" and usual == 1
    if (uneven := ~(abs(steps - usual) < 0.5 * usual)).any():
        warn(
            f"the index of y is uneven after {index[uneven.argmax()]}; put rows of NaN "
            "where samples are missing"
        )
    elif count > 1 and not (
        counter or np.isclose(usual / dt, _TIME_UNITS, _STEP_MISMATCH, 0).any()
    ):
        warn(
            f"the index of y has steps of {usual:g}, but the filters run at dt = "
            f"{dt:g}; resample it"
        )
    if kind == "M":
        return np.asarray(index.tz_localize(None))  # as on the local clock
    return values * dt if counter else values
