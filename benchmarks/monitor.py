"""A million healthy samples through two kinds of monitor, beside scipy.signal.dlsim."""

import numpy as np
import scipy.signal
from families import dense
from speed import best

import pyfditools as fdi


def compare(name, monitor, whole, log):
    part = np.hstack([log.y, log.u])[:50_000]
    ours = best(lambda: monitor.run(log))
    theirs = 20 * best(lambda: scipy.signal.dlsim(whole.to_scipy(), part))
    step = best(lambda: monitor.step(log.y[0], log.u[0]), 0.5)
    print(
        f"{name}, {whole.order} states: run {ours:.2f} s with its verdicts; dlsim "
        f"{theirs / ours:.0f} times as long; step {step * 1e6:.0f} microseconds"
    )


if __name__ == "__main__":
    plant = fdi.c2d(dense(30), 0.1)
    sysf = fdi.fdimodset(plant, c=[0, 1, 2], d=3, f=range(4, 10), noise_sen=0.01)
    log, S = fdi.simulate(sysf, 1, noise=1, samples=10**6, seed=0), 1 - np.eye(6)
    Q = fdi.efdisyn(sysf, SFDI=S).Q
    compare("A bank of six filters", fdi.Monitor(Q, S).calibrate(log), fdi.vstack(Q), log)

    tank = fdi.c2d(fdi.plants.quadruple_tank(), 1.0)
    sysf = fdi.fdimodset(tank, c=[0, 1], d=2, f=[0, 1], fs=[0, 3], noise_sen=0.01)
    monitor = fdi.design_monitor(sysf)
    log = fdi.simulate(sysf, 1, noise=1, samples=10**6, seed=0)
    compare("design_monitor on the tank", monitor, monitor.Q, log)
