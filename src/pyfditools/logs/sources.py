"""From what a user passes as a log to its tables: files, patterns, frames, and lists of them."""

from __future__ import annotations

import glob
import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

from .excel import sheet_table
from .extra import library
from .notes import Notes
from .settings import FILE_KEYWORDS, Settings
from .tables import Foreign, Table, is_pandas, table_of
from .text import text_table
from .ticks import MOST_CELLS

#: No file is larger than this.
MOST_BYTES = 10**10
_WORKBOOKS = b"PK\3\4", b"\xd0\xcf\x11\xe0"


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def is_file(value: object) -> bool:
    return is_path(value) or isinstance(value, io.IOBase)


def _in_order(files: list[str]) -> list[str]:
    """As a logger numbers them, so that run2 comes before run10."""
    width = max(map(len, files), default=0)
    return sorted(files, key=lambda x: re.sub(r"\d+", lambda n: n[0].zfill(width), x))


def expanded(source: Foreign) -> list[Foreign]:
    """The files that match a pattern such as "run/*.csv". Anything else stands for itself."""
    if not is_path(source):
        return [source]
    path = Path(source).expanduser()
    found = [path] if os.path.exists(path) else [*map(Path, _in_order(glob.glob(str(path))))]
    if not found:
        raise FileNotFoundError(
            f"there is no file {os.fspath(source)!r}; check its name and folder"
        )
    for x in found:
        if not x.is_file():
            raise ValueError(f"{x} is no file; name the files in it by a pattern such as '*.csv'")
    return list(found)


def _parquet_table(stream: BinaryIO, place: str) -> Foreign:
    arrow = library("pyarrow")
    try:
        file = library("pyarrow.parquet").ParquetFile(stream)
        if file.metadata.num_rows * file.metadata.num_columns > MOST_CELLS:
            raise ValueError(f"it has more than {MOST_CELLS:.0e} cells")
        return table_of(file.read().to_pandas(), place)
    except (ValueError, OSError, KeyError, TypeError, arrow.ArrowException) as error:
        raise ValueError(
            f"{place} cannot be read as Parquet ({error}); export it again, or a part of it"
        ) from None


def _read_stream(stream: BinaryIO, place: str, settings: Settings, notes: Notes) -> Table:
    """By its first bytes, since suffixes lie: loggers write text and call it .xls."""
    size = stream.seek(0, os.SEEK_END)
    if not 0 < size <= MOST_BYTES:
        problem = (
            f"has over {MOST_BYTES:.0e} bytes; split it" if size else "is empty; export it again"
        )
        raise ValueError(f"{place} {problem}")
    stream.seek(0)
    start = stream.read(4)
    stream.seek(0)
    if start in _WORKBOOKS:
        settings.refuse(("separator", "encoding"), f"the workbook {place}")
        return sheet_table(stream, place, settings, notes)
    if start == b"PAR1":
        settings.refuse(FILE_KEYWORDS, f"the Parquet file {place}")
        return _parquet_table(stream, place)
    settings.refuse(("sheet",), f"the text in {place}")
    return text_table(stream, place, settings, notes)


def _read_file(file: Foreign, name: str, settings: Settings, notes: Notes) -> list[Foreign]:
    if isinstance(file, io.IOBase):
        content = file.read(MOST_BYTES + 1)
        if isinstance(content, str):
            settings.refuse(("encoding",), f"{name}, which is open as text")
            content = content.lstrip("\ufeff").encode("utf-8-sig", "replace") if content else b""
        return [_read_stream(io.BytesIO(content), name, settings, notes)]
    with file.open("rb") as stream:
        if not (stream.read(6) == b"MATLAB" or file.suffix.lower() == ".mat"):
            return [_read_stream(stream, file.name, settings, notes)]
    from .matlab import tables_in

    settings.refuse(FILE_KEYWORDS, f"the MAT-file {file.name}")
    remarks: list[str] = []
    tables = tables_in(file, remarks)
    notes.facts += [x.rstrip(".") for x in remarks]
    return [table_of(x, file.name) for x in tables]


def tables_of(source: Foreign, name: str, settings: Settings, notes: Notes) -> list[Table] | None:
    """Those of one run. None for a bare array."""
    if is_file(source):
        return [y for x in expanded(source) for y in _read_file(x, name, settings, notes)]
    if (
        isinstance(source, Mapping)
        and source
        and all(isinstance(x, Mapping) for x in source.values())
    ):
        parts = {f"{name}[{key!r}]": x for key, x in source.items()}
    elif _lists_sources(source):
        parts = {f"{name}[{k}]": x for k, x in enumerate(source)}
    else:
        settings.refuse(FILE_KEYWORDS, f"{name}, which is no file")
        table = table_of(source, name)
        return None if table is None else [table]
    tables = []
    for place, part in parts.items():
        if (found := tables_of(part, place, settings, notes)) is None:
            raise TypeError(f"{place} is a bare array; pass files or frames with named columns")
        tables += found
    return tables


def _lists_sources(value: object) -> bool:
    """A list of the rows of a frame is only an array."""
    if not (isinstance(value, list | tuple) and value):
        return False
    first = value[0]
    is_row = is_pandas(first) and first.ndim == 1 and first.index.inferred_type == "string"
    return not is_row and is_source(first)


def is_source(value: object) -> bool:
    """Whether it is a file, a frame, a mapping or a list of them, and no bare array."""
    return is_file(value) or _lists_sources(value) or table_of(value, "") is not None
