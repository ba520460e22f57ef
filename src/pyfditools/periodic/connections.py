"""Stacking and feedback of periodic systems."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from .. import _arguments as arguments
from .._kernels.entry import public
from ..systems.connections import (
    bank_members,
    diagonal_arguments,
    named_by_member,
    stack_arguments,
    stacked_bank,
)
from ..systems.signals import Signals, inputs_of, outputs_of
from ..systems.system import System
from .cycle import blocks, diagonal, side_by_side, stacked
from .system import (
    PeriodicLike,
    PeriodicSystem,
    common_period,
    cycle_of,
    require_same,
    standard_cycle,
    with_cycle,
)

#: Beyond this condition number of I - D, closing the loop would leave hardly a correct digit.
_ILL_POSED = 1e13


def _operands(systems: Sequence[object]) -> list[PeriodicSystem]:
    if not systems:
        raise TypeError("systems must be a list of one or more systems")
    return common_period({f"systems[{k}]": g for k, g in enumerate(systems)})


@public
def hstack(systems: PeriodicLike | Sequence[PeriodicLike], *more: PeriodicLike) -> PeriodicSystem:
    """Put periodic systems side by side.

    Parameters
    ----------
    systems, *more : PeriodicSystem or System
        One list of systems, or the systems as separate arguments. They must have the same outputs
        at each step.

    Returns
    -------
    PeriodicSystem

    Examples
    --------
    >>> fdi.periodic.hstack([fdi.periodic.pss([0.5, 0.8], 1, 1), 2]).shape
    (1, 2)
    """
    parts = _operands(stack_arguments(systems, more))
    for g in parts:
        require_same(parts[0].output_mask, g.output_mask, "the outputs of the systems")
    sides = (
        Signals.joined([inputs_of(g) for g in parts]),
        reduce(Signals.merged, [outputs_of(g) for g in parts]),
    )
    return PeriodicSystem(side_by_side([cycle_of(g) for g in parts]), parts[0].dt, *sides)


@public
def vstack(systems: PeriodicLike | Sequence[PeriodicLike], *more: PeriodicLike) -> PeriodicSystem:
    """Stack periodic systems.

    Parameters
    ----------
    systems, *more : PeriodicSystem or System
        One list of systems, or the systems as separate arguments. They must have the same inputs at
        each step.

    Returns
    -------
    PeriodicSystem

    Examples
    --------
    >>> fdi.periodic.vstack([fdi.periodic.pss([0.5, 0.8], 1, 1), 2]).shape
    (2, 1)
    """
    parts = _operands(stack_arguments(systems, more))
    for g in parts:
        require_same(parts[0].input_mask, g.input_mask, "the inputs of the systems")
    sides = (
        reduce(Signals.merged, [inputs_of(g) for g in parts]),
        Signals.joined([outputs_of(g) for g in parts]),
    )
    return PeriodicSystem(stacked([cycle_of(g) for g in parts]), parts[0].dt, *sides)


def any_stacked_bank(value: object, name: str) -> System | PeriodicSystem:
    """As `stacked_bank`, where the system or some members may be periodic."""
    if isinstance(value, PeriodicSystem):
        return value
    if not (isinstance(value, list | tuple) and any(isinstance(x, PeriodicSystem) for x in value)):
        return stacked_bank(value, name)
    given = bank_members(value, name)
    parts = common_period({f"{name}[{k}]": x for k, x in given.items()})
    return named_by_member(vstack(parts), dict(zip(given, parts, strict=True)))


@public
def block_diag(*systems: PeriodicLike | Sequence[PeriodicLike]) -> PeriodicSystem:
    """Put periodic systems on a diagonal.

    Parameters
    ----------
    *systems : PeriodicSystem or System
        Separate arguments, or one list.

    Returns
    -------
    PeriodicSystem

    Examples
    --------
    >>> fdi.periodic.block_diag(fdi.periodic.pss([0.5, 0.8], 1, 1), 2).shape
    (2, 2)
    """
    parts = _operands(diagonal_arguments(systems))
    sides = (
        Signals.joined([inputs_of(g) for g in parts]),
        Signals.joined([outputs_of(g) for g in parts]),
    )
    return PeriodicSystem(diagonal([cycle_of(g) for g in parts]), parts[0].dt, *sides)


@public
def feedback(sys1: PeriodicLike, sys2: PeriodicLike = 1, sign: int = -1) -> PeriodicSystem:
    """Close the loop y = G (r + sign H y).

    Parameters
    ----------
    sys1, sys2 : PeriodicSystem or System
        G and H, both causal. A scalar H acts on every output.
    sign : {-1, 1}, optional

    Returns
    -------
    PeriodicSystem

    Examples
    --------
    >>> loop = fdi.periodic.feedback(fdi.periodic.pss([1, 2], 1, 1), 0.5)
    >>> loop.multipliers().values.real.round(10)
    array([0.75])
    """
    plant, controller = common_period({"sys1": sys1, "sys2": sys2})
    plant = with_cycle(plant, standard_cycle(plant, "sys1"))
    loop = cycle_of(with_cycle(controller, standard_cycle(controller, "sys2")) * plant)
    g, loop = cycle_of(plant), loop.scaled(arguments.choice(sign, "sign", (-1, 1)))
    require_same(loop.output_mask, g.input_mask, "the outputs of sys2 and the inputs of sys1")
    difference = np.eye(g.inputs) - loop.d
    if g.inputs and (posed := np.linalg.cond(difference) < _ILL_POSED).min() == 0:
        raise ValueError(
            f"the loop is ill-posed at step k = {posed.argmin()}, where its "
            "feedthroughs leave the signals undetermined; put a delay in the loop"
        )
    inverse = np.linalg.inv(difference)
    c = (
        blocks([[np.zeros((g.period, g.outputs, loop.order - g.order)), g.c]])
        + g.d @ inverse @ loop.c
    )
    closed = loop.with_(
        a=loop.a + loop.b @ inverse @ loop.c,
        b=loop.b @ inverse,
        c=c,
        d=g.d @ inverse,
        output_mask=g.output_mask,
    )
    return with_cycle(plant, closed)
