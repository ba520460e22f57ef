"""A noisy plant with a bank for it, in each form that a monitor takes."""

from functools import cache

import numpy as np
from support import random_system

import pyfditools as fdi

S = ~np.eye(3, dtype=bool)
OUTPUTS, CONTROLS = ["a", "b", "c", "d"], ["left", "right"]


@cache
def plant(dt=0.5):
    g = random_system(np.random.default_rng(3), 5, 4, 6, dt, stable=True, feedthrough=False)
    names = [*CONTROLS, "wind", "leak", "jam", "<b>bias</b>", *"wxyz"]
    g = fdi.hstack([g, np.eye(4)])
    g = fdi.dss(g.A, g.B, g.C, g.D, dt=dt, input_names=names, output_names=OUTPUTS)
    return fdi.fdimodset(g, c=[0, 1], d=2, f=[3, 4, 5], n=range(6, 10))


@cache
def design(kind="bank"):
    """The plant, Q, R and SFDI."""
    sysf, rows = plant(), np.eye(3, dtype=bool) if kind == "strong" else S
    if kind == "periodic":
        sysf = fdi.periodic.multirate(sysf, [1, 1, 2, 3])
        return sysf, *fdi.periodic.pefdisyn(sysf, SFDI=rows)[:2], rows
    return sysf, *fdi.efdisyn(sysf, SFDI=rows, FDFreq=0, sdeg=0.5)[:2], rows


def record(sysf, samples, faults=None, seed=0, noise=0.01):
    rng = np.random.default_rng(seed)
    u, d = rng.normal(size=(samples, 2)), rng.normal(size=samples)
    return fdi.simulate(sysf, u, disturbances=d, noise=noise, faults=faults, seed=rng)[:2]


def calibrated(kind="bank", rate=1e-2, **options):
    sysf, Q, R, rows = design(kind)
    return fdi.Monitor(Q, rows, R=R, **options).calibrate(*record(sysf, round(200 / rate)), rate)


def models():
    plants = [fdi.hstack([fdi.tf(k, [1, -0.5], 1), 1]) for k in (1, 2, 3)]
    return fdi.mdmodset(plants, controls=0, noise=1)
