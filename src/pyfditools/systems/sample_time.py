"""Sample times that were left unspecified, and the one on which several systems agree."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .. import _arguments as arguments

# Sample times this close differ only by rounding, as 3 * 0.1 and 0.3 do.
_SAME = 1e-12


class _Unspecified(float):
    """A sample time that yields to that of a partner.

    It computes as a plain number, so it passes through every algorithm that copies `dt`.
    """

    def __reduce__(self) -> tuple[type, tuple[float]]:
        # True says the same as we do, and a stored file must not depend on a private class.
        return bool if self else float, (float(self),)


#: ``dt=True`` of python-control and scipy.signal: discrete time, and 1 when alone.
ANY_DISCRETE: float = _Unspecified(1)
#: ``dt=None`` of python-control: either kind of time, and continuous when alone.
ANY_TIME: float = _Unspecified(0)


def is_specified(dt: float) -> bool:
    return not isinstance(dt, _Unspecified)


def decoded(dt: float | None) -> float:
    """From python-control's convention, in which True and None are unspecified."""
    if dt is None:
        return ANY_TIME
    if isinstance(dt, bool | np.bool_) and dt:
        return ANY_DISCRETE
    return float(dt) if is_specified(dt) else dt


def encoded(dt: float) -> float | None:
    """The inverse of `decoded`."""
    return dt if is_specified(dt) else bool(dt) or None


def checked(dt: float | None) -> float:
    """From the argument `dt` of a constructor, where None is continuous time and -1 is True."""
    if dt is None:
        return 0.0
    if arguments.number(dt, "dt") == -1:  # MATLAB's unspecified sample time
        return ANY_DISCRETE
    arguments.number(dt, "dt", 0)
    return decoded(np.asarray(dt, object).item())


def fits(own: float, dt: float) -> bool:
    """Whether a system with the sample time `own` can run at `dt`."""
    if is_specified(own):
        return abs(own - dt) <= _SAME * dt
    return dt > 0 or not own


def imposed(own: float, dt: float) -> float:
    """`dt` if `own` is unspecified and allows it, and else `own`."""
    return dt if not is_specified(own) and fits(own, dt) else own


def described(dt: float) -> str:
    if not is_specified(dt):
        return "dt = 1 (unspecified)" if dt else "continuous time (unspecified)"
    return f"dt = {dt:g}" if dt else "continuous time"


def agreed(times: Mapping[str, float]) -> float:
    """The sample time of several named systems: the first of those that are most definite."""
    first, dt = min(
        times.items(), key=lambda x: (not is_specified(x[1]), x[1] is ANY_TIME), default=("", 0.0)
    )
    for name, other in times.items():
        if not fits(other, dt):
            remedy = (
                "build both with the same dt"
                if dt and other
                else "discretize the continuous one with c2d"
            )
            raise ValueError(
                f"sample times differ: {first} has {described(dt)}, {name} has "
                f"{described(other)}; {remedy}"
            )
    return dt
