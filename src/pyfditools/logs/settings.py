"""The keywords of `read_log`. None leaves a question to the data."""

from __future__ import annotations

import codecs
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np

from .. import _arguments as arguments

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
#: The keywords that only some kinds of source have a use for.
FILE_KEYWORDS = "separator", "encoding", "header", "sheet"

#: The name of a column, or False if there is no such column.
Column: TypeAlias = str | Literal[False] | None


def _texts(value: Any, name: str) -> tuple[str, ...] | None:
    if value is None:
        return None
    items = tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,)
    if not all(isinstance(x, str) for x in items):
        raise TypeError(f"{name} must be the names of signals, not {value!r}")
    return items


@dataclass(frozen=True)
class Settings:
    dt: float | None = None
    controls: tuple[str, ...] | None = None
    time: Column = None
    time_unit: str | None = None
    timezone: str | None = None
    day_first: bool | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | Literal[False] | None = None
    sheet: str | int | None = None
    tag: Column = None
    value: str | None = None
    quality: Column = None
    good: tuple[str, ...] | None = None
    missing: tuple[float, ...] | None = None
    held: tuple[str, ...] | None = None
    slow: tuple[str, ...] | None = None
    wild: bool | None = None

    @classmethod
    def checked(cls, **given: Any) -> Settings:
        own = {key: x for key, x in given.items() if x is not None}
        for key, x in own.items():
            own[key] = _checked(key, x)
        return cls(**own)

    def refuse(self, keywords: Collection[str], source: str) -> None:
        """Those of the keywords that were given, since they would have no effect."""
        if given := [key for key in keywords if getattr(self, key) is not None]:
            raise ValueError(f"{given[0]} does not apply to {source}; leave it out")


def _checked(key: str, x: Any) -> Any:
    if x is False and key in ("time", "header", "tag", "quality"):
        return x
    match key:
        case "dt":
            return arguments.number(x, key, 0, strict=True)
        case "controls" | "held" | "slow":
            return _texts(x, key)
        case "day_first" | "wild":
            return arguments.flag(x, key)
        case "time_unit":
            return arguments.choice(x, key, tuple(SECONDS_IN))
        case "decimal":
            return arguments.choice(x, key, (".", ","))
        case "header" | "sheet" if key == "header" or not isinstance(x, str):
            return arguments.integer(x, key)
        case "good":
            return tuple(map(str, np.ravel(np.array(x, object))))
        case "missing":
            return tuple(arguments.real_array(x, key).ravel().tolist())
    if not isinstance(x, str):
        raise TypeError(f"{key} must be a string, not {x!r}")
    if key == "separator" and (len(x) != 1 or x in '\r\n"'):
        raise ValueError(f"separator must be one character, such as ';' or ' ', not {x!r}")
    try:
        if key == "encoding":
            codecs.decode(b"", x).encode()
        if key == "timezone":
            ZoneInfo(x)
    except (LookupError, ValueError, OSError, AttributeError):
        example = "cp1252" if key == "encoding" else "Europe/Berlin"
        raise ValueError(f"the {key} {x!r} is unknown; give a name such as {example!r}") from None
    return x
