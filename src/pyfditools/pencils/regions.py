"""Stability regions, and the places to which poles are sent."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import SQRT_EPS, Array
from .._errors import warn

#: The rounding in a balanced model. It scatters a k-fold root by its k-th root.
ROOT_PERTURBATION = 1e-13
# Computed eigenvalues cannot be told from the boundary more finely than this.
_NARROWEST_BAND = 1e-12
# Only roots this close to the boundary can be the scatter of a multiple root on it.
_NEAR_BOUNDARY = 1e-2
# A root of higher multiplicity scatters too far to be recognized.
_MOST_MULTIPLICITY = 6
# Power sums below this show that a cluster is a regular polygon, as such scatter is.
_POLYGON_DEFECT = 1e-12
# Poles that a user computed are conjugate only up to this relative error.
_CONJUGATE_MISMATCH = 1e-10
# A pole that is meant to lie on a bound may pass it by this much relative rounding.
_BOUND_SLACK = 1e-14
# The default modulus of a moved pole, as in DSTOOLS.
_DISCRETE_DEGREE = 0.95
# The default real part of a moved pole, as in DSTOOLS.
_CONTINUOUS_DEGREE = -0.05


@overload
def abscissa(values: Array, discrete: bool) -> Array: ...
@overload
def abscissa(values: complex, discrete: bool) -> float: ...
def abscissa(values: Array | complex, discrete: bool) -> Array | float:
    """What stability is judged by: the modulus in discrete time, else the real part."""
    return cast("Array | float", np.abs(values) if discrete else np.real(values))


@overload
def excess(values: Array, discrete: bool) -> Array: ...
@overload
def excess(values: complex, discrete: bool) -> float: ...
def excess(values: Array | complex, discrete: bool) -> Array | float:
    """The signed distance from the stability boundary, positive on the unstable side."""
    return abscissa(values, discrete) - discrete


def band(offset: float | None, time: float) -> float:
    """The half-width of the boundary, in a unit of time. By default it shrinks for a slow model."""
    return max(SQRT_EPS / max(time, 1), _NARROWEST_BAND) if offset is None else offset / time


def sides(values: Array, discrete: bool, width: float) -> Array:
    """For each root of a balanced model: -1 if stable, 0 if on the boundary, 1 if unstable.

    Rounding scatters a k-fold root by eps^(1/k), but leaves the mean of the cluster in place.
    """
    distance = excess(values, discrete)
    result = np.where(abs(distance) <= width, 0, np.sign(distance)).astype(int)
    for i in (abs(distance) < _NEAR_BOUNDARY).nonzero()[0]:
        nearest = np.argsort(abs(values - values[i]))
        for k in range(2, min(len(values), _MOST_MULTIPLICITY) + 1):
            cluster = values[nearest[:k]]
            center, spread = cluster.mean(), distance[nearest[:k]]
            # The scatter is a regular polygon, so the sums of its powers vanish.
            scatter = (cluster - center) / max(abs(center), 1)
            sums = (scatter[:, None] ** np.arange(2, k + 1)).sum(axis=0)
            tight = (
                abs(scatter).max() <= ROOT_PERTURBATION ** (1 / k)
                and abs(sums).max() <= _POLYGON_DEFECT
            )
            if (
                tight
                and abs(excess(center, discrete)) <= width
                and spread.min() <= 0 <= spread.max()
            ):
                result[nearest[:k]] = 0
    return result


def default_margin(discrete: bool) -> float:
    return discrete - SQRT_EPS


def default_degree(discrete: bool) -> float:
    return _DISCRETE_DEGREE if discrete else _CONTINUOUS_DEGREE


def stability_bound(value: object, name: str, discrete: bool) -> float | None:
    """Check a bound on the real part, or on the modulus, of stable poles."""
    if value is None:
        return None
    bound = arguments.number(value, name)
    if not (0 if discrete else -np.inf) <= bound <= default_margin(discrete):
        meaning = "a modulus in [0, 1) in discrete" if discrete else "negative in continuous"
        raise ValueError(
            f"{name} must be {meaning} time, and at least 1.5e-8 inside the stability boundary, "
            f"but is {bound:g}"
        )
    return bound


def conjugate_set(value: object, name: str = "poles") -> tuple[complex, ...]:
    """Check a self-conjugate list, and return it with each pair stated once, by its upper half."""
    if value is None:
        return ()
    poles = arguments.complex_array(value, name).ravel()
    upper, lower = np.sort(poles[poles.imag > 0]), list(poles[poles.imag < 0].conj())
    for pole in upper:
        distances = [abs(pole - other) for other in lower]
        if min(distances, default=np.inf) > _CONJUGATE_MISMATCH * abs(pole):
            raise _unpaired(name, pole)
        del lower[int(np.argmin(distances))]
    if lower:
        raise _unpaired(name, lower[0].conjugate())
    return tuple(complex(pole) for pole in poles if pole.imag >= 0)


def _unpaired(name: str, pole: complex) -> ValueError:
    return ValueError(
        f"{name} holds {pole:g} without its complex conjugate; add {pole.conjugate():g}, or make "
        "the pole real"
    )


def require_within(poles: tuple[complex, ...], sdeg: float | None, discrete: bool) -> None:
    """Without `sdeg`, the poles only have to be stable."""
    bound = default_margin(discrete) if sdeg is None else sdeg
    for pole in poles:
        if abscissa(pole, discrete) > bound + _BOUND_SLACK * abs(bound):
            measure = "modulus" if discrete else "real part"
            if sdeg is None:
                raise ValueError(
                    f"poles must be stable, but {describe(pole)} is not; in "
                    f"{'discrete' if discrete else 'continuous'} time, give each pole a {measure} "
                    f"below {int(discrete)}"
                )
            raise ValueError(
                f"poles holds {describe(pole)}, whose {measure} is above sdeg = {sdeg:g}; move "
                "that pole, or change sdeg"
            )


def describe(pole: complex) -> str:
    return f"{pole.real + 0.0:.6g}" if pole.imag == 0 else f"{pole:.6g}"


def with_conjugates(poles: ArrayLike) -> Array:
    upper = np.array(poles, complex)
    return np.concatenate([upper, upper[upper.imag > 0].conj()])


@dataclass(frozen=True)
class Dynamics:
    """Which poles move, and where to.

    Poles beyond `margin` move: to `poles` (one of each conjugate pair) while any are left, and then
    to the real part or modulus `degree`. If that is None, the rest stay.
    """

    discrete: bool
    margin: float
    degree: float | None
    poles: tuple[complex, ...] = ()

    @classmethod
    def stabilizing(
        cls, discrete: bool, smarg: object = None, sdeg: object = None, poles: object = None
    ) -> Dynamics:
        """From users' options, where every pole has to end up stable."""
        margin = stability_bound(smarg, "smarg", discrete)
        degree = stability_bound(sdeg, "sdeg", discrete)
        targets = conjugate_set(poles)
        require_within(targets, None, discrete)
        if degree is None:
            degree = default_degree(discrete) if margin is None else margin
        return cls(
            discrete, default_margin(discrete) if margin is None else margin, degree, targets
        )

    @classmethod
    def optional(cls, discrete: bool, sdeg: object, poles: object) -> Dynamics | None:
        """From users' options, where free poles may also stay as they fall."""
        degree, targets = stability_bound(sdeg, "sdeg", discrete), conjugate_set(poles)
        if degree is None:
            return cls(discrete, -np.inf, None, targets) if targets else None
        require_within(targets, degree, discrete)
        return cls(discrete, degree, degree, targets)

    @property
    def leaves_rest(self) -> bool:
        """Whether poles stay once the targets are used up."""
        return self.degree is None

    def unwanted(self, values: Array) -> Array:
        """Which poles move although they are within the margin."""
        return np.zeros(len(values), bool)

    def moving(self, values: Array, greedy: bool = False) -> Array:
        """Which of these poles move. With `greedy`, enough of the slowest to use up `poles`."""
        level = abscissa(values, self.discrete)
        bad = (level > self.margin) | self.unwanted(values)
        if greedy and self.poles and len(values):
            bad |= level >= np.sort(level)[-min(len(with_conjugates(self.poles)), len(level))]
        return bad

    def in_time_unit(self, time: float) -> Dynamics:
        """For the same system with its poles divided by `time`."""
        degree = None if self.degree is None else self.degree / time
        return Dynamics(
            self.discrete, self.margin / time, degree, tuple(p / time for p in self.poles)
        )

    def edge(self, value: complex) -> complex:
        """Where a pole goes without a target. A pair keeps its imaginary part, or its angle."""
        if self.degree is None or abscissa(value, self.discrete) <= min(self.margin, self.degree):
            return value
        if not self.discrete:
            return complex(self.degree, value.imag)
        return self.degree * (value / abs(value) if value else 1)


class Targets:
    """The targets of a `Dynamics` that are still unused."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.reals = [pole for pole in dynamics.poles if not pole.imag]
        self.pairs = [pole for pole in dynamics.poles if pole.imag]

    def __bool__(self) -> bool:
        return bool(self.reals or self.pairs)

    @property
    def only_pairs(self) -> bool:
        return bool(self.pairs and not self.reals)

    def take(self, values: Array) -> list[complex]:
        """New places for one real eigenvalue, or for two that are real or conjugate."""
        first = complex(values[0].real, abs(values[0].imag))
        if len(values) == 1 and self.only_pairs:
            warn(
                "a single real pole has to move, but poles has only complex pairs left, so it "
                "goes to sdeg; add a real value to poles to choose its place"
            )
        if len(values) == 2 and self.pairs:
            pole = _pop_nearest(self.pairs, first)
            return [pole, pole.conjugate()]
        if len(values) == 2 and first.imag and not self.reals:
            pole = self.dynamics.edge(first)
            return [pole, pole.conjugate()]
        return [self._take_real(complex(value)) for value in values]

    def assign(self, poles: Array, greedy: bool) -> list[complex]:
        """Where these poles end up. Both lists hold one of each conjugate pair."""
        moving = self.dynamics.moving(with_conjugates(poles), greedy)[: len(poles)]
        result = [complex(pole) for pole in poles[~moving]]
        queue = sorted(poles[moving], key=lambda pole: (bool(pole.imag), -abs(pole)))
        while queue:
            pole = queue.pop()
            group = [pole, pole.conjugate()] if pole.imag else [pole]
            if not pole.imag and self.only_pairs and queue:
                group.append(queue.pop())
            spare = not self.dynamics.moving(np.array(group)).any() and not self.fits(len(group))
            result += [p for p in (group if spare else self.take(np.array(group))) if p.imag >= 0]
        return result

    def fits(self, count: int) -> bool:
        """Whether there are targets for one real eigenvalue, or for two."""
        return len(self.reals) >= count or (count == 2 and bool(self.pairs))

    def _take_real(self, value: complex) -> complex:
        if self.reals:
            return _pop_nearest(self.reals, value)
        if value.imag and self.dynamics.degree is None:  # its mate took the last target
            return complex(default_degree(self.dynamics.discrete))
        return self.dynamics.edge(complex(value.real))


def _pop_nearest(poles: list[complex], value: complex) -> complex:
    return poles.pop(int(np.argmin([abs(pole - value) for pole in poles])))
