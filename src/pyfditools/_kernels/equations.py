"""Lyapunov and Riccati equations, by SLICOT and LAPACK."""

import numpy as np
from scipy.linalg import lapack

from .._arguments import Array
from .slicot import call

# A dozen steps are enough unless rounding keeps the iteration from settling.
_MOST_SIGN_STEPS = 20
# Convergence is quadratic, so a relative change below this leaves only rounding.
_LAST_SIGN_STEP = 1e-8


def _mode(discrete: bool) -> str:
    return "D" if discrete else "C"


def gramian_factor(a: Array, c: Array, discrete: bool) -> Array:
    """Upper triangular U such that U'U is the observability Gramian of a stable pair (SB03OD)."""
    n, p = len(a), len(c)
    if not (n and p):
        return np.zeros((n, n))
    padded = np.zeros((n, n), order="F")
    padded[:p] = np.linalg.qr(c, mode="r") if p > n else c
    u, scale, _ = call("sb03od", n, n, a, np.eye(n), padded, _mode(discrete), ldwork=70 * n)
    return np.triu(u) / scale


def riccati(a: Array, b: Array, q: Array, r: Array, s: Array, discrete: bool) -> Array:
    """The stabilizing solution for the weights [Q S; S' R], by SB02OD. No empty sizes.

    The routine works on the extended pencil, so R may be singular in discrete time.
    """
    n, m = b.shape
    return call("sb02od", n, m, a, b, q, r, _mode(discrete), L=s, ldwork=80 * (2 * n + m))[0]


def _without_cross_term(a: Array, b: Array, q: Array, r: Array, s: Array) -> tuple[Array, ...]:
    """A, G and Q of the Hamiltonian matrix [A -G; -Q -A']."""
    gain, spread = np.linalg.solve(r, s.T), np.linalg.solve(r, b.T)
    blocks = a - b @ gain, b @ spread, q - s @ gain
    if not all(np.isfinite(x).all() for x in blocks):
        raise np.linalg.LinAlgError("R is singular")
    return blocks


def hamiltonian_riccati(a: Array, b: Array, q: Array, r: Array, s: Array) -> Array:
    """As `riccati` in continuous time, by SB02MD. Several times faster, but it inverts R."""
    return call("sb02md", len(a), *_without_cross_term(a, b, q, r, s), "C", ldwork=140 * len(a))[0]


def _sign(z: Array) -> Array:
    """The matrix sign function, by Newton's iteration with the determinant scaled to 1."""
    for _ in range(_MOST_SIGN_STEPS):
        lu, pivots, info = lapack.dgetrf(z)
        if info:
            break
        scale = np.exp(np.log(abs(lu.diagonal())).mean())
        inverse = lapack.dgetri(lu, pivots, lwork=64 * len(z), overwrite_lu=True)[0]
        z, before = z * (0.5 / scale) + inverse * (0.5 * scale), z
        if not np.linalg.norm(z - before) > _LAST_SIGN_STEP * np.linalg.norm(z):
            return z
    raise np.linalg.LinAlgError("an eigenvalue lies too near the imaginary axis")


def _cayley_of_pencil(a: Array, b: Array, q: Array, r: Array, s: Array) -> Array:
    """The extended pencil without its input, with the unit disc mapped to the left half plane."""
    unit = np.eye(len(a))
    free = np.linalg.qr(np.vstack([b, -s, r]), mode="complete").Q[:, b.shape[1] :].T
    now = np.block([[a, 0 * a], [-q, unit], [s.T, 0 * s.T]])
    later = np.block([[unit, 0 * a], [0 * a, a.T], [0 * s.T, -b.T]])
    return np.linalg.solve(free @ (now + later), free @ (now - later))


def sign_riccati(a: Array, b: Array, q: Array, r: Array, s: Array, discrete: bool) -> Array:
    """As `riccati`, by the matrix sign function. Many times faster, but less exact."""
    n = len(a)
    if discrete:
        z = _cayley_of_pencil(a, b, q, r, s)
    else:
        a, g, q = _without_cross_term(a, b, q, r, s)
        z = np.block([[a, -g], [-q, -a.T]])
    # The stable subspace [I; P] is the kernel of this.
    kernel = _sign(z) + np.eye(2 * n)
    basis, triangle = np.linalg.qr(kernel[:, n:])
    return np.linalg.solve(triangle, -basis.T @ kernel[:, :n])


def lyapunov(a: Array, w: Array, discrete: bool) -> Array:
    """Solve A'X + XA + W = 0, or A'XA - X + W = 0, for a stable A and symmetric W (SB03MD)."""
    if not a.size:
        return w
    _, _, x, scale, *_ = call("sb03md57", a, C=-w, dico=_mode(discrete))
    return x / scale
