"""The system class, its algebra and conversions, balancing, minimal realization, poles, norms.

All computations work on the bare `Realization`. `System` adds names, groups and checks, and is
what users see.
"""
