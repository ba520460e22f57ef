"""`read_log`, and the log that it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from os import PathLike
from typing import IO, Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _html
from .._arguments import Array
from .._kernels.entry import public
from ..systems import display
from ..systems.signals import Signals
from . import names
from .grid import Role, Wild, on_grid
from .layouts import Channel, channels_of
from .notes import Notes, listed
from .settings import Settings
from .sources import tables_of
from .stamps import Clock, written

#: Signals over time, or one sample: an array, a frame, a mapping from their names, or a file.
LogLike: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | PathLike[str] | IO[Any]


def constant(values: Array) -> Callable[[Notes], Array]:
    return lambda _: values


def is_remark(values: Array) -> bool:
    """Whether a column had text, and not one number."""
    return bool(np.isinf(values).any() and not np.isfinite(values).any())


def _with_numbers(channels: Sequence[Channel], notes: Notes) -> list[Channel]:
    """Those that are signals, with their cells converted. The others are remarks and the like."""
    kept, remarks = [], []
    for channel in channels:
        own = Notes()
        try:
            values = channel.read(own)
        except (TypeError, ValueError) as error:
            notes.doubts.append(f"a column was left out, since {error}")
            continue
        if is_remark(values):
            remarks.append(repr(channel.label))
            continue
        for sentence, columns in own.columns.items():
            notes.columns.setdefault(sentence, []).extend(columns)
        kept.append(channel._replace(read=constant(values)))
    if remarks:
        notes.facts.append(f"the columns without numbers were left out: {listed(remarks)}")
    return kept


class Log(Mapping[str, Array]):
    """Named signals on one clock, from `read_log`. Print it to see what was found and assumed.

    ``log["level"]`` is one signal, with NaN where it is missing, and ``log[["level", "pump"]]`` is
    a log of these two. ``pandas.DataFrame(dict(log), log.time)`` makes a frame of it.

    Attributes
    ----------
    time : ndarray
        One for each sample: time stamps as on the local clock, or numbers.
    dt : float
        The step of the clock: in seconds, or as the log counts time if its unit is unknown.
    """

    def __init__(self, channels: Sequence[Channel], notes: Notes) -> None:
        # The signals stay as they were logged too, since a model has its own step and roles.
        self._channels, self._notes = list(channels), notes
        controls = channels[0].settings.controls
        roles = [
            Role.OTHER
            if controls is None
            else Role.COMMAND
            if names.is_among(x.label, controls)
            else Role.SENSOR
            for x in channels
        ]
        values, time, step = on_grid(channels, roles, None, Wild.COUNTED, notes)
        self._values, self.time, self.dt = values, np.array(time), float(step or 1)
        self._values.flags.writeable = self.time.flags.writeable = False
        self._labels = tuple(x.label for x in channels)

    def __len__(self) -> int:
        return len(self._labels)

    def __iter__(self) -> Iterator[str]:
        return map(names.text, self._labels)

    def _positions(self, wanted: Sequence[str]) -> list[int]:
        try:
            return names.positions(tuple(self), tuple(wanted), "the log")
        except ValueError as error:
            raise KeyError(str(error)) from None

    @overload
    def __getitem__(self, key: str) -> Array: ...
    @overload
    def __getitem__(self, key: list[str]) -> Log: ...
    def __getitem__(self, key: str | list[str]) -> Array | Log:
        if isinstance(key, str):
            return self._values[:, self._positions([key])[0]]
        if not (isinstance(key, list | tuple) and key and all(isinstance(x, str) for x in key)):
            raise KeyError(f"a log takes the name of a signal, or a list of names, not {key!r}")
        notes = Notes(said=self._notes.told() | self._notes.said)
        return public(Log)([self._channels[k] for k in self._positions(key)], notes)

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getstate__(self) -> dict[str, object]:
        """Plain values only, so that a stored log does not depend on our private classes."""
        clocks = {id(x.clock): x.clock._asdict() for x in self._channels if x.clock}
        channels = [
            x._asdict()
            | {
                "read": x.read(Notes()),
                "clock": clocks.get(id(x.clock)),
                "settings": asdict(x.settings),
            }
            for x in self._channels
        ]
        return {"channels": channels, "notes": asdict(self._notes)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        channels = [
            Channel(**x)._replace(
                read=constant(x["read"]),
                clock=x["clock"] and Clock(**x["clock"]),
                settings=Settings(**x["settings"]),
            )
            for x in state["channels"]
        ]
        public(Log.__init__)(self, channels, Notes(**state["notes"]))

    def _description(self) -> tuple[str, list[list[str]]]:
        clocks = dict.fromkeys(x.clock.place for x in self._channels if x.clock)
        unit = " s" * any(bool(x.clock and x.clock.unit) for x in self._channels)
        counts = display.counted(len(self), "signal"), display.counted(len(self.time), "sample")
        head = f"Log: {', '.join(counts)}"
        if clocks and len(self.time):
            first, last = map(written, self.time[[0, -1]])
            head += f" from {first} to {last}, dt = {self.dt:g}{unit}"
        time = (
            f"the time is {listed(clocks)}"
            if clocks
            else "there is no time, so each row is a sample"
        )
        lines = [*self._notes.facts, time, *self._notes.all_doubts()]
        rows = [["signal", "readings", "least", "greatest"]]
        for name, x in zip(self, self._values.T, strict=True):
            read = x[~np.isnan(x)]
            ends = [f"{read.min():.6g}", f"{read.max():.6g}"] if len(read) else ["-", "-"]
            rows.append([name, str(len(read)), *ends])
        return "\n  ".join([head, *lines]), rows

    def __repr__(self) -> str:
        head, rows = self._description()
        return f"{head}\n\n{display.table(rows)}"

    def _repr_html_(self) -> str:
        head, rows = self._description()
        return _html.summary(head) + _html.table(rows)


def contents(log: Log, sampled: bool, notes: Notes) -> list[Channel]:
    """Its signals as they were logged, or as it shows them. Its warnings are not given again."""
    notes.said |= log._notes.told() | log._notes.said
    clock = next((x.clock for x in log._channels if x.clock and not x.clock.counts), None)
    if not sampled:
        return log._channels
    if clock:
        elapsed = np.arange(len(log.time)) * log.dt / (clock.unit or 1)
        clock = Clock(clock.place, elapsed, log.time, clock.unit)
    return [
        x._replace(read=constant(values), clock=clock)
        for x, values in zip(log._channels, log._values.T, strict=True)
    ]


def controls_of(log: Log) -> tuple[str, ...]:
    return log._channels[0].settings.controls or ()


def _distinct(channels: list[Channel]) -> list[Channel]:
    seen: dict[str, int] = {}
    for k, channel in enumerate(channels):
        name = names.text(channel.label)
        seen[name] = count = seen.get(name, -1) + 1
        channels[k] = channel._replace(label=f"{name}.{count}") if count else channel
    return channels


def _check_use(settings: Settings, channels: list[Channel]) -> None:
    """Refuse a keyword that speaks of something that this log lacks."""
    labels, dated = (
        tuple(x.label for x in channels),
        {x.clock.is_dated for x in channels if x.clock},
    )
    for key in ("controls", "held", "slow"):
        names.positions(labels, getattr(settings, key) or (), f"for {key}, the log")
    if True not in dated:
        settings.refuse(("timezone", "day_first"), "a log without dates")
    if False not in dated:
        settings.refuse(("time_unit",), "a log whose time is no column of numbers")


@public
def read_log(
    source: LogLike | Sequence[LogLike],
    *,
    dt: float | None = None,
    controls: str | Sequence[str] | None = None,
    time: str | Literal[False] | None = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | Literal[False] | None = None,
    sheet: str | int | None = None,
    tag: str | Literal[False] | None = None,
    value: str | None = None,
    quality: str | Literal[False] | None = None,
    good: str | int | Sequence[str | int] | None = None,
    missing: ArrayLike | None = None,
    held: str | Sequence[str] | None = None,
    slow: str | Sequence[str] | None = None,
    wild: bool | None = None,
) -> Log:
    r"""Read measurements as they were saved, and put them on one clock.

    Every function that takes a log reads it in this way, so you can pass those a path too. Call
    `read_log` to see what is found in a file, or to settle a guess by one of its keywords.

    Parameters
    ----------
    source : path, file, frame or mapping, or a list of them
        A file of text, Excel, Parquet or MATLAB, or a pattern such as ``"run 7/*.csv"``. Several
        files are one run: they may follow each other, or hold different signals at their own rates.
    dt : float, optional
        The step of the clock, in seconds if the unit of time is known. By default it is that of the
        densest signal. Between rows that lie further apart, sensors are missing.
    controls : str or sequence of str, optional
        The signals that are commands. The others are then sensors. A model knows its own.
    time : str or False, optional
        The column of time, or False if each row is just the next sample. By default it is the one
        that has time stamps, or rises evenly. Plain numbers whose label says nothing of time may be
        a ramp, so a model takes them for time only if they have its step.
    time_unit : {'ns', 'us', 'ms', 's', 'min', 'h', 'd'}, optional
        What plain numbers of time count. By default their label tells, or the step of the model.
    timezone : str, optional
        Such as ``"Europe/Berlin"``, for stamps that have none. Without it, a jump of one hour at
        night is taken for a change of the clock.
    day_first : bool, optional
        Whether 03/04/2025 is in April. By default the dates tell, as they must follow each other.
    separator, decimal, encoding : str, optional
        Of a file of text. The separator ``" "`` stands for any run of spaces and tabs.
    header : int or False, optional
        The line with the names, counted from 0, or False if there is none.
    sheet : str or int, optional
        Of a workbook. By default the largest.
    tag, value, quality : str, optional
        The columns of a long table, which has a row for each reading of each signal: its name, its
        value, and whether it is good. False for `tag` or `quality` says that there is none.
    good : str, int or sequence of them, optional
        The qualities that are good. By default those that begin with "Good". Failing those, all but
        "Bad" and "Uncertain", or else the commonest.
    missing : float or sequence of float, optional
        The codes for a missing value. By default these are numbers such as -9999 and 65535, where
        they lie far from the other readings. Give ``[]`` for none.
    held : str or sequence of str, optional
        The signals that keep each value until the next one. By default these are the commands of
        which most samples are empty.
    slow : str or sequence of str, optional
        The sensors whose last reading the logger repeats. They are missing between their readings.
        By default these are the sensors that change only at regular times.
    wild : bool, optional
        Whether values that jump far out and back count as missing. By default they do for
        `identify` and `calibrate`, while a monitor judges them by its model.

    Returns
    -------
    Log
        A mapping from names to signals, with their `time` and `dt`.

    Warns
    -----
    UserWarning
        Once, with all that had to be assumed, and the keyword that settles each.

    Notes
    -----
    The extra ``logs`` installs the libraries that parse the files. A file may have 1e10 bytes, and
    a log 1e9 cells. Where rows are finer than the clock, a sensor is interpolated at each tick, and
    a command is averaged until the next.

    Examples
    --------
    >>> import io
    >>> log = fdi.read_log(io.StringIO("Tank 3\nt [s];level;pump\n0;1,5;ON\n2;1,75;OFF\n"))
    >>> log.dt, log["level"], log["pump"]
    (2.0, array([1.5 , 1.75]), array([1., 0.]))
    """
    keywords = {key: x for key, x in locals().items() if key != "source"}
    settings, notes = Settings.checked(**keywords), Notes()
    if isinstance(source, Log):
        source = {"time": source.time, **source}
    if (tables := tables_of(source, "source", settings, notes)) is None:
        raise TypeError(
            f"source is a {type(source).__name__} without names; pass a path, a frame or a dict"
        )
    named = Signals(0, settings.controls) if settings.controls else None
    channels = _distinct(_with_numbers(channels_of(tables, named, settings, notes), notes))
    if not channels:
        reasons = "".join(f"{x}; " for x in notes.all_doubts())
        raise ValueError(
            f"{tables[0].place} has no column of numbers but its time; {reasons}"
            f"{names.advice(tables[0].labels, ())}"
        )
    _check_use(settings, channels)
    log = Log(channels, notes)
    notes.warn()
    return log
