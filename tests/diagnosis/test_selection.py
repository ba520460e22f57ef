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
