"""A linear correction of the filter Q, and the fault responses that go with it.

The healthy residual is predicted from the past of the controls, of itself and of the outputs. What
is left is the residual of a new filter. A sensor's fault acts through that sensor's column of it,
and an actuator's through minus its control's. So the correction absorbs no fault: it corrects the
responses to them as well.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arguments import Array
from ...periodic.cycle import Cycle, ahead, blocks, stacked
from ..estimator import Estimator
from ..evidence.abilities import step_responses
from ..residuals.realization import LONGEST_MEMORY, energy_factors, on_shared_states
from .regression import products_by_group

#: The number of the last group of terms, after those of the controls and of the residual.
OUTPUTS = 2
#: The past of a signal is its last value, and so many means with time constants from 2 samples up.
_MEANS = 4
#: The longest of these is the filter's own, but at least so many samples.
_LEAST_SPAN = 100
# A state of the correction is dropped if it leaves less energy in the white residual than this.
_FAINT = 1e-3
# Without data, the response to a step is taken to err by about this share,
_LIKELY_ERROR = 0.1
# for so many of the longest time constants.
_SPANS = 3


def _past(period: int, signals: int, poles: Array) -> Cycle:
    """Its outputs are its states: the means of each signal in turn."""
    unit = np.eye(signals)
    a, b = np.kron(unit, np.diag(poles)), np.kron(unit, 1 - poles[:, None])
    matrices = a, b, np.eye(len(a)), 0 * b
    return Cycle.full(*(np.tile(x, (period, 1, 1)) for x in matrices))


def _truncated(g: Cycle, states: Array) -> Cycle:
    """Without the states that leave little in the output, on data with these second moments."""
    if not g.order:
        return g
    factors = energy_factors(g, LONGEST_MEMORY)
    energies, vectors = np.linalg.eigh(factors.mT @ states @ factors)
    order = int((energies > _FAINT).sum(axis=1).max())
    kept = (energies > _FAINT)[:, None, g.order - order :]
    to = (factors @ vectors[:, :, g.order - order :] * kept).mT
    # In the coordinates F' x this is an orthogonal projection, which keeps the system stable.
    back = states @ to.mT / np.maximum(energies, _FAINT)[:, None, g.order - order :]
    return Cycle.full(ahead(to) @ g.a @ back, ahead(to) @ g.b, g.c @ back, g.d)


@dataclass(frozen=True)
class Correction:
    """Its terms come in three groups, of which the first `groups` are offered to the regression."""

    nominal: Estimator
    groups: int = 3

    @classmethod
    def largest(cls, nominal: Estimator, most: int) -> Correction:
        """The one with the most groups that has no more terms than this."""
        # Only the fault of a sensor or an actuator can be read off a filter that reads y anew.
        offered = (cls(nominal, k) for k in range(3 - (nominal.cells < 0).any(), -1, -1))
        return next(x for x in offered if len(x.term_groups()) <= most)

    @cached_property
    def _parts(self) -> list[Cycle]:
        """[R | Q] at each operating point."""
        pairs = zip(self.nominal.filters.cycles, self.nominal.forms, strict=True)
        return [on_shared_states(*x) for x in pairs]

    @cached_property
    def _poles(self) -> Array:
        longest = max(1 / (1 - self.nominal.statistics.lags[-1]), _LEAST_SPAN)
        return np.r_[0, 1 - 1 / np.geomspace(2, longest, _MEANS)]

    @property
    def _lagged(self) -> list[int]:
        """How many signals of each group have a past: controls, residuals and outputs."""
        outputs, inputs = self.nominal.outputs, self.nominal.filters.inputs.count
        return [inputs - outputs, self._parts[0].outputs, outputs][: self.groups]

    @property
    def _direct(self) -> list[int]:
        """How many terms of each group are no past: controls, none, and the states of Q."""
        # The filters of different operating points do not share their states.
        states = self._parts[0].order * (len(self._parts) == 1)
        return [*self._lagged[:1], 0, states][: self.groups]

    def term_groups(self) -> Array:
        """The group of each term. The direct ones come first."""
        counts = np.r_[self._direct, np.multiply(self._lagged, len(self._poles))].astype(int)
        return np.repeat(np.tile(np.arange(self.groups), 2), counts)

    def _signals(self, g: Cycle) -> tuple[Cycle, Array, Array]:
        """From [R | Q] to [residual; controls; outputs; states], and two mixtures of those.

        The first gives the direct terms, and the second the signals that have a past.
        """
        faults, p, q = len(self.nominal.cells), self.nominal.outputs, g.outputs
        inputs, period = np.eye(g.inputs), (g.period, 1, 1)
        passed = np.tile(np.r_[inputs[faults + p :], inputs[faults : faults + p]], period)
        passed *= np.hstack([g.b, g.d]).any(axis=1, keepdims=True)
        c = blocks([[g.c], [passed @ g.b.mT * 0], [np.tile(np.eye(g.order), period)]])
        system = Cycle.full(g.a, g.b, c, blocks([[g.d], [passed], [0 * g.b]]))
        edges, unit = np.cumsum([q, len(inputs) - faults - p, p]), np.eye(system.outputs)
        residuals, controls, outputs, states = np.split(np.tile(unit, period), edges, axis=1)
        # A controller passes the noise of this sample on to the controls. So these count at once
        # only where the model has them act at once.
        at_once = g.d[:, :, faults + p :].mT.any(axis=2, keepdims=True)
        direct = blocks([[at_once * controls], [states]])
        lagged = blocks([[controls], [residuals], [outputs]])
        return system, direct[:, : sum(self._direct)], lagged[:, : sum(self._lagged)]

    def _past(self) -> Cycle:
        return _past(self._parts[0].period, sum(self._lagged), self._poles)

    def _through(self, signals: Cycle, direct: Array, lagged: Array, past: Cycle) -> Cycle:
        """The mixture `direct` of the signals, and below it `past` of the mixture `lagged`."""
        return stacked([Cycle.static(direct), past @ Cycle.static(lagged)]) @ signals

    def regressors(self) -> list[Cycle]:
        """For each operating point, from [y; u] to the residual and then the terms."""
        found = []
        for g in self._parts:
            signals, direct, lagged = self._signals(g)
            residuals = np.tile(np.eye(g.outputs, signals.outputs), (g.period, 1, 1))
            whole = self._through(signals, blocks([[residuals], [direct]]), lagged, self._past())
            found.append(whole[:, len(self.nominal.cells) :])
        return found

    def prior(self) -> Array:
        """The inverse covariance of the weights at each step, where the data says nothing.

        It says that the model's step responses are about right, at each time scale.
        """
        g, q = self.regressors()[len(self._parts) // 2], self._parts[0].outputs
        responses = step_responses(g, _SPANS / (1 - self._poles[-1]) + 2 * g.period)
        peaks = np.maximum.accumulate(np.linalg.norm(responses[:, :, :q], axis=2), axis=1)
        pulses = self.nominal.realized.sizes()[len(self.nominal.cells) : -1, None]
        ages = np.arange(responses.shape[1])
        errors = _LIKELY_ERROR * np.maximum(peaks, pulses) * np.sqrt(1 + ages // g.period)
        rows = np.concatenate(responses[:, :, q:] / np.where(errors, errors, np.inf)[:, :, None])
        return products_by_group(rows, rows, np.tile(ages % g.period, g.inputs), g.period)

    def applied(self, weights: Array, moments: Array, white: Array) -> Estimator:
        """With these weights of the terms subtracted. `moments` are the terms' second moments."""
        count, faults = sum(self._direct), len(self.nominal.cells)
        if not weights.any():
            return self.nominal
        past = self._past().mixed(-white @ weights[:, count:].mT, np.ones(white.shape[:2], bool))
        past = _truncated(past, moments[:, count:, count:]).mixed(np.linalg.pinv(white, rtol=0))
        filters, forms = [], []
        for g in self._parts:
            signals, direct, lagged = self._signals(g)
            remainder = np.eye(g.outputs, signals.outputs) - weights[:, :count].mT @ direct
            both = np.tile(np.eye(g.outputs), 2) * g.output_mask[:, :, None]
            whole = self._through(signals, remainder, lagged, past).mixed(both, g.output_mask)
            whole = whole.with_(input_mask=g.input_mask)
            filters.append(whole[:, faults:])
            forms.append(self._form(whole, g))
        return replace(
            self.nominal, filters=replace(self.nominal.filters, cycles=filters, forms=forms)
        )

    def _form(self, whole: Cycle, nominal: Cycle) -> Cycle:
        """R from the corrected [R | Q]. A fault that was invisible stays so."""
        cells, faults = self.nominal.cells, np.arange(len(self.nominal.cells))
        visible = np.hstack([nominal.b, nominal.d])[:, :, faults].any(axis=(0, 1))
        signs = np.where(cells < self.nominal.outputs, 1, -1) * visible
        return whole[:, np.where(cells < 0, faults, len(faults) + cells)].scaled(1.0, signs)
