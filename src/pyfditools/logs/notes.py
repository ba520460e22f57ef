"""What was found and what was assumed while a log was read."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

from .._errors import warn

# More columns than this in one sentence would hide what it says.
_MOST_LISTED = 12


def listed(items: Collection[str], joint: str = ", ") -> str:
    more = f" and {len(items) - _MOST_LISTED} more" * (len(items) > _MOST_LISTED)
    return joint.join(list(items)[:_MOST_LISTED]) + more


@dataclass
class Notes:
    """A fact is only printed with the log. A doubt is warned of too."""

    facts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    #: For a sentence with a gap {}, the columns that it concerns.
    columns: dict[str, list[str]] = field(default_factory=dict)
    #: What `read_log` has already warned of.
    said: set[str] = field(default_factory=set)

    def concerning(self, sentence: str, column: str) -> None:
        if column not in self.said:
            self.columns.setdefault(sentence, []).append(column)

    def all_doubts(self) -> list[str]:
        gathered = (x.format(listed(dict.fromkeys(v), "; ")) for x, v in self.columns.items())
        return [x for x in dict.fromkeys([*self.doubts, *gathered]) if x not in self.said]

    def told(self) -> set[str]:
        return {*self.doubts, *(x for columns in self.columns.values() for x in columns)}

    def warn(self) -> None:
        if doubts := self.all_doubts():
            warn(". Also, ".join(doubts))
