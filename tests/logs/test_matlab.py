import matio
import numpy as np
import pandas as pd
import pytest
from matio.utils.matclass import MatlabOpaqueArray
from matlab_support import EMPTY, cell, dataset, opaque, struct, timeseries

from pyfditools.logs.matlab import tables_in

X = np.arange(12.0)[:, None]
SECOND = np.timedelta64(1, "s")


@pytest.fixture(params=["v7", "v7.3"])
def read(request, tmp_path):
    def tables(**variables):
        matio.save_to_mat(tmp_path / "a.mat", variables, request.param)
        notes = []
        return tables_in(tmp_path / "a.mat", notes), " ".join(notes)

    return tables


def labels(tables):
    return sorted(map(list, tables))


def test_timeseries_share_a_table_if_they_share_their_times(read):
    (first, second), notes = read(
        a=timeseries(X, "speed"),
        b=timeseries(np.hstack([X, -X]).T[:, None], "unnamed", first=False),
        c=timeseries(X, "time", times=X**2, Units="minutes"),
    )
    assert (list(first), list(second)) == (["time", "speed", "b[0]", "b[1]"], ["time", "time_2"])
    assert first["time"].dtype == "timedelta64[ns]"
    np.testing.assert_array_equal(first["time"] / SECOND, X[:, 0] / 2)
    np.testing.assert_array_equal(first["b[1]"], -X[:, 0])
    np.testing.assert_array_equal(second["time"] / SECOND, 60 * X[:, 0] ** 2)
    assert not notes


def test_the_output_of_a_simulation(read):
    bus = struct(left=timeseries(X), right=timeseries(X))
    logsout = dataset("logsout", ("speed", timeseries(X)), ("", timeseries(X)), ("wheels", bus))
    data = struct(logsout=logsout, tout=X, simout=timeseries(X))
    tables, notes = read(out=opaque("Simulink.SimulationOutput", Data=data))
    assert labels(tables) == [["time", "speed", "logsout{2}", "left", "right", "simout"]]
    assert not notes
    tables, _ = read(out=opaque("Simulink.SimulationOutput", Data=struct(tout=X, y=X)))
    assert labels(tables) == [["tout", "y"]]


def test_a_structure_with_time(read):
    signals = np.hstack([struct(values=X, label="flow"), struct(values=X.T[None], label="")])
    tables, _ = read(
        scope=struct(time=X / 10, signals=signals),
        bare=struct(time=EMPTY, signals=struct(values=X, label="")),
    )
    assert labels(tables) == [["bare"], ["time", "flow", "scope(2)"]]
    assert tables[0]["time"][-1] / SECOND == 1.1


def test_tables_and_timetables(read):
    steps = np.arange(12) * SECOND
    dates = np.datetime64("2024-01-01", "ns") + steps
    words = cell(*[np.array(["on"])] * 12)[:, 0]
    (first, second), notes = read(
        a=pd.DataFrame({"y": X[:, 0]}, steps),
        b=pd.DataFrame({"y": X[:, 0], "when": dates, "mode": words, "z": 1j * X[:, 0]}),
    )
    assert (list(first), list(second)) == (["time", "a.y"], ["time", "b.y", "mode"])
    np.testing.assert_array_equal(first["time"], steps.astype("timedelta64[ns]"), strict=True)
    np.testing.assert_array_equal(second["time"], dates)
    assert second["mode"][0] == "on"
    assert notes.startswith("The reader left out b.z, as it holds complex numbers")


def test_plain_arrays(read):
    tables, notes = read(
        t=X.T,
        log=struct(Data=np.hstack([X, X]), gain=2.0),
        slow=X[:10],
        A=np.eye(12),
        k=X[:3],
        G=opaque("ss", a=X),
    )
    assert sorted(map(sorted, tables)) == [["Data[0]", "Data[1]", "t"], ["slow"]]
    assert "left out G, as no signal was found in this object of class ss" in notes


def test_runs_keep_their_own_times(read):
    tables, _ = read(a=struct(t=X, y=X), b=struct(t=2 * X, y=X))
    assert labels(tables) == [["a.t", "a.y"], ["b.t", "b.y"]]


def test_what_mat_io_reads_but_cannot_write(tmp_path, monkeypatch):
    matio.save_to_mat(tmp_path / "a.mat", {"x": X})
    variables = {
        "x": MatlabOpaqueArray(cell(timeseries(X), timeseries(X, "y")), "timeseries"),
        "ages": pd.DataFrame({"z": X[:, 0]}, np.arange(12) * 10**10 * SECOND),
    }
    monkeypatch.setattr(matio, "load_from_mat", lambda *_, **__: variables)
    notes = []
    assert labels(tables_in(tmp_path / "a.mat", notes)) == [["time", "x(1)", "y"]]
    assert "ages.z, as its times are not finite, or exceed 292 years" in notes[0]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (timeseries(X, Length=1e15), "1000000000000000 times, but values of shape"),
        (timeseries(X, Length=1), "1 times, but values of shape"),
        (timeseries(X, times=X[:5]), "5 times"),
        (timeseries(X, Increment_=np.nan), "not finite"),
        (timeseries(X, Increment_=1e308), "292 years"),
        (timeseries(X, Start_=EMPTY), "times are missing"),
        (timeseries(X, Units="moons"), "'moons' is unknown"),
        (timeseries(1j * X), "not real numbers"),
        (timeseries(X[:1], Increment_=np.nan), "only one sample"),
        (timeseries(np.zeros((2, 20_000))), "channels"),
        (opaque("timeseries", x=1.0), "no samples"),
        (opaque("iddata", y=X), "class iddata"),
        (X[:3], "at least 10 samples"),
    ],
)
def test_a_file_without_signals(read, value, cause):
    with pytest.raises(ValueError, match=f"a.mat holds no signal.*{cause}"):
        read(x=value)
