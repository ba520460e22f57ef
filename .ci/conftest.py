import json
from pathlib import Path

import pytest

import pyfditools as fdi


def pytest_addoption(parser):
    parser.addoption("--cases", type=Path, help="the folder of acceptance cases and model files")


@pytest.fixture(scope="session")
def cases(request):
    return request.config.getoption("--cases")


@pytest.fixture(scope="session")
def read(cases):
    return lambda name: json.loads((cases / f"{name}.json").read_text("utf-8"))


@pytest.fixture(scope="session")
def model(read):
    def build(x):
        if isinstance(x, list):
            return [build(item) for item in x]
        return fdi.fdimodset(fdi.dss(*(x[key] for key in "ABCDE"), x["dt"]), **x["groups"])

    return lambda name: build(read(f"models/{name}")["value"])
