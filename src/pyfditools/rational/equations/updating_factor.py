"""The diagonal factor M that makes X M stable and proper (Varga, 2005, section V.5)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._arguments import Array
from ...pencils import ranks, regions
from ...pencils.dislocation import Placement
from ...pencils.kronecker import Levels
from ...pencils.regions import Dynamics
from ...pencils.schur import deflate_infinite, ordered_schur_form
from ...systems.balancing import balance, balance_inputs, rescaled, with_even_gains
from ...systems.fractions import Fraction
from ...systems.nondynamic import eliminate_nondynamic, with_unit_e
from ...systems.realization import Realization, diagonal, side_by_side
from ...systems.reduction import HiddenModes, minimal, minimal_balanced, reduce_safely
from ..factorizations.coprime import factor

#: `Placement` passes an infinite pole as a finite number above this.
INFINITE = 1e99
# A real part this far below the slowest time scale is too small to mirror.
_ON_BOUNDARY = 1e-3
# The relative damping that such a pole gets instead.
_BOUNDARY_DAMPING = 0.1
# A roll-off starts this many times above the fastest time scale, to leave the gains alone.
_ROLL_OFF = 10
# Over this many steps, rounding cannot grow enough to hide a mode from a staircase.
_SHORT_STAIRCASE = 2


@dataclass(frozen=True)
class LeastChange(Dynamics):
    """Without `degree`, poles go where M changes a response least.

    Unstable ones are mirrored, those on the boundary are damped a little, and infinite ones become
    a roll-off. `speeds` are the slowest and the fastest time scale of the problem.
    """

    speeds: tuple[float, float] = (1.0, 1.0)

    @property
    def leaves_rest(self) -> bool:
        return False

    def in_time_unit(self, time: float) -> LeastChange:
        plain = super().in_time_unit(time)
        speeds = self.speeds[0] / time, self.speeds[1] / time
        return replace(
            self, margin=plain.margin, degree=plain.degree, poles=plain.poles, speeds=speeds
        )

    def edge(self, value: complex) -> complex:
        if self.degree is not None:
            return replace(self, margin=-np.inf).plain.edge(value)
        if abs(value) > INFINITE:
            return 0j if self.discrete else complex(-_ROLL_OFF * self.speeds[1])
        s = np.log(value + 0j) if self.discrete else value
        damping = (
            abs(s.real)
            if abs(s.real) > _ON_BOUNDARY * self.speeds[0]
            else _BOUNDARY_DAMPING * max(abs(s), self.speeds[0])
        )
        return value * np.exp(-s.real - damping) if self.discrete else complex(-damping, s.imag)

    @property
    def plain(self) -> Dynamics:
        return Dynamics(self.discrete, self.margin, self.degree, self.poles)


class _Cancellation(Placement):
    """Each roll-off has the gain 1 at frequency 0."""

    def infinite(self, a: float) -> tuple[float, float]:
        pole = super().infinite(a)[0]
        e = a / (pole - self.targets.dynamics.discrete)
        return pole * e, e


class ColumnUpdates(NamedTuple):
    """The columns of X M, and the scalars on the diagonal of M. All are standard."""

    columns: list[Realization]
    scalars: list[Realization]

    @property
    def trivial(self) -> bool:
        return not any(m.order for m in self.scalars)

    def then(self, other: ColumnUpdates) -> ColumnUpdates:
        """After `other` has updated our columns once more."""
        return ColumnUpdates(
            other.columns, [a @ b for a, b in zip(self.scalars, other.scalars, strict=True)]
        )

    def scaled(self, factors: list[float]) -> ColumnUpdates:
        return ColumnUpdates(
            *([g.scaled(k) for g, k in zip(part, factors, strict=True)] for part in self)
        )


def _good_poles(dynamics: Dynamics, time: float, offset: float | None) -> Callable[[Array], Array]:
    """The test for the poles that may stay, in this unit of time."""
    local, width = dynamics.in_time_unit(time), regions.band(offset, time)
    default = dynamics.margin == regions.default_margin(dynamics.discrete)

    def is_good(values: Array) -> Array:
        stable = (regions.sides(values, dynamics.discrete, width) < 0) & ~local.unwanted(values)
        return stable if default else stable & ~local.moving(values)

    return is_good


def _cancelled(
    g: Realization, is_good: Callable[[Array], Array], dynamics: Dynamics
) -> tuple[Realization, Realization]:
    """G M and M, for a minimal, balanced G."""
    if not g.order:
        return g, Realization.identity(g.inputs, g.dt)
    factors = factor(g, is_good, _Cancellation(dynamics), 0.0, ranks.ROUNDING).without_nondynamic()
    return factors.numerator.without_e(), factors.denominator().without_e()


def cancel_bad_poles(
    x: Realization, dynamics: Dynamics, offset: float | None = None, reduce: bool = True
) -> tuple[Realization, Realization]:
    """X M and M, for the M of least order that removes the bad poles of X.

    A minimal X needs no `reduce`.
    """
    scaled = balance(x)
    product, m = _cancelled(
        minimal_balanced(scaled.system) if reduce else scaled.system,
        _good_poles(dynamics, scaled.time, offset),
        dynamics.in_time_unit(scaled.time),
    )
    m = rescaled(m, scaled.inputs, 1 / scaled.inputs, 1 / scaled.time)
    return scaled.restore(product), with_even_gains(m)


def column_updates(
    x: Realization, dynamics: Dynamics, offset: float | None = None
) -> ColumnUpdates:
    """Each column is offered all the poles of `dynamics`."""
    pairs = [cancel_bad_poles(x[:, [j]], dynamics, offset) for j in range(x.inputs)]
    return ColumnUpdates([column for column, _ in pairs], [scalar for _, scalar in pairs])


def joined_columns(x: Realization, update: ColumnUpdates) -> tuple[Realization, Realization]:
    """X M and M. Columns share their states again, as far as they can."""
    if not update.scalars:
        return minimal(x), Realization.identity(0, x.dt)
    m = diagonal(update.scalars)
    if update.trivial and x.e is None:
        return x.right_multiplied(m.d), m
    scaled = balance(side_by_side(update.columns))
    return scaled.restore(minimal_balanced(scaled.system)), m


def _cascade(x: Realization, is_good: Callable[[Array], Array]) -> tuple[Realization, Realization]:
    """X = X1 X2, where the standard X1 has the good poles and X2 all others."""
    pencil = x.state_pencil()
    infinite = sum(deflate_infinite(pencil.flipped(), Levels.relative(pencil, 0)))
    k = ordered_schur_form(pencil.diagonal(0, x.order - infinite), is_good)
    g = Realization.from_pencil(pencil, x.d, x.dt)
    a, b, c = g.a[:k], g.b[:k], g.c
    if g.e is not None:
        # The first states absorb a multiple of the others, whose derivatives then drop out.
        a, b, e = (np.linalg.solve(g.e[:k, :k], y) for y in (a, b, g.e[:k, k:]))
        a, c = (np.hstack([y[:, :k], y[:, k:] - y[:, :k] @ e]) for y in (a, c))
    wires = np.eye(k + x.outputs)
    first = Realization(a[:, :k], wires[:k], c[:, :k], wires[k:], None, x.dt)
    second = g.states(slice(k, None))
    return first, second.with_(c=np.vstack([a, c])[:, k:], d=np.vstack([b, x.d]))


def stabilized_columns(x: Realization, dynamics: Dynamics) -> tuple[Realization, list[Realization]]:
    """X M and the diagonal of M, for a minimal X that was computed from balanced data.

    The columns never get copies of the good poles, which a reduction would often fail to merge.
    """
    scaled, is_good = balance_inputs(x), _good_poles(dynamics, 1.0, None)
    good, bad = _cascade(scaled.system, is_good)
    if not bad.order:
        return x.without_e(), [Realization.identity(1, x.dt)] * x.inputs
    tests = HiddenModes(observability=False, modal=bad.order > _SHORT_STAIRCASE)
    columns, scalars = [], []
    for j in range(x.inputs):
        own = reduce_safely(bad[:, [j]], tests, through=good).system
        column, m = _cancelled(with_unit_e(*eliminate_nondynamic(own)), is_good, dynamics)
        columns.append(column)
        scalars.append(with_even_gains(m))
    return scaled.restore(good @ side_by_side(columns)), scalars


def roll_off(update: ColumnUpdates, wanted: Array, dynamics: Dynamics) -> ColumnUpdates:
    """A further lag for each wanted column whose scalar is not yet strictly proper."""
    lag = cancel_bad_poles(Fraction(np.array([1.0, 0]), np.ones(1)).realization(0.0), dynamics)[1]
    unit = Realization.identity(1, 0.0)
    needed = [lag if w and m.d.any() else unit for w, m in zip(wanted, update.scalars, strict=True)]
    return ColumnUpdates([x @ m for x, m in zip(update.columns, needed, strict=True)], needed)
