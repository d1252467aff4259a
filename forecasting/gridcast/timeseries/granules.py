"""A granule: the summary of the ticks in one window of event time (Chai 2018, section 3.6.1).

Granules are numbered from 1970 on; `StreamSettings.end_of` gives the time at which one ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from operator import sub
from typing import NamedTuple

_FCM_ROUNDS = 50
_FCM_TOLERANCE = 1e-6
LATE_SHARE = 0.4


class Granule(NamedTuple):
    """The summary of one window's ticks. Values are in the stream's unit."""

    number: int
    """Its index on the grid."""
    mean: float
    minimum: float
    maximum: float
    ticks: int
    low: float
    high: float
    """`low` and `high` are the extremes, or the two fuzzy c-means centres."""
    last: float
    before_last: float
    late_mean: float
    """The mean of the newest `LATE_SHARE` of its ticks."""
    roughness: float
    """The mean absolute change from tick to tick."""
    complete: bool
    """Whether it has enough ticks to be scored and trained on."""
    coarse: bool = False
    """Whether the stream's ticks are further apart than a granule is wide."""
    reversed_sign: bool = False
    """Whether a generator was reporting its output as negative when the granule closed."""
    superseded: bool = False
    """Whether its value came only with that of the next granule, so that no forecast can be issued between them."""
    read_at: int | None = None
    """The time of the reading that it rests on, if that is after its end."""
    silent: bool = False
    """Whether its value has been held for so long that the sensor may be dead."""
    parts: int = 0
    """In a time-weighted granule, the number of equal parts whose means stand in for its ticks."""
    frozen_since: int | None = None
    """Of a counter that has just caught up: the first of the granules before this one whose zeros were false."""


def summarise(number: int, values: Sequence[float], fuzzy: bool, complete: bool, coarse: bool = False) -> Granule:
    """Makes a granule of at least one value, in time order. With `fuzzy`, its bounds are the `fuzzy_centres`."""
    count, minimum, maximum = len(values), min(values), max(values)
    low, high = fuzzy_centres(values) if fuzzy else (minimum, maximum)
    late = values[-(round(LATE_SHARE * count) or 1) :]
    roughness = sum(map(abs, map(sub, values, values[1:]))) / (count - 1 or 1)
    newest = values[-1], values[-2 if count > 1 else -1], sum(late) / len(late)
    return Granule(
        number, sum(values) / count, minimum, maximum, count, low, high, *newest, roughness, complete, coarse
    )


def fuzzy_centres(values: Sequence[float]) -> tuple[float, float]:
    """The centres of two fuzzy c-means clusters with fuzziness 2, started from the extremes."""
    origin, span = min(values), max(values) - min(values)
    if span == 0:
        return origin, origin
    unit = [(value - origin) / span for value in values]
    low, high = 0.0, 1.0
    for _ in range(_FCM_ROUNDS):
        to_low = [(x - high) ** 2 / ((x - low) ** 2 + (x - high) ** 2) for x in unit]
        previous = low, high
        low = _weighted_mean(unit, [share**2 for share in to_low])
        high = _weighted_mean(unit, [(1 - share) ** 2 for share in to_low])
        if abs(low - previous[0]) + abs(high - previous[1]) < _FCM_TOLERANCE:
            break
    return origin + span * min(low, high), origin + span * max(low, high)


def _weighted_mean(values: Sequence[float], weights: Sequence[float]) -> float:
    return sum(value * weight for value, weight in zip(values, weights, strict=True)) / sum(weights)
