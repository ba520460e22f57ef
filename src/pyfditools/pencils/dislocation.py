"""Recursive pole dislocation on a Schur form (Varga, 1981 and 1998).

One loop serves pole placement and all coprime factorizations. It moves the last diagonal block by
a feedback, which keeps the form triangular, and then swaps that block ahead of those still to move.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._arguments import Array
from .._html import Record
from .._storage import stored
from . import ranks
from .kronecker import Levels
from .pencil import Pencil
from .regions import Dynamics, Targets
from .schur import deflate_infinite, eigenvalues, ordered_schur_form, reorder, schur_form

# Two states whose relative coupling is below this are linked only by rounding.
_UNCOUPLED = 1e-14
#: Stands for an eigenvalue that rounding has sent to infinity. Its square is still finite.
FAR = 1e100


class Rule(Protocol):
    """Decides what becomes of a diagonal block (a, e) with input rows b."""

    @property
    def finished(self) -> bool:
        """Whether the blocks that are left may stay."""

    @property
    def needs_pair(self) -> bool:
        """Whether two real eigenvalues should move together."""

    def finite(self, a: Array, e: Array, b: Array) -> tuple[Array, Array | None]:
        """The feedback, and a scaling of the inputs or None."""

    def infinite(self, a: float) -> tuple[float, float]:
        """The entries that replace (a, 0)."""


class Placement:
    """The rule that sends eigenvalues to given targets."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.targets = Targets(dynamics)
        self.taken: list[complex] = []

    @property
    def finished(self) -> bool:
        return self.targets.dynamics.leaves_rest and not self.targets

    @property
    def needs_pair(self) -> bool:
        return self.targets.only_pairs

    def finite(self, a: Array, e: Array, b: Array) -> tuple[Array, None]:
        a, b = np.linalg.solve(e, a), np.linalg.solve(e, b)
        if len(a) == 2:
            return place_pair(a, b, *self._take(eigenvalues(a))), None
        return b.T * (self._take(a[0])[0].real - a) / np.square(b).sum(), None

    def infinite(self, a: float) -> tuple[float, float]:
        return self._take(np.array([FAR]))[0].real, 1.0

    def _take(self, values: Array) -> list[complex]:
        places = self.targets.take(values)
        self.taken += places
        return places


def place_pair(a: Array, b: Array, first: complex, second: complex) -> Array:
    """The smaller of two gains that give a + b f these eigenvalues."""
    u, values, vt = np.linalg.svd(b, full_matrices=True)
    t, gains = u.T @ a @ u, []
    if t[1, 0]:
        k1 = (np.trace(t) - (first + second).real) / values[0]
        k2 = ((first * second).real - np.linalg.det(t)) / (values[0] * t[1, 0])
        gains.append(-np.outer(vt[0], u @ [k1, k2 + k1 * t[1, 1] / t[1, 0]]))
    if len(values) == 2 and values[1]:
        turn = np.copysign(first.imag, a[0, 1] - a[1, 0])
        wanted = np.array([[first.real, turn], [-turn, second.real]])
        gains.append(vt[:2].T @ (u.T @ (wanted - a) / values[:, None]))
    return min(gains, key=lambda gain: float(np.linalg.norm(gain)))


@dataclass
class Dislocation:
    """A system whose eigenvalues in positions start..stop-1 are to move, the last ones infinite.

    The pencil is in Schur form, and carries B as `columns[0]` and C as `rows[0]`. Those and `d`
    become the matrices of the closed loop. Uncontrollable blocks are left behind from `stop` on.
    """

    pencil: Pencil
    d: Array
    start: int
    stop: int
    level: float  # rows of B up to this size count as zero
    infinite: int = 0
    gain: float = 0.0  # the largest feedback so far

    def run(self, rule: Rule) -> None:
        while self.start < self.stop and not rule.finished:
            first = self._last_block(rule)
            block, b = slice(first, self.stop), self.pencil.columns[0][first : self.stop]
            if np.linalg.norm(b) <= self.level:
                b[:] = 0
                self.stop, self.infinite = first, max(self.infinite - 1, 0)
            elif self.infinite:
                self._move_infinite(rule, block)
            elif len(b) == 1 or not self._expose_uncontrollable(block):
                a, e = self.pencil.m[block, block], self.pencil.n[block, block]
                self._close_loop(block, *rule.finite(a, e, b))
                self._promote(first)

    def _is_pair(self, last: int) -> bool:
        return last > self.start and bool(self.pencil.m[last, last - 1])

    def _last_block(self, rule: Rule) -> int:
        last = self.stop - 1
        if self.infinite:
            self.pencil.n[last, last] = 0  # the swaps have left rounding here
            return last
        if self._is_pair(last):
            return last - 1
        reached = np.linalg.norm(self.pencil.columns[0][last]) > self.level
        if last == self.start or not (rule.needs_pair and reached):
            return last
        if self._is_pair(last - 1):
            reorder(self.pencil.diagonal(last - 2, self.stop), np.array([False, False, True]))
        return last - 1

    def _expose_uncontrollable(self, block: slice) -> bool:
        """If a block of order 2 hides an uncontrollable eigenvalue, put that last."""
        pencil, b = self.pencil, self.pencil.columns[0][block]
        a, e = (np.linalg.solve(pencil.n[block, block], x) for x in (pencil.m[block, block], b))
        u = np.linalg.svd(e)[0]
        if ranks.rank(b, self.level) == 2 or abs(u[:, 1] @ a @ u[:, 0]) > _UNCOUPLED * ranks.size(
            a
        ):
            return False
        pencil.rotate_states(u, block, block)
        pencil.m[block.start + 1, block.start] = b[1] = 0
        return True

    def _close_loop(self, block: slice, feedback: Array, scaling: Array | None) -> None:
        b = self.pencil.columns[0]
        self.pencil.m[:, block] += b @ feedback
        self.pencil.rows[0][:, block] += self.d @ feedback
        self.gain = max(self.gain, float(np.linalg.norm(feedback)))
        if scaling is not None:
            b[:], self.d = b @ scaling, self.d @ scaling

    def _move_infinite(self, rule: Rule, block: slice) -> None:
        """The elementary factor is singular at infinity, which is what cancels the pole."""
        pencil, last = self.pencil, block.start
        a, b = pencil.m[last, last], pencil.columns[0][block].copy()
        inverse = b.T / np.square(b).sum()
        tail = slice(self.stop, None)
        # The algebraic equation also involves the uncontrollable states, which stay at zero.
        pencil.m[last, tail] = pencil.n[last, tail] = 0
        self._close_loop(block, -a * inverse, np.eye(len(inverse)) - inverse @ b)
        pencil.columns[0][block] = b
        pencil.m[last, last], pencil.n[last, last] = rule.infinite(a)
        self.infinite -= 1
        self._promote(last)

    def _promote(self, first: int) -> None:
        if self.stop - first == 2:
            schur_form(self.pencil.diagonal(first, self.stop))
        reorder(
            self.pencil.diagonal(self.start, self.stop), np.arange(self.start, self.stop) >= first
        )
        self.start += self.stop - first


@stored
@dataclass(frozen=True)
class PlacementInfo(Record):
    """The closed loop that `gsfstab` reached.

    Attributes
    ----------
    Q, Z : ndarray
        Orthogonal matrices.
    Acl, Ecl, Bcl : ndarray
        Q (A + B F) Z and Q E Z, in generalized real Schur form, and Q B.
    ninf, nfg, naf, nuf : int
        The orders of its diagonal blocks: infinite eigenvalues, finite ones left alone, assigned
        ones, and bad ones that are uncontrollable.
    """

    Q: Array
    Z: Array
    Acl: Array
    Ecl: Array
    Bcl: Array
    ninf: int
    nfg: int
    naf: int
    nuf: int


@stored
class StateFeedback(NamedTuple):
    F: Array
    info: PlacementInfo


def place(
    a: Array, e: Array, b: Array, dynamics: Dynamics, tol: float = 0.0, greedy: bool = False
) -> StateFeedback:
    """Move the finite eigenvalues of (A + B F, E); `tol` is absolute.

    With `greedy`, the targets in `poles` are used up even if that moves good eigenvalues.
    """
    return place_with_targets(a, e, b, dynamics, tol, greedy).feedback


class Placed(NamedTuple):
    feedback: StateFeedback
    targets: Array  # of the assigned block


def place_with_targets(
    a: Array, e: Array, b: Array, dynamics: Dynamics, tol: float, greedy: bool = False
) -> Placed:
    """As `place`, but it also tells which of the targets were used."""
    n, m = b.shape
    pencil = Pencil(a.copy(), e.copy(), [b.copy(), np.eye(n)], [np.zeros((m, n)), np.eye(n)])
    infinite = sum(deflate_infinite(pencil, Levels.absolute(pencil, tol)))

    def stays(values: Array) -> Array:
        return ~dynamics.moving(values, greedy)

    first = infinite + ordered_schur_form(pencil.diagonal(infinite, n), stays)
    loop = Dislocation(pencil, np.eye(m), first, n, tol or ranks.threshold(0, b))
    loop.run(rule := Placement(dynamics))
    # What the targets did not suffice for joins the block that was left alone.
    reorder(pencil.diagonal(first, loop.stop), np.arange(first, loop.stop) >= loop.start)
    (b, q), (gain, z), moved = pencil.columns, pencil.rows, loop.start - first
    sizes = infinite, loop.stop - moved - infinite, moved, n - loop.stop
    info = PlacementInfo(q, z, pencil.m, pencil.n, b, *sizes)
    return Placed(StateFeedback(gain @ z.T, info), np.array(rule.taken, complex))
