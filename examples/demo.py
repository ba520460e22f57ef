"""Design a bank of filters that tells which pump or level sensor of a quadruple tank has failed."""

import numpy as np

import pyfditools as fdi

tank = fdi.plants.quadruple_tank()
pumps = ["pump 1", "pump 2"]
sysf = fdi.fdimodset(tank, controls=pumps, disturbances="inflow", faults=pumps, faults_sen=[0, 3])
print(sysf, end="\n\n")

# Residuals that each ignore one fault give every fault its own signature.
achievable = fdi.fdigenspec(sysf)
S = achievable[achievable.sum(axis=1) == 3]
Q, R, info = fdi.efdisyn(sysf, SFDI=S, sdeg=-0.1)

print(
    f"{len(S)} of {len(achievable)} achievable patterns, with filters of orders",
    *(q.order for q in Q),
)
signatures = fdi.fditspec(R).T
for name, signature in zip(R[0].input_names, signatures, strict=True):
    print(f"  {name:22}", *np.where(signature, "x", "."))
print()
print(info.verification)
