"""Poles, zeros, normal rank and inverse of a realization."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from ..pencils import ranks
from ..pencils.kronecker import Levels, split
from ..pencils.pencil import Pencil
from ..pencils.schur import eigenvalues
from .balancing import balance
from .realization import Realization
from .reduction import residualized
from .response import Response, sampled_rank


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
    structure = split(pencil, Levels.relative(pencil, tol))
    finite = eigenvalues(structure.finite.m, structure.finite.n) * time
    mixed = structure.mixed
    return Spectrum(
        finite, mixed.jordan_sizes, mixed.indices, structure.left.indices, structure.rank
    )


def pole_structure(g: Realization, tol: float = 0.0) -> Spectrum:
    """Of A - lambda E."""
    if g.e is None:
        return Spectrum(eigenvalues(g.a), [], [], [], g.order)
    balanced = balance(g[:0, :0])
    return _spectrum(balanced.system.state_pencil(), balanced.time, tol)


def zero_structure(g: Realization, tol: float = 0.0) -> Spectrum:
    """Of the system pencil. Unless `tol` is given, samples of G vouch for the normal rank."""
    balanced = balance(g)
    first = _spectrum(balanced.system.system_pencil(), balanced.time, tol)
    if tol or not is_regular(g):
        return first
    rank = g.order + sampled_rank(Response(balanced.system).sample())
    others = (
        _spectrum(balanced.system.system_pencil(), balanced.time, t) for t in ranks.ladder(0)[1:]
    )
    return first if first.rank == rank else next((s for s in others if s.rank == rank), first)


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
    return residualized(g.descriptor_conjugate()) if g.discrete else g.descriptor_conjugate()
