"""Local days: their granules, their gates, and which are holidays.

Models see every day as the same *slots* of the wall clock. So when clocks go back two granules share a slot, and when
they go forward a slot has none.
"""

from __future__ import annotations

from datetime import datetime, time
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from gridcast.arrays import Array
from gridcast.timeseries.day_types import date_of, day_of_date, days_off
from gridcast.timeseries.windows import Windows
from gridcast_schemas.durations import HOUR, MINUTE
from gridcast_schemas.settings import StreamSettings


class Calendar:
    """Converts between a day-ahead stream's granules, slots, local days and gates.

    A day is its local date in days since 1970. Times are in seconds since 1970.
    """

    def __init__(self, settings: StreamSettings) -> None:
        self._zone = ZoneInfo(settings.timezone)
        self._width, self._origin = settings.granule, settings.end_of(0)
        self._per_day = settings.per_day
        self._gate = time.fromisoformat(settings.gate)
        self._settings = settings
        self._auction, self.number_of = settings.auction, Windows(settings).number_of
        self._stamped_at_start = settings.label == "start"
        before_gate = (self._gate.hour * HOUR + self._gate.minute * MINUTE) // settings.granule
        self.slots_known = settings.per_day if settings.auction else before_gate
        """How many slots of the day on which a forecast is issued are known at the gate."""

    def day_of(self, number: int) -> int:
        """The local day in which granule `number` starts."""
        return day_of_date(self._start_of(number).date())

    def _start_of(self, number: int) -> datetime:
        return datetime.fromtimestamp((number - 1) * self._width + self._origin, self._zone)

    def numbers(self, day: int) -> range:
        """The numbers of a day's granules. There are more or fewer than usual when clocks change."""
        return range(*(_first_granule(each, self._zone, self._width, self._origin) for each in (day, day + 1)))

    def gate(self, day: int) -> int:
        """The time at which the forecast for `day` is issued, on the day before."""
        return int(datetime.combine(date_of(day - 1), self._gate, self._zone).timestamp())

    def day_at(self, seconds: float) -> int:
        """The local day that a tick with this stamp belongs to."""
        return self.day_of(self.number_of(seconds))

    def usually_known(self, seconds: float) -> float:
        """The earliest that a value can be known: just after its auction's gate, or else once it is measured."""
        return self.gate(self.day_at(seconds)) + 1 if self._auction else seconds + self._stamped_at_start

    def slots(self, day: int) -> Array:
        """The slot of each of the day's granules."""
        numbers = self.numbers(day)
        if len(numbers) == self._per_day:
            return np.arange(self._per_day)
        starts = map(self._start_of, numbers)
        return np.array([(start.hour * HOUR + start.minute * MINUTE) // self._width for start in starts])

    def by_slot(self, day: int, rows: Array) -> Array:
        """Turns a row per granule into a row per slot. A slot takes its first granule, or else the nearest."""
        if len(rows) == self._per_day:
            return rows
        return rows[np.abs(self.slots(day) - np.arange(self._per_day)[:, None]).argmin(axis=1)]

    def holidays(self, days: Array) -> Array:
        """Whether each day is a public holiday for this stream, or one of its `closed` days."""
        return days_off(days, self._settings)

    def days_in(self, start: float, end: float) -> range:
        """The local days whose noon lies between these times."""
        first, stop = (datetime.fromtimestamp(each, self._zone) for each in (start, end))
        return range(*(day_of_date(each.date()) + (each.time() > time(12)) for each in (first, stop)))


@lru_cache(maxsize=64)
def _first_granule(day: int, zone: ZoneInfo, width: int, origin: int) -> int:
    return -((origin - int(datetime.combine(date_of(day), time(), zone).timestamp())) // width) + 1
