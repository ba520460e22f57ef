import os
import subprocess
import sys
from pathlib import Path

import matio
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from matio.utils.matclass import MatlabOpaque, MatlabOpaqueArray
from matlab_support import EMPTY, cell, dataset, opaque, struct, timeseries
from support import systems

import pyfditools as fdi

TANK = fdi.fdimodset(fdi.plants.quadruple_tank(), controls=[0, 1], faults=1, faults_sen=0)


def assert_identical(g, h):
    for name in ("A", "B", "C", "D", "E", "dt", "shape", "input_names", "output_names"):
        np.testing.assert_array_equal(getattr(g, name), getattr(h, name), strict=True)
    assert (g.input_groups, g.output_groups) == (h.input_groups, h.output_groups)


def data(pole=-1.0, Ts=0.0, e=EMPTY, delay=0.0, internal=EMPTY):
    """What MATLAB keeps in an ss object with two inputs."""
    delays = struct(Input=np.array([[0], [delay]]), Output=np.zeros((1, 1)), Internal=internal)
    own = {"a": pole, "b": [1.0, 2], "c": 3.0, "d": [0.0, 4], "e": e, "Ts": Ts}
    own = {key: np.atleast_2d(x) for key, x in own.items()}
    return MatlabOpaque(own | {"Delay": delays}, "ltipack.ssdata")


def ss(content):
    names = cell(np.array(["force"]), np.array(["drift"]))
    groups = struct(controls=np.array([[1.0]]), faults=np.array([[2.0]]))
    return MatlabOpaque(
        {"Data_": content, "InputName_": names, "InputGroup_": groups, "OutputName_": EMPTY}, "ss"
    )


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_objects_of_matlab(version, tmp_path):
    variables = {
        "G": ss(data(0.5, Ts=0.1, e=2.0)),
        "bank": cell(ss(data()), EMPTY),
        "record": struct(model=ss(data()), mass=np.array([[7.0]])),
        "late": ss(data(delay=0.2)),
        "inner": ss(data(Ts=1.0, internal=np.ones((1, 1)))),
        "ratio": MatlabOpaque({"x": EMPTY}, "tf"),
        "complex": ss(data(1j)),
        "x": np.eye(2),
    }
    matio.save_to_mat(tmp_path / "a.mat", variables, version)
    with pytest.warns(UserWarning, match="left out") as caught:
        found = fdi.loadmat(tmp_path / "a")
    assert set(found) == {"G", "bank", "record", "x"}
    groups = {"controls": 0, "faults": 1}
    assert_identical(
        found["G"],
        fdi.dss(
            0.5, [1, 2], 3, [0, 4], 2, 0.1, input_names=["force", "drift"], input_groups=groups
        ),
    )
    assert (found["bank"][0].E, found["bank"][1]) == (None, None)
    assert (found["record"]["model"][0, 0].order, found["record"]["mass"][0, 0]) == (1, 7)
    assert (found["x"] == np.eye(2)).all()
    (text,) = (str(x.message) for x in caught)
    for advice in ("pade=3", "its internal delays", "ss(ratio)", "complex entries"):
        assert advice in text


def test_models_within_other_objects(tmp_path):
    blocks = np.hstack([struct(Identifier=x, Value=ss(data(-k))) for k, x in enumerate("GC")])
    app = opaque("App", blocks=blocks, sensor=ss(data()), late=ss(data(delay=0.2)))
    app.properties["parent"] = opaque("Window", child=app)
    variables = {"app": app, "link": opaque("pkg.Link", to=opaque("Workspace", G=ss(data())))}
    matio.save_to_mat(tmp_path / "a.mat", variables)
    with pytest.warns(UserWarning, match="only the models and timeseries in this App") as caught:
        found = fdi.loadmat(tmp_path / "a.mat")
    assert list(found) == ["app"]
    assert {key: g.A.item() for key, g in found["app"].items()} == {"G": 0, "C": -1, "sensor": -1}
    assert "app.late: left out" in str(caught[0].message)
    assert "link: left out, as its class pkg.Link is not one" in str(caught[0].message)


def test_models_within_a_table(tmp_path):
    columns = {"mass": [1.0, 2.0], "G": cell(ss(data()), ss(data(-2.0)))[:, 0]}
    columns["other"] = cell(opaque("Thing", x=1.0), np.eye(2))[:, 0]
    matio.save_to_mat(tmp_path / "a.mat", {"T": pd.DataFrame(columns, ["light", "heavy"])})
    table = fdi.loadmat(tmp_path / "a.mat")["T"]
    assert (table["G"]["heavy"].A.item(), table["mass"].tolist()) == (-2, [1, 2])
    assert table["other"]["light"].classname == "Thing"


def test_timeseries_are_columns(tmp_path):
    x = np.arange(6.0).reshape(3, 2)
    variables = {"y": timeseries(x), "log": dataset("", ("speed", timeseries(x[:, :1])))}
    variables["constant"] = timeseries(x[:1].T, first=False, Increment_=np.nan)
    matio.save_to_mat(tmp_path / "a.mat", variables)
    with pytest.warns(UserWarning, match="log: only the models and timeseries"):
        found = fdi.loadmat(tmp_path / "a.mat")
    assert list(found["y"]) == ["time", "y_0", "y_1"]
    assert found["y"]["time"].tolist() == [0, 0.5, 1]
    assert found["log"]["speed"]["speed"].tolist() == [0, 2, 4]
    assert found["constant"]["constant_1"].tolist() == [1]
    fdi.savemat(tmp_path / "b.mat", found)
    assert fdi.loadmat(tmp_path / "b.mat")["y"]["y_1"].item().ravel().tolist() == [1, 3, 5]


def test_a_model_array(tmp_path, monkeypatch):
    """mat-io reads these, but cannot write them."""
    array = cell(*(data(-k) for k in (1.0, 2.0, 3.0, 4.0))).reshape(2, 2, order="F")
    variables = {"many": ss(MatlabOpaqueArray(array, "ltipack.ssdata")), "free": ss(data(Ts=-1.0))}
    monkeypatch.setattr(matio, "load_from_mat", lambda *_, **__: variables)
    fdi.savemat(tmp_path / "a.mat", {})
    found = fdi.loadmat(tmp_path / "a.mat")
    assert [g.A.item() for g in found["many"]] == [-1, -2, -3, -4]
    assert (found["many"][3].input_groups["faults"], found["free"].dt) == ((1,), 1)
    assert (found["free"] * fdi.dss(0.5, 1, [[1], [1]], dt=0.1)).dt == 0.1


@given(systems())
def test_systems_come_back_exactly(tmp_path_factory, g):
    path = tmp_path_factory.mktemp("mat") / "g.mat"
    fdi.savemat(path, {"g": g})
    assert_identical(fdi.loadmat(path)["g"], g)


def test_banks_labels_and_plain_values(tmp_path):
    odd = fdi.dss(
        np.ones((1, 4)), input_names=["Höhe 高さ", "", " a ", "x"], input_groups={"g": [3, 0]}
    )
    variables = {
        "Q": [TANK, None, odd],
        "R": [[odd], [odd, TANK]],
        "one": [odd],
        "S": [[True, False]],
    }
    variables |= {"options": {"n": 3, "plant": TANK, "text": "abc"}, "names": ["a", "bc"]}
    fdi.savemat(tmp_path / "a", variables)
    fdi.savemat(tmp_path / "b", fdi.loadmat(tmp_path / "a.mat"))
    found = fdi.loadmat(tmp_path / "b.mat")
    for g, h in zip(
        [*found["Q"][::2], found["R"][1][1], *found["one"]], [TANK, odd, TANK, odd], strict=True
    ):
        assert_identical(g, h)
    assert found["Q"][1] is None
    assert found["S"].tolist() == [[True, False]]
    plain = scipy.io.loadmat(tmp_path / "b.mat", simplify_cells=True)
    assert (plain["options"]["text"], plain["names"].tolist()) == ("abc", ["a", "bc"])
    assert plain["options"]["plant"]["InputGroup"]["faults"].tolist() == [3, 4]


def test_scipy_reads_the_plain_values(tmp_path):
    x = np.arange(12).reshape(2, 3, 2)
    values = {
        f"x{k}": x.astype(kind) for k, kind in enumerate(["f8", ">f4", "i2", "u8", "c16", "?"])
    }
    fdi.savemat(tmp_path / "a.mat", values | {"text": "Höhe", "none": np.zeros((0, 3))})
    found = scipy.io.loadmat(tmp_path / "a.mat")
    assert all((found[key] == value).all() for key, value in values.items())
    assert (found["text"], found["none"].shape) == ("Höhe", (0, 3))


def test_masks_records_and_tables_of_strings(tmp_path):
    words = np.array([["a", "bc"], ["d", "e"]], np.dtypes.StringDType())
    values = {"m": np.ma.array([1, 2], mask=[0, 1]), "r": np.array([(1, 2.5)], "i4,f8"), "w": words}
    fdi.savemat(tmp_path / "a.mat", values)
    found = scipy.io.loadmat(tmp_path / "a.mat")
    np.testing.assert_array_equal(found["m"], [[1, np.nan]])
    assert (found["r"]["f1"].item(), found["w"][0, 1]) == (2.5, "bc")


def test_a_file_of_format_1_opens():
    found = fdi.loadmat(Path(__file__).with_name("format-1.mat"))
    groups = {"controls": 0, "faults": 1}
    assert_identical(
        found["bank"][0],
        fdi.dss(0.5, [1, 2], 3, [0, 4], 2, 0.1, input_names=["u", "f"], input_groups=groups),
    )


def test_a_failed_write_leaves_the_file(tmp_path, monkeypatch):
    path = tmp_path / "a.mat"
    fdi.savemat(path, {"g": TANK})
    before = path.read_bytes()
    for variables, message in (
        ({"g": TANK, "_x": 1}, "not a valid name in MATLAB"),
        ({"g": TANK, "x": [print]}, r"x\[0\] is a builtin"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            fdi.savemat(path, variables)

    def full(_):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        fdi.savemat(path, {"g": TANK})
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_truncated_and_foreign_files(tmp_path):
    path = tmp_path / "a.mat"
    fdi.savemat(path, {"g": TANK})
    whole = path.read_bytes()
    for content in (
        b"",
        b"# Created by Octave\n" * 9,
        bytes(500),
        whole[:60],
        whole[:131],
        whole[:-5],
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"a\.mat is not a readable MAT-file"):
            fdi.loadmat(path)
    with pytest.raises(FileNotFoundError):
        fdi.loadmat(tmp_path / "none.mat")


DAMAGE = """
import contextlib, pathlib, sys, warnings, numpy as np, pyfditools as fdi
warnings.simplefilter("ignore")
path, rng = pathlib.Path(sys.argv[1]), np.random.default_rng(0)
whole = path.read_bytes()
for _ in range(int(sys.argv[2])):
    damaged = bytearray(whole)
    damaged[rng.integers(116, len(whole))] = rng.choice([0, 1, 14, 255, rng.integers(256)])
    path.write_bytes(damaged)
    with contextlib.suppress(ValueError):
        fdi.loadmat(path)
"""


def test_damage_does_not_crash(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"s": {"x": np.eye(2), "c": cell("ab", 1j)}, "b": np.ones(2, bool)})
    assert not subprocess.run([sys.executable, "-c", DAMAGE, path, "400"], check=False).returncode
