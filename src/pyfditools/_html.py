"""Tables for Jupyter. Every piece of text is escaped here."""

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
