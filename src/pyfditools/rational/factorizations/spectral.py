"""Spectral factors of gamma^2 I - G~ G."""

from __future__ import annotations

from ... import _arguments as arguments
from ..._arguments import Flag, Tolerance
from ..._errors import NoSolutionError
from ..._kernels.entry import documented, public
from ...systems.balancing import balance, rescaled, with_even_gains
from ...systems.norms import standard_peak
from ...systems.reduction import irreducible
from ...systems.stability import stable_realization
from ...systems.system import System, SystemLike, as_system, realization_of
from .. import riccati
from ..sides import LEFT, RIGHT, SHARED, Side
from .coprime import stable_numerator

_TEXTS = SHARED | {
    "parameters": """
        sys : System
        gamma : float
            Above the peak gain of G.
        tolmin : float, optional
            The same as `tol`, for the removal of uncontrollable and unobservable states.
        stabilize : bool, optional
            False promises that G is stable, and saves a coprime factorization.
        """,
    "returns": """
        Returns
        -------
        System
            F, square and stable, with a stable inverse.

        Raises
        ------
        NoSolutionError
            If gamma is too small, or G has a pole on the stability boundary.

        Notes
        -----
        Unstable poles are mirrored, and one Riccati equation is solved and its residual checked.
        See A. Varga, Numerically reliable methods for optimal design of fault detection filters,
        2005, section V.6.
        """,
}


def _factor(
    side: Side,
    sys: SystemLike,
    gamma: float | None,
    tol: Tolerance,
    tolmin: Tolerance,
    stabilize: Flag,
) -> System:
    system, level = as_system(sys, "sys"), arguments.number(gamma, "gamma", 0)
    tol, tolmin = arguments.tolerance(tol, high=1), arguments.tolerance(tolmin, "tolmin")
    g = irreducible(side.turn(realization_of(system)), tolmin)
    if arguments.flag(stabilize, "stabilize", True):
        g = stable_numerator(g, tol)
    else:
        g = stable_realization(g, "sys", advice="pass stabilize=True")
    if level <= (peak := standard_peak(g).gain):
        raise NoSolutionError(f"gamma = {level:g} must exceed the peak gain of sys, {peak:g}")
    balanced = balance(g)
    h = balanced.with_original_signals
    w = riccati.outer_factor(h, riccati.solve(h, level))
    return side.system(
        with_even_gains(rescaled(w, 1.0, 1.0, 1 / balanced.time)), side.signals(system)[0]
    )


@public
@documented(_TEXTS)
def grsfg(
    sys: SystemLike,
    gamma: float,
    *,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    stabilize: Flag = True,
) -> System:
    """Compute the spectral factor F with F~ F = gamma^2 I - G~ G.

    Parameters
    ----------
    %(parameters, tol)s

    %(returns)s

    Examples
    --------
    >>> abs(fdi.grsfg(fdi.tf(3, [1, 1]), 5)(0)).round(10)
    array([[4.]])
    """
    return _factor(RIGHT, sys, gamma, tol, tolmin, stabilize)


@public
@documented(_TEXTS)
def glsfg(
    sys: SystemLike,
    gamma: float,
    *,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    stabilize: Flag = True,
) -> System:
    """Compute the spectral factor F with F F~ = gamma^2 I - G G~.

    Parameters
    ----------
    %(parameters, tol)s

    %(returns)s

    Examples
    --------
    >>> fdi.glsfg(fdi.tf([[[1], [2]]], [1, -1]), 3).shape
    (1, 1)
    """
    return _factor(LEFT, sys, gamma, tol, tolmin, stabilize)
