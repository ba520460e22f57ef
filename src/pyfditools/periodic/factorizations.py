"""Co-outer-inner and coprime factorizations of balanced, observable periodic systems."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._arguments import TINY, Array
from .._errors import AccuracyError
from .._kernels import periodic as kernels
from .._kernels.periodic import scaled_product
from ..pencils.dislocation import place_pair
from ..pencils.regions import Dynamics, Targets, with_conjugates
from .cycle import Cycle, ahead, backward, blocks, mask_matrices, zero_columns_last
from .equations import kalman, stabilizing_gain, sylvester
from .schur import invariant_bases, log_multipliers, schur_form
from .staircase import Staircase, complement, observable_basis, without_absent_outputs

#: The ratio between the moduli of successive multipliers that have no target.
_SPACING = 0.99
#: No multiplier is sent below this modulus per step, as the gain is found from its logarithm.
_LEAST_MODULUS = 1e-3
#: A multiplier without a target shrinks by this factor at least, so that its gain exists.
_LEAST_SHRINKING = 0.999
#: A block whose logarithm is this near to its aim, per step, has reached it.
_REACHED = 1e-12
#: A multiplier this near to its target, per step, has taken it. Double ones scatter that far.
_PLACED = 1e-4
#: One instant can set the two multipliers of a block apart by at most this logarithm.
_WIDEST_SPLIT = 12.0


def _unstable_bases(a: Array, offset: float) -> Array:
    """Bases of the invariant subspaces of the multipliers that grow by more than offset a step."""
    unit = np.broadcast_to(np.eye(a.shape[1]), a.shape)
    first, last = kernels.collapse(a * np.exp(-offset), -unit)
    try:
        *_, alpha, beta, _, z = scipy.linalg.ordqz(first, -last, sort=lambda x, y: abs(x) > abs(y))
    except ValueError as error:
        raise AccuracyError(f"the zeros could not be ordered: {error}") from error
    return invariant_bases(a, z[:, : (abs(alpha) > abs(beta)).sum()])


class Whitening(NamedTuple):
    """The inverse of a co-outer factor, as an injection and a mixing of the outputs."""

    gain: Array
    mixing: Array
    inner: Cycle

    def applied(self, g: Cycle) -> Cycle:
        """To any system with the same A and C."""
        return g.injected(self.gain).mixed(self.mixing, self.inner.output_mask)


def whitening(
    g: Cycle, tol: float, offset: float, weights: Array | float = 1.0, scale: Cycle | None = None
) -> Whitening:
    """For G diag(weights), of any rank and with zeros anywhere. Those on the circle stay outer."""
    stairs = Staircase.of(g, tol, scale)
    try:
        return _whitening_by_parts(stairs, tol, offset, weights, scale)
    except AccuracyError:
        # Splitting off the zeros divides by a feedthrough, which may all but vanish at some step.
        if stairs.ranks.sum() < g.output_mask.sum():
            raise
    return regular_whitening(g.scaled(1.0, weights))


def regular_whitening(g: Cycle) -> Whitening:
    """For a G of full row rank without zeros on the unit circle."""
    size = max(abs(g.b).max(initial=0), abs(g.d).max(initial=0)) or 1.0
    solution = kalman(g.scaled(1.0, 1 / size))
    mixing = solution.whitening / size
    return Whitening(solution.gain, mixing, g.injected(solution.gain).mixed(mixing))


def _whitening_by_parts(
    stairs: Staircase, tol: float, offset: float, weights: Array | float, scale: Cycle | None
) -> Whitening:
    # 1. Split the states: reached at zero output, seen by the redundant outputs, and the zeros.
    g = stairs.system
    closed, others = g.injected(stairs.gain), stairs.other_rows
    redundant = closed.mixed(others.mT, np.any(others, axis=1))
    rest = zero_columns_last(stairs.rest)
    left = zero_columns_last(rest @ observable_basis(redundant.projected(rest), tol, scale or g))
    zeros = zero_columns_last(complement(blocks([[stairs.reached, left]])))

    # 2. The inner factor takes the states reached, and the zeros outside the unit circle.
    basis = stairs.reached
    if zeros.size:
        basis = blocks(
            [[basis, zeros @ _unstable_bases(ahead(zeros).mT @ closed.a @ zeros, offset)]]
        )
    basis = zero_columns_last(basis)
    regular = closed.mixed(stairs.rows.mT, stairs.row_mask).projected(basis).scaled(1.0, weights)
    solution = regular_whitening(regular)

    # 3. The outputs that G cannot move are zero, and serve to stabilize the states that they see.
    gain = stairs.gain + ahead(basis) @ solution.gain @ stairs.rows.mT
    gain = gain + ahead(left) @ stabilizing_gain(redundant.projected(left)) @ others.mT
    kept = np.any(stairs.row_mask, axis=0)
    return Whitening(
        gain, (solution.mixing @ stairs.rows.mT)[:, kept], without_absent_outputs(solution.inner)
    )


def _gain_for_modulus(a: Array, c: Array, rate: float) -> Array:
    """Gains that lower the logarithm of a block's modulus by twice `rate` at each step.

    The change is spread over the period. At one instant it would lose all accuracy.
    """
    if abs(rate) < _REACHED:
        return np.zeros(c.mT.shape)
    h, seen = np.linalg.inv(a), c.mT @ c
    h = h * np.exp(np.log(abs(np.linalg.det(a))).mean() / a.shape[1] - rate)
    if rate > 0:
        y = sylvester(h.mT, h.mT, h.mT @ seen @ h)
    else:  # the same equation, which is now stable backward in time
        f = np.linalg.inv(h)[::-1].mT
        y = backward(sylvester(f, f, -seen[::-1]))
    return -a @ np.linalg.solve(y + seen, c.mT)


def _gain_for_angle(a: Array, c: Array, poles: list[complex]) -> Array:
    """A gain at one instant that gives a block the angles and the ratio of these poles."""
    period, size = len(a), a.shape[1]
    modulus = np.exp(np.log(abs(np.linalg.det(a))).mean() / size)
    logs = np.log(np.maximum(np.abs(poles), _LEAST_MODULUS))
    split = np.clip(period * (logs - logs.mean()), -_WIDEST_SPLIT, _WIDEST_SPLIT)
    targets, options = np.exp(split + 1j * period * np.angle(poles)), []
    targets = targets if poles[0].imag else targets.real
    for k in np.argsort(-np.linalg.norm(c, axis=(1, 2)))[:4]:
        product, scale = (
            scaled_product(np.roll(a, -k - 1, axis=0)[:-1] / modulus)
            if period > 1
            else (np.eye(size), 0.0)
        )
        rest = product * np.exp(scale)
        whole, seen = a[k] / modulus @ rest, c[k] @ rest
        if seen.any():
            gain = np.zeros(c.mT.shape)
            placed = (
                place_pair(whole.T, seen.T, *targets).T
                if size == 2
                else (targets[0] - whole) @ np.linalg.pinv(seen)
            )
            gain[k] = placed * modulus
            options.append(gain)
    return min(options, key=lambda gain: float(np.linalg.norm(gain)))


def _next_poles(targets: Targets, t: Array, greedy: bool) -> tuple[int, list[complex]]:
    """The size of the leading block of a Schur form, and its targets, if any are left.

    If `greedy`, two real multipliers may become a pair, and a pair two real ones.
    """
    size = 1 + bool(t.shape[1] > 1 and t[-1, 1, 0])
    two_reals = t.shape[1] > 1 and not (t.shape[1] > 2 and t[-1, 2, 1])
    if size == 1 and targets.reals:
        return 1, [targets.reals.pop(0)]
    if targets.pairs and (size == 2 or (greedy and two_reals)):
        return 2, [pole := targets.pairs.pop(0), pole.conjugate()]
    if targets.reals and greedy:
        return 2, [pole := targets.reals.pop(0), targets.reals.pop(0) if targets.reals else pole]
    return size, []


def assigning_gain(g: Cycle, dynamics: Dynamics, greedy: bool = False) -> Array:
    """The injection that moves the bad multipliers, block by block. All figures are per step.

    With `greedy`, enough of the slowest ones move to use up the poles.
    """
    period, targets = g.period, Targets(dynamics)
    gain, bound = np.zeros(g.c.mT.shape), period * np.log(dynamics.margin + TINY)
    if greedy and dynamics.poles:
        levels = np.sort(log_multipliers(g.a).real)[-len(with_conjugates(dynamics.poles)) :]
        movable = levels[levels > period * np.log(_LEAST_MODULUS)]
        bound = min(bound, movable.min(initial=np.inf) - period * _PLACED)
    # Each block that has moved is deflated, so that it stays wherever it was sent.
    t, basis, logs = schur_form(g.a, lambda x: x.real > bound)
    count = int((logs.real > bound).sum())
    count += bool(0 < count < g.order and t[-1, count, count - 1])
    t, basis, moved = t[:, :count, :count], basis[:, :, :count], 0
    while t.size:
        size, poles = _next_poles(targets, t, greedy)
        block, c = t[:, :size, :size], g.c @ basis
        modulus, seen = np.exp(np.log(abs(np.linalg.det(block))).mean() / size), c[:, :, :size]
        if poles:
            aim = np.maximum(np.abs(poles), _LEAST_MODULUS).prod() ** (1 / size)
        elif greedy and modulus <= dynamics.margin:
            aim = modulus
        else:
            # Equal multipliers would be ill-determined, so these get distinct ones.
            aim = max((dynamics.degree or 0) * _SPACING**moved, _LEAST_MODULUS)
            aim = min(aim, _LEAST_SHRINKING * modulus)
        if aim >= modulus and not greedy:
            raise ValueError(
                f"poles holds {poles[0]:g}, which is no faster than the multiplier that it "
                "would replace; choose a smaller modulus"
            )
        change = np.zeros(seen.mT.shape)
        if size == 2 and not t[-1, 1, 0]:  # two moduli must be equal before they can move as one
            change += _gain_for_angle(block, seen, poles)
        change += _gain_for_modulus(block + change @ seen, seen, np.log(modulus / aim) / 2)
        if poles:
            change += _gain_for_angle(block + change @ seen, seen, poles)
        gain, t, moved = gain + ahead(basis[:, :, :size]) @ change, t.copy(), moved + 1
        t[:, :size] += change @ c
        t, basis = _without_first_block(t, basis, size)
    return gain


def missed_poles(a: Array, dynamics: Dynamics) -> list[complex]:
    """The targets that no multiplier of A has taken."""
    period, missed = len(a), []
    logs = list(log_multipliers(a)) if dynamics.poles else []
    for pole in with_conjugates(dynamics.poles):
        modulus, turn = max(abs(pole), _LEAST_MODULUS), np.exp(1j * period * np.angle(pole))
        distances = [
            abs(max(np.exp(x.real / period), _LEAST_MODULUS) - modulus)
            + modulus * abs(np.exp(1j * x.imag) - turn) / period
            for x in logs
        ]
        if min(distances, default=np.inf) < _PLACED:
            logs.pop(int(np.argmin(distances)))
        else:
            missed.append(pole if pole.imag else pole.real)
    return missed


def _without_first_block(t: Array, basis: Array, size: int) -> tuple[Array, Array]:
    """The invariant subspace of a Schur form that belongs to all but its first block."""
    n, t = t.shape[1], t.copy()
    if n == size:
        return t[:, :0, :0], basis
    z = np.tile(np.eye(n), (len(t), 1, 1))
    t[:, :size, :size], z[:, :size, :size] = kernels.schur(t[:, :size, :size])
    t[:, :size, size:] = ahead(z[:, :size, :size]).mT @ t[:, :size, size:]
    t, z = kernels.reorder(t, z, np.arange(n) >= size)
    return t[:, : n - size, : n - size], basis @ z[:, :, : n - size]


def coprime(g: Cycle, dynamics: Dynamics) -> tuple[Cycle, Cycle]:
    """M G and M, both stable."""
    gain = assigning_gain(g, dynamics)
    numerator = g.injected(gain)
    return numerator, numerator.with_(
        b=gain, d=mask_matrices(g.output_mask), input_mask=g.output_mask
    )
