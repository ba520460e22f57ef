"""A transfer matrix written as a table of blocks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from numbers import Number

import numpy as np

from .._kernels.entry import public
from .connections import hstack, vstack
from .signals import Signals, inputs_of, outputs_of, with_signals
from .system import System, SystemLike, connectable, converted

#: None stands for a zero whose size is still open.
_Row = list[System | None]


def _table(blocks: object) -> list[_Row]:
    if not isinstance(blocks, list | tuple) or not blocks:
        raise TypeError("blocks must be a list of rows, as in [[G, 0], [1, H]]")
    nested = [isinstance(row, list | tuple) for row in blocks]
    rows = blocks if any(nested) else [blocks]
    if any(nested) != all(nested) or not all(map(len, rows)):
        raise ValueError("each row of blocks must be a list with one or more entries")
    given = {
        f"blocks[{i}][{j}]": x
        for i, row in enumerate(rows)
        for j, x in enumerate(row)
        if not (isinstance(x, Number) and not x)
    }
    parts = dict(zip(given, connectable(given), strict=True))
    return [[parts.get(f"blocks[{i}][{j}]") for j in range(len(x))] for i, x in enumerate(rows)]


def _widths(row: _Row, table: list[_Row]) -> list[int]:
    """A lone zero fills its row. Several take the widths of the blocks above and below them."""
    known = sum(g.shape[1] for g in row if g)
    full = next((sum(g.shape[1] for g in x if g) for x in table if all(x)), None)
    if full is not None and row.count(None) == 1:
        return [g.shape[1] if g else max(full - known, 1) for g in row]
    alike = [x for x in (row, *table) if len(x) == len(row)]
    return [next((g.shape[1] for g in column if g), 1) for column in zip(*alike, strict=True)]


def _filled(table: list[_Row], i: int) -> list[System]:
    row = table[i]
    heights = [g.shape[0] for g in row if g] or [1]
    if len(set(heights)) > 1:
        raise ValueError(
            f"the blocks of row {i} differ in their numbers of outputs, {heights}; "
            "a number other than 0 has one row and one column"
        )
    widths = _widths(row, table)
    return [
        g or converted(np.zeros((heights[0], m)), "0") for g, m in zip(row, widths, strict=True)
    ]


@public
def block(blocks: Sequence[Sequence[SystemLike]] | Sequence[SystemLike]) -> System:
    """Assemble a system from rows of blocks, as `numpy.block` does, or [G 0; 1 H] in MATLAB.

    Parameters
    ----------
    blocks : list of list
        Systems, constant matrices and numbers. A flat list is one row. The number 0 is a zero
        block of the size that fits, and any other number is one entry.

    Returns
    -------
    System
        It has the names, the groups and the states of all parts; `gminreal` removes the states
        that repeat.

    Examples
    --------
    >>> s = fdi.tf("s")
    >>> fdi.block([[1 / (s + 1), s], [0, 1 / s]])(1).real
    array([[0.5, 1. ],
           [0. , 1. ]])
    """
    table = _table(blocks)
    rows = [_filled(table, i) for i in range(len(table))]
    widths = [tuple(g.shape[1] for g in row) for row in rows]
    if len(set(totals := [sum(x) for x in widths])) > 1:
        raise ValueError(f"the rows of blocks differ in their numbers of inputs, {totals}")
    whole = vstack([hstack(row) for row in rows])
    if len(set(widths)) > 1:
        return whole
    # A zero has no labels, so each column takes them from the first block that has some.
    columns = [reduce(Signals.merged, map(inputs_of, x)) for x in zip(*rows, strict=True)]
    return with_signals(whole, Signals.joined(columns), outputs_of(whole))
