"""design_monitor on generated plants that are already running, with untidy logs and many faults.

    python benchmarks/service.py [--plants N] [--first SEED] [--calibrated] [--multirate]

Commands and disturbances move the outputs by about 100 standard deviations of the sensor noise.
Faults are sized in multiples of the monitor's smallest detectable step. With --calibrated the plant
is 2% off its model, and the monitor is calibrated on 40,000 samples. With --multirate each sensor
is read at every first, second, third or sixth sample, so the monitor is periodic. Figures are
percentages of cases. A case is misnamed if any sample names a healthy part, even if that name is
later withdrawn.
"""

import argparse
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import scipy.signal

import pyfditools as fdi

BEFORE, START, LENGTH = 500, 700, 1200  # samples before the log, before the fault, and of the fault


def dynamics(rng, n):
    """Lags, resonances and now and then an integrator. Each drives later ones."""
    a = np.diag(-1 / np.exp(rng.uniform(np.log(3), np.log(400), n)))
    for i in range(0, n - 1, 2):
        if rng.random() < 0.3:
            a[i, i + 1] = np.exp(rng.uniform(np.log(0.02), np.log(0.5)))
            a[i + 1, i] = -a[i, i + 1]
    rates = np.linalg.norm(a, axis=1, keepdims=True)
    coupling = np.eye(n, k=-1) + np.tril(rng.random((n, n)) < 0.3, -1)
    a += np.where(a, 0, coupling * rng.normal(size=(n, n)) * rates)
    if rng.random() < 0.25 and not a[-2, -1]:
        a[-1, -1] = 0
    return a, rates


class Plant:
    def __init__(self, seed, error):
        self.rng = rng = np.random.default_rng(seed)
        n, self.m, d = rng.integers(3, 11), rng.integers(1, 4), int(rng.random() < 0.75)
        self.p = p = rng.integers(2 + d * (rng.random() < 0.9), 7)
        a, rates = dynamics(rng, n)
        b = rng.normal(size=(n, self.m + d)) * (rng.random((n, self.m + d)) < 0.5) * rates
        b[rng.integers(n // 2 + 1, size=self.m + d), range(self.m + d)] += rates.mean()
        c = rng.normal(size=(p, n)) * (rng.random((p, n)) < rng.choice([0.1, 0.7]))
        c[range(p), rng.permutation(max(n, p))[:p] % n] += 1
        model = fdi.c2d(fdi.dss(a, b, c), 1)
        self.true = fdi.c2d(fdi.dss(*(x * rng.normal(1, error, x.shape) for x in (a, b, c))), 1)
        sizes = self.outputs(self.commands(3000)).std(axis=0)
        self.sigma = np.maximum(sizes, 0.01 * sizes.max()) / 100 * np.exp(rng.normal(0, 0.5, p))
        sensors, actuators = list(range(min(p, 3))), list(range(min(self.m, 2)))
        self.cells = [p + j for j in actuators] + sensors
        groups = {"controls": range(self.m), "disturbances": range(self.m, self.m + d)}
        self.sysf = fdi.fdimodset(
            model, **groups, faults=actuators, faults_sen=sensors, noise_sen=self.sigma
        )

    def commands(self, samples):
        count, rng = self.true.shape[1], self.rng
        steps = np.repeat(rng.uniform(-1, 1, (samples // 150 + 1, count)), 150, axis=0)[:samples]
        waves = np.arange(samples)[:, None] * rng.uniform(0.01, 0.08, count) + rng.uniform(
            0, 7, count
        )
        return scipy.signal.lfilter([0.1], [1, -0.9], steps, axis=0) + np.sin(waves) / 2

    def outputs(self, inputs):
        return np.reshape(fdi.lsim(self.true, inputs).y, (len(inputs), -1))

    def log(self, samples=START + LENGTH, faults=(), push=0):
        """Each fault is a cell of [y; u] and what becomes of its signal from START on."""
        commands, later = self.commands(BEFORE + samples), slice(BEFORE + START, None)
        acting = commands.copy()
        for cell, change in faults:
            if cell >= self.p:
                acting[later, cell - self.p] = change(acting[later, cell - self.p])
        y = self.outputs(acting) + self.sigma * self.rng.normal(size=(len(acting), self.p))
        for cell, change in faults:
            if cell < self.p:
                y[later, cell] = change(y[later, cell])
        y[later] += push * self.sigma
        return np.c_[y, commands[:, : self.m]][BEFORE:]


def healthy_figures(plant, run):
    rng, p = plant.rng, plant.p
    logs = {x: plant.log(20_000) for x in ("clean", "lost cells", "a slow sensor", "wild values")}
    logs["lost cells"][rng.random((20_000, p + plant.m)) < 0.05] = np.nan
    logs["a slow sensor"][np.arange(20_000) % 5 > 0, rng.integers(p)] = np.nan
    for k in range(500, 20_000, 1000):
        cell, burst = rng.integers(p + plant.m), rng.choice([1, 3])
        size = 1e5 if burst > 1 else 10 ** rng.uniform(2, 5)
        logs["wild values"][k : k + burst, cell] += size * (plant.sigma[cell] if cell < p else 0.1)
    for kind, log in logs.items():
        report = run(log)
        yield f"healthy, {kind}: false alarms", report.detected.mean()
        yield f"healthy, {kind}: over 0.5% of them", report.detected.mean() > 0.005
        yield f"healthy, {kind}: diagnosed", report.diagnosis is not None


def histories(plant, sizes, seen):
    """The kind of each case, and the change that each of its faults makes."""
    k, rng = np.arange(LENGTH), plant.rng

    def plus(course):
        return partial(np.add, course)

    for j, other in zip(seen, np.roll(seen, 1), strict=True):
        s, t = sizes[j], sizes[other] * rng.choice([-1, 1])
        yield "step", {j: plus(3 * s)}
        yield "large step", {j: plus(s * 10 ** rng.uniform(1, 4))}
        yield "step in an untidy log", {j: plus(5 * s)}
        yield "repair", {j: plus(100 * s * (k < 500))}
        yield "other shapes/drift", {j: plus(s * k / rng.uniform(30, 300))}
        yield "other shapes/stuck", {j: lambda x: x[0]}
        yield "other shapes/gain", {j: lambda x: 0.7 * x}
        yield "other shapes/intermittent", {j: plus(5 * s * (k % 170 < rng.integers(20, 100)))}
        yield "other shapes/oscillation", {j: plus(10 * s * np.sin(k / rng.uniform(2, 30)))}
        yield "other shapes/noise", {j: plus(10 * s * rng.normal(size=LENGTH))}
        if other != j:
            yield "two faults/joins", {j: plus(5 * s), other: plus(5 * t * (k >= 500))}
            yield (
                "two faults/follows",
                {j: plus(5 * s * (k < 400)), other: plus(5 * t * (k >= 500))},
            )
            yield "two at once", {j: plus(5 * s), other: plus(5 * t)}


def faulty_figures(plant, run, sizes, seen):
    rng = plant.rng
    for case, faults in histories(plant, sizes, seen):
        kind, first = case.partition("/")[0], next(iter(faults))
        log = plant.log(faults=[(plant.cells[j], x) for j, x in faults.items()])
        if kind == "step in an untidy log":
            log[rng.random(log.shape) < 0.03] = np.nan
            log[START + 400, rng.integers(plant.p)] += 1e4 * plant.sigma.max()
        report = run(log)
        ever = set(np.flatnonzero(report.faults.any(axis=0)))
        upheld = {j for event in report.events for j in event.faults}
        for key in {kind, case}:
            yield f"{key}: named", set(faults) <= upheld
            yield f"{key}: misnamed", bool(ever - set(faults))
            yield f"{key}: misnamed in an event", bool(upheld - set(faults))
        if "step" in kind and first in ever:
            yield f"{kind}: samples until named", report.faults[START:, first].argmax() + 1
            yield f"{kind}: still named at the end", report.faults[-300:, first].mean() > 0.5
        if kind == "repair":
            yield "repair: quiet 200 samples later", report.detected[START + 700 :].mean() < 0.1
    unlisted = [{"push": rng.normal(0, 5, plant.p)} for _ in range(2)]
    unlisted += [{"faults": [(j, partial(np.add, 10 * plant.sigma[j]))]} for j in range(3, plant.p)]
    for options in unlisted:
        report = run(plant.log(**options))
        yield "unlisted: misnamed", report.faults.any()
        yield "unlisted: misnamed in an event", report.diagnosis is not None


def figures(calibrated, multirate, seed):
    warnings.simplefilter("ignore")
    plant = Plant(seed, 0.02 * calibrated)
    intervals = plant.rng.choice([1, 2, 3, 6], plant.p) if multirate else None
    try:
        sysf = fdi.periodic.multirate(plant.sysf, intervals) if multirate else plant.sysf
        monitor = fdi.design_monitor(sysf)
    except fdi.NoSolutionError:
        return []
    if calibrated:
        logs = [np.hsplit(plant.log(20_000), [plant.p]) for _ in range(2)]
        monitor.calibrate(*zip(*logs, strict=True))

    def run(log):
        return monitor.run(*np.hsplit(log, [plant.p]))

    sizes = monitor.smallest_faults()
    seen = np.flatnonzero(np.isfinite(sizes) & (monitor.delays < 300))
    return [*healthy_figures(plant, run), *faulty_figures(plant, run, sizes, seen)]


def measure(seeds, calibrated, multirate):
    """For each figure, pairs of the seed of a plant and the value in one case."""
    found = defaultdict(list)
    with ProcessPoolExecutor(2) as pool:
        results = pool.map(partial(figures, calibrated, multirate), seeds)
        for seed, pairs in zip(seeds, results, strict=True):
            for key, value in pairs:
                found[key].append((seed, value))
    return found


def summary(key, pairs):
    values = [x for _, x in pairs]
    return np.median(values) if "samples until" in key else 100 * np.mean(values)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=60)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--calibrated", action="store_true")
    parser.add_argument("--multirate", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.plants)
    for key, pairs in sorted(measure(seeds, options.calibrated, options.multirate).items()):
        print(f"{key:60}{summary(key, pairs):8.3g}  of {len(pairs)}")
