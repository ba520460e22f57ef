"""The ways to turn the norm of a residual into a level that meets a threshold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _arguments as arguments
from ..._arguments import Array
from ..._storage import stored

METHODS = "narendra", "rms", "cusum"
_OWNERS = {
    "alpha": "narendra",
    "beta": "narendra",
    "gamma": "narendra",
    "window": "rms",
    "drift": "cusum",
}


def for_each(value: object, name: str, count: int, what: str) -> Array:
    """One number for all, or one for each."""
    values = arguments.real_array(value, name)
    if values.size not in (1, count) or np.squeeze(values).ndim > 1:
        raise ValueError(
            f"{name} must be one number or one for each of the {count} {what}, not shape "
            f"{values.shape}"
        )
    return np.resize(values, count)


def positive(
    value: object, name: str, count: int, what: str = "filters", zero: bool = False
) -> Array:
    values = for_each(value, name, count, what)
    if (values < 0 if zero else values <= 0).any():
        raise ValueError(f"{name} must be {'zero or ' * zero}positive, but holds {values.min():g}")
    return values


@stored
@dataclass(frozen=True)
class Evaluation:
    """`weights` has a row for each filter: alpha, beta and gamma, or the drift and two zeros."""

    method: str
    weights: Array
    window: int = 0
    free_drift: bool = False  # calibration chooses it

    @classmethod
    def checked(cls, method: str | None, count: int, **given: object) -> Evaluation:
        method = arguments.choice(method, "evaluation", METHODS)
        given = {key: x for key, x in given.items() if x is not None}
        for key in given:
            if _OWNERS[key] != method:
                raise ValueError(
                    f"{key} belongs to evaluation={_OWNERS[key]!r}, not {method!r}; "
                    "leave it out, or choose that evaluation"
                )
        values = {"alpha": 0, "beta": 1, "gamma": 0.9, "window": 20, "drift": 0} | given
        alpha, beta, gamma, drift = (
            positive(values[key], key, count, zero=True)
            for key in ("alpha", "beta", "gamma", "drift")
        )
        if (gamma >= 1).any() or not (alpha + beta).all():
            raise ValueError("gamma must be below 1, and alpha or beta above 0")
        if method == "cusum":
            return cls(method, np.outer(drift, [1, 0, 0]), 0, "drift" not in given)
        window = arguments.integer(values["window"], "window", 1, 10**7)
        return cls(method, np.column_stack([alpha, beta, gamma]), window * (method == "rms"))

    @property
    def code(self) -> int:
        return METHODS.index(self.method)

    @property
    def gain(self) -> Array:
        """The level that a norm of 1 settles to. CUSUM does not settle, and is given 1."""
        alpha, beta, gamma = self.weights.T
        return alpha + beta / (1 - gamma) if self.method == "narendra" else np.ones(len(alpha))

    @property
    def memory(self) -> float:
        """The samples that a level remembers. That of CUSUM has no bound, and is given 20."""
        if self.method == "narendra":
            return float(1 / (1 - self.weights[:, 2].max()))
        return self.window or 20

    def with_drift(self, drift: Array) -> Evaluation:
        return Evaluation(self.method, np.outer(drift, [1, 0, 0]), 0, self.free_drift)

    def critical_norms(self, thresholds: Array) -> Array:
        """The constant norms above which an alarm comes sooner or later."""
        return self.weights[:, 0] if self.method == "cusum" else thresholds / self.gain
