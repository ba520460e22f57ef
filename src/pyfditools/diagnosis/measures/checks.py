"""The results of a verification, and what counts as passing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ... import _html
from ..._storage import stored
from ...pencils import ranks, regions
from ...systems import display

# A leak of this share of a fault would show in a plot of the residual.
_ALLOWED_RATIO = 1e-3
# What a residual may keep of an initial state. Repeated poles make this less exact than a leak.
_FORGOTTEN = 1e-7
# Times _ALLOWED_RATIO, this bounds an error that counts as a narrow miss.
_NARROW = 1e-2
# No route can do better than a leak at rounding level, so that may be this share of a fault.
_ROUNDING, _UNAVOIDABLE_RATIO = 1e-13, 0.1
_CLEAR = 100  # how far the gain of a fault must stand above the largest leak


@stored
@dataclass(frozen=True)
class FilterCheck:
    """The verification of one filter.

    The residual is the filter's output, and a leak is its response to an input that it should
    ignore. `leaks`, `gains`, `mismatch` and `memory` have no unit. Each is the largest response of
    the residual on a frequency grid, divided by the filter's peak gain and by the response of the
    filter's inputs [y; u]. So 1e-16 is perfect cancellation, and 1 is none.

    Attributes
    ----------
    order : int
        The number of states.
    stable : bool
        Whether the filter is proper, and its slowest pole decays within a million times the
        plant's slowest time constant.
    leaks : mapping of str to float
        The response to each input that should be ignored. All must be below 1e-8.
    gains : mapping of str to float
        The response to each fault that should be seen. All must exceed 1e-8, and 100 times the
        leaks.
    mismatch : float
        How far the returned R is from the filter's true response on the plant, Q [G; I 0]. It must
        be below 1e-8.
    memory : float
        The lasting response to the initial state of the plant's integrators, oscillators and
        unstable modes. It must be below 1e-7, or a healthy residual would not return to zero.
    gap : float
        The fault-to-noise gap: the peak gain of the weakest fault, or its least gain at `FDFreq`,
        over the peak gain of the noise, in your units and on the grid. Infinite if no noise reaches
        the residual.
    slowest_pole : complex or None
        The pole that decays last, in s or z; None without states.
    filter_gain : float
        The filter's peak gain from [y; u], in your units.
    """

    order: int
    stable: bool
    leaks: Mapping[str, float] = field(default_factory=dict)
    gains: Mapping[str, float] = field(default_factory=dict)
    mismatch: float = 0.0
    _peak_ratio: float = field(default=0.0, repr=False)
    memory: float = 0.0
    gap: float = np.nan
    slowest_pole: complex | None = None
    filter_gain: float = np.nan
    _ratio: float = field(default=0.0, repr=False)  # of leak to fault, frequency by frequency
    _overall_ratio: float = field(default=np.inf, repr=False)  # the same, by their peaks
    _discrete: bool = field(default=False, repr=False)
    _allowed_ratio: float = field(default=_ALLOWED_RATIO, repr=False)

    @property
    def leak(self) -> float:
        """The largest response to an input that should be ignored."""
        return max(self.leaks.values(), default=0.0)

    @property
    def gain(self) -> float:
        """The gain of the weakest fault."""
        return min(self.gains.values(), default=np.inf)

    @property
    def leak_to_fault(self) -> float:
        """The largest leak over the response to the weakest fault. It must be below 1e-3.

        Each input is sized to move the outputs alike. At a frequency where all faults respond less
        than that, the leak is compared with the strongest of them there.
        """
        return max(self._ratio, _leak_over_gain(self))

    @property
    def problems(self) -> list[str]:
        """Why the filter fails, if it does."""
        least = max(ranks.NEGLIGIBLE, _CLEAR * min(self.leak, ranks.NEGLIGIBLE))
        found = [] if self.stable else ["it is not stable"]
        found += [
            f"{key} leaks by {x:.1e} into the residual"
            for key, x in self.leaks.items()
            if not x < ranks.NEGLIGIBLE
        ]
        found += [
            f"{key} reaches the residual with a relative gain of only {x:.1e}"
            for key, x in self.gains.items()
            if not x > least
        ]
        if not self._ratio < self._allowed_ratio:
            found.append(
                f"its response to an input that it should ignore is {self._ratio:.2g} times that "
                "to a fault"
            )
        if not self.memory < _FORGOTTEN:
            found.append("it does not forget the initial state of the plant's undamped modes")
        if not self.mismatch < ranks.NEGLIGIBLE:
            found.append(
                f"its response on the plant differs from R by a relative {self.mismatch:.1e}"
            )
        return found

    @property
    def passed(self) -> bool:
        """Whether there are no problems."""
        return not self.problems


def _leak_over_gain(check: FilterCheck) -> float:
    return check.leak / min(check.gain, 1.0) if check.gain else np.inf


def rounding_ratio(check: FilterCheck) -> float:
    """Leak to fault by peaks alone. Unlike `leak_to_fault`, it tells how well a route did."""
    return max(check._peak_ratio, _leak_over_gain(check))


def overall_ratio(check: FilterCheck) -> float:
    """As `leak_to_fault`, but a leak where the faults have faded counts no more than any other."""
    return max(check._overall_ratio, _leak_over_gain(check))


def nearly_passed(check: FilterCheck) -> bool:
    """Whether a filter misses a tolerance only by so little that it would still do its job."""
    allowed = max(check._allowed_ratio, _UNAVOIDABLE_RATIO * (check.leak < _ROUNDING))
    sound = check.stable and check.gain > 0 and check.leak_to_fault < allowed
    narrow = _ALLOWED_RATIO * min(check.gain, _NARROW)
    exact = check.mismatch < max(narrow, ranks.NEGLIGIBLE)
    return sound and exact and check.memory < max(narrow, _FORGOTTEN)


def with_accepted_leak(check: FilterCheck, ratio: float) -> FilterCheck:
    """For a filter that only attenuates its leak, which then must be smaller than each fault."""
    return replace(check, _ratio=ratio, _allowed_ratio=1.0)


def _cells(check: FilterCheck) -> list[str]:
    """The row of one filter in the table of a verification."""

    def extreme(values: Mapping[str, float], value: float) -> str:
        return next((f"{x:.1e} {key}" for key, x in values.items() if x == value), "-")

    cells = extreme(check.leaks, check.leak), extreme(check.gains, check.gain)
    return [
        str(check.order),
        "yes" if check.stable else "NO",
        *cells,
        f"{check.gap:.3g}" if np.isfinite(check.gap) else "-",
        "-" if check.slowest_pole is None else regions.describe(check.slowest_pole),
        "-" if np.isnan(check.filter_gain) else f"{check.filter_gain:.3g}",
        "ok" if check.passed else "FAILED",
    ]


@stored
@dataclass(frozen=True, repr=False)
class Verification:
    """The verification of a filter or a bank. It prints as a table, and is true if it passed.

    The table has a row for each filter. Its largest leak is the response to an input that it should
    ignore, and should be near rounding. The response to its weakest fault should be far above that.
    The gap is that fault's gain over the noise's. `FilterCheck` has the exact definitions.

    Attributes
    ----------
    filters : tuple of FilterCheck or None
        One for each filter; None where none was designed.
    """

    filters: tuple[FilterCheck | None, ...]

    @property
    def _checks(self) -> list[FilterCheck]:
        return [check for check in self.filters if check]

    @property
    def passed(self) -> bool:
        """Whether every filter passed."""
        return all(check.passed for check in self._checks)

    @property
    def stable(self) -> bool:
        """Whether every filter is stable."""
        return all(check.stable for check in self._checks)

    @property
    def leak(self) -> float:
        """The largest leak of any filter."""
        return max((check.leak for check in self._checks), default=0.0)

    @property
    def gain(self) -> float:
        """The gain of the weakest fault in any filter."""
        return min((check.gain for check in self._checks), default=np.inf)

    @property
    def leak_to_fault(self) -> float:
        """The largest ratio of a leak to the response to a fault, in any filter."""
        return max((check.leak_to_fault for check in self._checks), default=0.0)

    @property
    def gap(self) -> float:
        """The least fault-to-noise gap of any filter."""
        return min((check.gap for check in self._checks), default=np.inf)

    @property
    def slowest_pole(self) -> complex | None:
        """The pole that decays last, of any filter."""
        poles = [x for check in self._checks if (x := check.slowest_pole) is not None]
        discrete = any(check._discrete for check in self._checks)
        return max(poles, key=lambda x: regions.abscissa(x, discrete), default=None)

    @property
    def filter_gain(self) -> float:
        """The largest peak gain of any filter."""
        return max((check.filter_gain for check in self._checks), default=0.0)

    def __bool__(self) -> bool:
        return self.passed

    def _rows(self) -> list[list[str]]:
        header = [
            "filter",
            "order",
            "stable",
            "largest leak",
            "weakest fault",
            "gap",
            "slowest pole",
            "filter gain",
            "verdict",
        ]
        return [
            header,
            *([str(i), *_cells(check)] for i, check in enumerate(self.filters) if check),
        ]

    def __repr__(self) -> str:
        return display.table(self._rows())

    def _repr_html_(self) -> str:
        return _html.table(self._rows())
