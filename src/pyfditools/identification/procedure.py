"""From healthy logs to a model with its noise, in one call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _arguments as arguments, logs
from .._arguments import Array
from .._errors import UsabilityWarning, warn
from .._kernels.entry import public
from .._storage import stored
from ..logs import LogLike
from ..systems.realization import Realization
from ..systems.signals import Signals
from ..systems.system import System
from . import records, selection, subspace
from .records import Fold, Record
from .subspace import Predictor, Structure

# The last fold has no say in any choice, so that the fit on it is honest.
_FOLDS = 5
# A term of the autoregression needs this many samples, and there are never more terms than this.
_ROWS_PER_TERM, _MOST_TERMS = 5, 400
# No fewer samples than this can be cross-validated.
_LEAST_ROWS = 50
# A signal that moves by less than this share of its size is constant.
_CONSTANT = 1e-12
# A control of which this share of the variance is left unexplained carries nothing of its own.
_DETERMINED = 1e-10
# A control must not follow from so many of its own past values, as a sine or two do.
_EXCITATION = 4


@stored
@dataclass(frozen=True)
class IdentificationInfo:
    """What `identify` chose, and how well that predicts.

    Attributes
    ----------
    order : int
    horizon : int
        How many past samples the states were estimated from.
    feedthrough : bool
        Whether the controls reach the outputs within the same sample.
    fit : ndarray
        For each output, one minus the ratio of the RMS error of the prediction one step ahead to
        the standard deviation: 1 is perfect, and 0 no better than the mean. It is measured on the
        last fifth of the data, with a model that was chosen and fitted without that part. Only
        the scale of each signal and the level of each log come from all data.
    error : ndarray
        That RMS error, in the units of each output.
    samples : int
        How many samples were predicted in the final fit, which takes all data.
    """

    order: int
    horizon: int
    feedthrough: bool
    fit: Array
    error: Array
    samples: int


@stored
class IdentifiedModel(NamedTuple):
    """The model, the outputs and controls around which it holds, and how it was found."""

    sys: System
    y0: Array
    u0: Array
    info: IdentificationInfo


def _read(
    y: object, u: object, controls: Sequence[str] | None, dt: float | None
) -> tuple[list[Array], Signals, Signals, float]:
    """[y u] of each log, and the outputs, controls and sample time of the first."""
    given = logs.several(y, u, None, _LEAST_ROWS)  # no row of a log is this long
    outputs, commands = logs.signals_in(*given[0][:2], controls)
    if not outputs.count:
        raise ValueError("y has no signals; pass the measured outputs")
    if both := set(outputs.names or ()) & set(commands.names or ()):
        raise ValueError(f"{sorted(both)} are in both y and u; pass each signal once")
    inputs, data = logs.grouped(Signals.joined([outputs, commands]), outputs.count), []
    for a, b, _ in given:
        values, _, step = logs.read(a, b, inputs, dt, learning=True, needs_every_sample=True)
        if not (dt := dt or step):
            raise ValueError("the log has no time, so dt must give its sample time")
        data.append(values)
    return data, outputs, commands, float(dt or 0)


def _names(signals: Signals, kind: str) -> tuple[str, ...]:
    return signals.names or tuple(f"{kind} {k}" for k in range(signals.count))


def _scales(data: Sequence[Array], names: Sequence[str]) -> tuple[Array, Array]:
    """The mean and the standard deviation of each signal."""
    moments = []
    for name, column in zip(names, np.vstack(data).T, strict=True):
        x = column[np.isfinite(column)]
        if len(x) < _LEAST_ROWS:
            raise ValueError(
                f"{name!r} has {len(x)} values, which is too little data; "
                f"record at least {_LEAST_ROWS} samples, with time along axis 0"
            )
        if np.ptp(x) <= _CONSTANT * abs(x).max():
            raise ValueError(
                f"{name!r} is constant, so the data has too little excitation; "
                "record a log in which it moves, or leave it out"
            )
        moments.append((x.mean(), x.std()))
    center, spread = np.transpose(moments)
    return center, spread


def _longest_horizon(data: Sequence[Record], width: int, least: int) -> int:
    def needed(horizon: int) -> int:
        return max(_ROWS_PER_TERM * horizon * width, _LEAST_ROWS)

    if (count := records.usable(data, least)) < needed(least):
        raise ValueError(
            f"{count} complete samples are too little data for {width} signals, as this model "
            f"needs {needed(least)}; record more, leave out signals, or ask for a lower order"
        )
    # Short logs must not lose most of their samples to the horizon.
    possible = (
        k for k in selection.HORIZONS if records.usable(data, k) >= max(needed(k), count / 2)
    )
    return max([least, *(k for k in possible if k * width <= _MOST_TERMS)])


def _check_excitation(moments: Array, outputs: int, names: Sequence[str]) -> None:
    width = len(names)
    recent = np.arange(min(len(moments) - 1, (_EXCITATION + 1) * width))

    def follows(j: int, sources: Array) -> bool:
        rows = subspace.regression(moments, np.array([j]), np.r_[sources[sources != j], -1])
        return bool(subspace.covariance(rows, moments).item() < _DETERMINED)

    for j in range(outputs, width):
        if follows(j, recent[recent % width >= outputs]):
            raise ValueError(
                f"{names[j]!r} follows from its own past or from the other controls, so the data "
                "has too little excitation; move each control on its own, as with random steps"
            )
    for j in range(outputs, width):
        # Without noise the plant itself ties a control to the outputs, which is harmless.
        if follows(j, recent) and not all(follows(i, recent[outputs:]) for i in range(outputs)):
            warn(
                f"{names[j]!r} follows exactly from the outputs, so there is too little excitation "
                "to tell the plant from its controller; move the set points while recording",
                UsabilityWarning,
            )


def _fitted(
    folds: Sequence[Fold], candidates: Sequence[tuple[Structure, int]]
) -> tuple[Structure, Predictor, Predictor]:
    """The first candidate with stable predictors, from all folds but the last and from all."""
    known = np.sum([x.moments for x in folds[:-1]], axis=0)
    for form, order in candidates:
        trial, final = (
            subspace.predictor(m, form, subspace.states(m, form)[:order])
            for m in (known, known + folds[-1].moments)
        )
        if trial.is_stable and final.is_stable:
            return form, trial, final
    raise ValueError(
        "no model of these logs has a stable predictor; leave out order, or record more data"
    )


def _innovation_form(model: Predictor, spread: Array, dt: float) -> Realization:
    """From [u, unit noise] to y, in the user's units."""
    p = len(model.c)
    gain, root = model.b[:, :p], np.linalg.cholesky(model.noise)
    c, d = -model.c, np.hstack([-model.d[:, p:-1] / spread[p:], root])
    b = np.hstack([model.b[:, p:-1] / spread[p:], 0 * gain]) + gain @ d
    return Realization(model.a + gain @ c, b, spread[:p, None] * c, spread[:p, None] * d, None, dt)


@public
def identify(
    y: LogLike | Sequence[LogLike],
    u: LogLike | Sequence[LogLike] | None = None,
    *,
    dt: float | None = None,
    controls: str | Sequence[str] | None = None,
    order: int | None = None,
    feedthrough: bool | None = None,
) -> IdentifiedModel:
    """Estimate a linear model and its noise from healthy logs, in open or closed loop.

    Parameters
    ----------
    y, u : array_like, frame, mapping or path, or a list of them
        The outputs and the controls of one log or of several, with a row for each sample and a
        column for each signal. NaN marks a missing value. They are read as by `read_log`, without
        their wild values. A pattern such as ``"healthy/*.csv"`` stands for a list.
    dt : float, optional
        The sample time. By default it is the step of the first log's time.
    controls : str or sequence of str, optional
        The columns of `y` that are controls, if there is no `u`.
    order : int, optional
        The number of states. By default, the least that predicts about as well as any up to 40.
    feedthrough : bool, optional
        Whether the controls reach the outputs within the same sample. By default the data decides.
        Give it if you know it, since a controller that reacts within the sample has the same effect
        on the data.

    Returns
    -------
    sys : System
        Its inputs are the group ``controls``, and then the group ``noise``, with one white noise
        of variance 1 for each output. Its signals take the names of the columns of a frame.
    y0, u0 : ndarray
        The equilibrium of the model that lies nearest to the mean of the data. `sys` relates the
        deviations from it.
    info : IdentificationInfo
        What was chosen, and the fit on data that was not used for it.

    Raises
    ------
    ValueError
        If there is too little data, or a signal has too little excitation: it does not move enough
        on its own to show its effect.

    Notes
    -----
    The predictor-based subspace method of A. Chiuso, The role of vector autoregressive modeling in
    predictor-based subspace identification, Automatica 43, 2007. Horizon, feedthrough and order are
    chosen by cross-validation on the first four fifths of the data. Each signal is scaled by its
    standard deviation, so the result does not depend on its unit. Gaps of up to six samples are
    filled in from the samples around them, and longer ones cut a log in two. Logs of 500 samples or
    more may differ by constant offsets, which do not count as noise.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.dss(0.9, 0.5, 1, dt=1), controls=0, noise_sen=0.1)
    >>> u = np.random.default_rng(0).standard_normal(1000)
    >>> sys, y0, u0, info = fdi.identify(fdi.simulate(sysf, u, noise=1, seed=1).y, u, dt=1)
    >>> info.order, sys.A.round(2), sys.input_names
    (1, array([[0.9]]), ('control 0', 'noise on output 0'))
    """
    dt = None if dt is None else arguments.number(dt, "dt", 0, strict=True)
    order = None if order is None else arguments.integer(order, "order", 1)
    feedthrough = None if feedthrough is None else arguments.flag(feedthrough, "feedthrough")
    data, outputs, commands, dt = _read(y, u, controls, dt)
    p, names = outputs.count, _names(outputs, "output") + _names(commands, "control")

    center, spread = _scales(data, names)
    scaled = records.without_gaps([(x - center) / spread for x in data])
    least = -(-(order or 1) // p)
    lags = _longest_horizon(scaled, len(names), least)
    scaled = subspace.levelled(scaled, Structure(p, commands.count, lags, True, subspace.FLOOR))
    folds = records.folds(scaled, lags, _FOLDS)
    moments = np.sum([x.moments for x in folds], axis=0)
    _check_excitation(moments, p, names)

    form = selection.structure(folds[:-1], p, commands.count, least, feedthrough)
    form, trial, final = _fitted(folds, selection.ranked(folds[:-1], form, order))

    error = np.sqrt(np.square(trial.errors(folds[-1])).mean(axis=0))
    about_mean = subspace.regression(folds[-1].moments, np.arange(p), np.array([-1]))
    fit = 1 - error / np.sqrt(subspace.covariance(about_mean, folds[-1].moments).diagonal())
    info = IdentificationInfo(
        len(final.a), form.horizon, form.feedthrough, fit, error * spread[:p], int(moments[-1, -1])
    )
    noise = Signals(p, tuple(f"noise on {x}" for x in names[:p])).as_group("noise")
    inputs = Signals.joined([Signals(commands.count, names[p:]).as_group("controls"), noise])
    sys = System(_innovation_form(final, spread, dt), inputs, Signals(p, names[:p]))
    point = center + spread * final.equilibrium()
    return IdentifiedModel(sys, point[:p], point[p:], info)
