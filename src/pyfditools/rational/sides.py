"""Left and right functions as one, and the options that they share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from .._errors import AccuracyWarning, warn
from ..systems import analysis
from ..systems.realization import Realization, side_by_side
from ..systems.reduction import irreducible
from ..systems.signals import Signals, inputs_of, outputs_of
from ..systems.system import System, SystemLike, as_system, common_time, realization_of

# A transformation with a larger condition number costs more than four digits.
_DEFAULT_TCOND = 1e4
SHARED = analysis.OPTION_TEXTS | {
    "free_poles": """
        sdeg : float, optional
            A bound on the real part, or in discrete time the modulus, of the free poles.
        poles : array_like, optional
            Self-conjugate targets for the free poles, used before `sdeg`.
        """,
    "band": """
        offset : float, optional
            Poles and zeros within this distance of the stability boundary count as on it. The
            default is 1.5e-8, and less for a model that is slow in its unit of time.
        """,
    "balance": """
        balance : bool, optional
            Allow scaling inside the Riccati solver.
        """,
    "tcond": """
        tcond : float, optional
            Warn if `info.tcond` exceeds this. The default is 1e4.
        """,
}


@dataclass(frozen=True)
class Side:
    """Turns the arguments of a left function into those of the right one, and the results back."""

    left: bool

    def turn(self, g: Realization) -> Realization:
        return g.dual if self.left else g

    def sequence(self, values: ArrayLike) -> Array:
        """Block sizes, from top left to bottom right."""
        return np.array(values, int)[:: -1 if self.left else 1]

    def signals(self, system: System) -> tuple[Signals, Signals]:
        """The inputs and outputs as the right function sees them."""
        return (
            (outputs_of(system), inputs_of(system))
            if self.left
            else (inputs_of(system), outputs_of(system))
        )

    def system(
        self, g: Realization, inputs: Signals | None = None, outputs: Signals | None = None
    ) -> System:
        return System(g.dual, outputs, inputs) if self.left else System(g, inputs, outputs)

    @property
    def rows(self) -> str:
        return "columns" if self.left else "rows"

    @property
    def columns(self) -> str:
        return "rows" if self.left else "columns"

    def joined(
        self,
        first: SystemLike,
        second: SystemLike,
        names: tuple[str, str],
        tol: float,
        counts_first: bool = False,
    ) -> tuple[Realization, int]:
        """[G1 G2] and the width of G1, from two systems, or from one and the width of a part."""
        if isinstance(second, int | np.integer):
            g = self.turn(realization_of(as_system(first, names[0])))
            count = arguments.integer(second, names[1], 0, g.inputs)
            return g, count if counts_first else g.inputs - count
        g, h = self.pair(first, second, names)
        return irreducible(side_by_side([irreducible(g, tol), irreducible(h, tol)]), tol), g.inputs

    def parts(
        self, first: SystemLike, second: SystemLike, names: tuple[str, str]
    ) -> tuple[Realization, Realization]:
        """G1 and G2, from two systems, or from [G1 G2] and the width of G2."""
        if not isinstance(second, int | np.integer):
            return self.pair(first, second, names)
        g, width = self.joined(first, second, names, 0.0)
        return g[:, :width], g[:, width:]

    def pair(
        self, first: SystemLike, second: SystemLike, names: tuple[str, str]
    ) -> tuple[Realization, Realization]:
        g, h = (
            self.turn(realization_of(x))
            for x in common_time(dict(zip(names, (first, second), strict=True)))
        )
        if g.outputs != h.outputs:
            raise ValueError(
                f"{names[0]} has {g.outputs} {self.rows}, but {names[1]} has {h.outputs}"
            )
        return g, h


LEFT, RIGHT = Side(left=True), Side(left=False)


def condition_limit(value: object) -> float:
    return _DEFAULT_TCOND if value is None else arguments.number(value, "tcond", 1)


def condition_warning(condition: float, limit: float) -> str:
    return (
        f"a transformation had the condition number {condition:.1e}, above tcond = {limit:g}, so "
        "digits may be lost; check the result, or raise tcond"
    )


def report_condition(condition: float, limit: float) -> None:
    if condition > limit:
        warn(condition_warning(condition, limit), AccuracyWarning)
