import struct
import zlib

import matio
import numpy as np
import pytest
import scipy.io
from matlab_support import EMPTY, opaque, struct as record

import pyfditools as fdi

Z = 0.3 + 0.8j


def cells(*rows):
    value = np.empty((len(rows), len(rows[0])), object)
    for i, j in np.ndindex(value.shape):
        value[i, j] = np.atleast_2d(rows[i][j])
    return value


def parameters(**values):
    return opaque(**{k: opaque(Value_=x) if np.size(x) else EMPTY for k, x in values.items()})


@pytest.fixture
def load(tmp_path, monkeypatch):
    def loaded(kind, pade=None, **own):
        model = opaque(kind, Data_=opaque(**own), IOSize_=[1, 1])
        monkeypatch.setattr(matio, "load_from_mat", lambda *_, **__: {"G": model})
        return fdi.loadmat(tmp_path / "a.mat", pade=pade).get("G")

    fdi.savemat(tmp_path / "a.mat", {})
    return loaded


def test_a_transfer_matrix_with_every_kind_of_delay(load):
    table = np.array([[1, 3], [2, 1]])
    delays = record(Input=np.array([1, 0]), Output=np.array([0, 2]), IO=table)
    num, den = cells([[1], [2]], [[3], [4]]), cells([[1, 0.5]] * 2, [[1, 0.5]] * 2)
    g = load("tf", num=num, den=den, Ts=0.1, Delay=delays)
    expected = np.array([[1, 2], [3, 4]]) / (Z + 0.5) / Z ** (table + np.array([[1, 0], [3, 2]]))
    np.testing.assert_allclose(g(Z), expected)


def test_continuous_delays_need_an_order(load):
    delays = record(Input=np.array([0.2]), Output=np.zeros(1), IO=np.array([[0.1]]))
    own = {"z": cells([[]]), "p": cells([[-1.0]]), "k": 2.0, "Ts": 0, "Delay": delays}
    with pytest.warns(UserWarning, match="G: left out.*pade=3"):
        assert load("zpk", **own) is None
    np.testing.assert_allclose(load("zpk", 6, **own)(Z), 2 * np.exp(-0.3 * Z) / (Z + 1))


def test_a_delay_within_a_loop(load):
    delays = record(Input=np.zeros(1), Output=np.zeros(1), Internal=np.array([2]))
    own = {"a": 0.5, "b": [1, -0.3], "c": [[1], [1]], "d": np.zeros((2, 2)), "e": EMPTY}
    g = load("ss", **own, Ts=1, Delay=delays)
    np.testing.assert_allclose(g(Z), 1 / (Z - 0.5 + 0.3 / Z**2))


def test_a_discrete_pid(load):
    g = load("pid", Kp=2, Ki=3, Kd=4, Tf=0.5, Ts=0.1, IFormula="T", DFormula="B")
    expected = 2 + 0.15 * (Z + 1) / (Z - 1) + 4 / (0.5 + 0.1 * Z / (Z - 1))
    np.testing.assert_allclose(g(Z), expected)


def test_identified_models(load):
    common = {"NoiseVariance": 4.0, "Ts": 1}
    g = load("idss", Structure=parameters(A=0.5, B=1, C=3, D=0, K=0.1), **common)
    np.testing.assert_allclose(g(Z), [[3 / (Z - 0.5), 2 + 0.6 / (Z - 0.5)]])
    assert g.input_groups == {"Measured": (0,), "Noise": (1,)}
    parts = parameters(a=[1, -0.5], b=[0, 0, 3], c=[1, 0.2], d=[], f=[], ioDelay=0)
    g = load("idpoly", Structure=parts, **common)
    np.testing.assert_allclose(g(Z), np.array([[3 / Z**2, 2 + 0.4 / Z]]) / (1 - 0.5 / Z))
    g = load("idtf", Structure=parameters(Numerator=2, Denominator=[1, 0.5], IODelay=0), **common)
    np.testing.assert_allclose(g(Z), 2 / (1 + 0.5 / Z))


def test_the_nominal_part(load):
    inner = opaque(a=-2, b=[1, 5], c=[[3], [5]], d=np.zeros((2, 2)), e=EMPTY, Ts=0)
    block = opaque(Data_=opaque(NominalValue_=-2), Offset_=-2)
    with pytest.warns(UserWarning, match="nominal"):
        np.testing.assert_allclose(load("uss", IC=inner, Blocks=block)(Z), [[3 / (Z + 2)]])


@pytest.mark.parametrize("compressed", [False, True])
def test_octave_overstates_the_size_of_an_object(compressed, tmp_path):
    path = tmp_path / "a.mat"
    own = record(a=-2.0, b=1.0, c=3.0, d=0.0, e=EMPTY, lti={"tsam": 0.0})
    scipy.io.savemat(path, {"G": scipy.io.matlab.MatlabObject(own, "ss")})
    whole = path.read_bytes()
    body = struct.pack("<II", 14, len(whole) - 128) + whole[136:]
    if compressed:
        body = struct.pack("<II", 15, len(packed := zlib.compress(body))) + packed
    path.write_bytes(b"MATLAB 5.0 MAT-file, written by Octave".ljust(124) + whole[124:128] + body)
    np.testing.assert_allclose(fdi.loadmat(path)["G"](Z), 3 / (Z + 2))


@pytest.mark.parametrize("version", ["4", "5"])
def test_a_truncated_variable_spares_the_others(version, tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"D": 0.0, "long": np.eye(9)}, format=version)
    assert set(fdi.loadmat(path)) == {"D", "long"}
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.warns(UserWarning, match="long: left out, as it is truncated"):
        found = fdi.loadmat(path)
    assert fdi.dss(-1, [1, 2], 1, found["D"]).shape == (1, 2)


def test_a_damaged_variable_spares_the_later_ones(tmp_path):
    path = tmp_path / "a.mat"
    fdi.savemat(path, {"x": np.eye(9), "G": fdi.tf(1, [1, 0.5], True)})
    path.write_bytes(path.read_bytes()[:140] + bytes(8) + path.read_bytes()[148:])
    with pytest.warns(UserWarning, match="damaged"):
        found = fdi.loadmat(path)
    assert (found["G"] * fdi.delay(0.1, 0.1)).dt == pytest.approx(0.1)


def test_objects_are_lost_with_the_end_of_the_file(tmp_path):
    path = tmp_path / "a.mat"
    matio.save_to_mat(path, {"G": opaque("ss", x=1.0), "x": np.eye(2)}, "v7")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.warns(UserWarning, match="G: left out, as the part of the file"):
        assert set(fdi.loadmat(path)) == {"x"}
