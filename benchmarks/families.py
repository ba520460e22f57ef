"""The families of plants, and a measure of decoupling that uses only NumPy and SciPy."""

import numpy as np
import scipy.linalg

import pyfditools as fdi

GROUPS = {"controls": [0, 1, 2], "disturbances": [3, 4], "faults": [5, 6, 7], "noise": [8, 9]}


def dense(n, p=8, seed=0, shift=-1.5):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(n, n)) / np.sqrt(n) + shift * np.eye(n)
    return fdi.fdimodset(fdi.dss(a, rng.normal(size=(n, 10)), rng.normal(size=(p, n))), **GROUPS)


def unstable(n, seed=0):
    """About a tenth of the poles are unstable."""
    return dense(n, seed=seed, shift=-0.7)


def stiff(n, seed=0):
    """Time constants over six decades, in coordinates that mix them all."""
    rng = np.random.default_rng(seed)
    z = np.linalg.qr(rng.normal(size=(n, n)))[0]
    speeds = np.logspace(-3, 3, n)
    b = z @ (speeds[:, None] * rng.normal(size=(n, 10)))
    return fdi.fdimodset(fdi.dss(-z * speeds @ z.T, b, rng.normal(size=(8, n))), **GROUPS)


def chain(k):
    return fdi.fdimodset(
        fdi.plants.mass_spring_chain(k), controls=0, disturbances=1, faults=0, faults_sen=range(4)
    )


def descriptor(g, seed=0):
    """The same plant with a dense E and one algebraic state."""
    rng, n = np.random.default_rng(seed), g.order + 1
    q, z = (np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.5, 2, n) for _ in range(2))
    a, e = scipy.linalg.block_diag(g.A, -1), np.diag([1.0] * g.order + [0])
    a[-1, 0] = 1
    b, c = np.pad(g.B, ((0, 1), (0, 0))), np.pad(g.C, ((0, 0), (0, 1)))
    c[:, 0], c[:, -1] = c[:, 0] / 2, c[:, 0] / 2
    return fdi.dss(q @ a @ z, q @ b, c @ z, g.D, q @ e @ z, g.dt, input_groups=g.input_groups)


class Units:
    """Random units for the states, outputs and inputs (10^+-6), and for time (10^+-3)."""

    def __init__(self, g, seed, fixed=()):
        rng = np.random.default_rng(seed)
        self.x, self.y, self.u = (10 ** rng.uniform(-6, 6, k) for k in (g.order, *g.shape))
        self.u[inputs(g, *fixed)] = 1
        self.time = 1 if g.dt else 10 ** rng.uniform(-3, 3)

    def plant(self, g):
        x, y = self.x[:, None], self.y[:, None]
        a, b = self.time * x * g.A / self.x, self.time * x * g.B * self.u
        return fdi.dss(
            a, b, y * g.C / self.x, y * g.D * self.u, dt=g.dt, input_groups=g.input_groups
        )

    def original_filter(self, q, g):
        units = (
            np.r_[self.y, self.u[inputs(g, "controls")]]
            ** np.r_[np.ones(len(self.y)), -np.ones(len(inputs(g, "controls")))]
        )
        return fdi.dss(q.A / self.time, q.B * units / self.time, q.C, q.D * units, dt=q.dt)


def inputs(g, *groups):
    return [j for name in groups for j in g.input_groups.get(name, ())]


def values(g, points):
    if g.order < 50:
        e = np.eye(g.order) if g.E is None else g.E
        return g.C @ np.linalg.solve(points[:, None, None] * e - g.A, g.B[None]) + g.D
    if g.E is None:
        a, z = scipy.linalg.rsf2csf(*scipy.linalg.schur(g.A))
        e, q = np.eye(g.order), z
    else:
        a, e, q, z = scipy.linalg.qz(g.A, g.E, output="complex")
    b, c = q.conj().T @ g.B, g.C @ z
    return np.array(
        [c @ scipy.linalg.solve_triangular(x * e - a, b, check_finite=False) + g.D for x in points]
    )


class Judge:
    """Leak to fault: the largest peak that should vanish over the smallest that should not.

    Each is relative to the peak of that column of [G; I 0]. Give it the plant in its first units.
    """

    def __init__(self, g):
        poles = np.linalg.eigvals(g.A) if g.E is None else scipy.linalg.eigvals(g.A, g.E)
        poles = poles[abs(poles) < 1e8]
        rates = np.log(poles) if g.dt else poles
        speeds = abs(rates)[abs(rates) > 1e-9]
        omega = np.geomspace(speeds.min() / 100, 3.14 if g.dt else speeds.max() * 100, 97)
        omega = np.r_[omega, rates.imag[rates.imag > 3 * abs(rates.real)]]
        self.plant, self.points = g, np.exp(1j * omega) if g.dt else 1j * omega
        feed = np.eye(g.shape[1])[inputs(g, "controls")]
        self.signals = np.hstack([values(g, self.points), np.tile(feed, (len(omega), 1, 1))])

    def __call__(self, q, row=None):
        poles = np.linalg.eigvals(q.A)
        if not (abs(poles) < 1 if q.dt else poles.real < 0).all():
            return np.inf
        response = values(q, self.points)
        response /= abs(response).max(axis=(0, 2), keepdims=True)  # residuals have units too
        peaks = [np.linalg.norm(x, axis=1).max(0) for x in (response @ self.signals, self.signals)]
        gains, faults = peaks[0] / peaks[1], np.array(inputs(self.plant, "faults"))
        row = np.ones(len(faults), bool) if row is None else np.array(row, bool)
        return (
            gains[[*inputs(self.plant, "controls", "disturbances"), *faults[~row]]].max()
            / gains[faults[row]].min()
        )
