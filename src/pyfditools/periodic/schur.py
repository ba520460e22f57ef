"""Periodic Schur forms, and multipliers as logarithms: 0.4 ** 1000 would underflow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from .._kernels import periodic as kernels
from .._kernels.periodic import scaled_product
from .cycle import ahead, backward
from .staircase import complement

#: A factor that shrinks a direction to rounding level has a zero multiplier there.
_SINGULAR = 1e-13
#: Two orthonormal bases this close span one subspace, up to rounding.
_SAME_SUBSPACE = 1e-13
#: A stable system has a growth rate below this, as rounding can move a multiplier off the circle.
STABLE_RATE = -1e-14


def logarithms(t: Array) -> Array:
    """Of the multipliers of a Schur form, in the order of its diagonal."""
    diagonal = t.diagonal(axis1=1, axis2=2)
    result = np.log(abs(diagonal)).sum(axis=0) + 1j * np.pi * ((diagonal < 0).sum(axis=0) % 2)
    for i in np.flatnonzero(t[-1].diagonal(-1)):
        product, scale = scaled_product(t[:, i : i + 2, i : i + 2])
        result[i : i + 2] = np.log(np.linalg.eigvals(product).astype(complex)) + scale
    return result


def invariant_bases(a: Array, start: Array, tol: float = 0.0) -> Array:
    """Sweep a subspace forward, which is stable for a dominant one, until it closes on itself."""
    for _ in range(a.shape[1] + 8):
        z, counts = kernels.range_sweep(a, start, tol)
        closed = (
            counts[-1] == counts[0]
            and abs(z[-1] - z[0] @ (z[0].T @ z[-1])).max(initial=0) < _SAME_SUBSPACE
        )
        start = z[-1][:, : counts[-1]]
        if closed:
            break
    return z[:-1, :, : counts[-1]]


def _deflated(a: Array) -> tuple[Array, Array, int]:
    """A Schur form whose zero multipliers come last, and the number of the others."""
    n = a.shape[1]
    core = invariant_bases(a, np.eye(n), _SINGULAR)
    k = core.shape[2]
    if k == n:
        return *kernels.schur(a), n
    parts = core, complement(core)[:, :, : n - k]
    forms = [kernels.schur(ahead(x).mT @ a @ x) for x in parts]
    z = np.concatenate([x @ form[1] for x, form in zip(parts, forms, strict=True)], axis=2)
    t = ahead(z).mT @ a @ z
    t[:, k:, :k], t[:, :k, :k], t[:, k:, k:] = 0, forms[0][0], forms[1][0]
    return t, z, k


def schur_form(
    a: Array, comes_first: Callable[[Array], Array] | None = None
) -> tuple[Array, Array, Array]:
    """T, Z and the logarithms of the multipliers, those selected by their logarithms leading."""
    if comes_first is not None and comes_first(np.array([complex(-np.inf)]))[0]:
        # In the dual, with its states reversed, the zero multipliers can stay where they are.
        t, z, logs = schur_form(np.roll(a[::-1].mT, -1, axis=0), lambda x: ~comes_first(x))
        t, z = (
            np.roll(t, 1, axis=0)[::-1].mT[:, ::-1, ::-1],
            backward(np.roll(z, 1, axis=0))[:, :, ::-1],
        )
        return t, z, logs[::-1]
    t, z, k = _deflated(a)
    chosen = (
        np.zeros(k, bool) if comes_first is None else np.array(comes_first(logarithms(t)[:k]), bool)
    )
    pairs = np.flatnonzero(t[-1, :k, :k].diagonal(-1))
    chosen[pairs] = chosen[pairs + 1] = chosen[pairs] | chosen[pairs + 1]
    if (chosen[1:] > chosen[:-1]).any():
        # MB03KD can return a wrong form for singular factors, so it gets only the others.
        t, z = t.copy(), z.copy()
        t[:, :k, :k], q = kernels.reorder(t[:, :k, :k], np.tile(np.eye(k), (len(a), 1, 1)), chosen)
        t[:, :k, k:], z[:, :, :k] = ahead(q).mT @ t[:, :k, k:], z[:, :, :k] @ q
    if not kernels.is_schur_form(a, t, z):
        raise AccuracyError(
            "a periodic Schur form failed the check of its residual; rescale the states"
        )
    logs = logarithms(t)
    logs[k:] = -np.inf
    return t, z, logs


def log_multipliers(a: Array) -> Array:
    return logarithms(kernels.schur(a)[0])


def growth_rate(a: Array) -> float:
    """The logarithm of the largest multiplier, per step."""
    return float(log_multipliers(a).real.max(initial=-np.inf)) / len(a)
