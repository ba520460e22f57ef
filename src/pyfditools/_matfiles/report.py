"""What the user should know about a file, gathered into one warning."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from .._errors import AccuracyWarning, warn

#: In a remark, this stands for the first variable that it concerns.
NAME = "<name>"
# More names than this on one line would hide the remark.
_MOST_NAMES = 8
_LEFT_OUT = "left out"


class Unconvertible(Exception):
    """Its message says why a variable is left out, and what to do."""


@dataclass
class Report:
    #: The names for each remark, as keys, which keep their order and occur once.
    remarks: dict[str, dict[str, None]] = field(default_factory=dict)
    inaccurate: bool = False

    def note(self, name: str, remark: str) -> None:
        self.remarks.setdefault(remark, {})[name] = None

    def left_out(self, name: str, cause: str) -> None:
        self.note(name, f"{_LEFT_OUT}, as {cause}")

    def _entries(self) -> Iterator[tuple[str, str]]:
        """The names that each remark concerns, and the remark."""
        for remark, names in self.remarks.items():
            more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
            first = list(names)[:_MOST_NAMES]
            yield ", ".join(first) + more, remark.replace(NAME, first[0])

    def sentences(self) -> list[str]:
        return [
            f"The reader left out {names}{remark.removeprefix(_LEFT_OUT)}."
            if remark.startswith(_LEFT_OUT)
            else f"As for {names}, {remark}."
            for names, remark in self._entries()
        ]

    def warn(self, file: Path) -> None:
        if lines := [f"\n  {names}: {remark}" for names, remark in self._entries()]:
            warn(
                f"in {file.name}:{''.join(lines)}",
                AccuracyWarning if self.inaccurate else UserWarning,
            )
