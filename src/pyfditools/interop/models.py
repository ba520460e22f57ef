"""The model objects of MATLAB and Octave as systems, with one function for each class."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._matfiles.members import Fields, fields_of
from .._matfiles.report import NAME, Unconvertible
from ..systems import sample_time
from ..systems.construction import dss, tf, zpk
from ..systems.system import System
from .absorbing import absorbed
from .fields import label_options, scalar, stored_sample_time

# Octave's sample time for a static gain, which fits any system.
_OCTAVE_STATIC = -2
# The integrators of a discrete PID controller are dt times these over z - 1.
_INTEGRATORS = {"F": [0.0, 1.0], "B": [1.0, 0.0], "T": [0.5, 0.5]}
# A nominal value and its copy in another property differ at most by this much, relatively.
_SAME_VALUE = 1e-12


class _Model(NamedTuple):
    """A system without its delays, whose last inputs may be noise."""

    system: System
    delays: Fields
    noises: int = 0


def _table(cells: object, entry: Callable[[Array], Array] = np.ravel) -> list[list[Array]]:
    if isinstance(cells, np.ndarray):
        return [[entry(x) for x in row] for row in np.atleast_2d(np.asarray(cells))]
    holder = np.empty((1, 1), object)  # an array of one object is stored as that object
    holder[0, 0] = cells
    return _table(holder, entry)


def _delays(own: Fields) -> Fields:
    return fields_of(own.get("Delay"))


def _ss(own: Fields) -> _Model:
    a, b, c, d, e = (own[key] for key in "abcde")
    return _Model(dss(a, b, c, d, e, stored_sample_time(own)), _delays(own))


def _tf(own: Fields) -> _Model:
    return _Model(tf(_table(own["num"]), _table(own["den"]), stored_sample_time(own)), _delays(own))


def _zpk(own: Fields) -> _Model:
    system = zpk(_table(own["z"]), _table(own["p"]), own["k"], stored_sample_time(own))
    return _Model(system, _delays(own))


def _pid(own: Fields) -> _Model:
    """Kp + Ki I + Kd / (Tf + I), where I is an integrator."""
    dt, kp = stored_sample_time(own), scalar(own, "Kp")
    if "Ti" in own:
        ti, td, n = (scalar(own, key) for key in ("Ti", "Td", "N"))
        ki, kd, lag = kp / ti, kp * td, td / n
    else:
        ki, kd, lag = (scalar(own, key) for key in ("Ki", "Kd", "Tf"))
    pole = np.array([1.0, -1.0 if dt else 0.0])
    integral, derivative = (
        dt * np.array(_INTEGRATORS[np.ravel(own[key])[0][0]]) if dt else np.array([0.0, 1.0])
        for key in ("IFormula", "DFormula")
    )
    num, den = np.array([kp]), np.ones(1)
    for top, bottom in ((ki * integral, pole), (kd * pole, lag * pole + derivative)):
        if top.any():
            num = np.polyadd(np.convolve(num, bottom), np.convolve(top, den))
            den = np.convolve(den, bottom)
    return _Model(tf(num, den, dt), _delays(own))


def _value(parameter: object) -> Array:
    """Of an estimated parameter, or of a plain matrix in its place."""
    return np.asarray(fields_of(parameter).get("Value_", parameter), float)


def _noise_factor(own: Fields, outputs: int) -> Array:
    """L with L L' = NoiseVariance. It has no columns if there is no noise."""
    variance = np.asarray(own["NoiseVariance"], float)
    if not variance.any():
        return np.zeros((outputs, 0))
    try:
        return np.linalg.cholesky(variance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(variance)
        return np.asarray(vectors * np.sqrt(values.clip(0)))


def _idss(own: Fields) -> _Model:
    a, b, c, d, k = (_value(fields_of(own["Structure"])[key]) for key in "ABCDK")
    noise = _noise_factor(own, len(c))
    b, d = np.hstack([b, k @ noise]), np.hstack([d, noise])
    return _Model(dss(a, b, c, d, dt=stored_sample_time(own)), _delays(own), noise.shape[1])


def _identified(nums: list[list[Array]], dens: list[list[Array]], dt: float) -> System:
    """In discrete time these polynomials are in rising powers of 1 / z."""

    def padded(polynomials: list[list[Array]], others: list[list[Array]]) -> list[list[Array]]:
        return [
            [np.pad(x, (0, max(len(y) - len(x), 0))) for x, y in zip(*rows, strict=True)]
            for rows in zip(polynomials, others, strict=True)
        ]

    return tf(padded(nums, dens), padded(dens, nums), dt) if dt else tf(nums, dens)


def _idtf(own: Fields) -> _Model:
    def part(key: str) -> list[list[Array]]:
        return _table(own["Structure"], lambda x: _value(fields_of(x)[key]).ravel())

    system = _identified(part("Numerator"), part("Denominator"), stored_sample_time(own))
    lag = "IODelay" if "IODelay" in _table_fields(own["Structure"]) else "ioDelay"
    return _Model(system, {**_delays(own), "IO": np.array(part(lag))})


def _table_fields(objects: object) -> Fields:
    return fields_of(objects.flat[0] if isinstance(objects, np.ndarray) else objects)


def _idpoly(own: Fields) -> _Model:
    """A y = (B / F) u + (C / D) e."""
    parts, dt = _table_fields(own["Structure"]), stored_sample_time(own)
    if np.size(own["NoiseVariance"]) > 1:
        raise Unconvertible(f"it is an idpoly with several outputs; in MATLAB, save idss({NAME})")

    def polynomials(key: str) -> list[Array]:
        return [x.ravel() for row in _table(parts[key], _value) for x in row]

    a, c, d = ((polynomials(key) or [np.ones(1)])[0] for key in "acd")
    nums = polynomials("b")
    dens = polynomials("f") or [np.ones(1)] * len(nums)
    if np.any(parts.get("IntegrateNoise", False)):
        d = np.convolve(d, [1, -1 if dt else 0])
    if (noise := _noise_factor(own, 1)).size:
        nums, dens = [*nums, noise.item() * c], [*dens, d]
    system = _identified([nums], [[np.convolve(a, x) for x in dens]], dt)
    lag = _value(parts.get("ioDelay", parts.get("IODelay", 0)))
    return _Model(system, {**_delays(own), "IO": lag}, noise.size)


def _uss(own: Fields) -> _Model:
    """The blocks are measured from their offsets, so the nominal model has their loops open."""
    for block in map(fields_of, np.ravel(own["Blocks"])):
        nominal = fields_of(block["Data_"]).get("NominalValue_", 0)
        if not np.allclose(nominal, block["Offset_"], rtol=_SAME_VALUE, atol=0):
            raise Unconvertible(
                f"it is not stored around its nominal value; in MATLAB, save {NAME}.NominalValue"
            )
    return _ss(fields_of(own["IC"]))


_READERS = {
    "ss": _ss,
    "tf": _tf,
    "zpk": _zpk,
    "pid": _pid,
    "pidstd": _pid,
    "idss": _idss,
    "idtf": _idtf,
    "idpoly": _idpoly,
    "uss": _uss,
}
MATLAB_CLASSES = frozenset(_READERS)
OCTAVE_CLASSES = frozenset(("ss", "tf"))


def _system(kind: str, data: object, outer: Fields, pade: int | None) -> System:
    model = _READERS[kind](fields_of(data))
    system, labels = absorbed(model.system, model.delays, pade), label_options(outer, "_")
    if kind == "uss":
        outputs, inputs = np.ravel(outer["IOSize_"]).astype(int)
        system = system[:outputs, :inputs]
    if model.noises:
        outputs, inputs = system.shape
        measured = inputs - model.noises
        sensors = labels["output_names"] or [""] * outputs
        noises = [f"v@{name or f'y{k + 1}'}" for k, name in enumerate(sensors)]
        labels["input_names"] = (labels["input_names"] or [""] * measured) + noises
        labels["input_groups"] |= {"Measured": range(measured), "Noise": range(measured, inputs)}
    return dss(system, **labels)


def from_matlab(kind: str, outer: Fields, pade: int | None) -> System | list[System]:
    """A model, or a list for a model array."""
    data = outer["Data_"]
    if isinstance(data, np.ndarray):
        return [_system(kind, x, outer, pade) for x in data.ravel(order="F")]
    return _system(kind, data, outer, pade)


def from_octave(kind: str, own: Fields) -> System:
    """An object of Octave's control package, which has no delays."""
    lti = fields_of(own["lti"])
    static = scalar(lti, "tsam") == _OCTAVE_STATIC
    dt = sample_time.ANY_TIME if static else stored_sample_time({"Ts": lti["tsam"]})
    stored = {"InputName": "inname", "OutputName": "outname"}
    stored |= {"InputGroup": "ingroup", "OutputGroup": "outgroup"}
    labels = label_options({key: lti[x] for key, x in stored.items() if x in lti})
    if kind == "ss":
        a, b, c, d, e = (own[key] for key in "abcde")
        return dss(a, b, c, d, e, dt, **labels)
    num, den = (
        _table(own[key], lambda x: np.ravel(fields_of(x)["poly"])) for key in ("num", "den")
    )
    return tf(num, den, dt, **labels)
