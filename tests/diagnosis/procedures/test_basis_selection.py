import numpy as np
import pytest

import pyfditools as fdi

S = np.array([[1, 1], [1, 0], [0, 1]], bool)


def test_sets_and_estimates():
    assert [x.tolist() for x in fdi.efdbasesel(S, [3, 1, 1], 1, 1, False)] == [[[0]], [3]]
    assert [x.tolist() for x in fdi.efdbasesel(S, [3, 1, 1], 1, 2, False)] == [
        [[1, 2], [0, 1], [0, 2]],
        [1, 3, 3],
    ]
    assert fdi.efdbasesel(S, [3, 1, 1], 1, 2, True).selord.tolist() == [2, 4, 4]
    assert fdi.efdbasesel(S, None, 1, 2, False).selord is None


def test_every_page_counts():
    assert fdi.efdbasesel(np.dstack([S, S[::-1]]), None, 1, 1, False).seli.shape == (0, 1)
    assert fdi.efdbasesel([[False]], [2], 1, 1, False).seli.tolist() == [[0]]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((S, None, 2, 1), "nout"),
        ((S, [1], 1, 1), "degs"),
        ((np.ones((60, 1)), None, 1, 30), "sets"),
    ],
)
def test_bad_input(args, message):
    with pytest.raises(ValueError, match=message):
        fdi.efdbasesel(*args, False)


def test_sets_with_independent_noise():
    S, noise = [[1, 0], [0, 1], [1, 1]], [[1e-3], [0], [0]]
    assert fdi.afdbasesel(S, noise, [1, 1, 3], 1, 2, True, 0).seli.tolist() == [[0, 1], [0, 2]]
    assert len(fdi.afdbasesel(S, None, None, 1, 2, False, 0).seli) == 3
    with pytest.raises(ValueError, match="rdim"):
        fdi.afdbasesel(S, noise, None, 1, 2, False, 0.01)


def test_sets_for_model_matching():
    gains = [[1, 0], [1, 1e-3], [0, 1j]]
    assert fdi.emmbasesel(gains, [3, 1, 1], 2, False, 0).selord.tolist() == [2, 4, 4]
    assert fdi.emmbasesel(gains, None, 2, False, 0.01).seli.tolist() == [[0, 2], [1, 2]]
    assert fdi.ammbasesel(gains, None, 1, False, 0, False).seli.tolist() == [[1]]
    assert len(fdi.ammbasesel(gains, None, 1, False, 0, True).seli) == 3


def test_sets_that_see_every_model():
    assert fdi.emdbasesel(
        [[[1, 1, 0]], [[1, 0, 1]], [[1, 0, 0]]], None, 1, 2, False
    ).seli.tolist() == [[0, 1]]
