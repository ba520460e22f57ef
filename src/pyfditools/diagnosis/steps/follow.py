"""The Follow step: the factor that makes some columns of P equal to a reference, and then M.

It works on the dual of P, where a further factor acts from the right, in balanced units.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arguments import Array
from ..._errors import NoSolutionError
from ...pencils.regions import Dynamics
from ...rational.equations.generator import Solutions, constrained, least_order
from ...rational.equations.updating_factor import ColumnUpdates, column_updates, joined_columns
from ...systems.balancing import balance_inputs, rescaled, unit_factors
from ...systems.fractions import to_fraction
from ...systems.norms import standard_peak
from ...systems.realization import Realization, side_by_side
from ...systems.reduction import minimal_balanced
from ...systems.response import direct_values
from ...systems.system import System
from ..model.fault_model import FaultModel

# A DC gain below this share of the peak gain is a zero at frequency 0, blurred by rounding.
_ZERO_DC_GAIN = 1e-7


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
        x, condition, gain = minimal_balanced(every.particular), 1.0, every.gain
    return Followed(rescaled(x, 1.0, 1 / given.inputs), max(condition, gain))


def _normalizer(m: Realization, rule: str, row: int) -> float:
    """The factor that scales one entry of M, which is in the user's unit of time."""
    if not m.order:
        return 1 / m.d.item()
    peak, dc = standard_peak(m).gain, direct_values(m, np.array([complex(m.discrete)])).item().real
    vanishes = abs(dc) <= _ZERO_DC_GAIN * peak
    if rule == "dcgain" and vanishes:
        raise NoSolutionError(
            f"normalize='dcgain' is impossible: row {row} of a stable filter must vanish "
            "at frequency 0"
        )
    if rule == "dcgain":
        return 1 / dc
    leading = to_fraction(m).num[0]
    return 1 / leading if rule == "gain" else np.sign(leading if vanishes else dc) / peak


def stabilize_rows(
    x: Realization, model: FaultModel, dynamics: Dynamics, normalize: str
) -> tuple[Realization, Realization]:
    """X M and the diagonal M that makes it stable and proper, scaled as asked."""
    update: ColumnUpdates = column_updates(x, dynamics.in_time_unit(model.time), balanced=True)
    scalars = [rescaled(m, 1.0, 1.0, 1 / model.time) for m in update.scalars]
    factors = [_normalizer(m, normalize, i) for i, m in enumerate(scalars)]
    return joined_columns(x, update.scaled(factors), balanced=True)


def published_apart(
    model: FaultModel,
    q: Realization,
    r: Realization,
    groups: tuple[str, ...],
    rows: Array | float = 1.0,
) -> tuple[System, System]:
    """From Q and an R with all inputs, in balanced units. Each gets the states that it needs."""
    kept = np.isin(np.arange(r.inputs), model.inputs.group(*groups))
    q, r = (_trimmed(g) for g in (q, r.right_multiplied(np.diag(1.0 * kept))))
    whole = rescaled(model.in_user_units(side_by_side([q, r])), rows, 1.0)
    own = model.published(whole.states(slice(q.order)), groups)[0]
    return own, model.published(whole.states(slice(q.order, None)), groups)[1]


def _trimmed(g: Realization) -> Realization:
    """Without hidden states. The rows may differ much in size."""
    scaled = balance_inputs(g.transpose)
    return scaled.restore(minimal_balanced(scaled.system)).transpose
