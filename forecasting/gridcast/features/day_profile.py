"""All that is known about a day's granules before the day begins: sky, calendar and seasonal pattern.

A profile covers one UTC day, with margins for the lookback and the horizon, and draws on earlier days only. Training
and serving read the same profiles, so a model cannot learn from what it will not have.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridcast.arrays import Array
from gridcast.features.change_point import WEEK, days_since_change
from gridcast.features.timeline import DAYS, SUNDAY, Timeline
from gridcast.features.transforms import Transform
from gridcast.solar.envelope import MEMORY_DAYS, RECENT_DAYS, envelopes, silent_night
from gridcast.solar.sky import Sky, SkyMemory, clear_sky
from gridcast.timeseries import day_types
from gridcast.timeseries.history import LOOKBACK, History
from gridcast_schemas.durations import DAY, HOUR
from gridcast_schemas.settings import StreamSettings

REFERENCE, CEILING, DAY_SHARE, LOCAL_DAY, SEASONAL, CALENDAR = 0, 1, 2, 3, slice(4, 12), slice(12, None)
"""Columns of `entries`. The day's share is the local time at the middle of the granule, from 0 to 1."""
USUAL, USUAL_LOW, USUAL_HIGH, YESTERDAY, LAST_WEEK, DAILY_PATH, HOURLY_PATH, USUAL_SWING = range(8)
"""Columns within `SEASONAL`. The paths are running sums of the usual move at each time of day or of the hour."""
NO_SEASON = np.array([np.nan] * (LAST_WEEK + 1) + [0] * 3, np.float32)
"""The seasonal columns on a stream's first day: no levels, and no moves."""

_SEASONAL_DAYS = 28
_MOST_SHARED_BYTES = 1 << 18
_MAX_MOVE = 0.5
"""In state units. One spike should not become part of the seasonal pattern."""
_LOW_SUN, _RATED_SUN = 40.0, 1200.0
"""W/m2. The floor of a plant's stand-in reference, and the clear sky under which it would reach its capacity."""


@dataclass(frozen=True)
class DayProfile:
    """The profiles of one or more consecutive days, laid end to end. Index its arrays by `position` or `place`."""

    first_day: int
    per_day: int
    rows_per_day: int
    """A day's granules, with the margins before and after them."""
    table: Array
    calendar: Array
    scored: Array
    known: Array
    """False while a solar stream without coordinates has not yet seen a day."""
    first_weekday: int
    """The local weekday in the middle of the first day's profile; 0 is Monday."""
    timeline: Timeline
    """These days and the four weeks before them. It alone holds the days' own values."""

    @cached_property
    def reference(self) -> Array:
        """What each granule's value is divided by to give its state: the clear sky, or the stream's typical size."""
        return self.table[:, REFERENCE].copy()

    @cached_property
    def ceiling(self) -> Array:
        """The most that each granule can be: 0 at night, and infinite where the sun sets no limit."""
        return self.table[:, CEILING]

    @cached_property
    def without_night(self) -> DayProfile:
        """The same profile with no ceiling, for a stream that gives output when its past says that it is night."""
        table = self.table.copy()
        table[:, CEILING] = np.inf
        return replace(self, table=table, scored=np.ones_like(self.scored))

    def entries(self, positions: Array | slice) -> Array:
        """These rows of `table` and `calendar`, side by side."""
        return np.concatenate([self.table[positions], self.calendar[positions]], axis=-1)

    def position(self, numbers: Array) -> Array:
        """The row of each granule, in the profile of its own day."""
        day, slot = np.divmod(numbers - 1 - self.first_day * self.per_day, self.per_day)
        return day * self.rows_per_day + slot + LOOKBACK

    def place(self, number: int) -> int:
        """The position of one granule."""
        day, slot = divmod(number - 1 - self.first_day * self.per_day, self.per_day)
        return day * self.rows_per_day + slot + LOOKBACK


def build_profile(
    settings: StreamSettings, history: History, transform: Transform, days: range, memory: SkyMemory | None = None
) -> DayProfile:
    """Builds the profiles of these UTC days, each from the history before it. `memory` keeps their skies."""
    per_day = settings.per_day
    offsets = np.arange(-LOOKBACK, per_day + settings.leads + 1)
    numbers = np.array(days)[:, None] * per_day + 1 + offsets
    earlier = range(days.start - _SEASONAL_DAYS, days.stop)
    sky, known = _skies(settings, history, transform, earlier, offsets, memory)
    own = slice(LOOKBACK, LOOKBACK + per_day)
    means = history.means(earlier)
    states = transform.forward(means, sky.reference[:, own])
    states[~known | (sky.ceiling[:, own] == 0).all(axis=1)] = np.nan
    seconds = settings.end_of(numbers - 0.5)
    local = _local_seconds(seconds, settings.timezone)
    day_share, local_day = local % DAY / DAY, (local // DAY).astype(np.int64)
    weekday = day_types.weekday(local_day)
    columns = [
        sky.reference[_SEASONAL_DAYS:].ravel(),
        sky.ceiling[_SEASONAL_DAYS:].ravel(),
        day_share.ravel().astype(np.float32),
        local_day.ravel().astype(np.float32),
        _seasonal(states[:-1], offsets, settings.granule),
    ]
    return DayProfile(
        first_day=days.start,
        per_day=per_day,
        rows_per_day=len(offsets),
        table=np.column_stack(columns),
        calendar=_shared(_calendar(settings, day_share, _weekdays(settings, history, seconds, local).ravel())),
        scored=sky.scored[_SEASONAL_DAYS:].ravel().copy(),
        known=known[_SEASONAL_DAYS:].repeat(len(offsets)),
        first_weekday=int(weekday[0, len(offsets) // 2]),
        timeline=_timeline(settings, history, earlier, means, Sky(*(each[:, own] for each in sky)), known, transform),
    )


def _timeline(
    settings: StreamSettings,
    history: History,
    days: range,
    means: Array,
    sky: Sky,
    sky_known: Array,
    transform: Transform,
) -> Timeline:
    per_day, size = settings.per_day, transform.size
    numbers = np.arange(days.start * per_day, (days.stop + settings.leads // per_day + 8 // per_day + 2) * per_day) + 1
    weekdays, clock = np.zeros(len(numbers), np.int8), None
    if settings.follows_calendar:
        seconds = settings.end_of(numbers - 0.5)
        local = _local_seconds(seconds.reshape(-1, per_day), settings.timezone).ravel()
        weekdays[:] = _weekdays(settings, history, seconds, local)
        offsets = ((local - seconds) // settings.granule).astype(np.int32)
        clock = offsets if np.ptp(offsets) else None
    states = transform.forward(means, size).ravel()
    if history.overlay:  # stand-ins repeat one week exactly, which would pass for a habit that never varies
        states[history.overlay.outages(range(int(numbers[0]), int(numbers[0]) + len(states)))] = np.nan
    return Timeline(
        settings=settings,
        transform=transform,
        first=int(numbers[0]),
        states=states,
        sun=(sky.reference / size).ravel() if settings.solar else None,
        lit=(sky.ceiling > 0).ravel() if settings.solar else None,
        sky_known=sky_known,
        weekdays=_shared(weekdays),
        clock=None if clock is None else _shared(clock),
        known=history.inputs.last_known(days) if history.inputs else np.empty((means.size, 0), np.float32),
        first_days=_first_days(settings, history, days, transform),
    )


def _shared(array: Array) -> Array:
    """An equal array that other streams with the same calendar hold too. Only read it."""
    return _array_of(array.tobytes(), array.dtype.str, array.shape) if array.nbytes < _MOST_SHARED_BYTES else array


@lru_cache(maxsize=64)
def _array_of(content: bytes, dtype: str, shape: tuple[int, ...]) -> Array:
    return np.frombuffer(content, dtype).reshape(shape).copy()


def _first_days(settings: StreamSettings, history: History, days: range, transform: Transform) -> Array:
    """`Timeline.first_days`. Only a load's are ever cut short, since weather and prices return to what they were."""
    first_days = (np.arange(len(days)) - DAYS).clip(min=0)
    if settings.kind == "load" and "regime_change" not in settings.skip_checks:
        states = transform.forward(history.means(range(days.start - WEEK, days.stop)), transform.size)
        for day in range(DAYS, len(days)):
            first_days[day] = day - min(days_since_change(states[day - DAYS : day + WEEK]), DAYS)
    return first_days


def _weekdays(settings: StreamSettings, history: History, seconds: Array, local: Array) -> Array:
    """The local weekday of each of these times. A holiday is a Sunday, and so is any time when the site is closed."""
    dates, which = np.unique((local // DAY).astype(np.int64), return_inverse=True)
    weekdays = day_types.weekday(dates)
    if not settings.follows_calendar:
        return weekdays[which]
    weekdays = np.where(day_types.days_off(dates, settings), SUNDAY, weekdays)[which]
    return np.where(history.overlay.closed(seconds), SUNDAY, weekdays) if history.overlay else weekdays


def _skies(
    settings: StreamSettings,
    history: History,
    transform: Transform,
    days: range,
    offsets: Array,
    memory: SkyMemory | None,
) -> tuple[Sky, Array]:
    """The sky over each day's profile, and whether it is known."""
    shape, per_day = (len(days), len(offsets)), settings.per_day
    known = np.ones(len(days), bool)
    sun = None
    if settings.solar and settings.latitude is not None and settings.longitude is not None:
        site = settings.latitude, settings.longitude, settings.altitude
        sun = clear_sky(
            site, settings.granule, np.array(days)[:, None] * per_day + 1 + offsets, memory, settings.end_of(0)
        )
        if settings.kind == "irradiance":
            return sun, known
    sky = Sky(
        reference=np.full(shape, transform.size, np.float32),
        ceiling=np.full(shape, np.inf, np.float32),
        scored=np.full(shape, not settings.solar),
    )
    if settings.solar:
        means = history.means(range(days.start - MEMORY_DAYS, days.stop))
        for day, learned in enumerate(envelopes(means, settings.granule, memory)):
            known[day] = learned is not None
            for column, values in zip(sky, learned or (), strict=False):
                column[day] = values[offsets % per_day]
            if sun is not None:
                silent = silent_night(means[day + MEMORY_DAYS - RECENT_DAYS : day + MEMORY_DAYS])[offsets % per_day]
                sky.ceiling[day] = np.where(silent | (sun.ceiling[day] == 0), 0, np.inf)
                sky.scored[day] = sun.scored[day]
                if learned is None:
                    sky.reference[day] = _stand_in(settings, sun.reference[day], transform)
    return sky, known


def _stand_in(settings: StreamSettings, clear: Array, transform: Transform) -> Array:
    """A plant's reference before it has an envelope: the clear sky, scaled to its capacity or else to its size."""
    clear = np.maximum(clear, _LOW_SUN)
    if settings.capacity:
        return clear * (settings.capacity / _RATED_SUN)
    return clear * (transform.size / clear.max())


def _local_seconds(seconds: Array, timezone: str) -> Array:
    zone = ZoneInfo(timezone)

    def offset(at: float) -> float:
        shift = datetime.fromtimestamp(at, zone).utcoffset()
        return shift.total_seconds() if shift else 0.0

    local = seconds.copy()
    for row in local:
        first, last = offset(row[0]), offset(row[-1])
        row += first if first == last else np.array([offset(at) for at in row])
    return local


def _calendar(settings: StreamSettings, day_share: Array, weekday: Array) -> Array:
    """Waves over the day; for markets and people also over the hour, and the weekend."""
    social = settings.follows_calendar
    cycles = (1, 2, 3, 24, 48, 96)[: 2 if not social else 6 if settings.granule < HOUR else 3]
    waves = np.concatenate([_waves(day.tobytes(), cycles) for day in day_share])
    return np.hstack([waves, weekday[:, None] == (5, 6)]) if social else waves


@lru_cache(maxsize=32)
def _waves(day_shares: bytes, cycles: tuple[int, ...]) -> Array:
    """Nearly all days have the same."""
    angles = 2 * np.pi * np.frombuffer(day_shares)[:, None] * cycles
    return np.hstack([np.sin(angles), np.cos(angles)]).astype(np.float32)


def _seasonal(states: Array, offsets: Array, granule: int) -> Array:
    """The seasonal columns. `states` runs from `_SEASONAL_DAYS` before the first day to the day before the last."""
    per_day = states.shape[1]
    week = np.sort(sliding_window_view(states[_SEASONAL_DAYS - 7 :], 7, axis=0), axis=-1)
    seen = (~np.isnan(week)).sum(axis=-1, keepdims=True)

    def ranked(rank: Array) -> Array:
        return np.take_along_axis(week, rank.clip(min=0), axis=-1)[..., 0]

    moves = np.diff(states.ravel(), prepend=np.nan).reshape(states.shape).clip(-_MAX_MOVE, _MAX_MOVE)
    daily_move = _recent_mean(moves)
    per_hour = HOUR // granule if HOUR % granule == 0 else 1
    hourly_move = np.tile(daily_move.reshape(len(daily_move), -1, per_hour).mean(axis=1), per_day // per_hour)
    columns = [
        (ranked((seen - 1) // 2) + ranked(seen // 2)) / 2,
        week[..., 0],
        ranked(seen - 1),
        states[_SEASONAL_DAYS - 1 :],
        states[_SEASONAL_DAYS - 7 : len(states) - 6],
        daily_move,
        hourly_move,
        _recent_mean(np.abs(moves)),
    ]
    profiles = np.stack(columns, axis=-1)[:, offsets % per_day]
    paths = [DAILY_PATH, HOURLY_PATH]
    profiles[..., paths] = profiles[..., paths].cumsum(axis=1)
    return profiles.reshape(-1, len(columns)).astype(np.float32)


def _recent_mean(moves: Array) -> Array:
    """The mean per time of day over `_SEASONAL_DAYS`, newer days weighing more, shrunk to zero where few were seen."""
    weights = 0.5 ** (np.arange(_SEASONAL_DAYS)[::-1] / 10)
    seen = ~np.isnan(moves)
    total = sliding_window_view(np.where(seen, moves, 0), _SEASONAL_DAYS, axis=0) @ weights
    return total / (sliding_window_view(seen.astype(float), _SEASONAL_DAYS, axis=0) @ weights + 1)
