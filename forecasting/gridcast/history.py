"""The rolling window of closed granules: one float32 row each, kept and dropped by whole UTC days."""

from __future__ import annotations

import copy

import numpy as np

from gridcast.arrays import Array
from gridcast.granules import Granule
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

MEAN, LOW, HIGH, ROUGHNESS, LAST, BEFORE_LAST, LATE_MEAN, TICKS = range(8)
"""Columns. TICKS is negative for a granule that is not complete."""
COLUMNS = 8


class History:
    def __init__(self, settings: StreamSettings) -> None:
        self.per_day = settings.per_day
        self._max_days = -(-settings.window // DAY) + 2  # the window, today and a spare
        self.first_day = 0
        # A row of NaN at either end answers for every granule outside the window.
        self._rows = _blank(2)
        self.negative = False
        """Whether it holds a mean below zero."""

    @property
    def days(self) -> range:
        return range(self.first_day, self.first_day + (len(self._rows) - 2) // self.per_day)

    def day_of(self, number: int) -> int:
        return (number - 1) // self.per_day

    def append(self, granule: Granule) -> None:
        self._reach(self.day_of(granule.number))
        self._rows[granule.number - self.first_day * self.per_day] = (
            granule.mean,
            granule.low,
            granule.high,
            granule.roughness,
            granule.last,
            granule.before_last,
            granule.late_mean,
            granule.ticks if granule.complete else -granule.ticks,
        )
        self.negative |= bool(np.float32(granule.mean) < 0)

    def distrust(self, number: int) -> None:
        """Keeps a granule out of training and scoring."""
        row = self._rows[number - self.first_day * self.per_day]
        row[TICKS] = -abs(row[TICKS])

    def take(self, numbers: Array) -> Array:
        """The rows of these granules, NaN where there is none."""
        return self._rows.take(numbers - self.first_day * self.per_day, axis=0, mode="clip")

    def observed(self, numbers: Array) -> Array:
        """The means of these granules, NaN where one is missing or not complete."""
        rows = self.take(numbers)
        return np.where(rows[..., TICKS] > 0, rows[..., MEAN], np.nan)

    def numbers(self) -> Array:
        """The granules that it holds, oldest first."""
        return np.flatnonzero(~np.isnan(self._rows[:, MEAN])) + self.first_day * self.per_day

    def day_rows(self, day: int) -> Array:
        start = (day - self.first_day) * self.per_day + 1
        return self._rows[start : start + self.per_day]

    def until(self, number: int) -> History:
        """A copy as it stood at that granule, less its spare day, and so the same for a day afterwards."""
        last = self.day_of(number)
        past = copy.copy(self)
        past.load({day: self.day_rows(day) for day in self.days if last - self._max_days + 1 < day <= last})
        past._rows[number - past.first_day * self.per_day + 1 :] = np.nan
        return past

    def load(self, days: dict[int, Array]) -> None:
        if days:
            self.first_day = min(days)
            self._rows = _blank((max(days) - min(days) + 1) * self.per_day + 2)
        for day, rows in days.items():
            self.day_rows(day)[:] = rows
        self.negative = bool((self._rows[:, MEAN] < 0).any())

    def _reach(self, day: int) -> None:
        days = self.days
        if day in days:
            return
        oldest = day - self._max_days + 1
        first = max(days.start, oldest) if days and days[-1] >= oldest else day
        kept = self._rows[1 + (first - days.start) * self.per_day : -1] if first in days else _blank(0)
        self._rows = _blank((day - first + 1) * self.per_day + 2)
        self._rows[1 : 1 + len(kept)] = kept
        self.first_day, self.negative = first, bool((kept[:, MEAN] < 0).any())


def _blank(rows: int) -> Array:
    return np.full((rows, COLUMNS), np.nan, dtype=np.float32)
