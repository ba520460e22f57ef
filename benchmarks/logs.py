"""read_log on long files, beside the reader of the library that it uses.

    python benchmarks/logs.py [ROWS ...]

Each log has time stamps and three signals. The library is told the format, and parses the stamps.
Each reading runs in a process of its own, and memory is how much its peak grew.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import pyfditools as fdi

GERMAN = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M:%S"}
# For each form: how it is written, and how the library reads it.
FORMS = {
    "CSV": (
        lambda log, path: log.to_csv(path, index=False),
        lambda path: pd.read_csv(path, parse_dates=["time"]),
    ),
    "CSV, German": (
        lambda log, path: log.to_csv(path, index=False, **GERMAN),
        lambda path: pd.read_csv(path, parse_dates=["time"], **GERMAN),
    ),
    "CSV, long": (
        lambda log, path: (
            log[: len(log) // 3].melt("time", var_name="tag").to_csv(path, index=False)
        ),
        lambda path: pd.read_csv(path, parse_dates=["time"]).pivot(index="time", columns="tag"),
    ),
    "Parquet": (lambda log, path: log.to_parquet(path), pd.read_parquet),
}


def write(form, rows, path):
    values = np.random.default_rng(0).normal(50, 1, (rows, 3)).round(3)
    log = pd.DataFrame(values, columns=["inlet", "outlet", "heater"])
    log.insert(0, "time", pd.date_range("2025-04-01", periods=rows, freq="s"))
    FORMS[form][0](log, path)


def cost(form, path, ours):
    reader = fdi.read_log if ours else FORMS[form][1]
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    reader(path)
    seconds = time.perf_counter() - start
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    print("| File | Rows | Time, s | Times the library's | Memory, MB | Times the library's |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for form in FORMS:
        for rows in [int(float(x)) for x in sys.argv[1:]] or [10**6, 10**7]:
            with tempfile.TemporaryDirectory() as folder:
                alone(write, form, rows, path := Path(folder, "log"))
                (t, m), (t0, m0) = (alone(cost, form, path, x) for x in (True, False))
            print(
                f"| {form} | {rows:,} | {t:.1f} | {t / t0:.1f} | {m:.0f} | {m / m0:.1f} |",
                flush=True,
            )
