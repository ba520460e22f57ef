"""Irreducible and minimal realizations: SLICOT's staircases, confirmed by the response."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arguments import EPS, Array
from .._errors import AccuracyError
from .._kernels.structure import controllable_part
from ..pencils import ranks
from ..pencils.kronecker import Levels
from ..pencils.schur import SingularPencilError, deflate_infinite
from ..pencils.staircase import deflate
from .balancing import balance
from .fidelity import value_and_sensitivity
from .modes import drop_finite_modes, drop_infinite_modes, suspect_modes
from .nondynamic import eliminate_nondynamic, residualized, with_unit_e
from .realization import Realization
from .response import Response, Samples, discrepancy

# A reduced model must agree with the original this well, column by column and point by point.
_AGREEMENT = 1e-9
# An error of this share of the peak gain is gross.
_GROSS = 1e-4
# How many points with a gross error are looked into.
_GROSS_POINTS = 3
# The relative error that an entry of a computed model may have.
_ENTRY_ERROR = 1e-12
# Beyond this order, our blocked staircase tells much sooner than SLICOT's that nothing is hidden.
_BLOCKED_ORDER = 300


def _drop_finite(g: Realization, level: float) -> Realization:
    large = g.e is None and g.order > _BLOCKED_ORDER
    if large and deflate(g[:0, :].input_pencil(), g.order, level).order == g.order:
        return g
    a, e, b, c = controllable_part(g.a, g.e, g.b, g.c, level)
    return Realization(a, b, c, g.d, e, g.dt)


def _drop_infinite(g: Realization, level: float) -> Realization:
    """With A and E exchanged. This takes the nonzero finite eigenvalues as well."""
    if g.e is None:
        return g
    swapped = _drop_finite(g.with_(a=g.e, e=g.a), level)
    return swapped.with_(a=swapped.full_e, e=swapped.a)


class HiddenModes(NamedTuple):
    """Which eigenvalues to remove."""

    controllability: bool = True
    observability: bool = True
    finite: bool = True
    infinite: bool = True
    modal: bool = True  # also test mode by mode, which costs several Schur forms


ALL = HiddenModes()


class Reduction(NamedTuple):
    system: Realization
    uncontrollable: int
    unobservable: int


def _one_side(
    g: Realization, level: float, tests: HiddenModes, suspects: Array | None = None
) -> Realization:
    """Without uncontrollable modes. The `suspects` are those of `suspect_modes`, if known."""
    passes: list[Callable[[Realization, float], Realization]] = []
    passes += [_drop_finite] * tests.finite + [_drop_infinite] * tests.infinite
    if tests.modal:
        passes += [drop_infinite_modes] * tests.infinite
        passes += [partial(drop_finite_modes, suspects=suspects)] * tests.finite
    for drop in passes:
        try:
            smaller = drop(g, level) if g.order else g
        except (AccuracyError, SingularPencilError):  # modes too close to be set apart
            continue
        # Rotations destroy exact zeros, so a pass that removes nothing is undone.
        g = smaller if smaller.order < g.order else g
    return g


def connected(g: Realization, tests: HiddenModes) -> Reduction:
    """Delete the states that no chain of nonzero entries links to an input, or to an output."""
    sizes = []
    for wanted in (tests.controllability, tests.observability):
        order = g.order
        if wanted and tests.finite and (g.e is None or (tests.infinite and g.e.diagonal().all())):
            links = (g.a != 0) | (g.full_e != 0)
            reached = front = g.b.any(axis=1)
            while front.any():
                front = links[:, front].any(axis=1) & ~reached
                reached = reached | front
            g = g if reached.all() else g.states(np.asarray(reached))
        sizes.append(order - g.order)
        g = g.transpose
    return Reduction(g, *sizes)


def without_rounding(g: Realization, *sources: Array) -> Realization:
    """Without the rounding that rotations leave of zeros, which a balancing would magnify.

    The sources are the matrices that were rotated into A, B, C, D and E.
    """
    a, b, c, d, e = (
        x * (abs(x) > 4 * EPS * ranks.size(whole))
        for x, whole in zip((g.a, g.b, g.c, g.d, g.full_e), sources, strict=True)
    )
    return Realization(a, b, c, d, e, g.dt)


def _with_exact_infinite_part(g: Realization, levels: Levels) -> Realization:
    """With the infinite eigenvalues first, held there by exact zeros in E."""
    if g.e is None or ranks.rank(g.e, levels.n) == g.order:
        return g
    pencil = g.state_pencil()
    deflate_infinite(pencil, levels)
    return Realization.from_pencil(pencil, g.d, g.dt)


def _reductions(g: Realization, tol: float, tests: HiddenModes) -> Iterator[Reduction]:
    """The reduction at one tolerance, or nothing if it removes nothing.

    What is neglected also disturbs E, where it would pass for fast dynamics. So E is cleaned at
    the same tolerance first, and then, in case those dynamics were real, at its usual one.
    """
    level = ranks.threshold(tol, g.a, g.b, g.c, g.full_e)
    unreached = unseen = None
    if tests == ALL and g.e is None:  # one eigendecomposition serves both sides
        unreached, unseen = suspect_modes(g, level)
    controllable = _one_side(g, level, tests, unreached) if tests.controllability else g
    if controllable is not g and unseen is not None and len(unseen):
        unseen = None  # a repeated eigenvalue is suspect on both sides until its copy has gone
    both = controllable
    if tests.observability:
        both = _one_side(controllable.dual, level, tests, unseen).dual
    if both.order == g.order:
        return
    removed = g.order - controllable.order, controllable.order - both.order
    pencil = g.state_pencil()
    for relative in (tol, 0.0) if both.e is not None else (tol,):
        try:
            clean = _with_exact_infinite_part(both, Levels.relative(pencil, relative))
        except SingularPencilError:
            clean = both
        yield Reduction(without_rounding(clean, g.a, g.b, g.c, 0 * g.d, g.full_e), *removed)


def _agrees(g: Realization, smaller: Realization, reference: Samples) -> bool:
    values = Response(smaller)(reference.points)
    if discrepancy(reference, values) > _AGREEMENT:
        return False
    # That allows for rounding relative to the largest entries, which excuses anything in a graded
    # model. So a gross error must also be one that rounding of each single entry could cause.
    errors, gains = (np.linalg.norm(x, axis=1) for x in (values - reference.values, values))
    excess = (errors / (_GROSS * gains.max(axis=0, initial=0) + _AGREEMENT)).max(axis=1, initial=0)
    for k in np.argsort(-excess)[: min(int((excess > 1).sum()), _GROSS_POINTS)]:
        with suppress(np.linalg.LinAlgError):
            value, sensitivity = value_and_sensitivity(g, reference.points[k])
            allowed = (
                _GROSS * gains.max(axis=0) + _AGREEMENT + _ENTRY_ERROR * sensitivity.max(axis=0)
            )
            if (abs(values[k] - value) > allowed).any():
                return False
    return True


def reduce_safely(
    g: Realization,
    tests: HiddenModes = ALL,
    first: float = 0.0,
    reference: Samples | None = None,
    through: Realization | None = None,
) -> Reduction:
    """Reduce a balanced system with the loosest tolerance that preserves its response.

    That is judged `through` a further system, if one follows G.
    """

    def seen(h: Realization) -> Realization:
        return h if through is None else through @ h

    for tol in filter(None, (first, *ranks.REDUCTION)):
        candidate = None
        for candidate in _reductions(g, tol, tests):
            reference = reference or Response(seen(g)).sample()
            if _agrees(seen(g), seen(candidate.system), reference):
                return candidate
        if candidate is None:
            break
    return Reduction(g, 0, 0)


def reduce_balanced(g: Realization, tol: float = 0.0, tests: HiddenModes = ALL) -> Reduction:
    return next(_reductions(g, tol, tests), Reduction(g, 0, 0)) if tol else reduce_safely(g, tests)


def reduce(g: Realization, tol: float = 0.0, tests: HiddenModes = ALL) -> Reduction:
    """Remove eigenvalues from any system. If there are none to remove, G itself comes back."""
    g, *disconnected = connected(g, tests)
    if not g.order:
        return Reduction(g, *disconnected)
    balanced = balance(g)
    smaller, *hidden = reduce_balanced(balanced.system, tol, tests)
    result = g if smaller.order == g.order else balanced.restore(smaller)
    return Reduction(result, disconnected[0] + hidden[0], disconnected[1] + hidden[1])


def irreducible(g: Realization, tol: float = 0.0) -> Realization:
    return reduce(g, tol).system


def minimal(g: Realization, tol: float = 0.0) -> Realization:
    """A minimal realization. It is standard exactly when G is proper."""
    if g.e is None:
        return irreducible(g, tol)
    balanced = balance(connected(g, ALL).system)
    return balanced.restore(minimal_balanced(balanced.system, tol))


def minimal_balanced(g: Realization, tol: float = 0.0) -> Realization:
    """For what was computed from balanced data. Balancing it again could magnify its rounding."""
    return with_unit_e(*eliminate_nondynamic(reduce_balanced(g, tol).system, tol))


def standard_if_proper(g: Realization) -> Realization:
    """A standard realization of a proper G, keeping its finite eigenvalues where that is easy."""
    simpler = residualized(g)
    return simpler if simpler.e is None else minimal(g)
