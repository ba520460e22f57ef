"""The structure matrix that a given internal form has."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Tolerance
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils import regions
from ...systems.system import (
    System,
    common_time,
)
from .forms import FormsLike, is_bank, named_members, read_forms
from .gains import Bare, column_gains, responsive_columns

# FDITOOLS' default for FDTol: a peak gain up to this counts as zero.
_WEAK_GAIN = 1e-4
# FDITOOLS' default for FDGainTol: the gain to exceed at each given frequency.
STRONG_GAIN = 0.01
_SHARED = {
    "R": """
        R : System, PeriodicSystem, or a sequence of them
            The response of the residuals, as a synthesis returns it. Its ``faults`` group is
            judged, or all inputs if it has none. A system gives one row for each output. A member
            of a bank is judged as a block, and gives one row; None gives False. A periodic system
            must be causal. Its gain at a frequency is the root mean square of its steady response
            to a sinusoid, over that of the sinusoid.
        """,
    "blkopt": """
        blkopt : {None, 'block'}, optional
            Judge the columns of a single system as a whole, giving one row.
        """,
}


def require_flat(value: object, name: str) -> None:
    """The internal forms of a bank on several models are a table."""
    rows = [x for x in value if isinstance(x, list)] if isinstance(value, list) else []
    if any(hasattr(x, "dt") for row in rows for x in row):
        raise ValueError(
            f"{name} holds a list for each filter; take one model k, as in [r[k] for r in {name}]"
        )


def members(value: Sequence[object], name: str) -> list[System | None]:
    """A bank whose members have one sample time."""
    systems = iter(common_time(named_members(value, name)))
    return [None if x is None else next(systems) for x in value]


def _blocks(value: object, blkopt: object) -> tuple[list[Bare | None], int]:
    """What each row of the result is about, and the number of faults."""
    whole = arguments.choice(blkopt, "blkopt", (None, "block"))
    blocks = [
        x.g[:, list(x.inputs.groups.get("faults", range(x.g.inputs)))] if x else None
        for x in read_forms(value)
    ]
    if not (whole or is_bank(value)) and (g := blocks[0]):
        return [g[[i], :] for i in range(g.outputs)], g.inputs
    counts = {g.inputs for g in blocks if g}
    if len(counts) > 1:
        raise ValueError(
            f"the members of R must have equal numbers of faults, not {sorted(counts)}"
        )
    return blocks, counts.pop()


def _table(
    blocks: Sequence[Bare | None],
    shape: tuple[int, int],
    measure: Callable[[Bare], Array],
) -> Array:
    result = np.zeros((len(blocks), *shape))
    for i, g in enumerate(blocks):
        if g and g.inputs and g.outputs:
            result[i] = measure(g)
    return result


def _pages(matrix: Array) -> Array:
    return matrix[:, :, 0] if matrix.shape[2] == 1 else matrix


@public
@documented(_SHARED)
def fditspec(
    R: FormsLike,
    tol: Tolerance = 0,
    FDTol: Tolerance = 0,
    freq: ArrayLike | None = None,
    blkopt: str | None = None,
) -> Array:
    """Find which faults each residual responds to.

    Parameters
    ----------
    %(R)s
    tol : float, optional
        Rank tolerance, relative to the balanced system. The default, 0, chooses one.
    FDTol : float, optional
        A gain up to this counts as zero. The default, 0, stands for 1e-4.
    freq : array_like, optional
        Also require that there is no zero at these frequencies, which may include inf unless R is
        periodic.
    %(blkopt)s

    Returns
    -------
    ndarray of bool
        One column for each fault. With several frequencies, a last axis has a page for each.

    Notes
    -----
    The weak and strong structure matrices of A. Varga, Solving Fault Diagnosis Problems, 2017.
    Gains are compared, so the state coordinates play no role. R may be unstable or improper.

    Examples
    --------
    >>> R = fdi.tf([[[1], [0], [1, 0]]], [1, 1])
    >>> fdi.fditspec(R), fdi.fditspec(R, freq=0)
    (array([[ True, False,  True]]), array([[ True, False, False]]))
    """
    blocks, faults = _blocks(R, blkopt)
    relative, level = (
        arguments.tolerance(tol, high=1),
        arguments.tolerance(FDTol, "FDTol") or _WEAK_GAIN,
    )
    omega = arguments.frequencies(freq, "freq", infinite=True)
    seen = (
        _table(blocks, (faults, 1), lambda g: responsive_columns(g, relative, level)[:, None]) > 0
    )
    if omega is not None:
        seen = seen & (
            _table(blocks, (faults, len(omega)), lambda g: column_gains(g, omega, relative)) > level
        )
    return _pages(seen)


@stored
class StrongStructure(NamedTuple):
    smat: Array
    gains: Array


@public
@documented(_SHARED)
def fdisspec(
    R: FormsLike,
    FDGainTol: Tolerance = 0.01,
    freq: ArrayLike | None = 0,
    blkopt: str | None = None,
) -> StrongStructure:
    """Find which faults each residual responds to at given frequencies, and how strongly.

    Parameters
    ----------
    %(R)s
    FDGainTol : float, optional
        The gain that must be exceeded. 0 stands for the default, 0.01.
    freq : array_like, optional
        Frequencies in radians per unit of time, none of them at a pole.
    %(blkopt)s

    Returns
    -------
    smat : ndarray of bool
        One column for each fault. With several frequencies, a last axis has a page for each.
    gains : ndarray
        The smallest gain over the frequencies.

    Notes
    -----
    The strong structure matrix of A. Varga, Solving Fault Diagnosis Problems, 2017.

    Examples
    --------
    >>> smat, gains = fdi.fdisspec(fdi.tf([[[1], [1, 0]]], [1, 2]))
    >>> smat, gains.round(10)
    (array([[ True, False]]), array([[0.5, 0. ]]))
    """
    blocks, faults = _blocks(R, blkopt)
    level, omega = (
        arguments.tolerance(FDGainTol, "FDGainTol") or STRONG_GAIN,
        arguments.frequencies(freq, "freq"),
    )
    chosen = np.zeros(1) if omega is None else omega
    gains = _table(blocks, (faults, len(chosen)), lambda g: column_gains(g, chosen))
    if not np.isfinite(gains).all():
        at = chosen[np.nonzero(~np.isfinite(gains))[2][0]]
        raise ValueError(
            f"freq holds {regions.describe(at)}, where R has a pole; choose another frequency"
        )
    return StrongStructure(_pages(gains > level), gains.min(axis=2))
