import subprocess

import numpy as np
import pytest
from monitoring_support import (
    calibrated,
    design,
    eventful,
    excited,
    mixer,
    models,
    multirate_mixer,
    record,
    running,
)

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


#: Writes all that a designed monitor reports, as doubles.
FULL_DRIVER = """
#include <stdio.h>
#include "bank.h"

#define PUT(x) fwrite(&(double){x}, sizeof(double), 1, stdout)
#define PUT_ALL(x) for (size_t i = 0; i < sizeof x / sizeof *x; i++) PUT((double)x[i])

int main(void)
{
    static bank_state state;
    bank_result result;
    bank_real v[BANK_OUTPUTS + BANK_CONTROLS];

    bank_reset(&state);
    while (fread(v, sizeof v, 1, stdin)) {
        bank_step(&state, v, v + BANK_OUTPUTS, &result);
        PUT(result.status == BANK_VALID);
        PUT(result.fault);
        PUT_ALL(result.alarms);
        PUT_ALL(result.levels);
        PUT_ALL(result.residuals);
        PUT_ALL(result.faults);
        PUT_ALL(result.candidates);
        PUT_ALL(result.withdrawn);
        PUT_ALL(result.sizes);
        PUT_ALL(result.rejected);
    }
    return 0;
}
"""
#: What that driver writes for a mixer.
MIXER_RESULT = np.dtype(
    [("valid", float), ("fault", float), ("alarms", float, 2), ("levels", float, 2)]
    + [("residuals", float, 4)]
    + [(key, float, 6) for key in ("faults", "candidates", "withdrawn", "sizes", "rejected")]
)


def build(driver, folder, optimize):
    """Some warnings need the optimizer, which takes seconds for a designed monitor."""
    (folder / "main.c").write_text(driver)
    flags = "-std=c99 -pedantic -Wall -Wextra -Werror -Wdouble-promotion -Wshadow"
    flags += " -O2" * optimize
    subprocess.run(["cc", *flags.split(), "main.c", "bank.c", "-lm"], cwd=folder, check=True)


def execute(folder, v, precision):
    data = np.asarray(v, np.float32 if precision == "float" else float).tobytes()
    return subprocess.run(folder / "a.out", input=data, capture_output=True, check=True).stdout


def exported_mixer(monitor, folder, precision, optimize=False):
    """A function of y and u that runs the C."""
    monitor.export_c(folder / "bank", precision)
    build(FULL_DRIVER, folder, optimize)
    return lambda y, u: np.frombuffer(execute(folder, np.c_[y, u], precision), MIXER_RESULT)


def compiled(monitor, v, folder, precision="double", sizes=False, optimize=False):
    header, source = monitor.export_c(folder / "bank", precision)
    assert "alloc" not in header.read_text() + source.read_text()
    scheduled = "real at," in header.read_text()
    driver = DRIVER.replace("AT &", "v[WIDTH - 1], &" if scheduled else "&")
    build(driver.replace("WIDTH", str(np.shape(v)[1])), folder, optimize)
    table = np.array(execute(folder, v, precision).split(), float).reshape(len(v), -1)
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
    found = compiled(monitor, np.hstack([y, u]), tmp_path, precision, optimize=kind == "bank")
    np.testing.assert_array_equal(found, expected)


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


def mixer_monitor(plant, calibrate):
    """The monitor, and the true gains of the actuators."""
    monitor, gains = fdi.design_monitor(plant()), np.array([1.1, 0.9]) if calibrate else 1
    return monitor.calibrate(*excited(plant, gains), 0.01) if calibrate else monitor, gains


DESIGNS = pytest.mark.parametrize(("plant", "calibrate"), [(mixer, False), (multirate_mixer, True)])


@DESIGNS
def test_c_equals_step_through_faults_gaps_and_glitches(plant, calibrate, tmp_path):
    monitor, gains = mixer_monitor(plant, calibrate)
    y, u = eventful(plant, gains)
    found = exported_mixer(monitor, tmp_path, "double", optimize=calibrate)(y, u)
    steps = [monitor.step(*x) for x in zip(y, u, strict=True)]
    assert [np.flatnonzero(x).tolist() for x in found["faults"][[390, 590, -1]]] == [
        [0],
        [0, 3],
        [],
    ]
    assert found["rejected"].any(axis=0)[[0, 1, 4]].all()
    for key in ("valid", "fault", "alarms", "faults", "candidates", "withdrawn"):
        np.testing.assert_array_equal(found[key], [getattr(x, key) for x in steps], key)
    np.testing.assert_array_equal(found["rejected"] > 0, [x.rejected for x in steps])
    np.testing.assert_allclose(found["sizes"], [x.sizes for x in steps], 1e-4)
    for key in ("levels", "residuals"):
        expected = np.array([getattr(x, key) for x in steps])
        present = np.isfinite(expected)
        np.testing.assert_allclose(found[key][present], expected[present], 1e-3, 1e-2, err_msg=key)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_c_of_a_learned_monitor_waits_and_withholds_as_step_does(tmp_path):
    monitor = fdi.learn_monitor(*excited(mixer), dt=1, faults=[0, 1], persistence=4)
    y, u = eventful(mixer, 1)
    u[500:520] += 10
    found = exported_mixer(monitor, tmp_path, "double")(y, u)
    steps = [monitor.step(*x) for x in zip(y, u, strict=True)]
    assert found["faults"].any()
    assert all(x.outside and x.fault < 0 for x in steps[520:560])
    for key in ("alarms", "faults"):
        np.testing.assert_array_equal(found[key], [getattr(x, key) for x in steps], key)


@DESIGNS
def test_c_in_float_reaches_the_same_diagnosis_and_stays_finite(plant, calibrate, tmp_path):
    monitor, gains = mixer_monitor(plant, calibrate)
    run, rows = exported_mixer(monitor, tmp_path, "float"), [190, 390, 590, -1]
    y, u = eventful(plant, gains)
    found, report = run(y, u), monitor.run(y, u)
    np.testing.assert_array_equal(found["faults"][rows], report.faults[rows])
    np.testing.assert_allclose(found["sizes"][rows], report.sizes[rows], 0.05)
    assert (found["alarms"].any(axis=1) == report.detected).mean() > 0.9

    for huge in (1e4, -1e30, 3e38):
        y, u = running(plant, fdi.Fault(2, 0.3, 900), samples=1200, gains=gains)
        y[[60, 120], [0, 3]] = u[180, 0] = y[240:300, 1] = huge
        found = run(y, u)
        assert np.isfinite(found["residuals"]).all()
        assert np.isfinite(found["levels"]).all()
        assert found["alarms"][700:900].mean() < 0.2
        assert found["fault"][-1] == 2
        assert found["sizes"][-1, 2] == pytest.approx(0.3, rel=0.1)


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
