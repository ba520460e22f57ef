"""The libraries that parse files, which come with the extra `logs`."""

from importlib import import_module
from typing import Any


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"reading this file needs {name.partition('.')[0]}: pip install 'pyfditools[logs]'"
        ) from error
