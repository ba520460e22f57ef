"""The periodic synthesis procedures. Each step multiplies P = [Q | R] from the left."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arguments import Array
from .._errors import AccuracyError, NoSolutionError
from .._kernels.periodic import extend_bases
from ..diagnosis.procedures.routes import Outcome, first_verified
from ..pencils import ranks
from ..pencils.regions import Dynamics
from .covers import left_cover
from .cycle import Cycle, blocks, diagonal, leading, side_by_side, stacked, units
from .equations import h2_norm, stabilizing_gain, sylvester
from .factorizations import coprime, whitening
from .schur import growth
from .staircase import Staircase, annihilator, compact, minimal, observable
from .system import PeriodicSystem, cycle_of
from .verification import PeriodicLoop, PeriodicModel

_GROUPS = ("faults", "noise", "aux")
_DRAWS = 3


@dataclass(frozen=True)
class Settings:
    dynamics: Dynamics  # per step
    tol: float
    offset: float


def _rank(p: Cycle, columns: list[int], tol: float) -> int:
    """The normal rank of some columns of the lifted system."""
    return int(Staircase.of(p[:, columns], tol, p).ranks.sum())


def _verified(
    model: PeriodicModel,
    q: Cycle,
    r: Cycle,
    ignored: list[int],
    wanted: list[int],
    lenient: bool = False,
) -> Outcome:
    """An optimal filter may be blind to a fault. If `lenient`, that is a note and no failure."""
    filter_, form = model.published(q, r, _GROUPS)
    loop, silent = (
        PeriodicLoop(model, cycle_of(filter_)),
        model.controls + model.disturbances + ignored,
    )
    blind = [
        j
        for j, gain in zip(wanted, loop.gains(wanted), strict=True)
        if lenient and gain <= ranks.NEGLIGIBLE
    ]
    outcome = Outcome(
        filter_, form, loop.check(silent, [j for j in wanted if j not in blind], form)
    )
    return (
        outcome.noting(f"the filter does not see {model.name_faults(blind)}") if blind else outcome
    )


def _few_rows(p: Cycle, rows: int, least: bool, tol: float) -> Iterator[Cycle]:
    """Ways to keep so many rows at each step, the lowest order first."""
    counts, rng = p.output_mask.sum(axis=1), np.random.default_rng(0)
    kept = leading(np.minimum(counts, rows), p.outputs)
    for feedforward in (True, False, None) if least else (None,):
        for _ in range(1 if feedforward else _DRAWS):
            draw = (
                rng.normal(size=(p.period, p.outputs, p.outputs))
                * p.output_mask[:, None]
                * p.output_mask[:, :, None]
            )
            mixed = p.mixed(np.linalg.qr(draw + units(~p.output_mask)).Q * p.output_mask[:, None])
            if feedforward is None:
                mixed = mixed.injected(stabilizing_gain(mixed)).mixed(units(kept), kept)
            else:
                mixed = left_cover(mixed, kept, p.output_mask & ~kept, feedforward, tol).x
            yield observable(compact(mixed), tol)


def detect(
    model: PeriodicModel, row: Array, rows: int | None, least: bool, settings: Settings
) -> Outcome:
    """Exact detection of the faults that are True in a row."""
    faults = np.array(model.faults, int)
    ignored, wanted = faults[~row].tolist(), faults[row].tolist()

    def unseen(p: Cycle, tol: float) -> list[int]:
        return [j for j in wanted if not _rank(p, model.columns([j]), tol)]

    def finish(p: Cycle, tol: float) -> Outcome:
        if lost := unseen(p, tol):
            raise AccuracyError(f"the chosen rows do not see {model.name_faults(lost)}")
        # Step 3. Stabilize, move what is still too slow, and give the weakest fault unit power.
        p = coprime(p.injected(stabilizing_gain(p)), settings.dynamics)[0]
        powers = [h2_norm(p[:, [j]]) * model.units[j] for j in model.columns(wanted)]
        p = p.scaled(p.period**0.5 / min(powers, default=p.period**0.5))
        return _verified(model, p[:, : model.width], p[:, model.width :], ignored, wanted)

    def attempt(tol: float) -> Outcome:
        # Step 1. The maximal annihilator of the controls, the disturbances and the ignored faults.
        p = annihilator(model.plant, model.controls, model.disturbances + ignored, tol)
        if (hidden := unseen(p, tol)) or not p.outputs:
            subject = (
                f"{model.name_faults(hidden)} cannot be detected"
                if hidden
                else "no residual exists"
            )
            raise NoSolutionError(
                f"{subject}: the decoupled inputs can have the same effect on the outputs",
                model.fault_indices(hidden),
            )
        # Step 2. Keep as many rows as were asked for, with every fault still visible.
        choices = iter([p]) if rows is None or rows >= p.outputs else _few_rows(p, rows, least, tol)
        outcome = first_verified(partial(finish, choice, tol) for choice in choices)
        return (
            outcome.noting(f"rdim is {rows}, but no step has more than {p.outputs} residuals")
            if (rows or 0) > p.outputs
            else outcome
        )

    return _over_tolerances(attempt, settings.tol)


def _over_tolerances(attempt: Callable[[float], Outcome], tol: float) -> Outcome:
    # A tighter tolerance would take rounding for rank, so it may not overrule a refusal.
    return first_verified((partial(attempt, x) for x in ranks.ladder(tol)[:3]), overrule=False)


def _stabilized_rows(p: Cycle, settings: Settings, tol: float) -> tuple[Cycle, Cycle]:
    """M P and the diagonal M, by a coprime factorization of each row."""
    if not growth(p.a) > np.log(settings.dynamics.margin + 1e-300):
        return p, Cycle.static(units(p.output_mask)).with_(
            output_mask=p.output_mask, input_mask=p.output_mask
        )
    pairs = [coprime(minimal(p[[i], :], tol), settings.dynamics) for i in range(p.outputs)]
    return stacked([row for row, _ in pairs]), diagonal([minimal(m, tol) for _, m in pairs])


def _reduced(p: Cycle, columns: slice, tol: float) -> Cycle:
    """A minimal realization of some columns, whose rows may differ much in size."""
    g = p[:, columns]
    sizes = np.maximum(abs(blocks([[g.c, g.d]])).max(axis=(0, 2), initial=0), 1e-300)
    return minimal(g.scaled(1 / sizes), tol).scaled(sizes)


def _matched(model: PeriodicModel, p: Cycle, m: Cycle, reference: Cycle, tol: float) -> Outcome:
    wanted = [
        j
        for k, j in enumerate(model.faults)
        if reference.b[:, :, k].any() or reference.d[:, :, k].any()
    ]
    q, r = _reduced(p, slice(model.width), tol), _reduced(p, slice(model.width, None), tol)
    return _verified(model, q, r, [], wanted, lenient=True).having(M=PeriodicSystem(m, model.dt))


def match_in_h2(
    model: PeriodicModel,
    reference: Cycle,
    regmin: bool | None,
    check_rank: bool,
    settings: Settings,
) -> Outcome:
    """The five steps of the paper. The reference has the faults and the noise as its inputs."""
    inputs = model.faults + model.noise
    columns, faults, period = model.columns(inputs), model.columns(model.faults), reference.period
    full = int(model.plant.input_mask[:, model.faults].sum())

    def finish(p: Cycle, tol: float) -> Outcome:
        if regmin is not None and check_rank and _rank(p, faults, tol) < full:
            raise AccuracyError("the chosen rows have lost the rank of the faults")
        # Step 3. Q3 inverts the co-outer factor of [Gf Gw], which leaves the co-inner Gi1.
        factor = whitening(p[:, columns], tol, settings.offset, model.units[columns], p)
        p, inner = factor.applied(p), factor.inner

        # Step 4. Q4 is the stable and causal part of Mr Gi1~, its terms of lag 0 included.
        x = sylvester(reference.a, inner.a, reference.b @ inner.b.mT) @ inner.c.mT
        b, d = (
            reference.a @ x + reference.b @ inner.d.mT,
            reference.c @ x + reference.d @ inner.d.mT,
        )
        q4 = reference.with_(b=b, d=d, input_mask=inner.output_mask)
        error = reference - q4 @ inner

        # Step 5. Zeros on the unit circle are left as multipliers, which the diagonal M moves.
        size = max(abs(p.c).max(initial=0), abs(p.d).max(initial=0)) or 1.0
        p, m = _stabilized_rows(
            observable(q4.scaled(1 / _size(q4)) @ p.scaled(1 / size), tol), settings, tol
        )
        outcome = _matched(model, p.scaled(size * _size(q4)), m, reference, tol)
        achieved = (
            h2_norm(m @ reference - cycle_of(outcome.r)[:, : len(inputs)])
            if outcome.check.stable
            else np.inf
        )
        promised = h2_norm(m @ error)
        if not abs(achieved - promised) <= 1e-6 * h2_norm(m @ reference):
            raise AccuracyError(f"its error is {achieved:.6g}, not {promised:.6g}")
        return outcome.having(gammaopt=h2_norm(error), gammasub=achieved, nonstandard=bool(m.order))

    def attempt(tol: float) -> Outcome:
        # Step 1. The maximal annihilator, and the test (14).
        p = annihilator(model.plant, model.controls, model.disturbances, tol)
        if check_rank and (rank := _rank(p, faults, tol)) < full:
            raise NoSolutionError(
                f"the faults cannot be inverted: over the {period} steps of a period "
                "they have rank "
                f"{rank} of {full}; check_rank=False gives the optimal filter all the same"
            )
        # Step 2. Dropping rows lowers the order, but loses the optimum.
        count = len(model.faults)
        choices = (
            iter([p]) if regmin is None or p.outputs <= count else _few_rows(p, count, regmin, tol)
        )
        return first_verified(partial(finish, choice, tol) for choice in choices)

    return _over_tolerances(attempt, settings.tol)


def _size(g: Cycle) -> float:
    return max(abs(g.d).max(initial=0), abs(g.b).max(initial=0) * abs(g.c).max(initial=0)) or 1.0


def _oldest_first(m: Cycle) -> Array:
    """Rotations of the outputs of a scalar's all-pass that make it a pure delay where it can be."""
    wanted, seen, term = m.output_mask.sum(axis=1), m.c, m.d
    z, counts = np.zeros((m.period, m.outputs, m.outputs)), np.zeros(m.period, int)
    for lag in range(1, (m.order + 1) * m.period + 2):
        z, counts = extend_bases(z, counts, term, 1e-6)
        if (counts >= wanted).all():
            order = np.where(
                m.output_mask, wanted[:, None] - 1 - np.arange(m.outputs), np.arange(m.outputs)
            )
            return np.take_along_axis(z, order[:, None], 2).mT
        term, seen = seen @ np.roll(m.b, lag, axis=0), seen @ np.roll(m.a, lag, axis=0)
    return units(m.output_mask)


def _queue(mask: Array) -> Cycle:
    """The shortest delay line that passes on one value at each step, if they come unevenly."""
    arriving = mask.sum(axis=1)
    waiting = np.r_[0, np.cumsum(arriving - 1)[:-1]]
    waiting -= waiting.min()
    states = leading(waiting, waiting.max())
    places = np.hstack(
        [
            np.where(states, states.cumsum(axis=1), 0),
            np.where(mask, waiting[:, None] + mask.cumsum(axis=1), 0),
        ]
    )
    moves = 1.0 * (np.arange(1, waiting.max() + 2)[:, None] == places[:, None])
    n = states.shape[1]
    return Cycle(
        moves[:, 1:, :n],
        moves[:, 1:, n:],
        moves[:, :1, :n],
        moves[:, :1, n:],
        states,
        np.ones((len(mask), 1), bool),
        mask,
    )


def match_exactly(model: PeriodicModel, reference: Cycle, settings: Settings) -> Outcome:
    """Q Gf = M Mr, row by row. The reference has the faults as its inputs, in the user's units."""
    g, p = model.plant, model.plant.outputs
    target = reference.scaled(1.0, 1 / model.units[model.columns(model.faults)])
    spread = np.eye(g.inputs)[model.faults]
    target = target.with_(b=target.b @ spread, d=target.d @ spread, input_mask=g.input_mask)

    def row(i: int, tol: float) -> tuple[Cycle, Cycle]:
        # With this row of Mr as one more output, an annihilator of the faults is [Q, -M].
        size = _size(target[[i], :])
        extended = stacked([g, target[[i], :].scaled(1 / size)])
        t = annihilator(extended, model.controls, model.disturbances + model.faults, tol)
        if _rank(t, [p], tol) < t.input_mask[:, p].sum():
            raise NoSolutionError(
                f"row {i} of the reference responds to something that has no effect on "
                "the measurements"
            )
        # An all-pass M holds just the delays and unstable zeros that cannot be avoided.
        t = whitening(t[:, [p]], tol, settings.offset, scale=t).applied(t)
        t = t.mixed(_oldest_first(t[:, [p]].scaled(-1.0)))
        t = t if (t.output_mask.sum(axis=1) == 1).all() else _queue(t.output_mask) @ t
        t = coprime(minimal(t, tol), settings.dynamics)[0]
        return t[:, np.r_[:p, p + 1 : t.inputs]].scaled(size), minimal(t[:, [p]].scaled(-1.0), tol)

    def attempt(tol: float) -> Outcome:
        rows = [row(i, tol) for i in range(target.outputs)]
        both, m = stacked([x for x, _ in rows]), diagonal([x for _, x in rows])
        both = both + side_by_side(
            [both[:, : model.width].projected(both.a[:, :, :0]).scaled(0.0), m @ target]
        )
        return _matched(model, both, m, reference, tol)

    return _over_tolerances(attempt, settings.tol)
