"""Periodic and multirate systems, and fault diagnosis for them without lifting.

`fdimodset` and `verify` take periodic systems too. The public interface is what this module
exports.
"""

from .building_blocks import plcf, plmcover, plnull, pminreal, poifac, prcf, priccati, pstaircase
from .connections import block_diag, feedback, hstack, vstack
from .construction import lift, multirate, pss
from .matrices import plyapunov, pschur, psylvester
from .synthesis import pammsyn, pefdisyn, pefdsyn, pemmsyn
from .system import PeriodicSystem

__all__ = [
    "PeriodicSystem",
    "block_diag",
    "feedback",
    "hstack",
    "lift",
    "multirate",
    "pammsyn",
    "pefdisyn",
    "pefdsyn",
    "pemmsyn",
    "plcf",
    "plmcover",
    "plnull",
    "plyapunov",
    "pminreal",
    "poifac",
    "prcf",
    "priccati",
    "pschur",
    "pss",
    "pstaircase",
    "psylvester",
    "vstack",
]
