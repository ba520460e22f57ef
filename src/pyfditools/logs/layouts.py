"""From tables to signals, each with its own time: wide, long, or with a time for each signal."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import replace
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
from .tables import Table, cells_of, head_of, holds_times, is_pandas, pieces

#: No plant has more signals, and a table with more tags holds something else.
MOST_SIGNALS = 20_000
UNUSED = "{} may be time, and was not used; choose the time with time= of read_log"

_TAG = re.compile(r"(tag|signal|sensor|channel|point|item|variable|metric|field|name)(name|id)?")
_QUALITY = re.compile(r"quality|qualität|status")
_GOOD = re.compile(r"good|ok$|gut$|true$", re.IGNORECASE)
_BAD = re.compile(r"bad|uncertain|schlecht", re.IGNORECASE)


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


def _has_cells(table: Table, k: int) -> bool:
    return any(tidy(x) for piece in pieces(table.column(k)) for x in piece)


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
    if not good and len(rows) and not any(map(_BAD.match, texts)):
        good = [texts[np.bincount(rows).argmax()]]
        if len(set(texts)) > 1:
            notes.doubts.append(
                f"only the quality {good[0]!r} in {table.where(k)} counts as good, as it is the "
                "commonest; settle it with good= of read_log"
            )
    return np.array([x not in (*good, "") if good else _BAD.match(x) for x in texts], bool)[rows]


def _qualified(channel: Channel, bad: Array) -> Channel:
    def read(notes: Notes) -> Array:
        if bad.any():
            count = f"{bad.sum()} in {channel.place}"
            notes.concerning("readings of bad quality count as missing: {}", count)
        # A signal with nothing but voids would pass for a column of remarks.
        return np.where(bad, np.nan if bad.all() else VOID, channel.read(notes))

    return channel._replace(read=read)


def _long_columns(
    table: Table, found: list[Candidate], wanted: tuple[str, ...], settings: Settings
) -> tuple[int, int, list[int]] | None:
    """Those of the tag, the value and perhaps the quality, if the table is long."""
    if settings.tag is False:
        return None
    times = {x.column for x in found if x.even}
    others = [k for k in range(len(table.labels)) if k not in times]
    quality = _labelled(table, settings.quality, _QUALITY.fullmatch)[:1]
    values = _labelled(table, settings.value, names.is_value_label)
    tags = _labelled(table, settings.tag, _TAG.fullmatch)
    words = {k: _words(table, k) for k in others if k not in quality + values}
    texts = [k for k, x in words.items() if x and not _GOOD.match(x[0])]
    fitting = [k for k in texts if any(names.candidates(tuple(dict.fromkeys(words[k])), wanted))]
    # Without the usual labels, the rows of a long table give it away by sharing their times.
    shared = bool(texts) and any(x.is_shared for x in found if x.even and x.ticks)
    if not settings.tag:
        usual = [k for k in tags if values or k in texts]
        tags = fitting or usual or (texts if values or shared else [])
    if not tags:
        return None
    if not values:
        values = [k for k, x in words.items() if not x and k not in tags]
        if len(values) > 1 and (settings.tag or fitting or shared):
            worded = [k for k in values if "value" in names.bare(table.labels[k])]
            values = [k for k in worded if _has_cells(table, k)] or values
    if len(values) > 1 and (settings.tag or (fitting and shared)):
        raise ValueError(
            f"{table.place} has several columns of numbers; name one with value= of read_log"
        )
    if len(values) != 1:
        return None
    if len(tags) > 1:  # a column that names the plant is the same in all rows
        tags = [k for k in tags if len(Texts.of(table.column(k)).texts) > 1] or tags
    return tags[0], values[0], quality


def _long(
    table: Table,
    found: list[Candidate],
    columns: tuple[int, int, list[int]],
    settings: Settings,
    notes: Notes,
) -> list[Channel] | None:
    """None if the tags turn out to be remarks."""
    (tag, value, quality), tags = columns, Texts.of(table.column(columns[0]))
    labels, merged = np.unique([x.removesuffix(".0") for x in tags.texts], return_inverse=True)
    owners = merged[tags.rows]
    if not len(owners) or (not settings.tag and 2 * len(labels) > len(owners)):
        return None
    if len(labels) > MOST_SIGNALS:
        raise ValueError(
            f"{table.where(tag)} has over {MOST_SIGNALS} tags; export only those that you need"
        )
    # Numbers that come again for each tag count the samples, and not the rows.
    found = [
        x._replace(clock=x.clock._replace(counts=False))
        for x in found
        if x.column not in (tag, value) and (not x.clock.counts or x.is_shared)
    ]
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


def _may_move(time: Candidate) -> bool:
    """It may if it cannot be read, but not if it is one date throughout."""
    return bool(time.ticks or np.isnan(time.clock.elapsed).all())


def _chosen_clock(found: list[Candidate], settings: Settings, notes: Notes) -> Clock | None:
    clock, used = clocks.best(found) if found else (None, [])
    for other in found:
        is_used = any(other is x for x in used)
        if other.even and not (is_used or other.clock.counts) and _may_move(other):
            notes.concerning(UNUSED, other.clock.place)
    if clock and clock.doubt:
        notes.doubts.append(clock.doubt)
    return clock


def _own_times(table: Table, found: list[Candidate]) -> dict[int, Clock]:
    """The time of each column, if columns of time and of signals take turns. Otherwise nothing."""
    stems = [re.sub(r"[\W\d_]", "", names.text(x)) for x in table.labels]
    times = [x for x in found if x.column != INDEX]
    # Under labels such as t1 and t2, which no signal has, one even time vouches for the others.
    first = next((stems[x.column] for x in times if x.even), None)
    if [k for k, x in enumerate(stems) if x == first] != [x.column for x in times]:
        times = [x for x in times if x.even and not x.clock.counts]
    if len(times) < 2 or len({(x.clock.is_dated, x.clock.unit) for x in times}) > 1:
        return {}
    edges = [x.column for x in times]
    leads = edges[-1] < len(table.labels) - 1
    ends = [*edges[1:], len(table.labels)] if leads else [-1, *edges[:-1]]
    spans = [range(min(a, b) + 1, max(a, b)) for a, b in zip(edges, ends, strict=True)]
    sizes = set(map(len, spans))
    lengths = [np.isfinite(x.clock.elapsed).sum() for x in times]
    # A time that seldom moves on is a date of something else, such as the last service.
    moves = all(2 * (x.ticks + 1) > n for x, n in zip(times, lengths, strict=True))
    is_ragged = 0 < 2 * min(lengths) < max(lengths)
    are_alike = len({stems[k] for k in edges}) == 1
    if not (min(sizes) and moves and (are_alike or len(sizes) == 1 or is_ragged)):
        return {}
    own = [x.clock._replace(counts=False, unlabelled=False) for x in times]
    return {k: clock for clock, span in zip(own, spans, strict=True) for k in span}


def _judged(
    table: Table, k: int, signals: Collection[int], by_name: dict[str, int], edges: Collection[int]
) -> list[int]:
    """The signals of which a column of qualities speaks: by its label, or else by its place.

    It then follows them, back to the last of the `edges`. If it follows none, it precedes them.
    """
    subject = names.bare(table.labels[k]).replace("quality", "").strip(".:-/")
    if subject in by_name:
        return [by_name[subject]]
    first = max((j for j in edges if j < k), default=-1)
    end = min((j for j in edges if j > k), default=len(table.labels))
    return [j for j in signals if first < j < k] or [j for j in signals if k < j < end]


def _wide(table: Table, found: list[Candidate], settings: Settings, notes: Notes) -> list[Channel]:
    sure = [x for x in found if x.even]
    if own := _own_times(table, found):
        notes.facts.append(f"{table.place} has a column of time for each signal")
        notes.doubts += [x.doubt for x in own.values() if x.doubt][:1]
        clock, places = None, {x.place for x in own.values()}
        times = {x.column for x in found if x.even or x.clock.place in places}
    else:
        clock = _chosen_clock(sure, settings, notes)
        for x in found if clock is None or clock.counts else ():
            if not x.even:
                notes.concerning(UNUSED, x.clock.place)
        # A ramp that was not needed as the time is a signal after all.
        times = {
            x.column for x in sure if x.declared or x.worded or x.clock.counts or x.clock is clock
        }
    qualities = [
        k
        for k in _labelled(table, settings.quality, lambda x: "quality" in x)
        if settings.quality or any(_GOOD.match(x) or _BAD.match(x) for x in _words(table, k))
    ]
    if not qualities:
        settings.refuse(["good"], f"{table.place}, which has no column of qualities")
    channels: dict[int, Channel] = {}
    for k, label in enumerate(table.labels):
        if not (k in times or k in qualities or (settings.time and holds_times(table.column(k)))):
            time = own.get(k) or _series_clock(table, k, clock, settings)
            read = _reader(table, k, settings)
            channels[k] = Channel(label, table.where(k), read, time, None, settings)
    by_name = {names.bare(x.label): k for k, x in channels.items()}
    for k in qualities:
        bad = _bad_rows(table, k, settings, notes)
        for j in _judged(table, k, channels, by_name, [*qualities, *(times if own else ())]):
            channels[j] = _qualified(channels[j], bad)
    return list(channels.values())


def _series_clock(table: Table, k: int, clock: Clock | None, settings: Settings) -> Clock | None:
    """A mapping may hold series, each with an index of its own."""
    if table.row_labels is None and settings.time is None and is_pandas(column := table.column(k)):
        found = clocks.of_index(column.index, table.where(k), settings)
        if found and not (clock and found.clock.counts):
            return found.clock
    return clock


def _not_needed(
    table: Table, found: list[Candidate], signals: Signals | None, named: list[int]
) -> list[Candidate]:
    """The times that a wide table can spare, beside the signals that are `named` or counted."""
    if signals and not signals.count:  # it may have any number of others
        return found
    if named:  # a mapping may hold other things too, of any length
        lengths = {np.size(table.column(k)) for k in named}
        return [
            x for x in found if (n := len(x.clock.elapsed)) in lengths or (x.declared and n > 1)
        ]
    spare = max(len(table.labels) - (signals.count if signals else 1), 0)
    columns = [x for x in found if x.column != INDEX]
    kept = {x.column for x in sorted(columns, key=lambda x: (not x.declared, not x.even))[:spare]}
    if signals and names.distinct(signals.names):
        kept |= {x.column for x in columns if clocks.is_time_label(table.labels[x.column])}
    return [x for x in found if x.column in kept or x.column == INDEX]


def _of_table(
    table: Table, signals: Signals | None, settings: Settings, notes: Notes
) -> list[Channel]:
    settings = replace(settings, decimal=settings.decimal or table.decimal)
    wanted = names.distinct(signals.names if signals else None)
    named = [k for fits in names.candidates(table.labels, wanted) for k in fits]
    found = clocks.candidates(table, named, settings)
    columns = None if named else _long_columns(table, found, wanted, settings)
    if columns and (channels := _long(table, found, columns, settings, notes)):
        return channels
    settings.refuse(["value"], f"{table.place}, which has no column of tags")
    if settings.time is None:
        found = _not_needed(table, found, signals, named)
    return _wide(table, found, settings, notes)


def _joined(parts: list[Channel], known: dict[tuple[int, ...], Clock]) -> Channel:
    """One signal from files that follow each other."""
    times = [x.clock for x in parts if x.clock and not x.clock.counts]
    first, clock = parts[0], None
    if len(times) == len(parts) and len({(x.is_dated, x.naive, x.unit) for x in times}) == 1:
        if (key := tuple(map(id, times))) not in known:
            elapsed = np.concatenate([x.elapsed for x in times])
            shown = np.concatenate([x.shown for x in times])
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
        seen: Counter[str] = Counter()  # two columns of one table are never the same signal
        for x in channels:
            name = names.folded(names.text(x.label))
            seen[name] += 1
            by_label[name, seen[name]].append(x)
    known: dict[tuple[int, ...], Clock] = {}
    return [x[0] if len(x) == 1 else _joined(x, known) for x in by_label.values()]
