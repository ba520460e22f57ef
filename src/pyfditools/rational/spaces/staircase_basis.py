"""A right nullspace basis in staircase form, with further rows carried along."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arguments import Array
from ..._errors import AccuracyError
from ...pencils import ranks
from ...pencils.dislocation import place
from ...pencils.kronecker import Levels
from ...pencils.pencil import Pencil, basic_form
from ...pencils.regions import Dynamics
from ...pencils.staircase import Staircase, blocks, deflate, normalize
from ...systems.modes import drop_constant_modes, drop_finite_modes
from ...systems.realization import Realization
from ...systems.response import Response, sampled_rank, values_at
from ..accuracy import product_error, verified

# In this many steps, rounding cannot grow enough to hide a zero.
_SHORT_STAIRCASE = 3
# Pivots only estimate that growth, so they must clear the threshold by this factor.
_CLEAR = 1e4
# Beyond this order, modes that are merely weak are too many to test.
_MOST_MODES = 60


@dataclass(frozen=True)
class Basis:
    """A system in normalized controllability staircase form. Column j has degree `degrees[j]`."""

    system: Realization
    staircase: Staircase
    zeros: int = 0  # how many finite ones were split off

    @property
    def degrees(self) -> list[int]:
        return self.staircase.indices

    @property
    def distinct_degrees(self) -> list[int]:
        return sorted(set(self.degrees))

    @cached_property
    def pivots(self) -> list[float]:
        """The smallest pivot of each step."""
        g, steps = self.system, self.staircase
        whole = np.concatenate([g.b, g.a], axis=1)
        return [
            min(map(abs, whole[rows, columns][::-1, ::-1].diagonal().tolist()), default=np.inf)
            for rows, columns in zip(blocks(steps.rho), steps.column_blocks, strict=True)
        ]

    def could_hide_zeros(self, level: float) -> bool:
        """Errors of this level grow by the size of the system over the pivot, at each step."""
        if len(self.staircase.rho) <= _SHORT_STAIRCASE:
            return False
        size = ranks.size(self.system.a, self.system.b)
        return size * math.prod(min(x / size, 1) for x in self.pivots) <= _CLEAR * level


def annihilate(g: Realization, rows: Sequence[int], tol: float) -> Basis:
    """G N for a balanced G, where N is a minimal proper basis of the right nullspace of some rows.

    Those rows come out as exact zeros. The others are carried through the reduction, so no product
    is formed and nothing has to cancel.
    """
    carried = np.concatenate([g.d, g.c], axis=1)
    carried[list(rows)] = 0
    whole = g[list(rows), :].system_pencil()
    pencil = Pencil(whole.m, whole.n, rows=[carried])
    levels = Levels.relative(pencil, tol)

    # Drop the left and infinite structure, and then the finite zeros.
    order = basic_form(pencil, ranks.descriptor_threshold(0, pencil.n))
    mixed = deflate(pencil.flipped(), order, levels.m, orthogonal=False)
    rest = pencil.flipped().block(*mixed.shape).flipped()
    basis = _controllable(rest, order - mixed.order, levels.m, g.dt)
    if basis.could_hide_zeros(levels.m):
        smaller = _without_overlooked_zeros(basis.system, levels.m)
        if smaller.order < basis.system.order:
            basis = _controllable(smaller.input_pencil(), smaller.order, levels.m, g.dt)
    return replace(basis, zeros=order - mixed.order - basis.system.order)


def _without_overlooked_zeros(g: Realization, level: float) -> Realization:
    """A long staircase can overlook a zero, which the test of its own mode does not."""
    if g.order > _MOST_MODES:  # sensors of rates, and integrators, put zeros at frequency 0
        return drop_constant_modes(g, level)
    # A generic feedback first moves the free poles away from it.
    gain = np.cos(np.arange(g.b.size) ** 2 + 0.5).reshape(-1, g.order)
    with contextlib.suppress(AccuracyError):
        return drop_finite_modes(g.with_feedback(gain / ranks.size(gain)), level)
    return g


def _controllable(pencil: Pencil, order: int, level: float, dt: float) -> Basis:
    staircase = deflate(pencil, order, level)
    normalize(pencil.block(0, 0, *staircase.shape), staircase)
    k, m, output = staircase.order, staircase.inputs, pencil.rows[-1]
    states = slice(m, m + k)
    a, b, e = pencil.m[:k, states], pencil.m[:k, :m], pencil.n[:k, states]
    return Basis(Realization(a, b, output[:, states], output[:, :m], e, dt), staircase)


def with_identity(g: Realization) -> Realization:
    """[I; G]."""
    m = g.inputs
    return g.with_(c=np.vstack([np.zeros((m, g.order)), g.c]), d=np.vstack([np.eye(m), g.d]))


def with_poles(
    g: Realization, dynamics: Dynamics | None, greedy: bool = False
) -> tuple[Realization, float]:
    """G X, where the invertible X moves poles of a controllable G. Also the norm of the gain."""
    if dynamics is None or not g.order:
        return g, 0.0
    gain, form = place(g.a, g.full_e, g.b, dynamics, ranks.threshold(ranks.PLACEMENT, g.b), greedy)
    if not form.naf:
        return g, 0.0
    output = (g.c + g.d @ gain) @ form.Z
    return Realization(form.Acl, form.Bcl, output, g.d, form.Ecl, g.dt), float(np.linalg.norm(gain))


def checked_basis(g: Realization, rows: int, tol: float) -> tuple[Basis, Array]:
    """[N; G2 N] for a balanced [G1; G2] whose G1 has this many rows, and its poles."""
    m, response = g.inputs, Response(g[:rows, :])
    samples = response.sample()
    rank, kept = sampled_rank(samples), np.r_[:m, m + rows : m + g.outputs]

    def attempt(relative: float) -> tuple[Basis, float]:
        basis = annihilate(with_identity(g), range(m, m + rows), relative)
        if not tol and basis.system.inputs != m - rank:
            raise AccuracyError(ranks.UNDECIDED)
        error = product_error(samples, values_at(basis.system[:m, :], samples.points), 0.0)
        return Basis(basis.system[kept, :], basis.staircase), error

    return verified(attempt, tol, "the nullspace"), response.poles
