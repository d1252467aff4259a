"""Turns the energy of each interval into its mean power. The intervals' length is learned from the ticks' times."""

from __future__ import annotations

import math
from bisect import insort
from itertools import pairwise

from msgspec import Struct

from gridcast.timeseries.granules import Granule
from gridcast.timeseries.jumps import TimedValue
from gridcast_schemas.durations import HOUR, MINUTE
from gridcast_schemas.settings import StreamSettings

_KEPT, _NEEDED = 6, 3
_SHORTER = 0.75
"""A gap below this share of the usual one is a new step, and not jitter."""


class IntervalsState(Struct):
    """The newest ticks' times, and the ticks that wait for the step to show."""

    times: list[float] = []
    waiting: list[tuple[float, float]] = []


class Intervals:
    """Gives each value per hour of its interval. The first ticks wait until three times show the step."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings = settings
        self._times: list[float] = []
        self._waiting: dict[float, float] = {}

    @property
    def step(self) -> float:
        """The usual length of an interval in seconds, or 0 while it is not known."""
        gaps = sorted(later - earlier for earlier, later in pairwise(self._times))
        return gaps[(len(gaps) - 1) // 2] if len(self._times) >= _NEEDED else 0.0

    def convert(self, seconds: float, energy: float) -> list[TimedValue]:
        """Takes a tick, and returns those whose power is now known."""
        if seconds not in self._times:
            insort(self._times, seconds)
            del self._times[:-_KEPT]
        self._waiting.setdefault(seconds, energy)
        if not (usual := self.step):
            return []
        gaps = {later: later - earlier for earlier, later in pairwise(self._times)}
        ticks = []
        for time, value in self._waiting.items():
            own = gaps.get(time, usual)
            ticks.append((time, value * HOUR / (own if own < _SHORTER * usual else usual)))
        self._waiting = {}
        return ticks

    def holds(self, seconds: float) -> bool:
        """Whether a tick with this time waits for the step to show."""
        return seconds in self._waiting

    def revise(self, seconds: float, energy: float) -> bool:
        """Replaces a tick that still waits for the step to show, and says whether the step is yet unknown."""
        if not self.step:
            self._waiting[seconds] = energy
        return not self.step

    def stamps_of(self, seconds: float, step: float | None = None) -> list[float]:
        """The stamps under which to file an interval's power, so that each granule gets its share of the interval.

        That is its own, unless intervals reach across the granules' edges. Then it is cut into equal parts that do not.
        """
        step = step or self.step
        part = self._part(seconds, step)
        first = seconds if self._settings.label == "start" else seconds - step + part
        return [seconds] if part == step else [first + part * each for each in range(round(step / part))]

    def dated(self, granule: Granule) -> Granule:
        """Dates a granule by the end of its last interval, since nothing was known of that interval before."""
        if not (step := self.step) or self._part(self._times[-1], step) == step:
            return granule
        end = self._settings.end_of(granule.number)
        overhang = round((self._times[-1] - end) % step)
        if not overhang:
            return granule
        return granule._replace(read_at=end + overhang, superseded=overhang >= self._settings.granule)

    def _part(self, seconds: float, step: float) -> float:
        width, phase = self._settings.granule, seconds - self._settings.end_of(0)
        if step % MINUTE or phase % MINUTE or not (step % width and width % step):
            return step
        return math.gcd(int(step), width, int(phase))

    def save(self) -> IntervalsState:
        """Its state, for a snapshot."""
        return IntervalsState(self._times, list(self._waiting.items()))

    def load(self, saved: IntervalsState) -> None:
        """Takes up what `save` gave."""
        self._times, self._waiting = saved.times, dict(saved.waiting)
