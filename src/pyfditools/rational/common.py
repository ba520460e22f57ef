"""What the public functions of this layer share: option texts, sides, and the final check."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from .. import _arguments as arguments
from .._arguments import Array
from .._errors import AccuracyError, AccuracyWarning, warn
from ..pencils import ranks
from ..pencils.schur import SingularPencilError
from ..systems import analysis
from ..systems.realization import Realization, side_by_side
from ..systems.reduction import irreducible
from ..systems.response import Samples, bounded_values, common_grid
from ..systems.signals import Signals
from ..systems.system import System, SystemLike, as_system, common_time

T = TypeVar("T")

# Relative errors of an identity: one that ends the search, and the worst that is returned.
_GOOD, _ACCEPTABLE = 1e-9, 1e-6

SHARED = analysis.SHARED | {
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

    def sequence(self, values: Any) -> Array:
        """Block sizes, from top left to bottom right."""
        return np.array(values, int)[:: -1 if self.left else 1]

    def signals(self, system: System) -> tuple[Signals, Signals]:
        """The inputs and outputs as the right function sees them."""
        return (system._outputs, system._inputs) if self.left else (system._inputs, system._outputs)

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
            g = self.turn(as_system(first, names[0])._realization)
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
            self.turn(x._realization)
            for x in common_time(dict(zip(names, (first, second), strict=True)))
        )
        if g.outputs != h.outputs:
            raise ValueError(
                f"{names[0]} has {g.outputs} {self.rows}, but {names[1]} has {h.outputs}"
            )
        return g, h


LEFT, RIGHT = Side(left=True), Side(left=False)


def condition_limit(value: Any) -> float:
    return 1e4 if value is None else arguments.number(value, "tcond", 1)


def report_condition(condition: float, limit: float) -> None:
    if condition > limit:
        warn(
            f"a transformation had condition {condition:.1e}, above tcond = {limit:g}",
            AccuracyWarning,
        )


def verified(attempt: Callable[[float], tuple[T, float]], tol: float, what: str) -> T:
    """The first result, over the ladder of tolerances, whose defining identity holds.

    `attempt` returns a result and its relative error. A tolerance that the user gave is kept to,
    and the error may then be as large as it allows.
    """
    best: tuple[T, float] | None = None
    reason = ""
    for relative in (tol,) if tol else ranks.ladder(0):
        try:
            outcome = attempt(relative)
        except (AccuracyError, SingularPencilError, np.linalg.LinAlgError) as error:
            reason = reason or str(error)
            continue
        if outcome[1] <= _GOOD:
            return outcome[0]
        best = outcome if best is None or outcome[1] < best[1] else best
    if best is not None and best[1] <= max(_ACCEPTABLE, 1e3 * tol):
        return best[0]
    reason = reason if best is None else f"its relative error is {best[1]:.1e}"
    raise AccuracyError(f"{what} could not be computed accurately: {reason}")


def product_error(g: Samples, factor: Array, product: Array | float) -> float:
    """How far G times a factor is from a product, all given at the same points."""
    scale = np.einsum("kj,kjl->kl", g.sizes, abs(factor))
    # A factor is accurate relative to its peak, not where it has all but vanished.
    scale = scale + 1e-4 * g.sizes.min(axis=1, initial=np.inf)[:, None] * np.median(
        np.linalg.norm(factor, axis=1), axis=0
    )
    error = np.linalg.norm(g.values @ factor - product, axis=1)
    return float(np.nan_to_num(error / np.maximum(scale, 1e-300), nan=np.inf).max(initial=0))


def identity_error(left: Sequence[Realization], right: Sequence[Realization]) -> float:
    """How far two products are apart on a grid, relative to the sizes of their factors."""
    points = common_grid([*left, *right])
    sides = [[bounded_values(g, points) for g in side] for side in (left, right)]
    (first, own), (second, other) = (
        [reduce(np.matmul, parts) for parts in zip(*side, strict=True)] for side in sides
    )
    error = np.linalg.norm(first - second, axis=1) / (np.linalg.norm(own + other, axis=1) + 1e-300)
    usable = np.isfinite(error)  # a point may hit a pole
    return float(error[usable].max(initial=0)) if usable.any() or not error.size else np.inf


def require_accurate(error: float, what: str, tol: float = 0.0) -> None:
    if not error <= max(_ACCEPTABLE, 1e3 * tol):
        raise AccuracyError(
            f"{what} could not be computed accurately: its relative error is {error:.1e}"
        )
