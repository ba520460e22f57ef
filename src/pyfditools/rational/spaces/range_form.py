"""Range bases with chosen zeros, and inner-outer factors (Oara and Varga, 2000).

Both come from one orthogonal reduction of the system pencil, which leaves the output rows alone::

    [ Ag - lambda Eg        *          *    *  ]    the right structure and the zeros not chosen
    [       0         Ab - lambda Eb   Bb   *  ]    Eb invertible
    [       0               0          0    Bn ]    Bn invertible
    [       0               Cb         Db   *  ]

(Ab, Eb, Bb, Cb, Db) is then a basis of the range.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._arguments import Array
from ..._errors import AccuracyError
from ...pencils import ranks, regions
from ...pencils.dislocation import place
from ...pencils.kronecker import Levels, split
from ...pencils.pencil import Pencil
from ...pencils.regions import Dynamics
from ...pencils.schur import ordered_schur_form
from ...systems.balancing import balance, rescaled, with_even_gains
from ...systems.realization import Realization
from ...systems.reduction import without_rounding
from ...systems.response import Response, discrepancy, sampled_rank, values_at
from .. import riccati
from ..accuracy import verified

#: The finite zeros that each choice takes, by their side of the boundary, and the infinite ones.
ZEROS = {
    "none": ((), False),
    "all": ((-1, 0, 1), True),
    "finite": ((-1, 0, 1), False),
    "infinite": ((), True),
    "stable": ((-1,), False),
    "unstable": ((1,), None),  # infinity is unstable in discrete time only
    "s-unstable": ((0, 1), True),
}


class SpecialForm(NamedTuple):
    """The pencil carries Q' as `columns[0]`, and [C D] and Z as `rows`."""

    pencil: Pencil
    leading: int
    order: int
    rank: int
    algebraic: int
    boundary: int  # finite zeros on the boundary
    infinite: int  # infinite zeros, if they are on the boundary

    @property
    def _columns(self) -> slice:
        return slice(self.leading, self.leading + self.order + self.rank)

    def basis(self, dt: float) -> Realization:
        stop = self.pencil.shape[0] - self.algebraic
        rows, columns = slice(stop - self.order, stop), self._columns
        a, b = np.hsplit(self.pencil.m[rows, columns], [self.order])
        c, d = np.hsplit(self.pencil.rows[0][:, columns], [self.order])
        g = Realization(a, b, c, d, self.pencil.n[rows, columns][:, : self.order], dt)
        return without_rounding(g, *[self.pencil.m] * 2, *[self.pencil.rows[0]] * 2, self.pencil.n)

    def cofactor(self, g: Realization, weights: Array) -> Realization:
        """On the states of G, the map from its input to `weights` [x; u] of the basis."""
        c, d = np.hsplit(weights @ self.pencil.rows[1][:, self._columns].T, [g.order])
        return g.with_(c=c, d=d)


def _compress_to_the_right(pencil: Pencil, block: Array, rank: int) -> None:
    """Make a view of the leading columns [0 X], with X of this width."""
    width = block.shape[1]
    if rank:
        pencil.transform_columns(np.linalg.svd(block)[2][::-1].T, slice(width))
    block[:, : width - rank] = 0


def special_form(g: Realization, zeros: str, band: float, levels: Levels) -> SpecialForm:
    """For a G that is controllable at infinity. `band` is the half-width of the boundary."""
    n, m = g.b.shape
    output = np.hstack([g.c, g.d])
    pencil = Pencil(
        np.hstack([g.a, g.b]), np.hstack([g.full_e, 0 * g.b]), [np.eye(n)], [output, np.eye(n + m)]
    )
    # 1. The algebraic equations go last.
    dynamic = n if g.e is None else ranks.rank(g.e, levels.n)
    if dynamic < n:
        pencil.transform_rows(np.linalg.svd(g.full_e)[0])
        pencil.n[dynamic:] = 0
        _compress_to_the_right(pencil, pencil.m[dynamic:], n - dynamic)
    # 2. Under the kernel of [C D] lies a pencil with all zeros and the right structure.
    width = m + dynamic
    seen = ranks.rank(output[:, :width], levels.m)
    _compress_to_the_right(pencil, output[:, :width], seen)
    kernel = pencil.block(0, 0, dynamic, width - seen)

    # 3. The chosen zeros join the left structure at the bottom.
    sides, infinite_too = ZEROS[zeros]
    backward = g.discrete if infinite_too is None else infinite_too
    # The rank of the descriptor part now stands for that of D, so it has the same threshold.
    parts = split(kernel.flipped() if backward else kernel, Levels(levels.m, levels.m))
    finite = parts.finite.flipped() if backward else parts.finite
    located: list[Array] = []

    def stays(values: Array) -> Array:
        located.append(regions.sides(values, g.discrete, band))
        return ~np.isin(located[0], sides)

    left_over = ordered_schur_form(finite, stays)
    # When flipped, the left structure that the second sweep found is our right structure.
    top, leading = (x + left_over for x in (parts.left if backward else parts.mixed).shape)

    # 4. What is left has a descriptor part of full row rank.
    order, rest = dynamic - top, pencil.n[top:dynamic, leading:width]
    if order:
        z = scipy.linalg.qr(rest.T)[0]
        pencil.transform_columns(z, slice(leading, width))
        rest[:, order:] = 0
    counts = int((located[0] == 0).sum()), 0 if g.discrete else sum(parts.mixed.jordan_sizes)
    return SpecialForm(pencil, leading, order, width - leading - order, n - dynamic, *counts)


def checked_form(g: Realization, zeros: str, band: float, tol: float) -> SpecialForm:
    """The form of a balanced G, with its rank and G = R X confirmed on a grid."""
    samples = Response(g).sample()
    rank = sampled_rank(samples)

    def attempt(relative: float) -> tuple[SpecialForm, float]:
        scale = ranks.threshold(relative, g.a, g.b, g.c, g.d, g.full_e)
        form = special_form(
            g, zeros, band, Levels(scale, ranks.descriptor_threshold(tol, g.full_e))
        )
        if form.rank < 0 or (not tol and form.rank != rank):
            raise AccuracyError(ranks.UNDECIDED)
        rest = form.cofactor(g, np.eye(form.rank, form.order + form.rank, form.order))
        r, (x, rounding) = (
            values_at(form.basis(g.dt), samples.points),
            Response(rest).with_floors(samples.points),
        )
        # The poles of R are arbitrary. Near them it magnifies the rounding in the values of X.
        magnified = np.linalg.norm(r, axis=(1, 2))[:, None] * rounding
        return form, discrepancy(samples._replace(sizes=samples.sizes + magnified), r @ x)

    return verified(attempt, tol, "the range")


class Factorization(NamedTuple):
    """Some rows of a system equal `basis` times the last rows of `extended`, on its states."""

    basis: Realization
    extended: Realization
    boundary: int
    infinite: int
    residual: float = 0.0

    @property
    def rank(self) -> int:
        return self.basis.inputs

    @property
    def cofactor(self) -> Realization:
        return self.extended[self.extended.outputs - self.rank :, :]

    @property
    def nonstandard(self) -> bool:
        return bool(self.boundary or self.infinite)


def factorize(
    g: Realization,
    rows: Sequence[int] | slice = slice(None),
    *,
    zeros: str = "unstable",
    inner: bool = True,
    offset: float | None = None,
    tol: float = 0.0,
    scaling: bool = True,
    stable: bool = False,
) -> Factorization:
    """By default the inner-outer factorization of some rows of a controllable G, in any units.

    A basis that is not `inner` has arbitrary poles, unless it is to be `stable`.
    """
    balanced = balance(g)
    whole, time, rows = (
        balanced.system,
        balanced.time,
        rows if isinstance(rows, slice) else list(rows),
    )
    form = checked_form(whole[rows, :], zeros, regions.band(offset, time), tol)
    basis = rescaled(form.basis(g.dt), 1 / balanced.outputs[rows], 1.0).without_e()
    weights, residual = np.eye(form.rank, form.order + form.rank, form.order), 0.0
    if inner:
        basis, solution = riccati.made_inner(basis, slice(None), scaling)
        weights = solution.factor @ np.hstack([-solution.gain, np.eye(form.rank)])
        residual = solution.residual
    elif stable and basis.order:
        dynamics = Dynamics(g.discrete, *((0.9, 0.5) if g.discrete else (-0.1, -1.0)))
        gain = place(basis.a, basis.full_e, basis.b, dynamics).F
        basis, weights = basis.with_feedback(gain), np.hstack([-gain, np.eye(form.rank)])
    rest = form.cofactor(whole, weights)
    extended = whole.with_(c=np.vstack([whole.c, rest.c]), d=np.vstack([whole.d, rest.d]))
    units = np.r_[1 / balanced.outputs, np.ones(form.rank)]
    return Factorization(
        with_even_gains(rescaled(basis, 1.0, 1.0, 1 / time)),
        with_even_gains(rescaled(extended, units, 1 / balanced.inputs, 1 / time)),
        form.boundary,
        form.infinite,
        residual,
    )
