"""Times at default options: speed.py [the aircraft's model and case files]."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import scipy.linalg
from families import dense
from threadpoolctl import threadpool_limits

import pyfditools as fdi


def best(function, seconds=2.0):
    times, start = [], time.perf_counter()
    while len(times) < 2 or time.perf_counter() - start < seconds:
        before = time.perf_counter()
        function()
        times.append(time.perf_counter() - before)
    return min(times)


def synthesis(n, p):
    g = dense(n, p)
    default = best(lambda: fdi.efdsyn(g))
    with threadpool_limits(1):
        single, schur = best(lambda: fdi.efdsyn(g)), best(lambda: scipy.linalg.schur(g.A), 1)
    print(
        f"efdsyn Dense({n}, {p}): {default * 1e3:.1f} ms, {default / schur:.2f} Schur, "
        f"{default / single:.2f} of one thread"
    )


def specifications(faults):
    rng = np.random.default_rng(0)
    g = fdi.dss(dense(20).A, rng.normal(size=(20, faults + 2)), rng.normal(size=(8, 20)))
    seconds = best(lambda: fdi.fdigenspec(g, m1=2))
    print(
        f"fdigenspec with {faults} faults: {len(fdi.fdigenspec(g, m1=2))} rows in {seconds:.2f} s"
    )


def aircraft(model, case):
    x, options = (json.loads(Path(name).read_text("utf-8")) for name in (model, case))
    x, rows = x["value"], options["options"]["SFDI"]
    g = fdi.fdimodset(fdi.dss(*(x[key] for key in "ABCDE"), x["dt"]), **x["groups"])
    print(f"efdisyn on the aircraft: {best(lambda: fdi.efdisyn(g, SFDI=rows)) * 1e3:.0f} ms")


def fresh(code):
    """The output of a new interpreter."""
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, cwd=Path(__file__).parent, capture_output=True, text=True, check=True
    ).stdout


def import_time(modules):
    # Finding the package lets an editable install check its build first.
    code = (
        "import importlib.util, time; importlib.util.find_spec('pyfditools')\n"
        f"start = time.perf_counter(); import {modules}; print(time.perf_counter() - start)"
    )
    return min(float(fresh(code)) for _ in range(7))


LARGE = """
import resource, time, families, pyfditools as fdi
g, start = families.dense({}), time.perf_counter()
order = fdi.efdsyn(g).Q.order
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(f"{{time.perf_counter() - start:.1f}} s, {{memory:.0f}} MB, order {{order}}", end="")
"""

if __name__ == "__main__":
    for size in ((20, 8), (100, 8), (200, 8), (400, 8), (800, 160)):
        synthesis(*size)
    for count in (12, 20):
        specifications(count)
    if sys.argv[1:]:
        aircraft(*sys.argv[1:])
    for n in (500, 1000, 2000):
        print(f"efdsyn Dense({n}, 8): {fresh(LARGE.format(n))}")
    ours, theirs = import_time("pyfditools; pyfditools.efdsyn"), import_time("scipy.linalg, slycot")
    print(f"import up to efdsyn: {ours / theirs:.2f} of scipy.linalg and slycot")
