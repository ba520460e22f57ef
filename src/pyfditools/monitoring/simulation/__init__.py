"""Simulated plants with faults, in open and closed loop, and Monte Carlo trials of a monitor."""

from .faults import Fault, Simulation, simulate

__all__ = ["Fault", "Simulation", "simulate"]
