"""Rebuilds a forecast's whole distribution from its message."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from gridcast.arrays import Array
from gridcast.postprocessing.distribution import Distribution, with_tails
from gridcast.postprocessing.shape_learning import tail_index
from gridcast_schemas.messages import Forecast

_NO_LIMITS = np.array([-np.inf, np.inf])


def distribution_of(forecast: Forecast) -> Distribution:
    """(steps, points) The curve through all that the message says: quantiles, tails, piles and events."""
    quantiles, whole = np.array([step.quantiles for step in forecast.steps]), forecast.distribution
    if whole is None:
        return with_tails(quantiles, tuple(forecast.levels), tail_index(forecast.kind), _NO_LIMITS)
    curve = curve_through(np.hstack([quantiles, whole.tails]), [*forecast.levels, *whole.tail_levels])
    values, scores = list(whole.piles), list(-ndtri(whole.above_piles).T)
    for place, event in enumerate(forecast.steps[0].events or ()):
        own = ndtri([step.events[place].probability for step in forecast.steps if step.events])
        if event.type != "ramp":
            values.append(event.threshold if event.type == "above" else np.nextafter(event.threshold, -np.inf))
            scores.append(-own if event.type == "above" else own)
    if not values:
        return curve
    # A probability of 0 or 1 places no point, so the curve's own first one stands in.
    found = np.array(scores).T
    inside = (curve.scores[:, :1] < found) & (found < curve.scores[:, -1:])
    added = np.where(inside, values, curve.values[:, :1]), np.where(inside, found, curve.scores[:, :1])
    return Distribution(*(np.sort(np.hstack(both)) for both in zip(curve, added, strict=True)))


def curve_through(quantiles: Array, levels: list[float]) -> Distribution:
    """The curve through (..., levels) quantiles, whose levels are in any order."""
    return Distribution(np.sort(quantiles), np.zeros(quantiles.shape) + np.sort(ndtri(levels)))


def chance_above(distribution: Distribution, threshold: float) -> Array:
    """(...,) The probability of a value above a threshold. It is 0 only beyond a limit, at which the tail piles up."""
    last, before = distribution.values[..., -1], distribution.values[..., -2]
    return ndtr(-distribution.scores_of(np.array([threshold]))[..., 0]) * ((threshold < last) | (before < last))
