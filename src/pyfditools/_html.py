"""Tables for Jupyter, where every piece of text is escaped, and the display of records."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from html import escape
from typing import Any

import numpy as np

# The entries of a list share a line if none has more characters than this.
_SHORT = 24
_CELL = 'style="text-align: left; vertical-align: top; padding: 0.2em 0.7em"'


def text(value: str) -> str:
    return f'<pre style="margin: 0">{escape(value)}</pre>'


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag} {_CELL}>{x}</{tag}>" for x in cells) + "</tr>"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header."""
    lines = (_row("td" if k else "th", [escape(x) for x in row]) for k, row in enumerate(rows))
    return f"<table>{''.join(lines)}</table>"


def _fraction(num: str, den: str) -> str:
    above, below = (re.sub(r"\^(\d+)", r"<sup>\1</sup>", escape(x)) for x in (num, den))
    bar = "" if den == "1" else f'<div style="border-top: 1px solid">{below}</div>'
    return f'<div style="text-align: center; white-space: nowrap">{above}{bar}</div>'


def fractions(
    heading: str,
    rows: Sequence[str],
    columns: Sequence[str],
    entries: Sequence[Sequence[tuple[str, str]]],
) -> str:
    """A table of numerators over denominators, with named rows and columns."""
    lines = [_row("th", ["", *map(escape, columns)])] + [
        _row("td", [f"<b>{escape(name)}</b>", *(_fraction(*x) for x in row)])
        for name, row in zip(rows, entries, strict=True)
    ]
    return f"<div><b>{escape(heading)}</b><table>{''.join(lines)}</table></div>"


def summary(description: str) -> str:
    """A headline in bold, over preformatted details."""
    head, _, rest = description.partition("\n")
    return f"<div><b>{escape(head)}</b>{text(rest) if rest else ''}</div>"


def _field_html(value: object) -> str:
    if hasattr(value, "_repr_html_"):
        return str(value._repr_html_())
    if isinstance(value, list | tuple) and any(hasattr(x, "_repr_html_") for x in value):
        return "".join(map(_field_html, value))
    return text(_field_text(value))


def _field_text(value: object) -> str:
    if isinstance(value, float | complex):
        return f"{value:.4g}"
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=4)
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        parts = list(map(_field_text, value))
        tall = any("\n" in x or len(x) > _SHORT for x in parts)
        return "\n".join(parts) if tall else ", ".join(parts) or "none"
    # The matrices of a system would bury the other fields.
    return str(value).partition("\n")[0] if hasattr(value, "dt") else str(value)


def labelled_lines(title: str, values: Mapping[str, object]) -> str:
    """Each value behind its name, as plain text."""
    width = max(map(len, values)) + 2
    lines = (
        f"  {name:{width}}" + _field_text(value).replace("\n", "\n  " + " " * width)
        for name, value in values.items()
    )
    return "\n".join([title, *lines])


class Record:
    """A dataclass that shows each of its fields on a line of its own."""

    def __init_subclass__(cls) -> None:
        # The decorator `dataclass` leaves alone only a method that the class itself has.
        if "__repr__" not in vars(cls):
            cls.__repr__ = Record.__repr__  # type: ignore[method-assign]

    def _shown(self: Any) -> dict[str, object]:
        return {x.name: getattr(self, x.name) for x in fields(self) if x.repr}

    def __repr__(self) -> str:
        return labelled_lines(type(self).__name__, self._shown())

    def _repr_html_(self) -> str:
        rows = (_row("td", [name, _field_html(value)]) for name, value in self._shown().items())
        return f"<div><b>{type(self).__name__}</b><table>{''.join(rows)}</table></div>"
