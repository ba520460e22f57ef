"""Series, parallel, stacking and feedback."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import numpy as np

from .. import _arguments as arguments
from .._kernels.entry import public
from .nondynamic import residualized
from .realization import Realization, diagonal, diagonal_blocks, side_by_side, stacked
from .signals import Signals, inputs_of, outputs_of
from .structure import is_regular
from .system import (
    System,
    SystemLike,
    add,
    connectable,
    is_model,
    multiply,
    realization_of,
    with_realization,
)


def _operands(systems: Iterable[SystemLike]) -> list[System]:
    if is_model(systems) or not np.iterable(systems):
        raise TypeError("systems must be a sequence of systems")
    parts = connectable({f"systems[{k}]": g for k, g in enumerate(systems)})
    if not parts:
        raise ValueError("systems is empty")
    return parts


@public
def series(*systems: SystemLike) -> System:
    """Connect systems so that the signal passes through them in the order given.

    Parameters
    ----------
    *systems : System
        ``series(G, H)`` is ``H * G``, as in MATLAB.

    Returns
    -------
    System

    Examples
    --------
    >>> fdi.series(fdi.tf(1, [1, 1]), [[1], [2]]).shape
    (2, 1)
    """
    return reduce(lambda first, then: multiply(then, first), _operands(systems))


@public
def parallel(*systems: SystemLike) -> System:
    """Feed systems the same input and add their outputs.

    Parameters
    ----------
    *systems : System
        Of one shape.

    Returns
    -------
    System

    Examples
    --------
    >>> fdi.parallel(fdi.tf(1, [1, 1]), 2)(0).real
    array([[3.]])
    """
    return reduce(add, _operands(systems))


def _shared(sides: Sequence[Signals], what: str) -> Signals:
    for k, side in enumerate(sides):
        if side.count != sides[0].count:
            raise ValueError(
                f"systems[{k}] has {side.count} {what}, but systems[0] has {sides[0].count}"
            )
    return reduce(Signals.merged, sides)


def _join(
    systems: Iterable[SystemLike],
    join: Callable[[list[Realization]], Realization],
    shared_inputs: bool = False,
    shared_outputs: bool = False,
) -> System:
    parts = _operands(systems)
    ins, outs = [inputs_of(g) for g in parts], [outputs_of(g) for g in parts]
    inputs = _shared(ins, "inputs") if shared_inputs else Signals.joined(ins)
    outputs = _shared(outs, "outputs") if shared_outputs else Signals.joined(outs)
    return System(join([realization_of(g) for g in parts]), inputs, outputs)


@public
def hstack(systems: Iterable[SystemLike]) -> System:
    """Put systems side by side, as [G1 G2] does in MATLAB.

    Parameters
    ----------
    systems : sequence of System
        With equal numbers of outputs. Input groups of one name merge.

    Returns
    -------
    System
        It has the states of all parts; `gminreal` removes those that repeat.

    Examples
    --------
    >>> fdi.hstack([fdi.tf(1, [1, 1]), 1]).shape
    (1, 2)
    """
    return _join(systems, side_by_side, shared_outputs=True)


@public
def vstack(systems: Iterable[SystemLike]) -> System:
    """Stack systems, as [G1; G2] does in MATLAB.

    Parameters
    ----------
    systems : sequence of System
        With equal numbers of inputs. Output groups of one name merge.

    Returns
    -------
    System
        It has the states of all parts; `gminreal` removes those that repeat.

    Examples
    --------
    >>> fdi.vstack([fdi.tf(1, [1, 1]), 1]).shape
    (2, 1)
    """
    return _join(systems, stacked, shared_inputs=True)


@public
def block_diag(*systems: SystemLike) -> System:
    """Put systems on a diagonal, as MATLAB's ``append`` does.

    Parameters
    ----------
    *systems : System
        Groups of one name merge.

    Returns
    -------
    System

    Examples
    --------
    >>> fdi.block_diag(fdi.tf(1, [1, 1]), np.eye(2)).shape
    (3, 3)
    """
    return _join(systems, diagonal)


@public
def feedback(sys1: SystemLike, sys2: SystemLike | None = None, sign: int = -1) -> System:
    """Close the loop y = G (r + sign H y).

    Parameters
    ----------
    sys1, sys2 : System
        G and H. The default H is the identity, and a scalar H acts on every output.
    sign : {-1, 1}, optional
        Negative or positive feedback.

    Returns
    -------
    System
        From r to y. It is improper if I - sign G H is singular at infinity.

    Examples
    --------
    >>> fdi.feedback(fdi.tf(1, [1, 0]), 3).poles().real
    array([-3.])
    """
    plant, controller = connectable({"sys1": sys1, "sys2": 1 if sys2 is None else sys2})
    (p, m), direction = plant.shape, arguments.choice(sign, "sign", (-1, 1))
    if controller.shape == (1, 1) and p == m:
        controller = multiply(controller, System(Realization.identity(p, plant.dt)))
    if controller.shape != (m, p):
        raise ValueError(f"sys2 must have shape {(m, p)} to close the loop, not {controller.shape}")

    # The plant's input joins the state, under the equation 0 = r - u + sign H G u.
    g, h = realization_of(plant), realization_of(controller)
    loop = h.scaled(direction) @ g
    a = np.block([[loop.a, loop.b], [loop.c, loop.d - np.eye(m)]])
    c = np.hstack([np.zeros((p, h.order)), g.c, g.d])
    e = diagonal_blocks(loop.full_e, np.zeros((m, m)))
    closed = Realization(a, np.eye(len(a), m, -loop.order), c, np.zeros((p, m)), e, g.dt)
    if not is_regular(closed):
        raise ValueError("the loop of sys1 and sys2 is ill-posed: I - sign G H is singular")
    return with_realization(plant, residualized(closed))
