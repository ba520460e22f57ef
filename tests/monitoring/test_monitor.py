import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from monitoring_support import CONTROLS, OUTPUTS, S, calibrated, design, models, plant, record
from support import assert_close

import pyfditools as fdi

# Many of these tests look only at levels, for which no threshold matters.
pytestmark = pytest.mark.filterwarnings("ignore:this monitor was never calibrated")

METHODS = pytest.mark.parametrize("evaluation", ["narendra", "rms", "cusum"])
KINDS = pytest.mark.parametrize("kind", ["bank", "strong", "periodic"])


def test_residuals_and_levels_follow_their_definitions():
    sysf, Q, _, _ = design()
    bank = [fdi.vstack(Q[:2]), Q[2]]
    y, u = record(sysf, 100, fdi.Fault(0, start=20))
    r = scipy.signal.dlsim(fdi.vstack(Q).to_scipy(), np.hstack([y, u]))[1]
    norms = np.column_stack([np.hypot(*r[:, :2].T), abs(r[:, 2])])
    report = fdi.Monitor(bank, alpha=0.3, beta=2, gamma=0.7).run(y, u)
    assert_close(report.residuals, r)
    assert_close(
        report.levels, 0.3 * norms + scipy.signal.lfilter([0, 2], [1, -0.7], norms, axis=0)
    )
    assert (report.alarms == (report.levels >= 1)).all()
    rms = np.sqrt(scipy.signal.lfilter(np.ones(7) / 7, 1, norms**2, axis=0))
    assert_close(fdi.Monitor(bank, evaluation="rms", window=7).run(y, u).levels, rms)
    walk = np.cumsum(norms - 0.1, axis=0)
    cusum = walk - np.minimum(np.minimum.accumulate(walk), 0)
    assert_close(fdi.Monitor(bank, evaluation="cusum", drift=0.1).run(y, u).levels, cusum)


def test_a_periodic_filter_runs_as_it_simulates():
    sysf, Q, _, _ = design("periodic")
    y, u = record(sysf, 50)
    report = fdi.Monitor(Q, S).run(y, u)
    assert np.isnan(y).any()
    assert report.valid.all()
    np.testing.assert_allclose(
        report.residuals, np.hstack([q.simulate(np.hstack([y, u])) for q in Q]), atol=1e-10
    )


@METHODS
@KINDS
def test_step_equals_run(kind, evaluation):
    monitor = calibrated(kind, evaluation=evaluation, settling=2, recovery=1)
    y, u = record(design(kind)[0], 90, fdi.Fault(1, start=20))
    y[30:32, 0] = np.nan
    steps = [monitor.step(*sample) for sample in zip(y[:50], u[:50], strict=True)]
    report, monitor = monitor.run(y, u), pickle.loads(pickle.dumps(monitor))
    steps += [monitor.step(*sample) for sample in zip(y[50:], u[50:], strict=True)]
    for name in steps[0]._fields:
        np.testing.assert_array_equal([getattr(x, name) for x in steps], getattr(report, name))
    monitor.reset()
    np.testing.assert_array_equal(monitor.step(y[0], u[0]).residuals, report.residuals[0])


@pytest.mark.parametrize(
    ("kind", "evaluation"), [("bank", "narendra"), ("strong", "rms"), ("periodic", "cusum")]
)
def test_the_false_alarm_rate_holds_on_fresh_data(kind, evaluation):
    monitor = calibrated(kind, 1e-3, evaluation=evaluation)
    sysf = design(kind)[0]
    assert monitor.run(*record(sysf, 200_000)).detected.mean() == pytest.approx(1e-3, rel=0.03)
    assert 5e-4 < monitor.run(*record(sysf, 400_000, seed=1)).detected.mean() < 2e-3


def test_calibration_says_how_much_data_it_needs():
    sysf, Q, _, _ = design()
    monitor = fdi.Monitor(Q, S, gamma=0.99)
    with pytest.raises(ValueError, match=r"at least 10000 valid samples.* there are 500"):
        monitor.calibrate(*record(sysf, 500))
    assert (monitor.thresholds == 1).all()
    with pytest.warns(UserWarning, match="bursts"):
        monitor.calibrate(*record(sysf, 1000), false_alarm_rate=0.01)


@METHODS
def test_rounding_raises_no_alarm_after_noiseless_calibration(evaluation):
    sysf, Q, _, _ = design()
    monitor = fdi.Monitor(Q, S, evaluation=evaluation).calibrate(*record(sysf, 10_000, noise=0))
    report = monitor.run(*record(sysf, 2000, fdi.Fault(2, 1e-3, start=900), 1, 0))
    assert not report.alarms[:1800].any()
    assert report.fault[-1] == 2


@KINDS
@pytest.mark.parametrize("j", range(3))
def test_each_fault_is_named(kind, j):
    report = calibrated(kind).run(*record(design(kind)[0], 400, fdi.Fault(j, 3, start=100)))
    assert (report.fault[260:] == j).mean() > 0.9
    assert report.diagnosis == plant()[:, "faults"].input_names[j]
    first = next(x for x in report.events if x.faults == (j,) and x.start >= 100)
    assert first.start == 0.5 * first.samples[0] < 105


def test_simultaneous_faults():
    both = [fdi.Fault(0, 3, start=10), fdi.Fault(2, 3, start=30)]
    y, u = record(plant(), 120, both, noise=0)
    report = calibrated("strong").run(y, u)
    assert (report.fault[55], report.fault[-1]) == (0, -1)
    assert report.faults[-1].tolist() == [True, False, True]
    assert report.events[-1].label == "leak and <b>bias</b>"
    weak = calibrated().run(y, u)
    assert weak.detected[-1]
    assert (weak.fault[-1], weak.events[-1].kind) == (-1, "detected")


def test_equal_signatures_isolate_nothing():
    report = fdi.Monitor(np.eye(2), [[1, 1, 0], [0, 0, 1]], dt=1, alpha=1, beta=0).run(
        [[2, 0], [0, 2], [2, 2]]
    )
    assert report.fault.tolist() == [-1, 2, -1]


@METHODS
@KINDS
def test_bounded_noise_raises_no_alarm_and_small_faults_are_as_stated(kind, evaluation):
    sysf, Q, _, rows = design(kind)
    monitor = fdi.Monitor(Q, rows, sysf=sysf, evaluation=evaluation).bound_noise(0.01)
    noise = np.random.default_rng(0).choice([-0.01, 0.01], (5000, 4))
    assert not monitor.run(*record(sysf, 5000, noise=noise)).alarms.any()
    if kind != "periodic":
        one, every = monitor.smallest_faults()[1], monitor.smallest_faults(isolated=True)[1]
        sizes = 0.95 * one, 1.05 * one, 1.05 * every
        last = [monitor.run(*record(sysf, 900, fdi.Fault(1, x), noise=0)) for x in sizes]
        assert [x.detected[-1] for x in last] == [False, True, True]
        assert (last[2].fault[-1], last[2].smallest_faults[1]) == (1, one)


def test_the_noise_bound_is_tight():
    sysf = fdi.fdimodset(fdi.hstack([1, fdi.tf(1, [1, 0.5], 1)]), faults=0, noise=1)
    monitor = fdi.Monitor(1.0, sysf=sysf, alpha=1, beta=0).bound_noise(3)
    assert monitor.thresholds == pytest.approx([6])


def test_missing_samples_neither_poison_nor_pass():
    monitor, (y, u) = calibrated(recovery=10), record(plant(), 300, seed=2)
    clean = monitor.run(y, u)
    y[100, 1], u[101, 0] = np.nan, np.inf
    report = monitor.run(y, u)
    assert np.flatnonzero(report.missing).tolist() == [100, 101]
    assert np.flatnonzero(~report.valid).tolist() == list(range(100, 122))
    assert report.alarms[100].all()
    assert np.isnan(report.residuals[100]).all()
    assert not report.detected[100:122].any()
    assert (report.fault[100:122] == -1).all()
    assert_close(report.residuals[200:], clean.residuals[200:])
    assert ("missing", range(100, 102)) in [(x.kind, x.samples) for x in report.events]


def test_operating_point_and_settling():
    sysf, Q, _, _ = design()
    y, u = (x[50:] for x in record(sysf, 200, noise=0))
    y0, u0 = np.arange(4) + 100, [7, -7]
    assert fdi.Monitor(Q, S, thresholds=1e-4, y0=y0, u0=u0).run(y + y0, u + u0).alarms.any()
    report = fdi.Monitor(Q, S, thresholds=1e-4, y0=y0, u0=u0, settling=20).run(y + y0, u + u0)
    assert not report.alarms.any()
    assert report.valid.argmax() == 40


def test_frames_are_matched_by_name():
    monitor, (y, u) = calibrated(), record(plant(), 60, fdi.Fault(0, 3, start=10))
    stamps = pd.date_range("2024-01-01", periods=60, freq="500ms")
    frame = (
        pd.DataFrame(np.hstack([y, u]), stamps, OUTPUTS + CONTROLS).iloc[:, ::-1].assign(note="x")
    )
    expected = monitor.run(y, u)
    for report in (monitor.run(frame), monitor.run(frame, frame), monitor.run(frame[OUTPUTS], u)):
        assert (report.residuals == expected.residuals).all()
        assert report.events[-1].start == stamps[expected.events[-1].samples[0]]
    assert (monitor.step(frame.iloc[0]).residuals == expected.residuals[0]).all()
    with pytest.raises(ValueError, match=r"each of \['b'\] once"):
        monitor.run(frame.drop(columns="b"))
    with pytest.warns(UserWarning, match="uneven"):
        monitor.run(frame.drop(stamps[5]))
    nullable = frame[OUTPUTS + CONTROLS].astype("Float64")
    nullable.iloc[3, 0] = pd.NA
    assert monitor.run(nullable).missing[3]


def test_a_continuous_filter_needs_a_sample_time_and_leaks():
    sysf = plant(0)
    Q = fdi.efdisyn(sysf, SFDI=S).Q
    with pytest.raises(ValueError, match="dt must give"):
        fdi.Monitor(Q, S)
    with pytest.warns(UserWarning, match=r"times as strongly .*design Q on c2d\(sysf, 0"):
        coarse, fine = (fdi.Monitor(Q, S, sysf=sysf, dt=dt).leak for dt in (0.1, 0.01))
    assert 1e-8 < fine < coarse / 5
    assert fdi.Monitor(design()[1], S, sysf=plant()).leak < 1e-10


def test_model_detection():
    sysm, u = models(), np.random.default_rng(0).normal(1, 0.2, 20_000)
    monitor = fdi.Monitor(fdi.emdsyn(sysm).Q, model_detection=True, settling=5)
    logs = [fdi.simulate(g, u, noise=0.01, seed=k)[:2] for k, g in enumerate(sysm)]
    for k, log in enumerate(logs):
        monitor.calibrate(*log, false_alarm_rate=0.01, model=k)
    for k, log in enumerate(logs):
        report = monitor.run(*log)
        assert (report.model[10:] == k).mean() == pytest.approx(0.99, abs=1e-3)
        assert (report.closest[10:] == k).all()
    trials = fdi.monte_carlo(monitor, sysm, u[:100], noise=0.01, runs=5)
    assert (trials.confusion == 5 * np.eye(3, 5)).all()


def test_models_have_names(tmp_path):
    sysm, names = models(), ("new", "worn", "broken")
    first = fdi.Monitor(fdi.emdsyn(sysm).Q, model_detection=True, names=np.array(names), settling=5)
    logs = [fdi.simulate(g, 1, noise=0.01, samples=3000, seed=k) for k, g in enumerate(sysm)]
    for name, log in zip(names, logs, strict=True):
        first.calibrate(log, false_alarm_rate=0.05, model=name)
    first.save(tmp_path / "named.npz")
    for monitor in (
        first,
        fdi.load_monitor(tmp_path / "named.npz"),
        pickle.loads(pickle.dumps(first)),
    ):
        report = monitor.run(logs[1])
        assert "new, worn, broken" in repr(monitor)
        assert (report.names, report.diagnosis) == (names, "worn")
        assert report.level_names[2] == "misfit of broken"
        assert "worn" in {event.label for event in report.events}
    trials = fdi.monte_carlo(first, sysm, 1, noise=0.01, samples=100, runs=2)
    assert trials.cases == trials.verdicts[:3] == names


def test_names_replace_those_of_the_faults():
    sysf, Q, _, _ = design()
    monitor = fdi.Monitor(Q, S, sysf=sysf, names=["a", "b", "c"], thresholds=1)
    assert monitor.run(*record(sysf, 300, fdi.Fault(1, 100, 20))).diagnosis == "b"


@pytest.mark.parametrize(
    ("names", "error", "message"),
    [
        ("abc", TypeError, "a str for each model, not str"),
        ({"a", "b", "c"}, TypeError, "not set"),
        (3, TypeError, "not int"),
        (["a", "b", 3], TypeError, "but holds 3"),
        (["a", "b"], ValueError, "2 names, but the monitor knows 3 models"),
        (["a", "b", "a"], ValueError, "repeated"),
        (["a", "b", ""], ValueError, "empty"),
    ],
)
def test_bad_names_are_refused(names, error, message):
    with pytest.raises(error, match=message):
        fdi.Monitor([fdi.dss([[1, -1]], dt=1)] * 3, model_detection=True, names=names)


def test_monte_carlo():
    monitor = calibrated()
    faults = [fdi.Fault(0, 3, 20), fdi.Fault("jam", 0.1, 20, shape="ramp"), fdi.Fault(2, 1e-6, 20)]
    first, second = (
        fdi.monte_carlo(monitor, plant(), 1, noise=0.01, samples=300, faults=faults, runs=20)
        for _ in range(2)
    )
    assert first.confusion.tolist() == [
        [20, 0, 0, 0, 0],
        [0, 20, 0, 0, 0],
        [0, 0, 0, 0, 20],
        [0, 0, 0, 0, 20],
    ]
    np.testing.assert_array_equal(first.isolation_delays, second.isolation_delays)
    assert (first.detection_delays[:2] <= first.isolation_delays[:2]).all()
    assert np.median(first.detection_delays[0]) < np.median(first.detection_delays[1])
    assert 0.003 < first.false_alarm_rate < 0.03


def test_displays_escape_names():
    sysf, monitor = plant(), calibrated()
    report = monitor.run(*record(sysf, 60, fdi.Fault(2, 3)))
    trials = fdi.monte_carlo(monitor, sysf, samples=9, runs=1)
    info = fdi.efdsyn(sysf[:, ["controls", "<b>bias</b>"]]).info
    for value in (sysf, design("periodic")[0], monitor, report, trials, info, info.verification):
        assert "&lt;b&gt;bias" in value._repr_html_()
        assert "<b>bias" not in value._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda Q: fdi.Monitor(Q, S[:2]), "2 rows, but there are 3 filters"),
        (lambda Q: fdi.Monitor([Q[0], None]), r"Q\[1\] is None"),
        (lambda Q: fdi.Monitor(Q, window=5), "belongs to evaluation='rms'"),
        (lambda Q: fdi.Monitor(Q, thresholds=[1, 2]), "each of the 3 filters"),
        (lambda Q: fdi.Monitor(Q, dt=1), "has dt = 0.5"),
        (lambda Q: fdi.Monitor(fdi.tf(1, [1, -2], 1)), "unstable pole in Q"),
        (lambda Q: fdi.Monitor(Q).run(np.ones((4, 9)), np.ones((9, 2))), "along axis 0 and 4 col"),
        (lambda Q: fdi.Monitor(Q).run(np.ones((8, 4)), np.ones((9, 2))), "8 samples"),
        (lambda Q: fdi.Monitor(Q).run(np.ones((8, 4))), "u is needed"),
        (lambda Q: fdi.Monitor(Q).bound_noise(1), "R or sysf"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(design()[1])


def test_an_empty_log():
    report = calibrated().run(np.zeros((0, 4)), np.zeros((0, 2)))
    assert (report.alarms.shape, report.events, report.diagnosis) == ((0, 3), (), None)


def test_by_default_a_gap_changes_no_verdict():
    monitor = calibrated(rate=1e-3)
    y, u = record(plant(), 300, fdi.Fault(1, 3, start=70), noise=0)
    expected = monitor.run(y, u).fault
    y[[50, 200], 0], expected[[50, 200]] = np.nan, -1
    assert (monitor.run(y, u).fault == expected).all()


def frame_of(y, u, index=None):
    return pd.DataFrame(np.hstack([y, u]), index, OUTPUTS + CONTROLS)


def test_the_index_gives_the_times_and_is_checked():
    monitor, log = calibrated(), record(plant(), 4)
    local = pd.date_range("2024-06-01 12:00", periods=4, freq="500ms", tz="Europe/Berlin")
    assert monitor.run(frame_of(*log, local)).time[0] == np.datetime64("2024-06-01T12:00")
    assert monitor.run(frame_of(*log, local - local[0])).time.tolist() == [0, 0.5, 1, 1.5]
    assert monitor.run(frame_of(*log)[2:]).time.tolist() == [1, 1.5]
    with pytest.warns(UserWarning, match="steps of 1 s, but the model has dt = 0.5"):
        monitor.run(frame_of(*log, local)[::2])


def test_filters_without_groups_or_names():
    sysf, Q, _, _ = design()
    y, u = record(sysf, 20)
    expected, frame = fdi.Monitor(Q).run(y, u).residuals, frame_of(y, u).iloc[:, ::-1]
    named = [q.to_control() for q in Q]
    bare = fdi.Monitor([q.to_scipy() for q in Q], sysf=sysf)
    for monitor in (fdi.Monitor(named), bare):
        assert_close(monitor.run(frame.iloc[:, 2:], frame.iloc[:, :2]).residuals, expected)
    shifted = fdi.Monitor(named, y0=np.ones(4), u0=[2, 2])
    assert_close(shifted.run(y + 1, u + 2).residuals, expected)
    with pytest.raises(ValueError, match="another sequence"):
        fdi.Monitor([named[0], Q[1][:, ::-1].to_control()])


def test_warnings_of_a_monitor_that_would_mislead():
    sysf, Q, R, _ = design()
    with pytest.warns(UserWarning, match="does not see fault"):
        fdi.Monitor(Q, S[::-1], R=R)
    y, u = record(sysf, 300)
    y[::10] = np.nan
    with pytest.warns(UserWarning, match="only 0 of 300 samples were evaluated"):
        assert "270 not evaluated" in repr(fdi.Monitor(Q, recovery=10).run(y, u))
    with pytest.warns(UserWarning, match="so slow"):
        fdi.Monitor(fdi.tf(1, [1, -0.999], 1)).run([0, np.nan])


def test_an_overload_is_a_missing_sample():
    assert fdi.Monitor(1.0, dt=1).run([0, 9.9e37, 0, 0]).alarms.ravel().tolist() == [0, 1, 0, 0]


def test_a_large_operating_point_leaves_the_thresholds():
    y = np.random.default_rng(0).normal(0, 1e-3, 100_000)
    near, far = (fdi.Monitor(1.0, dt=1, y0=x).calibrate(y + x).thresholds for x in (0, 6.4e6))
    assert far == pytest.approx(near, rel=1e-4)
