"""Which faults a designed monitor will seldom name, as a step in another fits nearly as well."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._arguments import TINY, Array
from ...periodic.cycle import Cycle
from .abilities import MULTIPLE, Abilities, step_responses
from .hypotheses import ages
from .levels import MARGIN, Statistics

# A name is awaited for so many memories of the mean.
_AWAITED = 25
# A rival may have begun so many memories before or after the fault.
_OLDEST = 4
# The monitor also weighs ramps and walks, and may miss the onset. On generated plants, nine in ten
# of the faults that were mostly left unnamed had less than this lead over a step.
_SAFE_LEAD = 6 * MARGIN


def _leads(form: Cycle, statistics: Statistics, found: Abilities) -> Array:
    """Entry (j, k) is the energy of a step in fault j that no step in fault k explains.

    The step has `MULTIPLE` times the smallest size, and counts while its alarm lasts. The rival has
    any size, and begins earlier or later.
    """
    older, white = ages(statistics.memory, _OLDEST), form.mixed(statistics.scaling)
    horizon = _AWAITED * statistics.memory + older[-1]
    phases = {*(older % form.period), *(-older % form.period)}
    responses = {phase: step_responses(white, horizon, phase) for phase in phases}
    samples = np.arange(responses[0].shape[1] - older[-1])
    counted = samples < found.durations[:, None]
    sizes = np.where(found.invisible, 0, MULTIPLE * found.smallest)
    own = responses[0][:, samples] * (sizes[:, None] * counted)[:, :, None]
    best = np.zeros((form.inputs, form.inputs))
    for onset in np.r_[-older, older[1:]]:
        steps = responses[onset % form.period]
        rivals = steps[:, np.maximum(samples - onset, 0)] * (samples >= onset)[:, None]
        earlier = np.square(steps[:, : max(-onset, 0)]).sum(axis=(1, 2))
        energies = counted @ np.square(rivals).sum(axis=2).T + earlier + TINY
        best = np.maximum(best, np.square(np.tensordot(own, rivals, ((1, 2), (1, 2)))) / energies)
    leads = np.square(own).sum(axis=(1, 2))[:, None] - best
    apart = np.eye(form.inputs, dtype=bool) | found.invisible | found.invisible[:, None]
    return np.where(apart, np.inf, leads)


def nearest_rivals(
    forms: Sequence[Cycle], statistics: Statistics, found: Sequence[Abilities]
) -> Array:
    """For each fault, the one that may keep it from being named at some operating point, or -1."""
    if not forms[0].inputs:
        return np.zeros(0, int)
    leads = np.min([_leads(g, statistics, x) for g, x in zip(forms, found, strict=True)], axis=0)
    return np.where(leads.min(axis=1) < _SAFE_LEAD, leads.argmin(axis=1), -1)
