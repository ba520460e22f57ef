"""How good an identified model is: its fits, its gains with their uncertainty, and the warnings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import Array
from .._errors import UsabilityWarning, warn
from .._storage import stored
from ..logs.notes import listed
from . import subspace
from .study import Study

# The uncertainty comes from an autoregression with at least this horizon, which a sine cannot fix.
_DOUBTING_HORIZON = 4
# These three count in standard deviations of the signals. A gain is uncertain if its standard
# deviation is this share of the gain, or of 1 if that is more.
_UNCERTAIN = 0.1
# A fit is poor if the error one step ahead is this large. A constant would leave 1.
_POOR_PREDICTION = 1.1
# Drift that no control explains can leave the square root of 2 in a simulation.
_POOR_SIMULATION = 2.0
# A pole is unstable if it doubles a signal within the data. An integrator may lie just beyond 1.
_GROWTH = float(np.log(2))
# What was stored by release 0.1.0 has none of the fields with this default.
_ABSENT: Any = None


@stored
@dataclass(frozen=True)
class IdentificationInfo:
    """What `identify` chose, and how well that predicts.

    Attributes
    ----------
    order : int
        The number of states, without those of the `delays`.
    horizon : int
        How many past samples the states were estimated from, beside any means of the longer past.
    feedthrough : bool
        Whether the controls reach the outputs within the same sample.
    fit : ndarray
        For each output, one minus the ratio of the RMS error of the prediction one step ahead to
        the standard deviation: 1 is perfect, and 0 no better than the mean. It is measured on the
        last fifth of the data, with a model that was chosen and fitted without that part. Only
        the scale of each signal and the level of each log come from all data.
    error : ndarray
        That RMS error, in the units of each output.
    samples : int
        How many samples were predicted in the final fit, which takes all data.
    simulation_fit : ndarray
        As `fit`, but for the outputs that the controls alone predict. It is the harder test: on a
        slow plant, even the last reading predicts the next one well.
    gains, gain_uncertainty : ndarray
        The steady change of each output (row) for a change of 1 in each control (column), and the
        standard deviation of that estimate.
    delays : tuple of tuple of int
        For each control, the dead times in samples after which the model takes it. Those of up to
        8 samples are part of the dynamics, and show as 0.
    """

    order: int
    horizon: int
    feedthrough: bool
    fit: Array
    error: Array
    samples: int
    simulation_fit: Array = _ABSENT
    gains: Array = _ABSENT
    gain_uncertainty: Array = _ABSENT
    delays: tuple[tuple[int, ...], ...] = ()


def _gains(study: Study) -> tuple[Array, Array]:
    """For scaled signals. The uncertainty is that of an autoregression without a ridge.

    Its distance from the model's gain counts too, as the choice of the order may have caused that.
    """
    form, moments, steady = study.form, study.moments, study.taps.steady
    p, horizon = form.outputs, max(form.horizon, min(_DOUBTING_HORIZON, form.window.lags))
    form = form._replace(horizon=horizon, ridge=subspace.FLOOR)
    rows, (a, b, c, d) = subspace.autoregression(moments, form), study.final.plant()
    gains = (d + c @ np.linalg.lstsq(np.eye(len(a)) - a, b, 0)[0])[:, :-1] @ steady[p:, p:]
    held = np.tile(steady, ((len(moments) - 1) // form.width, 1))  # from constant [y u] to a window
    balance = rows[:, :-1] @ held
    inverse = np.linalg.pinv(balance[:, :p], 0)
    own = -inverse @ balance[:, p:]
    sources = np.r_[form.past, form.present]
    settled = np.pad(held @ np.r_[own, np.eye(own.shape[1])], ((0, 1), (0, 0)))[sources]
    gram = moments[np.ix_(sources, sources)] + form.ridge * moments[-1, -1] * np.eye(len(sources))
    leverage = (settled * np.linalg.solve(gram, settled)).sum(axis=0)
    noise = (inverse @ subspace.covariance(rows, moments) @ inverse.T).diagonal()
    return gains, np.sqrt(abs(np.outer(noise, leverage)) + np.square(gains - own))


def _doubts(
    study: Study, errors: tuple[Array, Array], uncertainty: Array, names: Sequence[str]
) -> list[str]:
    p, samples, doubts = study.form.outputs, study.moments[-1, -1], []
    radius = abs(np.linalg.eigvals(study.final.plant()[0])).max()
    if is_unstable := np.log(radius) * samples > _GROWTH:
        doubts.append(
            f"the model is unstable, with a pole of size {radius:.6g}; unless the plant is too, or "
            "integrates, record a longer log in which the set points move"
        )
    is_poor = errors[0] > _POOR_PREDICTION
    is_poor |= ~(errors[1] < _POOR_SIMULATION) & (not is_unstable and len(names) > p)
    if is_poor.any():
        poor = listed([repr(names[k]) for k in np.flatnonzero(is_poor).tolist()])
        doubts.append(
            f"the fit is poor for {poor}: on the last fifth of the data, a constant does better; "
            "look for drift, a missing control, or a range in which the plant is not linear"
        )
    if unknown := np.flatnonzero(~(uncertainty < _UNCERTAIN).all(axis=0)).tolist():
        doubts.append(
            f"the steady gains of {listed([repr(names[p + k]) for k in unknown])} are uncertain, "
            "as the data has too little excitation beside its noise; move each control on its "
            "own, in steps that last until the plant has settled"
        )
    return doubts


def assessed(study: Study, names: Sequence[str]) -> IdentificationInfo:
    """With one warning of all that is doubtful."""
    form, last, taps, p = study.form, study.folds[-1], study.taps, study.form.outputs
    ahead, simulated = (
        np.sqrt(np.square(x).mean(axis=0))
        for x in (study.trial.errors(last), study.trial.simulation_errors(last))
    )
    about_mean = subspace.regression(last.moments, np.arange(p), np.array([-1]))
    deviations = np.sqrt(subspace.covariance(about_mean, last.moments).diagonal())
    (gains, uncertainty), units = _gains(study), study.spread[:p, None] / study.spread[p:]
    if doubts := _doubts(study, (ahead, simulated), uncertainty / np.maximum(abs(gains), 1), names):
        warn(". Also, ".join(doubts), UsabilityWarning)
    return IdentificationInfo(
        order=len(study.final.a),
        horizon=form.horizon,
        feedthrough=form.feedthrough,
        fit=1 - ahead / deviations,
        error=ahead * study.spread[:p],
        samples=int(study.moments[-1, -1]),
        simulation_fit=np.nan_to_num(1 - simulated / deviations, nan=-np.inf, neginf=-np.inf),
        gains=gains * units,
        gain_uncertainty=uncertainty * units,
        delays=tuple(tuple(taps.delays[taps.sources == k].tolist()) for k in range(p, len(names))),
    )
