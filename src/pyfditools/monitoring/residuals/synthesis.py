"""The filter whose residual ignores controls and disturbances, and is white under the noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arguments import Array
from ..._errors import AccuracyError, NoSolutionError, UsabilityWarning, collected_warnings, warn
from ...diagnosis.measures.verification import verify
from ...diagnosis.model.fault_model import FaultModel
from ...diagnosis.model.groups import fdimodset
from ...diagnosis.procedures.afd import afdsyn
from ...periodic.balancing import balance
from ...periodic.cycle import Cycle, diagonal
from ...periodic.synthesis import pafdsyn
from ...periodic.system import as_periodic, standard_cycle
from ...systems.signals import inputs_of
from ...systems.system import System

# Warnings of a synthesis that are about our own arguments.
_EXPECTED = "there is no fault to detect"
# A sensor without declared noise gets this share of the others', in units in which all move alike.
_LITTLE_NOISE = 0.1


class Design(NamedTuple):
    """The design for one model. The form leads from all faults, and `noise` is its feedthrough."""

    q: Cycle
    form: Cycle
    noise: Array
    leak: float


def _sensor_noise(plant: Any) -> Array:
    """A little for each sensor that has none, as the filter would trust it without limit."""
    g, noise = standard_cycle(as_periodic(plant, "sysf")), inputs_of(plant).group("noise")
    if isinstance(plant, System):
        model = FaultModel(plant)
        sizes = model.output_sizes / model.balanced.outputs
    else:
        sizes = 1 / balance(g).outputs
    levels = np.linalg.norm(g.d[:, :, noise], axis=2).max(axis=0) / sizes
    share = levels[levels > 0].min(initial=np.inf) * _LITTLE_NOISE
    return np.where(levels > 0, 0, sizes * (share if levels.any() else _LITTLE_NOISE**2))


def _with_every_residual(plant: Any) -> tuple[Any, Any, float]:
    """Q, R and the leak. This filter does not depend on the faults."""
    result = afdsyn(plant, minimal=False) if isinstance(plant, System) else pafdsyn(plant)
    return result.Q, result.R, result.info.verification.leak_to_fault


def _whatever_the_faults(plant: Any) -> tuple[Any, Any, float]:
    """The same filter, judged without the faults, of which one may be as faint as rounding."""
    groups = dict(plant.input_groups)
    groups["aux"] = groups.pop("faults", None)
    q, r, _ = afdsyn(fdimodset(plant, **groups), minimal=False)
    r = fdimodset(r, faults=r.input_groups.get("aux"), noise=r.input_groups["noise"])
    return q, r, verify(q, plant).leak_to_fault


def _of_least_order(plant: Any) -> tuple[Any, Any, float]:
    """For a plant such as a long and weakly coupled chain, where more cannot be had accurately."""
    q, r, info = afdsyn(plant)
    return q, r, info.verification.leak_to_fault


def _synthesis(plant: Any) -> tuple[Any, Any, float]:
    """Warnings about usability are dropped, since the monitor says what it can do."""
    routes: list[Callable[[Any], tuple[Any, Any, float]]] = [_with_every_residual]
    if isinstance(plant, System):
        routes += [_whatever_the_faults, _of_least_order]
    for k, route in enumerate(routes):
        try:
            with collected_warnings() as found:
                result = route(plant)
            break
        except AccuracyError:
            if k == len(routes) - 1:
                raise
    for text, category in found:
        if category is not UsabilityWarning and not text.startswith(_EXPECTED):
            warn(text, category)
    return result


def white_residual(plant: Any) -> Design:
    """A fault that no filter can see is left out of the synthesis, and gets a column of zeros."""
    inputs = inputs_of(plant)
    groups = {key: inputs.group(key) for key in ("controls", "disturbances", "noise")}
    faults, noise = inputs.group("faults"), _sensor_noise(plant)
    seen = list(range(len(faults)))
    while True:
        chosen = [faults[j] for j in seen]
        try:
            *result, leak = _synthesis(fdimodset(plant, faults=chosen, noise_sen=noise, **groups))
            break
        except NoSolutionError as error:
            if len(error.faults) in (0, len(seen)):
                raise
            seen = np.delete(seen, error.faults).tolist()
    q, r = (standard_cycle(as_periodic(x, "the filter", plant.dt)) for x in result)
    spread, own = np.eye(len(faults))[seen], r[:, list(result[1].input_groups.get("faults", ()))]
    mask = np.ones((r.period, len(faults)), bool)
    form = own.with_(b=own.b @ spread, d=own.d @ spread, input_mask=mask)
    noise = r.d[:, :, list(result[1].input_groups["noise"])]
    return Design(q, form, noise, leak)


def _padded(g: Cycle, order: int) -> Cycle:
    states = np.zeros((g.period, order - g.order, order - g.order))
    return diagonal([g, Cycle.full(states, states[:, :, :0], states[:, :0], states[:, :0, :0])])


def aligned(designs: Sequence[Design]) -> tuple[list[Cycle], list[Cycle]]:
    """Filters and forms of one order, each turned to agree with its neighbour.

    A white residual is unique only up to a rotation, and unlike ones could cancel in a blend.
    """
    order, before = max(g.order for x in designs for g in x[:2]), designs[0].noise
    filters, forms = [], []
    for k, (q, form, noise, _) in enumerate(designs):
        if noise.shape != before.shape:
            raise ValueError(
                f"the filters at two operating points have {before.shape[1]} and {noise.shape[1]} "
                "residuals, or other noise inputs, so they cannot be blended; design a monitor "
                "for each point"
            )
        left, _, right = np.linalg.svd(before @ noise.mT)
        turn = left @ right if k else np.eye(q.outputs)
        filters.append(_padded(q.mixed(turn), order))
        forms.append(_padded(form.mixed(turn), order))
        before = turn @ noise
    return filters, forms
