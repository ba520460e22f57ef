"""A million samples through a bank of six filters, beside scipy.signal.dlsim."""

import numpy as np
import scipy.signal
from families import dense
from speed import best

import pyfditools as fdi

if __name__ == "__main__":
    sysf = fdi.fdimodset(fdi.c2d(dense(30), 0.1), c=[0, 1, 2], d=3, f=range(4, 10))
    S = 1 - np.eye(6)
    Q = fdi.efdisyn(sysf, SFDI=S).Q
    monitor, rng = fdi.Monitor(Q, S), np.random.default_rng(0)
    y, u = rng.normal(size=(10**6, 8)), rng.normal(size=(10**6, 3))
    whole, part = fdi.vstack(Q).to_scipy(), np.hstack([y, u])[:50_000]
    ours, theirs = (
        best(lambda: monitor.run(y, u)),
        20 * best(lambda: scipy.signal.dlsim(whole, part)),
    )
    print(
        f"{whole.A.shape[0]} states: run {ours:.2f} s with its decisions; dlsim "
        f"{theirs / ours:.0f} times as long"
    )
    print(f"step: {best(lambda: monitor.step(y[0], u[0]), 0.5) * 1e6:.0f} microseconds")
