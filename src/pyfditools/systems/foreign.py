"""Models of python-control and scipy.signal, recognised without importing either."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from .. import _arguments as arguments
from .fractions import Fraction, realize
from .realization import Realization


def checked_realization(a: Any, b: Any, c: Any, d: Any, e: Any, dt: float) -> Realization:
    """From users' matrices. D may be None or 0 for zero."""
    a = arguments.square_matrix(a, "A")
    n = len(a)
    d = None if d is None else arguments.real_array(d, "D")
    if d is not None and (d.shape == (0,) or (not d.ndim and not d)):
        d = None if n or d.ndim else d
    if not n and d is not None:
        p, m = np.atleast_2d(d).shape[-2:]
        b, c = arguments.matrix(b, "B", 0, m), arguments.matrix(c, "C", p, 0)
    else:
        b, c = arguments.matrix(b, "B", rows=n), arguments.matrix(c, "C", columns=n)
    d = (
        np.zeros((len(c), b.shape[1]))
        if d is None
        else arguments.matrix(d, "D", len(c), b.shape[1])
    )
    return Realization(
        a, b, c, d, None if e is None or not np.size(e) else arguments.matrix(e, "E", n, n), dt
    )


def checked_fractions(num: Any, den: Any) -> list[list[Fraction]]:
    """From one polynomial each or nested lists of them. One denominator may serve all entries."""
    nums, dens = _polynomial_table(num, "num"), _polynomial_table(den, "den")
    shape = len(nums), len(nums[0])
    if (len(dens), len(dens[0])) == (1, 1):
        dens = [dens[0] * shape[1]] * shape[0]
    if (len(dens), len(dens[0])) != shape:
        raise ValueError(
            f"num is {shape[0]} by {shape[1]}, but den is {len(dens)} by {len(dens[0])}"
        )
    for i, j in itertools.product(*map(range, shape)):
        if not dens[i][j].any():
            raise ValueError(f"den is the zero polynomial in entry ({i}, {j})")
    return [list(map(Fraction.of, *rows)) for rows in zip(nums, dens, strict=True)]


def _is_nested(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def _polynomial_table(value: Any, name: str) -> list[list[arguments.Array]]:
    if not (_is_nested(value) and any(map(_is_nested, value))):
        value = [[value]]
    rows = [list(row) if _is_nested(row) else [] for row in value]
    table = [[arguments.real_array(entry, name) for entry in row] for row in rows]
    ragged = len({len(row) for row in table}) > 1 or not table[0]
    # [[1, 2]] could be two constants or one polynomial, so it is not guessed at.
    bare = len(rows) * len(rows[0]) > 1 and all(x.ndim == 0 for row in table for x in row)
    if ragged or bare or any(x.ndim > 1 or not x.size for row in table for x in row):
        raise ValueError(
            f"{name} must be a list of coefficients, or a table of them with {name}[i][j] "
            "the list for output i and input j"
        )
    return [[np.atleast_1d(x) for x in row] for row in table]


class Imported(NamedTuple):
    realization: Realization
    input_names: list[str] | None = None
    output_names: list[str] | None = None


def library(value: Any) -> str | None:
    modules = [cls.__module__ for cls in type(value).__mro__]
    for name in ("control", "scipy.signal"):
        if any(module.startswith(name + ".") for module in modules):
            return name
    return None


def _given_names(labels: list[str], prefix: str) -> list[str] | None:
    """python-control makes up u[0], u[1], ... where the user gave none."""
    return None if labels == [f"{prefix}[{k}]" for k in range(len(labels))] else labels


def imported(model: Any) -> Imported | None:
    """None for anything but a linear model of either library."""
    source = library(model)
    if source is None:
        return None
    dt = float(getattr(model, "dt", None) or 0)  # True, for an unspecified sample time, gives 1
    if source == "scipy.signal" and hasattr(model, "gain"):
        model = model.to_tf()
    if hasattr(model, "A"):
        g = checked_realization(model.A, model.B, model.C, model.D, None, dt)
    elif hasattr(model, "den"):
        num = model.num if source == "control" else [[row] for row in np.atleast_2d(model.num)]
        g = realize(checked_fractions(num, model.den), dt)
    else:
        return None
    if source == "scipy.signal":
        return Imported(g)
    return Imported(
        g, _given_names(model.input_labels, "u"), _given_names(model.output_labels, "y")
    )
