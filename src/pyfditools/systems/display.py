"""Systems and tables as text."""

import textwrap
from collections.abc import Sequence

import numpy as np

from .._arguments import Array
from . import sample_time
from .factored import Factored, Formula
from .fractions import Fraction
from .realization import Realization
from .signals import Signals

_LARGEST_SHOWN = 8
_WIDTH = 100


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def polynomial_text(coefficients: Array, variable: str, digits: int = 5) -> str:
    text = ""
    for power, value in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        if value:
            size = f"{abs(value):.{digits}g}"
            factor = "" if size == "1" and power else size
            monomial = {0: "", 1: variable}.get(power, f"{variable}^{power}")
            sign = (" - " if value < 0 else " + ") if text else "-" * bool(value < 0)
            text += sign + f"{factor} {monomial}".strip()
    return text or "0"


def _ratio(fraction: Fraction, variable: str) -> str:
    num, den = (polynomial_text(x, variable) for x in (fraction.num, fraction.den))
    return num if den == "1" else " / ".join(f"({x})" if " " in x else x for x in (num, den))


def _roots(roots: Array, title: str) -> list[str]:
    texts = [
        f"{x.real + 0.0:.6g}" + (f"+-{x.imag:.6g}j" if x.imag else "") for x in roots if x.imag >= 0
    ]
    head = f"  {title:8} "
    return textwrap.wrap(
        ", ".join(texts) or "none",
        _WIDTH,
        initial_indent=head,
        subsequent_indent=" " * len(head),
        break_on_hyphens=False,
    )


def _members(signals: Signals, members: Sequence[int]) -> str:
    if signals.names:
        return ", ".join(signals.names[k] or str(k) for k in members)
    if len(members) > 2 and (np.diff(members) == 1).all():
        return f"{members[0]}..{members[-1]}"
    return ", ".join(map(str, members))


def describe_signals(signals: Signals, side: str) -> list[str]:
    groups = [f"{key}: {_members(signals, members)}" for key, members in signals.groups.items()]
    others = sorted(set(range(signals.count)).difference(*signals.groups.values()))
    groups += [_members(signals, others)] if signals.names and others else []
    return [f"  {'' if k else side:8} {text}" for k, text in enumerate(groups)]


def describe(g: Realization, inputs: Signals, outputs: Signals, formula: Formula | None) -> str:
    kind = "System" if g.e is None else "Descriptor system"
    sizes = counted(g.outputs, "output"), counted(g.inputs, "input"), counted(g.order, "state")
    lines = [f"{kind}: {', '.join(sizes)}, {sample_time.described(g.dt)}"]
    lines += describe_signals(inputs, "inputs") + describe_signals(outputs, "outputs")
    if isinstance(formula, Factored):
        lines += _roots(formula.zeros, "zeros") + _roots(formula.poles, "poles")
        lines.append(f"  {'gain':8} {formula.gain:.6g}")
    elif formula is not None:
        lines.append("  " + _ratio(formula, "z" if g.discrete else "s"))
    elif max(g.order, *g.d.shape) <= _LARGEST_SHOWN:
        for name, x in zip("ABCDE", (g.a, g.b, g.c, g.d, g.e), strict=True):
            if x is not None and x.size:
                text = np.array2string(x + 0.0, precision=4, max_line_width=120, prefix="  A = ")
                lines.append(f"  {name} = {text}")
    return "\n".join(lines)
