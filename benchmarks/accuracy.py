"""How often each synthesis is right: accuracy.py [rescaled|dense|other|matching] [--share X]."""

import argparse
import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from families import Judge, Units, chain, dense, descriptor, inputs, stiff, unstable
from threadpoolctl import threadpool_limits

import pyfditools as fdi

DETECTION = "efdsyn", "afdsyn", "efdisyn"


def design(name, g):
    """The filters, the rows that they should have, and the info."""
    count = len(inputs(g, "faults"))
    if name.endswith("isyn"):
        rows = np.eye(3) if count == 3 else 1 - np.eye(count)
        Q, _, info = getattr(fdi, name)(g, SFDI=rows)
        return Q, rows, info
    Q, _, info = getattr(fdi, name)(g, *[np.eye(count)] * ("mm" in name))
    return [Q], [None], info


def trial(name, g, judge, restore=lambda q: q):
    """Leak to fault, the orders, whether they are the least, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            Q, rows, info = design(name, g)
        except (fdi.AccuracyError, fdi.NoSolutionError):
            return np.nan, (), False, False
    degrees = (
        info.degs
        if len(Q) > 1
        else [info.degs if info.degs is not None else getattr(info, "degs2", None)]
    )
    bound = min if len(inputs(g, "faults")) == 3 else max  # every vector of a dense plant sees all
    least = all(k is None or q.order <= bound(k) for q, k in zip(Q, degrees, strict=True))
    ratio = max(judge(restore(q), row) for q, row in zip(Q, rows, strict=True))
    return ratio, tuple(q.order for q in Q), least, bool(caught)


def report(label, results, column="least order"):
    ratios, orders, good, warned = zip(*results, strict=True)
    ratios, found = np.array(ratios), [k for x in orders for k in x] or [0]
    print(
        f"{label:38} right {(ratios < 1e-8).sum():3}/{len(ratios):<3} refused "
        f"{np.isnan(ratios).sum()}"
        f"  worst {np.nanmax(np.r_[0, ratios]):.0e}  orders {min(found)}-{max(found)}"
        f"  {column} {sum(good)}  warned {sum(warned)}",
        flush=True,
    )


def forms(build, names, seed):
    """The plant as it is, discretized, and with a singular E."""
    with threadpool_limits(1):
        g = build(seed=seed)
        sampled, judge = fdi.c2d(g, 0.1), Judge(g)
        plants = (g, judge), (sampled, Judge(sampled)), (descriptor(g), judge)
        return [trial(name, *pair) for pair in plants for name in names]


def family(pool, label, build, seeds, names=DETECTION):
    results = zip(*pool.map(partial(forms, build, names), range(seeds)), strict=True)
    labels = [f"{label} {form} {name}" for form in ("", "discrete", "descriptor") for name in names]
    for text, column in zip(labels, results, strict=True):
        report(text, column)


def rescaled(name, seed):
    g = (
        chain(6)
        if seed % 4 == 3 and name in DETECTION
        else dense(20, 5 if name == "ammsyn" else 8, seed)
    )
    # The H-infinity error depends on the units of the faults and the noise.
    units, judge = Units(g, seed, ("faults", "noise") if name == "ammsyn" else ()), Judge(g)
    if name == "fdigenspec":
        return 0.0, (), np.array_equal(fdi.fdigenspec(g), fdi.fdigenspec(units.plant(g))), False
    with threadpool_limits(1):
        ratio, orders, _, warned = trial(
            name, units.plant(g), judge, lambda q: units.original_filter(q, g)
        )
        return ratio, orders, orders == trial(name, g, judge)[1], warned


def rescaled_models(name, seed):
    models = [
        fdi.mdmodset([dense(8, 4, 3 * seed + k, -2.5)], c=[0, 1], d=3, n=8)[0] for k in range(3)
    ]
    units, function = Units(models[0], seed), getattr(fdi, name)
    Q, first = function([units.plant(g) for g in models]).Q, function(models).Q
    own = fdi.fdimodset(
        fdi.hstack([models[0][:, :3], models[1][:, :2] - models[0][:, :2]]), c=[0, 1], d=2, f=[3, 4]
    )
    ratio = Judge(own)(units.original_filter(Q[0], models[0]))
    return ratio, tuple(q.order for q in Q), [q.order for q in Q] == [q.order for q in first], False


def chosen_order(seed):
    g = dense(400, 8, seed)
    Q = fdi.rfdsyn(g, order=10).Q
    return Judge(g)(Q), (Q.order,), True, False


def chain_of(k, seed):
    return chain(k)


def main(parts, share):
    def seeds(count):
        return math.ceil(share * count)

    with ProcessPoolExecutor(2) as pool:
        if "rescaled" in parts:
            for name in (
                *DETECTION,
                "afdisyn",
                "emmsyn",
                "ammsyn",
                "emdsyn",
                "amdsyn",
                "fdigenspec",
            ):
                job = partial(rescaled_models if "mdsyn" in name else rescaled, name)
                report(
                    f"Rescaled {name}", list(pool.map(job, range(seeds(200)))), "as the original"
                )
        if "dense" in parts:
            for n in (100, 200, 400, 800):
                family(pool, f"Dense({n}, 8)", partial(dense, n, 8), seeds(20 if n < 800 else 5))
            report(
                "Dense(400, 8) rfdsyn", list(pool.map(chosen_order, range(seeds(4)))), "as asked"
            )
        if "other" in parts:
            for k in (5, 10, 20, 50, 100, 200):
                family(pool, f"Chain({k})", partial(chain_of, k), 1)
            for build in (stiff, unstable):
                family(pool, f"{build.__name__}(200)", partial(build, 200), seeds(5))
        if "matching" in parts:
            for p in (8, 5):
                family(
                    pool, f"Dense(200, {p})", partial(dense, 200, p), seeds(4), ("emmsyn", "ammsyn")
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rescaled", "dense", "other", "matching"])
    parser.add_argument("--share", type=float, default=1, help="the part of the seeds to run")
    main(**vars(parser.parse_args()))
