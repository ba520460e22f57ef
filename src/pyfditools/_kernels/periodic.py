"""Sweeps over a period, and periodic Schur forms. Axis 0 of every array is the step k."""

import numpy as np
from scipy.linalg import lapack

from .._arguments import Array
from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]
from .slicot import call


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


def _as_slicot(t: Array, z: Array) -> tuple[Array, Array]:
    """SLICOT's products run from left to right."""
    return _given(t[::-1]), _given(np.roll(z[::-1], 1, axis=0))


def _from_slicot(result: tuple[Array, Array, int], name: str) -> tuple[Array, Array]:
    t, q, info = result
    if info:
        raise AccuracyError(f"SLICOT's {name} failed with INFO = {info}")
    n = len(t)
    return _taken(t, n, n)[::-1], np.roll(_taken(q, n, n)[::-1], 1, axis=0)


def schur(a: Array) -> tuple[Array, Array]:
    """T_k = Z_{k+1}' A_k Z_k, triangular but for the last, which is quasi-triangular (MB03BD)."""
    n = a.shape[1]
    if not np.isfinite(a).all():
        raise AccuracyError("a periodic matrix has overflowed")
    if n < 2:
        return a, np.ones_like(a)
    reflected, tau = call("mb03vd", n, 1, n, _given(a[::-1]))
    q = call("mb03vy", n, 1, n, reflected, tau)
    h = reflected * np.triu(np.ones((n, n)))[:, :, None]
    h[:, :, 0] = np.triu(reflected[:, :, 0], -1)
    return _from_slicot(_compiled.mb03bd(h, q), "MB03BD")


def reorder(t: Array, z: Array, leading: Array) -> tuple[Array, Array]:
    """Bring the selected multipliers to the top (MB03KD). The factors must be invertible."""
    if len(t) > 1:
        return _from_slicot(_compiled.mb03kd(leading, *_as_slicot(t, z)), "MB03KD")
    form, vectors, *_, info = lapack.dtrsen(leading, t[0], z[0], job="N")
    return _from_slicot((form[:, :, None], vectors[:, :, None], info), "DTRSEN")
