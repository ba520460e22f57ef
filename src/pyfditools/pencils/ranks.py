"""The thresholds of all rank decisions. They are relative, and meant for balanced data."""

import numpy as np

from .._arguments import Array
from .._kernels.sizes import largest_square

#: Staircase blocks. Rounding grows from step to step, so a multiple of eps is far too tight.
STAIRCASE = 1e-10
#: Minimal realizations try these in turn, until the frequency response confirms one.
REDUCTION = (1e-8, 1e-11, 1e-14)
#: The rank of E, which is decided once, and where small entries stand for fast dynamics.
DESCRIPTOR = 1e-12
#: Samples of a transfer matrix, relative to the sizes that come with them.
SAMPLED = 1e-9
#: A relative gain below this is no gain.
NEGLIGIBLE = 1e-8
#: A retry for data with errors well above rounding, which STAIRCASE takes for structure.
LOOSE = 1e-8
#: A retry for models with weak couplings, which STAIRCASE takes for rounding.
TIGHT = 1e-13
#: The last resort: only what is within a few eps counts as zero.
ROUNDING = 1e-15
#: Rows of B in pole placement, where the pair is already known to be controllable.
PLACEMENT = 1e-14
# A sum of squares below this may have lost terms to underflow.
_LEAST_SQUARE = 1e-280

#: Why a result is rejected when its reduction finds another rank than the frequency response has.
UNDECIDED = "a rank could not be decided, as the model is within rounding of one of another rank"


def size(*matrices: Array) -> float:
    """The largest row or column norm: within sqrt(n) of the 2-norm, and seldom far from it."""
    largest = max([0.0, *map(largest_square, matrices)])
    if _LEAST_SQUARE < largest < np.inf:
        return float(largest) ** 0.5
    peak = max((float(abs(x).max(initial=0)) for x in matrices), default=0.0)
    return peak * size(*(x / peak for x in matrices)) if 0 < peak < np.inf else peak


def threshold(tol: float, *matrices: Array) -> float:
    """The absolute threshold for blocks of these matrices; tol is relative, 0 being automatic."""
    return (tol or STAIRCASE) * size(*matrices)


def descriptor_threshold(tol: float, e: Array) -> float:
    return (tol or DESCRIPTOR) * size(e)


def ladder(tol: float, loosest_first: bool = False) -> tuple[float, ...]:
    """The tolerances to try in turn, where the result can be verified."""
    automatic = (
        (LOOSE, STAIRCASE, TIGHT, ROUNDING)
        if loosest_first
        else (STAIRCASE, TIGHT, LOOSE, ROUNDING)
    )
    return tuple(dict.fromkeys((tol, *automatic))) if tol else automatic


def rank(x: Array, level: float) -> int:
    return int((np.linalg.svd(x, compute_uv=False) > level).sum()) if x.size else 0


def is_identity(x: Array) -> bool:
    n = len(x)
    return x.shape == (n, n) and x.diagonal().tolist() == [1] * n and np.count_nonzero(x) == n
