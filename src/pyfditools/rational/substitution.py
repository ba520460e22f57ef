"""Bilinear changes of the variable."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Flag, Tolerance
from .._kernels.entry import documented, public
from .._storage import stored
from ..systems.balancing import balance
from ..systems.fractions import Fraction, to_fraction
from ..systems.nondynamic import eliminate_nondynamic, residualized
from ..systems.reduction import irreducible
from ..systems.system import (
    System,
    SystemLike,
    adapted,
    as_system,
    from_formula,
    realization_of,
    with_realization,
)
from .sides import SHARED


def _maps(a: float, b: float, c: float, d: float, dt: float, back: float) -> tuple[System, System]:
    forward, inverse = (
        Fraction.of(*np.array(x, float)) for x in ([[a, b], [c, d]], [[d, -b], [-c, a]])
    )
    return from_formula(forward, dt), from_formula(inverse, back)


@stored
class Substitution(NamedTuple):
    syst: System
    sysi1: System


@public
@documented(SHARED)
def gbilin(
    sys: SystemLike,
    sys1: SystemLike,
    *,
    tol: Tolerance = 0,
    compact: Flag = True,
    minimal: Flag = False,
    ss: Flag = False,
) -> Substitution:
    """Substitute lambda = (a x + b) / (c x + d) in G(lambda).

    Parameters
    ----------
    sys : System
    sys1 : System
        The map, as a scalar system of degree 1; see `gbilin1`. The result gets its sample time.
    %(tol)s
    compact : bool, optional
        Remove the non-dynamic modes.
    minimal : bool, optional
        Return a minimal realization.
    ss : bool, optional
        Make E the identity if the result is proper.

    Returns
    -------
    syst : System
    sysi1 : System
        The inverse map, with the sample time of `sys`, which undoes the substitution.

    Notes
    -----
    The substitution adds one algebraic state for each input, and inverts no matrix. See A. Varga,
    Descriptor System Tools (DSTOOLS) User's Guide, 2018.

    Examples
    --------
    >>> G, _ = fdi.gbilin(fdi.tf(1, [1, 1]), fdi.gbilin1("Euler", 0.1).sys1)
    >>> G.dt, G.poles().real.round(10)
    (0.1, array([0.9]))
    """
    system = as_system(sys, "sys")
    change = as_system(adapted(sys1, "sys1", system), "sys1")
    if system.dt:
        system = cast(System, adapted(system, "sys", change))
    tol = arguments.tolerance(tol, high=1)
    if system.dt and change.dt and system.dt != change.dt:
        raise ValueError(f"sample times differ: sys has {system.dt:g}, sys1 has {change.dt:g}")
    if change.shape != (1, 1):
        raise ValueError(f"sys1 must be a scalar system, not one of shape {change.shape}")
    ratio = to_fraction(realization_of(change))
    if (degree := max(len(ratio.num), len(ratio.den)) - 1) != 1:
        raise ValueError(f"sys1 must have McMillan degree 1, not {degree}")
    a, b, c, d = (float(x) for part in (ratio.num, ratio.den) for x in np.r_[0, part][-2:])

    g = realization_of(system).substituted(a, b, c, d, change.dt)
    smallest = arguments.flag(minimal, "minimal")
    g = irreducible(g, tol) if smallest else g
    if arguments.flag(ss, "ss"):
        g = residualized(g, tol)
    elif (arguments.flag(compact, "compact", True) or smallest) and g.e is not None:
        balanced = balance(g)
        g = balanced.restore(eliminate_nondynamic(balanced.system, tol)[0])
    return Substitution(with_realization(system, g), _maps(a, b, c, d, change.dt, system.dt)[1])


@stored
class BilinearMap(NamedTuple):
    sys1: System
    sysi1: System


@public
def gbilin1(type: str, params: ArrayLike | None = None) -> BilinearMap:
    """Build a map for `gbilin`, and its inverse.

    Parameters
    ----------
    type : str
        In any case of letters: ``'c2d'`` for (z - 1) / (z + 1), ``'d2c'`` for (1 + s) / (1 - s),
        ``'Tustin'`` for 2 (z - 1) / (T (z + 1)), ``'Euler'`` for (z - 1) / T, ``'BEuler'`` for
        (z - 1) / (T z), or ``'gen'`` for (a x + b) / (c x + d).
    params : float or array_like, optional
        The sample time T, by default 1, and 2 for ``'Tustin'``. For ``'gen'``, [a, b, c, d, T, Ti]
        with the sample times of the map and of its inverse; missing ones are those of
        [1, 0, 0, 1, 0, 0].

    Returns
    -------
    sys1, sysi1 : System

    Examples
    --------
    >>> fdi.gbilin1("c2d").sys1
    System: 1 output, 1 input, 1 state, dt = 1
      (z - 1) / (z + 1)
    """
    kinds = ("c2d", "d2c", "tustin", "euler", "beuler", "gen")
    kind = arguments.choice(type.lower() if isinstance(type, str) else repr(type), "type", kinds)
    if kind == "gen":
        given = arguments.real_array([] if params is None else params, "params").ravel().tolist()
        a, b, c, d, dt, back, *extra = given + [1, 0, 0, 1, 0, 0][len(given) :]
        if extra or min(dt, back) < 0 or a * d == b * c:
            raise ValueError("params must be [a, b, c, d, T, Ti], with a d != b c and T, Ti >= 0")
        return BilinearMap(*_maps(a, b, c, d, dt, back))
    t = (
        1.0 + (kind == "tustin")
        if params is None
        else arguments.number(params, "params", 0, strict=True)
    )
    table: dict[str, tuple[float, ...]] = {
        "c2d": (1, -1, 1, 1, t, 0),
        "d2c": (1, 1, -1, 1, 0, t),
        "tustin": (2, -2, t, t, t, 0),
        "euler": (1, -1, 0, t, t, 0),
        "beuler": (1, -1, t, 0, t, 0),
    }
    return BilinearMap(*_maps(*table[kind]))
