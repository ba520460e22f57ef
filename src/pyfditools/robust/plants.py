"""The plants that one filter has to serve, their samples, and the true norms of a filter on them.

Signals keep the user's units, as the norms depend on them. Time is in a unit common to all plants.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np

from .. import _arguments as arguments
from .._arguments import TINY, Array
from .._errors import AccuracyError
from .._kernels.response import peak_gain
from ..diagnosis.measures.checks import FilterCheck
from ..diagnosis.measures.gains import matching_error
from ..diagnosis.measures.verification import DrivenFilter
from ..diagnosis.model.channels import GROUPS
from ..diagnosis.model.fault_model import FaultModel
from ..diagnosis.steps.filter_family import fitting_grid
from ..pencils.schur import eigenvalues
from ..systems.balancing import rescaled, with_balanced_states, with_even_gains
from ..systems.cayley import to_continuous
from ..systems.gramians import without_negligible_states
from ..systems.modal import MOST_STATES, confirmed_peaks
from ..systems.realization import Realization, diagonal, stacked
from ..systems.response import boundary_points, evaluated, frequencies_of
from ..systems.signals import Signals
from ..systems.stability import stable_realization
from ..systems.system import System, SystemLike, common_time, is_sequence_of_systems, realization_of

# A band without an upper end is cut at this multiple of the fastest time scale.
_BEYOND = 1e3
# Samples confirm a computed peak that is this many times the largest of them.
_CONFIRMED = 1 - 1e-9, 1.02
# The peaks of fewer systems than this are found faster one by one.
_WORTH_A_STACK = 4
#: The internal form on one plant, or on each of several.
Forms: TypeAlias = System | list[System]

_ADVICE = "pass the closed loop, as no fixed filter can cancel an unstable pole of several plants"


def _layout(model: FaultModel) -> dict[str, int]:
    return {"outputs": model.plant.outputs} | {x: len(model.inputs.group(x)) for x in GROUPS[:4]}


class Plants:
    """`driven` holds [G; I 0] of each model, without its ``aux`` inputs."""

    def __init__(self, models: object, band: object, weight: SystemLike | None) -> None:
        self.single = not is_sequence_of_systems(models)
        several = cast("Sequence[SystemLike]", models)
        if not self.single and not len(several):
            raise ValueError("models is empty")
        listed: dict[str, object] = (
            {"models": models}
            if self.single
            else {f"models[{k}]": x for k, x in enumerate(several)}
        )
        *systems, shaping = common_time(listed | {"weight": 1.0 if weight is None else weight})
        self.models = [FaultModel(g, name) for g, name in zip(systems, listed, strict=True)]
        self.first = first = self.models[0]
        for name, model in zip(listed, self.models, strict=True):
            if _layout(model) != _layout(first):
                raise ValueError(f"{name} has {_layout(model)}, but models[0] has {_layout(first)}")
            model.outputs.require_order_of(first.outputs, f"the outputs of {name}")
            model.inputs.require_order_of(first.inputs, f"the inputs of {name}")
        if not (first.faults and first.plant.outputs):
            raise ValueError("models must have outputs and faults; see fdimodset")
        if shaping.shape != (1, 1):
            raise ValueError(f"weight must be a scalar system, but has shape {shaping.shape}")

        self.dt, self.time = first.dt, first.time
        self.inputs = first.inputs.take(range(first.plant.inputs - len(first.aux)))
        self.driven = [self._driven(x, name) for x, name in zip(self.models, listed, strict=True)]
        self.weight = self.local(stable_realization(realization_of(shaping), "weight", advice=""))
        if not (self.weight.d.any() or self.weight.c.any()):
            raise ValueError("weight is zero")
        self.band = None if band is None else self._checked_band(band)

    def local(self, g: Realization) -> Realization:
        return with_balanced_states(rescaled(g, 1.0, 1.0, self.time))

    def local_frequencies(self, omega: Array) -> Array:
        """In radians per step, if time is discrete."""
        return omega * self.dt if self.dt else omega / self.time

    def _driven(self, model: FaultModel, name: str) -> Realization:
        g = stable_realization(model.original[:, : self.inputs.count], name, advice=_ADVICE)
        feed = Realization.static(np.eye(len(model.controls), g.inputs), self.dt)
        return self.local(stacked([g, feed]))

    def _checked_band(self, band: object) -> tuple[float, float]:
        edges = arguments.frequencies(band, "band", infinite=True)
        if edges is None or len(edges) != 2 or not edges[0] < edges[1]:
            raise ValueError(f"band must be (low, high) with low < high, not {band!r}")
        low, high = self.local_frequencies(edges)
        if self.dt and low >= np.pi:
            raise ValueError(f"band lies above the Nyquist frequency, {np.pi / self.dt:g}")
        return float(low), float(min(high, np.pi) if self.dt else high)

    @cached_property
    def reduced(self) -> list[Realization]:
        """Equal to rounding, and for a large plant much cheaper."""
        return [without_negligible_states(g) for g in self.driven]

    @cached_property
    def poles(self) -> Array:
        return np.concatenate([eigenvalues(g.a) for g in (*self.driven, self.weight)])

    def frequencies(self, poles: Array) -> Array:
        """A rising grid in the band, with its ends and the shoulders of each resonance."""
        discrete = self.dt > 0
        rates = np.log(poles + TINY) if discrete else poles
        sharp = rates[rates.imag > 5 * abs(rates.real)]
        shoulders = np.concatenate([sharp.imag + k * sharp.real for k in (-1, 1)])
        omega = frequencies_of(fitting_grid(poles, discrete, 0), discrete)
        low, high = self.band or (0.0, np.pi if discrete else np.inf)
        top = high if np.isfinite(high) else max(omega[-1], low) * _BEYOND
        filling = np.geomspace(low or min(omega[0], top / 30), top, 40)
        return np.unique(np.clip(np.r_[low, omega, shoulders, filling], low, top))

    def points(self, omega: Array) -> Array:
        return boundary_points(omega, float(self.dt > 0))

    def signals(self, points: Array) -> Array:
        """Weighted, with the axes (model, point, measurement, input)."""
        weight = evaluated(self.weight, points)
        signals = np.empty((len(self.driven), len(points), *self.driven[0].d.shape), complex)
        for values, g in zip(signals, self.driven, strict=True):
            values[:] = weight * evaluated(g, points)
        return signals

    def weighted(self, g: Realization) -> Realization:
        if not self.weight.order:
            return g.scaled(self.weight.d.item())
        return diagonal([self.weight] * g.outputs) @ g

    def peaks(self, systems: Sequence[Realization], sampled: Array) -> Array:
        """`peak` of each."""
        together = self.band is None and len(systems) >= _WORTH_A_STACK
        found = confirmed_peaks([self.weighted(g) for g in systems]) if together else {}
        pairs = enumerate(zip(systems, sampled, strict=True))
        return np.array(
            [max(found[k].gain, x) if k in found else self.peak(g, x) for k, (g, x) in pairs]
        )

    def peak(self, g: Realization, sampled: float) -> float:
        """As `norm`, given the largest gain on a fine grid.

        Where the Hamiltonian method agrees with that, the safeguards of `norm` are not needed.
        """
        if self.band is not None:
            return self.norm(g)
        if sampled > TINY and g.b.any() and g.c.any():
            h = with_even_gains(self.weighted(g).scaled(1 / sampled))
            with suppress(AccuracyError, np.linalg.LinAlgError):
                # In continuous time a QR iteration does the work of a QZ iteration.
                h = with_even_gains(to_continuous(h)) if h.order > MOST_STATES else h
                ratio = peak_gain(h.a, h.b, h.c, h.d, h.discrete)[0]
                if _CONFIRMED[0] <= ratio <= _CONFIRMED[1]:
                    return ratio * sampled
        return max(self.norm(g), sampled)

    def norm(self, g: Realization, h2: bool = False, target: Realization | None = None) -> float:
        """Of the weighted G - target, within the band, in the user's unit of time."""
        if not g.d.size:
            return 0.0
        g, target = self.weighted(g), self.weighted(target or Realization.static(0 * g.d, g.dt))
        stretch = self.time**0.5 if h2 and not self.dt else 1.0
        if self.band is None:
            return matching_error(g, target, h2) * stretch
        error = g - target
        omega = self.frequencies(eigenvalues(error.a))
        return stretch * (
            self._band_energy(error, omega) ** 0.5 if h2 else self._band_peak(error, omega)
        )

    def _band_energy(self, g: Realization, omega: Array) -> float:
        """Gauss-Legendre quadrature between the points of a grid."""
        nodes, weights = np.polynomial.legendre.leggauss(12)
        half = np.diff(omega)[:, None] / 2
        values = evaluated(g, self.points((omega[:-1, None] + half * (1 + nodes)).ravel()))
        return float((half * weights).ravel() @ (abs(values) ** 2).sum(axis=(1, 2)) / np.pi)

    def _band_peak(self, g: Realization, omega: Array) -> float:
        """Zoom in on the highest few points of a grid."""
        for _ in range(7):
            gains = np.linalg.norm(evaluated(g, self.points(omega)), 2, axis=(1, 2))
            summits = np.flatnonzero(np.diff(np.sign(np.diff(np.r_[-1, gains, -1]))) < 0)
            best, last = summits[np.argsort(-gains[summits])[:8]], len(omega) - 1
            ends = omega[np.maximum(best - 1, 0)], omega[np.minimum(best + 1, last)]
            omega = np.unique(np.r_[omega[best], np.linspace(*ends, 12).ravel()])
        return float(gains.max())

    def published(self, q: Realization, wanted: Sequence[int]) -> tuple[System, Forms, FilterCheck]:
        """Q, its internal forms, and their verification on the worst model."""
        residuals = Signals(q.outputs).as_group("residuals")
        own, *forms = (
            rescaled(g, 1.0, 1.0, 1 / self.time) for g in (q, *(q @ g for g in self.driven))
        )
        systems = [System(r, self.inputs, residuals) for r in forms]
        checks = [
            DrivenFilter(x, own).check([], wanted, r)
            for x, r in zip(self.models, systems, strict=True)
        ]
        gains = {
            key: min(list(x.gains.values())[k] for x in checks)
            for k, key in enumerate(checks[0].gains)
        }
        mismatch, gap = max(x.mismatch for x in checks), min(x.gap for x in checks)
        check = replace(checks[0], gains=gains, mismatch=mismatch, gap=gap)
        return (
            System(own, self.first.measurements, residuals),
            systems[0] if self.single else systems,
            check,
        )
