"""Matching the labels of columns to the names of signals."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable
from functools import lru_cache

# Digits alone are an index, as in y[0], and not a unit.
_UNIT = re.compile(r"(.+?)\s*(?:[\[(](?!\d+[\])])([^\[\]]*)[\])]|\s/\s*(.+))\s*")
_FILLING = re.compile(r"[\s_\ufeff]")


def text(label: Hashable) -> str:
    """A label as one string. Further rows of a header count as its unit."""
    if isinstance(label, tuple):
        return f"{label[0]} [{' '.join(map(str, label[1:]))}]"
    return str(label)


def folded(label: str) -> str:
    return _FILLING.sub("", unicodedata.normalize("NFKC", label)).casefold()


def split_unit(label: str) -> tuple[str, str]:
    found = _UNIT.fullmatch(label)
    return (found[1], found[2] or found[3] or "") if found else (label, "")


def _resembles(label: Hashable, name: str) -> bool:
    """Either side may lack the unit, but two different units do not match."""
    forms = {text(label), *map(str, label if isinstance(label, tuple) else ())}
    return any(
        folded(name) in (folded(x), folded(split_unit(x)[0]))
        or folded(x) == folded(split_unit(name)[0])
        for x in forms
    )


@lru_cache  # step asks the same for each sample
def candidates(labels: tuple[Hashable, ...], names: tuple[str, ...]) -> list[list[int]]:
    """For each name the columns that fit it. An exact label wins, and serves no other name."""
    return [
        [k for k, x in enumerate(labels) if x == name]
        or [k for k, x in enumerate(labels) if x not in names and _resembles(x, name)]
        for name in names
    ]


def positions(labels: tuple[Hashable, ...], names: tuple[str, ...], owner: str) -> list[int]:
    """The one column of each name."""
    found = candidates(labels, names)
    if wrong := {x: fits for x, fits in zip(names, found, strict=True) if len(fits) != 1}:
        rivals = "".join(
            f"{[labels[k] for k in fits]} all fit {x!r}, so " for x, fits in wrong.items() if fits
        )
        raise ValueError(
            f"{owner} must have each of {list(wrong)} once, but has {list(labels)}; "
            f"{rivals}rename the columns"
        )
    chosen = [fits[0] for fits in found]
    if len(set(chosen)) < len(chosen):
        shared = max(chosen, key=chosen.count)
        raise ValueError(
            f"the column {labels[shared]!r} of {owner} fits several of {list(names)}; "
            "give the columns exactly those names"
        )
    return chosen
