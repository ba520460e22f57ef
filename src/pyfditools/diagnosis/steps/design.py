"""The steps that update P = [Q | R]. Each multiplies all of P from the left by one factor."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._arguments import Array
from ..._errors import AccuracyError
from ...pencils.regions import Dynamics
from ...rational.riccati import made_inner
from ...rational.spaces.staircase_basis import Basis, with_poles
from ...systems.balancing import rescaled
from ...systems.norms import smallest_column_peak
from ...systems.realization import Realization
from ...systems.reduction import HiddenModes, reduce_safely
from ...systems.response import direct_values
from ..model.fault_model import MODAL_ORDER, FaultModel
from ..model.yardstick import Yardstick


@dataclass(frozen=True)
class Design:
    """P, and the largest condition number or gain met on the way to it."""

    system: Realization
    condition: float = 1.0

    def then(self, system: Realization, condition: float = 1.0) -> Design:
        return Design(system, max(self.condition, condition))


def make_coinner(design: Design, yardstick: Yardstick) -> Design:
    """Give a basis, whose poles mean nothing, those of the yardstick's Kalman filter.

    They are stable and follow the plant's time scales, and no frequency is favoured.
    """
    dual, weights = design.system.dual, yardstick.weights / yardstick.weights.max()
    # A boundary mode that only an input without weight excites defeats the first choice.
    for chosen in (weights, np.ones(len(weights))):
        factors = np.where(chosen > 0, chosen, 1.0)
        with suppress(AccuracyError):
            inner = made_inner(rescaled(dual, factors, 1.0), np.flatnonzero(chosen).tolist())[0]
            return design.then(rescaled(inner, 1 / factors, 1.0).dual)
    return stabilize(design, Dynamics.stabilizing(dual.discrete))


def coinner_basis(basis: Basis, yardstick: Yardstick) -> Design:
    if (key := tuple(basis.degrees)) not in yardstick.flattened:
        yardstick.flattened[key] = make_coinner(Design(basis.system.dual), yardstick).system
    return Design(yardstick.flattened[key])


def stabilize(design: Design, dynamics: Dynamics, greedy: bool = False) -> Design:
    """Move poles by an output injection. `dynamics` is in balanced time."""
    dual, gain = with_poles(design.system.dual, dynamics, greedy)
    return design.then(dual.dual, gain)


def combine(design: Design, h: Array, tolmin: float) -> Design:
    """Multiply by a constant, and drop the states that this makes unobservable."""
    g = design.system.left_multiplied(h / np.linalg.norm(h))
    return design.then(
        reduce_safely(
            g, HiddenModes(controllability=False, modal=g.order <= MODAL_ORDER), tolmin
        ).system
    )


def scale(
    design: Design, model: FaultModel, faults: Sequence[int], frequencies: Array | None
) -> Design:
    """Convert to standard form in the user's units, and give the weakest fault the gain 1."""
    g = model.in_user_units(design.system.without_e())
    if not faults:
        return replace(design, system=g)
    channel = g[:, model.columns(faults)]
    if frequencies is not None and (frequencies == 0).any():
        gains = direct_values(channel, np.array([complex(g.discrete)]))[0].real
        largest = gains[abs(gains).argmax(axis=0), np.arange(len(faults))]
        weakest = float(largest[abs(largest).argmin()])
    else:
        weakest = smallest_column_peak(rescaled(channel, 1.0, 1.0, model.time))
    if not 0 < abs(weakest) < np.inf:
        raise AccuracyError("rounding wiped out the response to one of the faults")
    return replace(design, system=g.scaled(1 / weakest))
