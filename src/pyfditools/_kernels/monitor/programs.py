"""The two sample loops: their C files, the shapes of their tables, and their results."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from .. import _compiled  # type: ignore[attr-defined]

Sizes: TypeAlias = Mapping[str, int]
Shapes: TypeAlias = dict[str, tuple[int, ...]]
#: The width of each result among the numbers, the flags and the codes. None is a single column.
Widths: TypeAlias = tuple[dict[str, int | None], ...]


@dataclass(frozen=True)
class Program:
    name: str
    files: tuple[str, ...]
    shapes: Callable[[Sizes], Shapes]
    widths: Callable[[Sizes], Widths]
    arrange: Callable[..., None]
    run: Callable[..., None]

    @cached_property
    def source(self) -> str:
        return "\n".join(Path(__file__).with_name(x).read_text("ascii") for x in self.files)

    @cached_property
    def fields(self) -> list[str]:
        """Of the struct `layout`, in the sequence of the C code."""
        body = self.source.partition("} layout;")[0].rpartition("typedef struct")[2]
        return [x for line in re.findall(r"^    int (.*);", body, re.M) for x in line.split(", ")]

    def enumeration(self, first: str) -> list[str]:
        """The members of the C enumeration that begins with `first`."""
        return re.findall(r"\w+", re.findall(rf"enum {{\s*({first},[^}}]*)}}", self.source)[0])

    @cached_property
    def _constants(self) -> dict[str, str]:
        return dict(reversed(re.findall(r"\b([A-Z_]+) = (\d+)", self.source)))

    def constant(self, name: str) -> int:
        return int(self._constants[name])


def _bank_shapes(sizes: Sizes) -> Shapes:
    period, inputs, filters, rows, faults = (
        sizes[x] for x in ("period", "inputs", "filters", "rows", "faults")
    )
    return {
        "a": (period, sizes["width"], rows),
        "b": (period, inputs, rows),
        "starts": (filters + 1,),
        "orders": (filters,),
        "used": (period, inputs),
        "offset": (inputs,),
        "thresholds": (filters,),
        "due": (period, filters),
        "weights": (filters, 3),
        "signatures": (faults, filters),
        "distinct": (faults,),
    }


def _bank_widths(sizes: Sizes) -> Widths:
    return (
        {"residuals": sizes["residuals"], "levels": sizes["filters"]},
        {"alarms": sizes["filters"], "faults": sizes["faults"], "candidates": sizes["faults"]},
        {"status": None, "fault": None},
    )


def _estimator_shapes(sizes: Sizes) -> Shapes:
    period, inputs, q, n, causes = (
        sizes[x] for x in ("period", "inputs", "residuals", "order", "causes")
    )
    columns, lanes = 1 + n + causes + inputs, ESTIMATOR.constant("LANES")
    return (
        {
            "tuning": (len(ESTIMATOR.enumeration("FAST")),),
            "thresholds": (2,),
            "used": (period, inputs),
            "grid": (sizes["points"],),
            "dynamics": (period, columns, n),
            "readout": (period, sizes["points"], columns, q),
            "present": (period, q),
            "lags": (ESTIMATOR.constant("LAGS"),),
            "learned": (period, sizes["terms"], q),
            "lasting": (period, sizes["directions"], q),
            "costs": (causes, lanes),
            "steps": (lanes,),
            "walks": (lanes,),
            "changes": (period, causes, ESTIMATOR.constant("COLUMNS") + 2, n + 2, lanes),
            "biases": (2, lanes),
            "bounds": (sizes["bounded"], 2),
        }
        | dict.fromkeys(["offset", "gains"], (inputs,))
        | dict.fromkeys(["colour", "scaling"], (period, q, q))
        | dict.fromkeys(["center", "spread"], (sizes["signals"],))
        | dict.fromkeys(
            ["intervals", "stillness", "sensor_faults", "sensor_causes"], (sizes["outputs"],)
        )
        | dict.fromkeys(["listed", "units", "smallest", "margins", "dead_times"], (causes,))
    )


def _estimator_widths(sizes: Sizes) -> Widths:
    parts, faults = ESTIMATOR.constant("PARTS"), sizes["faults"]
    verdicts = {"faults": faults, "candidates": faults, "withdrawn": faults}
    return (
        {"residuals": sizes["residuals"], "levels": 2, "sizes": parts, "ages": parts},
        {"alarms": 2, **verdicts, "rejected": sizes["inputs"], "spans": sizes["inputs"]},
        dict.fromkeys(["status", "fault", "outside", "episode", "retracted"]) | {"named": parts},
    )


#: For `Monitor`: the user's own filters, each with a level.
FILTER_BANK = Program(
    "bank",
    ("common.c", "filter_bank.c"),
    _bank_shapes,
    _bank_widths,
    _compiled.arrange_bank,
    _compiled.run_bank,
)
#: For `design_monitor`: a Kalman filter and a bank of hypotheses.
ESTIMATOR = Program(
    "estimator",
    (
        "common.c",
        "layout.c",
        "residual.c",
        "cells.c",
        "wild.c",
        "levels.c",
        "tracker.c",
        "hypotheses.c",
        "onsets.c",
        "scores.c",
        "verdicts.c",
        "sample.c",
    ),
    _estimator_shapes,
    _estimator_widths,
    _compiled.arrange_estimator,
    _compiled.run_estimator,
)
