"""The values of a log's signals at the ticks of one clock."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from . import resampling, values
from .alignment import Planner, groups_of
from .cells import VOID
from .layouts import Channel
from .names import is_among
from .notes import Notes
from .timeline import in_order

# A command with more empty cells than this share has hardly lost them all by accident.
_FEW_BLANKS = 0.1


class Role(Enum):
    COMMAND = auto()
    #: One whose repeated readings may be left out, as the reader can do without them.
    SENSOR = auto()
    OTHER = auto()


class Wild(Enum):
    """What becomes of wild cells, unless the user has said so."""

    KEPT = auto()
    COUNTED = auto()
    REMOVED = auto()


class Samples(NamedTuple):
    """A row for each tick of the clock, with NaN for what is missing."""

    values: Array
    time: Array
    #: The length of a tick: in seconds, or else in the unit of the log. None if nothing tells it.
    step: float | None = None


def _without_codes(channel: Channel, notes: Notes) -> Array:
    x = channel.read(notes)
    if (found := values.codes(x, channel.settings.missing)).any():
        row = found.argmax()
        count = f"{found.sum()} in {channel.place}, first {x[row]:g} in row {row}"
        guessed = "; settle it with missing= of read_log" * (channel.settings.missing is None)
        notes.concerning("codes count as missing values: {}" + guessed, count)
    return values.voided(x, found)


def _cleaned(
    x: Array, times: Array, channel: Channel, role: Role, wild: Wild, notes: Notes
) -> Array:
    """Without wild cells and repeated readings, where that is wanted."""
    settings = channel.settings
    wild = wild if settings.wild is None else Wild.REMOVED if settings.wild else Wild.KEPT
    if wild is not Wild.KEPT and (found := values.wild(x, role is Role.COMMAND)).any():
        count = f"{found.sum()} in {channel.place}, first {x[found.argmax()]:g}"
        guessed = "; settle it with wild= of read_log" * (settings.wild is None)
        notes.concerning("wild values enter no model and no threshold: {}" + guessed, count)
        x = values.voided(x, found) if wild is Wild.REMOVED else x
    is_slow = is_among(channel.label, settings.slow or ())
    if is_slow or (role is Role.SENSOR and settings.slow is None):
        if (found := values.repeats(times, x, is_slow)).any():
            x = np.where(found, np.nan, x)
        if found.any() and not is_slow:
            notes.concerning(
                "{} seems to be read less often than it is logged, so its repeated values count as "
                "missing; settle it with slow= of read_log",
                channel.place,
            )
    return x


def _scattered(x: Array, times: Array, every: Array) -> Array:
    """Rows that lie on ticks, at all ticks. A command may have changed in the lost rows."""
    places, found = np.searchsorted(every, times), np.full(len(every), np.nan)
    found[places[places < len(every) - 1] + 1] = VOID
    found[places] = np.nan
    read = np.flatnonzero(~np.isnan(x))
    first = read[np.diff(places[read], prepend=-1) > 0]
    found[places[first]] = x[first]
    return found


def _command(x: Array, times: Array, every: Array, channel: Channel, notes: Notes) -> Array:
    given = channel.settings.held
    held, polled = is_among(channel.label, given or ()), False
    blanks = resampling.blank_share(times, x, every[-1]) if given is None else 0
    if blanks >= 0.5:
        held, polled = True, resampling.is_polled(times, x)
        how = (
            "is read only now and then, so it counts as missing before each change"
            if polled
            else "seems to be logged when it changes, so each value was held"
        )
        notes.concerning(f"{{}} {how}; settle it with held= of read_log", channel.place)
    elif blanks > _FEW_BLANKS and resampling.never_repeats(x):
        notes.concerning(
            "{} may be logged only when it changes, but its empty cells count as missing; settle "
            "it with held= of read_log",
            channel.place,
        )
    return resampling.command_at(every, times, x, held, polled) if held or times is not every else x


def on_grid(
    channels: Sequence[Channel], roles: Sequence[Role], dt: float | None, wild: Wild, notes: Notes
) -> Samples:
    """At the step dt of a model, or else at that of the log."""
    if not channels:
        raise ValueError("the system has no inputs that a log could be read for")
    columns = [_without_codes(x, notes) for x in channels]
    roles = [
        Role.COMMAND if is_among(x.label, x.settings.held or ()) else role
        for x, role in zip(channels, roles, strict=True)
    ]
    planner = Planner(channels, columns, [x is Role.COMMAND for x in roles], dt, notes)
    grid, groups = planner.grid(groups_of(channels, columns))
    found, every = np.empty((len(grid.ticks), len(channels))), grid.ticks
    for group, (rows, times) in zip(groups, grid.placed, strict=True) if len(every) else ():
        is_whole = np.array_equal(times, every)
        is_on_ticks = is_whole or grid.row_for_tick
        for k in group.members:
            x = _cleaned(columns[k][rows], times, channels[k], roles[k], wild, notes)
            if is_on_ticks and not is_whole:
                x = _scattered(x, times, every)
            own = every if is_on_ticks else times
            if roles[k] is Role.COMMAND:
                x = _command(x, own, every, channels[k], notes)
            elif not is_on_ticks:
                x = resampling.sensor_at(every, own, x)
            found[:, k] = np.where(np.isinf(x), np.nan, x)
    return Samples(found, grid.time, grid.step)


def at_each_reading(channels: Sequence[Channel], notes: Notes) -> Samples:
    """At all the times at which one of them is logged, however uneven. Dates count from 0."""
    columns = [_without_codes(x, notes) for x in channels]
    readings: dict[int, tuple[Array, Array]] = {}
    for clock, members in groups_of(channels, columns):
        own = [columns[k] for k in members]
        if not (line := clock and in_order(clock, own, channels[0].settings.timezone, notes)):
            raise ValueError(f"{channels[members[0]].place} has no time; give its times as t")
        readings |= {k: (line.elapsed, columns[k][line.rows]) for k in members}
    time = np.unique(np.concatenate([t for t, _ in readings.values()]))
    found = np.full((len(time), len(channels)), np.nan)
    for k, (t, x) in readings.items():
        read = np.isfinite(x)
        last = np.searchsorted(t[read], time, "right")
        found[:, k] = np.r_[np.nan, x[read]][last]
    is_dated = clock is not None and clock.is_dated
    return Samples(found, time - time[:1] if is_dated else time)
