"""Demands on the poles of an argument. Each error names the pole, and the option that decides."""

from __future__ import annotations

import numpy as np

from .._arguments import Array
from .._errors import NoSolutionError
from ..pencils import regions
from .balancing import balance
from .realization import Realization
from .reduction import minimal, standard_if_proper
from .structure import pole_structure


def _located(g: Realization, offset: float | None) -> tuple[Array, Array, int, str]:
    """The finite poles, their sides, the number of infinite ones, and how the band was set."""
    balanced = balance(g)
    spectrum, width = pole_structure(balanced.system), regions.band(offset, balanced.time)
    sides = regions.sides(spectrum.finite, g.discrete, width)
    poles = spectrum.finite * balanced.time
    return poles, sides, spectrum.infinite, f"offset = {width * balanced.time:.2g}"


def require_off_boundary(g: Realization, name: str, offset: float | None) -> None:
    poles, sides, infinite, option = _located(g, offset)
    if infinite and not g.discrete:
        raise NoSolutionError(
            f"{name} is improper: it has a pole at infinity, which is on the stability boundary "
            "(tol decides the rank of E)"
        )
    if (sides == 0).any():
        pole = regions.describe(poles[sides == 0][0])
        raise NoSolutionError(f"{name} has the pole {pole} on the stability boundary ({option})")


def stable_realization(
    g: Realization, name: str, offset: float | None = None, advice: str | None = None
) -> Realization:
    """A standard and stable realization of an argument, which may have hidden unstable modes.

    The `advice` replaces the mention of `offset`, for callers that have no such option.
    """
    g = standard_if_proper(g)
    if g.e is not None:
        raise ValueError(
            f"{name} must be stable, but is improper: it has a pole at infinity, "
            f"as its E is singular{f'; {advice}' if advice else ' (see tol in gss2ss)'}"
        )
    if (_located(g, offset)[1] < 0).all():
        return g
    poles, sides, _, option = _located(g := minimal(g), offset)
    if (sides < 0).all():
        return g
    worst = poles[np.argmax(regions.excess(poles, g.discrete))]
    reason = f" (the margin is {option})" if advice is None else f"; {advice}" * bool(advice)
    raise ValueError(f"{name} must be stable, but has the pole {regions.describe(worst)}{reason}")
