"""The way into SLICOT, through slycot or our own signatures. No INFO or IWARN goes unchecked."""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
import slycot
from slycot.exceptions import SlycotError

from .._errors import AccuracyError
from . import _compiled  # type: ignore[attr-defined]

# Products of larger entries overflow, on which slycot's own LAPACK prints a complaint.
_LARGEST_ENTRY = 1e150

_REMEDY = "split that mode off with gsdec, or damp it"
_UNSTABLE = f"a pole is unstable, or within rounding of the stability boundary; {_REMEDY}"
_SINGULAR = f"a pole is within rounding of the stability boundary; {_REMEDY}"
_CAUSES = {
    ("ab09ad", 2): _UNSTABLE,
    ("ab09dd", 1): _SINGULAR,
    ("ab13bd", 3): _SINGULAR,
    ("ab13bd", 4): _SINGULAR,
    ("ab13bd", 6): _UNSTABLE,
    ("mb03kd", 1): "multipliers lie too close to be separated; select all of them, or none",
    ("sb03od", 1): _SINGULAR,
    ("sb03od", 2): _UNSTABLE,
}


def check(routine: str, info: int, iwarn: int = 0) -> None:
    """Raise unless the routine succeeded without reservation."""
    if not (info or iwarn):
        return
    code = f"INFO = {info}" if info else f"IWARN = {iwarn}"
    failure = f"SLICOT's {routine.upper()} failed with {code}"
    if cause := _CAUSES.get((routine, info)):
        raise AccuracyError(f"{failure}: {cause}")
    raise AccuracyError(f"{failure}; rescale the model, or remove its redundant states")


def _prepared(routine: str, x: object) -> object:
    if not isinstance(x, np.ndarray):
        return x
    x = np.array(x, order="F")
    if not np.vdot(x.T, x.T) < _LARGEST_ENTRY**2:
        raise AccuracyError(
            f"the data are too extreme for SLICOT's {routine.upper()}; rescale the model"
        )
    return x


@functools.cache
def _checked(routine: str) -> Callable[..., Any]:
    """A private copy of slycot's function, which hands INFO and IWARN to `check`.

    slycot reports some failures as warnings. Catching those, or patching slycot itself, would
    change the state of the whole process, under the feet of other threads.
    """

    def report(status: int | tuple[int, int], *_: object, **__: object) -> None:
        iwarn, info = (0, status) if isinstance(status, int) else status
        check(routine, info, iwarn)

    original = getattr(slycot, routine)
    names = original.__globals__ | {"raise_if_slycot_error": report}
    return FunctionType(original.__code__, names, routine, original.__defaults__)


def call(routine: str, *args: object, **options: object) -> Any:
    """Run a function of slycot on copies of its matrices. A nonzero INFO or IWARN raises."""
    prepared = functools.partial(_prepared, routine)
    try:
        # slycot divides by the BETA of infinite eigenvalues, and rounds them to single precision.
        with np.errstate(all="ignore"):
            return _checked(routine)(
                *map(prepared, args), **{key: prepared(x) for key, x in options.items()}
            )
    except SlycotError as error:  # from the checks that slycot makes before the call
        check(routine, error.info)
        raise


def call_compiled(routine: str, *args: object) -> list[Any]:
    """Run a routine by our own signature, whose last output is INFO. Return the others."""
    *results, info = getattr(_compiled, routine)(*(_prepared(routine, x) for x in args))
    check(routine, info)
    return results
