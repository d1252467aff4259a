"""Scores of probabilistic forecasts (Chai 2018, section 2.2.3). For all but PICP, ACE and F2, lower is better.

Quantiles have their levels on the last axis. Coverages and levels are fractions. A NaN in the input
gives NaN in that case's loss; the scores that give one number leave such cases out.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gridcast.arrays import Array

__all__ = [
    "ace",
    "amape",
    "apd",
    "brier",
    "crps",
    "cwc",
    "energy_score",
    "f2",
    "mape",
    "picp",
    "pinaw",
    "pinball",
    "rmae",
    "variogram_score",
    "winkler",
]


def picp(observed: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float:
    """The share of outcomes within their interval, bounds included."""
    y, low, high = _complete_cases(observed, lower, upper)
    return float(((low <= y) & (y <= high)).mean())


def ace(observed: ArrayLike, lower: ArrayLike, upper: ArrayLike, coverage: float) -> float:
    """PICP less the nominal coverage: negative when intervals are too narrow."""
    return picp(observed, lower, upper) - _fraction(coverage)


def apd(observed: ArrayLike, quantile: ArrayLike, level: float) -> float:
    """How far the share of outcomes at or below a quantile is from its level."""
    y, bound = _complete_cases(observed, quantile)
    return abs(float((y <= bound).mean()) - _fraction(level))


def pinaw(observed: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float:
    """The mean width over the range of the outcomes; NaN if they are all equal."""
    y, low, high = _complete_cases(observed, lower, upper)
    return float((high - low).mean() / np.ptp(y)) if np.ptp(y) else float("nan")


def cwc(observed: ArrayLike, lower: ArrayLike, upper: ArrayLike, coverage: float, eta: float = 50.0) -> float:
    """The coverage width criterion: PINAW, times 1 + exp(-eta ACE) if coverage falls short."""
    return pinaw(observed, lower, upper) * shortfall_factor(ace(observed, lower, upper, coverage), eta)


def shortfall_factor(coverage_error: float, eta: float = 50.0) -> float:
    return 1 + float(np.exp(-eta * coverage_error)) if coverage_error < 0 else 1.0


def mape(observed: ArrayLike, point: ArrayLike) -> float:
    """The mean of each error over its outcome, both without sign. Outcomes of zero are left out."""
    y, forecast = _complete_cases(np.where(np.equal(observed, 0), np.nan, observed), point)
    return float(np.abs((forecast - y) / y).mean())


def amape(observed: ArrayLike, point: ArrayLike) -> float:
    """The mean error over the mean outcome, both without sign. Unlike MAPE, it bears prices near zero."""
    return rmae(observed, point, 0.0)


def rmae(observed: ArrayLike, point: ArrayLike, naive: ArrayLike) -> float:
    """The mean absolute error over that of a naive forecast; NaN if that one is perfect."""
    y, forecast, reference = _complete_cases(observed, point, naive)
    return float(np.abs(forecast - y).sum() / np.abs(reference - y).sum()) if (reference != y).any() else float("nan")


def f2(precision: float, recall: float) -> float:
    """Their harmonic mean, with recall weighing four times as much."""
    return 5 * precision * recall / (4 * precision + recall) if precision or recall else 0.0


def pinball(observed: ArrayLike, quantiles: ArrayLike, levels: ArrayLike) -> Array:
    """(..., levels) The loss of each quantile."""
    error, level = np.asarray(observed)[..., None] - np.asarray(quantiles), np.asarray(levels)
    return error * (level - (error < 0))


def winkler(observed: ArrayLike, lower: ArrayLike, upper: ArrayLike, coverage: float) -> Array:
    """The width, plus 2 / (1 - coverage) times the distance of a miss."""
    y, low, high = np.asarray(observed), np.asarray(lower), np.asarray(upper)
    return high - low + 2 / (1 - _fraction(coverage)) * (np.maximum(low - y, 0) + np.maximum(y - high, 0))


def crps(observed: ArrayLike, quantiles: ArrayLike, levels: ArrayLike) -> Array:
    """Twice the pinball loss integrated over the levels, each standing for those nearest to it."""
    return 2 * pinball(observed, quantiles, levels) @ level_weights(levels)


def level_weights(levels: ArrayLike) -> Array:
    """The share of (0, 1) that is nearest to each level."""
    level = np.asarray(levels, float)
    if level.ndim != 1 or (np.diff(level) <= 0).any() or level[0] <= 0 or level[-1] >= 1:
        raise ValueError("levels must ascend between 0 and 1")
    return np.diff(np.concatenate([[0], (level[1:] + level[:-1]) / 2, [1]]))


def brier(happened: ArrayLike, probability: ArrayLike) -> Array:
    """The squared distance of a probability from 1 if its event happened, else from 0."""
    return (np.asarray(probability) - np.asarray(happened, float)) ** 2


def energy_score(observed: ArrayLike, paths: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """CRPS for whole paths. `observed` is (..., leads), `paths` (..., paths, leads), `weights` (..., paths)."""
    y, members, weight = _ensemble(observed, paths, weights)
    to_outcome = np.linalg.norm(members - y[..., None, :], axis=-1)
    between = np.linalg.norm(members[..., None, :] - members[..., None, :, :], axis=-1)
    return (weight * (to_outcome - (between * weight[..., None, :]).sum(axis=-1) / 2)).sum(axis=-1)


def variogram_score(
    observed: ArrayLike, paths: ArrayLike, weights: ArrayLike | None = None, order: float = 0.5
) -> Array:
    """Over all pairs of leads, the squared error of the expected |difference| ** order. Shapes as above."""
    y, members, weight = _ensemble(observed, paths, weights)
    expected = (np.abs(members[..., None] - members[..., None, :]) ** order * weight[..., None, None]).sum(axis=-3)
    return ((np.abs(y[..., None] - y[..., None, :]) ** order - expected) ** 2).sum(axis=(-2, -1))


def _ensemble(observed: ArrayLike, paths: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array, Array]:
    members = np.asarray(paths, float)
    weight = np.ones(members.shape[-2]) if weights is None else np.asarray(weights, float)
    return np.asarray(observed, float), members, weight / weight.sum(axis=-1, keepdims=True)


def _complete_cases(*columns: ArrayLike) -> Array:
    table = np.stack(np.broadcast_arrays(*(np.asarray(column, float) for column in columns)))
    table = table[:, ~np.isnan(table).any(axis=0)]
    if not table.size:
        raise ValueError("there is no case without NaN to score")
    return table


def _fraction(share: float) -> float:
    if not 0 < share < 1:
        raise ValueError(f"{share} is not a fraction between 0 and 1")
    return share
