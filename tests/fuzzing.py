"""Calls every public function and kernel wrapper with awkward data: fuzzing.py [rounds [first]].

A call may return or raise one of our errors. Anything else is printed, as is whatever Fortran has
to say, and a hang ends the process with a traceback.
"""

import faulthandler
import inspect
import sys
import traceback
import warnings
from functools import partial

import numpy as np
from scipy.linalg import LinAlgWarning

import pyfditools as fdi
from pyfditools._kernels import (
    equations,
    minimax,
    periodic,
    projections,
    reduction,
    response,
    schur,
    sizes,
    structure,
)

EXPECTED = ValueError, TypeError, fdi.NoSolutionError, fdi.AccuracyError


class Draw:
    """Arguments that mostly fit each other, so that calls get past the first checks."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n, self.p, self.m = (self.pick(0, 1, 1, 2, 3, 4, k) for k in (7, 3, 3))
        self.dt, self.period, self.wild = self.pick(0, 0.1), self.pick(1, 2, 3), rng.random() < 0.6

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def array(self, *shape):
        x = self.rng.normal(size=shape)
        x = self.pick(x, x, x.round(), x * (x > 0), np.ones(shape), 0 * x)
        if self.wild:
            reach = self.pick(0, 10, 150, 307)
            x = x * 10 ** self.rng.uniform(-reach, reach, self.pick(shape, shape[-1:], ()))
        reverse = (slice(None, None, -1),) * len(shape)
        return self.pick(x, np.asfortranarray(x), x[reverse], x.repeat(2, axis=-1)[..., ::2])

    def stabilized(self, a, discrete):
        return a / (abs(a).max(initial=0) or 1) / (2 * self.n or 1) - (not discrete) * np.eye(
            self.n
        )

    def matrices(self, *lead):
        n, p, m = self.n, self.p, self.m
        a, b, c, d, e = (self.array(*lead, *x) for x in ((n, n), (n, m), (p, n), (p, m), (n, n)))
        if self.pick(True, False):
            a = self.stabilized(a, self.dt or lead)
        return a, b, c, d, self.pick(None, None, e)

    def system(self):
        return fdi.dss(*self.matrices(), self.dt)

    def periodic(self):
        return fdi.periodic.pss(*self.matrices(self.period))

    def grouped(self, g):
        kinds = np.r_[2, self.rng.integers(4, size=self.m)][: self.m]
        self.faults = int((kinds == 2).sum())
        return fdi.fdimodset(g, **{key: np.flatnonzero(kinds == k) for k, key in enumerate("cdfn")})

    def models(self):
        return fdi.mdmodset([self.system(), self.system()], c=range(self.m // 2), n=self.m - 1)

    def filter(self):
        return fdi.dss(
            -0.5, self.array(1, k := self.p + self.pick(0, 1)), 1, np.ones(k), dt=self.dt
        )

    def argument(self, name, function):
        cyclic = "periodic" in function.__module__
        system = self.periodic if cyclic else self.system
        if name in ("A", "B", "C", "D", "E", "F", "G", "W"):
            return self.matrices(*[self.period] * cyclic)[max("ABCD".find(name), 0)]
        if name in ("sysf", "psysf", "R"):
            return self.grouped(system())
        if name.startswith(("sys", "psys")) and name not in ("sysm", "sysr", "psysr"):
            return system()
        count = self.pick(1, self.p)
        return {
            "sysm": self.models,
            "models": lambda: [self.grouped(system())] * count,
            "order": lambda: self.pick(0, 1, 2),
            "Q": lambda: [self.filter()] * 2 if "md" in function.__name__ else self.filter(),
            "sysr": lambda: np.eye(self.faults),
            "psysr": lambda: np.eye(self.faults),
            "S": lambda: self.array(self.p, self.m) > 0,
            "degs": lambda: np.sort(self.rng.integers(4, size=self.p)),
            "type": lambda: self.pick("c2d", "d2c", "Tustin"),
            "tol": lambda: self.pick(0, 1e-300, 0.5),
            "gamma": lambda: abs(self.array(1))[0],
            "dt": lambda: abs(self.array(1))[0],
            **dict.fromkeys(("rgain", "rwgain"), lambda: self.array(self.p, self.m)),
            **dict.fromkeys(("num", "den"), lambda: self.array(self.n + 1)),
            **dict.fromkeys(("simple", "strongfdi"), lambda: self.pick(True, False)),
        }.get(name, lambda: count)()

    def call(self, function):
        values, options = [], {}
        for name, x in inspect.signature(function).parameters.items():
            if x.kind is x.VAR_POSITIONAL:
                values += [self.argument(name, function) for _ in range(2 * (name != "flags"))]
            elif (x.default is x.empty and x.kind is not x.VAR_KEYWORD) or name == "samples":
                value = self.argument(name, function)
                options.update({name: value}) if x.kind is x.KEYWORD_ONLY else values.append(value)
            elif isinstance(x.default, bool) and self.pick(True, False, False):
                options[name] = not x.default
        return function(*values, **options)

    def kernels(self):
        """Within what the wrappers promise to take: some need dimensions that are not empty."""
        n, discrete = self.n, bool(self.dt)
        a, b, c, d, e = self.matrices()
        cycle = self.matrices(self.period)[:4]
        stable = self.stabilized(a, discrete)
        yield partial(equations.gramian_factor, stable, c, discrete)
        yield partial(equations.lyapunov, stable, a + a.T, discrete)
        yield partial(periodic.staircase, *cycle, 1e-9)
        yield partial(periodic.range_sweep, cycle[0], np.eye(n)[:, :1], 1e-9)
        yield partial(periodic.factor_sweep, *cycle, a)
        yield partial(periodic.sylvester_sweep, cycle[0], cycle[0], cycle[0], 0.0)
        yield partial(periodic.schur, cycle[0])
        yield partial(periodic.scaled_product, cycle[0])
        yield partial(periodic.Simulator(*cycle).run, self.array(self.p, self.m), np.zeros(n))
        yield partial(response.h2_norm, stable, b, c, d, discrete)
        yield partial(fdi.periodic.pschur, cycle[0], "iuc")
        yield partial(structure.kronecker_structure, a, np.eye(n), b, c, d, 1e-10)
        yield partial(response.direct_response, a, np.eye(n), b, c, d, np.array([0, 1j]), discrete)
        yield partial(sizes.largest_square, b)
        yield partial(projections.projected, cycle[2], cycle[3], self.m)
        yield partial(projections.whitened, cycle[2] + 0j, cycle[3], np.ones(self.p))
        yield lambda: fdi.fdigenspec(self.grouped(self.system()))
        yield partial(sizes.norms, cycle[1], self.pick(0, 1, -1, (1, 2)))
        yield lambda: fdi.glnull(fdi.dss(a, b, c, d, e, self.dt), simple=True)
        if b.size and c.size:
            yield partial(structure.controllable_part, a, None, b, c, 1e-10)
            yield partial(structure.controllable_part, a, a.T, b, c, 1e-10)
            yield lambda: periodic.reorder(*periodic.schur(cycle[0]), np.arange(n) >= n // 2)
            yield lambda: response.hessenberg_eigenvalues(
                response.hessenberg_form(a, None, b, c)[0]
            )
            yield partial(reduction.truncation, stable, b, c, discrete, False)
            yield partial(reduction.residualization, stable, b, c, d, discrete, n // 2)
            yield partial(schur.schur, a, e)
            turns, signals = np.array([1, 1j]), self.array(self.period, self.m, 2)
            yield partial(periodic.Simulator(*cycle).sweep, turns, signals, self.array(n, 2))
            ratio = minimax.SoftRatio(cycle[0] + 1j, cycle[2], abs(a[0]), discrete, 1e-200, 0.02)
            yield partial(ratio, c[0], self.pick(2, 8192), self.pick(0, 1, 2))
            yield partial(periodic.collapse, cycle[0], cycle[0][::-1])
            yield partial(equations.riccati, a, b, c.T @ c, d.T @ d, c.T @ d, discrete)
            yield partial(reduction.truncation, a, b, c, discrete)
            yield partial(response.peak_gain, a, b, c, d, discrete)
            yield lambda: response.hessenberg_response(
                response.hessenberg_form(a, e, b, c), np.array([0, 1j])
            )

    def monitor(self):
        bank = [self.pick(self.system, self.periodic)() for _ in range(2)]
        method = self.pick("narendra", "rms", "cusum")
        monitor = fdi.Monitor(
            bank, self.array(2, self.n) > 0, dt=bank[0].dt or 1, evaluation=method
        )
        v = self.array(self.pick(0, 1, 200), self.m)
        repr(monitor.run(np.where(v > 2, np.nan, v)))
        monitor.calibrate(v, false_alarm_rate=0.1).step(v[0])

    def monitored_plant(self):
        """Tame, so that it gets a monitor. The logs are what is awkward."""
        rng, n, p, m = self.rng, min(self.n, 5), min(max(self.p, 1), 4), min(self.m, 3)
        a, b, c = (rng.normal(size=x) for x in ((n, n), (n, m + 1), (p, n)))
        a *= self.pick(0, 0.5, 0.95, 1) / (abs(np.linalg.eigvals(a)).max(initial=0) or 1)
        plant = fdi.dss(a, b, c, self.pick(0, 0, 1) * rng.normal(size=(p, m + 1)), dt=1)
        faults, sensors = (np.flatnonzero(rng.random(k) < 0.7) for k in (m + 1, p))
        unknown = {self.pick("n", "d") if p > 1 else "n": m}
        sysf = fdi.fdimodset(plant, c=range(m), f=faults, fs=sensors, noise_sen=0.01, **unknown)
        steps = rng.integers(1, min(self.period, 3) + 1, size=p)
        return fdi.periodic.multirate(sysf, steps) if steps.max() > 1 else sysf

    def spoiled(self, cells):
        """With steps that wake the hypotheses, and with cells and stretches that make no sense."""
        cells, rng = cells.copy(), self.rng
        for _ in range(self.pick(0, 2, 4, 8) if cells.size else 0):
            first, column = rng.integers(cells.shape)
            later = slice(first, first + self.pick(1, 2, 10, 150, 1000))
            rows = self.pick(later, later, later, slice(None), rng.random(len(cells)) < 0.3)
            place = rows, self.pick(column, column, column, slice(None))
            odd = self.pick(np.nan, np.nan, np.inf, -np.inf, 1e300, -1e36, 1e12, 1e-300, 0, 1)
            cells[place] = self.pick(odd, cells[place] + self.pick(0.1, -1, 1e3))
        return cells

    def sample_loop(self):
        sysf, scheduled = self.monitored_plant(), self.pick(False, False, True)
        plants = {"sysf": [sysf, sysf], "at": [0, 1]} if scheduled else {"sysf": sysf}
        monitor = fdi.design_monitor(**plants, settling=self.pick(None, None, 5))
        controls = self.rng.normal(size=(400, len(sysf.input_groups.get("controls", ()))))
        y, u = fdi.simulate(sysf, controls, noise=1, seed=self.rng)[:2]
        healthy = np.c_[y, u, self.rng.uniform(-0.2, 1.2, len(y))]

        def signals(cells):
            outputs, inputs, at = np.split(cells, [y.shape[1], -1], axis=-1)
            return {"y": outputs, "u": inputs, "at": at[..., 0] if scheduled else None}

        for length in (0, 1, 400, 400):
            cells = self.spoiled(healthy[:length])
            report = monitor.run(**signals(cells))
            repr(report), report.diagnosis, report.sizes, report.onset
            assert np.isfinite(report.levels[report.valid]).all()
        for row in cells[:30]:
            monitor.step(**signals(row))
        if self.pick(True, False, False):  # it takes longer than all the rest
            monitor.calibrate(**signals(self.spoiled(healthy)), false_alarm_rate=0.1)
            repr(monitor.run(**signals(cells)))

    def methods(self):
        g = self.system()
        yield from (g.poles, g.zeros, g.inv, g.conjugate, g.to_tf, g.__repr__)
        yield from (partial(g.norm, 2), partial(g.norm, np.inf), partial(g, 1j))
        yield self.monitor
        cyclic = self.periodic()
        yield from (cyclic.multipliers, cyclic.norm)


def functions():
    for module in (fdi, fdi.periodic):
        names = (x for x in module.__all__ if not x.startswith("plot_") and x[-3:] != "mat")
        yield from filter(inspect.isfunction, (getattr(module, name) for name in names))


def attempt(label, call, seconds=60):
    faulthandler.dump_traceback_later(seconds, exit=True)
    try:
        with np.errstate(all="ignore"):  # as the public functions do for the kernels
            call()
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        if not (isinstance(error, EXPECTED) and place.line.startswith("raise")) or (
            "pyfditools" not in place.filename
        ):
            print(f"{label}: {error!r} in {place.name}, {place.line}", flush=True)


def each(seed, calls):
    for k, call in enumerate(calls()):
        attempt(f"seed {seed}, {calls.__name__} {k}", call)


def main(rounds=100, first=0):
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", LinAlgWarning)  # SciPy's QZ on extreme data, before our error
    warnings.filterwarnings("ignore", category=UserWarning, module="__main__|fuzzing")
    for seed in range(first, first + rounds):
        for k, function in enumerate(functions()):
            attempt(f"seed {seed}, {function.__name__}", partial(Draw((seed, k)).call, function))
        for calls in (Draw(seed).kernels, Draw(seed).methods):
            attempt(f"seed {seed}", partial(each, seed, calls))
        attempt(f"seed {seed}, sample loop", Draw(seed).sample_loop)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
