"""A sample loop with its tables filled in."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._arguments import Array
from .programs import Program, Sizes

VALID, SETTLING, MISSING = range(3)
_UNSETTLED = 1  # its place among the counters
# Python can be interrupted between batches, which pass over about so many numbers of the state.
_BATCH_WORK = 2**24
_LINE = 64  # bytes
#: The most numbers in the tables, and in the state.
_LARGEST = 2**30

#: The fields of the C struct `outcome`, with time along axis 0.
Results: TypeAlias = dict[str, Array]


class State(NamedTuple):
    """As release 0.1.0 stored it."""

    x: Array
    held: Array
    memory: Array
    clock: Array


class Memory(NamedTuple):
    values: Array
    counters: Array


def _aligned_zeros(count: int) -> Array:
    """They begin a cache line, as vector units are slow on numbers that straddle two."""
    padded = np.zeros(count + _LINE // 8)
    return padded[-padded.ctypes.data % _LINE // 8 :][:count]


def _places(widths: Mapping[str, int | None]) -> tuple[dict[str, int | slice], int]:
    """Where each result lies in a row, and the length of the row."""
    edges = [0, *accumulate(1 if x is None else x for x in widths.values())]
    spans = zip(widths.items(), pairwise(edges), strict=True)
    return {key: i if x is None else slice(i, j) for (key, x), (i, j) in spans}, edges[-1]


class SampleLoop:
    """The C code trusts its layout, so every table is checked against the sizes here."""

    def __init__(self, program: Program, sizes: Sizes, tables: Mapping[str, Array]) -> None:
        self.program, shapes = program, program.shapes(sizes)
        self.tables = {key: np.asarray(tables[key], float) for key in shapes}
        if wrong := [key for key, x in self.tables.items() if x.shape != shapes[key]]:
            raise ValueError(f"the monitor's table {wrong[0]!r} does not fit its other sizes")
        starts = [0, *accumulate(x.size for x in self.tables.values())]
        known = dict(sizes) | dict(zip(self.tables, starts, strict=False))
        self._places = np.array([min(known.get(x, 0), _LARGEST) for x in program.fields], np.intc)
        program.arrange(self._places)
        self.layout = dict(zip(program.fields, self._places.tolist(), strict=True))
        if starts[-1] >= _LARGEST or min(self.layout.values()) < 0:
            raise ValueError("the monitor is too large; reduce the model, or shorten its period")
        self.width = sizes["inputs"] + sizes.get("scheduled", 0)
        self._constants = np.concatenate([x.ravel() for x in self.tables.values()])
        self._results, self._lengths = zip(*map(_places, program.widths(sizes)), strict=True)

    def start(self, settling: int) -> Memory:
        counters = np.zeros(self.layout["ints"], np.intc)
        counters[_UNSETTLED] = settling
        return Memory(_aligned_zeros(self.layout["reals"]), counters)

    def _spans(self, first: str, end: str) -> dict[str, slice]:
        fields = self.program.fields
        names = fields[fields.index(first) : fields.index(end) + 1]
        return {x: slice(self.layout[x], self.layout[y]) for x, y in pairwise(names)}

    def parts(self, memory: Memory) -> dict[str, Array]:
        """Views of the state by the names that `layout` gives them. Counters have no name there."""
        after = self.program.fields[self.program.fields.index("reals") + 1]
        ints = {"counters": slice(self.layout[after])} | self._spans(after, "ints")
        return {key: memory.values[x] for key, x in self._spans("trackers", "reals").items()} | {
            key: memory.counters[x] for key, x in ints.items()
        }

    def _call(self, memory: Memory, samples: int, *arrays: Array) -> None:
        self.program.run(samples, self._places, self._constants, *memory, *arrays)

    def _rows(self, *samples: int) -> tuple[Array, Array, Array]:
        numbers, flags, codes = self._lengths
        return (
            np.empty((*samples, numbers)),
            np.empty((*samples, flags), np.int8),
            np.empty((*samples, codes), np.intc),
        )

    def _check(self, memory: Memory, width: int) -> None:
        if width != self.width or len(memory.values) != self.layout["reals"]:
            raise ValueError("the samples or the state do not fit the monitor")

    def run(self, memory: Memory, v: Array) -> Results:
        """The memory changes in place."""
        self._check(memory, v.shape[1])
        v, tables = np.ascontiguousarray(v, float), self._rows(len(v))
        batch = 1 + _BATCH_WORK // len(memory.values)
        for first in range(0, len(v), batch):
            rows = slice(first, first + batch)
            self._call(memory, len(v[rows]), *(x[rows].ravel() for x in (v, *tables)))
        pairs = zip(tables, self._results, strict=True)
        return {key: table[:, x] for table, places in pairs for key, x in places.items()}

    def step(self, memory: Memory, v: Array) -> Results:
        """For one sample, without an axis of time."""
        self._check(memory, len(v))
        rows = self._rows()
        self._call(memory, 1, v, *rows)
        pairs = zip(rows, self._results, strict=True)
        return {key: row[x] for row, places in pairs for key, x in places.items()}
