"""Steady responses and peak gains of a periodic system, at a cost that is linear in the period."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._arguments import TINY, Array
from .._kernels.periodic import Simulator
from .cycle import Cycle
from .equations import monodromy
from .schur import log_multipliers

#: The size of the Krylov space in which the largest singular value is sought.
_KRYLOV = 8
#: The grid has this many points in a decade, and begins at this share of the slowest decay.
_PER_DECADE, _LOWEST = 4, 0.05
#: A mode that decays by more than this logarithm in a period leaves the lifted response flat.
_FLAT = 4.0
#: The least decay over a period that the grid resolves.
_LEAST_DECAY = 1e-9
#: The signals of one sweep have at most this many entries, which bounds the memory.
_MOST_ENTRIES = 2**17
#: A unit vector that orthogonalization shrinks below this was in the span already.
_NEW_DIRECTION = 0.5


class Steady:
    """The equations z E x(k + 1) = A x + B v for periodic x and v, factored once."""

    def __init__(self, g: Cycle, z: complex) -> None:
        self.g, period, n = g, g.period, g.order
        if not n:
            return
        # Folding the period makes the cyclic matrix banded, so pivoting keeps its growth bounded.
        k, width = np.arange(period), min(3, period) * n - 1
        place = np.minimum(2 * k, 2 * (period - k) - 1)[:, None] * n + np.arange(n)
        band = np.zeros((3 * width + 1, period * n), complex, order="F")
        for columns, values in ((place, -g.a), (np.roll(place, -1, axis=0), z * g.full_e)):
            band[2 * width + place[:, :, None] - columns[:, None], columns[:, None]] += values
        self._place, self._width = place, width
        self._band, self._pivots, info = lapack.zgbtrf(band, width, width, overwrite_ab=True)
        if info:
            raise ValueError("the equations of the periodic system do not determine its state")

    def _solved(self, values: Array, trans: int) -> Array:
        if not values.size:
            return values
        right, width = np.empty((self._place.size, values.shape[2]), complex), self._width
        right[self._place] = values
        x = lapack.zgbtrs(self._band, width, width, right, self._pivots, trans=trans)[0]
        return x[self._place]

    def outputs(self, inputs: Array) -> Array:
        g = self.g
        return g.c @ self._solved(g.b @ inputs, 0) + g.d @ inputs

    def adjoint(self, outputs: Array) -> Array:
        g = self.g
        return g.b.mT @ self._solved(g.c.mT @ outputs, 2) + g.d.mT @ outputs


class _Recursion:
    """As `Steady`, for a stable standard system, and with a z of modulus 1 for each column.

    Nothing is factored: one period from rest gives the periodic state, and a second the outputs.
    """

    def __init__(self, matrices: Sequence[Array], transition: Array, z: Array) -> None:
        self._matrices, self._transition, self._turns = matrices, transition, z.conj()
        self._simulator, whole_turns = Simulator(*matrices), self._turns ** len(matrices[0])
        self._closing = np.eye(len(transition)) - whole_turns[:, None, None] * transition

    def outputs(self, inputs: Array) -> Array:
        rest = np.zeros(self._closing.shape[:2], complex)
        reached = self._simulator.sweep(self._turns, inputs, rest.T)[1]
        start = np.linalg.solve(self._closing, reached.T[:, :, None])[:, :, 0]
        return self._simulator.sweep(self._turns, inputs, start.T)[0]

    @cached_property
    def _dual(self) -> _Recursion:
        a, b, c, d = (x[::-1].mT for x in self._matrices)
        return _Recursion((a, c, b, d), self._transition.T, self._turns)

    def adjoint(self, outputs: Array) -> Array:
        return self._dual.outputs(outputs[::-1])[::-1]


def _decaying_transition(g: Cycle) -> Array | None:
    """The monodromy matrix, if the system is standard and clearly stable."""
    if g.e is not None or not g.order:
        return None
    transition = monodromy(g.a)
    finite = np.isfinite(transition).all()
    stable = finite and abs(np.linalg.eigvals(transition)).max() < 1 - _LEAST_DECAY
    return transition if stable else None


def _solvers(
    g: Cycle, transition: Array | None, z: Array, columns: int = 1
) -> Iterator[tuple[Steady | _Recursion, int]]:
    """For the points in turn, each solver with the number of points, of so many columns each."""
    if transition is None or not g.d.size:
        yield from ((Steady(g, point), 1) for point in z)
        return
    step = max(_MOST_ENTRIES // (g.period * max(g.inputs, g.outputs) * columns), 1)
    for start in range(0, len(z), step):
        part = z[start : start + step]
        yield _Recursion(g.matrices, transition, part.repeat(columns)), len(part)


def steady_response(g: Cycle, z: complex, inputs: Array) -> Array:
    """The periodic y with z E x(k + 1) = A x + B v, for each column of the periodic v."""
    return Steady(g, z).outputs(inputs) if inputs.size else g.d @ inputs


def harmonics(g: Cycle, omega: Array) -> Array:
    """Responses to sinusoids of so many radians a step, as (frequency, step, output, input)."""
    if not (g.d.size and len(omega)):
        return np.zeros((len(omega), *g.d.shape), complex)
    unit = np.broadcast_to(np.eye(g.inputs), (g.period, g.inputs, g.inputs))
    solvers = _solvers(g, _decaying_transition(g), np.exp(1j * omega), g.inputs)
    values = np.dstack([solver.outputs(np.tile(unit, count)) for solver, count in solvers])
    values = values.reshape(g.period, g.outputs, len(omega), g.inputs)
    return np.ascontiguousarray(values.transpose(2, 0, 1, 3), complex)


def rms(x: Array) -> Array:
    """Over the period, of signals with the axes (..., step, output, input)."""
    return np.sqrt((x.real**2 + x.imag**2).sum(axis=-2).mean(axis=-2))


def lifted_angles(a: Array) -> Array:
    """Angles of the lifted frequency variable that resolve the multipliers of a stable A."""
    logs = log_multipliers(a)
    slow = logs[logs.real > -_FLAT]
    if not len(slow):
        return np.pi * np.array([_LOWEST, 1 - _LOWEST])
    lowest = _LOWEST * np.clip(abs(slow.real).min(), _LEAST_DECAY, 1)
    spread = np.geomspace(lowest, np.pi, 2 + int(_PER_DECADE * np.log10(np.pi / lowest)))
    return np.unique(np.r_[spread, slow.imag[slow.imag > lowest]])


def _largest_gain(solver: Steady | _Recursion, start: Array, count: int, depth: int) -> float:
    """At any of the solver's `count` points, in the Krylov space of G'G from this input."""
    basis = np.zeros((count, depth, start.size), complex)
    basis[:, 0], responses = start.ravel() / np.linalg.norm(start), []
    for k in range(1, depth + 1):
        responses.append(solver.outputs(basis[:, k - 1].T.reshape(*start.shape, count)))
        if k == depth:
            break
        v = np.ascontiguousarray(solver.adjoint(responses[-1]).reshape(-1, count).T)[:, None]
        for least in (TINY, _NEW_DIRECTION):
            v -= np.vecdot(basis[:, :k], v)[:, None] @ basis[:, :k]
            length = np.sqrt(np.vecdot(v, v).real)
            v *= ((length > least) / np.maximum(length, least))[:, None]
        basis[:, k] = v[:, 0]
    values = np.ascontiguousarray(np.reshape(responses, (depth, -1, count)).transpose(2, 0, 1))
    squares = np.linalg.eigvalsh(np.nan_to_num(values @ values.conj().mT))
    return float(squares.max()) ** 0.5


def peak_gains(
    g: Cycle, groups: Sequence[Sequence[int]], angles: Array | None = None, depth: int = _KRYLOV
) -> Array:
    """The peak gain of the lifted system from each group of inputs, from below, on a grid.

    A smaller `depth` of the Krylov space is faster and less accurate.
    """
    best = np.zeros(len(groups))
    if not (g.d.size and len(groups)):
        return best
    start = 1 + np.random.default_rng(0).normal(size=(g.period, g.inputs))
    z = np.exp(1j * (lifted_angles(g.a) if angles is None else angles) / g.period)
    transition = _decaying_transition(g)
    for k, group in enumerate(map(list, groups)):
        if group:
            most = min(depth, g.period * len(group))
            solvers = _solvers(g[:, group], transition, z)
            best[k] = max(_largest_gain(x, start[:, group], count, most) for x, count in solvers)
    return best
