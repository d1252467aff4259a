"""Granules of a sensor that reports on change: each value stands until the next, up to a limit of silence."""

from __future__ import annotations

import copy
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from itertools import takewhile

from gridcast.timeseries.base_windows import MAX_OPEN_TICKS, MILLIS, BaseWindows, Correction, Verdict, WindowsState
from gridcast.timeseries.calendar import Calendar
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.sampling.pieces import Piece, weighted
from gridcast_schemas.durations import DAY, HOUR
from gridcast_schemas.settings import StreamSettings

_SILENCE, _RESTING = 6 * HOUR * MILLIS, DAY * MILLIS
"""How long a value stands without `max_silence`: any, and a price or a zero, which often stay for long."""
_SUSPECT = HOUR * MILLIS


class HoldState(WindowsState, tag="hold"):
    """A `HoldWindows` in a snapshot."""

    stamps: list[int]
    values: list[float]


class HoldWindows(BaseWindows):
    """Closes a granule once a tick or `advance` shows that its grace period is over. A missing value ends a hold."""

    timed = True

    def __init__(self, settings: StreamSettings) -> None:
        super().__init__(settings)
        self._limit = None if settings.max_silence is None else settings.max_silence * MILLIS
        self._price = settings.kind == "price"
        self._auction = Calendar(settings) if settings.auction else None
        # In order. Only the first can be from before the open granules.
        self._stamps: list[int] = []
        self._values: list[float] = []

    def add(self, seconds: float, value: float) -> Verdict:
        """Files a value. A late one changes no closed granule, but stands from there on if it is the newest."""
        stamp, stamps, values = self._stamp(seconds), self._stamps, self._values
        place, opened = bisect_left(stamps, stamp), self.closed * self._width
        if stamp < opened:
            if place == bisect_left(stamps, opened):
                stamps[:place], values[:place] = [stamp], [value]
            return "late"
        self._watermark = max(self._watermark, stamp)
        if len(stamps) >= MAX_OPEN_TICKS:
            return "overflow"
        repeated = stamps[place : place + 1] == [stamp]
        if repeated and not math.isnan(values[place]):
            return "missing" if math.isnan(value) else "repeated"
        stamps[place : place + repeated], values[place : place + repeated] = [stamp], [value]
        return "missing" if math.isnan(value) else "accepted"

    def revise(
        self, seconds: float, value: float, length: float, power_of: Callable[[float], float]
    ) -> list[Correction]:
        """The ticks of closed granules are gone, so there a value stands for `length`, or to its granule's end."""
        stamp, stamps, values = self._stamp(seconds), self._stamps, self._values
        opened, longest = self.closed * self._width, self._longest(value)
        end = stamp + min(round(length * MILLIS), longest) if length else self.number_of(seconds) * self._width
        place = bisect_left(stamps, stamp)
        stop = max(bisect_left(stamps, end) if length else place, bisect_right(stamps, stamp))
        if stamp >= opened:
            stamps[place:stop], values[place:stop] = [stamp], [value]
        elif stop >= bisect_left(stamps, opened) and (end > opened or not length):  # it still stands
            stamps[:stop], values[:stop] = [stamp], [value]
            end = stamp + longest
        return self._corrections(stamp, end, value)

    def _longest(self, value: float) -> int:
        """How long a value can stand."""
        return self._limit or (_RESTING if self._price or not value else _SILENCE)

    def is_late(self, seconds: float) -> bool:
        """Never, since a late value may still come to stand."""
        return False

    def advance(self, seconds: float) -> None:
        """Takes it that nothing has changed up to this time, but for ticks that are still within their grace."""
        self._watermark = max(self._watermark, self._stamp(seconds))

    def awaited(self, held: tuple[float, float] | None = None) -> tuple[float, float] | None:
        """From when an `advance` would close a granule, and from when it would close the last that has a value.

        None if there is no such granule. `held` is a tick that is yet to be added.
        """
        windows = self._twin() if held else self
        if held:
            windows.add(*held)
        if not (pieces := list(windows._pieces())):
            return None
        first, last = windows._number_at(pieces[0]), -(-pieces[-1][1] // self._width)
        return self._seconds(first * self._width + self._grace), self._seconds(last * self._width + self._grace)

    def pop_due(self, final: bool = False) -> Granule | None:
        reached = self._reached(None) if final else self._watermark - self._grace
        return self._close(reached) if reached >= (self.closed + 1) * self._width else None

    def unfinished(self, now: float | None = None) -> list[Granule]:
        twin, reached = self._twin(), self._reached(now)
        return [granule._replace(complete=False) for granule in iter(lambda: twin._close(reached), None)]

    def _twin(self) -> HoldWindows:
        twin = copy.copy(self)
        twin._stamps, twin._values = list(self._stamps), list(self._values)
        return twin

    def _reached(self, now: float | None) -> int:
        if self._auction and self._stamps:
            return self._day_end(self._stamps[-1])
        return self._watermark if now is None else max(self._watermark, self._stamp(now))

    def _day_end(self, stamp: int) -> int:
        assert self._auction
        return self._auction.numbers(self._auction.day_of(stamp // self._width + 1))[-1] * self._width

    def _pieces(self) -> Iterator[Piece]:
        """The pieces that reach into open granules."""
        for place, (stamp, value) in enumerate(zip(self._stamps, self._values, strict=True)):
            following = self._stamps[place + 1] if place + 1 < len(self._stamps) else 1 << 62
            end = min(following, stamp + self._longest(value))
            if self._auction and following > end:  # a day without a price was not published
                end = min(end, self._day_end(stamp))
            if end > self.closed * self._width and not math.isnan(value):
                yield stamp, end, value

    def _number_at(self, piece: Piece) -> int:
        return max(piece[0] // self._width, self.closed) + 1

    def _close(self, reached: int) -> Granule | None:
        first = next(self._pieces(), None)
        if first is None or (end := self._number_at(first) * self._width) > reached:
            self._drop_before(reached if first is None else min(reached, first[0]))
            return None
        pieces = list(takewhile(lambda piece: piece[0] < end, self._pieces()))
        ticks = sum(start >= end - self._width for start, _, _ in pieces)
        since, _, value = pieces[-1]
        silent = self._limit is None and not self._price and value != 0 and end - since > max(_SUSPECT, self._width)
        self.closed = end // self._width
        self._drop_before(end)
        return weighted(self.closed, self._width, pieces, ticks, self._fuzzy)._replace(silent=silent)

    def _drop_before(self, stamp: int) -> None:
        """Keeps the value that stands at this stamp."""
        gone = max(bisect_left(self._stamps, stamp) - 1, 0)
        del self._stamps[:gone], self._values[:gone]

    def discard(self, numbers: range) -> int:
        owners = [max(stamp // self._width, self.closed - 1) + 1 for stamp in self._stamps]
        places = [place for place, owner in enumerate(owners) if owner in numbers]
        had = {owners[place] for place in places if owners[place] > self.closed and not math.isnan(self._values[place])}
        for place in places:
            self._values[place] = math.nan
        return len(had)

    def save(self) -> HoldState:
        return HoldState(self.closed, self._watermark, self._stamps, self._values)

    def load(self, saved: WindowsState, parts: int = 1) -> None:
        assert isinstance(saved, HoldState)
        super().load(saved, parts)
        self._stamps, self._values = saved.stamps, saved.values
