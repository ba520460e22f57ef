"""Coprime factorizations with a stable or an inner denominator (Varga, 1998)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _arguments as arguments
from ..._arguments import Array, Flag, Tolerance
from ..._errors import AccuracyWarning, warn
from ..._kernels.entry import documented, public
from ..._storage import stored
from ...pencils import ranks, regions
from ...pencils.dislocation import Dislocation, Placement, Rule
from ...pencils.kronecker import Levels
from ...pencils.regions import Dynamics
from ...pencils.schur import eigenvalues, four_block_form, infinite_first_form
from ...systems.balancing import balance, rescaled, with_even_gains
from ...systems.realization import Realization
from ...systems.reduction import irreducible
from ...systems.response import Response, values_at
from ...systems.stability import require_off_boundary
from ...systems.system import System, SystemLike, as_system, realization_of
from ..accuracy import identity_error, product_error, require_accurate, verified
from ..sides import LEFT, RIGHT, SHARED, Side
from ..spaces.staircase_basis import with_identity

# The threshold for rows of B once a reduction has found every mode to be controllable.
_CONTROLLABLE = 1e-300
# A relative feedback gain above this costs enough digits to be warned of.
_LARGE_GAIN = 1e4

_TEXTS = SHARED | {
    "tolmin": """
        tolmin : float, optional
            A mode that the balanced inputs reach, or the outputs see, by less than this is deleted
            first. The default, 0, chooses the threshold.
        """,
    "dynamics": """
        smarg : float, optional
            Poles with a real part (in discrete time, modulus) above this are moved, as are infinite
            ones. By default, those that are not stable by 1.5e-8.
        sdeg : float, optional
            The real part (modulus) they get. The default is `smarg` if given, else -0.05 (0.95).
        poles : array_like, optional
            Stable, self-conjugate targets, used before `sdeg`.
        """,
    "orders": """
        mindeg : bool, optional
            Give M its least order, and not the states of N.
        mininf : bool, optional
            Remove the non-dynamic modes from both factors.
        """,
    "factors": """
        Returns
        -------
        sysn, sysm : System
            N and M.
        """,
    "boundary": """
        Raises
        ------
        NoSolutionError
            If G has a pole on the stability boundary, or in continuous time at infinity.
        """,
    "method": """
        Notes
        -----
        Recursive pole dislocation in a generalized Schur form. See A. Varga, Computation of coprime
        factorizations of rational matrices, Linear Algebra and its Applications 271, 1998.
        """,
}


class Factors(NamedTuple):
    """G = N M^-1, held as [M; N].

    The states come in the sequence: non-dynamic, left alone, moved.
    """

    joint: Realization
    nondynamic: int
    moved: int
    gain: float  # the largest feedback, relative to the sizes of A and B

    @property
    def numerator(self) -> Realization:
        return self.joint[self.joint.inputs :, :]

    def denominator(self, least_order: bool = True) -> Realization:
        m = self.joint[: self.joint.inputs, :]
        return m.states(slice(m.order - self.moved, None)) if least_order else m

    def without_nondynamic(self) -> Factors:
        g, k = self.joint, self.nondynamic
        if not k:
            return self
        # The first block row reads 0 = A11 x1 + A12 x2 - E12 x2' + B1 u, and x2' is known.
        rest, e = g.states(slice(k, None)), g.full_e
        through = np.linalg.solve(g.a[:k, :k].T, g.c[:, :k].T).T
        derivative = np.linalg.solve(e[k:, k:].T, e[:k, k:].T).T
        c = rest.c - through @ (g.a[:k, k:] - derivative @ rest.a)
        d = rest.d - through @ (g.b[:k] - derivative @ rest.b)
        return self._replace(joint=rest.with_(c=c, d=d), nondynamic=0)


def factor(
    g: Realization,
    is_good: Callable[[Array], Array],
    rule: Rule,
    tol: float = 0.0,
    tolmin: float = 0.0,
    move_infinite: bool = True,
) -> Factors:
    """Move the bad and infinite poles of a balanced G, and drop the uncontrollable ones."""
    joint = with_identity(g)
    pencil = joint.state_pencil()
    form = four_block_form if move_infinite else infinite_first_form
    blocks = form(pencil, Levels.relative(pencil, tol), is_good)
    start = blocks.simple + blocks.good
    loop = Dislocation(
        pencil, joint.d, start, g.order, ranks.threshold(tolmin or tol, g.b), blocks.infinite
    )
    loop.run(rule)
    joint = Realization.from_pencil(pencil, loop.d, g.dt).states(slice(loop.stop))
    gain = loop.gain * ranks.size(g.b) / max(ranks.size(g.a), 1)
    return Factors(joint, blocks.simple, loop.stop - start, gain)


class Mirroring:
    """The rule that reflects eigenvalues in the stability boundary, by inner factors."""

    finished = needs_pair = False

    def __init__(self, discrete: bool) -> None:
        self.discrete = discrete

    def finite(self, a: Array, e: Array, b: Array) -> tuple[Array, Array | None]:
        a, b = np.linalg.solve(e, a), np.linalg.solve(e, b)
        unit = np.eye(len(a))
        operator = (
            np.kron(a, a) - np.kron(unit, unit)
            if self.discrete
            else np.kron(a, unit) + np.kron(unit, a)
        )
        y = np.linalg.solve(operator, (b @ b.T).ravel()).reshape(a.shape)
        if not self.discrete:
            return -np.linalg.solve(y, b).T, None
        half = np.linalg.solve(np.linalg.cholesky((y + y.T) / 2), b)
        r = np.linalg.qr(np.vstack([np.eye(b.shape[1]), half])).R
        return -np.linalg.solve(a @ y, b).T, np.linalg.inv(r)

    def infinite(self, a: float) -> tuple[float, float]:
        return 0.0, -a


def inner_denominator_factors(
    g: Realization, offset: float | None = None, tol: float = 0.0, boundary: bool = False
) -> Factors:
    """The factors with an inner denominator, for an irreducible G in any units.

    If G may have poles on the `boundary`, infinity included in continuous time, they stay in N.
    """
    balanced = balance(g)
    width = regions.band(offset, balanced.time) if boundary else 0.0
    factors = factor(
        balanced.with_original_signals,
        lambda x: regions.sides(x, g.discrete, width) <= 0,
        Mirroring(g.discrete),
        tol,
        _CONTROLLABLE,
        move_infinite=g.discrete or not boundary,
    )
    return factors._replace(
        joint=with_even_gains(rescaled(factors.joint, 1.0, 1.0, 1 / balanced.time))
    )


def stable_numerator(g: Realization, tol: float = 0.0) -> Realization:
    """A stable, standard N with N~ N = G~ G."""
    if g.e is None and (regions.excess(eigenvalues(g.a), g.discrete) < 0).all():
        return g
    g = irreducible(g)
    require_off_boundary(g, "sys", None)
    factors = inner_denominator_factors(g.dual, tol=tol).without_nondynamic()
    return factors.numerator.without_e().dual


@stored
class CoprimeFactors(NamedTuple):
    sysn: System
    sysm: System


def checked_factors(g: Realization, dynamics: Dynamics, tol: float, tolmin: float = 0.0) -> Factors:
    """The factors of a balanced G, with G M = N confirmed on a grid."""
    samples = Response(g).sample()

    def attempt(relative: float) -> tuple[Factors, float]:
        factors = factor(
            g, lambda x: ~dynamics.moving(x), Placement(dynamics), tol, tolmin or relative
        )
        m, n = np.split(values_at(factors.joint, samples.points), [g.inputs], axis=1)
        return factors, product_error(samples, m, n)

    return verified(attempt, tolmin or tol, "the coprime factorization")


def _as_systems(
    side: Side, system: System, factors: Factors, mindeg: Flag, mininf: Flag
) -> CoprimeFactors:
    """From factors in the user's units."""
    if arguments.flag(mininf, "mininf"):
        factors = factors.without_nondynamic()
    if factors.gain > _LARGE_GAIN:
        warn(
            f"moving the poles took a feedback gain of {factors.gain:.1e} relative to the model, "
            "so the factors may be inaccurate; ask for poles nearer to those of the system",
            AccuracyWarning,
        )
    inputs, outputs = side.signals(system)
    denominator = factors.denominator(arguments.flag(mindeg, "mindeg") or not factors.moved)
    return CoprimeFactors(
        side.system(factors.numerator, inputs, outputs), side.system(denominator, inputs, inputs)
    )


def _stable_factors(
    side: Side,
    sys: SystemLike,
    tol: Tolerance,
    tolmin: Tolerance,
    smarg: float | None,
    sdeg: float | None,
    poles: ArrayLike | None,
    mindeg: Flag,
    mininf: Flag,
) -> CoprimeFactors:
    system = as_system(sys, "sys")
    tolerances = arguments.tolerance(tol, high=1), arguments.tolerance(tolmin, "tolmin")
    # A hidden mode would become a zero that both factors share.
    balanced = balance(irreducible(side.turn(realization_of(system)), tolerances[1]))
    dynamics = Dynamics.stabilizing(system.dt > 0, smarg, sdeg, poles).in_time_unit(balanced.time)
    factors = checked_factors(balanced.system, dynamics, *tolerances)
    units = np.r_[balanced.inputs, 1 / balanced.outputs]
    joint = with_even_gains(rescaled(factors.joint, units, 1 / balanced.inputs, 1 / balanced.time))
    return _as_systems(side, system, factors._replace(joint=joint), mindeg, mininf)


@public
@documented(_TEXTS)
def grcf(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: Flag = False,
    mininf: Flag = False,
) -> CoprimeFactors:
    """Factor G = N M^-1, with N and M stable, proper and right coprime.

    Parameters
    ----------
    sys : System
    %(tol, tolmin, dynamics, orders)s

    %(factors)s

    %(method)s

    Examples
    --------
    >>> N, M = fdi.grcf(fdi.tf(1, [1, -1]), sdeg=-2)
    >>> M.zeros().real.round(10), M.poles().real.round(10)
    (array([1.]), array([-2.]))
    """
    return _stable_factors(RIGHT, sys, tol, tolmin, smarg, sdeg, poles, mindeg, mininf)


@public
@documented(_TEXTS)
def glcf(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    smarg: float | None = None,
    sdeg: float | None = None,
    poles: ArrayLike | None = None,
    mindeg: Flag = False,
    mininf: Flag = False,
) -> CoprimeFactors:
    """Factor G = M^-1 N, with N and M stable, proper and left coprime.

    Parameters
    ----------
    sys : System
    %(tol, tolmin, dynamics, orders)s

    %(factors)s

    %(method)s

    Examples
    --------
    >>> N, M = fdi.glcf(fdi.tf("s"), poles=[-3], mininf=True)
    >>> N.poles().real.round(10)
    array([-3.])
    """
    return _stable_factors(LEFT, sys, tol, tolmin, smarg, sdeg, poles, mindeg, mininf)


def _inner_factors(
    side: Side,
    sys: SystemLike,
    tol: Tolerance,
    tolmin: Tolerance,
    offset: float | None,
    mindeg: Flag,
    mininf: Flag,
) -> CoprimeFactors:
    system = as_system(sys, "sys")
    g = side.turn(realization_of(system))
    tolerances = arguments.tolerance(tol, high=1), arguments.tolerance(tolmin, "tolmin")
    g = irreducible(g, tolerances[1])
    require_off_boundary(g, "sys", arguments.optional_offset(offset))
    factors = inner_denominator_factors(g, tol=tolerances[0])
    error = identity_error([g, factors.denominator()], [factors.numerator])
    require_accurate(error, "the coprime factorization", max(tolerances))
    # The gain is no matter of choice here, so a large one is not worth a warning.
    return _as_systems(side, system, factors._replace(gain=0.0), mindeg, mininf)


@public
@documented(_TEXTS)
def grcfid(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    offset: float | None = None,
    mindeg: Flag = False,
    mininf: Flag = False,
) -> CoprimeFactors:
    """Factor G = N M^-1, with N stable and M inner. Unstable poles are mirrored.

    Parameters
    ----------
    sys : System
    %(tol, tolmin, band, orders)s

    %(factors)s

    %(boundary)s

    %(method)s

    Examples
    --------
    >>> N, M = fdi.grcfid(fdi.tf(1, [1, -2]))
    >>> N.poles().real.round(10), round(M.norm(np.inf), 10)
    (array([-2.]), 1.0)
    """
    return _inner_factors(RIGHT, sys, tol, tolmin, offset, mindeg, mininf)


@public
@documented(_TEXTS)
def glcfid(
    sys: SystemLike,
    *,
    tol: Tolerance = 0,
    tolmin: Tolerance = 0,
    offset: float | None = None,
    mindeg: Flag = False,
    mininf: Flag = False,
) -> CoprimeFactors:
    """Factor G = M^-1 N, with N stable and M inner. Unstable poles are mirrored.

    Parameters
    ----------
    sys : System
    %(tol, tolmin, band, orders)s

    %(factors)s

    %(boundary)s

    %(method)s

    Examples
    --------
    >>> N, M = fdi.glcfid(fdi.tf(1, [1, -2]))
    >>> N.poles().real.round(10), round(M.norm(np.inf), 10)
    (array([-2.]), 1.0)
    """
    return _inner_factors(LEFT, sys, tol, tolmin, offset, mindeg, mininf)
