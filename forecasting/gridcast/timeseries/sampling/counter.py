"""Granules of power from an energy register. The energy between two readings is spread evenly over their interval."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

from gridcast.timeseries.base_windows import MAX_OPEN_TICKS, MILLIS, BaseWindows, Correction, Verdict, WindowsState
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.sampling.pieces import Piece, weighted
from gridcast.timeseries.sampling.register import Interval, Reading, Register
from gridcast_schemas.durations import DAY, HOUR
from gridcast_schemas.settings import StreamSettings

_TAIL = 0.1
"""A granule does without the next reading, if its own leave no more than this share of it uncovered."""
_OVERDUE = 1.5


class CounterState(WindowsState, tag="counter"):
    """A `CounterWindows` in a snapshot."""

    register: Register
    waiting: list[tuple[int, float]]
    gap: int
    pieces: list[Piece]
    settled_at: int = 0
    frozen_since: int | None = None
    revised: Reading | None = None


class CounterWindows(BaseWindows):
    """Closes a granule with the first reading at or after its end. `screen` checks each power, given with its time."""

    timed = True

    def __init__(self, settings: StreamSettings, screen: Callable[[float, float], float]) -> None:
        super().__init__(settings)
        self._screen, self._register = screen, Register(generates=settings.kind != "load")
        self._limit = (settings.max_silence or max(HOUR, 2 * settings.granule)) * MILLIS
        self._waiting: dict[int, float] = {}
        """Readings before which another may still come."""
        self._gap = 0
        self._pieces: list[Piece] = []
        self._settled_at = 0
        """The stamp of the newest reading that has settled a held one."""
        self._frozen_since: int | None = None
        """Of a freeze that the next granule is to tell of."""
        self._revised: Reading | None = None

    @property
    def _newest(self) -> Reading | None:
        return self._register.held or self._register.last

    def add(self, seconds: float, value: float) -> Verdict:
        """Files a reading. A missing or late one loses no energy, since the next reading includes it."""
        stamp, newest = self._stamp(seconds), self._newest
        if newest and stamp <= newest.stamp:
            return "repeated" if stamp == newest.stamp else "late"
        self._watermark = max(self._watermark, stamp)
        if math.isnan(value):
            return "missing"
        if len(self._waiting) + len(self._pieces) >= MAX_OPEN_TICKS:
            return "overflow"
        if stamp in self._waiting:
            return "repeated"
        self._waiting[stamp] = value
        return "accepted"

    def is_past(self, seconds: float) -> bool:
        return self._register.last is not None and self._stamp(seconds) <= self._register.last.stamp

    def revise(
        self, seconds: float, value: float, length: float, power_of: Callable[[float], float]
    ) -> list[Correction]:
        """Two revised readings in a row give the power between them. Beside any other, the power is no longer known."""
        reading, register = Reading(self._stamp(seconds), value), self._register
        if register.last is None or reading.stamp > register.last.stamp:
            self._revise_unsettled(reading)
            return []
        if reading == register.last and self._revised is None:
            return []
        before, self._revised = self._revised, reading
        pieces = [(reading.stamp - self._gap, reading.stamp, math.nan)]
        if before and 0 < reading.stamp - before.stamp <= self._limit:
            per_hour = (value - before.total) * HOUR * MILLIS / (reading.stamp - before.stamp)
            pieces = [(before.stamp, reading.stamp, power_of(per_hour))]
        if reading.stamp < register.last.stamp:
            pieces.append((reading.stamp, min(reading.stamp + self._gap, register.last.stamp), math.nan))
        elif not math.isnan(value):
            register.last = reading
        for piece in pieces:
            self._overwrite(piece)
        return [each for piece in pieces for each in self._corrections(*piece)]

    def _revise_unsettled(self, reading: Reading) -> None:
        held = self._register.held
        if held and reading.stamp <= held.stamp:
            self._register.held, self._waiting[held.stamp] = None, held.total
        self._waiting.pop(reading.stamp, None)
        if not math.isnan(reading.total):
            self._waiting[reading.stamp] = reading.total

    def _overwrite(self, piece: Piece) -> None:
        """Puts a piece in the place of those that it overlaps, in the granules that are open."""
        start, end, power = piece
        if end > self.closed * self._width:
            before = [(since, min(until, start), own) for since, until, own in self._pieces if since < start]
            after = [(max(since, end), until, own) for since, until, own in self._pieces if until > end]
            pieces = [*before, *([] if math.isnan(power) else [piece]), *after]
            self._pieces = [each for each in pieces if each[1] > self.closed * self._width]

    def pop_due(self, final: bool = False) -> Granule | None:
        while self._waiting and self._in_turn(stamp := min(self._waiting), final):
            self._read(Reading(stamp, self._waiting.pop(stamp)))
        return self._close(self._register.last.stamp) if self._register.last else None

    def _in_turn(self, stamp: int, final: bool) -> bool:
        if final or stamp <= self._watermark - self._grace:
            return True
        newest = self._newest
        return newest is not None and (self._gap >= self._grace or stamp - newest.stamp <= _OVERDUE * self._gap)

    def _read(self, reading: Reading) -> None:
        newest, resolution = self._newest, self._register.resolution
        self._gap = reading.stamp - newest.stamp if newest else 0
        if self._register.held:
            self._settled_at = reading.stamp
        for interval in self._register.take(reading):
            self._enter(interval, resolution)

    def _enter(self, interval: Interval, resolution: float) -> None:
        start, end, power, frozen_since = interval
        if frozen_since is not None:
            self._overwrite((frozen_since, end.stamp, math.nan))
            if frozen_since < self.closed * self._width:
                self._frozen_since = frozen_since // self._width + 1
        # Over a long silence only the total is known, which says enough if it is next to nothing.
        length = end.stamp - start.stamp
        resting = abs(end.total - start.total) <= _OVERDUE * resolution < math.inf and length <= DAY * MILLIS
        known = not math.isnan(power) and (length <= self._limit or resting)
        if known and not math.isnan(power := self._screen(self._seconds(end.stamp), power)):
            self._pieces.append((start.stamp, end.stamp, power))

    def _close(self, reached: int) -> Granule | None:
        if not self._pieces:
            return None
        width = self._width
        number = max(self._pieces[0][0] // width, self.closed) + 1
        if (end := number * width) > reached:
            return None
        pieces = [piece for piece in self._pieces if piece[0] < end]
        if len(pieces) > 1 and pieces[-1][1] > end >= pieces[-1][0] >= end - _TAIL * width:
            pieces.pop()
        start, stop, _ = pieces[-1]
        read = max(stop, self._settled_at)
        self.closed, self._pieces = number, [piece for piece in self._pieces if piece[1] > end]
        frozen_since, self._frozen_since = self._frozen_since, None
        return weighted(number, width, pieces, sum(piece[1] <= end for piece in pieces), self._fuzzy)._replace(
            coarse=stop - start > _OVERDUE * width,
            superseded=read >= end + width,
            read_at=math.ceil(self._seconds(read)) if read > end else None,
            silent=self._register.may_be_frozen(end - width),
            frozen_since=frozen_since,
        )

    def unfinished(self, now: float | None = None) -> list[Granule]:
        twin = copy.copy(self)
        return [granule._replace(complete=False) for granule in iter(lambda: twin._close(1 << 62), None)]

    def discard(self, numbers: range) -> int:
        had = sum(granule.number in numbers for granule in self.unfinished())
        since, until = (numbers.start - 1) * self._width, (numbers.stop - 1) * self._width
        self._pieces = [piece for piece in self._pieces if piece[1] <= since or piece[0] >= until]
        return had

    def save(self) -> CounterState:
        return CounterState(
            closed=self.closed,
            watermark=self._watermark,
            register=self._register,
            waiting=list(self._waiting.items()),
            gap=self._gap,
            pieces=self._pieces,
            settled_at=self._settled_at,
            frozen_since=self._frozen_since,
            revised=self._revised,
        )

    def load(self, saved: WindowsState, parts: int = 1) -> None:
        assert isinstance(saved, CounterState)
        super().load(saved, parts)
        self._register, self._waiting, self._gap = saved.register, dict(saved.waiting), saved.gap
        self._pieces, self._settled_at, self._revised = saved.pieces, saved.settled_at, saved.revised
        self._frozen_since = saved.frozen_since and (saved.frozen_since - 1) * parts + 1
