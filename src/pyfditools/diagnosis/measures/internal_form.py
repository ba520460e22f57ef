"""The internal form of a given filter on a given plant."""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatch
from typing import TypeVar, overload

import numpy as np

from ..._kernels.entry import public
from ...systems.balancing import rescaled, with_even_gains
from ...systems.modal import is_clearly_minimal
from ...systems.realization import Realization
from ...systems.reduction import minimal
from ...systems.signals import Signals
from ...systems.system import System, SystemLike, adapted, as_system
from ..model.fault_model import FaultModel
from ..model.groups import BankLike
from .forms import FormsLike, Periodic, first_periodic, is_bank
from .verification import DrivenFilter, filter_realization

P = TypeVar("P", bound=Periodic)

# An input whose relative gain is below this is decoupled, and gets exact zeros.
ROUNDING = 1e-12


def measured_plant(model: FaultModel) -> Realization:
    """[G; I 0] in balanced units."""
    g = model.plant
    feed = np.eye(len(model.controls), g.inputs)
    return g.with_(c=np.vstack([g.c, np.zeros((len(feed), g.order))]), d=np.vstack([g.d, feed]))


def internal_form(loop: DrivenFilter, silent: Sequence[int] = ()) -> System:
    """Q [G; I 0], with exact zeros for the `silent` inputs and for mere rounding."""
    model = loop.model
    kept = loop.gains(range(model.plant.inputs)) > ROUNDING
    kept[list(silent)] = False
    q: Realization = with_even_gains(loop.filter.scaled(1 / loop.peak))
    product = q @ measured_plant(model).right_multiplied(np.diag(1.0 * kept))
    if not is_clearly_minimal(product):
        product = minimal(product)
    r = with_even_gains(rescaled(product, loop.peak, model.units[model.width :], 1 / model.time))
    return System(r, model.inputs, Signals(r.outputs).as_group("residuals"))


@singledispatch
def form_on_plant(_: object, Q: object, name: str, sysf: object) -> System | Periodic:
    """Dispatches on `first_periodic`, for which periodic systems register their own."""
    plant = as_system(sysf, "sysf")
    model = FaultModel(plant)
    return internal_form(DrivenFilter(model, filter_realization(Q, name, plant, model)))


# A constant matrix is a sequence too, so the overloads overlap.
@overload
def fdIFeval(Q: SystemLike, sysf: SystemLike) -> System: ...  # type: ignore[overload-overlap]
@overload
def fdIFeval(Q: BankLike, sysf: SystemLike) -> list[System | None]: ...  # type: ignore[overload-overlap]
@overload
def fdIFeval(Q: P, sysf: SystemLike | P) -> P: ...
@overload
def fdIFeval(Q: SystemLike, sysf: P) -> P: ...  # type: ignore[overload-overlap]
@overload
def fdIFeval(Q: Sequence[SystemLike | P | None], sysf: SystemLike | P) -> list[P | None]: ...
@public
def fdIFeval(
    Q: FormsLike, sysf: SystemLike | Periodic
) -> System | Periodic | Sequence[System | Periodic | None]:
    """Compute the internal form R = Q [G; I 0] of a filter, or of a bank, on any plant.

    R is the filter driven by the plant: the response of its residual to each of the plant's inputs.

    Parameters
    ----------
    Q : System, PeriodicSystem, or a sequence of them
        Filters with the inputs [y; u]. A None in a bank gives None.
    sysf : System or PeriodicSystem
        The plant, with the input groups of `fdimodset`. It need not be the one of the design.

    Returns
    -------
    System, PeriodicSystem, or a list of them
        A minimal realization, with all groups of the plant. An input that is decoupled to rounding
        has a column of exact zeros. If a filter or the plant is periodic, so is R, with their least
        common period; it is then minimal only if it is causal.

    Notes
    -----
    The function of this name in A. Varga's FaultDetectionTools.jl. On an unstable plant, R is
    stable only if the filter cancels those poles to within rounding. The R of a synthesis needs no
    such cancellation.

    Examples
    --------
    >>> nominal, actual = (fdi.fdimodset(fdi.tf(k, [1, 1]), controls=0, faults=0) for k in (1, 1.1))
    >>> R = fdi.fdIFeval(fdi.efdsyn(nominal).Q, actual)
    >>> round(R[:, "controls"].norm(np.inf), 6)
    0.1
    """
    plant, periodic = adapted(sysf, "sysf", Q), first_periodic(sysf, Q)
    if not is_bank(Q):
        return form_on_plant(periodic, Q, "Q", plant)
    return [
        None if q is None else form_on_plant(periodic, q, f"Q[{i}]", plant) for i, q in enumerate(Q)
    ]
