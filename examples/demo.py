"""From a quadruple tank to an alarm that names the pump or level sensor that has failed."""

from pathlib import Path

import numpy as np

import pyfditools as fdi

# The plant, sampled every second. Its inflow is unknown, and each level sensor has noise.
pumps = ["pump 1", "pump 2"]
sysf = fdi.fdimodset(
    fdi.c2d(fdi.plants.quadruple_tank(), 1.0),
    controls=pumps,
    disturbances="inflow",
    faults=pumps,
    faults_sen=["level 1", "level 4"],
    noise_sen=0.01,
)
monitor = fdi.design_monitor(sysf)


def operate(seconds, faults=None, seed=0):
    """Moving commands, and an inflow that the monitor does not know of."""
    t = np.arange(seconds)
    commands = np.column_stack([np.sin(t / 40), np.sign(np.sin(t / 70))])
    inflow = 3 * (t % 300 > 150)
    return fdi.simulate(sysf, commands, disturbances=inflow, noise=1, faults=faults, seed=seed)


monitor.calibrate(operate(200_000), false_alarm_rate=1e-3)
print(monitor, end="\n\n")

report = monitor.run(operate(1500, fdi.Fault("pump 2 fault", -0.5, start=1000), seed=1))
print(f"{report}\n\nDiagnosis: {report.diagnosis}")

picture = Path("build/demo.png")
picture.parent.mkdir(exist_ok=True)
fdi.plot_residuals(report, log=True).savefig(picture, dpi=120)
print(f"The picture is in {picture}")
