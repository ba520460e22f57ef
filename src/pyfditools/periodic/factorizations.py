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
from ..pencils.regions import Dynamics, Targets
from .cycle import Cycle, ahead, blocks, mask_matrices, zero_columns_last
from .equations import kalman, stabilizing_gain, sylvester
from .schur import invariant_bases, schur_form
from .staircase import Staircase, complement, observable_basis, without_absent_outputs

#: The ratio between the moduli of successive multipliers that have no target.
_SPACING = 0.99
#: No multiplier is sent below this modulus per step, as the gain is found from its logarithm.
_LEAST_MODULUS = 1e-3
#: A multiplier without a target shrinks by this factor at least, so that its gain exists.
_LEAST_SHRINKING = 0.999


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
    # 1. Split the states: reached at zero output, seen by the redundant outputs, and the zeros.
    stairs = Staircase.of(g, tol, scale)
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
    size = max(abs(regular.b).max(initial=0), abs(regular.d).max(initial=0)) or 1.0
    solution = kalman(regular.scaled(1.0, 1 / size))

    # 3. The outputs that G cannot move are zero, and serve to stabilize the states that they see.
    gain = stairs.gain + ahead(basis) @ solution.gain @ stairs.rows.mT
    gain = gain + ahead(left) @ stabilizing_gain(redundant.projected(left)) @ others.mT
    inner = regular.injected(solution.gain).mixed(solution.whitening / size)
    kept = np.any(stairs.row_mask, axis=0)
    return Whitening(
        gain, (solution.whitening / size @ stairs.rows.mT)[:, kept], without_absent_outputs(inner)
    )


def _gain_for_modulus(a: Array, c: Array, rate: float) -> Array:
    """Gains that lower the logarithm of a block's modulus by twice `rate` at each step.

    The change is spread over the period. At one instant it would lose all accuracy.
    """
    h, seen = np.linalg.inv(a), c.mT @ c
    h = h * np.exp(np.log(abs(np.linalg.det(a))).mean() / a.shape[1] - rate)
    y = sylvester(h.mT, h.mT, h.mT @ seen @ h)
    return -a @ np.linalg.solve(y + seen, c.mT)


def _gain_for_angle(a: Array, c: Array, angle: float) -> Array:
    """A gain at one instant that gives a block this angle, and keeps its modulus."""
    period, size = len(a), a.shape[1]
    modulus = np.exp(np.log(abs(np.linalg.det(a))).mean() / size)
    target, options = np.exp(1j * angle), []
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
                place_pair(whole.T, seen.T, target, target.conjugate()).T
                if size == 2
                else (target.real - whole) @ np.linalg.pinv(seen)
            )
            gain[k] = placed * modulus
            options.append(gain)
    return min(options, key=lambda gain: float(np.linalg.norm(gain)))


def assigning_gain(g: Cycle, dynamics: Dynamics) -> Array:
    """The injection that moves the bad multipliers, block by block. All figures are per step."""
    period, targets = g.period, Targets(dynamics)
    gain, bound = np.zeros(g.c.mT.shape), period * np.log(dynamics.margin + TINY)
    # Each block that has moved is deflated, so that it stays wherever it was sent.
    t, basis, logs = schur_form(g.a, lambda x: x.real > bound)
    count = int((logs.real > bound).sum())
    count += bool(0 < count < g.order and t[-1, count, count - 1])
    t, basis, moved = t[:, :count, :count], basis[:, :, :count], 0
    while t.size:
        size = 1 + bool(t.shape[1] > 1 and t[-1, 1, 0])
        block, c = t[:, :size, :size], g.c @ basis
        modulus = np.exp(np.log(abs(np.linalg.det(block))).mean() / size)
        wanted = targets.pairs if size == 2 else targets.reals
        pole = wanted.pop(0) if wanted else None
        # Equal multipliers would be ill-determined, so those without a target get distinct ones.
        aim = max(
            abs(pole) if pole is not None else (dynamics.degree or 0) * _SPACING**moved,
            _LEAST_MODULUS,
        )
        aim = min(aim, _LEAST_SHRINKING * modulus) if pole is None else aim
        if aim >= modulus:
            raise ValueError(
                f"poles holds {pole:g}, which is no faster than the multiplier that it "
                "would replace"
            )
        change = _gain_for_modulus(block, c[:, :, :size], np.log(modulus / aim) / 2)
        if pole is not None:
            change = change + _gain_for_angle(
                block + change @ c[:, :, :size], c[:, :, :size], period * np.angle(pole)
            )
        gain, t, moved = gain + ahead(basis[:, :, :size]) @ change, t.copy(), moved + 1
        t[:, :size] += change @ c
        t, basis = _without_first_block(t, basis, size)
    return gain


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
