"""Pickles that outlive the layout of the package.

A result is stored as the name of its class and its plain values. Release 0.1.0 stored the paths of
its modules instead, so those paths still lead to the classes. To move a class, change its row.
"""

import copyreg
import dataclasses
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

C = TypeVar("C", bound=type)


class _Home(NamedTuple):
    module: str
    classes: str  # separated by spaces; New=Old if one was renamed
    module_in_0_1: str | None = None  # if it was another


_HOMES = (
    _Home("decoupling", "CondensedForm DecouplingInfo DecouplingFeedback BlockSizes"),
    _Home(
        "diagnosis.measures.performance",
        "WeakestColumn StrongestColumn Sensitivity Gap",
        "diagnosis.performance",
    ),
    _Home("diagnosis.measures.signatures", "StrongStructure", "diagnosis.signatures"),
    _Home("diagnosis.measures.checks", "FilterCheck Verification", "diagnosis.verification"),
    _Home("diagnosis.procedures.afd", "AttenuationInfo SoftIsolationInfo", "diagnosis.attenuation"),
    _Home("diagnosis.procedures.amm", "ApproximateMatchingInfo", "diagnosis.estimation"),
    _Home("diagnosis.procedures.banks", "Synthesis", "diagnosis.banks"),
    _Home("diagnosis.procedures.basis_selection", "Selection", "diagnosis.selection"),
    _Home("diagnosis.procedures.efd", "DetectionInfo IsolationInfo", "diagnosis.exact"),
    _Home("diagnosis.procedures.genspec", "Feasibility", "diagnosis.specifications"),
    _Home("diagnosis.procedures.matching", "MatchingInfo", "diagnosis.estimation"),
    _Home("identification.assessment", "IdentificationInfo"),
    _Home("identification.procedure", "IdentifiedModel"),
    _Home("model_detection.distances", "Distances DistancesTo"),
    _Home("model_detection.performance", "ModelGains ModelMatch"),
    _Home("model_detection.synthesis", "ModelDetectionInfo NoisyModelDetectionInfo"),
    _Home("monitoring.calibration.rates", "Calibration"),
    _Home("monitoring.evidence.decisions", "Signatures", "monitoring.decisions"),
    _Home("monitoring.evidence.evaluation", "Evaluation", "monitoring.evaluation"),
    _Home("monitoring.report", "Decision Event Report"),
    _Home("monitoring.residuals.filters", "Filters", "monitoring.filters"),
    _Home("monitoring.sensors", "SensorChoice"),
    _Home("monitoring.simulation.faults", "Fault Simulation"),
    _Home("monitoring.simulation.trials", "Trials", "monitoring.trials"),
    _Home("pencils.dislocation", "PlacementInfo StateFeedback"),
    _Home("pencils.kronecker", "KroneckerInfo KroneckerForm"),
    _Home("pencils.schur", "OrderedSchurForm"),
    _Home(
        "periodic.building_blocks",
        "PeriodicStaircase PeriodicCover PeriodicInnerOuter PeriodicKalman PeriodicCoprimeFactors",
    ),
    _Home("periodic.matrices", "PeriodicSchurForm"),
    _Home(
        "periodic.synthesis",
        "PeriodicInfo PeriodicGapInfo PeriodicMatchingInfo PeriodicOptimumInfo",
    ),
    _Home("periodic.system", "Multipliers"),
    _Home("rational.approximation.gamma_iteration", "GammaIteration", "rational.distance"),
    _Home("rational.approximation.hankel", "HankelNorm ReducedModel", "rational.hankel"),
    _Home("rational.approximation.least_distance", "LeastDistance", "rational.approximation"),
    _Home("rational.approximation.nehari", "NehariApproximation", "rational.approximation"),
    _Home("rational.approximation.nugap", "NuGap=Gap", "rational.nugap"),
    _Home(
        "rational.equations.approximate",
        "ApproximationInfo ApproximateSolution",
        "rational.least_squares",
    ),
    _Home("rational.equations.exact", "SolutionInfo ExactSolution", "rational.solutions"),
    _Home("rational.equations.inverses", "InverseInfo Inverse", "rational.solutions"),
    _Home("rational.equations.updated", "UpdatedSolution", "rational.least_squares"),
    _Home("rational.factorizations.additive", "Decomposition", "rational.decomposition"),
    _Home("rational.factorizations.coprime", "CoprimeFactors", "rational.factorizations"),
    _Home("rational.factorizations.inner_outer", "InnerOuter", "rational.inner_outer"),
    _Home("rational.spaces.covers", "CoverInfo DynamicCover", "rational.covers"),
    _Home(
        "rational.spaces.nullspaces",
        "NullspaceInfo RightNullspace LeftNullspace",
        "rational.nullspaces",
    ),
    _Home(
        "rational.spaces.ranges",
        "RangeInfo RangeFactors SpecialKroneckerForm",
        "rational.inner_outer",
    ),
    _Home("rational.substitution", "Substitution BilinearMap", "rational.bilinear"),
    _Home("robust.detection", "RobustDetectionInfo"),
    _Home("robust.matching", "RobustMatchingInfo"),
    _Home("systems.analysis", "PoleInfo Poles ZeroInfo Zeros"),
    _Home("systems.formulas", "Formulas"),
    _Home("systems.minimal", "MinimalRealization StandardForm"),
    _Home("systems.norms", "Peak"),
    _Home("systems.properties", "DescriptorData"),
    _Home("systems.system", "Polynomials"),
    _Home("time_responses", "TimeResponse"),
)


def _find(module: str, name: str) -> Any:
    return getattr(import_module(f"{__package__}.{module}"), name)


def _names(home: _Home) -> list[tuple[str, str]]:
    """Pairs of the present name and the old one."""
    return [(x.partition("=")[0], x.rpartition("=")[2]) for x in home.classes.split()]


def restore(name: str, values: Mapping[str, object]) -> object:
    """Stored pickles call this function, so its name and its module must stay."""
    kind = next((_find(x.module, name) for x in _HOMES if name in dict(_names(x))), None)
    if kind is None:
        raise ValueError(f"this pickle holds a {name}, from a later pyfditools; upgrade to open it")
    # Without the constructor, so that fields added since then keep their defaults.
    fields = [values[key] for key in getattr(kind, "_fields", ())]
    value = kind._make(fields) if issubclass(kind, tuple) else object.__new__(kind)
    for key in values.keys() - set(getattr(kind, "_fields", ())):
        object.__setattr__(value, key, values[key])
    return value


def _plain(value: Any) -> tuple[Callable[..., object], tuple[str, dict[str, object]]]:
    if isinstance(value, tuple):
        values = dict(zip(value._fields, value, strict=True)) | getattr(value, "__dict__", {})  # type: ignore[attr-defined]
    else:
        values = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return restore, (type(value).__name__, values)


def stored(kind: C) -> C:
    """Mark a named tuple or dataclass that users' pickles hold. It also needs a row in `_HOMES`."""
    copyreg.pickle(kind, _plain)
    return kind


def _moved(module: str, name: str) -> Any:
    for home in _HOMES:
        for present, old in _names(home):
            if (f"{__package__}.{home.module_in_0_1}", old) == (module, name):
                return _find(home.module, present)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def moved_from(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that classes have left."""
    return partial(_moved, module)


class _OldModules:
    """Imports a module of release 0.1.0 that is gone, as a signpost to its classes."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        gone = {f"{__package__}.{home.module_in_0_1}" for home in _HOMES if home.module_in_0_1}
        return ModuleSpec(name, self) if name in gone else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_from(module.__name__)


def serve_old_modules() -> None:
    """The finder comes last, so it sees only the modules that no longer exist."""
    sys.meta_path.append(_OldModules())
