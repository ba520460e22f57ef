"""The verification of a filter, from its matrices and the plant's alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, singledispatch
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments, _html
from ..._arguments import TINY, Array
from ..._kernels.entry import public
from ..._storage import stored
from ...pencils import ranks, regions
from ...pencils.schur import eigenvalues
from ...systems import display
from ...systems.balancing import with_balanced_states
from ...systems.realization import Realization
from ...systems.reduction import standard_if_proper
from ...systems.response import Samples, finite_poles, frequencies_of, grid, values_at
from ...systems.signals import Signals, inputs_of
from ...systems.system import System, SystemLike, adapted, as_system, common_time, realization_of
from ..model.fault_model import FaultModel
from ..model.groups import BankLike
from ..steps.row_tests import norms

# A residual below this share of the filter's peak gain is scaled up before it is judged.
_SMALL_ROW = 1e-2
# Below this share it is rounding, unless decoupled inputs show that it is genuine.
_ZERO_ROW = 1e-14
# The relative rounding error of the filter's response times the plant's.
_PRODUCT_ROUNDING = 1e-13
_CLEAR = 100  # how far the gain of a fault must stand above the largest leak


@stored
@dataclass(frozen=True)
class FilterCheck:
    """The verification of one filter.

    A gain is the largest value, over a frequency grid and in balanced units, of the response of the
    residual to an input, over the filter's peak gain times the response of [y; u] to that input.

    Attributes
    ----------
    order : int
        The number of states.
    stable : bool
        Whether the filter is proper and all its eigenvalues are stable.
    leaks : mapping of str to float
        The gain of each input that should be decoupled. All must be below 1e-8.
    gains : mapping of str to float
        The gain of each fault that should be seen. All must exceed 1e-8, and 100 times the leaks.
    mismatch : float
        How far the returned R is from Q [G; I 0], on the same scale. It must be below 1e-8.
    """

    order: int
    stable: bool
    leaks: Mapping[str, float] = field(default_factory=dict)
    gains: Mapping[str, float] = field(default_factory=dict)
    mismatch: float = 0.0
    _peak_ratio: float = field(default=0.0, repr=False)

    @property
    def leak(self) -> float:
        """The largest leak."""
        return max(self.leaks.values(), default=0.0)

    @property
    def gain(self) -> float:
        """The gain of the weakest fault."""
        return min(self.gains.values(), default=np.inf)

    @property
    def leak_to_fault(self) -> float:
        """The largest leak over the gain of the weakest fault."""
        return self.leak / min(self.gain, 1.0) if self.gain else np.inf

    @property
    def problems(self) -> list[str]:
        """Why the filter fails, if it does."""
        least = max(ranks.NEGLIGIBLE, _CLEAR * min(self.leak, ranks.NEGLIGIBLE))
        found = [] if self.stable else ["it is not stable"]
        found += [
            f"{key} leaks by {x:.1e}" for key, x in self.leaks.items() if not x < ranks.NEGLIGIBLE
        ]
        found += [
            f"{key} has a gain of only {x:.1e}" for key, x in self.gains.items() if not x > least
        ]
        if not self.mismatch < ranks.NEGLIGIBLE:
            found.append(f"its internal form is off by {self.mismatch:.1e}")
        return found

    @property
    def passed(self) -> bool:
        """Whether there are no problems."""
        return not self.problems


def peak_ratio(check: FilterCheck) -> float:
    """As `leak_to_fault`, but from the peak of each response and not point by point."""
    return check._peak_ratio


def _cells(check: FilterCheck) -> list[str]:
    """The row of one filter in the table of a verification."""

    def extreme(values: Mapping[str, float], value: float) -> str:
        return next((f"{x:.1e} {key}" for key, x in values.items() if x == value), "-")

    cells = extreme(check.leaks, check.leak), extreme(check.gains, check.gain)
    return [
        str(check.order),
        "yes" if check.stable else "NO",
        *cells,
        "ok" if check.passed else "FAILED",
    ]


@stored
@dataclass(frozen=True, repr=False)
class Verification:
    """The verification of a filter or a bank. It prints as a table, and is true if it passed.

    Attributes
    ----------
    filters : tuple of FilterCheck or None
        One for each filter; None where none was designed.
    """

    filters: tuple[FilterCheck | None, ...]

    @property
    def _checks(self) -> list[FilterCheck]:
        return [check for check in self.filters if check]

    @property
    def passed(self) -> bool:
        """Whether every filter passed."""
        return all(check.passed for check in self._checks)

    @property
    def stable(self) -> bool:
        """Whether every filter is stable."""
        return all(check.stable for check in self._checks)

    @property
    def leak(self) -> float:
        """The largest leak of any filter."""
        return max((check.leak for check in self._checks), default=0.0)

    @property
    def gain(self) -> float:
        """The gain of the weakest fault in any filter."""
        return min((check.gain for check in self._checks), default=np.inf)

    @property
    def leak_to_fault(self) -> float:
        """The worst ratio of any filter."""
        return max((check.leak_to_fault for check in self._checks), default=0.0)

    def __bool__(self) -> bool:
        return self.passed

    def _rows(self) -> list[list[str]]:
        header = ["filter", "order", "stable", "largest leak", "weakest fault", "verdict"]
        return [
            header,
            *([str(i), *_cells(check)] for i, check in enumerate(self.filters) if check),
        ]

    def __repr__(self) -> str:
        return display.table(self._rows())

    def _repr_html_(self) -> str:
        return _html.table(self._rows())


class DrivenFilter:
    """A filter in the user's units, driven by the plant on a grid that resolves both."""

    def __init__(self, model: FaultModel, q: Realization) -> None:
        self.model, self.order = model, q.order
        self.filter = g = model.in_balanced_units(q, slice(model.width))
        poles = eigenvalues(g.a) if g.e is None else finite_poles(g)
        self.stable = g.e is None and bool((regions.excess(poles, g.discrete) < 0).all())
        self.signals = model.measured(self._samples(poles))
        self.response = values_at(g, self.signals.points)
        self.peak = max(float(norms(self.response, (1, 2)).max()), TINY)
        self.values, self.rows = self.response @ self.signals.values, np.ones(g.outputs)

    def _samples(self, poles: Array) -> Samples:
        model, own = self.model, grid(poles, self.model.discrete)
        known, wanted = (frequencies_of(x, model.discrete) for x in (model.samples.points, own))
        resonant = np.arange(len(own)) >= len(grid(poles, model.discrete, resonances=False))
        extra = own[resonant | (wanted < known.min() / 2) | (wanted > known.max() * 2)]
        if not len(extra):
            return model.samples
        return Samples(
            *map(np.concatenate, zip(model.samples, model.response.sample(extra), strict=True))
        )

    def gains(self, inputs: Sequence[int], reference: Array | float = 0.0) -> Array:
        """The relative gain of these inputs, or their distance from reference values."""
        inputs = list(inputs)
        errors = (self.values[:, :, inputs] - reference) * self.rows[:, None]
        relative = norms(errors, 1) / (self.peak * self.signals.sizes[:, inputs])
        return np.nan_to_num(relative, nan=np.inf).max(axis=0)

    def even_rows(self, decoupled: Sequence[int]) -> None:
        """Scale small residuals up to the largest, so that their units do not hide their gains."""
        if len(self.rows) > 1:
            inputs, own = list(decoupled), norms(self.response, 2).max(axis=0)
            leaks = abs(self.values[:, :, inputs]) / self.signals.sizes[:, None, inputs]
            genuine = leaks.max(axis=(0, 2), initial=0) < ranks.NEGLIGIBLE * own
            small = (
                genuine
                & (own < _SMALL_ROW * self.peak)
                & (own > _ZERO_ROW * self.peak * (not inputs))
            )
            self.rows = own.max() / np.where(small, own, own.max() or 1)

    def _claimed(self, r: System) -> tuple[list[int], Array]:
        """The inputs and values of an internal form, whose groups are those of the plant."""
        inputs = self.model.inputs.group(*r.input_groups)
        g = self.model.in_balanced_units(realization_of(r), self.model.columns(inputs))
        return inputs, values_at(g, self.signals.points)

    def mismatch(self, r: System) -> float:
        return float(self.gains(*self._claimed(r)).max(initial=0))

    def deviation(self, r: System, matched: Sequence[int]) -> float:
        """The mismatch of some inputs, relative to each row of R and not to the filter."""
        inputs, claimed = self._claimed(r)
        claimed = claimed[:, :, [inputs.index(j) for j in matched]]
        rounding = (
            _PRODUCT_ROUNDING
            * norms(self.response, 2)[:, :, None]
            * self.signals.sizes[:, None, matched]
        )
        errors = np.maximum(abs(self.values[:, :, matched] - claimed) - rounding, 0)
        peaks = abs(claimed).max(axis=(0, 2), initial=0)
        return float((errors[:, peaks > 0] / peaks[peaks > 0, None]).max(initial=0))

    def check(
        self, decoupled: Sequence[int], wanted: Sequence[int], r: System | None = None
    ) -> FilterCheck:
        self.even_rows(decoupled)
        leaks, gains = (
            dict(zip(map(self.model.label, inputs), self.gains(inputs).tolist(), strict=True))
            for inputs in (decoupled, wanted)
        )
        # Also compare leaks and faults by their peaks, which a resonance of the plant can dominate.
        peaks = norms(self.values * self.rows[:, None], 1).max(axis=0)
        peaks = peaks / self.signals.sizes.max(axis=0)
        ratio = peaks[list(decoupled)].max(initial=0) / peaks[list(wanted)].min(initial=np.inf)
        mismatch = 0.0 if r is None else self.mismatch(r)
        return FilterCheck(self.order, self.stable, leaks, gains, mismatch, float(ratio))


def filter_realization(value: object, name: str, sysf: System, model: FaultModel) -> Realization:
    """A user's filter on [y; u], with balanced states, and standard if it is proper."""
    q, _ = common_time({name: value, "the plant": sysf})
    grouped = inputs_of(q).group("outputs", "controls")
    columns = grouped if "outputs" in q.input_groups else list(range(q.shape[1]))
    if len(columns) != model.width:
        raise ValueError(
            f"{name} must have {model.width} inputs, for the plant's {model.plant.outputs} outputs "
            f"and {len(model.controls)} controls, but has {len(columns)}"
        )
    return with_balanced_states(standard_if_proper(realization_of(q)[:, columns]))


class Subject(NamedTuple):
    """A plant under verification: its inputs, how to read a filter, and how to drive one."""

    inputs: Signals
    filter: Callable[[object, str], Any]  # a realization, periodic or not
    loop: Callable[[Any], Any]


@singledispatch
def subject_of(sysf: object) -> Subject:
    """Periodic systems register their own."""
    plant = as_system(sysf, "sysf")
    model = FaultModel(plant)
    return Subject(
        model.inputs,
        partial(filter_realization, sysf=plant, model=model),
        partial(DrivenFilter, model),
    )


@public
def verify(
    Q: SystemLike | BankLike, sysf: SystemLike, SFDI: ArrayLike | None = None
) -> Verification:
    """Check that a filter, or a bank, is stable, ignores what it should, and sees what it should.

    Parameters
    ----------
    Q : System or sequence of System
        Filters with the inputs [y; u]. A None in a bank is passed over.
    sysf : System
        The plant, with the input groups of `fdimodset`. It may be periodic.
    SFDI : array_like of bool, optional
        The faults to be seen, with a row for each filter of a bank, or for each residual of one
        filter. The others must be decoupled like the controls and disturbances. By default every
        filter must see every fault.

    Returns
    -------
    Verification
        True if all filters passed. A failure raises nothing.

    Notes
    -----
    The filter and the balanced plant are evaluated separately, on a grid that spans the time scales
    of both and holds their resonances. The figures do not depend on the units of the plant. This is
    the check that every synthesis function applies to its result.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.tf(1, [1, 1]), controls=0, faults_sen=0)
    >>> fdi.verify(fdi.hstack([1, -fdi.tf(1, [1, 1])]), sysf).passed
    True
    >>> fdi.verify(fdi.hstack([1, -fdi.tf(1, [1, 1.01])]), sysf).passed
    False
    """
    subject = subject_of(adapted(sysf, "sysf", Q))
    bank = isinstance(Q, list | tuple) and any(hasattr(q, "dt") or q is None for q in Q)
    named: dict[str, object] = (
        {f"Q[{i}]": q for i, q in enumerate(cast(BankLike, Q))} if bank else {"Q": Q}
    )
    filters = [None if bank and q is None else subject.filter(q, name) for name, q in named.items()]
    faults = np.array(subject.inputs.group("faults"), int)
    rows = (
        np.ones((len(filters), len(faults)), bool)
        if SFDI is None
        else arguments.structure_matrix(SFDI, "SFDI", len(faults))
    )
    if not bank and (whole := filters[0]) and 1 < len(rows) == whole.outputs:
        filters = [whole[[i], :] for i in range(len(rows))]
    if len(rows) != len(filters):
        raise ValueError(f"SFDI has {len(rows)} rows for {display.counted(len(filters), 'filter')}")
    silent = subject.inputs.group("controls", "disturbances")
    return Verification(
        tuple(
            subject.loop(q).check([*silent, *faults[~row]], list(faults[row])) if q else None
            for q, row in zip(filters, rows, strict=True)
        )
    )
