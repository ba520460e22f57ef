"""From a quadruple tank to an alarm that names the pump or level sensor that has failed."""

from pathlib import Path

import numpy as np

import pyfditools as fdi

# The plant, sampled every second, with a noise on each level sensor.
tank = fdi.plants.quadruple_tank()
noisy = fdi.hstack([tank, np.eye(4)])
pumps = ["pump 1", "pump 2"]
sysf = fdi.fdimodset(
    fdi.c2d(noisy, 1.0),
    controls=pumps,
    disturbances="inflow",
    faults=pumps,
    faults_sen=[0, 3],
    noise=range(3, 7),
)
print(sysf, end="\n\n")

# The fewest filters that tell all constant faults apart.
achievable = fdi.fdigenspec(sysf, FDFreq=0)
S = achievable[fdi.select_rows(achievable, one_sided=True)]
Q, R, info = fdi.efdisyn(sysf, SFDI=S, FDFreq=0, poles=[0.9, 0.9, 0.9])
print(f"{len(S)} of {len(achievable)} achievable patterns:")
for name, signature in zip(sysf[:, "faults"].input_names, S.T, strict=True):
    print(f"  {name:22}", *np.where(signature, "x", "."))
print(f"\n{info.verification}\n")


def operate(seconds, faults=None, seed=0):
    """Moving commands, and an inflow that the filters do not know of."""
    t = np.arange(seconds)
    commands = np.column_stack([np.sin(t / 40), np.sign(np.sin(t / 70))])
    inflow = 3 * (t % 300 > 150)
    return fdi.simulate(sysf, commands, disturbances=inflow, noise=0.002, faults=faults, seed=seed)


healthy, faulty = operate(200_000), operate(600, fdi.Fault("pump 2 fault", -0.5, start=300), seed=1)
monitor = fdi.Monitor(Q, SFDI=S, R=R).calibrate(healthy.y, healthy.u, false_alarm_rate=1e-3)
report = monitor.run(faulty.y, faulty.u)
print(f"{report}\n\nDiagnosis: {report.diagnosis}")

picture = Path("build/demo.png")
picture.parent.mkdir(exist_ok=True)
fdi.plot_residuals(report).savefig(picture, dpi=120)
print(f"The picture is in {picture}")
