"""From tables to signals, each with its own time: wide, long, or with a time for each signal."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from ..systems.signals import Signals
from . import clocks, names
from .cells import VOID, Texts, meanings, numbers, tidy
from .clocks import INDEX, Candidate
from .notes import Notes
from .settings import Column, Settings
from .stamps import Clock
from .tables import Table, cells_of, head_of, holds_times, is_pandas

#: No plant has more signals, and a table with more tags holds something else.
MOST_SIGNALS = 20_000

_TAG = re.compile(r"(tag|signal|sensor|channel|point|item|variable|metric|field|name)(name|id)?")
_QUALITY = re.compile(r"quality|qualität|status")
_UNUSED = "{} may be time, and was not used; choose the time with time= of read_log"
_GOOD = re.compile(r"good|ok$|gut$|true$", re.IGNORECASE)


class Channel(NamedTuple):
    """One signal as it was logged. Its cells are converted only when they are asked for."""

    label: Hashable
    place: str
    read: Callable[[Notes], Array]
    clock: Clock | None = None
    #: The place of its table, if that is long: where such a signal has no rows, it was not read.
    table: str | None = None
    settings: Settings = Settings()


def _reader(table: Table, k: int, settings: Settings) -> Callable[[Notes], Array]:
    decimal = settings.decimal
    return lambda notes: np.ravel(
        numbers(cells_of(table.column(k)), table.where(k), notes, decimal)
    )


def _words(table: Table, k: int) -> list[str]:
    """The first cells of a column, if most of them are text and no numbers."""
    head = head_of(table.column(k))
    texts = [x for x in map(tidy, head) if x] if head.dtype.kind in "OUST" else []
    return texts if 2 * sum(np.isnan(meanings(x)).all() for x in texts) > len(texts) else []


def _labelled(table: Table, given: Column, is_usual: Callable[[str], object]) -> list[int]:
    """The column that the user has named, or else those with a usual label."""
    if given is not None:
        return names.positions(table.labels, (given,), table.place) if given else []
    return [k for k, x in enumerate(table.labels) if is_usual(names.bare(x))]


def _bad_rows(table: Table, k: int, settings: Settings, notes: Notes) -> Array:
    """By a column of qualities. Systems differ on which number is good, so the commonest is."""
    texts, rows = Texts.of(table.column(k))
    texts = [x.removesuffix(".0") for x in texts]
    good = settings.good or [x for x in texts if _GOOD.match(x)]
    if not good and len(rows):
        good = [texts[np.bincount(rows).argmax()]]
        if len(set(texts)) > 1:
            notes.doubts.append(
                f"only the quality {good[0]!r} in {table.where(k)} counts as good, as it is the "
                "commonest; settle it with good= of read_log"
            )
    return np.array([x not in (*good, "") for x in texts], bool)[rows]


def _qualified(channel: Channel, bad: Array) -> Channel:
    def read(notes: Notes) -> Array:
        if bad.any():
            count = f"{bad.sum()} in {channel.place}"
            notes.concerning("readings of bad quality count as missing: {}", count)
        return np.where(bad, VOID, channel.read(notes))

    return channel._replace(read=read)


def _long_columns(
    table: Table, found: list[Candidate], wanted: tuple[str, ...], settings: Settings
) -> tuple[int, int, list[int]] | None:
    """Those of the tag, the value and perhaps the quality, if the table is long."""
    if settings.tag is False or any(names.candidates(table.labels, wanted)):
        return None
    times = {x.column for x in found if x.even}
    others = [k for k in range(len(table.labels)) if k not in times]
    quality = _labelled(table, settings.quality, _QUALITY.fullmatch)[:1]
    values = _labelled(table, settings.value, names.is_value_label)
    tags = _labelled(table, settings.tag, _TAG.fullmatch)
    if not settings.tag and not (tags and values):
        words = {k: _words(table, k) for k in others if k not in quality + values}
        # Without the usual labels, the rows of a long table give it away by sharing their times.
        shared = any(2 * x.ticks <= len(x.clock.elapsed) for x in found if x.even)
        tags = [
            k
            for k, x in words.items()
            if x and (k in tags or any(names.candidates(tuple(dict.fromkeys(x)), wanted)))
        ] or [k for k, x in words.items() if x and (values or shared) and not _GOOD.match(x[0])]
    values = values or [k for k in others if k not in tags + quality and not _words(table, k)]
    if settings.tag and len(values) != 1:
        raise ValueError(f"{table.place} has several columns of numbers; name one with value=")
    return (tags[0], values[0], quality) if tags and len(values) == 1 else None


def _long(
    table: Table,
    found: list[Candidate],
    columns: tuple[int, int, list[int]],
    settings: Settings,
    notes: Notes,
) -> list[Channel] | None:
    """None if the tags turn out to be remarks."""
    (tag, value, quality), tags = columns, Texts.of(table.column(columns[0]))
    labels, merged = np.unique(tags.texts, return_inverse=True)
    owners = merged[tags.rows]
    if not settings.tag and 2 * len(labels) > len(owners):
        return None
    if len(labels) > MOST_SIGNALS:
        raise ValueError(
            f"{table.where(tag)} has over {MOST_SIGNALS} tags; export only those that you need"
        )
    found = [x for x in found if x.column not in (tag, value) and not x.clock.counts]
    clock = _chosen_clock(found, settings, notes)
    bad = _bad_rows(table, quality[0], settings, notes) if quality else np.zeros(len(owners), bool)
    notes.facts.append(
        f"{table.place} is long, with the names of its signals in {table.labels[tag]!r} and "
        f"their values in {table.labels[value]!r}"
    )
    column = cache(lambda: np.ravel(cells_of(table.column(value))))

    def channel(label: str, rows: Array) -> Channel:
        place = f"{table.place}[{label!r}]"

        def read(notes: Notes) -> Array:
            return numbers(column()[rows], place, notes, settings.decimal)

        own = clock and clock.take(rows)._replace(place=f"the time of {place}")
        return _qualified(Channel(label, place, read, own, table.place, settings), bad[rows])

    groups = np.split(np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()[:-1])
    order = np.argsort([rows[0] for rows in groups])
    return [channel(str(labels[k]), groups[k]) for k in order if labels[k]]


def _chosen_clock(found: list[Candidate], settings: Settings, notes: Notes) -> Clock | None:
    clock, used = clocks.best(found) if found else (None, [])
    for other in found:
        is_used = any(other is x for x in used)
        if other.even and not (is_used or other.clock.counts):
            notes.concerning(_UNUSED, other.clock.place)
    if clock and clock.doubt:
        notes.doubts.append(clock.doubt)
    return clock


def _own_times(table: Table, found: list[Candidate]) -> dict[int, Clock]:
    """The time of each column, if columns of time and of signals take turns. Otherwise nothing."""
    times = [x for x in found if x.column != INDEX and not x.clock.counts]
    if len(times) < 2 or len({(x.clock.is_dated, x.clock.unit) for x in times}) > 1:
        return {}
    edges = [x.column for x in times]
    leads = edges[-1] < len(table.labels) - 1
    ends = [*edges[1:], len(table.labels)] if leads else [-1, *edges[:-1]]
    sizes = [abs(a - b) - 1 for a, b in zip(edges, ends, strict=True)]
    alike = len({re.sub(r"[\W\d_]", "", names.text(table.labels[k])) for k in edges}) == 1
    # A time that seldom moves on is a date of something else, such as the last service.
    moves = all(2 * (x.ticks + 1) > np.isfinite(x.clock.elapsed).sum() for x in times)
    if not (min(sizes) and moves and (alike or len(set(sizes)) == 1)):
        return {}
    spans = (range(min(a, b) + 1, max(a, b)) for a, b in zip(edges, ends, strict=True))
    return {k: x.clock for x, span in zip(times, spans, strict=True) for k in span}


def _wide(table: Table, found: list[Candidate], settings: Settings, notes: Notes) -> list[Channel]:
    sure = [x for x in found if x.even]
    if own := _own_times(table, sure):
        notes.facts.append(f"{table.place} has a column of time for each signal")
        notes.doubts += [x.doubt for x in own.values() if x.doubt][:1]
    clock = None if own else _chosen_clock(sure, settings, notes)
    for x in found if not own and (clock is None or clock.counts) else ():
        if not x.even:
            notes.concerning(_UNUSED, x.clock.place)
    qualities = [
        k
        for k in _labelled(table, settings.quality, lambda x: "quality" in x)
        if settings.quality or any(map(_GOOD.match, _words(table, k)))
    ]
    if not qualities:
        settings.refuse(["good"], f"{table.place}, which has no column of qualities")
    channels: list[Channel] = []
    # A ramp that was not needed as the time is a signal after all.
    taken = {
        x.column
        for x in sure
        if own or x.declared or x.worded or x.clock.counts or x.clock is clock
    }
    unjudged = 0
    for k, label in enumerate(table.labels):
        if k in taken or (settings.time and holds_times(table.column(k))):
            unjudged = len(channels) if own else unjudged
        elif k in qualities:
            # It speaks of the signals since the last such column.
            bad = _bad_rows(table, k, settings, notes)
            channels[unjudged:] = [_qualified(x, bad) for x in channels[unjudged:]]
            unjudged = len(channels)
        else:
            time = own.get(k) or _series_clock(table, k, clock, settings)
            read = _reader(table, k, settings)
            channels.append(Channel(label, table.where(k), read, time, None, settings))
    return channels


def _series_clock(table: Table, k: int, clock: Clock | None, settings: Settings) -> Clock | None:
    """A mapping may hold series, each with an index of its own."""
    if table.row_labels is None and settings.time is None and is_pandas(column := table.column(k)):
        found = clocks.of_index(column.index, table.where(k), settings)
        if found and not (clock and found.clock.counts):
            return found.clock
    return clock


def _known_signals(table: Table, signals: Signals | None) -> list[int]:
    """The columns that cannot be time, as they are needed as signals."""
    wanted = names.distinct(signals.names) if signals else ()
    fitting = [k for fits in names.candidates(table.labels, wanted) for k in fits]
    if fitting or len(table.labels) > (signals.count if signals else 1):
        return fitting
    return [k for k, x in enumerate(table.labels) if not (wanted and clocks.is_time_label(x))]


def _of_table(
    table: Table, signals: Signals | None, settings: Settings, notes: Notes
) -> list[Channel]:
    settings = settings.with_(decimal=settings.decimal or table.decimal)
    found = clocks.candidates(table, _known_signals(table, signals), settings)
    columns = _long_columns(
        table, found, names.distinct(signals.names if signals else None), settings
    )
    if columns and (channels := _long(table, found, columns, settings, notes)):
        return channels
    settings.refuse(["value"], f"{table.place}, which has no column of tags")
    return _wide(table, found, settings, notes)


def _joined(parts: list[Channel], known: dict[tuple[int, ...], Clock]) -> Channel:
    """One signal from files that follow each other."""
    times = [x.clock for x in parts if x.clock and not x.clock.counts]
    first, clock = parts[0], None
    if len(times) == len(parts) and len({(x.is_dated, x.naive, x.unit) for x in times}) == 1:
        if (key := tuple(map(id, times))) not in known:
            elapsed, shown = (np.concatenate(x) for x in list(zip(*times, strict=True))[1:3])
            place = f"{times[0].place} and the files after it"
            known[key] = times[0]._replace(place=place, elapsed=elapsed, shown=shown)
        clock = known[key]
    elif times:
        raise ValueError(
            f"{first.label!r} is in several files, whose times are of different kinds; export "
            "them alike, or read them one by one"
        )
    return first._replace(read=lambda x: np.concatenate([y.read(x) for y in parts]), clock=clock)


def channels_of(
    tables: Sequence[Table], signals: Signals | None, settings: Settings, notes: Notes
) -> list[Channel]:
    """The signals of one run. It helps to know which `signals` are wanted."""
    if len(tables) == 1:
        return _of_table(tables[0], signals, settings, notes)
    by_label = defaultdict(list)
    wanted = signals and Signals(0, signals.names)  # no single table need have them all
    for table in tables:
        channels = _of_table(table, wanted, settings, notes)
        if len(channels) == 1 and names.is_value_label(channels[0].label):
            channels = [channels[0]._replace(label=PurePath(table.place).stem)]
        for x in channels:
            by_label[x.label].append(x)
    known: dict[tuple[int, ...], Clock] = {}
    return [x[0] if len(x) == 1 else _joined(x, known) for x in by_label.values()]
