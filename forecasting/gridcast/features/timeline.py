"""A rolling stream's past weeks as plain series, for the models that look further back than the lookback."""

from __future__ import annotations

from dataclasses import dataclass

from gridcast.arrays import Array
from gridcast.features.transforms import Transform
from gridcast_schemas.settings import StreamSettings

DAYS = 28
"""The whole UTC days before that of an issue time which its forecast may read."""
FRIDAY, SATURDAY, SUNDAY = 4, 5, 6


@dataclass(frozen=True, eq=False)
class Timeline:
    """One entry for each granule from number `first` on, which begins a UTC day. An entry's index is its *place*.

    In training it reaches past a row's issue time, so whoever reads it must leave the later states and inputs out.
    """

    settings: StreamSettings
    transform: Transform
    first: int
    states: Array
    """Against the transform's size, whatever the sun does. NaN where there is none."""
    sun: Array | None
    """A solar stream's reference over its size, as it stood on each granule's own day."""
    lit: Array | None
    """For a solar stream: False at night."""
    sky_known: Array
    """(days,) False while a solar stream without a clear sky has not yet seen a day."""
    weekdays: Array
    """Local, from 0 for Monday, and on past the horizon. A holiday is a Sunday; for weather, every day is a Monday."""
    clock: Array | None
    """As long as `weekdays`: the local time's offset in granules, if habits follow it and it changes."""
    known: Array
    """(granules, inputs) The known inputs as they stood when each granule closed; NaN where there was none."""
    first_days: Array
    """(days,) The first day that each day's forecasts read. It is a later one than usual after a lasting change."""

    def fill_last_day(self, states: Array, known: Array) -> None:
        """Lets the last day begin with these states and inputs."""
        start = len(self.states) - self.settings.per_day
        self.states[start : start + len(states)] = states
        if len(known):
            self.known[start : start + len(known)] = known

    def oldest(self, places: Array) -> Array:
        """The first place that a forecast after each of these places may read."""
        per_day = self.settings.per_day
        return self.first_days[places // per_day] * per_day
