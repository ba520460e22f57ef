"""The peak gain of a periodic system, by bisection on the bounded real lemma.

A stable system has a gain below 1 if it has over every finite horizon. The Riccati recursion that
decides this is composed in pairs of steps up to one period, and then doubled, in O(N n^3).
"""

from __future__ import annotations

import numpy as np

from .._arguments import TINY, Array
from .._errors import AccuracyError
from .balancing import balance
from .cycle import Cycle, mask_matrices
from .equations import RiccatiMap, gramian_factors, h2_norm, kalman
from .reduction import reduced
from .schur import schur_form

#: A multiplier whose logarithm per step is this near to 0 is on the unit circle, up to rounding.
_ON_CIRCLE = 1e-12
#: The relative width at which the bisection stops.
_ACCURACY = 1e-10
#: A transition matrix this small enters the next doubling below rounding, as it does so squared.
_DIED_OUT = 1e-10
_DOUBLINGS = 64
#: The factor by which the search for an upper bound advances.
_STRIDE = 8.0


def _joined(earlier: RiccatiMap, later: RiccatiMap) -> RiccatiMap | None:
    """Runs of steps that map a final cost to a first one. None if the gain over both reaches 1."""
    coupling = earlier.g @ later.h
    if not np.isfinite(coupling).all():
        return None
    # The eigenvalues are not negative, so a small trace spares computing them.
    doubtful = coupling[np.einsum("kii->k", coupling) >= 1]
    if len(doubtful) and np.linalg.eigvals(doubtful).real.max() >= 1:
        return None
    try:
        return earlier.after(later)
    except np.linalg.LinAlgError:
        return None


def _is_contractive(g: Cycle) -> bool:
    """Whether a stable system has a peak gain below 1."""
    try:
        root = np.linalg.cholesky(np.eye(g.inputs) - g.d.mT @ g.d)
    except np.linalg.LinAlgError:
        return False
    if not g.order:
        return True
    inverse = np.linalg.inv(root)
    b, c = g.b @ inverse.mT, inverse @ g.d.mT @ g.c
    spans = RiccatiMap(g.a + b @ c, b @ b.mT, g.c.mT @ g.c + c.mT @ c)
    while (count := len(spans.a)) > 1:
        pairs = _joined(spans.take(slice(0, count - 1, 2)), spans.take(slice(1, count, 2)))
        if pairs is None:
            return False
        odd = spans.take(slice(count - count % 2, count))
        spans = RiccatiMap(*map(np.concatenate, zip(pairs, odd, strict=True)))
    for _ in range(_DOUBLINGS):
        if (doubled := _joined(spans, spans)) is None:
            return False
        if abs((spans := doubled).a).max() < _DIED_OUT:
            return True
    return False


def _rates(g: Cycle) -> Array:
    return schur_form(g.a)[2].real / g.period if g.order else np.zeros(0)


def stable_form(g: Cycle) -> Cycle | None:
    """A stable realization of a standard system, with balanced states; None if there is none."""
    balanced = balance(g)
    for simplify in (lambda x: x, reduced):
        if (_rates(h := simplify(balanced.system)) < -_ON_CIRCLE).all():
            return balanced.restore(h)
    return None


def _stable_with_same_gains(g: Cycle) -> Cycle | None:
    """M G for an all-pass M that mirrors the unstable multipliers; None if one is on the circle."""
    if (stable := stable_form(g)) is not None:
        return stable
    balanced = balance(g)
    h = reduced(balanced.system)
    if (abs(_rates(h)) <= _ON_CIRCLE).any():
        return None
    # M is all-pass in the user's units, in which only a common factor is free.
    size = balanced.outputs.min()
    h = h.scaled(size / balanced.outputs, 1 / balanced.inputs)
    unit = mask_matrices(h.output_mask)
    m = kalman(h.with_(b=0 * h.c.mT, d=unit, input_mask=h.output_mask))
    return h.injected(m.gain).mixed(m.whitening / size)


def is_below(g: Cycle, level: float) -> bool:
    """Whether the peak gain of a standard system is below this level. One test, and no search."""
    h = _stable_with_same_gains(g)
    return level > 0 and h is not None and _is_contractive(_graded(h).scaled(1 / level))


def _graded(g: Cycle) -> Cycle:
    """In the axes of its Gramian, where terms that cancel do so before they are squared."""
    return g.projected(np.linalg.svd(gramian_factors(g.a, g.b))[0]) if g.order else g


def peak_gain(g: Cycle) -> float:
    """The L-infinity norm of the lifted system, from a standard realization."""
    if not g.d.size:
        return 0.0
    if (h := _stable_with_same_gains(g)) is None:
        return np.inf
    h = _graded(h)
    # The mean of the squared singular values bounds the largest from below.
    low = h2_norm(h) / (h.period * min(h.inputs, h.outputs)) ** 0.5
    if low < TINY:
        return 0.0
    for _ in range(_DOUBLINGS):
        if _is_contractive(h.scaled(1 / (high := _STRIDE * low))):
            break
        low = high
    else:
        raise AccuracyError("no bound on the peak gain was found; rescale the states")
    while high - low > _ACCURACY * low:
        middle = (low + high) / 2
        low, high = (low, middle) if _is_contractive(h.scaled(1 / middle)) else (middle, high)
    return (low + high) / 2
