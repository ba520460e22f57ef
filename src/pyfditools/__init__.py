"""Find out which sensor or actuator of a plant has failed.

Where to start
--------------
Build a linear model with `dss`, or from healthy logs with `identify`. Say what its inputs are
with `fdimodset`. `design_monitor` then gives a monitor, which raises alarms and names the fault.

>>> import pyfditools as fdi
>>> plant = fdi.dss([[0.9, 0], [0.1, 0.8]], [0.1, 0], [[1, 0], [0, 1]], dt=1, input_names=["pump"])
>>> sysf = fdi.fdimodset(plant, controls="pump", faults="pump", faults_sen=[0, 1], noise_sen=0.01)
>>> monitor = fdi.design_monitor(sysf)  # print it, to see what it can do
>>> log = fdi.simulate(sysf, 1, noise=1, samples=400, faults=fdi.Fault(0, 0.2, start=200), seed=0)
>>> monitor.run(log.y, log.u).diagnosis
'pump fault'

On a real plant, first call ``monitor.calibrate`` with a healthy log.

What else there is
------------------
Filters of your own
    `efdsyn` and `afdsyn` detect faults, `efdisyn` and `afdisyn` tell them apart, and `emmsyn` and
    `ammsyn` estimate them. `Monitor` runs such filters.
Several models
    `rfdsyn` and `rmmsyn` design one filter for all of them. `emdsyn` and `amdsyn` tell which holds.
Sensors at several rates
    `periodic.multirate` describes the plant.
Coming from MATLAB
    The functions of FDITOOLS and DSTOOLS keep their names, and `loadmat` reads models. Indices
    start at 0.

Call ``help`` on any of these for an example. The manual, in the folder ``docs`` of the source,
begins with a tutorial. The public interface is what this module exports.
"""

import lazy_loader

from ._storage import serve_old_modules

__getattr__, __dir__, _exports = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _exports if not name.startswith("_")]

serve_old_modules()
