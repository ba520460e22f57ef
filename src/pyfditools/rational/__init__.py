"""Spaces, factorizations, approximations and equations of rational matrices.

Each operation is written once, for the right. The left one is the right one on the dual.
"""
