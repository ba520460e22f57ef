"""The diagonal factor M that makes X M stable and proper (Varga, 2005, section V.5)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._arguments import SQRT_EPS, Array
from ..._errors import AccuracyError
from ...pencils import ranks, regions
from ...pencils.dislocation import Placement
from ...pencils.regions import Dynamics
from ...pencils.schur import SingularPencilError, eigenvalues
from ...systems.balancing import balance, balance_inputs, rescaled, with_even_gains
from ...systems.fractions import Fraction
from ...systems.realization import Realization, diagonal, side_by_side
from ...systems.reduction import minimal, minimal_balanced
from ...systems.response import grid, values_at
from ...systems.splitting import split
from ..factorizations.coprime import factor

#: `Placement` passes an infinite pole as a finite number above this.
INFINITE = 1e99
# A real part this far below the slowest time scale is too small to mirror.
_ON_BOUNDARY = 1e-3
# The relative damping that such a pole gets instead.
_BOUNDARY_DAMPING = 0.1
# A roll-off starts this many times above the fastest time scale, to leave the gains alone.
_ROLL_OFF = 10
# Two realizations of X M agree if they differ by this share of each column's peak.
_AGREEMENT = 1e-9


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


def cancel_bad_poles(
    x: Realization,
    dynamics: Dynamics,
    offset: float | None = None,
    balanced: bool = False,
    reduce: bool = True,
) -> tuple[Realization, Realization]:
    """X M and M, for the M of least order that removes the bad poles of X.

    If X was computed from `balanced` data, its states are left as they are. A minimal X needs no
    `reduce`.
    """
    scaled = balance_inputs(x) if balanced else balance(x)
    local, width = dynamics.in_time_unit(scaled.time), regions.band(offset, scaled.time)
    default = dynamics.margin == regions.default_margin(dynamics.discrete)

    def is_good(values: Array) -> Array:
        stable = (regions.sides(values, x.discrete, width) < 0) & ~local.unwanted(values)
        return stable if default else stable & ~local.moving(values)

    g = minimal_balanced(scaled.system) if reduce else scaled.system
    factors = factor(g, is_good, _Cancellation(local), 0.0, ranks.ROUNDING).without_nondynamic()
    m = rescaled(
        factors.denominator().without_e(), scaled.inputs, 1 / scaled.inputs, 1 / scaled.time
    )
    return scaled.restore(factors.numerator.without_e()), with_even_gains(m)


def column_updates(
    x: Realization, dynamics: Dynamics, offset: float | None = None, balanced: bool = False
) -> ColumnUpdates:
    """Each column is offered all the poles of `dynamics`."""
    pairs = [cancel_bad_poles(x[:, [j]], dynamics, offset, balanced) for j in range(x.inputs)]
    return ColumnUpdates([column for column, _ in pairs], [scalar for _, scalar in pairs])


def joined_columns(
    x: Realization, update: ColumnUpdates, balanced: bool = False
) -> tuple[Realization, Realization]:
    """X M and M. Columns share their states again, as far as they can."""
    if not update.scalars:
        return minimal(x), Realization.identity(0, x.dt)
    m = diagonal(update.scalars)
    if update.trivial and x.e is None:
        return x.right_multiplied(m.d), m
    whole = side_by_side(update.columns)
    if balanced and m.inputs > 1:
        whole = _stable_product(x, m, update.columns) or whole
    scaled = balance_inputs(whole) if balanced else balance(whole)
    return scaled.restore(minimal_balanced(scaled.system)), m


def _stable_product(
    x: Realization, m: Realization, columns: list[Realization]
) -> Realization | None:
    """X M without the poles that M cancels, if that is as accurate as the separate columns.

    Those hold a copy each of the other poles, which a reduction often fails to merge.
    """
    product = balance_inputs(with_even_gains(x) @ with_even_gains(m))
    try:
        part, _ = split(product.system, lambda v: regions.sides(v, x.discrete, SQRT_EPS) < 0)
    except (AccuracyError, SingularPencilError):
        return None
    g = product.restore(part.without_e()).with_(d=np.hstack([column.d for column in columns]))
    points = grid(eigenvalues(g.a), g.discrete)
    exact = np.concatenate([values_at(column, points) for column in columns], axis=2)
    errors, peaks = (
        np.linalg.norm(v, axis=1).max(0) for v in (values_at(g, points) - exact, exact)
    )
    return g if (errors <= _AGREEMENT * peaks).all() else None


def roll_off(update: ColumnUpdates, wanted: Array, dynamics: Dynamics) -> ColumnUpdates:
    """A further lag for each wanted column whose scalar is not yet strictly proper."""
    lag = cancel_bad_poles(Fraction(np.array([1.0, 0]), np.ones(1)).realization(0.0), dynamics)[1]
    unit = Realization.identity(1, 0.0)
    needed = [lag if w and m.d.any() else unit for w, m in zip(wanted, update.scalars, strict=True)]
    return ColumnUpdates([x @ m for x, m in zip(update.columns, needed, strict=True)], needed)
