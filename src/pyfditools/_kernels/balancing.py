"""The exponents that balance a system. See fortran/balancing.f90."""

import numpy as np

from .._arguments import Array
from . import _compiled  # type: ignore[attr-defined]

#: The logarithm of 0.
ABSENT = -1e4
# No factor exceeds 2 to this power.
_MOST = 1000


def exponents(entries: Array, e: Array | None, n: int, rate: float) -> tuple[Array, Array, float]:
    """For the rows, the columns and time, from the moduli of [A B; C D] and of E.

    Time is kept above a `rate` that is below 1.
    """
    if not entries.size:
        return np.zeros(len(entries)), np.zeros(entries.shape[1]), 0.0
    slowest = np.round(np.log2(rate)) if rate < 1 else -ABSENT
    k, e = (0, np.ones((1, 1))) if e is None or not n else (n, e)
    rows, columns = _compiled.balancing_exponents(n, k, entries, e, slowest)
    rows, columns = (np.minimum(np.maximum(x, -_MOST), _MOST) for x in (rows, columns))
    return rows[:-1], columns, float(rows[-1])


def votes(logs: Array, present: Array) -> Array:
    """The weight of each entry in a fit, for a stack of matrices of logarithms."""
    if not logs.size:
        return np.zeros(logs.shape)
    pages = np.where(present, logs, ABSENT).reshape(-1, *logs.shape[-2:])
    return np.asarray(_compiled.balancing_votes(pages.T).T.reshape(logs.shape))
