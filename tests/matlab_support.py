"""Stand-ins for what MATLAB saves, in the forms that mat-io reads and writes."""

import numpy as np
from matio.utils.matclass import MatlabOpaque

EMPTY = np.zeros((0, 0))


def stored(x):
    if isinstance(x, str):
        return np.array([x] if x else [], str)
    return np.atleast_2d(x) if isinstance(x, np.ndarray | list | int | float | complex) else x


def opaque(kind="part", **own):
    return MatlabOpaque({key: stored(x) for key, x in own.items()}, kind)


def struct(**fields):
    value = np.empty((1, 1), [(key, object) for key in fields])
    for key, x in fields.items():
        value[key][0, 0] = stored(x)
    return value


def cell(*items):
    value = np.empty((len(items), 1), object)
    for k, x in enumerate(items):
        value[k, 0] = x
    return value


def timeseries(values, name="", times=EMPTY, first=True, **clock):
    """Without `times`, it is sampled twice a second."""
    count = np.shape(values)[0 if first else -1]
    clock = {"Units": "seconds", "Start_": 0.0, "Increment_": 0.5, "Length": count} | clock
    info = opaque("tsdata.timemetadata", **clock)
    return opaque(
        "timeseries", Name=name, Data_=values, Time_=times, IsTimeFirst_=first, TimeInfo=info
    )


def dataset(name, *signals):
    """Of pairs of a name and values."""
    elements = (opaque("Simulink.SimulationData.Signal", Name=x, Values=y) for x, y in signals)
    storage = opaque("Simulink.SimulationData.Storage.RamDatasetStorage", Elements=cell(*elements))
    return opaque("Simulink.SimulationData.Dataset", Name=name, Storage_=storage)
