"""Fault models, specifications, the filter-updating steps, the procedures, and verification."""
