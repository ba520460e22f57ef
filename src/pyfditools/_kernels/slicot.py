"""The way into slycot."""

from typing import Any

import numpy as np
import slycot
from slycot.exceptions import SlycotError

from .._errors import AccuracyError


def call(routine: str, *args: Any, **options: Any) -> Any:
    """Run a routine on copies of its matrices, and turn its INFO into an exception."""

    def prepared(x: Any) -> Any:
        if not isinstance(x, np.ndarray):
            return x
        # slycot's own LAPACK prints a complaint when it meets an overflow.
        if not abs(x).max(initial=0) < 1e150:
            raise AccuracyError(f"the data are too extreme for SLICOT's {routine.upper()}")
        return np.array(x, order="F")

    try:
        return getattr(slycot, routine)(
            *map(prepared, args), **{key: prepared(x) for key, x in options.items()}
        )
    except SlycotError as error:
        raise AccuracyError(
            f"SLICOT's {routine.upper()} failed with INFO = {error.info}"
        ) from error
