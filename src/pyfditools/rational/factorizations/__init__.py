"""Additive, coprime, normalized, inner-outer and spectral factorizations."""

from ..._storage import moved_from

__getattr__ = moved_from(__name__)
