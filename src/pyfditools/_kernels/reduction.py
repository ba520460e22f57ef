"""Balanced realizations of stable standard systems, by SLICOT. No empty sizes."""

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from .slicot import call


def truncation(
    a: Array, b: Array, c: Array, discrete: bool, balance: bool = True, tol: float = 0.0
) -> tuple[Array, Array, Array, Array]:
    """(A, B, C) with the Hankel singular values above `tol`, and all the values (AB09AD).

    With tol = 0, those above rounding stay.
    """
    n, m, p = len(a), b.shape[1], len(c)
    modes = "D" if discrete else "C", "B" if balance else "N", "N"
    work = n * (4 * n + m + p + 70)
    _, a, b, c, values = call("ab09ad", *modes, n, m, p, a, b, c, tol=tol, ldwork=work)
    if not np.isfinite(values).all():
        raise AccuracyError("the Hankel singular values overflow")
    return a, b, c, values
