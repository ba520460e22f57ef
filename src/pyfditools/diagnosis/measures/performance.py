"""Measures of a given internal form."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array
from ..._errors import warn
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...systems.norms import h2_norm
from ...systems.realization import Realization, stacked
from ...systems.signals import inputs_of
from ...systems.stability import stable_realization
from ...systems.system import (
    SystemLike,
    as_realization,
    common_time,
    is_sequence_of_systems,
    realization_of,
)
from ..model.channels import GROUPS
from ..model.groups import BankLike
from ..model.reference import reference_groups, spread
from .forms import FormsLike, first_periodic, is_bank, read_forms
from .gains import Bare, column_indices, matching_error, peak_gain, quotient, weakest_gain

#: One number for a system, and a vector for a bank or for the rows of a structure matrix.
Figure: TypeAlias = float | Array
_SHARED = {
    "R": """
        R : System or sequence of System
            The stable response of a residual to faults and noise (the R of a synthesis), or a bank
            of them. Without groups, all inputs are faults.
        """,
    "forms": """
        R : System, PeriodicSystem, or a sequence of them
            The stable response of a residual to faults and noise (the R of a synthesis), or a bank
            of them. Without groups, all inputs are faults. The gains of a periodic one are as in
            `fditspec`, and its peaks as in `PeriodicSystem.norm`.
        """,
    "freq": """
        freq : array_like, optional
            Take the gains at these frequencies, in radians per unit of time, and not the peaks.
        """,
    "S": """
        S : array_like of bool, optional
            The wanted faults, with a row for each output of a system or each member of a bank.
        """,
    "source": """
        Notes
        -----
        A. Varga, Fault Detection and Isolation Tools (FDITOOLS) User's Guide, 2018. Peak gains come
        from SLICOT's AB13DD.
        """,
}


@stored
class WeakestColumn(NamedTuple):
    beta: float | None
    ind: int | None


@stored
class StrongestColumn(NamedTuple):
    gamma: float | None
    ind: int | None


def _extreme(sys: SystemLike, freq: object, largest: bool) -> tuple[float | None, int | None]:
    gains = column_indices(as_realization(sys), arguments.frequencies(freq, "freq"), largest)
    if not len(gains):
        return None, None
    k = int(gains.argmax() if largest else gains.argmin())
    return float(gains[k]), k


@public
@documented(_SHARED)
def hinfminus(sys: SystemLike, freq: ArrayLike | None = None) -> WeakestColumn:
    """Find the column with the smallest gain.

    Parameters
    ----------
    sys : System
        Groups play no role, and stability is not checked.
    %(freq)s

    Returns
    -------
    beta : float
        The least peak gain of a column, or the least gain at any of `freq`. This is not the
        smallest singular value, which vanishes if there are more columns than rows.
    ind : int
        The first such column. Both are None if there are no inputs.

    %(source)s

    Examples
    --------
    >>> fdi.hinfminus([[3, 0], [4, 2]])
    WeakestColumn(beta=2.0, ind=1)
    """
    return WeakestColumn(*_extreme(sys, freq, False))


@public
@documented(_SHARED)
def hinfmax(sys: SystemLike, freq: ArrayLike | None = None) -> StrongestColumn:
    """Find the column with the largest gain.

    Parameters
    ----------
    sys : System
        Groups play no role, and stability is not checked.
    %(freq)s

    Returns
    -------
    gamma : float
    ind : int
        The first such column. Both are None if there are no inputs.

    %(source)s

    Examples
    --------
    >>> fdi.hinfmax([[3, 0], [4, 2]])
    StrongestColumn(gamma=5.0, ind=0)
    """
    return StrongestColumn(*_extreme(sys, freq, True))


class _Form(NamedTuple):
    """Some rows of an internal form, and its columns."""

    g: Bare
    wanted: list[int]
    unwanted: list[int]  # the other faults, and the noise


def _forms(value: object, S: object) -> tuple[list[_Form | None], bool]:
    """What each entry of a result is about, and whether it is one scalar."""
    bank = is_bank(value)
    whole: list[_Form | None] = []
    for x in read_forms(value, stable=True):
        if x is None:
            whole.append(None)
            continue
        grouped = any(key in x.inputs.groups for key in GROUPS)
        faults = x.inputs.group("faults") if grouped else list(range(x.g.inputs))
        whole.append(_Form(x.g, faults, x.inputs.group("noise")))
    if len(counts := {len(x.wanted) for x in whole if x}) > 1:
        raise ValueError(
            f"the members of R must have equal numbers of faults, not {sorted(counts)}"
        )
    if S is None:
        return whole, not bank
    if not bank and (one := whole[0]):
        whole = [one._replace(g=one.g[[i], :]) for i in range(one.g.outputs)]
    rows = arguments.structure_matrix(S, "S", counts.pop())
    if len(rows) != len(whole):
        raise ValueError(
            f"S has {len(rows)} rows, but R has {len(whole)} {'members' if bank else 'outputs'}"
        )

    def split(x: _Form, row: Array) -> _Form:
        faults = np.array(x.wanted, int)
        return _Form(x.g, faults[row].tolist(), faults[~row].tolist() + x.unwanted)

    return [split(x, row) if x else None for x, row in zip(whole, rows, strict=True)], False


def _each(forms: list[_Form | None], scalar: bool, measure: Callable[[_Form], float]) -> Figure:
    values = np.array([measure(x) if x else 0.0 for x in forms])
    return float(values[0]) if scalar else values


@stored
class Sensitivity(NamedTuple):
    """The pair (beta, gamma), whose quotient is `fscond`."""

    beta: Figure
    gamma: Figure

    @property
    def fscond(self) -> Figure:
        return quotient(self.beta, self.gamma)


@stored
class Gap(NamedTuple):
    """The pair (beta, gamma), whose quotient is `gap`."""

    beta: Figure
    gamma: Figure

    @property
    def gap(self) -> Figure:
        return quotient(self.beta, self.gamma)


@public
@documented(_SHARED)
def fdifscond(
    R: FormsLike, freq: ArrayLike | None = None, S: ArrayLike | None = None
) -> Sensitivity:
    """Measure how evenly a filter responds to its faults.

    Parameters
    ----------
    %(forms, freq, S)s

    Returns
    -------
    beta, gamma : float or ndarray
        The gains of the weakest and of the strongest fault; vectors for a bank or with `S`, with 0
        for None. The result's attribute `fscond` is their quotient, which is 1 at best.

    %(source)s

    Examples
    --------
    >>> round(fdi.fdifscond(fdi.tf([[[1], [4]]], [1, 1]), 0).fscond, 6)
    0.25
    """
    omega, forms = arguments.frequencies(freq, "freq"), _forms(R, S)
    return Sensitivity(
        _each(*forms, lambda x: weakest_gain(x.g[:, x.wanted], omega)),
        _each(*forms, lambda x: column_indices(x.g[:, x.wanted], omega, True).max(initial=0)),
    )


@public
@documented(_SHARED)
def fdif2ngap(R: FormsLike, freq: ArrayLike | None = None, S: ArrayLike | None = None) -> Gap:
    """Measure how far the weakest fault stands above the noise.

    Parameters
    ----------
    %(forms, freq, S)s

    Returns
    -------
    beta, gamma : float or ndarray
        The gain of the weakest fault, and the peak gain of the noise together with the faults that
        are False in `S`. `freq` restricts only beta. The result's attribute `gap` is their
        quotient.

    %(source)s

    Examples
    --------
    >>> fdi.fdif2ngap(fdi.fdimodset([[3, 2]], faults=0, noise=1)).gap
    1.5
    """
    omega, forms = arguments.frequencies(freq, "freq"), _forms(R, S)
    return Gap(
        _each(*forms, lambda x: weakest_gain(x.g[:, x.wanted], omega)),
        _each(*forms, lambda x: peak_gain(x.g[:, x.unwanted])),
    )


def _mismatch(value: object, reference: object, suffix: str, h2: bool) -> float:
    if value is None and reference is None:
        return 0.0
    if value is None or reference is None:
        raise ValueError(f"only one of R{suffix} and sysr{suffix} is None; give both or neither")
    r, target = common_time({f"R{suffix}": value, f"sysr{suffix}": reference})
    if r.shape[0] != target.shape[0]:
        raise ValueError(
            f"R{suffix} has {r.shape[0]} outputs, but sysr{suffix} has {target.shape[0]}"
        )
    inputs = (
        inputs_of(r)
        if any(key in r.input_groups for key in GROUPS)
        else inputs_of(r).as_group("faults")
    )
    columns = inputs.group(*GROUPS[:4])
    wanted = spread(target, inputs, reference_groups(inputs_of(target), inputs, f"sysr{suffix}"))
    pair = (
        stable_realization(g[:, columns], name + suffix, advice="")
        for g, name in ((realization_of(r), "R"), (wanted, "sysr"))
    )
    return matching_error(next(pair), next(pair), h2)


# A constant matrix is a sequence too, so the overloads overlap.
@overload
def fdimmperf(  # type: ignore[overload-overlap]
    R: SystemLike,
    sysr: SystemLike | None = None,
    nrmflag: float | None = ...,
    S: ArrayLike | None = None,
) -> float: ...
@overload
def fdimmperf(
    R: BankLike,
    sysr: BankLike | None = None,
    nrmflag: float | None = ...,
    S: ArrayLike | None = None,
) -> Array: ...
@public
@documented(_SHARED)
def fdimmperf(
    R: SystemLike | BankLike,
    sysr: SystemLike | BankLike | None = None,
    nrmflag: float | None = np.inf,
    S: ArrayLike | None = None,
) -> Figure:
    """Measure how far the response of a residual is from a reference.

    Parameters
    ----------
    %(R)s
    sysr : System or sequence of System, optional
        The reference, matched by group name; a missing group is zero. To judge a design, pass
        ``info.M * sysr``. Without it, the error is the noise and the faults that are False in `S`.
    nrmflag : {inf, 2}, optional
        The norm.
    %(S)s

    Returns
    -------
    float or ndarray
        A vector for a bank, with 0 for None.

    %(source)s

    Examples
    --------
    >>> fdi.fdimmperf(fdi.fdimodset([[1, 4]], faults=0, noise=1), 4.0)
    5.0
    """
    if first_periodic(R) is not None:
        raise TypeError("R is periodic: take the norm of its difference from sysr, or lift it")
    h2, bank = (
        arguments.choice(nrmflag, "nrmflag", (np.inf, 2, "inf")) == 2,
        is_sequence_of_systems(R),
    )
    if sysr is not None:
        if S is not None:
            warn("S is ignored, since sysr is given; pass only one of them")
        if not bank:
            return _mismatch(R, sysr, "", h2)
        given, targets = cast(BankLike, R), cast(BankLike, sysr)
        if not is_sequence_of_systems(sysr) or len(targets) != len(given):
            raise ValueError(f"sysr must be a sequence of {len(given)} systems, as R is")
        return np.array(
            [
                _mismatch(*pair, f"[{i}]", h2)
                for i, pair in enumerate(zip(given, targets, strict=True))
            ]
        )

    def norm(g: Bare) -> float:
        return h2_norm(cast("Realization", g)) if h2 else peak_gain(g)

    forms, scalar = _forms(R, S)
    if bank or scalar:
        return _each(forms, scalar, lambda x: norm(x.g[:, x.unwanted]))
    masks = [
        (cast("Realization", x.g), np.isin(np.arange(x.g.inputs), x.unwanted)) for x in forms if x
    ]
    return norm(stacked([g.right_multiplied(np.diag(1.0 * mask)) for g, mask in masks]))
