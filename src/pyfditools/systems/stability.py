"""Demands on the poles of an argument. Each error names the pole, and the option that decides."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._arguments import EPS, Array
from .._errors import NoSolutionError
from .._kernels.schur import decoupling
from ..pencils import ranks, regions
from ..pencils.schur import ordered_schur_form
from .balancing import balance
from .realization import Realization
from .reduction import minimal, standard_if_proper
from .structure import pole_structure

# A pole this many times its rounding error from the boundary is no rounded integrator,
_DISTINCT = 10.0
# and from this many times on it is known well enough to compute with.
_RESOLVED = 1e3
# SLICOT's Lyapunov solvers need this distance from the boundary, relative to the size of A.
_SOLVABLE = 4 * EPS
# A residue this far below the largest is what rounding leaves of a hidden mode.
_HIDDEN = 16 * EPS
# Rank decisions judge a mode by its residue, and not by its gain, which is residue / distance.
# Nearer to the boundary than this, in a balanced model, they could drop a gain that matters.
_SLOW = 1e-3


def _poles_and_sides(g: Realization, offset: float | None) -> tuple[Array, Array, int, str]:
    """The finite poles, their sides, the number of infinite ones, and how the band was set."""
    balanced = balance(g)
    spectrum, width = pole_structure(balanced.system), regions.band(offset, balanced.time)
    sides = regions.sides(spectrum.finite, g.discrete, width)
    poles = spectrum.finite * balanced.time
    return poles, sides, spectrum.infinite, f"offset = {width * balanced.time:.2g}"


def require_off_boundary(g: Realization, name: str, offset: float | None) -> None:
    poles, sides, infinite, option = _poles_and_sides(g, offset)
    if infinite and not g.discrete:
        raise NoSolutionError(
            f"{name} is improper: it has a pole at infinity, which counts as on the stability "
            "boundary; give it a roll-off, or lower tol if its E is only nearly singular"
        )
    if (sides == 0).any():
        pole = regions.describe(poles[sides == 0][0])
        raise NoSolutionError(
            f"{name} has the pole {pole} on the stability boundary ({option}); split that mode "
            "off with gsdec, or damp it"
        )


class _Modes(NamedTuple):
    """The poles of a standard system, with a mask for each verdict."""

    poles: Array
    stable: Array  # outside the boundary band, or within the default one and resolved
    slow: Array
    doubtful: Array  # neither fit to count as stable, nor explained as a hidden mode


def _modes(g: Realization, offset: float | None) -> _Modes:
    """Tell slow modes from integrators that rounding has moved, by first-order error bounds."""
    balanced = balance(g)
    h = balanced.system
    poles, left, right = scipy.linalg.eig(h.a, left=True, check_finite=False)
    left = left.conj()
    overlap = abs((left * right).sum(axis=0))
    # Entry by entry, since the slow poles of a modal or graded A are known to all their digits.
    uncertainty = EPS * abs(h.a) @ abs(right) + abs(h.a @ right - right * poles)
    error = (abs(left) * uncertainty).sum(axis=0) / overlap
    residues = np.linalg.norm(h.c @ right, axis=0) * np.linalg.norm(h.b.T @ left, axis=0) / overlap
    scale = np.fmin(residues.max(), ranks.size(h.b) * ranks.size(h.c))
    distance = -regions.excess(poles, g.discrete)

    visible = residues > scale * np.maximum(_HIDDEN, ranks.NEGLIGIBLE * distance)
    genuine = visible & (distance > _DISTINCT * error)
    stable = regions.sides(poles, g.discrete, regions.band(offset, balanced.time)) < 0
    if offset is None:
        stable |= genuine & (distance > np.maximum(_RESOLVED * error, _SOLVABLE * ranks.size(h.a)))
    return _Modes(poles * balanced.time, stable, distance < _SLOW, genuine & ~stable)


def _stable_part(g: Realization, modes: _Modes) -> Realization:
    """The term of G with the stable modes, split off without any rank decision."""
    balanced = balance(g)
    pencil = balanced.system.state_pencil()

    def is_stable(values: Array) -> Array:
        return modes.stable[abs(values[:, None] * balanced.time - modes.poles).argmin(axis=1)]

    k = ordered_schur_form(pencil, is_stable)
    if 0 < k < g.order:
        b = pencil.columns[0]
        b[:k] += decoupling(pencil.m, pencil.n, k)[1] @ b[k:]
    whole = Realization.from_pencil(pencil, balanced.system.d, g.dt)
    return balanced.restore(whole.states(slice(k)))


def stable_realization(
    g: Realization, name: str, offset: float | None = None, advice: str | None = None
) -> Realization:
    """A standard and stable realization of an argument, which may have hidden unstable modes.

    Slow modes are kept or refused, and never dropped as hidden merely because they are slow.
    The `advice` replaces the mention of `offset`, for callers that have no such option.
    """
    g = standard_if_proper(g)
    if g.e is not None:
        raise ValueError(
            f"{name} must be stable, but is improper: it has a pole at infinity, "
            f"as its E is singular; {advice or 'give it a roll-off'}"
        )
    _, sides, _, option = _poles_and_sides(g, offset)
    if (sides < 0).all() or (modes := _modes(g, offset)).stable.all():
        return g
    offending = modes.poles[modes.doubtful]
    if not len(offending):
        smaller = minimal(g)
        left = _modes(smaller, offset) if smaller.order else None
        if left is None or left.stable.all():
            return _stable_part(g, modes) if (modes.stable & modes.slow).any() else smaller
        offending = left.poles[~left.stable]
    worst = offending[np.argmax(regions.excess(offending, g.discrete))]
    refusal = f"{name} must be stable, but has the pole {regions.describe(worst)}"
    if offset is None and regions.excess(worst, g.discrete) < 0:
        remedy = advice or "split that mode off with gsdec, or damp it"
        raise ValueError(f"{refusal}, which is too near the stability boundary; {remedy}")
    reason = f" (the margin is {option})" if advice is None else f"; {advice}" * bool(advice)
    raise ValueError(refusal + reason)
