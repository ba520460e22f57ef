"""The sample loop of a monitor. monitor_loop.c says what each table and part of the state holds."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from . import _compiled  # type: ignore[attr-defined]

VALID, SETTLING, MISSING = range(3)
LIKELIHOOD = 3
SHAPES, LAGS, COUNTERS = 2, 3, 12
_FIGURES, _HEADER, _TUNING = 6, 3, 8
# Between such batches of samples, Python can be interrupted.
_BATCH = 2**14


class State(NamedTuple):
    """As release 0.1.0 stored it."""

    x: Array
    held: Array
    memory: Array
    clock: Array


class Memory(NamedTuple):
    values: Array
    counters: Array


class Results(NamedTuple):
    """Time runs along axis 0."""

    residuals: Array
    levels: Array
    alarms: Array
    faults: Array
    candidates: Array
    status: Array
    fault: Array
    outside: Array
    episode: Array
    size: Array
    age: Array


@cache
def source() -> str:
    return Path(__file__).with_name("monitor_loop.c").read_text("ascii")


@cache
def _fields() -> list[str]:
    """Of the struct `layout`, in the sequence of the C code."""
    body = source().partition("} layout;")[0].rpartition("typedef struct")[2]
    return [x for line in re.findall(r"^    int (.*);", body, re.M) for x in line.split(", ")]


def _table_shapes(sizes: Mapping[str, int]) -> dict[str, tuple[int, ...]]:
    period, inputs, filters, rows, q, faults, n = (
        sizes[x] for x in ("period", "inputs", "filters", "rows", "residuals", "faults", "order")
    )
    shapes: dict[str, tuple[int, ...]] = {
        "a": (period, sizes["width"], rows),
        "b": (period, inputs, rows),
        "bias": (period, rows),
        "starts": (filters + 1,),
        "orders": (filters,),
        "used": (period, inputs),
        "offset": (inputs,),
        "thresholds": (sizes["levels"],),
    }
    if sizes["method"] != LIKELIHOOD:
        own = {"due": (period, filters), "weights": (filters, 3), "signatures": (faults, filters)}
        return shapes | own | {"distinct": (faults,)}
    hypotheses, trackers = ((period, faults, k, filters) for k in (SHAPES, sizes["paces"]))
    return shapes | {
        "tuning": (_TUNING,),
        "points": (filters,),
        "stiffness": (sizes["outputs"],),
        "center": (sizes["signals"],),
        "spread": (sizes["signals"],),
        "lags": (LAGS,),
        "learned": (period, sizes["terms"], q),
        "white": (period, q, q),
        "lasting": (period, sizes["directions"], q),
        "scaling": (period, q, q),
        "courses": (*hypotheses, sizes["span"], q),
        "aged": (*hypotheses, n + 1),
        "settled": (*hypotheses, n + 1),
        "forms": (period, filters, n + faults, n + q),
        "gains": (*trackers, n + 1 + q, q),
        "costs": trackers,
        "sensors": (faults,),
        "stillness": (sizes["outputs"],),
    }


def _state_lengths(sizes: Mapping[str, int]) -> dict[str, int]:
    inputs, filters, rows, q, faults, n, span = (
        sizes[x] for x in ("inputs", "filters", "rows", "residuals", "faults", "order", "span")
    )
    memory = filters * (sizes["window"] + 4)
    lengths = {"x": rows, "held": inputs, "memory": memory, "next": rows, "gaps": inputs}
    lengths["slope"] = inputs
    if sizes["method"] != LIKELIHOOD:
        return lengths
    return lengths | {
        "recent": q,
        "lagged": LAGS * sizes["signals"],
        "features": 1 + (1 + LAGS) * sizes["signals"],
        "smooth": sizes["directions"] + 1,
        "history": span * (q + 1),
        "last": sizes["outputs"],
        "frozen": sizes["outputs"],
        "episode": 0,
        "mean": q + 2,
        "figures": faults * _FIGURES,
        "remainders": faults * q,
        "sums": faults * SHAPES * span * 2,
        "anchors": faults * SHAPES * (_HEADER + filters * (n + 1)),
        "trackers": faults * sizes["paces"] * (1 + filters * (n + 1)),
        "episode_end": 0,
        "scratch": 5 * q + 2 * n + 1 + sizes["directions"],
    }


def _starts(lengths: Mapping[str, int]) -> dict[str, int]:
    return dict(zip(lengths, np.cumsum([0, *lengths.values()]).tolist(), strict=False))


class SampleLoop:
    """The C code trusts its layout, so every table is checked against the sizes here."""

    def __init__(self, sizes: Mapping[str, int], tables: Mapping[str, Array]) -> None:
        self.layout = layout = dict.fromkeys(_fields(), 0) | dict(sizes)
        shapes, lengths = _table_shapes(layout), _state_lengths(layout)
        self.tables = {key: np.asarray(tables[key], float) for key in shapes}
        if wrong := [key for key, x in self.tables.items() if x.shape != shapes[key]]:
            raise ValueError(f"the monitor's table {wrong[0]!r} does not fit its other sizes")
        self.length = sum(lengths.values())
        if max(self.length, sum(x.size for x in self.tables.values())) >= 2**31:
            raise ValueError("the monitor is too large; reduce the model, or shorten its period")
        layout |= _starts({key: x.size for key, x in self.tables.items()}) | _starts(lengths)
        self._places = np.array([layout[key] for key in _fields()], np.intc)
        self._constants = np.concatenate([x.ravel() for x in self.tables.values()])

    def start(self, settling: int) -> Memory:
        counters = np.zeros(COUNTERS, np.intc)
        counters[1] = settling
        return Memory(np.zeros(self.length), counters)

    def resumed(self, stored: tuple[Array, ...]) -> Memory:
        """From a stored `Memory` or `State`."""
        memory = self.start(0)
        if len(stored) == len(State._fields):
            values = np.concatenate([x.ravel("F") for x in stored[:3]])
            stored = np.pad(values, (0, self.length - len(values))), np.r_[stored[3], 1]
        memory.values[:], memory.counters[: len(stored[1])] = stored
        return memory

    def run(self, memory: Memory, v: Array) -> Results:
        """The memory changes in place."""
        layout, v = self.layout, np.ascontiguousarray(v, float)
        if v.shape[1] != layout["inputs"] or len(memory.values) != self.length:
            raise ValueError("the samples or the state do not fit the monitor")
        parts: list[Array] = [
            *(np.empty((len(v), layout[key])) for key in ("residuals", "levels")),
            *(np.empty((len(v), layout[key]), np.int8) for key in ("levels", "faults", "faults")),
            np.empty((len(v), 4), np.intc),
            np.empty((len(v), 2)),
        ]
        for first in range(0, len(v), _BATCH):
            rows = slice(first, first + _BATCH)
            views = [x[rows].ravel() if x.size else np.empty(1, x.dtype) for x in (v, *parts)]
            _compiled.monitor_samples(len(v[rows]), self._places, self._constants, *memory, *views)
        residuals, levels, alarms, faults, candidates, codes, estimates = parts
        flags = (x.view(bool) for x in (alarms, faults, candidates))
        return Results(residuals, levels, *flags, *codes.T, *estimates.T)
