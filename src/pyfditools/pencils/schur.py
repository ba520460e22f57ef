"""Real Schur forms of regular pencils, with the eigenvalues in a chosen order."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Flag, Tolerance
from .._errors import warn
from .._kernels import schur as kernels
from .._kernels.entry import public
from .._storage import stored
from . import ranks, regions
from .kronecker import Levels, triangularize_steps
from .pencil import Pencil, basic_form
from .staircase import deflate


def _descriptor(pencil: Pencil) -> Array | None:
    return None if ranks.is_identity(pencil.n) else pencil.n


def schur_form(pencil: Pencil) -> None:
    if pencil.m.size:
        pencil.replace(*kernels.schur(pencil.m, _descriptor(pencil)))


def eigenvalues(a: Array, e: Array | None = None) -> Array:
    """Of a pencil with invertible E. Conjugate pairs are exact."""
    if e is None or ranks.is_identity(e):
        return kernels.eigenvalues(a)
    values = scipy.linalg.eigvals(a, e, check_finite=False)
    upper = np.flatnonzero(values.imag[:-1] > 0)
    values[upper + 1] = values[upper].conj()
    return values


def diagonal_eigenvalues(pencil: Pencil) -> Array:
    """Of a pencil in Schur form, in the order of its diagonal."""
    values = (pencil.m.diagonal() / pencil.n.diagonal()).astype(complex)
    first = np.flatnonzero(pencil.m.diagonal(-1))
    if len(first) and _descriptor(pencil) is None:
        pairs = first[:, None] + [0, 1]
        values[pairs] = np.linalg.eigvals(pencil.m[pairs[:, :, None], pairs[:, None]])
        return values
    for i in first:
        pair = slice(i, i + 2)
        values[pair] = eigenvalues(pencil.m[pair, pair], pencil.n[pair, pair])
    return values


def reorder(pencil: Pencil, leading: Array) -> None:
    """Move the selected eigenvalues of a Schur form to the top, keeping their sequence."""
    if (leading[1:] > leading[:-1]).any():
        pencil.replace(*kernels.reorder(pencil.m, _descriptor(pencil), leading))


def ordered_schur_form(pencil: Pencil, comes_first: Callable[[Array], Array]) -> int:
    """Schur form of a pencil with invertible N. Return how many eigenvalues were put first."""
    schur_form(pencil)
    leading = comes_first(diagonal_eigenvalues(pencil))
    pairs = np.flatnonzero(pencil.m.diagonal(-1))
    leading[pairs + 1] = leading[pairs]
    reorder(pencil, leading)
    return int(leading.sum())


class SingularPencilError(ValueError):
    """det(A - lambda E) vanishes identically."""

    def __init__(self, name: str = "A - lambda E") -> None:
        super().__init__(
            f"{name} is a singular pencil: det(A - lambda E) is zero for every lambda, "
            "so the equations do not determine the state"
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return ValueError, self.args


def deflate_infinite(pencil: Pencil, levels: Levels, order: int | None = None) -> list[int]:
    """Put all infinite eigenvalues first, in triangular form, and return the step sizes."""
    order = basic_form(pencil, levels.n) if order is None else order
    if order == pencil.shape[0]:
        return []
    staircase = deflate(pencil, order, levels.m, householder=False)
    if staircase.indices:
        raise SingularPencilError
    triangularize_steps(pencil, staircase.widths)
    return staircase.widths


def deflate_simple_infinite(pencil: Pencil, levels: Levels, pivoted: bool = False) -> int:
    """Put one eigenvalue of each infinite Jordan block first, where N has zero columns."""
    count = pencil.shape[0] - basic_form(pencil, levels.n, pivoted=pivoted)
    if count:
        q, r = np.linalg.qr(pencil.m[:, :count], mode="complete")
        if ranks.rank(r[:count], levels.m) < count:
            raise SingularPencilError
        pencil.transform_rows(q)
        pencil.m[:, :count] = r
    return count


class Blocks(NamedTuple):
    """Orders of the diagonal blocks of an ordered Schur form, and the steps of the last one."""

    simple: int
    good: int
    bad: int
    steps: list[int]

    @property
    def infinite(self) -> int:
        return sum(self.steps)


def four_block_form(
    pencil: Pencil, levels: Levels, is_good: Callable[[Array], Array], pivoted: bool = False
) -> Blocks:
    """Order as [first-order infinite, good finite, bad finite, remaining infinite]."""
    n = pencil.shape[0]
    simple = deflate_simple_infinite(pencil, levels, pivoted)
    rest = pencil.diagonal(simple, n).flipped()
    steps = deflate_infinite(rest, levels, basic_form(rest, levels.n, pivoted=pivoted))[::-1]
    good = ordered_schur_form(pencil.diagonal(simple, n - sum(steps)), is_good)
    return Blocks(simple, good, n - simple - good - sum(steps), steps)


def infinite_first_form(
    pencil: Pencil, levels: Levels, is_good: Callable[[Array], Array]
) -> Blocks:
    """Order as [infinite, good finite, bad finite], and count the infinite ones as good."""
    n, infinite = pencil.shape[0], sum(deflate_infinite(pencil, levels))
    good = infinite + ordered_schur_form(pencil.diagonal(infinite, n), is_good)
    return Blocks(0, good, n - good, [])


def _mixed_form(
    pencil: Pencil, levels: Levels, is_good: Callable[[Array], Array], pivoted: bool
) -> Blocks:
    """As `four_block_form`, but QZ alone treats whatever follows the first block."""
    n = pencil.shape[0]
    simple = deflate_simple_infinite(pencil, levels, pivoted)
    rest = pencil.diagonal(simple, n)
    good = ordered_schur_form(rest, lambda x: is_good(x) & (abs(rest.n.diagonal()) > levels.n))
    return Blocks(simple, good, n - simple - good, [])


@stored
class OrderedSchurForm(NamedTuple):
    At: Array
    Et: Array
    Q: Array
    Z: Array
    dims: Array
    ni: Array


@public
def gsorsf(
    A: ArrayLike,
    E: ArrayLike | None = None,
    *,
    tol: Tolerance = 0,
    disc: Flag = False,
    smarg: float | None = None,
    reverse: Flag = False,
    sepinf: Flag = True,
    fast: Flag = True,
) -> OrderedSchurForm:
    """Compute a generalized real Schur form with good, bad and infinite eigenvalues apart.

    Parameters
    ----------
    A, E : array_like
        The square pencil A - lambda E. None stands for the identity.
    tol : float, optional
        Absolute rank threshold; 0 chooses one.
    disc : bool, optional
        Judge eigenvalues by their modulus, not by their real part.
    smarg : float, optional
        Eigenvalues up to this bound are good. By default, those that are stable by 1.5e-8.
    reverse : bool, optional
        Give the four blocks in the opposite sequence.
    sepinf : bool, optional
        If False, the remaining infinite eigenvalues stay among the bad finite ones.
    fast : bool, optional
        Decide the rank of E by pivoted QR; if False, by the SVD.

    Returns
    -------
    At, Et : ndarray
        Q'AZ and Q'EZ, with the diagonal blocks first-order infinite, good finite, bad finite and
        remaining infinite.
    Q, Z : ndarray
        Orthogonal matrices.
    dims : ndarray of int
        The orders of the four blocks.
    ni : ndarray of int
        The step sizes of the remaining infinite block.

    Warns
    -----
    UserWarning
        If the pencil looks singular. It is then given an unordered Schur form, all counted as bad.

    Notes
    -----
    Rank decisions, never the size of a computed eigenvalue, set the infinite eigenvalues apart. QZ
    sees the finite block alone. See A. Varga, Descriptor System Tools (DSTOOLS) User's Guide, 2018.

    Examples
    --------
    >>> fdi.gsorsf(np.diag([2.0, -1, 1]), np.diag([1.0, 1, 0])).dims
    array([1, 1, 1, 0])
    """
    a = arguments.square_matrix(A, "A")
    e = np.eye(len(a)) if E is None else arguments.matrix(E, "E", *a.shape)
    discrete, backward = arguments.flag(disc, "disc"), arguments.flag(reverse, "reverse")
    margin = regions.default_margin(discrete) if smarg is None else arguments.number(smarg, "smarg")
    reduce = four_block_form if arguments.flag(sepinf, "sepinf", True) else _mixed_form

    pencil = Pencil.accumulating(a, e)
    view = pencil.flipped() if backward else pencil
    levels = Levels.absolute(pencil, arguments.tolerance(tol))
    pivoted = arguments.flag(fast, "fast", True)
    try:
        form = reduce(view, levels, lambda x: regions.abscissa(x, discrete) <= margin, pivoted)
    except SingularPencilError as error:
        warn(str(error))
        schur_form(pencil)
        form = Blocks(0, 0, len(a), [])
    sequence = slice(None, None, -1 if backward else 1)
    dims, steps = np.array([*form[:3], form.infinite]), np.array(form.steps, int)
    return OrderedSchurForm(
        pencil.m, pencil.n, pencil.columns[0].T, pencil.rows[0], dims[sequence], steps[sequence]
    )
