"""Sweeps over a period, and periodic Schur forms. Axis 0 of every array is the step k."""

from collections.abc import Iterator

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]
from .schur import reorder as _reordered
from .slicot import call, check

# Of a Schur form, relative to each factor: rounding, with room for many sweeps and swaps.
_RESIDUAL = 1e-11
# MB03BD stalls in about half of all bases on the worst matrices that are known.
_BASES = 24
# Rounding splits a double multiplier by up to this much, so closer ones may share a block.
_DOUBLE = 1e-6


def _given(x: Array) -> Array:
    """With the step last, and one zero in place of an empty dimension."""
    if not x.size:
        x = np.zeros([max(size, 1) for size in x.shape])
    return x.transpose(1, 2, 0)


def _taken(x: Array, rows: int, columns: int) -> Array:
    return np.ascontiguousarray(x[:rows, :columns].transpose(2, 0, 1))


def extend_bases(z: Array, counts: Array, x: Array, tol: float) -> tuple[Array, Array]:
    """Extend the first counts[k] columns of z[k] by what x[k] holds beyond them."""
    if not x.size:
        return z, counts
    n = z.shape[1]
    z, counts = _compiled.extend_bases(_given(z), np.clip(counts, 0, n), _given(x), tol)
    return _taken(z, n, n), counts


def staircase(a: Array, b: Array, c: Array, d: Array, tol: float) -> tuple[Array, Array, Array]:
    """Bases of the states reached with zero output, their sizes, and the ranks of [C Z, D]."""
    z, counts, ranks = _compiled.periodic_staircase(*map(_given, (a, b, c, d)), tol)
    return _taken(z, *a.shape[1:]), counts, ranks


def range_sweep(a: Array, basis: Array, tol: float) -> tuple[Array, Array]:
    """The images of a subspace at the steps 0 to N, and their sizes."""
    period, n, _ = a.shape
    z, counts = np.zeros((max(n, 1),) * 2 + (period + 1,), order="F"), np.zeros(period + 1, np.intc)
    z[:n, : basis.shape[1], 0], counts[0] = basis, basis.shape[1]
    z, counts = _compiled.range_sweep(_given(a), tol, z, counts)
    return _taken(z, n, n), counts


def collapse(m: Array, n: Array) -> tuple[Array, Array]:
    """From M_k w(k) + N_k w(k + 1) = 0, the pair that relates w(0) to w(period). Not empty."""
    return _compiled.collapse(_given(m), _given(n))


def factor_sweep(
    a: Array, b: Array, c: Array, d: Array, start: Array
) -> tuple[Array, Array, Array]:
    """F at the steps 0 to N, H and J of the square-root Kalman recursion."""
    period, n, m = b.shape
    p = c.shape[1]
    # The kernel needs an output, and as many inputs. One more of each, linked by 1, is harmless.
    wide = np.zeros((period, n + p + 1, max(m, p) + 1))
    wide[:, :n, :m], wide[:, n:-1, :m], wide[:, -1, -1] = b, d, 1
    size = max(n, 1)
    f = np.zeros((size, size, period + 1), order="F")
    f[:n, :n, 0] = start
    tall = np.concatenate([c, np.zeros((period, 1, n))], axis=1)
    f, h, j = _compiled.factor_sweep(*map(_given, (a, wide[:, :n], tall, wide[:, n:])), f)
    return _taken(f, n, n), _taken(h, p, p), _taken(j, n, p)


def sylvester_sweep(f: Array, g: Array, w: Array, start: Array | float) -> Array:
    """X(k + 1) = F X(k) G' + W at the steps 0 to N."""
    period, n, m = w.shape
    x = np.zeros((n, m, period + 1), order="F")
    x[:, :, 0] = start
    return _taken(_compiled.sylvester_sweep(*map(_given, (f, g, w)), x) if x.size else x, n, m)


class Simulator:
    """A system laid out for the kernel, so that repeated runs copy nothing."""

    def __init__(self, a: Array, b: Array, c: Array, d: Array) -> None:
        self.states, self.outputs = a.shape[1], c.shape[1]
        self._matrices = [np.asfortranarray(_given(x)) for x in (a, b, c, d)]

    def run(self, inputs: Array, state: Array, phase: int = 0) -> tuple[Array, Array]:
        """The outputs, with time along axis 0, and the final state."""
        if not len(inputs):
            return np.zeros((0, self.outputs)), state
        v = inputs.T if inputs.size else np.zeros((1, len(inputs)))
        period = self._matrices[0].shape[2]
        x, y = _compiled.simulate(
            *self._matrices, phase % period, v, state if self.states else np.zeros(1)
        )
        return y[: self.outputs].T, x[: self.states]

    def sweep(self, turns: Array, inputs: Array, states: Array) -> tuple[Array, Array]:
        """One period of x(k + 1) = turn (A x + B v), with a turn for each column. No empty sizes.

        Returns the outputs and the final states.
        """
        x, y = _compiled.rotating_sweep(*self._matrices, turns, inputs.T, states.T)
        return y.T, x.T


def _as_slicot(t: Array, z: Array) -> tuple[Array, Array]:
    """SLICOT's products run from left to right."""
    return _given(t[::-1]), _given(np.roll(z[::-1], 1, axis=0))


def _from_slicot(t: Array, q: Array) -> tuple[Array, Array]:
    n = len(t)
    return _taken(t, n, n)[::-1], np.roll(_taken(q, n, n)[::-1], 1, axis=0)


def scaled_product(a: Array) -> tuple[Array, float]:
    """A_{N-1} ... A_0 of a short block, as a matrix of norm 1 and the logarithm of its factor."""
    n = a.shape[1]
    product, scale = _compiled.scaled_product(_given(a))
    return product[:n, :n], scale


def is_schur_form(a: Array, t: Array, z: Array) -> bool:
    """Whether A_k Z_k = Z_{k+1} T_k holds up to rounding."""
    residual, size = (
        abs(x).max(axis=(1, 2), initial=0) for x in (a @ z - np.roll(z, -1, 0) @ t, a)
    )
    return bool((residual <= _RESIDUAL * a.shape[1] * size).all())


def _has_real_pair(t: Array) -> bool:
    """Whether a block of order 2 holds two distinct real multipliers, as SLICOT 5.0 may leave."""
    for i in np.flatnonzero(t[-1].diagonal(-1)):
        first, second = np.linalg.eigvals(scaled_product(t[:, i : i + 2, i : i + 2])[0])
        if abs((first - second).real) > _DOUBLE * abs(first):
            return True
    return False


def _in_other_bases(a: Array) -> Iterator[tuple[Array, Array | None]]:
    """A itself, and then Q_{k+1}' A_k Q_k with Q, for a fixed sequence of random orthogonal Q."""
    yield a, None
    rng = np.random.default_rng(0)
    for _ in range(_BASES):
        q = np.linalg.qr(rng.normal(size=a.shape)).Q
        yield np.roll(q, -1, axis=0).mT @ a @ q, q


def _hessenberg(a: Array) -> tuple[Array, Array]:
    """The periodic Hessenberg form and its bases, in SLICOT's layout."""
    n = a.shape[1]
    reflected, tau = call("mb03vd", n, 1, n, _given(a[::-1]))
    h = reflected * np.triu(np.ones((n, n)))[:, :, None]
    h[:, :, 0] = np.triu(reflected[:, :, 0], -1)
    return h, call("mb03vy", n, 1, n, reflected, tau)


def schur(a: Array) -> tuple[Array, Array]:
    """T_k = Z_{k+1}' A_k Z_k, triangular but for the last, which is quasi-triangular (MB03BD).

    The iteration can stall on matrices with a symmetric pattern, which a change of basis breaks.
    """
    n = a.shape[1]
    if not np.isfinite(a).all():
        raise AccuracyError("a periodic matrix has overflowed; rescale the states")
    if n < 2:
        return a, np.ones_like(a)
    form = None
    for rotated, basis in _in_other_bases(a):
        t, q, iwarn, info = _compiled.mb03bd(*_hessenberg(rotated))
        t, z = _from_slicot(t, q)
        z = z if basis is None else basis @ z
        if not info and is_schur_form(a, t, z):
            form = t, z
            # With an IWARN the form is valid. Below n it tells of a block that did not resolve,
            # and from n on of doubts about SLICOT's own eigenvalues, which are not used.
            if not (0 < iwarn < n or _has_real_pair(t)):
                break
    if form is None:
        raise AccuracyError(
            f"the periodic Schur form (SLICOT's MB03BD) did not converge in any of {_BASES + 1} "
            "bases; rescale the states"
        )
    return form


def reorder(t: Array, z: Array, leading: Array) -> tuple[Array, Array]:
    """Bring the selected multipliers to the top (MB03KD). The factors must be invertible."""
    if len(t) > 1:
        # On a zero multiplier MB03KD may search for a pivot beyond the start of its workspace.
        moving = np.maximum.accumulate(~leading) & np.maximum.accumulate(leading[::-1])[::-1]
        zeros, pairs = t.diagonal(axis1=1, axis2=2) == 0, t[-1].diagonal(-1) != 0
        zeros[-1] &= ~(np.r_[pairs, False] | np.r_[False, pairs])
        if zeros[:, moving].any():
            raise AccuracyError("a zero multiplier cannot be reordered; remove its states first")
        form, vectors, info = _compiled.mb03kd(leading, *_as_slicot(t, z))
        check("mb03kd", info)
        return _from_slicot(form, vectors)
    form, _, vectors, _ = _reordered(t[0], None, leading)
    return form[None], z @ vectors
