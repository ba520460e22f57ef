"""What a given filter achieves: gains, signatures, isolability, performance, verification."""
