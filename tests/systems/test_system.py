import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import KINDS, POINTS, assert_close, at, random_system, rescale, seeds, systems

import pyfditools as fdi

kinds = st.sampled_from(KINDS)


@given(systems(), seeds, kinds)
def test_algebra(g, rng, kind):
    p, m = g.shape
    same, before = random_system(rng, 2, p, m, g.dt, kind), random_system(rng, 1, m, 2, g.dt, kind)
    x, k = at(g), rng.normal(size=(2, p))
    assert_close(at(g + same), x + at(same))
    assert_close(at(2 * g - same / 4), 2 * x - at(same) / 4)
    assert_close(at(g * before), x @ at(before))
    assert_close(at(fdi.series(before, g)), at(g @ before))
    assert_close(at(fdi.parallel(g, same, g)), 2 * x + at(same))
    assert_close(at(k @ g), k @ x)
    assert_close(at(g.T), x.transpose(0, 2, 1))
    assert_close(at(g.conjugate()), at(g.T, 1 / POINTS if g.dt else -POINTS))
    assert_close(at(fdi.hstack([g, same])), np.concatenate([x, at(same)], axis=2))
    assert_close(at(fdi.vstack([g, same])), np.concatenate([x, at(same)], axis=1))
    assert_close(at(fdi.block_diag(g, before))[:, p:, m:], at(before))
    assert_close(g(POINTS), x)


@given(systems(least=1), seeds, kinds, st.sampled_from([-1, 1]))
def test_feedback(g, rng, kind, sign):
    h = random_system(rng, 2, *g.shape[::-1], g.dt, kind)
    expected = np.linalg.solve(np.eye(g.shape[0]) - sign * at(g) @ at(h), at(g))
    assert_close(at(fdi.feedback(g, h, sign)), expected, 1e-7)


@given(seeds, st.integers(0, 3), kinds, st.booleans())
def test_inverse(rng, m, kind, feedthrough):
    g = random_system(rng, 4, m, m, 0, kind, feedthrough=feedthrough)
    assert_close(at(g.inv()) @ at(g), np.eye(m), 1e-7)
    assert_close(at(g**-2) @ at(g) @ at(g), np.eye(m), 1e-6)


@given(systems(least=1), seeds)
def test_values_do_not_depend_on_units(g, rng):
    scaled, y, u, time = rescale(g, rng)
    assert_close(scaled(POINTS * time) / y[:, None] / u, at(g))


@pytest.mark.parametrize("kind", KINDS)
def test_frequency_response_of_a_large_system(kind):
    g, omega = random_system(np.random.default_rng(0), 70, 2, 3, 0.1, kind), np.linspace(0, 30, 20)
    assert_close(g.frequency_response(omega), at(g, np.exp(0.1j * omega)))


def test_scalars_act_on_every_entry():
    s, k = fdi.tf("s"), np.array([[1.0, 2, 3], [4, 5, 6]])
    assert_close(at(k / (s + 1) + 1), k / (POINTS[:, None, None] + 1) + 1)
    assert (fdi.hstack([1, s]) / (s + 1)).E is None
    assert fdi.tf(1, [1, 0])(0) == np.inf


@pytest.fixture
def named():
    g = random_system(np.random.default_rng(0), 2, 2, 3)
    return fdi.dss(
        g, input_names=["a", "b", "c"], output_names=["y", "z"], input_groups={"odd": ["c", "a"]}
    )


def test_selection(named):
    assert_close(at(named[1, "odd"]), at(named)[:, [1]][:, :, [2, 0]])
    assert named["z", ["b", "odd"]].input_names == ("b", "c", "a")
    assert named[:, 1:].input_groups == {"odd": (1,)}
    assert named[-1, [True, False, True]].shape == (1, 2)
    with pytest.raises(IndexError, match="indices start at 0"):
        named[2, 0]
    with pytest.raises(ValueError, match="no group or signal 'faults'"):
        named[:, "faults"]


def test_labels_follow_the_signals(named):
    assert (2 * named).output_names == (named * 2).output_names == named.T.input_names == ("y", "z")
    assert (np.ones((1, 2)) * named).input_groups == {"odd": (2, 0)}
    assert fdi.hstack([named, named]).input_groups == {"odd": (2, 0, 5, 3)}
    assert "odd: c, a" in repr(named)


def test_immutable_and_picklable(named):
    for restored in (pickle.loads(pickle.dumps(named)), copy.deepcopy(named)):
        assert repr(restored) == repr(named)
        with pytest.raises(ValueError, match="read-only"):
            restored.A[0, 0] = 1
    with pytest.raises(AttributeError):
        named.dt = 1
    with pytest.raises(TypeError):
        named.input_groups["odd"] = (1,)
    a = np.eye(1)
    g = fdi.dss(a, a, a)
    a[0] = 5
    assert g.A == 1
    assert repr(pickle.loads(pickle.dumps(fdi.tf("z")))).endswith("z")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: fdi.tf("s") + fdi.tf("z"), "sample times differ"),
        (lambda: fdi.dss(np.eye(2)) * np.eye(3), "in series"),
        (lambda: fdi.dss(np.eye(2)) + np.eye(3), "cannot be added"),
        (lambda: fdi.hstack([np.eye(2), np.eye(3)]), r"systems\[1\] has 3 outputs"),
        (lambda: (fdi.tf("s") * np.ones((2, 2))).inv(), "normal rank is 1"),
        (lambda: fdi.feedback(1, 1, 1), "ill-posed"),
        (lambda: fdi.gir(fdi.dss(0, 1, 1, E=0)), "of sys is a singular pencil"),
    ],
)
def test_bad_operands(action, message):
    with pytest.raises(ValueError, match=message):
        action()
