"""The entries of a transfer matrix as formulas to read, free of rounding noise."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _arguments as arguments, _html
from .._arguments import Array
from .._kernels.entry import public
from .._storage import stored
from . import display, sample_time
from .connections import stacked_bank
from .factored import Factored
from .fractions import polynomial, roots_and_gain
from .realization import Realization
from .reduction import minimal
from .response import common_grid, evaluated
from .signals import inputs_of, outputs_of
from .system import System, SystemLike, formula_of, realization_of

# Roots and coefficients are simplified if that changes the response by less than this share.
_UNNOTICED = 1e-8
# An entry that stays below this share of the largest one is what rounding leaves of a zero.
_VANISHING = 1e-13
# A float has no more significant digits than this.
_MOST_DIGITS = 17


@stored
@dataclass(frozen=True, repr=False)
class Formulas:
    """A transfer matrix as text. Print it, or leave it as the last line of a notebook cell.

    Attributes
    ----------
    entries : list of list of tuple
        The numerator and the denominator for each output and input.
    output_names, input_names : tuple of str
    heading : str
    """

    entries: list[list[tuple[str, str]]]
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    heading: str

    def __repr__(self) -> str:
        lines = [self.heading]
        width = max(map(len, self.input_names), default=0)
        for output, row in zip(self.output_names, self.entries, strict=True):
            lines += ["", f"To {output}"]
            for name, (num, den) in zip(self.input_names, row, strict=True):
                label, bar = f"  from {name:{width}}  ", "-" * max(len(num), len(den))
                above, below = (" " * len(label) + x.center(len(bar)).rstrip() for x in (num, den))
                lines += [label + num] if den == "1" else [above, label + bar, below]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return _html.fractions(self.heading, self.output_names, self.input_names, self.entries)


def _with_conjugates(roots: Array) -> Array:
    return np.r_[roots, roots[roots.imag > 0].conj()]


def _unnoticed(factors: Array) -> bool:
    """Whether the product of each row is 1."""
    return bool(abs(factors.prod(axis=1) - 1).max(initial=0) <= _UNNOTICED)


def _leading_cluster(upper: Array, points: Array) -> tuple[int, Array]:
    """How many of the first roots are one repeated root, and what takes their place."""
    for count in range(len(upper), 0, -1):
        group, whole = upper[:count], _with_conjugates(upper[:count])
        choices = [(whole, 0j), (whole, complex(whole.mean().real))]
        if group.imag.all():
            choices += [(group, 1j * group.mean().imag), (group, group.mean())]
        for roots, centre in choices:
            if _unnoticed((points[:, None] - roots) / (points[:, None] - centre)):
                return count, np.full(len(roots), centre)
    return 1, upper[:1]


def _gathered(roots: Array, points: Array) -> Array:
    """With repeated roots, which rounding scatters, and roots on the axes made exact."""
    upper, found = roots[roots.imag >= 0], [np.zeros(0, complex)]
    while len(upper):
        upper = upper[np.argsort(abs(upper - upper[0]), kind="stable")]
        count, cluster = _leading_cluster(upper, points)
        upper = upper[count:]
        found.append(cluster)
    return _with_conjugates(np.concatenate(found))


def _factors(entry: Realization, points: Array) -> Factored:
    zeros, poles, gain = roots_and_gain(minimal(entry))
    zeros = zeros[np.argsort(abs(zeros))]
    # Rounding in a leading coefficient shows as zeros far beyond all dynamics.
    kept = next(k for k in range(len(zeros) + 1) if _unnoticed(1 - points[:, None] / zeros[k:]))
    gain *= np.prod(-zeros[kept:]).real
    return Factored.of(_gathered(zeros[:kept], points), _gathered(poles, points), gain)


def _entries(system: System) -> list[list[Factored]]:
    if isinstance(known := formula_of(system), Factored):
        return [[known]]
    g = realization_of(system)
    points = common_grid([g])
    gains = abs(evaluated(g, points))
    finite = np.isfinite(gains).all(axis=(1, 2))
    points, gains = points[finite], gains[finite]
    seen = (gains > _VANISHING * gains.max(axis=(1, 2), keepdims=True, initial=0)).any(axis=0)
    zero = Factored.of(points[:0], points[:0], 0)
    return [
        [_factors(g[[i], [j]], points) if seen[i, j] else zero for j in range(g.inputs)]
        for i in range(g.outputs)
    ]


def _expanded(roots: Array, gain: float, variable: str, digits: int) -> str:
    coefficients = polynomial(roots)
    # The terms that add up to a coefficient bound its rounding error.
    coefficients[abs(coefficients) <= _VANISHING * polynomial(-abs(roots))] = 0
    return display.polynomial_text(gain * coefficients, variable, digits)


def _product(roots: Array, gain: float, variable: str, digits: int) -> str:
    powers = Counter(
        _expanded(_with_conjugates(np.array([root])), 1, variable, digits)
        for root in sorted(roots[roots.imag >= 0], key=abs)
    )
    lead = f"{gain:.{digits}g}"
    if lead == "1" and powers.total() == 1:
        return next(iter(powers))
    factors = [(x if x == variable else f"({x})") + f"^{k}" * (k > 1) for x, k in powers.items()]
    return ({"1": "", "-1": "-"}.get(lead, lead + " ") + " ".join(factors)) if factors else lead


@public
def formulas(
    sys: SystemLike | Sequence[SystemLike | None], form: str = "tf", *, digits: int = 5
) -> Formulas:
    """Write a system as transfer functions, or by zeros and poles, for a person to read.

    Parameters
    ----------
    sys : System or sequence of System
        The members of a bank are put one below the other, and None is left out.
    form : {'tf', 'zpk'}, optional
        Ratios of polynomials, or of their factors of first and second degree.
    digits : int, optional
        The number of significant digits. Poles near z = 1 may need more than the default.

    Returns
    -------
    Formulas
        It shows as text in a terminal, and as a table of fractions in Jupyter.

    Notes
    -----
    Each entry is reduced to lowest terms. Roots are merged, moved to an axis or dropped as infinite
    where that changes the response by less than a relative 1e-8. An entry below 1e-13 of the
    largest at all frequencies is shown as 0. For numbers to compute with, use `System.to_tf`.

    Examples
    --------
    >>> G = fdi.tf([2, 0], [1, 2, 1], input_names=["pump"], output_names=["level"])
    >>> print(fdi.formulas(G, "zpk"))
    Transfer functions, continuous time
    <BLANKLINE>
    To level
                    2 s
      from pump  ---------
                 (s + 1)^2
    """
    write = _expanded if arguments.choice(form, "form", ("tf", "zpk")) == "tf" else _product
    system = stacked_bank(sys, "sys")
    style = "z" if system.dt else "s", arguments.integer(digits, "digits", 1, _MOST_DIGITS)
    return Formulas(
        [
            [(write(x.zeros, x.gain, *style), write(x.poles, 1, *style)) for x in row]
            for row in _entries(system)
        ],
        outputs_of(system).grouped_titles("output"),
        inputs_of(system).grouped_titles("input"),
        f"Transfer functions, {sample_time.described(system.dt)}",
    )
