"""The internal form of a given filter on a given plant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast, overload

import numpy as np

from ..._kernels.entry import public
from ...systems.balancing import rescaled, with_even_gains
from ...systems.realization import Realization
from ...systems.reduction import minimal
from ...systems.signals import Signals
from ...systems.system import System, SystemLike, adapted, as_system, is_sequence_of_systems
from ..model.fault_model import FaultModel
from ..model.groups import BankLike
from .verification import DrivenFilter, filter_realization

# An input whose relative gain is below this is decoupled, and gets exact zeros.
_ROUNDING = 1e-12


def internal_form(loop: DrivenFilter, silent: Sequence[int] = ()) -> System:
    """Q [G; I 0], with exact zeros for the `silent` inputs and for mere rounding."""
    model, g = loop.model, loop.model.plant
    kept = loop.gains(range(g.inputs)) > _ROUNDING
    kept[list(silent)] = False
    feed = np.eye(len(model.controls), g.inputs)
    measured = g.with_(c=np.vstack([g.c, np.zeros((len(feed), g.order))]), d=np.vstack([g.d, feed]))
    q: Realization = with_even_gains(loop.filter.scaled(1 / loop.peak))
    product = minimal(q @ measured.right_multiplied(np.diag(1.0 * kept)))
    r = with_even_gains(rescaled(product, loop.peak, model.units[model.width :], 1 / model.time))
    return System(r, model.inputs, Signals(r.outputs).as_group("residuals"))


# A constant matrix is a sequence too, so the overloads overlap.
@overload
def fdIFeval(Q: SystemLike, sysf: SystemLike) -> System: ...  # type: ignore[overload-overlap]
@overload
def fdIFeval(Q: BankLike, sysf: SystemLike) -> list[System | None]: ...
@public
def fdIFeval(Q: SystemLike | BankLike, sysf: SystemLike) -> System | list[System | None]:
    """Compute the internal form R = Q [G; I 0] of a filter, or of a bank, on any plant.

    Parameters
    ----------
    Q : System or sequence of System
        Filters with the inputs [y; u]. A None in a bank gives None.
    sysf : System
        The plant, with the input groups of `fdimodset`. It need not be the one of the design.

    Returns
    -------
    System or list of System
        A minimal realization, with all groups of the plant. An input that is decoupled to rounding
        has a column of exact zeros.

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
    plant = as_system(adapted(sysf, "sysf", Q), "sysf")
    model = FaultModel(plant)

    def form(q: object, name: str) -> System:
        return internal_form(DrivenFilter(model, filter_realization(q, name, plant, model)))

    if is_sequence_of_systems(Q):
        return [None if q is None else form(q, f"Q[{i}]") for i, q in enumerate(cast(BankLike, Q))]
    return form(Q, "Q")
