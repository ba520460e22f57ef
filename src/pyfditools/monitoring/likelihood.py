"""The tables by which the sample loop weighs faults against each other.

Steps and ramps get the generalized likelihood ratio of A. S. Willsky and H. L. Jones, 1976. Any
other course, such as that of a stuck sensor, is tracked as a random walk by a Kalman filter. The
forms lead from the faults to a residual with unit white noise, and all have one order.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arguments import TINY, Array
from ..periodic.cycle import Cycle
from ..periodic.equations import RiccatiMap
from ..periodic.gains import steady_response

#: How far a random walk moves the residual in one sample, in units of the noise.
PACES = 0.02, 0.3, 5.0, 100.0
# The walk decays by this share in each sample, as a plant may hide a constant fault.
_DECAY = 1e-6
# So many doublings span more samples than any pole needs.
_DOUBLINGS = 40
_CONVERGED = 1e-12


def steady_states(g: Cycle) -> Array:
    """For each input held at 1, with the axes (step, state, input)."""
    unit = np.broadcast_to(np.eye(g.order), g.a.shape)
    held = np.broadcast_to(np.eye(g.inputs), (g.period, g.inputs, g.inputs))
    return steady_response(g.with_(c=unit, d=0 * g.b), 1.0, held).real


def _with_fault(states: Array, value: float) -> Array:
    return np.pad(states, ((0, 0), (0, 1), (0, 0)), constant_values=value).mT


def _courses(g: Cycle, span: int, slope: int) -> tuple[Array, Array, Array]:
    """The response at each step to a fault of each age, and [x; f] when it is older than all."""
    x, courses = np.zeros_like(g.b), []
    for age in range(span):
        size = 1 + slope * age
        courses.append(g.c @ x + g.d * size)
        x = np.roll(g.a @ x + g.b * size, 1, axis=0)
    settled = 0 * x if slope else steady_states(g)
    aged = _with_fault(x, 1 + slope * span)
    return np.transpose(courses, (1, 3, 0, 2)), aged, _with_fault(settled, 1)


def _trackers(g: Cycle, sizes: Array) -> tuple[Array, Array]:
    """The gains and the costs, with the axes (step, fault, pace).

    All these small Riccati equations are solved at once, by doubling the map of one period.
    """
    n, batch = g.order, (g.period, g.inputs, len(PACES))
    a, c = np.zeros((*batch, n + 1, n + 1)), np.zeros((*batch, g.outputs, n + 1))
    # The fault counts in units of the noise, so that its own unit has no say.
    a[..., :n, :n], a[..., :n, n] = g.a[:, None, None], (g.b / sizes).mT[:, :, None]
    c[..., :n], c[..., n] = g.c[:, None, None], (g.d / sizes).mT[:, :, None]
    a[..., n, n] = 1 - _DECAY
    wander = np.zeros_like(a[0])
    wander[..., n, n] = np.square(PACES)
    steps = [RiccatiMap(a[k].mT, -c[k].mT @ c[k], wander) for k in range(g.period)]
    whole = steps[0]
    for step in steps[1:]:
        whole = step.after(whole)
    for _ in range(_DOUBLINGS):
        whole, before = whole.after(whole), whole.h
        if (abs(whole.h - before).max((2, 3)) <= _CONVERGED * abs(before).max((2, 3))).all():
            break
    gains, costs, p = [], [], whole.h
    for k in range(g.period):
        inverse = np.linalg.inv(np.eye(g.outputs) + c[k] @ p @ c[k].mT)
        gain = a[k] @ p @ c[k].mT @ inverse
        closed = a[k] - gain @ c[k]
        p = closed @ p @ closed.mT + gain @ gain.mT + wander
        gain[..., n, :] /= sizes[:, None, None]
        gains.append(np.concatenate([gain, inverse], axis=-2))
        costs.append(-np.linalg.slogdet(inverse)[1])
    return np.array(gains), np.array(costs)


def hypotheses(forms: Sequence[Cycle], span: int) -> dict[str, Array]:
    """There is one form for each operating point."""
    shapes = [[_courses(g, span, slope) for g in forms] for slope in (0, 1)]
    courses, aged, settled = (
        np.moveaxis(np.array([[x[i] for x in row] for row in shapes]), (0, 1), (2, 3))
        for i in range(3)
    )
    sizes = np.sqrt(np.square(courses[:, :, 0]).sum(axis=-1).mean(axis=(0, 2)).max(axis=1))
    trackers = [_trackers(g, np.where(sizes > TINY, sizes, 1)) for g in forms]
    return {
        "courses": courses,
        "aged": aged,
        "settled": settled,
        "forms": np.stack([np.block([[g.a, g.b], [g.c, g.d]]).mT for g in forms], axis=1),
        "gains": np.stack([x[0] for x in trackers], 3),
        "costs": np.stack([x[1] for x in trackers], 3),
    }
