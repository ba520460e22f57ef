"""Fault detection and isolation filters, and descriptor system tools, for linear models.

The public interface is what this module exports.
"""

from . import periodic, plants
from ._errors import AccuracyError, AccuracyWarning, NoSolutionError
from .decoupling import pddecouple, pdform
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
from .interop.reading import loadmat
from .interop.writing import savemat
from .model_detection.distances import mddist, mddist2c
from .model_detection.models import mdmodset
from .model_detection.performance import mdgap, mdIFeval, mdmatch, mdperf
from .model_detection.synthesis import amdsyn, emdsyn, mdgenspec
from .monitoring.monitor import Monitor
from .monitoring.simulation import Fault, simulate
from .monitoring.trials import monte_carlo
from .pencils.dislocation import gsfstab
from .pencils.kronecker import gklf
from .pencils.schur import gsorsf
from .plotting import plot_distances, plot_gains, plot_isolability, plot_residuals, plot_signatures
from .rational.approximation import glinfldp, gnehari
from .rational.bilinear import gbilin, gbilin1
from .rational.covers import glmcover1, glmcover2, grmcover1, grmcover2
from .rational.decomposition import gsdec
from .rational.factorizations import glcf, glcfid, grcf, grcfid
from .rational.hankel import gbalmr, ghanorm, gspa
from .rational.inner_outer import gcrange, giofac, gnlcf, gnrcf, goifac, grange, gsklf
from .rational.least_squares import glasol, glasolm, grasol, grasolm
from .rational.nugap import gnugap
from .rational.nullspaces import glnull, grnull
from .rational.solutions import ginv, glsol, grsol
from .rational.spectral import glsfg, grsfg
from .robust.detection import rfdsyn
from .robust.matching import rmmsyn
from .systems.analysis import gnrank, gpole, gzero, nrank
from .systems.connections import block_diag, feedback, hstack, parallel, series, vstack
from .systems.construction import c2d, dss, tf
from .systems.minimal import gir, gminreal, gss2ss
from .systems.system import System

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
]
