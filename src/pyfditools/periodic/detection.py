"""Exact and noise-optimal fault detection for periodic plants."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain

import numpy as np

from .._arguments import TINY, Array
from .._errors import AccuracyError, NoSolutionError
from ..diagnosis.measures.usability import Usability
from ..diagnosis.model.yardstick import SLOW, USABLE
from ..diagnosis.procedures.routes import Outcome, first_verified
from ..diagnosis.steps.compress import WORTH_AN_ORDER
from ..pencils.regions import Dynamics
from .cycle import Cycle
from .equations import h2_norm
from .factorizations import assigning_gain, missed_poles
from .options import Settings
from .peak_gain import peak_gain
from .procedures import lifted_rank, over_routes, unseen, verified_outcome
from .rows import RIPPLE, covers, leading_rows, ripple, rotations, steadied
from .schur import growth_rate
from .staircase import annihilator
from .verification import PeriodicModel
from .yardstick import Yardstick, whitened

#: A fault whose gain at a frequency is below this share of its peak is not seen there.
_UNSEEN = 1e-7
#: Below this efficiency, noise will hide a fault that the sensors could show.
_NOISY = USABLE / 3
#: The multiplier that averages is faster by this factor than those asked for, to be distinct.
_DISTINCT = 0.99
#: A multiplier that is too slow to use is made this many times faster than the limit.
_CLEARANCE = 3.0


@dataclass(frozen=True)
class Request:
    """What one filter is to do."""

    row: Array  # True for the faults that it sees
    rows: int | None  # None for all
    least: bool | None  # None for the least order among usable filters
    omega: Array  # in radians per step


def _require_detectable(model: PeriodicModel, p: Cycle, wanted: list[int], tol: float) -> None:
    if (hidden := unseen(model, p, wanted, tol)) or not p.outputs:
        subject = (
            f"{model.name_faults(hidden)} cannot be detected" if hidden else "no residual exists"
        )
        raise NoSolutionError(
            f"{subject}: the inputs that the filter must ignore can have the same effect on the "
            "outputs; add a sensor, or let it ignore fewer disturbances or faults",
            model.fault_indices(hidden),
        )


class _Design:
    """The steps that both procedures share, for one set of decoupled inputs."""

    def __init__(
        self,
        model: PeriodicModel,
        request: Request,
        settings: Settings,
        tol: float,
        silenced: list[int],
        optimal: bool = False,
    ) -> None:
        faults = np.array(model.faults, int)
        self.model, self.request, self.settings, self.tol = model, request, settings, tol
        self.ignored, self.wanted = faults[~request.row].tolist(), faults[request.row].tolist()
        self.ignored += silenced

        # Step 1. Q1 annihilates the controls, the disturbances and the ignored faults.
        p = annihilator(model.started, model.controls, model.disturbances + self.ignored, tol)
        _require_detectable(model, p, self.wanted, tol)

        # Step 2. Q2 whitens the noise, which gives every fault the best gap that it can have.
        self.yardstick = best = Yardstick(model, p, self.wanted, request.omega, optimal)
        self.rows = min(request.rows or p.outputs, p.outputs)
        if faded := np.array(self.wanted)[(best.strong < _UNSEEN * best.peaks).any(0)].tolist():
            raise NoSolutionError(
                f"{model.name_faults(faded)} cannot be detected at FDFreq: there, the decoupled "
                "inputs or the initial state can have the same effect on the outputs; leave that "
                "frequency out, or add a sensor",
                model.fault_indices(faded),
            )

    def with_multipliers(self, p: Cycle) -> Cycle:
        """Moved as asked, and with the signs and the basis of its rows chosen again."""
        if lost := unseen(self.model, p, self.wanted, self.tol):
            raise AccuracyError(f"the chosen residuals do not see {self.model.name_faults(lost)}")
        dynamics = self.settings.dynamics
        if self.settings.free:  # none may be far slower than the plant
            decay = SLOW * self.model.least_damping
            dynamics = Dynamics(True, np.exp(-decay), np.exp(-_CLEARANCE * decay))
        if dynamics.poles or growth_rate(p.a) > np.log(dynamics.margin + TINY):
            p = p.injected(assigning_gain(p, dynamics, greedy=True))
        return leading_rows(p, rotations(p, p.outputs, self.yardstick)[0], p.outputs, self.tol)

    def complaints(self, p: Cycle) -> Iterator[str]:
        remedy = "allow more residuals with rdim, or leave out minimal=True, sdeg and poles"
        if (share := self.yardstick.efficiency(p, lasting=False)) < _NOISY:
            yield (
                f"the filter's fault-to-noise gap is only {share:.1e} of the best that the sensors "
                f"allow, so noise will hide a fault; {remedy}"
            )

    def outcome(self, p: Cycle, usability: Usability) -> Outcome:
        """Verify what will be returned."""
        model, request = self.model, self.request
        q, r = p[:, : model.width], p[:, model.columns(range(model.plant.inputs))]
        outcome = verified_outcome(model, q, r, self.ignored, self.wanted, omega=request.omega)
        check = replace(outcome.check, memory=model.memory(q) if outcome.check.stable else 0.0)
        outcome = replace(outcome, check=check, usability=usability)
        if (request.rows or 0) > self.rows:
            text = f"rdim is {request.rows}, but no step has more than {self.rows} residuals"
            outcome = outcome.noting(text)
        if missed := missed_poles(p.a, self.settings.dynamics):
            listed = ", ".join(f"{x:g}" for x in missed)
            outcome = outcome.noting(
                f"the filter has too few states that can take {listed} from poles; pass fewer "
                "poles, or minimal=False"
            )
        return outcome


def _with_unit_power(model: PeriodicModel, p: Cycle, wanted: list[int]) -> Cycle:
    """Scaled so that the weakest fault, as unit white noise, gives residuals of unit power."""
    norms = [h2_norm(p[:, [j]]) * model.units[j] for j in model.columns(wanted)]
    return p.scaled(p.period**0.5 / min(norms, default=p.period**0.5))


def _exact_filter(design: _Design) -> Outcome:
    yardstick, request, dynamics = design.yardstick, design.request, design.settings.dynamics
    best, rows, tol = yardstick.best, design.rows, design.tol
    slowest = _DISTINCT * min(dynamics.margin, max(map(abs, dynamics.poles), default=1))
    mixings = rotations(best, rows, yardstick)

    def shaped(p: Cycle) -> Cycle:
        # Step 4. Q4 gives the rows their multipliers, and lets them hold a constant fault.
        p = design.with_multipliers(whitened(p, yardstick.weights))
        return (
            p if request.least else steadied(p, yardstick, 1 if design.settings.free else slowest)
        )

    def finish(p: Cycle) -> Outcome:
        usability = Usability(complaints=tuple(design.complaints(p)))
        return design.outcome(_with_unit_power(design.model, p, design.wanted), usability)

    @cache
    def plain(i: int) -> Cycle:
        return shaped(leading_rows(best, mixings[i], rows, tol))

    @cache
    def enough() -> float:
        return max(USABLE, yardstick.efficiency(plain(0)) / WORTH_AN_ORDER)

    def worthwhile(p: Cycle) -> bool:
        return (
            p.state_mask.sum() < plain(0).state_mask.sum()
            and ripple(p, yardstick) <= max(RIPPLE, ripple(plain(0), yardstick))
            and yardstick.efficiency(p) >= enough()
        )

    def choices() -> Iterator[Cycle]:
        # Step 3. Q3 keeps as many rows as were asked for: of a lower order, if those are usable.
        if request.least is not False and rows < best.outputs:
            for cover in covers(best, mixings, rows, tol):
                with suppress(AccuracyError, np.linalg.LinAlgError):
                    p = shaped(cover)
                    if request.least or worthwhile(p):
                        yield p

    def of_full_order(i: int) -> Outcome:
        return finish(plain(i))

    lower = (partial(finish, p) for p in choices())
    return first_verified(chain(lower, (partial(of_full_order, i) for i in range(len(mixings)))))


def detect(model: PeriodicModel, request: Request, settings: Settings) -> Outcome:
    """Exact detection of the faults that are True in a row."""

    def attempt(model: PeriodicModel, tol: float) -> Outcome:
        return _exact_filter(_Design(model, request, settings, tol, []))

    return over_routes(attempt, model, settings.tol)


def _optimal_filter(design: _Design) -> Outcome:
    model, yardstick, rows = design.model, design.yardstick, design.rows
    noise = model.columns(model.noise)
    declared = np.zeros(yardstick.best.inputs)
    declared[noise] = model.units[noise]

    def finish(mixing: Array) -> Outcome:
        # Step 4. Q4 keeps rows, whose noise stays white, and moves multipliers if asked to.
        p = design.with_multipliers(leading_rows(white, mixing, rows, design.tol))
        peak = peak_gain(p.scaled(1.0, declared)[:, noise])
        usability = Usability(complaints=tuple(design.complaints(p)))
        return design.outcome(p.scaled(1 / (peak + TINY)), usability)

    # Step 3. Q3 whitens the declared noise alone, unless that leaves a multiplier at the circle.
    white = yardstick.best
    if lifted_rank(white, noise, design.tol) == white.output_mask.sum():
        with suppress(AccuracyError, np.linalg.LinAlgError):
            exact = whitened(white, declared)
            white = exact if -growth_rate(exact.a) > SLOW * model.least_damping else white
    return first_verified(partial(finish, x) for x in rotations(white, rows, yardstick))


def detect_in_noise(model: PeriodicModel, request: Request, settings: Settings) -> Outcome:
    """Detection with the largest fault-to-noise gap."""

    def attempt(model: PeriodicModel, tol: float) -> Outcome:
        # The gap is infinite if the faults can still be seen once the noise is decoupled too.
        try:
            return _exact_filter(_Design(model, request, settings, tol, model.noise))
        except (NoSolutionError, AccuracyError):
            if not model.noise:
                raise
        return _optimal_filter(_Design(model, request, settings, tol, [], optimal=True))

    outcome = over_routes(attempt, model, settings.tol)
    return outcome.having(gap=outcome.check.gap)
