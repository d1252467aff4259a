"""The probabilities of configured events, read off a forecast's distribution."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.special import ndtr

from gridcast.arrays import Array
from gridcast.postprocessing.distribution import Distribution
from gridcast_schemas.settings import StreamSettings

EventType = Literal["above", "below", "ramp"]

_DECIMALS, _LEAST_DIGITS = 4, 2


class Events:
    """The events that a stream's settings list: a step `above` or `below` a threshold, or a `ramp`.

    A ramp is a move of more than the threshold, up or down, from the newest granule's mean to the step's.
    """

    def __init__(self, settings: StreamSettings) -> None:
        types: tuple[EventType, ...] = ("above", "below", "ramp")
        self.listed = [(name, threshold) for name in types for threshold in getattr(settings, name)]
        self._above, self._below = np.array(settings.above), np.array(settings.below)
        ranges = [_quiet_range(*event) for event in self.listed]
        self._lows, self._highs = np.array(ranges).reshape(-1, 2).T
        self._ramps = np.array([name == "ramp" for name, _ in self.listed])

    @property
    def names(self) -> list[str]:
        """Each event as the name of a column, such as `above_300`."""
        return [event_name(*event) for event in self.listed]

    def edges(self, decimals: int) -> Array:
        """The values at which `above` and `below` begin, for a stream that is published with so many decimals."""
        return np.concatenate([self._above, _just_below(self._below, decimals)])

    def probabilities(self, distribution: Distribution, newest: float, limits: Array, decimals: int) -> Array:
        """(steps, events) As they are published. Only what the (steps, 2) limits rule out gets 0."""
        lows, highs = self._lows + newest * self._ramps, self._highs + newest * self._ramps
        scores = distribution.scores_of(np.concatenate([_just_below(lows, decimals), highs]))
        below, above = ndtr(scores[:, : len(lows)]), ndtr(-scores[:, len(lows) :])
        return rounded_chances(np.minimum(below * (lows > limits[:, :1]) + above * (highs < limits[:, 1:]), 1))

    def happened(self, observed: Array, newest: Array) -> Array:
        """(..., events) Whether each event happened, from outcomes and the newest means at their issue (...,)."""
        moved = observed[..., None] - newest[..., None] * self._ramps
        return (moved < self._lows) | (moved > self._highs)


def event_name(kind: str, threshold: float) -> str:
    """An event as the name of a column, such as `above_300`."""
    return f"{kind}_{np.format_float_positional(threshold, trim='-')}"


def rounded_chances(chances: Array) -> Array:
    """Rounds probabilities for publishing. A small one keeps its first digits, and so never becomes 0."""
    first_digit = np.ceil(-np.log10(np.maximum(chances, 1e-20)))
    scale = 10.0 ** np.maximum(first_digit + _LEAST_DIGITS - 1, _DECIMALS)
    return np.rint(chances * scale) / scale


def _just_below(thresholds: Array, decimals: int) -> Array:
    """A pile on a threshold is not below it."""
    return thresholds - 10.0**-decimals


def _quiet_range(name: EventType, threshold: float) -> tuple[float, float]:
    """The values for which the event does not happen; for a ramp, as moves."""
    if name == "ramp":
        return -threshold, threshold
    return (-np.inf, threshold) if name == "above" else (threshold, np.inf)
