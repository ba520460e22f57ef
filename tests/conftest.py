import sys

import matplotlib
import pytest
from hypothesis import HealthCheck, Phase, settings
from threadpoolctl import threadpool_limits

import pyfditools  # noqa: F401  an editable build must be refreshed before the workers start

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # the examples are seeds, which do not shrink
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
# pytest --hypothesis-profile=thorough
settings.register_profile(
    "thorough", settings.get_profile("quick"), max_examples=400, derandomize=False
)
settings.load_profile("quick")
matplotlib.use("agg")
threadpool_limits(1)  # the workers' own NumPy calls would starve each other


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
