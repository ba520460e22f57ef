"""What the objects and containers of a MAT-file hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

#: The properties of an object or the fields of a struct. Only the file knows their types.
Fields: TypeAlias = Mapping[str, Any]


def fields_of(value: object) -> Fields:
    """Of an object or a scalar struct. Anything else has none."""
    if isinstance(properties := getattr(value, "properties", None), Mapping):
        return properties
    if isinstance(value, np.ndarray) and value.size:
        return {key: np.asarray(value)[key].flat[0] for key in value.dtype.names or ()}
    return {}
