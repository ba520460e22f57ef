"""The options that the periodic functions share: their descriptions, and their checks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Tolerance
from ..diagnosis.procedures.option_texts import SHARED as TIME_INVARIANT
from ..pencils.regions import Dynamics

#: Wide enough for a double zero on the unit circle, which rounding splits by about 5e-8.
_DEFAULT_OFFSET = 1e-6

SHARED = TIME_INVARIANT | {
    "psysf": """
        psysf : PeriodicSystem
            The plant, with the input groups of `fdimodset`. It may be unstable or not causal.
        """,
    "psysr": """
        psysr : PeriodicSystem or System
            The stable reference Mr, from the faults to the wanted residuals.
        """,
    "offset": """
        offset : float, optional
            A zero or multiplier whose modulus per step is within this of 1 counts as on the unit
            circle. The default is 1e-6, as a double one splits by about 5e-8.
        """,
    "multipliers": """
        smarg, sdeg : float, optional
            Multipliers beyond the modulus `smarg` are moved to `sdeg`, or a little below. Both are
            per step, so the multiplier is ``sdeg ** period``. The default `sdeg` is `smarg` if that
            is given, else 0.95.
        poles : array_like, optional
            Targets per step, used before `sdeg`: real ones for real multipliers, and pairs for
            pairs.
        """,
    "assigned": """
        smarg, sdeg : float, optional
            Multipliers (the poles over one period) beyond the modulus `smarg` are moved to `sdeg`,
            or a little below. Both are per step, so the multiplier is ``sdeg ** period``, and each
            defaults to the other. By default the multipliers are those of a Kalman filter, on the
            plant's time scales.
        poles : array_like, optional
            Stable, self-conjugate targets per step, which replace the slowest multipliers before
            `sdeg` is used. There is a warning if some are left over.
        """,
    "rows": """
        minimal : bool, optional
            By default the order is lowered as long as the filter stays usable: it must give
            each fault a hundredth of the best fault-to-noise gap that the sensors allow, and react
            about as fast as the filter of full order. The gap is taken against the declared sensor
            noise, or else a little noise on every sensor. Where a constant fault would come and go
            with the samples of a slow sensor, one more state for each residual averages it. True
            keeps the low order in any case, and warns if that is unusable. False does not lower it.
        """,
    "strong": """
        FDFreq : array_like, optional
            Frequencies, in radians per unit of time, at which every fault must be seen. Give 0 for
            constant faults.
        """,
    "optimum": """
        Notes
        -----
        A periodic Riccati equation whitens the noise channel of the annihilator. That gives every
        fault its largest gap at once, as in Procedure AFD of A. Varga, *Solving Fault Diagnosis
        Problems* (2017). If it would leave a multiplier on the unit circle, as an integrator that
        no noise drives does, a trace of the other signals is whitened along, which costs a few
        percent of the gap within the plant's band. Time and memory are linear in the period.
        """,
    "source": """
        Notes
        -----
        The annihilator of A. Varga's paper on periodic H2-optimal fault detection, by staircase
        sweeps whose cost is linear in the period. Nothing is lifted.
        """,
}


def checked_dynamics(
    smarg: float | None,
    sdeg: float | None,
    poles: ArrayLike | None,
    offset: float = 0.0,
    free: bool = False,
) -> Dynamics:
    """If all multipliers are `free` to be assigned, `smarg` defaults to `sdeg`."""
    dynamics = Dynamics.stabilizing(True, sdeg if free and smarg is None else smarg, sdeg, poles)
    return Dynamics(True, min(dynamics.margin, np.exp(-offset)), dynamics.degree, dynamics.poles)


def checked_offset(value: float | None) -> float:
    return _DEFAULT_OFFSET if value is None else arguments.boundary_offset(value)


@dataclass(frozen=True)
class Settings:
    dynamics: Dynamics  # per step
    tol: float
    offset: float
    free: bool  # the user has left the multipliers to us

    @classmethod
    def checked(
        cls,
        tol: Tolerance,
        offset: float | None,
        smarg: float | None,
        sdeg: float | None,
        poles: ArrayLike | None,
        free: bool = False,
    ) -> Settings:
        width = checked_offset(offset)
        return cls(
            checked_dynamics(smarg, sdeg, poles, width, free),
            arguments.tolerance(tol, high=1),
            width,
            smarg is None and sdeg is None and (poles is None or not np.size(poles)),
        )
