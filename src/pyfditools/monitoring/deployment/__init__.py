"""Monitors outside Python: saved files and C."""
