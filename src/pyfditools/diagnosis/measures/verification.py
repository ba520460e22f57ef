"""The verification of a filter, from its matrices and the plant's alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial, singledispatch
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import TINY, Array
from ..._kernels.entry import public
from ..._kernels.sizes import norms, spectral_norms
from ...pencils import ranks, regions
from ...pencils.schur import eigenvalues
from ...systems import display
from ...systems.balancing import with_balanced_states
from ...systems.realization import Realization
from ...systems.reduction import standard_if_proper
from ...systems.response import (
    Samples,
    boundary_points,
    finite_poles,
    frequencies_of,
    grid_frequencies,
    values_at,
)
from ...systems.signals import Signals, inputs_of
from ...systems.system import System, SystemLike, adapted, as_system, common_time, realization_of
from ..model.fault_model import FaultModel
from ..model.groups import BankLike
from .checks import FilterCheck, Verification

# A residual below this share of the filter's peak gain is scaled up before it is judged.
_SMALL_ROW = 1e-2
# Below this share it is rounding, unless decoupled inputs show that it is genuine.
_ZERO_ROW = 1e-14
# The relative rounding error of the filter's response times the plant's.
_PRODUCT_ROUNDING = 1e-13
# A pole that decays more slowly than this share of the plant's slowest is as good as undamped.
_STABILITY_MARGIN = 1e-6
# The plant's band ends at this multiple of its fastest pole.
_BAND = 30.0
# Faults that have faded below this share of the weakest one's peak count as having that share.
_FADED = 1e-2
# A mode that shows in the outputs by less than this share of C may be rounding.
_UNSEEN = 1e-4


def _worst(ratios: Array) -> Array:
    """The largest at any point. What is not a number counts as infinite."""
    return np.fmin(ratios.max(axis=0), np.inf)


class DrivenFilter:
    """A filter in the user's units, driven by the plant on a grid that resolves both."""

    def __init__(self, model: FaultModel, q: Realization, omega: Array | None = None) -> None:
        """The last points are at the frequencies `omega`, at which faults must be seen."""
        self.model, self.order = model, q.order
        self.strong = 0 if omega is None else len(omega)
        self.filter = g = model.in_balanced_units(q, slice(model.width))
        self.poles = poles = eigenvalues(g.a) if g.e is None else finite_poles(g)
        #: How fast the slowest pole decays, in the unit of `model.speeds`.
        self.decay = -float(
            (np.log(abs(poles) + TINY) if g.discrete else poles.real).max(initial=-np.inf)
        )
        self.stable = g.e is None and self.decay > _STABILITY_MARGIN * model.least_damping
        self.signals = self._signals(poles, omega)
        self.response = values_at(g, self.signals.points)
        self.peak = max(float(norms(self.response, (1, 2)).max()), TINY)
        self.values, self.rows = self.response @ self.signals.values, np.ones(g.outputs)
        #: Of the residual's response to each input at each point, with `rows` as weights.
        self._norms = norms(self.values, 1)

    def _signals(self, poles: Array, omega: Array | None) -> Samples:
        """On the plant's grid, on what the filter's grid adds to that, and near `omega`."""
        model = self.model
        spread, resonant = grid_frequencies(poles, model.discrete)
        known = frequencies_of(model.samples.points, model.discrete)
        beyond = (spread < known.min() / 2) | (spread > known.max() * 2)
        extra = np.concatenate([spread[beyond], resonant])
        parts = [model.sample(boundary_points(extra, model.discrete))] if len(extra) else []
        parts += [] if omega is None else [model.samples_near(omega)]
        return model.signals.joined(*map(model.measured, parts))

    @cached_property
    def _moved(self) -> Array:
        return self.model.moved(self.signals)

    @cached_property
    def whole(self) -> Array:
        """The values of P = [Q | R]."""
        return np.concatenate([self.response, self.values], axis=2)

    def _weakest(self, gains: Array) -> float:
        """From gains with the axes (point, fault): the least peak, or the least at `omega`."""
        return float(
            (gains[-self.strong :] if self.strong else gains.max(axis=0)).min(initial=np.inf)
        )

    def leak_to_fault(self, decoupled: Sequence[int], wanted: Sequence[int]) -> tuple[float, float]:
        """The largest ratio at any frequency, and that of the peaks.

        Every input is sized to move the outputs alike, and at least as far as it usually does. The
        filter's own gain plays no part, so a huge one excuses nothing.
        """
        if not (len(decoupled) and len(wanted)):
            return 0.0, 0.0
        model = self.model
        sizes = np.maximum(self._moved, model.input_sizes)
        leaks = (self._norms / sizes)[:, list(decoupled)].max(axis=1)
        # A lasting fault has a size of its own, however far an integrator lets it move the outputs.
        sizes[len(sizes) - self.strong :] = model.input_sizes
        faults = (self._norms / sizes)[:, list(wanted)]
        # A fault that shows only far beyond the plant's band does not count.
        omega = frequencies_of(self.signals.points, model.discrete)
        band = omega <= max(
            _BAND * model.speeds[-1], omega[len(omega) - self.strong :].max(initial=0)
        )
        weakest = self._weakest(faults[band])
        local = np.minimum(np.maximum(faults.max(axis=1), _FADED * weakest), weakest)
        ratios = leaks / (np.where(band, local, weakest) + TINY)
        return float(_worst(ratios)), float(_worst(leaks) / (weakest + TINY))

    def memory(self) -> float:
        """What stays in the residual of an initial state, once the filter has settled."""
        (dynamics, states), g, plant = self.model.lasting_modes, self.filter, self.model.plant
        if self.model.at_rest or not (len(dynamics) and self.stable):
            return 0.0
        y, p = plant.c @ states, plant.outputs
        residual = g.d[:, :p] @ y
        if g.order:
            residual += g.c @ scipy.linalg.solve_sylvester(-g.a, dynamics, g.b[:, :p] @ y)
        size = max(ranks.size(y), _UNSEEN * ranks.size(plant.c), TINY)
        return ranks.size(residual * self.rows[:, None]) / (self.peak * size)

    def _figures(self, wanted: Sequence[int]) -> tuple[float, complex | None, float]:
        """The gap, the slowest pole and the filter's gain, in the user's units."""
        model = self.model
        values = self.whole * model.units
        noise, gain = (
            float(spectral_norms(x).max())
            for x in (values[:, :, model.columns(model.noise)], values[:, :, : model.width])
        )
        weakest = self._weakest(norms(values[:, :, model.columns(wanted)], 1))
        slowest = max(self.poles, key=lambda x: regions.abscissa(x, model.discrete), default=None)
        pole = None if slowest is None else complex(slowest.real, abs(slowest.imag)) * model.time
        return weakest / noise if noise else np.inf, pole, gain

    def gains(self, inputs: Sequence[int]) -> Array:
        """The relative gain of these inputs."""
        return _worst(self._norms / self.signals.sizes)[list(inputs)] / self.peak

    def fault_gains(self, inputs: Sequence[int]) -> Array:
        """As `gains`, but an output that balancing has left small does not count against them."""
        model, inputs = self.model, list(inputs)
        weights = np.concatenate([model.output_sizes, 1 / model.input_sizes[model.controls]])
        peak = norms(self.response, (1, 2), weights).max() + TINY
        sizes = self.signals.sizes
        bounds = np.fmin(self.peak * sizes, peak * np.maximum(self._moved, sizes))
        return _worst(self._norms / bounds)[inputs]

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
            self._norms = norms(self.values, 1, self.rows)

    def _claimed(self, r: System) -> tuple[list[int], Array]:
        """The inputs and values of an internal form, whose groups are those of the plant."""
        inputs = self.model.inputs.group(*r.input_groups)
        g = self.model.in_balanced_units(realization_of(r), self.model.columns(inputs))
        return inputs, values_at(g, self.signals.points)

    def mismatch(self, r: System) -> float:
        inputs, claimed = self._claimed(r)
        errors = norms(self.values[:, :, inputs] - claimed, 1, self.rows)
        return float(_worst(errors / self.signals.sizes[:, inputs]).max(initial=0)) / self.peak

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
            dict(zip(map(self.model.label, inputs), measure(inputs).tolist(), strict=True))
            for inputs, measure in ((decoupled, self.gains), (wanted, self.fault_gains))
        )
        # Also compare leaks and faults by their peaks, which a resonance of the plant can dominate.
        peaks = self._norms.max(axis=0)
        peaks = peaks / self.signals.sizes.max(axis=0)
        ratio = peaks[list(decoupled)].max(initial=0) / peaks[list(wanted)].min(initial=np.inf)
        mismatch = 0.0 if r is None else self.mismatch(r)
        gap, slowest, gain = self._figures(wanted)
        pointwise, overall = self.leak_to_fault(decoupled, wanted)
        return FilterCheck(
            self.order,
            self.stable,
            leaks,
            gains,
            mismatch,
            memory=self.memory(),
            gap=gap,
            slowest_pole=slowest,
            filter_gain=gain,
            _peak_ratio=float(ratio),
            _ratio=pointwise,
            _overall_ratio=overall,
            _discrete=self.model.discrete,
        )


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

    The filter is driven by the plant. Its output, the residual, must respond to the faults, and not
    to controls or disturbances. Any response to those is called a leak.

    Parameters
    ----------
    Q : System or sequence of System
        Filters with the inputs [y; u]. A None in a bank is passed over.
    sysf : System
        The plant, with the input groups of `fdimodset`. It may be periodic.
    SFDI : array_like of bool, optional
        The faults to be seen, with a row for each filter of a bank, or for each residual of one
        filter. The others must be ignored, like the controls and disturbances. By default every
        filter must see every fault.

    Returns
    -------
    Verification
        It prints as a table, and is true if all filters passed. A failure raises nothing.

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
        raise ValueError(
            f"SFDI has {len(rows)} rows for {display.counted(len(filters), 'filter')}; give one "
            "row for each"
        )
    silent = subject.inputs.group("controls", "disturbances")
    return Verification(
        tuple(
            subject.loop(q).check([*silent, *faults[~row]], list(faults[row])) if q else None
            for q, row in zip(filters, rows, strict=True)
        )
    )
