# The public interface. Each name is imported on first use.

from . import periodic as periodic, plants as plants
from ._errors import (
    AccuracyError as AccuracyError,
    AccuracyWarning as AccuracyWarning,
    NoSolutionError as NoSolutionError,
    UsabilityWarning as UsabilityWarning,
)
from ._version import __version__ as __version__
from .decoupling import pddecouple as pddecouple, pdform as pdform
from .diagnosis.measures.internal_form import fdIFeval as fdIFeval
from .diagnosis.measures.isolability import isolability as isolability, select_rows as select_rows
from .diagnosis.measures.performance import (
    fdif2ngap as fdif2ngap,
    fdifscond as fdifscond,
    fdimmperf as fdimmperf,
    hinfmax as hinfmax,
    hinfminus as hinfminus,
)
from .diagnosis.measures.signatures import fdisspec as fdisspec, fditspec as fditspec
from .diagnosis.measures.verification import verify as verify
from .diagnosis.model.groups import fdimodset as fdimodset
from .diagnosis.procedures.afd import afdisyn as afdisyn, afdsyn as afdsyn
from .diagnosis.procedures.amm import ammsyn as ammsyn
from .diagnosis.procedures.basis_selection import (
    afdbasesel as afdbasesel,
    ammbasesel as ammbasesel,
    efdbasesel as efdbasesel,
    emdbasesel as emdbasesel,
    emmbasesel as emmbasesel,
)
from .diagnosis.procedures.efd import efdisyn as efdisyn, efdsyn as efdsyn
from .diagnosis.procedures.emm import emmsyn as emmsyn
from .diagnosis.procedures.genspec import fdichkspec as fdichkspec, fdigenspec as fdigenspec
from .identification.procedure import identify as identify
from .interop.reading import loadmat as loadmat
from .interop.writing import savemat as savemat
from .logs.log import Log as Log, read_log as read_log
from .model_detection.distances import mddist as mddist, mddist2c as mddist2c
from .model_detection.models import mdmodset as mdmodset
from .model_detection.performance import (
    mdgap as mdgap,
    mdIFeval as mdIFeval,
    mdmatch as mdmatch,
    mdperf as mdperf,
    mdspec as mdspec,
    mdsspec as mdsspec,
)
from .model_detection.synthesis import amdsyn as amdsyn, emdsyn as emdsyn, mdgenspec as mdgenspec
from .monitoring.design import design_monitor as design_monitor, load_monitor as load_monitor
from .monitoring.learned import learn_monitor as learn_monitor
from .monitoring.monitor import Monitor as Monitor
from .monitoring.sensors import place_sensors as place_sensors
from .monitoring.simulation import Fault as Fault, simulate as simulate
from .monitoring.simulation.trials import monte_carlo as monte_carlo
from .pencils.kronecker import gklf as gklf
from .pencils.schur import gsorsf as gsorsf
from .pencils.state_feedback import gsfstab as gsfstab
from .plotting import (
    plot_distances as plot_distances,
    plot_gains as plot_gains,
    plot_isolability as plot_isolability,
    plot_residuals as plot_residuals,
    plot_response as plot_response,
    plot_signatures as plot_signatures,
)
from .rational.approximation.hankel import gbalmr as gbalmr, ghanorm as ghanorm, gspa as gspa
from .rational.approximation.least_distance import glinfldp as glinfldp
from .rational.approximation.nehari import gnehari as gnehari
from .rational.approximation.nugap import gnugap as gnugap
from .rational.equations.approximate import glasol as glasol, grasol as grasol
from .rational.equations.exact import glsol as glsol, grsol as grsol
from .rational.equations.inverses import ginv as ginv
from .rational.equations.updated import glasolm as glasolm, grasolm as grasolm
from .rational.factorizations.additive import gsdec as gsdec
from .rational.factorizations.coprime import (
    glcf as glcf,
    glcfid as glcfid,
    grcf as grcf,
    grcfid as grcfid,
)
from .rational.factorizations.inner_outer import giofac as giofac, goifac as goifac
from .rational.factorizations.normalized import gnlcf as gnlcf, gnrcf as gnrcf
from .rational.factorizations.spectral import glsfg as glsfg, grsfg as grsfg
from .rational.spaces.covers import (
    glmcover1 as glmcover1,
    glmcover2 as glmcover2,
    grmcover1 as grmcover1,
    grmcover2 as grmcover2,
)
from .rational.spaces.nullspaces import glnull as glnull, grnull as grnull
from .rational.spaces.ranges import gcrange as gcrange, grange as grange, gsklf as gsklf
from .rational.substitution import gbilin as gbilin, gbilin1 as gbilin1
from .robust.detection import rfdsyn as rfdsyn
from .robust.matching import rmmsyn as rmmsyn
from .systems.analysis import gnrank as gnrank, gpole as gpole, gzero as gzero, nrank as nrank
from .systems.blocks import block as block
from .systems.connections import (
    block_diag as block_diag,
    feedback as feedback,
    hstack as hstack,
    parallel as parallel,
    series as series,
    vstack as vstack,
)
from .systems.construction import dss as dss, ss as ss, tf as tf, zpk as zpk
from .systems.delays import delay as delay
from .systems.formulas import formulas as formulas
from .systems.minimal import gir as gir, gminreal as gminreal, gss2ss as gss2ss
from .systems.properties import (
    dcgain as dcgain,
    dssdata as dssdata,
    isproper as isproper,
    isstable as isstable,
    peak_gain as peak_gain,
)
from .systems.sampling import c2d as c2d
from .systems.system import System as System
from .time_responses import lsim as lsim, step as step
