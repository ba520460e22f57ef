"""Models of python-control and scipy.signal, recognised without importing either."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _arguments as arguments
from . import sample_time
from .factored import Factored, realize_factored, self_conjugate
from .fractions import Fraction, realize
from .realization import Realization


def checked_realization(
    a: object, b: object, c: object, d: object, e: object, dt: float
) -> Realization:
    """From users' matrices. D may be None or 0 for zero."""
    a = arguments.square_matrix(a, "A")
    n = len(a)
    d = None if d is None else arguments.real_array(d, "D")
    if d is not None and (d.shape == (0,) or (n and d.size == 1 and not d.any())):
        d = None  # MATLAB stores the zero that fits any plant as a 1 by 1 matrix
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
    e = None if e is None else arguments.real_array(e, "E")  # dense, so that size counts zeros too
    return Realization(
        a, b, c, d, None if e is None or not e.size else arguments.matrix(e, "E", n, n), dt
    )


def checked_fractions(num: object, den: object) -> list[list[Fraction]]:
    """From one polynomial each or nested lists of them. One denominator may serve all entries."""
    nums, dens = (
        _table(x, name, "coefficients", arguments.real_array, shortest=1)
        for x, name in ((num, "num"), (den, "den"))
    )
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


def checked_factors(z: object, p: object, k: object) -> list[list[Factored]]:
    """From one list of roots each or tables of them. One list or gain may serve all entries."""
    zeros, poles = (
        _table(x, name, "roots", arguments.complex_array, shortest=0)
        for x, name in ((z, "z"), (p, "p"))
    )
    gains = arguments.real_array(k, "k")
    if not gains.size or (gains.ndim != 2 and gains.size > 1):
        raise ValueError(
            f"k has shape {gains.shape}; give one number, or a matrix with k[i][j] the gain for "
            "output i and input j"
        )
    gains = gains if gains.ndim == 2 else gains.reshape(1, 1)
    shapes = [(len(x), len(x[0])) for x in (zeros, poles, gains)]
    if len(set(shapes) - {(1, 1)}) > 1:
        sizes = ", ".join(f"{x} is {r} by {c}" for x, (r, c) in zip("zpk", shapes, strict=True))
        raise ValueError(f"{sizes}; give tables of one size")
    rows, columns = max(shapes)
    gains = np.broadcast_to(gains, (rows, columns))

    def roots(table: list[list[arguments.Array]], name: str, i: int, j: int) -> arguments.Array:
        if (len(table), len(table[0])) == (1, 1):
            return self_conjugate(table[0][0], name)
        return self_conjugate(table[i][j], f"{name}[{i}][{j}]")

    return [
        [
            Factored.of(roots(zeros, "z", i, j), roots(poles, "p", i, j), gains[i, j])
            for j in range(columns)
        ]
        for i in range(rows)
    ]


def _is_nested(value: object) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def _table(
    value: Any,
    name: str,
    contents: str,
    convert: Callable[[object, str], arguments.Array],
    shortest: int,
) -> list[list[arguments.Array]]:
    """A table of vectors. One vector is a table of one entry."""
    if not (_is_nested(value) and any(map(_is_nested, value))):
        value = [[value]]
    rows = [list(row) if _is_nested(row) else [] for row in value]
    table = [[convert(entry, name) for entry in row] for row in rows]
    ragged = len({len(row) for row in table}) > 1 or not table[0]
    # [[1, 2]] could be two constants or one polynomial, so it is not guessed at.
    bare = len(rows) * len(rows[0]) > 1 and all(x.ndim == 0 for row in table for x in row)
    if ragged or bare or any(x.ndim > 1 or x.size < shortest for row in table for x in row):
        raise ValueError(
            f"{name} must be a list of {contents}, or a table of them with {name}[i][j] "
            "the list for output i and input j"
        )
    return [[np.atleast_1d(x) for x in row] for row in table]


class Imported(NamedTuple):
    realization: Realization
    input_names: list[str] | None = None
    output_names: list[str] | None = None
    formula: Factored | None = None


def library(value: object) -> str | None:
    if isinstance(value, np.ndarray):  # python-control has its own class of plain arrays
        return None
    modules = [cls.__module__ for cls in type(value).__mro__]
    for name in ("control", "scipy.signal"):
        if any(module.startswith(name + ".") for module in modules):
            return name
    return None


def _given_names(labels: list[str], prefix: str) -> list[str] | None:
    """python-control makes up u[0], u[1], ... where the user gave none."""
    return None if labels == [f"{prefix}[{k}]" for k in range(len(labels))] else labels


def control_labels(names: Sequence[str], prefix: str) -> list[str]:
    """Names as python-control needs them: distinct, not blank, and without a dot.

    A valid name stays on the first signal that has it. The others change as little as they can.
    """
    taken = {name for name in names if name and "." not in name}
    labels = []
    for k, name in enumerate(names):
        label = name.replace(".", "_") or f"{prefix}[{k}]"
        if label != name or names.index(name) < k:
            while label in taken:
                label += "_"
            taken.add(label)
        labels.append(label)
    return labels


def _not_linear(name: str, kinds: Sequence[str]) -> TypeError:
    if "FrequencyResponseData" in kinds:
        remedy = "fit a transfer function or a state-space model to the data first"
    elif "NonlinearIOSystem" in kinds:
        remedy = "linearize it first, with control.linearize"
    else:
        remedy = "pass a StateSpace, a TransferFunction or a ZerosPolesGain"
    return TypeError(f"{name} must be a system, but a {kinds[0]} is no linear model; {remedy}")


def time_of(model: object) -> float:
    """None is either kind of time in python-control, but continuous time in scipy.signal."""
    dt = getattr(model, "dt", None)
    return 0.0 if dt is None and library(model) != "control" else sample_time.decoded(dt)


def imported(model: Any, name: str) -> Imported | None:
    """None for what comes from neither library."""
    source = library(model)
    if source is None:
        return None
    kinds = [cls.__name__ for cls in type(model).__mro__]
    if not {"StateSpace", "TransferFunction", "ZerosPolesGain"}.intersection(kinds):
        raise _not_linear(name, kinds)
    dt = time_of(model)
    if "ZerosPolesGain" in kinds:
        zeros = [[row] for row in np.atleast_2d(model.zeros)]
        entries = checked_factors(zeros, model.poles, np.reshape(model.gain, (-1, 1)))
        formula = entries[0][0] if len(entries) == 1 else None
        return Imported(realize_factored(entries, dt), formula=formula)
    if "StateSpace" in kinds:
        g = checked_realization(model.A, model.B, model.C, model.D, None, dt)
    else:
        num = model.num if source == "control" else [[row] for row in np.atleast_2d(model.num)]
        g = realize(checked_fractions(num, model.den), dt)
    if source == "scipy.signal":
        return Imported(g)
    if dt is sample_time.ANY_TIME and not g.order:  # a constant gain adapts anyway
        g = g.with_(dt=0.0)
    return Imported(
        g, _given_names(model.input_labels, "u"), _given_names(model.output_labels, "y")
    )
