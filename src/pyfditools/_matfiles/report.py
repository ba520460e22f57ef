"""What the user should know about a file, gathered into one warning."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from .._errors import AccuracyWarning, warn

#: In a remark, this stands for the first variable that it concerns.
NAME = "<name>"
# More names than this on one line would hide the remark.
_MOST_NAMES = 8


class Unconvertible(Exception):
    """Its message says why a variable is left out, and what to do."""


@dataclass
class Report:
    remarks: dict[str, list[str]] = field(default_factory=dict)
    inaccurate: bool = False

    def note(self, name: str, remark: str) -> None:
        if name not in (names := self.remarks.setdefault(remark, [])):
            names.append(name)

    def left_out(self, name: str, cause: str) -> None:
        self.note(name, f"left out, as {cause}")

    def warn(self, file: Path) -> None:
        lines = []
        for remark, names in self.remarks.items():
            more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
            listed = ", ".join(names[:_MOST_NAMES]) + more
            lines.append(f"\n  {listed}: {remark.replace(NAME, names[0])}")
        if lines:
            warn(
                f"in {file.name}:{''.join(lines)}",
                AccuracyWarning if self.inaccurate else UserWarning,
            )
