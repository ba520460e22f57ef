from .building_blocks import (
    plcf as plcf,
    plmcover as plmcover,
    plnull as plnull,
    pminreal as pminreal,
    poifac as poifac,
    prcf as prcf,
    priccati as priccati,
    pstaircase as pstaircase,
)
from .connections import (
    block_diag as block_diag,
    feedback as feedback,
    hstack as hstack,
    vstack as vstack,
)
from .construction import lift as lift, multirate as multirate, pss as pss
from .matrices import plyapunov as plyapunov, pschur as pschur, psylvester as psylvester
from .sampling import discretize as discretize
from .synthesis import (
    pafdisyn as pafdisyn,
    pafdsyn as pafdsyn,
    pammsyn as pammsyn,
    pefdisyn as pefdisyn,
    pefdsyn as pefdsyn,
    pemmsyn as pemmsyn,
)
from .system import PeriodicSystem as PeriodicSystem
