"""Nullspaces, covers, equations and factorizations of rational matrices.

Each operation is written once, for the right. The left one is the right one on the dual.
"""
