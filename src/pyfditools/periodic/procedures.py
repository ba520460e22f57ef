"""The periodic synthesis procedures. Each step multiplies P = [Q | R] from the left."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arguments import TINY, Array
from .._errors import AccuracyError, NoSolutionError
from .._kernels.periodic import extend_bases
from ..diagnosis.procedures.routes import Outcome, first_verified
from ..pencils import ranks
from ..pencils.regions import Dynamics
from .covers import left_cover
from .cycle import Cycle, blocks, diagonal, leading_mask, mask_matrices, side_by_side, stacked
from .equations import h2_norm, stabilizing_gain, sylvester
from .factorizations import coprime, whitening
from .schur import growth_rate
from .staircase import Staircase, annihilator, minimal, observable, without_absent_outputs
from .system import PeriodicSystem, cycle_of
from .verification import PeriodicLoop, PeriodicModel

_GROUPS = ("faults", "noise", "aux")
#: Random combinations of rows that are tried, since one may happen to hide a fault.
_DRAWS = 3
#: The measured H2 error may differ from the predicted one by this part of the norm of M Mr.
_ERROR_AGREEMENT = 1e-6
#: An all-pass has Markov parameters of size 1 at most, so smaller directions are rounding.
_MARKOV_RANK = 1e-6


@dataclass(frozen=True)
class Settings:
    dynamics: Dynamics  # per step
    tol: float
    offset: float


def _rank(p: Cycle, columns: list[int], tol: float) -> int:
    """The normal rank of some columns of the lifted system."""
    return int(Staircase.of(p[:, columns], tol, p).ranks.sum())


def _verified_outcome(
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


def _row_choices(p: Cycle, rows: int | None, least: bool, tol: float) -> Iterator[Cycle]:
    """Ways to keep so many rows at each step, the lowest order first. None keeps all."""
    if rows is None or rows >= p.outputs:
        yield p
        return
    counts, rng = p.output_mask.sum(axis=1), np.random.default_rng(0)
    kept = leading_mask(np.minimum(counts, rows), p.outputs)
    for feedforward in (True, False, None) if least else (None,):
        for _ in range(1 if feedforward else _DRAWS):
            draw = (
                rng.normal(size=(p.period, p.outputs, p.outputs))
                * p.output_mask[:, None]
                * p.output_mask[:, :, None]
            )
            mixed = p.mixed(
                np.linalg.qr(draw + mask_matrices(~p.output_mask)).Q * p.output_mask[:, None]
            )
            if feedforward is None:
                mixed = mixed.injected(stabilizing_gain(mixed)).mixed(mask_matrices(kept), kept)
            else:
                mixed = left_cover(mixed, kept, p.output_mask & ~kept, feedforward, tol).x
            yield observable(without_absent_outputs(mixed), tol)


def _unseen(model: PeriodicModel, p: Cycle, faults: list[int], tol: float) -> list[int]:
    return [j for j in faults if not _rank(p, model.columns([j]), tol)]


def _require_detectable(model: PeriodicModel, p: Cycle, wanted: list[int], tol: float) -> None:
    if (hidden := _unseen(model, p, wanted, tol)) or not p.outputs:
        subject = (
            f"{model.name_faults(hidden)} cannot be detected" if hidden else "no residual exists"
        )
        raise NoSolutionError(
            f"{subject}: the decoupled inputs can have the same effect on the outputs",
            model.fault_indices(hidden),
        )


def _with_unit_power(model: PeriodicModel, p: Cycle, wanted: list[int]) -> Cycle:
    """Scaled so that the weakest fault, as unit white noise, gives residuals of unit power."""
    norms = [h2_norm(p[:, [j]]) * model.units[j] for j in model.columns(wanted)]
    return p.scaled(p.period**0.5 / min(norms, default=p.period**0.5))


def _noting_fewer_rows(outcome: Outcome, asked: int | None, available: int) -> Outcome:
    if (asked or 0) <= available:
        return outcome
    return outcome.noting(f"rdim is {asked}, but no step has more than {available} residuals")


def detect(
    model: PeriodicModel, row: Array, rows: int | None, least: bool, settings: Settings
) -> Outcome:
    """Exact detection of the faults that are True in a row."""
    faults = np.array(model.faults, int)
    ignored, wanted = faults[~row].tolist(), faults[row].tolist()

    def attempt(tol: float) -> Outcome:
        # Step 1. Q1 annihilates the controls, the disturbances and the ignored faults.
        p = annihilator(model.plant, model.controls, model.disturbances + ignored, tol)
        _require_detectable(model, p, wanted, tol)

        # Step 2. Q2 keeps as many rows as were asked for, with every fault still visible.
        choices = _row_choices(p, rows, least, tol)
        outcome = first_verified(partial(finish, choice, tol) for choice in choices)
        return _noting_fewer_rows(outcome, rows, p.outputs)

    def finish(p: Cycle, tol: float) -> Outcome:
        if lost := _unseen(model, p, wanted, tol):
            raise AccuracyError(f"the chosen rows do not see {model.name_faults(lost)}")

        # Step 3. Q3 stabilizes, and moves the multipliers that are still too slow.
        p = coprime(p.injected(stabilizing_gain(p)), settings.dynamics)[0]

        # Step 4. Scale, and verify what will be returned.
        p = _with_unit_power(model, p, wanted)
        return _verified_outcome(model, p[:, : model.width], p[:, model.width :], ignored, wanted)

    return _over_tolerances(attempt, settings.tol)


def _over_tolerances(attempt: Callable[[float], Outcome], tol: float) -> Outcome:
    # A tighter tolerance would take rounding for rank, so it may not overrule a refusal.
    return first_verified((partial(attempt, x) for x in ranks.ladder(tol)[:3]), overrule=False)


def _stabilized_rows(p: Cycle, settings: Settings, tol: float) -> tuple[Cycle, Cycle]:
    """M P and the diagonal M, by a coprime factorization of each row."""
    if not growth_rate(p.a) > np.log(settings.dynamics.margin + TINY):
        return p, Cycle.static(mask_matrices(p.output_mask)).with_(
            output_mask=p.output_mask, input_mask=p.output_mask
        )
    pairs = [coprime(minimal(p[[i], :], tol), settings.dynamics) for i in range(p.outputs)]
    return stacked([row for row, _ in pairs]), diagonal([minimal(m, tol) for _, m in pairs])


def _minimal_columns(p: Cycle, columns: slice, tol: float) -> Cycle:
    """A minimal realization of some columns, whose rows may differ much in size."""
    g = p[:, columns]
    sizes = np.maximum(abs(blocks([[g.c, g.d]])).max(axis=(0, 2), initial=0), TINY)
    return minimal(g.scaled(1 / sizes), tol).scaled(sizes)


def _matching_outcome(
    model: PeriodicModel, p: Cycle, m: Cycle, reference: Cycle, tol: float
) -> Outcome:
    wanted = [
        j
        for k, j in enumerate(model.faults)
        if reference.b[:, :, k].any() or reference.d[:, :, k].any()
    ]
    q, r = (
        _minimal_columns(p, slice(model.width), tol),
        _minimal_columns(p, slice(model.width, None), tol),
    )
    return _verified_outcome(model, q, r, [], wanted, lenient=True).having(
        M=PeriodicSystem(m, model.dt)
    )


def _missing_fault_rank(model: PeriodicModel, p: Cycle, tol: float) -> str | None:
    """The paper's test (14): None if the lifted Gf has full column rank, else the rank in words."""
    rank = _rank(p, model.columns(model.faults), tol)
    full = int(model.plant.input_mask[:, model.faults].sum())
    return f"rank {rank} of {full}" if rank < full else None


def _require_invertible_faults(model: PeriodicModel, p: Cycle, tol: float) -> None:
    if rank := _missing_fault_rank(model, p, tol):
        raise NoSolutionError(
            f"the faults cannot be inverted: over the {p.period} steps of a period they have "
            f"{rank}; check_rank=False gives the optimal filter all the same"
        )


def _causal_part(reference: Cycle, inner: Cycle) -> Cycle:
    """The stable and causal part of Mr Gi1~, its terms of lag 0 included."""
    x = sylvester(reference.a, inner.a, reference.b @ inner.b.mT) @ inner.c.mT
    b = reference.a @ x + reference.b @ inner.d.mT
    d = reference.c @ x + reference.d @ inner.d.mT
    return reference.with_(b=b, d=d, input_mask=inner.output_mask)


def _stabilized_product(q4: Cycle, p: Cycle, settings: Settings, tol: float) -> tuple[Cycle, Cycle]:
    """M Q4 P and the diagonal M. Both factors have unit size while ranks are decided."""
    size = max(abs(p.c).max(initial=0), abs(p.d).max(initial=0)) or 1.0
    product = observable(q4.scaled(1 / _magnitude(q4)) @ p.scaled(1 / size), tol)
    product, m = _stabilized_rows(product, settings, tol)
    return product.scaled(size * _magnitude(q4)), m


def _with_h2_errors(outcome: Outcome, m: Cycle, reference: Cycle, error: Cycle) -> Outcome:
    """Record the H2 errors, once the one measured on R confirms the predicted `error`."""
    achieved = (
        h2_norm(m @ reference - cycle_of(outcome.r)[:, : reference.inputs])
        if outcome.check.stable
        else np.inf
    )
    predicted = h2_norm(m @ error)
    if not abs(achieved - predicted) <= _ERROR_AGREEMENT * h2_norm(m @ reference):
        raise AccuracyError(f"its error is {achieved:.6g}, not {predicted:.6g}")
    return outcome.having(gammaopt=h2_norm(error), gammasub=achieved, nonstandard=bool(m.order))


def match_in_h2(
    model: PeriodicModel,
    reference: Cycle,
    regmin: bool | None,
    check_rank: bool,
    settings: Settings,
) -> Outcome:
    """The paper's Q = Q5 Q4 Q3 Q2 Q1. The reference has the faults and the noise as its inputs."""
    columns = model.columns(model.faults + model.noise)
    rows = None if regmin is None else len(model.faults)

    def attempt(tol: float) -> Outcome:
        # Step 1. Q1 is a maximal annihilator of the controls and the disturbances.
        p = annihilator(model.plant, model.controls, model.disturbances, tol)
        if check_rank:
            _require_invertible_faults(model, p, tol)

        # Step 2. Q2 keeps a row for each fault, if asked to: a lower order, but not the optimum.
        choices = _row_choices(p, rows, bool(regmin), tol)
        return first_verified(partial(finish, choice, tol) for choice in choices)

    def finish(p: Cycle, tol: float) -> Outcome:
        if check_rank and rows is not None and _missing_fault_rank(model, p, tol):
            raise AccuracyError("the chosen rows have lost the rank of the faults")

        # Step 3. Q3 inverts the co-outer factor of [Gf Gw], which leaves the co-inner Gi1.
        q3 = whitening(p[:, columns], tol, settings.offset, model.units[columns], p)
        p = q3.applied(p)

        # Step 4. Q4 minimizes the H2 norm of the error Mr - Q4 Gi1.
        q4 = _causal_part(reference, q3.inner)
        error = reference - q4 @ q3.inner

        # Step 5. Q5 = M moves the multipliers that zeros on the unit circle have left there.
        p, m = _stabilized_product(q4, p, settings, tol)

        return _with_h2_errors(_matching_outcome(model, p, m, reference, tol), m, reference, error)

    return _over_tolerances(attempt, settings.tol)


def _magnitude(g: Cycle) -> float:
    return max(abs(g.d).max(initial=0), abs(g.b).max(initial=0) * abs(g.c).max(initial=0)) or 1.0


def _oldest_first(m: Cycle) -> Array:
    """Rotations that sort the outputs of a one-input all-pass by their delay, longest first."""
    wanted, seen, term = m.output_mask.sum(axis=1), m.c, m.d
    z, counts = np.zeros((m.period, m.outputs, m.outputs)), np.zeros(m.period, int)
    for lag in range(1, (m.order + 1) * m.period + 2):
        z, counts = extend_bases(z, counts, term, _MARKOV_RANK)
        if (counts >= wanted).all():
            order = np.where(
                m.output_mask, wanted[:, None] - 1 - np.arange(m.outputs), np.arange(m.outputs)
            )
            return np.take_along_axis(z, order[:, None], 2).mT
        term, seen = seen @ np.roll(m.b, lag, axis=0), seen @ np.roll(m.a, lag, axis=0)
    return mask_matrices(m.output_mask)


def _delay_line(mask: Array) -> Cycle:
    """The shortest delay line that passes on one value at each step, if they come unevenly."""
    arriving = mask.sum(axis=1)
    waiting = np.r_[0, np.cumsum(arriving - 1)[:-1]]
    waiting -= waiting.min()
    states = leading_mask(waiting, waiting.max())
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


def _on_plant_inputs(model: PeriodicModel, reference: Cycle) -> Cycle:
    """A reference from the faults, as a system with all inputs of the plant in balanced units."""
    g = reference.scaled(1.0, 1 / model.units[model.columns(model.faults)])
    selector = np.eye(model.plant.inputs)[model.faults]
    return g.with_(b=g.b @ selector, d=g.d @ selector, input_mask=model.plant.input_mask)


def _one_output_per_step(p: Cycle, column: int) -> Cycle:
    """Sort and delay the outputs of a system whose given column is -M, with M all-pass."""
    p = p.mixed(_oldest_first(p[:, [column]].scaled(-1.0)))
    return p if (p.output_mask.sum(axis=1) == 1).all() else _delay_line(p.output_mask) @ p


def _with_fault_response(model: PeriodicModel, p: Cycle, response: Cycle) -> Cycle:
    """[Q | R + response], since annihilating the faults has left their columns of R zero."""
    zero = p[:, : model.width].projected(p.a[:, :, :0]).scaled(0.0)
    return p + side_by_side([zero, response])


def match_exactly(model: PeriodicModel, reference: Cycle, settings: Settings) -> Outcome:
    """Q Gf = M Mr, row by row. The reference has the faults as its inputs, in the user's units."""
    target, m_column = _on_plant_inputs(model, reference), model.plant.outputs

    def match_row(i: int, tol: float) -> tuple[Cycle, Cycle]:
        # Step 1. With this row of Mr as one more output, an annihilator of the faults is [Q, -M].
        size = _magnitude(target[[i], :])
        extended = stacked([model.plant, target[[i], :].scaled(1 / size)])
        p = annihilator(extended, model.controls, model.disturbances + model.faults, tol)
        if _rank(p, [m_column], tol) < p.input_mask[:, m_column].sum():
            raise NoSolutionError(
                f"row {i} of the reference responds to something that has no effect on "
                "the measurements"
            )

        # Step 2. Make M all-pass, so that it holds only the unavoidable delays and unstable zeros.
        p = whitening(p[:, [m_column]], tol, settings.offset, scale=p).applied(p)
        p = _one_output_per_step(p, m_column)

        # Step 3. Move the multipliers that are too slow, and take M out.
        p = coprime(minimal(p, tol), settings.dynamics)[0]
        m = minimal(p[:, [m_column]].scaled(-1.0), tol)
        return p[:, np.r_[:m_column, m_column + 1 : p.inputs]].scaled(size), m

    def attempt(tol: float) -> Outcome:
        # Step 4. Stack the rows, and verify what will be returned.
        rows = [match_row(i, tol) for i in range(target.outputs)]
        p, m = stacked([x for x, _ in rows]), diagonal([x for _, x in rows])
        return _matching_outcome(
            model, _with_fault_response(model, p, m @ target), m, reference, tol
        )

    return _over_tolerances(attempt, settings.tol)
