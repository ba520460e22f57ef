"""Scaling of states, inputs, outputs and time by powers of two, on the way in and out.

A least-squares fit to the logarithms of the entries removes the units. It is exactly invariant,
and cannot diverge on sparse patterns as alternating normalization does. A few sweeps on norms then
lower the large entries that the fit has left.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._arguments import Array
from ..pencils.ranks import size
from .realization import Realization

# Keeps the normal equations of the fit definite, and is too weak to bias it.
_RIDGE = 1e-9
# Entries are capped at this, so that sums of their squares stay finite.
_LARGEST_ENTRY = 1e100
# An entry this far below the largest of both its row and its column is taken for rounding.
_ROUNDING = 1e-14
# One this far below may be the rounding of a computed model.
_DOUBTFUL = 1e-9
# The weight of such an entry in the fit: it sets only scales that no other entry determines.
_DOUBTFUL_VOTE = 1e-6
# Entries that stay 2^_OUTLIER below the fit show that they are graded, as after sampling.
_OUTLIER = 8.0
# Their weights then fade, from 2^_FADING below the peaks of their rows and columns.
_FADING = 4.0
# The pull of B and C on the states. At full strength they inflate A, and so time, without limit.
_BORDER = 2.0**-8
# The most rounds of the reweighted fit of the logarithms.
_FITS = 8
# The most sweeps of Osborne's iteration, for a standard system.
_OSBORNE_SWEEPS = 6
# The most sweeps of Sinkhorn's iteration, for a descriptor system.
_SINKHORN_SWEEPS = 40
# States that the inputs reach this weakly within a few samples make a model graded.
_GRADED = 1e-3
_ABSENT = -1e4  # the logarithm of 0


def rescaled(
    g: Realization, outputs: Array | float, inputs: Array | float, time: float = 1.0
) -> Realization:
    """diag(outputs) G(time lambda) diag(inputs)."""
    rows = np.reshape(outputs, (-1, 1))
    return Realization(g.a / time, g.b * inputs / time, rows * g.c, rows * g.d * inputs, g.e, g.dt)


@dataclass(frozen=True)
class Balanced:
    """`system` is diag(outputs) G(time lambda) diag(inputs), with entries of order 1 at most."""

    system: Realization
    outputs: Array
    inputs: Array
    time: float
    states: tuple[Array, Array]  # the factors of the rows and of the columns of A and E

    def restore(self, g: Realization) -> Realization:
        """Take a system with the inputs and outputs of G back to the original units."""
        return with_even_gains(rescaled(g, 1 / self.outputs, 1 / self.inputs, 1 / self.time))

    @property
    def with_original_signals(self) -> Realization:
        """For problems that depend on the units of the signals. Time stays scaled."""
        return with_even_gains(rescaled(self.system, 1 / self.outputs, 1 / self.inputs))


def with_even_gains(g: Realization) -> Realization:
    """Scale all states alike, so that B and C are of one size."""
    b, c = size(g.b), size(g.c)
    factor = np.exp2(np.round((np.log2(c) - np.log2(b)) / 2)) if b and c else 1.0
    return Realization(g.a, g.b * factor, g.c / factor, g.d, g.e, g.dt)


def balance(g: Realization, carried: Sequence[int] = (), rate: float = 1.0) -> Balanced:
    """The `carried` inputs are scaled too, but have no say in any other factor.

    The entries of a finely sampled model suggest dynamics as fast as the sampling. Its true `rate`,
    per sample, gives it the scaling of its continuous self.
    """
    n, passengers = g.order, [g.order + j for j in carried]
    # A quickly sampled A is close to E, and the dynamics are in the difference.
    dynamics = g.a - g.full_e if g.discrete else g.a
    entries = abs(np.block([[dynamics, g.b], [g.c, g.d]]))
    entries[:, passengers] = 0
    descriptor = None if g.e is None else abs(g.e)
    rows, columns, time = _fit_logarithms(entries, descriptor, n)

    entries = _scaled(entries, rows - time * (np.arange(len(rows)) < n), columns)
    entries *= _prominence(logarithms(entries)) > np.log2(100 * _ROUNDING)
    if descriptor is None:
        slower = min(float(np.round(np.log2(rate))) - time, 0) if rate < 1 else 0.0
        more_rows, more_columns, more_time = _even_out_standard(entries, n, slower)
    else:
        descriptor = _scaled(descriptor, rows[:n], columns[:n])
        more_rows, more_columns, more_time = _even_out_descriptor(entries, descriptor)
    rows, columns = (
        np.clip(np.round(x), -1000, 1000) for x in (rows + more_rows, columns + more_columns)
    )
    speed = 1.0 if g.discrete else float(np.exp2(np.clip(np.round(time + more_time), -1000, 1000)))
    if passengers:
        extra = _scaled(
            np.vstack([g.b / speed, g.d])[:, list(carried)], rows, np.zeros(len(carried))
        )
        columns[passengers] = -np.frexp(abs(extra).max(axis=0, initial=0))[1]

    a, e = (x if x is None else _scaled(x, rows[:n], columns[:n]) for x in (g.a, g.e))
    b, c = _scaled(g.b, rows[:n], columns[n:]), _scaled(g.c, rows[n:], columns[:n])
    assert a is not None
    system = Realization(a / speed, b / speed, c, _scaled(g.d, rows[n:], columns[n:]), e, g.dt)
    if not system.is_finite:
        return Balanced(g, np.ones(g.outputs), np.ones(g.inputs), 1.0, (np.ones(n), np.ones(n)))
    states = np.exp2(rows[:n]), np.exp2(columns[:n])
    return Balanced(system, np.exp2(rows[n:]), np.exp2(columns[n:]), speed, states)


def balance_inputs(g: Realization) -> Balanced:
    """For a system computed from balanced data: only the sizes of its inputs are evened out."""
    inputs = unit_factors(np.vstack([g.b * size(g.c), g.d]), 0)
    ones = np.ones(g.order)
    return Balanced(
        with_even_gains(rescaled(g, 1.0, inputs)), np.ones(g.outputs), inputs, 1.0, (ones, ones)
    )


def unit_factors(x: Array, axis: int) -> Array:
    """The powers of two that bring the columns (axis 0) or rows (axis 1) to a norm near 1."""
    return np.exp2(-np.frexp(np.linalg.norm(x, axis=axis))[1].astype(float))


def with_balanced_states(g: Realization) -> Realization:
    """The same transfer matrix, with balanced states."""
    balanced = balance(g)
    return balanced.restore(balanced.system)


def _spread(sizes: Array, links: Array) -> Array:
    """Each size raised to what its strongest path from another state brings."""
    for _ in range(len(sizes)):
        sizes, before = np.maximum(sizes, (links * sizes).max(axis=1)), sizes
        if np.array_equal(sizes, before):
            break
    return sizes


def graded_by_reach(g: Realization) -> Realization | None:
    """A balanced, standard G with each state scaled by the strongest path from an input to it.

    None if that would change little.
    """
    links, reach = abs(g.a), abs(g.b).max(axis=1, initial=0)
    links = np.minimum(links * (links > _DOUBTFUL), 1)
    reach = reach * (reach > _DOUBTFUL)
    reach = _spread(reach, links)
    weakest = reach[reach > 0].min(initial=1)
    if weakest > _GRADED:
        return None
    states, same = logarithms(np.maximum(reach, weakest)), np.zeros(g.inputs)
    a, b = _scaled(g.a, -states, states), _scaled(g.b, -states, same)
    c = _scaled(g.c, np.zeros(g.outputs), states)
    return rescaled(g.with_(a=a, b=b, c=c), unit_factors(np.hstack([c, g.d]), 1), 1.0)


def by_signal_sizes(balanced: Balanced, points: Array, driving: Sequence[int]) -> Balanced:
    """A standard system scaled again, so that no state or output is large at these points.

    Even entries give even signals only at the fastest time scale. In the band of a stiff plant,
    each integration makes a signal larger, and its rounding then swamps the others.
    """
    g, inputs = balanced.system, list(driving)
    responses = abs(np.linalg.solve(points[:, None, None] * g.full_e - g.a, g.b[None, :, inputs]))
    # No state is scaled below those that feed it, so the entries of A do not grow.
    sizes = np.maximum(np.median(responses, axis=0).max(axis=1), 1)
    states = np.round(np.log2(_spread(sizes, np.minimum(abs(g.a), 1))))
    a, b = _scaled(g.a, -states, states), _scaled(g.b, -states, np.zeros(g.inputs))
    c = _scaled(g.c, np.zeros(g.outputs), states)
    rows = unit_factors(c, 1)
    columns = unit_factors(np.vstack([b, rows[:, None] * g.d]), 0)
    return Balanced(
        rescaled(g.with_(a=a, b=b, c=c), rows, columns),
        balanced.outputs * rows,
        balanced.inputs * columns,
        balanced.time,
        (balanced.states[0] / np.exp2(states), balanced.states[1] * np.exp2(states)),
    )


def _scaled(x: Array, rows: Array, columns: Array) -> Array:
    """Multiply by 2^(rows[i] + columns[j]), with the exponents rounded."""
    return np.ldexp(x, np.rint(rows).astype(np.intc)[:, None] + np.rint(columns).astype(np.intc))


def _prominence(logs: Array) -> Array:
    """How many octaves each entry lies above the smaller of the peaks of its row and its column."""
    peaks = (logs.max(axis=axis, initial=_ABSENT, keepdims=True) for axis in (-2, -1))
    return logs - np.minimum(*peaks)


def logarithms(entries: Array) -> Array:
    return np.log2(entries, out=np.full(entries.shape, _ABSENT), where=entries > 0)


def votes(logs: Array, present: Array) -> Array:
    """The weight of each entry in a fit."""
    prominence = _prominence(np.where(present, logs, _ABSENT))
    doubtful = _DOUBTFUL_VOTE * (prominence > np.log2(_ROUNDING))
    return present * np.where(prominence > np.log2(_DOUBTFUL), 1.0, doubtful)


def _joint_votes(logs: list[Array]) -> list[Array]:
    """For the logarithms of [A B; C D], and those of E if there is one.

    In an algebraic equation E may hold nothing but rounding. Only A can show that it does.
    """
    cast = [votes(x, x > _ABSENT) for x in logs]
    if len(logs) > 1 and (n := len(logs[1])):
        a, e = logs[0][:n, :n], logs[1]
        both = np.maximum(e, np.where(a > _ABSENT, a - a.max() + e.max(), _ABSENT))
        cast[1] *= e - both + _prominence(both) > np.log2(_ROUNDING)
    return cast


def _fit_logarithms(entries: Array, descriptor: Array | None, n: int) -> tuple[Array, Array, float]:
    """Exponents for rows, columns and time that bring the entries closest to 1."""
    height, width = entries.shape
    # Each row and column is a node with a potential. With E = I, those of a state share one.
    column_nodes = np.arange(width)
    row_nodes = np.arange(height) + width
    if descriptor is None:
        row_nodes = np.where(np.arange(height) < n, row_nodes - width, row_nodes - n)
    count = width + height - (n if descriptor is None else 0)

    terms = [(logarithms(entries), entries > 0, (np.arange(height) < n).astype(float))]
    if descriptor is not None:
        terms.append((logarithms(descriptor), descriptor > 0, np.zeros(n)))
    weights = cast = _joint_votes([np.where(present, x, _ABSENT) for x, present, _ in terms])
    potential = np.zeros(count + 1)  # the last entry is time
    for _ in range(_FITS):
        normal, right = np.zeros((count + 1, count + 1)), np.zeros(count + 1)
        for (logs, _, timed), weight in zip(terms, weights, strict=True):
            rows, columns = row_nodes[: len(logs)], column_nodes[: logs.shape[1]]
            _add_normal_equations(normal, right, rows, columns, logs, weight, timed)
        # The ridge keeps the given units wherever the entries leave a choice.
        normal.flat[:: count + 2] += _RIDGE
        previous, potential = potential, lapack.dposv(normal, right, overwrite_a=True)[1]

        # Votes are cast again in the new units, which the given ones no longer distort.
        fits = []
        for logs, present, timed in terms:
            shift = potential[row_nodes[: len(logs)]] + timed * potential[-1]
            fitted = logs + potential[: logs.shape[1]] - shift[:, None]
            fits.append(np.where(present, fitted, _ABSENT))
        earlier, cast, weights, settled = cast, _joint_votes(fits), [], True
        for fitted, vote, before in zip(fits, cast, earlier, strict=True):
            below = np.maximum(-fitted, 0) * (vote == 1)
            depth = np.minimum(_prominence(fitted) + _FADING, 0)
            weights.append(np.minimum(vote, np.exp2(2 * depth) + _DOUBTFUL_VOTE))
            settled &= np.square(np.maximum(below - _OUTLIER, 0)).sum() <= len(fitted)
            settled &= np.array_equal(vote, before)
        if settled or abs(potential - previous).max() < 0.5:
            break
    potential = np.round(potential)
    return -potential[row_nodes], potential[column_nodes], float(potential[-1])


def _add_normal_equations(
    normal: Array,
    right: Array,
    rows: Array,
    columns: Array,
    logs: Array,
    weight: Array,
    timed: Array,
) -> None:
    """For the residuals logs[i, j] - potential[rows[i]] + potential[columns[j]] - timed[i] time."""
    per_row, weighted = weight.sum(axis=1), weight * logs
    normal[rows, : len(columns)] -= weight
    normal[: len(columns), rows] -= weight.T
    normal[rows, rows] += per_row
    normal[columns, columns] += weight.sum(axis=0)
    coupling = np.zeros(len(right) - 1)
    coupling[rows] = timed * per_row
    coupling[columns] -= timed @ weight
    normal[-1, :-1] += coupling
    normal[:-1, -1] += coupling
    normal[-1, -1] += timed @ per_row
    right[rows] += weighted.sum(axis=1)
    right[columns] -= weighted.sum(axis=0)
    right[-1] += timed @ weighted.sum(axis=1)


def _inverse_norms(squares: Array, axis: int) -> Array:
    """Exponents that bring the rows (axis 1) or columns (axis 0) to unit norm."""
    total = squares.sum(axis)
    return -0.5 * np.log2(np.where(total > 0, total, 1))


class _Squares:
    """The squared entries of [A B; C D], and the exponents by which they have been scaled."""

    def __init__(self, entries: Array, n: int) -> None:
        self.values, self.n = np.square(np.minimum(entries, _LARGEST_ENTRY)), n
        self.rows, self.columns = np.zeros(len(entries)), np.zeros(entries.shape[1])

    def scale(
        self, part: slice, rows: Array | float | None = None, columns: Array | None = None
    ) -> None:
        if rows is not None:
            self.values[part] *= np.exp2(2 * np.reshape(rows, (-1, 1)))
            self.rows[part] += rows
        if columns is not None:
            self.values[:, part] *= np.exp2(2 * columns)
            self.columns[part] += columns

    def normalize_signals(self) -> None:
        """One pass, in which inputs that reach no state have no say in the scale of the outputs."""
        n, signals = self.n, slice(self.n, None)
        self.scale(signals, columns=_inverse_norms(self.values[:n, n:], 0))
        dynamic = self.values[:n].any(axis=0) | (np.arange(len(self.columns)) < n)
        self.scale(signals, rows=_inverse_norms(self.values[n:] * dynamic, 1))
        self.scale(signals, columns=_inverse_norms(self.values[:, n:], 0))


def _even_out_standard(entries: Array, n: int, floor: float) -> tuple[Array, Array, float]:
    """Osborne's iteration (LAPACK's DGEBAL), with all inputs and outputs as one more node."""
    squares, states, time = _Squares(entries, n), slice(n), 0.0
    sweeps = _OSBORNE_SWEEPS * (1 - int(floor))  # time falls by part of an octave in each
    for sweep in range(sweeps):
        a = squares.values[:n, :n]
        if speed := max(a.sum(axis=0).max(initial=0), a.sum(axis=1).max(initial=0)):
            # A chain of integrators could shrink forever, so the fitted time is the floor.
            step = max(np.round(0.5 * np.log2(speed)), floor - time)
            squares.scale(states, rows=-step)
            time += step
        squares.normalize_signals()
        if sweep == sweeps - 1 or not n:
            break
        border = np.zeros((n + 1, n + 1))
        border[:n, :n] = a
        border[:n, n] = _BORDER * squares.values[:n, n:].sum(1)
        border[n, :n] = _BORDER * squares.values[n:, :n].sum(0)
        if not np.isfinite(border).all():  # DGEBAL would print a complaint
            break
        factors = lapack.dgebal(np.sqrt(border), scale=1, permute=0, overwrite_a=1)[3]
        exponents = np.log2(factors[:n] / factors[n])
        if not exponents.any():
            break
        squares.scale(states, -exponents, exponents)
    squares.rows[:n] = -squares.columns[:n]
    return squares.rows, squares.columns, time


def _even_out_descriptor(entries: Array, descriptor: Array) -> tuple[Array, Array, float]:
    """Sinkhorn's iteration on |A|^2 + |E|^2, after Lemonnier and Van Dooren."""
    n = len(descriptor)
    squares, states = _Squares(entries, n), slice(n)
    squares.values[:n, :n] += np.square(np.minimum(descriptor, _LARGEST_ENTRY))
    for _ in range(_SINKHORN_SWEEPS):
        squares.normalize_signals()
        # B and C weigh in with their mean, so that they keep hold of states that A does not.
        rows, columns = (np.where(np.arange(k) < n, 1, 1 / max(k - n, 1)) for k in entries.shape)
        squares.scale(states, rows=_inverse_norms(squares.values[:n] * columns, 1))
        step = _inverse_norms(squares.values[:, :n] * rows[:, None], 0)
        squares.scale(states, columns=step)
        if np.ptp(step) < 0.25:
            break
    squares.normalize_signals()
    return squares.rows, squares.columns, 0.0
