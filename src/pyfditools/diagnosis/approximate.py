"""Approximate fault detection and isolation: Procedures AFD and AFDI."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._errors import NoSolutionError
from ..pencils.regions import Dynamics
from ..rational.bases import Basis
from ..systems.connections import vstack
from ..systems.norms import standard_peak
from ..systems.signals import Signals
from ..systems.system import System
from .compression import Compressed
from .exact import detect_exactly
from .gains import quotient, weakest_gain
from .options import Options
from .problem import Problem
from .routes import Outcome, first_verified
from .steps import scale
from .verification import Loop
from .whitening import Treatment, whiten


@dataclass(frozen=True)
class Attenuation:
    """The options about noise."""

    treatment: Treatment
    gamma: float = 1.0
    exact: bool = False
    h2: Any = None  # the design matrix of the noise-free rows
    point: complex | None = None


def noisy_rows(
    problem: Problem,
    basis: Basis,
    options: Options,
    rows: int,
    noise: list[int],
    treatment: Treatment | None,
) -> Compressed:
    """Compress to rows whose noise is independent, and whiten it unless there is no `treatment`."""
    model, demand = problem.model, problem.demand(noise, whitened=True)
    # The optimum dictates the poles, so the user's would only distort the regularization.
    trial = (
        replace(options, dynamics=Dynamics.stabilizing(model.discrete)) if treatment else options
    )
    result = problem.compress(basis, rows, demand, trial)
    if options.h is not None and not demand.independence(result.trial) > 1e-2:
        raise NoSolutionError(
            "the rows that HDesign selects have noise channels that are dependent"
        )
    if treatment is None:
        return result
    design, absolute = result.design, problem.observer and options.h is not None
    if absolute and result.h is not None:
        p = model.plant.outputs
        leading = design.system.d[:, :p] * model.units[:p]
        design = design.then(design.system.left_multiplied(result.h @ np.linalg.pinv(leading)))
    return result._replace(
        design=whiten(design, model, noise, treatment, options.dynamics, absolute)
    )


def _optimize(noise: list[int], rows: int, wishes: Attenuation, problem: Problem) -> Outcome:
    model, frequencies = problem.model, problem.options.thresholds.frequencies
    problem.require_solvable()

    def attempt(basis: Basis, options: Options) -> Outcome:
        treatment = None if wishes.exact else wishes.treatment
        result = noisy_rows(problem, basis, options, rows, noise, treatment)
        design = scale(result.design, model, problem.wanted if wishes.exact else [], frequencies)
        if not wishes.exact:
            gain = standard_peak(design.system[:, model.columns(noise)]).gain
            design = design.then(design.system.scaled(wishes.gamma / gain))
        return problem.outcome(basis, result._replace(design=design))

    return first_verified(problem.routes(attempt))


def _for_what_it_sees(
    problem: Problem, design: Callable[[Problem], Outcome]
) -> tuple[Outcome, list[int], NoSolutionError | None]:
    """Design one part, leaving out the faults that it cannot see. Also why it cannot."""
    try:
        return design(problem), problem.wanted, None
    except NoSolutionError as error:
        hidden = [problem.model.faults[j] for j in error.faults]
        if not hidden:
            raise
        rest = replace(problem, wanted=[j for j in problem.wanted if j not in hidden])
        return *_for_what_it_sees(rest, design)[:2], error


def _row_counts(options: Options, h2: Any, noisy: int, free: int) -> tuple[int, int]:
    """How many optimized rows, and how many that decouple the noise."""
    first, second = (None if h is None else len(h) for h in (options.h, h2))
    if first is not None and first > noisy:
        raise NoSolutionError(f"HDesign has {first} rows, but the noise has rank {noisy}")
    if second is not None and second > free:
        raise NoSolutionError(f"HDesign2 has {second} rows, but {free} can decouple the noise")
    if options.rdim is None:
        first = first or (min(1, noisy) if options.minimal else noisy)
        return first, second or (int(not noisy) if options.minimal else free)
    first = first or min(options.rdim - (second or 0), noisy)
    return first, second or min(options.rdim - first, free)


def detect_approximately(problem: Problem, noise: list[int], wishes: Attenuation) -> Outcome:
    """Procedure AFD."""
    model, options = problem.model, problem.options

    # Step 1. Of the rows that decouple u and d, some can decouple the noise as well.
    problem.require_solvable()
    quiet = replace(problem, ignored=problem.ignored + noise)
    rank = problem.dimension - quiet.dimension
    counts = _row_counts(options, wishes.h2, rank, quiet.dimension)

    # Steps 2 and 3. The noisy rows get the best gap, and the others come from Procedure EFD.
    noisy = replace(problem, options=replace(options, rdim=counts[0]))
    quiet = replace(quiet, options=replace(options, rdim=counts[1], h=wishes.h2, h_name="HDesign2"))
    designs: list[tuple[Problem, Callable[[Problem], Outcome]]]
    designs = [(noisy, partial(_optimize, noise, counts[0], wishes)), (quiet, detect_exactly)]
    parts = {
        key: _for_what_it_sees(*x)
        for key, x, k in zip(("", "2"), designs, counts, strict=True)
        if k
    }
    if hidden := [j for j in problem.wanted if all(j not in seen for _, seen, _ in parts.values())]:
        reason = str(next(error for _, _, error in parts.values())).partition("cannot be detected")
        problem.refuse(hidden, reason[2])

    # Step 4. Stack them, and measure the gap of the whole.
    outcomes = [outcome for outcome, _, _ in parts.values()]
    q, r = (_stacked([getattr(x, name) for x in outcomes]) for name in "qr")
    check = (
        outcomes[0].check
        if len(parts) == 1
        else Loop(model, q._realization).check(problem.silent, problem.wanted, r)
    )
    first, g = model.inputs.group("faults", "noise", "aux"), r._realization
    beta = weakest_gain(
        g[:, [first.index(j) for j in problem.wanted]], options.thresholds.frequencies
    )
    gamma = standard_peak(g[:, [first.index(j) for j in noise]]).gain
    fields = {
        "tcond": max(x.fields["tcond"] for x in outcomes),
        "gap": quotient(beta, gamma) if counts[0] else np.inf,
    }
    for key in ("", "2"):
        fields |= {name + key: x for name, x in _basis_fields(problem, parts.get(key)).items()}
    fields["decouplable"] = bool(
        quiet.dimension and quiet.remainders.visible[0, problem.wanted].all()
    )
    whole = Outcome(q, r, check, fields, tuple(note for x in outcomes for note in x.notes))
    return problem.concluded(problem.with_rank_point(whole, noise, "the noise", wishes.point))


def _stacked(parts: list[System]) -> System:
    whole = vstack(parts)
    return System(whole._realization, whole._inputs, Signals(whole.shape[0]).as_group("residuals"))


def _basis_fields(problem: Problem, part: tuple[Outcome, list[int], Any] | None) -> dict[str, Any]:
    if part is None:
        return {"degs": None, "HDesign": None, "S": np.zeros((0, len(problem.wanted)), bool)}
    outcome, seen, _ = part
    given = outcome.fields["S"]
    structure = np.zeros((len(given), len(problem.wanted), *given.shape[2:]), bool)
    structure[:, [problem.wanted.index(j) for j in seen]] = given
    return {"degs": outcome.fields["degs"], "HDesign": outcome.fields["HDesign"], "S": structure}


def isolate_approximately(problem: Problem, wishes: Attenuation) -> Outcome:
    """Procedure AFDI for one row: strict if that is possible, and otherwise soft."""
    model = problem.model
    try:
        return detect_approximately(problem, model.noise, wishes).having(soft=False)
    except NoSolutionError as error:
        if not problem.ignored:
            raise
        reason = str(error)
    soft = detect_approximately(replace(problem, ignored=[]), model.noise + problem.ignored, wishes)
    text = f"{model.name_faults(problem.ignored)} can only be attenuated like noise, since {reason}"
    return soft.having(soft=True).noting(text)
