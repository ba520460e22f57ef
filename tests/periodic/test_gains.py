import numpy as np
import pytest
from support import assert_close

import pyfditools as fdi
from pyfditools.periodic import equations, gains
from pyfditools.periodic.system import cycle_of


def plant(size):
    rng = np.random.default_rng(0)
    a, b, c, d = (rng.normal(size=(3, *shape)) for shape in ((3, 3), (3, 2), (2, 3), (2, 2)))
    return fdi.periodic.pss(size * a, b, c, d)


@pytest.mark.parametrize("size", [0.3, 2], ids=["stable", "unstable"])
def test_gains_are_those_of_the_lifted_system(size, monkeypatch):
    monkeypatch.setattr(gains, "_MOST_ENTRIES", 24)
    g, angles = plant(size), np.linspace(0, 3, 5)
    values = fdi.periodic.lift(g)(np.exp(1j * angles))
    expected = [np.linalg.norm(x, 2, axis=(1, 2)).max() for x in (values[..., 1::2], values)]
    assert_close(gains.peak_gains(cycle_of(g), [[1], [0, 1], []], angles), [*expected, 0])
    waves = np.exp(1j * np.outer(angles / 3, [0, 0, 1, 1, 2, 2]))[:, :, None]
    steady = values @ (waves * np.tile(np.eye(2), (3, 1))) / waves
    assert_close(gains.harmonics(cycle_of(g), angles / 3), steady.reshape(5, 3, 2, 2))


def test_riccati_maps_compose():
    rng = np.random.default_rng(0)
    a, roots = rng.normal(size=(2, 3, 3)), rng.normal(size=(5, 3, 3))
    squares = roots @ roots.mT
    outer, inner = map(equations.RiccatiMap, a, -squares[:2], squares[2:4])

    def image(f, x):
        return f.h + f.a.T @ x @ np.linalg.solve(np.eye(3) - f.g @ x, f.a)

    assert_close(image(outer.after(inner), squares[4]), image(outer, image(inner, squares[4])))


@pytest.mark.parametrize("seed", range(20))
def test_a_flat_gain_is_not_overstated_once_the_krylov_space_is_exhausted(seed):
    rng = np.random.default_rng(seed)
    rows = np.linalg.qr(rng.normal(size=(2, 3, 3))).Q[:, :2]  # [A B; C D] of a co-inner system
    g = fdi.periodic.pss(rows[:, :1, :1], rows[:, :1, 1:], rows[:, 1:, :1], rows[:, 1:, 1:])
    assert gains.peak_gains(cycle_of(g), [[0, 1]]) == pytest.approx(1, abs=1e-9)
