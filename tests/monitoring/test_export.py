import subprocess

import numpy as np
import pytest
from monitoring_support import calibrated, design, models, record

import pyfditools as fdi

DRIVER = """
#include <stdio.h>
#include "bank.h"

int main(void)
{
    bank_state state;
    bank_result result;
    bank_real v[WIDTH];

    bank_reset(&state);
    while (fread(v, sizeof v, 1, stdin)) {
        bank_step(&state, v, v + BANK_OUTPUTS, AT &result);
        printf("%d", result.fault);
        for (int f = 0; f < BANK_FILTERS; f++) printf(" %d", result.alarms[f]);
        for (int j = 0; j < BANK_VERDICTS; j++) printf(" %d", result.faults[j]);
        printf(" %g\\n", (double)result.size);
    }
    return 0;
}
"""


def compiled(monitor, v, folder, precision="double", sizes=False):
    header, source = monitor.export_c(folder / "bank", precision)
    assert "alloc" not in header.read_text() + source.read_text()
    scheduled = "real at," in header.read_text()
    driver = DRIVER.replace("AT &", "v[WIDTH - 1], &" if scheduled else "&")
    (folder / "main.c").write_text(driver.replace("WIDTH", str(np.shape(v)[1])))
    flags = "-std=c99 -O2 -pedantic -Wall -Wextra -Werror -Wdouble-promotion -Wshadow"
    subprocess.run(["cc", *flags.split(), "main.c", source, "-lm"], cwd=folder, check=True)
    data = np.asarray(v, np.float32 if precision == "float" else float).tobytes()
    output = subprocess.run(folder / "a.out", input=data, capture_output=True, check=True).stdout
    table = np.array(output.split(), float).reshape(len(v), -1)
    return table if sizes else table[:, :-1]


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize(
    ("kind", "evaluation"), [("bank", "narendra"), ("strong", "rms"), ("periodic", "cusum")]
)
def test_c_gives_the_same_alarms(kind, evaluation, precision, tmp_path):
    monitor = calibrated(kind, evaluation=evaluation, settling=3, recovery=2, y0=[1e-3, 0, 0, 0])
    y, u = record(design(kind)[0], 1500, [fdi.Fault(0, 2, 300, 500), fdi.Fault(2, 2, 400, 600)], 1)
    y[200:203, 0] = np.nan
    report = monitor.run(y, u)
    assert {-1, 0} <= set(report.fault)
    expected = np.column_stack([report.fault, report.alarms, report.faults])
    np.testing.assert_array_equal(
        compiled(monitor, np.hstack([y, u]), tmp_path, precision), expected
    )


@pytest.mark.parametrize(("precision", "tol"), [("double", 1e-5), ("float", 1e-2)])
def test_c_gives_the_same_verdicts_and_sizes(precision, tol, tmp_path):
    plants = [fdi.dss([[x, 0], [0.1, 0.8]], [0.1, 0], np.eye(2), dt=1) for x in (0.85, 0.9)]
    plants = fdi.fdimodset(plants, c=0, f=0, fs=[0, 1], noise_sen=0.01)
    monitor, at = fdi.design_monitor(plants, at=[0, 1]), np.full(3000, 0.9)
    u = np.sin(np.arange(3000) / 30)
    monitor.calibrate(fdi.simulate(plants[1], u, noise=1, seed=0), None, 0.02, at=at)
    log = fdi.simulate(plants[1], u, noise=1, faults=fdi.Fault(2, 0.2, 2000), seed=1)
    log.y[2500, 0] = np.nan
    report = monitor.run(log, at=at)
    found = compiled(monitor, np.c_[log.y, log.u, at], tmp_path, precision, sizes=True)
    assert report.fault[-1] == 2
    np.testing.assert_array_equal(found[:, 0], report.fault)
    np.testing.assert_allclose(found[:, -1], report.size, tol)


def test_model_detection(tmp_path):
    monitor = fdi.Monitor(fdi.emdsyn(models()).Q, model_detection=True, thresholds=1)
    y, u = fdi.simulate(models()[2], 1, samples=30)[:2]
    found = compiled(monitor, np.hstack([y, u]), tmp_path)[:, 0]
    assert (found == monitor.run(y, u).model).all()
    assert found[-1] == 2


def test_names_are_harmless(tmp_path):
    names = ["*/ oops /*", "a\n#error", "a??/", "a", "é$x", "", "int", "9"]
    monitor = fdi.Monitor(fdi.dss(np.ones((1, 8)), dt=1, input_names=names), thresholds=1)
    assert compiled(monitor, np.ones((3, 8)), tmp_path).tolist() == [[-1, 0], [-1, 1], [-1, 1]]
    with pytest.raises(ValueError, match="file name"):
        monitor.export_c(tmp_path / '1"x')


def test_what_float_cannot_hold_is_refused(tmp_path):
    for q, message in (
        (fdi.tf(1, [1, 1e-9 - 1], 1), "unstable"),
        (fdi.tf(1e60, 1, 1), "too large"),
    ):
        with pytest.raises(ValueError, match=message):
            fdi.Monitor(q).export_c(tmp_path / "bank", "float")
    assert not list(tmp_path.iterdir())
