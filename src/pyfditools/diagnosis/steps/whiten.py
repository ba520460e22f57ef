"""The Whiten step: dividing P by the co-outer factor of its noise columns.

It works on the dual, where those columns are rows and the factor acts from the right.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import _arguments as arguments
from ..._errors import AccuracyError
from ...pencils import regions
from ...pencils.regions import Dynamics
from ...rational.equations.updating_factor import cancel_bad_poles
from ...rational.spaces.range_form import Factorization, factorize
from ...systems.balancing import rescaled
from ...systems.nondynamic import residualized
from ...systems.norms import standard_peak
from ...systems.realization import Realization, stacked
from ...systems.reduction import minimal
from ...systems.structure import inverse
from ..model.fault_model import FaultModel
from .design import Design

TREATMENT = {
    "treatment": """
        nonstd : {1, 2, 3, 4, 5}, optional
            What to do if the noise channel has zeros on the stability boundary, as it has in
            continuous time if it is strictly proper. 1 inverts it and then moves the poles that
            this gives to `poles` or `sdeg`. 2 adds white noise of size `epsreg`. 3 leaves those
            zeros in Rw. 4 shifts them by `sdegzer`. 5 adds the noise to their factor alone.
        epsreg : float, optional
            The size of that noise, relative to the peak of the channel. It is absolute for
            ``nonstd=2`` where ``nullspace=False`` and `HDesign` fix the scale. The default is 0.1.
        sdegzer : float, optional
            The real part, or in discrete time modulus, of the shifted zeros: -0.05 or 0.95.
        """
}


@dataclass(frozen=True)
class Treatment:
    """What becomes of zeros of the noise channel on the boundary."""

    method: int
    weight: float
    shift: float

    @classmethod
    def checked(cls, discrete: bool, nonstd: object, epsreg: object, sdegzer: object) -> Treatment:
        shift = regions.stability_bound(sdegzer, "sdegzer", discrete)
        if shift == 0:
            raise ValueError("sdegzer must not be 0")
        return cls(
            1 if nonstd is None else arguments.integer(nonstd, "nonstd", 1, 5),
            0.1 if epsreg is None else arguments.number(epsreg, "epsreg", 0, strict=True),
            shift or regions.default_degree(discrete),
        )


def over_cofactor(parts: Factorization) -> Realization:
    """The factorized system times the inverse of its square cofactor, with no new states."""
    g, r = parts.extended, parts.rank
    if r != g.inputs:
        raise AccuracyError("the noise channel has lost rank")
    top, bottom = g[: g.outputs - r, :], parts.cofactor
    if not parts.infinite:
        scaling = np.linalg.inv(bottom.d)
        return top.with_feedback(-scaling @ bottom.c).right_multiplied(scaling)
    whole = bottom.descriptor_inverse()
    return whole.with_(c=np.hstack([top.c, top.d]), d=np.zeros_like(top.d))


def _regularized(g: Realization, weight: float) -> Realization:
    """The last rows of the result are G, and then `weight` times the identity."""
    return stacked([g, Realization.identity(g.inputs, g.dt).scaled(weight)])


def _treated(
    parts: Factorization, treatment: Treatment, dynamics: Dynamics, time: float
) -> Realization:
    g, r = parts.extended, parts.rank
    own, outer = slice(g.outputs - r), list(range(g.outputs - r, g.outputs))
    if treatment.method == 1:
        return cancel_bad_poles(over_cofactor(parts), dynamics.in_time_unit(time), reduce=False)[0]
    if treatment.method == 2:
        rows = [*outer, *range(g.outputs, g.outputs + r)]
        return over_cofactor(factorize(_regularized(g, treatment.weight), rows))[own, :]

    # Go = Gb Gs, where the stable Gb has the zeros on the boundary and Gs all others.
    split = factorize(g, outer, zeros="s-unstable", inner=False, stable=True)
    size = standard_peak(split.basis).gain
    rest, boundary = over_cofactor(split._replace(infinite=0))[own, :], split.basis.scaled(1 / size)
    if treatment.method == 3:
        return rest
    if treatment.method == 5:
        return minimal(rest @ inverse(factorize(_regularized(boundary, treatment.weight)).cofactor))
    b = treatment.shift
    if g.discrete:
        change = 1.0, 0.0, 0.0, b
    else:  # (s - b) / (1 - b s), in the user's unit of time
        change = 1.0, -b / time * bool(parts.boundary), -b * time * bool(parts.infinite), 1.0
    return minimal(rest @ inverse(residualized(boundary.substituted(*change, g.dt))))


def whiten(
    design: Design,
    model: FaultModel,
    noise: Sequence[int],
    treatment: Treatment,
    dynamics: Dynamics,
    absolute: bool = False,
) -> Design:
    """Make the noise columns of a stable P co-inner in the user's units, as far as they allow."""
    columns = model.columns(noise)
    units = np.ones(design.system.inputs)
    units[columns] = model.units[columns]
    g = rescaled(design.system.without_e(), 1.0, units).dual
    if not absolute:
        g = g.scaled(1 / standard_peak(g[columns, :]).gain)
    parts = factorize(g, columns)
    g = (
        _treated(parts, treatment, dynamics, model.time)
        if parts.nonstandard
        else over_cofactor(parts)
    )
    return design.then(rescaled(g.dual, 1.0, 1 / units))
