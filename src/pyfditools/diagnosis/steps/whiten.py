"""The Whiten step: dividing P by the co-outer factor of its noise columns.

It works on the dual, where those columns are rows and the factor acts from the right.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ... import _arguments as arguments
from ..._errors import AccuracyError
from ..._kernels.sizes import norms
from ...pencils import regions
from ...pencils.regions import Dynamics
from ...pencils.schur import eigenvalues
from ...rational.equations.updating_factor import cancel_bad_poles
from ...rational.riccati import made_inner
from ...rational.spaces.range_form import Factorization, factorize
from ...systems.balancing import rescaled
from ...systems.nondynamic import residualized
from ...systems.norms import standard_peak
from ...systems.realization import Realization, stacked
from ...systems.reduction import minimal
from ...systems.response import values_at
from ...systems.structure import inverse
from ..model.fault_model import FaultModel
from ..model.options import Options
from ..model.yardstick import FAST, SLOW
from .design import Design

# The plant's band reaches this factor beyond its slowest and fastest poles.
_REACH = 3.0
# Within that band, the other signals together are at most this share of the noise.
_TRACE = 0.2
#: A zero nearer to the boundary than this share of the plant's slowest decay counts as on it.
ON_BOUNDARY = 1e-4

TREATMENT = {
    "treatment": """
        nonstd : {1, 2, 3, 4, 5}, optional
            What to do if the residual's response to the noise has zeros on the stability boundary,
            where the optimal filter would need infinite gain. That happens in continuous time if
            the noise has no direct feedthrough, and if the plant has an integrator that no noise
            drives. By default the poles stay on the plant's time scales, which costs 2% of the gap
            there; if `smarg`, `sdeg` or `poles` is given, the default is 1. 1 inverts the zeros,
            and moves the resulting poles to `poles` or `sdeg`. 2 adds white noise of size `epsreg`.
            3 leaves the zeros in the response. 4 shifts them by `sdegzer`. 5 adds the white noise
            only to the factor that holds the zeros.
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

    method: int | None
    weight: float
    shift: float

    @classmethod
    def checked(cls, discrete: bool, nonstd: object, epsreg: object, sdegzer: object) -> Treatment:
        shift = regions.stability_bound(sdegzer, "sdegzer", discrete)
        if shift == 0:
            raise ValueError("sdegzer must not be 0; give a modulus between 0 and 1")
        return cls(
            None if nonstd is None else arguments.integer(nonstd, "nonstd", 1, 5),
            0.1 if epsreg is None else arguments.number(epsreg, "epsreg", 0, strict=True),
            shift or regions.default_degree(discrete),
        )


def over_cofactor(parts: Factorization) -> Realization:
    """The factorized system times the inverse of its square cofactor, with no new states."""
    g, r = parts.extended, parts.rank
    if r != g.inputs:
        raise AccuracyError(
            "rounding made the responses of the residuals to the noise linearly dependent"
        )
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
    if treatment.method in (None, 1):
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


def _within_band(g: Realization, model: FaultModel, noise: list[int]) -> Realization:
    """Whiten the `noise` rows of the dual G together with a trace of all its other signals.

    Within the plant's band that trace changes next to nothing. Where the noise vanishes, it takes
    over, and so keeps the poles off the stability boundary and away from infinity.
    """
    band = model.band_from(model.speeds[0] / _REACH, model.speeds[-1] * _REACH)
    values = values_at(g, model.samples.points[band])
    others = np.setdiff1d(np.arange(g.outputs), [*noise, *model.columns(model.aux)])
    gains = norms(values[:, others] @ np.linalg.pinv(values[:, noise]), 2).max(axis=0)
    others, gains = others[gains > 0], gains[gains > 0]
    factors = np.ones(g.outputs)
    factors[others] = _TRACE / (gains * np.sqrt(len(others)))
    inner = made_inner(rescaled(g, factors, 1.0), [*noise, *others])[0]
    return rescaled(inner, 1 / factors, 1.0)


def _follows_plant(g: Realization, model: FaultModel) -> bool:
    poles = eigenvalues(g.a)
    slow = -regions.excess(poles, g.discrete) < SLOW * model.least_damping
    return not (slow | (abs(poles) > FAST * model.speeds[-1]) & (not g.discrete)).any()


def whiten(
    design: Design,
    model: FaultModel,
    noise: Sequence[int],
    treatment: Treatment,
    options: Options,
    absolute: bool = False,
) -> tuple[Design, bool]:
    """Make the noise columns of a stable P co-inner in the user's units, as far as they allow.

    Also return whether they allowed it, which leaves no pole to choose.
    """
    columns = model.columns(noise)
    units = np.ones(design.system.inputs)
    units[columns] = model.units[columns]
    g = rescaled(design.system.without_e(), 1.0, units).dual
    if treatment.method == 2 and not absolute:  # its weight is relative to the noise
        g = g.scaled(1 / standard_peak(g[columns, :]).gain)
    automatic, white, standard = treatment.method is None and options.free_poles, None, False
    with suppress(*(AccuracyError, np.linalg.LinAlgError) * automatic):
        # Rounding scatters the repeated zero that a chain of integrators gives the noise.
        parts = factorize(g, columns, offset=ON_BOUNDARY * model.least_damping)
        if standard := not parts.nonstandard:
            white = over_cofactor(parts)
        elif not automatic:
            white = _treated(parts, treatment, options.dynamics, model.time)
    # minimal=False asks for the optimum, which then stands even if its poles are extreme.
    yielding = automatic and (options.minimal or options.usable)
    if white is None or (yielding and not _follows_plant(white, model)):
        white, standard = _within_band(g, model, columns), False
    return design.then(rescaled(white.dual, 1.0, 1 / units)), standard
