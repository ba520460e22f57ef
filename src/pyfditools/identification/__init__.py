"""Models from healthy logs."""
