"""Whether an engineer could use a filter that is right, and what to change if not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arguments import TINY
from ..model.options import Options
from ..model.yardstick import FAST, SLOW, USABLE, Yardstick
from .verification import DrivenFilter

# The poles that a filter really gets may cost it part of the efficiency that its rows promised.
_NOISY = USABLE / 3
# A fault whose gain at FDFreq is below this share of its peak shows little but its transient.
_FADING = 3e-4


class Usability(NamedTuple):
    efficiency: float = 1.0
    usable: bool = True  # as far as other rows or poles could help
    complaints: tuple[str, ...] = ()


def pole_complaints(loop: DrivenFilter, option: str = "sdeg or poles") -> list[str]:
    """`option` names what would move a slow pole."""
    model, found = loop.model, []
    if loop.decay < SLOW * model.least_damping:
        own, plant = (1 / (x * model.rate_unit) for x in (loop.decay, model.least_damping))
        found.append(
            f"the filter has a time constant of {own:.3g}, while the plant's longest is "
            f"{plant:.3g}, so the residual will settle late; pass {option} to speed it up"
        )
    fastest = abs(loop.poles).max(initial=0)
    if not model.discrete and fastest > FAST * model.speeds[-1]:
        found.append(
            f"the filter has a pole at {fastest * model.time:.3g} radians per unit of time, while "
            f"the plant's fastest is at {model.speeds[-1] * model.time:.3g}, so it will amplify "
            "fast noise; declare more sensor noise, or pass slower poles"
        )
    return found


def _remedy(options: Options) -> str:
    if options.h is not None:
        return f"change {options.h_name}, or leave it out"
    if not options.free_poles:
        return "move sdeg or poles toward the plant's own poles, or leave them out"
    if options.minimal and not options.usable:
        return "leave out minimal=True, to allow a higher order"
    return "try afdsyn with minimal=False, or slower poles, or add a sensor"


def usability(loop: DrivenFilter, yardstick: Yardstick, options: Options) -> Usability:
    """Poles that the user chose draw no complaint, but what they do to the faults does."""
    model, wanted = loop.model, yardstick.wanted
    complaints = pole_complaints(loop) if options.free_poles else []
    if not wanted:
        return Usability(1.0, not complaints, tuple(complaints))
    gains = yardstick.gains(loop.whole)
    efficiency = float(yardstick.worst(gains))
    usable, share = efficiency >= _NOISY and not complaints, efficiency
    if model.has_sensor_noise:  # the user's sizes of the faults then mean something too
        units = model.units[model.columns(wanted)]
        own, best = ((x.max(axis=0) * units).min() for x in (gains, yardstick.best))
        share = min(share, own / (best + TINY))
    if share < _NOISY:
        complaints.append(
            "the filter's fault-to-noise gap (the gain of the weakest fault over that of the "
            f"noise) is only {share:.1e} of the best that the sensors allow, so noise will hide a "
            f"fault; {_remedy(options)}"
        )
    if loop.strong:
        shares = gains[-loop.strong :].min(axis=0) / (gains.max(axis=0) + TINY)
        if faded := np.array(wanted)[shares < _FADING].tolist():
            complaints.append(
                f"at FDFreq, the response to {model.name_faults(faded)} is only "
                f"{shares.min():.1e} of its peak, so an alarm may end while the fault lasts; pass "
                "slower poles, or add a sensor"
            )
    return Usability(efficiency, usable, tuple(complaints))
