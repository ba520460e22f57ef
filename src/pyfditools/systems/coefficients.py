"""Coefficients of a scalar transfer function, verified against its frequency response."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arguments import EPS, Array
from .._errors import AccuracyError, AccuracyWarning, warn
from .factored import Factored, Formula
from .fractions import Fraction, polynomial, to_fraction
from .realization import Realization
from .reduction import minimal
from .response import boundary_points, bounded_values, common_grid
from .structure import pole_structure

# Coefficients that reproduce the response this well are not worth improving.
_EXACT = 1e-12
# Beyond this relative error, fewer than six digits of the response are right.
_ACCEPTABLE = 1e-6
# The rounding that each state adds to a coefficient of order 1.
_ROUNDING = 10 * EPS


class _Reference(NamedTuple):
    """The response, and its modulus with a floor where rounding dominates."""

    points: Array
    values: Array
    sizes: Array

    @classmethod
    def of(cls, g: Realization) -> _Reference:
        points = common_grid([g])
        if g.discrete:  # a long filter varies evenly over the circle, not by decades
            omega = (np.arange(g.order) + np.sqrt(0.5)) * np.pi / max(g.order, 1)
            points = np.r_[points, boundary_points(omega, 1.0)]
        values, sizes = (x.ravel() for x in bounded_values(g, points))
        finite = np.isfinite(sizes)
        return cls(points[finite], values[finite], sizes[finite])

    def error(self, x: Fraction) -> float:
        values = np.polyval(x.num, self.points) / np.polyval(x.den, self.points)
        errors = np.nan_to_num(abs(values - self.values) / self.sizes, nan=np.inf, posinf=np.inf)
        return float(errors.max()) if len(errors) else np.inf


def _markov_parameters(g: Realization) -> Array:
    """D, C B, C A B, ... up to the order of a standard system."""
    parameters, state = [g.d[0, 0]], g.b[:, 0]
    for _ in range(g.order):
        parameters.append(g.c[0] @ state)
        state = g.a @ state
    return np.array(parameters)


def _finite_response(g: Realization) -> Iterator[Fraction]:
    """The taps of an FIR filter, which are its impulse response. Nothing for another system."""
    if not g.discrete or g.e is not None:
        return
    # Rounding scatters a repeated pole at 0 widely, but hardly changes its polynomial.
    poles, level = pole_structure(g).finite, _ROUNDING * g.order
    if abs(polynomial(poles)[1:]).max(initial=0) <= level:
        taps = _markov_parameters(g)
        if poles.any():
            taps[abs(taps) <= level * abs(taps).max()] = 0
        yield Fraction.of(taps, np.eye(1, len(taps))[0])


def _candidates(g: Realization) -> Iterator[Fraction]:
    """Fractions in lowest terms with a monic denominator, by methods that fail differently."""
    yield from _finite_response(g)
    g = minimal(g)
    yield from _finite_response(g)
    yield (from_roots := to_fraction(g))
    if g.e is None:
        # The numerator is the denominator times the expansion at infinity, and needs no zeros.
        den = polynomial(pole_structure(g).finite)
        num = np.convolve(den, _markov_parameters(g))[: len(den)]
        yield Fraction.of(num[-len(from_roots.num) :], den)
        yield Fraction.of(num, den)


def _best(g: Realization, formula: Formula | None) -> tuple[Fraction, float]:
    """The coefficients, and the largest relative error of their response."""
    if isinstance(formula, Fraction) and g.order == formula.order:
        return formula.monic(), 0.0  # nothing cancelled, and these coefficients define the system
    reference = _Reference.of(g)
    best, least = None, np.inf
    for x in [formula.expanded()] if isinstance(formula, Factored) else _candidates(g):
        error = reference.error(x)
        # A later method must be clearly better, since it may leave rounding in place of zeros.
        if best is None or (error < least / 2 and (least > _ACCEPTABLE or _same_degrees(x, best))):
            best, least = x, error
        if least <= _EXACT:
            break
    assert best is not None
    return best, least


def _same_degrees(x: Fraction, y: Fraction) -> bool:
    return (len(x.num), len(x.den)) == (len(y.num), len(y.den))


def verified_fractions(g: Realization, formula: Formula | None) -> list[list[Fraction]]:
    """The entries of G, with a warning if they do not reproduce its response."""
    found = {(i, j): _best(g[[i], [j]], formula) for i, j in np.ndindex(g.d.shape)}
    remedy = "keep the state-space form, or work with poles() and zeros()"
    if not all(np.isfinite(np.r_[x.num, x.den]).all() for x, _ in found.values()):
        raise AccuracyError(f"the coefficients of the transfer function overflow; {remedy}")
    worst = max(found, key=lambda entry: found[entry][1], default=None)
    if worst is not None and (error := found[worst][1]) > _ACCEPTABLE:
        which = "this system" if len(found) == 1 else f"entry {worst} of this system"
        warn(
            f"polynomials cannot represent {which} accurately: their frequency response has a "
            f"relative error of {error:.1e}; {remedy}",
            AccuracyWarning,
        )
    return [[found[i, j][0] for j in range(g.inputs)] for i in range(g.outputs)]
