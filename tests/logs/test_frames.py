"""Each form of a log gives the samples of the clean one, or a message that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pyfditools import logs
from pyfditools.systems.signals import Signals

INPUTS = logs.grouped(Signals(2, ("level", "pump")), 1)
VALUES = np.random.default_rng(0).normal(size=(40, 2))
STAMPS = pd.date_range("2024-01-31 23:59:40", periods=40, freq="s")
FRAME = pd.DataFrame(VALUES, columns=["Level (cm)", " PUMP"])
ZONED = pd.date_range("2024-10-27 00:59:40", periods=40, freq="s", tz="UTC").tz_convert("CET")
TIMES = {
    "stamps": STAMPS,
    "zoned": ZONED,
    "offsets": ZONED.astype(str),
    "seconds": np.arange(40),
    "jitter": np.arange(40) + np.random.default_rng(1).uniform(-0.25, 0.25, 40),
    "durations": STAMPS - STAMPS[0],
    "german": STAMPS.strftime("%d.%m.%Y %H:%M:%S"),
    "american": STAMPS.strftime("%m/%d/%Y %I:%M:%S %p"),
    "of day": STAMPS.strftime("%H:%M:%S"),
}


def read(y, u=None, at=None):
    return logs.read(y, u, INPUTS, 1.0, at)


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("time", TIMES)
def test_rows_are_sorted_merged_and_filled(form, time):
    rows = np.r_[:10, 13:30, 27:40][::-1]
    log = form(FRAME.assign(Time=TIMES[time]).iloc[rows].reset_index(drop=True))
    with pytest.warns(UserWarning, match="3 lost rows") as caught:
        values = read(log, VALUES[rows, 1], at=rows).values
    expected = np.c_[VALUES, np.arange(40)]
    expected[10:13] = np.nan
    np.testing.assert_array_equal(values, expected)
    assert len(caught) == 1


def test_a_date_and_a_time_of_day_add_up():
    log = FRAME.assign(Date=STAMPS.strftime("%d.%m.%Y"), Time=TIMES["of day"])
    assert (read(log).time == STAMPS).all()
    assert logs.signals_in(log, VALUES, None) == (Signals(2, tuple(FRAME)), Signals(2))


@pytest.mark.parametrize("start", ["2024-10-27 00:59:40", "2024-03-31 00:59:40"])
def test_a_change_of_the_clock_without_a_zone(start):
    local = pd.date_range(start, periods=40, freq="s", tz="UTC").tz_convert("CET").tz_localize(None)
    with pytest.warns(UserWarning, match="jumps by an hour in row 20"):
        assert (read(FRAME.set_index(local)).values == VALUES).all()


def test_a_stamp_years_off_takes_little_memory():
    stamps = STAMPS.to_numpy().copy()
    stamps[7] = np.datetime64("1970-01-01")
    with pytest.warns(UserWarning, match="in row 7 .* was cut"):
        assert len(read(FRAME.set_index(stamps)).values) < 11_000


def test_numbers_of_rows_do_not_undo_a_reversal():
    with pytest.warns(UserWarning, match="as they stand"):
        assert (read(FRAME[::-1]).values == VALUES[::-1]).all()


def test_cells_of_text():
    log = {"level": ["1.234,5", "Bad", "1,250"], "pump": [None, "Shutdown", "1,000.5"]}
    with pytest.warns(UserWarning, match="'Bad' in row 1.*'Shutdown'") as caught:
        values = read(log).values
    np.testing.assert_array_equal(values.T, [[1234.5, np.nan, 1.25], [np.nan, np.nan, 1000.5]])
    assert len(caught) == 1
    with pytest.raises(ValueError, match=r"y\['level'\] has '1,234' in row 1"):
        read({"level": ["7", "1,234"], "pump": [1, 2]})


def test_reading_by_position_is_not_silent():
    for names in (None, ("a", "b")):
        with pytest.warns(UserWarning, match="by position"):
            assert (logs.read(FRAME, None, Signals(2, names), 1).values == VALUES).all()


def test_a_ramp_that_is_needed_is_a_signal_also_by_position():
    log = pd.DataFrame({"time": STAMPS, "a": VALUES[:, 0], "b": np.arange(40)})
    with pytest.warns(UserWarning, match="by position"):
        assert (read(log).values == log[["a", "b"]]).all(axis=None)


def test_a_mapping_may_hold_other_things():
    others = {"date": "2024-01-31", "setup": {"gain": 2}, "grid": np.arange(30.0), "tags": {1}}
    assert (read(others | dict(FRAME)).values == VALUES).all()


def test_numbers_as_keys_are_names_to_identify():
    assert logs.signals_in(dict(enumerate(VALUES.T)), None, None)[0].names == ("0", "1")


def test_a_list_of_rows_is_an_array():
    rows = [row for _, row in FRAME.iloc[:, :1].iterrows()]
    assert (read(rows, VALUES[:, 1]).values == VALUES).all()


def test_a_series_of_one_number_is_a_fixed_schedule():
    assert (read(FRAME, at=pd.Series([2.0])).values[:, 2] == 2).all()


def test_text_in_one_sample_is_missing():
    with pytest.warns(UserWarning, match="'Bad'"):
        found = logs.sample({"level": "Bad", "pump": "ON"}, None, INPUTS)
    np.testing.assert_array_equal(found, [np.nan, 1])
