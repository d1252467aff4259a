"""The rolling window of closed granules: one float32 row each, kept and dropped by whole UTC days.

A forecast reads only the newest rows, so past days are sealed, in the form in which a snapshot stores them. Those
before yesterday are rounded. Only a granule's sender or the user changes it: what the checks conclude is applied on
reading, `through` an overlay.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from gridcast.arrays import Array
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.input_history import InputHistory
from gridcast.timeseries.overlay import Overlay
from gridcast.timeseries.sealing import (
    COLUMNS,
    MEAN,
    TICKS,
    has_negative,
    is_rounded,
    rounded_off,
    seal,
    unseal,
)
from gridcast.timeseries.shelf import SealedDays, Shelf
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

SUPERSEDED = 0.5
"""The TICKS of a granule that is an outcome to learn from, but not a time of issue."""
LOOKBACK = 48
"""Granules that features are drawn from."""


class History:
    """A rolling stream's closed granules over its `window`, as rows of `COLUMNS` numbers. A gap is a row of NaN.

    With a `shelf`, all days but the last are kept there.
    """

    def __init__(self, settings: StreamSettings, shelf: Shelf | None = None) -> None:
        self.per_day = settings.per_day
        self._max_days = -(-settings.window // DAY) + 2  # the window, today and a spare
        self._margin = max(LOOKBACK, self.per_day)
        self.days = range(0)
        self._sealed, self._shelf = SealedDays(), shelf
        self._unsealed: Array | None = None
        # The last day, after a copy of the margin before it.
        self._rows, self._first = _blank(0), 0
        self.revised_days: set[int] = set()
        """Days that have changed since they were last saved."""
        self.overlay: Overlay | None = None
        """What is applied on reading. The stream's own history has none."""
        self.negative = False
        """Whether any mean in the history is below zero."""
        self.inputs = InputHistory(settings) if settings.known else None

    def day_of(self, number: int) -> int:
        """The UTC day, counted from 1970, in which granule `number` starts."""
        return (number - 1) // self.per_day

    def append(self, granule: Granule) -> None:
        """Adds the newest granule. If it begins a day, the days that have left the window are dropped."""
        self._reach(self.day_of(granule.number))
        self._rows[granule.number - self._first] = _row_of(granule)
        self.negative = self.negative or (granule.mean < 0 and bool(np.float32(granule.mean) < 0))

    def through(self, overlay: Overlay) -> History:
        """The history as these spans have it read. It shares memory with this one, so only read it."""
        if not overlay.spans:
            return self
        reading = copy.copy(self)
        reading.overlay = overlay
        return reading

    def revise(self, granules: Mapping[int, Granule | None]) -> None:
        """Replaces these closed granules, by their numbers. None makes one a gap."""
        by_day = defaultdict[int, list[int]](list)
        for number in granules:
            by_day[self.day_of(number)].append(number)
        sealed = self.sealed_days(day for day in by_day if day in self.days)
        for day in range(min(by_day), self.days.start):
            sealed[day] = seal(_blank(self.per_day), rounded=day < self.days.stop - 2)
            self.revised_days.add(day)
        for day, numbers in by_day.items():
            [rows] = unseal([sealed[day]])
            for number in numbers:
                granule = granules[number]
                rows[(number - 1) % self.per_day] = np.nan if granule is None else _row_of(granule)
            sealed[day] = seal(rows, rounded=day < self.days.stop - 2)
        self._change(range(min(*by_day, self.days.start), self.days.stop), sealed)
        self.revised_days.update(by_day)

    def has(self, day: int) -> bool:
        """Whether a day is in the window."""
        return day in self.days

    def stored(self, day: int) -> bytes | None:
        """A day in the form that `until` takes it back in, or None if the history does not have it."""
        return self.sealed(day) if day in self.days else None

    def means_of(self, numbers: range) -> Array:
        """The means of these granules, NaN where there is none."""
        days = range(self.day_of(numbers.start), self.day_of(numbers.stop - 1) + 1)
        first = numbers.start - 1 - days.start * self.per_day
        return self.means(days).ravel()[first : first + len(numbers)]

    def means(self, days: range) -> Array:
        """(days, granules) The means of these UTC days, NaN where there is none."""
        means = np.full((len(days), self.per_day), np.nan, np.float32)
        if held := range(max(days.start, self.days.start), min(days.stop, self.days.stop)):
            rows = np.concatenate([each[:, :1] for each in self._rows_of(held, columns=1)])
            rows = self._read(held.start * self.per_day + 1, rows)
            means[held.start - days.start : held.stop - days.start] = rows.reshape(len(held), -1)
        return means

    def recent(self, number: int, count: int = LOOKBACK) -> Array:
        """The `count` rows up to granule `number` of the last day, oldest first.

        `count` is at most a day's granules or `LOOKBACK`, whichever is more.
        """
        stop = number - self._first + 1
        return self._read(number + 1 - count, self._rows[stop - count : stop])

    def recent_means(self, number: int, count: int) -> Array:
        """The means of the `count` granules up to granule `number` of the last day, as they were measured."""
        stop = number - self._first + 1
        rows = (
            self._rows[stop - count : stop] if count <= stop else self._measured(range(number + 1 - count, number + 1))
        )
        return rows[:, MEAN]

    def take(self, numbers: Array) -> Array:
        """The rows of these granules, NaN where there is none."""
        return self._take(numbers, read=True)

    def _take(self, numbers: Array, read: bool) -> Array:
        first = max(self.day_of(int(numbers.min(initial=1 << 62))), self.days.start)
        stop = min(self.day_of(int(numbers.max(initial=0))) + 1, self.days.stop)
        # A row of NaN at either end answers for every granule outside the window.
        rows = np.concatenate([_blank(1), *self._rows_of(range(first, stop)), _blank(1)])
        if read and first < stop:
            rows = self._read(first * self.per_day, rows)
        return rows.take(numbers - first * self.per_day, axis=0, mode="clip")

    def _read(self, first: int, rows: Array) -> Array:
        return self.overlay.read(first, rows, self._measured) if self.overlay else rows

    def _measured(self, numbers: range) -> Array:
        return self._take(np.arange(numbers.start, numbers.stop), read=False)

    def numbers(self) -> Array:
        """The numbers of all granules that have a row, oldest first."""
        numbers = np.arange(self.days.start * self.per_day, self.days.stop * self.per_day) + 1
        return numbers[~np.isnan(self.means(self.days).ravel())]

    def day_rows(self, day: int) -> Array:
        """The (granules, columns) rows of one of `days`, as measured."""
        return self._rows_of(range(day, day + 1))[0]

    def _rows_of(self, days: range, columns: int = COLUMNS) -> list[Array]:
        """The rows of some of `days`, in up to two pieces. They have at least so many columns."""
        pieces, last = [], self.days.stop - 1
        if past := range(days.start, min(days.stop, last)):
            if self._unsealed is None:
                rows = unseal(self._sealed.of(past), columns)
            else:
                rows = self._unsealed[past.start - self.days.start : past.stop - self.days.start]
            pieces.append(rows.reshape(-1, rows.shape[-1]))
        return [*pieces, self._rows[self._margin :]] if last in days else pieces

    def unsealed(self) -> History:
        """A copy that holds all its days uncompressed, for a refit, which reads them many times. Only read it."""
        plain = copy.copy(self)
        plain._unsealed = unseal(self._sealed.of(self.days[:-1])) if self.days[:-1] else None
        return plain

    def sealed(self, day: int) -> bytes:
        """One of `days` in its compressed form."""
        return self.sealed_days([day])[day]

    def sealed_days(self, days: Iterable[int]) -> dict[int, bytes]:
        """Some of `days` in their compressed form."""
        wanted = list(days)
        past = [day for day in wanted if day != self.days[-1]]
        found = dict(zip(past, self._sealed.of(past), strict=True))
        return {day: found.get(day) or seal(self.day_rows(day)) for day in wanted}

    def until(self, number: int, former: Mapping[int, bytes | None] = {}) -> History:
        """A copy of the history as it stood at granule `number`, for a refit. `former` has the days revised since.

        The oldest day is left out and yesterday is rounded, so the copy is the same even if it is made a day later.
        """
        last, past = self.day_of(number), copy.copy(self)
        past._shelf = None
        held = self.sealed_days(day for day in self.days if last - self._max_days + 1 < day <= last)
        sealed = {day: content for day in held if (content := former.get(day, held[day]))}
        past.load({day: rounded_off(content) if day == last - 1 else content for day, content in sealed.items()})
        past._rows[number - past._first + 1 :] = np.nan
        past.inputs = self.inputs and self.inputs.until(number)
        return past

    def as_on(self, day: int) -> History:
        """The history as it will stand when `day` begins. It shares memory with this one, so only read it."""
        later = copy.copy(self)
        later._shelf = None
        later._reach(day)
        return later

    def load(self, sealed: dict[int, bytes]) -> None:
        """Replaces the content with these sealed days, which must be consecutive."""
        if sealed:
            self.days, self._sealed = range(0), SealedDays()
            self._change(range(min(sealed), max(sealed) + 1), sealed)

    def _change(self, days: range, changes: dict[int, bytes]) -> None:
        """Makes these the days that it has. Those that are not among the changes stay as they are."""
        if self.days and self.days[-1] in days:
            changes = self.sealed_days(self.days[-1:]) | changes
        last = changes[days[-1]]
        past = {day: content for day, content in changes.items() if day != days[-1]}
        self.days, self._sealed = days, self._sealed.changed(past, days.start, self._shelf)
        self._unsealed, self._first = None, days[-1] * self.per_day + 1 - self._margin
        self._rows = np.concatenate([_blank(self._margin), unseal([last])[0]])
        self._rows[: self._margin] = self._measured(range(self._first, self._first + self._margin))
        self.negative = has_negative(last) or self._sealed.negative_from(days.start)

    def _reach(self, day: int) -> None:
        if day in self.days:
            return
        kept = range(max(self.days.start, day - self._max_days + 1), self.days.stop)
        days = range(kept.start if kept else day, day + 1)
        aged = self.sealed_days(each for each in kept[-2:] if each < day - 1)
        blank = dict.fromkeys(days[len(kept) :], seal(_blank(self.per_day)))
        self._change(days, blank | {each: rounded_off(content) for each, content in aged.items()})


def split(content: bytes, parts: int) -> bytes:
    """A sealed day in which each granule's row holds for so many finer granules."""
    rows = np.repeat(unseal([content])[0, :, None], parts, axis=1)
    rows[:, :-1, TICKS] = np.sign(rows[:, :-1, TICKS]) * SUPERSEDED
    return seal(rows.reshape(-1, COLUMNS), is_rounded(content))


def _row_of(granule: Granule) -> tuple[float, ...]:
    ticks = SUPERSEDED if granule.superseded else granule.parts or granule.ticks or 1
    return (
        granule.mean,
        granule.low,
        granule.high,
        granule.roughness,
        granule.last,
        granule.before_last,
        granule.late_mean,
        ticks if granule.complete else -ticks,
    )


def _blank(rows: int) -> Array:
    return np.full((rows, COLUMNS), np.nan, dtype=np.float32)
