"""Matrices in, matrices out: rank decisions, staircases, Kronecker-like and Schur forms."""
