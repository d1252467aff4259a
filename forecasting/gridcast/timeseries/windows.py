"""Collects ticks into granules by event time.

A granule closes when a tick `grace` past its end arrives, or at once when a regular stream has
delivered all of its ticks. The first value for a stamp stands, and a closed granule never reopens.
Where ticks come at a multiple of the granule, each holds for all granules of its interval.
"""

from __future__ import annotations

import copy
import heapq
import math
from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from operator import sub
from statistics import median_low

from gridcast.timeseries.base_windows import (
    MAX_OPEN_TICKS,
    MILLIS,
    MIN_SHARE,
    BaseWindows,
    Correction,
    Verdict,
    WindowsState,
)
from gridcast.timeseries.granules import Granule, summarise
from gridcast_schemas.durations import HOUR
from gridcast_schemas.settings import StreamSettings

LONGEST_INTERVAL = 6 * HOUR
"""A value holds for an interval of at most this length."""
_GAPS_KEPT = 24
_COARSE_GAPS = 6
"""So many gaps in a row that are wider than a granule are a step, and not lost ticks."""


class MeanState(WindowsState, tag="mean"):
    """A `Windows` in a snapshot."""

    stamps: list[int]
    values: list[float]
    gaps: list[int]
    newest_closed_stamp: int | None


class Windows(BaseWindows):
    """Granules whose value is the mean of their ticks.

    It learns the step of a regular stream, and so knows how many ticks make a granule full.
    """

    def __init__(self, settings: StreamSettings) -> None:
        super().__init__(settings)
        self._auction = settings.auction
        self._open: dict[int, dict[int, float]] = {}
        self._held = 0
        self._gaps: deque[int] = deque(maxlen=_GAPS_KEPT)
        self._step = 0
        self._coarse = False
        self._newest_closed_stamp: int | None = None
        self._inside: list[Granule] = []
        """The rest of an interval's granules, newest first."""

    def add(self, seconds: float, value: float) -> Verdict:
        """Files a tick in its granule, and says what became of it.

        NaN marks a tick as missing: it moves time on, and a value for its stamp may still come.
        """
        stamp = round(seconds * MILLIS) - self._origin
        number = (stamp - self._nudge) // self._width + 1
        if number <= self.closed:
            self._notice_finer_step(stamp)
            return "late"
        if stamp > self._watermark:
            self._watermark = stamp
        if math.isnan(value):
            return "missing"
        if self._held >= MAX_OPEN_TICKS:
            return "overflow"
        ticks = self._open.setdefault(number, {})
        if stamp in ticks:
            return "repeated"
        ticks[stamp] = value
        self._held += 1
        return "accepted"

    def quiet_times(self) -> tuple[float, float]:
        """Between these times, ticks that are milliseconds apart and in order are accepted, and close nothing."""
        start, end = self.closed * self._width, (self.closed + 1) * self._width - (0 if self._nudge else self._step)
        room = self._held < MAX_OPEN_TICKS // 2
        return self._seconds(max(self._watermark, start) + 1), self._seconds(end - 1 if room else start)

    def add_quiet(self, seconds: Sequence[float], values: Sequence[float]) -> None:
        """Like `add`, for some ticks in the `quiet_times`, none of which is missing."""
        stamps = [round(each * MILLIS) - self._origin for each in seconds]
        self._open.setdefault(self.closed + 1, {}).update(zip(stamps, values, strict=True))
        self._held, self._watermark = self._held + len(stamps), stamps[-1]

    def revise(
        self, seconds: float, value: float, length: float, power_of: Callable[[float], float]
    ) -> list[Correction]:
        stamp, number = self._stamp(seconds), self.number_of(seconds)
        reach = round(length * MILLIS) or (self.coarse_step if number <= self.closed else 0)
        start = stamp - reach * self._nudge
        if number <= self.closed:
            return self._corrections(start, start + reach, value) if reach else [Correction(number, stamp, None, value)]
        ticks = self._open.pop(number, {})
        replaced = [each for each in ticks if each == stamp or start < each < start + reach]
        self._held -= len(ticks)
        ticks |= dict.fromkeys(replaced or [stamp], value) | {stamp: value}
        if kept := {each: own for each, own in ticks.items() if not math.isnan(own)}:
            self._open[number] = kept
            self._held += len(kept)
        return []

    @property
    def coarse_step(self) -> int:
        """The milliseconds between ticks that each hold for several granules, or 0."""
        step = min(self._gaps, default=0)
        return step if self._coarse and not step % self._width and step <= LONGEST_INTERVAL * MILLIS else 0

    def tick_share(self, ticks: int) -> float:
        if self._step:
            return 1 / max(self._width // self._step, ticks)
        usual = self._width // median_low(self._gaps) if self._gaps else 1
        return 1 / max(ticks or usual, 1)

    def pop_due(self, final: bool = False) -> Granule | None:
        if self._inside:
            return self._inside.pop()
        reached = self._watermark + (0 if self._nudge else self._step)
        if (reached < (self.closed + 1) * self._width and not final) or not self._open:
            return None
        number = min(self._open)
        if (count := self._granules_of(number, final)) != 1:
            if count and (final or self._interval_due(number, count)):
                self._inside = self._close_interval(number, count)[::-1]
            return self._inside.pop() if self._inside else None
        end = number * self._width
        timed_out = self._watermark >= end + self._grace or (final and reached >= end)
        # After a gap, the grace period of the empty granules before this one must be over too.
        in_turn = number == self.closed + 1 or self._watermark >= end - self._width + self._grace
        full = len(self._open[number]) * self._step == self._width and reached >= end
        return self._close(number) if timed_out or (full and in_turn) else None

    def _granules_of(self, number: int, final: bool) -> int:
        """How many granules the ticks of this one stand for. 0 while a new stream's step is in doubt."""
        width, ticks, before = self._width, self._open[number], self._newest_closed_stamp
        if len(ticks) > 1 or (self._gaps and self._gaps[-1] <= width) or (stamp := next(iter(ticks))) % width:
            return 1
        stamps = heapq.nsmallest(3, (each for own in self._open.values() for each in own))
        ahead = [later - earlier for earlier, later in pairwise(stamps)]
        gaps = [*self._gaps, *([] if before is None else [stamp - before])][-_COARSE_GAPS:]
        gaps += ahead[: max(2 - len(gaps), 0)]
        step = min(gaps, default=0)
        if step <= width or step % width or step > LONGEST_INTERVAL * MILLIS:
            return 1
        if gaps.count(step) < 2:
            return int(final or len(gaps) > 1 or self._watermark >= stamps[-1] + step)
        return min([step, *([] if self._nudge else ahead[:1])]) // width

    def _interval_due(self, number: int, count: int) -> bool:
        """A stamp at an interval's start does not tell its length, so there the next tick is awaited."""
        last = number if self._nudge else number + count - 1
        waited = self._watermark - last * self._width
        in_turn = last - count <= self.closed and (self._auction or count * self._width > self._grace)
        return waited >= (0 if in_turn else self._grace)

    def _close_interval(self, number: int, count: int) -> list[Granule]:
        last = number if self._nudge else number + count - 1
        numbers = range(max(last - count, self.closed) + 1, last + 1)
        own, self.closed = self._close(number)._replace(complete=True, coarse=True), last
        return [
            own._replace(number=each, ticks=own.ticks * (each == number), superseded=each < last) for each in numbers
        ]

    def unfinished(self, now: float | None = None) -> list[Granule]:
        twin, granules = copy.copy(self), []
        twin._open, twin._gaps = dict(self._open), self._gaps.copy()
        for number in sorted(self._open):
            granules += twin._close_interval(number, twin._granules_of(number, final=True))
        return [granule._replace(complete=False) for granule in granules]

    def discard(self, numbers: range) -> int:
        dropped = [self._open.pop(number) for number in list(self._open) if number in numbers]
        self._held -= sum(map(len, dropped))
        return len(dropped)

    def _close(self, number: int) -> Granule:
        ticks = self._open.pop(number)
        stamps = sorted(ticks)
        complete = len(stamps) * self._step >= MIN_SHARE * self._width or not self._step
        chain = stamps if self._newest_closed_stamp is None else [self._newest_closed_stamp, *stamps]
        self._gaps.extend(map(sub, chain[1:], chain))
        self._learn_step()
        self.closed, self._newest_closed_stamp = number, stamps[-1]
        self._held -= len(stamps)
        return summarise(number, [ticks[stamp] for stamp in stamps], self._fuzzy, complete, self._coarse)

    def _notice_finer_step(self, stamp: int) -> None:
        """A granule that closed as full was not, if a newer tick for it follows."""
        gap = stamp - (self._newest_closed_stamp or stamp)
        if self._step and gap > 0 and gap % self._step:
            self._gaps.append(gap)
            self._learn_step()

    def _learn_step(self) -> None:
        """Sets the step of a regular stream, or 0. Only closed granules count, so the order of arrival does not."""
        step = min(self._gaps, default=0)
        usual = self._gaps.count(step)
        regular = usual == _GAPS_KEPT or (
            usual > max(len(self._gaps) // 2, 1) and all(gap % step == 0 for gap in self._gaps)
        )
        self._step = step if regular and self._width % step == 0 else 0
        self._coarse = len(self._gaps) > 1 and step > self._width

    def save(self) -> MeanState:
        stamps = [stamp for ticks in self._open.values() for stamp in ticks]
        values = [value for ticks in self._open.values() for value in ticks.values()]
        return MeanState(self.closed, self._watermark, stamps, values, list(self._gaps), self._newest_closed_stamp)

    def load(self, saved: WindowsState, parts: int = 1) -> None:
        assert isinstance(saved, MeanState)
        super().load(saved, parts)
        for stamp, value in zip(saved.stamps, saved.values, strict=True):
            self._open.setdefault((stamp - self._nudge) // self._width + 1, {})[stamp] = value
        self._held = len(saved.stamps)
        self._gaps.extend(saved.gaps)
        self._learn_step()
        self._newest_closed_stamp = saved.newest_closed_stamp
