import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import pyfditools as fdi

ROOT = Path(__file__).parents[1]


def public_objects(module):
    for name in module.__all__:
        value = getattr(module, name)
        yield from public_objects(value) if inspect.ismodule(value) else [value]


OBJECTS = list(public_objects(fdi))
FUNCTIONS = [x for x in OBJECTS if inspect.isfunction(x)] + [fdi.Monitor, fdi.Fault]
METHODS = [x for name, x in vars(fdi.Monitor).items() if inspect.isfunction(x) and name[0] != "_"]


@pytest.mark.parametrize("value", OBJECTS, ids=lambda x: x.__name__)
def test_examples_run(value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(value, globs={"fdi": fdi, "np": np}):
        runner.run(test)
    assert not runner.failures


@pytest.mark.parametrize("function", FUNCTIONS + METHODS, ids=lambda x: x.__name__)
def test_every_argument_is_documented(function):
    text = inspect.getdoc(function)
    assert ">>>" in text or function in METHODS
    section = re.split(r"\n\n\w+\n---", text.partition("Parameters\n")[2])[0]
    documented = {
        name
        for line in re.findall(r"^(\S.*?) :", section, re.M)
        for name in re.findall(r"\w+", line)
    }
    assert documented == set(inspect.signature(function).parameters) - {"self"}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda x: x.name
)
def test_pages_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {}
    # What a page claims is asserted in comments, which the reader does not see.
    for shown, hidden in re.findall(
        r"^```python\n(.*?)^```|^<!-- (assert .*?) -->", text, re.M | re.S
    ):
        exec(compile(shown + hidden, page.name, "exec"), namespace)
    for target in re.findall(r"\]\(([^):#]+)[)#]", text):
        assert (page.parent / target).exists()


def test_help_begins_with_an_example_that_runs():
    (test,) = doctest.DocTestFinder(recurse=False).find(fdi)
    assert doctest.DocTestRunner().run(test) == (0, 6)


def test_the_reference_lists_every_public_name():
    listed = set((ROOT / "docs/api.rst").read_text("utf-8").split())
    for prefix, module in (("", fdi), ("periodic.", fdi.periodic), ("plants.", fdi.plants)):
        assert {prefix + name for name in module.__all__} - listed <= {"periodic", "plants"}
