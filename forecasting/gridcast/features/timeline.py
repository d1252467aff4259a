"""A rolling stream's past weeks as plain series, for the models that look further back than the lookback."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridcast.arrays import Array
from gridcast_schemas.durations import HOUR
from gridcast_schemas.settings import StreamSettings

DAYS = 28
"""The whole UTC days before that of an issue time which its forecast may read."""
SATURDAY, SUNDAY = 5, 6
NIGHT_WEIGHT = np.float32(1e-3)
_LONG_HORIZON = 3 * HOUR


def looks_far(settings: StreamSettings) -> bool:
    """Whether a stream is rolling, and has known inputs or a horizon that its newest values say little about."""
    return not settings.day_ahead and (settings.horizon >= _LONG_HORIZON or bool(settings.known))


def has_timeline(settings: StreamSettings) -> bool:
    """Whether a rolling stream's model reads a timeline."""
    return settings.model == "auto" and looks_far(settings)


@dataclass(frozen=True, eq=False)
class Timeline:
    """One entry for each granule from number `first` on, which begins a UTC day.

    In training it reaches past a row's issue time, so whoever reads it must leave the later states and inputs out.
    """

    first: int
    per_day: int
    states: Array
    """NaN where there is none."""
    weights: Array
    """The reference over the stream's size, so that dawn counts for little; `NIGHT_WEIGHT` at night."""
    weekdays: Array
    """Local, from 0 for Monday, and on past the horizon. A holiday is a Sunday; for weather, every day is a Monday."""
    clock: Array
    """As long as `weekdays`: the local time's offset in granules where habits follow it, and else 0."""
    known: Array
    """(granules, inputs) The known inputs as they stood when each granule closed; NaN where there was none."""
    growth: Array | None
    """By how much the next day's reference is higher, if any day was far brighter than a solar stream's envelope.

    Later days must divide such a day's states by it, or they would take that rise twice.
    """
    first_days: Array
    """(days,) The first day that each day's forecasts read. It is a later one than usual after a lasting change."""

    def with_last_day(self, states: Array, known: Array) -> Timeline:
        """A copy in which the last day begins with these states and inputs."""
        changed = replace(self, states=self.states.copy(), known=self.known.copy())
        start = len(self.states) - self.per_day
        changed.states[start : start + len(states)] = states
        changed.known[start : start + len(known)] = known
        return changed

    def oldest(self, places: Array) -> Array:
        """The first place that a forecast after each of these places may read."""
        return self.first_days[places // self.per_day] * self.per_day
