"""Time delays as states: shift registers in discrete time, Padé approximants in continuous time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import Array
from .._kernels.entry import public
from . import sample_time
from .realization import Realization, diagonal
from .system import System

#: Delays that differ by fewer samples than this differ by rounding, as 0.3 and 3 * 0.1 do.
SAME_INSTANT = 1e-9
# A dense A for more states takes gigabytes, and usually means a delay in the wrong unit.
_MOST_STATES = 10_000


def checked_delays(value: object, name: str, count: int | None = None) -> Array:
    """A delay for each channel. One number serves all, and None is zero."""
    times = arguments.real_array(0 if value is None else value, name)
    if sum(size != 1 for size in times.shape) > 1:
        raise ValueError(f"{name} must be a number or a vector, not of shape {times.shape}")
    if (times < 0).any():
        raise ValueError(f"{name} must be at least 0, not {times.min():g}")
    if count is not None and times.size not in (1, count):
        raise ValueError(f"{name} has {times.size} entries; give one, or {count}, one per signal")
    return np.broadcast_to(times.ravel(), times.size if count is None else count)


def in_samples(times: Array, dt: float) -> tuple[Array, Array]:
    """The whole samples, and the fractions of a sample that remain."""
    samples = times / dt
    whole = np.floor(samples + SAME_INSTANT)
    return whole, np.where(samples - whole > SAME_INSTANT, samples - whole, 0)


def _check_size(states: float) -> None:
    if states > _MOST_STATES:
        raise ValueError(
            f"the delays would take {states:.6g} states, and the limit is {_MOST_STATES}; check "
            "their unit, or use a longer sample time or a lower order"
        )


def _joined(channels: list[Realization], dt: float) -> Realization:
    return diagonal(channels) if channels else Realization.identity(0, dt)


def shifts(samples: Array, dt: float) -> Realization:
    """diag(z^-k) for whole numbers k."""
    _check_size(samples.sum())
    registers = [
        Realization(np.eye(k, k=1), np.eye(k, 1, 1 - k), np.eye(1, k), np.eye(1) * (not k), dt=dt)
        for k in map(int, samples)
    ]
    return _joined(registers, dt)


def _approximant(time: float, order: int) -> Realization:
    """(1 - T) / (1 + T), where T is the continued fraction of tanh(s time / 2), cut short."""
    if not time:
        return Realization.identity(1, 0.0)
    couplings = (4.0 * np.arange(1, order) ** 2 - 1) ** -0.5
    ladder = np.diag(couplings, 1) - np.diag(couplings, -1)
    ladder[0, 0] = -1
    # The ladder realizes the function of 2 / (s time), and inverting it leads back to s.
    a, gain = np.linalg.inv(ladder), 2 / np.sqrt(time)
    return Realization(2 / time * a, gain * a[:, :1], gain * a[:1], np.eye(1) * (-1) ** order)


def approximants(times: Array, order: int) -> Realization:
    """The Padé approximant of diag(exp(-s t))."""
    _check_size(order * int(np.count_nonzero(times)))
    return _joined([_approximant(time, order) for time in times], 0.0)


@public
def delay(time: ArrayLike, dt: float | None = 0, *, order: int | None = None) -> System:
    """Build a time delay: exact in discrete time, a Padé approximant in continuous time.

    Parameters
    ----------
    time : float or sequence of float
        The delay, in the unit of `dt`. A sequence gives a diagonal system, with a delay for each
        channel. ``G * delay(...)`` delays the inputs of G, and ``delay(...) * G`` its outputs.
    dt : float or True, optional
        The sample time, of which `time` must be a multiple; 0 for continuous time. True leaves it
        unspecified, and `time` then counts samples.
    order : int, optional
        The order of the approximant. Continuous time needs it, and discrete time refuses it. The
        phase is right within a degree up to the frequency ``order / time``, from order 3 on.

    Returns
    -------
    System
        It has a state for each sample of delay, or `order` states for each delayed channel.

    See Also
    --------
    c2d : Samples a plant with delays exactly, also for fractions of a sample.

    Notes
    -----
    The approximant is all-pass, with numerator and denominator of equal degree. It is realized
    from Lambert's continued fraction for tanh(s time / 2), which forms no polynomial and so stays
    accurate at high orders. For the approximant see G. Golub and C. Van Loan, Matrix Computations,
    on the matrix exponential.

    Examples
    --------
    >>> fdi.delay(0.3, dt=0.1)(2).real
    array([[0.125]])
    >>> fdi.delay(0.5, order=1).poles().real
    array([-4.])
    """
    times, step = (
        checked_delays(arguments.real_array(time, "time"), "time"),
        sample_time.checked(dt),
    )
    if not step:
        if order is None:
            raise ValueError(
                "a delay in continuous time has no exact model of finite order; give the order of "
                "a Padé approximant as order=..., or a sample time as dt=..."
            )
        return System(approximants(times, arguments.integer(order, "order", 1)))
    if order is not None:
        raise ValueError("a delay in discrete time is exact; leave order out")
    whole, fractions = in_samples(times, step)
    if fractions.any():
        raise ValueError(
            f"time {times[fractions > 0][0]:.12g} is no multiple of dt = {step:g}; round it, or "
            "sample the continuous plant with c2d(sys, dt, input_delay=time)"
        )
    return System(shifts(whole, step))
