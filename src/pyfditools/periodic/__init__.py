"""Periodic and multirate systems, and fault diagnosis for them without lifting.

`fdimodset` and `verify` take periodic systems too. The public interface is what this module
exports. It is listed in ``__init__.pyi``.
"""

import lazy_loader

# Not lazy: these register PeriodicSystem with `fdimodset` and `verify`, however it was imported.
from . import construction, verification  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
