import pickle

import numpy as np
import pytest
import scipy.signal
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pyfditools as fdi

G = fdi.ss([[-1, 3], [-3, -1]], np.eye(2), [[1, 2]], [[0, 1]], input_names=["a", "b"])
LAG = fdi.tf(1, [1, 1])


def test_lsim_agrees_with_scipy():
    u, t = np.random.default_rng(0).normal(size=(30, 2)), np.linspace(0, 3, 30)
    expected = scipy.signal.lsim(G.to_scipy(), u, t, [1, 2], interp=False)[1]
    assert_allclose(fdi.lsim(G, u, t, [1, 2]).y[:, 0], expected, atol=1e-12)
    assert_allclose(fdi.lsim(fdi.c2d(G, t[1]), u, x0=[1, 2]).y[:, 0], expected, atol=1e-12)
    assert_allclose(fdi.lsim(G, u[:, 1], 3, inputs="b").y, fdi.lsim(G, u * [0, 1], t).y)


@pytest.mark.parametrize("t", [None, 2, [0.5, 0.7, 3]])
def test_step_is_exact(t):
    descriptor = fdi.dss([[-1, 0], [1, -1]], [1, 0], [0, 1], E=np.diag([1, 0]))
    for g in (LAG, descriptor, fdi.c2d(LAG, 0.1)):
        y, time = fdi.step(g, t)
        assert_allclose(y.ravel(), 1 - np.exp(-time), atol=1e-12)


@pytest.mark.parametrize(
    ("den", "span"), [([1, 1e-3], 7e3), ([1, 2, 0], 3.5), ([1, -7], 1), ([1, 0], 10), ([1], 10)]
)
def test_default_span(den, span):
    assert fdi.step(fdi.tf(1, den)).time[-1] == pytest.approx(span)


def test_a_periodic_bank():
    p = fdi.periodic.pss([0.5, 0.8], [1, 2], 1)
    response = pickle.loads(pickle.dumps(fdi.step([p, None, 2 * p])))
    assert response.output_names == ("residual 0", "residual 2")
    assert_allclose(response.y[:, 1, 0], 2 * p.simulate(np.ones(len(response.time))).ravel())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fdi.step(fdi.tf("s")), "improper"),
        (lambda: fdi.step(LAG, [1, 0]), "increasing"),
        (lambda: fdi.step(fdi.c2d(LAG, 1), [0, 0.5]), "multiples"),
        (lambda: fdi.lsim(LAG, [1, 2]), "t must give"),
        (lambda: fdi.lsim(LAG, [1, 2], [0, 1, 2]), "3 times"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_picture_names_its_panels():
    axes = Figure().subplots(1, 2)
    fdi.plot_response(fdi.step(G), ax=axes)
    assert [x.get_title() for x in axes] == ["Step on\na", "Step on\nb"]
    assert axes[0].get_ylabel() == "output 0"
    fdi.plot_response(fdi.step([G, G]), ax=(one := Figure().subplots()))
    assert len(one.child_axes) == 4


def test_simulate_takes_internal_forms():
    sysf = fdi.fdimodset(fdi.vstack(LAG, 2 * LAG), controls=0, faults_sen=[0, 1])
    R = fdi.efdisyn(sysf, SFDI=np.eye(2)).R
    y = fdi.simulate(R, np.ones((4, 1)), faults=fdi.Fault(1), dt=1).y
    assert_allclose(y, fdi.step(R, range(4), inputs=1).y[:, :, 0], atol=1e-12)
    with pytest.raises(ValueError, match="nothing drives it"):
        fdi.simulate(R, np.ones((4, 1)), dt=1)


def test_unnamed_inputs_go_by_their_group():
    grouped = fdi.hstack(LAG, 1, 2).with_groups({"faults": [1, 2]})
    assert fdi.step(grouped, 1, inputs=[0, 2]).input_names == ("input 0", "faults[1]")
