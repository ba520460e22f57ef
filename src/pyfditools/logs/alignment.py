"""The ticks for a log whose signals may each have their own time, and the rows for each tick."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from . import resampling, ticks
from .clocks import is_even
from .layouts import UNUSED, Channel
from .notes import Notes
from .stamps import Clock
from .timeline import Timeline, in_order, unsorted

# If more than this share of the rows contradict others, the ticks do not tell the rows apart.
_CONFLICT_SHARE = 0.1
# Plain numbers that are usually more samples apart than this rather count milliseconds.
_LONGEST_HOLD = 500


class Group(NamedTuple):
    """The signals that share a clock."""

    clock: Clock | None
    members: list[int]


class Placed(NamedTuple):
    """Where the rows of a group lie, counted in ticks."""

    rows: Array
    times: Array


class Grid(NamedTuple):
    ticks: Array
    time: Array
    step: float | None
    placed: list[Placed]
    #: Whether the log was written once in each tick, so that a tick without a row is a lost row.
    row_for_tick: bool = False


def require_same_length(places: Sequence[str], signals: Sequence[Array]) -> None:
    for place, x in zip(places, signals, strict=True):
        if len(x) != len(signals[0]):
            raise ValueError(
                f"{places[0]} has {len(signals[0])} samples, but {place} has {len(x)}; give both a "
                "row for each sample, or each its own time"
            )


def groups_of(channels: Sequence[Channel], columns: Sequence[Array]) -> list[Group]:
    """A signal without a time of its own takes the first that has as many rows."""
    timed: dict[bytes, Group] = {}
    by_clock: dict[int, Group] = {}
    untimed = []
    for k, (channel, x) in enumerate(zip(channels, columns, strict=True)):
        if (clock := channel.clock) is None or clock.counts:
            untimed.append(k)
            continue
        require_same_length([clock.place, channel.place], [clock.elapsed, x])
        if id(clock) not in by_clock:  # equal times need be put in order only once
            by_clock[id(clock)] = timed.setdefault(clock.elapsed.tobytes(), Group(clock, []))
        by_clock[id(clock)].members.append(k)
    groups = list(timed.values())
    if not groups:
        groups = [Group(next((x.clock for x in channels if x.clock), None), [untimed.pop(0)])]
    for k in untimed:
        group = next(
            (x for x in groups if len(columns[x.members[0]]) == len(columns[k])), groups[0]
        )
        pair = group.members[0], k
        require_same_length([channels[j].place for j in pair], [columns[j] for j in pair])
        group.members.append(k)
    return groups


def _as_they_stand(count: int, clock: Clock | None, dt: float | None) -> Grid:
    rows = np.arange(count)
    time = rows * (dt or 1.0)
    if clock and np.isfinite(clock.elapsed).all():
        time = clock.shown * (dt or 1) if clock.counts else clock.shown
    every = rows.astype(float)
    return Grid(every, time, dt, [Placed(rows, every)])


def _conflicts(line: Timeline, times: Array, columns: Sequence[Array]) -> Array:
    """The rows, by their place in time, that contradict the one before them on the same tick."""
    again = np.flatnonzero(np.diff(times) == 0) + 1
    pairs = ((x[line.rows[again - 1]], x[line.rows[again]]) for x in columns)
    return again[np.any([(a != b) & ~np.isnan(a) & ~np.isnan(b) for a, b in pairs], axis=0)]


class Planner:
    """Finds the ticks for the timelines of a log."""

    def __init__(
        self,
        channels: Sequence[Channel],
        columns: Sequence[Array],
        commands: Sequence[bool],
        dt: float | None,
        notes: Notes,
    ) -> None:
        self.channels, self.columns, self.commands = channels, columns, commands
        self.dt, self.notes = dt, notes
        every = [x.settings for x in channels]
        self.settings = next((x for x in every if x.dt or x.time_unit), every[0])

    def _line(self, group: Group) -> Timeline | None:
        timezone = self.channels[group.members[0]].settings.timezone
        own = [self.columns[k] for k in group.members]
        return group.clock and in_order(group.clock, own, timezone, self.notes)

    def grid(self, groups: list[Group]) -> tuple[Grid, list[Group]]:
        """The groups become one if their times cannot be matched."""
        lines = [self._line(x) for x in groups]
        found = [x for x in lines if x]
        is_readable = len(found) == len(lines)
        if self.dt and is_readable and self._are_changes(found, self.dt):
            return self._held(found, self.dt), groups
        if len(groups) > 1:
            problem = self._mismatch(found) if is_readable else "not every signal has a usable time"
            if not problem and (grid := self._merged(found, groups)):
                return grid, groups
            problem = problem or f"{found[0].clock.place} and the other times do not overlap"
            if len({len(x) for x in self.columns}) > 1:
                raise ValueError(f"{problem}; align them first, or read them one by one")
            self.notes.doubts.append(f"{problem}, so they were read row by row; align them first")
            groups = [Group(groups[0].clock, list(range(len(self.columns))))]
            lines = [self._line(groups[0])]
        if (line := lines[0]) is None:
            clock = groups[0].clock
            return _as_they_stand(len(self.columns[0]), clock, self.dt or self.settings.dt), groups
        return self._alone(line, groups[0]), groups

    def _are_changes(self, lines: list[Timeline], dt: float) -> bool:
        """Whether these are only commands, with rows too few and uneven to be samples."""
        if not all(self.commands) or not all(len(x.rows) for x in lines):
            return False
        line = max(lines, key=lambda x: len(x.rows))
        longest = np.inf if line.clock.unit else _LONGEST_HOLD
        return (
            resampling.NEIGHBOURS < line.step / dt < longest
            and not (line.clock.counts or self.settings.dt or self._mismatch(lines))
            and not is_even(np.diff(np.unique(line.elapsed)))
        )

    def _held(self, lines: list[Timeline], dt: float) -> Grid:
        """From the first change to the last."""
        k = int(np.argmin([x.elapsed[0] for x in lines]))
        times = [ticks.snapped((x.elapsed - lines[k].elapsed[0]) / dt, 1) for x in lines]
        count = np.ceil(max(t[-1] for t in times)) + 1
        ticks.require_room(count * len(self.columns))
        every, placed = np.arange(count), [*map(Placed, (x.rows for x in lines), times)]
        return Grid(every, ticks.shown(every, lines[k], times[k], dt), dt, placed)

    def _mismatch(self, lines: list[Timeline]) -> str:
        first = lines[0].clock
        for clock, guessed in ((x.clock, x.guessed) for x in lines):
            if clock.is_dated != first.is_dated:
                return f"only one of {first.place} and {clock.place} has dates"
            if guessed or (clock.naive != first.naive and not self._has_zone):
                raise ValueError(
                    f"{clock.place} can be matched with the other times only in a known time "
                    "zone; give read_log timezone=, such as 'Europe/Berlin' or 'UTC'"
                )
        return ""

    @property
    def _has_zone(self) -> bool:
        return all(x.settings.timezone for x in self.channels if x.clock and x.clock.naive)

    def _alone(self, line: Timeline, group: Group) -> Grid:
        clock, rows = line.clock, line.rows
        if not len(rows):
            return Grid(line.elapsed, clock.shown[rows], None, [Placed(rows, line.elapsed)])
        may_be_ramp = clock.unlabelled and not (clock.counts or self.settings.dt)
        if may_be_ramp and self.dt and not ticks.matching_tick([line], self.dt, self.settings):
            self.notes.concerning(UNUSED, clock.place)
            return _as_they_stand(len(self.columns[0]), None, self.dt)
        length = ticks.length_of_tick([line], self.dt, self.settings, self.notes)[0]
        if not (ticks.has_step(line, length) or len(rows) == 1):
            return self._resampled([line], [group], length, line)
        times = ticks.evened((line.elapsed - line.elapsed[0]) / length, drifting=True)
        times = (times - times[0]).round()
        if len(conflicts := _conflicts(line, times, self.columns)):
            first, second = rows[conflicts[0] - 1 : conflicts[0] + 1]
            problem = f"rows {first} and {second} differ, but share a tick of {clock.place}"
            if (np.diff(line.elapsed)[conflicts - 1] > 0).sum() > _CONFLICT_SHARE * len(rows):
                self.notes.doubts.append(f"{clock.place} is uneven, so the log was resampled")
                return self._resampled([line._replace(step=0)], [group], length, line)
            if len(conflicts) > _CONFLICT_SHARE * len(rows):
                doubt = unsorted(clock, f"{problem}, as do many others")
                self.notes.doubts.append(f"{doubt}, or name a column of tags with tag= of read_log")
                grid = _as_they_stand(len(rows), clock.take(line.as_written), self.dt)
                return grid._replace(placed=[Placed(line.as_written, grid.ticks)])
            self.notes.doubts.append(
                f"{problem}; of {len(conflicts)} such pairs the first was kept"
            )
        occupied = times[np.diff(times, prepend=-1) > 0]
        every = ticks.filled(occupied, line, times, 1, len(self.columns), self.notes)
        time = ticks.shown(every, line, times, length)
        if clock.counts and length == 1:
            step = self.dt or self.settings.dt
            return Grid(every, time * (step or 1.0), step, [Placed(rows, times)], row_for_tick=True)
        return Grid(every, time, length, [Placed(rows, times)], row_for_tick=True)

    def _merged(self, lines: list[Timeline], groups: list[Group]) -> Grid | None:
        length, anchor = ticks.length_of_tick(lines, self.dt, self.settings, self.notes)
        if not all(len(x.rows) for x in lines):
            empty = next(x for x in lines if not len(x.rows))
            raise ValueError(f"{empty.clock.place} is empty; export that signal again")
        grid = self._resampled(lines, groups, length, anchor)
        return grid if len(grid.ticks) else None

    def _origin(
        self, lines: list[Timeline], groups: list[Group], length: float, anchor: Timeline
    ) -> float:
        """The time of tick 0. If the rows leave a choice, commands change on the ticks."""
        start = anchor.elapsed[0]
        if ticks.has_step(anchor, length):
            return start + length * ticks.phase((anchor.elapsed - start) / length)[0]
        changes = [np.zeros(0)]
        for line, group in zip(lines, groups, strict=True):
            for x in (self.columns[k][line.rows] for k in group.members if self.commands[k]):
                read = np.isfinite(x)
                changes.append(line.elapsed[read][1:][np.diff(x[read]) != 0])
        lag, agree = ticks.phase((np.concatenate(changes) - start) / length)
        return start + length * lag * (agree and anchor.step < length)

    def _span(self, times: list[Array], steps: list[float], groups: list[Group]) -> Array:
        """The first and last ticks at which every file or column of time has begun and not ended.

        A sparse signal may be a command that was set long before, and has not changed since.
        """
        densest = resampling.NEIGHBOURS * max(min(steps), 1)
        start = min(t[0] for t, step in zip(times, steps, strict=True) if step <= densest)
        spans: dict[object, list[tuple[float, float]]] = {}
        for t, step, group in zip(times, steps, groups, strict=True):
            slack = max(step - 1, 0) if np.isfinite(step) else np.inf
            end = np.inf if step > densest else t[-1] + slack
            table = self.channels[group.members[0]].table
            spans.setdefault(table or id(group), []).append(
                (t[0], t[-1]) if table else (t[0] - slack, end)
            )
        first = max(min(x for x, _ in span) for span in spans.values())
        last = min(max(x for _, x in span) for span in spans.values())
        first, last = max(first, start), min(last, max(t[-1] for t in times))
        return np.array([np.ceil(first), np.floor(last)])

    def _resampled(
        self, lines: list[Timeline], groups: list[Group], length: float, anchor: Timeline
    ) -> Grid:
        origin, steps = (
            self._origin(lines, groups, length, anchor),
            [x.step / length for x in lines],
        )
        times = [(x.elapsed - origin) / length for x in lines]
        times = [
            ticks.snapped(ticks.evened(t, drifting=False) if ticks.has_step(x, length) else t, step)
            for t, x, step in zip(times, lines, steps, strict=True)
        ]
        first, last = self._span(times, steps, groups)
        every = np.unique(np.concatenate([np.unique(t.round()) for t in times]))
        inside = every[(every >= first) & (every <= last)]
        stride = max(min(steps), 1) if np.isfinite(min(steps)) else 1
        if len(inside) and len(lines) > 1 and first - every[0] + every[-1] - last > 2 * stride:
            self.notes.doubts.append(
                f"the times of the signals overlap only in part, so {len(every) - len(inside)} "
                "samples at the ends were left out; export all of them for the same span"
            )
        own = next(t for t, x in zip(times, lines, strict=True) if x.rows is anchor.rows)
        every = ticks.filled(inside, anchor, own, stride, len(self.columns), self.notes)
        placed = [Placed(x.rows, t) for x, t in zip(lines, times, strict=True)]
        return Grid(every, ticks.shown(every, anchor, own, length), length, placed)
