import io

import numpy as np
import pytest
from monitoring_support import S, calibrated, design, plant, record
from support import assert_close

import pyfditools as fdi


def drawn(figure):
    figure.savefig(io.BytesIO())
    return figure.axes


def test_residuals():
    y, u = record(plant(), 100, fdi.Fault(1, 3, start=20))
    y[5] = np.nan
    report = calibrated().run(y, u)
    *panels, lane = drawn(fdi.plot_residuals(report, log=True))
    for ax, levels, threshold in zip(panels, report.levels.T, report.thresholds, strict=True):
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), levels)
        assert (ax.lines[1].get_ydata()[0], ax.get_yscale()) == (threshold, "log")
    assert {x.get_text() for x in lane.get_yticklabels()} == {x.label for x in report.events}


def test_gains():
    R, omega = design()[2], [0.1, 1]
    ax = drawn(fdi.plot_gains(R, omega))[2]
    assert [x.get_label() for x in ax.lines] == ["leak", "jam", "noise"]
    assert_close(ax.lines[0].get_ydata(), abs(R[2][:, "leak"].frequency_response(omega)).ravel())


@pytest.mark.parametrize(
    ("plot", "values"),
    [(fdi.plot_signatures, S), (fdi.plot_isolability, np.ones((3, 3))), (fdi.plot_distances, S)],
)
def test_matrices(plot, values):
    ax = drawn(plot(S, ["$\\nonsense$", "_b", ""]))[0]
    assert (ax.collections[0].get_array() == values).all()
    assert plot(S, ax=ax) is ax.figure
    with pytest.raises(ValueError, match="2 entries for 3"):
        plot(S, ["a", "b"])
