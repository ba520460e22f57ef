"""Matching the labels of columns to the names of signals."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Hashable
from difflib import get_close_matches
from functools import lru_cache
from itertools import product

from ..systems.signals import Signals
from .notes import Notes, listed

#: Those between the cells of a line of text, the likeliest first where several would do.
SEPARATORS = "\t", ";", "|", ",", " "
_NO_NAME = re.compile(r"Unnamed: \d+|column_\d+|_duplicated_\d+|[-+\d.,: ]*")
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


def bare(label: Hashable) -> str:
    """Without its unit, case and spaces."""
    return folded(split_unit(text(label))[0])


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


def is_value_label(label: Hashable) -> bool:
    """Whether it only says that the column has values, and not of what."""
    return bare(label) in ("value", "val", "wert", "messwert", "reading")


def is_among(label: Hashable, names: tuple[str, ...]) -> bool:
    return any(candidates((label,), names))


def are_words(labels: tuple[Hashable, ...]) -> bool:
    """Whether these are names, and not the numbers of columns."""
    return any(isinstance(x, str | tuple) for x in labels)


def advice(labels: tuple[Hashable, ...], lacking: Collection[str]) -> str:
    """The likeliest reason that no label fits these names."""
    texts = [text(x) for x in labels]
    for label, separator in product(texts, SEPARATORS[:-1]):
        parts = tuple(x.strip('" ') for x in label.split(separator))
        if len(parts) > 1 and (not lacking or any(candidates(parts, tuple(lacking)))):
            return (
                f"its lines were not split at the separator {separator!r}, so pass the path of "
                "the file, or give that separator when you read it"
            )
    if 2 * sum(bool(_NO_NAME.fullmatch(x)) for x in texts) > len(texts) > 1:
        return (
            "its header seems to have been missed, so pass the path of the file, or give "
            "read_log the line of the header as header="
        )
    if not lacking:
        return "check that this is the log"
    near = {x: get_close_matches(x, texts, 1) for x in lacking}
    hints = "".join(f"{fits[0]!r} comes close to {x!r}, so " for x, fits in near.items() if fits)
    return f"{hints}rename the column if it is that signal, or else add the signal to the log"


def positions(labels: tuple[Hashable, ...], names: tuple[str, ...], owner: str) -> list[int]:
    """The one column of each name."""
    found = candidates(labels, names)
    if wrong := {x: fits for x, fits in zip(names, found, strict=True) if len(fits) != 1}:
        rivals = "".join(
            f"{[labels[k] for k in fits]} all fit {x!r}, so " for x, fits in wrong.items() if fits
        )
        spare = tuple(x for k, x in enumerate(labels) if [k] not in found)
        remedy = f"{rivals}leave out or rename all but one" if rivals else advice(spare, wrong)
        raise ValueError(
            f"{owner} must have each of {list(wrong)} once, but has "
            f"[{listed([repr(x) for x in labels])}]; {remedy}"
        )
    chosen = [fits[0] for fits in found]
    if len(set(chosen)) < len(chosen):
        shared = max(chosen, key=chosen.count)
        raise ValueError(
            f"the column {labels[shared]!r} of {owner} fits several of {list(names)}; "
            "give the columns exactly those names"
        )
    return chosen


def distinct(names: tuple[str, ...] | None) -> tuple[str, ...]:
    """The names of a system's signals if columns can be matched to them, and otherwise none."""
    return names if names and all(names) and len(set(names)) == len(names) else ()


def chosen(
    labels: tuple[Hashable, ...], owner: str, signals: Signals, ordered: bool, notes: Notes
) -> list[int]:
    """The columns for these signals: by name, or else by position if they are `ordered`."""
    named, every = distinct(signals.names), list(range(len(labels)))
    if ordered and not are_words(labels):
        return every
    if named and (not ordered or len(labels) != len(named) or any(candidates(labels, named))):
        return positions(labels, named, owner)
    if not ordered:
        raise ValueError(
            f"{owner} has its signals in no order, but the system has no distinct names to match; "
            "pass an array, or name its signals"
        )
    if named or signals.count == len(labels) > 1:
        reason = f"none matches {list(named)}" if named else "the system has no distinct names"
        notes.doubts.append(
            f"the columns {list(labels)} of {owner} were read by position, as {reason}; give both "
            "the same names, or pass an array"
        )
    return every
