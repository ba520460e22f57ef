"""All solutions of a linear rational equation, from a Kronecker-like form (Varga, 2005, V.2-4)."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._errors import AccuracyError, NoSolutionError
from ...pencils import ranks
from ...pencils.dislocation import place
from ...pencils.kronecker import Levels, kronecker_form
from ...pencils.pencil import Pencil
from ...pencils.regions import Dynamics
from ...systems.balancing import balance, rescaled, with_even_gains
from ...systems.realization import Realization, diagonal
from ...systems.reduction import minimal_balanced
from ...systems.response import Response, Samples, sampled_rank, values_at
from ...systems.splitting import split_polynomial
from ...systems.structure import pole_structure
from .. import riccati
from ..accuracy import product_error, verified
from ..spaces.covers import cover
from ..spaces.staircase_basis import with_identity

# Stable in either kind of time, and unlikely to coincide with a pole or zero of a model.
_LAG_POLE = -0.7319
# Dividing by an E with a smaller condition number leaves the rounding far below any rank decision.
_INVERTIBLE = 1e3


@dataclass(frozen=True)
class Solutions:
    """X0 + N Y for every Y, held as [X0 N]. The states are those of N, finite and infinite ones."""

    generator: Realization
    width: int  # of X0
    free: int
    finite: int
    gain: float = 0.0

    @property
    def particular(self) -> Realization:
        return self.generator[:, : self.width]

    def standard_particular(self) -> Realization:
        """X0, in standard form if its infinite states are constant multiples of the input.

        That is much faster to reduce.
        """
        g, k = self.particular, self.free + self.finite
        e = g.full_e
        if g.e is None or (k and np.linalg.cond(e[:k, :k]) > _INVERTIBLE):
            return g
        rest = -np.linalg.solve(g.a[k:, k:], g.b[k:])
        rates = np.linalg.norm(e[k:, k:] @ rest, axis=0)
        if (rates > ranks.descriptor_threshold(0, e) * np.linalg.norm(rest, axis=0)).any():
            return g
        # The finite states absorb a multiple of the input, whose derivative then drops out.
        shift = np.linalg.solve(e[:k, :k], e[:k, k:] @ rest)
        direct, finite = np.vstack([-shift, rest]), g.states(slice(k))
        return finite.with_(b=finite.b + g.a[:k] @ direct, d=g.d + g.c @ direct).without_e()

    @property
    def unique(self) -> bool:
        return self.generator.inputs == self.width

    def with_inner_basis(self) -> Solutions:
        """With the free poles that make N inner, which are stable and need no choice."""
        g, k = self.generator, self.free
        if not k:
            return self
        gain = np.zeros((g.inputs, g.order))
        with contextlib.suppress(AccuracyError):
            gain[self.width :, :k] = riccati.solve(
                g[:, self.width :].states(slice(k)).without_e()
            ).gain
        return replace(self, generator=g.with_feedback(gain))

    def with_poles(self, dynamics: Dynamics | None) -> Solutions:
        """Move the free poles."""
        g, k = self.generator, self.free
        if dynamics is None or not k:
            return self
        b = g.b[:k, self.width :]
        gain = np.zeros((g.inputs, g.order))
        gain[self.width :, :k] = place(
            g.a[:k, :k], g.full_e[:k, :k], b, dynamics, ranks.threshold(ranks.PLACEMENT, b)
        ).F
        return replace(self, generator=g.with_feedback(gain), gain=float(np.linalg.norm(gain)))


def constrained(g: Realization, rows: Sequence[int], unknowns: int, tol: float) -> Solutions:
    """G [X; I] for a balanced G, where X makes some rows vanish. That must be possible.

    Those rows come out as exact zeros, and the others are carried, as in `annihilate`.
    """
    rows, given = list(rows), slice(unknowns, None)
    carried, direct = np.hstack([g.d[:, :unknowns], g.c]), g.d[:, given].copy()
    carried[rows] = direct[rows] = 0
    whole = g[rows, :unknowns].system_pencil()
    right = np.vstack([g.b[:, given], g.d[rows, given]])
    pencil = Pencil(whole.m, whole.n, [right], [carried])
    levels = Levels(Levels.relative(pencil, tol).m, Levels.relative(pencil, 0).n)
    form = kronecker_form(pencil.flipped(), levels).flipped()

    free, order = int(form.mr.sum()), pencil.shape[0] - int(form.ml.sum())
    null = int(form.nr.sum()) - free
    states = slice(null, null + order)
    generator = Realization(
        pencil.m[:order, states],
        np.hstack([right[:order], pencil.m[:order, :null]]),
        carried[:, states],
        np.hstack([direct, carried[:, :null]]),
        pencil.n[:order, states],
        g.dt,
    )
    return Solutions(generator, g.inputs - unknowns, free, form.mf)


class Solution(NamedTuple):
    x: Realization
    condition: float = 1.0
    gain: float = 0.0


def _solution_by_cover(g: Realization, width: int, tol: float) -> Solution:
    proper, polynomial = split_polynomial(g)
    x, _, info = cover(proper, width, True, tol)
    gain = float(np.hypot(info.fnorm, info.gnorm))
    return Solution(x + polynomial[:, :width], info.tcond, gain)


def relative_degrees(x: Realization) -> list[int]:
    """For each column of a minimal, balanced X, the order of its pole at infinity."""
    if x.e is None:
        return [0] * x.inputs
    return [pole_structure(minimal_balanced(x[:, [j]])).infinite for j in range(x.inputs)]


def degree(x: Realization) -> int:
    """The McMillan degree of a minimal realization with E = diag(I, 0)."""
    return round(np.trace(x.full_e))


def least_order(solutions: Solutions, tol: float) -> Solution:
    """A cover chooses Y. It sees the fixed poles too, which often make the free ones needless."""
    g, width = solutions.generator, solutions.width
    best = _solution_by_cover(g, width, tol)
    best = best._replace(x=minimal_balanced(best.x))
    if best.x.e is None:
        return best
    # An improper X leaves room for an improper Y. Low-pass filters bring that within reach.
    one = np.ones((1, 1))
    lag, unit = (
        Realization(_LAG_POLE * one, one, one, 0 * one, None, g.dt),
        Realization.identity(1, g.dt),
    )
    lags = [unit] * g.inputs
    for j, count in enumerate(relative_degrees(best.x)):
        for _ in range(count):
            lags[j] = lags[j] @ lag
    other = _solution_by_cover(g @ diagonal(lags), width, tol)
    x = minimal_balanced(minimal_balanced(other.x) @ diagonal(lags[:width]).descriptor_inverse())
    return other._replace(x=x) if degree(x) < degree(best.x) else best


class Equation:
    """G X = F, from an irreducible [G F] in any units. `width` is that of G."""

    def __init__(self, joint: Realization, width: int, tol: float = 0.0) -> None:
        self.width, self.tol, self.balanced = width, tol, balance(joint)
        self.samples = samples = Response(self.balanced.system).sample()
        own = Samples(samples.points, samples.values[:, :, :width], samples.sizes[:, :width])
        self.rank, self.joint_rank = sampled_rank(own, tol), sampled_rank(samples, tol)

    def require_solvable(self) -> None:
        if self.joint_rank > self.rank:
            raise NoSolutionError(
                f"the equation has no solution: G has rank {self.rank}, but G and F together have "
                f"rank {self.joint_rank}; use grasol or glasol for the X with the least error"
            )

    def _error(self, x: Realization) -> float:
        values = values_at(x, self.samples.points)
        unit = np.broadcast_to(-np.eye(x.inputs), (len(values), x.inputs, x.inputs))
        return product_error(self.samples, np.concatenate([values, unit], axis=1), 0.0)

    def solve(
        self, dynamics: Dynamics | None = None, mindeg: bool = False, inner: bool = False
    ) -> tuple[Solution, Solutions]:
        """One minimal solution, and all of them. Both are in balanced units.

        With `inner`, the free poles start from the stable ones that keep the solution small.
        """
        g, m = self.balanced.system, self.width
        signs = np.diag(np.where(np.arange(g.inputs) < m, 1.0, -1.0))
        graph = with_identity(g.right_multiplied(signs))[
            np.r_[:m, g.inputs : g.inputs + g.outputs], :
        ]

        def attempt(relative: float) -> tuple[tuple[Solution, Solutions], float]:
            found = constrained(graph, range(m, graph.outputs), m, relative)
            found = replace(found, generator=found.generator[:m, :])
            if not self.tol and found.generator.inputs - found.width != m - self.rank:
                raise AccuracyError(ranks.UNDECIDED)
            if mindeg and not found.unique:
                one = least_order(found, relative)
            else:
                found = found.with_inner_basis() if inner else found
                found = found.with_poles(dynamics and dynamics.in_time_unit(self.balanced.time))
                one = Solution(minimal_balanced(found.particular, self.tol), 1.0, found.gain)
            return (one, found), self._error(one.x)

        return verified(attempt, self.tol, "the solution" + " of least order" * mindeg)

    def restored(self, x: Realization) -> Realization:
        """X, or [X N], in the user's units."""
        own, given = np.split(self.balanced.inputs, [self.width])
        columns = np.r_[1 / given, np.ones(x.inputs - len(given))]
        return with_even_gains(rescaled(x, own, columns, 1 / self.balanced.time))
