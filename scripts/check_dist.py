"""Run the README's example from the wheel, the sdist and the repository, in new environments."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.findall(
    r"^```python\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"), re.M | re.S
)[0]
COMPLETE = """
import pathlib
assert report.diagnosis == "level 2 sensor fault"
assert (pathlib.Path(fdi.__file__).parent / "py.typed").exists()
monitor.export_c("tank")
"""
SELF_CONTAINED = """
import sys
loaded = {line.split()[-1] for line in pathlib.Path("/proc/self/maps").read_text().splitlines()}
numerical = [x for x in loaded if any(k in x for k in ("slicot", "blas", "lapack", "gfortran"))]
assert any("slicot" in x for x in numerical)
assert all(x.startswith(sys.prefix) for x in numerical), numerical
"""


def check(requirement, code, *options):
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "bin/python")
        for command in (
            [sys.executable, "-m", "venv", folder],
            [
                python,
                "-m",
                "pip",
                "install",
                "--quiet",
                "--disable-pip-version-check",
                *options,
                requirement,
            ],
            [python, "-I", "-W", "error", "-c", EXAMPLE + code],
        ):
            subprocess.run(command, check=True, cwd=folder)
    print("ok:", requirement, flush=True)


if __name__ == "__main__":
    (wheel,), (sdist,) = ROOT.glob("dist/*.whl"), ROOT.glob("dist/*.tar.gz")
    check(wheel, COMPLETE + SELF_CONTAINED, "--only-binary=:all:")
    check(sdist, COMPLETE)
    check(f"git+{ROOT.as_uri()}", COMPLETE)
