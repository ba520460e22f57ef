"""Tables for Jupyter. Every piece of text is escaped here."""

import re
from collections.abc import Sequence
from dataclasses import fields
from html import escape
from typing import Any

_CELL = 'style="text-align: left; vertical-align: top"'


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
    if isinstance(value, list | tuple) and value and not isinstance(value[0], int | float):
        return "".join(map(_field_html, value))
    return text(f"{value:.6g}" if isinstance(value, float | complex) else str(value))


class Record:
    """A dataclass that shows its fields as a table."""

    def _repr_html_(self: Any) -> str:
        rows = (
            _row("td", [x.name, _field_html(getattr(self, x.name))]) for x in fields(self) if x.repr
        )
        return f"<div><b>{type(self).__name__}</b><table>{''.join(rows)}</table></div>"
