"""The time of a log is known by its values, and its rows are put on the model's ticks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from logs_support import CLEAN, assert_is_clean, healthy, monitor

import pyfditools as fdi
from pyfditools import logs

SIGNALS, COUNT = CLEAN.drop(columns="time"), np.arange(120.0)
KEPT = np.r_[:50, 53:120]


@pytest.mark.parametrize("step", [1, 1000, 10**6, 1 / 60, 1 / 86400])
def test_any_name_and_any_usual_unit(step):
    table = SIGNALS.assign(xyz=(7000 + COUNT) * step).iloc[KEPT].reset_index(drop=True)
    with pytest.warns(UserWarning, match="3 lost rows"):
        report = monitor().run(table)
    assert len(report.time) == 120
    assert not report.detected.any()


def test_a_meter_that_rises_is_a_signal_and_row_numbers_are_not():
    table = SIGNALS.assign(energy=np.random.default_rng(0).exponential(size=120).cumsum(), k=COUNT)
    with pytest.warns(UserWarning, match=r"\['energy'\] may be time"):
        assert list(fdi.read_log(table)) == [*SIGNALS, "energy"]
    assert list(fdi.read_log(table.assign(time=CLEAN["time"]))) == [*SIGNALS, "energy"]
    assert list(fdi.read_log(table, time=False)) == list(table)


def test_an_unused_time_is_named():
    table = CLEAN.assign(uptime=COUNT / 2)
    with pytest.warns(UserWarning, match=r"\['uptime'\] may be time"):
        assert_is_clean(fdi.read_log(table))
    assert fdi.read_log(table, time="uptime", time_unit="min").dt == 30


def test_a_ramp_beside_the_time_stays_a_signal():
    with pytest.warns(UserWarning, match=r"\['set point'\] may be time"):
        assert "set point" in fdi.read_log(CLEAN.assign(**{"set point": COUNT / 7}))


def test_one_spoilt_number_does_not_lose_the_time():
    time = [f"{x / 2}{'x' * (k == 7)}" for k, x in enumerate(COUNT)]
    with pytest.warns(UserWarning, match="no readable time in row 7"):
        assert fdi.read_log(SIGNALS.assign(xyz=time)).dt == 0.5


def test_a_date_that_can_be_read_in_two_ways():
    table = {"at": [f"03/04/2025 10:00:0{k}" for k in range(5)], "x": np.arange(5.0) ** 2}
    with pytest.warns(UserWarning, match="day_first"):
        assert fdi.read_log(table).time[0] == np.datetime64("2025-04-03T10:00")
    assert fdi.read_log(table, day_first=False).time[0] == np.datetime64("2025-03-04T10:00")


@pytest.mark.parametrize("day", ["2024-10-27", "2024-03-31"])
def test_a_time_zone_settles_a_change_of_the_clock(day):
    local = pd.date_range(day, periods=120, freq="min", tz="UTC").tz_convert("Europe/Berlin")
    clean = CLEAN.assign(time=local.tz_localize(None))
    long = clean.melt("time", var_name="tag").drop(index=5)
    with pytest.raises(ValueError, match="timezone="):
        fdi.read_log(long)
    clean.loc[5, "inlet"] = np.nan
    assert_is_clean(fdi.read_log(long, timezone="Europe/Berlin"), clean)


@given(st.floats(0.05, 0.9), st.floats(0, 1), st.integers(0, 9))
def test_finer_rows_give_the_sensor_at_each_tick(step, start, seed):
    time = start + np.cumsum(np.random.default_rng(seed).uniform(0.9, 1.1, 300)) * step
    log = fdi.read_log({"s": time, "x": 3 - 2 * time}, time="s", dt=1)
    np.testing.assert_allclose(np.diff(log.time), 1, atol=0.021)
    np.testing.assert_allclose(log["x"], 3 - 2 * log.time, atol=0.021)


def test_finer_rows_give_the_mean_of_a_command():
    u = np.random.default_rng(0).normal(size=40)
    log = fdi.read_log({"t": np.arange(40) / 4, "u": u}, dt=1, controls="u")
    np.testing.assert_allclose(log["u"], u.reshape(10, 4).mean(axis=1))


def test_ticks_fall_where_the_commands_change():
    clean = healthy(600).set_index("time")
    fine = clean.resample("100ms").ffill()[3:]
    with pytest.warns(UserWarning, match="steps of 0.1 s, .* resampled"):
        report = monitor().run(fine)
    np.testing.assert_allclose(report.levels[50:], monitor().run(clean[1:]).levels[50:], atol=0.5)


def test_coarser_rows_are_spread_only_on_request():
    clean = healthy(900)
    with pytest.warns(UserWarning, match="steps of 3 s"):
        assert len(monitor().run(clean[::3]).time) == 300
    with pytest.warns(UserWarning, match="read only now and then"):
        report = monitor().run(fdi.read_log(clean[::3], dt=1))
    assert (len(report.time), report.diagnosis) == (898, None)


def test_too_fine_a_step_is_refused_at_once():
    with pytest.raises(ValueError, match="cells"):
        fdi.read_log(CLEAN, dt=1e-9)


@pytest.mark.parametrize(("label", "step", "unit"), [("t", 1e-3, "s"), ("t [ms]", 1, "ms")])
def test_a_log_a_thousand_times_as_fast_is_not_taken_in_silence(label, step, unit):
    table = SIGNALS[:5].loc[np.arange(5000) // 1000].reset_index(drop=True)
    table[label] = np.arange(5000) * step
    with pytest.warns(UserWarning, match="each was taken for one sample .* time_unit="):
        monitor().run(table)
    with pytest.warns(UserWarning, match="resampled"):
        assert len(monitor().run(fdi.read_log(table, time_unit=unit, wild=False)).time) == 5


@pytest.mark.parametrize("slope", [0.01, -1.5])
def test_a_ramp_without_the_step_of_the_model_is_no_time(slope):
    with pytest.warns(UserWarning, match=r"\['depth'\] may be time, and was not used"):
        report = monitor().run(SIGNALS.assign(depth=slope * COUNT))
    np.testing.assert_array_equal(report.levels, monitor().run(SIGNALS).levels)


def test_a_ramp_that_is_a_control_is_no_time():
    table = SIGNALS.assign(ramp=COUNT)
    np.testing.assert_array_equal(fdi.read_log(table, controls="ramp")["ramp"], COUNT)
    assert logs.signals_in(table, None, ["ramp"])[1].names == ("ramp",)


def test_a_clock_that_restarts_leaves_the_rows_in_their_order():
    with pytest.warns(UserWarning, match="as they stand"):
        assert_is_clean(fdi.read_log(SIGNALS.assign(t=COUNT % 60)), time=COUNT % 60)


def test_nanoseconds_since_1970():
    stamps = CLEAN["time"].astype("datetime64[ns]").astype("int64")
    assert fdi.read_log(SIGNALS.assign(stamp=stamps)).dt == pytest.approx(1)


def test_milliseconds_after_a_colon():
    log = fdi.read_log(CLEAN.assign(time=CLEAN["time"].dt.strftime("%d.%m.%Y %H:%M:%S:250")))
    assert_is_clean(log, time=CLEAN["time"] + pd.Timedelta("250ms"))


def test_a_zone_ahead_of_gmt():
    local = CLEAN.iloc[:, :3].assign(time=CLEAN["time"].dt.strftime("%Y-%m-%d %X GMT+0200"))
    zoned = CLEAN[["heater"]].set_index(CLEAN["time"].dt.tz_localize("Europe/Berlin"))
    assert_is_clean(fdi.read_log([local, zoned]))
