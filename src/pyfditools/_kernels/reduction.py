"""Balanced realizations of stable standard systems, by SLICOT. No empty sizes."""

import numpy as np
import slycot
from slycot.exceptions import SlycotError

from .._arguments import Array
from .._errors import AccuracyError


def truncation(
    a: Array, b: Array, c: Array, discrete: bool, balance: bool = True, tol: float = 0.0
) -> tuple[Array, Array, Array, Array]:
    """(A, B, C) with the Hankel singular values above `tol`, and all the values (AB09AD).

    With tol = 0, those above rounding stay.
    """
    n, m, p = len(a), b.shape[1], len(c)
    modes = "D" if discrete else "C", "B" if balance else "N", "N"
    matrices = (np.array(x, order="F") for x in (a, b, c))
    try:
        return slycot.ab09ad(*modes, n, m, p, *matrices, tol=tol, ldwork=n * (4 * n + m + p + 70))[
            1:
        ]
    except SlycotError as error:
        raise AccuracyError(f"SLICOT's AB09AD failed with INFO = {error.info}") from error
