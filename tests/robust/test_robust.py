import numpy as np
import pytest
import scipy.integrate
from support import (
    assert_close,
    assert_internal_form,
    at,
    best_on_grid,
    boundary,
    dense_plant,
    driven,
    gains,
    leak_to_fault,
    noisy_plant,
    peak,
    random_system,
    rescale,
    response,
)

import pyfditools as fdi
from pyfditools.robust import detection, minimax, search

DOMAINS = pytest.mark.parametrize("dt", [0, 0.5])


def family(dt, seed=0, **options):
    g = noisy_plant(seed, dt, n=3, p=4, noise=1, **options)
    return [
        fdi.dss(g.A * k, g.B * k**2, g.C, g.D, dt=dt, input_groups=g.input_groups)
        for k in (0.85, 1, 1.1)
    ]


def error(q, g, reference=None):
    def values(points):
        result = at(q, points) @ driven(g, points)
        result[:, :, 2:4] -= np.eye(2) if reference is None else at(reference, points)
        return result

    return values


@DOMAINS
def test_a_higher_order_is_never_worse_and_figures_are_true(dt):
    models, worst = family(dt), []
    for order in range(4):
        Q, R, info = fdi.rmmsyn(models, np.eye(2), order=order)
        assert Q.order == order
        assert_close(info.errors, [peak(error(Q, g), dt) for g in models], 1e-6)
        worst.append(info.error)
    assert worst == sorted(worst, reverse=True)
    assert worst[-1] < 0.99 * worst[0]
    assert info.verification
    for r, g in zip(R, models, strict=True):
        assert_internal_form(Q, r, g)


@DOMAINS
def test_the_fit_is_optimal_for_its_poles(dt):
    models, points, pole = family(dt, faults=1), boundary(dt, 300), 0.4 if dt else -2.0
    signals = np.concatenate([driven(g, points) for g in models]).transpose(0, 2, 1)
    lag = np.tile(1 / (points - pole), 3)[:, None, None]
    target = np.tile(np.eye(4)[2], (len(signals), 1))
    low, high = best_on_grid(np.concatenate([signals, lag * signals], axis=2), target, 400)
    Q, _, info = fdi.rmmsyn(models, 1.0, order=1, poles=[pole])
    assert_close(Q.poles(), pole)
    assert low <= info.error <= 1.005 * high


@DOMAINS
def test_h2_error(dt):
    models = family(dt)
    reference = np.eye(2) * fdi.tf(0.5, [1, -0.5 if dt else 0.5], dt)
    Q, _, info = fdi.rmmsyn(models, reference, order=2, H2syn=True)
    for g, found in zip(models, info.errors, strict=True):
        values = error(Q, g, reference)
        energy, _ = scipy.integrate.quad(
            lambda w, f=values: (abs(f(np.array([np.exp(1j * w) if dt else 1j * w]))) ** 2).sum(),
            0,
            np.pi if dt else np.inf,
        )
        assert found == pytest.approx(np.sqrt(energy / np.pi), rel=1e-6)
    other = fdi.rmmsyn(models, reference, order=2).R
    target = fdi.hstack([np.zeros((2, 2)), reference, np.zeros((2, 1))])
    assert info.error < max((r - target).norm(2) for r in other)


def test_an_infinite_h2_error_is_refused():
    models = [fdi.fdimodset([[1.0, 1]], faults=0, noise=1)]
    with pytest.raises(fdi.NoSolutionError, match="strictly proper"):
        fdi.rmmsyn(models, 1.0, order=1, H2syn=True)
    info = fdi.rmmsyn(models, 1.0, order=0, H2syn=True, band=(0, np.pi)).info
    assert info.error == pytest.approx(0.5**0.5)


@DOMAINS
def test_band_and_weight(dt):
    models, omega = family(dt), np.linspace(0.2, 0.6, 400)
    points = np.exp(1j * omega * dt) if dt else 1j * omega
    plain = fdi.rmmsyn(models, np.eye(2), order=0).Q
    Q, _, info = fdi.rmmsyn(models, np.eye(2), order=0, band=(0.2, 0.6))
    assert_close(info.errors, [gains(error(Q, g)(points)).max() for g in models], 1e-5)
    assert info.error < 0.99 * max(gains(error(plain, g)(points)).max() for g in models)
    weight = fdi.tf(0.1, [1, -0.9 if dt else 0.1], dt)
    Q, _, info = fdi.rmmsyn(models, np.eye(2), order=0, weight=weight)
    weighted = [
        max(peak(lambda s, q=q, g=g: at(weight, s) * error(q, g)(s), dt) for g in models)
        for q in (Q, plain)
    ]
    assert info.error == pytest.approx(weighted[0], rel=1e-6)
    assert weighted[0] < 0.99 * weighted[1]


def test_units_of_states_outputs_and_time_do_not_matter():
    models = family(0)
    scaled = [rescale(g, np.random.default_rng(1)) for g in models]
    others = [
        fdi.dss(g.A, g.B / u, g.C, g.D / u, input_groups=g.input_groups) for g, _, u, _ in scaled
    ]
    errors = [fdi.rmmsyn(x, np.eye(2), order=1).info.error for x in (models, others)]
    assert errors[0] == pytest.approx(errors[1], rel=0.01)


@DOMAINS
def test_detection_figures_are_true_and_grow_with_the_order(dt):
    models, gaps = family(dt), []
    for order in range(3):
        Q, _, info = fdi.rfdsyn(models, order=order, sdeg=0.6 if dt else -0.7)
        gaps.append(info.gap)
    assert gaps == sorted(gaps)
    assert (abs(Q.poles()) <= 0.6 + 1e-9 if dt else Q.poles().real <= -0.7 + 1e-9).all()
    weakest = [
        min(peak(lambda s, g=g, j=j: response(Q, g, "faults")(s)[:, :, [j]], dt) for j in (0, 1))
        for g in models
    ]
    assert_close(info.gains, weakest, 1e-6)
    assert min(weakest) == pytest.approx(1)
    assert_close(info.noise, [peak(response(Q, g, "noise"), dt) for g in models], 1e-6)
    assert_close(
        info.leaks, [peak(response(Q, g, "controls", "disturbances"), dt) for g in models], 1e-6
    )
    both = [peak(response(Q, g, "controls", "disturbances", "noise"), dt) for g in models]
    assert info.gap == pytest.approx(1 / max(both), rel=1e-6)


def test_a_bank_with_constant_faults():
    models, seen = family(0), []
    Q, R, info = fdi.rfdsyn(
        models, order=1, SFDI=np.eye(2), FDFreq=0, progress=lambda *x: seen.append(x)
    )
    assert (len(Q), info.gains.shape, seen) == (2, (2, 3), [(1, 2), (2, 2)])
    for i, forms in enumerate(R):
        steady = np.array([abs(r[:, "faults"](0))[0] for r in forms])
        assert steady[:, i].min() == pytest.approx(1)
        assert steady[:, 1 - i].max() <= 1 / info.gap[i] < 1


@pytest.mark.parametrize("kind", ["standard", "singular", "nonminimal"])
@DOMAINS
def test_one_plant_is_decoupled_exactly_where_the_order_allows(dt, kind):
    g = random_system(np.random.default_rng(0), 3, 3, 4, dt, kind, stable=True)
    sysf = fdi.fdimodset(g, c=0, d=1, f=[2, 3])
    Q, R, _ = fdi.rfdsyn(sysf, order=2)
    assert leak_to_fault(Q, sysf) < 1e-10
    assert_internal_form(Q, R, sysf)


def test_a_large_plant_needs_only_a_low_order():
    sysf = dense_plant(100, 8)
    assert leak_to_fault(fdi.rfdsyn(sysf, order=8).Q, sysf) < 1e-8


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (fdi.fdimodset(fdi.tf(1, [1, -1]), faults=0), {}, "pole 1; pass the closed loop"),
        ([fdi.fdimodset(1.0, faults=0), fdi.fdimodset(1.0, c=0, f=0)], {}, r"models\[1\] has"),
        (fdi.tf(1, [1, 1]), {}, "fdimodset"),
        (family(0), {"poles": [-1, -2]}, "order is 1"),
        (family(0), {"band": (2, 1)}, "low < high"),
        (family(0.5), {"band": (7, 8)}, "Nyquist"),
        (family(0), {"weight": np.eye(2)}, "scalar"),
    ],
)
def test_bad_input(models, options, message):
    with pytest.raises(ValueError, match=message):
        fdi.rfdsyn(models, order=1, **options)


def test_an_invisible_fault_is_named():
    models = [fdi.fdimodset([[1.0, k]], faults=[0, 1]) for k in (1, 0)]
    with pytest.raises(fdi.NoSolutionError, match="fault 1 cannot be detected: in model 1"):
        fdi.rfdsyn(models, order=0)


def test_a_direction_without_leak_gets_no_needless_gain():
    """y1 - y2 / 2 shows the sensor fault alone, so any multiple of it leaves the gap as it is."""
    plants = [fdi.dss(-k, 1, [1, 2]) for k in (0.8, 1.0, 1.2)]
    models = fdi.fdimodset(plants, controls=0, faults=0, faults_sen=0)
    Q, _, info = fdi.rfdsyn(models, order=1, FDFreq=0)
    assert info.gap > 3.9
    assert Q.norm(np.inf) < 100


@pytest.mark.parametrize("rows", [1, 3])
def test_the_curvature_of_the_smoothed_peak(rows, monkeypatch):
    monkeypatch.setattr(minimax, "_MINOR_SHARE", 0)
    rng = np.random.default_rng(0)
    jacobians = rng.normal(size=(rows, 5, 4, 2, 2)) @ [1, 1j]
    offsets = 3 + rng.normal(size=(5, rows, 4, 2)) @ [1, 1j]

    def smoothed(z):
        moved = np.einsum("rkcn,rn->krc", jacobians, z.reshape(rows, 2))
        return minimax.SoftPeak(offsets + moved, 2)

    def slope(z):
        here = smoothed(z)
        return np.exp(here.value) * np.einsum("rkcn,krc->rn", jacobians, here.gradient().conj())

    steps, here = 1e-5 * np.eye(2 * rows), smoothed(np.zeros(2 * rows))
    expected = np.array([(slope(h) - slope(-h)).real.ravel() / 2e-5 for h in steps])
    assert_close(here.curvature(list(jacobians)) * np.exp(here.value), expected, 1e-6)


@pytest.mark.parametrize("strong", [False, True])
def test_the_smoothed_ratio_and_its_derivatives(strong, monkeypatch):
    monkeypatch.setattr(minimax, "_MINOR_SHARE", 0)
    rng = np.random.default_rng(0)
    leaks, faults = (rng.normal(size=(*shape, 4, 2)) @ [1, 1j] for shape in ((5, 3), (2, 6)))
    z, ridge, inner = rng.normal(size=4), rng.random(4), -4 if strong else 4
    objective = minimax.soft_ratio(leaks, faults, ridge, strong)

    def value(x):
        leak = np.linalg.norm((abs(leaks @ x) ** 2).sum(axis=1), 4) + ridge @ x**2
        return np.log(leak / np.linalg.norm(np.linalg.norm(abs(faults @ x) ** 2, inner, 1), -4))

    here, steps, along = objective(z, 4), 1e-5 * np.eye(4), np.outer(z, z) / (z @ z)
    assert_close(here.value, value(z))
    assert_close(here.slope(), [(value(z + h) - value(z - h)) / 2e-5 for h in steps], 1e-6)
    bends = [(objective(z + h, 4).slope() - objective(z - h, 4).slope()) / 2e-5 for h in steps]
    across = np.eye(4) - along
    assert_close(here.curvature(), across @ bends @ across + along, 1e-6)


@pytest.mark.parametrize(
    "design",
    [
        lambda models: fdi.rmmsyn(models, np.eye(2), order=1, poles=[-1]).info.error,
        lambda models: fdi.rfdsyn(models, order=1, poles=[-1], FDFreq=0).info.gap,
    ],
)
def test_active_sets_lose_nothing(design, monkeypatch):
    g, rng = family(0)[1], np.random.default_rng(0)
    models = [
        fdi.dss(g.A, g.B * rng.uniform(0.7, 1.3, g.B.shape), g.C, g.D, input_groups=g.input_groups)
        for _ in range(9)
    ]
    found = design(models)
    monkeypatch.setattr(search, "_FIRST_MODELS", len(models))
    monkeypatch.setattr(search, "_STRIDE", 1)
    assert found == pytest.approx(design(models), rel=1e-3)


def test_growing_ends_when_poles_no_longer_help():
    models = [fdi.fdimodset(k, controls=0, faults_sen=0) for k in (1.9, 2.1)]
    seen = []
    Q, _, info = fdi.rfdsyn(models, order=30, progress=lambda *x: seen.append(x))
    assert (Q.order, seen[-1]) == (30, (31, 31))
    assert len(seen) <= detection._PATIENCE + 3
    assert info.gap >= fdi.rfdsyn(models, order=0).info.gap > 9.99


def test_progress_moves_within_one_design():
    models, seen = family(0), []
    fdi.rmmsyn(models, np.eye(2), order=2, poles=[-1, -2], progress=lambda *x: seen.append(x))
    fdi.rfdsyn(models, order=2, progress=lambda *x: seen.append(x))
    assert seen == 2 * [(1, 3), (2, 3), (3, 3)]
    with pytest.raises(TypeError, match="progress"):
        fdi.rmmsyn(models, np.eye(2), order=0, progress=1.5)
