"""False alarms and detections of a designed monitor, beside PCA and a Kalman chi-square test.

    python benchmarks/monitoring.py [FOLDER]

Each method sets its thresholds for 1% of false alarms on the same healthy logs, and is then judged
on others. A log has the outputs and then the controls in its columns. FOLDER may hold

tclab.npz       `healthy` and `faulty`, each six logs of T1, T2, Q1 and Q2, as measured by
                S. J. Kuntz and J. B. Rawlings
tennessee.npz   the logs `fit` and `calibration`, and 21 in `faulty`, of XMEAS 1 to 22 and XMV 1 to
                11, from E. L. Russell, L. H. Chiang and R. D. Braatz
"""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

import pyfditools as fdi

RATE = 0.01
# PCA keeps the components that hold this share of the variance.
EXPLAINED = 0.9
# The averaged chi-square test forgets at the pace of the monitor's own mean square.
FORGETTING = 0.9


class Study(NamedTuple):
    """`trials` maps a heading to pairs of a log and the rows of it that count."""

    sysf: fdi.System
    point: np.ndarray
    settling: int
    training: list
    calibration: list
    trials: dict


def from_logs(training, outputs, dt, actuators):
    sys, y0, u0, _ = fdi.identify(
        [z[:, :outputs] for z in training], [z[:, outputs:] for z in training], dt=dt
    )
    sysf = fdi.fdimodset(sys, faults=actuators, faults_sen=range(outputs), **sys.input_groups)
    return sysf, np.r_[y0, u0]


def heater_rig(data):
    healthy, faulty, settling = list(data["healthy"]), data["faulty"], 280

    def during(*onsets):
        return [(z, np.concatenate([k + np.arange(300) for k in onsets])) for z in faulty]

    trials = {
        "false alarms": [(z, slice(settling, None)) for z in healthy[4:]],
        "sensor offsets": during(300, 900),
        "heater offsets": during(2700, 3300),
    }
    return Study(*from_logs(healthy[:2], 2, 1, [0, 1]), settling, healthy[:2], healthy[2:4], trials)


def tennessee_eastman(data):
    training, settling, onset = [data["fit"]], 10, 160
    # Faults 3, 9 and 15 are left out by custom, as they hardly move any signal.
    visible = np.delete(data["faulty"], [2, 8, 14], axis=0)
    trials = {
        "false alarms": [(z[:onset], slice(settling, None)) for z in data["faulty"]],
        "18 process faults": [(z, slice(onset, None)) for z in visible],
    }
    model = from_logs(training, 22, 180, None)
    return Study(*model, settling, training, [data["calibration"]], trials)


def tank():
    """The monitor gets the nominal model. Each rate and gain of the plant is 5 to 10% off."""
    rng, nominal, settling, onset = np.random.default_rng(0), fdi.plants.quadruple_tank(), 400, 1000

    def off(count):
        return 1 + rng.uniform(0.05, 0.1, count) * rng.choice([-1, 1], count)

    def with_faults(plant):
        sampled = fdi.c2d(plant, 1.0)
        return fdi.fdimodset(sampled, controls=[0, 1], faults=[0, 1], faults_sen=0, noise_sen=0.01)

    plant = with_faults(fdi.dss(nominal.A * off(4), nominal.B * off(nominal.B.shape), nominal.C))

    def log(samples, swing, fault=None):
        u = np.repeat(rng.uniform(-swing, swing, (samples // 200, 2)), 200, axis=0)
        run = fdi.simulate(plant, u, noise=1, faults=fault, seed=int(rng.integers(2**31)))
        return np.hstack([run.y, u])

    def faulty(size):
        faults = [fdi.Fault(k % 3, size, onset) for k in range(9)]
        return [(log(1600, 0.5, x), slice(onset, None)) for x in faults]

    trials = {
        "false alarms": [(log(20_000, 1), slice(settling, None))],
        "false alarms, inputs 5 times as large": [(log(10_000, 5), slice(settling, None))],
        "offsets of 0.3 V": faulty(0.3),
    }
    healthy = [log(20_000, 1)]
    return Study(with_faults(nominal), np.zeros(6), settling, healthy, healthy, trials)


def calibrated(study):
    p = study.sysf.shape[0]
    y0, u0 = np.split(study.point, [p])
    monitor = fdi.design_monitor(study.sysf, y0=y0, u0=u0, settling=study.settling * study.sysf.dt)
    logs = study.calibration
    monitor.calibrate([z[:, :p] for z in logs], [z[:, p:] for z in logs], RATE)
    return lambda z: monitor.run(z[:, :p], z[:, p:])


def verdicts(run, study):
    """How the faults of the heater rig are named, and drifts that are added to its sensors."""
    steps = [run(z).fault for z, _ in study.trials["sensor offsets"]]
    drifts = []
    for (z, _), j, slope in itertools.product(
        study.trials["false alarms"], (0, 1), (0.005, 0.02, -0.05)
    ):
        log = z[:1600].copy()
        log[1000:, j] += slope * np.arange(600)
        drifts.append((run(log).fault[1000:], 2 + j))
    for heading, onsets in (
        ("sensor offsets", {300: 2, 900: 3}),
        ("heater offsets", {2700: 0, 3300: 1}),
    ):
        yield heading, [(x[k : k + 300], j) for x in steps for k, j in onsets.items()]
    yield "sensor drifts", drifts


def thresholded(statistic, study):
    healthy = np.concatenate([statistic(z)[study.settling :] for z in study.calibration])
    threshold = np.quantile(healthy, 1 - RATE)
    return lambda z: statistic(z) > threshold


def principal_components(study):
    """Hotelling's T2 in the leading components, and the squared prediction error in the others."""
    data = np.vstack(study.training)
    mean, spread = data.mean(axis=0), data.std(axis=0)
    variances, axes = (x[..., ::-1] for x in np.linalg.eigh(np.corrcoef(data.T)))
    kept = min(1 + np.searchsorted(variances.cumsum(), EXPLAINED * len(axes)), len(axes) - 1)

    def squares(z):
        return np.square((z - mean) / spread @ axes)

    return (
        thresholded(lambda z: squares(z)[:, :kept] @ (1 / variances[:kept]), study),
        thresholded(lambda z: squares(z)[:, kept:].sum(axis=1), study),
    )


def kalman(study):
    """The squared innovation of each sample over its covariance, from the monitor's own model."""
    g, groups = study.sysf, study.sysf.input_groups
    (bu, du), (bw, dw) = ((g.B[:, groups[x]], g.D[:, groups[x]]) for x in ("controls", "noise"))
    error = scipy.linalg.solve_discrete_are(g.A.T, g.C.T, bw @ bw.T, dw @ dw.T, s=bw @ dw.T)
    covariance = g.C @ error @ g.C.T + dw @ dw.T
    gain = np.linalg.solve(covariance, g.C @ error @ g.A.T + dw @ bw.T).T
    white = np.linalg.inv(np.linalg.cholesky(covariance))
    b, d = np.hstack([gain, bu - gain @ du]), np.hstack([white, -white @ du])
    observer = g.A - gain @ g.C, b, -white @ g.C, d, 1

    def statistic(z):
        return np.square(scipy.signal.dlsim(observer, z - study.point)[1]).sum(axis=1)

    def averaged(z):
        return scipy.signal.lfilter([1 - FORGETTING], [1, -FORGETTING], statistic(z))

    return thresholded(statistic, study), thresholded(averaged, study)


def studies(folder):
    for title, name, build in (
        ("Heater rig", "tclab.npz", heater_rig),
        ("Tennessee Eastman", "tennessee.npz", tennessee_eastman),
    ):
        if folder:
            yield title, build({k: x.astype(float) for k, x in np.load(folder / name).items()})
    yield "Tank", tank()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, help="without it, only the tank is run")
    folder = parser.parse_args().folder
    warnings.filterwarnings("ignore", ".*(drifts|bursts)")
    print(
        "| Plant | Samples with an alarm, % | pyfditools | T2 | SPE | Kalman | Kalman, averaged |"
    )
    print("| --- | --- | ---: | ---: | ---: | ---: | ---: |")
    named = []
    for title, study in studies(folder):
        run = calibrated(study)
        if title == "Heater rig":
            named = list(verdicts(run, study))
        methods = (lambda z, run=run: run(z).detected), *principal_components(study), *kalman(study)
        for heading, trials in study.trials.items():
            shares = (np.mean([alarms(z)[rows].mean() for z, rows in trials]) for alarms in methods)
            print(f"| {title} | {heading} |", *(f"{100 * x:.1f} |" for x in shares), flush=True)
    for heading, events in named:
        shares = [((x == j).mean(), ((x >= 0) & (x != j)).mean()) for x, j in events]
        right, wrong = 100 * np.mean(shares, axis=0)
        print(f"Heater rig, {heading}: {right:.1f}% named rightly, {wrong:.1f}% wrongly")


if __name__ == "__main__":
    main()
