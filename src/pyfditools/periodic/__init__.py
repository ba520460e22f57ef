"""Periodic and multirate systems, and fault diagnosis for them without lifting.

`fdimodset`, `verify`, `fdigenspec`, `fdIFeval`, `fditspec`, `fdisspec`, `fdif2ngap`, `fdifscond`,
`plot_gains` and `savemat` take periodic systems too. The public interface is what this module
exports. It is listed in ``__init__.pyi``.
"""

import lazy_loader

# Not lazy: these register PeriodicSystem with the functions above, however it was imported.
from . import construction, genspec, internal_form, measures, verification  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
