"""A small healthy log, the plant that made it, and its monitor."""

from functools import cache

import numpy as np
import pandas as pd
import scipy.signal

import pyfditools as fdi

A, B = np.array([[0.9, 0], [0.1, 0.8]]), np.array([[0.1], [0]])


def healthy(samples, seed=0):
    """The heater changes at uneven times, and midnight falls at the end of a month."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, samples).round(3).repeat(rng.integers(4, 20, samples))[:samples]
    y = scipy.signal.dlsim((A, B, np.eye(2), np.zeros((2, 1)), 1), u)[1]
    y += 0.01 * rng.normal(size=y.shape)
    time = pd.date_range("2025-03-31 23:59", periods=samples, freq="s")
    signals = {"inlet": 60 + y[:, 0], "outlet": 45 + y[:, 1], "heater": 5 + u}
    return pd.DataFrame({"time": time, **{key: x.round(4) for key, x in signals.items()}})


CLEAN = healthy(120)


def plant():
    names = {"input_names": ["heater"], "output_names": ["inlet", "outlet"]}
    model = fdi.dss(A, B, np.eye(2), dt=1, **names)
    return fdi.fdimodset(model, controls=0, faults=0, faults_sen=[0, 1], noise_sen=0.01)


def new_monitor():
    return fdi.design_monitor(plant(), y0=[60, 45], u0=5)


monitor = cache(new_monitor)


def assert_is_clean(log, clean=CLEAN, time=None):
    assert len(log) == 3
    np.testing.assert_allclose([log[x] for x in clean.columns[1:]], clean.iloc[:, 1:].T, atol=1e-3)
    wanted = np.asarray(clean["time"] if time is None else time)
    assert abs((log.time - wanted) / (wanted[1] - wanted[0])).max() < 1e-3
