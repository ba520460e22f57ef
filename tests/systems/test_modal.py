import numpy as np
import pytest

from pyfditools.systems import modal
from pyfditools.systems.cayley import from_continuous
from pyfditools.systems.norms import linf_norm
from pyfditools.systems.realization import Realization


def stable(seed, outputs=2, inputs=2, decay=0.3):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((5, 5))
    a -= (np.linalg.eigvals(a).real.max() + decay) * np.eye(5)
    b, c, d = map(rng.standard_normal, [(5, inputs), (outputs, 5), (outputs, inputs)])
    return Realization(a, b, c, seed % 3 * d)


JORDAN = Realization(np.eye(3, k=1) - np.eye(3), np.eye(3, 1, -2), np.eye(1, 3), np.zeros((1, 1)))


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_peaks_agree_with_the_general_method(dt):
    shapes = [(1, 1, 1e-4), (1, 3, 1.0), (4, 2, 0.01), (3, 3, 5.0)]
    systems = [stable(seed, *shape) for shape in shapes for seed in range(6)] + [JORDAN]
    systems = [from_continuous(g, dt) for g in systems] + [Realization.static(np.eye(2), dt)]
    for g, peak in zip(systems, modal.stable_peaks(systems), strict=True):
        assert peak == pytest.approx(linf_norm(g), rel=1e-3, abs=1e-3)
        assert peak.gain == pytest.approx(linf_norm(g).gain, rel=1e-8)
        assert peak.gain == pytest.approx(modal.stable_peaks([g])[0].gain, rel=1e-13)


def test_a_level_below_the_peak_is_not_confirmed():
    systems = [stable(seed) for seed in range(9)]
    stack, peaks = modal._Stack.of(systems), np.array([linf_norm(g).gain for g in systems])
    assert stack.stays_below(peaks * (1 + 1e-7)).all()
    assert not stack.stays_below(peaks * (1 - 1e-7)).any()


def test_hidden_and_repeated_modes_are_not_clearly_minimal():
    g = stable(0)
    assert modal.is_clearly_minimal(g)
    for doubtful in (g + g, g + stable(1).scaled(0.0), (g + stable(1).scaled(0.0)).dual, JORDAN):
        assert not modal.is_clearly_minimal(doubtful)
