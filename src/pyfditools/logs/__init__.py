"""From a file or a frame to named signals on a clock."""
