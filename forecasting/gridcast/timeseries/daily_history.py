"""What a day-ahead stream knows: its values by local day, and the inputs that are known ahead."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.timeseries.base_windows import MAX_OPEN_TICKS, Verdict
from gridcast.timeseries.calendar import Calendar
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.overlay import Overlay
from gridcast.timeseries.sealing import COLUMNS, ROUGHNESS, TICKS
from gridcast_schemas.durations import HOUR
from gridcast_schemas.settings import LARGEST, StreamSettings


class DailyTable(NamedTuple):
    """Consecutive days of a `DailyHistory` as one array, in which every day has the same slots."""

    first: int
    """The day of the first row."""
    cells: Array
    """(days, slots, 1 + inputs) The value, then each input. NaN where unknown."""
    closed: frozenset[int] = frozenset()
    """The days on which a plan has the site closed."""


class DailyState(Struct):
    """A `DailyHistory` in a snapshot, but for its days, which are parts of their own."""

    closed: int
    ahead: list[tuple[int, str, float, float]]
    """Of each input that has not joined its day: the granule, the name, the stamp and the value."""
    names: list[str]


class DailyHistory:
    """A day-ahead stream's granule means and known inputs, by local day. A day is open until `close` fixes it."""

    def __init__(self, settings: StreamSettings, calendar: Calendar) -> None:
        self._calendar, self._per_day, self._per_hour = calendar, settings.per_day, HOUR // settings.granule
        self._columns = {name: column for column, name in enumerate(settings.known, start=1)}
        self.by_day: dict[int, Array] = {}
        """By day, (granules, 1 + inputs). Inputs join when the day closes, and only a revision changes a closed day."""
        self.revised_days: set[int] = set()
        """Days that have changed since they were last saved."""
        self.overlay: Overlay | None = None
        """What is applied on reading. The stream's own history has none."""
        self.closed = -1
        """The newest closed day."""
        # By granule, then by name and stamp, since inputs may come at a finer step and be revised.
        self._ahead: dict[int, dict[tuple[str, float], float]] = {}
        self._held = 0

    def enter(self, day: int, granule: Granule) -> None:
        """Records a closed granule's mean. An incomplete granule stays NaN."""
        if day not in self.by_day:
            self.by_day[day] = self._blank(day)
        if granule.complete:
            self.by_day[day][granule.number - self._calendar.numbers(day).start, 0] = granule.mean

    def expect(self, number: int, seconds: float, inputs: Mapping[str, float | None], revise: bool) -> Verdict:
        """Records known inputs for granule `number`, stamped `seconds`, and says what became of them.

        With `revise`, they replace earlier values for that stamp. Names that the stream does not list are ignored.
        """
        usable = {
            (name, seconds): value
            for name, value in inputs.items()
            if name in self._columns and value is not None and abs(value) < LARGEST
        }
        if not usable:
            return "missing"
        if self._calendar.day_of(number) <= self.closed:
            return "late"
        before = self._ahead.get(number, {})
        after = self._ahead[number] = before | usable if revise else usable | before
        self._held += len(after) - len(before)
        return "accepted" if revise or len(after) > len(before) else "late"

    def make_room(self) -> list[float]:
        """Drops the farthest inputs while too many wait, and returns their times in seconds."""
        dropped = []
        while self._held > MAX_OPEN_TICKS:
            inputs = self._ahead.pop(max(self._ahead))
            self._held -= len(inputs)
            dropped += [seconds for _, seconds in inputs]
        return dropped

    def close(self, day: int) -> None:
        """Joins a day's inputs to its values, and accepts no more inputs for it or for earlier days."""
        self.by_day[day], self.closed = self._open_day(day, ()), day
        stop = self._calendar.numbers(day).stop
        self._ahead = {number: inputs for number, inputs in self._ahead.items() if number >= stop}
        self._held = sum(map(len, self._ahead.values()))

    def day_of(self, number: int) -> int:
        """The local day in which granule `number` starts."""
        return self._calendar.day_of(number)

    def through(self, overlay: Overlay) -> DailyHistory:
        """The history as these spans have it read. It shares memory with this one, so only read it."""
        reading = copy.copy(self)
        reading.overlay = overlay if overlay.spans else None
        return reading

    def revise(self, granules: Mapping[int, Granule | None]) -> None:
        """Replaces the values of these closed granules, by their numbers. None makes one a gap. Their inputs stay."""
        for number, granule in granules.items():
            day = self.day_of(number)
            if day not in self.by_day:
                self.by_day = dict(sorted({**self.by_day, day: self._blank(day)}.items()))
            mean = granule.mean if granule and granule.complete else np.nan
            self.by_day[day][number - self._calendar.numbers(day).start, 0] = mean
            self.revised_days.add(day)

    def has(self, day: int) -> bool:
        """Whether it holds anything of a day."""
        return day in self.by_day

    def stored(self, day: int) -> bytes | None:
        """A day in the form that `before` takes it back in, or None if the history does not have it."""
        return self.by_day[day][:, 0].astype("<f4").tobytes() if day in self.by_day else None

    def before(self, former: Mapping[int, bytes | None]) -> DailyHistory:
        """A copy in which the days that have been revised are as they were. Only read it."""
        past = copy.copy(self)
        past.by_day = {day: rows for day, rows in self.by_day.items() if former.get(day, True)}
        for day in former.keys() & past.by_day.keys():
            past.by_day[day] = rows = past.by_day[day].copy()
            rows[:, 0] = np.frombuffer(former[day] or b"", "<f4")
        return past

    def means_of(self, numbers: range) -> Array:
        """The means of these granules, NaN where there is none."""
        return self._read(numbers.start, self._measured(numbers))[:, 0]

    def take(self, numbers: Array) -> Array:
        """The measured granules as rows like a rolling history's, with no count of ticks."""
        first = int(numbers.min())
        rows = self._measured(range(first, int(numbers.max()) + 1))[numbers - first].repeat(COLUMNS, axis=1)
        rows[:, [ROUGHNESS, TICKS]] = 0
        return rows

    def _measured(self, numbers: range) -> Array:
        """(granules, 1)"""
        means = np.full((len(numbers), 1), np.nan, np.float32)
        for day in range(self.day_of(max(numbers.start, 1)), self.day_of(max(numbers.stop - 1, 1)) + 1):
            if day in self.by_day:
                own = self._calendar.numbers(day)
                first, stop = max(own.start, numbers.start), min(own.stop, numbers.stop)
                rows = self.by_day[day][first - own.start : stop - own.start, :1]
                means[first - numbers.start : stop - numbers.start] = rows
        return means

    def _read(self, first: int, means: Array) -> Array:
        return self.overlay.read(first, means, self._measured) if self.overlay else means

    def forget_before(self, day: int) -> None:
        """Drops the days before `day`."""
        for old in [each for each in self.by_day if each < day]:
            del self.by_day[old]

    def table(self, days: range, unfinished: Sequence[Granule] = (), learning: bool = False) -> DailyTable:
        """Returns these days by slot. The means of `unfinished` granules are filled in on days that are still open.

        For `learning`, what the spans keep out of training is NaN.
        """
        cells = np.full((len(days), self._per_day, 1 + len(self._columns)), np.nan, np.float32)
        for row, day in zip(cells, days, strict=True):
            rows = self.by_day.get(day) if day <= self.closed else self._open_day(day, unfinished)
            if rows is None:
                continue
            if self.overlay:
                numbers = self._calendar.numbers(day)
                unlearned = self.overlay.unlearned(numbers, rows[:, 0]) & learning
                rows = np.hstack([self._read(numbers.start, rows[:, :1]), rows[:, 1:]])
                rows[unlearned, 0] = np.nan
            row[:] = self._calendar.by_slot(day, rows)
        return DailyTable(days.start, cells, self._closed_days(days))

    def _closed_days(self, days: range) -> frozenset[int]:
        plans = [span for span in self.overlay.spans if span.cause == "closed"] if self.overlay else []
        closures = [self._calendar.days_in(span.start, span.end) for span in plans]
        return frozenset(day for closure in closures for day in days if day in closure)

    def means(self) -> Array:
        """(days, slots) Every value that it holds, NaN where there is none."""
        return self.table(range(min(self.by_day, default=0), max(self.by_day, default=-1) + 1)).cells[..., 0]

    def _blank(self, day: int) -> Array:
        return np.full((len(self._calendar.numbers(day)), 1 + len(self._columns)), np.nan, np.float32)

    def _open_day(self, day: int, unfinished: Sequence[Granule]) -> Array:
        numbers = self._calendar.numbers(day)
        rows = self.by_day[day].copy() if day in self.by_day else self._blank(day)
        for granule in unfinished:
            if granule.number in numbers:
                rows[granule.number - numbers.start, 0] = granule.mean
        for row, number in zip(rows, numbers, strict=True):
            inputs = self._ahead.get(number, {})
            for name, column in self._columns.items():
                if values := [value for (own, _), value in inputs.items() if own == name]:
                    row[column] = math.fsum(values) / len(values)
        if self._per_hour > 1 and len(rows) % self._per_hour == 0:  # an hourly input holds for its whole hour
            hours = rows.reshape(-1, self._per_hour, rows.shape[1])[..., 1:]
            hours[:] = np.where(np.isnan(hours), np.fmax.reduce(hours, axis=1, keepdims=True), hours)
        return rows

    def save(self) -> DailyState:
        """Returns the state for a snapshot."""
        ahead = [(number, *key, value) for number, inputs in self._ahead.items() for key, value in inputs.items()]
        return DailyState(self.closed, ahead, list(self._columns))

    def load(self, saved: DailyState, by_day: Mapping[int, Array], parts: int = 1) -> None:
        """Restores what `save` returned, and the days, each of whose granules holds for so many `parts`.

        An input that is new to the settings is NaN on past days.
        """
        self.closed, self._held = saved.closed, len(saved.ahead)
        for _, name, seconds, value in saved.ahead:
            self._ahead.setdefault(self._calendar.number_of(seconds), {})[name, seconds] = value
        kept = {0: 0} | {self._columns[name]: old for old, name in enumerate(saved.names, 1) if name in self._columns}
        for day, rows in by_day.items():
            self.by_day[day] = self._blank(day)
            self.by_day[day][:, list(kept)] = rows[:, list(kept.values())].repeat(parts, axis=0)
