"""Coefficients of a scalar transfer function, verified against its frequency response."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._arguments import EPS, Array
from .._errors import AccuracyError, AccuracyWarning, warn
from .factored import Factored, Formula
from .fidelity import ACCEPTABLE, Reference
from .fractions import Fraction, expanded_roots, polynomial
from .realization import Realization
from .reduction import minimal
from .structure import pole_structure

# Coefficients that reproduce the response this well are not worth improving.
_EXACT = 1e-12
# The rounding that each state adds to a coefficient of order 1.
_ROUNDING = 10 * EPS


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


def _from_poles(g: Realization) -> Iterator[Fraction]:
    """With the numerator from the zeros, and then from the expansion at infinity."""
    yield (from_roots := expanded_roots(g))
    if g.e is None:
        den = polynomial(pole_structure(g).finite)
        num = np.convolve(den, _markov_parameters(g))[: len(den)]
        yield Fraction.of(num[-len(from_roots.num) :], den)
        yield Fraction.of(num, den)


def _candidates(g: Realization) -> Iterator[Fraction]:
    """Fractions with a monic denominator, by methods that fail in different ways."""
    yield from _finite_response(g)
    smallest = minimal(g)
    yield from _finite_response(smallest)
    yield from _from_poles(smallest)
    if smallest.order < g.order:  # the reduction may have taken a mode that matters
        yield from _from_poles(g)


def _same_degrees(x: Fraction, y: Fraction) -> bool:
    return (len(x.num), len(x.den)) == (len(y.num), len(y.den))


def _best(candidates: Iterator[Fraction], reference: Reference) -> tuple[Fraction, float]:
    """The coefficients to return, and the largest relative error of their response."""

    def judged(x: Fraction) -> tuple[Fraction, float]:
        num, den = (np.polyval(part, reference.points) for part in (x.num, x.den))
        return x, reference.error(num / den)

    best, least = judged(next(candidates))
    while least > _EXACT and (candidate := next(candidates, None)):
        x, error = judged(candidate)
        # Higher degrees may be mere rounding, so only a failure justifies them.
        if error < least and (_same_degrees(x, best) or error <= ACCEPTABLE < least):
            best, least = x, error
    return best, least


def verified_fractions(g: Realization, formula: Formula | None) -> list[list[Fraction]]:
    """The entries of G, with a warning if they do not reproduce its response."""
    if isinstance(formula, Fraction) and g.order == formula.order:
        return [[formula.monic()]]  # nothing has cancelled, so these coefficients are the system
    reference, found = Reference.of(g), {}
    for i, j in np.ndindex(g.d.shape):
        known = iter([formula.expanded()]) if isinstance(formula, Factored) else None
        found[i, j] = _best(known or _candidates(g[[i], [j]]), reference.entry(i, j))
    remedy = "keep the state-space form, or work with poles() and zeros()"
    if not all(np.isfinite(np.r_[x.num, x.den]).all() for x, _ in found.values()):
        raise AccuracyError(f"the coefficients of the transfer function overflow; {remedy}")
    worst = max(found, key=lambda entry: found[entry][1], default=None)
    if worst is not None and (error := found[worst][1]) > ACCEPTABLE:
        which = "this system" if len(found) == 1 else f"entry {worst} of this system"
        warn(
            f"polynomials cannot represent {which} accurately: their frequency response has a "
            f"relative error of {error:.1e}; {remedy}",
            AccuracyWarning,
        )
    return [[found[i, j][0] for j in range(g.inputs)] for i in range(g.outputs)]
