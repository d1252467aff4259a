"""The probabilities of configured events, read off a forecast's quantiles."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from scipy.special import ndtr, ndtri

from gridcast.arrays import Array
from gridcast.timeseries.limits import Limits
from gridcast_schemas.settings import StreamSettings

EventType = Literal["above", "below", "ramp"]


class Events:
    """The events that a stream's settings list: a step `above` or `below` a threshold, or a `ramp`.

    A ramp is a move of more than the threshold, up or down, from the newest granule's mean to the step's.
    """

    def __init__(self, settings: StreamSettings) -> None:
        self._knots, self._limits = ndtri(settings.levels), Limits(settings)
        types: tuple[EventType, ...] = ("above", "below", "ramp")
        self.listed = [(name, threshold) for name in types for threshold in getattr(settings, name)]

    def probabilities(self, quantiles: Array, newest: Array, planned: Array | None = None) -> Array:
        """(..., leads, events) The probabilities, from quantiles (..., leads, levels) and the newest mean (..., 1).

        `planned` is the least and the most (2, leads) that plans allow, if there are any.
        """
        least, most = (-np.inf, np.inf) if planned is None else planned
        chances: list[Any] = []
        for name, threshold in self.listed:
            low, high = _quiet_range(name, threshold, newest)
            above = 0 if name == "below" else self._beyond(quantiles, high, upward=True) * (high < most)
            below = 0 if name == "above" else self._beyond(quantiles, low, upward=False) * (low > least)
            chances.append(above + below)
        return np.stack(chances, axis=-1).clip(0, 1)

    def happened(self, observed: Array, newest: Array) -> Array:
        """(..., leads, events) Whether each event happened, from outcomes (..., leads) and the newest mean (..., 1)."""
        ranges = [_quiet_range(name, threshold, newest) for name, threshold in self.listed]
        return np.stack([(observed < low) | (observed > high) for low, high in ranges], axis=-1)

    def _beyond(self, quantiles: Array, bound: Array, upward: bool) -> Array:
        knots, limit = self._knots, self._limits.upper
        if not upward:
            quantiles, bound, knots, limit = -quantiles[..., ::-1], -bound, -knots[::-1], -self._limits.lower
        return np.where(bound >= limit, 0, chance_above(quantiles, bound, knots))


def chance_above(quantiles: Array, bound: Array, knots: Array) -> Array:
    """The probability of exceeding `bound`, from quantiles (..., levels) whose levels have the normal scores `knots`.

    It interpolates in normal scores. Past the highest level it follows a power law where that gives more, since a
    normal tail would call a spike impossible.
    """
    bound = np.broadcast_to(bound, quantiles.shape[:-1])
    left = ((quantiles <= bound[..., None]).sum(axis=-1) - 1).clip(0, len(knots) - 2)
    low, high = np.moveaxis(np.take_along_axis(quantiles, left[..., None] + (0, 1), axis=-1), -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(high > low, (bound - low) / (high - low), np.where(bound < low, -np.inf, np.inf))
    chance = ndtr(-(knots[left] + share * (knots[left + 1] - knots[left])))
    return np.fmax(chance, _power_tail(quantiles, bound, knots))


def _power_tail(quantiles: Array, bound: Array, knots: Array) -> Array:
    """The power law in the distance from the median that meets the two outermost quantiles; NaN short of them."""
    median, shares = quantiles[..., np.abs(knots).argmin()], ndtr(-knots[-2:])
    inner, outer, wanted = quantiles[..., -2] - median, quantiles[..., -1] - median, bound - median
    with np.errstate(all="ignore"):
        tail = shares[1] * (wanted / outer) ** (np.log(shares[1] / shares[0]) / np.log(outer / inner))
    return np.where((inner > 0) & (inner < outer) & (outer < wanted), tail, np.nan)


def _quiet_range(name: EventType, threshold: float, newest: Array) -> tuple[Array, Array]:
    """The values for which the event does not happen."""
    if name == "ramp":
        return newest - threshold, newest + threshold
    low, high = (-np.inf, threshold) if name == "above" else (threshold, np.inf)
    return np.array(low), np.array(high)
