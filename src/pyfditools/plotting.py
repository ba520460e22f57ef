"""Pictures of reports, structures, gains, distances and responses. matplotlib loads on use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from . import _arguments as arguments
from ._arguments import Array, Flag
from ._kernels.entry import documented, public
from .diagnosis.measures.forms import FormsLike, first_periodic, read_forms
from .diagnosis.measures.isolability import isolability
from .diagnosis.measures.signatures import members, require_flat
from .monitoring.report import Report
from .periodic.measures import TimedCycle, plotted_frequencies, sinusoid_responses
from .systems.response import common_grid, frequencies_of
from .systems.signals import Signals, inputs_of
from .systems.system import as_system, realization_of
from .time_responses import TimeResponse

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure
    from matplotlib.gridspec import GridSpec
_SHARED = {
    "figure": """
        Returns
        -------
        matplotlib.figure.Figure
        """,
    "matrix": """
        names : sequence of str, optional
            Of the faults or models, such as ``sysf[:, "faults"].input_names``.
        ax : matplotlib.axes.Axes, optional
            Draw here, and not in a new figure.
        """,
}
#: A matrix for each frequency, and the inputs that its columns belong to.
_Response: TypeAlias = tuple[Array, Signals]
_GREY, _BLUE, _RED = "0.55", "#1f5fa8", "#c0392b"
#: Gains this far below the largest are rounding, and would only stretch the axis.
_LEAST_SHOWN_GAIN = 1e-12
#: An axis of a time response spans at least this share of the largest value, to hide rounding.
_LEAST_SHOWN_RESPONSE = 1e-6


def _new_figure(
    rows: int, size: tuple[float, float], columns: int = 1
) -> tuple[Figure, list[Axes]]:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plots need matplotlib: pip install matplotlib") from error
    figure, axes = plt.subplots(
        rows, columns, sharex=True, squeeze=False, figsize=size, layout="constrained"
    )
    return figure, list(axes.flat)


def _panels(
    ax: Axes | Sequence[Axes] | None, rows: int, size: tuple[float, float], columns: int = 1
) -> tuple[Figure, list[Axes]]:
    """The caller's axes, of which a single one is divided, or those of a new figure."""
    if ax is None:
        return _new_figure(rows, size, columns)
    given: list[Axes] = list(np.ravel(np.array(ax, object)))
    if len(given) == rows * columns:
        return _figure_of(given[0]), given
    if len(given) != 1:
        raise ValueError(f"ax must be one axes, or one for each of the {rows * columns} panels")
    given[0].set_axis_off()
    axes: list[Axes] = []
    for k, j in np.ndindex(rows, columns):
        bounds = (
            j / columns,
            1 - (k + 1) / rows,
            (0.85 if columns > 1 else 1) / columns,
            0.85 / rows,
        )
        axes.append(given[0].inset_axes(bounds, sharex=axes[0] if axes else None))
        axes[-1].tick_params(labelbottom=k == rows - 1)
    return _figure_of(given[0]), axes


def _figure_of(ax: Axes) -> Figure:
    return cast("Figure", ax.figure)  # a subfigure, if the caller's axes lie in one


def _escaped(text: str) -> str:
    """Matplotlib reads $ as mathematics, and hides a legend entry that begins with _."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def _legend(figure: Figure, axes: Sequence[Axes], own: bool) -> None:
    """Above a figure of our `own`, and otherwise within the first panel."""
    entries = {
        text: x for ax in axes for x, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if own:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    else:
        axes[0].legend(entries.values(), entries, fontsize="small")


@public
@documented(_SHARED)
def plot_residuals(
    report: Report, *, log: Flag = False, ax: Axes | Sequence[Axes] | None = None
) -> Figure:
    """Plot each level of a monitor against its threshold, with the events marked.

    Parameters
    ----------
    report : Report
        From `Monitor.run`.
    log : bool, optional
        Use a logarithmic scale for the levels.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each level and one for the verdicts, or a single one that is divided.

    %(figure)s

    Notes
    -----
    The last panel shows when each verdict held, and the others are shaded in the same colours.

    Examples
    --------
    >>> report = fdi.Monitor(1.0, [[1]], dt=1, thresholds=1).run(np.arange(20) > 9)
    >>> len(fdi.plot_residuals(report).axes)
    2
    """
    if not isinstance(report, Report):
        raise TypeError(f"report must come from Monitor.run, but is a {type(report).__name__}")
    count, time = len(report.thresholds), report.time
    verdicts = {x.label: (x.kind, x.faults) for x in report.events}
    labels = sorted(verdicts, key=lambda x: (verdicts[x][0] == "isolated", verdicts[x][1]))
    lane = 0.3 + 0.22 * len(labels)
    figure, axes = _panels(ax, count + 1, (8, 1.35 * count + lane + 0.9))
    if ax is None:
        cast("GridSpec", axes[0].get_gridspec()).set_height_ratios([1.15] * count + [lane])
    titles = _titles(report.level_names or None, count, "filter")
    for i, (panel, threshold) in enumerate(zip(axes, report.thresholds, strict=False)):
        panel.plot(
            time, report.levels[:, i], color=_BLUE, linewidth=1, label="level of the residual"
        )
        panel.axhline(threshold, color=_RED, linestyle="--", linewidth=1, label="threshold")
        panel.set_title(titles[i], loc="left", fontsize="medium")
        panel.set(ylabel="level", yscale="log" if arguments.flag(log, "log") else "linear")
        if not log:
            panel.set_ylim(0, max(panel.get_ylim()[1], 1.3 * threshold))
    axes[-1].set_title("verdict", loc="left", fontsize="medium")
    for k, label in enumerate(labels):
        colour = {"missing": "black", "detected": _GREY}.get(verdicts[label][0], f"C{1 + k % 6}")
        held = np.zeros(len(time), bool)
        for event in report.events:
            held[event.samples.start : event.samples.stop + 1] |= event.label == label
        axes[-1].fill_between(time, k - 0.35, k + 0.35, where=held, color=colour, linewidth=0.5)
        for panel in axes[:-1]:
            panel.fill_between(
                time,
                0,
                1,
                where=held,
                color=colour,
                alpha=0.15,
                linewidth=0,
                transform=panel.get_xaxis_transform(),
            )
    axes[-1].set_yticks(range(len(labels) or 1), list(map(_escaped, labels)) or ["no event"])
    axes[-1].set(xlabel="time", ylim=(-0.6, (len(labels) or 1) - 0.4), xmargin=0)
    _legend(figure, axes, ax is None)
    return figure


def _titles(names: Sequence[str] | None, count: int, noun: str) -> list[str]:
    if names is not None and len(names) != count:
        raise ValueError(f"names has {len(names)} entries for {count} {noun}s")
    return [
        _escaped(str(x)) or f"{noun} {k}"
        for k, x in enumerate([""] * count if names is None else names)
    ]


def _draw_matrix(
    values: Array, rows: list[str], columns: list[str], title: str, ax: Axes | None
) -> tuple[Axes, QuadMesh]:
    if not values.size:
        raise ValueError("there is nothing to plot, as the matrix is empty")
    size = 3.2 + min(0.5 * len(columns), 10), 2 + min(0.4 * len(rows), 12)
    ax = ax or _new_figure(1, size)[1][0]
    top = 1.25 if values.dtype == bool else None
    mesh = ax.pcolormesh(
        np.ma.masked_invalid(1.0 * values),
        cmap="Blues",
        vmin=0,
        vmax=top,
        edgecolors="0.8",
        linewidth=0.5 * (len(rows) < 200),
    )
    every = 1 + len(rows) // 60
    ax.set_xticks(
        np.arange(len(columns)) + 0.5, columns, rotation=40, ha="right", rotation_mode="anchor"
    )
    ax.set_yticks(np.arange(len(rows))[::every] + 0.5, rows[::every])
    ax.set(title=title, ylim=(len(rows), 0))
    ax.tick_params(length=0)
    return ax, mesh


@public
@documented(_SHARED)
def plot_signatures(
    S: ArrayLike, names: Sequence[str] | None = None, ax: Axes | None = None
) -> Figure:
    """Plot a structure matrix: which filter sees which fault.

    Parameters
    ----------
    S : array_like of bool
        A row for each filter.
    %(matrix)s

    %(figure)s

    Notes
    -----
    A column is the signature of a fault.

    Examples
    --------
    >>> figure = fdi.plot_signatures([[1, 0], [1, 1]], ["pump", "valve"])
    """
    rows = arguments.structure_matrix(S, "S")
    titles = _titles(None, len(rows), "filter"), _titles(names, rows.shape[1], "fault")
    return _figure_of(_draw_matrix(rows, *titles, "The faults that each filter sees (dark)", ax)[0])


@public
@documented(_SHARED)
def plot_isolability(
    S: ArrayLike,
    names: Sequence[str] | None = None,
    ax: Axes | None = None,
    *,
    one_sided: Flag = False,
) -> Figure:
    """Plot which faults a structure matrix tells apart.

    Parameters
    ----------
    S : array_like of bool
        A row for each filter.
    %(matrix)s
    one_sided : bool, optional
        As in `isolability`.

    %(figure)s

    Notes
    -----
    This is the matrix of `isolability`, so the diagonal shows which faults are seen at all.

    Examples
    --------
    >>> figure = fdi.plot_isolability([[1, 1, 0], [0, 0, 1]])
    """
    apart = isolability(S, one_sided=one_sided)
    titles = _titles(names, len(apart), "fault")
    title = "Faults that can be told apart (dark)"
    if one_sided:
        title = "Dark if some filter sees the fault on the left\nand ignores the one below"
    return _figure_of(_draw_matrix(apart, titles, titles, title, ax)[0])


@public
@documented(_SHARED)
def plot_distances(
    distances: ArrayLike, names: Sequence[str] | None = None, ax: Axes | None = None
) -> Figure:
    """Plot the distances between models, or the gains of a bank on them.

    Parameters
    ----------
    distances : array_like
        The first result of `mddist` or of `mdperf`.
    %(matrix)s

    %(figure)s

    Notes
    -----
    Two models with a pale entry are hard to tell apart.

    Examples
    --------
    >>> figure = fdi.plot_distances(fdi.mddist([fdi.tf(k, [1, 1]) for k in (1, 2, 4)]).dist)
    """
    values = np.atleast_2d(arguments.real_array(distances, "distances", infinite=True))
    if values.ndim != 2:
        raise ValueError(f"distances must be a matrix, but has shape {values.shape}")
    titles = _titles(names, values.shape[1], "model")
    rows = titles if len(values) == len(titles) else _titles(None, len(values), "row")
    ax, mesh = _draw_matrix(values, rows, titles, "Distances between models", ax)
    ax.figure.colorbar(mesh, ax=ax)
    for (i, j), x in np.ndenumerate(values if values.size <= 144 else values[:0]):
        dark = np.isfinite(x) and cast("float", mesh.norm(x)) > 0.6
        ax.text(
            j + 0.5,
            i + 0.5,
            f"{x:.2g}",
            ha="center",
            va="center",
            size=8,
            color="white" if dark else "black",
        )
    return _figure_of(ax)


def _filled_in(coarse: Array) -> Array:
    return np.union1d(coarse, np.geomspace(coarse.min(), coarse.max(), 300))


def _responses(R: FormsLike, omega: Array | None) -> tuple[Array, list[_Response | None]]:
    """The frequencies, and what each member of R gives there."""
    if first_periodic(R) is not None:
        periodic = cast("list[tuple[TimedCycle, Signals] | None]", read_forms(R))
        if omega is None:
            omega = _filled_in(np.concatenate([plotted_frequencies(x[0]) for x in periodic if x]))
        return omega, [
            (sinusoid_responses(x[0], omega * x[0].dt), x[1]) if x else None for x in periodic
        ]
    listed = isinstance(R, list | tuple) and any(hasattr(r, "dt") for r in R)
    forms = members(cast("Sequence[object]", R), "R") if listed else [as_system(R, "R")]
    if omega is None:
        shown = [realization_of(r) for r in forms if r]
        dt = shown[0].dt
        omega = _filled_in(frequencies_of(common_grid(shown), dt > 0) / (dt or 1))
    return omega, [(r.frequency_response(omega), inputs_of(r)) if r else None for r in forms]


@public
@documented(_SHARED)
def plot_gains(
    R: FormsLike, omega: ArrayLike | None = None, *, ax: Axes | Sequence[Axes] | None = None
) -> Figure:
    """Plot over frequency the gain of each fault, of the noise, and of what leaks.

    Parameters
    ----------
    R : System, PeriodicSystem, or a sequence of them
        Internal forms, each of which gets a panel.
    omega : array_like, optional
        Frequencies in radians per unit of time. By default they span the poles.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each internal form, or a single one that is divided.

    %(figure)s

    Notes
    -----
    A group is shown by its largest singular value. Gains 12 decades below the largest are left out.
    A periodic system answers a sinusoid with several frequencies. Its gain is the root mean square
    of that whole steady response, over that of the sinusoid.

    Examples
    --------
    >>> sysf = fdi.fdimodset(fdi.hstack([fdi.tf(1, [1, 1]), 0.1]), faults=0, noise=1)
    >>> figure = fdi.plot_gains(fdi.afdsyn(sysf).R)
    """
    require_flat(R, "R")
    frequencies, forms = _responses(R, arguments.frequencies(omega, "omega"))
    shown = {i: r for i, r in enumerate(forms) if r}
    figure, axes = _panels(ax, len(shown), (8, 1.4 + 1.9 * len(shown)))
    for panel, (i, (values, signals)) in zip(axes, shown.items(), strict=True):
        groups = signals.groups or {"faults": tuple(range(signals.count))}
        faults = groups.get("faults", ())
        curves = [
            (name, [j], f"C{k}", "-")
            for k, (name, j) in enumerate(
                zip(signals.take(faults).titles("fault"), faults, strict=True)
            )
        ]
        styles = {"noise": "--", "controls": ":", "disturbances": "-."}
        curves += [
            (key, list(groups[key]), "black", x) for key, x in styles.items() if key in groups
        ]
        values = np.where(np.isfinite(values), values, 0)
        for name, inputs, colour, style in curves:
            gains = np.linalg.norm(values[:, :, inputs], 2, axis=(1, 2))
            if (visible := gains > _LEAST_SHOWN_GAIN * abs(values).max()).any():
                panel.loglog(
                    frequencies,
                    np.where(visible, gains, np.nan),
                    color=colour,
                    linestyle=style,
                    label=_escaped(name),
                )
        title = "the residual" if len(forms) == 1 else f"residual {i}"
        panel.set_title(f"Response of {title} to each input", loc="left", fontsize="medium")
        panel.set(ylabel="gain", xmargin=0)
        panel.grid(color="0.9")
    axes[-1].set_xlabel("frequency (radians per unit of time)")
    _legend(figure, axes, ax is None)
    return figure


def _time_responses(given: object) -> list[TimeResponse]:
    listed = isinstance(given, list | tuple) and not isinstance(given, TimeResponse)
    responses = list(cast("Sequence[TimeResponse]", given if listed else [given]))
    if not responses or not all(isinstance(x, TimeResponse) for x in responses):
        raise TypeError("response must come from step or lsim, as in plot_response(step(sys))")
    if len(shapes := {x.y.shape[1:] for x in responses}) > 1:
        raise ValueError(f"the responses differ in their outputs or inputs: {sorted(shapes)}")
    if not responses[0].y.size:
        raise ValueError("there is nothing to plot, as the system has no outputs")
    return responses


@public
@documented(_SHARED)
def plot_response(
    response: TimeResponse | Sequence[TimeResponse], *, ax: Axes | Sequence[Axes] | None = None
) -> Figure:
    """Plot time responses, with a row for each output and, for steps, a column for each input.

    Parameters
    ----------
    response : TimeResponse or sequence of them
        From `step` or `lsim`. Several of one shape are drawn over each other.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each panel, row by row, or a single one that is divided.

    %(figure)s

    Notes
    -----
    The panels of a row have one scale, so a decoupled input shows as a flat line. Discrete
    responses are drawn as stairs.

    Examples
    --------
    >>> len(fdi.plot_response(fdi.step(fdi.plants.quadruple_tank()[:2, :2])).axes)
    4
    """
    responses = _time_responses(response)
    first, values = responses[0], [np.atleast_3d(x.y) for x in responses]
    rows, columns = values[0].shape[1:]
    figure, axes = _panels(ax, rows, (max(7, 1 + 1.7 * columns), 1.6 + 1.2 * rows), columns)
    least = _LEAST_SHOWN_RESPONSE * max(abs(np.nan_to_num(y)).max() for y in values)
    for panel, (i, j) in zip(axes, np.ndindex(rows, columns), strict=True):
        for x, y in zip(responses, values, strict=True):
            present, style = ~np.isnan(y[:, i, j]), "steps-post" if x.dt else "default"
            panel.plot(x.time[present], y[present, i, j], drawstyle=style, linewidth=1.2)
        panel.update_datalim([(first.time[0], -least), (first.time[0], least)])
        panel.grid(color="0.9")
        panel.set(xmargin=0, xlabel="time" if i == rows - 1 else "")
        if not j:
            panel.set_ylabel(_escaped(first.output_names[i]))
        elif not panel.get_shared_y_axes().joined(panel, axes[i * columns]):
            panel.sharey(axes[i * columns])
            panel.tick_params(labelleft=False)
        if not i and first.y.ndim > 2:
            panel.set_title(f"Step on\n{_escaped(first.input_names[j])}", fontsize="medium")
    for panel in axes[::columns]:
        panel.autoscale(axis="y")
    return figure
