from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import seeds

import pyfditools as fdi


def facts(rows, one_sided):
    """What the rows can tell, by the definition."""
    count = rows.shape[1]
    return {
        (i, j)
        for row in rows
        for i in range(count)
        for j in range(count)
        if (row[i] if i == j else row[i] > row[j] or (row[i] != row[j] and not one_sided))
    }


@given(seeds, st.integers(0, 7), st.integers(0, 5), st.booleans())
def test_selection_is_minimal_by_brute_force(rng, count, faults, one_sided):
    rows, orders = rng.random((count, faults)) < 0.6, rng.integers(0, 5, count)
    every = facts(rows, one_sided)
    assert set(map(tuple, np.argwhere(fdi.isolability(rows, one_sided=one_sided)))) == every
    subsets = [list(x) for k in range(count + 1) for x in combinations(range(count), k)]
    enough = [x for x in subsets if facts(rows[x], one_sided) == every]
    fewest = fdi.select_rows(rows, one_sided=one_sided).tolist()
    lowest = fdi.select_rows(rows, orders, one_sided=one_sided).tolist()
    assert fewest in enough
    assert lowest in enough
    assert len(fewest) == len(enough[0])
    assert (orders[lowest].sum(), len(lowest)) == min((orders[x].sum(), len(x)) for x in enough)


def test_infeasible_rows_are_left_out():
    assert fdi.select_rows([[1, 0], [1, 1], [0, 1]], [-1, 3, 3]).tolist() == [1, 2]


def test_bad_input():
    with pytest.raises(ValueError, match="1 entries for the 2 rows"):
        fdi.select_rows(np.eye(2), [1])
    with pytest.raises(ValueError, match="only True and False"):
        fdi.isolability([[2]])


def test_a_time_limit_leaves_the_greedy_choice():
    S = np.random.default_rng(0).random((2000, 32)) < 0.8
    with pytest.warns(UserWarning, match="not proven to be the least"):
        rows = fdi.select_rows(S, time_limit=1e-9)
    assert len(np.unique(S[rows], axis=1).T) == 32
    assert len(rows) <= 9


def test_the_search_stops_at_the_lower_bound():
    S = np.array(list(np.ndindex(*[2] * 15)), bool)[1:]
    rows = fdi.select_rows(S[np.random.default_rng(0).permutation(len(S))[:4000]], time_limit=20)
    assert len(rows) == 4
