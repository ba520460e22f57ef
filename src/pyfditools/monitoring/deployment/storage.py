"""Monitors in files, without pickle. A file is a NumPy archive with a description in JSON."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from ..._arguments import Array
from ..._files import checked_path, replacing

FORMAT = 2
_HEADER = "monitor"
#: What reading a damaged archive, or building a monitor from its contents, can raise.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    NotImplementedError,
    RuntimeError,
)


def _described(value: object, arrays: dict[str, Array]) -> object:
    """As JSON, which refers to the arrays by their names."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"$array": name}
    if isinstance(value, Mapping):
        return {"$fields": {key: _described(x, arrays) for key, x in value.items()}}
    if isinstance(value, list | tuple):
        items = [_described(x, arrays) for x in value]
        return items if isinstance(value, list) else {"$tuple": items}
    return value.item() if isinstance(value, np.generic) else value


def _restored(value: Any, arrays: Mapping[str, Array]) -> Any:
    if isinstance(value, list):
        return [_restored(x, arrays) for x in value]
    if not isinstance(value, dict):
        return value
    if "$fields" in value:
        return {key: _restored(x, arrays) for key, x in value["$fields"].items()}
    return (
        arrays[value["$array"]] if "$array" in value else tuple(_restored(value["$tuple"], arrays))
    )


def write(path: str | PathLike[str], kind: str, state: Mapping[str, object]) -> None:
    arrays: dict[str, Any] = {}
    header = {"format": FORMAT, "kind": kind, "state": _described(state, arrays)}
    arrays[_HEADER] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(checked_path(path)) as file:
        np.savez_compressed(file, **arrays)


def read(path: str | PathLike[str]) -> tuple[str, dict[str, Any]]:
    """The kind of monitor, and its state."""
    with checked_path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file) as arrays:
                header = json.loads(arrays[_HEADER].tobytes())
                if header["format"] <= FORMAT:
                    return header["kind"], _restored(header["state"], arrays)
        except (*DAMAGE, OSError) as error:
            raise damaged(path) from error
    raise ValueError(
        f"{path} has format {header['format']}, from a later pyfditools; upgrade to open it"
    )


def damaged(path: str | PathLike[str]) -> ValueError:
    return ValueError(
        f"{path} is damaged, or was not written by Monitor.save; save the monitor again"
    )
