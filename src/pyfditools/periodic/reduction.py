"""Minimal realizations that do not keep a hidden unstable mode, however long the period."""

from __future__ import annotations

import numpy as np

from .._arguments import Array
from ..pencils import ranks
from .cycle import Cycle, blocks
from .schur import schur_form
from .staircase import minimal, observable_basis

#: A mode lasts if its logarithm over a period exceeds this. A triple integrator splits by less.
_LASTING = -1e-3


def _lasts(logs: Array) -> Array:
    return logs.real > _LASTING


def _without_unseen_lasting_modes(g: Cycle, tol: float) -> Cycle:
    if not g.order:
        return g
    _, z, logs = schur_form(g.a, _lasts)
    if not (count := int(_lasts(logs).sum())):
        return g
    lasting = z[:, :, :count]
    seen = observable_basis(g.projected(lasting), tol, g)
    if np.any(seen, axis=1).all():
        return g
    return g.projected(blocks([[lasting @ seen, z[:, :, count:]]]))


def reduced(g: Cycle, tol: float = 0.0) -> Cycle:
    """A minimal realization of a balanced, standard system.

    Rounding grows along the chains of a staircase, which can then miss a hidden mode. So the modes
    that do not die out are first tested on their own invariant subspace.
    """
    g = _without_unseen_lasting_modes(g, tol or ranks.LOOSE)
    return minimal(_without_unseen_lasting_modes(g.dual, tol or ranks.LOOSE).dual, tol)
