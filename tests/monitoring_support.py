"""A noisy plant with a bank for it in each form, and plants and logs for designed monitors."""

from functools import cache

import numpy as np
import scipy.signal
from support import random_system

import pyfditools as fdi

S = ~np.eye(3, dtype=bool)
OUTPUTS, CONTROLS = ["a", "b", "c", "d"], ["left", "right"]
PUMPS = ["pump 1", "pump 2"]
#: The standard deviation of each sensor of `mixer`.
NOISE = 0.01
SET_POINT = np.array([3, -2])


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


@cache
def tank():
    plant = fdi.c2d(fdi.plants.quadruple_tank(), 1.0)
    return fdi.fdimodset(plant, c=PUMPS, d="inflow", f=PUMPS, fs=[0, 1], noise_sen=0.01)


@cache
def motor():
    a, b = [[-200, -10, 0], [500, -0.1, 0], [0, 1, 0]], [[200, 0], [0, -1e4], [0, 0]]
    names = {"input_names": ["voltage", "load"], "output_names": ["current", "speed", "angle"]}
    plant = fdi.c2d(fdi.dss(a, b, np.eye(3), **names), 1e-3)
    return fdi.fdimodset(plant, c=0, d=1, f=0, fs=[0, 1], noise_sen=[0.01, 0.1, 0.001])


def mixer_with(faults=(0, 1), sensors=(0, 1, 2, 3)):
    """Fast and well measured, so that any two faults can be told from any other two.

    If all are listed, faults 0 and 1 are those of the controls, and 2 to 5 those of the sensors.
    """
    a = [[0.8, 0.1, 0], [-0.1, 0.7, 0.1], [0.1, 0, 0.6]]
    b = [[0.2, 0], [0, 0.3], [0.1, -0.3]]
    c = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, -1]]
    plant = fdi.dss(a, b, c, dt=1, input_names=CONTROLS, output_names=OUTPUTS)
    return fdi.fdimodset(plant, c=[0, 1], f=list(faults), fs=list(sensors), noise_sen=NOISE)


@cache
def mixer():
    return mixer_with()


@cache
def multirate_mixer():
    return fdi.periodic.multirate(mixer(), [1, 1, 2, 3])


@cache
def monitor_of(plant):
    """Shared between tests, so never calibrate it or call its `step`."""
    return fdi.design_monitor(plant())


def driven(plant, faults=None, seed=0, samples=1500):
    """A log of `tank` or `motor` from rest, under a changing load."""
    k = np.arange(samples)[:, None]
    u = 2 * np.sin(k / [40, 67])[:, : len(plant().input_groups["controls"])]
    load = 0.02 * (k % 400 > 200)
    return fdi.simulate(plant(), u, disturbances=load, noise=1, faults=faults, seed=seed)


def running(plant, faults=None, seed=0, samples=1000, gains=1):
    """The outputs and controls of a mixer that is far from rest when the log begins.

    Its actuators deliver `gains` times what they are told.
    """
    rng = np.random.default_rng(seed)
    u = np.sin(np.arange(samples)[:, None] / [13, 29] + rng.uniform(0, 6, 2)) + SET_POINT
    x0 = rng.uniform(-50, 50, 3)
    return fdi.simulate(plant(), gains * u, noise=1, faults=faults, x0=x0, seed=rng).y, u


def excited(plant, gains=1):
    """A healthy log of a mixer whose controls jump about, as is best for calibration."""
    rng = np.random.default_rng(7)
    u = SET_POINT + rng.uniform(-1.2, 1.2, (300, 2)).repeat(10, axis=0)
    return fdi.simulate(plant(), gains * u, noise=1, seed=rng).y, u


def filtered(Q, y, u):
    """The response of a time-invariant filter from rest."""
    return scipy.signal.dlsim((Q.A, Q.B, Q.C, Q.D, 1), np.c_[y, u])[1]


def blank(signals, share, seed=0):
    """Lose so many of the cells at random, in place."""
    signals[np.random.default_rng(seed).random(signals.shape) < share] = np.nan


def eventful(plant, gains=1):
    """Fault 0 begins at 200, fault 3 joins at 400, and both end at 600, among gaps and glitches."""
    faults = [fdi.Fault(0, 0.4, 200, 600), fdi.Fault(3, -0.3, 400, 600)]
    y, u = running(plant, faults, seed=5, samples=900, gains=gains)
    blank(y, 0.02)
    blank(u, 0.01)
    y[[102, 300], [1, 0]], u[498, 0] = [40, -1e4], 500
    return y, u


def named(report):
    """The faults of each event that has any."""
    return [set(x.faults) for x in report.events if x.faults]


def assert_steps_equal(decisions, report):
    rows = slice(len(decisions))
    for key in ("fault", "faults", "alarms", "valid", "missing", "candidates", "withdrawn"):
        found = [getattr(x, key) for x in decisions]
        np.testing.assert_array_equal(found, getattr(report, key)[rows], key)
    for key in ("residuals", "levels", "size", "sizes"):
        found = [getattr(x, key) for x in decisions]
        np.testing.assert_allclose(found, getattr(report, key)[rows], 1e-9, 1e-9, err_msg=key)
