"""Exact and H2-optimal model matching for periodic plants."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from .._arguments import TINY, Array
from .._errors import AccuracyError, NoSolutionError, UsabilityWarning
from .._kernels.periodic import extend_bases
from ..diagnosis.procedures.routes import Outcome, first_verified
from .balancing import with_balanced_states
from .cycle import Cycle, blocks, diagonal, leading_mask, mask_matrices, side_by_side, stacked
from .equations import h2_norm, sylvester
from .factorizations import coprime, whitening
from .options import Settings
from .procedures import lifted_rank, over_routes, unseen, verified_outcome
from .rows import generic_rows
from .schur import growth_rate
from .staircase import annihilator, minimal, observable
from .system import PeriodicSystem, cycle_of
from .verification import PeriodicModel
from .yardstick import whitened

#: The measured H2 error may differ from the predicted one by this part of the norm of M Mr.
_ERROR_AGREEMENT = 1e-6
#: An all-pass has Markov parameters of size 1 at most, so smaller directions are rounding.
_MARKOV_RANK = 1e-6
#: Where exact inversion fails, the filter's gain in balanced units is limited to one over this.
_SENSOR_TRACE = 1e-3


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


def _referenced(model: PeriodicModel, reference: Cycle) -> list[int]:
    """The faults that the reference responds to."""
    return [
        j
        for k, j in enumerate(model.faults)
        if reference.b[:, :, k].any() or reference.d[:, :, k].any()
    ]


def _matching_outcome(
    model: PeriodicModel, p: Cycle, m: Cycle, reference: Cycle, tol: float, lenient: bool = True
) -> Outcome:
    wanted = _referenced(model, reference)
    q, r = (
        _minimal_columns(p, slice(model.width), tol),
        _minimal_columns(p, slice(model.width, None), tol),
    )
    return verified_outcome(model, q, r, [], wanted, lenient).having(M=PeriodicSystem(m, model.dt))


def _missing_fault_rank(model: PeriodicModel, p: Cycle, tol: float) -> str | None:
    """The paper's test (14): None if the lifted Gf has full column rank, else the rank in words."""
    rank = lifted_rank(p, model.columns(model.faults), tol)
    full = int(model.plant.input_mask[:, model.faults].sum())
    return f"rank {rank} of {full}" if rank < full else None


def _rank_note(model: PeriodicModel, rank: str) -> str:
    return (
        f"the measurements do not determine every value of the faults: over the "
        f"{model.plant.period} steps of a period, their effect on the residuals has {rank}"
    )


def _require_faults(
    model: PeriodicModel, p: Cycle, reference: Cycle, check_rank: bool | None, tol: float
) -> None:
    """True demands that the measurements determine all faults, None only that each one shows."""
    if check_rank and (rank := _missing_fault_rank(model, p, tol)):
        raise NoSolutionError(
            f"the faults cannot be inverted, as {_rank_note(model, rank)}; leave out "
            "check_rank=True to get the best estimate all the same"
        )
    if check_rank is None and (hidden := unseen(model, p, _referenced(model, reference), tol)):
        raise NoSolutionError(
            f"{model.name_faults(hidden)} cannot be estimated: the disturbances can have the "
            "same effect on the outputs; check_rank=False gives the best filter for the others",
            model.fault_indices(hidden),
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
        raise AccuracyError(f"its H2 error is {achieved:.6g}, but should be {predicted:.6g}")
    return outcome.having(gammaopt=h2_norm(error), gammasub=achieved, nonstandard=bool(m.order))


def match_in_h2(
    model: PeriodicModel,
    reference: Cycle,
    regmin: bool | None,
    check_rank: bool | None,
    settings: Settings,
) -> Outcome:
    """The paper's Q = Q5 Q4 Q3 Q2 Q1. The reference has the faults and the noise as its inputs."""
    columns = model.columns(model.faults + model.noise)
    rows = None if regmin is None else len(model.faults)

    def attempt(model: PeriodicModel, tol: float) -> Outcome:
        # Step 1. Q1 is a maximal annihilator of the controls and the disturbances.
        p = annihilator(model.plant, model.controls, model.disturbances, tol)
        _require_faults(model, p, reference, check_rank, tol)

        # Step 2. Q2 keeps a row for each fault, if asked to: a lower order, but not the optimum.
        choices = generic_rows(p, rows, bool(regmin), tol)
        rank = _missing_fault_rank(model, p, tol)
        keep_rank = check_rank is not False and rows is not None and not rank
        outcome = first_verified(partial(finish, model, x, keep_rank, tol) for x in choices)
        if not rank:
            return outcome
        text = f"{_rank_note(model, rank)}, so even without noise the estimate could not be exact"
        return outcome.noting(f"{text} for faults that change at every step", None)

    def finish(model: PeriodicModel, p: Cycle, keep_rank: bool, tol: float) -> Outcome:
        if keep_rank and _missing_fault_rank(model, p, tol):
            raise AccuracyError("the chosen residuals no longer determine all the faults")

        # Step 3. Q3 inverts the co-outer factor of [Gf Gw], which leaves the co-inner Gi1.
        q3 = whitening(p[:, columns], tol, settings.offset, model.units[columns], p)
        p = q3.applied(p)

        # Step 4. Q4 minimizes the H2 norm of the error Mr - Q4 Gi1.
        q4 = _causal_part(reference, q3.inner)
        error = reference - q4 @ q3.inner

        # Step 5. Q5 = M moves the multipliers that zeros on the unit circle have left there.
        p, m = _stabilized_product(q4, p, settings, tol)

        return _with_h2_errors(_matching_outcome(model, p, m, reference, tol), m, reference, error)

    return over_routes(attempt, model, settings.tol)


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
    m_column = model.plant.outputs

    def match_row(model: PeriodicModel, i: int, tol: float, bounded: bool) -> tuple[Cycle, Cycle]:
        # Step 1. With this row of Mr as one more output, an annihilator of the faults is [Q, -M].
        row = _on_plant_inputs(model, observable(reference[[i], :], tol))
        size, entering = _magnitude(row), abs(row.b).max(initial=0) or 1.0
        row = row.with_(b=row.b / entering, c=row.c * entering).scaled(1 / size)
        extended = stacked([model.plant, row])
        p = annihilator(extended, model.controls, model.disturbances + model.faults, tol)
        if lifted_rank(p, [m_column], tol) < p.input_mask[:, m_column].sum():
            raise NoSolutionError(
                f"row {i} of the reference responds to something that has no effect on "
                "the measurements, such as a fault that changes between the samples of a slow "
                "sensor; pammsyn gives the nearest filter"
            )

        # Step 2. Make M all-pass, so that it holds only the unavoidable delays and unstable zeros.
        if bounded and p.output_mask.sum() == p.input_mask[:, m_column].sum():
            weights = np.zeros(p.inputs)
            weights[:m_column], weights[m_column] = _SENSOR_TRACE, 1
            p = with_balanced_states(whitened(p, weights))
        else:
            p = whitening(p[:, [m_column]], tol, settings.offset, scale=p).applied(p)
        p = _one_output_per_step(p, m_column)

        # Step 3. Move the multipliers that are too slow, and take M out.
        p = coprime(minimal(p, tol), settings.dynamics)[0]
        m = minimal(p[:, [m_column]].scaled(-1.0), tol)
        return p[:, np.r_[:m_column, m_column + 1 : p.inputs]].scaled(size), m

    def finish(model: PeriodicModel, tol: float, bounded: bool, lenient: bool) -> Outcome:
        # Step 4. Stack the rows, and verify what will be returned.
        rows = [match_row(model, i, tol, bounded) for i in range(reference.outputs)]
        p, m = stacked([x for x, _ in rows]), diagonal([x for _, x in rows])
        p = _with_fault_response(model, p, m @ _on_plant_inputs(model, reference))
        outcome = _matching_outcome(model, p, m, reference, tol, lenient)
        if not bounded:
            return outcome
        return outcome.noting(
            "inverting the plant would take too high a gain, so M is not all-pass but weakens a "
            "fault where it barely shows; read the estimate through info.M, or use pammsyn",
            UsabilityWarning,
        )

    def attempt(model: PeriodicModel, tol: float) -> Outcome:
        # A gain so large that the faults count as unseen beside it is the last resort.
        for bounded in (False, True):
            with suppress(AccuracyError, np.linalg.LinAlgError):
                outcome = finish(model, tol, bounded, lenient=False)
                if outcome.check.passed:
                    return outcome
        return finish(model, tol, bounded=False, lenient=True)

    return over_routes(attempt, model, settings.tol)
