"""A check of a MAT-file's framing, as its compiled reader can crash on a damaged one."""

import contextlib
import math
import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path

from .encoding import CELL, COMPLEX, COMPRESSED, HEADER, MATRIX, SPARSE, STRUCT

_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_OBJECT, _FUNCTION, _OPAQUE = 3, 16, 17
_CONTAINERS = {CELL, STRUCT, _OBJECT, _FUNCTION, _OPAQUE}
_DEEPEST = 200
# Where the header of version 5 has the position of the objects, and the version.
_OBJECTS_AT, _VERSION_AT = 116, 124
# Version 4: the bytes before the name of a variable, and those of each type of number.
_HEADER_4, _WIDTHS_4 = 20, (8, 4, 4, 2, 2, 1)
_STORE = "the store of objects"
_DAMAGE = ValueError, IndexError, struct.error, zlib.error
_OTHER_FORMATS = {
    b"# Created by Octave": "in Octave's text format",
    b"# name:": "in Octave's text format",
    b"Octave-1-": "in Octave's binary format",
    b"\x89HDF": "plain HDF5, as from Octave's save -hdf5",
    b"\x1f\x8b": "compressed with gzip, as from Octave's save -zip",
}


def _integers(data: memoryview, order: str) -> tuple[int, ...]:
    return struct.unpack_from(f"{order}{len(data) // 4}i", data)


def _data_parts(flags: int) -> int:
    """How many elements follow the name of an array that is no container."""
    return 1 + 2 * (flags & 0xFF == SPARSE) + bool(flags & COMPLEX)


def _element(data: memoryview, order: str, start: int) -> tuple[int, memoryview, int]:
    """The type, the content, and the start of the next."""
    if len(data) - start < 8:
        raise ValueError("it is truncated")
    kind, size = struct.unpack_from(order + "II", data, start)
    small = kind >> 16
    kind, size, first = (kind & 0xFFFF, small, start + 4) if small else (kind, size, start + 8)
    if first + size > len(data) or small > 4:
        raise ValueError("it is truncated or damaged")
    end = start + 8 if small else first + size + (kind != COMPRESSED) * (-size % 8)
    return kind, data[first : first + size], end


def _elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """The type and the content of each."""
    found, start = [], 0
    while start < len(data):
        kind, content, start = _element(data, order, start)
        found.append((kind, content))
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
        sizes = _integers(parts[1][1], order)
        # The reader allocates all entries before it reads any. A struct may have no fields.
        room = max(len(nested), 10**6)
        whole = kind == _OPAQUE or 0 <= math.prod(sizes) <= room
    else:
        whole = not nested and len(parts) == 3 + _data_parts(flags)
    if not (whole and all(plain)):
        raise ValueError("it is damaged")
    for content in nested:
        _check_array(content, order, depth + 1)


def _arrays(data: memoryview, order: str) -> list[memoryview]:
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


def _reframed(data: memoryview, order: str, start: int = 0, depth: int = 0) -> bytes:
    """The array at `start`, with sizes counted anew, as Octave overstates those of objects."""
    kind, size = struct.unpack_from(order + "II", data, start)
    if kind != MATRIX or depth > _DEEPEST:
        raise ValueError("it is damaged")
    position, parts = start + 8, []

    def take() -> memoryview:
        nonlocal position
        _, content, end = _element(data, order, position)
        parts.append(bytes(data[position:end]).ljust(end - position, b"\0"))
        position = end
        return content

    if size:
        (flags,), sizes, _ = _integers(take(), order)[:1], _integers(take(), order), take()
        kind, members = flags & 0xFF, math.prod(sizes)
        if kind == _OBJECT:
            take()
        if kind in (STRUCT, _OBJECT):
            width = _integers(take(), order)[0]
            members *= len(take()) // max(width, 1)
        if kind in _CONTAINERS:
            for _member in range(members):
                parts.append(_reframed(data, order, position, depth + 1))
                position += len(parts[-1])
        else:
            for _part in range(_data_parts(flags)):
                take()
    return struct.pack(order + "II", MATRIX, sum(map(len, parts))) + b"".join(parts)


def _name(array: memoryview, order: str) -> str:
    """As far as the start of an array tells it."""
    with contextlib.suppress(*_DAMAGE):
        _, flags, start = _element(array, order, 8)
        if _integers(flags, order)[0] & 0xFF != _OPAQUE:
            start = _element(array, order, start)[2]
        name = bytes(_element(array, order, start)[1]).decode("ascii")
        return name if name.isidentifier() else ""
    return ""


@dataclass
class Contents:
    """What is sound in a file, and what is not."""

    #: The sound variables. None for version 7.3, where HDF5 keeps the list.
    names: list[str] | None
    #: The cause, for each part that is lost.
    lost: dict[str, str] = field(default_factory=dict)
    #: A file with the sound variables, if the reader must not be given the original.
    repaired: bytes | None = None


def _version_5(data: memoryview, order: str) -> Contents:
    octave = b"Octave" in bytes(data[:_OBJECTS_AT])
    # The objects are in one more stream of variables, which is stored as an array of bytes.
    (objects,) = struct.unpack_from(order + "Q", data, _OBJECTS_AT)
    kept, start, last = bytearray(data[: len(HEADER)]), len(HEADER), "the header"
    struct.pack_into("Q", kept, _OBJECTS_AT, 0)
    names: list[str] = []
    with_objects: list[str] = []
    lost: dict[str, str] = {}
    while start < len(data):
        array, end = data[start:], len(data)
        try:
            if octave and _integers(array[:4], order) == (MATRIX,):
                end = start + len(_reframed(array, order))
            else:
                end = _element(data, order, start)[2]
            array = data[start:end]
            if _integers(array[:4], order) == (COMPRESSED,):
                array = memoryview(zlib.decompress(array[8:]))
            array = memoryview(_reframed(array, order)) if octave else array
            content = _arrays(array, order)[0]
            if start == objects:
                _arrays(_elements(content, order)[-1][1][8:], order)
                struct.pack_into(order + "Q", kept, _OBJECTS_AT, len(kept))
            else:
                names.append(last := _name(array, order))
                with_objects += [last] * (b"MCOS" in bytes(array))
            kept += array if octave else data[start:end]
        except _DAMAGE as error:
            label = _STORE if start == objects else _name(array, order)
            last = label or f"what follows {last}"
            lost[last] = str(error) if isinstance(error, ValueError) else "it is damaged"
        start = end
    if objects >= len(data) and bytes(data[_OBJECTS_AT:_VERSION_AT]) != b" " * 8:
        lost[_STORE] = "it is truncated"
    if _STORE in lost and with_objects:
        cause = "the part of the file that holds its objects is truncated or damaged"
        lost = {x: why for x, why in lost.items() if x != _STORE} | dict.fromkeys(
            with_objects, cause
        )
    return Contents(names, lost, bytes(kept) if lost or octave else None)


def _variable_4(data: memoryview, start: int) -> tuple[str, int] | None:
    """The name and the end of a variable of version 4, if one starts here."""
    if len(data) < start + _HEADER_4:
        return None
    for machine, order in enumerate("<>"):
        code, rows, columns, imaginary, length = struct.unpack_from(order + "5I", data, start)
        number, kind = divmod(code - 1000 * machine, 10)
        if 0 <= number < len(_WIDTHS_4) and kind < 3 and imaginary < 2 and length > 1:
            first = start + _HEADER_4 + length
            name = bytes(data[start + _HEADER_4 : first]).strip(b"\0").decode("latin-1")
            return name, first + rows * columns * _WIDTHS_4[number] * (1 + imaginary)
    return None


def _version_4(data: memoryview) -> Contents:
    names: list[str] = []
    start = 0
    while start < len(data):
        found = _variable_4(data, start)
        if found is None or found[1] > len(data):
            label = found[0][:63] if found else f"what follows {names[-1]}"
            return Contents(names, {label: "it is truncated or damaged"}, bytes(data[:start]))
        names.append(found[0])
        start = found[1]
    return Contents(names)


def inspect(path: Path) -> Contents:
    """Sort the variables into sound and lost ones. A ValueError says that this is no MAT-file."""
    with path.open("rb") as file:
        header = file.read(len(HEADER))
        order = {b"IM": "<", b"MI": ">"}.get(header[126:])
        if _variable_4(memoryview(header), 0):
            return _version_4(memoryview(header + file.read()))
        if order is None:
            kind = next((x for start, x in _OTHER_FORMATS.items() if header.startswith(start)), "")
            if not kind:
                raise ValueError("it has no header of version 4, 6, 7 or 7.3; save it with -v7")
            raise ValueError(
                f"it is {kind}; in Octave, run: pkg load control; load('{path.name}'); "
                "save -v7 converted.mat"
            )
        if struct.unpack_from(order + "H", header, _VERSION_AT) != (0x100,):
            return Contents(None)
        return _version_5(memoryview(header + file.read()), order)
