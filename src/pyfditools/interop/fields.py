"""The fields that all stored models share: sample time, names and groups."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._matfiles.members import Fields, fields_of
from ..systems import sample_time

#: The value of Ts for an unspecified sample time.
UNSPECIFIED = -1.0


def scalar(own: Fields, key: str) -> float:
    return float(np.ravel(own[key])[0])


def stored_sample_time(own: Fields) -> float:
    dt = scalar(own, "Ts")
    return sample_time.ANY_DISCRETE if dt == UNSPECIFIED else dt


def label_options(labels: Fields, suffix: str = "") -> dict[str, Any]:
    """The names and groups, as keyword arguments of a constructor."""
    options: dict[str, Any] = {}
    for side in ("Input", "Output"):
        groups = fields_of(labels.get(f"{side}Group{suffix}"))
        options[f"{side.lower()}_groups"] = {
            key: np.ravel(x).astype(float) - 1 for key, x in groups.items()
        }
        cell = np.ravel(labels.get(f"{side}Name{suffix}", ()))
        names = ["".join(np.ravel(x)) if np.size(x) else "" for x in cell]
        options[f"{side.lower()}_names"] = names if any(names) else None
    return options
