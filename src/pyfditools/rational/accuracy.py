"""The check of a result against its defining identity, on a frequency grid."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TypeVar

import numpy as np

from .._arguments import TINY, Array
from .._errors import AccuracyError, AccuracyWarning, warn
from ..pencils import ranks
from ..pencils.schur import SingularPencilError
from ..systems.realization import Realization
from ..systems.response import Samples, bounded_values, common_grid

# A relative error of an identity that ends the search over tolerances.
_GOOD = 1e-9
# The worst relative error of a result that is returned.
_ACCEPTABLE = 1e-6
# The worst one of a design that still does its job.
_NARROW = 1e-4
#: How the message of an inaccurate result ends.
REMEDY = "; try another tol, or remove the model's fastest and weakest modes (gsdec, gbalmr)"
# Rank decisions at a user's tolerance may cause an error this many times as large.
_TOLERANCE_GROWTH = 1e3
# Where a factor falls below this share of its usual size, errors are relative to that share.
_FACTOR_FLOOR = 1e-4
T = TypeVar("T")


def verified(
    attempt: Callable[[float], tuple[T, float]], tol: float, what: str, lenient: bool = False
) -> T:
    """The first result, over the ladder of tolerances, whose defining identity holds.

    `attempt` returns a result and its relative error. A tolerance that the user gave is kept to,
    and the error may then be as large as it allows. If `lenient`, a narrow miss draws only a
    warning.
    """
    best: tuple[T, float] | None = None
    reason = ""
    for relative in (tol,) if tol else ranks.ladder(0):
        try:
            outcome = attempt(relative)
        except (AccuracyError, SingularPencilError, np.linalg.LinAlgError) as error:
            reason = reason or str(error).removesuffix(REMEDY)
            continue
        if outcome[1] <= _GOOD:
            return outcome[0]
        best = outcome if best is None or outcome[1] < best[1] else best
    if best is not None and best[1] <= max(_ACCEPTABLE, _TOLERANCE_GROWTH * tol):
        return best[0]
    if best is not None and lenient and best[1] <= _NARROW:
        warn(
            f"{what} has a relative error of {best[1]:.1e}; check that this is accurate enough",
            AccuracyWarning,
        )
        return best[0]
    reason = reason if best is None else f"its relative error is {best[1]:.1e}"
    raise AccuracyError(f"{what} could not be computed accurately: {reason}{REMEDY}")


def product_error(g: Samples, factor: Array, product: Array | float) -> float:
    """How far G times a factor is from a product, all given at the same points."""
    scale = np.einsum("kj,kjl->kl", g.sizes, abs(factor))
    # A factor is accurate relative to its peak, not where it has all but vanished.
    scale = scale + _FACTOR_FLOOR * g.sizes.min(axis=1, initial=np.inf)[:, None] * np.median(
        np.linalg.norm(factor, axis=1), axis=0
    )
    error = np.linalg.norm(g.values @ factor - product, axis=1)
    return float(np.nan_to_num(error / np.maximum(scale, TINY), nan=np.inf).max(initial=0))


def identity_error(left: Sequence[Realization], right: Sequence[Realization]) -> float:
    """How far two products are apart on a grid, relative to the sizes of their factors."""
    points = common_grid([*left, *right])
    sides = [[bounded_values(g, points) for g in side] for side in (left, right)]
    (first, own), (second, other) = (
        [reduce(np.matmul, parts) for parts in zip(*side, strict=True)] for side in sides
    )
    error = np.linalg.norm(first - second, axis=1) / (np.linalg.norm(own + other, axis=1) + TINY)
    usable = np.isfinite(error)  # a point may hit a pole
    return float(error[usable].max(initial=0)) if usable.any() or not error.size else np.inf


def require_accurate(error: float, what: str, tol: float = 0.0) -> None:
    if not error <= max(_ACCEPTABLE, _TOLERANCE_GROWTH * tol):
        raise AccuracyError(
            f"{what} could not be computed accurately: its relative error is {error:.1e}{REMEDY}"
        )
