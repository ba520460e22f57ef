"""The choice of the residuals at each step, so that they vary as smoothly as the plant.

An annihilator comes in another orthogonal basis at every step. Its responses to fixed test signals
turn with that basis, so rows that point along one combination of them do not depend on it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._arguments import TINY, Array
from .covers import left_cover
from .cycle import Cycle, blocks, leading_mask, mask_matrices
from .equations import stabilizing_gain
from .gains import harmonics, rms
from .staircase import observable, without_absent_outputs
from .yardstick import Yardstick

#: Seeded combinations of the test signals that are compared.
_CANDIDATES = 48
#: Combinations that a dynamic cover is tried on, since one may happen to hide a fault.
_DRAWS = 3
#: Constant faults are averaged over the steps between two samples of a sensor, or this many.
_WINDOW = 8
#: The response to a constant fault may change by this share of its size from step to step.
RIPPLE = 0.5
#: The time constants that are tried for averaging, in steps between two samples of a sensor.
_TIME_CONSTANTS = (1, 2, 4, 8, 16)
#: The part of the sensors in a combination ranges down to this, and keeps its rank full.
_LEAST_PART = 0.03


def _frames(directions: Array, mask: Array) -> Array:
    """Gram-Schmidt on the columns of each matrix, as rows that fill the places of the mask."""
    if directions.shape[2] == 1 and (lengths := np.sqrt(directions.mT @ directions)).all():
        return directions.mT / lengths * mask[:, :, None]
    q, r = np.linalg.qr(directions)
    signs = np.where(r.diagonal(axis1=-2, axis2=-1) < 0, -1.0, 1.0)
    return (q * signs[..., None, :]).mT * mask[:, :, None]


def _kept(p: Cycle, rows: int) -> Array:
    return leading_mask(np.minimum(p.output_mask.sum(axis=1), rows), p.outputs)


def _ripples(steady: Array) -> Array:
    """The largest jump of each steady response over its size. Axes: (step, output, fault)."""
    if not steady.size:
        return np.zeros(steady.shape[2])
    jumps = np.linalg.norm(steady - np.roll(steady, 1, axis=0), axis=1).max(axis=0)
    return jumps / (np.linalg.norm(steady, axis=1).max(axis=0) + TINY)


def _window(p: Cycle) -> int:
    """The most steps from one sample of a sensor to the next."""
    steps = (np.flatnonzero(x) for x in p.input_mask.T if x.any())
    gaps = [int(np.diff(np.r_[k, k[0] + p.period]).max()) for k in steps]
    return max(min(p.period, _WINDOW), *gaps)


def _moving_average(x: Array, window: int) -> Array:
    sums = np.cumsum(np.concatenate([x, x[:window]]), axis=0)
    return (sums[window:] - sums[:-window]) / window


def rotations(p: Cycle, rows: int, yardstick: Yardstick) -> list[Array]:
    """Orthogonal mixings of a stable P, first those whose leading rows see the faults best."""
    model, lasting = yardstick.model, yardstick.lasting
    values = harmonics(p[:, yardstick.columns], np.r_[0, yardstick.omega, model.band])
    sizes, strong = rms(values) + TINY, slice(1, 1 + len(yardstick.omega))
    steady = (values[0].real / sizes[0])[:, :, lasting]
    sensors = p.d[:, :, : model.plant.outputs]
    sensors = sensors * yardstick.weights[: sensors.shape[2]]
    sensors = sensors / np.sqrt((rms(sensors) + TINY) * (rms(sensors).max() + TINY))
    rng, window = np.random.default_rng(0), _window(p)
    present, kept = _kept(p, p.outputs), _kept(p, rows)[:, :rows]

    def drawn(part: float) -> Array:
        mixing = rng.normal(size=(steady.shape[2] + sensors.shape[2], p.outputs))
        return blocks([[steady, sensors * part]]) @ mixing

    # The real parts and then the imaginary ones, for all frequencies side by side.
    flat = np.array([values.real, values.imag]).transpose(2, 3, 0, 1, 4).reshape(*p.d.shape[:2], -1)

    def score(directions: Array) -> float:
        h = _frames(directions[:, :, :rows], kept)
        seen, lasts = h @ flat, h @ steady
        squares = np.einsum("kri,kri->i", seen, seen).reshape(2, *sizes.shape).sum(axis=0)
        gains, held = np.sqrt(squares / p.period), lasts[kept.any(axis=1)]
        shares = np.r_[
            gains.max(axis=0) / sizes.max(axis=0),
            (gains[strong] / sizes[strong]).ravel(),
            rms(_moving_average(lasts, window)) / (1 + _ripples(held)),
        ]
        return float(shares.min(initial=1))

    parts = np.geomspace(_LEAST_PART, 1 / _LEAST_PART, _CANDIDATES)
    ranked = sorted(map(drawn, parts), key=score, reverse=True)
    return [_frames(x, present) * p.output_mask[:, None] for x in ranked[:_DRAWS]]


def leading_rows(p: Cycle, rotation: Array, rows: int, tol: float) -> Cycle:
    """So many rows of the rotated P at each step, without the states that they do not show."""
    kept = _kept(p, rows)
    g = without_absent_outputs(p.mixed(rotation * kept[:, :, None], kept))
    return observable(g, tol) if rows < p.outputs else g


def covers(p: Cycle, mixings: list[Array], rows: int, tol: float) -> Iterator[Cycle]:
    """The leading rows plus what of the others cancels most states, the lowest order first."""
    present, kept = _kept(p, p.outputs), _kept(p, rows)
    for feedforward, count in ((True, 1), (False, _DRAWS)):
        for mixing in mixings[:count]:
            x = left_cover(p.mixed(mixing, present), kept, present & ~kept, feedforward, tol).x
            yield observable(without_absent_outputs(x), tol)


def generic_rows(p: Cycle, rows: int | None, least: bool, tol: float) -> Iterator[Cycle]:
    """Ways to keep so many rows, where a later step fixes their basis. None keeps all."""
    if rows is None or rows >= p.outputs:
        yield p
        return
    draws = np.random.default_rng(0).normal(size=(_DRAWS, p.period, p.outputs, p.outputs))
    mixings = list(_frames(draws * p.output_mask[:, :, None], _kept(p, p.outputs)))
    if least:
        yield from covers(p, mixings, rows, tol)
    stable = p.injected(stabilizing_gain(p))
    yield from (leading_rows(stable, mixing, rows, tol) for mixing in mixings)


def ripple(p: Cycle, yardstick: Yardstick) -> float:
    """By what share the response to a constant fault jumps from one residual to the next."""
    steady = harmonics(p[:, yardstick.columns], np.zeros(1))[0].real[:, :, yardstick.lasting]
    return float(_ripples(steady[p.output_mask.any(axis=1)]).max(initial=0))


def _average(mask: Array, pole: float) -> Cycle:
    """r(k) = pole r(k - 1) + (1 - pole) e(k), for each row, at the steps that have any."""
    states = np.ones_like(mask)
    shown = states & np.any(mask, axis=1, keepdims=True)
    a, b, c = pole * mask_matrices(states), (1 - pole) * mask_matrices(mask), mask_matrices(shown)
    return Cycle(a, b, c @ a, c @ b, states, shown, mask)


def steadied(p: Cycle, yardstick: Yardstick, slowest: float) -> Cycle:
    """Averaged just enough for constant faults to last between the samples of a slow sensor.

    That takes a state for each row, whose multiplier per step is `slowest` at most.
    """
    best, least = p, ripple(p, yardstick)
    for steps in _TIME_CONSTANTS:
        if least <= RIPPLE:
            break
        g = _average(p.output_mask, min(np.exp(-1 / (steps * _window(p))), slowest)) @ p
        if (value := ripple(g, yardstick)) < least:
            best, least = g, value
    return best
