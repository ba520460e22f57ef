"""The internal form of a filter on a plant, where either is periodic."""

from __future__ import annotations

from ..diagnosis.measures.internal_form import ROUNDING, form_on_plant
from ..diagnosis.measures.verification import subject_of
from ..systems.signals import Signals, inputs_of
from .balancing import with_balanced_states
from .cycle import Cycle, mask_matrices, stacked
from .reduction import reduced
from .staircase import standard
from .system import PeriodicSystem, common_period


def _with_even_gains(g: Cycle) -> Cycle:
    """With B and C of one size, so that one threshold suits both."""
    into, out = abs(g.b).max(initial=0), abs(g.c).max(initial=0)
    factor = (out / into) ** 0.5 if into and out else 1.0
    return g.with_(b=g.b * factor, c=g.c / factor)


@form_on_plant.register
def _form_on_plant(_: PeriodicSystem, Q: object, name: str, sysf: object) -> PeriodicSystem:
    plant, given = common_period({"sysf": sysf, name: Q})
    if "outputs" in given.input_groups:
        given = given[:, inputs_of(given).group("outputs", "controls")]
    subject = subject_of(plant)
    loop = subject.loop(q := subject.filter(given, name))
    model, g = loop.model, loop.model.plant

    feed = Cycle.static(mask_matrices(g.input_mask)).with_(output_mask=g.input_mask)
    kept = loop.gains(range(g.inputs)) > ROUNDING
    measured = stacked([g, feed[model.controls, :]]).scaled(1.0, 1.0 * kept)
    q = with_balanced_states(q.scaled(1 / loop.peak, 1 / model.units[: model.width]))
    product = _with_even_gains(q) @ measured
    if (causal := standard(product)) is not None:
        product = reduced(causal)
    r = _with_even_gains(product.scaled(loop.peak, model.units[model.width :]))
    return PeriodicSystem(r, plant.dt, model.inputs, Signals(r.outputs).as_group("residuals"))
