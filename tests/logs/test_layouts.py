"""Long tables, a time for each signal and several files give the signals of the wide table."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from logs_support import CLEAN, assert_is_clean, healthy, monitor

import pyfditools as fdi
from pyfditools import logs

LONG = CLEAN.melt("time", var_name="tag")
NAMES = list(CLEAN.columns[1:])


def saved(frame, **options):
    return io.StringIO(frame.to_csv(index=False, **options))


@pytest.mark.parametrize("form", [saved, pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.sort_values("time", kind="stable"),
        LONG.sort_values("time", ascending=False, kind="stable").assign(quality="Good", unit="K"),
        LONG.sort_values("time", kind="stable").set_axis(["Zeitpunkt", "Ort", "Zahl"], axis=1),
    ],
    ids=range(4),
)
def test_long_tables(form, table):
    assert_is_clean(fdi.read_log(form(table.reset_index(drop=True))))


def test_keywords_settle_a_long_table():
    table = LONG.set_axis(["time", "a", "b"], axis=1).assign(c=7.0, d=0)
    table.loc[:150, "d"], table.loc[5, "d"] = 1, 2
    with pytest.warns(UserWarning, match=r"bad quality.*1 in source\['inlet'\]"):
        log = fdi.read_log(table, tag="a", value="b", quality="d", good=[0, 1])
    assert np.flatnonzero(np.isnan(log["inlet"])).tolist() == [5]
    with pytest.raises(ValueError, match="value="):
        fdi.read_log(table, tag="a")
    with pytest.warns(UserWarning, match="only the quality '0'"):
        fdi.read_log(table, tag="a", value="b", quality="d")


def test_a_column_of_modes_makes_no_long_table():
    assert (
        list(fdi.read_log(CLEAN[["time", "inlet"]].assign(mode=["auto", "hand"] * 60))) == NAMES[:1]
    )


def test_a_tag_that_stops_is_missing():
    log = fdi.read_log(LONG[(LONG["tag"] != "inlet") | (LONG.index < 50)])
    assert np.isnan(log["inlet"]).tolist() == [False] * 50 + [True] * 70


def test_a_bad_reading_ends_a_held_command():
    rows = {"time": [*range(10), 0, 4, 7], "tag": ["x"] * 10 + ["u"] * 3, "value": np.arange(13.0)}
    quality = ["Good"] * 11 + ["Bad", "Good"]
    with pytest.warns(UserWarning, match="bad quality"):
        log = fdi.read_log(rows | {"quality": quality}, held="u")
    np.testing.assert_array_equal(log["u"], [10] * 4 + [np.nan] * 3 + [12] * 3)


def test_a_time_for_each_signal():
    spans = zip(NAMES, (slice(0, 110), slice(0, 120), slice(10, 120)), strict=True)
    parts = [CLEAN[["time", x]][rows].reset_index(drop=True) for x, rows in spans]
    with pytest.warns(UserWarning, match="20 samples at the ends"):
        assert_is_clean(fdi.read_log(saved(pd.concat(parts, axis=1))), CLEAN[10:110])


def test_names_above_pairs_of_time_and_value():
    pairs = pd.concat([CLEAN[["time", x]] for x in NAMES], axis=1)
    body = pairs.to_csv(index=False, header=["Time", "Value"] * 3)
    assert_is_clean(fdi.read_log(io.StringIO(f"inlet,,outlet,,heater,\n{body}")))


def test_a_quality_beside_each_signal():
    table = CLEAN[["time", "inlet"]].assign(**{"inlet quality": ["Good"] * 119 + ["Bad"]})
    with pytest.warns(UserWarning, match="bad quality"):
        log = fdi.read_log(table.assign(outlet=CLEAN["outlet"]))
    assert [np.isnan(x).sum() for x in log.values()] == [1, 0]


def test_files_that_follow_each_other(tmp_path):
    CLEAN[60:].to_csv(tmp_path / "a.csv", index=False)
    CLEAN[:65].to_csv(tmp_path / "b.csv", index=False, sep=";", decimal=",")
    assert_is_clean(fdi.read_log(tmp_path / "*.csv"))


def test_files_at_their_own_rates(tmp_path):
    clean = healthy(600)
    fine = clean.set_index("time")["inlet"].resample("250ms").interpolate()
    changes = clean.loc[clean["heater"].diff() != 0, ["time", "heater"]]
    fine.rename("value").to_csv(tmp_path / "inlet.csv")
    clean[["time", "outlet"]][::5].to_csv(tmp_path / "slow.csv", index=False)
    changes.to_csv(tmp_path / "commands.csv", index=False)
    with pytest.warns(UserWarning, match="logged when it changes"):
        log = fdi.read_log(tmp_path / "*.csv", dt=1, controls="heater")
    assert_is_clean(log, clean.assign(outlet=clean["outlet"][::5]))


def test_times_that_do_not_overlap_are_refused():
    later = CLEAN[["time", "outlet"]][:50].assign(time=lambda x: x["time"] + pd.Timedelta("1D"))
    with pytest.raises(ValueError, match="do not overlap"):
        fdi.read_log([CLEAN[["time", "inlet"]], later])


def test_a_long_table_among_other_columns():
    table = LONG.set_axis(["time", "path", "float value"], axis=1)
    table = table.assign(**{"int value": np.nan, "validity": 1})
    assert_is_clean(fdi.read_log(saved(table)))
    assert_is_clean(fdi.read_log(LONG.assign(name="rig")[["name", *LONG]]))
    assert_is_clean(fdi.read_log(LONG.assign(start=CLEAN["time"][0])))
    with pytest.raises(ValueError, match="value="):
        monitor().run(table.set_axis(["time", *"abcd"], axis=1))


@pytest.mark.parametrize("time", [LONG["time"], LONG.index % 120])
def test_a_long_table_with_as_many_columns_as_signals_keeps_its_time(time):
    table = LONG.assign(time=time).rename(columns={"time": "xyz"}).drop(index=[5, 126, 250])
    report = monitor().run(saved(table))
    assert (len(report.time), report.detected.any()) == (120, False)


def test_numbers_as_tags_and_no_tags_at_all():
    assert list(fdi.read_log(LONG.assign(tag=LONG.index // 120 + 7))) == ["7", "8", "9"]
    assert not len(fdi.read_log(LONG[:0]).time)


def test_a_command_that_was_set_long_before_the_log():
    table = LONG[(LONG["tag"] != "heater") | (LONG["value"].diff() != 0)].copy()
    table.loc[240, "time"] -= pd.Timedelta("1D")
    with pytest.warns(UserWarning, match="1 samples at the ends"):
        assert_is_clean(fdi.read_log(table, held="heater"))


@pytest.mark.parametrize("labels", [("t1", "t2"), ("Date", "Changed")])
def test_a_command_with_its_own_uneven_time(labels):
    clean = CLEAN if "Date" in labels else CLEAN.assign(time=np.arange(120))
    changes = clean.loc[clean["heater"].diff() != 0, ["time", "heater"]].reset_index(drop=True)
    table = pd.concat([clean.iloc[:, :3], changes], axis=1)
    header = [labels[0], "inlet", "outlet", labels[1], "heater"]
    assert_is_clean(fdi.read_log(saved(table, header=header), held="heater"), clean)


def test_a_meter_among_numbered_columns_is_no_time():
    meter = np.random.default_rng(0).exponential(size=120).cumsum()
    table = pd.DataFrame(np.c_[np.arange(120) / 2, CLEAN["inlet"], meter, CLEAN["outlet"]])
    assert list(fdi.read_log(table)) == ["1", "2", "3"]


def test_a_quality_speaks_of_the_signal_that_it_names_or_of_those_beside_it():
    def missing(table):
        with pytest.warns(UserWarning, match="bad quality"):
            return [np.isnan(x).sum() for x in fdi.read_log(table).values()]

    once = ["Good"] * 119 + ["Bad"]
    assert missing(CLEAN.assign(inlet_quality="Good", outlet_quality=once)) == [0, 1, 0]
    assert missing(CLEAN.assign(quality=once)[["quality", *CLEAN]]) == [1, 1, 1]
    assert missing(CLEAN.assign(quality="Bad")) == missing(LONG.assign(quality="Bad")) == [120] * 3


def test_files_follow_their_numbers_whatever_the_case_of_their_names(tmp_path):
    for k in range(12):
        part = CLEAN[NAMES][10 * k : 10 * k + 10].rename(columns=str.upper if k else str)
        part.to_csv(tmp_path / f"run{k}.csv", index=False)
    assert_is_clean(fdi.read_log(tmp_path / "*.csv", time=False), time=np.arange(120))


def test_files_that_share_one_column_are_parts_of_one_log(tmp_path):
    CLEAN.iloc[:, :3].assign(state=1).to_csv(tmp_path / "a.csv")
    CLEAN[["time", "heater"]].assign(state=2).to_csv(tmp_path / "b.csv")
    assert len(logs.several(tmp_path / "*.csv", None, None, 3)) == 1
