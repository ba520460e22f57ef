import operator
import pickle

import control
import numpy as np
import pytest
import scipy.signal

import pyfditools as fdi

PLANT = fdi.tf(1, [1, -0.5], 0.1)
DISCRETE = [
    control.tf(1, [1, -0.2], True),
    scipy.signal.dlti([], [0.2], 1),
    fdi.tf(1, [1, -0.2], True),
    fdi.zpk([], [0.2], 1, True),
    fdi.dss(0.2, 1, 1, dt=True),
    1 / (fdi.tf("z") - 0.2),
]
EITHER = control.tf(1, [1, -0.2], None)


@pytest.mark.parametrize("model", [*DISCRETE, EITHER])
def test_an_unspecified_sample_time_adapts(model):
    own = fdi.dss(model)
    for h in (model, own, pickle.loads(pickle.dumps(own)), (2 * own**2 / own)[0, 0] / 2):
        for join in (operator.mul, operator.sub, fdi.series, fdi.parallel, fdi.block_diag):
            assert join(PLANT, h).dt == 0.1
        assert fdi.hstack([h, 1, PLANT]).dt == fdi.dss(h, dt=0.1).dt == 0.1
        loop = fdi.feedback(PLANT, h)
        assert loop.dt == 0.1
        np.testing.assert_allclose(loop(1), 2 / (1 + 2 / 0.8))
        assert (fdi.periodic.multirate(PLANT, [1], [2]) * h).dt == 0.1


@pytest.mark.parametrize("model", DISCRETE)
def test_alone_it_is_one(model):
    g = fdi.gminreal(model)[0]
    assert g.dt == 1
    assert g.to_control().dt is g.to_scipy().dt is True
    assert "unspecified" in repr(g)
    with pytest.raises(ValueError, match=r"sample times differ.*c2d"):
        fdi.tf(1, [1, 1]) * model
    with pytest.raises(ValueError, match="sample times differ"):
        fdi.series(g, fdi.tf(1, [1, 0], 1)) * PLANT


def test_either_kind_of_time():
    assert fdi.dss(EITHER).dt == (fdi.tf(1, [1, 1]) * EITHER).dt == 0
    assert fdi.series(EITHER, fdi.tf("z"), PLANT).dt == 0.1
    assert fdi.c2d(EITHER, 0.5).dt == 0.5
    # These hold in continuous time only.
    results = fdi.gnrcf(EITHER)[0], fdi.grsol(EITHER, EITHER**2)[0], fdi.tf(1, [1, 1]) * EITHER
    for g in (fdi.dss(EITHER).conjugate(), *results):
        with pytest.raises(ValueError, match="sample times differ"):
            g * PLANT


def test_dss_changes_no_definite_sample_time():
    assert fdi.dss(PLANT, dt=True).dt == 0.1
    with pytest.raises(ValueError, match="leave dt out"):
        fdi.dss(PLANT, dt=1)
    with pytest.raises(ValueError, match="c2d"):
        fdi.dss(fdi.tf(1, [1, 1]), dt=True)


@pytest.mark.parametrize(("first", "second"), [(True, 0.1), (0.1, True)])
def test_higher_layers_adapt(first, second):
    def plant(dt):
        return fdi.fdimodset(fdi.dss(0.5, 1, 1, dt=dt), controls=0, faults_sen=[0])

    sysf, reference = plant(first), fdi.tf(0.5, [1, -0.5], second)
    for design in (fdi.emmsyn, fdi.ammsyn):
        assert design(sysf, reference).Q.dt == 0.1
    assert fdi.rmmsyn(sysf, reference, order=1).Q.dt == 0.1
    q = fdi.efdsyn(plant(second)).Q
    assert fdi.fdIFeval(q, sysf).dt == fdi.Monitor(q, sysf=sysf).dt == 0.1
    assert fdi.Monitor(q, dt=0.1).dt == fdi.periodic.multirate(sysf, dt=0.1).dt == 0.1
    assert fdi.gbilin(sysf, fdi.tf([2, 0], 1, second))[0].dt == 0.1
