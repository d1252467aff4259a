"""The level alarm: a solar stream whose output has fallen and stays low.

A model follows a halved plant within hours, so its errors soon look normal. The level is therefore watched apart
from any forecast, on two figures for each UTC day: the highest granule, and the mean. UTC days need no site and no
zone, each holds one whole turn of the sun, and two streams agree on them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import median
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast_schemas.settings import StreamSettings

_USUAL_DAYS, _FEWEST_USUAL_DAYS = 21, 7
"""Days before a fall that say what is usual. More would mix the seasons."""
STANDING_DAYS = 28
"""A fall that has lasted this long is taken as the stream's new level."""
_KEPT_DAYS = _USUAL_DAYS + STANDING_DAYS
_LOW, _RECOVERED = 0.65, 0.8
"""Shares of the usual. Half, with a cloud edge on top, is still low."""
_DULL_DAYS, _DULL_DAYS_IN_DULL_CLIMATE, _DULL_CLIMATE = 3, 4, 0.15
"""Low days in a row that raise the alarm; one more where over this share of the usual days were as low."""
_DAYS_AGAINST_IRRADIANCE, _ALIKE_DAYS = 2, 5
_LEAST_SEEN = 0.8
"""Of a day's usual energy. With less, a gap may have hidden the sun, and the day is skipped."""
_SHAPE_FADING = 0.9


class Fall(NamedTuple):
    """A standing level alarm."""

    since: int
    """The first low day, in days since 1970."""
    share: float
    """Of the usual level, on the best of the low days."""
    against: Literal["clear_days", "irradiance"]


class Days(NamedTuple):
    """A stream's mean on each of its newest days, small enough for every status report."""

    stop: int
    """The day after the last."""
    means: bytes
    """As float32; NaN for a day that was not seen well enough."""

    def by_day(self) -> dict[int, float]:
        """The days that were seen."""
        return _by_day(self.stop, np.frombuffer(self.means, np.float32))


class LevelState(Struct):
    """A `Level` in a snapshot."""

    day: int
    peak: float
    sums: list[float]
    counts: list[int]
    shape: Array
    past: Array


class Level:
    """Sums a solar stream's granules into days, and holds each day against the stream's own clear days."""

    def __init__(self, settings: StreamSettings) -> None:
        self._per_day, self._hours = settings.per_day, min(settings.per_day, 24)
        # A tilted plant gains in winter what the low sun takes, so only a flat sensor is corrected for the season.
        self._latitude = settings.latitude if settings.kind == "irradiance" else None
        self._day, self._peak = 0, 0.0
        self._sums, self._counts = [0.0] * self._hours, [0] * self._hours
        self._shape = np.zeros(self._hours, np.float32)
        """The fading highest mean of each hour, which says how much a missing hour matters."""
        self._past = np.full((2, _KEPT_DAYS), np.nan, np.float32)
        """The peak and the mean of the days before `_day`."""
        self.fall: Fall | None = None

    def add(self, number: int, mean: float) -> bool:
        """Takes the next granule, and says whether that raised or cleared the alarm."""
        day, place = divmod(number - 1, self._per_day)
        changed = day > self._day and self._start(day)
        hour = place * self._hours // self._per_day
        self._sums[hour] += mean
        self._counts[hour] += 1
        if mean > self._peak:
            self._peak = mean
        return changed

    def days(self) -> Days:
        """What `against_irradiance` needs of this stream."""
        return Days(self._day, self._past[1].tobytes())

    def _start(self, day: int) -> bool:
        added = np.full((2, min(day - self._day, _KEPT_DAYS + 1)), np.nan, np.float32)
        added[:, 0] = self._figures()
        self._past = np.hstack([self._past, added])[:, -_KEPT_DAYS:].copy()
        self._day, self._peak = day, 0.0
        self._sums, self._counts = [0.0] * self._hours, [0] * self._hours
        before, self.fall = self.fall, self._judge()
        return (before is None) != (self.fall is None)

    def _figures(self) -> tuple[float, float]:
        counts = np.array(self._counts)
        means = np.maximum(self._sums, 0) / np.maximum(counts, 1)
        self._shape[:] = np.maximum(self._shape * _SHAPE_FADING, means)
        seen = float(self._shape[counts > 0].sum() / self._shape.sum()) if self._shape.any() else 0.0
        if seen < _LEAST_SEEN:
            return math.nan, math.nan
        return self._peak, float(means.mean()) / seen

    def _noon_sun(self, day: int) -> float:
        """The clear sky at noon, as a share of that under a vertical sun; 0 where the sun hardly rises."""
        if self._latitude is None:
            return 1.0
        declination = -23.44 * math.cos(2 * math.pi * (day + 10) / 365.2422)
        height = math.cos(math.radians(self._latitude - declination))
        return height**1.15 if height > 0.1 else 0.0

    def _judge(self) -> Fall | None:
        seen = _by_day(self._day, self._past[0])
        peaks = {day: peak / sun for day, peak in seen.items() if (sun := self._noon_sun(day))}

        def measure(usual: list[int]) -> _Measure:
            ranked = sorted(peaks[day] for day in usual)
            clear = ranked[len(ranked) * 3 // 4]
            dull = sum(peak < _LOW * clear for peak in ranked) > _DULL_CLIMATE * len(ranked)
            needed = _DULL_DAYS_IN_DULL_CLIMATE if dull else _DULL_DAYS
            return _Measure(lambda day: peaks[day] / clear if clear > 0 else 1.0, needed)

        # The usual case, and no clear day can be brighter than the brightest.
        if not peaks or peaks[max(peaks)] >= _RECOVERED * max(peaks.values()):
            return None
        found = _standing_fall(list(peaks), self._day, measure)
        return Fall(*found, "clear_days") if found else None

    def save(self) -> LevelState:
        """Returns the state, for a snapshot."""
        return LevelState(self._day, self._peak, self._sums, self._counts, self._shape, self._past)

    def load(self, saved: LevelState) -> None:
        """Restores what `save` returned."""
        self._day, self._peak = saved.day, saved.peak
        self._sums, self._counts = saved.sums, saved.counts
        self._shape[:], self._past[:] = saved.shape, saved.past
        self.fall = self._judge()


def against_irradiance(own: Fall | None, plant: Days, sky: Days) -> Fall | None:
    """The level alarm of a plant that has an irradiance stream.

    The sensor tells a dull day from a fault, so it finds a fall sooner, and it overrules the plant's `own` alarm if
    the plant gave on each of those days what it usually gives for that much light.
    """
    output, light = plant.by_day(), sky.by_day()
    yields = {day: output[day] / light[day] for day in output if light.get(day, 0) > 0}

    def measure(usual: list[int]) -> _Measure:
        def share(day: int) -> float:
            # A tilted plant makes more of a clear day than a flat sensor does, so like is held against like.
            alike = sorted(usual, key=lambda other: abs(math.log(light[other] / light[day])))[:_ALIKE_DAYS]
            expected = median(yields[other] for other in alike)
            return yields[day] / expected if expected > 0 else 1.0

        return _Measure(share, _DAYS_AGAINST_IRRADIANCE)

    if found := _standing_fall(list(yields), plant.stop, measure):
        return Fall(*found, "irradiance")
    if own and (usual := _usual_days(list(yields), own.since)):
        shares = [measure(usual).share(day) for day in yields if day >= own.since]
        if len(shares) >= _DAYS_AGAINST_IRRADIANCE and median(shares) >= _LOW:
            return None
    return own


class _Measure(NamedTuple):
    share: Callable[[int], float]
    """Of a day, against the usual days."""
    needed: int
    """Low days in a row."""


def _standing_fall(days: list[int], today: int, measure: Callable[[list[int]], _Measure]) -> tuple[int, float] | None:
    """The first day and the share of the earliest fall from which the stream has not recovered."""
    for place, first in enumerate(days):
        if first <= today - STANDING_DAYS or not (usual := _usual_days(days, first)):
            continue
        share, needed = measure(usual)
        # A low day before it would make this the middle of a fall that has had its time.
        if share(days[-1]) >= _RECOVERED or share(first) >= _LOW or share(usual[-1]) < _LOW:
            continue
        shares = [share(day) for day in days[place:]]
        if len(shares) >= needed and max(shares[:needed]) < _LOW and max(shares) < _RECOVERED:
            return first, max(shares)
    return None


def _usual_days(days: list[int], before: int) -> list[int]:
    """The newest that were seen before a day, or none if they are too few."""
    usual = [day for day in days if day < before][-_USUAL_DAYS:]
    return usual if len(usual) >= _FEWEST_USUAL_DAYS else []


def _by_day(stop: int, figures: Array) -> dict[int, float]:
    return {day: each for day, each in enumerate(figures.tolist(), stop - len(figures)) if not math.isnan(each)}
