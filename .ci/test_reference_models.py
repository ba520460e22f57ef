"""Checks on other people's models, which are not distributed with the package."""

import numpy as np
import pytest
from support import at, boundary, driven, group, peak, relative_gains

import pyfditools as fdi
from pyfditools.logs.matlab import tables_in


@pytest.fixture
def aircraft_rows(read):
    return np.array(read("published/efdisyn_aircraft1")["options"]["SFDI"], bool)


def test_aircraft_bank_needs_no_options(model, aircraft_rows):
    sysf = model("aircraft_actuators")
    Q, R, _ = fdi.efdisyn(sysf, SFDI=aircraft_rows)
    assert [q.order for q in Q] == [6, 6, 6, 5, 4, 4]
    assert (fdi.fditspec(R) == aircraft_rows).all()
    # The model was linearized numerically, and allows these orders only to about ten digits.
    points, faults = boundary(0), np.array(group(sysf, "faults"))
    for q, row in zip(Q, aircraft_rows, strict=True):
        relative = relative_gains(at(q, points), driven(sysf, points))
        assert relative[[*group(sysf, "controls", "disturbances"), *faults[~row]]].max() < 2e-9
        assert relative[faults[row]].min() > 1e-3
    assert len(fdi.fdigenspec(sysf)) == 55


def as_complex(pairs):
    return np.reshape(pairs, (-1, 2)) @ [1, 1j]


def assert_same_roots(found, exact):
    """The roots in a cluster of k are determined to eps^(1/k) only."""
    assert len(found) == len(exact)
    for root in exact:
        fold = (abs(exact - root) <= 1e-2 * abs(root)).sum()
        reach = 1e-9 ** (1 / fold) * abs(root) + 1e-13 ** (1 / fold)
        assert abs(found - root).min() <= reach


@pytest.mark.parametrize("index", range(7))
def test_awkward_models(read, index):
    case = read("awkward-models")["cases"][index]
    x, expected = case["system"], case["expected"]
    if x["form"] == "ss":
        g = fdi.dss(*(x[key] for key in "ABCD"), dt=x["dt"])
    else:
        g = fdi.tf(x["num"], x["den"], x["dt"])
    small = fdi.gminreal(g).sysmin
    value = as_complex(expected["value_at_test_point"])
    for system in (g, small):
        np.testing.assert_allclose(system(0.5 + 1j).ravel(), value, rtol=1e-9)
    if "h2_norm" in expected:
        assert g.norm(2) == pytest.approx(expected["h2_norm"], rel=1e-12)
        return
    poles, info = fdi.gpole(small)
    assert len(poles) in expected.get("acceptable_orders", [expected["mcmillan_degree"]])
    assert (info.nip, fdi.gnrank(g)) == (expected["infinite_poles"], expected["normal_rank"])
    if len(poles) == expected["mcmillan_degree"]:
        assert_same_roots(small.poles(), as_complex(expected["finite_poles"]))
        assert_same_roots(small.zeros(), as_complex(expected["finite_zeros"]))
    if "dc_gain" in expected:
        assert info.stable == expected["stable"]
        np.testing.assert_allclose(g(0).real.ravel(), np.ravel(expected["dc_gain"]), rtol=1e-9)
    if "num" in expected:
        for found, key in zip(g.to_tf(), ("num", "den"), strict=True):
            np.testing.assert_allclose(found[0][0], np.ravel(expected[key]), rtol=1e-9, atol=1e-9)


def test_one_filter_for_eleven_masses(model):
    models = model("aircraft_sensors_masses")
    results = [fdi.rmmsyn(models, np.eye(2), order=k) for k in range(3)]
    errors = [x.info.error for x in results]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] <= 0.65
    q, target = results[0].Q, np.eye(2, 7, 5)
    swept = [peak(lambda s, g=g: at(q, s) @ driven(g, s) - target, 0) for g in models]
    np.testing.assert_allclose(results[0].info.errors, swept, rtol=1e-3)


def test_few_rows_isolate_the_actuators(model):
    sysf = model("aircraft_actuators")
    rows = fdi.fdigenspec(sysf)
    for one_sided, most in ((False, 4), (True, 7)):
        chosen = rows[fdi.select_rows(rows, one_sided=one_sided)]
        assert len(chosen) <= most
        assert fdi.isolability(chosen, one_sided=one_sided).all()
        assert fdi.efdisyn(sysf, SFDI=chosen).info.verification


def test_the_files_of_both_case_studies(cases, aircraft_rows):
    first, second = (fdi.loadmat(cases / f"matlab/cs{k}data.mat") for k in (1, 2))
    values = [x for file in (first, second) for x in file.values()]
    flat = [g for x in values for g in (x if isinstance(x, list) else [x])]
    assert sum(isinstance(g, fdi.System) for g in flat) == 27

    plant = first["SYSACM"][6] * fdi.block_diag(first["ACT"], np.eye(3))
    faults = [0, 1, 14, 15, 16, 18, 17, 19]
    sysf = fdi.fdimodset(plant, controls=range(22), disturbances=[22, 23, 24], faults=faults)
    Q, R, info = fdi.efdisyn(sysf, SFDI=aircraft_rows)
    assert info.verification
    assert (fdi.fditspec(R) == aircraft_rows).all()
    points, columns = boundary(0), np.array(group(sysf, "faults"))
    for q, row in zip(Q, aircraft_rows, strict=True):
        relative = relative_gains(at(q, points), driven(sysf, points))
        leak = relative[[*range(25), *columns[~row]]].max()
        assert leak < 1e-8
        assert relative[columns[row]].min() > max(1e-8, 100 * leak)


def test_the_models_of_the_control_system_designer(cases):
    with pytest.warns(UserWarning, match="SessionData"):
        (found,) = fdi.loadmat(cases / "matlab/users/designer-session.mat").values()
    assert {key: g.order for key, g in found.items()} == {"F": 0, "C": 0, "G": 2, "H": 0}
    # The file has the tuned gain a second time, as the block's ZPKGain.
    assert found["C"].D.item() == pytest.approx(0.00033497, rel=1e-4)


def test_a_workspace_of_the_linear_analysis_tool_is_not_read_twice(cases):
    with pytest.warns(UserWarning, match="class slctrlguis.lintool.Variable is not one"):
        fdi.loadmat(cases / "matlab/users/linear-analysis-session.mat")


def test_a_timeseries_of_simulink(cases):
    path, notes = cases / "matlab/users/timeseries.mat", []
    (table,) = tables_in(path, notes)
    assert (list(table), notes) == (["time", "Stair Generator"], [])
    np.testing.assert_array_equal(table["time"], np.arange(2747) * np.timedelta64(5, "ms"))
    np.testing.assert_equal(
        fdi.loadmat(path)["reference"]["Stair_Generator"], table["Stair Generator"]
    )
