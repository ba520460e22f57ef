"""A check of a MAT-file's framing, as its compiled reader can crash on a damaged one."""

import math
import struct
import zlib
from pathlib import Path

from .encoding import CELL, COMPLEX, COMPRESSED, HEADER, MATRIX, SPARSE, STRUCT

_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_OBJECT, _FUNCTION, _OPAQUE = 3, 16, 17
_CONTAINERS = {CELL, STRUCT, _OBJECT, _FUNCTION, _OPAQUE}
_DEEPEST = 200


def _elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """The type and the content of each."""
    found, start = [], 0
    while start < len(data):
        if len(data) - start < 8:
            raise ValueError("it is truncated")
        kind, size = struct.unpack_from(order + "II", data, start)
        small = kind >> 16
        kind, size, first = (kind & 0xFFFF, small, start + 4) if small else (kind, size, start + 8)
        if first + size > len(data) or small > 4:
            raise ValueError("it is truncated or damaged")
        found.append((kind, data[first : first + size]))
        start = start + 8 if small else first + size + (kind != COMPRESSED) * (-size % 8)
    return found


def _check_array(data: memoryview, order: str, depth: int) -> None:
    parts = _elements(data, order)
    if not parts:
        return
    if len(parts) < 3 or len(parts[0][1]) != 8 or depth > _DEEPEST:
        raise ValueError("it is damaged")
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    kind, nested = flags & 0xFF, [content for code, content in parts if code == MATRIX]
    plain = [code in _DATA_TYPES for code, _ in parts if code != MATRIX]
    if kind in _CONTAINERS:
        sizes = struct.unpack_from(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        # The reader allocates all entries before it reads any. A struct may have no fields.
        room = max(len(nested), 10**6)
        whole = kind == _OPAQUE or 0 <= math.prod(sizes) <= room
    else:
        whole = not nested and len(parts) == 4 + 2 * (kind == SPARSE) + bool(flags & COMPLEX)
    if not (whole and all(plain)):
        raise ValueError("it is damaged")
    for content in nested:
        _check_array(content, order, depth + 1)


def _variables(data: memoryview, order: str) -> list[memoryview]:
    found = []
    for kind, content in _elements(data, order):
        inner = (
            _elements(memoryview(zlib.decompress(content)), order)
            if kind == COMPRESSED
            else [(kind, content)]
        )
        for code, array in inner:
            if code != MATRIX:
                raise ValueError("it is damaged")
            _check_array(array, order, 0)
            found.append(array)
    return found


def check(path: Path) -> None:
    """Raise a ValueError that says what is wrong. HDF5 checks version 7.3 itself."""
    with path.open("rb") as file:
        header = file.read(len(HEADER))
        order = {b"IM": "<", b"MI": ">"}.get(header[126:])
        if order is None:
            raise ValueError("it has no header of version 6, 7 or 7.3; in Octave, save with -v7")
        if struct.unpack_from(order + "H", header, 124) != (0x100,):
            return
        body = memoryview(file.read())
    _variables(body, order)
    # The objects are in one more stream of variables, which is stored as an array of bytes.
    (offset,) = struct.unpack_from(order + "Q", header, 116)
    if offset and header[116:124] != b" " * 8:
        if not 0 <= offset - len(HEADER) < len(body):
            raise ValueError("it is truncated")
        stream = _elements(_variables(body[offset - len(HEADER) :], order)[0], order)[-1][1]
        _variables(stream[8:], order)
