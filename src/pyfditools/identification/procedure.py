"""From healthy logs to a model with its noise, in one call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .. import _arguments as arguments, logs
from .._arguments import Array
from .._kernels.entry import public
from .._storage import stored
from ..logs import LogLike
from ..systems.realization import Realization
from ..systems.signals import Signals
from ..systems.system import System
from .assessment import IdentificationInfo, assessed
from .study import LEAST_ROWS, Study

# The work grows with the cube of their number.
_MOST_SIGNALS = 1000


@stored
class IdentifiedModel(NamedTuple):
    """The model, the outputs and controls around which it holds, and how it was found."""

    sys: System
    y0: Array
    u0: Array
    info: IdentificationInfo


class Healthy(NamedTuple):
    """[y u] of each log, and the signals and the sample time that they share."""

    data: list[Array]
    outputs: Signals
    controls: Signals
    dt: float

    @classmethod
    def read(
        cls, y: object, u: object, controls: Sequence[str] | None, dt: float | None
    ) -> Healthy:
        """The first log sets the signals, and the sample time unless that is given."""
        dt = None if dt is None else arguments.number(dt, "dt", 0, strict=True)
        given = logs.several(y, u, None, LEAST_ROWS)  # no row of a log is this long
        outputs, commands = logs.signals_in(*given[0][:2], controls)
        if not outputs.count:
            raise ValueError("y has no signals; pass the measured outputs")
        if both := set(outputs.names or ()) & set(commands.names or ()):
            raise ValueError(f"{sorted(both)} are in both y and u; pass each signal once")
        if (count := outputs.count + commands.count) > _MOST_SIGNALS:
            raise ValueError(
                f"the log has {count} signals, and the limit is {_MOST_SIGNALS}; check that time "
                "runs along axis 0, or split the plant into parts"
            )
        inputs, data = logs.grouped(Signals.joined([outputs, commands]), outputs.count), []
        for a, b, _ in given:
            values, _, step = logs.read(a, b, inputs, dt, learning=True, needs_every_sample=True)
            if not (dt := dt or step):
                raise ValueError("the log has no time, so dt must give its sample time")
            data.append(values)
        return cls(data, outputs, commands, float(dt or 0))

    @property
    def names(self) -> tuple[str, ...]:
        return self.outputs.titles("output") + self.controls.titles("control")


def labelled(
    plant: Realization, names: tuple[str, ...], point: Array, info: IdentificationInfo
) -> IdentifiedModel:
    p = plant.outputs
    noise = Signals(p, tuple(f"noise on {x}" for x in names[:p])).as_group("noise")
    inputs = Signals.joined([Signals(len(names) - p, names[p:]).as_group("controls"), noise])
    return IdentifiedModel(System(plant, inputs, Signals(p, names[:p])), point[:p], point[p:], info)


def identified(study: Study, names: tuple[str, ...], dt: float) -> IdentifiedModel:
    return labelled(study.plant(dt), names, study.point(study.final), assessed(study, names))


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
        What was chosen, the fits on data that was not used for it, and the steady gains with their
        uncertainty.

    Raises
    ------
    ValueError
        If there is too little data, or a signal has too little excitation: it does not move enough
        on its own to show its effect.

    Warns
    -----
    UsabilityWarning
        If the fit is poor, the model is unstable, or noise leaves a steady gain uncertain.

    Notes
    -----
    The predictor-based subspace method of A. Chiuso, The role of vector autoregressive modeling in
    predictor-based subspace identification, Automatica 43, 2007. Dead times of up to 500 samples
    are found first. For a slow plant, exponential means extend the past that the states come from.
    Horizon, feedthrough and order are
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
    order = None if order is None else arguments.integer(order, "order", 1)
    feedthrough = None if feedthrough is None else arguments.flag(feedthrough, "feedthrough")
    healthy = Healthy.read(y, u, controls, dt)
    study = Study.of(healthy.data, healthy.outputs.count, healthy.names, order, feedthrough)
    return identified(study, healthy.names, healthy.dt)
