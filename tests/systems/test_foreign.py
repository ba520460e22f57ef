import control
import numpy as np
import pytest
import scipy.signal
import scipy.sparse

import pyfditools as fdi


def test_a_sparse_zero_e_is_zero():
    g = fdi.dss(np.diag([1.0, 2]), [1, 1], [1, 1], E=scipy.sparse.csr_array((2, 2)))
    np.testing.assert_allclose(g(3j), -1.5)
    assert fdi.dss(-1, 1, 1, E=[]).E is None


@pytest.mark.parametrize(
    ("value", "remedy"),
    [
        (control.frd([1, 2], [1, 2]), "fit a transfer function"),
        (control.nlsys(lambda t, x, u, params: -x, states=1, inputs=1), "linearize"),
        (control.step_response(control.tf(1, [1, 1])), "pass a StateSpace"),
        (scipy.signal.CZT(4), "pass a StateSpace"),
    ],
)
def test_what_is_no_linear_model_is_refused(value, remedy):
    g = fdi.tf(1, [1, 1])
    for use in (fdi.dss, fdi.gpole, lambda x: g * x, lambda x: fdi.hstack([g, x])):
        with pytest.raises(TypeError, match=f"no linear model; .*{remedy}"):
            use(value)


def test_an_array_from_python_control_is_a_gain():
    np.testing.assert_allclose(fdi.dss(control.NamedSignal(np.eye(2))).D, np.eye(2))


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["a", "", "b"], ["a", "u[1]", "b"]),
        (["", "", "u[0]", "u[1]"], ["u[0]_", "u[1]_", "u[0]", "u[1]"]),
        (["a.b", "a_b", "c.d"], ["a_b_", "a_b", "c_d"]),
        (["a", "a", "a_", "a"], ["a", "a__", "a_", "a___"]),
    ],
)
def test_names_stay_on_their_signals(names, labels):
    g = fdi.dss(np.ones((2, len(names))), input_names=names, output_names=["", "level"])
    for model in (g.to_control(), (fdi.tf("s") * g).to_control()):
        assert (model.input_labels, model.output_labels) == (labels, ["y[0]", "level"])
