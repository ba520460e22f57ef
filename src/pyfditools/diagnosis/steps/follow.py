"""The Follow step: the factor that makes some columns of P equal to a reference, and then M.

It works on the dual of P, where a further factor acts from the right, in balanced units.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._arguments import TINY, Array
from ..._errors import NoSolutionError
from ...pencils import ranks, regions
from ...pencils.regions import Dynamics
from ...pencils.schur import eigenvalues
from ...rational.equations.generator import Solutions, constrained, least_order
from ...rational.equations.updating_factor import INFINITE, LeastChange, stabilized_columns
from ...systems.balancing import balance_inputs, rescaled, unit_factors
from ...systems.cayley import warped
from ...systems.norms import standard_peak
from ...systems.realization import Realization, diagonal, side_by_side
from ...systems.reduction import minimal_balanced
from ...systems.response import boundary_points, direct_values, values_at
from ...systems.system import System
from ..model.fault_model import FINELY_SAMPLED, FaultModel
from ..model.yardstick import FAST
from .whiten import ON_BOUNDARY

# A DC gain below this share of the peak gain is a zero at frequency 0, blurred by rounding.
_ZERO_DC_GAIN = 1e-7
# A pole this near to the image of infinity is at infinity.
_AT_INFINITY = 1e-9
# A feedthrough below this share of the peak gain is rounding.
_ZERO_FEEDTHROUGH = 1e-12
# A leading coefficient below this share of the others is a delay, blurred by rounding.
_DELAY = 1e-6
# A negative pole beyond this modulus rings for tens of samples.
_RINGING = 0.9


@dataclass(frozen=True)
class _Inversion(LeastChange):
    """For the poles of an inverse. Those at or near infinity go to the last of the `speeds`.

    Sampling gives a plant zeros near z = -1 and beyond, which stand for its zeros at infinity.
    """

    slowest: float = -np.inf  # the least decay
    fastest: float = np.inf

    def _remote(self, values: Array) -> Array:
        if self.discrete:
            return (values.real < 0) & (abs(values) > _RINGING) & (abs(values.imag) < -values.real)
        return abs(values) > self.fastest

    def unwanted(self, values: Array) -> Array:
        return self._remote(values) | (abs(regions.excess(values, self.discrete)) < self.slowest)

    def edge(self, value: complex) -> complex:
        remote = abs(value) > INFINITE or self._remote(np.array([value]))[0]
        if self.degree is not None:
            return complex(self.degree) if remote else super().edge(value)
        lag = complex(np.exp(-self.speeds[1]) if self.discrete else -self.speeds[1])
        return lag if remote else super().edge(value)


@dataclass(frozen=True)
class _Warped(Dynamics):
    """The `rule` for poles in z, applied to poles in w = (z - center) / (1 - center z)."""

    rule: Dynamics | None = None
    center: float = 0.0

    @classmethod
    def of(cls, rule: Dynamics, center: float) -> _Warped:
        poles = tuple((z - center) / (1 - center * z) for z in rule.poles)
        return cls(True, rule.margin, rule.degree, poles, rule, center)

    @property
    def leaves_rest(self) -> bool:
        return False

    def _in_z(self, w: Array) -> Array:
        w = np.where(abs(w) < INFINITE, w, INFINITE)
        below = 1 + self.center * w
        return np.where(abs(below) > _AT_INFINITY, (w + self.center) / (below + TINY), 2 * INFINITE)

    def in_time_unit(self, time: float) -> _Warped:
        return self

    def unwanted(self, values: Array) -> Array:
        assert self.rule
        return self.rule.unwanted(self._in_z(values))

    def moving(self, values: Array, greedy: bool = False) -> Array:
        assert self.rule
        return self.rule.moving(self._in_z(values), greedy)

    def edge(self, value: complex) -> complex:
        assert self.rule
        z = self.rule.edge(complex(self._in_z(np.array([value]))[0]))
        return (z - self.center) / (1 - self.center * z)


class Followed(NamedTuple):
    x: Realization
    condition: float


def follow(
    g: Realization, target: Realization, dynamics: Dynamics, least: bool, tol: float
) -> Followed:
    """G X without its last rows, where X makes those equal to the target."""
    own = g.outputs - target.outputs
    padded = target.left_multiplied(-np.eye(g.outputs, target.outputs, -own))
    # Balance only the equations and the target's inputs; the other rows keep their units.
    rows = np.r_[np.ones(own), unit_factors(np.hstack([g.c, g.d])[own:], 1)]
    given = balance_inputs(rescaled(padded, rows, 1.0))
    joint = side_by_side([rescaled(g, rows, 1.0), given.system])
    every: Solutions = constrained(joint, range(own, g.outputs), g.inputs, tol)
    every = replace(every, generator=every.generator[:own, :])
    if least and not every.unique:
        x, condition, gain = least_order(every, tol)
    else:
        every = every.with_inner_basis().with_poles(dynamics)
        x, condition, gain = minimal_balanced(every.standard_particular()), 1.0, every.gain
    return Followed(rescaled(x, 1.0, 1 / given.inputs), max(condition, gain))


def diagonal_gains(m: Realization) -> tuple[Array, Array]:
    """The DC gain of each entry of M, and roughly its peak gain."""
    poles = eigenvalues(m.a)
    omega = np.minimum(np.r_[abs(np.log(poles + TINY)), np.pi], np.pi) if m.discrete else abs(poles)
    dc = direct_values(m, np.array([complex(m.discrete)]))[0].diagonal()
    others = values_at(m, boundary_points(omega, float(m.discrete))).diagonal(0, 1, 2)
    return dc.real, abs(np.vstack([dc, others, m.d.diagonal()])).max(axis=0)


def vanishes(dc: Array, peak: Array) -> Array:
    return abs(dc) <= _ZERO_DC_GAIN * peak


def _leading(m: Realization) -> float:
    """The first Markov parameter that is more than rounding."""
    terms, x, size = [m.d.item()], m.b, ranks.size(m.a) or 1.0
    for _ in range(m.order):
        terms.append((m.c @ x).item() / size)
        x = m.a @ x / size
    least = (_DELAY if m.discrete else ranks.STAIRCASE) * np.abs(terms).max()
    k = int((np.abs(terms) > least).argmax())
    return float(terms[k] * size**k)


def normalizer(m: Realization, rule: str, row: int) -> float:
    """The factor that scales one entry of M, which is in the user's unit of time."""
    if not m.order:
        return 1 / m.d.item()
    if rule == "gain":
        return 1 / _leading(m)
    dc, peak = diagonal_gains(m)
    if rule == "dcgain" and vanishes(dc, peak).all():
        raise NoSolutionError(
            f"normalize='dcgain' is impossible: residual {row} of every stable filter returns to "
            "zero under a constant fault; add a sensor, or pass normalize='infnorm'"
        )
    if rule == "dcgain":
        return 1 / dc.item()
    sign = np.sign(_leading(m) if vanishes(dc, peak).all() else dc.item())
    return float(sign / standard_peak(m).gain)


class Updating(NamedTuple):
    """How M is chosen. With a `speed`, it mirrors unstable poles and rolls off at that speed."""

    dynamics: Dynamics
    normalize: str
    speed: float | None
    warp: bool

    def rule(self, model: FaultModel) -> Dynamics:
        local = self.dynamics.in_time_unit(model.time)
        rule = _Inversion(model.discrete, local.margin, local.degree, local.poles)
        if not self.speed:
            return rule
        return replace(
            rule,
            degree=None,
            speeds=(model.speeds[0], self.speed),
            slowest=ON_BOUNDARY * model.least_damping,
            fastest=FAST * max(model.speeds[-1], self.speed),
        )


class Stabilized(NamedTuple):
    x: Realization  # X M
    m: Realization
    condition: float


def is_finely_sampled(model: FaultModel) -> bool:
    return model.discrete and model.typical_speed < FINELY_SAMPLED


def follow_stably(
    g: Realization, target: Realization, model: FaultModel, updating: Updating, least: bool
) -> Stabilized:
    """As `follow`, times the diagonal M that makes X stable and proper, scaled as asked.

    A finely sampled G all but vanishes at infinity, so that its inverse would hang on rank
    decisions. It is inverted in a variable whose infinity lies at the plant's own speed.
    """
    rule, center = updating.rule(model), 0.0
    if updating.warp and is_finely_sampled(model):
        center = float(np.exp(-model.typical_speed))
        g, target, rule = warped(g, center), warped(target, center), _Warped.of(rule, center)
    x, condition = follow(g, target, rule, least, 0.0)
    x, scalars = stabilized_columns(x, rule)
    scalars = [_unwarped(m, center) for m in scalars]
    factors = [
        normalizer(rescaled(m, 1.0, 1.0, 1 / model.time), updating.normalize, i)
        for i, m in enumerate(scalars)
    ]
    x = x.right_multiplied(np.diag(factors))
    m = diagonal([m.scaled(factor) for m, factor in zip(scalars, factors, strict=True)])
    return Stabilized(warped(x, -center) if center else x, m, condition)


def _unwarped(m: Realization, center: float) -> Realization:
    """One entry of M, without the rounding that would pass for its leading coefficient."""
    if not center:
        return m
    m = warped(m, -center)
    return m.with_(d=m.d * (abs(m.d) > _ZERO_FEEDTHROUGH * diagonal_gains(m)[1]))


def published_apart(
    model: FaultModel,
    q: Realization,
    r: Realization,
    groups: tuple[str, ...],
    rows: Array | float = 1.0,
) -> tuple[Iterator[System], System]:
    """From Q and an R with all inputs, in balanced units. Each gets the states that it needs.

    Q then comes again with all its states, if it has lost any. One that hardly shows in Q can
    still matter once Q cancels the plant.
    """

    def published(q: Realization, r: Realization) -> tuple[System, System]:
        whole = rescaled(model.in_user_units(side_by_side([q, r])), rows, 1.0)
        return model.published(whole, groups)

    kept = np.isin(np.arange(r.inputs), model.inputs.group(*groups))
    r, smaller = _trimmed(r.right_multiplied(np.diag(1.0 * kept))), _trimmed(q)
    choices = [smaller] + [q] * (smaller.order < q.order)
    return (
        (published(x, r.states(slice(0)))[0] for x in choices),
        published(q.states(slice(0)), r)[1],
    )


def _trimmed(g: Realization) -> Realization:
    """Without hidden states. The rows may differ much in size."""
    scaled = balance_inputs(g.transpose)
    return scaled.restore(minimal_balanced(scaled.system)).transpose
