"""Checks of users' arguments. Every error names the argument."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = int | str | Iterable[int | str]
#: None and 0 both ask for the automatic threshold.
Tolerance: TypeAlias = float | None
#: None asks for the default, as [] does in MATLAB.
Flag: TypeAlias = bool | None
T = TypeVar("T")

EPS = float(np.finfo(float).eps)
SQRT_EPS = EPS**0.5
HUGE = float(np.finfo(float).max)
#: The time of a synthesis grows with the cube of the order, and is hours at this one.
MOST_STATES = 15_000
# A synthesis holds about so many copies of A.
_COPIES = 15
#: Added to a divisor, or to the argument of a logarithm, that may be zero.
TINY = 1e-300


def require_manageable(matrix: object, name: str) -> None:
    """Refuse a matrix of too many states, before it is made dense or copied."""
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    if len(shape) == 2 and min(shape) > MOST_STATES:
        needed = _COPIES * 8 * shape[0] * shape[1] / 2**30
        raise ValueError(
            f"{name} is {shape[0]} by {shape[1]}, but a model may have at most {MOST_STATES} "
            f"states. The methods are dense, and would need about {needed:.0f} GB of memory. "
            "Reduce the model first, with a tool for sparse models such as pyMOR"
        )


def numeric(value: object, name: str) -> Array:
    """A new array of any shape, real or complex."""
    if hasattr(value, "toarray"):
        require_manageable(value, name)
        value = value.toarray()
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    try:
        array = np.array(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths") from None
    if array.dtype == object and all(isinstance(x, numbers.Number) for x in array.flat):
        array = array.astype(complex)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {type(value).__name__}")
    return array


def _finite(array: Array, name: str) -> Array:
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0]
        place = f" at {where.tolist()}" if array.ndim else ""
        raise ValueError(f"{name} must be finite, but holds {array[tuple(where)]}{place}")
    return array


def real_array(value: object, name: str, infinite: bool = False) -> Array:
    """A new float array of any shape. It is finite, unless `infinite` allows +inf."""
    array = numeric(value, name)
    _finite(np.where(array == np.inf, 0, array) if infinite else array, name)
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(f"{name} must be real, but has complex entries")
    return np.array(array.real, dtype=float, order="C")


def complex_array(value: object, name: str) -> Array:
    return _finite(numeric(value, name), name).astype(complex)


def matrix(value: object, name: str, rows: int | None = None, columns: int | None = None) -> Array:
    """A real matrix of the given size. A vector is laid the way that fits, or else as a row."""
    array = real_array(value, name)
    shape = array.shape
    if array.ndim < 2 and array.size:
        column = rows not in (None, 1) or (columns == 1 and rows is None)
        array = array.reshape((-1, 1) if column else (1, -1))
    elif array.shape in ((0,), (0, 0)) and not (rows and columns):
        array = array.reshape(rows or 0, columns or 0)
    if array.ndim > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {shape}")
    if array.ndim < 2 or rows not in (None, len(array)) or columns not in (None, array.shape[1]):
        sizes = [
            f"{k} {word}" for k, word in ((rows, "rows"), (columns, "columns")) if k is not None
        ]
        raise ValueError(f"{name} must have {' and '.join(sizes)}, but has shape {shape}")
    return array


def square_matrix(value: object, name: str) -> Array:
    array = matrix(value, name)
    if len(array) != array.shape[1]:
        raise ValueError(f"{name} must be square, but has shape {np.shape(cast(ArrayLike, value))}")
    return array


def number(
    value: object, name: str, low: float = -np.inf, high: float = np.inf, *, strict: bool = False
) -> float:
    """A finite number between the bounds, which `strict` excludes."""
    array = None if isinstance(value, str) or value is None else real_array(value, name)
    if array is None or array.size != 1:
        raise TypeError(f"{name} must be a real number, not {value!r}")
    x = float(array.item())
    if not (low < x < high if strict else low <= x <= high):
        above, below = ("above", "below") if strict else ("at least", "at most")
        bounds = [f"{word} {b:.9g}" for word, b in ((above, low), (below, high)) if np.isfinite(b)]
        raise ValueError(f"{name} must be {' and '.join(bounds)}, not {x:.9g}")
    return x


def tolerance(value: object, name: str = "tol", high: float = np.inf) -> float:
    """A threshold; None and 0 both ask for the automatic one and give 0."""
    x = 0.0 if value is None else number(value, name, 0)
    if x >= high:
        raise ValueError(f"{name} must be below {high:g}, not {x:g}")
    return x


def boundary_offset(value: object) -> float:
    return SQRT_EPS if value is None else number(value, "offset", 0, 1, strict=True)


def optional_offset(value: object) -> float | None:
    """For functions that fit the default to the time scale of the model."""
    return None if value is None else boundary_offset(value)


def integer(value: object, name: str, low: int = 0, high: float = np.inf) -> int:
    if isinstance(value, bool | np.bool_) or not number(value, name).is_integer():
        raise TypeError(f"{name} must be an integer, not {value!r}")
    return int(number(value, name, low, high))


def flag(value: object, name: str, default: bool = False) -> bool:
    if value is None:
        return default
    if not isinstance(value, numbers.Real | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: object, name: str, options: Sequence[T]) -> T:
    """One of the options; None gives the first."""
    if value is None:
        return options[0]
    if np.ndim(cast(ArrayLike, value)) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return options[options.index(value)]


def indices(
    value: object, name: str, count: int, what: str, names: Sequence[str] | None = None
) -> list[int]:
    """Positions among `count` things, each given by index or by name."""
    if value is None:
        return []
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    result = []
    for item in [value] if isinstance(value, str) or not np.iterable(value) else value:
        if isinstance(item, str):
            if not names or item not in names:
                known = (
                    f"the {what} are {', '.join(names)}" if names else f"the {what} have no names"
                )
                raise ValueError(f"{name} names {item!r}, but {known}")
            if names.count(item) > 1:
                raise ValueError(f"{name} names {item!r}, but several {what} have that name")
            result.append(names.index(item))
            continue
        k = integer(item, f"each index in {name}", -(2**62))
        if not 0 <= k < count:
            hint = "; indices start at 0" if k == count else ""
            raise ValueError(f"{name} holds index {k}, but there are {count} {what}{hint}")
        result.append(k)
    return result


def selection(value: object, name: str, count: int, what: str) -> list[int]:
    """Strictly increasing indices; None selects all."""
    chosen = list(range(count)) if value is None else indices(value, name, count, what)
    if (np.diff(chosen) <= 0).any():
        raise ValueError(f"{name} must be strictly increasing, not {chosen}")
    return chosen


def frequencies(value: object, name: str, infinite: bool = False) -> Array | None:
    """A vector of real frequencies, or None for none."""
    if value is None:
        return None
    omega = real_array(value, name, infinite)
    if np.squeeze(omega).ndim > 1 or (omega < 0).any():
        raise ValueError(f"{name} must be a vector of frequencies, none of them negative")
    return omega.ravel() if omega.size else None


def booleans(value: object, name: str) -> Array:
    array = real_array(value, name)
    if ((array != 0) & (array != 1)).any():
        raise ValueError(f"{name} must hold only True and False, or 1 and 0")
    return array.astype(bool)


def structure_matrix(value: object, name: str, faults: int | None = None) -> Array:
    """A bool matrix with one column for each fault."""
    array = np.atleast_2d(booleans(value, name))
    if array.ndim != 2 or faults not in (None, array.shape[1]):
        which = "fault" if faults is None else f"of the {faults} faults"
        shape = np.shape(cast(ArrayLike, value))
        raise ValueError(f"{name} must have one column for each {which}, but has shape {shape}")
    return array
