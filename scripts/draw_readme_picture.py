"""Run the README's example, and draw its picture."""

import matplotlib.pyplot as plt
from check_dist import EXAMPLE, ROOT

import pyfditools as fdi

example = {}
exec(EXAMPLE, example)
log, report = example["log"], example["report"]

figure, (top, *rest) = plt.subplots(
    4, sharex=True, figsize=(8, 5.5), layout="constrained", height_ratios=[4, 3, 3, 1]
)
top.plot(log.time, log.y, linewidth=1, label=example["levels"])
top.set_title("measurements", loc="left", fontsize="medium")
top.set(ylabel="cm", xlim=(0, log.time[-1]), ylim=(-8.5, 4))
top.legend(ncols=3, fontsize="small", loc="lower left")
fdi.plot_residuals(report, log=True, ax=rest)
rest[-1].set(xlabel="time (s)")
figure.savefig(ROOT / "docs/pictures/readme.png", dpi=100)
