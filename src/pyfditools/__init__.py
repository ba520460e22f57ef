"""Fault detection and isolation filters, and descriptor system tools, for linear models.

The public interface is what this module exports. It is listed in ``__init__.pyi``.
"""

import lazy_loader

from ._storage import serve_old_modules

__getattr__, __dir__, _exports = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _exports if not name.startswith("_")]

serve_old_modules()
