"""Plain questions about a system, under the names of MATLAB's Control System Toolbox."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._kernels.entry import public
from .._storage import stored
from ..pencils import ranks
from .balancing import balance
from .norms import Peak, instability, linf_norm
from .realization import Realization
from .reduction import minimal, standard_if_proper
from .response import evaluated
from .system import SystemLike, as_realization, as_system

# A balanced pencil this close to singular, relative to A, has a pole that rounding has moved.
_AT_POLE = 1e-13


@stored
class DescriptorData(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    dt: float


@public
def dssdata(sys: SystemLike) -> DescriptorData:
    """Take a system apart into its matrices.

    Parameters
    ----------
    sys : System

    Returns
    -------
    A, B, C, D, E : ndarray
        Copies that may be changed. E is the identity for a standard system.
    dt : float

    Examples
    --------
    >>> A, B, C, D, E, dt = fdi.dssdata(fdi.ss(0.5, 1, 2, 0, 0.1))
    >>> E, dt
    (array([[1.]]), 0.1)
    """
    system = as_system(sys, "sys", singular=True)
    e = np.eye(system.order) if system.E is None else system.E
    a, b, c, d, e = map(np.array, (system.A, system.B, system.C, system.D, e))
    return DescriptorData(a, b, c, d, e, system.dt)


@public
def dcgain(sys: SystemLike) -> Array:
    """Compute the gain at frequency 0, which is G(0), or G(1) in discrete time.

    Parameters
    ----------
    sys : System

    Returns
    -------
    ndarray
        A real matrix. An entry with an integrator is inf.

    Notes
    -----
    If the system has a pole there, each entry is evaluated from its own minimal realization, so
    an integrator affects only the entries that it belongs to.

    Examples
    --------
    >>> s = fdi.tf("s")
    >>> fdi.dcgain(fdi.hstack(3 / (s + 2), 1 / s))
    array([[1.5, inf]])
    """
    g = balance(as_realization(sys)).with_original_signals
    point, level = np.array([complex(g.discrete)]), _AT_POLE * ranks.size(g.a)

    def has_pole(h: Realization) -> bool:
        pencil = point[0].real * h.full_e - h.a
        return bool(h.order and np.linalg.svd(pencil, compute_uv=False)[-1] <= level)

    if not has_pole(g):
        return np.array(evaluated(g, point)[0].real)
    gains = np.empty(g.d.shape)
    for i, j in np.ndindex(gains.shape):
        entry = minimal(g[[i], [j]])
        gains[i, j] = np.inf if has_pole(entry) else evaluated(entry, point)[0, 0, 0].real
    return gains


@public
def isproper(sys: SystemLike) -> bool:
    """Tell whether the transfer matrix stays finite at infinity. In discrete time it is causal.

    Parameters
    ----------
    sys : System

    Returns
    -------
    bool

    Notes
    -----
    A system is proper exactly when it has a realization without E.

    Examples
    --------
    >>> s = fdi.tf("s")
    >>> fdi.isproper(s / (s + 1)), fdi.isproper(s)
    (True, False)
    """
    return standard_if_proper(as_realization(sys)).e is None


@public
def isstable(sys: SystemLike) -> bool:
    """Tell whether a system is proper, and all its modes decay.

    Parameters
    ----------
    sys : System

    Returns
    -------
    bool

    Notes
    -----
    Every finite eigenvalue of A - lambda E counts, even one that no input or output reaches. Apply
    `gminreal` first to judge the transfer matrix alone. An eigenvalue within rounding of the
    stability boundary is unstable.

    Examples
    --------
    >>> fdi.isstable(fdi.tf(1, [1, 1])), fdi.isstable(fdi.tf(1, [1, 0]))
    (True, False)
    """
    return isproper(sys) and bool(instability(balance(as_realization(sys)).system) < 0)


@public
def peak_gain(sys: SystemLike) -> Peak:
    """Find the largest gain over all frequencies and where it occurs, as ``getPeakGain`` does.

    Parameters
    ----------
    sys : System

    Returns
    -------
    gain : float
        The same as ``sys.norm(np.inf)``.
    frequency : float
        In radians per unit of time. It may be inf in continuous time.

    Notes
    -----
    SLICOT's AB13DD finds the peak, and a search on a grid confirms it.

    Examples
    --------
    >>> gain, frequency = fdi.peak_gain(fdi.tf([1, 0], [1, 0.5, 4]))
    >>> round(gain, 3), round(frequency, 3)
    (2.0, 2.0)
    """
    return Peak(*map(float, linf_norm(as_realization(sys))))
