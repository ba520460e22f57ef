import numpy as np
import pytest
from support import dense_plant, rescale

import pyfditools as fdi

s = fdi.tf("s")


def test_synthesis_and_verify_agree():
    sysf, rows = dense_plant(8, 6), np.eye(3)
    Q, _, info = fdi.efdisyn(sysf, SFDI=rows)
    report = fdi.verify(Q, sysf, rows)
    assert report
    assert report.gain == pytest.approx(info.verification.gain)
    assert len(str(report).splitlines()) == 4
    assert fdi.verify(fdi.vstack(Q), sysf, rows).passed
    assert fdi.verify([Q[0], None], sysf, rows[:2]).filters[1] is None
    assert "faults[0] leaks" in fdi.verify(Q[0], sysf, rows[1]).filters[0].problems[0]
    assert "FAILED" in str(fdi.verify(Q, sysf))


@pytest.mark.parametrize("factor", [1 / (s - 1), 1 / s, s])
def test_unstable_and_improper_filters_fail(factor):
    sysf = dense_plant(4, 4)
    report = fdi.verify(factor * fdi.efdsyn(sysf).Q, sysf)
    assert (report.stable, report.passed) == (False, False)


@pytest.mark.parametrize("seed", range(5))
def test_a_small_leak_is_found_in_any_units(seed):
    sysf = dense_plant(6, 4)
    scaled, y, _, _ = rescale(sysf, np.random.default_rng(seed))
    q = fdi.efdsyn(scaled).Q
    d = q.D.copy()
    d[0, 0] += 1e-5 * abs(d[0, :4] * y).max() / y[0]
    assert fdi.verify(q, scaled).passed
    assert not fdi.verify(fdi.dss(q.A, q.B, q.C, d), scaled).passed


def test_a_leak_at_a_sharp_resonance_is_found():
    sysf = fdi.fdimodset(1 / (s + 1) + 1e-10 / (s**2 + 1e-6 * s + 2), controls=0, faults_sen=0)
    assert not fdi.verify(fdi.hstack([1, -1 / (s + 1)]), sysf).passed


def test_bad_input():
    sysf = dense_plant(4, 4)
    with pytest.raises(ValueError, match="Q must have 7 inputs"):
        fdi.verify(np.ones((1, 4)), sysf)
    with pytest.raises(ValueError, match="sample times differ"):
        fdi.verify(fdi.tf("z") * np.ones((1, 7)), sysf)
    with pytest.raises(ValueError, match="SFDI has 3 rows for 1 filter"):
        fdi.verify(np.ones((1, 7)), sysf, np.eye(3))
