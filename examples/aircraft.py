"""The aircraft case studies of A. Varga, Solving Fault Diagnosis Problems, 2017, chapter 8.

Usage: python aircraft.py FOLDER, where FOLDER holds Varga's cs1data.mat and cs2data.mat.
The pictures are saved in the current directory.
"""

import sys

import numpy as np

import pyfditools as fdi

NOMINAL = 6  # the seventh of the eleven masses

# Case study 1: faults of the eight primary flight actuators.
data = fdi.loadmat(f"{sys.argv[1]}/cs1data.mat")
primary = [0, 1, 14, 15, 16, 18, 17, 19]
actuators = fdi.block_diag(data["ACT"], np.eye(3))
groups = {"controls": range(22), "disturbances": range(22, 25), "faults": primary}
sysf = fdi.fdimodset(data["SYSACM"][NOMINAL] * actuators, **groups)
rows = "01111010", "10110110", "11011010", "11101100", "11110000", "00000001"
S = [[x == "1" for x in row] for row in rows]
Q, R, info = fdi.efdisyn(sysf, SFDI=S, rdim=1, FDFreq=0, sdeg=-5, smarg=-0.5)
print("Actuator faults, orders:", [q.order for q in Q])
fdi.plot_response(fdi.step(R, 10, inputs="faults")).savefig("actuators.png")

# With the angles of the surfaces measured too, each fault gets a filter of its own.
sysf = fdi.fdimodset(fdi.vstack(np.eye(25)[primary], data["SYSACM"][NOMINAL]) * actuators, **groups)
Q, R, info = fdi.efdisyn(sysf, SFDI=np.eye(8), rdim=1, FDFreq=0, sdeg=-5, smarg=-1)
print("With surface angles, orders:", [q.order for q in Q])
fdi.plot_response(fdi.step(R, 10, inputs="faults")).savefig("surfaces.png")

# Case study 2: faults of two air data sensors. The nominal filters are tried at every mass.
models = fdi.loadmat(f"{sys.argv[1]}/cs2data.mat")["SYSACSM"]
sysm = fdi.fdimodset(models, controls=range(3), disturbances=[3, 4], faults_sen=[1, 3])
Q, R, info = fdi.efdisyn(sysm[NOMINAL], SFDI=np.eye(2), rdim=1, FDFreq=0, sdeg=-5, smarg=-0.05)
print(fdi.formulas(R, "zpk"))
fdi.plot_response([fdi.step(fdi.fdIFeval(Q, g), 10) for g in sysm]).savefig("sensors.png")

# One estimator of both faults for all masses, at three orders.
print(
    "Worst errors:", [round(fdi.rmmsyn(sysm, np.eye(2), order=k).info.error, 3) for k in range(3)]
)
