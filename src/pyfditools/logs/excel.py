"""Workbooks of Excel, through the library calamine."""

from __future__ import annotations

import re
import zipfile
from typing import BinaryIO

import numpy as np

from .cells import decimal_mark, tidy
from .extra import library
from .heading import SEARCHED_ROWS, heading
from .notes import Notes, listed
from .settings import Settings
from .tables import Foreign, Table, from_file

# The library holds each sheet in memory, as a rectangle that reaches to its farthest cell.
_MOST_BYTES, _MOST_CELLS = 4 * 10**9, 10**8
_PIECE = 2**22
_OVERLAP = 32  # bytes, for a reference to a cell that two pieces share


def _extent(part: Foreign) -> int:
    """At least the number of cells in the rectangle of a sheet."""
    rows, letters, tail = 1, b"Z", b""
    while piece := part.read(_PIECE):
        text, tail = tail + piece, piece[-_OVERLAP:]
        rows = max([rows, *map(int, re.findall(rb"row r=.(\d{1,12})", text))])
        wide = set(re.findall(rb" r=.([A-Z]{2,8})\d", text))
        letters = max(letters, *wide, b"", key=lambda x: (len(x), x))
    return rows * sum(26**k * (x - ord("@")) for k, x in enumerate(reversed(letters)))


def _require_manageable(stream: BinaryIO, place: str) -> None:
    with zipfile.ZipFile(stream) as archive:
        parts = archive.infolist()
        if not any(x.filename == "xl/workbook.xml" for x in parts):
            raise ValueError(
                f"{place} is an archive, but no workbook of Excel; unpack it, or save it as .xlsx"
            )
        sheets = (x for x in parts if x.filename.endswith(".xml"))
        if sum(x.file_size for x in parts) > _MOST_BYTES or any(
            _extent(archive.open(x)) > _MOST_CELLS for x in sheets
        ):
            raise ValueError(
                f"{place} has a sheet that spans more than {_MOST_CELLS:.0e} cells; delete the "
                "cells far from the table, or save the table as CSV"
            )


def _sheet(book: Foreign, place: str, settings: Settings, notes: Notes) -> Foreign:
    """The one that was asked for, or else the largest."""
    names, asked = book.sheet_names, settings.sheet
    if asked is not None:
        if asked not in (*names, *range(len(names))):
            raise ValueError(f"{place} has no sheet {asked!r}; choose one of {names}")
        return book.get_sheet_by_name(asked if isinstance(asked, str) else names[asked])
    sheets = sorted(map(book.get_sheet_by_name, names), key=lambda x: -x.height * x.width)
    # A sheet of notes is much shorter than the log.
    if others := [repr(x.name) for x in sheets[1:] if 10 * x.height > sheets[0].height]:
        notes.doubts.append(
            f"only the sheet {sheets[0].name!r} of {place} was read, and not {listed(others)}; "
            "choose it with sheet= of read_log"
        )
    return sheets[0]


def sheet_table(stream: BinaryIO, place: str, settings: Settings, notes: Notes) -> Table:
    calamine = library("python_calamine")
    try:
        if stream.read(2) == b"PK":
            _require_manageable(stream, place)
        stream.seek(0)
        sheet = _sheet(calamine.CalamineWorkbook.from_filelike(stream), place, settings, notes)
        rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
    except (ValueError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic of the library is no Exception
        raise ValueError(
            f"{place} is a damaged or locked workbook ({error}); open it and save it again"
        ) from None
    head = rows[:SEARCHED_ROWS]
    found = heading(
        [[" ".join(tidy(x).split()) for x in row] for row in head], settings.header, place
    )
    decimal = decimal_mark(tidy(x) for row in head[found.first :] for x in row if type(x) is str)
    where = "no header" if found.row is None else f"the header in row {found.row}"
    notes.facts.append(f"{place} is a workbook, with {where} of the sheet {sheet.name!r}")
    cells = np.array(rows[found.first :], object)
    cells[cells == ""] = None
    return from_file(found.labels, list(cells.T), place, decimal)
