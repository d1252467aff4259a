"""Local days: their granules, their gates, and which are holidays.

A day is counted from 1970 by the local date. Models see every day as the same *slots* of the wall clock, so when clocks
go back two granules share a slot, and when they go forward a slot has none.
"""

from __future__ import annotations

from collections.abc import Container
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from importlib.resources import files
from zoneinfo import ZoneInfo

import numpy as np

from gridcast.arrays import Array
from gridcast_schemas.durations import HOUR, MINUTE
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings

_EPOCH = date(1970, 1, 1)
_EPOCH_WEEKDAY = 3


def date_of(day: int) -> date:
    return _EPOCH + timedelta(day)


def day_of_date(local: date) -> int:
    return (local - _EPOCH).days


def weekday(days: Array) -> Array:
    """0 is Monday."""
    return (days + _EPOCH_WEEKDAY) % 7


class Calendar:
    def __init__(self, settings: StreamSettings) -> None:
        self._zone, self._width, self._per_day = ZoneInfo(settings.timezone), settings.granule, settings.per_day
        self._gate = time.fromisoformat(settings.gate)
        self._holidays = _holidays_of(settings.holidays, settings.timezone)
        before_gate = (self._gate.hour * HOUR + self._gate.minute * MINUTE) // settings.granule
        self.slots_known = settings.per_day if settings.auction else before_gate
        """Of the day on which a forecast is issued."""

    def day_of(self, number: int) -> int:
        return day_of_date(datetime.fromtimestamp((number - 1) * self._width, self._zone).date())

    def numbers(self, day: int) -> range:
        return range(*(_first_granule(each, self._zone, self._width) for each in (day, day + 1)))

    def gate(self, day: int) -> int:
        """When that day's forecast is issued, on the day before."""
        return int(datetime.combine(date_of(day - 1), self._gate, self._zone).timestamp())

    def slots(self, day: int) -> Array:
        """Of each of the day's granules."""
        numbers = self.numbers(day)
        if len(numbers) == self._per_day:
            return np.arange(self._per_day)
        starts = (datetime.fromtimestamp((number - 1) * self._width, self._zone) for number in numbers)
        return np.array([(start.hour * HOUR + start.minute * MINUTE) // self._width for start in starts])

    def by_slot(self, day: int, rows: Array) -> Array:
        """From one row for each granule. A slot takes its first granule, or the nearest if clocks skip it."""
        if len(rows) == self._per_day:
            return rows
        return rows[np.abs(self.slots(day) - np.arange(self._per_day)[:, None]).argmin(axis=1)]

    def holidays(self, days: Array) -> Array:
        return np.array([date_of(day) in self._holidays for day in days.tolist()], bool)


@lru_cache(maxsize=64)
def _first_granule(day: int, zone: ZoneInfo, width: int) -> int:
    return -(-int(datetime.combine(date_of(day), time(), zone).timestamp()) // width) + 1


@cache
def _holidays_of(code: str | None, timezone: str) -> Container[date]:
    import holidays

    country, _, region = (code or _country_of(timezone)).upper().partition("-")
    if country in ("", "NONE"):
        return ()
    try:
        found = holidays.country_holidays(country, region or None)
    except NotImplementedError:
        if code is None:
            return ()
        raise GridcastError(f"unknown holidays {code!r}; give a code like DE or AU-NSW, or none") from None
    return found


def _country_of(timezone: str) -> str:
    rows = (line.split("\t") for line in files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines())
    return next((row[0] for row in rows if row[2:3] == [timezone] and len(row[0]) == 2), "")
