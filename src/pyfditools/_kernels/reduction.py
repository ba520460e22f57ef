"""Balanced realizations of stable standard systems, by SLICOT. No empty sizes."""

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from .slicot import call_compiled


def truncation(
    a: Array, b: Array, c: Array, discrete: bool, balance: bool = True, tol: float = 0.0
) -> tuple[Array, Array, Array, Array]:
    """(A, B, C) with the Hankel singular values above `tol`, and all the values (AB09AD).

    With tol = 0, those above rounding stay.
    """
    k, a, b, c, values = call_compiled("ab09ad", discrete, balance, a, b, c, tol)
    if not np.isfinite(values).all():
        raise AccuracyError("the Hankel singular values overflow; rescale the model")
    return a[:k, :k], b[:k], c[:, :k], values


def residualization(
    a: Array, b: Array, c: Array, d: Array, discrete: bool, order: int
) -> tuple[Array, Array, Array, Array]:
    """(A, B, C, D) with all but the first `order` states held at their steady state (AB09DD).

    The driver AB09BD would balance as well, but misses the static gain in discrete time.
    """
    a, b, c, d = call_compiled("ab09dd", discrete, order, a, b, c, d)
    return a[:order, :order], b[:order], c[:, :order], d
