"""Model reduction, the nearest stable system, and the nu-gap."""

from ..._storage import moved_from

__getattr__ = moved_from(__name__)
