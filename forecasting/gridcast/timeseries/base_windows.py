"""What every way of collecting ticks into granules has in common: the grid, the watermark and the grace period."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

from msgspec import Struct

from gridcast.timeseries.granules import Granule
from gridcast_schemas.settings import StreamSettings

Verdict = Literal["accepted", "missing", "repeated", "late", "overflow", "outlier", "revised"]

MAX_OPEN_TICKS = 100_000
MIN_SHARE = 0.8
"""The share of its ticks, or of its time, that a granule needs to count as complete."""
MILLIS = 1000
_NEVER = -(1 << 62)


class WindowsState(Struct, tag_field="sampling"):
    """What a snapshot holds of any `BaseWindows`."""

    closed: int
    watermark: int


class Correction(NamedTuple):
    """A revised value for a part of a closed granule, which begins or ends at `stamp`. NaN makes that part a gap."""

    number: int
    stamp: int
    share: float | None
    """Of the granule's time. None for that of one tick."""
    value: float


class BaseWindows(ABC):
    """The open granules of one stream. `add` ticks to them, then call `pop_due` until it returns None.

    Inside, a *stamp* is a time in milliseconds since the end of granule 0.
    """

    timed: ClassVar[bool] = False
    """Whether values count by how long they stand, and not one by one."""

    def __init__(self, settings: StreamSettings) -> None:
        self._width, self._grace = settings.granule * MILLIS, settings.grace * MILLIS
        self._origin = settings.end_of(0) * MILLIS
        # A stamp on a boundary belongs to the granule that it ends, or to the one that it starts.
        self._nudge = 0 if settings.label == "start" else 1
        self._fuzzy = settings.granulation == "fcm"
        self.closed = _NEVER
        """The number of the newest closed granule."""
        self._watermark = _NEVER

    @property
    def used(self) -> bool:
        """Whether any tick has been filed."""
        return self._watermark > _NEVER

    @property
    def newest(self) -> float:
        """The time of the newest tick that has been filed."""
        return self._seconds(self._watermark)

    def number_of(self, seconds: float) -> int:
        """The granule that a tick with this time belongs to."""
        return (self._stamp(seconds) - self._nudge) // self._width + 1

    def is_late(self, seconds: float) -> bool:
        """Whether a tick with this time would be dropped, since its granule has closed."""
        return seconds * MILLIS <= self.closed * self._width + self._origin and self.number_of(seconds) <= self.closed

    def has_passed(self, seconds: float) -> bool:
        """Whether a tick with this time would not be the newest."""
        return self._stamp(seconds) <= self._watermark or self.is_past(seconds)

    def is_past(self, seconds: float) -> bool:
        """Whether this time can only be changed by a revision."""
        return self.number_of(seconds) <= self.closed

    def tick_share(self, ticks: int) -> float:
        """The share of a closed granule that one tick stands for, if it had so many. 0 says that that is not known."""
        return 1 / max(ticks, 1)

    def _corrections(self, start: int, end: int, value: float) -> list[Correction]:
        """A value that stands from one stamp to another, for each closed granule that it overlaps."""
        width, found = self._width, []
        for number in range(start // width + 1, min(-(-end // width), self.closed) + 1):
            since, until = max(start, (number - 1) * width), min(end, number * width)
            found += [Correction(number, since, (until - since) / width, value)] * (since < until)
        return found

    def _stamp(self, seconds: float) -> int:
        return round(seconds * MILLIS) - self._origin

    def _seconds(self, stamp: int) -> float:
        return (stamp + self._origin) / MILLIS

    @abstractmethod
    def add(self, seconds: float, value: float) -> Verdict:
        """Files a tick, and says what became of it. NaN marks it as missing."""

    @abstractmethod
    def revise(
        self, seconds: float, value: float, length: float, power_of: Callable[[float], float]
    ) -> list[Correction]:
        """Replaces the tick of a time that `has_passed`, and returns what that changes in closed granules.

        `length` is the seconds that the value stands for, or 0 for the stream's own step. `power_of` turns a counter's
        rise per hour into the stream's unit.
        """

    @abstractmethod
    def pop_due(self, final: bool = False) -> Granule | None:
        """Closes and returns the oldest granule, if it is due. With `final`, no late tick is waited for."""

    @abstractmethod
    def unfinished(self, now: float | None = None) -> list[Granule]:
        """The open granules as they stand at time `now`, oldest first and marked as incomplete. They stay open."""

    @abstractmethod
    def discard(self, numbers: range) -> int:
        """Drops the ticks of those of these granules that are open, and returns how many granules had any."""

    @abstractmethod
    def save(self) -> WindowsState:
        """Returns the state, for a snapshot."""

    def load(self, saved: WindowsState, parts: int = 1) -> None:
        """Restores what `save` returned, into a new object whose granules may be so many `parts` of the saved ones."""
        self.closed, self._watermark = max(saved.closed * parts, _NEVER), saved.watermark
