"""Units, sizes, threads and awkward data."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from support import assert_close, at, boundary, dense_plant, driven, leak_to_fault, rescale
from threadpoolctl import threadpool_info, threadpool_limits

import pyfditools as fdi
from pyfditools.diagnosis.steps import compress as compression


def test_fuzzing_finds_nothing():
    command = [sys.executable, Path(__file__).with_name("fuzzing.py"), "8", "16"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


def test_threads_give_the_serial_results_and_restore_the_pools():
    def work(seed):
        g = dense_plant(12, 8, seed)
        cyclic = fdi.periodic.multirate(fdi.c2d(g, 0.1), [1] * 7 + [2])
        filters = fdi.afdsyn(g).Q, fdi.ammsyn(g, np.eye(3)).Q, fdi.periodic.pefdsyn(cyclic).Q
        return np.concatenate([np.ravel(x) for q in filters for x in q.B] + [[g.norm(np.inf)]])

    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        for seed, result in enumerate(list(pool.map(work, range(8)))):
            assert_close(result, work(seed), 1e-9)
        assert threadpool_info() == before


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("function", [fdi.emmsyn, fdi.ammsyn])
@pytest.mark.filterwarnings("ignore:residual . settles at")
def test_fault_estimates_in_any_units(function, seed):
    """The rows of Q differ by up to twelve decades, and share their states."""
    sysf = dense_plant(20, 8, seed)
    scaled, _, u, time = rescale(sysf, np.random.default_rng(seed))
    if function is fdi.ammsyn:  # its error depends on the units of the inputs
        scaled = fdi.dss(scaled.A, scaled.B / u, scaled.C, input_groups=sysf.input_groups)
    Q, _, info = function(scaled, np.eye(3), sdeg=-time)
    assert Q.order <= 21
    assert fdi.verify(Q, scaled)
    points = boundary(0, 7, 1) * time
    units = u[5:8] if function is fdi.emmsyn else np.ones(3)
    error = (at(Q, points) @ driven(scaled, points))[:, :, 5:8] - at(info.M, points)
    assert abs(error * units[:, None] / units).max() < 1e-7 * abs(at(info.M, points)).max()


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_large_plant_on_both_routes(dt, monkeypatch):
    sysf = fdi.c2d(dense_plant(120, 8), dt) if dt else dense_plant(120, 8)
    Q, _, info = fdi.efdsyn(sysf)
    assert Q.order == min(info.degs)
    assert leak_to_fault(Q, sysf) < 1e-10

    def broken(*_):
        raise fdi.AccuracyError

    monkeypatch.setattr(compression, "by_least_order", broken)
    fitted = fdi.efdsyn(sysf).Q
    assert fitted.order <= max(info.degs)
    assert leak_to_fault(fitted, sysf) < 1e-8


def test_too_many_specifications_are_refused_with_an_estimate():
    sysf = fdi.fdimodset(np.random.default_rng(0).normal(size=(4, 6)), faults=range(6))
    with pytest.raises(ValueError, match="42 specifications"):
        fdi.fdigenspec(sysf, limit=41)
    assert len(fdi.fdigenspec(sysf, limit=42)) == 42


def test_a_huge_model_is_refused_at_once():
    a, b = scipy.sparse.eye(100_000, format="csr"), np.ones(100_000)
    with pytest.raises(ValueError, match=r"at most 15000 states.* GB of memory\. Reduce"):
        fdi.dss(a, b, b)


def test_ctrl_c_ends_a_bank_and_leaves_the_package_usable():
    sysf, done = fdi.fdimodset(fdi.plants.quadruple_tank(), c=[0, 1], fs=range(4)), []

    def interrupt(count, total):
        done.append(count)
        signal.default_int_handler(signal.SIGINT, None)

    with threadpool_limits(2):
        before = threadpool_info()
        with pytest.raises(KeyboardInterrupt):
            fdi.efdisyn(sysf, SFDI=np.eye(4), progress=interrupt)
        assert done == [1]
        assert threadpool_info() == before
    assert fdi.efdisyn(sysf, SFDI=np.eye(4)).info.verification
