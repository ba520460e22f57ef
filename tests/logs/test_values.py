"""Held commands, slow sensors, codes and wild values, as each reader of logs meets them."""

import io

import numpy as np
import pandas as pd
import pytest
from logs_support import healthy, monitor, new_monitor, plant

import pyfditools as fdi

CLEAN = healthy(1500)


def test_a_command_that_is_logged_on_change_is_held():
    log = CLEAN.assign(heater=CLEAN["heater"].where(CLEAN["heater"].diff() != 0))
    wanted = monitor().run(CLEAN).levels
    for form in (log, fdi.read_log(log)):
        with pytest.warns(UserWarning, match="'heater'.* logged when it changes"):
            np.testing.assert_array_equal(monitor().run(form).levels, wanted)
    np.testing.assert_array_equal(monitor().run(fdi.read_log(log, held="heater")).levels, wanted)
    assert np.isnan(fdi.read_log(log, controls="heater", held=[])["heater"]).mean() > 0.8


def test_a_held_command_is_unknown_after_lost_rows():
    u = np.where(np.isin(np.arange(20), [0, 12]), np.arange(20), np.nan)
    table = pd.DataFrame({"t": np.arange(20), "x": 1.0, "u": u}).drop(index=[5, 6])
    with pytest.warns(UserWarning, match="2 lost rows"):
        found = fdi.read_log(table, held="u")["u"]
    np.testing.assert_array_equal(found, [0] * 5 + [np.nan] * 7 + [12] * 8)


@pytest.mark.parametrize(("period", "digits"), [(2, 4), (7, 4), (5, 1), (2.5, 4)])
def test_a_slow_sensor_is_missing_between_its_readings(period, digits):
    is_read = np.arange(1500) % period < 1
    outlet = CLEAN["outlet"].round(digits).where(is_read).ffill()
    with pytest.warns(UserWarning, match="'outlet'.* read less often"):
        found = fdi.read_log(CLEAN.assign(outlet=outlet), controls="heater")["outlet"]
    assert np.isnan(found[~is_read]).mean() > 0.99
    assert np.isfinite(found[is_read]).mean() > 0.95


def test_a_coarse_sensor_and_a_stuck_one_keep_their_readings():
    log = CLEAN.assign(inlet=CLEAN["inlet"].round(1))
    log.loc[700:, "outlet"] = log["outlet"][700]
    assert np.isfinite(list(fdi.read_log(log, controls="heater").values())).all()


@pytest.mark.parametrize("code", [-9999, 999.9, 65535, -3.4e38, 1234.5])
def test_codes_and_wild_values_enter_no_threshold_and_no_model(code):
    log = CLEAN.copy()
    log.loc[600:610, "inlet"] = code
    with pytest.warns(UserWarning, match=r"11 in y\['inlet'\]") as caught:
        found = new_monitor().calibrate(log, false_alarm_rate=0.05).smallest_faults()
    assert len(caught) == 1
    wanted = new_monitor().calibrate(CLEAN, false_alarm_rate=0.05).smallest_faults()
    np.testing.assert_allclose(found, wanted, rtol=0.2)
    with pytest.warns(UserWarning, match=r"11 in y\[:, 0\]"):
        model = fdi.identify(log[["inlet", "outlet"]].to_numpy(), log["heater"].to_numpy(), dt=1)
    np.testing.assert_allclose(model.sys(1).real[:, 0], [1, 0.5], rtol=0.05)


def test_a_true_value_that_looks_like_a_code_stays():
    table = {"speed": np.r_[990:1010, 1010:990:-1], "duty": [0, 65535] * 20, "flag": [7, 8] * 20}
    assert np.isfinite(list(fdi.read_log(table).values())).all()
    with pytest.warns(UserWarning, match=r"20 in source\['flag'\]"):
        assert np.isnan(fdi.read_log(table, missing=7)["flag"]).sum() == 20


def test_a_monitor_judges_wild_values_itself():
    log = CLEAN.copy()
    log.loc[600, "inlet"] = 250
    with pytest.warns(UserWarning, match="wild"):
        read = fdi.read_log(log)
    assert np.argwhere(monitor().run(read).rejected).tolist() == [[600, 0]]
    assert fdi.read_log(log, wild=False)["inlet"][600] == 250


def test_words_for_on_and_off():
    assert fdi.read_log({"pump": ["ON", "off", " On", "TRUE"]})["pump"].tolist() == [1, 0, 1, 1]


def test_logs_are_learned_from_by_a_pattern(tmp_path):
    for seed in range(2):
        healthy(800, seed).assign(remark="fine").to_csv(tmp_path / f"{seed}.csv")
    model = fdi.identify(tmp_path / "*.csv", controls="heater")
    assert (model.sys.dt, model.sys.output_names) == (1, ("inlet", "outlet"))
    np.testing.assert_allclose(model.sys(1).real[:, 0], [1, 0.5], rtol=0.05)
    calibrated = new_monitor().calibrate(str(tmp_path / "*.csv"), false_alarm_rate=0.05)
    assert calibrated.calibration.samples > 1590
    with pytest.raises(ValueError, match="dt must give"):
        fdi.identify(CLEAN.drop(columns="time"), controls="heater")


def test_an_array_goes_with_the_rows_that_a_log_shows():
    log = fdi.read_log(CLEAN[::-1])
    found = monitor().run(log[["inlet", "outlet"]], log["heater"])
    np.testing.assert_array_equal(found.levels, monitor().run(CLEAN).levels)


def test_columns_that_were_not_split_are_told_by_their_separator():
    with pytest.raises(ValueError, match="not split at the separator ';'"):
        monitor().run(pd.read_csv(io.StringIO(CLEAN.to_csv(sep=";"))))


def test_a_simulation_reads_a_file(tmp_path):
    CLEAN.drop(index=[0, 1, 2]).to_csv(tmp_path / "a.csv")
    wanted = fdi.simulate(plant(), CLEAN["heater"].to_numpy()[3:]).y
    np.testing.assert_allclose(fdi.simulate(plant(), tmp_path / "a.csv").y, wanted)
    np.testing.assert_allclose(fdi.lsim(plant(), tmp_path / "a.csv", inputs="controls").y, wanted)


def test_lsim_takes_names_and_times_from_a_log():
    integrator = fdi.dss(0, [[1, 10]], 1, input_names=["a", "b"])
    y, time = fdi.lsim(integrator, {"b": [0, np.nan, 1, 1], "t": [1, 2, 4, 7], "a": [1, 2, 2, 0]})
    np.testing.assert_allclose([time, y.ravel()], [[1, 2, 4, 7], [0, 1, 5, 41]])
    late = fdi.lsim(fdi.dss(0.5, 1, 1, dt=0.1), np.ones(3), 12.34 + np.arange(3) / 10)
    np.testing.assert_allclose(late.y.ravel(), [0, 1, 1.5])


def test_a_command_that_changes_in_most_rows_may_be_logged_on_change():
    u = np.where(np.arange(1500) % 3 < 2, np.sin(np.arange(1500)), np.nan)
    with pytest.warns(UserWarning, match="may be logged only when it changes.* held="):
        found = fdi.read_log(CLEAN.assign(heater=u), controls="heater")
    np.testing.assert_array_equal(found["heater"], u)


def test_a_simulation_holds_commands_that_are_logged_on_change():
    changes = CLEAN.loc[CLEAN["heater"].diff() != 0, ["time", "heater"]]
    with pytest.warns(UserWarning, match="each value was held"):
        u = fdi.simulate(plant(), changes).u
    np.testing.assert_array_equal(u.ravel(), CLEAN["heater"][: changes.index[-1] + 1])


def test_lsim_reads_a_frame_by_position_if_its_names_allow_that():
    gain = fdi.dss(0, [[0, 0]], 0, [[1, 10]], dt=1, input_names=["a", "b"])
    with pytest.warns(UserWarning, match=r"\['x'\] of u were taken for \['b'\]"):
        assert fdi.lsim(gain, pd.DataFrame({"a": [1], "x": [2]})).y.item() == 21
    with pytest.raises(ValueError, match=r"each of \['b'\]"):
        fdi.lsim(gain, pd.DataFrame({"x": [2], "a": [1]}))
