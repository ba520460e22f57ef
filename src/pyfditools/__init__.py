"""Fault detection and isolation filters, and descriptor system tools, for linear models.

The public interface is what this module exports.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import plants
from ._errors import AccuracyError, AccuracyWarning, NoSolutionError
from .diagnosis.attenuation import afdisyn, afdsyn
from .diagnosis.estimation import ammsyn, emmsyn
from .diagnosis.exact import efdisyn, efdsyn
from .diagnosis.internal_form import fdIFeval
from .diagnosis.isolability import isolability, select_rows
from .diagnosis.performance import fdif2ngap, fdifscond, fdimmperf, hinfmax, hinfminus
from .diagnosis.selection import afdbasesel, ammbasesel, efdbasesel, emdbasesel, emmbasesel
from .diagnosis.setup import fdimodset
from .diagnosis.signatures import fdisspec, fditspec
from .diagnosis.specifications import fdichkspec, fdigenspec
from .diagnosis.verification import verify
from .pencils.dislocation import gsfstab
from .pencils.kronecker import gklf
from .pencils.schur import gsorsf
from .rational.approximation import glinfldp, gnehari
from .rational.bilinear import gbilin, gbilin1
from .rational.covers import glmcover1, glmcover2, grmcover1, grmcover2
from .rational.decomposition import gsdec
from .rational.factorizations import glcf, glcfid, grcf, grcfid
from .rational.hankel import gbalmr, ghanorm, gspa
from .rational.inner_outer import gcrange, giofac, goifac, grange, gsklf
from .rational.least_squares import glasol, glasolm, grasol, grasolm
from .rational.normalized import gnlcf, gnrcf
from .rational.nugap import gnugap
from .rational.nullspaces import glnull, grnull
from .rational.solutions import ginv, glsol, grsol
from .rational.spectral import glsfg, grsfg
from .systems.analysis import gnrank, gpole, gzero, nrank
from .systems.connections import block_diag, feedback, hstack, parallel, series, vstack
from .systems.construction import c2d, dss, tf, zpk
from .systems.minimal import gir, gminreal, gss2ss
from .systems.system import System

if TYPE_CHECKING:
    from . import periodic
    from .decoupling import pddecouple, pdform
    from .interop.reading import loadmat
    from .interop.writing import savemat
    from .model_detection.distances import mddist, mddist2c
    from .model_detection.models import mdmodset
    from .model_detection.performance import mdgap, mdIFeval, mdmatch, mdperf
    from .model_detection.synthesis import amdsyn, emdsyn, mdgenspec
    from .monitoring.monitor import Monitor
    from .monitoring.simulation import Fault, simulate
    from .monitoring.trials import monte_carlo
    from .plotting import (
        plot_distances,
        plot_gains,
        plot_isolability,
        plot_residuals,
        plot_signatures,
    )
    from .robust.detection import rfdsyn
    from .robust.matching import rmmsyn

# These parts are imported on first use, which keeps `import pyfditools` quick.
_LATE = {
    "decoupling": ("pddecouple", "pdform"),
    "interop.reading": ("loadmat",),
    "interop.writing": ("savemat",),
    "model_detection.distances": ("mddist", "mddist2c"),
    "model_detection.models": ("mdmodset",),
    "model_detection.performance": ("mdgap", "mdIFeval", "mdmatch", "mdperf"),
    "model_detection.synthesis": ("amdsyn", "emdsyn", "mdgenspec"),
    "monitoring.monitor": ("Monitor",),
    "monitoring.simulation": ("Fault", "simulate"),
    "monitoring.trials": ("monte_carlo",),
    "plotting": (
        "plot_distances",
        "plot_gains",
        "plot_isolability",
        "plot_residuals",
        "plot_signatures",
    ),
    "robust.detection": ("rfdsyn",),
    "robust.matching": ("rmmsyn",),
}

__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "Fault",
    "Monitor",
    "NoSolutionError",
    "System",
    "afdbasesel",
    "afdisyn",
    "afdsyn",
    "amdsyn",
    "ammbasesel",
    "ammsyn",
    "block_diag",
    "c2d",
    "dss",
    "efdbasesel",
    "efdisyn",
    "efdsyn",
    "emdbasesel",
    "emdsyn",
    "emmbasesel",
    "emmsyn",
    "fdIFeval",
    "fdichkspec",
    "fdif2ngap",
    "fdifscond",
    "fdigenspec",
    "fdimmperf",
    "fdimodset",
    "fdisspec",
    "fditspec",
    "feedback",
    "gbalmr",
    "gbilin",
    "gbilin1",
    "gcrange",
    "ghanorm",
    "ginv",
    "giofac",
    "gir",
    "gklf",
    "glasol",
    "glasolm",
    "glcf",
    "glcfid",
    "glinfldp",
    "glmcover1",
    "glmcover2",
    "glnull",
    "glsfg",
    "glsol",
    "gminreal",
    "gnehari",
    "gnlcf",
    "gnrank",
    "gnrcf",
    "gnugap",
    "goifac",
    "gpole",
    "grange",
    "grasol",
    "grasolm",
    "grcf",
    "grcfid",
    "grmcover1",
    "grmcover2",
    "grnull",
    "grsfg",
    "grsol",
    "gsdec",
    "gsfstab",
    "gsklf",
    "gsorsf",
    "gspa",
    "gss2ss",
    "gzero",
    "hinfmax",
    "hinfminus",
    "hstack",
    "isolability",
    "loadmat",
    "mdIFeval",
    "mddist",
    "mddist2c",
    "mdgap",
    "mdgenspec",
    "mdmatch",
    "mdmodset",
    "mdperf",
    "monte_carlo",
    "nrank",
    "parallel",
    "pddecouple",
    "pdform",
    "periodic",
    "plants",
    "plot_distances",
    "plot_gains",
    "plot_isolability",
    "plot_residuals",
    "plot_signatures",
    "rfdsyn",
    "rmmsyn",
    "savemat",
    "select_rows",
    "series",
    "simulate",
    "tf",
    "verify",
    "vstack",
    "zpk",
]


def _late(name: str) -> Any:
    if name == "periodic":
        return import_module(".periodic", __name__)
    for module, names in _LATE.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f".{module}", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker would take every misspelt name for Any
    __getattr__ = _late


def __dir__() -> list[str]:
    return __all__
