"""The bytes of a MAT-file of version 7.

SciPy's writer is not used, as Octave and mat-io cut short its strings that are not ASCII.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .._arguments import Array

#: What can be encoded: a string, a struct, or an array of numbers, of objects or with fields.
MatValue: TypeAlias = "str | dict[str, MatValue] | Array"

HEADER = b"MATLAB 5.0 MAT-file, written by pyfditools".ljust(116) + bytes(8) + b"\x00\x01IM"
MATRIX, COMPRESSED = 14, 15
CELL, STRUCT, CHAR, SPARSE = 1, 2, 4, 5
COMPLEX, _LOGICAL, _UTF16 = 0x800, 0x200, 17
# The class of an array, and the type of its data.
_NUMERIC = {
    "f8": (6, 9),
    "f4": (7, 7),
    "i1": (8, 1),
    "u1": (9, 2),
    "b1": (9 | _LOGICAL, 2),
    "i2": (10, 3),
    "u2": (11, 4),
    "i4": (12, 5),
    "u4": (13, 6),
    "i8": (14, 12),
    "u8": (15, 13),
}


def _element(kind: int, data: bytes) -> bytes:
    if len(data) >= 2**31:
        raise ValueError("a variable of a MAT-file of version 7 must be smaller than 2 GB")
    if 0 < len(data) <= 4:
        return struct.pack("<HH", kind, len(data)) + data.ljust(4, b"\0")
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _numbers(x: Array) -> bytes:
    data = x.astype(x.dtype.newbyteorder("<")).tobytes(order="F")
    return _element(_NUMERIC[x.dtype.str[1:]][1], data)


def _content(x: MatValue) -> tuple[int, Sequence[int], list[bytes]]:
    """The flags, the dimensions and the elements that follow the name."""
    if isinstance(x, str):
        data = x.encode("utf-16-le")
        return CHAR, (int(bool(x)), len(data) // 2), [_element(_UTF16, data)]
    if isinstance(x, dict):
        return _struct(list(x), list(x.values()), (1, 1))
    shape, entries = np.atleast_2d(x).shape, x.ravel(order="F")
    if x.dtype.names:
        return _struct(x.dtype.names, [row[key] for row in entries for key in x.dtype.names], shape)
    if x.dtype == object:
        return CELL, shape, [_array(item) for item in entries]
    parts = [x.real, x.imag] if x.dtype.kind == "c" else [x]
    parts = [p if p.dtype.str[1:] in _NUMERIC else p.astype(float) for p in parts]
    flags = _NUMERIC[parts[0].dtype.str[1:]][0] | COMPLEX * (len(parts) - 1)
    return flags, shape, list(map(_numbers, parts))


def _struct(
    names: Sequence[str], values: list[MatValue], shape: Sequence[int]
) -> tuple[int, Sequence[int], list[bytes]]:
    table = b"".join(name.encode("ascii").ljust(64, b"\0") for name in names)
    return (
        STRUCT,
        shape,
        [_numbers(np.array(64, np.int32)), _element(1, table), *map(_array, values)],
    )


def _array(value: MatValue, name: str = "") -> bytes:
    flags, shape, parts = _content(value)
    head = _numbers(np.array([flags, 0], np.uint32)), _numbers(np.array(shape, np.int32))
    return _element(MATRIX, b"".join([*head, _element(1, name.encode("ascii")), *parts]))


def variable(name: str, value: MatValue) -> bytes:
    """For strings, dicts and arrays of numbers, of objects or with fields, nested at will."""
    data = zlib.compress(_array(value, name))
    return struct.pack("<II", COMPRESSED, len(data)) + data
