"""Runs the kernels and the sample loop of fuzzing.py under valgrind: memcheck.py [rounds].

Only errors with SLICOT, slycot or our compiled module on the stack are reported, since the
interpreter and the loader have harmless ones of their own.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from xml.etree import ElementTree

NATIVE = re.compile(r"libslicot|slycot|_compiled")
# SB03OD of SLICOT 5.9 compares a scaling target that it has not set, and then does not use it.
HARMLESS = {("UninitCondition", "sb03od_")}
# States, outputs, inputs and period. Each is the largest once, as workspaces depend on maxima.
SIZES = (12, 1, 1, 2), (2, 9, 1, 1), (2, 1, 9, 3), (6, 2, 2, 14), (1, 1, 1, 1)


def exercise(rounds):
    import fuzzing

    warnings.filterwarnings("ignore", category=UserWarning, module="fuzzing")
    for seed in range(rounds):
        draw = fuzzing.Draw(seed)
        # Extreme data are often refused before they reach a kernel, so half the rounds are tame.
        if seed % 2:
            draw.wild = False
            draw.n, draw.p, draw.m, draw.period = SIZES[seed // 2 % len(SIZES)]
        fuzzing.each(seed, draw.kernels)
        if seed % 3 == 0:  # the Python that designs a monitor is slow under valgrind
            fuzzing.attempt(f"seed {seed}, sample loop", draw.sample_loop, seconds=600)


def native_errors(report):
    for error in ElementTree.parse(report).iter("error"):
        frames = [
            f"{frame.findtext('fn', '?')} ({Path(frame.findtext('obj', '?')).name})"
            for frame in error.find("stack")
            if NATIVE.search(frame.findtext("obj", ""))
        ]
        kind, innermost = error.findtext("kind"), error.find("stack/frame").findtext("fn")
        if frames and not kind.startswith("Leak") and (kind, innermost) not in HARMLESS:
            what = (x.text for x in error if x.tag in ("what", "auxwhat"))
            yield "\n    ".join([*what, *frames])


def main(rounds="60"):
    if not shutil.which("valgrind"):
        return "valgrind was not found; install it with your system's package manager"
    import pyfditools  # noqa: F401  an editable build is refreshed here, and not under valgrind

    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.xml")
        options = "--xml=yes", f"--xml-file={report}", "--child-silent-after-fork=yes"
        options += "--leak-check=no", "--show-leak-kinds=none", "--redzone-size=256"
        run = subprocess.run(
            ["valgrind", "-q", *options, sys.executable, __file__, "--inside", rounds],
            env=os.environ | {"PYTHONMALLOC": "malloc", "OPENBLAS_NUM_THREADS": "1"},
        )
        errors = list(dict.fromkeys(native_errors(report)))
    print(*errors, f"{len(errors)} errors in SLICOT, slycot or our module", sep="\n")
    return bool(errors or run.returncode)


if __name__ == "__main__":
    sys.exit(exercise(int(sys.argv[2])) if "--inside" in sys.argv else main(*sys.argv[1:]))
