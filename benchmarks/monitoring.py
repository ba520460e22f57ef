"""learn_monitor on logs of eight plants, beside canonical variate analysis and an ARX model.

    python benchmarks/monitoring.py FOLDER

All three get the same healthy logs, and set their thresholds for 1% of false alarms. The two others
fit their model on the first part, and take their thresholds from the rest. FOLDER must hold

tclab.npz       `healthy` and `faulty`, each six logs of T1, T2, Q1 and Q2, and their `faults`
tennessee.npz   the logs `fit` and `calibration`, and 21 in `faulty`, of 22 XMEAS and 11 XMV
measured/*.npz  `z`, the stacked logs of `ny` outputs and then the controls; their `lengths` and
                `role` (fit, cal or test); `names`, `dt`, and `act`, the columns of the actuators;
                and for each sample a `label`: 0 if healthy, 1 if faulty, -1 if not judged
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view

import pyfditools as fdi

RATE = 0.01
# No method is judged on the first samples of a log.
START = 60
# An added fault lasts so many samples. A step has one standard deviation, and a drift reaches two.
SPAN = 100
# The past and future samples of the two other methods, their ridge, and the states of CVA.
LAGS, RIDGE, MOST_STATES = 3, 1e-6, 30
# The ARX statistic forgets at the pace of the monitor's own mean square.
FORGETTING = 0.9


class Plant(NamedTuple):
    name: str
    outputs: int
    actuators: list
    dt: float
    fit: list
    calibration: list
    tests: list  # pairs of a log and its labels


def plants(folder):
    rig, eastman = np.load(folder / "tclab.npz"), np.load(folder / "tennessee.npz")
    healthy, during = list(rig["healthy"]), np.where(rig["faults"].any(axis=1), 1, -1)
    tests = [(z, np.zeros(len(z))) for z in healthy[4:]] + [(z, during) for z in rig["faulty"]]
    yield Plant("tclab", 2, [0, 1], 1, healthy[:2], healthy[2:4], tests)
    # Faults 3, 9 and 15 are left out by custom, as they hardly move any signal.
    tests = [(z, np.arange(len(z)) >= 160) for z in np.delete(eastman["faulty"], [2, 8, 14], 0)]
    yield Plant("tennessee", 22, [], 180, [eastman["fit"]], [eastman["calibration"]], tests)
    for path in sorted(folder.glob("measured/*.npz")):
        data = np.load(path)
        logs, labels = (np.split(data[x], data["lengths"].cumsum()[:-1]) for x in ("z", "label"))
        fit, calibration, tests = (
            np.flatnonzero(data["role"] == x) for x in ("fit", "cal", "test")
        )
        p = int(data["ny"])
        parts = [logs[k] for k in fit], [logs[k] for k in calibration]
        tests = [(logs[k], labels[k]) for k in tests]
        yield Plant(path.stem, p, (data["act"] - p).tolist(), float(data["dt"]), *parts, tests)


class Windows:
    """The past of each sample, and its future, in scaled signals that are not constant."""

    def __init__(self, plant):
        data = np.vstack(plant.fit).astype(float)
        self.kept = np.flatnonzero(data.std(axis=0))
        self.center, self.spread = data.mean(axis=0)[self.kept], data.std(axis=0)[self.kept]
        self.outputs = (self.kept < plant.outputs).sum()

    def __call__(self, z):
        """With the axes (sample, signal, time), where the present comes last."""
        scaled = np.pad(
            (z[:, self.kept] - self.center) / self.spread, ((2 * LAGS, 0), (0, 0)), "edge"
        )
        return sliding_window_view(scaled, 2 * LAGS + 1, axis=0)


def whitening(x):
    return np.linalg.inv(np.linalg.cholesky(x.T @ x / len(x) + RIDGE * np.eye(x.shape[1]))).T


def flat(windows):
    return windows.reshape(len(windows), -1)


def cva(plant):
    """T2 of the states and of the rest of the past, as by Russell, Chiang and Braatz."""
    windows = Windows(plant)
    fit = np.concatenate([windows(z)[2 * LAGS :] for z in plant.fit])
    past, future = flat(fit[:, :, :LAGS]), flat(fit[:, : windows.outputs, LAGS:-1])
    white = whitening(past)
    axes = white @ np.linalg.svd((past @ white).T @ future @ whitening(future))[0]
    states = min(MOST_STATES, future.shape[1], past.shape[1] // 2)

    def statistics(z):
        squares = np.square(flat(windows(z)[:, :, -LAGS:]) @ axes)
        return np.c_[squares[:, :states].sum(axis=1), squares[:, states:].sum(axis=1)]

    return statistics


def arx(plant):
    """The squared error of the prediction one step ahead, over its covariance, averaged."""
    windows = Windows(plant)

    def split(rows):
        terms = flat(rows[:, :, -1 - LAGS : -1]), rows[:, windows.outputs :, -1], np.ones(len(rows))
        return np.column_stack(terms), rows[:, : windows.outputs, -1]

    x, y = split(np.concatenate([windows(z)[2 * LAGS :] for z in plant.fit]))
    weights = np.linalg.solve(x.T @ x + RIDGE * len(x) * np.eye(x.shape[1]), x.T @ y)
    white = whitening(y - x @ weights)

    def statistics(z):
        x, y = split(windows(z))
        squares = np.square((y - x @ weights) @ white).sum(axis=1, keepdims=True)
        squares[:LAGS] = 0
        return scipy.signal.lfilter([1 - FORGETTING], [1, -FORGETTING], squares, axis=0)

    return statistics


def thresholded(statistics, plant):
    healthy = np.concatenate([statistics(z)[2 * LAGS :] for z in plant.calibration])
    thresholds = np.quantile(healthy, 1 - RATE / healthy.shape[1], axis=0)
    return lambda z: (statistics(z) > thresholds).any(axis=1)


def shares(alarms, plant):
    """Of the healthy samples, and of the faulty ones, in percent."""
    found, labels = (
        np.concatenate([x[START:] for x in parts])
        for parts in zip(*((alarms(z), label) for z, label in plant.tests), strict=True)
    )
    return [f"{100 * found[labels == k].mean():.1f}" if k in labels else "-" for k in (0, 1)]


def added(run, plant):
    """How often a step or a drift in a sensor is named rightly and wrongly, in percent."""
    rng, spread, found = np.random.default_rng(0), np.vstack(plant.fit).std(axis=0), []
    ends = ((z, np.r_[label[START:] != 0, True].argmax()) for z, label in plant.tests)
    healthy = [z[: START + end] for z, end in ends if end >= SPAN]
    # Some rigs are judged only once they have warmed up.
    healthy = healthy or [z[label == 0] for z, label in plant.tests if 0 in label]
    sensors = np.flatnonzero(spread[: plant.outputs])
    for k, j in enumerate(np.resize(sensors.repeat(2), max(40, 2 * len(sensors)))):
        z = healthy[rng.integers(len(healthy))]
        z = z[: rng.integers(START + SPAN, len(z) + 1)][-4 * SPAN :].astype(float)
        z[-SPAN:, j] += rng.choice([-1, 1]) * spread[j] * (np.linspace(0, 2, SPAN) if k % 2 else 1)
        report = run(z)
        named = np.array([*report.names, ""])[report.fault[-SPAN:]]
        right = named == f"output {j} sensor fault"
        found.append((right.mean(), (~right & (named != "")).mean()))
    return [f"{x:.1f}" for x in 100 * np.mean(found, axis=0)]


def row(plant):
    p, logs = plant.outputs, plant.fit + plant.calibration
    y, u = [z[:, :p] for z in logs], [z[:, p:] for z in logs]
    monitor = fdi.learn_monitor(y, u, dt=plant.dt, faults=plant.actuators, false_alarm_rate=RATE)

    def run(z):
        return monitor.run(z[:, :p], z[:, p:])

    methods = lambda z: run(z).detected, *(thresholded(x(plant), plant) for x in (cva, arx))
    false, detected = zip(*(shares(x, plant) for x in methods), strict=True)
    return [plant.name, *(" / ".join(x) for x in (false, detected, added(run, plant)))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    print("| Plant | False alarms: ours / CVA / ARX | Faults detected | Added: right / wrong |")
    for plant in plants(folder):
        print("|", " | ".join(row(plant)), "|", flush=True)
