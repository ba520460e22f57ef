"""The gains of a model detection bank."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array, Flag, Tolerance
from .._kernels.entry import documented, public
from .._storage import stored
from ..diagnosis.measures.gains import block_gain
from ..diagnosis.measures.internal_form import fdIFeval
from ..diagnosis.measures.performance import Gap
from ..diagnosis.measures.signatures import STRONG_GAIN, fditspec, members
from ..diagnosis.model.groups import BankLike
from ..diagnosis.procedures.jobs import Progress, Runner
from ..systems.norms import Peak, largest_gains, linf_norm
from ..systems.reduction import minimal
from ..systems.signals import inputs_of, outputs_of
from ..systems.system import (
    System,
    SystemLike,
    as_system,
    is_model,
    is_sequence_of_systems,
    realization_of,
)
from .distances import SHARED, ranking
from .models import channel, model_set

_SHARED = SHARED | {
    "R": """
        R : sequence of sequence of System
            ``R[i][j]`` is the internal form of filter i on model j, or None.
        """,
    "Q": """
        Q : sequence of System
            The bank, with the inputs [y; u]. A member may be None.
        """,
}


def _grid(value: Sequence[BankLike | None]) -> list[list[System | None]]:
    if is_model(value) or not np.iterable(value) or not len(given := list(value)):
        raise TypeError("R must be a square table of systems; pass the R of emdsyn or amdsyn")
    rows: list[BankLike] = [[None] * len(given) if row is None else row for row in given]
    if any(is_model(row) or not np.iterable(row) or len(list(row)) != len(rows) for row in rows):
        raise ValueError(f"each row of R must hold {len(rows)} systems, one for each model")
    flat = members([x for row in rows for x in row], "R.flat")
    return [flat[i : i + len(rows)] for i in range(0, len(flat), len(rows))]


def _gain(r: System | None, omega: Array | None, disturbances: bool) -> Peak:
    return Peak(0.0, 0.0) if r is None else block_gain(channel(r, disturbances), omega)


def _gain_row(row: Sequence[System | None], omega: Array | None, disturbances: bool) -> Array:
    """The gains and their frequencies, as two rows."""
    return np.array([_gain(r, omega, disturbances) for r in row]).T


def _noise_gain(r: System | None) -> float:
    return 0.0 if r is None else linf_norm(realization_of(r)[:, inputs_of(r).group("noise")]).gain


def _table(
    R: Sequence[BankLike | None], MDSelect: object, MDFreq: object, cdinp: object, runner: Runner
) -> tuple[Array, Array, dict[int, System | None]]:
    """Gains, frequencies, and the diagonal entries of the selected rows."""
    grid, omega = _grid(R), arguments.frequencies(MDFreq, "MDFreq")
    selected, both = (
        arguments.selection(MDSelect, "MDSelect", len(grid), "models"),
        arguments.flag(cdinp, "cdinp"),
    )
    rows = runner.run({i: partial(_gain_row, grid[i], omega, both) for i in selected})
    gains, frequencies = np.reshape(list(rows.values()), (-1, 2, len(grid))).transpose(1, 0, 2)
    return gains, frequencies, {i: grid[i][i] for i in selected}


@stored
class ModelGains(NamedTuple):
    mdgain: Array
    fpeak: Array
    p: Array
    relgain: Array


@public
@documented(_SHARED)
def mdperf(
    R: Sequence[BankLike | None],
    *,
    MDSelect: Sequence[int] | None = None,
    MDFreq: ArrayLike | None = None,
    cdinp: Flag = False,
    MDIndex: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> ModelGains:
    """Compute how strongly each filter of a bank responds to each model.

    Parameters
    ----------
    %(R, MDSelect, MDFreq, cdinp, MDIndex, jobs)s

    Returns
    -------
    mdgain : ndarray
        The peak gain of ``R[MDSelect[i]][j]`` from the controls; 0 for None.
    fpeak, p, relgain : ndarray
        As `fpeak`, `perm` and `reldist` in `mddist`.

    %(source)s

    Examples
    --------
    >>> sysm = fdi.mdmodset([fdi.tf(k, [1, 1]) for k in (1, 2, 4)], controls=0)
    >>> fdi.mdperf(fdi.emdsyn(sysm).R, MDSelect=[0]).mdgain.round(6)
    array([[0., 1., 3.]])
    """
    gains, frequencies, _ = _table(R, MDSelect, MDFreq, cdinp, Runner(executor, progress))
    return ModelGains(gains, frequencies, *ranking(gains, MDIndex))


@public
@documented(_SHARED)
def mdgap(
    R: Sequence[BankLike | None],
    *,
    MDSelect: Sequence[int] | None = None,
    MDFreq: ArrayLike | None = None,
    cdinp: Flag = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Gap:
    """Compare each filter's weakest response to another model with its response to the noise.

    Parameters
    ----------
    %(R, MDSelect, MDFreq, cdinp, jobs)s

    Returns
    -------
    beta, gamma : ndarray
        For each filter, its least gain on another model, and the peak gain of the noise on its own.
        The result's attribute `gap` is their quotient.

    %(source)s

    Examples
    --------
    >>> models = [fdi.hstack([fdi.tf(k, [1, 1]), 0.1]) for k in (1, 2)]
    >>> R = fdi.amdsyn(fdi.mdmodset(models, controls=0, noise=1)).R
    >>> fdi.mdgap(R).gap.round(6)
    array([10., 10.])
    """
    gains, _, own = _table(R, MDSelect, MDFreq, cdinp, Runner(executor, progress))
    beta = [min(np.delete(row, i), default=0.0) for row, i in zip(gains, own, strict=True)]
    return Gap(np.array(beta), np.array([_noise_gain(r) for r in own.values()]))


@public
@documented(_SHARED)
def mdspec(R: Sequence[BankLike | None], *, cdinp: Flag = False, MDTol: Tolerance = 0) -> Array:
    """Find which models each filter of a bank responds to.

    Parameters
    ----------
    %(R, cdinp)s
    MDTol : float, optional
        A gain up to this counts as zero. The default, 0, stands for 1e-4.

    Returns
    -------
    ndarray of bool
        Whether ``R[i][j]`` responds to the controls; False for None.

    Notes
    -----
    The weak structure matrix, as from the function of this name in A. Varga's
    FaultDetectionTools.jl. Each internal form is judged as in `fditspec`.

    Examples
    --------
    >>> sysm = fdi.mdmodset([fdi.tf(k, [1, 1]) for k in (1, 2)], controls=0)
    >>> fdi.mdspec(fdi.emdsyn(sysm).R)
    array([[False,  True],
           [ True, False]])
    """
    both, level = arguments.flag(cdinp, "cdinp"), arguments.tolerance(MDTol, "MDTol")

    def responds(r: System) -> bool:
        return bool(fditspec(System(channel(r, both)), FDTol=level, blkopt="block").any())

    return np.array([[r is not None and responds(r) for r in row] for row in _grid(R)])


@public
@documented(_SHARED)
def mdsspec(
    R: Sequence[BankLike | None],
    freq: ArrayLike | None = 0,
    *,
    cdinp: Flag = False,
    MDGainTol: Tolerance = 0.01,
) -> Array:
    """Find which models each filter of a bank responds to at all of some frequencies.

    Parameters
    ----------
    %(R)s
    freq : array_like, optional
        Frequencies in radians per unit of time, none of them at a pole.
    %(cdinp)s
    MDGainTol : float, optional
        The gain that must be exceeded. 0 stands for the default, 0.01.

    Returns
    -------
    ndarray of bool
        Whether the gain of ``R[i][j]`` from the controls is that large at each frequency.

    Notes
    -----
    The strong structure matrix, as from the function of this name in A. Varga's
    FaultDetectionTools.jl. The gain is the largest singular value.

    Examples
    --------
    >>> sysm = fdi.mdmodset([fdi.tf(1, [1, 1]), fdi.tf(2, [1, 2])], controls=0)
    >>> R = fdi.emdsyn(sysm).R
    >>> int(fdi.mdsspec(R, 0).sum()), int(fdi.mdsspec(R, 1).sum())
    (0, 2)
    """
    both, given = arguments.flag(cdinp, "cdinp"), arguments.frequencies(freq, "freq")
    omega = np.zeros(1) if given is None else given
    level = arguments.tolerance(MDGainTol, "MDGainTol") or STRONG_GAIN

    def responds(r: System) -> bool:
        gains = largest_gains(minimal(channel(r, both)), omega)
        if np.isinf(gains).any():
            raise ValueError(
                f"freq holds {omega[gains.argmax()]:g}, where R has a pole; leave it out"
            )
        return bool(gains.min() > level)

    return np.array([[r is not None and responds(r) for r in row] for row in _grid(R)])


@stored
class ModelMatch(NamedTuple):
    mdgain: Array
    fpeak: Array
    mind: int


def _bank(Q: BankLike) -> list[System | None]:
    if not is_sequence_of_systems(Q):
        raise TypeError("Q must be a sequence of systems")
    return members(Q, "Q")


def _response(q: System | None, plant: System, omega: Array | None, disturbances: bool) -> Peak:
    return _gain(None if q is None else fdIFeval(q, plant), omega, disturbances)


@public
@documented(_SHARED)
def mdmatch(
    Q: BankLike,
    sys: SystemLike,
    *,
    MDFreq: ArrayLike | None = None,
    cdinp: Flag = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> ModelMatch:
    """Find the model that a plant resembles most, as the filter that responds to it least.

    Parameters
    ----------
    %(Q)s
    sys : System
        The plant, with the groups of `mdmodset`. Without any, all its inputs are controls.
    %(MDFreq, cdinp, jobs)s

    Returns
    -------
    mdgain, fpeak : ndarray
        The gain of each filter on the plant, 0 for None, and its frequency.
    mind : int
        The filter with the least gain, None members aside.

    %(source)s

    Examples
    --------
    >>> sysm = fdi.mdmodset([fdi.tf(k, [1, 1]) for k in (1, 2, 4)], controls=0)
    >>> fdi.mdmatch(fdi.emdsyn(sysm).Q, fdi.tf(3.8, [1, 1])).mind
    2
    """
    bank, plant = _bank(Q), as_system(sys, "sys")
    if not plant.input_groups:
        plant = System(
            realization_of(plant), inputs_of(plant).as_group("controls"), outputs_of(plant)
        )
    omega, both = arguments.frequencies(MDFreq, "MDFreq"), arguments.flag(cdinp, "cdinp")
    jobs = {i: partial(_response, q, plant, omega, both) for i, q in enumerate(bank)}
    gains, frequencies = np.array(list(Runner(executor, progress).run(jobs).values())).T
    return ModelMatch(
        gains, frequencies, min((i for i, q in enumerate(bank) if q), key=lambda i: gains[i])
    )


@public
@documented(_SHARED)
def mdIFeval(
    Q: BankLike,
    sysm: Sequence[SystemLike],
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> list[list[System | None]]:
    """Compute the internal form of each filter of a bank on each of some models.

    Parameters
    ----------
    %(Q, sysm, jobs)s

    Returns
    -------
    list of list of System
        ``R[i][j]`` is ``fdIFeval(Q[i], sysm[j])``.

    Notes
    -----
    The function of this name in A. Varga's FaultDetectionTools.jl.

    Examples
    --------
    >>> sysm = fdi.mdmodset([fdi.tf(k, [1, 1]) for k in (1, 2)], controls=0)
    >>> [r.order for r in fdi.mdIFeval(fdi.emdsyn(sysm).Q, sysm)[0]]
    [0, 1]
    """
    bank = _bank(Q)
    jobs = {j: partial(fdIFeval, bank, g) for j, g in enumerate(model_set(sysm))}
    return [list(row) for row in zip(*Runner(executor, progress).run(jobs).values(), strict=True)]
