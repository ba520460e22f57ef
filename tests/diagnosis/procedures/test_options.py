"""Every option of every synthesis function has an effect, and no executor has one."""

import inspect
import multiprocessing
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import noisy_plant, random_system

import pyfditools as fdi

s = fdi.tf("s")


def plant(rng, inputs):
    """Strictly proper, with one state that is barely reached and one that is barely seen."""
    g = random_system(rng, 9, 4, inputs, stable=True, feedthrough=False)
    a, b, c = g.A - np.eye(9), g.B.copy(), g.C.copy()
    a[7, np.r_[:7, 8]], a[:8, 8], b[7], c[:, 8] = 0, 0, 1e-11 * b[7], 1e-11 * c[:, 8]
    z = np.linalg.qr(rng.normal(size=(9, 9)))[0]
    return fdi.dss(z.T @ a @ z, z.T @ b, c @ z)


RNG = np.random.default_rng(1)
FAULTY = fdi.fdimodset(plant(RNG, 5), c=0, f=[1, 2], n=[3, 4])
NOISIER = fdi.fdimodset(plant(RNG, 7), c=0, f=[1, 2], n=[3, 4, 5, 6])
MODELS = fdi.mdmodset([plant(RNG, 4) for _ in range(3)], c=0, n=[2, 3])
DISTURBED = fdi.mdmodset([plant(RNG, 4) for _ in range(3)], c=0, d=1, n=[2, 3])
ROW = [[1, 2, 3, 4]]

CALLS = {
    "efdsyn": ((FAULTY,), {}),
    "afdsyn": ((FAULTY,), {}),
    "efdisyn": ((FAULTY,), {"SFDI": [[1, 1], [0, 1]]}),
    "afdisyn": ((FAULTY,), {"SFDI": [[1, 1], [0, 1]]}),
    "emmsyn": ((FAULTY, np.eye(2)), {"minimal": False}),
    "ammsyn": ((NOISIER, np.eye(2)), {}),
    "emdsyn": ((MODELS,), {}),
    "amdsyn": ((MODELS,), {}),
}
#: A value for each option, and the other options under which it matters.
VALUES = {
    "tol": (1e-15, {"tolmin": 1e-15}),
    "tolmin": (1e-15, {"tol": 1e-15}),
    "FDTol": (0.999, {}),
    "MDTol": (0.999, {}),
    "FDGainTol": (0.999, {"FDFreq": 5}),
    "MDGainTol": (0.999, {"MDFreq": 50}),
    "FDFreq": ([0, 2], {}),
    "MDFreq": (3, {}),
    "minimal": (False, {}),
    "rdim": (2, {}),
    "smarg": (-4, {}),
    "sdeg": (-4, {}),
    "poles": ([-6, -7], {}),
    "simple": (True, {"minimal": False}),
    "tcond": (1, {}),
    "HDesign": (ROW, {}),
    "HDesign2": ([[1, 2]], {}),
    "gamma": (2, {}),
    "exact": (True, {}),
    "freq": (0.5j, {}),
    "nonstd": (3, {}),
    "epsreg": (0.5, {"nonstd": 2}),
    "sdegzer": (-0.5, {"nonstd": 4}),
    "SFDI": ([[1, 0]], {}),
    "FDSelect": ([1], {}),
    "MDSelect": ([1], {}),
    "H2syn": (True, {}),
    "reltol": (0.5, {}),
    "Wu": (1.0, {}),
}
SPECIAL = {
    ("emmsyn", "HDesign"): (np.eye(2, 4), {}),
    ("emmsyn", "simple"): (True, {"regmin": False, "HDesign": np.eye(2, 4)}),
    ("emmsyn", "regmin"): (False, {"HDesign": np.eye(2, 4)}),
    ("emmsyn", "minimal"): (True, {}),
    ("emmsyn", "normalize"): ("infnorm", {}),
    ("ammsyn", "normalize"): ("gain", {}),
    ("ammsyn", "simple"): (True, {}),
    ("ammsyn", "regmin"): (True, {}),
    ("ammsyn", "tcond"): (1, {"regmin": True}),
}
#: These need other plants, and have tests of their own.
ELSEWHERE = {"executor", "progress", "Wd", "mindeg", "emdtest"}
OPTIONS = [
    (name, key)
    for name in CALLS
    for key, x in inspect.signature(getattr(fdi, name)).parameters.items()
    if x.kind == x.KEYWORD_ONLY and key not in ELSEWHERE
]


def outcome(name, **options):
    args, base = CALLS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return pickle.dumps(getattr(fdi, name)(*args, **base | options))
        except fdi.NoSolutionError as error:
            return str(error)


@pytest.mark.parametrize(("name", "key"), OPTIONS)
def test_each_option_has_an_effect(name, key):
    default = inspect.signature(getattr(fdi, name)).parameters[key].default
    value, context = SPECIAL.get((name, key)) or VALUES.get(key) or (not default, {})
    first, again, other = (outcome(name, **context, **more) for more in ({}, {}, {key: value}))
    assert (first == again, first == other) == (True, False)


@pytest.mark.parametrize("function", [fdi.emdsyn, fdi.amdsyn])
def test_disturbances_can_count(function):
    first, second = (function(DISTURBED, emdtest=x, MDSelect=[0]) for x in (False, True))
    assert second.info.MDperf[0] == pytest.approx(fdi.mdperf(second.R, cdinp=True).mdgain[0])
    assert first.info.MDperf[0] != pytest.approx(second.info.MDperf[0])


def same(x, y):
    if isinstance(x, fdi.System):
        return all(map(np.array_equal, (x.A, x.B, x.C, x.D), (y.A, y.B, y.C, y.D)))
    return all(map(same, x, y)) if isinstance(x, list | tuple) else np.array_equal(x, y)


def test_executors_give_the_same_results():
    sysf, S = noisy_plant(), np.eye(2)
    Q, R, _ = fdi.emdsyn(MODELS)
    references = [fdi.dss([row]) for row in S]
    calls = [
        (fdi.efdisyn, [sysf], {"SFDI": S}, 2),
        (fdi.afdisyn, [sysf], {"SFDI": S}, 2),
        (fdi.fdichkspec, [sysf, S], {}, 2),
        (fdi.emmsyn, [sysf, references], {}, 2),
        (fdi.ammsyn, [sysf, references], {}, 2),
        *((f, [MODELS], {}, 3) for f in (fdi.emdsyn, fdi.amdsyn, fdi.mddist, fdi.mdgenspec)),
        (fdi.mddist2c, [MODELS, MODELS[0]], {}, 3),
        (fdi.mdmatch, [Q, MODELS[0]], {}, 3),
        (fdi.mdIFeval, [Q, MODELS], {}, 3),
        *((f, [R], {}, 3) for f in (fdi.mdperf, fdi.mdgap)),
    ]
    processes = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    with ThreadPoolExecutor(2) as threads, processes:
        for function, args, options, count in calls:
            serial = function(*args, **options)
            for executor in (threads, processes):
                steps = []
                result = function(
                    *args, **options, executor=executor, progress=lambda *x, s=steps: s.append(x)
                )
                assert same(result[:2], serial[:2]), function.__name__
                assert steps == [(k + 1, count) for k in range(count)]
        with pytest.raises(fdi.NoSolutionError, match="row 1 of SFDI") as caught:
            fdi.efdisyn(noisy_plant(p=2), SFDI=[[1, 1], [1, 0]], executor=processes)
        assert (caught.value.row, caught.value.faults) == (1, (0,))


def test_a_bar_shows_the_progress(capsys):
    fdi.efdisyn(FAULTY, SFDI=[[1, 1], [0, 1]], progress=True)
    assert "2/2" in capsys.readouterr().err
