"""Pickles hold plain values, and those of release 0.1.0 still open."""

import copyreg
import pickle
import pickletools
import pkgutil
from importlib import import_module

import numpy as np
import pytest
from support import assert_close, at, noisy_plant

import pyfditools as fdi
from pyfditools import _storage

STABLE = {"pyfditools._storage", "pyfditools.systems.system", "pyfditools.monitoring.monitor"}


def modules_in(value):
    texts = (x for _, x, _ in pickletools.genops(pickle.dumps(value)) if isinstance(x, str))
    return {x for x in texts if x.startswith("pyfditools")}


def test_results_name_no_module_that_may_move():
    sysf = noisy_plant(dt=1)
    design, distance = fdi.afdsyn(sysf), fdi.glinfldp(fdi.tf(1, [1, -1]), 0.5)
    monitor, log = fdi.Monitor(design, thresholds=1), fdi.simulate(sysf, 1, samples=5)
    report = monitor.run(log.y, log.u)
    values = design, distance, monitor, log, report, fdi.Fault(0)
    assert modules_in(values) <= STABLE
    copies = pickle.loads(pickle.dumps(values))
    assert [type(x) for x in copies] == [type(x) for x in values]
    assert_close(at(copies[0].Q), at(design.Q))
    assert repr(copies[0].info) == repr(design.info)
    assert copies[1].info == distance.info
    assert_close(copies[2].run(log.y, log.u).levels, report.levels)


def test_every_stored_class_has_its_row():
    for module in pkgutil.walk_packages(fdi.__path__, "pyfditools."):
        import_module(module.name)
    kinds = [x for x in copyreg.dispatch_table if x.__module__.startswith("pyfditools.")]
    listed = {
        (f"pyfditools.{x.module}", name) for x in _storage._HOMES for name, _ in _storage._names(x)
    }
    assert {(x.__module__, x.__name__) for x in kinds} == listed


@pytest.mark.parametrize(
    "home", [x for x in _storage._HOMES if x.module_in_0_1], ids=lambda x: x.module
)
def test_old_paths_lead_to_the_classes(home):
    for name, old in _storage._names(home):
        found = pickle.loads(f"cpyfditools.{home.module_in_0_1}\n{old}\n.".encode())
        assert (found.__module__, found.__name__) == (f"pyfditools.{home.module}", name)


def test_a_pickle_of_a_later_release_says_so():
    with pytest.raises(ValueError, match="upgrade"):
        _storage.restore("Unheard", {})


def test_version():
    assert np.char.isdigit(fdi.__version__.split(".")).all()
