import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyfditools as fdi

s = fdi.tf("s")
G = fdi.ss(-np.diag([1.0, 2]), [[1, 2], [3, 4]], np.eye(2))


def rotated(g):
    q = np.linalg.qr(np.random.default_rng(0).normal(size=(g.order, g.order)))[0]
    return fdi.ss(q.T @ g.A @ q, q.T @ g.B, g.C @ q, g.D, g.dt)


def test_block_sizes_its_zeros_and_keeps_names():
    g, named = G(2), G.with_names(["a", "b"])
    whole = fdi.block([[named, 0], [0, s.with_names("c")]])
    assert_allclose(whole(2), np.block([[g, np.zeros((2, 1))], [0, 0, 2]]))
    assert whole.input_names == ("a", "b", "c")
    assert_allclose(fdi.block([[G], [0, 3]])(2), np.block([[g], [0, 3]]))
    assert fdi.block([fdi.tf("z", dt=0.1), 0, 1]).dt == 0.1
    with pytest.raises(ValueError, match="row 0"):
        fdi.block([[G, 1]])
    with pytest.raises(ValueError, match="numbers of inputs"):
        fdi.block([[G], [1]])


@pytest.mark.parametrize("name", ["hstack", "vstack", "block_diag"])
def test_a_list_or_separate_arguments(name):
    join, p = getattr(fdi, name), fdi.periodic.pss([0.5, 0.8], 1, 1)
    assert_allclose(join(G, np.eye(2))(1), join([G, np.eye(2)])(1))
    assert join([np.eye(2), np.eye(2)]).shape == join(G, G).shape
    assert getattr(fdi.periodic, name)(p, p).shape == getattr(fdi.periodic, name)([p, p]).shape


def test_a_nested_list_of_numbers_stays_one_block():
    assert_allclose(fdi.block_diag([[1, 2], [3, 4]]).D, [[1, 2], [3, 4]])


def test_feedback_on_chosen_channels():
    closed = fdi.feedback(G.with_names(["a", "b"]), 1 / s, feedin="b", feedout=0)
    h = np.array([[0, 0], [1 / 2j, 0]])
    assert_allclose(closed(2j), np.linalg.solve(np.eye(2) + G(2j) @ h, G(2j)))


def test_sample_times():
    with pytest.warns(UserWarning, match="dt=0.1"):
        fdi.dss(0.5, 1, 1, 0, 0.1)
    assert fdi.dss(0.5, 1, 1, 0, E=0.1).dt == 0
    assert (fdi.ss(0.5, 1, 1, 0, -1) * fdi.ss(0.5, 1, 1, 0, 0.1)).dt == 0.1


def test_properties():
    g = rotated(fdi.block([[1 / s**2, 3 / (s + 2)], [0, 1 / (s + 4)]]))
    assert_allclose(fdi.dcgain(g), [[np.inf, 1.5], [0, 0.25]], atol=1e-12)
    assert_allclose(fdi.dcgain(fdi.c2d(G, 0.1)), G(0).real)
    assert [fdi.isstable(x) for x in (G, g, s, 2, fdi.ss(1, 0, 1))] == [1, 0, 0, 1, 0]
    assert fdi.isstable(fdi.plants.rlc_circuit())
    assert_allclose(fdi.dss(*fdi.dssdata(G))(1), G(1))


def test_formulas_hide_rounding():
    g = rotated(fdi.block([[2 * s**2 / (s + 1) ** 4, 0], [1 / (s**2 + 4), -1 / s**2]]))
    assert fdi.formulas(g, "zpk").entries == [
        [("2 s^2", "(s + 1)^4"), ("0", "1")],
        [("1", "s^2 + 4"), ("-1", "s^2")],
    ]
    assert fdi.formulas(g).entries[0][0] == ("2 s^2", "s^4 + 4 s^3 + 6 s^2 + 4 s + 1")
    fir = rotated(fdi.tf([1, 0, -1], [1, 0, 0, 0], 1))
    assert fdi.formulas(fir).entries == [[("z^2 - 1", "z^3")]]
    assert fdi.formulas(fdi.hstack(s, 3)).entries == [[("s", "1"), ("3", "1")]]


def test_formulas_show_names():
    shown = pickle.loads(pickle.dumps(fdi.formulas([None, (1 / s**2).with_names("a<b")])))
    assert "To residual 1" in str(shown)
    assert "a&lt;b" in shown._repr_html_()
    assert "s<sup>2</sup>" in shown._repr_html_()
