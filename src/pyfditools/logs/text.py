"""Files of text. Their first lines show how they are written, and pandas reads them."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import BinaryIO, TextIO

from .cells import decimal_mark, tidy
from .extra import library
from .heading import SEARCHED_ROWS, heading, is_datum
from .names import SEPARATORS
from .notes import Notes
from .settings import Settings
from .tables import Foreign, Table, from_file

# So many bytes show the encoding, and so many characters the header.
_HEAD_SIZE = 2**18
# So many lines show the separator.
_SAMPLE_LINES = 20
_LONGEST_LINE = 10**6
_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT = r"(?:#|%|//)"
_CELL_ERROR = r"#[A-Z/0]+[!?]?"  # of a spreadsheet, such as #N/A


def _encoding(head: bytes) -> str:
    if found := next((x for mark, x in _MARKED.items() if head.startswith(mark)), None):
        return found
    even, odd = head[::2].count(0), head[1::2].count(0)
    if 4 * max(even, odd) > len(head) > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Western text has a lone accent here and there, which is too little for statistics.
        if not re.search(rb"[\x80-\xff]{4}", head):
            return "cp1252"
        lines = b"\n".join(x for x in head.splitlines() if not x.isascii())
        best = library("charset_normalizer").from_bytes(lines).best()
        return best.encoding if best else "cp1252"
    return "utf-8"


def _first_lines(file: TextIO, place: str) -> list[str]:
    lines: list[str] = []
    size = 0
    while len(lines) < SEARCHED_ROWS and (size < _HEAD_SIZE or len(lines) < _SAMPLE_LINES):
        if not (line := file.readline(_LONGEST_LINE)):
            break
        if len(line) == _LONGEST_LINE or 10 * len(re.findall("[\1-\10\16-\32]", line)) > len(line):
            raise ValueError(
                f"{place} is no table of text, Excel, Parquet or MATLAB; unpack it, or export it "
                "as one of these"
            )
        lines.append(line)
        size += len(line)
    return lines


def _rows(lines: Sequence[str], separator: str) -> Iterator[tuple[list[str], int]]:
    """The cells of each, and its first line. A quoted cell may span lines."""
    lines = [re.sub(rf"^\s*(?!#N/A){_COMMENT}+ *", "", x) for x in lines]
    if separator == " ":
        lines = [x.replace("\t", " ").strip(" \n") + "\n" for x in lines]
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    for row in reader:
        yield [" ".join(tidy(x).split()) for x in row], line
        line = reader.line_num


def _separator(lines: Sequence[str]) -> str:
    """The one that leaves the most characters in cells that are numbers or stamps."""
    sample = [x for x in lines if re.search(r"\d", x)][-_SAMPLE_LINES:]

    def unread(separator: str) -> int:
        rows = (row for line in sample for row, _ in _rows([line], separator))
        return sum(len(re.findall(r"\d", x)) for row in rows for x in row if not is_datum(x))

    present = [x for x in SEPARATORS if 2 * sum(x in y.strip(" ") for y in sample) > len(sample)]
    # Spaces also stand within stamps and remarks, so they separate only where nothing else does.
    others = [x for x in present if x != " "]
    if " " in present and all(unread(x) > 2 * unread(" ") + len(sample) for x in others):
        return " "
    return min(others, key=unread, default=",")


def _frame(file: TextIO, separator: str, decimal: str | None, width: int) -> tuple[Foreign, int]:
    """The rest of the file, and how many of its lines have too many cells."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = library("pandas").read_csv(
            file,
            sep=r"\s+" if separator == " " else separator,
            decimal=decimal or ".",
            header=None,
            names=range(width + 1),  # the last shows a line whose cells have slipped
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=width > 1,  # in a single column, that is an empty cell
            on_bad_lines="warn",
        )
    slipped = frame.pop(width).notna()
    if frame[0].dtype.kind not in "biuf":
        first = frame[0].astype(str).str
        kept = ~first.match(_COMMENT) | first.fullmatch(_CELL_ERROR)
        frame, slipped = (frame, slipped) if kept.all() else (frame[kept], slipped[kept])
    skipped = sum(str(x.message).count("Skipping line") for x in caught)
    return frame[~slipped] if slipped.any() else frame, int(slipped.sum()) + skipped


def text_table(stream: BinaryIO, place: str, settings: Settings, notes: Notes) -> Table:
    encoding = settings.encoding or _encoding(stream.read(_HEAD_SIZE))
    stream.seek(0)
    file = io.TextIOWrapper(stream, encoding, errors="replace")
    try:
        lines = _first_lines(file, place)
        separator = settings.separator or _separator(lines)
        rows, starts = zip(*_rows(lines, separator), strict=True) if lines else ((), ())
        header = settings.header and sum(x < settings.header for x in starts)
        found = heading(rows, header, place)
        cells = [x for row in rows[found.first :] for x in row]
        # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
        is_european = separator == ";" and any(re.fullmatch(r"-?\d+,\d+", x) for x in cells)
        decimal = settings.decimal or decimal_mark(cells) or ("," if is_european else None)
        file.seek(0)
        for _ in range(starts[found.first]):
            file.readline()
        frame, slipped = _frame(file, separator, decimal, len(found.labels))
    except (csv.Error, UnicodeError, library("pandas").errors.ParserError) as error:
        raise ValueError(
            f"{place} cannot be read as a table ({error}); look for a quotation mark that is not "
            "closed, or give read_log separator= or encoding="
        ) from None
    finally:
        file.detach()
    if slipped:
        notes.doubts.append(
            f"{slipped} lines of {place} have more cells than its header, and were left out; look "
            f"for a stray {separator!r} in them"
        )
    where = "no header" if found.row is None else f"the header in line {starts[found.row]}"
    notes.facts.append(
        f"{place} is text in {encoding}, with the separator {separator!r}, the decimal mark "
        f"{decimal or '.'!r} and {where}"
    )
    return from_file(found.labels, [frame[k] for k in frame], place, decimal)
