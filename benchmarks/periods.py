"""Time and memory of pammsyn against the period, and against lifting followed by ammsyn."""

import tracemalloc
import warnings

import numpy as np
from speed import best

import pyfditools as fdi


def plant(period):
    """6 states, 4 outputs and 6 inputs."""
    rng = np.random.default_rng(0)
    a, b, c, d = (rng.normal(size=(period, *shape)) for shape in ((6, 6), (6, 6), (4, 6), (4, 6)))
    return fdi.fdimodset(fdi.periodic.pss(a / 3, b, c, d), c=0, d=1, f=[2, 3], n=[4, 5])


def measure(period):
    g = plant(period)
    seconds = best(lambda: fdi.periodic.pammsyn(g, np.eye(2)), 1)
    tracemalloc.start()
    fdi.periodic.pammsyn(g, np.eye(2))
    memory = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    text = f"N = {period:5}: {seconds:.3f} s, {memory:.1f} MB"
    if period <= 30:
        lifted = best(lambda: fdi.ammsyn(fdi.periodic.lift(g), np.eye(2 * period), H2syn=True), 0)
        text += f"; lifted {lifted:.3f} s, {lifted / seconds:.1f} times as long"
    print(text, flush=True)
    return np.array([seconds, memory])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    *_, thousand, more = map(measure, (3, 10, 30, 100, 1000, 10000))
    print("From N = 1000 to 10000, time and memory grow by", *(more / thousand).round(1))
