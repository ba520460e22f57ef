"""The filters of a monitor, and their internal forms, as sampled systems of one period."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np

from ... import _arguments as arguments
from ..._arguments import EPS, Array
from ..._errors import warn
from ..._storage import stored
from ...diagnosis.measures.internal_form import fdIFeval
from ...diagnosis.measures.signatures import require_flat
from ...diagnosis.measures.verification import verify
from ...logs import grouped
from ...periodic.cycle import Cycle, mask_matrices
from ...periodic.gains import steady_response
from ...periodic.schur import growth_rate
from ...periodic.system import PeriodicSystem, common_period, standard_cycle
from ...systems import sample_time
from ...systems.sampling import c2d
from ...systems.signals import Signals, inputs_of, outputs_of
from ...systems.system import (
    System,
    as_system,
    is_model,
    proper_realization,
    realization_of,
    with_realization,
    with_sample_time,
)

_AnySystem: TypeAlias = System | PeriodicSystem

#: A transient that has shrunk by this factor no longer raises alarms.
_DIED_OUT = 1e-4
#: Radians per sample at which a fault's gain is probed: several, as a filter may block one.
_PROBE_ANGLES = 1e-3, 0.03, 1
#: A gain this far below that of the strongest fault is rounding.
_BLIND = 1e-11


def any_system(value: object, name: str) -> _AnySystem:
    return value if isinstance(value, PeriodicSystem) else as_system(value, name)


def sampled(value: object, name: str, dt: float | None, smooth: int = 0) -> _AnySystem:
    """A discrete system. Inputs are held between samples, but the first `smooth` interpolated."""
    system = any_system(value, name)
    step = None if dt is None else arguments.number(dt, "dt", 0, strict=True)
    if system.dt and step and not sample_time.fits(system.dt, step):
        raise ValueError(
            f"{name} has dt = {system.dt:g}, but the sample time is {step:g}; "
            "use one sample time throughout"
        )
    if not isinstance(system, System):
        return system
    proper = with_realization(
        system, proper_realization(system, name, "it cannot run sample by sample")
    )
    if system.dt:
        return with_sample_time(proper, sample_time.imposed(proper.dt, step or proper.dt))
    if step is None:
        raise ValueError(f"{name} is in continuous time, so dt must give the sample time")
    held, linear = (realization_of(c2d(proper, step, method)) for method in ("zoh", "foh"))
    first = np.arange(held.inputs) < smooth
    return with_realization(
        system, held.with_(b=np.where(first, linear.b, held.b), d=np.where(first, linear.d, held.d))
    )


def _bank_members(value: object, name: str, rows: int) -> dict[str, _AnySystem]:
    """Named members. One system with a residual for each row of SFDI is a bank too."""
    require_flat(value, name)
    listed = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)
    members = cast("Sequence[object]", value) if listed else ()
    if not any(x is None or is_model(x) or hasattr(x, "period") for x in members):
        whole = any_system(value, name)
        if not 1 < rows == whole.shape[0]:
            return {name: whole}
        members = [whole[[i], :] for i in range(rows)]
    for i, x in enumerate(members):
        if x is None:
            raise ValueError(
                f"{name}[{i}] is None; pass only the filters that were designed, with "
                "their rows of SFDI"
            )
    return {f"{name}[{i}]": any_system(x, f"{name}[{i}]") for i, x in enumerate(members)}


def _outputs_then_controls(q: _AnySystem) -> _AnySystem:
    """With the outputs of the plant first, and then its controls."""
    return q[:, inputs_of(q).group("outputs", "controls")] if "outputs" in q.input_groups else q


def _filter_inputs(inputs: Signals, plant: _AnySystem | None) -> Signals:
    """The inputs of a filter, with the plant's names and groups where it has none."""
    if plant is None:
        return inputs if "outputs" in inputs.groups else Signals(inputs.count, inputs.names)
    fed = Signals.joined(
        [outputs_of(plant), inputs_of(plant).take(inputs_of(plant).group("controls"))]
    )
    inputs.require_order_of(fed, "the inputs of Q")
    names = inputs.names or (fed.names if fed.count == inputs.count else None)
    return grouped(Signals(inputs.count, names), plant.shape[0])


@stored
@dataclass(frozen=True)
class Filters:
    """`forms` are the internal forms, if known, whose inputs are `plant_inputs`."""

    cycles: list[Cycle]
    dt: float
    inputs: Signals
    forms: list[Cycle] | None = None
    plant_inputs: Signals | None = None
    leak: float | None = None

    @classmethod
    def checked(
        cls, Q: object, rows: Array | None, dt: float | None, sysf: object, R: object
    ) -> Filters:
        count = 0 if rows is None else len(rows)
        given = {
            name: _outputs_then_controls(q) for name, q in _bank_members(Q, "Q", count).items()
        }
        if rows is not None and count != len(given):
            raise ValueError(
                f"SFDI has {count} rows, but there are {len(given)} filters; "
                "give it a row for each filter"
            )
        (first, model), *_ = given.items()
        if "faults" in model.input_groups and "outputs" not in model.input_groups:
            raise ValueError(
                f"{first} has faults as its inputs, so it is the internal form R or the plant; "
                "pass the filter Q, the first result of a synthesis"
            )
        for name, q in given.items():
            if not min(q.shape) or q.shape[1] != model.shape[1]:
                raise ValueError(
                    f"{name} has shape {q.shape}, but each filter needs at least one residual and "
                    f"the same inputs [y; u] as {first}; pass filters designed for one plant"
                )
            inputs_of(q).require_order_of(inputs_of(model), f"the inputs of {name}")
        plant = None if sysf is None else any_system(sysf, "sysf")
        inputs = _filter_inputs(inputs_of(model), plant)
        if dt is None:
            times = [x.dt for x in (*given.values(), plant) if x and x.dt]
            dt = max(times, key=sample_time.is_specified, default=None)
        smooth = inputs.count - len(inputs.group("controls"))
        bank = {name: sampled(q, name, dt, smooth) for name, q in given.items()}
        plant = None if plant is None else sampled(plant, "sysf", dt)
        if plant and any(isinstance(x, PeriodicSystem) for x in (plant, *bank.values())):
            plant = common_period({"sysf": plant} | bank)[0]

        leak = verify(list(bank.values()), plant, rows).leak_to_fault if plant else None
        if any(q.order and not q.dt for q in given.values()):
            extent = (
                "pass sysf to measure how much"
                if leak is None
                else f"{leak:.1e} times as strongly as to the faults"
            )
            warn(
                "Q is in continuous time, and discretizing it makes the residuals respond to "
                f"inputs that they should ignore ({extent}); design Q on c2d(sysf, {dt:g}) instead"
            )
        if R is not None:
            forms = [sampled(r, name, dt) for name, r in _bank_members(R, "R", count).items()]
            if [(r.shape[0], forms[0].shape[1]) for r in bank.values()] != [r.shape for r in forms]:
                raise ValueError(
                    "R must hold the internal form of each filter of Q, but their "
                    "shapes do not fit; pass Q and R from the same synthesis"
                )
        else:
            forms = [fdIFeval(q, plant) for q in bank.values()] if plant else []

        systems = common_period(bank | {f"R[{i}]": r for i, r in enumerate(forms)})
        cycles = [standard_cycle(g) for g in systems]
        culprits = [f"{name}; design a stable filter" for name in bank]
        culprits += ["the internal form; pass R from the synthesis"] * len(forms)
        for culprit, g in zip(culprits, cycles, strict=True):
            if not growth_rate(g.a) < 0:
                raise ValueError(
                    f"a monitor needs stable systems, but there is an unstable pole in {culprit}"
                )
        k = len(bank)
        return cls(
            cycles[:k],
            float(cast("float", dt)),  # `sampled` has refused filters without one
            inputs,
            cycles[k:] or None,
            inputs_of(forms[0]) if forms else None,
            leak,
        )

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> Filters:
        """The inverse of `dataclasses.asdict`."""
        cycles, forms = ([Cycle(**g) for g in values[key] or ()] for key in ("cycles", "forms"))
        inputs, plant = (
            values[key] and Signals(**values[key]) for key in ("inputs", "plant_inputs")
        )
        return cls(cycles, values["dt"], inputs, forms or None, plant, values["leak"])

    @property
    def memory(self) -> float:
        """The samples in which a transient shrinks by 1e4."""
        return max(g.order + np.log(_DIED_OUT) / min(growth_rate(g.a), -EPS) for g in self.cycles)

    def check_signatures(self, rows: Array) -> None:
        """Warn if a filter is blind to a fault that its row says it sees."""
        for i, g in enumerate(self.channel("faults", "SFDI") if self.forms and rows.any() else ()):
            held = mask_matrices(g.input_mask)
            values = [steady_response(g, np.exp(1j * w), held) for w in _PROBE_ANGLES]
            gains = abs(np.array(values)).max(axis=(0, 1, 2))
            if (blind := rows[i] & (gains <= _BLIND * gains.max())).any():
                warn(
                    f"filter {i} does not see fault {blind.argmax()}, though SFDI says "
                    "so; check that the rows of SFDI are in the same order as the filters of Q"
                )

    @property
    def used(self) -> Array:
        """Which inputs are read at each step."""
        return np.any([g.b.any(axis=1) | g.d.any(axis=1) for g in self.cycles], axis=0)

    @property
    def present(self) -> Array:
        """Which residuals exist at each step."""
        return np.hstack([g.output_mask for g in self.cycles])

    @property
    def due(self) -> Array:
        """Which filters have a residual at each step."""
        return np.column_stack([g.output_mask.any(axis=1) for g in self.cycles])

    def channel(self, group: str, purpose: str) -> list[Cycle]:
        """One group of inputs of the internal forms."""
        if self.forms is None or self.plant_inputs is None:
            raise ValueError(
                f"{purpose} needs the internal form, which tells how faults and noise "
                "reach the residuals; give the monitor R or sysf"
            )
        if not (members := self.plant_inputs.group(group)):
            raise ValueError(
                f"{purpose} needs inputs in the group {group}, and the plant has none; "
                "declare them with fdimodset"
            )
        return [g[:, members] for g in self.forms]
