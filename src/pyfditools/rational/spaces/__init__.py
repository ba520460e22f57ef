"""Nullspaces, their vectors of least degree, ranges and covers."""
