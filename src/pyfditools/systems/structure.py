"""Poles, zeros, normal rank and inverse of a realization."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._kernels.structure import kronecker_structure
from ..pencils import ranks
from ..pencils.kronecker import Levels
from ..pencils.pencil import Pencil, basic_form
from ..pencils.schur import eigenvalues
from .balancing import balance, graded_by_reach
from .nondynamic import eliminate_nondynamic, residualized, with_unit_e
from .realization import Realization
from .response import Response, sampled_rank

# Solving an algebraic equation loses as many digits as its pivot has leading zeros.
_SAFE_PIVOT = 1e-4
# The zeros that a sampled system inherits lie within this of z = 1, and those it gains do not.
_NEAR_ONE = 0.3


class Spectrum(NamedTuple):
    """The Kronecker structure of a pencil."""

    finite: Array
    jordan_sizes: list[int]  # at infinity
    right: list[int]
    left: list[int]
    rank: int

    @property
    def infinite(self) -> int:
        """The number of infinite zeros: a Jordan block of size k stands for k - 1."""
        return sum(self.jordan_sizes) - len(self.jordan_sizes)


def _spectrum(pencil: Pencil, time: float, tol: float) -> Spectrum:
    """The rank of E has a threshold of its own, so it is decided before AG08BD takes over."""
    levels = Levels.relative(pencil, tol)
    n = basic_form(pencil, levels.n)
    m = pencil.shape[1] - n
    (b, a), (d, c) = (np.hsplit(rows, [m]) for rows in np.vsplit(pencil.m, [n]))
    found = kronecker_structure(a, pencil.n[:n, m:], b, c, d, levels.m)
    return Spectrum(eigenvalues(found.a, found.e) * time, *found[2:])


def pole_structure(g: Realization, tol: float = 0.0) -> Spectrum:
    """Of A - lambda E."""
    if g.e is None:
        return Spectrum(eigenvalues(g.a), [], [], [], g.order)
    balanced = balance(g[:0, :0])
    return _spectrum(balanced.system.state_pencil(), balanced.time, tol)


def zero_structure(g: Realization, tol: float = 0.0) -> Spectrum:
    """Of the system pencil. Unless `tol` is given, samples of G vouch for the normal rank."""
    balanced = balance(g)
    h, time = balanced.system, balanced.time
    spectrum = _spectrum(h.system_pencil(), time, tol)
    if tol or not is_regular(g):
        return spectrum
    rank = g.order + sampled_rank(Response(h).sample())
    if spectrum.rank != rank:
        others = (_spectrum(h.system_pencil(), time, t) for t in ranks.ladder(0)[1:])
        spectrum = next((s for s in others if s.rank == rank), spectrum)
    return _with_sampling_zeros(h, spectrum) if g.discrete and g.e is None else spectrum


def _with_sampling_zeros(g: Realization, near: Spectrum) -> Spectrum:
    """Correct the zeros far from z = 1 of a balanced, finely sampled G.

    Balancing suits the slow dynamics, whose zeros are near 1. The zeros that sampling adds depend
    on entries of B as small as dt^k, which count only once each state has the size that it takes
    on within a few samples.
    """
    graded = graded_by_reach(g)
    if graded is None:
        return near
    far = _spectrum(graded.system_pencil(), 1.0, 0.0)
    gained = far.finite[abs(far.finite - 1) > _NEAR_ONE]
    inherited = near.finite[np.argsort(abs(near.finite - 1))][: len(far.finite) - len(gained)]
    finite = np.r_[inherited, gained]
    agree = far.rank == near.rank and len(near.finite) <= len(finite) == len(far.finite)
    return far._replace(finite=finite) if agree and not np.sign(finite.imag).sum() else near


def is_regular(g: Realization) -> bool:
    if g.e is None:
        return True
    h = balance(g[:0, :0]).system
    # Full rank at one point settles it. Near a nilpotent E of high index, only the staircase can.
    singular = np.linalg.svd(0.7390851 * h.full_e - h.a, compute_uv=False)
    return bool(singular[-1] > ranks.STAIRCASE * singular[0]) or pole_structure(g).rank == g.order


def normal_rank(g: Realization, tol: float = 0.0) -> int:
    return zero_structure(g, tol).rank - g.order


def inverse(g: Realization) -> Realization:
    """Of an invertible system: standard if G is and D is invertible."""
    return residualized(g.descriptor_inverse())


def conjugate(g: Realization) -> Realization:
    """G(-s)' or G(1/z)'."""
    if not g.discrete:
        return g.descriptor_conjugate()
    # The scaling that suits G on the unit circle suits its conjugate. A new one would magnify a
    # tiny pole until it looked like a safe pivot.
    balanced = balance(g)
    h = with_unit_e(*eliminate_nondynamic(balanced.system.descriptor_conjugate(), 0.0, _SAFE_PIVOT))
    return balanced.restore(h.transpose).transpose
