"""Shortcuts for small systems whose modal form is accurate. Each falls back on the general method.

Sets of models give thousands of such systems, and one stack of them costs far fewer calls.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._arguments import EPS, Array
from .._kernels.sizes import gram_norms
from .cayley import to_continuous
from .norms import Peak, linf_norm
from .realization import Realization

#: Beyond this order, arithmetic outweighs the calls that a shortcut saves.
MOST_STATES = 40
# The A matrices of a stack, and its residues, have at most this many entries.
_MOST_ENTRIES = 2**17
# A mode that B or C reaches by this share is far from what any reduction would remove.
_CLEAR_REACH = 1e-5
# Eigenvalues closer than this share of A may be a repeated one that rounding has split.
_CLEAR_DISTANCE = 1e-4
# No gain may exceed an accepted peak by this share, and a direct solve must agree as well.
_PEAK_ACCURACY = 1e-10
# The first-order estimate of the modal form's rounding must be below this share of the peak.
_MODAL_ACCURACY = 1e-9
# A peak that exceeds the gain at frequency 0 by less than this share lies there.
_FLAT = 1e-13
# The Hamiltonian matrix is inaccurate if the gain of D is above this share of the peak.
_MOST_FEEDTHROUGH = 0.999
# The first grid has this many points between the poles, and reaches past them by this factor.
_GRID_POINTS, _GRID_MARGIN = 24, 10.0
# Each refinement narrows the interval around a peak threefold.
_REFINEMENTS = 12


def batches(systems: Sequence[Realization]) -> Iterator[list[int]]:
    """The positions of systems of one shape and order, as many as one stack should hold."""
    shapes: dict[tuple[int, int, int], list[int]] = defaultdict(list)
    for k, g in enumerate(systems):
        shapes[g.order, g.outputs, g.inputs].append(k)
    for (n, p, m), members in shapes.items():
        step = max(_MOST_ENTRIES // max(n * max(p * m, n), 1), 1)
        for start in range(0, len(members), step):
            yield members[start : start + step]


def stacked_matrices(systems: Sequence[Realization]) -> list[Array]:
    """A, B, C and D of a batch, with the systems along axis 0."""
    return [np.array([getattr(g, name) for g in systems]) for name in "abcd"]


def clearly_minimal(a: Array, b: Array, c: Array) -> Array:
    """Which of a stack in balanced units have distinct modes that B and C both clearly reach."""
    try:
        poles, right = np.linalg.eig(a)
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:
        return np.zeros(len(a), bool)
    size = abs(np.dstack([a, b, c.mT])).max(axis=(1, 2), initial=0)[:, None]
    conditions = np.linalg.norm(left, axis=2)
    distances = abs(poles[:, None] - poles[:, :, None]) + np.diag(np.full(a.shape[1], np.inf))
    reach = np.minimum(
        np.linalg.norm(left @ b, axis=2) / conditions, np.linalg.norm(c @ right, axis=1)
    )
    return (
        (distances.min(axis=2, initial=np.inf) > _CLEAR_DISTANCE * size)
        & (reach > _CLEAR_REACH * size)
        & (conditions * _CLEAR_REACH < 1)
    ).all(axis=1)


def is_clearly_minimal(g: Realization) -> bool:
    """The same for one system, which has to be small and standard."""
    small = g.e is None and 0 < g.order <= MOST_STATES
    return small and bool(clearly_minimal(g.a[None], g.b[None], g.c[None])[0])


class _Stack(NamedTuple):
    """Continuous systems of one shape along axis 0, each also as D + sum residue / (s - pole)."""

    a: Array
    b: Array
    c: Array
    d: Array
    poles: Array
    residues: Array  # with the axes (system, pole, entry of D)

    @classmethod
    def of(cls, systems: Sequence[Realization]) -> _Stack:
        a, b, c, d = stacked_matrices(systems)
        # Complex even if all are real, so that no result depends on the rest of the stack.
        poles, vectors = (x.astype(complex) for x in np.linalg.eig(a))
        residues = (c @ vectors).mT[..., None] * np.linalg.solve(vectors, b)[:, :, None]
        return cls(a, b, c, d, poles, residues.reshape(*poles.shape, -1))

    def gains(self, omega: Array) -> Array:
        """With a row of frequencies for each system."""
        values = 1 / (1j * omega[:, :, None] - self.poles[:, None]) @ self.residues
        values = values.reshape(*omega.shape, *self.d.shape[1:]) + self.d[:, None]
        return gram_norms(values)

    def search(self) -> tuple[Array, Array]:
        """The highest gain on a grid, refined to a local peak, and its frequency."""
        poles, speeds = self.poles, abs(self.poles)
        low, high = speeds.min(axis=1) / _GRID_MARGIN, speeds.max(axis=1) * _GRID_MARGIN
        spread = low[:, None] * (high / low)[:, None] ** np.linspace(0, 1, _GRID_POINTS)
        resonances = abs(poles.imag) + abs(poles.real) * (poles.imag <= 0)
        omega = np.sort(np.column_stack([0 * low, spread, resonances]))
        gains, each = self.gains(omega), np.arange(len(omega))[:, None]
        static = gains[:, 0]
        thirds = np.array([[3, 2, 1, 0, 0, 0, 0], [0, 1, 2, 3, 2, 1, 0], [0, 0, 0, 0, 1, 2, 3]]) / 3
        for _ in range(_REFINEMENTS):
            around = np.clip(gains.argmax(axis=1)[:, None] + [-1, 0, 1], 0, omega.shape[1] - 1)
            # The gain is even in the frequency, so a peak at 0 is bracketed by its mirror image.
            ends = omega[each, around]
            ends[:, 0] = np.where(ends[:, 1] == 0, -ends[:, 2], ends[:, 0])
            omega = (ends[:, :, None] * thirds).sum(axis=1)
            gains = self.gains(omega)
        peak, frequency = gains.max(axis=1), abs(omega[each[:, 0], gains.argmax(axis=1)])
        return peak, np.where(peak > static * (1 + _FLAT), frequency, 0.0)

    def is_accurate(self, peak: Array, frequency: Array) -> Array:
        decay = abs(self.poles.real)
        sensitivity = (np.linalg.norm(self.residues, axis=2) / decay**2).sum(axis=1)
        rounding = EPS * abs(self.a).max(axis=(1, 2)) * sensitivity
        pencils = 1j * frequency[:, None, None] * np.eye(self.a.shape[1]) - self.a
        direct = gram_norms(self.c @ np.linalg.solve(pencils, self.b) + self.d)
        return (
            (rounding < _MODAL_ACCURACY * peak)
            & (abs(direct - peak) < _PEAK_ACCURACY * peak)
            & (gram_norms(self.d) < _MOST_FEEDTHROUGH * peak)
        )

    def stays_below(self, level: Array) -> Array:
        """The test of Bruinsma and Steinbuch.

        The gain crosses the level only at imaginary eigenvalues of a Hamiltonian matrix. Looking
        between the imaginary parts of all eigenvalues spares the decision which ones those are.
        """
        root = np.sqrt(level)[:, None, None]
        b, c, d = self.b / root, self.c / root, self.d / root**2
        weighted = np.linalg.solve(np.eye(d.shape[2]) - d.mT @ d, np.dstack([d.mT @ c, b.mT]))
        hamiltonian = np.hstack([b, -c.mT @ d]) @ weighted
        n = self.a.shape[1]
        hamiltonian[:, :n, :n] += self.a
        hamiltonian[:, n:, :n] -= c.mT @ c
        hamiltonian[:, n:, n:] -= self.a.mT
        crossings = np.sort(np.linalg.eigvals(hamiltonian).imag)[:, n - 1 :]
        return self.gains((crossings[:, 1:] + crossings[:, :-1]) / 2).max(axis=1) <= level


def _stack_peaks(systems: Sequence[Realization]) -> list[Peak | None]:
    """For continuous systems of one shape. None where the general method has to decide."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        stack = _Stack.of(systems)
        peak, frequency = stack.search()
        good = stack.is_accurate(peak, frequency)
        if good.any():
            accurate = _Stack(*(x[good] for x in stack))
            good[good.copy()] = accurate.stays_below(peak[good] * (1 + _PEAK_ACCURACY))
        return [
            Peak(float(gain), float(omega)) if ok else None
            for gain, omega, ok in zip(peak, frequency, good, strict=True)
        ]
    return [None] if len(systems) == 1 else [_stack_peaks([g])[0] for g in systems]


def confirmed_peaks(systems: Sequence[Realization]) -> dict[int, Peak]:
    """The peaks, by position, of those stable systems for which the shortcut holds."""
    small = [
        k
        for k, g in enumerate(systems)
        if g.e is None and g.order <= MOST_STATES and g.b.any() and g.c.any()
    ]
    found: dict[int, Peak] = {}
    for members in batches([systems[k] for k in small]):
        chosen = [small[k] for k in members]
        peaks = _stack_peaks([to_continuous(systems[k]) for k in chosen])
        for k, peak in zip(chosen, peaks, strict=True):
            if peak and (dt := systems[k].dt):
                found[k] = Peak(peak.gain, 2 * float(np.arctan(peak.frequency)) / dt)
            elif peak:
                found[k] = peak
    return found


def stable_peaks(systems: Sequence[Realization]) -> list[Peak]:
    """`linf_norm` of each of many stable systems."""
    found = confirmed_peaks(systems)
    return [found.get(k) or linf_norm(g) for k, g in enumerate(systems)]
