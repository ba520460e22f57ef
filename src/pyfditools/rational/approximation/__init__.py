"""Model reduction, Nehari and least distance problems, and the nu-gap."""

from ..._storage import moved_from

__getattr__ = moved_from(__name__)
