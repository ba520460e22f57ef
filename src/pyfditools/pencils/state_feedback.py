"""`gsfstab`: pole placement that checks the eigenvalues of its closed loop.

The loop of `dislocation` keeps each gain small, which can leave the closed loop very sensitive.
Where it misses its targets, the eigenvectors are chosen instead (Kautsky, Nichols and Van Dooren,
1985).
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import SQRT_EPS, Array, Flag, Tolerance
from .._errors import AccuracyError, AccuracyWarning, warn
from .._kernels.entry import public
from . import ranks, regions
from .dislocation import FAR, Placed, PlacementInfo, StateFeedback, place_with_targets
from .pencil import Pencil
from .regions import Dynamics
from .schur import eigenvalues, schur_form

# An assigned eigenvalue with this relative error needs no second try.
_REACHED = 1e-9
# One with a larger relative error than this is warned of.
_TOLERATED = 1e-4
# A perturbation of this size scatters a k-fold eigenvalue by its k-th root, which is tolerated too.
_SCATTERING = 1e-6
# The most sweeps over the eigenvectors, which usually settle in a few.
_SWEEPS = 20
# They have settled once a sweep improves their condition by less than this factor.
_PROGRESS = 0.98
# What may be cut off below the diagonal of the Schur form in `info`, relative to its size.
_TRIANGULAR = 1e-11


def _independent_vectors(spaces: list[Array]) -> Array:
    """A well-conditioned real basis: a vector from each real space, two from each complex one.

    The two are the real and imaginary part of one vector. Each step maximizes the determinant.
    """
    rng = np.random.default_rng(0)
    edges = np.cumsum([0] + [1 + np.iscomplexobj(space) for space in spaces])
    x = np.linalg.qr(rng.normal(size=(edges[-1],) * 2)).Q
    best, least = x, np.inf
    for _ in range(_SWEEPS):
        for space, start, stop in zip(spaces, edges, edges[1:], strict=False):
            # What the other columns leave free.
            normals = np.linalg.qr(np.linalg.solve(x.T, np.eye(len(x))[:, start:stop])).Q
            seen = normals.T @ space
            if len(seen) == 1:
                x[:, start] = space @ seen[0] / np.linalg.norm(seen)
            else:
                area = 1j * np.outer(seen[0].conj(), seen[1])
                values, vectors = np.linalg.eigh(area + area.conj().T)
                vector = space @ vectors[:, abs(values).argmax()]
                x[:, start], x[:, start + 1] = vector.real, vector.imag
        condition, previous = np.linalg.cond(x), least
        if condition < least:
            best, least = x.copy(), condition
        if _PROGRESS * previous < condition <= previous:
            break
    return best


def _robust_gain(a: Array, e: Array, b: Array, targets: Array) -> Array:
    """The F that gives (A + B F, E) these eigenvalues, with well-conditioned eigenvectors.

    SciPy's `place_poles` does much the same, but takes no E, and is slow from a few dozen states.
    """
    units = np.maximum(np.linalg.norm(b, axis=0), np.finfo(float).tiny)
    u, values, vt = np.linalg.svd(b / units)
    rank = int((values > ranks.STAIRCASE * values[0]).sum())
    poles = [pole if pole.imag else pole.real for pole in targets if pole.imag >= 0]
    # No feedback changes these rows, so they confine the eigenvector of each pole.
    fixed_a, fixed_e = u[:, rank:].T @ a, u[:, rank:].T @ e
    x = _independent_vectors(
        [np.linalg.qr((fixed_a - p * fixed_e).conj().T, "complete").Q[:, -rank:] for p in poles]
    )
    spectrum = scipy.linalg.block_diag(
        *([[p.real, p.imag], [-p.imag, p.real]] if p.imag else p for p in poles)
    )
    inputs = (vt[:rank].T / values[:rank]) @ u[:, :rank].T @ (e @ x @ spectrum - a @ x)
    return np.linalg.solve(x.T, inputs.T).T / units[:, None]


@dataclass(frozen=True)
class _Assignment:
    """The problem of `gsfstab`, which judges each feedback by the eigenvalues that it gives."""

    a: Array
    e: Array
    b: Array
    dynamics: Dynamics
    tol: float

    def solve(self) -> StateFeedback:
        best = place_with_targets(self.a, self.e, self.b, self.dynamics, self.tol)
        miss = self._miss(best)
        if miss.excess > _REACHED / _TOLERATED or best.feedback.info.nuf:
            for other in self._alternatives(best):
                gained = other.feedback.info.naf - best.feedback.info.naf
                found = self._miss(other)
                # Moving more eigenvalues counts only if they arrive.
                if (gained >= 0 and found.excess < miss.excess) or (
                    gained > 0 and found.excess <= 1
                ):
                    best, miss = other, found
        if miss.excess > 1:
            warn(
                f"the closed loop has the eigenvalue {regions.describe(miss.found)} in place of "
                f"{regions.describe(miss.target)}, a relative error of {miss.error:.2g}, because "
                "it is too sensitive to rounding; choose distinct poles nearer to those of the "
                "open loop, move fewer of them, or add inputs",
                AccuracyWarning,
            )
        return best.feedback

    def _alternatives(self, first: Placed) -> Iterator[Placed]:
        """Solutions in balanced units, and with well-conditioned eigenvectors."""
        ones = np.ones(len(self.a))
        coupling = sum(abs(x) / (ranks.size(x) or 1) for x in (self.a, self.e))
        units = scipy.linalg.lapack.dgebal(coupling * (1 - np.diag(ones)), scale=1)[3]
        # An absolute tolerance holds for the given units only.
        for d in [ones] if self.tol or not np.ptp(units) else [ones, units]:
            a, e, b = self.a * d / d[:, None], self.e * d / d[:, None], self.b / d[:, None]
            with suppress(AccuracyError, np.linalg.LinAlgError):
                start = first if d is ones else place_with_targets(a, e, b, self.dynamics, 0.0)
                if start is not first:
                    yield from self._in_given_units(start, start.feedback.F, d)
                info = start.feedback.info
                if info.naf > 1 and b.shape[1] > 1:
                    q, z = info.Q[_assigned(info)], info.Z[:, _assigned(info)]
                    gain = _robust_gain(q @ a @ z, q @ e @ z, q @ b, start.targets)
                    yield from self._in_given_units(start, gain @ z.T, d)

    def _in_given_units(self, start: Placed, gain: Array, units: Array) -> Iterator[Placed]:
        """The closed loop of a gain for scaled states, if it has the diagonal blocks of `start`."""
        info, gain = start.feedback.info, gain / units
        # Orthogonalizing from the left keeps the nested deflating subspaces.
        q, z = (np.linalg.qr(units[:, None] * x).Q for x in (info.Q.T, info.Z))
        q = z if ranks.is_identity(self.e) else q
        a, e = q.T @ (self.a + self.b @ gain) @ z, q.T @ self.e @ z
        sizes = [1] * info.ninf + [info.nfg, info.naf, info.nuf]
        block = np.repeat(np.arange(len(sizes)), sizes)
        below = block[:, None] > block
        if not all(ranks.size(x * below) <= _TRIANGULAR * ranks.size(x) for x in (a, e)):
            return
        a[below] = e[below] = e[range(info.ninf), range(info.ninf)] = 0
        pencil = Pencil(a, self.e.copy() if q is z else e, [q.T @ self.b, q.T.copy()], [z])
        for first, stop in pairwise(np.cumsum([info.ninf, *sizes[-3:]])):
            schur_form(pencil.diagonal(first, stop))
        bcl, q = pencil.columns
        info = replace(info, Q=q, Z=z, Acl=pencil.m, Ecl=pencil.n, Bcl=bcl)
        yield Placed(StateFeedback(gain, info), start.targets)

    def _miss(self, placed: Placed) -> _Miss:
        """The worst of the assigned eigenvalues, computed afresh from A + B F."""
        from scipy.optimize import linear_sum_assignment

        (gain, info), targets = placed
        if not len(targets):
            return _Miss(0.0, 0.0, 0j, 0j)
        a, e = self.a + self.b @ gain, self.e
        if not np.isfinite(a).all():
            raise AccuracyError("the feedback overflows; rescale the model, or move fewer poles")
        if info.ninf:
            a, e = (info.Q[info.ninf :] @ x @ info.Z[:, info.ninf :] for x in (a, e))
        found = np.nan_to_num(eigenvalues(a, e), nan=FAR, posinf=FAR, neginf=FAR)
        # The eigenvalues that stay claim their own matches, and may add to a multiplicity.
        rest = np.r_[info.ninf : info.ninf + info.nfg, len(self.a) - info.nuf : len(self.a)]
        wanted = np.r_[targets, eigenvalues(*(x[rest][:, rest] for x in (info.Acl, info.Ecl)))]
        found = found[linear_sum_assignment(abs(wanted[:, None] - found) ** 2)[1]][: len(targets)]
        # A target at the origin has no size of its own.
        unit = abs(targets).max() or ranks.size(self.a) / ranks.size(self.e) or 1.0
        scale = np.where(abs(targets) > SQRT_EPS * unit, abs(targets), unit)
        scale = np.ones(len(targets)) if self.dynamics.discrete else scale
        repeats = (abs(targets[:, None] - wanted) <= _TOLERATED * scale[:, None]).sum(axis=1)
        errors = abs(found - targets) / scale
        excess = errors / np.maximum(_TOLERATED, _SCATTERING ** (1 / repeats))
        worst = excess.argmax()
        return _Miss(excess[worst], errors[worst], found[worst], targets[worst])


class _Miss(NamedTuple):
    excess: float  # the error as a multiple of what is tolerated
    error: float
    found: complex
    target: complex


def _assigned(info: PlacementInfo) -> slice:
    return slice(info.ninf + info.nfg, info.ninf + info.nfg + info.naf)


@public
def gsfstab(
    A: ArrayLike,
    E: ArrayLike | None,
    B: ArrayLike,
    poles: ArrayLike | None = None,
    sdeg: float | None = None,
    *,
    tol: Tolerance = 0,
    sepinf: Flag = False,
) -> StateFeedback:
    """Move the finite eigenvalues of (A + B F, E) by a state feedback F.

    Parameters
    ----------
    A, E, B : array_like
        The pair (A - lambda E, B). None stands for E = I.
    poles : array_like, optional
        Self-conjugate targets. Without `sdeg` every eigenvalue may take one, and those left over
        stay.
    sdeg : float, optional
        The region: real parts up to `sdeg` if it is negative, moduli up to `sdeg` if it is in
        [0, 1). Eigenvalues outside go to `poles`, and then to the edge of the region. Without
        `poles` the default is -0.2.
    tol : float, optional
        Absolute threshold for the rank of E and for zero rows of B; 0 chooses one.
    sepinf : bool, optional
        Split off the infinite eigenvalues first. A singular E is refused without it.

    Returns
    -------
    F : ndarray
        The feedback.
    info : PlacementInfo
        The closed loop in Schur form. Uncontrollable eigenvalues are counted in it, not raised.

    Warns
    -----
    AccuracyWarning
        If an eigenvalue of the closed loop misses its target by more than 1e-4 of its size. A
        k-fold target is sensitive by nature, and may be missed by 1e-6 ** (1 / k).

    Notes
    -----
    The Schur method of A. Varga, On stabilization methods of descriptor systems, Systems & Control
    Letters 24, 1995. If the eigenvalues of the closed loop then miss their targets, the states are
    balanced, and with several inputs the eigenvectors are made as independent as possible. That
    may take a larger gain.

    Examples
    --------
    >>> A, B = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]])
    >>> fdi.gsfstab(A, None, B, poles=[-1, -2]).F.round(10)
    array([[-2., -3.]])
    """
    a = arguments.square_matrix(A, "A")
    e = np.eye(len(a)) if E is None else arguments.matrix(E, "E", *a.shape)
    b, level = arguments.matrix(B, "B", len(a)), arguments.tolerance(tol)
    degree = None if sdeg is None else arguments.number(sdeg, "sdeg", high=1, strict=True)
    targets = regions.conjugate_set(poles)
    if degree is None and not targets:
        degree = -0.2
    discrete = degree is not None and degree >= 0
    if degree is not None:
        regions.require_within(targets, degree, discrete)
    singular = E is not None and ranks.rank(e, level or ranks.descriptor_threshold(0, e)) < len(e)
    if not arguments.flag(sepinf, "sepinf") and singular:
        raise ValueError("E is singular; pass sepinf=True to split off the infinite eigenvalues")
    dynamics = Dynamics(discrete, -np.inf if degree is None else degree, degree, targets)
    return _Assignment(a, e, b, dynamics, level).solve()
