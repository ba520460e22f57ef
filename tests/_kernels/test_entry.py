import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pyfditools as fdi
from pyfditools._kernels.entry import public


def threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_pools_are_limited_during_a_call_and_restored_after_it():
    with threadpool_limits(2):
        before = threads()
        assert set(public(public(threads))()) == {1}
        with pytest.raises(ValueError, match="finite"):
            fdi.dss(np.nan, 1, 1)
        assert threads() == before


def test_a_breakdown_is_an_accuracy_error():
    with pytest.raises(fdi.AccuracyError, match="broke down"):
        public(np.linalg.inv)(np.zeros((2, 2)))


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_xerbla_is_silent_and_returns():
    result = run(
        "import ctypes as c; from pyfditools._kernels import _compiled\n"
        "info, bad = c.c_int(), c.byref(c.c_int(-1))\n"
        "c.CDLL(_compiled.__file__).tg01bd_(b'G', b'N', b'N', *[bad] * 19, "
        "c.byref(info), 1, 1, 1)\n"
        "print(info.value)"
    )
    assert (result.stdout, result.stderr) == ("-4\n", "")


def test_import_leaves_optional_packages_alone():
    code = (
        "import sys, pyfditools; print({'control', 'matplotlib', 'scipy.signal'} & "
        "set(sys.modules))"
    )
    assert run(code).stdout == "set()\n"
