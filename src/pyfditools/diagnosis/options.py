"""The options that the synthesis functions share, checked and described once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._arguments import Array
from ..pencils import ranks
from ..pencils.regions import Dynamics
from .jobs import JOBS

SHARED = JOBS | {
    "sysf": """
        sysf : System
            The plant, with the input groups of `fdimodset`. It may be unstable, improper or not
            minimal.
        """,
    "tol": """
        tol : float, optional
            The rank tolerance to try first, relative to the balanced plant. The default, 0, chooses
            one. If the result fails its verification, others are tried.
        """,
    "tolmin": """
        tolmin : float, optional
            The same for the removal of uncontrollable and unobservable states.
        """,
    "FDTol": """
        FDTol : float, optional
            A fault counts as undetectable if, at all frequencies, the sine of the angle between its
            effect on the balanced outputs and the decoupled inputs' is below this. By default only
            rounding level is.
        """,
    "FDFreq": """
        FDGainTol : float, optional
            A fault counts as seen at a frequency if the gain of a trial filter there exceeds this
            fraction of its peak for that fault. The default is 1e-7.
        FDFreq : array_like, optional
            Frequencies, in radians per unit of time, at which every fault must be seen. Give 0 for
            constant faults.
        """,
    "rdim": """
        rdim : int, optional
            The number of residuals. The default is the row count of `HDesign`, else 1 if `minimal`,
            else all that there are. If fewer exist, there is a warning.
        """,
    "dynamics": """
        smarg : float, optional
            Poles with a real part (in discrete time, modulus) above this are moved. The default is
            `sdeg` if that is given, and otherwise the stability boundary.
        sdeg : float, optional
            The real part (modulus) they get. The default is `smarg` if given, else -0.05 (0.95).
        poles : array_like, optional
            Stable, self-conjugate poles, which replace the slowest ones before `sdeg` is used.
        """,
    "nullspace": """
        nullspace : bool, optional
            If False, `HDesign` refers to the basis [I, -Gu] and not to a computed minimal one. This
            is possible only where E is invertible and nothing but the controls is decoupled.
        """,
    "simple": """
        simple : bool, optional
            Give each residual its own states, and offer all of `poles` to each.
        """,
    "minimal": """
        minimal : bool, optional
            Seek a filter of least order.
        """,
    "tcond": """
        tcond : float, optional
            Warn if `info.tcond` exceeds this. By default there is no such warning, as every result
            is verified.
        """,
    "HDesign": """
        HDesign : array_like, optional
            A matrix of full row rank that combines the rows of the basis. It is padded with zero
            columns or cut to fit. With the same options, `info.HDesign` reproduces a filter. By
            default the best of a few seeded candidates is taken.
        """,
    "bank": """
        SFDI : array_like of bool, optional
            The structure matrix: filter i must see the faults that are True in row i, and ignore
            the others. The default is one row of True.
        FDSelect : sequence of int, optional
            The rows to design, in rising order. The others give None.
        rdim : int or sequence of int, optional
            The number of residuals, for all filters or for each.
        """,
    "freq": """
        freq : complex, optional
            A point at which to check the rank of the channel that is inverted. Ranks are decided on
            a whole grid, and a disagreement is a warning.
        """,
    "raises": """
        AccuracyError
            If no route gives a filter that passes its verification.
        """,
}


def design_matrix(value: Any, name: str) -> Array | None:
    h = None if value is None else arguments.matrix(value, name)
    if h is None or not h.size:
        return None
    if not _has_full_row_rank(h):
        raise ValueError(f"{name} must have full row rank")
    return h


def _has_full_row_rank(h: Array) -> bool:
    scaled = h / np.maximum(abs(h).max(axis=0, initial=0), 1e-300)
    return ranks.rank(
        scaled / np.maximum(abs(scaled).max(axis=1, initial=0)[:, None], 1e-300), 1e-13
    ) == len(h)


def fitted(h: Array, columns: int, name: str) -> Array:
    """A design matrix, padded or cut to the number of basis rows."""
    result = np.hstack([h, np.zeros((len(h), columns))])[:, :columns]
    if not _has_full_row_rank(result):
        raise ValueError(
            f"{name} loses full row rank when it is cut to the {columns} rows of the basis"
        )
    return result


def one_for_each(value: Any, name: str, count: int, ndim: int) -> list[Any]:
    """An option of a bank: one value with `ndim` axes for all filters, or a sequence of them."""
    try:
        single = value is None or (np.ndim(value) <= ndim and np.asarray(value).dtype != object)
    except ValueError:  # matrices of different shapes
        single = False
    if single:
        return [value] * count
    if len(value) != count and not (ndim == 0 and len(value) == 1):
        raise ValueError(f"{name} has {len(value)} entries for {count} filters")
    return list(value) * (count // len(value))


@dataclass(frozen=True)
class Thresholds:
    """What counts as seen."""

    weak: float = 0.0
    strong: float = 0.0
    frequencies: Array | None = None

    @classmethod
    def checked(cls, weak: Any, strong: Any, frequencies: Any, prefix: str = "FD") -> Thresholds:
        return cls(
            arguments.tolerance(weak, f"{prefix}Tol"),
            arguments.tolerance(strong, f"{prefix}GainTol"),
            arguments.frequencies(frequencies, f"{prefix}Freq"),
        )


@dataclass(frozen=True)
class Options:
    dynamics: Dynamics
    thresholds: Thresholds = Thresholds()
    tol: float = 0.0
    nullspace: bool = True
    simple: bool = False
    minimal: bool = True
    tcond: float = np.inf
    rdim: int | None = None
    h: Array | None = None
    h_name: str = "HDesign"
    fitted: bool = False  # take the second route

    @classmethod
    def checked(
        cls,
        dynamics: Dynamics,
        thresholds: Thresholds,
        tol: Any,
        nullspace: Any = None,
        simple: Any = None,
        minimal: Any = None,
        tcond: Any = None,
    ) -> Options:
        return cls(
            dynamics,
            thresholds,
            arguments.tolerance(tol, high=1),
            arguments.flag(nullspace, "nullspace", True),
            arguments.flag(simple, "simple"),
            arguments.flag(minimal, "minimal", True),
            np.inf if tcond is None else arguments.number(tcond, "tcond", 1),
        )

    def with_rows(self, rdim: Any, HDesign: Any, suffix: str = "") -> Options:
        rows = None if rdim is None else arguments.integer(rdim, f"rdim{suffix}", 1)
        h = design_matrix(HDesign, f"HDesign{suffix}")
        if h is not None and rows not in (None, len(h)):
            raise ValueError(f"rdim{suffix} is {rows}, but HDesign{suffix} has {len(h)} rows")
        return replace(self, rdim=rows, h=h)

    def for_bank(self, rdim: Any, HDesign: Any, count: int) -> list[Options]:
        rows, matrices = (
            one_for_each(rdim, "rdim", count, 0),
            design_matrices(HDesign, "HDesign", count),
        )
        return [self.with_rows(rows[i], matrices[i], f"[{i}]") for i in range(count)]

    def residuals(self, available: int) -> int:
        """How many are asked for."""
        return (
            len(self.h) if self.h is not None else self.rdim or (1 if self.minimal else available)
        )


def design_matrices(value: Any, name: str, count: int) -> list[Any]:
    """One for each filter. A 2-D array is one matrix for all, and a list of rows one for each."""
    listed = isinstance(value, list | tuple) and len(value) == count
    return (
        list(value)
        if listed and all(x is None or np.ndim(x) for x in value)
        else one_for_each(value, name, count, 2)
    )


def free_dynamics(discrete: bool, smarg: Any, sdeg: Any, poles: Any) -> Dynamics:
    """Where all poles are free, `sdeg` alone bounds them all."""
    dynamics = Dynamics.stabilizing(discrete, smarg, sdeg, poles)
    return replace(dynamics, margin=float(sdeg)) if smarg is None and sdeg is not None else dynamics


def rank_point(value: Any) -> complex | None:
    point = None if value is None else arguments.complex_array(value, "freq")
    if point is not None and point.size != 1:
        raise ValueError(f"freq must be one complex number, but has shape {point.shape}")
    return None if point is None else complex(point.item())
