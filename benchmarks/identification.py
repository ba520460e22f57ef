"""identify on generated plants with dead times, slow modes, feedback and poor test signals.

    python benchmarks/identification.py [--plants N] [--first SEED]

A model is right if its step response stays within a tenth of the plant's steady gain. Otherwise it
should come with a warning or be refused.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
import scipy.signal

import pyfditools as fdi

SIGNALS = "random steps", "one step", "one sine", "closed loop"


def trial(seed):
    """The test signal, and what became of the model."""
    rng, signal = np.random.default_rng(seed), SIGNALS[seed % len(SIGNALS)]
    slowest = np.exp(rng.uniform(np.log(3), np.log(1000)))
    poles = np.exp(-rng.uniform([1, 2, 10], [1, 10, 30])[: rng.integers(1, 4)] / slowest)
    delay = int(rng.random() < 0.5) * int(rng.uniform(0, min(2 * slowest, 200)))
    a, b = np.poly(poles), np.r_[np.zeros(1 + delay), np.prod(1 - poles)]
    hold = int(2 * slowest + delay)
    count = max(1000, (8 if signal == "one step" else 30) * hold)
    u = np.repeat(rng.uniform(-1, 1, count // hold + 1), hold)[:count]
    if signal == "one step":
        u = 1.0 * (np.arange(count) > count * rng.uniform(0.05, 0.3))
    if signal == "one sine":
        u = np.sin(np.arange(count) / slowest * rng.uniform(0.5, 3))
    noise = rng.normal(0, 10 ** rng.uniform(-3, -1.5), count)
    noise += rng.integers(2) * scipy.signal.lfilter([0.3], [1, -0.95], rng.permutation(noise))
    if signal == "closed loop":
        u = scipy.signal.lfilter(a, np.polynomial.polynomial.polyadd(a, 0.8 * b), u - 0.8 * noise)
    y = scipy.signal.lfilter(b, a, u) + noise
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model, _, _, info = fdi.identify(y, u.round(3), dt=1)
        except ValueError:
            return signal, "refused", None
    step = fdi.step(model, 3 * hold, inputs="controls").y.ravel()
    is_right = abs(step - scipy.signal.lfilter(b, a, np.ones(len(step)))).max() < 0.1
    outcome = ("right" if is_right else "wrong") + (", warned" if caught else "")
    return signal, outcome, abs(info.gains.item() - 1) < 2 * info.gain_uncertainty.item()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=200)
    parser.add_argument("--first", type=int, default=1000)
    options = parser.parse_args()
    found = [trial(k) for k in range(options.first, options.first + options.plants)]
    for signal in SIGNALS:
        own = [x for x in found if x[0] == signal]
        covered = np.mean([x[2] for x in own if x[2] is not None] or np.nan)
        outcomes = dict(Counter(x[1] for x in own))
        print(f"{signal}: {outcomes}; gain within two standard deviations: {covered:.0%}")
