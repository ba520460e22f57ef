"""The Compress step by fitting, for when the exact vectors of least degree are out of reach.

Q [G; I 0] = [0 R] is homogeneous and linear in the coefficients of Q and R. Its solutions at
rounding level are the filters of that order. On a large plant they appear far below the exact least
order, since most of its modes hardly show.
"""

from __future__ import annotations

import numpy as np

from ..._arguments import Array
from ..._errors import AccuracyError
from ...pencils.regions import Dynamics
from ...systems.response import Response, values_at
from ..model.fault_model import FaultModel
from .compress import Compressed, best, draws
from .design import Design
from .filter_family import Family, fitting_grid, fixed_poles, least_directions, real_rows
from .row_tests import RowTests

_EXACT = 3e-13  # the largest singular value, relative to the largest, that counts as zero
_MOST_COEFFICIENTS = 2000


def _solutions(
    model: FaultModel, silent: list[int], family: Family, signals: Array, sizes: Array
) -> Array:
    """Coefficients of P, as rows."""
    responses = family.responses(signals / sizes[:, None])
    equations, forms = [], np.zeros((signals.shape[2], family.order + 1, responses.shape[2]))
    for j in range(signals.shape[2]):
        own = real_rows(responses[:, j])
        if j not in silent:  # this column of R is the best fit, which leaves a residual
            q, r = np.linalg.qr(real_rows(family.values / sizes[:, [j]]))
            forms[j] = np.linalg.solve(r, q.T @ own)
            own = own - q @ (q.T @ own)
        equations.append(own)
    values, vectors = least_directions(np.vstack(equations))
    vectors = vectors[values <= _EXACT * values[-1]]
    return np.hstack([vectors, vectors @ forms.reshape(-1, forms.shape[2]).T])


def by_fitting(
    model: FaultModel, silent: list[int], rows: int, demand: RowTests, dynamics: Dynamics, most: int
) -> Compressed:
    """Raise the order, up to `most`, until some rows meet the demand."""
    poles, order = model.poles, min(4, most)
    response = Response(model.started) if model.initial else model.response
    while (order + 1) * model.width <= _MOST_COEFFICIENTS:
        samples = model.measured(response.sample(fitting_grid(poles, model.discrete, order)))
        family = Family(
            fixed_poles(order, poles, dynamics.in_time_unit(model.time)), samples.points, model.dt
        )
        found = _solutions(model, silent, family, samples.values, samples.sizes)
        if len(found) >= rows:
            candidates = [family.rows(weights @ found) for weights in draws(8, rows, len(found))]
            values = np.array([values_at(g, demand.points) for g in candidates])
            k, margin, _ = best(demand, values)
            if margin >= 1:
                return Compressed(
                    Design(candidates[k]), None, demand.structure(values[k]), values[k]
                )
        if order == most:
            break
        order = min(order + max(4, order // 3), most)
    raise AccuracyError(
        f"no filter up to order {order} could be fitted that cancels the decoupled inputs "
        "accurately"
    )
