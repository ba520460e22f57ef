"""A realization of zeros, poles and gain as a series of first and second order sections.

The poles stand on the block diagonal of A, and the other entries come from differences of roots.
No polynomial is formed, so roots that crowd together keep their accuracy.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from .._arguments import EPS, Array
from .realization import Realization

# Gains are compared along a line of this damping, so that undamped roots do not dominate.
_DAMPING = 0.02
# Frequencies added between those of the roots. They only steer the sequence and the scaling.
_FILLING = 32


@dataclass(eq=False)
class _Section:
    """One real pole, two real poles or a complex pair, with at most as many zeros."""

    poles: list[complex]
    zeros: list[complex] = field(default_factory=list)

    def realization(self, dt: float, usual_rate: float) -> Realization:
        """With unit leading coefficient, and states about as large as the input."""
        poles, zeros = np.array(self.poles), np.array(self.zeros, complex)
        rate = abs(poles - bool(dt)).max() or usual_rate
        first, d = poles[0].real, float(len(zeros) == len(poles))
        # The numerator of G - D, expanded about the first diagonal entry of A.
        value = np.prod(first - zeros).real - d * poles[0].imag ** 2
        if len(poles) == 1:
            a, c = np.array([[first]]), [value / rate]
        else:
            slope = (poles - zeros).sum().real if d else len(zeros)
            a = np.array([[first, rate], [-(poles[0].imag ** 2) / rate, poles[1].real]])
            c = [value / rate**2, slope / rate]
        b = rate * np.eye(len(a), 1, 1 - len(a))
        return Realization(a, b, np.array([c]), np.array([[d]]), None, dt)


def _groups(roots: Array) -> list[list[complex]]:
    """The complex pairs, and then the real roots one by one."""
    pairs = [[x, x.conjugate()] for x in roots[roots.imag > 0]]
    return pairs + [[x] for x in roots[roots.imag == 0]]


def _distance(zero: complex, section: _Section, dt: float) -> float:
    """Relative to how far the two lie from the point of zero frequency."""
    pole, origin = section.poles[0], bool(dt)
    return abs(zero - pole) / (abs(zero - origin) + abs(pole - origin) or 1.0)


def _paired(zeros: Array, poles: Array, dt: float) -> tuple[list[_Section], list[complex]]:
    """Sections in which zeros join the nearest poles, and the zeros for which there is no room."""
    sections, left = [_Section(group) for group in _groups(poles)], []
    # Complex zeros choose first, since each pair needs a whole section of second order.
    waiting = sorted(
        _groups(zeros),
        key=lambda z: (-len(z), min((_distance(z[0], x, dt) for x in sections), default=0)),
    )
    for group in waiting:
        free = [x for x in sections if len(x.zeros) < len(x.poles)]
        free.sort(key=lambda x: _distance(group[0], x, dt))
        single = [x for x in free if len(x.poles) < len(group)]
        if len(single) == 1:
            free.remove(single[0])
        if not free:
            left += group
            continue
        if free[0] in single:
            free[0].poles += single[1].poles
            sections.remove(single[1])
        free[0].zeros += group
    return sections, left


def _rates(roots: Array, dt: float) -> Array:
    """The natural frequencies other than 0, in radians per step if discrete. Never empty."""
    rates = np.minimum(abs(np.log(roots[roots != 0])), np.pi) if dt else abs(roots)
    return rates[rates > 0] if rates.any() else np.ones(1)


def _log_gains(sections: list[_Section], rates: Array, dt: float) -> Array:
    """The binary logarithm of each section's gain, with the frequencies along axis 1."""
    omega = np.r_[rates, np.geomspace(rates.min() / 2, np.pi if dt else 2 * rates.max(), _FILLING)]
    points = omega * (_DAMPING + 1j)
    points = (np.exp(points) if dt else points)[:, None]

    def logarithm(roots: list[complex]) -> Array:
        return np.log2(np.maximum(abs(points - np.array(roots)), EPS * abs(points))).sum(axis=1)

    return np.array([logarithm(x.zeros) - logarithm(x.poles) for x in sections])


def _in_series(sections: list[_Section], dt: float) -> tuple[Realization, int]:
    """Connect sections so that the signals between them have a peak gain near 1.

    Each next section is the one that least amplifies rounding: it minimizes the peak gain up to
    its output times the peak gain from there on. The result is the product of the sections
    divided by 2^exponent, and that exponent.
    """
    if not sections:
        return Realization.identity(1, dt), 0
    rates = _rates(np.array([root for x in sections for root in x.poles + x.zeros]), dt)
    logs, waiting = _log_gains(sections, rates, dt), list(range(len(sections)))
    total, passed, exponent, chain = logs.sum(axis=0), np.zeros(logs.shape[1]), 0, []
    while waiting:
        trial = passed + logs[waiting]
        k = waiting.pop(np.argmin(trial.max(axis=1) + (total - trial).max(axis=1)))
        passed = passed + logs[k]
        previous, exponent = exponent, round(passed.max())
        section = sections[k].realization(dt, float(rates.min()))
        chain.append(section.scaled(np.ldexp(1.0, previous - exponent)))
    return reduce(operator.matmul, reversed(chain)), exponent


def cascade(zeros: Array, poles: Array, gain: float, dt: float) -> Realization:
    """Of gain * prod(x - zeros) / prod(x - poles), where conjugate pairs are exact."""
    sections, left = _paired(zeros, poles, dt)
    g, exponent = _in_series([x for x in sections if x.zeros or not left], dt)
    if left:
        # The surplus zeros are the poles of a strictly proper system, whose inverse needs no
        # arithmetic. A real pole that found no zero goes with them, which keeps the order minimal.
        lone = np.array([x.poles[0] for x in sections if not x.zeros], complex)
        surplus, own = _in_series(_paired(lone, np.array(left), dt)[0], dt)
        g, exponent = g @ surplus.descriptor_inverse(), exponent - own
    # B and C share the gain. Exponents are added, since 2^exponent alone may overflow.
    mantissa, power = np.frexp(gain)
    half = (power + exponent) // 2
    g = g.scaled(np.ldexp(mantissa, power + exponent - half))
    return g.right_multiplied(np.ldexp(np.ones((1, 1)), half))
