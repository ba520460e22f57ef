"""The options that the synthesis functions share, checked once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import TINY, Array
from ...pencils import ranks
from ...pencils.regions import Dynamics

# Rows of a scaled design matrix are dependent if a singular value is at this rounding level.
_DEPENDENT = 1e-13

#: One design matrix for all filters of a bank, or one for each.
DesignMatrices: TypeAlias = "ArrayLike | Sequence[ArrayLike | None]"


def design_matrix(value: object, name: str) -> Array | None:
    h = None if value is None else arguments.matrix(value, name)
    if h is None or not h.size:
        return None
    if not _has_full_row_rank(h):
        raise ValueError(f"{name} must have full row rank; remove the rows that depend on others")
    return h


def _has_full_row_rank(h: Array) -> bool:
    scaled = h / np.maximum(abs(h).max(axis=0, initial=0), TINY)
    return ranks.rank(
        scaled / np.maximum(abs(scaled).max(axis=1, initial=0)[:, None], TINY), _DEPENDENT
    ) == len(h)


def fitted(h: Array, columns: int, name: str) -> Array:
    """A design matrix, padded or cut to the number of basis rows."""
    result = np.hstack([h, np.zeros((len(h), columns))])[:, :columns]
    if not _has_full_row_rank(result):
        raise ValueError(
            f"{name} loses full row rank when it is cut to {columns} columns, one for each "
            "independent residual of this plant; give it that many columns, and no more rows"
        )
    return result


def one_for_each(value: Any, name: str, count: int, ndim: int) -> list[object]:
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
    def checked(
        cls, weak: object, strong: object, frequencies: object, prefix: str = "FD"
    ) -> Thresholds:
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
    usable: bool = True  # least order gives way to a filter that can be used
    tcond: float = np.inf
    rdim: int | None = None
    h: Array | None = None
    h_name: str = "HDesign"
    fitted: bool = False  # fit the filter to samples instead of combining basis rows

    @classmethod
    def checked(
        cls,
        dynamics: Dynamics,
        thresholds: Thresholds,
        tol: object,
        nullspace: object = None,
        simple: object = None,
        minimal: object = None,
        tcond: object = None,
    ) -> Options:
        return cls(
            dynamics,
            thresholds,
            arguments.tolerance(tol, high=1),
            arguments.flag(nullspace, "nullspace", True),
            arguments.flag(simple, "simple"),
            arguments.flag(minimal, "minimal", True),
            minimal is None,
            np.inf if tcond is None else arguments.number(tcond, "tcond", 1),
        )

    @cached_property
    def free_poles(self) -> bool:
        """Whether the user has left the poles to us."""
        return self.dynamics == Dynamics.stabilizing(self.dynamics.discrete)

    def with_rows(self, rdim: object, HDesign: object, suffix: str = "") -> Options:
        rows = None if rdim is None else arguments.integer(rdim, f"rdim{suffix}", 1)
        h = design_matrix(HDesign, f"HDesign{suffix}")
        if h is not None and rows not in (None, len(h)):
            raise ValueError(f"rdim{suffix} is {rows}, but HDesign{suffix} has {len(h)} rows")
        return replace(self, rdim=rows, h=h)

    def for_bank(self, rdim: object, HDesign: object, count: int) -> list[Options]:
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


def design_matrices(value: object, name: str, count: int) -> list[object]:
    """One for each filter. A 2-D array is one matrix for all, and a list of rows one for each."""
    if (
        isinstance(value, list | tuple)
        and len(value) == count
        and all(x is None or np.ndim(x) for x in value)
    ):
        return list(value)
    return one_for_each(value, name, count, 2)


def free_dynamics(
    discrete: bool, smarg: float | None, sdeg: float | None, poles: ArrayLike | None
) -> Dynamics:
    """Where all poles are free, `sdeg` alone bounds them all."""
    dynamics = Dynamics.stabilizing(discrete, smarg, sdeg, poles)
    return replace(dynamics, margin=float(sdeg)) if smarg is None and sdeg is not None else dynamics


def rank_point(value: object) -> complex | None:
    point = None if value is None else arguments.complex_array(value, "freq")
    if point is not None and point.size != 1:
        raise ValueError(f"freq must be one complex number, but has shape {point.shape}")
    return None if point is None else complex(point.item())
