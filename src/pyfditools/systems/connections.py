"""Series, parallel, stacking and feedback."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import TypeVar

import numpy as np

from .. import _arguments as arguments
from .._arguments import Indices
from .._kernels.entry import public
from .nondynamic import residualized
from .realization import Realization, diagonal, diagonal_blocks, side_by_side, stacked
from .signals import Labelled, Signals, inputs_of, outputs_of
from .structure import is_regular
from .system import (
    System,
    SystemLike,
    add,
    as_system,
    connectable,
    is_sequence_of_systems,
    multiply,
    realization_of,
    with_realization,
)

L = TypeVar("L", bound=Labelled)


def stack_arguments(first: object, more: Sequence[object]) -> list[object]:
    """The operands of hstack or vstack, where a lone iterable holds them."""
    alone = not more and not hasattr(first, "dt")
    return list(first) if alone and isinstance(first, Iterable) else [first, *more]


def diagonal_arguments(given: Sequence[object]) -> list[object]:
    """The operands of block_diag, where a lone list of numbers, or of rows, is one matrix."""
    if len(given) == 1 and (
        isinstance(lone := given[0], Iterator)
        or is_sequence_of_systems(lone)
        or (
            isinstance(lone, list | tuple) and any(hasattr(x, "dt") or np.ndim(x) > 1 for x in lone)
        )
    ):
        return list(lone)
    return list(given)


def _operands(systems: Iterable[object]) -> list[System]:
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
    systems: Iterable[object],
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
def hstack(systems: SystemLike | Iterable[SystemLike], *more: SystemLike) -> System:
    """Put systems side by side, as [G1 G2] does in MATLAB.

    Parameters
    ----------
    systems, *more : System
        One list of systems, or the systems as separate arguments.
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
    return _join(stack_arguments(systems, more), side_by_side, shared_outputs=True)


@public
def vstack(systems: SystemLike | Iterable[SystemLike], *more: SystemLike) -> System:
    """Stack systems, as [G1; G2] does in MATLAB.

    Parameters
    ----------
    systems, *more : System
        One list of systems, or the systems as separate arguments.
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
    return _join(stack_arguments(systems, more), stacked, shared_inputs=True)


@public
def block_diag(*systems: SystemLike | Iterable[SystemLike]) -> System:
    """Put systems on a diagonal, as MATLAB's ``append`` does.

    Parameters
    ----------
    *systems : System
        Separate arguments, or one list. A lone list of numbers, or of rows of numbers, is one
        constant matrix. Groups of one name merge.

    Returns
    -------
    System

    Examples
    --------
    >>> fdi.block_diag(fdi.tf(1, [1, 1]), np.eye(2)).shape
    (3, 3)
    """
    return _join(diagonal_arguments(systems), diagonal)


def bank_members(bank: Sequence[object], name: str) -> dict[int, object]:
    """The members that are not None, by their index."""
    members = {k: x for k, x in enumerate(bank) if x is not None}
    if not members:
        raise ValueError(f"{name} holds no system")
    return members


def named_by_member(stack: L, members: dict[int, L]) -> L:
    """A stacked bank whose unnamed outputs tell which member they belong to."""
    names = [
        own or f"residual {k}" + f".{i}" * (g.shape[0] > 1)
        for k, g in members.items()
        for i, own in enumerate(g.output_names or ("",) * g.shape[0])
    ]
    return stack.with_names(outputs=names)


def stacked_bank(value: object, name: str) -> System:
    """One system as it is, or the members of a bank one below the other."""
    if not is_sequence_of_systems(value):
        return as_system(value, name)
    given = bank_members(value, name)
    parts = connectable({f"{name}[{k}]": x for k, x in given.items()})
    return named_by_member(as_system(vstack(parts), name), dict(zip(given, parts, strict=True)))


@public
def feedback(
    sys1: SystemLike,
    sys2: SystemLike | None = None,
    sign: int = -1,
    *,
    feedin: Indices | None = None,
    feedout: Indices | None = None,
) -> System:
    """Close the loop y = G (r + sign H y).

    Parameters
    ----------
    sys1, sys2 : System
        G and H. The default H is the identity, and a scalar H acts on every output.
    sign : {-1, 1}, optional
        Negative or positive feedback.
    feedin, feedout : int, str or sequence of them, optional
        The inputs of G that H drives, and the outputs that it reads, by index, name or group. By
        default all. The result keeps all inputs and outputs of G.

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
    driven = inputs_of(plant).locate(slice(None) if feedin is None else feedin, "inputs")
    read = outputs_of(plant).locate(slice(None) if feedout is None else feedout, "outputs")
    if controller.shape == (1, 1) and len(driven) == len(read):
        controller = multiply(controller, System(Realization.identity(len(read), plant.dt)))
    if controller.shape != (shape := (len(driven), len(read))):
        raise ValueError(f"sys2 must have shape {shape} to close the loop, not {controller.shape}")

    # The plant's input joins the state, under the equation 0 = r - u + sign H G u.
    g, h = realization_of(plant), realization_of(controller)
    h = h.left_multiplied(np.eye(m)[:, driven]).right_multiplied(np.eye(p)[read])
    loop = h.scaled(direction) @ g
    a = np.block([[loop.a, loop.b], [loop.c, loop.d - np.eye(m)]])
    c = np.hstack([np.zeros((p, h.order)), g.c, g.d])
    e = diagonal_blocks(loop.full_e, np.zeros((m, m)))
    closed = Realization(a, np.eye(len(a), m, -loop.order), c, np.zeros((p, m)), e, g.dt)
    if not is_regular(closed):
        raise ValueError(
            "the loop of sys1 and sys2 is ill-posed: I - sign G H is singular, so the loop does "
            "not determine its signals; check the sign and the direct feedthrough"
        )
    return with_realization(plant, residualized(closed))
